"""`arrayd plot`: the page's figures, as files."""

from pathlib import Path
from typing import Annotated

import typer

from arrayd.cli import options
from arrayd.core.time import Time
from arrayd.plot.formats import figure_format

StateDir = Annotated[
    Path, typer.Argument(metavar="STATE_DIR", help="A daemon's state_dir, or a replay's --state.")
]


def _figure_name(path: Path) -> Path:
    figure_format(path)
    return path


Out = Annotated[
    Path, typer.Option(metavar="FILE", help="A .png, .svg or .pdf file.", callback=_figure_name)
]

group = typer.Typer(help="Draw a figure as PNG, SVG or PDF.", no_args_is_help=True)


@group.command()
def event(
    state_dir: StateDir,
    out: Out,
    which: Annotated[
        str | None,
        typer.Argument(
            metavar="[EVENT]", help="Its id, or a time near its origin. By default the newest."
        ),
    ] = None,
    waveforms: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="An archive to read, in place of the kept waveforms."),
    ] = None,
    inventory: options.Inventory = None,
) -> None:
    """An event's sheet: beams, picks, f-k panels, AIC, vespagram, and every test."""
    from arrayd.plot.style import save
    from arrayd.service.figures import StoredFigures

    with StoredFigures(state_dir) as figures:
        save(figures.sheet(figures.find(which), waveforms, inventory), out)


@group.command()
def fk(
    paths: options.Waveforms,
    out: Out,
    start: Annotated[str, typer.Option(metavar="T", help="The window's start, in UTC.")],
    inventory: options.Inventory = None,
    length: Annotated[
        float | None,
        typer.Option(metavar="S", help="The window, in seconds. By default it suits the array."),
    ] = None,
    capon: Annotated[
        bool, typer.Option("--capon", help="Capon's estimate, in place of beam power.")
    ] = False,
    array: options.Array = None,
    channels: options.Channels = None,
) -> None:
    """F-k of one window in many bands, each with its best beam."""
    from arrayd.plot.style import save
    from arrayd.service.figures import archive_bands

    time = options.time_option(start, "--start")
    save(archive_bands(paths, inventory, array, channels, time, length, capon), out)


@group.command()
def detections(
    state_dir: StateDir,
    out: Out,
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="A UTC day. By default the newest.")
    ] = None,
    array: options.Array = None,
) -> None:
    """A day's detections by azimuth and velocity."""
    from arrayd.plot.style import save
    from arrayd.service.figures import StoredFigures

    with StoredFigures(state_dir) as figures:
        save(figures.day(_time(day, "--day"), array), out)


@group.command()
def array(
    inventory: Annotated[
        Path, typer.Argument(metavar="INVENTORY", help="StationXML, or a table of coordinates.")
    ],
    out: Out,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LO HI", help="In Hz. By default two bands that suit the array."),
    ] = None,
    name: options.Array = None,
    channels: options.Channels = None,
) -> None:
    """An array's geometry and response."""
    from arrayd.config.inventory import read_inventory
    from arrayd.plot.array import array_figure
    from arrayd.plot.style import save

    geometry = read_inventory(inventory).geometry(
        name or inventory.stem, [channels] if channels else None
    )
    save(array_figure(geometry, band_hz=band), out)


@group.command("map")
def event_map(
    state_dir: StateDir, out: Out, start: options.Start = None, end: options.End = None
) -> None:
    """A map of arrays, sites, events and their ellipses."""
    from arrayd.plot.style import save
    from arrayd.service.figures import StoredFigures

    with StoredFigures(state_dir) as figures:
        save(figures.map(_time(start, "--start"), _time(end, "--end")), out)


def _time(text: str | None, option: str) -> Time | None:
    return None if text is None else options.time_option(text, option)


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="plot")
