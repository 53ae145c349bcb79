"""The commands that process waveforms, with `keys` for the daemon's sockets."""

import logging
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arrayd.cli import options
from arrayd.cli.output import progress_bar
from arrayd.cli.report import Report
from arrayd.core.records import NOT_EXISTING

if TYPE_CHECKING:
    from arrayd.config.settings import Config
    from arrayd.service.live.unix import Signals
    from arrayd.service.setup import Setup

log = logging.getLogger(__name__)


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
    from arrayd.api.replay import replay as replay_archive

    report = Report(as_json)
    flags = "array", "start", "end", "publish", "speed", "workers", "scheduler"
    with options.faults_by_flag(*flags), progress_bar("Replaying") as progress:
        messages = replay_archive(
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


def reprocess(
    config: options.Config,
    start: Annotated[str, typer.Option("--start", metavar="T", help="From this UTC time.")],
    end: Annotated[str, typer.Option("--end", metavar="T", help="Up to this UTC time.")],
    as_json: options.Json = False,
) -> None:
    """Process a time again into a daemon's store, with today's templates and settings."""
    from arrayd.service.backfill.on_demand import reprocess as process_again

    first, last = options.time_option(start, "--start"), options.time_option(end, "--end")
    report, counts = Report(as_json), Counter[str]()
    with progress_bar("Reprocessing") as progress:
        for message in process_again(config, first, last, progress):
            report.print(message)
            if message.topic.startswith("event.") and message.revision > 1:
                counts["withdrawn" if message.event_type == NOT_EXISTING else "revised"] += 1
    if not as_json:
        changes = f"Events revised: {counts['revised']}, withdrawn: {counts['withdrawn']}."
        print(f"\nNew: {report.summary}. {changes}", file=sys.stderr)


def run(config: options.Config) -> None:
    """Process live data until stopped. SIGHUP reloads the templates."""
    from arrayd.service.live.unix import Signals, serve

    def work(signals: Signals) -> None:
        from arrayd.cli.advice.preview import preview
        from arrayd.config.placement import vet_placement
        from arrayd.service.setup import load_daemon

        for array in preview(config).arrays:  # whatever `arrayd check` refuses must not start
            if array.detection:
                vet_placement(array.geometry, array.inventory.path)
        run_daemon(*load_daemon(config), signals)

    serve(work)


def run_daemon(
    config: "Config",
    setup: "Setup",
    signals: "Signals",
    on_ready: Callable[[dict[str, str]], None] = lambda endpoints: None,
) -> None:
    """Run the daemon with its page, which only this layer may bring together."""
    from arrayd.service.live.daemon import Daemon

    with ExitStack() as stack:
        daemon = stack.enter_context(Daemon(config, setup))
        endpoints = dict(daemon.endpoints)
        if config.http:
            from arrayd.web.server import serving

            files = {name: a.inventory for name, a in config.arrays.items() if a.inventory}
            page = serving(config.http, daemon.state_dir, config.web, daemon, inventories=files)
            endpoints["page"] = stack.enter_context(page)
        for name, endpoint in endpoints.items():
            log.info("%s: %s", name, endpoint)
        on_ready(endpoints)
        daemon.run(signals)


def keys(
    name: Annotated[
        Path, typer.Argument(metavar="NAME", help="Writes NAME.key and NAME.key_secret.")
    ],
) -> None:
    """Make a ZeroMQ CURVE key pair, for a daemon or a subscriber."""
    from arrayd.publish.curve import make_keys

    public, secret = make_keys(name)
    print(f"public key, to hand out: {public}\nsecret key, to keep:     {secret}")
