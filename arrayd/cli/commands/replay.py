"""`arrayd replay`: the daemon's engine on an archive."""

import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from arrayd.cli import options
from arrayd.cli.output import progress_bar
from arrayd.cli.report import Report


def replay(
    paths: options.Waveforms,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take arrays and processing, never store or sockets."),
    ] = None,
    inventory: options.Inventory = None,
    array: options.Array = None,
    templates: options.Templates = None,
    channels: options.Channels = None,
    start: options.Start = None,
    end: options.End = None,
    state: options.State = None,
    publish: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Publish the results over ZeroMQ.")
    ] = None,
    speed: Annotated[float | None, options.speed("By default, flat out.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Split the time among N processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="URL", help="Split the time over a Dask cluster.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Find and name the events in recorded waveforms."""
    from arrayd.api import replay as run

    report = Report(as_json)
    flags = "array", "start", "end", "publish", "speed", "workers", "scheduler"
    with options.faults_by_flag(*flags), progress_bar("Replaying") as progress:
        messages = run.replay(
            paths,
            inventory,
            templates or None,
            array=array,
            channels=channels,
            config=config,
            start=start,
            end=end,
            state=state,
            publish=publish,
            speed=speed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
        with closing(messages):
            report.print_all(messages)
    if not as_json:
        print(f"\n{report.summary}", file=sys.stderr)
