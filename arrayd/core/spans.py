"""Sets of time, as spans that are in order and apart."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from arrayd.core.time import Time

Span: TypeAlias = tuple[Time, Time]
"""From one time up to another."""


def union(spans: Iterable[Span], bridge: int = 0) -> list[Span]:
    """Any spans as such a set. Those that are no more than `bridge` ns apart are joined."""
    joined: list[Span] = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if joined and start <= joined[-1][1] + bridge:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        else:
            joined.append((start, end))
    return joined


def within(spans: Iterable[Span], start: Time, end: Time) -> list[Span]:
    cuts = ((max(low, start), min(high, end)) for low, high in spans)
    return [(low, high) for low, high in cuts if low < high]


def without(spans: Iterable[Span], taken: Sequence[Span], least: int = 0) -> list[Span]:
    """What `taken` leaves of the spans, less the pieces of `least` ns or shorter."""
    left = []
    for start, end in spans:
        at = bisect_right(taken, start, key=lambda span: span[1])
        while at < len(taken) and taken[at][0] < end:
            left.append((start, taken[at][0]))
            start, at = taken[at][1], at + 1
        left.append((start, end))
    return [(start, end) for start, end in left if end - start > least]


def common(spans: Sequence[Span], others: Sequence[Span]) -> list[Span]:
    return without(spans, without(spans, others))
