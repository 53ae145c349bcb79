"""Results to stdout, as a table or as JSON lines, and progress to stderr."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from arrayd.core.messages import Message, plain


def print_rows(
    rows: Iterable[Mapping[str, Any]], as_json: bool, columns: Sequence[str] | None = None
) -> None:
    """Print every field as JSON, or `columns` (by default all) as a table."""
    messages = (Message(plain(row)) for row in rows)
    if as_json:
        for message in messages:
            print(message.to_json())
        return
    listed = list(messages)
    names = columns or list(dict.fromkeys(name for row in listed for name in row))
    table = Table(*names, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in listed:
        table.add_row(*(Text(_cell(row.get(name))) for name in names))
    # Wide enough never to cut a value short: a narrow terminal wraps the line instead.
    Console(width=1000).print(table)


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
    console = Console(stderr=True)
    with Progress(
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=Console().is_terminal,
    ) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda done: bar.update(task, completed=done)
