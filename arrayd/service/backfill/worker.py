"""The process in which the daemon backfills, so that live detection shares no lock with it.

It reads a task from its standard input, and ends at once if that closes. It writes to the store
itself, and the daemon publishes what it finds there.
"""

import logging
import os
import pickle
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from arrayd.config.settings import Config
from arrayd.core import spans
from arrayd.core.errors import ArraydError
from arrayd.core.messages import kind_of
from arrayd.core.time import END_OF_TIME, Time, iso
from arrayd.service.backfill import holes
from arrayd.service.backfill.holes import Schedule
from arrayd.service.backfill.rerun import Rerun
from arrayd.service.checkpoint import Position
from arrayd.service.live.unix import log_as_a_service
from arrayd.service.setup import Setup
from arrayd.store import coverage
from arrayd.store.writer import Store

log = logging.getLogger("arrayd.backfill")


@dataclass(frozen=True, slots=True)
class Task:
    config: Config
    setup: Setup
    advancing: frozenset[str]
    """The arrays whose live data are being processed just now."""
    schedule: Schedule | None
    """Given if the holes are to be asked for. It comes back on the standard output."""


def work(task: Task) -> bool:
    """Returns whether all went well. What fails stays pending."""
    assert task.config.state_dir is not None
    with Store(task.config.state_dir, beside=True) as store:
        done = coverage.last_pending(store)
        outcomes = list(_process_pending(task, store))
        if task.schedule:
            for array in task.setup.arrays:
                holes.ask(store, task.config, array, task.schedule)
            if coverage.last_pending(store) > done:
                outcomes += _process_pending(task, store)
    return all(outcomes)


def _process_pending(task: Task, store: Store) -> Iterator[bool]:
    """The newest first. What is marked meanwhile stays pending, as its data may not be read."""
    number = coverage.last_pending(store)
    for start, end in reversed(coverage.pending(store)):
        settled = Position.of(store).settled_for(start, task.advancing)
        # While data flow, the daemon is about to publish what lies beyond.
        end = min(end, settled if task.advancing else END_OF_TIME)
        if task.config.start is not None and start < task.config.start:
            store.clear_pending(number, start, task.config.start)
            start = task.config.start
        if start < end:
            yield _process(task, store, number, (start, end), settled)


def _process(task: Task, store: Store, number: int, span: spans.Span, settled: Time) -> bool:
    rerun = Rerun(task.config, task.setup, store)
    rerun.on_progress = partial(store.clear_pending, number, span[0])
    times = f"from {iso(span[0])} to {iso(span[1])}"
    try:
        counts = Counter(kind_of(result.topic) for result in rerun.results(*span, settled))
    except (ArraydError, OSError) as error:
        log.error("cannot backfill %s, and will try again: %s", times, error)
        return False
    except Exception:
        log.exception("the engine failed to backfill %s; report this", times)
        return False
    news = counts["detection"], counts["event"]
    log.info("backfilled %s: %d new detections, %d new or revised events", times, *news)
    return True


def _end_with_the_daemon() -> None:
    os.read(0, 1)
    os._exit(0)


def main() -> None:
    log_as_a_service()
    try:
        task = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):  # the daemon was killed as it sent the task
        return
    logging.getLogger("arrayd.ingest").setLevel(logging.ERROR)  # the daemon has told all that
    threading.Thread(target=_end_with_the_daemon, daemon=True).start()
    try:
        went_well = work(task)
    except (ArraydError, OSError) as error:
        log.error("cannot backfill, and will try again: %s", error)
        went_well = False
    sys.stdout.buffer.write(pickle.dumps(task.schedule))
    sys.stdout.flush()
    os._exit(0 if went_well else 1)
