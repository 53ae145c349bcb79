"""A table of arrivals as observations."""

import logging
from collections.abc import Sequence
from os import PathLike
from typing import Any

from arrayd.config.channels import station_of
from arrayd.config.files.tables import Column, Row, read_table
from arrayd.config.inventory import Inventory
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place, centroid
from arrayd.locate.observations import Observation, family_of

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
_PHASES = {p.lower(): p for p in ("P", "S", "Pn", "Pb", "Pg", "Sn", "Sb", "Sg", "Lg", "Rg", "I")}
_PHASES |= {"px": "P", "sx": "S", "p*": "Pb", "s*": "Sb", "p1": "P", "s1": "S", "is": "I", "": ""}
_TIME_ERRORS_S = {"P": 0.3, "S": 0.6, "I": 3.0, "": 0.5}
_ARRAY_RADIUS_KM = 60.0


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
        remedy = "use P, S, Pn, Pb, Pg, Sn, Sb, Sg, Lg, Rg or I"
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


class Stations:
    """Finds what a name stands for: a sensor, a station, or the middle of an array."""

    def __init__(self, inventories: Sequence[Inventory]) -> None:
        self._entries = [(each, id) for each in inventories for id in each.ids]
        self._arrays: dict[str, Place | None] = {}

    def __str__(self) -> str:
        names = sorted({station_of(id) for _, id in self._entries})
        return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")

    def place_of(self, name: str, time: int | None) -> Place | None:
        wanted = name.upper()
        exact = [entry for entry in self._entries if entry[1].upper() == wanted]
        entries = exact or [
            e for e in self._entries if station_of(e[1].upper()) == station_of(wanted)
        ]
        if places := {epoch.place for each, id in entries if (epoch := each.epoch(id, time))}:
            return places.pop() if len(places) == 1 else centroid(places)
        if name not in self._arrays:
            self._arrays[name] = self._array(name)
        return self._arrays[name]

    def _array(self, name: str) -> Place | None:
        """An inventory does not name its arrays, but its file or its stations' codes often do."""
        sensors = {
            (station_of(id).upper(), epoch.place): each.path.stem.upper() if each.path else ""
            for each, id in self._entries
            if (epoch := each.epoch(id))
        }
        wanted = name.upper()
        # ARX1 is a sensor that is missing from the list, not a name for the array.
        if wanted[-1:].isdigit() and any(len(code) == len(wanted) for code, _ in sensors):
            return None
        for members in (
            [sensor for sensor, stem in sensors.items() if stem == wanted],
            [sensor for sensor in sensors if sensor[0][:2] == wanted[:2]],
            list(sensors) if not any(self._arrays.values()) else [],
        ):
            places = {place for _, place in members}
            if len(places) < (3 if name else 1):
                continue
            middle = centroid(places)
            if all(middle.path_to(place)[0] < _ARRAY_RADIUS_KM for place in places):
                if middle in self._arrays.values():
                    return None
                if name:
                    codes = sorted(code for code, _ in members)
                    log.warning("%s is taken as the middle of %s to %s", name, codes[0], codes[-1])
                return middle
        return None
