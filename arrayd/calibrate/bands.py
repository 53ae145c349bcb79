"""The slowness bounds of each site and phase in each setting, ranked from the most stable.

Each site's slownesses are a Student-t. Its scale is shrunk towards that of the other sites in its
group, and theirs towards that of all the rest, so that a few events which happen to agree do not
give tight bounds.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from arrayd.calibrate.truth import ArrayModel, ConfirmedEvent, FkReading, LeftOut, Setting
from arrayd.config.templates import BandTemplate, SiteTemplate
from arrayd.core.numbers import Doubles
from arrayd.core.phases import wave_of
from arrayd.core.probability import RADIUS_95_SIGMAS
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import Time
from arrayd.identify.expected import (
    FREEDOM,
    RADIUS_95,
    along_across,
    higher_bands,
    model_bounds_s_km,
    slownesses_in_window,
)

_SCALE_PRIOR_EVENTS = 8.0
_CENTRE_PRIOR_EVENTS = 2.0
_ESTIMATION_ALLOWANCE = 1.2
"""Of the variance. The scale is itself an estimate, and drifts with the season and the workings."""
_UNSEEN = 1.5
"""Widens the bounds of a site with few events, which may share one corner of it or one night."""
_ITERATIONS = 15
_TYPICAL_SHARE = {"P": 0.07}
_TYPICAL_SHARE_LATER = 0.11
"""The 95% bound as a share of the slowness, before any event is seen."""
_WILD = 2.0
"""A slowness this many uncalibrated bounds from theory belongs to some other signal."""
_FALLBACKS = 2
_WORST_FALLBACK = 2.5
"""In spreads of the best band. Wider bounds than that would let other sources in."""
_SUB_ARRAY_HANDICAP = 1.1
"""A sub-array must be this much tighter: of many trials one wins by luck, and the whole
array suffers less from a dead sensor."""


@dataclass(frozen=True, slots=True, eq=False)
class SiteSample:
    """One site's measurements."""

    group: str
    offsets: Doubles
    """Measured less theoretical slowness, along and across the path. Shape (events, 2)."""
    typical_s_km: float
    """The 95% bound to expect where no other site says better."""
    model_s_km: float
    """The 95% bound of an uncalibrated phase."""
    mixing_s_km: float = 0.0
    """How far apart the phases lie that share its window. Another blast may favour the other."""


@dataclass(frozen=True, slots=True)
class Scatter:
    correction: tuple[float, float]
    bounds_s_km: tuple[float, float]


def fit_scatter(samples: Mapping[str, SiteSample]) -> dict[str, Scatter]:
    residuals = {site: _residuals(sample.offsets) for site, sample in samples.items()}
    fits = {}
    for site, sample in samples.items():
        kin = [name for name, other in samples.items() if other.group == sample.group]
        variance = np.full(2, (sample.typical_s_km / RADIUS_95) ** 2)
        for names in (samples.keys() - kin, set(kin) - {site}):
            pooled = np.concatenate([np.empty((0, 2)), *(residuals[n] for n in sorted(names))])
            variance = _student(pooled, np.zeros(2), math.inf, variance)[1]
        district = np.concatenate([samples[name].offsets for name in kin])
        borrowed = min(_CENTRE_PRIOR_EVENTS, len(district) - len(sample.offsets))
        centre, variance = _student(sample.offsets, np.median(district, 0), borrowed, variance)
        variance *= _ESTIMATION_ALLOWANCE * (1 + 1 / (len(sample.offsets) + borrowed))
        room = np.hypot(sample.model_s_km, [sample.mixing_s_km, 0.0])
        unseen = _UNSEEN * room / (len(sample.offsets) + 2 * borrowed + 1)
        along, across = np.hypot(RADIUS_95 * np.sqrt(variance), unseen).tolist()
        fits[site] = Scatter((float(centre[0]), float(centre[1])), (along, across))
    return fits


def _residuals(offsets: Doubles) -> Doubles:
    if len(offsets) < 3:
        return np.empty((0, 2))
    return (offsets - np.median(offsets, 0)) * math.sqrt(len(offsets) / (len(offsets) - 1))


def _student(
    points: Doubles, prior_centre: Doubles, centre_weight: float, prior_variance: Doubles
) -> tuple[Doubles, Doubles]:
    """The centre and squared scale by expectation-maximisation, which discounts outliers."""
    fixed = math.isinf(centre_weight)
    centre, variance = prior_centre if fixed else np.median(points, 0), prior_variance
    for _ in range(_ITERATIONS):
        weights = (FREEDOM + 2) / (FREEDOM + ((points - centre) ** 2 / variance).sum(1))
        if not fixed:
            total = weights @ points + centre_weight * prior_centre
            centre = total / (weights.sum() + centre_weight)
        squares = weights @ (points - centre) ** 2 + _SCALE_PRIOR_EVENTS * prior_variance
        variance = squares / (len(points) + _SCALE_PRIOR_EVENTS)
    return centre, variance


@dataclass(frozen=True, slots=True, kw_only=True)
class BandFit:
    """One site's phase in one setting."""

    site: str
    phase: str
    setting: Setting
    readings: tuple[FkReading, ...]
    tried: int
    """The events in which the phase was measured in any setting."""
    theory: Slowness
    slowness: Slowness
    bounds_s_km: tuple[float, float]

    @property
    def spread_s_km(self) -> float:
        """The mean radius of the bounds, the larger for each event that the setting misses."""
        radius = math.sqrt(math.prod(self.bounds_s_km)) * (self.tried / len(self.readings)) ** 2
        return radius * (_SUB_ARRAY_HANDICAP if self.setting.sensors else 1.0)

    @property
    def turn_deg(self) -> float:
        return turn_deg(self.slowness.backazimuth_deg, self.theory.backazimuth_deg)

    @property
    def template(self) -> BandTemplate:
        along, across = (float(f"{max(bound, 1e-4):.2g}") for bound in self.bounds_s_km)
        return BandTemplate(
            band_hz=self.setting.band_hz,
            backazimuth_deg=round(self.slowness.backazimuth_deg, 2),
            velocity_km_s=float(f"{min(self.slowness.velocity_km_s, 1000):.4g}"),
            bounds_s_km=(along, across),
            sensors=self.setting.sensors,
        )


