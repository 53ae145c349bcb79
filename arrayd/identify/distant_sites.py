"""Sites that are watched by one phase alone: teleseismic P, or the air wave."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from arrayd.config.templates import BandTemplate, PhaseTemplate, SiteTemplate
from arrayd.core.bias import bias_of_aperture_s_km
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band, Check, PhaseEvidence
from arrayd.core.slowness import Slowness
from arrayd.identify.expected import SAME_ARRAY_KM, ExpectedBand, ExpectedPhase
from arrayd.locate import globe
from arrayd.locate.ak135 import ak135
from arrayd.locate.bearings import CELERITY_KM_S
from arrayd.locate.traveltimes import REGIONAL_KM


@dataclass(frozen=True, slots=True)
class DistantSiteParameters:
    """The bounds of a site that was never measured at an array."""

    bias_sigmas: float = 3.0
    """The radius for teleseismic P, in units of the array's usual bias."""
    max_bound_s_km: float = 0.025
    """Beyond this the bound would take in a whole continent. A small array needs calibrating."""
    trace_km_s: tuple[float, float] = (0.31, 0.42)
    """Of an air wave: level in cold air, and coming down from the thermosphere."""
    crosswind_deg: float = 8.0
    """Winds aloft turn an air wave by up to about this much."""
    air_reach_km: float = 2000.0
    """An array that a template does not list listens only from this near."""


DISTANT_SITE = DistantSiteParameters()


def expect_alone(site: SiteTemplate, geometry: ArrayGeometry) -> ExpectedPhase | None:
    """The phase by which an array watches a site that regional phases do not name."""
    distance_km, backazimuth_deg = geometry.reference.path_to(site.place)
    listed = site.arrays.get(geometry.name)
    if listed and listed.place and listed.place.path_to(geometry.reference)[0] > SAME_ARRAY_KM:
        listed = None
    phase = "I" if geometry.kind == "infrasound" else "P"
    given = {str(name): each for name, each in listed.phases.items()}.get(phase) if listed else None
    terms = [term for term in site.rule.terms if term.phase == phase]
    suffices = site.rule.holds({(term.array or geometry.name, phase) for term in terms})
    named = suffices and any(term.array in (None, geometry.name) for term in terms)
    template = given or PhaseTemplate()
    if phase == "P":
        if distance_km <= REGIONAL_KM or not (given or named):
            return None
        arc_deg = globe.paths(globe.vector_of(geometry.reference), globe.vector_of(site.place))[0]
        _, travel_s, size = ak135().first_p(float(arc_deg))
        radius = DISTANT_SITE.bias_sigmas * bias_of_aperture_s_km(geometry.aperture_km)
        bounds, tolerance_s = (min(radius, DISTANT_SITE.max_bound_s_km),) * 2, 3.0
    else:
        if not named or not (
            given or site.diameter_km / 2 < distance_km <= DISTANT_SITE.air_reach_km
        ):
            return None
        most, least = (1 / velocity for velocity in DISTANT_SITE.trace_km_s)
        size = 1 / 0.35
        turn = math.radians(DISTANT_SITE.crosswind_deg) + site.diameter_km / 2 / max(
            distance_km, 0.1
        )
        bounds = max(most - size, size - least), size * turn
        late_s, early_s = (distance_km / celerity for celerity in CELERITY_KM_S)
        travel_s, tolerance_s = (late_s + early_s) / 2, (late_s - early_s) / 2 + 10.0
    model = Slowness.from_direction(backazimuth_deg, 1 / max(size, 1e-3))
    usual_hz: Band = (0.75, 3.0)
    bands = template.bands or (BandTemplate(band_hz=usual_hz),)
    stated_s = distance_km / template.celerity_km_s if template.celerity_km_s else None
    return ExpectedPhase(
        site=site.site,
        array=geometry.name,
        phase=phase,
        travel_time_s=template.travel_time_s or stated_s or travel_s,
        time_tolerance_s=template.tolerance_s or tolerance_s,
        window_s=template.window_s or 3.0,
        min_snr=template.min_snr or 0.0,
        min_rel_power=template.min_rel_power or 0.0,
        calibrated=any(band.velocity_km_s for band in bands),
        bands=tuple(_band(band, model, bounds) for band in bands),
    )


def _band(band: BandTemplate, model: Slowness, bounds: tuple[float, float]) -> ExpectedBand:
    slowness = model
    if band.backazimuth_deg is not None and band.velocity_km_s:
        slowness = Slowness.from_direction(band.backazimuth_deg, band.velocity_km_s)
    return ExpectedBand(
        band_hz=band.band_hz,
        sensors=band.sensors,
        slowness=slowness,
        correction=slowness - model,
        bounds_s_km=band.bounds_s_km or bounds,
        calibrated=slowness is not model,
    )


def _checks(
    pick: PhaseEvidence, expected: ExpectedPhase, band: ExpectedBand, bias_s_km: float
) -> tuple[Check, ...]:
    """The template's tests of one measured arrival. The first is that of its slowness."""
    assert pick.slowness is not None
    own_s_km = math.sqrt(max((pick.slowness_error_s_km or 0.0) ** 2 - bias_s_km**2, 0.0))
    away = band.distance(pick.slowness, own_s_km)
    text = (
        f"{expected.phase} comes from {pick.backazimuth_deg:.0f} degrees at"
        f" {pick.velocity_km_s:.3g} km/s, and {expected.site}'s from"
        f" {band.slowness.backazimuth_deg:.0f} at {band.slowness.velocity_km_s:.3g}:"
        f" {away:.2f} of the bound apart"
    )
    least = (
        ("snr", "the SNR", pick.snr, expected.min_snr),
        ("rel_power", "the relative power", pick.rel_power, expected.min_rel_power),
    )
    return Check("slowness", away <= 1.0, away, 1.0, text), *(
        Check(name, value >= bound, value, bound, f"{words} is {value:.2g}, and needs {bound:g}")
        for name, words, value, bound in least
        if bound and value is not None
    )


def as_tested(
    pick: PhaseEvidence, expected: ExpectedPhase, band: ExpectedBand, bias_s_km: float = 0.0
) -> PhaseEvidence:
    """The pick with what a site expects of it, and with the tests.

    `bias_s_km` is the part of the pick's error that the bounds allow for already.
    """
    return replace(
        pick,
        expected_backazimuth_deg=band.slowness.backazimuth_deg,
        expected_velocity_km_s=band.slowness.velocity_km_s,
        bounds=band.bounds,
        checks=_checks(pick, expected, band, bias_s_km),
    )


def refusal(site: str, checks: Iterable[Check]) -> tuple[Check, ...]:
    """Why a site that came close was refused. Nothing for one that lies far off."""
    checks = tuple(checks)
    failed = next((check for check in checks if not check.passed), None)
    if failed is None or (checks[0].value or 0.0) > 3.0:
        return ()
    return (replace(failed, name=f"site {site}", text=f"not {site}: {failed.text}"),)


def probabilities(
    fitting: Sequence[tuple[SiteTemplate, ExpectedBand, PhaseEvidence]],
) -> dict[str, float]:
    """Of the sites that one arrival fits, the likeliest first."""
    logs = {
        site.site: math.log(site.events_per_day)
        + band.log_density(pick.slowness or band.slowness, pick.slowness_error_s_km or 0.0)
        for site, band, pick in fitting
    }
    odds = {site: math.exp(value - max(logs.values())) for site, value in logs.items()}
    ranked = sorted(odds, key=lambda site: -odds[site])
    return {site: odds[site] / sum(odds.values()) for site in ranked}
