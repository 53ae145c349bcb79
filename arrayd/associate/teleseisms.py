"""Steep arrivals, gathered into teleseisms at one array at a time.

Whether an arrival begins one depends on the arrivals round it, never on earlier decisions, so a run
that starts one warm-up earlier decides the same.
"""

import math
from bisect import insort
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from arrayd.config.processing import AssociationSettings
from arrayd.core.phases import LIMITS, is_teleseismic
from arrayd.core.records import Check, Detection, content_id
from arrayd.core.solution import Solution
from arrayd.core.time import NS, Time, ns
from arrayd.locate.one_array import TeleseismReading


@dataclass(frozen=True, slots=True)
class TeleseismParameters:
    """Which detections make a teleseism. Values with no reason were chosen on simulated scenes."""

    reports_s: tuple[float, float] = (270.0, 600.0)
    """When it is reported, and revised. pP, PcP and PP come before the first, ScP the second."""
    max_low_hz: float = 6.5
    """The mantle absorbs a teleseism's energy in bands that start above this."""
    max_error_s_km: float = 0.03
    """With a larger error, a wave must be steep even allowing for it."""
    later_s_km: float = 0.125
    """The flattest later phase, which is PP at short range."""
    min_strength: float = 50.0
    """Of F times the SNR of a first arrival. Detections of noise stay under about half of it."""
    min_snr: float = 2.5
    """A first arrival rises out of quiet."""
    fresh_ratio: float = 4.0
    """An arrival this much larger than all of a running teleseism begins another."""
    fresh_after_s: float = 60.0
    """Sooner than this, it may be the main pulse of the running one."""
    ringing_s: float = 20.0
    """So soon after a later phase, and like it, an arrival is that phase's coda."""
    lone_quiet_s: float = 200.0
    """The quiet that a lone station needs before one, since an S can look like a steep P."""
    max_later: int = 12
    """So many later arrivals are weighed, to bound the work."""


TELESEISM = TeleseismParameters()
SiteTest = Callable[[Solution, TeleseismReading], Solution]


@dataclass(slots=True, eq=False)
class _Arrival:
    detection: Detection
    aperture_km: float
    reports: int = 0
    reported: Solution | None = None
    follows: dict[str, bool] = field(default_factory=dict)
    """By the id of an earlier detection, whether this is a later phase or the coda of that."""

    def after_s(self, other: "_Arrival") -> float:
        return (self.detection.time - other.detection.time) / NS


class Teleseisms:
    """Takes the detections that no site has claimed."""

    memory_s = TELESEISM.reports_s[-1]
    lookahead_s = TELESEISM.reports_s[-1]

    def __init__(self, settings: AssociationSettings, at_site: SiteTest | None = None) -> None:
        """`at_site` files a teleseism under a distant site, or says why not."""
        self._settings, self._at_site = settings, at_site
        self._arrivals: dict[str, list[_Arrival]] = defaultdict(list)
        self._taken: dict[str, tuple[str, Time]] = {}
        """By id, the array of a detection that a regional event holds, and since when."""

    def add(self, detection: Detection, aperture_km: float) -> None:
        if math.isfinite(detection.backazimuth_deg + detection.slowness_error_s_km):
            arrival = _Arrival(detection, aperture_km)
            insort(self._arrivals[detection.array], arrival, key=lambda a: a.detection.time)

    def leave_out(self, regional: Iterable[Solution]) -> None:
        """The arrivals of these events are no teleseism's, from the time that each was decided."""
        for solution in regional:
            for phase in solution.phases:
                if phase.detection_id:
                    self._taken.setdefault(phase.detection_id, (phase.array, solution.decided))

    def advance(self, until: Mapping[str, Time]) -> list[Solution]:
        """New and revised teleseisms, given each array's detections up to its time."""
        solutions: list[Solution] = []
        for name, time in until.items():
            for seed in self._arrivals[name]:
                for wait_s in TELESEISM.reports_s[seed.reports :]:
                    if (due := seed.detection.time + ns(wait_s)) <= time:
                        seed.reports += 1
                        solutions += self._report(seed, due)
            oldest = time - ns(self.memory_s + self.lookahead_s)
            self._arrivals[name] = [a for a in self._arrivals[name] if a.detection.time >= oldest]
            self._taken = {k: v for k, v in self._taken.items() if v[0] != name or v[1] >= oldest}
        return solutions

    def _report(self, seed: _Arrival, due: Time) -> Iterator[Solution]:
        if not _is_clear(seed.detection):
            return
        known = [a for a in self._arrivals[seed.detection.array] if a.detection.time < due]
        free = [a for a in known if self._taken.get(a.detection.id, ("", due))[1] >= due]
        found = None
        if seed in free and _begins(seed, free) and not _may_be_s(seed, known):
            found = self._solution(seed, _members(seed, free))
        if found != seed.reported and (either := found or seed.reported):
            yield replace(either, phases=found.phases if found else (), decided=due)
        seed.reported = found

    def _solution(self, seed: _Arrival, members: Mapping[_Arrival, bool]) -> Solution | None:
        first = seed.detection
        weighed = [seed, *(each for each, counts in members.items() if counts)]
        weighed = weighed[: 1 + TELESEISM.max_later]
        reading = TeleseismReading([a.detection.as_phase("P") for a in weighed], seed.aperture_km)
        names = dict(zip(weighed, reading.names(), strict=True))
        velocity, limit = first.velocity_km_s, LIMITS.teleseismic_km_s
        text = (
            f"P crosses {first.array} at {velocity:.1f} km/s from {first.backazimuth_deg:.0f}"
            f" degrees; no regional P exceeds {limit:g} km/s"
        )
        solution = Solution(
            id=content_id("unknown", first.id),
            time=first.time,
            phases=tuple(a.detection.as_phase(names.get(a, "Px")) for a in (seed, *members)),
            teleseism=True,
            doubts=("a teleseism",) * self._settings.review_teleseisms,
            checks=(Check("teleseism", True, velocity, limit, text),),
            notes=("origin_time is the first onset of a teleseism; see distant_source",),
        )
        solution = self._at_site(solution, reading) if self._at_site else solution
        wanted = solution.site or (self._settings.enabled and self._settings.teleseisms)
        return solution if wanted else None


