"""Which of a run's events is which of the reference's, by their arrivals at the arrays.

Places play no part, so a badly located event is a mislocation, and not a miss and an extra.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from arrayd.core.geometry import KM_PER_DEG, ArrayGeometry
from arrayd.core.phases import family_of, is_coda
from arrayd.core.slowness import turn_deg
from arrayd.core.time import NS, Time, ns
from arrayd.formats.bulletins import ListedEvent
from arrayd.locate.ak135 import ak135
from arrayd.locate.traveltimes import TravelTimes


@dataclass(frozen=True, slots=True)
class MatchParameters:
    picked_s: float = 3.0
    """How far two picks of one onset may differ: an emergent S is read to 2 s or so."""
    predicted_s: float = 5.0
    """How far an onset may lie from its prediction at short range, where depth counts most."""
    predicted_share: float = 0.06
    """And so much of the travel time more, for the velocity model and the reference's place."""
    longest_s: float = 25.0
    """But no more than this: the Earth's deep structure is known better than its crust."""
    other_wave: float = 0.5
    """What an onset counts for that is at the right time under another wave's name."""


MATCH = MatchParameters()


@dataclass(frozen=True, slots=True)
class Expected:
    """An arrival of a reference event at one of the run's arrays."""

    array: str
    family: str
    time: Time
    within_s: float
    backazimuth_deg: float | None

    @property
    def span(self) -> tuple[Time, Time]:
        return self.time - ns(self.within_s), self.time + ns(self.within_s)


def expected_of(
    event: ListedEvent, arrays: Mapping[str, ArrayGeometry], times: TravelTimes
) -> list[Expected]:
    """The event's own arrivals at each array, and those that its origin predicts of other waves."""
    expected = []
    for name, geometry in arrays.items():
        codes = {name, *(sensor.station for sensor in geometry.sensors)}
        own = [
            Expected(name, family_of(a.phase or ""), a.time, MATCH.picked_s, a.backazimuth_deg)
            for a in event.arrivals
            if a.time is not None and a.station in codes and not is_coda(a.phase or "")
        ]
        picked = {each.family for each in own}
        expected += own + [e for e in _predicted(event, geometry, times) if e.family not in picked]
    return sorted(expected, key=lambda each: each.time)


def _predicted(event: ListedEvent, array: ArrayGeometry, times: TravelTimes) -> Iterator[Expected]:
    if event.place is None or not event.has_origin:
        return
    km, backazimuth = array.reference.path_to(event.place)
    if km > times.max_km:
        phase, _, _ = ak135().first_p(km / KM_PER_DEG)
        depth_km = min(max(event.depth_km or 0.0, 0.0), 700.0)
        found = ak135().at(depth_km, km / KM_PER_DEG, (phase, "PKiKP"))[0]
        travel_s = [("P", next((float(s) for s in found if math.isfinite(s)), None))]
    else:
        phases = dict.fromkeys((times.first("P", km), times.first("S", km), "Lg"))
        travel_s = [(family_of(phase), times.time_s(phase, km)) for phase in phases]
    for family, seconds in travel_s:
        if seconds is not None:
            within_s = min(MATCH.predicted_s + MATCH.predicted_share * seconds, MATCH.longest_s)
            time = event.origin_time + ns(seconds)
            yield Expected(array.name, family, time, within_s, backazimuth)


def match(
    reference: Sequence[tuple[ListedEvent, Sequence[Expected]]], run: Sequence[ListedEvent]
) -> dict[int, list[int]]:
    """By the index of a reference event, those of the run's events that are it, the best first.

    Pairs are made in order of their likeness. An event that is left over, and has an arrival of
    one that is already paired, is a piece of that one.
    """
    onsets = sorted(
        (time, index)
        for index, event in enumerate(run)
        for time in (event.origin_time, *(a.time for a in event.arrivals if a.time is not None))
    )
    pairs = []
    for index, (event, expected) in enumerate(reference):
        origin = event.origin_time - ns(MATCH.picked_s), event.origin_time + ns(MATCH.picked_s)
        near = {
            other
            for start, end in (origin, *(each.span for each in expected))
            for _, other in onsets[bisect_left(onsets, (start,)) : bisect_right(onsets, (end + 1,))]
        }
        likeness = ((_likeness(event, expected, run[other]), other) for other in near)
        pairs += [(-score, index, other) for score, other in likeness if score > 0]
    found: defaultdict[int, list[int]] = defaultdict(list)
    left = set(range(len(run)))
    for is_piece in (False, True):
        for _, index, other in sorted(pairs):
            if other in left and (index in found) == is_piece:
                found[index].append(other)
                left.remove(other)
    return dict(found)


def _likeness(event: ListedEvent, expected: Sequence[Expected], other: ListedEvent) -> float:
    """Up to 1 for each arrival that they share. Without arrivals, their origin times decide."""
    picks = [a for a in other.arrivals if a.time is not None and not is_coda(a.phase or "")]
    if not (picks and expected):
        return max(1 - abs(event.origin_time - other.origin_time) / ns(MATCH.picked_s), 0.0)
    best = [0.0] * len(expected)
    for pick in picks:
        scores = [
            (1 - (off_s / each.within_s) ** 2)
            * (1.0 if each.family == family_of(pick.phase or "") else MATCH.other_wave)
            * _alignment(each.backazimuth_deg, pick.backazimuth_deg)
            if each.array == pick.station and off_s < each.within_s
            else 0.0
            for each in expected
            for off_s in [abs((pick.time or 0) - each.time) / NS]
        ]
        nearest = scores.index(max(scores))
        best[nearest] = max(best[nearest], scores[nearest])
    return sum(best)


def _alignment(expected_deg: float | None, measured_deg: float | None) -> float:
    """From 1 down to 0.1. Direction chooses among candidates, and refuses none."""
    if expected_deg is None or measured_deg is None:
        return 1.0
    return 1 - 0.9 * abs(turn_deg(expected_deg, measured_deg)) / 180
