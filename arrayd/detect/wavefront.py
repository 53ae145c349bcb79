"""A circular wavefront through the onsets at the sensors of a large array."""

import math
from dataclasses import dataclass

import numpy as np

from arrayd.core.numbers import Doubles
from arrayd.core.records import Wavefront


@dataclass(frozen=True, slots=True)
class WavefrontParameters:
    """Distances are in apertures, from the array's centre."""

    rings: tuple[float, ...] = (0.05, 0.15, 0.25, 0.35, 0.45, 0.6, 0.8, 1.1)
    """Of the trial sources. From farther out, the stack along a plane wave finds the arrival."""
    reach: float = 1.5
    """From farther out, a front is too nearly plane to give its distance."""
    crustal_s_km: tuple[float, float] = (1 / 6.1, 1 / 3.5)
    """Of P and S from a trial source."""
    min_gain: float = 1.5
    """The onsets must scatter this many times less about a circle than about a plane."""
    max_scatter: float = 3.0
    """And by at most this many times what their picks are good to. Coda gives more."""
    slowness_share: float = 0.25
    """How far the front's slowness may lie from a crustal wave's."""
    min_snr: float = 2.5
    """Of a curved arrival, at the median sensor."""
    min_sensors: int = 8
    """Twice the unknowns."""


WAVEFRONT = WavefrontParameters()


@dataclass(frozen=True, slots=True)
class CurvedFit:
    wavefront: Wavefront
    backazimuth_deg: float
    slowness_s_km: float
    time_s: float
    """At the array's centre."""
    scatter_s: float


def trial_sources_km(aperture_km: float, tolerance_s: float) -> Doubles:
    """East and north, so close that the delays of neighbours differ by about `tolerance_s`."""
    found = []
    for ring in WAVEFRONT.rings:
        arc_s = math.tau * min(ring, 0.5) * aperture_km * max(WAVEFRONT.crustal_s_km)
        angles = np.linspace(0, math.tau, min(math.ceil(arc_s / tolerance_s), 90), endpoint=False)
        found.append(ring * aperture_km * np.column_stack([np.sin(angles), np.cos(angles)]))
    return np.concatenate(found)


def paths_km(offsets_km: Doubles, sources_km: Doubles) -> Doubles:
    """How much farther each sensor lies from each source than the centre does."""
    to_sensors = np.linalg.norm(sources_km[:, None] - offsets_km, axis=2)
    return np.asarray(to_sensors - np.linalg.norm(sources_km, axis=1, keepdims=True))


def scatter_and_weights(residuals_s: Doubles, least_s: float) -> tuple[float, Doubles]:
    """For the next round of a fit, in which a sensor that picked something else counts for less."""
    scatter_s = max(1.5 * float(np.median(np.abs(residuals_s))), least_s)
    return scatter_s, 1 / (1 + (residuals_s / scatter_s / 2) ** 2)


def fit_circle(
    offsets_km: Doubles, times_s: Doubles, aperture_km: float, plane_s: float, least_s: float
) -> CurvedFit | None:
    """None unless it fits far better than the plane, about which the onsets scatter `plane_s`."""
    if len(times_s) < WAVEFRONT.min_sensors or plane_s < WAVEFRONT.min_gain * least_s:
        return None
    sources = trial_sources_km(aperture_km, 10 * least_s)
    paths = paths_km(offsets_km, sources)
    paths -= paths.mean(axis=1, keepdims=True)
    slopes = np.maximum(paths @ times_s / (paths**2).sum(axis=1), 0.05)
    best = int(np.abs(times_s - times_s.mean() - slopes[:, None] * paths).mean(axis=1).argmin())
    source, slope = sources[best], float(slopes[best])
    start_s = float(np.median(times_s - slope * np.linalg.norm(offsets_km - source, axis=1)))
    for _ in range(12):
        away_km = np.maximum(np.linalg.norm(offsets_km - source, axis=1), 1e-3)
        residuals = times_s - start_s - slope * away_km
        scatter_s, weights = scatter_and_weights(residuals, least_s)
        towards = slope * (source - offsets_km) / away_km[:, None]
        design = np.column_stack([towards, np.ones(len(away_km)), away_km])
        normal = np.linalg.pinv(design.T * weights @ design)
        step = normal @ (design.T * weights @ residuals)
        step *= min(1.0, 0.2 * aperture_km / (math.hypot(*step[:2]) + 1e-9))
        source, start_s, slope = source + step[:2], start_s + step[2], slope + step[3]
    distance_km = math.hypot(*source)
    is_curved = (
        plane_s >= WAVEFRONT.min_gain * scatter_s and scatter_s <= WAVEFRONT.max_scatter * least_s
    )
    is_crustal = (
        min(abs(slope / s_km - 1) for s_km in WAVEFRONT.crustal_s_km) <= WAVEFRONT.slowness_share
    )
    if not (is_curved and is_crustal and distance_km <= WAVEFRONT.reach * aperture_km):
        return None
    along = source / max(distance_km, 1e-6)
    errors_km = (
        scatter_s * math.sqrt(max(axis @ normal[:2, :2] @ axis, 0.0))
        for axis in (along, along[::-1] * (1, -1))
    )
    return CurvedFit(
        Wavefront(distance_km, *errors_km),
        math.degrees(math.atan2(*source)) % 360.0,
        float(slope),
        float(start_s + slope * distance_km),
        scatter_s,
    )
