"""First arrivals through spherical shells, between a buried source and the surface."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from arrayd.core.geometry import EARTH_RADIUS_KM
from arrayd.core.numbers import Doubles

_SHELL_KM = 20.0
_HALF_SPACE_KM = 200.0
_RAYS_A_SHELL = 24


class Shells:
    """One wave's velocities, as shells in each of which they follow a power of the radius.

    That law has closed forms for distance and time, and is exact where velocity is constant.
    """

    def __init__(self, profile: Sequence[tuple[float, float]], cuts_km: Sequence[float]) -> None:
        """`profile` holds (depth, velocity) rows. No shell straddles a depth in `cuts_km`."""
        floor = (max(profile[-1][0], *cuts_km) + _HALF_SPACE_KM, profile[-1][1])
        rows = []
        for (top, v_top), (bottom, v_bottom) in pairwise([*profile, floor]):
            if bottom == top:
                continue
            # A strong gradient needs thin shells, since its rays come up soon.
            count = math.ceil((bottom - top) / _SHELL_KM + 20 * abs(math.log(v_bottom / v_top)))
            inside = [cut for cut in cuts_km if top < cut < bottom]
            depths = np.union1d(np.linspace(top, bottom, count + 1), inside)
            depths = depths[np.append(True, np.diff(depths) > 1e-7)]
            speeds = np.interp(depths, (top, bottom), (v_top, v_bottom))
            rows += list(zip(depths, depths[1:], speeds, speeds[1:], strict=False))
        self.top_km, bottom_km, v_top, v_bottom = np.array(rows).T
        r_top, r_bottom = EARTH_RADIUS_KM - self.top_km, EARTH_RADIUS_KM - bottom_km
        # The slowness at the surface of a ray that runs level here.
        self._top = r_top / v_top / EARTH_RADIUS_KM
        self._bottom = r_bottom / v_bottom / EARTH_RADIUS_KM
        self._power = np.log(self._top / self._bottom) / np.log(r_top / r_bottom)

    def first_arrivals(
        self, source_km: float, turning_km: tuple[float, float], distances_km: Doubles
    ) -> tuple[float, Doubles, Doubles] | None:
        """Of the rays that bottom between two depths: the least distance, times and slownesses.

        Nearer than the least distance the curve goes on straight, so that a search can cross it.
        """
        above = self.top_km < source_km - 1e-6
        wanted = (self.top_km >= turning_km[0] - 1e-6) & (self.top_km < turning_km[1] - 1e-6)
        slowness, reach, delay = self._diving(wanted & ~above, above)
        holds_source = source_km > 0 and turning_km[0] < source_km <= turning_km[1]
        if not len(slowness) and not holds_source:
            return None
        times = np.full(len(distances_km), np.inf)
        slownesses = np.zeros(len(distances_km))
        least_km = 0.0
        if len(slowness):
            # A ray reaches farther by running level at its bottom, so each ray's tangent bounds
            # the time from above. The lowest tangent gives turning and head waves alike.
            tangents = delay[:, None] + slowness[:, None] * distances_km
            unreached = reach[:, None] > distances_km + 1e-3
            if not holds_source:
                least_km = float(reach.min())
                unreached[reach.argmin()] = False
            tangents[unreached] = np.inf
            times, slownesses = tangents.min(axis=0), slowness[tangents.argmin(axis=0)]
        if holds_source:
            rising, rising_slowness = self._rising(above, distances_km)
            slownesses = np.where(rising < times, rising_slowness, slownesses)
            times = np.minimum(rising, times)
        return least_km, times, slownesses

    def _diving(
        self, turning: NDArray[np.bool_], above: NDArray[np.bool_]
    ) -> tuple[Doubles, Doubles, Doubles]:
        """The slowness, distance and intercept time of rays that leave the source downwards."""
        steps = np.linspace(0.0, 1.0, _RAYS_A_SHELL) ** 2  # even in distance
        rays = [np.empty((3, 0))]
        for shell in np.flatnonzero(turning):
            slowness = self._top[shell] + (self._bottom[shell] - self._top[shell]) * steps
            ceiling = min(self._top[: shell + 1].min(), self._bottom[:shell].min(initial=np.inf))
            slowness = slowness[slowness <= ceiling * (1 + 1e-12)]
            crossings = np.where(above, 1.0, 2.0) * (np.arange(len(above)) <= shell)
            rays.append(np.array([slowness, *self._trace(slowness, crossings)]))
        slowness, reach, delay = np.hstack(rays)
        return slowness, reach, delay

    def _rising(self, above: NDArray[np.bool_], distances_km: Doubles) -> tuple[Doubles, Doubles]:
        """The direct wave. Its curve is convex, so the highest tangent gives it."""
        level = min(self._top[above].min(), self._bottom[above].min())
        slowness = level * np.sin(np.linspace(0.0, np.pi / 2, 200))
        _, delay = self._trace(slowness, above.astype(float))
        tangents = delay[:, None] + slowness[:, None] * distances_km
        return tangents.max(axis=0), slowness[tangents.argmax(axis=0)]

    def _trace(self, slowness: Doubles, crossings: Doubles) -> tuple[Doubles, Doubles]:
        """Distances and intercept times of rays that cross each shell so many times."""
        angle, time = np.zeros((2, len(slowness)))
        for sign, level in ((1.0, self._top), (-1.0, self._bottom)):
            sine = np.minimum(slowness[:, None] / level, 1.0)
            angle += sign * np.arccos(sine) @ (crossings / self._power)
            time += sign * (level * np.sqrt(1.0 - sine**2)) @ (crossings / self._power)
        return EARTH_RADIUS_KM * angle, EARTH_RADIUS_KM * (time - slowness * angle)
