"""Options that mean the same in every command."""

from pathlib import Path
from typing import Annotated

import typer

from arrayd.core.errors import InputError, Problem
from arrayd.core.time import Time, parse_time

Waveforms = Annotated[
    list[str], typer.Argument(metavar="PATH...", help="Files, folders, globs or an SDS root.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Inventory = Annotated[
    Path | None,
    typer.Option("--inventory", metavar="FILE", help="StationXML, or a table of coordinates."),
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
Length = Annotated[float, typer.Option("--length", metavar="S", help="The window, in seconds.")]
Band = Annotated[tuple[float, float], typer.Option("--band", metavar="LO HI", help="In Hz.")]


def time_option(text: str, option: str) -> Time:
    try:
        return parse_time(text)
    except ValueError as error:
        raise InputError(
            Problem(str(error), "write it as 2019-01-01T00:27:50Z", field=option)
        ) from None
