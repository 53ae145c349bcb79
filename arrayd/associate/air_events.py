"""Events from infrasound signals alone: at a site whose rule allows it, or by crossed bearings."""

import math
from bisect import insort
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from arrayd.config.processing import AssociationSettings
from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import PhaseEvidence, Signal, content_id
from arrayd.core.slowness import turn_deg
from arrayd.core.solution import LATE_S, Epicentre, Solution
from arrayd.core.time import NS, Time, ns
from arrayd.identify.distant_sites import as_tested, expect_alone, probabilities, refusal
from arrayd.identify.expected import ExpectedBand, ExpectedPhase
from arrayd.locate.bearings import CELERITY_KM_S, cross_bearings
from arrayd.locate.observations import Observation


@dataclass(frozen=True, slots=True)
class AirParameters:
    """Which signals make an event."""

    min_f: float = 5.0
    """Of a signal that is crossed. Fainter ones are so many that they cross by chance."""
    baselines: float = 3.0
    """Sources are sought out to so many times the distance between two arrays."""
    reach_km: tuple[float, float] = (100.0, 2000.0)
    """The least and the most that this may be."""
    min_baseline_km: float = 5.0
    """Arrays closer than this see one direction."""
    train_s_km: float = 0.5
    """Later paths come up to this long after the last one, for each km, and make no new event."""
    train_s: tuple[float, float] = (20.0, 300.0)
    """The least and the most that this may be. The most serves where the distance is not known."""
    same_side_deg: float = 10.0
    """Between the bearings of those paths."""


AIR = AirParameters()
_DIRECTION_ONLY = "from one array it has a direction only, and any source along that bearing fits"


@dataclass(frozen=True, slots=True)
class _SiteFit:
    site: SiteTemplate
    expected: ExpectedPhase
    band: ExpectedBand
    pick: PhaseEvidence

    @property
    def origin(self) -> Time:
        return (self.pick.time or 0) - ns(self.expected.travel_time_s)

    def agrees(self, other: "_SiteFit") -> bool:
        slack_s = self.expected.time_tolerance_s + other.expected.time_tolerance_s
        return abs(self.origin - other.origin) <= ns(slack_s)


@dataclass(slots=True, eq=False)
class _Heard:
    told: Time
    signal: Signal
    geometry: ArrayGeometry
    fits: Mapping[str, _SiteFit]
    group: "list[_Heard] | None" = None
    """The signals of its event, the first told first. None until it is decided."""


