"""The sphere that touches the ellipsoid at one array, on which a search can move quickly.

Distances and azimuths from that array are exact. From others they are off by metres at regional
range, and they cost a hundredth of a geodesic.
"""

import math
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import ArrayLike

from arrayd.core.geometry import EARTH_RADIUS_KM, Place
from arrayd.core.numbers import Doubles

Vector: TypeAlias = tuple[float, float, float]


class Point(NamedTuple):
    """A unit vector, and the two level directions there."""

    up: Vector
    east: Vector
    north: Vector
    radius_km: float

    def path_to(self, other: "Point") -> tuple[float, float]:
        """The distance in km, and the azimuth in radians at this end."""
        x, y, z = other.up
        (ux, uy, uz), (ex, ey, ez), (nx, ny, nz), radius_km = self
        east, north = x * ex + y * ey + z * ez, x * nx + y * ny + z * nz
        angle = math.atan2(math.hypot(east, north), x * ux + y * uy + z * uz)
        return radius_km * angle, math.atan2(east, north)

    def moved(self, distance_km: float, azimuth: float, arriving: float | None = None) -> "Point":
        """The point so far away. The path's azimuth there is `arriving`, by default unchanged."""
        ahead, right = _turn(self.north, self.east, azimuth)
        up, ahead = _turn(self.up, ahead, distance_km / self.radius_km)
        north, east = _turn(ahead, right, -(azimuth if arriving is None else arriving))
        return Point(up, east, north, self.radius_km)


def _turn(a: Vector, b: Vector, angle: float) -> tuple[Vector, Vector]:
    c, s = math.cos(angle), math.sin(angle)
    return (
        (c * a[0] + s * b[0], c * a[1] + s * b[1], c * a[2] + s * b[2]),
        (c * b[0] - s * a[0], c * b[1] - s * a[1], c * b[2] - s * a[2]),
    )


@lru_cache(maxsize=4096)
def point_of(place: Place, anchor: Place) -> Point:
    """A place on the sphere of `anchor`, with its true north."""
    earth = Geodesic.WGS84
    e2 = earth.f * (2 - earth.f)
    radius_m = earth.a * math.sqrt(1 - e2) / (1 - e2 * math.sin(math.radians(anchor.latitude)) ** 2)
    centre = Point((0.0, 0.0, 1.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), radius_m / 1000)
    if place == anchor:
        return centre
    line = earth.Inverse(anchor.latitude, anchor.longitude, place.latitude, place.longitude)
    return centre.moved(line["s12"] / 1000, math.radians(line["azi1"]), math.radians(line["azi2"]))


def place_of(point: Point, anchor: Place) -> tuple[Place, float]:
    """The place of a point, and the true azimuth in degrees of the point's own `north`."""
    centre = point_of(anchor, anchor)
    distance_km, azimuth = centre.path_to(point)
    line = Geodesic.WGS84.Direct(
        anchor.latitude, anchor.longitude, math.degrees(azimuth), distance_km * 1000
    )
    back_deg = math.degrees(point.path_to(centre)[1])
    return Place(line["lat2"], line["lon2"]), (line["azi2"] + 180.0 - back_deg) % 360.0


def on_sphere_km(latitudes: ArrayLike, longitudes: ArrayLike) -> Doubles:
    """From the Earth's centre, shape (places, 3). Over a district a chord is as good as an arc."""
    north, east = np.radians(latitudes), np.radians(longitudes)
    level = np.cos(north)
    return EARTH_RADIUS_KM * np.column_stack(
        [level * np.cos(east), level * np.sin(east), np.sin(north)]
    )
