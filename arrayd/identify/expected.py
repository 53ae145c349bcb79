"""A site template made concrete for one array. The model fills in what was not measured."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.config.templates import BandTemplate, PhaseTemplate, SiteTemplate
from arrayd.core.geometry import Kind, Place
from arrayd.core.phases import WAVES, has_direction, wave_of
from arrayd.core.probability import log_student
from arrayd.core.records import Band, Ellipse
from arrayd.core.slowness import Slowness
from arrayd.dsp.filters import usable_band
from arrayd.identify.parameters import SITE_TEST
from arrayd.locate.traveltimes import REGIONAL_KM, TravelTimes

FREEDOM = 3.0
"""Slowness errors have heavy tails: they follow a Student-t with so many degrees of freedom."""
RADIUS_95 = math.sqrt(FREEDOM * (0.05 ** (-2 / FREEDOM) - 1))
"""The 95% bound in units of the Student-t's scale, in two dimensions."""
GAUSSIAN_95 = math.sqrt(-2 * math.log(0.05))


def along_across(offset: Slowness, backazimuth_deg: float) -> tuple[float, float]:
    """A slowness in the frame of a path: towards the source, and clockwise of it."""
    sine, cosine = math.sin(math.radians(backazimuth_deg)), math.cos(math.radians(backazimuth_deg))
    return offset.east * sine + offset.north * cosine, offset.east * cosine - offset.north * sine


@dataclass(frozen=True, slots=True, kw_only=True)
class ExpectedBand:
    """A phase's slowness as this band measures it."""

    band_hz: Band
    sensors: tuple[str, ...] | None
    slowness: Slowness
    correction: Slowness
    """Measured less theoretical. Take it from a measurement before locating."""
    bounds_s_km: tuple[float, float]
    """The 95% semi-axes, along and across `slowness`."""
    calibrated: bool
    """Measured in this band, though the sampling rate may since have narrowed it."""
    notes: tuple[str, ...] = ()

    def distance(self, slowness: Slowness, error_s_km: float = 0.0) -> float:
        """How far a measurement lies from the expected slowness: 1.0 is on the 95% bound."""
        along, across = along_across(slowness - self.slowness, self.slowness.backazimuth_deg)
        most_along, most_across = self._widened(error_s_km)
        return math.hypot(along / most_along, across / most_across)

    def log_density(self, slowness: Slowness, error_s_km: float = 0.0) -> float:
        """The log of the probability density, in (s/km)^-2."""
        area = math.prod(self._widened(error_s_km)) / RADIUS_95**2
        square = (self.distance(slowness, error_s_km) * RADIUS_95) ** 2
        return -math.log(2 * math.pi * area) + log_student(square, FREEDOM, 2)

    @property
    def bounds(self) -> Ellipse:
        along, across = self.bounds_s_km
        azimuth_deg = self.slowness.backazimuth_deg + (0.0 if along >= across else 90.0)
        return Ellipse(max(along, across), min(along, across), azimuth_deg % 180.0)

    @property
    def scale(self) -> NDArray[np.float64]:
        """The Student-t's scale matrix, east and north."""
        angle = math.radians(self.slowness.backazimuth_deg)
        axes = np.array([[math.sin(angle), math.cos(angle)], [math.cos(angle), -math.sin(angle)]])
        return axes @ np.diag(np.square(self.bounds_s_km)) @ axes.T / RADIUS_95**2

    def _widened(self, error_s_km: float) -> tuple[float, float]:
        more, size = GAUSSIAN_95 * error_s_km, abs(self.slowness)
        # A lone station's S has no direction, and rests on its time. A P always needs one.
        if has_direction(self.slowness, error_s_km):
            more = min(more, SITE_TEST.max_widening_share * size)
        return math.hypot(self.bounds_s_km[0], more), math.hypot(self.bounds_s_km[1], more)


REGIONAL_BAND_HZ = (2.0, 5.0)
"""The band with the least summed variance over the Kola mines (Kværna 2007, section 3.1)."""
MODEL_RANGE_KM = 1000.0
"""An array that a template does not list watches the site only from this near."""
SAME_ARRAY_KM = 10.0
OCTAVES_HZ = tuple((low * k, 2 * low * k) for k in (0.25, 1, 4, 16, 64) for low in (1, 1.5, 2, 3))


