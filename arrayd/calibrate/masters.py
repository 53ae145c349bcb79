"""Grow a set of masters from the strong matches of one (Kværna 2007, section 3.3).

Each master's matches may become masters in turn. Such a chain can walk, one good match after
another, to a different source. So every new master is held against the first one as well.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from arrayd.config.signatures import Master
from arrayd.core.blocks import Block
from arrayd.core.details import Match
from arrayd.core.time import Time, ns
from arrayd.identify.correlation import cut_master, make_banks, master_span

_STRONG = 0.7
"""The correlation with its parent that a new master needs, which also takes a good SNR."""
_KIN = 0.4
"""The correlation that it needs with the first master, or more if chance can reach that."""
_REDUNDANT = 0.95
"""Above this it would find nothing that its parent does not."""
_GENERATIONS = 3

_MIN_CHANNELS = 0.8
_SIGNIFICANT = 5.0


@dataclass(frozen=True, slots=True)
class MasterOutcome:
    """What became of one match."""

    match: Match
    master: Master | None
    reason: str
    """Why it is no master. Empty if it is one."""


def grow(
    name: str,
    seed: Master,
    search: Callable[[Mapping[str, Master]], list[Match]],
    cut: Callable[[Time, Time], Block],
    most: int,
    name_of: Callable[[Master], str],
) -> Iterator[MasterOutcome]:
    """Promote up to `most` matches, strongest first. `search` runs masters over the archive."""
    starts, parents, left = [seed.header.start_ns], {name: seed}, most
    apart = ns(seed.header.length_s)
    for _ in range(_GENERATIONS):
        children = {}
        for match in sorted(search(parents), key=lambda match: -match.correlation):
            if not left:
                return
            if all(abs(match.time - start) >= apart for start in starts):
                decision = _decide(match, parents[match.master], seed, cut)
                if decision.master or match.correlation > _REDUNDANT:
                    starts.append(match.time)
                if decision.master:
                    left -= 1
                    children[name_of(decision.master)] = decision.master
                yield decision
        if not children or not left:
            return
        parents = children


def _decide(
    match: Match, parent: Master, seed: Master, cut: Callable[[Time, Time], Block]
) -> MasterOutcome:
    header = seed.header
    if match.correlation < _STRONG:
        return MasterOutcome(match, None, f"its correlation is under {_STRONG}")
    if match.correlation > _REDUNDANT:
        return MasterOutcome(match, None, "it is so like its parent that it adds nothing")
    if match.channels < _MIN_CHANNELS * np.isfinite(seed.samples).any(axis=1).sum():
        return MasterOutcome(match, None, "too many of its channels are missing")
    if reason := _strays(match, seed, cut):
        return MasterOutcome(match, None, reason)
    block = cut(*master_span(match.time, header.length_s, header.band_hz, header.rate_hz))
    child = cut_master(block, match.time, header.length_s, header.band_hz, match.onset_time)
    lineage = {
        "array": header.array,
        "generation": parent.header.generation + 1,
        "relative_magnitude": parent.header.relative_magnitude + (match.relative_magnitude or 0.0),
    }
    return MasterOutcome(match, Master(child.header.model_copy(update=lineage), child.samples), "")


def _strays(match: Match, seed: Master, cut: Callable[[Time, Time], Block]) -> str:
    """How a match differs from the first master, or nothing."""
    header = seed.header
    (bank,), _ = make_banks(
        {"first": seed}, cut(match.time, match.time + 1).geometry, header.rate_hz
    )
    before_s, after_s = bank.reach_s
    block = cut(match.onset_time - ns(before_s), match.onset_time + ns(after_s))
    found = bank.around(block, match.onset_time, _SIGNIFICANT)
    same = [m for m in found if abs(m.time - match.time) <= ns(bank.pulse_s)]
    least = max(_KIN, bank.templates[0].chance)
    if max((m.correlation for m in same), default=-math.inf) < least:
        return f"its correlation with the first master is under {least:.2f}"
    return "" if any(m.passed for m in same) else "its direction is not the first master's"
