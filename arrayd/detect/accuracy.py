"""How far to trust an array's slowness when nothing has calibrated it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from arrayd.config.array_calibration import ArrayCalibration
from arrayd.config.templates import SiteTemplate
from arrayd.core.bias import bias_of_spread_s_km
from arrayd.core.geometry import ArrayGeometry, separations_km
from arrayd.dsp.fk import FkPeak


@dataclass(frozen=True, slots=True)
class AccuracyParameters:
    """What the ground does to a plane wave."""

    surface_velocity_km_s: float = 4.0
    """For elevation corrections. Rock near the surface has 3 to 5 km/s."""
    relief_s_km: float = 0.15
    """What those corrections leave, for each km of height: over half of their size."""
    min_slope: float = 0.05
    """Relief over spread, from which they are made. Below, they change less than the bias."""
    sparse_km: float = 2.0
    """From this spacing, a wavelength at 3 Hz, f-k cannot tell its lobes apart."""
    wide_km: float = 30.0
    """From this aperture, no band of a regional wave is coherent, whatever the spacing."""
    max_sparse_error_s_km: float = 0.04
    """There, an f-k peak with a larger error is left to the envelopes, which have no lobes."""
    rival_from: float = 0.6
    """A second f-k peak with this share of the first's power may be the true one."""
    lead_f: float = 3.0
    """About what noise adds to the F of any peak."""
    lobe_s_km: float = 0.3
    """How far off a wrong peak lies, as a rule: about the radius that is searched."""


ACCURACY = AccuracyParameters()


@lru_cache(maxsize=64)
def _spread_and_slope(geometry: ArrayGeometry) -> tuple[float, float]:
    offsets = geometry.offsets_km
    spread_km = max(math.sqrt(offsets[:, :2].var(axis=0).mean()), 1e-3)
    return spread_km, float(np.std(offsets[:, 2])) / spread_km


def surface_velocity_km_s(
    given_km_s: float | None,
    geometry: ArrayGeometry,
    sites: Iterable[SiteTemplate],
    calibration: ArrayCalibration | None = None,
) -> float | None:
    """With which elevations are corrected for: as given, as calibrated, or else the usual one.

    None where the relief is too slight, or where slownesses were calibrated without corrections.
    """
    if given_km_s or geometry.kind != "seismic" or len(geometry.sensors) < 3:
        return given_km_s
    for site in sites:
        if site.is_calibrated_at(geometry.name):
            return site.arrays[geometry.name].surface_velocity_km_s
    if calibration:
        return calibration.header.layout.surface_velocity_km_s
    matters = _spread_and_slope(geometry)[1] >= ACCURACY.min_slope
    return ACCURACY.surface_velocity_km_s if matters else None


def bias_s_km(geometry: ArrayGeometry) -> float:
    """One standard deviation of what the ground adds to each component of a slowness."""
    if geometry.kind != "seismic" or len(geometry.sensors) < 3:
        return 0.0
    spread_km, slope = _spread_and_slope(geometry)
    return math.hypot(bias_of_spread_s_km(spread_km), ACCURACY.relief_s_km * slope)


def slowness_error_s_km(peak: FkPeak, geometry: ArrayGeometry) -> float:
    """The peak's own error, the array's bias, and the chance that this is the wrong peak."""
    rival = max(peak.second_peak_ratio - ACCURACY.rival_from, 0.0) / (1 - ACCURACY.rival_from)
    # Noise can lift the second peak over the first only if that leads by little in F.
    overtaken = math.exp(-peak.f_statistic * (1 - peak.second_peak_ratio) / ACCURACY.lead_f)
    wrong_s_km = ACCURACY.lobe_s_km * rival * overtaken * (1 - peak.rel_power) ** 2
    return math.hypot(peak.error_s_km, bias_s_km(geometry), wrong_s_km)


def is_incoherent(geometry: ArrayGeometry) -> bool:
    """Whether regional waves are not coherent across an array."""
    if geometry.kind != "seismic" or len(geometry.sensors) < 4:
        return False
    neighbour_km = np.median(np.sort(separations_km(geometry.offsets_km), axis=1)[:, 1])
    return bool(neighbour_km >= ACCURACY.sparse_km or geometry.aperture_km >= ACCURACY.wide_km)
