"""Picks that an analyst or a table gives, held against the sites' templates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import ArrayGeometry, Place
from arrayd.core.phases import WAVES, family_of, is_coda, wave_of
from arrayd.core.records import Check, PhaseEvidence
from arrayd.core.time import NS, Time, ns
from arrayd.identify.expected import ExpectedBand, ExpectedPhase, expect, octaves_apart
from arrayd.identify.scoring import candidates
from arrayd.identify.solutions import MIN_PROBABILITY
from arrayd.locate.traveltimes import TravelTimes

Remeasure = Callable[[PhaseEvidence, ExpectedPhase], PhaseEvidence]
"""The pick as it measures in one of a template's bands, if there are waveforms to tell."""


@dataclass(frozen=True, slots=True)
class ArrayOutline:
    """As much of an array as a template needs to know."""

    place: Place
    rate_hz: float | None = None
    geometry: ArrayGeometry | None = None


@dataclass(frozen=True, slots=True)
class SiteFit:
    """The picks as one site's phases."""

    picks: tuple[PhaseEvidence, ...]
    origin_time: Time
    log_likelihood: float
    accepted: bool
    """The first pick comes from the site's direction, and a later one keeps its time."""


@dataclass(frozen=True, slots=True)
class Sites:
    """The templates, made concrete for the arrays."""

    templates: Mapping[str, SiteTemplate]
    arrays: Mapping[str, ArrayOutline]
    times: TravelTimes
    schedule: bool = False
    _phases: dict[tuple[str, str], tuple[ExpectedPhase, ...]] = field(default_factory=dict)

    def phases(self, site: str, array: str) -> tuple[ExpectedPhase, ...]:
        if not self.is_regional(site, array):
            return ()
        if (site, array) not in self._phases:
            at = self.arrays[array]
            self._phases[site, array] = expect(
                self.templates[site],
                array,
                at.place,
                at.rate_hz,
                self.times,
                kind=at.geometry.kind if at.geometry else "seismic",
                aperture_km=at.geometry.aperture_km if at.geometry else None,
            )
        return self._phases[site, array]

    def expected(self, site: str, array: str, phase: str) -> ExpectedPhase | None:
        """A bare P or S stands for the first of their kind."""
        phases = self.phases(site, array)
        named = (p for p in phases if phase in (p.phase, wave_of(p.phase)))
        return next(named, None)

    def is_regional(self, site: str, array: str) -> bool:
        if site not in self.templates or array not in self.arrays:
            return False
        return self.arrays[array].place.path_to(self.templates[site].place)[0] <= self.times.max_km

    def first_arrival(self, site: str, pick: PhaseEvidence) -> tuple[str, float] | None:
        """The site's first phase of the pick's kind, and its travel time."""
        wave = family_of(pick.phase) or "P"
        if not self.is_regional(site, pick.array):
            return None
        if found := self.expected(site, pick.array, wave):
            return found.phase, found.travel_time_s
        distance_km = self.arrays[pick.array].place.path_to(self.templates[site].place)[0]
        phase = self.times.first("P" if wave == "P" else "S", distance_km) if wave in WAVES else "I"
        travel_s = self.times.time_s(phase, distance_km)
        return None if travel_s is None else (phase, travel_s)

    def fit(
        self, site: str, picks: Sequence[PhaseEvidence], remeasure: Remeasure
    ) -> SiteFit | None:
        """None if the site's template has none of the phases. `picks` are in order of time."""
        known = {p: e for p in picks if (e := self.expected(site, p.array, p.phase))}
        if not known:
            return None
        first, expected = next(iter(known.items()))
        origin = (first.time or 0) - ns(expected.travel_time_s)
        held = {p: _held(remeasure(p, e), e, origin) for p, e in known.items()}
        anchor, band = held[first], band_of(held[first], expected)
        slowness, error_s_km = anchor.slowness, anchor.slowness_error_s_km or 0.0
        late = [
            abs((p.time or 0) - origin - ns(e.travel_time_s)) / ns(e.time_tolerance_s)
            for p, e in known.items()
            if p is not first
        ]
        aimed = slowness is not None and band.distance(slowness, error_s_km) <= 1
        return SiteFit(
            tuple(held.get(pick) or bare(pick) for pick in picks),
            origin,
            (band.log_density(slowness, error_s_km) if slowness else 0.0) - min([*late, 1.0]) ** 2,
            aimed and min(late, default=2.0) <= 1,
        )

    def fits(self, picks: Sequence[PhaseEvidence], remeasure: Remeasure) -> dict[str, SiteFit]:
        found = {site: self.fit(site, picks, remeasure) for site in self.templates}
        return {site: fit for site, fit in found.items() if fit}

    def probabilities(self, fits: Mapping[str, SiteFit]) -> dict[str, float]:
        """Of the sites that accept the picks, and of their neighbours, best first."""
        accepted = [site for site, fit in fits.items() if fit.accepted]
        if not accepted:
            return {}
        groups = {self.templates[site].group for site in accepted} - {None}
        rivals = {
            site: fit.log_likelihood
            for site, fit in fits.items()
            if fit.accepted or self.templates[site].group in groups
        }
        origin = fits[accepted[0]].origin_time
        first = fits[accepted[0]].picks[0]
        snr = (first.array, first.snr) if first.snr and wave_of(first.phase) == "P" else None
        found = candidates(rivals, self.templates.values(), origin, self.schedule, accepted, snr)
        return {site: share for site, share in found.items() if share >= MIN_PROBABILITY}


