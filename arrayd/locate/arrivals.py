"""The arrivals of a table or a bulletin, as observations."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from arrayd.config.inventory import Inventory
from arrayd.core.errors import InputError, Problem, some_of
from arrayd.core.geometry import Place
from arrayd.core.phases import DISTANT_PHASES, PHASES, WAVES, family_of
from arrayd.formats.bulletins import Bulletin, BulletinFile, ListedArrival
from arrayd.locate.observations import Observation
from arrayd.locate.stations import Stations

log = logging.getLogger(__name__)

_PHASES = {p.lower(): p for p in (*WAVES, *PHASES)}
_PHASES |= {"px": "P", "sx": "S", "p*": "Pb", "s*": "Sb", "p1": "P", "s1": "S", "is": "I", "": ""}
_DISTANT = {phase: phase for phases in DISTANT_PHASES.values() for phase in phases}
_DISTANT |= {"PKIKP": "PKPdf", "PKP2": "PKPab", "PKhKP": "PKP", "pPKIKP": "pPKPdf"}
_DISTANT |= {"Pdiff": "P", "Pdif": "P", "Sdiff": "S", "Sdif": "S", "SKSac": "SKS", "SKIKP": "SKPdf"}
# Case tells pP from PP, so it is passed over only where it tells nothing.
_PHASES |= {name.lower(): phase for name, phase in _DISTANT.items() if len(name) > 2}
_TIME_ERRORS_S = {"P": 0.3, "S": 0.6, "I": 3.0, "": 0.5}


def read_arrivals(
    source: str | PathLike[str] | Bulletin, inventories: Sequence[Inventory]
) -> dict[str | None, list[Observation]]:
    """Observations by event, or all under None if a table has no `event` column."""
    listed = read_listed(source, inventories)
    return {event: [seen for _, seen in arrivals] for event, (_, arrivals) in listed.items()}


def read_listed(
    source: str | PathLike[str] | Bulletin, inventories: Sequence[Inventory]
) -> dict[str | None, tuple[str | None, list[tuple[ListedArrival, Observation]]]]:
    """As `read_arrivals`, with each event's site, and each observation as it was listed."""
    bulletin = source if isinstance(source, Bulletin) else BulletinFile(source).arrivals()
    path, stations = bulletin.path, Stations(inventories)
    if bulletin.format != "table":
        bulletin = _usable(bulletin, stations)
    events: dict[str | None, tuple[str | None, list[tuple[ListedArrival, Observation]]]] = {}
    problems = []
    for event, arrival in ((e, arrival) for e in bulletin.events for arrival in e.arrivals):
        name, phase = arrival.station or "", _phase(arrival)
        place = stations.place_of(name, arrival.time)
        if place is None:
            cause = f"{name!r} is not in the inventory" if name else "names no station"
            problems.append(Problem(cause, f"it lists {stations}", path, arrival.line, "station"))
        elif phase is None:
            cause = f"{arrival.phase!r} is no phase that locates, so the row is left out"
            log.warning("%s", Problem(cause, "", path, arrival.line, "phase"))
        else:
            _, own = events.setdefault(event.id or None, (event.site, []))
            own.append((arrival, _observation(arrival, place, phase)))
    if problems or not events:
        remedy = f"use one of {', '.join([*WAVES, *PHASES])}, or one such as pP or PKP"
        raise InputError(*problems[:20] or [Problem("has no phase that locates", remedy, path)])
    for _, own in events.values():
        for name in _s_before_p([seen for _, seen in own]):
            cause = f"at {name} an S comes before the first P"
            log.warning("%s", Problem(cause, "check their times and labels", path))
    return events


def _phase(arrival: ListedArrival) -> str | None:
    label = arrival.phase or ""
    return _DISTANT.get(label) or _PHASES.get(label.lower())


def _usable(bulletin: Bulletin, stations: Stations) -> Bulletin:
    """An agency lists every phase at every station. Those of no use here get one warning."""
    every = [arrival for event in bulletin.events for arrival in event.arrivals]
    if not every:
        raise InputError(Problem("lists no arrivals", "export it with its picks", bulletin.path))
    names = {arrival.station or "" for arrival in every}
    ours = stations.among(names)
    placed = {
        a for a in every if (a.station or "") in ours and stations.place_of(a.station or "", a.time)
    }
    if not placed:
        cause = f"none of its stations ({some_of(names)}) is in the inventory"
        raise InputError(Problem(cause, f"that lists {stations}", bulletin.path))
    for kind, left_out in (
        ("stations that are not in the inventory", names - {a.station or "" for a in placed}),
        ("phases that do not locate", {a.phase or "" for a in placed if _phase(a) is None}),
    ):
        if left_out:
            log.warning("%s: left out are %s: %s", bulletin.path, kind, some_of(left_out))
    kept = {arrival for arrival in placed if _phase(arrival) is not None}
    events = (
        replace(event, arrivals=tuple(a for a in event.arrivals if a in kept))
        for event in bulletin.events
    )
    return replace(bulletin, events=tuple(events))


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


def _observation(arrival: ListedArrival, place: Place, phase: str) -> Observation:
    errors: dict[str, Any] = {"time_error_s": _TIME_ERRORS_S[family_of(phase)]}
    for name in ("time_error_s", "backazimuth_error_deg", "slowness_error_s_km"):
        if (error := getattr(arrival, name)) is not None:
            errors[name] = error
    return Observation(
        arrival.station or "array",
        place,
        phase,
        arrival.time,
        backazimuth_deg=arrival.backazimuth_deg,
        slowness_s_km=arrival.slowness_s_km,
        **errors,
    )
