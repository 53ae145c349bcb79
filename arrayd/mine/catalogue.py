"""A catalogue of blasts and other events, as columns."""

import logging
import re
from collections import Counter
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.numbers import Doubles
from arrayd.formats.bulletins import Bulletin
from arrayd.locate.frame import on_sphere_km

log = logging.getLogger(__name__)

_NAMED_SCALES = ("ml", "mw", "mc")
_DEEPEST_KM = 800.0
_BLAST = re.compile(r"explosion|blast|взрыв", re.IGNORECASE)


@dataclass(frozen=True, slots=True, eq=False)
class Catalogue:
    """In order of time. What is not known is NaN."""

    time: NDArray[np.int64]
    ground_km: Doubles
    """Epicentres in a Cartesian frame, shape (events, 3). Only distances in it mean anything."""
    depth_km: Doubles
    magnitude: Doubles
    energy_j: Doubles
    is_blast: NDArray[np.bool_]
    site: NDArray[np.object_]
    scale: str = "magnitude"
    is_geographic: bool = True

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, chosen: NDArray[Any]) -> "Catalogue":
        values = (getattr(self, field.name) for field in fields(self))
        return Catalogue(*(v[chosen] if isinstance(v, np.ndarray) else v for v in values))

    def distances_km(self, place: Place) -> Doubles:
        there = on_sphere_km(place.latitude, place.longitude)
        return np.linalg.norm(self.ground_km - there, axis=1)


def from_bulletin(bulletin: Bulletin, scale: str | None = None) -> Catalogue:
    """Without teleseisms. Scales are never mixed: by default the fullest is taken.

    The scale "magnitude" is the commonest that is not ML, Mw or Mc.
    """
    listed = [event for event in bulletin.events if not event.teleseism]

    def column(name: str) -> Doubles:
        return np.array([getattr(event, name) for event in listed], float)

    counts = Counter(name for event in listed for name in event.magnitudes)
    other = max((n for n in counts if n not in _NAMED_SCALES), key=counts.__getitem__, default="")
    names = {"magnitude": other} | {name: name for name in _NAMED_SCALES}
    if scale == "magnitude" and not counts[other] and counts:
        scale = None  # a table's column of that name, whose types are all among the three
    if scale and listed and not counts[names[scale]]:
        remedy = " or ".join([*(f"give {n}" for n in names if counts[names[n]]), "leave it out"])
        raise InputError(Problem(f"no event has the scale {scale}", remedy, field="--magnitude"))
    scale = scale or max(names, key=lambda name: counts[names[name]])
    places = [(e.place.latitude, e.place.longitude) if e.place else (None, None) for e in listed]
    x_m, (latitude, longitude) = column("x_m"), np.array(places, float).reshape(-1, 2).T
    is_geographic = bool(np.isfinite(latitude).sum() >= np.isfinite(x_m).sum())
    if is_geographic:
        ground_km = on_sphere_km(latitude, longitude)
    else:
        ground_km = np.column_stack([x_m, column("y_m"), np.zeros(len(listed))]) / 1000.0
    depths_km = column("depth_km"), column("z_m") / 1000.0
    if bulletin.format == "store":  # whose regional depths are fixed, not measured
        depths_km[0][:] = np.nan
    if np.any(np.abs(depths_km[0]) > _DEEPEST_KM):  # little needs depths, so the rest goes on
        deepest = np.nanmax(np.abs(depths_km[0]))
        log.warning("depth_km reaches %g, as if in metres, so depths are ignored", deepest)
        depths_km[0][:] = np.nan
    return Catalogue(
        time=np.array([event.origin_time for event in listed], np.int64),
        ground_km=ground_km,
        depth_km=max(depths_km, key=lambda depths: np.isfinite(depths).sum()),
        magnitude=np.array([event.magnitudes.get(names[scale]) for event in listed], float),
        energy_j=column("energy_j"),
        is_blast=np.array([bool(_BLAST.search(event.event_type or "")) for event in listed], bool),
        site=np.array([event.site for event in listed], object),
        scale=scale,
        is_geographic=is_geographic,
    )
