"""`arrayd bulletin`: the stored events, for other tools."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from arrayd.cli import options


class Format(StrEnum):
    QUAKEML = "quakeml"
    IMS = "ims1.0"
    CSV = "csv"
    PICKS = "picks"


def bulletin(
    state_dir: options.StateDir,
    kind: Annotated[
        Format,
        typer.Option(
            "--format", case_sensitive=False, help="csv has a row an event, picks a row a pick."
        ),
    ] = Format.QUAKEML,
    start: options.Start = None,
    end: options.End = None,
    rejected: Annotated[
        bool, typer.Option("--rejected", help="Keep the events that an analyst rejected, marked.")
    ] = False,
) -> None:
    """Print the latest revision of every event as QuakeML, IMS1.0 or CSV."""
    from arrayd.publish.bulletin.entries import entries
    from arrayd.publish.bulletin.ims import write_ims
    from arrayd.publish.bulletin.quakeml import write_quakeml
    from arrayd.publish.bulletin.tables import write_events, write_picks
    from arrayd.store.reader import StoreReader

    since, until = options.span(start, end)
    writers = {
        Format.QUAKEML: write_quakeml,
        Format.IMS: write_ims,
        Format.CSV: write_events,
        Format.PICKS: write_picks,
    }
    with StoreReader(state_dir) as store:
        writers[kind](sys.stdout, entries(store, since, until, rejected))
