"""Opening a user's QuakeML."""

from pathlib import Path
from typing import Any

from arrayd.core.errors import InputError, Problem


def read_quakeml(path: Path) -> Any:
    """An ObsPy Catalog."""
    from obspy import read_events

    try:
        with path.open("rb") as file:  # given a name, ObsPy would expand globs and fetch URLs
            return read_events(file, format="QUAKEML")
    except Exception as error:  # ObsPy raises the bare class
        remedy = "give QuakeML 1.2, or a table with origin_time"
        raise InputError(Problem("cannot be read as QuakeML", remedy, path)) from error
