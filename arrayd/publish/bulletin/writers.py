"""The formats by name."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, NamedTuple

from arrayd.config.bulletin import Format
from arrayd.core.errors import InputError, Problem
from arrayd.core.files import replacing
from arrayd.publish.bulletin.css import write_css, write_css_files
from arrayd.publish.bulletin.entries import Entry
from arrayd.publish.bulletin.ims import write_ims
from arrayd.publish.bulletin.nordic import write_nordic
from arrayd.publish.bulletin.quakeml import write_quakeml
from arrayd.publish.bulletin.scml import write_scml
from arrayd.publish.bulletin.tables import write_events, write_picks


class Writer(NamedTuple):
    write: Callable[[IO[str], Iterable[Entry]], None]
    suffix: str
    withdraws: bool = False
    """Whether its readers understand that an event does not exist."""


WRITERS: dict[Format, Writer] = {
    "quakeml": Writer(write_quakeml, ".xml", withdraws=True),
    "scml": Writer(write_scml, ".scml", withdraws=True),
    "nordic": Writer(write_nordic, ".nordic"),
    "css3.0": Writer(write_css, ".css3"),
    "ims1.0": Writer(write_ims, ".ims"),
    "csv": Writer(write_events, ".csv"),
    "picks": Writer(write_picks, ".picks.csv"),
}


def write_file(path: Path, kind: Format, entries: Iterable[Entry]) -> None:
    """Whole or not at all. For CSS 3.0, `path` is the tables' prefix, or a folder for them."""
    if kind == "css3.0":
        write_css_files(path / "arrayd" if path.is_dir() else path, entries)
        return
    if path.is_dir():
        raise InputError(Problem("is a folder", "name a file, or use --folder", path))
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        WRITERS[kind].write(file, entries)
