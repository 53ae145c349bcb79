"""Results to stdout, as a table or as JSON lines, or to files, and progress to stderr."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from arrayd.core.messages import Message, plain

if TYPE_CHECKING:
    from arrayd.formats.tables import Column


def print_rows(
    rows: Iterable[Mapping[str, Any]], as_json: bool, columns: Sequence[str] | None = None
) -> None:
    """Print every field as JSON, or `columns` (by default all) as a table."""
    messages = (Message(plain(row)) for row in rows)
    if as_json:
        for message in messages:
            print(message.to_json())
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    listed = list(messages)
    names = columns or list(dict.fromkeys(name for row in listed for name in row))
    table = Table(*names, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in listed:
        table.add_row(*(Text(_cell(row.get(name))) for name in names))
    # Wide enough never to cut a value short: a narrow terminal wraps the line instead.
    Console(width=1000).print(table)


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
    lines = [{"field": name, "value": value} for name, value in plain(row).items()]
    print_noted([row] if as_json else lines, notes, as_json)


def save_figure(figure: Any, path: Path) -> None:
    from arrayd.plot import style

    style.save(figure, path)


def save_table(
    rows: Iterable[Mapping[str, Any]], columns: Sequence["str | Column"], path: Path
) -> None:
    from arrayd.formats.tables import write_csv

    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, rows, columns)


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, dict):
        return ", ".join(f"{key} {_cell(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    return str(value)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show a bar with the time left on a terminal. Call what it yields with the share done."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda done: bar.update(task, completed=done)
