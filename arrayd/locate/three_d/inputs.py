"""Picks and sensors from a user's tables, checked against a 3-D model."""

import logging
from pathlib import Path

import numpy as np

from arrayd.config.earth import Origin, Point
from arrayd.config.inventory import read_inventory
from arrayd.core.errors import InputError, Problem
from arrayd.formats.tables import Column, Row, Table, read_table
from arrayd.locate.three_d.hypocentre import UNKNOWNS, ModelPick
from arrayd.locate.three_d.tables import Tables
from arrayd.locate.traveltimes import Wave

log = logging.getLogger(__name__)

_POINT = tuple(Column(f"{axis}_m", "number", minimum=-1e8, maximum=1e8) for axis in "xyz")
_PICKS = (
    *_POINT,
    Column("phase"),
    Column("time_s", "number", minimum=-1e11, maximum=1e11),
    Column("error_s", "number", False, minimum=1e-7, maximum=1e3),
)
_WAVES: dict[str, Wave] = {"P": "P", "S": "S"}


def read_picks(path: Path, tables: Tables, error_s: float) -> list[ModelPick]:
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
        picks.append(ModelPick(_point(row), wave, row["time_s"], row["error_s"] or error_s))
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
