"""The daemon's keeping of continuous data, on a thread that live detection never waits for."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Sequence

from arrayd.ingest.records import Trace
from arrayd.store.continuous import ContinuousData

log = logging.getLogger(__name__)

_EVERY_S = 1.0
_MAX_WAITING_SAMPLES = 25_000_000
_QUIET_S = 600.0


class Keeper:
    """Takes each array's records as they come, and writes them once a second."""

    def __init__(self, data: ContinuousData) -> None:
        self._data = data
        self._waiting: dict[str, list[Trace]] = defaultdict(list)
        self._samples = 0
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._warn_at = 0.0
        self._thread = threading.Thread(target=self._run, name="continuous", daemon=True)
        self._thread.start()

    def add(self, array: str, traces: Sequence[Trace]) -> None:
        with self._lock:
            if self._samples > _MAX_WAITING_SAMPLES:
                self._warn("the disk is too slow")
                return
            self._waiting[array] += traces
            self._samples += sum(len(trace.samples) for trace in traces)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_EVERY_S)
            with self._lock:
                waiting, self._waiting, self._samples = self._waiting, defaultdict(list), 0
            for array, traces in waiting.items():
                try:
                    self._data.add(array, self._data.new_among(array, traces))
                except Exception as error:  # the results matter more, and go on without these
                    self._warn(error)

    def _warn(self, cause: object) -> None:
        if time.monotonic() >= self._warn_at:
            self._warn_at = time.monotonic() + _QUIET_S
            log.warning("some continuous data are not kept: %s", cause)
