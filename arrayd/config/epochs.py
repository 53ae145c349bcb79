"""What an inventory says of one channel over one span of time, from a table or from ObsPy."""

import io
import logging
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.time import Time
from arrayd.formats.markup import is_xml, plain_xml
from arrayd.formats.tables import Column, Row, parse_table
from arrayd.formats.text import MB, decode, read_bytes

LIMIT_BYTES = 200 * MB

log = logging.getLogger(__name__)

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
    Column("sample_rate_hz", "number", required=False, aliases=("sampling_rate",), minimum=0),
    Column("start_time", "time", required=False),
    Column("end_time", "time", required=False),
)
_NANOMETRES = {"M": 1e9, "CM": 1e7, "MM": 1e6, "UM": 1e3, "NM": 1.0}
_PASCALS = {"PA": 1.0, "PASCAL": 1.0, "PASCALS": 1.0, "HPA": 100.0, "KPA": 1e3, "MBAR": 100.0}
_PER_TIME = {"": "nm", "/S": "nm/s", "/S2": "nm/s2", "/S/S": "nm/s2"}


@dataclass(frozen=True, slots=True)
class Response:
    """The analogue poles and zeros, in rad/s. Digital filters count as flat."""

    poles: tuple[complex, ...]
    zeros: tuple[complex, ...]
    reference_hz: float
    """Where the gain was stated."""

    def at(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """The response relative to the gain, so of size 1 at `reference_hz`."""
        return self._shape(frequencies_hz) / abs(self._shape(self.reference_hz))

    def _shape(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        s = 2j * np.pi * np.asarray(frequencies_hz, float)[..., None]
        return np.prod(s - np.array(self.zeros), -1) / np.prod(s - np.array(self.poles), -1)


@dataclass(frozen=True, slots=True)
class Epoch:
    id: str
    """NET.STA.LOC.CHA, or a station code."""
    place: Place
    elevation_m: float | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    rate_hz: float | None = None
    gain: float = 1.0
    units: str = "counts"
    response: Response | None = None
    start: Time | None = None
    end: Time | None = None

    def distance_to(self, time: Time) -> int:
        """How far `time` lies outside, in ns. An epoch holds its start but not its end."""
        before = 0 if self.start is None else self.start - time
        return max(0, before, 0 if self.end is None else time - self.end + 1)


def read_epochs(path: Path) -> list[Epoch]:
    content = read_bytes(path, LIMIT_BYTES)
    if re.match(rb"\d{6}V[ *]", content):
        return _through_obspy(content, "SEED", path)
    if not is_xml(content):
        return _from_table(decode(content, path), path)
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
                yield Epoch(station.code, **_site(station))
            for channel in station:
                location = channel.location_code.strip(" -")
                stated = channel.response and channel.response.instrument_sensitivity
                dip_deg = _number(channel.dip)
                scale, units = (stated.value, stated.input_units) if stated else (None, None)
                gain, units = _gain(_number(scale), units, dip_deg)
                yield Epoch(
                    f"{network.code}.{station.code}.{location}.{channel.code}",
                    azimuth_deg=_number(channel.azimuth),
                    dip_deg=dip_deg,
                    rate_hz=_number(channel.sample_rate) or None,
                    gain=gain,
                    units=units,
                    response=_response(channel.response) if units != "counts" else None,
                    **_site(channel),
                )


def _number(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _site(node: Any) -> dict[str, Any]:
    elevation_m = _number(node.elevation)
    return {
        "place": Place(float(node.latitude), float(node.longitude)),
        # ObsPy writes 123456 for an elevation that it does not know.
        "elevation_m": elevation_m if elevation_m is None or abs(elevation_m) < 13_000 else None,
        "start": None if node.start_date is None else node.start_date.ns,
        "end": None if node.end_date is None else node.end_date.ns,
    }


def _gain(scale: float | None, units: str | None, dip_deg: float | None) -> tuple[float, str]:
    """The factor from counts to our units, with up positive. `scale` is counts per `units`."""
    name = re.sub(r"[*^ ]", "", (units or "").split(" - ")[0].upper()).replace("SEC", "S")
    length, slash, rest = name.partition("/")
    sign = -1.0 if dip_deg is not None and dip_deg > 80 else 1.0
    if scale and name in _PASCALS:
        return _PASCALS[name] / scale, "Pa"
    if scale and length in _NANOMETRES and slash + rest in _PER_TIME:
        return sign * _NANOMETRES[length] / scale, _PER_TIME[slash + rest]
    return sign, "counts"


def _response(response: Any) -> Response | None:
    poles: list[complex] = []
    zeros: list[complex] = []
    for stage in response.response_stages:
        form = getattr(stage, "pz_transfer_function_type", "")
        if form.startswith("LAPLACE"):
            factor = 2 * math.pi if "HERTZ" in form else 1.0
            poles += [complex(pole) * factor for pole in stage.poles]
            zeros += [complex(zero) * factor for zero in stage.zeros]
    reference_hz = _number(response.instrument_sensitivity.frequency)
    return Response(tuple(poles), tuple(zeros), reference_hz) if poles and reference_hz else None


def _from_table(text: str, path: Path) -> list[Epoch]:
    table = parse_table(text, path, _COLUMNS)
    if not {"id", "station", "name"} & set(table.names):
        remedy = "add a column `station`, or `id` with NET.STA.LOC.CHA"
        raise InputError(Problem("no column names the sensors", remedy, path))
    seen: dict[tuple[str, Time | None], tuple[int, Epoch]] = {}
    problems = []
    for row in table:
        epoch = _from_row(row)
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
    return [epoch for _, epoch in seen.values()]


def _from_row(row: Row) -> Epoch:
    gain, units = _gain(row["scale"], row["scale_units"], row["dip_deg"])
    longitude = row["longitude"]
    return Epoch(
        _row_id(row),
        Place(row["latitude"], longitude - 360 if longitude > 180 else longitude),
        row["elevation_m"],
        row["azimuth_deg"],
        row["dip_deg"],
        row["sample_rate_hz"] or None,
        gain,
        units,
        start=row["start_time"],
        end=row["end_time"],
    )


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
