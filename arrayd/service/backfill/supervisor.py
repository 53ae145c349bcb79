"""The daemon's side of backfill: when to start the worker, and what health says of the holes."""

import logging
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from arrayd.config.settings import Config
from arrayd.core import spans
from arrayd.core.time import NS, iso, ns
from arrayd.service.backfill.holes import HOUR, Schedule, recent
from arrayd.service.backfill.worker import Task
from arrayd.service.checkpoint import Position
from arrayd.service.live.monitor import Monitor
from arrayd.service.setup import Setup
from arrayd.service.writer import ResultWriter
from arrayd.store import coverage
from arrayd.store.writer import Store

log = logging.getLogger(__name__)

_TICK_S, _BUSY_TICK_S = 0.2, 0.02
"""What another process has stored goes out before the next live result, so little may pile up."""
_BUSY_S = 10.0
_LOOK_S = 1.0
_QUIET_S = 2.0
"""Late data are processed once none have come for this long, or else every `_FLOWING` pauses."""
_FLOWING = 6
_WORTH_A_RUN = ns(300)
_MAX_PAUSES = 32
"""In units of `retry_s`: how far apart runs are drawn when they fail, or find nothing."""
_HOLES_LISTED = 10
_NICENESS = 5
"""Enough for live detection to come first, and not so much that a busy host starves it."""
_WORKER = (
    f"import os; os.nice({_NICENESS}); from arrayd.service.backfill.worker import main; main()"
)
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Backfill:
    """Runs on a thread of its own. It also publishes what other processes have stored."""

    def __init__(
        self,
        config: Config,
        setup: Callable[[], Setup],
        store: Store,
        writer: ResultWriter,
        monitor: Monitor,
    ) -> None:
        """`store` is a connection of its own, so that the engine never waits for a query."""
        self._config, self._setup, self._store = config, setup, store
        self._writer, self._monitor = writer, monitor
        self._retry_s = config.backfill.retry_s
        self._worker: tuple[subprocess.Popen[bytes], IO[bytes]] | None = None
        self._schedule = Schedule()
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._has_new_holes = False
        self._marked = (0, 0.0)
        """The number of the last pending span, and when it was first seen."""
        self._tried: object = None
        self._began = self._ended = self._asked = self._look_at = self._relayed = -float("inf")
        self._run_pauses, self._ask_pauses = 0, 1
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="backfill", daemon=True)

    def start(self) -> None:
        self._began = time.monotonic()
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        if self._worker:
            self._worker[0].kill()
            self._reap()

    def _run(self) -> None:
        while not self._closing.wait(_BUSY_TICK_S if self._expects_news else _TICK_S):
            try:
                self._tick()
            except Exception:  # live detection matters more, and must go on
                log.exception("backfill failed, and will try again")
                self._monitor.backfill_failures += 1
                self._closing.wait(_MAX_PAUSES * self._retry_s)

    @property
    def _expects_news(self) -> bool:
        return bool(self._worker) or time.monotonic() < self._relayed + _BUSY_S

    def _tick(self) -> None:
        if self._worker and self._worker[0].poll() is not None:
            self._finish()
        if self._store.last_seq > self._writer.published_seq:
            self._writer.relay()
            self._relayed = time.monotonic()
        if (now := time.monotonic()) < self._look_at:
            return
        pending = coverage.pending(self._store)
        for name in self._config.arrays:
            self._survey(name, pending)
        self._look_at = now + max(min(_LOOK_S, self._retry_s), 50 * (time.monotonic() - now))
        if (number := coverage.last_pending(self._store)) != self._marked[0]:
            self._marked = number, now
        resting = now < self._ended + self._run_pauses * self._retry_s
        if self._config.backfill.keep_mb and not self._worker and not resting:
            pulses = self._monitor.pulses
            advancing = frozenset(n for n in pulses if pulses[n].idle_s < self._retry_s)
            asks = self._should_ask(now)
            if self._should_process(pending, advancing, now) or asks:
                self._spawn(advancing, asks)

    def _survey(self, name: str, pending: list[spans.Span]) -> None:
        window = recent(self._store, self._config, name) or (0, 0)
        holes = coverage.holes(self._store, name, *window)
        runs, missing = coverage.missing_by_sensor(self._store, name, *window)
        told: dict[str, Any] = {
            "count": len(holes),
            "missing_s": round(sum(end - start for start, end in holes) / NS, 3),
            "sensor_missing_s": round(sum(missing.values()) / NS, 3),
            "pending_s": round(sum(end - start for start, end in pending) / NS, 3),
            "latest": [
                {"start_time": iso(start), "end_time": iso(end)}
                for start, end in holes[-_HOLES_LISTED:]
            ],
        }
        self._monitor.pulses[name].holes = told
        # A sensor that stays dead makes no new run, but it does make a new hour to ask for.
        lacking = sum(length > NS for length in missing.values())
        shape = runs, lacking, window[1] // HOUR
        was = self._shapes.get(name, (0, 0, 0))
        self._has_new_holes |= lacking > 0 and any(a > b for a, b in zip(shape, was, strict=True))
        self._shapes[name] = shape

    def _should_ask(self, now: float) -> bool:
        if not self._config.backfill.days or now < self._began + self._retry_s / 2:
            return False
        pause_s = self._ask_pauses * self._retry_s
        return now >= self._asked + pause_s and (self._has_new_holes or now >= self._schedule.due)

    def _should_process(
        self, pending: list[spans.Span], advancing: frozenset[str], now: float
    ) -> bool:
        position = Position.of(self._store)
        flowing = now < self._marked[1] + min(_QUIET_S, self._retry_s)
        if not pending or (flowing and now < max(self._ended, self._began) + self._flowing_s):
            return False
        if not advancing:  # the daemon stands still, so even the unsettled end is worth one run
            state = self._marked[0], position
            is_new, self._tried = state != self._tried, state
            return is_new and bool(position.settled)
        limits = ((span, position.settled_for(span[0], advancing)) for span in pending)
        return any(limit >= min(end, start + _WORTH_A_RUN) for (start, end), limit in limits)

    @property
    def _flowing_s(self) -> float:
        return _FLOWING * self._retry_s

    def _spawn(self, advancing: frozenset[str], asks: bool) -> None:
        task = Task(self._config, self._setup(), advancing, self._schedule if asks else None)
        if asks:
            now = time.monotonic()
            is_calm = now > self._asked + 2 * self._ask_pauses * self._retry_s
            self._ask_pauses = 1 if is_calm else min(2 * self._ask_pauses, _MAX_PAUSES)
            self._asked, self._has_new_holes = now, False
        answer = tempfile.TemporaryFile()  # noqa: SIM115
        # In a process group of its own, so that a terminal's Ctrl-C reaches only the daemon.
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _WORKER],
            stdin=subprocess.PIPE,
            stdout=answer,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            process_group=0,
        )
        self._worker = process, answer
        threading.Thread(target=_send, args=(process, pickle.dumps(task)), daemon=True).start()

    def _finish(self) -> None:
        status, answer = self._reap()
        self._ended, self._look_at = time.monotonic(), 0.0
        if answer:
            self._schedule = pickle.loads(answer) or self._schedule
        if coverage.last_pending(self._store) > self._marked[0]:
            self._ask_pauses = 1
        self._run_pauses = min(2 * self._run_pauses or 1, _MAX_PAUSES) if status else 0
        if status:
            self._tried, self._has_new_holes = None, True
            self._monitor.backfill_failures += 1
            if not answer:
                log.error("the backfill process died (status %d), and will start again", status)

    def _reap(self) -> tuple[int, bytes]:
        assert self._worker is not None
        (process, answer), self._worker = self._worker, None
        with answer, suppress(BrokenPipeError), process:
            process.wait()
            answer.seek(0)
            said = answer.read()
        return process.returncode, said


def _send(process: "subprocess.Popen[bytes]", task: bytes) -> None:
    """On a thread, since a task is larger than a pipe, and the worker takes a second to start."""
    assert process.stdin is not None
    with suppress(OSError, ValueError):
        process.stdin.write(task)
        process.stdin.flush()
