"""Gathers the detections that no site claimed into events.

Decisions fall on ticks of data time. Whether an arrival begins an event depends only on the
arrivals from `memory_s` before it up to the tick, never on earlier decisions, so a run that starts
one warm-up earlier decides the same.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from arrayd.associate.arrivals import Arrival, arrival_of
from arrayd.associate.beamforming import Hypothesis, hypotheses
from arrayd.associate.events import is_coda, regional_event, teleseism_event
from arrayd.associate.grid import Grid
from arrayd.associate.selection import Selection, select
from arrayd.associate.teleseisms import begins_teleseism, teleseism_members
from arrayd.config.association import AssociationSettings
from arrayd.core.geometry import Place
from arrayd.core.records import Detection, Event
from arrayd.core.time import Time, ns
from arrayd.locate.observations import Corrections
from arrayd.locate.traveltimes import TravelTimes

_TICK = ns(10.0)
_MEMORY_S = 240.0
_USUAL_REACH_KM = 1200.0
_FULL_REACH_APERTURE_KM = 0.6
_QUIET_S = 30.0
"""An event is reported once it has had no new arrival for this long, so that few are revised."""
_LATE_S = 900.0
"""How long after the fact a late array's detections still revise an event."""
_MOST_ARRIVALS = 24
_MOST_RIVALS = 6
_MAX_CHANCE = 0.25


@dataclass(slots=True)
class _Seed:
    """What is known of the event that one arrival may begin."""

    expires: Time
    decided: Time
    later: list[Arrival] = field(default_factory=list)
    options: list[Hypothesis] = field(default_factory=list)
    phases: dict[Arrival, str] = field(default_factory=dict)
    chosen: Hypothesis | None = None
    reported: dict[Arrival, str] = field(default_factory=dict)
    event_id: str | None = None
    late: bool = False


