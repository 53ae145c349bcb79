"""Steep arrivals, gathered by their slowness vector."""

import math
from collections.abc import Sequence

from arrayd.associate.arrivals import Arrival

_SPREAD_S_KM = 0.03
"""Later phases, such as pP, PcP and PP, and the coda lie about this close to the first."""
_FRESH_AMPLITUDE = 4.0
_FRESH_AFTER_S = 60.0
_LONE_QUIET_S = 200.0


def begins_teleseism(seed: Arrival, earlier: Sequence[Arrival]) -> bool:
    """Whether a steep arrival is clean, and no echo of one before it."""
    if not _clean(seed):
        return False
    # At a lone station an S wave may move the ground just as a steep P does.
    lone = seed.detection.sensors == 1
    if lone and any(a.array == seed.array and seed.after_s(a) < _LONE_QUIET_S for a in earlier):
        return False
    alike = [arrival for arrival in earlier if _alike(arrival, seed)]
    return not any(map(_clean, alike)) or _fresh(seed, alike)


def teleseism_members(seed: Arrival, later: Sequence[Arrival]) -> dict[Arrival, str]:
    """The first arrival at each array as "P", and what follows as "Px", up to the next event."""
    members = {seed: "P"}
    for arrival in later:
        if _alike(seed, arrival):
            if _fresh(arrival, list(members)):
                break
            members[arrival] = "Px" if any(m.array == arrival.array for m in members) else "P"
    return members


def _clean(arrival: Arrival) -> bool:
    """With no second phase to bear it out, it must be beyond doubt."""
    return arrival.steep and not (arrival.penalty or arrival.onset_penalty)


def _alike(first: Arrival, second: Arrival) -> bool:
    a, b = first.detection, second.detection
    error = math.hypot(a.slowness_error_s_km, b.slowness_error_s_km)
    close = abs(a.slowness - b.slowness) < _SPREAD_S_KM + 2 * min(error, 0.03)
    # Core reflections come from the same side, but far more steeply.
    aligned = first.steep and second.steep and first.turn_sigmas(second) < 2.0
    return (aligned and error < 0.01) or (close and (first.steep or second.steep))


def _fresh(arrival: Arrival, before: Sequence[Arrival]) -> bool:
    """Far larger than the signal that has been running, and too late to be its main pulse."""
    here = [other for other in before if other.array == arrival.array]
    if not here or arrival.after_s(here[0]) < _FRESH_AFTER_S or not arrival.steep:
        return False
    largest = max(other.detection.amplitude or math.inf for other in here)
    return (arrival.detection.amplitude or 0.0) > _FRESH_AMPLITUDE * largest
