"""`arrayd plot`: the page's figures, as files."""

from pathlib import Path
from typing import Annotated

import typer

from arrayd.cli import options
from arrayd.cli.output import save_figure

Out = Annotated[Path, options.out("FILE", "A .png, .svg or .pdf file.", options.figure_name)]

app = typer.Typer(name="plot", help="Draw a figure as PNG, SVG or PDF.", no_args_is_help=True)


@app.command()
def event(
    state_dir: options.StateDir,
    out: Out,
    which: Annotated[
        str | None,
        typer.Argument(
            metavar="[EVENT]", help="Its id, or a time near its origin. By default the newest."
        ),
    ] = None,
    waveforms: options.Archive = None,
    inventory: options.Inventory = None,
) -> None:
    """An event's sheet: beams, picks, f-k panels, AIC, vespagram, and every test."""
    from arrayd.plot.stored import StoredFigures

    with StoredFigures(state_dir) as figures:
        save_figure(figures.sheet(figures.find(which), waveforms, inventory), out)


@app.command()
def fk(
    paths: options.Waveforms,
    out: Out,
    start: options.WindowStart,
    inventory: options.Inventory = None,
    length: Annotated[
        float | None, options.length("The window, in seconds. By default it suits the array.")
    ] = None,
    capon: Annotated[
        bool, typer.Option("--capon", help="Capon's estimate, in place of beam power.")
    ] = False,
    array: options.Array = None,
    channels: options.Channels = None,
    check_sensors: options.CheckSensors = True,
) -> None:
    """F-k of one window in many bands, each with its best beam."""
    from arrayd.plot.stored import archive_bands

    time = options.time_option(start, "--start")
    figure = archive_bands(paths, inventory, array, channels, time, length, capon, check_sensors)
    save_figure(figure, out)


@app.command()
def detections(
    state_dir: options.StateDir,
    out: Out,
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="A UTC day. By default the newest.")
    ] = None,
    array: options.Array = None,
) -> None:
    """A day's detections by azimuth and velocity."""
    from arrayd.plot.stored import StoredFigures

    with StoredFigures(state_dir) as figures:
        save_figure(figures.day(options.optional_time(day, "--day"), array), out)


@app.command()
def signals(
    paths: Annotated[
        list[str], typer.Argument(metavar="PATH...", help="A state folder, or waveforms.")
    ],
    out: Out,
    inventory: options.Inventory = None,
    array: options.Array = None,
    channels: options.Channels = None,
    start: options.Start = None,
    end: options.End = None,
) -> None:
    """Infrasound: direction and velocity against time and frequency."""
    from arrayd.plot.stored import StoredFigures, archive_signals
    from arrayd.store.database import FILE_NAME

    span = options.span(start, end)
    if len(paths) == 1 and Path(paths[0], FILE_NAME).is_file():
        with StoredFigures(Path(paths[0])) as figures:
            save_figure(figures.signals(array, *span), out)
    else:
        save_figure(archive_signals(paths, inventory, array, channels, *span), out)


@app.command()
def array(
    inventory: options.InventoryFile,
    out: Out,
    band: Annotated[
        tuple[float, float] | None, options.band("In Hz. By default two bands that suit the array.")
    ] = None,
    name: options.Array = None,
    channels: options.Channels = None,
) -> None:
    """An array's geometry and response."""
    from arrayd.config.inventory import read_inventory
    from arrayd.plot.array import array_figure

    geometry = read_inventory(inventory).array(
        name or inventory.stem, [channels] if channels else None
    )
    save_figure(array_figure(geometry, band_hz=band), out)


@app.command("map")
def event_map(
    state_dir: options.StateDir, out: Out, start: options.Start = None, end: options.End = None
) -> None:
    """A map of arrays, sites, events and their ellipses."""
    from arrayd.plot.stored import StoredFigures

    with StoredFigures(state_dir) as figures:
        save_figure(figures.map(*options.span(start, end)), out)
