"""A second blast at the same place, known only by part of its phases.

Its P often hides under the S waves of the first, or its S under their coda. What is left passes
for coda, but repeats the first blast's phases at one and the same delay.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from arrayd.associate.arrivals import Arrival

_DELAYS_S = (2.0, 90.0)
_SLOWNESS_SHARE = 0.06


@dataclass(frozen=True, slots=True)
class Repeat:
    delay_s: float
    originals: Mapping[Arrival, Arrival]
    """For each of its arrivals, in time order, the one that it repeats."""


def repeats(named: Sequence[Arrival], spare: Sequence[Arrival]) -> Iterator[Repeat]:
    """The repeats of an event's `named` phases among the `spare` arrivals, two or more in each."""
    pairs = [
        (arrival, original)
        for arrival in spare
        for original in named
        if _DELAYS_S[0] < arrival.after_s(original) < _DELAYS_S[1] and _alike(arrival, original)
    ]
    while len(pairs) > 1:
        (first, original), *rest = pairs
        delay_s = first.after_s(original)
        found = {first: original}
        for arrival, other in rest:
            errors_s = (each.detection.time_error_s for each in (first, original, arrival, other))
            # However vague the picks, a loose match is no evidence.
            tolerance_s = min(2 * math.hypot(*errors_s), 1.0, 0.2 * abs(other.after_s(original)))
            in_step = abs(arrival.after_s(other) - delay_s) < tolerance_s
            if in_step and arrival not in found and other not in found.values():
                found[arrival] = other
        if len(found) > 1:
            yield Repeat(delay_s, found)
            rest = [pair for pair in rest if pair[0] not in found]
        pairs = rest


def _alike(arrival: Arrival, original: Arrival) -> bool:
    if arrival.array != original.array or arrival.onset_doubt or arrival.could_be("I"):
        return False
    a, b = arrival.detection, original.detection
    error = math.hypot(a.slowness_error_s_km, b.slowness_error_s_km)
    return abs(a.slowness - b.slowness) < 2 * error + _SLOWNESS_SHARE * original.slowness_s_km