def fit_bands(
    sites: Mapping[str, SiteTemplate], events: Iterable[ConfirmedEvent], view: ArrayModel
) -> tuple[list[BandFit], list[LeftOut]]:
    """Every fit, the most stable first, and the arrivals that no setting could use."""
    found: dict[tuple[str, Setting], dict[str, list[tuple[Time, FkReading]]]] = defaultdict(dict)
    unused: set[tuple[str, Time, str]] = set()
    for event in events:
        for arrival in event.arrivals:
            for reading in arrival.readings:
                by_site = found[arrival.phase, reading.setting]
                by_site.setdefault(event.site, []).append((arrival.time, reading))
                unused.add((event.site, arrival.time, arrival.phase))
    tried = Counter((site, phase) for site, _, phase in unused)
    theories = {(site, phase): view.slowness(sites[site], phase) for site, phase in tried}
    fits = []
    for (phase, setting), by_site in found.items():
        tame = {site: _tame(each, phase, theories[site, phase]) for site, each in by_site.items()}
        unused -= {(site, time, phase) for site, each in tame.items() for time, _ in each}
        readings = {site: tuple(reading for _, reading in each) for site, each in tame.items()}
        samples = {s: _sample(sites[s], readings[s], phase, view) for s in readings}
        fits += [
            BandFit(
                site=site,
                phase=phase,
                setting=setting,
                readings=readings[site],
                tried=max(tried[site, phase], len(readings[site])),
                theory=theories[site, phase],
                slowness=_centre(scatter, theories[site, phase]),
                bounds_s_km=scatter.bounds_s_km,
            )
            for site, scatter in fit_scatter(samples).items()
        ]
    reason = "its slowness is far from the site's, so it is some other signal"
    left_out = [LeftOut(site, time, phase, reason) for site, time, phase in sorted(unused)]
    return sorted(fits, key=lambda fit: fit.spread_s_km), left_out


def choose_bands(ranked: Sequence[BandFit]) -> tuple[BandTemplate, ...]:
    """The most stable band, then the most stable of the higher ones, measured or not."""
    best = ranked[0]
    chosen = [best.template]
    for fit in ranked[1:]:
        is_higher = fit.setting.band_hz[0] > best.setting.band_hz[0]
        is_new = all(fit.setting.band_hz != band.band_hz for band in chosen)
        if is_new and fit.spread_s_km <= _WORST_FALLBACK * best.spread_s_km:
            # One fallback may lie lower: another event's coda can swamp the high bands too.
            lower = sum(band.band_hz[0] <= best.setting.band_hz[0] for band in chosen[1:])
            if (is_higher and len(chosen) - lower <= _FALLBACKS) or not (is_higher or lower):
                chosen.append(fit.template)
    higher = sum(band.band_hz[0] > best.setting.band_hz[0] for band in chosen)
    have = {band.band_hz for band in chosen}
    unmeasured = [band for band in higher_bands(best.setting.band_hz) if band not in have]
    for band_hz in unmeasured[: _FALLBACKS - higher]:
        chosen.append(BandTemplate(band_hz=band_hz, sensors=best.setting.sensors))
    return tuple(chosen)


def strays(slowness: Slowness, phase: str, theory: Slowness) -> float:
    """How far a slowness lies from theory, in the bounds of an uncalibrated phase."""
    return abs(slowness - theory) / max(model_bounds_s_km(phase, abs(theory)))


def _tame(
    readings: list[tuple[Time, FkReading]], phase: str, theory: Slowness
) -> list[tuple[Time, FkReading]]:
    """Without the wild ones, unless most are wild: then it is the theory that is wrong."""
    tame = [each for each in readings if strays(each[1].slowness, phase, theory) <= _WILD]
    return tame if 2 * len(tame) >= len(readings) else readings


def _sample(
    site: SiteTemplate, readings: Sequence[FkReading], phase: str, view: ArrayModel
) -> SiteSample:
    theory = view.slowness(site, phase)
    together = [abs(theory), *slownesses_in_window(view.times, phase, view.distance_km(site))]
    offsets = [along_across(r.slowness - theory, theory.backazimuth_deg) for r in readings]
    typical = _TYPICAL_SHARE.get(wave_of(phase), _TYPICAL_SHARE_LATER) * abs(theory)
    # A small sub-array or a low band resolves less, which few events may not yet show.
    resolution = round(RADIUS_95_SIGMAS, 2) * float(
        np.median([reading.error_s_km for reading in readings])
    )
    return SiteSample(
        group=site.group or f"/{site.site}",
        offsets=np.array(offsets),
        typical_s_km=math.hypot(typical, resolution),
        model_s_km=min(model_bounds_s_km(phase, abs(theory))),
        mixing_s_km=max(together) - min(together),
    )


def _centre(scatter: Scatter, theory: Slowness) -> Slowness:
    # The change of frame is a reflection, and so its own inverse.
    return theory + Slowness(*along_across(Slowness(*scatter.correction), theory.backazimuth_deg))
