"""The routes of the figures. They only queue requests: the figure worker draws them."""

from collections.abc import Callable
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from arrayd.config.model import Model
from arrayd.plot.formats import MEDIA_TYPES
from arrayd.store.cuts import cuts_of
from arrayd.web import queries
from arrayd.web.api import revisions_of, state_of


def _of_event(request: Request) -> tuple[dict[str, Any], object]:
    event = revisions_of(request)[-1]
    cuts = cuts_of(state_of(request).state_dir, event["id"])
    return {"event_id": event["id"]}, [event["seq"], [cut.samples for cut in cuts]]


def _of_results(request: Request) -> tuple[dict[str, Any], object]:
    return {}, state_of(request).store.last_seq


def _of_arrays(request: Request) -> tuple[dict[str, Any], object]:
    return {}, state_of(request).store.described_arrays()


def routes() -> list[Route]:
    def route(
        path: str,
        figure: str,
        model: type[Model],
        subject: Callable[[Request], tuple[dict[str, Any], object]],
    ) -> Route:
        """`subject` gives more arguments, and a stamp that changes when the figure would."""

        async def endpoint(request: Request) -> Response:
            form = request.path_params["format"]
            if form not in MEDIA_TYPES:
                raise HTTPException(404, "a figure's name ends in .png, .svg or .pdf")
            asked = dict(queries.query(request, model))
            more, stamp = await run_in_threadpool(subject, request)
            job = {"figure": figure, "arguments": asked | more, "format": form, "stamp": stamp}
            content = await state_of(request).figure_worker.in_turn(request, job)
            return Response(content, media_type=MEDIA_TYPES[form])

        return Route(f"/api/{path}.{{format}}", endpoint)

    return [
        route("events/{id}/sheet", "sheet", Model, _of_event),
        route("events/{id}/fk", "bands", queries.BandsQuery, _of_event),
        route("figures/detections", "day", queries.Day, _of_results),
        route("figures/signals", "signals", queries.ArrayPeriod, _of_results),
        route("figures/array", "array", queries.OfArray, _of_arrays),
        route("figures/map", "map", queries.Period, _of_results),
    ]
