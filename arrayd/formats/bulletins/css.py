"""CSS 3.0 flat files: origin, with event, netmag, assoc and arrival where they lie beside it.

Fields are split at blanks, not by column, since agencies widen the ids. No field that we need
comes after one that may hold a blank, except in `event`.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from arrayd.core.errors import InputError, Problem, some_of
from arrayd.core.geometry import KM_PER_DEG
from arrayd.core.time import END_OF_TIME, NS, Time
from arrayd.formats.bad_rows import CSS_TABLES, bad_lines
from arrayd.formats.bulletins.records import (
    Bulletin,
    ListedArrival,
    ListedEvent,
    by_scale,
    in_order,
    measured,
    place_at,
    without_origin,
)
from arrayd.formats.tables import LIMIT_BYTES
from arrayd.formats.text import decode_leniently, read_bytes

T = TypeVar("T")

FORMAT = "CSS 3.0"
_ROW = re.compile(r"(\S+ +){0,3}-?\d+(\.\d*)? +\S+ +\S+ +\S+ +\S")
_NO_TIME_S = -9_999_999_999
_NO_DEPTH_KM = -999.0
_EVENT_TYPES = {"eq": "earthquake", "qb": "quarry blast", "me": "explosion", "ex": "explosion"}


def prefix_of(path: Path) -> Path | None:
    """The name that the tables share, given one of them, that name, or their folder."""
    if path.is_dir():
        origins = sorted(each for each in path.iterdir() if each.suffix.lower() == ".origin")
        if len(origins) > 1:
            cause = f"holds several CSS 3.0 bulletins: {some_of(each.name for each in origins)}"
            raise InputError(Problem(cause, "name one of them", path))
        return origins[0].with_suffix("") if origins else None
    if path.is_file() and path.suffix.lower() in CSS_TABLES:
        first = _text_of(path).lstrip().partition("\n")[0]
        return path.with_suffix("") if not first or _ROW.match(first) else None
    return path if not path.exists() and _table(path, "origin") else None


def read(prefix: Path, path: Path) -> Bulletin:
    arrivals = dict(_rows(prefix, "arrival", _arrival))
    if not _table(prefix, "origin"):
        if not arrivals:
            cause = f"CSS 3.0 tables with no {prefix.name}.origin"
            raise InputError(Problem(cause, "put that table beside this one", path))
        return Bulletin.of(path, FORMAT, [without_origin("", in_order(arrivals.values()))])
    origins: dict[str, dict[str, ListedEvent]] = defaultdict(dict)
    for orid, event in _rows(prefix, "origin", _origin):
        origins[event.id][orid] = event
    named = dict(_rows(prefix, "event", lambda fields, _: (fields[0], fields[2:])))
    sizes, associated = defaultdict(list), defaultdict(list)
    for orid, kind, value in _rows(prefix, "netmag", lambda f, _: (f[2], f[4], _number(f[6]))):
        sizes[orid].append((kind, value))
    for arid, orid, phase in _rows(prefix, "assoc", lambda f, _: (f[0], f[1], _text(f[3]))):
        if arid in arrivals:
            associated[orid].append((arid, phase or arrivals[arid].phase))
    events, used = [], set()
    for evid, own in origins.items():
        # The event's name may hold blanks, so `prefor` is the first field that names an origin.
        orid = next((field for field in named.get(evid, ()) if field in own), list(own)[-1])
        used |= {arid for arid, _ in associated[orid]}
        picks = (replace(arrivals[arid], phase=phase) for arid, phase in associated[orid])
        magnitudes = by_scale([*own[orid].magnitudes.items(), *sizes[orid]])
        events.append(replace(own[orid], arrivals=in_order(picks), magnitudes=magnitudes))
    rest = in_order(arrival for arid, arrival in arrivals.items() if arid not in used)
    return Bulletin.of(path, FORMAT, events, rest)


def _table(prefix: Path, name: str) -> Path | None:
    return next(filter(Path.is_file, (Path(f"{prefix}.{n}") for n in (name, name.upper()))), None)


def _text_of(path: Path) -> str:
    return decode_leniently(read_bytes(path, LIMIT_BYTES), path)


def _rows(prefix: Path, table: str, convert: Callable[[list[str], int], T]) -> Iterator[T]:
    path = _table(prefix, table)
    for number, line in enumerate(_text_of(path).split("\n") if path else (), 1):
        if fields := line.split():
            try:
                yield convert(fields, number)
            except (ValueError, IndexError, ArithmeticError):
                cause = f"cannot be read as a row of a CSS 3.0 {table} table"
                remedy = "give every field in the schema's order, with its null if it has no value"
                bad_lines([Problem(cause, remedy, path, number)])


def _origin(fields: list[str], line: int) -> tuple[str, ListedEvent]:
    latitude, longitude, depth_km = map(_number, fields[:3])
    time, orid, evid = _time(fields[3]), fields[4], fields[5]
    sizes = [("mb", fields[15]), ("ms", fields[17]), ("ml", fields[19])]
    return orid, ListedEvent(
        id=f"origin {orid}" if evid == "-1" else evid,
        origin_time=time or 0,
        place=place_at(latitude, longitude),
        depth_km=None if depth_km == _NO_DEPTH_KM else depth_km,
        event_type=_EVENT_TYPES.get(fields[12].lower()),
        line=line,
        magnitudes=by_scale((kind, _number(value)) for kind, value in sizes),
        has_origin=time is not None,
    )


def _arrival(fields: list[str], line: int) -> tuple[str, ListedArrival]:
    deltim, azimuth, delaz, slow, delslo = map(_number, fields[9:14])
    return fields[2], ListedArrival(
        station=fields[0],
        phase=_text(fields[7]),
        time=_time(fields[1]),
        backazimuth_deg=measured(azimuth),
        slowness_s_km=measured(slow, KM_PER_DEG),
        time_error_s=measured(deltim),
        backazimuth_error_deg=measured(delaz),
        slowness_error_s_km=measured(delslo, KM_PER_DEG),
        snr=measured(_number(fields[21])),
        line=line,
    )


def _text(field: str) -> str | None:
    return None if field == "-" else field


def _number(field: str) -> float:
    if not math.isfinite(value := float(field)):
        raise ValueError(field)
    return value


def _time(field: str) -> Time | None:
    if _number(field) <= _NO_TIME_S:
        return None
    if abs(time := int(Decimal(field) * NS)) > END_OF_TIME:
        raise ValueError(field)
    return time
