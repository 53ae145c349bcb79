"""`arrayd serve`: the page, for a store that no daemon is serving."""

import signal
import sys
import threading
from typing import Annotated

import typer

from arrayd.cli import options
from arrayd.core.errors import converted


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
    from arrayd.web.token import link

    http = converted(address, http, "--http")
    stop = threading.Event()
    with serving(http, state_dir, WebSettings(hosts=tuple(host or ()))) as url:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        # The token goes to a person's terminal, never into a log.
        print(f"page: {link(url, state_dir) if sys.stderr.isatty() else url}", file=sys.stderr)
        stop.wait()
