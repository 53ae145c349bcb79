"""The routes of waveforms and edits. A child process measures and locates, and this one stores."""

import json
import logging
import time
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from arrayd.core.messages import from_message
from arrayd.core.time import iso
from arrayd.events.drafts import Draft, SiteTest
from arrayd.events.saving import saved
from arrayd.web import queries
from arrayd.web.api import authorised, revisions_of, state_of

log = logging.getLogger(__name__)


async def _ask(request: Request, task: str, **arguments: Any) -> bytes:
    return await state_of(request).workbench.in_turn(
        request, {"task": task, "arguments": arguments}
    )


async def _answer(request: Request, task: str, **arguments: Any) -> Response:
    return Response(await _ask(request, task, **arguments), media_type="application/json")


async def traces(request: Request) -> Response:
    return await _answer(request, "traces", **dict(queries.query(request, queries.TracesQuery)))


async def fk(request: Request) -> Response:
    return await _answer(request, "fk", **dict(queries.query(request, queries.FkQuery)))


async def predicted(request: Request) -> Response:
    event_id = (await run_in_threadpool(revisions_of, request))[-1]["id"]
    return await _answer(request, "predicted", event_id=event_id)


async def preview(request: Request) -> Response:
    return await _answer(request, "preview", draft=_as_json(await authorised(request, Draft)))


async def explain(request: Request) -> Response:
    return await _answer(request, "explain", **dict(await authorised(request, SiteTest)))


async def save(request: Request) -> Response:
    state, draft = state_of(request), await authorised(request, Draft)
    draft = await run_in_threadpool(state.pinned, draft)
    found = json.loads(await _ask(request, "preview", draft=_as_json(draft)))
    event, split = (found[name] and from_message(found[name]) for name in ("event", "split"))
    made_by, now = await run_in_threadpool(state.provenance), time.time_ns()
    stored = await run_in_threadpool(
        state.amend, lambda past: saved(past, draft, event, split, made_by, now)
    )
    for message in stored if state.keeps_waveforms else ():
        job = {"task": "keep", "arguments": {"event_id": message["id"]}}
        status, why = await run_in_threadpool(state.workbench.ask, job)
        if status != 200:
            log.warning("the waveforms of event %s are not kept: %s", message["id"], why.decode())
    return JSONResponse({"items": stored})


def _as_json(draft: Draft) -> dict[str, Any]:
    fields = draft.model_dump(exclude_unset=True)
    for pick in fields.get("picks") or ():
        pick["time"] = iso(pick["time"])
    return fields


ROUTES = [
    Route("/api/traces", traces),
    Route("/api/fk", fk),
    Route("/api/events/{id}/predicted", predicted),
    Route("/api/explain", explain, methods=["POST"]),
    Route("/api/drafts/preview", preview, methods=["POST"]),
    Route("/api/drafts/save", save, methods=["POST"]),
]
