"""What the locator takes and gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from arrayd.core.geometry import Place
from arrayd.core.numbers import Doubles
from arrayd.core.probability import RADIUS_95_SIGMAS
from arrayd.core.records import Ellipse
from arrayd.core.time import Time

Corrections: TypeAlias = Callable[[str, str, Place], float]
"""Seconds to add to the model's time, for an array, a phase and a source position."""


SCATTER_DEG = 3.0
"""How far the backazimuths of one event's phases stray from each other, measurement apart."""


@dataclass(frozen=True, slots=True)
class Observation:
    """One arrival. Errors are of the measurement, at one sigma: the locator adds the model's."""

    array: str
    place: Place
    phase: str
    """A phase of the model, or "P" or "S" for any of that kind, or "" for any at all."""
    time: Time | None
    time_error_s: float = 0.3
    backazimuth_deg: float | None = None
    backazimuth_error_deg: float = 2.0
    slowness_s_km: float | None = None
    slowness_error_s_km: float = 0.01
    time_correction_s: float = 0.0
    """Added to the model's travel time."""
    calibrated: bool = False
    """The values are corrected for this path and the errors are whole, so none are added."""


@dataclass(frozen=True, slots=True)
class Residual:
    """Observed less predicted, for the observation in the same position."""

    array: str
    phase: str
    """What the arrival was taken for: its label, another phase, or "Px" or "Sx" for coda."""
    distance_km: float
    time_s: float | None
    backazimuth_deg: float | None
    slowness_s_km: float | None
    time_weight: float
    """From 1, in full use, to 0, set aside."""
    backazimuth_weight: float = 0.0


@dataclass(frozen=True, slots=True)
class Location:
    place: Place
    origin_time: Time
    origin_time_error_s: float
    ellipse_km: Ellipse
    residuals: tuple[Residual, ...]
    depth_km: float | None = None
    """None for the fixed depth of the regional travel times."""
    depth_error_km: float | None = None
    """Only if the depth was solved for."""
    rival: Place | None = None
    """An epicentre outside the ellipse that fits about as well."""


def ellipse_of(covariance: Doubles, north_deg: float = 0.0) -> Ellipse:
    """The 95% region of a covariance of east and north, whose north points at `north_deg`."""
    (ee, en), (_, nn) = covariance[:2, :2].tolist()
    middle, half = (ee + nn) / 2, math.hypot((nn - ee) / 2, en)
    major, minor = (RADIUS_95_SIGMAS * max(middle + side, 0.0) ** 0.5 for side in (half, -half))
    azimuth_deg = math.degrees(math.atan2(2 * en, nn - ee)) / 2 + north_deg
    return Ellipse(major, minor, azimuth_deg % 180.0)