def band_of(pick: PhaseEvidence, expected: ExpectedPhase) -> ExpectedBand:
    """The template's band that is nearest to the pick's."""
    if (own := pick.band_hz) is None:
        return expected.bands[0]
    # A low sampling rate narrows a band from above, so the lower corner tells which it was.
    return min(
        expected.bands, key=lambda b: (b.band_hz[0] != own[0], octaves_apart(b.band_hz, own))
    )


def bare(pick: PhaseEvidence) -> PhaseEvidence:
    """The measurement alone, without what any site or location expected of it.

    What the array's own calibration has corrected stays, since the locator goes on using it.
    """
    return replace(
        pick,
        expected_time=None,
        corrected_backazimuth_deg=pick.correction.backazimuth_deg if pick.correction else None,
        expected_backazimuth_deg=None,
        expected_velocity_km_s=None,
        bounds=None,
        residual_s=None,
        set_aside=None,
        checks=(),
        notes=(),
    )


def _held(pick: PhaseEvidence, expected: ExpectedPhase, origin: Time) -> PhaseEvidence:
    """The pick with the template's values beside it, which makes the locator use them."""
    slowness, band = pick.slowness, band_of(pick, expected)
    if slowness is None or is_coda(pick.phase):
        return bare(pick)
    due, tolerance_s = origin + ns(expected.travel_time_s), expected.time_tolerance_s
    distance = band.distance(slowness, pick.slowness_error_s_km or 0.0)
    late_s = ((pick.time or 0) - due) / NS
    aim = f"the slowness lies {distance:.2f} of the way to its 95% bound"
    timing = f"the onset is {late_s:+.1f} s from its time, of {tolerance_s:.1f} s allowed"
    return replace(
        pick,
        phase=expected.phase,
        expected_time=due,
        corrected_backazimuth_deg=(slowness - band.correction).backazimuth_deg,
        expected_backazimuth_deg=band.slowness.backazimuth_deg,
        expected_velocity_km_s=band.slowness.velocity_km_s,
        bounds=band.bounds,
        residual_s=None,
        set_aside=None,
        checks=(
            Check("slowness", distance <= 1, distance, 1.0, aim),
            Check("onset", abs(late_s) <= tolerance_s, late_s, tolerance_s, timing),
        ),
        notes=band.notes,
    )
