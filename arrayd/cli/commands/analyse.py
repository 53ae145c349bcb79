"""The commands that study one event: `fk`, `locate` and `correlate`."""

import logging
import sys
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.output import print_rows, progress_bar
from arrayd.core.errors import InputError, Problem
from arrayd.core.time import iso, ns

if TYPE_CHECKING:
    from arrayd.calibrate.masters import MasterOutcome
    from arrayd.core.details import Match
    from arrayd.locate.observations import Location, Observation

log = logging.getLogger(__name__)

_TOO_FEW = (
    "the arrivals fix no regional epicentre",
    "give P and S with a backazimuth, backazimuths at two arrays, or times at three stations",
)
_CONTRADICTED = "check their times, labels and stations, or tell events apart by an `event` column"
_MATCH_COLUMNS = (
    "time",
    "correlation",
    "significance",
    "relative_magnitude",
    "channels",
    "offset_s_km",
)


def fk(
    paths: options.Waveforms,
    start: options.WindowStart,
    length: Annotated[float, options.length()],
    band: Annotated[tuple[float, float], options.band()],
    inventory: options.Inventory = None,
    channels: options.Channels = None,
    max_slowness: Annotated[
        float | None,
        typer.Option("--max-slowness-s-km", metavar="S", help="By default, what suits the array."),
    ] = None,
    surface_velocity: Annotated[
        float | None,
        typer.Option("--surface-velocity-km-s", metavar="V", help="Correct for the elevations."),
    ] = None,
    check_sensors: options.CheckSensors = True,
    as_json: options.Json = False,
) -> None:
    """Measure the backazimuth and apparent velocity of one window, by f-k analysis."""
    from arrayd.api.fk import fk as measure

    time = options.time_option(start, "--start")
    flags = "band", "max_slowness_s_km", "surface_velocity_km_s"
    with options.faults_by_flag(*flags, length_s="--length", band_hz="--band"):
        result = measure(
            paths,
            inventory,
            iso(time),
            length,
            band,
            max_slowness_s_km=max_slowness,
            channels=channels,
            surface_velocity_km_s=surface_velocity,
            check_sensors=check_sensors,
        )
    print_rows([{"time": time, **asdict(result)}], as_json)


def locate(
    arrivals: Annotated[
        Path,
        typer.Argument(
            metavar="ARRIVALS", help="A table of arrivals, a bulletin or a state folder."
        ),
    ],
    inventory: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE", help="StationXML, CSS site, or a table of coordinates. May repeat."
        ),
    ],
    model: options.Model = "barey",
    depth_km: Annotated[
        float | None,
        options.number(
            "--depth-km", "KM", "A fixed depth, in place of the surface or a solved one.", 0, 700
        ),
    ] = None,
    corrections: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Source-specific station corrections.")
    ] = None,
    templates: options.Templates = None,
    as_json: options.Json = False,
) -> None:
    """Locate an event from arrival times, backazimuths and slownesses."""
    from arrayd.config.array_calibration import load_array_calibrations
    from arrayd.config.inventory import read_inventory
    from arrayd.config.templates import load_templates
    from arrayd.config.velocity import load_velocity_model
    from arrayd.events.relocation import relocate
    from arrayd.locate.anywhere import MAX_REGIONAL_DEPTH_KM, OriginFit, locate_anywhere
    from arrayd.locate.arrivals import read_listed
    from arrayd.locate.corrections import read_corrections
    from arrayd.locate.stations import Stations
    from arrayd.locate.traveltimes import TravelTimes
    from arrayd.store.catalogue import is_store, read_catalogue

    times = TravelTimes(
        load_velocity_model(model), depth_km and min(depth_km, MAX_REGIONAL_DEPTH_KM)
    )
    source = read_catalogue(arrivals) if is_store(arrivals) else arrivals
    inventories = [read_inventory(path) for path in inventory]
    events, stations = read_listed(source, inventories), Stations(inventories)
    sites, calibrations = load_templates(templates or ()), load_array_calibrations(templates or ())
    table = read_corrections(corrections) if corrections else None
    named = {seen.array for _, listed in events.values() for _, seen in listed}
    if table and (missing := named - table.stations):
        log.warning("%s has no corrections for %s", corrections, ", ".join(sorted(missing)))
    rows = []
    for event, (site, listed) in events.items():
        every = [seen for _, seen in listed]
        aperture_km = (
            stations.aperture_km(every[0].place) if len({o.array for o in every}) == 1 else 0
        )
        origin = locate_anywhere(every, times, depth_km, table, aperture_km)
        if templates and not origin.teleseism:
            if site and site not in {each.site for each in sites}:
                log.warning("no template is of the site %r, so it gives no corrections", site)
            again = relocate(listed, site, sites, times, table, calibrations)
            site = again.site
            origin = OriginFit(again.observations, again.found) if again.found else origin
        found, observations, field = (
            origin.location,
            list(origin.observations),
            event and f"event {event}",
        )
        doubt = origin.doubt and Problem(origin.doubt, _CONTRADICTED, arrivals, field=field)
        if found is None and not origin.teleseism:
            problem = doubt or Problem(*_TOO_FEW, arrivals, field=field)
            if len(events) == 1:
                raise InputError(problem)
            log.warning("%s", problem)
        elif doubt:
            log.warning("%s", doubt)
        if found and (strays := _strays(found, observations)):
            cause = f"{strays} of {len(observations)} arrivals come too late to be of this event"
            log.warning(
                "%s", Problem(cause, "add an `event` column to tell events apart", arrivals)
            )
        row = _origin_row(found, observations) | {
            "depth_km": times.depth_km
            if not found or found.depth_km is None
            else round(found.depth_km, 1),
            "depth_error_km": _rounded(found.depth_error_km if found else None, 1),
            "teleseism": origin.teleseism,
            "doubt": origin.doubt,
        }
        row |= {"distant_source": origin.distant_source} if origin.distant_source else {}
        row |= {"site": site} if templates else {}
        rows.append({"event": event} | row if event else row)
    if as_json:
        print_rows(rows, as_json=True)
    else:
        _print_origins(rows)


