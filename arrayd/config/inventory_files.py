"""Inventories as epochs: from a table, from CSS, or through ObsPy."""

import io
import logging
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from arrayd.config.css_tables import is_css_table, read_css_tables
from arrayd.config.earth import Origin
from arrayd.config.epochs import Epoch
from arrayd.config.response import from_obspy_response, sensitivity
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.time import Time
from arrayd.formats.markup import is_xml, plain_xml
from arrayd.formats.tables import Column, Row, named_columns, parse_table
from arrayd.formats.text import MB, decode, read_bytes

LIMIT_BYTES = 200 * MB

log = logging.getLogger(__name__)

_SCALE_HZ = ("scale_freq", "sensitivity_frequency", "gain_frequency", "gain_frequency_hz")
_COLUMNS = (
    Column("id", required=False, aliases=("seed_id", "nslc", "channel_id", "trace_id")),
    Column("network", required=False, aliases=("net", "network_code")),
    Column("station", required=False, aliases=("code", "station_id")),
    Column("name", required=False, aliases=("station_name", "sensor")),
    Column("location", required=False, aliases=("loc", "location_code")),
    Column("channel", required=False, aliases=("cha", "chan", "channel_code")),
    Column("latitude", "number", minimum=-90, maximum=90),
    Column("longitude", "number", minimum=-180, maximum=360),
    Column("elevation_m", "number", required=False, minimum=-13_000, maximum=9_000),
    Column("azimuth_deg", "number", required=False),
    Column("dip_deg", "number", required=False, minimum=-90, maximum=90),
    Column("scale", "number", required=False, aliases=("sensitivity", "gain")),
    Column("scale_units", required=False, aliases=("sensitivity_units", "units")),
    Column("scale_frequency_hz", "number", required=False, aliases=_SCALE_HZ, minimum=0),
    Column("sample_rate_hz", "number", required=False, aliases=("sampling_rate",), minimum=0),
    Column("start_time", "time", required=False),
    Column("end_time", "time", required=False),
)
_MINE_COLUMNS = (
    *(column for column in _COLUMNS if column.name not in ("latitude", "longitude", "elevation_m")),
    *(Column(f"{axis}_m", "number", minimum=-1e7, maximum=1e7) for axis in "xyz"),
)


def read_epochs(path: Path, origin: Origin | None = None) -> list[Epoch]:
    return parse_epochs(read_bytes(path, LIMIT_BYTES), path, origin)


def parse_epochs(content: bytes, path: Path, origin: Origin | None = None) -> list[Epoch]:
    if re.match(rb"\d{6}V[ *]", content):
        return _through_obspy(content, "SEED", path)
    if is_css_table(content):
        return read_css_tables(path, content)
    if not is_xml(content):
        return _from_table(decode(content, path), path, origin)
    content = plain_xml(content, path, "StationXML")
    return _through_obspy(content, "STATIONXML" if b"FDSNStationXML" in content else None, path)


def _through_obspy(content: bytes, file_format: str | None, path: Path) -> list[Epoch]:
    import obspy

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            epochs = list(from_obspy(obspy.read_inventory(io.BytesIO(content), file_format)))
        except Exception as error:  # ObsPy raises whatever a damaged file happens to cause
            reason = "unknown format" if "Unknown format" in str(error) else str(error)[:200]
            remedy = "give StationXML, FDSN station text, or a table of coordinates"
            line = getattr(error, "lineno", None)
            raise InputError(Problem(f"not an inventory ({reason})", remedy, path, line)) from None
    for message in dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning):
        log.warning("%s: %s", path, message)
    return epochs


def from_obspy(inventory: Any) -> Iterator[Epoch]:
    for network in inventory:
        for station in network:
            if not station.channels:
                yield Epoch(station.code, **_site(station, station))
            for channel in station:
                location = channel.location_code.strip(" -")
                epoch = Epoch(
                    f"{network.code}.{station.code}.{location}.{channel.code}",
                    azimuth_deg=_number(channel.azimuth),
                    dip_deg=_number(channel.dip),
                    rate_hz=_number(channel.sample_rate) or None,
                    **_site(channel, station),
                )
                yield epoch.measuring(from_obspy_response(channel.response))


