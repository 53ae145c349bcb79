"""The JSON API. Plain functions run on worker threads, so a slow query stalls no other request."""

import io
from functools import partial
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from arrayd.core.messages import Message
from arrayd.core.records import content_id
from arrayd.core.time import iso, parse_time
from arrayd.core.version import __version__
from arrayd.events.review import Decision
from arrayd.formats.tables import write_csv
from arrayd.store import cuts, overview
from arrayd.store.overview import TRUTH_COLUMNS, ground_truth
from arrayd.store.reader import Kind, time_of
from arrayd.web import queries
from arrayd.web.state import AppState

MAX_BODY_BYTES = 32_768
_EVIDENCE = ("phases", "checks", "details", "provenance")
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
        "setup": content_id(*map(state.store.state, ("identity", "settings", "arrays"))),
        "time": None if now is None else iso(now),
        "to_review": overview.review_queue_length(state.store),
        "takes_reviews": state.takes_reviews,
        "alerts": [alert for alert in recent if now is None or parse_time(alert["until"]) >= now],
        "health": health,
    }
    return JSONResponse(body)


def _page(kind: Kind, model: type[queries.PageQuery], request: Request) -> Response:
    wanted: dict[str, Any] = dict(queries.query(request, model))
    limit = wanted.pop("limit")
    found = list(state_of(request).store.latest(kind, newest_first=True, limit=limit + 1, **wanted))
    items = [{k: v for k, v in message.items() if k not in _EVIDENCE} for message in found[:limit]]
    last = found[limit - 1] if len(found) > limit else None
    return JSONResponse({"items": items, "next": last and f"{time_of(last)}_{last['seq']}"})


def event(request: Request) -> Response:
    revisions = revisions_of(request)
    kept = cuts.cuts_of(state_of(request).state_dir, revisions[-1]["id"])
    waveforms = [
        {"array": cut.array, "start_time": iso(cut.start), "end_time": iso(cut.end)} for cut in kept
    ]
    return JSONResponse({"event": revisions[-1], "earlier": revisions[:-1], "waveforms": waveforms})


def waveforms(request: Request) -> Response:
    event_id = revisions_of(request)[-1]["id"]
    content = cuts.miniseed_of(state_of(request).state_dir, event_id)
    if not content:
        raise HTTPException(404, "no waveforms are kept for this event")
    return Response(content, media_type="application/vnd.fdsn.mseed")


async def review(request: Request) -> Response:
    state = state_of(request)
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not state.admits(token.strip()):
        reason = "a review needs the token, which is in the file `token` in the state folder"
        raise HTTPException(401, reason, {"WWW-Authenticate": "Bearer"})
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > MAX_BODY_BYTES:
            raise HTTPException(413, f"a review may have at most {MAX_BODY_BYTES} bytes")
    decision = queries.validated(Decision, body)
    event_id = (await run_in_threadpool(revisions_of, request))[-1]["id"]
    return JSONResponse(await run_in_threadpool(state.review, event_id, decision))


def sites(request: Request) -> Response:
    return JSONResponse({"items": list(overview.stored_sites(state_of(request).store).values())})


def arrays(request: Request) -> Response:
    return JSONResponse({"items": list(overview.stored_arrays(state_of(request).store).values())})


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
    Route("/api/alerts", partial(_page, "alert", queries.PageQuery)),
    Route("/api/sites", sites),
    Route("/api/activity", activity),
    Route("/api/arrays", arrays),
    Route("/api/confirmed.csv", confirmed),
]
