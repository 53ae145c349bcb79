"""Where sensors and sources lie."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles

Kind = Literal["seismic", "infrasound"]
EARTH_RADIUS_KM = 6371.0
KM_PER_DEG = math.radians(EARTH_RADIUS_KM)


@dataclass(frozen=True, slots=True)
class Place:
    """A point on the WGS84 ellipsoid, in degrees."""

    latitude: float
    longitude: float

    def path_to(self, other: "Place") -> tuple[float, float]:
        """The distance in km, and the azimuth in degrees at this end."""
        return _path(self.latitude, self.longitude, other.latitude, other.longitude)

    def moved(self, distance_km: float, azimuth_deg: float) -> "Place":
        line = Geodesic.WGS84.Direct(self.latitude, self.longitude, azimuth_deg, distance_km * 1e3)
        return Place(line["lat2"], line["lon2"])


@lru_cache(maxsize=4096)
def _path(*degrees: float) -> tuple[float, float]:
    line = Geodesic.WGS84.Inverse(*degrees)
    return line["s12"] / 1000.0, line["azi1"] % 360.0


def east_north(size: Doubles | float, azimuth_deg: Doubles | float) -> Doubles:
    """The components of vectors, along a new last axis."""
    angle = np.radians(azimuth_deg)
    return np.stack([size * np.sin(angle), size * np.cos(angle)], axis=-1)


def azimuthal_gap_deg(azimuths_deg: Iterable[float]) -> float | None:
    """The widest turn between neighbouring azimuths. None if there are none."""
    ordered = sorted(azimuths_deg)
    turns = zip(ordered, [*ordered[1:], *(a + 360 for a in ordered[:1])], strict=True)
    return max((to - at for at, to in turns), default=None)


def project_km(centre: Place, places: Iterable[Place]) -> Doubles:
    """East and north, shape (places, 2), on the map that keeps the paths from its centre."""
    return east_north(*np.reshape([centre.path_to(place) for place in places], (-1, 2)).T)


def centroid(places: Iterable[Place]) -> Place:
    """The mean of nearby places, right across the date line and at the poles too."""
    latitude, longitude = np.radians([(p.latitude, p.longitude) for p in places]).T
    x = math.fsum(np.cos(latitude) * np.cos(longitude))
    y = math.fsum(np.cos(latitude) * np.sin(longitude))
    z = math.fsum(np.sin(latitude))
    return Place(math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x)))


@dataclass(frozen=True, slots=True)
class Sensor:
    """One channel of an array."""

    id: str
    """NET.STA.LOC.CHA, or the station code alone where the inventory gives no more."""
    place: Place
    elevation_m: float | None = None
    azimuth_deg: float | None = None
    """The direction of a horizontal component. Only a local network's may lack it."""

    @property
    def station(self) -> str:
        return self.id.split(".")[1] if "." in self.id else self.id

    def matches(self, patterns: Iterable[str]) -> bool:
        """Whether any glob pattern names this sensor, by id or by station."""
        return any(fnmatchcase(self.id, p) or fnmatchcase(self.station, p) for p in patterns)


@dataclass(frozen=True)
class ArrayGeometry:
    """An array's channels, in the order of a block's rows: verticals first, then horizontals.

    `sensors` are the verticals or microbarographs. Offsets and the aperture describe them alone.
    """

    name: str
    sensors: tuple[Sensor, ...]
    horizontals: tuple[Sensor, ...] = ()
    kind: Kind = "seismic"
    units: str = "counts"
    """Of the samples: "nm/s", "nm/s2" or "Pa" where the inventory gives gains."""

    def __hash__(self) -> int:
        # Plans are cached by geometry on the hot path, where hashing every sensor would show.
        return hash((self.name, len(self.sensors), self.sensors[:1]))

    @property
    def channels(self) -> tuple[Sensor, ...]:
        return self.sensors + self.horizontals

    @cached_property
    def reference(self) -> Place:
        """The point that onset times refer to."""
        return centroid(sensor.place for sensor in self.sensors)

    @cached_property
    def offsets_km(self) -> NDArray[np.float64]:
        """East, north and up from the reference point, shape (sensors, 3)."""
        return self.offsets_of(self.sensors)

    @cached_property
    def channel_offsets_km(self) -> NDArray[np.float64]:
        """As `offsets_km`, with the horizontals too."""
        return self.offsets_of(self.channels)

    def offsets_of(self, sensors: Sequence[Sensor]) -> NDArray[np.float64]:
        """As `offsets_km`, for any channels. An unknown elevation counts as the mean."""
        known = [s.elevation_m for s in self.sensors if s.elevation_m is not None]
        mean_m = math.fsum(known) / len(known) if known else 0.0
        offsets = np.zeros((len(sensors), 3))
        for row, sensor in zip(offsets, sensors, strict=True):
            distance, azimuth = self.reference.path_to(sensor.place)
            row[0] = distance * math.sin(math.radians(azimuth))
            row[1] = distance * math.cos(math.radians(azimuth))
            row[2] = 0.0 if sensor.elevation_m is None else (sensor.elevation_m - mean_m) / 1000.0
        return offsets

    @cached_property
    def aperture_km(self) -> float:
        return aperture_km(self.offsets_km)


def separations_km(offsets_km: NDArray[np.float64]) -> NDArray[np.float64]:
    """The horizontal distance between every two sensors, shape (sensors, sensors)."""
    flat = offsets_km[:, :2]
    return np.linalg.norm(flat[:, None] - flat[None], axis=-1)


def aperture_km(offsets_km: NDArray[np.float64]) -> float:
    return float(separations_km(offsets_km).max())


def spreads_km(geometry: ArrayGeometry) -> tuple[float, float]:
    """The sensors' standard deviation across and along the array's longest axis."""
    variances = np.linalg.eigvalsh(np.cov(geometry.offsets_km[:, :2].T, bias=True))
    across, along = np.sqrt(np.maximum(variances, 0.0))
    return float(across), float(along)