def _number(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _site(node: Any, station: Any) -> dict[str, Any]:
    start, end = node.start_date or station.start_date, node.end_date or station.end_date
    elevation_m = _number(node.elevation)
    return {
        "place": Place(float(node.latitude), float(node.longitude)),
        # ObsPy writes 123456 for an elevation that it does not know.
        "elevation_m": elevation_m if elevation_m is None or abs(elevation_m) < 13_000 else None,
        "start": None if start is None else start.ns,
        "end": None if end is None else end.ns,
    }


def _from_table(text: str, path: Path, origin: Origin | None) -> list[Epoch]:
    named = named_columns(text, path, _MINE_COLUMNS)
    if "x_m" not in named or "latitude" in named_columns(text, path, _COLUMNS):
        origin = None
    elif origin is None:
        remedy = "give latitude and longitude, or name it in a config whose array has `local:`"
        raise InputError(
            Problem("x_m, y_m and z_m need a mine's model to count from", remedy, path)
        )
    table = parse_table(text, path, _MINE_COLUMNS if origin else _COLUMNS)
    if not {"id", "station", "name"} & set(table.names):
        remedy = "add a column `station`, or `id` with NET.STA.LOC.CHA"
        raise InputError(Problem("no column names the sensors", remedy, path))
    seen: dict[tuple[str, Time | None], tuple[int, Epoch]] = {}
    epochs: dict[Epoch, None] = {}
    problems = []
    for row in table:
        epoch = _from_row(row, origin)
        epochs[epoch] = None
        line, earlier = seen.setdefault((epoch.id, epoch.start), (row.line, epoch))
        if not re.fullmatch(r"[\w-]+|(?a:[\w-]*\.[\w-]+\.[\w-]*\.\w+)", epoch.id):
            cause = f"{epoch.id!r} is neither a station code nor NET.STA.LOC.CHA"
            problems.append(table.problem(row, None, cause, "write it as in the data"))
        elif (earlier.place, earlier.elevation_m) != (epoch.place, epoch.elevation_m):
            cause = f"{epoch.id} has another position on line {line}"
            remedy = "keep one, or give each sensor its full NET.STA.LOC.CHA as `id`"
            problems.append(table.problem(row, None, cause, remedy))
    if problems:
        raise InputError(*problems)
    lower = [(line, epoch.id) for line, epoch in seen.values() if epoch.id != epoch.id.upper()]
    if lower and len(lower) < len(seen):  # some data do have such codes, but then all of them
        cause = f"{lower[0][1]} has small letters, unlike other codes, and must match the data's"
        log.warning("%s", Problem(cause, "check its case", path, lower[0][0]))
    return list(epochs)


def _from_row(row: Row, origin: Origin | None) -> Epoch:
    if origin:
        place, elevation_m = (
            origin.place_of(row["x_m"], row["y_m"]),
            origin.elevation_m - row["z_m"],
        )
    else:
        longitude, elevation_m = row["longitude"], row["elevation_m"]
        place = Place(row["latitude"], longitude - 360 if longitude > 180 else longitude)
    return Epoch(
        _row_id(row),
        place,
        elevation_m,
        row["azimuth_deg"],
        row["dip_deg"],
        row["sample_rate_hz"] or None,
        start=row["start_time"],
        end=row["end_time"],
        in_mine_coordinates=origin is not None,
    ).measuring(sensitivity(row["scale"], row["scale_units"], row["scale_frequency_hz"]))


def _row_id(row: Row) -> str:
    # An `id` without dots beside a station is only a row number.
    full = row["id"] if "." in (row["id"] or "") else None
    parts = (full or row["station"] or row["name"] or row["id"] or "").split(".")
    if len(parts) == 1 and row["network"] and row["channel"]:
        parts = [row["network"], parts[0], row["location"] or "", row["channel"]]
    if len(parts) == 4:
        location = parts[2].strip(" -")
        parts[2] = location.zfill(2) if location.isdigit() else location  # spreadsheets drop zeros
    return parts[1] if len(parts) == 2 else ".".join(parts)
