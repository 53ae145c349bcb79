"""The application: the page, its API, and the routes that monitors read."""

from collections.abc import Iterable
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from arrayd.core.errors import ArraydError, InputError
from arrayd.events.review import StaleReviewError
from arrayd.web import api, figures
from arrayd.web.guards import Guards, refusal
from arrayd.web.state import AppState

_STATIC = Path(__file__).with_name("static")


def create_app(desk: AppState, hosts: Iterable[str] = ()) -> Starlette:
    app = Starlette(
        routes=[
            Route("/", _page),
            Route("/healthz", _health),
            Route("/metrics", _metrics),
            *api.ROUTES,
            *figures.routes(),
            Mount("/static", StaticFiles(directory=_STATIC)),
        ],
        middleware=[Middleware(Guards, hosts=hosts)],
        exception_handlers=dict.fromkeys((HTTPException, ArraydError, ClientDisconnect), _explain),
    )
    app.state.desk = desk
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