class AirEvents:
    """Each signal is decided once, in the order told, against those told before it."""

    def __init__(self, settings: AssociationSettings) -> None:
        self._settings = settings
        self.templates: Sequence[SiteTemplate] = ()
        self.geometries: dict[str, ArrayGeometry] = {}
        """Of the infrasound arrays."""
        self._heard: list[_Heard] = []

    @property
    def travel_s(self) -> float:
        """The longest that a signal may take from its event's origin."""
        arrays = self.geometries.values()
        expected = (expect_alone(site, geometry) for site in self.templates for geometry in arrays)
        times_s = [each.travel_time_s + 2 * each.time_tolerance_s for each in expected if each]
        reaches_km = (self._reach_km(*pair) for pair in combinations(arrays, 2))
        return max([*times_s, *(4 / 3 * km / CELERITY_KM_S[0] for km in reaches_km)], default=0.0)

    def add(self, signal: Signal, told: Time) -> Signal:
        """Returns the signal with the reasons of the sites that came close."""
        geometry, fits, checks = self.geometries[signal.array], {}, signal.checks
        for site in self.templates:
            if expected := expect_alone(site, geometry):
                low, high = signal.band_hz
                shared = (b for b in expected.bands if b.band_hz[0] < high and low < b.band_hz[1])
                band = next(shared, expected.bands[0])
                pick = as_tested(signal.as_phase(), expected, band)
                checks += refusal(site.site, pick.checks)
                if all(check.passed for check in pick.checks):
                    fits[site.site] = _SiteFit(site, expected, band, pick)
        heard = _Heard(told, signal, geometry, fits)
        insort(self._heard, heard, key=lambda each: (each.told, each.signal.time, each.signal.id))
        return replace(signal, checks=checks)

    def advance(self, until: Time) -> list[Solution]:
        """The arrays that are on time have told every signal up to `until`."""
        solutions = []
        for new in self._heard:
            if new.group is None and new.told <= until:
                new.group = [new]
                if not self._is_later_path(new) and (found := self._solution(new)):
                    solutions.append(replace(found, decided=new.told))
        self._heard = [each for each in self._heard if each.told >= until - ns(LATE_S)]
        return solutions

    def _is_later_path(self, new: _Heard) -> bool:
        distances_km = (new.geometry.reference.path_to(f.site.place)[0] for f in new.fits.values())
        wait_s = AIR.train_s_km * max(distances_km, default=math.inf)
        wait = ns(min(max(wait_s, AIR.train_s[0]), AIR.train_s[1]))
        return any(
            old.signal.array == new.signal.array
            and old.told <= new.told
            and old.signal.time < new.signal.time <= old.signal.end_time + wait
            and abs(turn_deg(old.signal.backazimuth_deg, new.signal.backazimuth_deg))
            <= AIR.same_side_deg
            and old.fits.keys() >= new.fits.keys()
            and old.signal.f_statistic >= min(new.signal.f_statistic, AIR.min_f)
            for old in self._heard
        )

    def _groups(self, new: _Heard) -> Iterator[list[_Heard]]:
        """What the signal could make with each earlier event or lone signal, the largest first."""
        groups = (
            old.group
            for old in self._heard
            if old.group and old.group[0] is old and not self._is_later_path(old)
            if all(each.signal.array != new.signal.array for each in old.group)
            if abs(old.signal.time - new.signal.time) / NS <= self._apart_s(old, new)
        )
        for group in sorted(groups, key=lambda g: (-len(g), -g[0].signal.f_statistic)):
            yield [*group, new]

    def _apart_s(self, one: _Heard, other: _Heard) -> float:
        baseline_km = one.geometry.reference.path_to(other.geometry.reference)[0]
        return (baseline_km + AIR.reach_km[1] / 3) / CELERITY_KM_S[0]

    def _solution(self, new: _Heard) -> Solution | None:
        groups = list(self._groups(new))
        for explain in (self._at_site, self._crossed):
            for group in groups:
                if found := explain(group):
                    for member in group:
                        member.group = group
                    return found
        return self._at_site([new])

    def _at_site(self, group: Sequence[_Heard]) -> Solution | None:
        heard = {(each.signal.array, "I") for each in group}
        by_site = {
            name: fits
            for name, first in group[0].fits.items()
            if len(fits := [each.fits[name] for each in group if name in each.fits]) == len(group)
            if first.site.rule.holds(heard) and all(a.agrees(b) for a, b in combinations(fits, 2))
        }
        if not by_site:
            return None
        candidates = probabilities([(f[0].site, f[0].band, f[0].pick) for f in by_site.values()])
        fits = by_site[next(iter(candidates))]
        nearest = min(fits, key=lambda fit: fit.expected.time_tolerance_s)
        epicentre = self._epicentre(group) if len(group) > 1 else None
        late = (
            "not located; the origin time is the onset less the template's travel time, good to"
            f" {nearest.expected.time_tolerance_s:.0f} s"
        )
        return Solution(
            id=_id_of(group),
            time=nearest.origin,
            phases=tuple(fit.pick for fit in fits),
            epicentre=epicentre,
            status="identified",
            site=nearest.site.site,
            candidates=candidates,
            calibrated=all(fit.band.calibrated for fit in fits),
            event_type=nearest.site.event_type,
            doubts=(_DIRECTION_ONLY,) * (len(group) == 1),
            notes=() if epicentre else (late, *(_DIRECTION_ONLY,) * (len(group) == 1)),
        )

    def _crossed(self, group: Sequence[_Heard]) -> Solution | None:
        clear = all(each.signal.f_statistic >= AIR.min_f for each in group)
        if not (self._settings.enabled and clear and (epicentre := self._epicentre(group))):
            return None
        slow, fast = CELERITY_KM_S
        return Solution(
            id=_id_of(group),
            time=epicentre.origin_time,
            phases=tuple(each.signal.as_phase() for each in group),
            epicentre=epicentre,
            notes=(f"located by crossed bearings, with celerities of {slow:g} to {fast:g} km/s",),
        )

    def _epicentre(self, group: Sequence[_Heard]) -> Epicentre | None:
        reach_km = max(self._reach_km(a.geometry, b.geometry) for a, b in combinations(group, 2))
        observations = [
            Observation(
                each.signal.array,
                each.geometry.reference,
                "I",
                each.signal.time,
                backazimuth_deg=each.signal.backazimuth_deg,
                backazimuth_error_deg=each.signal.backazimuth_error_deg,
            )
            for each in group
        ]
        return cross_bearings(observations, reach_km) if reach_km else None

    @staticmethod
    def _reach_km(one: ArrayGeometry, other: ArrayGeometry) -> float:
        baseline_km = one.reference.path_to(other.reference)[0]
        if not AIR.min_baseline_km <= baseline_km <= 2 * AIR.reach_km[1]:
            return 0.0
        return min(max(AIR.baselines * baseline_km, AIR.reach_km[0]), AIR.reach_km[1])


def _id_of(group: Sequence[_Heard]) -> str:
    return content_id("air", group[0].signal.id)
