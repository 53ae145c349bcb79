"""`arrayd model`: travel times, rays, locations and their errors in a 3-D model."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.output import (
    print_noted,
    print_rows,
    progress_bar,
    save_figure,
    save_table,
)
from arrayd.core.errors import InputError, Problem

if TYPE_CHECKING:
    from arrayd.locate.three_d.tables import Tables

app = typer.Typer(
    name="model", help="Travel times and locations in a 3-D model of a mine.", no_args_is_help=True
)

Model = Annotated[str, typer.Argument(metavar="MODEL", help="A 3-D model's YAML, or khibiny-3d.")]
Sensors = Annotated[
    Path, typer.Argument(metavar="SENSORS", help="A table of x_m, y_m and z_m, or an inventory.")
]
Kept = Annotated[
    Path | None,
    typer.Option("--tables", metavar="DIR", help="Keep each sensor's table here, and reuse it."),
]
Points = Annotated[
    int,
    typer.Option(
        "--points", metavar="N", min=1, max=500, help="Sources along the model's longer side."
    ),
]
Depth = Annotated[
    float | None, typer.Option("--z-m", metavar="Z", help="The sources' z, which points down.")
]
Waves = Annotated[
    list[options.WaveChoice] | None,
    typer.Option("--phase", case_sensitive=False, help="Give it twice for both. By default P."),
]


def _tables(model: str, folder: Path | None) -> "Tables":
    from arrayd.config.earth import load_earth_model
    from arrayd.locate.three_d.tables import Tables

    if folder and folder.exists() and not folder.is_dir():
        raise InputError(Problem("is a file", "give a folder as --tables", folder))
    return Tables(load_earth_model(model), folder)


def _depth(tables: "Tables", z_m: float | None, usual_m: float) -> float:
    top, bottom = tables.model.extent_m.z
    if z_m is not None and not top <= z_m <= bottom:
        remedy = f"give one from {top:g} to {bottom:g}"
        raise InputError(Problem(f"{z_m:g} m lies outside the model", remedy, field="--z-m"))
    return min(max(usual_m, top), bottom) if z_m is None else z_m


@app.command()
def locate(
    model: Model,
    picks: Annotated[
        Path, typer.Argument(metavar="PICKS", help="A table of x_m, y_m, z_m, phase and time_s.")
    ],
    pick_error_s: Annotated[
        float, options.positive("--pick-error-s", "S", "Of picks that have no error_s.")
    ] = 0.001,
    folder: Kept = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find the point where the picks' origin times agree best."""
    from arrayd.locate.three_d.hypocentre import locate_in_model
    from arrayd.locate.three_d.inputs import read_picks

    tables = _tables(model, folder)
    read = read_picks(picks, tables, pick_error_s)
    with progress_bar("Travel-time tables") as progress:
        for done, pick in enumerate(read, 1):
            tables.table(pick.sensor, pick.wave)
            progress(done / len(read))
    if (found := locate_in_model(tables, read)) is None:
        raise InputError(Problem("no point is in reach of every sensor", "check the voids", model))
    row: dict[str, Any] = {**found.summary(), "origin_time_s": found.origin_s}
    if origin := tables.model.origin:
        place = origin.place_of(*found.position_m[:2])
        row |= {"latitude": place.latitude, "longitude": place.longitude}
    more = {"residuals_s": found.residuals_s, "tables_computed": tables.computed}
    print_noted([{**row, **more}], found.notes, as_json, list(row))
    if plot:
        from arrayd.plot.model import location_figure

        save_figure(location_figure(tables, read, found), plot)


