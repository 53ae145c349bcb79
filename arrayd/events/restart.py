"""What an earlier run has published, so that a restart doubles none of it."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from arrayd.core.geometry import Place
from arrayd.core.phases import family_of, is_coda
from arrayd.core.records import Detection, Event, PhaseEvidence
from arrayd.core.time import END_OF_TIME, Time
from arrayd.events.merge import same_arrival

Timed = TypeVar("Timed", Detection, Event)
_NEIGHBOURS = 2


@dataclass(frozen=True, slots=True)
class EarlierRun:
    """Other sensors or templates measure an arrival a little otherwise, and so give another id."""

    horizons: Mapping[str, Time] = field(default_factory=dict)
    """By array: results before this are stored, and now come from a cold engine."""
    places: Mapping[str, Place] = field(default_factory=dict)
    events: Sequence[Event] = ()
    """The automatic revision of each event that may still change, in order of time."""
    detections: Mapping[str, Sequence[Detection]] = field(default_factory=dict)
    """By array, those that it will come upon again, in order of time."""

    def is_warm_up(self, time: Time, arrays: Iterable[str]) -> bool:
        """Whether a result is old news at each of the arrays that it rests on."""
        return all(time < self.horizons.get(name, -END_OF_TIME) for name in arrays)

    def with_stored_id(self, detection: Detection) -> Detection:
        near = _near(self.detections.get(detection.array, ()), detection.time)
        if any(stored.id == detection.id for stored in near):
            return detection
        for stored in near:
            if stored.detector == detection.detector and same_arrival(
                _bare(stored), _bare(detection)
            ):
                return replace(detection, id=stored.id)
        return detection

    def stored_id(self, event: Event) -> str:
        """For an event of a mine's network, which no table holds: that of the same onsets."""
        near = _near(self.events, event.time)
        if any(stored.id == event.id for stored in near):
            return event.id
        for stored in near:
            shared = sum(any(same_arrival(p, q) for q in stored.phases) for p in event.phases)
            if 2 * shared > min(len(event.phases), len(stored.phases)):
                return stored.id
        return event.id


def is_found_again(stored: Event, new: Event) -> bool:
    """Whether two runs' events are one source: they share a first P, or half of the onsets."""
    ours, theirs = ([p for p in _onsets(e) if not is_coda(p.phase)] for e in (stored, new))
    shared = [pick for pick in ours if any(same_arrival(pick, other) for other in theirs)]
    if any(same_arrival(p, q) for p in _first_p(ours) for q in _first_p(theirs)):
        return True
    return bool(shared) and 2 * len(shared) >= min(len(ours), len(theirs))


def shares_an_arrival(stored: Event, new: Event) -> bool:
    return any(same_arrival(p, q) for p in _onsets(stored) for q in _onsets(new))


def _onsets(event: Event) -> list[PhaseEvidence]:
    """Without their detections' ids, which differ between runs that had other data."""
    return [replace(p, detection_id=None) for p in event.phases if p.outcome == "picked"]


def _first_p(picks: Sequence[PhaseEvidence]) -> list[PhaseEvidence]:
    onsets = (pick for pick in picks if family_of(pick.phase) == "P")
    return sorted(onsets, key=lambda pick: pick.time or 0)[:1]


def _near(results: Sequence[Timed], time: Time) -> Sequence[Timed]:
    at = bisect_left(results, time, key=lambda result: result.time)
    return results[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]


def _bare(detection: Detection) -> PhaseEvidence:
    return replace(detection.as_phase(detection.phase), detection_id=None)
