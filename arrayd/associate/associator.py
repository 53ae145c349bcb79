"""Gathers the detections that no site claimed into events.

Decisions fall on ticks of data time. Whether an arrival begins an event depends only on the
arrivals from `memory_s` before it up to the tick, never on earlier decisions, so a run that starts
one warm-up earlier decides the same.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from arrayd.associate.arrivals import Arrival, arrival_of
from arrayd.associate.beamforming import TrialOrigin, trial_origins
from arrayd.associate.grid import Grid
from arrayd.associate.solutions import id_of, to_solution
from arrayd.associate.window import Association, AssociationWindow
from arrayd.config.processing import AssociationSettings
from arrayd.core.geometry import Place
from arrayd.core.records import Detection
from arrayd.core.solution import LATE_S, Solution
from arrayd.core.time import Time, ns
from arrayd.locate.traveltimes import TravelTimes

_TICK = ns(10.0)
_MINUTE = 6 * _TICK
_MEMORY_S = 330.0
_TELESEISM_S = 270.0
"""How long later phases join a teleseism. Each must still have the first within its memory."""
_USUAL_REACH_KM = 1200.0
_FULL_REACH_APERTURE_KM = 0.6
_FULL_REACH_HZ = 10.0
_QUIET_S = 30.0
"""An event is reported once it has had no new arrival for this long, so that few are revised."""
_MAX_ARRIVALS = 24


@dataclass(slots=True)
class _Seed:
    """What is known of the event that one arrival may begin."""

    expires: Time
    decided: Time
    searched: Time | None = None
    later: list[Arrival] = field(default_factory=list)
    options: list[TrialOrigin] = field(default_factory=list)
    association: Association | None = None
    reported: Mapping[Arrival, str] = field(default_factory=dict)


class Associator:
    def __init__(self, settings: AssociationSettings, times: TravelTimes) -> None:
        self._settings, self._times = settings, times
        self._max_km = min(settings.max_distance_km or _USUAL_REACH_KM, times.max_km)
        self.memory_s = _MEMORY_S
        self.lookahead_s = max(
            self._span_s(self._max_km), self._air_s(settings.air_distance_km) + _QUIET_S, 120.0
        )
        self._arrivals: list[Arrival] = []
        self._seeds: dict[Arrival, _Seed] = {}
        self._grids: dict[tuple[Place, float], Grid] = {}
        self._window: AssociationWindow | None = None
        self._tick: Time | None = None
        self._late: list[Time] = []
        self._waiting = False
        """Whether any arrival is undecided, or any event unreported."""

    def add(self, detection: Detection, place: Place, aperture_km: float = 0.0) -> None:
        """Take a detection at the array at `place`. One from before the last tick is late."""
        measured = (detection.backazimuth_deg, detection.slowness_error_s_km)
        if not self._settings.enabled or not all(map(math.isfinite, measured)):
            return
        arrival = arrival_of(detection, place, self._reach_km(detection, aperture_km), self._times)
        span_s = self.lookahead_s if arrival.steep else self._span_s(arrival.reach_km)
        if arrival.could_be("I"):
            arrival = replace(arrival, reach_km=max(self._settings.air_distance_km, 1.0))
            span_s = self.lookahead_s
        if arrival.slowness_costs or arrival.steep:
            late = self._tick is not None and detection.time < self._tick
            self._late += [detection.time] * late
            insort(self._arrivals, arrival, key=lambda each: each.order)
            self._seeds[arrival] = _Seed(detection.time + ns(span_s), detection.time)

    def advance(self, until: Time) -> list[Solution]:
        """The new and revised events, given that all detections before `until` have been added."""
        events = list(self._revise_for_late())
        last = until // _TICK * _TICK
        while (tick := self._next_tick()) is not None and tick <= last:
            self._tick = tick
            events += self._on_tick(tick)
        self._tick = last if self._tick is None else max(self._tick, last)
        forgotten = self._tick - ns(self.lookahead_s + self.memory_s + LATE_S)
        while self._arrivals and self._arrivals[0].detection.time < forgotten:
            del self._seeds[self._arrivals.pop(0)]
        return events

    def _reach_km(self, detection: Detection, aperture_km: float) -> float:
        """High frequencies do not travel far, and a small array cannot resolve those that do."""
        if self._settings.max_distance_km:
            return self._max_km
        octaves = max(0, round(math.log2(detection.band_hz[0] / _FULL_REACH_HZ)))
        size = max(aperture_km / _FULL_REACH_APERTURE_KM, 0.1) if aperture_km else 1.0
        return self._max_km * min(size**2, 0.25**octaves)

    def _air_s(self, distance_km: float) -> float:
        return (
            1.15 * self._times.curves["I"].at(min(distance_km, self._settings.air_distance_km))[0]
        )

    def _span_s(self, reach_km: float) -> float:
        """How long after its origin an event within reach has arrived in full."""
        return max(self._times.curves["Lg"].at(reach_km)[0], self._air_s(reach_km)) + _QUIET_S

    def _next_tick(self) -> Time | None:
        """The next one at which anything can happen."""
        after = self._tick
        first = 0 if after is None else self._index(after - self._waiting * ns(self.lookahead_s))
        if first == len(self._arrivals):
            return None
        tick = self._arrivals[first].detection.time // _TICK * _TICK + _TICK
        return tick if after is None else max(tick, after + _TICK)

    def _index(self, time: Time) -> int:
        return bisect_left(self._arrivals, time, key=lambda arrival: arrival.detection.time)

    def _between(self, start: Time, end: Time) -> list[Arrival]:
        return self._arrivals[self._index(start) : self._index(end)]

    def _on_tick(self, tick: Time) -> Iterator[Solution]:
        """Deciding is costly, so while arrivals keep coming it waits, for two minutes at most."""
        arrivals = self._between(tick - ns(self.lookahead_s), tick)
        newest = arrivals[-1].detection.time if arrivals else tick
        quiet, self._waiting = newest < tick - 2 * _TICK, False
        for arrival in arrivals:
            known = self._seeds[arrival]
            if tick > known.expires:
                continue
            due = quiet or (tick % _MINUTE == 0 and tick - known.decided >= _MINUTE)
            if known.decided <= newest and (due or tick + _TICK > known.expires):
                self._decide(arrival, tick)
            if known.association and known.association.phases is not known.reported:
                yield from self._report(arrival, tick, settled=known.decided > newest)
            phases = known.association.phases if known.association else None
            unreported = phases is not known.reported if phases else bool(known.reported)
            self._waiting |= unreported or known.decided <= newest
        for arrival in arrivals:
            yield from self._refute(arrival, tick)

    def _options(self, seed: Arrival, tick: Time) -> list[TrialOrigin]:
        known = self._seeds[seed]
        end = min(tick, known.expires)
        if known.searched == end:
            return known.options
        known.searched = end
        coda_s = 2.2 * self._times.curves["Lg"].at(seed.reach_km)[0] + 10.0
        later = [
            arrival
            for arrival in self._between(seed.detection.time, end)
            if (arrival.after_s(seed) < coda_s or arrival.could_be("I"))
            and arrival.order > seed.order
            and arrival.slowness_costs
            and (arrival.array != seed.array or arrival.turn_sigmas(seed) < 3.5)
        ][:_MAX_ARRIVALS]
        if later != known.later:
            key = (seed.place, seed.reach_km)
            if key not in self._grids:
                self._grids[key] = Grid(*key, self._times, self._settings.air_distance_km)
            known.later = later
            known.options = trial_origins(seed, later, self._grids[key], self._times.model.errors)
        return known.options

    def _decide(self, seed: Arrival, tick: Time) -> None:
        # Seeds of the same minute share a window, and so its work.
        start = -((ns(self.memory_s) - seed.detection.time) // _MINUTE) * _MINUTE
        around = self._between(start, tick)
        if self._window is None or self._window.arrivals != around:
            self._window = AssociationWindow(
                around, lambda each: self._options(each, tick), self._settings
            )
        known = self._seeds[seed]
        known.association, known.decided = self._window.association(seed), tick

    def _report(self, seed: Arrival, tick: Time, settled: bool = True) -> Iterator[Solution]:
        known = self._seeds[seed]
        association = known.association
        if association is None:
            return
        origin, ready = self._timing(seed, association)
        closing = tick + _TICK > min(known.expires, origin + ns(self.lookahead_s) - _TICK)
        if not (closing or (settled and tick >= ready)):
            return
        news, known.reported = association.phases != known.reported, association.phases
        if news and tick <= origin + ns(self.lookahead_s):
            yield replace(to_solution(association, origin, self._times), decided=tick)

    def _refute(self, seed: Arrival, tick: Time) -> Iterator[Solution]:
        """Take back an event that was reported, once its first arrival can begin none any more."""
        known = self._seeds[seed]
        if known.reported and known.association is None and tick + _TICK > known.expires:
            known.reported = {}
            yield Solution(id=id_of(seed), time=seed.detection.time, phases=(), decided=tick)

    def _timing(self, seed: Arrival, association: Association) -> tuple[Time, Time]:
        """The rough origin time, and when the event has passed and been followed by quiet."""
        if (chosen := association.origin_trial) is None:
            return seed.detection.time, seed.detection.time + ns(_TELESEISM_S)
        curves = self._times.curves
        travel_s = curves[chosen.phases[chosen.seed]].at(chosen.distance_km)[0]
        delay_s = association.repeat.delay_s if association.repeat else 0.0
        origin = chosen.seed.detection.time + ns(delay_s - travel_s)
        lg_time = origin + ns(curves["Lg"].at(chosen.distance_km)[0])
        latest = max(lg_time, *(arrival.detection.time for arrival in association.phases))
        return origin, latest + ns(min(_QUIET_S, 10.0 + travel_s))

    def _revise_for_late(self) -> Iterator[Solution]:
        """Decide again, with hindsight, every arrival that a late one could bear on."""
        if not self._late or self._tick is None:
            return
        start, end = min(self._late) - ns(self.lookahead_s), max(self._late) + ns(self.memory_s)
        self._late, self._window, self._waiting = [], None, True
        for known in self._seeds.values():
            known.searched = None
        for arrival in self._between(start, min(end, self._tick)):
            last = min(self._tick, self._seeds[arrival].expires)
            self._decide(arrival, last)
            if association := self._seeds[arrival].association:
                latest = max(member.detection.time for member in association.phases)
                for tick in range(latest // _TICK * _TICK, last + 1, _TICK):
                    yield from self._report(arrival, tick)
        for arrival in self._between(start, min(end, self._tick)):
            yield from self._refute(arrival, self._tick)