def _strays(found: "Location", observations: "list[Observation]") -> int:
    """How many unused arrivals come after any coda, which is slower than 1 km/s."""
    return sum(
        not residual.time_weight
        and (seen.time or 0) > found.origin_time + ns(30 + residual.distance_km)
        for seen, residual in zip(observations, found.residuals, strict=True)
        if seen.phase != "I"
    )


def _origin_row(found: "Location | None", observations: "list[Observation]") -> dict[str, Any]:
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


def _print_origins(rows: list[dict[str, Any]]) -> None:
    """The origins, and the residuals too if there is only one."""
    print_rows(rows, False, [name for name in rows[-1] if name not in ("phases", "distant_source")])
    if sources := [asdict(row["distant_source"]) for row in rows if "distant_source" in row]:
        print("\nFrom one array:")
        print_rows(sources, False)
    if len(rows) == 1 and rows[0]["phases"]:
        print()
        print_rows(rows[0]["phases"], False)


def correlate(
    paths: options.Waveforms,
    master: Annotated[
        str,
        typer.Option("--master", metavar="T", help="The master's UTC start, or a saved .npz file."),
    ],
    length: Annotated[float | None, options.length("A new master's, in seconds.")] = None,
    band: Annotated[tuple[float, float] | None, options.band("A new master's, in Hz.")] = None,
    inventory: options.Inventory = None,
    channels: options.Channels = None,
    start: options.Start = None,
    end: options.End = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            "--threshold", metavar="Z", min=3, help="In standard deviations. By default, 6."
        ),
    ] = None,
    out: Annotated[
        Path | None, options.out("DIR", "Write the master here, for a site template.")
    ] = None,
    onset: Annotated[
        str | None, options.onset("The master's first P, if its pick is wrong.")
    ] = None,
    grow: Annotated[
        int,
        typer.Option("--grow", metavar="N", min=0, help="Also save up to N strong matches."),
    ] = 0,
    as_json: options.Json = False,
) -> None:
    """Find the repeats of a master event by waveform correlation."""
    from arrayd.api import correlate as work
    from arrayd.api.arguments import Arguments, ArrayRecording
    from arrayd.config.signatures import load_master
    from arrayd.identify.correlation import THRESHOLD

    saved = master.lower().endswith(".npz")
    _check_usage(saved, length, band, onset, out, grow)
    check = Arguments()
    low, high, first_p = (
        None if text is None else check.time(text, name)
        for text, name in ((start, "--start"), (end, "--end"), (onset, "--onset"))
    )
    least = THRESHOLD if threshold is None else check.positive(threshold, "--threshold")
    if not saved:
        time, length_s = check.time(master, "--master"), check.positive(length, "--length")
        band_hz = check.band(band, "--band")
    check.refuse()
    seed = load_master(master) if saved else None
    recording = ArrayRecording(paths, inventory, channels, (low, high), needs_places=False)
    if seed is None:
        # Files are chosen by date, and the master may lie years from the span that is searched.
        near = (time, time + ns(length_s))
        home = (
            recording
            if low is high is None
            else ArrayRecording(paths, inventory, channels, near, False)
        )
        seed = work.take_master(home, time, length_s, band_hz, first_p)
    if out:
        path = work.save(seed, out)
        print(f"Wrote {path}. Its first P is at {iso(seed.header.onset_ns)}.", file=sys.stderr)
    with progress_bar("Correlating") as progress:
        if out and grow:
            decisions = work.grow_masters(recording, seed, grow, least, progress)
            rows = [_decided(d, work.save(d.master, out) if d.master else None) for d in decisions]
            print_rows(rows, as_json, ("time", "correlation", "master", "saved", "reason"))
        else:
            matches = work.search(recording, {work.file_name(seed): seed}, least, progress)
            print_rows(_passed(matches), as_json, _MATCH_COLUMNS)


def _check_usage(
    saved: bool, length: Any, band: Any, onset: Any, out: Path | None, grow: int
) -> None:
    given = {"--length": length, "--band": band}
    if saved:
        extra = [name for name, value in {**given, "--onset": onset}.items() if value is not None]
        problems = [Problem("a saved master has its own", "leave it out", field=n) for n in extra]
    else:
        missing = [name for name, value in given.items() if value is None]
        problems = [Problem("missing", "a new master needs it", field=name) for name in missing]
    if grow and not out:
        problems.append(Problem("it writes masters", "add --out DIR", field="--grow"))
    if problems:
        raise InputError(*problems)


def _passed(matches: Iterable["Match"]) -> Iterator[dict[str, Any]]:
    screened = 0
    for match in matches:
        screened += not match.passed
        if match.passed:
            yield {name: value for name, value in asdict(match).items() if name != "passed"}
    if screened:
        print(f"f-k screened out {screened} more, from other directions.", file=sys.stderr)


def _decided(decision: "MasterOutcome", path: Path | None) -> dict[str, Any]:
    (row,) = _passed([decision.match])
    return {**row, "saved": path and str(path), "reason": decision.reason or None}
