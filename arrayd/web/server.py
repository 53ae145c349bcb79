"""The HTTP server, on a thread of its own so that no browser can hold up the engine."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from arrayd.config.endpoints import split_address
from arrayd.config.settings import WebSettings
from arrayd.core.errors import ArraydError, Problem
from arrayd.web.app import create_app
from arrayd.web.state import AppState, Live

MAX_CONNECTIONS = 200


class _Connection(H11Protocol):
    """Past the limit the oldest connection goes, so idle ones cannot use up the daemon's files."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self.opened = self.loop.time()
        others: Any = [one for one in self.connections if not one.transport.is_closing()]
        if len(others) > MAX_CONNECTIONS:
            min(others, key=lambda one: one.opened).transport.abort()


@contextmanager
def serving(
    address: str, state_dir: Path, settings: WebSettings, live: Live | None = None
) -> Iterator[str]:
    """Serve the page, for a daemon or else for a store at rest. Yields its URL."""
    host, port = split_address(address)
    with AppState(Path(state_dir), live) as desk, _listen(host, port) as listener:
        config = uvicorn.Config(
            create_app(desk, (*settings.hosts, host)),
            http=_Connection,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            proxy_headers=False,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(
            target=lambda: asyncio.run(server.serve([listener])), name="http", daemon=True
        )
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        url = f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}"
        thread.start()
        try:
            yield url
        finally:
            desk.painter.close()
            server.should_exit = server.force_exit = True
            thread.join(5.0)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        cause = f"the page cannot be served on {host}:{port} ({reason})"
        raise ArraydError(Problem(cause, "choose another address, or free this one")) from None
    # Accepted sockets inherit this. Without it every answer waits 40 ms for a delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
