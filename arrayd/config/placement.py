"""Find likely mistakes in an array's coordinates from the shape that they give it."""

import logging
import statistics
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from arrayd.core.errors import InputError, Problem, some_of
from arrayd.core.geometry import ArrayGeometry, Place, separations_km, spreads_km

log = logging.getLogger(__name__)

CHECK = "check the coordinates"
_SWAP = "check that latitude and longitude are not swapped"
_PICK = "pick one array's sensors with `channels`"
_ELEVATIONS = "give each sensor its elevation in the inventory"
_STRAY_KM, _FOREIGN_KM = 3.0, 50.0
_WIDEST_KM = 250.0


@lru_cache(maxsize=16)  # so that a program which measures many windows is warned once
def vet_placement(geometry: ArrayGeometry, inventory: Path | None) -> None:
    """Refuse sensors that cannot be one array, and warn of other likely slips.

    The f-k grid grows with the square of the aperture, so one lost sign would fill the memory.
    """
    faults = list(_strays(geometry, _FOREIGN_KM))
    if not faults and geometry.aperture_km > _WIDEST_KM:
        faults = [_too_wide(geometry)]
    if faults:
        raise InputError(*(Problem(*fault, inventory, field=geometry.name) for fault in faults))
    for doubt in placement_doubts(geometry):
        log.warning("%s", Problem(*doubt, inventory, field=geometry.name))


def elevation_doubt(geometry: ArrayGeometry) -> tuple[str, str] | None:
    """Why a surface velocity that the user gave cannot correct every sensor, and the remedy."""
    unknown = [sensor.id for sensor in geometry.sensors if sensor.elevation_m is None]
    if len(geometry.sensors) < 3:
        return None
    if len({sensor.elevation_m for sensor in geometry.sensors} - {None}) < 2:
        lack = f"{some_of(unknown)} have no elevation" if unknown else "all have one elevation"
        return f"the surface velocity corrects nothing: {lack}", _ELEVATIONS
    if unknown:
        return f"{some_of(unknown)}: with no elevation, corrected as if at the mean", _ELEVATIONS
    return None


def warn_of_elevations(geometry: ArrayGeometry) -> None:
    if doubt := elevation_doubt(geometry):
        log.warning("%s", Problem(*doubt))


def slip_of(place: Place, target: Place, within_km: float) -> str | None:
    """The remedy, if a swap or a change of sign would put `place` near `target`."""
    north, east = place.latitude, place.longitude
    slips = {
        _SWAP: Place(east, north),
        "check the sign of the longitude": Place(north, -east),
        "check the sign of the latitude": Place(-north, east),
    }
    near = (r for r, p in slips.items() if abs(p.latitude) <= 90 and _km(p, target) < within_km)
    return next(near, None)


def _km(one: Place, other: Place) -> float:
    return one.path_to(other)[0]


def placement_doubts(geometry: ArrayGeometry) -> Iterator[tuple[str, str]]:
    """A cause and a remedy for each thing that looks wrong in the coordinates."""
    sensors = geometry.sensors
    if len(sensors) < 3:
        return
    if strays := list(_strays(geometry, _STRAY_KM)):
        yield from strays
        return
    same = np.argwhere(np.triu(separations_km(geometry.offsets_km) < 1e-4, 1))
    if len(same):
        cause = f"{sensors[same[0, 0]].id} and {sensors[same[0, 1]].id} stand at one place"
        more = f", as do {len(same) - 1} more pairs" if len(same) > 1 else ""
        yield cause + more, "give each its own coordinates, to five decimals"
    elif geometry.aperture_km > _WIDEST_KM:
        yield _too_wide(geometry)
    elif (stretch := _stretch(geometry)) > 30:
        yield "the sensors lie on a line, so every direction has a mirror image", CHECK
    elif stretch > 1.7 and _stretch(_swapped(geometry)) < 1.25:
        yield f"it is {stretch:.1f} times as long as wide, but round the other way about", _SWAP
    known = {s.id: s.elevation_m for s in sensors if s.elevation_m is not None}
    for name, elevation_m in known.items():
        rise_m = elevation_m - statistics.median(known.values())
        if abs(rise_m) > max(150.0, 100.0 * geometry.aperture_km):
            yield f"{name} lies {rise_m:+,.0f} m from the usual elevation", "check its elevation"


def _strays(geometry: ArrayGeometry, least_km: float) -> Iterator[tuple[str, str]]:
    sensors = geometry.sensors
    north = statistics.median_low(sensor.place.latitude for sensor in sensors)
    middle = Place(north, statistics.median_low(sensor.place.longitude for sensor in sensors))
    away_km = [_km(middle, sensor.place) for sensor in sensors]
    reach_km = max(20 * statistics.median(away_km), least_km)
    for sensor, km in zip(sensors, away_km, strict=True):
        if km > reach_km:
            remedy = slip_of(sensor.place, middle, reach_km) or f"{CHECK}, or {_PICK}"
            yield f"{sensor.id} lies {km:,.0f} km from the others", remedy


def _too_wide(geometry: ArrayGeometry) -> tuple[str, str]:
    return f"{geometry.aperture_km:,.0f} km across is too wide for plane waves", _PICK


def _stretch(geometry: ArrayGeometry | None) -> float:
    across, along = spreads_km(geometry) if geometry else (0.0, 1.0)
    return along / max(across, 1e-9)


def _swapped(geometry: ArrayGeometry) -> ArrayGeometry | None:
    if any(abs(sensor.place.longitude) > 90 for sensor in geometry.sensors):
        return None
    turned = (
        replace(s, place=Place(s.place.longitude, s.place.latitude)) for s in geometry.sensors
    )
    return ArrayGeometry(geometry.name, tuple(turned))
