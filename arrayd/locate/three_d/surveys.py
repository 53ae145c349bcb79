"""What a 3-D model says about a network: maps of location error, and station corrections."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from arrayd.config.earth import Origin, Point
from arrayd.config.files.tables import Column, Row, Table, read_table
from arrayd.config.inventory import read_inventory
from arrayd.core.errors import InputError, Problem
from arrayd.locate.rays import Floats
from arrayd.locate.three_d.hypocentre import UNKNOWNS, Pick, locate_in_model
from arrayd.locate.three_d.tables import Tables
from arrayd.locate.traveltimes import TravelTimes, Wave

log = logging.getLogger(__name__)

_POINT = tuple(Column(f"{axis}_m", "number", minimum=-1e8, maximum=1e8) for axis in "xyz")
_PICKS = (
    *_POINT,
    Column("phase"),
    Column("time_s", "number", minimum=-1e11, maximum=1e11),
    Column("error_s", "number", False, minimum=1e-7, maximum=1e3),
)
_WAVES: dict[str, Wave] = {"P": "P", "S": "S"}


@dataclass(frozen=True, slots=True, eq=False)
class ErrorMap:
    x_m: Floats
    y_m: Floats
    z_m: float
    offsets_m: Floats
    """Located less true, shape (x, y, 3). NaN for a source inside a void."""
    uncertainty_m: Floats
    """What the locator itself claims, shape (x, y)."""


def read_picks(path: Path, tables: Tables, error_s: float) -> list[Pick]:
    table = read_table(path, _PICKS)
    problems, picks, seen = [], [], set()
    for row in table:
        wave = _WAVES.get(row["phase"].upper().removesuffix("G").removesuffix("N"))
        if wave is None:
            problems.append(
                table.problem(row, "phase", f"{row['phase']!r} is no phase", "use P or S")
            )
            continue
        if (_point(row), wave) in seen:
            problems.append(table.problem(row, "phase", f"a second {wave} here", "keep the first"))
        seen.add((_point(row), wave))
        problems += _misplaced(table, row, tables, wave)
        picks.append(Pick(_point(row), wave, row["time_s"], row["error_s"] or error_s))
    if not problems and (len(picks) < UNKNOWNS or len({pick.sensor for pick in picks}) < 3):
        remedy = "give at least four picks, from at least three sensors"
        problems.append(Problem("too few picks to fix a place and a time", remedy, path))
    if problems:
        raise InputError(*problems)
    return picks


def read_sensors(path: Path, tables: Tables) -> dict[str, Point]:
    """From a table of x_m, y_m and z_m, or from an inventory if the model has an origin."""
    try:
        table = read_table(
            path, (*_POINT, Column("station", required=False, aliases=("id", "name")))
        )
    except InputError as error:
        # Only a fault in the headings means that this may be an inventory.
        if tables.model.origin is None or any(
            p.line and "column" not in p.cause for p in error.problems
        ):
            raise
        return _from_inventory(path, tables, tables.model.origin)
    problems = [problem for row in table for problem in _misplaced(table, row, tables, "P")]
    sensors = {row["station"] or str(n): _point(row) for n, row in enumerate(table, 1)}
    if not problems and not len(sensors) == len(table) > 0:
        problems.append(Problem("has no sensors, or two of one name", "list each once", path))
    if problems:
        raise InputError(*problems)
    return sensors


def _from_inventory(path: Path, tables: Tables, origin: Origin) -> dict[str, Point]:
    """A sensor above the model's top, as on a hill, is put on it."""
    sensors = {}
    for sensor in read_inventory(path).geometry("network").sensors:
        x, y, z = origin.point_of(sensor.place, sensor.elevation_m)
        if tables.medium.holds(point := (x, y, max(z, tables.model.extent_m.z[0]))):
            sensors[sensor.station] = point
        else:
            log.warning("%s lies outside the model, and is left out", sensor.id)
    if not sensors:
        raise InputError(Problem("no sensor lies within the model", "widen extent_m", path))
    return sensors


def _point(row: Row) -> Point:
    return row["x_m"], row["y_m"], row["z_m"]


def _misplaced(table: Table, row: Row, tables: Tables, wave: Wave) -> list[Problem]:
    try:
        tables.place(np.array(_point(row)), wave)
    except InputError as error:
        return [table.problem(row, None, fault.cause, fault.remedy) for fault in error.problems]
    return []


def plane(tables: Tables, points: int) -> tuple[Floats, Floats]:
    """The middles of square tiles that cover the model, `points` of them along its longer side."""
    low, size = tables.medium.low[:2], (tables.medium.high - tables.medium.low)[:2]
    counts = np.maximum(1, np.rint(points * size / size.max())).astype(int)
    x, y = (low[n] + size[n] * (np.arange(counts[n]) + 0.5) / counts[n] for n in range(2))
    return x, y


def error_map(
    truth: Tables,
    assumed: Tables,
    picks: Sequence[Pick],
    z_m: float,
    points: int,
    noise_s: float = 0.0,
    progress: Callable[[float], None] = lambda done: None,
) -> ErrorMap:
    """Make times in one model, and locate them in another. `picks` give the sensors and waves."""
    x_m, y_m = plane(truth, points)
    offsets_m, claimed_m = (
        np.full((len(x_m), len(y_m), 3), np.nan),
        np.full((len(x_m), len(y_m)), np.nan),
    )
    rng = np.random.default_rng(0)
    for done, (i, j) in enumerate(np.ndindex(claimed_m.shape)):
        source = np.array([x_m[i], y_m[j], z_m])
        times_s = [truth.table(pick.sensor, pick.wave).at(source)[0] for pick in picks]
        made = [
            Pick(pick.sensor, pick.wave, time_s + rng.normal(0, noise_s), noise_s or pick.error_s)
            for pick, time_s in zip(picks, times_s, strict=True)
            if np.isfinite(time_s)
        ]
        if found := locate_in_model(assumed, made):
            offsets_m[i, j], claimed_m[i, j] = (
                found.position_m - source,
                np.linalg.norm(found.error_m),
            )
        progress(done / claimed_m.size)
    return ErrorMap(x_m, y_m, z_m, offsets_m, claimed_m)


def station_corrections(
    tables: Tables, sensors: Mapping[str, Point], regional: TravelTimes, z_m: float, points: int
) -> Iterator[dict[str, Any]]:
    """The 3-D time less the regional model's first arrival, for a grid of sources at `z_m`."""
    if (origin := tables.model.origin) is None:
        remedy = "give the model `origin: {latitude: ..., longitude: ...}`"
        raise InputError(Problem("corrections need a model that is tied to the map", remedy))
    x_m, y_m = plane(tables, points)
    sources = [(x, y, z_m) for x in x_m for y in y_m]
    places = [origin.place_of(x, y) for x, y, _ in sources]
    for name, sensor in sensors.items():
        away_km = np.linalg.norm((np.array(sources) - sensor)[:, :2], axis=1) / 1000.0
        for wave in _WAVES.values():
            times_s = tables.table(sensor, wave).at(sources)
            for place, km, time_s in zip(places, away_km, times_s, strict=True):
                if (flat_s := regional.time_s(wave, km)) is not None and np.isfinite(time_s):
                    yield {
                        "station": name,
                        "phase": wave,
                        "latitude": round(place.latitude, 6),
                        "longitude": round(place.longitude, 6),
                        "correction_s": round(float(time_s - flat_s), 4),
                    }