@dataclass(frozen=True, slots=True)
class _Defaults:
    window_s: float
    min_snr: float
    min_rel_power: float
    along: float
    across: float
    """`along` and `across` are the uncalibrated bounds, as shares of the slowness."""


# Dipping structure under an array turns azimuths by up to ten degrees. S is the less coherent.
_DEFAULTS = {
    "P": _Defaults(3.0, 2.5, 0.25, 0.28, 0.22),
    "S": _Defaults(3.0, 2.0, 0.20, 0.22, 0.26),
    "Rg": _Defaults(5.0, 2.0, 0.20, 0.30, 0.26),
    "I": _Defaults(10.0, 2.0, 0.50, 0.25, 0.20),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class ExpectedPhase:
    """When and how a phase from a site should reach an array."""

    site: str
    array: str
    phase: str
    travel_time_s: float
    time_tolerance_s: float
    """Either side of the expected time, once the first P has fixed the origin."""
    window_s: float
    min_snr: float
    min_rel_power: float
    calibrated: bool
    bands: tuple[ExpectedBand, ...]
    """The best band, then the fallbacks. Never empty."""


@dataclass(frozen=True, slots=True)
class _Path:
    site: SiteTemplate
    distance_km: float
    backazimuth_deg: float
    times: TravelTimes

    def time_s(self, phase: str) -> float | None:
        return self.times.time_s(phase, self.distance_km)

    def slowness_s_km(self, phase: str) -> float | None:
        return self.times.slowness_s_km(phase, self.distance_km)


def expect(
    site: SiteTemplate,
    array_name: str,
    place: Place,
    rate_hz: float | None,
    times: TravelTimes,
    *,
    kind: Kind = "seismic",
    aperture_km: float | None = None,
) -> tuple[ExpectedPhase, ...]:
    """The site's phases at an array, in order of arrival. None, if the array cannot see it."""
    path = _Path(site, *place.path_to(site.place), times)
    listed, notes = _listed(site, array_name, place)
    if not listed and not site.diameter_km < path.distance_km <= MODEL_RANGE_KM:
        return ()
    templates = _with_model_phases(path, array_name, listed, kind)
    delay_s = _model_delay_s(path, templates)
    phases = []
    for phase, template in templates.items():
        time_s = _stated_time_s(path, template)
        if time_s is None and (model_s := path.time_s(phase)) is not None:
            time_s = model_s + delay_s
        planned = _planned_bands(template, phase, aperture_km)
        bands = tuple(_bands(path, phase, planned, rate_hz, notes))
        if time_s is None or not bands:
            continue
        defaults = _DEFAULTS[wave_of(phase)]
        phases.append(
            ExpectedPhase(
                site=site.site,
                array=array_name,
                phase=phase,
                travel_time_s=time_s,
                time_tolerance_s=template.tolerance_s
                or model_tolerance_s(phase, path.distance_km, site.diameter_km),
                window_s=template.window_s or _window_s(path, phase, bands[0]),
                min_snr=_given(template.min_snr, defaults.min_snr),
                min_rel_power=_given(template.min_rel_power, defaults.min_rel_power),
                calibrated=any(band.velocity_km_s for band in planned),
                bands=bands,
            )
        )
    return tuple(sorted(phases, key=lambda phase: phase.travel_time_s))


def model_tolerance_s(phase: str, distance_km: float, diameter_km: float) -> float:
    """Room for the model's error and an emergent onset.

    S - P changes by 5.7 s or more over 60 km, and this stays near half of that at most.
    """
    if phase == "I":  # wind and the ducts aloft move the celerity between 0.27 and 0.34 km/s
        return 2.0 + 0.4 * distance_km + 1.5 * diameter_km
    if wave_of(phase) == "P":
        return min(0.5 + 0.004 * distance_km, 2.0) + 0.08 * diameter_km
    return min(0.8 + 0.005 * distance_km, 2.8) + 0.06 * diameter_km


def model_bounds_s_km(phase: str, slowness_s_km: float) -> tuple[float, float]:
    """The bounds, along and across the path, of a phase that was never measured."""
    defaults = _DEFAULTS[wave_of(phase)]
    return defaults.along * slowness_s_km, defaults.across * slowness_s_km


def slownesses_in_window(times: TravelTimes, phase: str, distance_km: float) -> Iterator[float]:
    """Those of Pn and Pg, or of Sn and Lg, as far as they arrive within a window of this phase."""
    wave, time_s = wave_of(phase), times.time_s(phase, distance_km) or 0.0
    for other in {"P": ("Pn", "Pg"), "S": ("Sn", "Lg")}.get(wave, ()):
        other_s = times.time_s(other, distance_km)
        other_s_km = times.slowness_s_km(other, distance_km)
        if other_s and other_s_km and abs(other_s - time_s) < _DEFAULTS[wave].window_s:
            yield other_s_km


def least_signal(phase: str) -> tuple[float, float]:
    """The SNR and the relative power that a phase needs, unless its template says otherwise."""
    defaults = _DEFAULTS[wave_of(phase)]
    return defaults.min_snr, defaults.min_rel_power


def higher_bands(band_hz: Band) -> list[Band]:
    """Two fallbacks, for when microseisms or another event's coda swamp a band's low edge."""
    return [band for band in OCTAVES_HZ if band[0] >= band_hz[0] and band[1] > band_hz[1]][:2]


def octaves_apart(one: Band, other: Band) -> float:
    return (abs(math.log2(one[0] / other[0])) + abs(math.log2(one[1] / other[1]))) / 2


def band_text(band_hz: Band) -> str:
    return f"{band_hz[0]:.3g}-{band_hz[1]:.3g} Hz"


def _window_s(path: _Path, phase: str, band: ExpectedBand) -> float:
    """The default, but near the site so short that the window of P ends before S comes."""
    wave, p_s, s_s = wave_of(phase), path.time_s("P"), path.time_s("S")
    usual_s = _DEFAULTS[wave].window_s
    if wave not in ("P", "S") or band.calibrated or p_s is None or s_s is None:
        return usual_s
    shortest_s = SITE_TEST.min_cycles / (band.band_hz[1] - band.band_hz[0])
    return min(usual_s, max(round(SITE_TEST.p_window_share * (s_s - p_s), 1), shortest_s))


def _given(value: float | None, default: float) -> float:
    return default if value is None else value


def _listed(
    site: SiteTemplate, array_name: str, place: Place
) -> tuple[Mapping[str, PhaseTemplate], tuple[str, ...]]:
    """The phases that the template gives for this array, or a note on why it gives none."""
    for name, array in site.arrays.items():
        away_km = place.path_to(array.place)[0] if array.place else None
        if name == array_name:
            if away_km is not None and away_km > SAME_ARRAY_KM:
                return {}, (f"calibrated for an array {name} that lies {away_km:.0f} km from here",)
            far = place.path_to(site.place)[0] > REGIONAL_KM  # there P is `distant_sites`'s
            return {str(p): each for p, each in array.phases.items() if not (far and p == "P")}, ()
        if array_name not in site.arrays and away_km is not None and away_km <= SAME_ARRAY_KM:
            return {}, (f"calibrated for {name}: give the array that name to use the calibration",)
    return {}, ()


def _with_model_phases(
    path: _Path, array_name: str, listed: Mapping[str, PhaseTemplate], kind: Kind
) -> dict[str, PhaseTemplate]:
    named = [term.phase for term in path.site.rule.terms if term.array in (None, array_name)]
    phases = {phase: PhaseTemplate() for phase in named if phase not in WAVES} | dict(listed)
    if kind == "infrasound" or set(listed) == {"I"}:
        return {phase: template for phase, template in phases.items() if phase == "I"}
    waves = set(map(wave_of, listed))
    if "P" not in waves:
        phases.setdefault(path.times.first("P", path.distance_km), PhaseTemplate())
    if "S" not in waves:
        phases.setdefault(path.times.first("S", path.distance_km), PhaseTemplate())
        phases.setdefault("Lg", PhaseTemplate())
    return phases


def _stated_time_s(path: _Path, template: PhaseTemplate) -> float | None:
    if template.celerity_km_s:
        return path.distance_km / template.celerity_km_s
    return template.travel_time_s


def _model_delay_s(path: _Path, templates: Mapping[str, PhaseTemplate]) -> float:
    """How late the first measured P is on the model. Other phases keep their lag behind it."""
    for phase in WAVES["P"]:
        stated_s = _stated_time_s(path, templates[phase]) if phase in templates else None
        if stated_s is not None and (model_s := path.time_s(phase)) is not None:
            return stated_s - model_s
    return 0.0


def _planned_bands(
    template: PhaseTemplate, phase: str, aperture_km: float | None
) -> Sequence[BandTemplate]:
    if len(template.bands) > 1:
        return template.bands
    # Rg and the air wave have little energy at 5 Hz.
    low = phase in ("Rg", "I") or (aperture_km or 0.0) > SITE_TEST.large_array_km
    best = template.bands or (BandTemplate(band_hz=(1.0, 3.0) if low else REGIONAL_BAND_HZ),)
    higher = higher_bands(best[0].band_hz)
    return (*best, *(BandTemplate(band_hz=band, sensors=best[0].sensors) for band in higher))


def _bands(
    path: _Path,
    phase: str,
    planned: Sequence[BandTemplate],
    rate_hz: float | None,
    notes: tuple[str, ...],
) -> Iterator[ExpectedBand]:
    usable = [(p, usable_band(p.band_hz, rate_hz) if rate_hz else p.band_hz) for p in planned]
    dropped = [
        f"{band_text(plan.band_hz)} is dropped: sampling at {rate_hz:g} Hz cannot hold it"
        for plan, band_hz in usable
        if band_hz is None
    ]
    seen = set()
    for plan, band_hz in usable:
        if band_hz is None or (band_hz, plan.sensors) in seen:
            continue
        seen.add((band_hz, plan.sensors))
        said = [*notes, *dropped]
        if band_hz != plan.band_hz:
            said.append(
                f"{band_text(plan.band_hz)} is narrowed to {band_text(band_hz)}"
                f" by sampling at {rate_hz:g} Hz"
            )
        if band := _band(path, phase, plan, band_hz, planned, said):
            yield band


def _band(
    path: _Path,
    phase: str,
    plan: BandTemplate,
    band_hz: Band,
    planned: Sequence[BandTemplate],
    notes: list[str],
) -> ExpectedBand | None:
    measured = [band for band in planned if band.velocity_km_s]
    nearest = min(measured, key=lambda band: octaves_apart(band.band_hz, band_hz), default=plan)
    source = plan if plan.velocity_km_s else nearest
    model_s_km = path.slowness_s_km(phase)
    if source.backazimuth_deg is not None and source.velocity_km_s:
        slowness = Slowness.from_direction(source.backazimuth_deg, source.velocity_km_s)
        # A direction with no bounds has lost the array's bias, which is half the model's error.
        along, across = source.bounds_s_km or model_bounds_s_km(phase, abs(slowness) / 2)
        drift = (
            SITE_TEST.drift_share_per_octave
            * abs(slowness)
            * octaves_apart(source.band_hz, band_hz)
        )
        bounds = math.hypot(along, drift), math.hypot(across, drift)
        if source is not plan:
            notes.append(
                f"not calibrated in this band: it borrows from {band_text(source.band_hz)}"
            )
    elif model_s_km:
        slowness, bounds = _model_slowness(path, phase, model_s_km)
        notes.append("not calibrated: the slowness is the velocity model's")
    else:
        return None
    theory = Slowness.from_direction(path.backazimuth_deg, 1.0 / (model_s_km or abs(slowness)))
    return ExpectedBand(
        band_hz=band_hz,
        sensors=plan.sensors,
        slowness=slowness,
        correction=slowness - theory if measured else Slowness(0.0, 0.0),
        bounds_s_km=bounds if plan.velocity_km_s else plan.bounds_s_km or bounds,
        calibrated=bool(plan.velocity_km_s),
        notes=tuple(notes),
    )


def _model_slowness(
    path: _Path, phase: str, slowness_s_km: float
) -> tuple[Slowness, tuple[float, float]]:
    """The model's slowness and its bounds. Near a crossover they span the phases in one window."""
    together = [slowness_s_km, *slownesses_in_window(path.times, phase, path.distance_km)]
    middle, spread = (max(together) + min(together)) / 2, (max(together) - min(together)) / 2
    along, across = model_bounds_s_km(phase, middle)
    across += middle * math.atan2(path.site.diameter_km / 2, path.distance_km)
    return Slowness.from_direction(path.backazimuth_deg, 1.0 / middle), (along + spread / 2, across)
