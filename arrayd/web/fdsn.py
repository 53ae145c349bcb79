"""The FDSN event service. An answer is sent as it is read, so its size costs no memory."""

import re
import time
from collections.abc import Callable, Iterable, Iterator
from http import HTTPStatus
from itertools import chain, islice
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route

from arrayd.core.errors import ArraydError, InputError
from arrayd.core.time import iso
from arrayd.publish.bulletin import quakeml
from arrayd.publish.bulletin.columns import one_line
from arrayd.publish.bulletin.entries import Entry, StoreBulletin
from arrayd.web.api import state_of
from arrayd.web.fdsn_query import CATALOG, EventQuery, contributor_of

ROOT = "/fdsnws/event/1/"
VERSION = "1.2.0"
"""Of the specification, and then of this service."""
_XML = "application/xml"
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_COLUMNS = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType"
    "|Magnitude|MagAuthor|EventLocationName|EventType\n"
)
_TIMES = ("starttime", "endtime", "updatedafter")
_TYPES = {"number": "double", "integer": "int"}
_AT_ONCE = 20
_METHODS = {"version": "text/plain", **dict.fromkeys(("catalogs", "contributors"), _XML)}
_METHODS["application.wadl"] = _XML


def _bulletin(request: Request) -> StoreBulletin:
    state = state_of(request)
    return StoreBulletin(state.store, state.credit, dated=True)


def _base(request: Request) -> str:
    return f"{str(request.base_url).rstrip('/')}{ROOT}"


def _error(request: Request, status: int, detail: object) -> Response:
    """In the specification's pattern."""
    paragraphs = (
        f"Error {status}: {HTTPStatus(status).phrase}",
        detail,
        f"Usage details are available from {_base(request)}",
        f"Request:\n{request.url}",
        f"Request Submitted:\n{iso(time.time_ns())}",
        f"Service version:\n{VERSION}\n",
    )
    return PlainTextResponse("\n\n".join(map(str, paragraphs)), status)


def _explained(method: Callable[[Request], Response]) -> Callable[[Request], Response]:
    def answer(request: Request) -> Response:
        try:
            return method(request)
        except ArraydError as error:
            return _error(request, 400 if isinstance(error, InputError) else 503, error)

    return answer


def _query(request: Request) -> Response:
    query = EventQuery.of(request.query_params.multi_items())
    bulletin = _bulletin(request)
    entries = query.entries(bulletin)
    if (first := next(entries, None)) is None:
        if query.nodata == "404":
            return _error(request, 404, "no event matches the request")
        return Response(status_code=204)
    entries = chain([first], entries)
    if query.format == "text":
        rows = (_row(entry, query, contributor_of(bulletin)) for entry in entries)
        return StreamingResponse(_joined(chain([_COLUMNS], rows)), media_type="text/plain")
    events = (_event(entry, query, bulletin) for entry in entries)
    parts = chain([quakeml.HEAD], events, [quakeml.TAIL])
    return StreamingResponse(_joined(parts), media_type=_XML)


def _joined(parts: Iterator[str]) -> Iterator[str]:
    while text := "".join(islice(parts, _AT_ONCE)):
        yield text


def _event(entry: Entry, query: EventQuery, bulletin: StoreBulletin) -> str:
    kinds = [size.kind for size in entry.magnitudes()]
    shown = [*kinds[:1], *(kind for kind in kinds if kind.lower() == query.magnitude)]
    earlier = bulletin.earlier(entry) if query.includeallorigins else ()
    every = query.includeallmagnitudes
    return quakeml.event_text(entry, earlier, query.includearrivals, None if every else shown)


