"""Trial epicentres round one array, with each phase's travel time to any array."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.associate.parameters import ASSOCIATION
from arrayd.core.geometry import Place
from arrayd.core.numbers import Doubles
from arrayd.core.phases import FAMILIES
from arrayd.locate.frame import point_of
from arrayd.locate.traveltimes import TravelTimes

AZIMUTH_STEP_DEG = 2.0
SPOKES = round(360 / AZIMUTH_STEP_DEG)
DISTANCE_STEP = 0.02
_FINEST_KM = 0.05

Values = NDArray[np.float32]


@dataclass(frozen=True, slots=True)
class View:
    """The nodes as one array sees them. A time is NaN where the phase does not exist."""

    distance_km: Values
    backazimuth_deg: Values
    times_s: Mapping[str, Values]
    """By phase, and for the first "P" and "S"."""

    def at(self, nodes: NDArray[np.intp]) -> "View":
        times_s = {phase: times[nodes] for phase, times in self.times_s.items()}
        return View(self.distance_km[nodes], self.backazimuth_deg[nodes], times_s)


class Grid:
    """Rings, ever wider apart, crossed by spokes. Nodes are numbered spoke after spoke."""

    def __init__(self, centre: Place, reach_km: float, times: TravelTimes, air_km: float) -> None:
        self._centre, self._times, self._air_km = centre, times, air_km
        rings = [_FINEST_KM]
        while rings[-1] < reach_km:
            rings.append(rings[-1] + max(_FINEST_KM, DISTANCE_STEP * rings[-1]))
        self.rings_km = np.array(rings)
        self.spoke = self._view(self.rings_km, np.zeros(len(rings)))
        """Any one spoke, from the centre."""
        self._views: dict[Place, View] = {}

    def view(self, place: Place) -> View:
        """Every node, from another array."""
        if place not in self._views:
            array = point_of(place, self._centre)
            spokes = np.radians(AZIMUTH_STEP_DEG * np.arange(SPOKES))[:, None]
            arcs = self.rings_km / array.radius_km
            axes = (np.sin(spokes) * np.sin(arcs), np.cos(spokes) * np.sin(arcs), np.cos(arcs))
            nodes = np.array(np.broadcast_arrays(*axes)).reshape(3, -1)
            up, east, north = np.array([array.up, array.east, array.north]) @ nodes
            distance_km = array.radius_km * np.arctan2(np.hypot(east, north), up)
            self._views[place] = self._view(distance_km, np.degrees(np.arctan2(east, north)))
        return self._views[place]

    def _view(self, distance_km: Doubles, backazimuth_deg: Doubles) -> View:
        curves, nowhere = self._times.curves, np.full(len(distance_km), math.nan)
        times = {
            phase: curves[phase].over(distance_km)[0] if phase in curves else nowhere
            for phases in FAMILIES.values()
            for phase in phases
        }
        times["P"] = np.fmin(times["Pn"], times["Pg"])
        times["S"] = np.fmin(times["Sn"], times["Lg"])
        times["I"] = np.where(distance_km <= self._air_km, times["I"], math.nan)
        times["Rg"] = np.where(distance_km <= ASSOCIATION.rg_reach_km, times["Rg"], math.nan)
        has_pg = (distance_km <= ASSOCIATION.pg_reach_km) | np.isnan(times["Pn"])
        times["Pg"] = np.where(has_pg, times["Pg"], math.nan)
        return View(
            distance_km.astype(np.float32),
            backazimuth_deg.astype(np.float32),
            {phase: values.astype(np.float32) for phase, values in times.items()},
        )
