"""The daemon's keeping of continuous data, on a thread that live detection never waits for."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from arrayd.config.channels import station_of
from arrayd.config.settings import Config
from arrayd.core import spans
from arrayd.core.spans import Span
from arrayd.core.time import END_OF_TIME, NS, Time, ns
from arrayd.ingest.layout import ArrayInput
from arrayd.ingest.records import Trace
from arrayd.service.checkpoint import Position
from arrayd.store import coverage
from arrayd.store.continuous import ContinuousData
from arrayd.store.writer import Store

log = logging.getLogger(__name__)

_EVERY_S = 1.0
_MAX_WAITING_SAMPLES = 25_000_000
_PACKED_AT_ONCE = 500
_QUIET_S = 600.0


class Keeper:
    """Takes each array's records as they come, writes them once a second, and marks the late."""

    def __init__(
        self,
        config: Config,
        arrays: Sequence[ArrayInput],
        store: Store,
        position: Callable[[], Position],
    ) -> None:
        self._config, self._store, self._position = config, store, position
        self._data = ContinuousData(store.path.parent, config.backfill.keep_mb)
        for array in arrays:
            self._data.describe(array)
        self.resumed = Position({})
        """Where the daemon took up its work. It has processed what lies before."""
        self._waiting: dict[str, list[tuple[Trace, Time]]] = defaultdict(list)
        self._samples = 0
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._warn_at = 0.0
        self._thread = threading.Thread(target=self._run, name="continuous", daemon=True)
        self._thread.start()

    def add(self, array: str, traces: Sequence[Trace], done: Time) -> None:
        """What lies before `done` has come too late for the engine."""
        if not self._config.backfill.keep_mb:
            return
        done = max(done, self.resumed.reached(array) or done)
        with self._lock:
            if self._samples > _MAX_WAITING_SAMPLES:
                self._warn("the disk is too slow")
                return
            self._waiting[array] += ((trace, done) for trace in traces)
            self._samples += sum(len(trace.samples) for trace in traces)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(min(_EVERY_S, self._config.backfill.retry_s))
            with self._lock:
                waiting, self._waiting, self._samples = self._waiting, defaultdict(list), 0
            for array, traces in waiting.items():
                try:
                    self._keep(array, traces)
                except Exception as error:  # the results matter more, and go on without these
                    self._warn(error)

    def _keep(self, array: str, traces: list[tuple[Trace, Time]]) -> None:
        late: dict[str, list[Span]] = defaultdict(list)
        traces.sort(key=lambda each: each[0].channel_id)
        for first in range(0, len(traces), _PACKED_AT_ONCE):
            some = traces[first : first + _PACKED_AT_ONCE]
            self._data.add(array, self._data.new_among(array, (trace for trace, _ in some)))
            for trace, done in some:
                if trace.start + ns(3 / trace.rate_hz) < done:
                    late[trace.channel_id].append((trace.start, min(trace.end, done)))
            time.sleep(0.001)  # a backlog must leave the interpreter to the engine
        if late:
            self._position().mark_changed(self._store, array, self._uncovered(array, late))

    def _uncovered(self, array: str, late: dict[str, list[Span]]) -> Iterator[Span]:
        """Less what a source has only sent again, as it does after every reconnection."""
        whole = spans.union(span for own in late.values() for span in own)
        had = coverage.stored(self._store, array, whole[0][0], whole[-1][1])
        rate_hz = self._store.described_arrays().get(array, {}).get("rate_hz", 1.0)
        earliest = self._earliest(array)
        for id, own in late.items():
            covered = had.data(array, id) or had.data(array, station_of(id))
            wanted = spans.within(spans.union(own), earliest, END_OF_TIME)
            yield from spans.without(wanted, covered, ns(coverage.EDGE_SAMPLES / rate_hz))

    def _earliest(self, array: str) -> Time:
        """Data before this are none of the daemon's business, or may have been processed."""
        first = self._store.state(f"first.{array}") or END_OF_TIME
        covered_from, _ = coverage.extent(self._store, array) or (first, 0)
        if array in self.resumed.settled and not self.resumed.lookahead_s:
            return self.resumed.settled[array]  # the store has just left the first format
        if covered_from > first + 60 * NS:
            return covered_from
        if self._config.start is not None:
            return self._config.start
        return first if "://" in (self._config.arrays[array].source or "") else -END_OF_TIME

    def _warn(self, cause: object) -> None:
        if time.monotonic() >= self._warn_at:
            self._warn_at = time.monotonic() + _QUIET_S
            log.warning("some continuous data are not kept: %s", cause)