@app.command()
def times(
    model: Model,
    sensors: Sensors,
    source: Annotated[
        tuple[float, float, float],
        typer.Option("--source-m", metavar="X Y Z", help="Where the rays start."),
    ],
    phases: Waves = None,
    folder: Kept = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Print the first-arrival time, the apparent velocity and the ray to each sensor."""
    import numpy as np

    from arrayd.locate.three_d.inputs import read_sensors

    tables = _tables(model, folder)
    points, rows, drawn = read_sensors(sensors, tables), [], []
    for wave in options.waves(phases):
        table = tables.table(source, wave)  # times hold in both directions, so one table serves
        ends = [tables.place(np.array(point), wave) for point in points.values()]
        rays = tables.rays(source, ends, wave)
        for name, end, time_s, ray in zip(points, ends, table.at(ends), rays, strict=True):
            distance_m, arrives = math.dist(source, end), 0 < time_s < math.inf
            rows.append(
                {
                    "station": name,
                    "phase": wave,
                    "distance_m": distance_m,
                    "time_s": float(time_s),
                    "apparent_velocity_km_s": distance_m / time_s / 1000 if arrives else None,
                    "ray": None if ray is None else [_named(corner) for corner in ray],
                }
            )
        drawn += [ray for ray in rays if ray is not None]
    print_rows(rows, as_json, list(rows[0])[:-1])
    if plot:
        from arrayd.plot.model import rays_figure

        save_figure(rays_figure(tables, source, points, drawn), plot)


def _named(point: Any) -> dict[str, float]:
    return {f"{axis}_m": round(float(at), 2) for axis, at in zip("xyz", point, strict=True)}


@app.command()
def corrections(
    model: Model,
    sensors: Sensors,
    regional: options.Model = "barey",
    z_m: Depth = None,
    points: Points = 40,
    out: Annotated[
        Path | None, options.out("FILE", "Write a CSV for `arrayd locate --corrections`.")
    ] = None,
    folder: Kept = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Make source-specific station corrections for the regional locator."""
    from arrayd.config.velocity import load_velocity_model
    from arrayd.locate.corrections import COLUMNS
    from arrayd.locate.three_d.inputs import read_sensors
    from arrayd.locate.three_d.surveys import station_corrections
    from arrayd.locate.traveltimes import TravelTimes

    tables, flat = _tables(model, folder), TravelTimes(load_velocity_model(regional))
    stations = read_sensors(sensors, tables)
    rows = list(station_corrections(tables, stations, flat, _depth(tables, z_m, 0.0), points))
    if out:
        save_table(rows, COLUMNS, out)
    if as_json or not out:
        print_rows(rows, as_json)
    if plot:
        from arrayd.plot.model import corrections_figure

        save_figure(corrections_figure(tables, stations, rows, points), plot)


@app.command()
def errors(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="The model that makes the times.")],
    sensors: Sensors,
    assumed: Annotated[
        str | None,
        typer.Option("--locate-in", metavar="MODEL", help="By default, its layers without bodies."),
    ] = None,
    phases: Waves = None,
    pick_error_s: Annotated[
        float | None, options.positive("--pick-error-s", "S", "Add picking errors of this size.")
    ] = None,
    z_m: Depth = None,
    points: Points = 15,
    folder: Kept = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Map the location error, with times made in one model and located in another."""
    from arrayd.locate.three_d.hypocentre import UNKNOWNS, ModelPick
    from arrayd.locate.three_d.inputs import read_sensors
    from arrayd.locate.three_d.surveys import error_map
    from arrayd.locate.three_d.tables import Tables

    truth = _tables(model, folder)
    layers = truth.model.model_copy(update={"bodies": (), "name": "its layers alone"})
    other = _tables(assumed, folder) if assumed else Tables(layers, folder)
    stations = read_sensors(sensors, truth)
    picks = [
        ModelPick(point, wave, 0.0) for point in stations.values() for wave in options.waves(phases)
    ]
    if len(picks) < UNKNOWNS or len(stations) < 3:
        raise InputError(Problem("too few sensors to locate with", "give four or more", sensors))
    depth_m = _depth(truth, z_m, sum(truth.model.extent_m.z) / 2)
    with progress_bar("Locating") as progress:
        found = error_map(truth, other, picks, depth_m, points, pick_error_s or 0.0, progress)
    rows = [
        {
            **_named((x, y, depth_m)),
            "error_m": math.hypot(*found.offsets_m[i, j]),
            "horizontal_error_m": math.hypot(*found.offsets_m[i, j, :2]),
            "depth_error_m": found.offsets_m[i, j, 2],
            "uncertainty_m": found.uncertainty_m[i, j],
        }
        for i, x in enumerate(found.x_m)
        for j, y in enumerate(found.y_m)
    ]
    print_rows(rows, as_json)
    if plot:
        from arrayd.plot.model import error_figure

        save_figure(error_figure(truth, other, stations, found), plot)
