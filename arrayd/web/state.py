"""What the routes work on: one state folder, and the daemon if one is running."""

import hmac
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol, Self

from arrayd.core.messages import Message
from arrayd.core.time import Time, parse_time
from arrayd.events.review import Decision, decide
from arrayd.store import overview
from arrayd.store.reader import StoreReader
from arrayd.store.writer import Store
from arrayd.web.figure_worker import FigureWorker
from arrayd.web.token import load_token


class Live(Protocol):
    """What the server may ask of a running daemon, from any thread."""

    def health(self) -> dict[str, Any]:
        """`ok`, the worst `latency_s`, and under `arrays` each one's health message by name."""

    def metrics(self) -> bytes:
        """In Prometheus's text format."""

    def revise(self, event_id: str, decide: Callable[[list[Message]], Message]) -> Message:
        """Store and publish an analyst's revision, as `Store.revise`."""


class AppState:
    """It reads through a connection of its own, so that no query waits for the writer's."""

    def __init__(self, state_dir: Path, live: Live | None) -> None:
        self.state_dir = state_dir
        self.live = live
        self.store = StoreReader(state_dir)
        self.painter = FigureWorker(state_dir)
        self._token = load_token(state_dir)
        self._writer: Store | None = None
        self._opening = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.painter.close()
        self.store.close()
        if self._writer:
            self._writer.close()

    @property
    def takes_reviews(self) -> bool:
        return self._token is not None

    def admits(self, token: str) -> bool:
        return self._token is not None and hmac.compare_digest(token.encode(), self._token.encode())

    def review(self, event_id: str, decision: Decision) -> Message:
        sites = overview.stored_sites(self.store)
        writer = self.live or self._own_writer()
        return writer.revise(event_id, lambda past: decide(past, decision, sites, time.time_ns()))

    def health(self) -> dict[str, Any]:
        """The daemon's. A store at rest has no data to wait for, and so is always well."""
        return self.live.health() if self.live else {"ok": True, "latency_s": None, "arrays": {}}

    def data_time(self, health: dict[str, Any]) -> Time | None:
        """How far the data reach. In a replay that is nowhere near the clock's time."""
        reached = [parse_time(a["time"]) for a in health["arrays"].values() if a.get("time")]
        return max(reached) if reached else overview.newest_time(self.store)

    def _own_writer(self) -> Store:
        """Opened at the first review, so that just looking never locks the folder."""
        with self._opening:
            self._writer = self._writer or Store(self.state_dir)
            return self._writer