def is_steep(found: Detection) -> bool:
    """Whether a detection could be the first arrival of a teleseism."""
    error_s_km = found.slowness_error_s_km
    return (
        found.velocity_km_s > LIMITS.teleseismic_km_s
        and found.band_hz[0] <= TELESEISM.max_low_hz
        and (error_s_km < TELESEISM.max_error_s_km or is_teleseismic(found.slowness, error_s_km))
    )


def _is_clear(found: Detection) -> bool:
    """It must be beyond doubt, since no second phase confirms a teleseism."""
    strong = found.f_statistic * found.snr >= TELESEISM.min_strength
    return is_steep(found) and strong and found.snr >= TELESEISM.min_snr


def _may_be_s(seed: _Arrival, known: Iterable[_Arrival]) -> bool:
    lone = seed.detection.sensors == 1
    return lone and any(0 < seed.after_s(other) < TELESEISM.lone_quiet_s for other in known)


def _begins(seed: _Arrival, arrivals: Iterable[_Arrival]) -> bool:
    before = [a for a in arrivals if _is_clear(a.detection) and _follows(seed, a)]
    if not before:
        return True
    largest = max(other.detection.amplitude or math.inf for other in before)
    larger = (seed.detection.amplitude or 0.0) > TELESEISM.fresh_ratio * largest
    return larger and seed.after_s(before[0]) >= TELESEISM.fresh_after_s


def _follows(later: _Arrival, first: _Arrival) -> bool:
    """Whether one arrival is more likely a later phase or the coda of another than not."""
    found = later.detection
    if not 0 < later.after_s(first) < TELESEISM.reports_s[-1]:
        return False
    if abs(found.slowness) > TELESEISM.later_s_km or found.band_hz[0] > TELESEISM.max_low_hz:
        return False
    if first.detection.id not in later.follows:
        pair = [first.detection.as_phase("P"), found.as_phase("P")]
        (unrelated,) = TeleseismReading(pair, first.aperture_km).unrelated()
        later.follows[first.detection.id] = unrelated < 0.5
    return later.follows[first.detection.id]


def _members(seed: _Arrival, arrivals: list[_Arrival]) -> dict[_Arrival, bool]:
    """What follows it, up to the next teleseism from there, and whether each may be a phase."""
    members: dict[_Arrival, bool] = {}
    for arrival in arrivals:
        leaders = [a for a in members if _is_clear(a.detection) and _follows(arrival, a)]
        if leaders or _follows(arrival, seed):
            if _is_clear(arrival.detection) and _begins(arrival, arrivals):
                break
            members[arrival] = not any(
                arrival.after_s(other) < TELESEISM.ringing_s
                and (arrival.detection.snr < TELESEISM.min_snr)
                for other in leaders
            )
    return members
