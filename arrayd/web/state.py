"""What the routes work on: one state folder, its review token, and any running daemon."""

import hmac
import logging
import os
import secrets
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, Self
from urllib.parse import quote

from starlette.exceptions import HTTPException

from arrayd.core.errors import ArraydError
from arrayd.core.messages import Message, to_message
from arrayd.core.records import PhaseEvidence, Provenance, Result
from arrayd.core.time import NS, Time, parse_time
from arrayd.core.version import __version__
from arrayd.events.drafts import Draft
from arrayd.events.review import Decision, Undo, decide, step_of, undo
from arrayd.publish.bulletin.entries import Credit
from arrayd.store import coverage, overview
from arrayd.store.event_index import EventIndex
from arrayd.store.reader import StoreReader
from arrayd.store.writer import Amendment, Store
from arrayd.web.worker import Worker

log = logging.getLogger(__name__)

TOKEN_FILE = "token"
_MIN_TOKEN_LENGTH = 16


def load_token(state_dir: Path) -> str | None:
    """The folder's token, made if need be. None, which refuses every review, if there is none."""
    path = state_dir / TOKEN_FILE
    try:
        if not path.exists() or not path.stat().st_size:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:
                file.write(secrets.token_urlsafe(24) + "\n")
        token = path.read_text("utf-8-sig", "replace").strip()
    except OSError as error:
        log.warning("%s: %s; the page takes no reviews", path, error.strerror)
        return None
    if len(token) < _MIN_TOKEN_LENGTH or not (token.isascii() and token.isprintable()):
        remedy = (
            f"write {_MIN_TOKEN_LENGTH} or more ASCII characters on one line, or delete the file"
        )
        log.warning("%s: not a sound token, so the page takes no reviews; %s", path, remedy)
        return None
    return token


def link(url: str, state_dir: Path) -> str:
    """The page's address with the token in its fragment, which a browser sends to no server."""
    token = load_token(state_dir)
    return f"{url.rstrip('/')}/#token={quote(token)}" if token else url


class Live(Protocol):
    """What the server may ask of a running daemon, from any thread."""

    def health(self) -> dict[str, Any]:
        """`ok`, the worst `latency_s`, and under `arrays` each one's health message by name."""

    def metrics(self) -> bytes:
        """In Prometheus's text format."""

    def amend(self, amendment: Amendment) -> list[Result]:
        """Store and publish an analyst's revisions, as `Store.amend`."""


class AppState:
    """The routes' store, token and workers. It reads by a connection of its own."""

    def __init__(
        self,
        state_dir: Path,
        live: Live | None,
        credit: Credit | None = None,
        sources: Mapping[str, Any] | None = None,
        keeps_waveforms: bool = True,
    ) -> None:
        self.state_dir, self.live, self.keeps_waveforms = state_dir, live, keeps_waveforms
        self.credit = credit
        self.store = StoreReader(state_dir)
        with suppress(ArraydError):  # which the routes will tell of
            EventIndex(self.store)  # for an older store it is made now, and not within a request
        self.figure_worker = Worker(state_dir)
        self.workbench = Worker(state_dir, sources)  # apart, so that no figure holds up a pick
        self._token = load_token(state_dir)
        self._writer: Store | None = None
        self._opening = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop_workers()
        self.store.close()
        if self._writer:
            self._writer.close()

    def stop_workers(self) -> None:
        self.figure_worker.close()
        self.workbench.close()

    @property
    def takes_reviews(self) -> bool:
        return self._token is not None

    def admits(self, token: str) -> bool:
        return self._token is not None and hmac.compare_digest(token.encode(), self._token.encode())

    def review(self, event_id: str, decision: Decision) -> Message:
        sites, now = overview.stored_sites(self.store), time.time_ns()
        arrival = self._first_arrival
        return self.amend(lambda past: [decide(past(event_id), decision, sites, now, arrival)])[0]

    def undo(self, asked: Undo) -> list[Message]:
        step = step_of("undone", time.time_ns(), asked.analyst)
        self._latest(asked.revisions)
        return self.amend(lambda past: [undo(past(i), r, step) for i, r in asked.revisions.items()])

    def pinned(self, draft: Draft) -> Draft:
        """With the revisions that it rests on, so that none can come between work and saving."""
        latest = self._latest([*filter(None, [draft.event]), *draft.merge])
        merge = {name: seen or latest[name] for name, seen in draft.merge.items()}
        revision = draft.revision or latest.get(draft.event or "")
        return draft.model_copy(update={"revision": revision, "merge": merge})

    def provenance(self) -> Provenance:
        simulated = any(a["simulated"] for a in overview.stored_arrays(self.store).values())
        digest = self.store.state("settings") or ""
        return Provenance(version=__version__, settings=digest, simulated=simulated or None)

    def amend(self, amendment: Amendment) -> list[Message]:
        return list(map(to_message, (self.live or self._own_writer()).amend(amendment)))

    def health(self) -> dict[str, Any]:
        """The daemon's health. Without a daemon no data are awaited, so it is always ok."""
        return self.live.health() if self.live else {"ok": True, "latency_s": None, "arrays": {}}

    def data_time(self, health: dict[str, Any]) -> Time | None:
        """The end of the data, which a restart's warm-up does not take back."""
        reached = [parse_time(a["time"]) for a in health["arrays"].values() if a.get("time")]
        return max(filter(None, [*reached, overview.data_end(self.store)]), default=None)

    def catching_up(self, health: dict[str, Any]) -> list[str]:
        """The arrays that are going through data again, after a restart."""
        return [
            name
            for name, array in health["arrays"].items()
            if array.get("time")
            and parse_time(array["time"]) + NS < (coverage.data_end(self.store, name) or 0)
        ]

    def _latest(self, ids: Iterable[str]) -> dict[str, int | None]:
        found = {event_id: self.store.revisions(event_id) for event_id in ids}
        if unknown := [event_id for event_id, revisions in found.items() if not revisions]:
            raise HTTPException(404, f"no event has the id {unknown[0]!r}")
        return {event_id: revisions[-1].revision for event_id, revisions in found.items()}

    def _first_arrival(self, site: str, pick: PhaseEvidence) -> tuple[str, float] | None:
        from arrayd.service.workbench.settings import StoredSettings  # here: it loads numba

        return StoredSettings.of(self.store).sites.first_arrival(site, pick)

    def _own_writer(self) -> Store:
        """Opened at the first review, so that just looking never locks the folder."""
        with self._opening:
            self._writer = self._writer or Store(self.state_dir)
            return self._writer
