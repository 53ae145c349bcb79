"""A table of arrivals as observations."""

import logging
from collections.abc import Sequence
from os import PathLike
from typing import Any

from arrayd.config.inventory import Inventory
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.phases import PHASES, WAVES, family_of
from arrayd.formats.tables import Column, Row, read_table
from arrayd.locate.observations import Observation
from arrayd.locate.stations import Stations

log = logging.getLogger(__name__)

_COLUMNS = (
    Column("station", required=False, aliases=("array",)),
    Column("phase", required=False),
    Column("arrival_time", "time", required=False),
    Column("backazimuth_deg", "number", required=False, minimum=-180, maximum=360),
    Column("velocity_km_s", "number", required=False, minimum=0.1, maximum=1000),
    Column("slowness_s_km", "number", required=False, minimum=0, maximum=10),
    Column("time_error_s", "number", required=False, minimum=0),
    Column("backazimuth_error_deg", "number", required=False, minimum=0, maximum=180),
    Column("slowness_error_s_km", "number", required=False, minimum=0),
    Column("event", required=False, aliases=("event_id", "evid")),
)
_PHASES = {p.lower(): p for p in (*WAVES, *PHASES)}
_PHASES |= {"px": "P", "sx": "S", "p*": "Pb", "s*": "Sb", "p1": "P", "s1": "S", "is": "I", "": ""}
_TIME_ERRORS_S = {"P": 0.3, "S": 0.6, "I": 3.0, "": 0.5}


def read_arrivals(
    path: str | PathLike[str], inventories: Sequence[Inventory]
) -> dict[str | None, list[Observation]]:
    """Observations by the table's `event` column, or all under None."""
    table = read_table(path, _COLUMNS)
    if "arrival_time" not in table.names or not table:
        remedy = "give rows under the headings station,phase,arrival_time"
        raise InputError(Problem("has no arrival times", remedy, path))
    stations = Stations(inventories)
    events: dict[str | None, list[Observation]] = {}
    problems = []
    for row in table:
        name = row["station"] or ""
        phase = _PHASES.get((row["phase"] or "").lower())
        place = stations.place_of(name, row["arrival_time"])
        if place is None:
            cause = f"{name!r} is not in the inventory" if name else "names no station"
            problems.append(table.problem(row, "station", cause, f"it lists {stations}"))
        elif phase is None:
            cause = f"{row['phase']!r} is not a regional phase, so the row is left out"
            log.warning("%s", table.problem(row, "phase", cause))
        else:
            events.setdefault(row["event"], []).append(_observation(row, name, place, phase))
    if problems or not events:
        remedy = f"use one of {', '.join([*WAVES, *PHASES])}"
        raise InputError(*problems[:20] or [Problem("has no regional phase", remedy, path)])
    for observations in events.values():
        for name in _s_before_p(observations):
            cause = f"at {name} an S comes before the first P"
            log.warning("%s", Problem(cause, "check their times and labels", path))
    return events


def _s_before_p(observations: Sequence[Observation]) -> list[str]:
    firsts: dict[tuple[str, str], int] = {}
    for seen in observations:
        if seen.time is not None:
            key = seen.array, family_of(seen.phase)
            firsts[key] = min(seen.time, firsts.get(key, seen.time))
    return [
        name
        for (name, wave), time in firsts.items()
        if wave == "S" and time < firsts.get((name, "P"), time)
    ]


def _observation(row: Row, name: str, place: Place, phase: str) -> Observation:
    errors: dict[str, Any] = {"time_error_s": _TIME_ERRORS_S[family_of(phase)]}
    for column in ("time_error_s", "backazimuth_error_deg", "slowness_error_s_km"):
        if row[column] is not None:
            errors[column] = row[column]
    return Observation(
        name or "array",
        place,
        phase,
        row["arrival_time"],
        backazimuth_deg=row["backazimuth_deg"],
        slowness_s_km=1 / row["velocity_km_s"] if row["velocity_km_s"] else row["slowness_s_km"],
        **errors,
    )
