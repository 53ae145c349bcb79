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
    SCML = "scml"
    NORDIC = "nordic"
    CSS = "css3.0"
    IMS = "ims1.0"
    CSV = "csv"
    PICKS = "picks"


_Agency = Annotated[
    str | None, typer.Option(metavar="CODE", help="The agency, in place of the config's.")
]
_Author = Annotated[
    str | None, typer.Option(metavar="NAME", help="The author, in place of the config's.")
]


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
    detections: Annotated[
        bool, typer.Option("--detections", help="Add the detections that belong to no event.")
    ] = False,
    agency: _Agency = None,
    author: _Author = None,
    out: Annotated[
        Path | None, options.out("FILE", "Write here. For css3.0: FILE.origin and so on.")
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Bring a folder with a file for each event up to date."),
    ] = None,
) -> None:
    """Print the events as QuakeML, SeisComP XML, Nordic, CSS 3.0, IMS1.0 or CSV."""
    from arrayd.publish.bulletin.entries import StoreBulletin, checked_credit
    from arrayd.publish.bulletin.folder import BulletinFolder
    from arrayd.publish.bulletin.writers import WRITERS, write_file
    from arrayd.store.reader import StoreReader

    since, until = options.span(start, end)
    with options.faults_by_flag("agency", "author"):
        credit = checked_credit(agency, author)
    if detections and kind is Format.CSV:
        cause = "csv has rows for events alone"
        raise InputError(Problem(cause, "use --format picks", field="--detections"))
    if folder and (start or end or rejected or detections or out):
        remedy = "leave out --start, --end, --rejected, --detections and --out"
        raise InputError(Problem("it follows the whole store", remedy, field="--folder"))
    with StoreReader(state_dir) as store:
        if folder:
            BulletinFolder(folder, kind.value, credit).catch_up(store)
            return
        entries = StoreBulletin(store, credit).entries(since, until, rejected, detections)
        if out:
            write_file(out, kind.value, entries)
        else:
            WRITERS[kind.value].write(sys.stdout, entries)


def serve(
    state_dir: options.StateDir,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to listen. Port 0 is any free one.")
    ] = "127.0.0.1:8080",
    host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A further name by which browsers reach the page."),
    ] = None,
    agency: _Agency = None,
    author: _Author = None,
    waveforms: options.Archive = None,
    inventory: options.Inventory = None,
) -> None:
    """Serve the page for a finished replay, or for a stopped daemon's state."""
    from arrayd.config.endpoints import address
    from arrayd.config.settings import WebSettings
    from arrayd.publish.bulletin.entries import checked_credit
    from arrayd.web.server import serving
    from arrayd.web.state import link

    http = converted(address, http, "--http")
    with options.faults_by_flag("agency", "author"):
        credit = checked_credit(agency, author)
    if waveforms or inventory:
        from arrayd.service.workbench.waveforms import vet_archive

        vet_archive(state_dir, waveforms or (), inventory)
    stop, settings = threading.Event(), WebSettings(hosts=tuple(host or ()))
    inventories = {"": inventory} if inventory else {}
    with serving(http, state_dir, settings, None, credit, waveforms or (), inventories) as url:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        # The token goes to a person's terminal, never into a log.
        print(f"page: {link(url, state_dir) if sys.stderr.isatty() else url}", file=sys.stderr)
        stop.wait()
