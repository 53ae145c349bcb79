"""Particle motion at three-component sensors."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, slots=True)
class Polarization:
    """The motion in one window, read as a P wave: it lifts the ground and pushes it away."""

    backazimuth_deg: float
    incidence_deg: float
    """Of the motion, from the vertical."""
    error: float
    """One standard deviation of each horizontal's share of the vertical motion, from noise."""
    correlation: float
    """Between the vertical and all horizontal motion: near 1 for P, and low for S."""
    linearity: float
    """The share of the power along the main axis, from a third to 1."""
    horizontal_share: float
    power: float

    def slowness_s_km(self, vs_km_s: float) -> float:
        """At a free surface, P moves the ground at twice the angle of the S that it reflects."""
        return math.sin(math.radians(self.incidence_deg) / 2) / vs_km_s


def rotation(azimuths_deg: ArrayLike, to_deg: ArrayLike) -> NDArray[np.float64] | None:
    """The matrix from components at any azimuths to others, shape (to, from).

    None if they lie within 20 degrees of one line.
    """
    given, wanted = (np.radians(np.atleast_1d(each)) for each in (azimuths_deg, to_deg))
    axes = np.column_stack([np.cos(given), np.sin(given)])
    normal = axes.T @ axes
    if np.linalg.det(normal) < math.sin(math.radians(20.0)) ** 2:
        return None
    return np.column_stack([np.cos(wanted), np.sin(wanted)]) @ np.linalg.solve(normal, axes.T)


def polarization(motion: NDArray[np.floating], freedom: float) -> Polarization | None:
    """`motion` has band-passed rows up, north and east, with `freedom` independent samples each.

    Regressing the horizontals on the vertical leaves out transverse and scattered waves, which
    would turn the main axis. None if a row has a gap or is dead.
    """
    rows = np.asarray(motion, np.float64)
    covariance = rows @ rows.T / rows.shape[1]
    if not (np.isfinite(covariance).all() and covariance[0, 0] > 0):
        return None
    (zz, zn, ze), (_, nn, _), (_, _, ee) = covariance.tolist()
    if nn + ee <= 0:
        return None
    slope = math.hypot(zn, ze) / zz
    unexplained = max(nn + ee - slope**2 * zz, 0.0) / 2
    return Polarization(
        math.degrees(math.atan2(-ze, -zn)) % 360.0,
        math.degrees(math.atan(slope)),
        math.sqrt(unexplained / zz / max(freedom - 1, 1.0)),
        slope * math.sqrt(zz / (nn + ee)),
        float(np.linalg.eigvalsh(covariance)[-1]) / (zz + nn + ee),
        (nn + ee) / (zz + nn + ee),
        zz + nn + ee,
    )
