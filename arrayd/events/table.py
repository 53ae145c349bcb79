"""The regional events that may still change: their ids, merging, revisions and withdrawal.

Two solutions are one event if they share their first P or most of their picks, if one origin fits
the picks of both, or if one is made of the other's later phases and coda. Of one source's
solutions, the verdict comes from one that begins with the first P; then from one at a site, an
identified one, a calibrated one, and the one with the most picks. After a restart the recent events
are taken up from the store, so they keep their ids and can gain picks.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from arrayd.config.templates import SiteTemplate
from arrayd.core.phases import is_coda
from arrayd.core.records import Event, PhaseEvidence
from arrayd.core.solution import LATE_S, Solution
from arrayd.core.time import Time, ns
from arrayd.events import merge
from arrayd.events.build import located, to_event, to_solution
from arrayd.events.location import EventLocator
from arrayd.events.magnitude import MagnitudeMeter
from arrayd.events.restart import EarlierRun
from arrayd.events.review import for_review, not_existing

_STORED = ""
"""The key of the solution that an earlier run published."""


@dataclass(slots=True, eq=False)
class _OpenEvent:
    id: str
    number: int
    """Of two events that merge, the one that was opened first keeps its id."""
    solutions: dict[str, Solution]
    """All that were found of it, located, by their ids."""
    whole: Solution
    """What they make together."""
    span: tuple[Time, Time]
    """Of `whole`, from the origin to the last onset."""
    ceded: list[PhaseEvidence] = field(default_factory=list)
    """Arrivals that belong to another event."""
    coda_ends: Mapping[str, Time] | None = None
    """By array, while a magnitude is still to be measured."""
    is_out: bool = False
    published: Event | None = None
    replaces: list[Event] = field(default_factory=list)
    """Published events that were merged into it, to be withdrawn as it goes out."""


class EventTable:
    """Takes solutions, and gives each source's event when its coda has been measured.

    The events that stand in the end depend on the order of the solutions, and not on how often
    `due` is called.
    """

    def __init__(self, locator: EventLocator, meter: MagnitudeMeter) -> None:
        self.locator, self._meter = locator, meter
        self._sites: dict[str, SiteTemplate] = {}
        self._earlier = EarlierRun()
        self._open: list[_OpenEvent] = []
        self._opened = 0
        self._refuted: list[Event] = []

    def set_templates(self, templates: Sequence[SiteTemplate]) -> None:
        # An event on its way out may still name a site that has just been removed.
        self._sites |= {site.site: site for site in templates}

    def resume(self, earlier: EarlierRun) -> None:
        """Take up an earlier run's events, so that they keep their ids and can be revised."""
        self._earlier = earlier
        self.locator.arrays.update({**earlier.places, **self.locator.arrays})
        for event in earlier.events:
            if any(phase.slowness for phase in event.phases):
                solution = to_solution(event, self._sites)
                self._new(event.id, _STORED, solution).published = event

    def add(self, solution: Solution) -> None:
        """Take a new or revised solution. One with no phases is refuted."""
        entry = next((each for each in self._open if solution.id in each.solutions), None)
        if not solution.phases:
            if entry:
                del entry.solutions[solution.id]
                self._rebuild(entry)
            return
        found = located(solution, self.locator)
        if found is None or self._earlier.is_warm_up(found.origin_time, _heard(found)):
            return
        entry = entry or next((each for each in self._open if each.id == found.id), None)
        entry = entry or self._new(found.id, found.id, found)
        entry.solutions[found.id], entry.ceded = found, []
        while self._rebuild(entry) and (twin := self._twin(entry)):
            entry = self._join(entry, twin)
        for other in self._near(entry):
            if entry in self._open:
                self._share_out(entry, other)

    def due(self, until: Time, lookahead_s: float) -> Iterator[Event]:
        """Size each event when its coda is due, and again if a late array's comes after that."""
        while self._refuted:
            yield not_existing(self._refuted.pop(0))
        waiting = (entry for entry in self._open if entry.coda_ends is not None)
        for entry in sorted(waiting, key=lambda entry: entry.whole.origin_time):
            ends, entry.coda_ends = entry.coda_ends or {}, None
            is_due = max(ends.values(), default=entry.whole.origin_time) <= until
            whole = is_due and self._meter.has_data(ends)
            if whole or (is_due and not entry.is_out):
                yield from self._publish(entry)
            entry.coda_ends = None if whole else ends
        oldest = until - ns(LATE_S + lookahead_s)
        self._open = [entry for entry in self._open if entry.span[0] >= oldest]

    def preview(self, solution: Solution) -> Event:
        """The event that a solution would make by itself. Nothing is opened."""
        event = to_event(solution.id, located(solution, self.locator) or solution, self._sites)
        return (
            event
            if event.status == "unknown"
            else for_review(self._meter.sized(event), self._sites)
        )

    def _publish(self, entry: _OpenEvent) -> Iterator[Event]:
        event = to_event(entry.id, entry.whole, self._sites)
        event = for_review(self._meter.sized(event, entry.published), self._sites)
        while entry.replaces:
            yield replace(not_existing(entry.replaces.pop(0)), superseded_by=entry.id)
        if event != entry.published:
            yield event
        entry.published, entry.is_out = event, True

    def _new(self, event_id: str, key: str, solution: Solution) -> _OpenEvent:
        self._opened += 1
        self._open.append(
            _OpenEvent(event_id, self._opened, {key: solution}, solution, _span(solution))
        )
        return self._open[-1]

    def _rebuild(self, entry: _OpenEvent, heir: _OpenEvent | None = None) -> bool:
        """Put the event's solutions together. If they make no event, it closes."""
        fresh = [solution for key, solution in entry.solutions.items() if key != _STORED]
        stored = entry.solutions.get(_STORED)
        if stored and merge.arrays_of(stored) <= {name for s in fresh for name in _heard(s)}:
            del entry.solutions[_STORED]  # all its data have been gone through again
        parts = merge.ranked(list(entry.solutions.values()))
        whole: Solution | None = None
        if parts:
            whole = parts[0]
            for other in parts[1:]:
                whole = merge.merged(whole, other, self.locator)
            whole = merge.without(whole, entry.ceded)
            if whole is not parts[0]:
                whole = located(whole, self.locator) or (None if entry.ceded else parts[0])
        if whole is None or not merge.picks_of(whole):
            self._close(entry, heir)
            return False
        entry.whole, entry.span, entry.is_out = whole, _span(whole), False
        if whole.fragment_km is None:
            entry.coda_ends = self._meter.coda_ends(to_event(entry.id, whole, self._sites))
        return True

    def _close(self, entry: _OpenEvent, heir: _OpenEvent | None) -> None:
        self._open.remove(entry)
        withdrawn = [*entry.replaces, *filter(None, [entry.published])]
        (heir.replaces if heir else self._refuted).extend(withdrawn)
        if heir and heir.coda_ends is None:
            heir.coda_ends = {}

    def _near(self, entry: _OpenEvent) -> list[_OpenEvent]:
        """The other events that it could be, or could share an arrival with, nearest first."""
        (first, last), apart = entry.span, ns(merge.MERGE.max_travel_s)
        near = [
            other
            for other in self._open
            if other.span[1] >= first - apart and other.span[0] <= last + apart
            if other is not entry
        ]
        return sorted(near, key=lambda other: abs(other.span[0] - first))

    def _twin(self, entry: _OpenEvent) -> _OpenEvent | None:
        near = self._near(entry)
        return next(
            (e for e in near if merge.same_source(entry.whole, e.whole, self.locator)), None
        )

    def _join(self, one: _OpenEvent, other: _OpenEvent) -> _OpenEvent:
        older, younger = sorted((one, other), key=_seniority)
        older.solutions, older.ceded = younger.solutions | older.solutions, []
        self._close(younger, older)
        return older

    def _share_out(self, one: _OpenEvent, other: _OpenEvent) -> None:
        """An arrival that two events have goes to the one that names it, or else to the older."""
        older, younger = sorted((one, other), key=_seniority)
        losers = {}
        for held in older.whole.phases:
            for wanted in younger.whole.phases:
                if merge.same_arrival(held, wanted):
                    if is_coda(held.phase) and not is_coda(wanted.phase):
                        older.ceded.append(held)
                        losers[older] = younger
                    else:
                        younger.ceded.append(wanted)
                        losers[younger] = older
        for loser, winner in losers.items():
            self._rebuild(loser, winner if winner in self._open else None)


def _seniority(entry: _OpenEvent) -> tuple[bool, int]:
    return entry.whole.fragment_km is not None, entry.number


def _heard(solution: Solution) -> set[str]:
    return {phase.array for phase in solution.phases if phase.outcome != "no_data"}


def _span(solution: Solution) -> tuple[Time, Time]:
    origin = solution.origin_time
    return origin, max((phase.time or origin for phase in solution.phases), default=origin)
