"""Arguments and options that mean the same in every command.

A flag with a unit ends in it, but for `--length` (s) and `--band` (Hz). `--out` is where a
command's own files go, and `--plot` adds a figure to a printed result.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from arrayd.core.errors import InputError, Problem
from arrayd.core.time import Time
from arrayd.formats.times import parse_user_time
from arrayd.plot.formats import figure_format


class WaveChoice(StrEnum):
    P = "P"
    S = "S"


class ScaleChoice(StrEnum):
    magnitude = "magnitude"
    ml = "ml"
    mc = "mc"
    mw = "mw"


def out(metavar: Literal["FILE", "DIR"], text: str, check: Callable[..., Any] | None = None) -> Any:
    return typer.Option("--out", metavar=metavar, help=text, callback=check)


def length(text: str = "The window, in seconds.") -> Any:
    return typer.Option("--length", metavar="S", help=text)


def band(text: str = "In Hz.") -> Any:
    return typer.Option("--band", metavar="LO HI", help=text)


def onset(text: str) -> Any:
    return typer.Option("--onset", metavar="T", help=text)


def speed(text: str) -> Any:
    return typer.Option("--speed", metavar="X", help=f"Run at X times real time. {text}")


def since(least: int | None = None) -> Any:
    text = "Begin after this number; 0 for all that is stored."
    return typer.Option("--since", metavar="SEQ", min=least, help=text)


def number(name: str, metavar: str, text: str, least: float, most: float) -> Any:
    """An option of one or more numbers in a range. Typer's own range lets NaN through."""

    def check(value: Any) -> Any:
        for each in value if isinstance(value, tuple) else (value,):
            if each is not None and not least <= each <= most:
                raise typer.BadParameter(f"{each:g} is not from {least:g} to {most:g}")
        return value

    return typer.Option(name, metavar=metavar, help=text, callback=check)


def positive(name: str, metavar: str, text: str) -> Any:
    return number(name, metavar, text, 1e-9, 1e9)


def magnitude(name: str, text: str) -> Any:
    return number(name, "M", text, -10.0, 10.0)


def figure_name(path: Path | None) -> Path | None:
    """Refuses a format that we cannot draw, before the long work."""
    if path:
        figure_format(path)
    return path


def _on_earth(near: tuple[float, float, float] | None) -> tuple[float, float, float] | None:
    if near and not (abs(near[0]) <= 90 and abs(near[1]) <= 360 and 0 < near[2] < math.inf):
        raise typer.BadParameter("give a latitude, a longitude and a radius in km")
    return near


Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The config file.")]
StateDir = Annotated[
    Path, typer.Argument(metavar="STATE_DIR", help="A daemon's state_dir, or a replay's --state.")
]
InventoryFile = Annotated[
    Path,
    typer.Argument(metavar="INVENTORY", help="StationXML, CSS site, or a table of coordinates."),
]
Waveforms = Annotated[
    list[str], typer.Argument(metavar="PATH...", help="Files, folders, globs or an SDS root.")
]
SkipBadRows = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Name each faulty row, and go on without it.")
]
CheckSensors = Annotated[
    bool, typer.Option(help="Leave out faulty sensors, glitches and filler, as the daemon does.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Inventory = Annotated[
    Path | None,
    typer.Option(
        "--inventory", metavar="FILE", help="StationXML, CSS site, or a table of coordinates."
    ),
]
Array = Annotated[
    str | None,
    typer.Option("--array", metavar="NAME", help="The array's name, as templates refer to it."),
]
Channels = Annotated[
    str | None,
    typer.Option("--channels", metavar="PATTERN", help="The channels, as NET.STA.LOC.CHA globs."),
]
Templates = Annotated[
    list[Path] | None,
    typer.Option("--templates", metavar="DIR", help="A folder of site templates, or one file."),
]
Start = Annotated[str | None, typer.Option("--start", metavar="T", help="From this UTC time.")]
End = Annotated[str | None, typer.Option("--end", metavar="T", help="Up to this UTC time.")]
WindowStart = Annotated[str, typer.Option("--start", metavar="T", help="The window's UTC start.")]
Archive = Annotated[
    list[str] | None,
    typer.Option("--waveforms", metavar="PATH", help="Read the events' waveforms from here."),
]
Model = Annotated[
    str,
    typer.Option(
        "--model", metavar="NAME|FILE", help="The 1-D velocity model: barey, khibiny or your own."
    ),
]
State = Annotated[
    Path | None,
    typer.Option(
        "--state", metavar="DIR", help="Store the results here, and resume if interrupted."
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", callback=figure_name, help="Draw a PNG, SVG or PDF."),
]

# What the `mine` commands take from a catalogue.
Catalogue = Annotated[
    Path, typer.Argument(metavar="CATALOGUE", help="A table, a bulletin or a state folder.")
]
Blasts = Annotated[
    Path | None,
    typer.Option("--blasts", metavar="FILE", help="The blasts, if they are listed apart."),
]
Site = Annotated[
    str | None,
    typer.Option("--site", metavar="SITE", help="Only this site's events, by name or by place."),
]
Near = Annotated[
    tuple[float, float, float] | None,
    typer.Option("--near", metavar="LAT LON KM", callback=_on_earth, help="Only events this near."),
]
Magnitude = Annotated[
    ScaleChoice | None,
    typer.Option("--magnitude", help="The scale. By default, the one that most have."),
]
Completeness = Annotated[
    float | None, magnitude("--completeness", "The magnitude of completeness, if it is known.")
]
MinBlast = Annotated[
    float | None,
    magnitude("--min-blast", "The least blast that counts. By default, completeness + 1.5."),
]


def time_option(text: str, option: str) -> Time:
    try:
        return parse_user_time(text)
    except ValueError as error:
        raise InputError(
            Problem(str(error), "write it as 2019-01-01T00:27:50Z", field=option)
        ) from None


def optional_time(text: str | None, option: str) -> Time | None:
    return None if text is None else time_option(text, option)


def span(start: str | None, end: str | None) -> tuple[Time | None, Time | None]:
    first, last = optional_time(start, "--start"), optional_time(end, "--end")
    if first is not None and last is not None and first >= last:
        raise InputError(Problem(f"{start} is not before {end}", "swap them", field="--start"))
    return first, last


@contextmanager
def faults_by_flag(*names: str, **flags: str) -> Iterator[None]:
    """Tell of a fault in a Python argument under the flag that the user typed."""
    flags |= {name: f"--{name.replace('_', '-')}" for name in names}
    try:
        yield
    except InputError as error:
        problems = (
            replace(p, field=flags[p.field]) if p.field in flags and not p.file else p
            for p in error.problems
        )
        raise InputError(*problems) from None


def waves(given: Sequence[WaveChoice] | None) -> list[Literal["P", "S"]]:
    return ["S" if wave == WaveChoice.S else "P" for wave in dict.fromkeys(given or [WaveChoice.P])]
