"""Trial epicentres round one array, with each phase's travel time to any array."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from arrayd.associate.arrivals import PHASES
from arrayd.core.geometry import Place
from arrayd.locate.frame import point_of
from arrayd.locate.rays import Floats
from arrayd.locate.traveltimes import TravelTimes

AZIMUTH_STEP_DEG = 2.0
DISTANCE_STEP = 0.02
_FINEST_KM = 0.05


@dataclass(frozen=True, slots=True)
class View:
    """The nodes as one array sees them. A time is NaN where the phase does not exist."""

    distance_km: Floats
    backazimuth_deg: Floats
    times_s: Mapping[str, Floats]
    """By phase, and for the first "P" and "S"."""


class Grid:
    """Rings, ever wider apart, crossed by spokes. An arrival needs only the spokes near its own."""

    def __init__(self, centre: Place, reach_km: float, times: TravelTimes, air_km: float) -> None:
        self.centre, self._times, self._air_km = centre, times, air_km
        rings = [_FINEST_KM]
        while rings[-1] < reach_km:
            rings.append(rings[-1] + max(_FINEST_KM, DISTANCE_STEP * rings[-1]))
        self.rings_km = np.array(rings)
        self.own = self._view(self.rings_km, np.zeros(len(rings)))
        self.view = lru_cache(maxsize=32)(self._view_from)

    def _view_from(self, place: Place, spokes_deg: tuple[float, ...]) -> View:
        """The nodes of some spokes, spoke after spoke, from any array."""
        array = point_of(place, self.centre)
        spokes, arcs = np.radians(spokes_deg)[:, None], self.rings_km / array.radius_km
        nodes = np.array(
            np.broadcast_arrays(
                np.sin(spokes) * np.sin(arcs), np.cos(spokes) * np.sin(arcs), np.cos(arcs)
            )
        ).reshape(3, -1)
        up, east, north = np.array([array.up, array.east, array.north]) @ nodes
        distance_km = array.radius_km * np.arctan2(np.hypot(east, north), up)
        return self._view(distance_km, np.degrees(np.arctan2(east, north)))

    def _view(self, distance_km: Floats, backazimuth_deg: Floats) -> View:
        curves, nowhere = self._times.curves, np.full(len(distance_km), math.nan)
        times = {
            phase: curves[phase].over(distance_km)[0] if phase in curves else nowhere
            for phases in PHASES.values()
            for phase in phases
        }
        times["P"], times["S"] = (
            np.fmin(times["Pn"], times["Pg"]),
            np.fmin(times["Sn"], times["Lg"]),
        )
        times["I"] = np.where(distance_km <= self._air_km, times["I"], math.nan)
        # Rg dies out within about this distance, and Pg sinks into the coda of Pn.
        times["Rg"] = np.where(distance_km <= 150.0, times["Rg"], math.nan)
        times["Pg"] = np.where((distance_km <= 800) | np.isnan(times["Pn"]), times["Pg"], math.nan)
        return View(distance_km, backazimuth_deg, times)
