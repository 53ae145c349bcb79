"""Bulletins as tables: a row for each event, as in ComCat and FDSN text, or for each arrival."""

import unicodedata
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from arrayd.core.errors import InputError, Problem
from arrayd.core.records import PathCorrection
from arrayd.core.time import parse_time
from arrayd.formats.bulletins.records import (
    NULL_MAGNITUDES,
    ListedArrival,
    ListedEvent,
    by_scale,
    is_deleted,
    place_at,
    without_origin,
)
from arrayd.formats.tables import Column, Row, Table, named_columns, parse_table

NULLS = (-1.0, -999.0)
"""CSS 3.0's marks for a quantity that was not measured, which tables made from it keep."""

_OTHER_FORMATS = "QuakeML, SeisComP XML, Nordic, IMS1.0 or CSS 3.0"
_FAR = (-999.0,)
_IDS = ("id", "event_id", "evid", "event")
_SCALES = ("magnitude", "ml", "mw", "mc")
_EVENT_COLUMNS = (
    Column("origin_time", "time", aliases=("time", "datetime", "date_time")),
    Column("latitude", "number", False, minimum=-90, maximum=90, nulls=_FAR),
    Column("longitude", "number", False, minimum=-180, maximum=360, nulls=_FAR),
    Column("depth_km", "number", False, nulls=_FAR),
    *(Column(name, "number", False, minimum=-1e8, maximum=1e8) for name in ("x_m", "y_m", "z_m")),
    Column("magnitude", "number", False, ("mag", "m"), -10, 10, NULL_MAGNITUDES),
    *(Column(name, "number", False, (), -10, 10, NULL_MAGNITUDES) for name in _SCALES[1:]),
    Column("magnitude_type", required=False, aliases=("mag_type",)),
    Column("energy_j", "number", False, minimum=0),
    Column("charge_t", "number", False, ("yield_t",), minimum=0),
    Column("charge_kg", "number", False, minimum=0),
    Column("event_type", required=False, aliases=("type",)),
    Column("site", required=False, aliases=("mine",)),
    *(Column(name, required=False) for name in (*_IDS, "status", "teleseism", "picks")),
)
_ARRIVAL_COLUMNS = (
    Column("station", required=False, aliases=("array",)),
    Column("phase", required=False, aliases=("iphase",)),
    Column("arrival_time", "time", required=False),
    Column("backazimuth_deg", "number", False, minimum=-180, maximum=360, nulls=_FAR),
    Column("velocity_km_s", "number", False, minimum=0.1, maximum=1000, nulls=NULLS),
    Column("slowness_s_km", "number", False, minimum=0, maximum=10, nulls=NULLS),
    Column("time_error_s", "number", False, minimum=0, nulls=NULLS),
    Column("backazimuth_error_deg", "number", False, minimum=0, maximum=180, nulls=NULLS),
    Column("slowness_error_s_km", "number", False, minimum=0, nulls=NULLS),
    Column("event", required=False, aliases=("event_id", "evid")),
    Column("site", required=False),
    Column("band_low_hz", "number", False, minimum=0.001, nulls=NULLS),
    Column("band_high_hz", "number", False, minimum=0.001, nulls=NULLS),
    Column("ambiguity_s", "number", False, minimum=0, nulls=NULLS),
    Column("delay_s", "number", False, minimum=-600, maximum=600),
    Column("learnt_backazimuth_deg", "number", False, minimum=0, maximum=360),
    Column("learnt_error_deg", "number", False, minimum=0),
)
_OF_ARRIVALS = (
    *_ARRIVAL_COLUMNS[:6],
    Column("travel_time_s"),
    Column("origin_time"),
    Column("latitude"),
    Column("depth_km"),
    Column("magnitude_type", aliases=("mag_type",)),
    Column("picks"),
)


def lists_origins(text: str, path: Path) -> bool:
    """Whether a row is an origin and holds no arrival.

    A heading `time` may be either's. It is an origin's beside a place with a depth or a scale.
    """
    named = named_columns(text, path, _OF_ARRIVALS)
    of_origin = {"origin_time", "latitude", "depth_km", "magnitude_type", "picks"}
    if "origin_time" in named:
        return named.keys() <= of_origin
    return (
        named.pop("arrival_time", "").casefold() == "time"
        and {"latitude"} < named.keys() <= of_origin
    )


