"""A catalogue of blasts and other events, as columns, from a table or from QuakeML."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.numbers import Doubles
from arrayd.formats.markup import holds_xml, read_quakeml
from arrayd.formats.tables import Column, read_table
from arrayd.locate.frame import on_sphere_km

log = logging.getLogger(__name__)

_SCALES = ("magnitude", "ml", "mw", "mc")
_COLUMNS = (
    Column("origin_time", "time", aliases=("time", "datetime", "date_time")),
    Column("latitude", "number", False, minimum=-90, maximum=90),
    Column("longitude", "number", False, minimum=-180, maximum=360),
    Column("depth_km", "number", False),
    *(Column(name, "number", False, minimum=-1e8, maximum=1e8) for name in ("x_m", "y_m", "z_m")),
    Column("magnitude", "number", False, ("mag", "m"), minimum=-10, maximum=10),
    *(Column(name, "number", False, minimum=-10, maximum=10) for name in _SCALES[1:]),
    Column("energy_j", "number", False, minimum=0),
    Column("event_type", required=False, aliases=("type",)),
    Column("teleseism", required=False),
    Column("site", required=False, aliases=("mine",)),
)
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


def from_rows(rows: Iterable[Mapping[str, Any]], scale: str | None = None) -> Catalogue:
    """Rows have a table's columns. Scales are never mixed: by default the fullest is taken."""
    listed = sorted(filter(_is_local_event, rows), key=lambda row: row["origin_time"])

    def column(name: str) -> Doubles:
        return np.array([row.get(name) for row in listed], float)

    counts = {name: np.isfinite(column(name)).sum() for name in _SCALES}
    if scale and listed and not counts[scale]:
        remedy = " or ".join([*(f"give {name}" for name in counts if counts[name]), "leave it out"])
        raise InputError(Problem(f"no event has the scale {scale}", remedy, field="--magnitude"))
    scale = scale or max(counts, key=counts.__getitem__)
    x_m, latitude = column("x_m"), column("latitude")
    is_geographic = bool(np.isfinite(latitude).sum() >= np.isfinite(x_m).sum())
    if is_geographic:
        ground_km = on_sphere_km(latitude, column("longitude"))
    else:
        ground_km = np.column_stack([x_m, column("y_m"), np.zeros(len(listed))]) / 1000.0
    depths_km = column("depth_km"), column("z_m") / 1000.0
    if np.any(np.abs(depths_km[0]) > _DEEPEST_KM):  # little needs depths, so the rest goes on
        deepest = np.nanmax(np.abs(depths_km[0]))
        log.warning("depth_km reaches %g, as if in metres, so depths are ignored", deepest)
        depths_km[0][:] = np.nan
    return Catalogue(
        time=np.array([row["origin_time"] for row in listed], np.int64),
        ground_km=ground_km,
        depth_km=max(depths_km, key=lambda depths: np.isfinite(depths).sum()),
        magnitude=column(scale),
        energy_j=column("energy_j"),
        is_blast=np.array(
            [bool(_BLAST.search(row.get("event_type") or "")) for row in listed], bool
        ),
        site=np.array([row.get("site") for row in listed], object),
        scale=scale,
        is_geographic=is_geographic,
    )


def _is_local_event(row: Mapping[str, Any]) -> bool:
    """Our own bulletins also list teleseisms, and on request what an analyst has rejected."""
    return str(row.get("teleseism")).lower() != "true" and row.get("event_type") != "not existing"


def file_rows(path: Path) -> Iterable[Mapping[str, Any]]:
    """Of a table or of QuakeML, whichever the file holds."""
    return _quakeml_rows(path) if holds_xml(path) else read_table(path, _COLUMNS)


def _quakeml_rows(path: Path) -> Iterator[dict[str, Any]]:
    events = [(event, _by_type(event)) for event in read_quakeml(path)]
    others = Counter(name for _, sizes in events for name in sizes if name not in _SCALES[1:])
    commonest = max(others, key=others.__getitem__, default="")
    for event, sizes in events:
        origin = event.preferred_origin() or next(iter(event.origins), None)
        if origin is None or origin.time is None:
            log.warning("%s: event %s has no origin time, and is skipped", path, event.resource_id)
            continue
        yield {
            **{scale: sizes.get(scale) for scale in _SCALES[1:]},
            "origin_time": origin.time.ns,
            "latitude": origin.latitude,
            "longitude": origin.longitude,
            "depth_km": None if origin.depth is None else origin.depth / 1000.0,
            "magnitude": sizes.get(commonest),
            "event_type": event.event_type,
        }


def _by_type(event: Any) -> dict[str, float]:
    """A QuakeML event's magnitudes. Of one type, the preferred one counts, or else the first."""
    ranked = filter(None, [*reversed(event.magnitudes), event.preferred_magnitude()])
    return {(each.magnitude_type or "").lower(): each.mag for each in ranked}
