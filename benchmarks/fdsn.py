"""The FDSN event service with 50,000 events stored, against 500.

Both stores span one year, and hold copies of a simulated event, at random places and sizes.
"""

import sqlite3
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import httpx

from arrayd.config.settings import WebSettings
from arrayd.core.time import DAY, iso, parse_time
from arrayd.store.database import FILE_NAME
from arrayd.web.fdsn import ROOT
from arrayd.web.server import serving
from benchmarks.harness import Figure
from tests.web.states import demo_state

_END = parse_time("2018-01-01")
_COPY = """
WITH RECURSIVE copies(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM copies WHERE n + 1 < :count),
dated AS (SELECT n, 'copy' || n AS name, :end - (:count - n) * :step AS at FROM copies)
INSERT INTO messages (id, revision, kind, topic, time, latest, reviewed, site, status,
    needs_review, digest, body)
SELECT name, 1, kind, topic, at, 1, 0, site, status, needs_review, digest, json_set(body,
    '$.id', name, '$.origin_time', strftime('%Y-%m-%dT%H:%M:%f000Z', at / 1e9, 'unixepoch'),
    '$.revision', 1, '$.ml', n * 7919 % 400 / 100.0, '$.latitude', 65 + n * 104729 % 499 / 100.0,
    '$.longitude', 20 + n * 1299709 % 1499 / 100.0)
FROM dated, pattern
"""
_QUERIES = {
    "the newest 20": "limit=20",
    "the newest 20 with arrivals": "limit=20&includearrivals=true",
    "20 from a month": f"limit=20&start={iso(_END - 200 * DAY)}&end={iso(_END - 170 * DAY)}",
    "the largest 20": "limit=20&orderby=magnitude",
    "20 above a magnitude": "limit=20&minmag=3",
    "20 within a circle": "limit=20&lat=67.5&lon=27&maxradius=1",
    "one by its id": "eventid=copy7",
    "an empty region": "minlat=-10&maxlat=10",
    "a poll with no news": "updatedafter=2200-01-01",
    "all, to the first bytes": "",
}


def run(quick: bool) -> Iterator[Figure]:
    most = 5_000 if quick else 50_000
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        states = [_filled(folder / str(count), count) for count in (500, most)]
        client = stack.enter_context(httpx.Client(trust_env=False, timeout=60))
        firsts = [[_first_answer(client, state) for state in states] for _ in range(7)]
        yield _ratio("a new server's first answer", firsts, most)
        urls = [stack.enter_context(serving("127.0.0.1:0", s, WebSettings())) for s in states]
        for name, query in _QUERIES.items():
            yield _ratio(
                name, [[_ask(client, url, query) for url in urls] for _ in range(15)], most
            )


def _ratio(name: str, rounds: list[list[float]], most: int) -> Figure:
    """The stores are asked in turns, so that a change of load falls on both alike."""
    small, large = map(statistics.median, zip(*rounds, strict=True))
    note = f"{1e3 * large:.1f} ms of processor time with {most:,} events"
    return Figure(f"{name}, large over small", large / small, "x", at_most=2.0, note=note)


def _filled(folder: Path, count: int) -> Path:
    """Rows go straight into the table: the store's own writer would take minutes."""
    state = demo_state(folder)
    with closing(sqlite3.connect(state / FILE_NAME, isolation_level=None)) as store:
        store.execute(
            "CREATE TEMP TABLE pattern AS SELECT * FROM messages"
            " WHERE latest AND kind = 'event' AND site IS NOT NULL LIMIT 1"
        )
        store.execute(_COPY, {"count": count, "end": _END, "step": 365 * DAY // count})
    return state


def _first_answer(client: httpx.Client, state: Path) -> float:
    with serving("127.0.0.1:0", state, WebSettings()) as url:
        return _ask(client, url, "limit=20")


def _ask(client: httpx.Client, url: str, query: str) -> float:
    """The processor time of client and server together, which share this process."""
    started = time.process_time()
    with client.stream("GET", f"{url}{ROOT}query?{query}") as answer:
        answer.raise_for_status()
        if query:
            answer.read()
        else:
            next(answer.iter_bytes())
        taken = time.process_time() - started
    time.sleep(0.0 if query else 0.2)  # for the server to notice that we have left
    return taken
