"""What the `mine` and `model` commands share."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from arrayd.cli import options
from arrayd.cli.output import print_rows

if TYPE_CHECKING:
    from arrayd.service.catalogue import Selection


class Wave(StrEnum):
    P = "P"
    S = "S"


class Scale(StrEnum):
    magnitude = "magnitude"
    ml = "ml"
    mc = "mc"
    mw = "mw"


def waves(given: Sequence[Wave] | None) -> list[Literal["P", "S"]]:
    return ["S" if wave == Wave.S else "P" for wave in dict.fromkeys(given or [Wave.P])]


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


def _figure_name(path: Path | None) -> Path | None:
    if path:
        from arrayd.plot.style import figure_format

        figure_format(path)
    return path


def _on_earth(near: tuple[float, float, float] | None) -> tuple[float, float, float] | None:
    if near and not (abs(near[0]) <= 90 and abs(near[1]) <= 360 and 0 < near[2] < math.inf):
        raise typer.BadParameter("give a latitude, a longitude and a radius in km")
    return near


Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", callback=_figure_name, help="Draw a PNG, SVG or PDF."),
]
CATALOGUE = typer.Argument(metavar="CATALOGUE", help="A table, QuakeML or a state folder.")
Catalogue = Annotated[Path, CATALOGUE]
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
    Scale | None, typer.Option("--magnitude", help="The scale. By default, the one that most have.")
]
Completeness = Annotated[
    float | None, magnitude("--completeness", "The magnitude of completeness, if it is known.")
]
MinBlast = Annotated[
    float | None,
    magnitude("--min-blast", "The least blast that counts. By default, completeness + 1.5."),
]


def selection(
    site: str | None,
    templates: list[Path] | None,
    near: tuple[float, float, float] | None,
    span: tuple[str | None, str | None],
    scale: Scale | None,
) -> "Selection":
    from arrayd.service.catalogue import Selection

    start, end = (
        None if text is None else options.time_option(text, name)
        for text, name in zip(span, ("--start", "--end"), strict=True)
    )
    return Selection(site, templates, near, start, end, scale.value if scale else None)


def print_noted(
    rows: Iterable[Mapping[str, Any]],
    notes: Sequence[str],
    as_json: bool,
    columns: Sequence[str] | None = None,
) -> None:
    """Notes go into each JSON object, or under the table."""
    print_rows(({**row, "notes": notes} if as_json else row for row in rows), as_json, columns)
    for note in () if as_json else notes:
        print(note)
    sys.stdout.flush()


def print_record(row: Mapping[str, Any], notes: Sequence[str], as_json: bool) -> None:
    """One result with many fields: as a table, a field a line."""
    from arrayd.core.messages import plain

    lines = [{"field": name, "value": value} for name, value in plain(row).items()]
    print_noted([row] if as_json else lines, notes, as_json)


def save(figure: Any, path: Path) -> None:
    from arrayd.plot import style

    style.save(figure, path)