class Associator:
    def __init__(
        self,
        settings: AssociationSettings,
        times: TravelTimes,
        corrections: Corrections | None = None,
    ) -> None:
        self._settings, self._times, self._corrections = settings, times, corrections
        self._max_km = min(settings.max_distance_km or _USUAL_REACH_KM, times.max_km)
        self.memory_s = _MEMORY_S
        self.lookahead_s = max(self._span_s(self._max_km), 120.0)
        self._arrivals: list[Arrival] = []
        self._seeds: dict[Arrival, _Seed] = {}
        self._grids: dict[tuple[Place, float], Grid] = {}
        self._tick: Time | None = None
        self._late: list[Arrival] = []

    def add(self, detection: Detection, place: Place, aperture_km: float = 0.0) -> None:
        """Take a detection at the array at `place`. One from before the last tick is late."""
        measured = (detection.backazimuth_deg, detection.slowness_error_s_km)
        if not self._settings.enabled or not all(map(math.isfinite, measured)):
            return
        reach_km = self._max_km
        if aperture_km and not self._settings.max_distance_km:
            # A small array cannot resolve the long waves that travel far.
            reach_km *= min(1.0, max(aperture_km / _FULL_REACH_APERTURE_KM, 0.1) ** 2)
        arrival = arrival_of(detection, place, reach_km, self._times)
        if "I" in arrival.slowness_costs:
            arrival = replace(arrival, reach_km=max(self._settings.air_distance_km, 1.0))
        if not (arrival.slowness_costs or arrival.steep):
            return
        insort(self._arrivals, arrival, key=lambda each: each.order)
        span_s = self.lookahead_s if arrival.steep else self._span_s(arrival.reach_km)
        self._seeds[arrival] = _Seed(
            detection.time + ns(min(span_s, self.lookahead_s)), detection.time
        )
        if self._tick is not None and detection.time < self._tick:
            self._seeds[arrival].late = True
            self._late.append(arrival)

    def advance(self, until: Time) -> list[Event]:
        """The new and revised events, given that all detections before `until` have been added."""
        events = list(self._revise_for_late())
        last = until // _TICK * _TICK
        while (tick := self._next_tick()) is not None and tick <= last:
            self._tick = tick
            events += self._on_tick(tick)
        self._tick = last if self._tick is None else max(self._tick, last)
        forgotten = self._tick - ns(self.lookahead_s + self.memory_s + _LATE_S)
        while self._arrivals and self._arrivals[0].detection.time < forgotten:
            del self._seeds[self._arrivals.pop(0)]
        return events

    def finish(self) -> list[Event]:
        """The rest, as if only silence followed."""
        if not self._arrivals:
            return []
        return self.advance(self._arrivals[-1].detection.time + ns(self.lookahead_s) + _TICK)

    def _on_tick(self, tick: Time) -> Iterator[Event]:
        """Deciding is costly, so while arrivals keep coming it waits, for a minute at most."""
        arrivals = self._between(tick - ns(self.lookahead_s), tick)
        newest = arrivals[-1].detection.time if arrivals else tick
        due = newest < tick - 2 * _TICK or tick % (6 * _TICK) == 0
        for arrival in arrivals:
            known = self._seeds[arrival]
            if tick > known.expires:
                continue
            if known.decided <= newest and (due or tick + _TICK > known.expires):
                self._decide(arrival, tick)
            yield from self._report(arrival, tick, settled=known.decided > newest)

    def _span_s(self, reach_km: float) -> float:
        """How long after its origin an event within reach has arrived in full."""
        air_km = min(self._settings.air_distance_km, reach_km)
        air_s = 1.15 * self._times.curves["I"].at(air_km)[0]
        return max(self._times.curves["Lg"].at(reach_km)[0], air_s) + _QUIET_S

    def _next_tick(self) -> Time | None:
        """The next one at which any arrival is still open."""
        after = self._tick
        first = 0 if after is None else self._index(after - ns(self.lookahead_s))
        if first == len(self._arrivals):
            return None
        tick = self._arrivals[first].detection.time // _TICK * _TICK + _TICK
        return tick if after is None else max(tick, after + _TICK)

    def _index(self, time: Time) -> int:
        return bisect_left(self._arrivals, time, key=lambda arrival: arrival.detection.time)

    def _between(self, start: Time, end: Time) -> list[Arrival]:
        return self._arrivals[self._index(start) : self._index(end)]

    def _options(self, seed: Arrival, tick: Time) -> list[Hypothesis]:
        known = self._seeds[seed]
        later = [
            arrival
            for arrival in self._between(seed.detection.time, min(tick, known.expires))
            if arrival.order > seed.order
            and arrival.slowness_costs
            and (arrival.array != seed.array or arrival.turn_sigmas(seed) < 3.5)
        ][:_MOST_ARRIVALS]
        if later != known.later:
            key = (seed.place, seed.reach_km)
            if key not in self._grids:
                self._grids[key] = Grid(*key, self._times, self._settings.air_distance_km)
            known.later = later
            known.options = hypotheses(seed, later, self._grids[key], self._times.model.errors)
        return known.options

    def _decide(self, seed: Arrival, tick: Time) -> None:
        known = self._seeds[seed]
        known.chosen, known.phases, known.decided = None, {}, tick
        if not seed.steep and seed.could_be("P") and not self._options(seed, tick):
            return
        around = self._between(seed.detection.time - ns(self.memory_s), tick)
        at = around.index(seed)
        selection, elsewhere = self._select(seed, around, tick)
        chosen = next((event for event in selection.chosen if event.seed is seed), None)
        if chosen:
            phases = selection.phases_of(chosen)
            named = sum(not is_coda(phase) for phase in phases.values())
            strays = [a for a in around if a not in selection.owners and a not in elsewhere]
            sound = named > 3 or _chance(chosen, strays) < _MAX_CHANCE
            if sound and named >= self._settings.min_phases:
                known.chosen, known.phases = chosen, phases
        elif seed not in selection.owners and begins_teleseism(seed, around[:at]):
            later = [each for each in around[at + 1 :] if each not in selection.owners]
            known.phases = teleseism_members(seed, later) if self._settings.teleseisms else {}

    def _select(
        self, seed: Arrival, around: list[Arrival], tick: Time
    ) -> tuple[Selection, set[Arrival]]:
        """The best of the events that vie with the seed for arrivals, and what others claim."""
        claims: dict[Arrival, set[Arrival]] = {}
        for arrival in around:
            follows = not arrival.could_be("P") and any(arrival in c for c in claims.values())
            if not follows and (options := self._options(arrival, tick)):
                claims[arrival] = {member for option in options for member in option.scores}
        contested, rivals = {seed}, set[Arrival]()
        while joining := [a for a in claims if a not in rivals and claims[a] & contested]:
            rivals.update(joining)
            contested.update(*(claims[arrival] for arrival in joining))
        before = [a for a in claims if a in rivals and a.order < seed.order][-2 * _MOST_RIVALS :]
        after = [a for a in claims if a in rivals and a.order >= seed.order][: 1 + _MOST_RIVALS]
        elsewhere = {member for a in claims if a not in rivals for member in claims[a]}
        return select([self._seeds[arrival].options for arrival in before + after]), elsewhere

    def _report(self, seed: Arrival, tick: Time, settled: bool = True) -> Iterator[Event]:
        known = self._seeds[seed]
        if not known.phases or known.phases == known.reported:
            return
        quiet_s = 2 * _QUIET_S
        latest = max(arrival.detection.time for arrival in known.phases)
        origin = seed.detection.time
        if chosen := known.chosen:
            travel_s = self._times.curves[chosen.phases[seed]].at(chosen.distance_km)[0]
            origin, quiet_s = origin - ns(travel_s), min(_QUIET_S, 10 + travel_s)
            latest = max(latest, origin + ns(self._times.curves["Lg"].at(chosen.distance_km)[0]))
        closes = min(known.expires, origin + ns(self.lookahead_s) - _TICK)
        if not (settled and tick >= latest + ns(quiet_s)) and tick + _TICK <= closes:
            return
        if chosen:
            start = seed.place.moved(chosen.distance_km, chosen.azimuth_deg)
            event = regional_event(known.phases, start, self._times, self._corrections)
        else:
            event = teleseism_event(known.phases)
        known.reported = known.phases
        if event and tick <= event.origin_time + ns(self.lookahead_s):
            known.event_id = known.event_id or self._inherited_id(seed) or event.id
            yield replace(event, id=known.event_id)

    def _inherited_id(self, seed: Arrival) -> str | None:
        """A late array may bring an event a new first arrival. The event keeps its id."""
        known = self._seeds[seed]
        if known.late:
            for arrival in known.phases:
                if event_id := self._seeds[arrival].event_id:
                    return event_id
        return None

    def _revise_for_late(self) -> Iterator[Event]:
        """Decide again, with hindsight, every arrival that a late one could bear on."""
        if not self._late or self._tick is None:
            return
        times = [arrival.detection.time for arrival in self._late]
        self._late = []
        start, end = min(times) - ns(self.lookahead_s), max(times) + ns(self.memory_s)
        for arrival in self._between(start, min(end, self._tick)):
            known = self._seeds[arrival]
            first = arrival.detection.time // _TICK * _TICK + _TICK
            last = min(self._tick, known.expires)
            self._decide(arrival, last)
            if known.phases:
                latest = max(first, *(member.detection.time for member in known.phases))
                for tick in range(latest // _TICK * _TICK, last + 1, _TICK):
                    yield from self._report(arrival, tick)


def _chance(event: Hypothesis, strays: list[Arrival]) -> float:
    """How many such pairs the unexplained arrivals nearby would make by chance.

    A steady source of noise, such as a pump or a river, gives any arrival from its side a partner.
    """
    alike = sum(
        stray.array == arrival.array
        and event.phases[arrival] in stray.slowness_costs
        and stray.turn_sigmas(arrival) < 2.0
        for arrival in (event.seed, event.partner)
        for stray in strays
    )
    return max(alike - 1, 0) * max(event.partner.after_s(event.seed), 5.0) / _MEMORY_S