def lists_picks(text: str, path: Path) -> bool:
    """Whether it is our own table of events, which has each one's arrivals in one cell."""
    named = named_columns(text, path, _OF_ARRIVALS)
    return "picks" in named and "arrival_time" not in named


def read_events(text: str, path: Path, ignore: Collection[str] = ()) -> list[ListedEvent]:
    try:
        table = parse_table(text, path, [c for c in _EVENT_COLUMNS if c.name not in ignore])
    except InputError as error:
        if not text.strip() or named_columns(text, path, _EVENT_COLUMNS[:1]):
            raise
        first = error.problems[0]
        cause = f"{first.cause} (read as a table, since it is not {_OTHER_FORMATS})"
        raise InputError(replace(first, cause=cause)) from None
    # A table prefers no magnitude, so its fullest column stands as the preferred one.
    scales = sorted(_SCALES, key=lambda name: sum(row.get(name) is None for row in table))
    return [
        _event(row, number, scales)
        for number, row in enumerate(table, 1)
        if not is_deleted(row["status"])
    ]


def _event(row: Row, number: int, scales: list[str]) -> ListedEvent:
    kinds = {"magnitude": row["magnitude_type"]}
    return ListedEvent(
        id=next((row[name] for name in _IDS if row[name]), str(number)),
        origin_time=row["origin_time"],
        place=place_at(row["latitude"], row["longitude"]),
        event_type=row["event_type"],
        site=row["site"],
        arrivals=tuple(_picks(row["picks"] or "")),
        line=row.line,
        magnitudes=by_scale((kinds.get(name, name), row.get(name)) for name in scales),
        teleseism=(row["teleseism"] or "").lower() == "true",
        depth_km=row.get("depth_km"),
        energy_j=row.get("energy_j"),
        charge_t=row.get("charge_t") or (row.get("charge_kg") or 0.0) / 1000 or None,
        x_m=row.get("x_m"),
        y_m=row.get("y_m"),
        z_m=row.get("z_m"),
    )


def _picks(cell: str) -> Iterator[ListedArrival]:
    for pick in cell.split(";") if cell else ():
        with suppress(ValueError):  # another's column of that name
            station, phase, time = pick.strip().rsplit(" ", 2)
            yield ListedArrival(station, phase, parse_time(time))


def read_arrivals(text: str, path: Path) -> tuple[ListedEvent, ...]:
    """An event for each value of the `event` column, whatever its case, in the table's order."""
    table = parse_table(text, path, _ARRIVAL_COLUMNS)
    if "arrival_time" not in table.names or not table:
        remedy = "give rows under the headings station,phase,arrival_time"
        raise InputError(Problem("has no arrival times", remedy, path))
    clear_null_azimuths(table)
    events: dict[str, list[ListedArrival]] = {}
    spellings: dict[str, str] = {}
    for row in table:
        key = " ".join(unicodedata.normalize("NFC", row["event"] or "").casefold().split())
        row["event"] = spellings.setdefault(key, row["event"])
    sites = {row["event"] or "": row["site"] for row in table if row["site"]}
    for row in table:
        band_hz = row["band_low_hz"], row["band_high_hz"]
        learnt = row["delay_s"], row["learnt_backazimuth_deg"], row["learnt_error_deg"]
        arrival = ListedArrival(
            row["station"],
            row["phase"],
            row["arrival_time"],
            row["backazimuth_deg"],
            1 / row["velocity_km_s"] if row["velocity_km_s"] else row["slowness_s_km"],
            row["time_error_s"],
            row["backazimuth_error_deg"],
            row["slowness_error_s_km"],
            line=row.line,
            band_hz=band_hz if all(band_hz) else None,
            ambiguity_s=row["ambiguity_s"],
            correction=None if learnt[0] is None else PathCorrection(*learnt),
        )
        events.setdefault(row["event"] or "", []).append(arrival)
    return tuple(replace(without_origin(n, own), site=sites.get(n)) for n, own in events.items())


def clear_null_azimuths(table: Table) -> None:
    """An azimuth of -1 was not measured, unless others show that west is counted as negative."""
    if all((row["backazimuth_deg"] or 0) >= 0 or row["backazimuth_deg"] == -1 for row in table):
        for row in table:
            if row["backazimuth_deg"] == -1:
                row["backazimuth_deg"] = None
