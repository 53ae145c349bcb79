"""Places as unit vectors at geocentric latitudes, the sphere that ak135's distances are on."""

import math

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import ArrayLike

from arrayd.core.geometry import Place
from arrayd.core.numbers import Doubles

_SQUASH = (1 - Geodesic.WGS84.f) ** 2


def vector_of(place: Place) -> Doubles:
    north, east = math.radians(place.latitude), math.radians(place.longitude)
    north = math.atan2(_SQUASH * math.sin(north), math.cos(north))
    level = math.cos(north)
    return np.array([level * math.cos(east), level * math.sin(east), math.sin(north)])


def place_at(vector: Doubles) -> Place:
    x, y, z = vector.tolist()
    north = math.atan2(z, _SQUASH * math.hypot(x, y))
    return Place(math.degrees(north), math.degrees(math.atan2(y, x)))


def _east_north(vectors: Doubles) -> tuple[Doubles, Doubles]:
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    longitude = np.arctan2(y, x)
    sine, cosine = np.sin(longitude), np.cos(longitude)
    east = np.stack([-sine, cosine, np.zeros_like(z)], axis=-1)
    return east, np.stack([-z * cosine, -z * sine, np.hypot(x, y)], axis=-1)


def paths(starts: Doubles, ends: Doubles) -> tuple[Doubles, Doubles]:
    """Distances, and azimuths at the starts, in degrees. The shapes (..., 3) broadcast."""
    east, north, up = ((ends * axis).sum(axis=-1) for axis in (*_east_north(starts), starts))
    return np.degrees(np.arctan2(np.hypot(east, north), up)), np.degrees(np.arctan2(east, north))


def moved(start: Doubles, distances_deg: ArrayLike, azimuths_deg: ArrayLike) -> Doubles:
    """The points so far from one, of shape (..., 3)."""
    east, north = _east_north(start)
    arc, azimuth = np.radians(distances_deg)[..., None], np.radians(azimuths_deg)[..., None]
    return np.cos(arc) * start + np.sin(arc) * (np.sin(azimuth) * east + np.cos(azimuth) * north)


def spread_evenly(count: int) -> Doubles:
    """Points over the whole globe, on a Fibonacci spiral."""
    steps = np.arange(count) + 0.5
    polar_deg = np.degrees(np.arccos(1 - 2 * steps / count))
    return moved(np.array([0.0, 0.0, 1.0]), polar_deg, steps * 180 * (3 - math.sqrt(5)))
