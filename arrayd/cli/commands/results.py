"""The commands that read results: `listen`, `results`, `bulletin` and `serve`."""

import signal
import sys
import threading
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from arrayd.cli import options
from arrayd.cli.report import Report
from arrayd.core.errors import InputError, Problem, converted
from arrayd.core.messages import Message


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


def results(
    state_dir: options.StateDir,
    since: Annotated[int, options.since(least=0)] = 0,
    settings: Annotated[
        str | None,
        typer.Option(metavar="DIGEST", help="Print the settings that a provenance names instead."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Print the stored messages, in order."""
    from arrayd.formats.documents import dump_yaml
    from arrayd.store.reader import StoreReader

    with StoreReader(state_dir) as store:
        if settings is None:
            Report(as_json).print_all(store.messages(min(since, store.last_seq)))
        elif found := store.settings(settings):
            print(Message(found).to_json() if as_json else dump_yaml(found).rstrip())
        else:
            remedy = "give the provenance.settings of one of its messages"
            raise InputError(Problem(f"no settings have the digest {settings}", remedy, state_dir))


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
        bool, typer.Option("--rejected", help="Keep rejected and withdrawn events, marked.")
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


def serve(
    state_dir: options.StateDir,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to listen. Port 0 is any free one.")
    ] = "127.0.0.1:8080",
    host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A further name by which browsers reach the page."),
    ] = None,
) -> None:
    """Serve the page for a finished replay, or for a stopped daemon's state."""
    from arrayd.config.endpoints import address
    from arrayd.config.settings import WebSettings
    from arrayd.web.server import serving
    from arrayd.web.state import link

    http = converted(address, http, "--http")
    stop = threading.Event()
    with serving(http, state_dir, WebSettings(hosts=tuple(host or ()))) as url:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        # The token goes to a person's terminal, never into a log.
        print(f"page: {link(url, state_dir) if sys.stderr.isatty() else url}", file=sys.stderr)
        stop.wait()
