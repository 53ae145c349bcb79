"""`arrayd locate`: an epicentre from a table of arrivals."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.output import print_rows
from arrayd.core.errors import InputError, Problem
from arrayd.core.time import ns

if TYPE_CHECKING:
    from arrayd.locate.observations import Location, Observation

log = logging.getLogger(__name__)

_TOO_FEW = (
    "the arrivals fix no regional epicentre",
    "give P and S with a backazimuth, backazimuths at two arrays, or times at three stations",
)


def locate(
    arrivals: Annotated[Path, typer.Argument(metavar="ARRIVALS", help="A table of arrivals.")],
    inventory: Annotated[
        list[Path],
        typer.Option(metavar="FILE", help="StationXML, or a table of coordinates. May repeat."),
    ],
    model: options.Model = "barey",
    depth_km: Annotated[
        float | None,
        options.number("--depth-km", "KM", "The fixed depth. By default the surface.", 0, 200),
    ] = None,
    corrections: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Source-specific station corrections.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Locate an event from arrival times, backazimuths and slownesses."""
    from arrayd.config.inventory import read_inventory
    from arrayd.config.velocity import load_velocity_model
    from arrayd.locate import locator
    from arrayd.locate.arrivals import read_arrivals
    from arrayd.locate.corrections import read_corrections
    from arrayd.locate.traveltimes import TravelTimes

    times = TravelTimes(load_velocity_model(model), depth_km)
    events = read_arrivals(arrivals, [read_inventory(path) for path in inventory])
    table = read_corrections(corrections) if corrections else None
    named = {seen.array for observations in events.values() for seen in observations}
    if table and (missing := named - table.stations):
        log.warning("%s has no corrections for %s", corrections, ", ".join(sorted(missing)))
    rows = []
    for event, observations in events.items():
        found = locator.locate(observations, times, corrections=table)
        teleseism = locator.is_teleseism(observations)
        if found is None and not teleseism:
            problem = Problem(*_TOO_FEW, arrivals, field=event and f"event {event}")
            if len(events) == 1:
                raise InputError(problem)
            log.warning("%s", problem)
        if found and (strays := _strays(found, observations)):
            cause = f"{strays} of {len(observations)} arrivals come too late to be of this event"
            log.warning(
                "%s", Problem(cause, "add an `event` column to tell events apart", arrivals)
            )
        row = _row(found, observations) | {"depth_km": times.depth_km, "teleseism": teleseism}
        rows.append({"event": event} | row if event else row)
    if as_json:
        print_rows(rows, as_json=True)
    else:
        _print_tables(rows)


def _strays(found: "Location", observations: "list[Observation]") -> int:
    """How many unused arrivals come after any coda, which is slower than 1 km/s."""
    return sum(
        not residual.time_weight
        and (seen.time or 0) > found.origin_time + ns(30 + residual.distance_km)
        for seen, residual in zip(observations, found.residuals, strict=True)
        if seen.phase != "I"
    )


def _row(found: "Location | None", observations: "list[Observation]") -> dict[str, Any]:
    if found is None:
        empty = ("origin_time", "latitude", "longitude", "origin_time_error_s", "ellipse_km")
        return dict.fromkeys(empty) | {"phases": []}
    phases = [
        {
            "station": seen.array,
            "label": seen.phase or None,
            "phase": residual.phase,
            "time": seen.time,
            "distance_km": round(residual.distance_km, 2),
            "residual_s": _rounded(residual.time_s, 3),
            "time_weight": round(residual.time_weight, 2),
            "backazimuth_residual_deg": _rounded(residual.backazimuth_deg, 1),
            "slowness_residual_s_km": _rounded(residual.slowness_s_km, 3),
        }
        for seen, residual in zip(observations, found.residuals, strict=True)
    ]
    return {
        "origin_time": found.origin_time,
        "latitude": found.place.latitude,
        "longitude": found.place.longitude,
        "origin_time_error_s": round(found.origin_time_error_s, 3),
        "ellipse_km": found.ellipse_km,
        "phases": phases,
    }


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits) + 0.0


def _print_tables(rows: list[dict[str, Any]]) -> None:
    """The origins, and the residuals too if there is only one."""
    print_rows(rows, False, [name for name in rows[-1] if name != "phases"])
    if len(rows) == 1 and rows[0]["phases"]:
        print()
        print_rows(rows[0]["phases"], False)
