"""A local network's sensors in their model: travel times, and their errors."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from arrayd.config.earth import NOWHERE, EarthModel, Origin
from arrayd.config.inventory import Inventory
from arrayd.config.local import LocalSettings
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry, azimuthal_gap_deg
from arrayd.core.numbers import Doubles
from arrayd.locate.three_d.tables import Tables
from arrayd.locate.traveltimes import Wave
from arrayd.mine.network.parameters import NETWORK

WAVES: tuple[Wave, ...] = ("P", "S")


@lru_cache(maxsize=4)
def _tables_of(model: EarthModel) -> Tables:
    """Shared, since replay and a change of settings start the same network again."""
    return Tables(model)


class Network:
    """An array's sensors, placed in the model."""

    def __init__(
        self,
        geometry: ArrayGeometry,
        rate_hz: float,
        settings: LocalSettings,
        inventory: Inventory | None,
    ) -> None:
        self.geometry, self.rate_hz, self.settings = geometry, rate_hz, settings
        self.tables = _tables_of(settings.model)
        self.inventory = inventory
        stated = inventory and inventory.epoch(geometry.sensors[0].id)
        unplaced = NOWHERE if stated and stated.in_mine_coordinates else _own_origin(geometry)
        self.origin = settings.model.origin or unplaced
        self.points = [self.origin.point_of(s.place, s.elevation_m) for s in geometry.sensors]
        self._check()
        self.on_surface = self._on_surface()
        self.sensor_tables = [self.tables.table(at, wave) for at in self.points for wave in WAVES]
        """Each sensor's for P, then its for S."""
        self._travel_s = self.tables.together(self.sensor_tables)
        p = self.sensor_tables[::2]
        self.crossing_s = 1.2 * _longest([table.at([t.sensor for t in p]) for table in p])
        self.longest_travel_s = _longest([table.search_s for table in self.sensor_tables])
        model_s = math.hypot(NETWORK.model_error_share * self.crossing_s, 1.0 / rate_hz)
        self.model_errors_s = np.array([model_s, 2.0 * model_s])
        """Of P and S."""
        self.vp_vs = self.usual_slowness_s_m("S") / self.usual_slowness_s_m("P")

    def travel_s(self, position_m: Doubles) -> Doubles:
        """Of P and S to each sensor, shape (sensors, 2). NaN where a wave cannot go."""
        times_s = self._travel_s(position_m[None])
        return np.where(np.isfinite(times_s), times_s, np.nan).reshape(-1, 2)

    def distances_m(self, position_m: Doubles) -> Doubles:
        return np.linalg.norm(np.array(self.points) - position_m, axis=1)

    def surrounds(self, position_m: Doubles, sensors: Iterable[int]) -> bool:
        """Whether these sensors leave an azimuthal gap of under 180 degrees."""
        east_m, north_m, _ = (np.array([self.points[n] for n in sensors]) - position_m).T
        gap_deg = azimuthal_gap_deg(np.degrees(np.arctan2(east_m, north_m)).tolist())
        return gap_deg is not None and gap_deg < 180

    def usual_slowness_s_m(self, wave: Wave) -> float:
        cells = self.tables.medium.slowness(wave)
        return float(np.median(cells[np.isfinite(cells)]))

    def _on_surface(self) -> list[bool]:
        if (named := self.settings.surface_sensors) is not None:
            return [sensor.matches(named) for sensor in self.geometry.sensors]
        top_m, floor_m = self.settings.model.extent_m.z
        high = [z_m - top_m <= NETWORK.surface_share * (floor_m - top_m) for *_, z_m in self.points]
        return high if 2 * sum(high) > len(high) else [False] * len(high)

    def _check(self) -> None:
        problems, key = [], f"arrays.{self.geometry.name}.local"
        if len(self.points) < self.settings.min_sensors:
            cause = f"{len(self.points)} sensors are fewer than min_sensors"
            problems.append(Problem(cause, "add channels: a location needs four", field=key))
        for sensor, point in zip(self.geometry.sensors, self.points, strict=True):
            try:
                self.tables.place(np.array(point), "S")
            except InputError as error:
                (fault,) = error.problems
                problems.append(Problem(f"{sensor.id} at {fault.cause}", fault.remedy, field=key))
        if problems:
            raise InputError(*problems)


def _own_origin(geometry: ArrayGeometry) -> Origin:
    """For a model with none: the network's middle, at the height of its highest sensor."""
    heights = [s.elevation_m for s in geometry.sensors if s.elevation_m is not None]
    middle = geometry.reference
    return Origin(
        latitude=middle.latitude, longitude=middle.longitude, elevation_m=max(heights, default=0.0)
    )


def _longest(times_s: Sequence[np.ndarray]) -> float:
    return max(float(np.max(each, where=np.isfinite(each), initial=0.0)) for each in times_s)
