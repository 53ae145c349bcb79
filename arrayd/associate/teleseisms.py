"""Steep arrivals, gathered by their slowness vector."""

import math
from collections.abc import Sequence

from arrayd.associate.arrivals import Arrival
from arrayd.associate.parameters import ASSOCIATION


def begins_teleseism(seed: Arrival, earlier: Sequence[Arrival]) -> bool:
    """Whether a steep arrival is clear, and no later phase of an earlier teleseism."""
    if not _clean(seed):
        return False
    waits_s = (seed.after_s(arrival) for arrival in earlier if arrival.array == seed.array)
    if seed.detection.sensors == 1 and any(s < ASSOCIATION.lone_quiet_s for s in waits_s):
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
    """Whether it is steep and has no penalty: no second phase confirms a teleseism."""
    return arrival.steep and not (arrival.penalty or arrival.onset_penalty)


def _alike(first: Arrival, second: Arrival) -> bool:
    a, b = first.detection, second.detection
    error = math.hypot(a.slowness_error_s_km, b.slowness_error_s_km)
    close = abs(a.slowness - b.slowness) < ASSOCIATION.teleseism_spread_s_km + 2 * min(error, 0.03)
    # Core reflections come from the same side, but far more steeply.
    aligned = first.steep and second.steep and first.turn_sigmas(second) < 2.0
    return (aligned and error < 0.01) or (close and (first.steep or second.steep))


def _fresh(arrival: Arrival, before: Sequence[Arrival]) -> bool:
    """Far larger than the signal that has been running, and too late to be its main pulse."""
    here = [other for other in before if other.array == arrival.array]
    late = here and arrival.after_s(here[0]) >= ASSOCIATION.new_teleseism_after_s
    if not (late and arrival.steep):
        return False
    largest = max(other.detection.amplitude or math.inf for other in here)
    return (arrival.detection.amplitude or 0.0) > ASSOCIATION.new_teleseism_ratio * largest
