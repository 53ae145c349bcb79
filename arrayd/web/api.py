"""The JSON API. Plain functions run on worker threads, so a slow query stalls no other request."""

import io
from collections.abc import Mapping
from functools import partial
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from arrayd.core.geometry import Place
from arrayd.core.messages import Message
from arrayd.core.time import DAY, iso, parse_time
from arrayd.core.version import __version__
from arrayd.events.review import Decision, Undo
from arrayd.formats.tables import write_csv
from arrayd.locate.regions import region_name
from arrayd.plot import coasts
from arrayd.store import coverage, cuts, overview
from arrayd.store.overview import TRUTH_COLUMNS, ground_truth
from arrayd.store.reader import Kind, time_of
from arrayd.web import queries
from arrayd.web.state import AppState

MAX_BODY_BYTES = 32_768
_EVIDENCE = ("phases", "checks", "details", "provenance", "cells")
_RECENT_ALERTS = 100


def state_of(request: Request) -> AppState:
    state: AppState = request.app.state.state
    return state


def revisions_of(request: Request) -> list[Message]:
    found = state_of(request).store.revision_messages(request.path_params["id"])
    if not found or not found[-1]["topic"].startswith("event."):
        raise HTTPException(404, "no event has this id")
    return found


def status(request: Request) -> Response:
    state = state_of(request)
    health = state.health()
    now = state.data_time(health)
    recent = state.store.latest("alert", newest_first=True, limit=_RECENT_ALERTS)
    body = {
        "version": __version__,
        "live": state.live is not None,
        "seq": state.store.last_seq,
        "setup": overview.setup_digest(state.store),
        "time": None if now is None else iso(now),
        "to_review": overview.review_queue_length(state.store),
        "teleseisms_to_review": overview.teleseisms_to_review(state.store),
        "takes_reviews": state.takes_reviews,
        "alerts": [alert for alert in recent if now is None or parse_time(alert["until"]) >= now],
        "health": health,
        "catching_up": state.catching_up(health),
        "reviews": overview.recent_reviews(state.store),
    }
    return JSONResponse(body)


def _page(kind: Kind, model: type[queries.PageQuery], request: Request) -> Response:
    wanted: dict[str, Any] = dict(queries.query(request, model))
    limit = wanted.pop("limit")
    found = list(state_of(request).store.latest(kind, newest_first=True, limit=limit + 1, **wanted))
    items = [{k: v for k, v in message.items() if k not in _EVIDENCE} for message in found[:limit]]
    if kind == "detection":
        owners = overview.events_of(state_of(request).store, found[:limit])
        items = [item | {"event": owners.get(item["id"])} for item in items]
    elif kind == "event":
        items = [item | {"region": region_of(item)} for item in items]
    last = found[limit - 1] if len(found) > limit else None
    return JSONResponse({"items": items, "next": last and f"{time_of(last)}_{last['seq']}"})


def event(request: Request) -> Response:
    revisions = revisions_of(request)
    kept = cuts.cuts_of(state_of(request).state_dir, revisions[-1]["id"])
    waveforms = [
        {"array": cut.array, "start_time": iso(cut.start), "end_time": iso(cut.end)} for cut in kept
    ]
    found = {"event": revisions[-1], "earlier": revisions[:-1], "waveforms": waveforms}
    return JSONResponse(found | {"region": region_of(revisions[-1])})


def region_of(event: Mapping[str, Any]) -> str | None:
    if event.get("latitude") is None:
        return None
    return region_name(Place(event["latitude"], event["longitude"]))


def waveforms(request: Request) -> Response:
    event_id = revisions_of(request)[-1]["id"]
    content = cuts.miniseed_of(state_of(request).state_dir, event_id)
    if not content:
        raise HTTPException(404, "no waveforms are kept for this event")
    return Response(content, media_type="application/vnd.fdsn.mseed")


async def authorised(request: Request, model: type[queries.Query]) -> queries.Query:
    """The body of a request that needs the token."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not state_of(request).admits(token.strip()):
        reason = "a review needs the token, which is in the file `token` in the state folder"
        raise HTTPException(401, reason, {"WWW-Authenticate": "Bearer"})
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > MAX_BODY_BYTES:
            raise HTTPException(413, f"a review may have at most {MAX_BODY_BYTES} bytes")
    return queries.validated(model, body)


async def review(request: Request) -> Response:
    decision = await authorised(request, Decision)
    event_id = (await run_in_threadpool(revisions_of, request))[-1]["id"]
    return JSONResponse(await run_in_threadpool(state_of(request).review, event_id, decision))


async def undo(request: Request) -> Response:
    asked = await authorised(request, Undo)
    return JSONResponse({"items": await run_in_threadpool(state_of(request).undo, asked)})


def sensors(request: Request) -> Response:
    store, asked = state_of(request).store, queries.query(request, queries.SensorsQuery)
    array = overview.stored_geometry(store, asked.array)[0].name
    first, last = coverage.extent(store, array) or (0, 0)
    end = last if asked.end is None else asked.end
    start = max(first, end - asked.days * DAY) if asked.start is None else asked.start
    states = coverage.sensor_states(store, array, start, end) if last else {}
    return JSONResponse(
        {
            "array": array,
            "start_time": iso(start) if last else None,
            "end_time": iso(end) if last else None,
            "holes": [list(map(iso, hole)) for hole in coverage.holes(store, array, start, end)],
            "sensors": {
                sensor: [[iso(low), iso(high), state] for low, high, state in runs]
                for sensor, runs in states.items()
            },
        }
    )


def outlines(request: Request) -> Response:
    asked = queries.query(request, queries.MapQuery)
    found = coasts.outlines(Place(asked.latitude, asked.longitude), asked.radius_km)
    items = [{"kind": kind, "points": points.round(3).tolist()} for kind, points in found]
    return JSONResponse({"items": items}, headers={"Cache-Control": "max-age=86400"})


def sites(request: Request) -> Response:
    return JSONResponse({"items": list(overview.stored_sites(state_of(request).store).values())})


def arrays(request: Request) -> Response:
    store = state_of(request).store
    found = overview.stored_arrays(store).items()
    return JSONResponse(
        {"items": [a | {"states": overview.last_states(store, n)} for n, a in found]}
    )


def activity(request: Request) -> Response:
    state = state_of(request)
    days = queries.query(request, queries.ActivityQuery).days
    now = state.data_time(state.health()) or 0
    known = overview.stored_sites(state.store)
    return JSONResponse({"items": [overview.activity(state.store, s, now, days) for s in known]})


def confirmed(request: Request) -> Response:
    array = queries.query(request, queries.OfArray).array
    text = io.StringIO()
    write_csv(text, ground_truth(state_of(request).store, array), TRUTH_COLUMNS)
    return Response(text.getvalue(), media_type="text/csv")


ROUTES = [
    Route("/api/status", status),
    Route("/api/events", partial(_page, "event", queries.EventPage)),
    Route("/api/events/{id}", event),
    Route("/api/events/{id}/review", review, methods=["POST"]),
    Route("/api/events/{id}/waveforms.mseed", waveforms),
    Route("/api/detections", partial(_page, "detection", queries.DetectionPage)),
    Route("/api/signals", partial(_page, "signal", queries.DetectionPage)),
    Route("/api/alerts", partial(_page, "alert", queries.PageQuery)),
    Route("/api/undo", undo, methods=["POST"]),
    Route("/api/sensors", sensors),
    Route("/api/outlines", outlines),
    Route("/api/sites", sites),
    Route("/api/activity", activity),
    Route("/api/arrays", arrays),
    Route("/api/confirmed.csv", confirmed),
]