def _row(entry: Entry, query: EventQuery, contributor: str) -> str:
    event, place, author = entry.event, entry.place, entry.credit.author or CATALOG
    sizes = (s for s in entry.magnitudes() if query.magnitude in ("magnitude", s.kind.lower()))
    size = next(sizes, None)
    cells = (
        event.id,
        iso(entry.origin.origin_time).removesuffix("Z"),
        *((place.latitude, place.longitude) if place else (None, None)),
        entry.depth_km,
        *(author, CATALOG, contributor, event.id),
        *((size.kind, size.value, author) if size else (None,) * 3),
        entry.region,
        event.event_type,
    )
    return "|".join(map(_cell, cells)) + "\n"


def _cell(value: str | float | None) -> str:
    """The format has no quoting. A spreadsheet would run some texts, and join others."""
    if isinstance(value, str):
        return re.sub(r'^(?=[=+\-@"])', "'", one_line(value).replace("|", "¦"))
    return "" if value is None else f"{value:.6f}".rstrip("0").removesuffix(".")


def _listing(name: str, value: str) -> Response:
    text = f"{_DECLARATION}<{name}s>\n  <{name}>{escape(value)}</{name}>\n</{name}s>\n"
    return Response(text, media_type=_XML)


def _parameters() -> Iterable[tuple[str, str, Any, list[str]]]:
    """Each one's name, XML Schema type, default and choices."""
    for name, schema in EventQuery.model_json_schema()["properties"].items():
        kind = schema.get("anyOf", [schema])[0]["type"]
        kind = "dateTime" if name in _TIMES else "int" if name == "nodata" else kind
        yield name, _TYPES.get(kind, kind), schema["default"], schema.get("enum", [])


def _wadl(request: Request) -> Response:
    lines = [
        f'{_DECLARATION}<application xmlns="http://wadl.dev.java.net/2009/02"'
        ' xmlns:xs="http://www.w3.org/2001/XMLSchema">',
        f"  <resources base={quoteattr(_base(request))}>",
        '    <resource path="query"><method id="query" name="GET">',
        "      <request>",
    ]
    for name, kind, default, choices in _parameters():
        usual = "" if default is None else f' default="{str(default).lower()}"'
        options = "".join(f'<option value="{choice}"/>' for choice in choices)
        start = f'<param name="{name}" style="query" type="xs:{kind}"{usual}>'
        lines.append(f"        {start}{options}</param>")
    lines += [
        "      </request>",
        _response("200", _XML, "text/plain"),
        _response("204 400 404 503", "text/plain"),
        "    </method></resource>",
    ]
    for path, media in _METHODS.items():
        method = f'    <resource path="{path}"><method name="GET">'
        lines += [method, _response("200", media), "    </method></resource>"]
    return Response("\n".join([*lines, "  </resources>", "</application>\n"]), media_type=_XML)


def _response(statuses: str, *media: str) -> str:
    forms = "".join(f'<representation mediaType="{one}"/>' for one in media)
    return f'      <response status="{statuses}">{forms}</response>'


def _usage(request: Request) -> Response:
    lines = [
        f"The FDSN event service of arrayd, version {VERSION}\n",
        f"Methods: query, {', '.join(_METHODS)}",
        f"Example: {_base(request)}query?starttime=2019-01-01&minmagnitude=2&format=text\n",
        "Parameters of query:",
        *(f"  {name:22}{', '.join(choices) or kind}" for name, kind, _, choices in _parameters()),
    ]
    return PlainTextResponse("\n".join(lines) + "\n")


def _unknown(request: Request) -> Response:
    return _error(request, 404, f"no such method; there are query, {', '.join(_METHODS)}")


_ANSWERS: dict[str, Callable[[Request], Response]] = {
    "": _usage,
    "query": _query,
    "version": lambda _: PlainTextResponse(VERSION),
    "catalogs": lambda _: _listing("Catalog", CATALOG),
    "contributors": lambda request: _listing("Contributor", contributor_of(_bulletin(request))),
    "application.wadl": _wadl,
    "{method}": _unknown,
}
ROUTES = [Route(ROOT + path, _explained(answer)) for path, answer in _ANSWERS.items()]
