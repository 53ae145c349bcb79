"""The regional events that may still change: their ids, revisions, and when each is due."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from arrayd.config.templates import SiteTemplate
from arrayd.core.records import Event
from arrayd.core.solution import LATE_S, Solution
from arrayd.core.time import Time, ns
from arrayd.events.build import located, to_event
from arrayd.events.location import EventLocator
from arrayd.events.magnitude import MagnitudeMeter
from arrayd.events.review import for_review


@dataclass(slots=True)
class _OpenEvent:
    event: Event
    """Located, and not sized."""
    coda_ends: Mapping[str, Time] | None
    """By array, while a magnitude is still to be measured."""
    is_out: bool = False
    published: Event | None = None


@dataclass(slots=True)
class EventTable:
    """Takes solutions, and gives each event when its coda has been measured."""

    locator: EventLocator
    meter: MagnitudeMeter
    _sites: dict[str, SiteTemplate] = field(default_factory=dict)
    _open: dict[str, _OpenEvent] = field(default_factory=dict)

    def set_templates(self, templates: Sequence[SiteTemplate]) -> None:
        # An event on its way out may still name a site that has just been removed.
        self._sites |= {site.site: site for site in templates}

    def add(self, solution: Solution) -> None:
        if found := located(solution, self.locator):
            event, known = to_event(solution.id, found, self._sites), self._open.get(solution.id)
            ends = self.meter.coda_ends(event)
            self._open[event.id] = _OpenEvent(
                event, ends, False, known.published if known else None
            )

    def due(self, until: Time, lookahead_s: float) -> Iterator[Event]:
        """Size each event when its coda is due, and again if a late array's comes after that."""
        oldest = until - ns(LATE_S + lookahead_s)
        for entry in list(self._open.values()):
            event, ends = entry.event, entry.coda_ends
            if event.origin_time < oldest:
                del self._open[event.id]
            if ends is None or max(ends.values(), default=event.origin_time) > until:
                continue
            if whole := self.meter.has_data(ends):
                entry.coda_ends = None
            if whole or not entry.is_out:
                sized = for_review(self.meter.sized(event, entry.published), self._sites)
                if sized != entry.published:
                    yield sized
                entry.published, entry.is_out = sized, True
