"""`arrayd listen` and `arrayd keys`: the subscriber's commands."""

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
    since: Annotated[
        int | None,
        typer.Option(metavar="SEQ", help="Begin after this number; 0 for all that is stored."),
    ] = None,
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

    messages = subscribe(
        endpoint, topics or (), history=history, since=since, server_key=server_key, key=key
    )
    with messages, suppress(KeyboardInterrupt):
        Report(as_json).print_all(messages)


def keys(
    name: Annotated[
        Path, typer.Argument(metavar="NAME", help="Writes NAME.key and NAME.key_secret.")
    ],
) -> None:
    """Make a ZeroMQ CURVE key pair, for a daemon or a subscriber."""
    from arrayd.publish.curve import make_keys

    public, secret = make_keys(name)
    print(f"public key, to hand out: {public}\nsecret key, to keep:     {secret}")


def register(app: typer.Typer) -> None:
    app.command()(listen)
    app.command()(keys)
