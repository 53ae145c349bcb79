"""The slowness that a phase should have in one band, and how far it may stray."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.core.phases import has_direction
from arrayd.core.records import Band, Ellipse
from arrayd.core.slowness import Slowness

FREEDOM = 3.0
"""Slowness errors have heavy tails: they follow a Student-t with so many degrees of freedom."""
RADIUS_95 = math.sqrt(FREEDOM * (0.05 ** (-2 / FREEDOM) - 1))
"""The 95% bound in units of the Student-t's scale, in two dimensions."""
_GAUSSIAN_95 = math.sqrt(-2 * math.log(0.05))
_MAX_WIDENING = 0.12
"""Of the slowness. Noise measures badly, and must not pass on the strength of that."""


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
        return -math.log(2 * math.pi * area) - (FREEDOM / 2 + 1) * math.log1p(square / FREEDOM)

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
        more, size = _GAUSSIAN_95 * error_s_km, abs(self.slowness)
        # A lone station's S has no direction, and rests on its time. A P always needs one.
        if has_direction(self.slowness, error_s_km):
            more = min(more, _MAX_WIDENING * size)
        return math.hypot(self.bounds_s_km[0], more), math.hypot(self.bounds_s_km[1], more)
