"""`arrayd listen`: a daemon's messages as they come."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from arrayd.cli import options
from arrayd.cli.report import Report


def listen(
    endpoint: Annotated[
        str, typer.Argument(metavar="ENDPOINT", help="The daemon's `publish` endpoint.")
    ],
    topics: Annotated[
        list[str] | None,
        typer.Argument(metavar="[TOPIC...]", help="Prefixes, such as event.kiruna. Default: all."),
    ] = None,
    history: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Its `history` endpoint, to miss nothing."),
    ] = None,
    since: Annotated[int | None, options.since()] = None,
    server_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The daemon's public CURVE key.")
    ] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="This subscriber's secret CURVE key.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Print a daemon's messages as they come, until interrupted."""
    from arrayd.publish.subscriber import subscribe

    with options.faults_by_flag("history", "since", "key"):
        messages = subscribe(
            endpoint, topics or (), history=history, since=since, server_key=server_key, key=key
        )
    with messages, suppress(KeyboardInterrupt):
        Report(as_json).print_all(messages)
