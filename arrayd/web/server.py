"""The HTTP server and its routes, on a thread so that no browser can hold up the engine."""

import asyncio
import socket
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from uvicorn.protocols.http.h11_impl import H11Protocol

from arrayd.config.endpoints import split_address
from arrayd.config.settings import WebSettings
from arrayd.core.errors import ArraydError, InputError, Problem
from arrayd.events.review import StaleReviewError
from arrayd.publish.bulletin.entries import Credit
from arrayd.web import api, editing, fdsn, figures
from arrayd.web.guards import Guards, refusal
from arrayd.web.state import AppState, Live

_STATIC = Path(__file__).with_name("static")
MAX_CONNECTIONS = 200


def create_app(state: AppState, hosts: Iterable[str] = ()) -> Starlette:
    app = Starlette(
        routes=[
            Route("/", _page),
            Route("/healthz", _health),
            Route("/metrics", _metrics),
            *api.ROUTES,
            *fdsn.ROUTES,
            *figures.routes(),
            *editing.ROUTES,
            Mount("/static", StaticFiles(directory=_STATIC)),
        ],
        middleware=[Middleware(Guards, hosts=hosts)],
        exception_handlers=dict.fromkeys((HTTPException, ArraydError, ClientDisconnect), _explain),
    )
    app.state.state = state
    return app


async def _page(request: Request) -> Response:
    return FileResponse(_STATIC / "index.html")


def _health(request: Request) -> Response:
    health = api.state_of(request).health()
    return JSONResponse(health, 200 if health["ok"] else 503)


def _metrics(request: Request) -> Response:
    live = api.state_of(request).live
    if live is None:
        raise HTTPException(404, "only a running daemon has metrics")
    return Response(live.metrics(), media_type="text/plain; version=0.0.4; charset=utf-8")


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error.status_code, error.detail, dict(error.headers or {}))
    if isinstance(error, StaleReviewError):
        return refusal(409, str(error))
    return refusal(400 if isinstance(error, InputError | ClientDisconnect) else 503, str(error))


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
    address: str,
    state_dir: Path,
    settings: WebSettings,
    live: Live | None = None,
    credit: Credit | None = None,
    archive: Sequence[str] = (),
    inventories: Mapping[str, Path] | None = None,
) -> Iterator[str]:
    """Serve the page, for a daemon or else for a store at rest. Yields its URL.

    `inventories` are by array, or under "" for any. They give the `archive` its gains, and an
    analyst's events their responses.
    """
    files = {name: str(path) for name, path in (inventories or {}).items()}
    sources = {"archive": list(archive), "inventories": files}
    host, port = split_address(address)
    with (
        AppState(Path(state_dir), live, credit, sources, settings.keep_waveforms_mb > 0) as state,
        _listen(host, port) as listener,
    ):
        config = uvicorn.Config(
            create_app(state, (*settings.hosts, host)),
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
            state.stop_workers()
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
