"""The first page with a million detections and 50,000 events stored, against a hundredth of that.

Both stores span one year, and hold copies of the simulated demo's messages.
"""

import sqlite3
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import httpx

from arrayd.config.settings import WebSettings
from arrayd.core.time import NS
from arrayd.store.database import FILE_NAME
from arrayd.web.server import serving
from benchmarks.harness import Figure
from tests.web.browser import CHROMIUM, chromium
from tests.web.states import demo_state

_YEAR = 365 * 86_400 * NS
_FIRST_PAGE = ("status", "sites", "arrays", "events?limit=50", "detections?limit=300")
_FILTERED = ("events?site=kv1", "events?status=unknown", "events?needs_review=true")
_COPY = """
WITH RECURSIVE copies(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM copies WHERE n + 1 < :count),
dated AS (SELECT n, :kind || n AS name, :end - (:count - n) * :step AS at FROM copies)
INSERT INTO messages (id, revision, kind, topic, time, latest, reviewed, array, site, status,
    needs_review, digest, body)
SELECT name, 1, kind, topic, at, 1, 0, array, site, status, needs_review, digest,
    json_set(body, '$.id', name, :field, strftime('%Y-%m-%dT%H:%M:%f000Z', at / 1e9, 'unixepoch'))
FROM dated JOIN patterns ON patterns.rowid = 1 + n % (SELECT count(*) FROM patterns)
"""


def run(quick: bool) -> Iterator[Figure]:
    most = 200_000 if quick else 1_000_000
    note = f"{most:,} detections and {most // 20:,} events, against a hundredth"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        states = [_filled(folder / str(count), count) for count in (most // 100, most)]
        urls = [stack.enter_context(serving("127.0.0.1:0", s, WebSettings())) for s in states]
        client = stack.enter_context(httpx.Client(trust_env=False))
        for name, paths in (("first page's queries", _FIRST_PAGE), ("filtered lists", _FILTERED)):
            small, large = _medians([partial(_ask, client, url, paths) for url in urls], 15)
            yield Figure(f"{name}, large store", 1e3 * large, "ms")
            yield Figure(f"{name}, large over small", large / small, "x", at_most=2.0, note=note)
        if CHROMIUM:
            browser = stack.enter_context(chromium())
            small, large = _medians([partial(_load, browser, url) for url in urls], 5)
            yield Figure("first page drawn in Chromium, large store", 1e3 * large, "ms")
            name = "first page drawn in Chromium, large over small"
            yield Figure(name, large / small, "x", at_most=2.0, note=note)


def _filled(folder: Path, detections: int) -> Path:
    """Rows go straight into the table: the store's own writer would take minutes."""
    state = demo_state(folder)
    kinds = (("detection", "$.time", detections), ("event", "$.origin_time", detections // 20))
    with closing(sqlite3.connect(state / FILE_NAME, isolation_level=None)) as store:
        store.execute("PRAGMA journal_mode = OFF")
        ((end,),) = store.execute("SELECT min(time) FROM messages")
        for kind, field, count in kinds:
            select = "SELECT * FROM messages WHERE latest AND kind = ?"
            store.execute(f"CREATE TEMP TABLE patterns AS {select}", (kind,))
            values = {"kind": kind, "field": field, "count": count, "end": end}
            store.execute(_COPY, values | {"step": _YEAR // count})
            store.execute("DROP TABLE patterns")
        store.execute("PRAGMA journal_mode = WAL")
    return state


def _medians(calls: list[Callable[[], float]], repeats: int) -> list[float]:
    """In turns, so that a change of load falls on both alike."""
    rounds = [[call() for call in calls] for _ in range(repeats)]
    return [statistics.median(taken) for taken in zip(*rounds, strict=True)]


def _ask(client: httpx.Client, url: str, paths: tuple[str, ...]) -> float:
    started = time.perf_counter()
    for path in paths:
        client.get(f"{url}/api/{path}").raise_for_status()
    return time.perf_counter() - started


def _load(browser: Any, url: str) -> float:
    """From the navigation until the list, the map and the chart are drawn, with a cold cache."""
    with closing(browser.new_page()) as page:
        page.route("**/sheet.png", lambda route: route.abort())  # drawn ahead, and not waited for
        page.goto(url)
        drawn = "['.row', '.map .point', '.chart .point'].every(s => document.querySelector(s))"
        found = page.wait_for_function(f"() => {drawn} && performance.now()")
        return float(found.json_value()) / 1e3
