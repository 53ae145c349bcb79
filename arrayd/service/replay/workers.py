"""Running a replay's pieces in other processes or on a Dask cluster, with answers in order."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from arrayd.core.errors import ArraydError, InputError, Problem

log = logging.getLogger(__name__)

T = TypeVar("T")
_AGAIN = "run it again; with --state it resumes"
_CONNECT_S = 15


@dataclass(frozen=True, slots=True)
class Workers:
    """Somewhere to run functions whose first argument is the job, as bytes."""

    count: int
    submit: Callable[..., Any]

    def map(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """Only a few tasks run ahead of the reader, so memory is flat however many there are."""
        futures = (self.submit(function, *task) for task in tasks)
        running = deque(islice(futures, 2 * self.count + 2))
        while running:
            answer = running.popleft().result()
            running.extend(islice(futures, 1))
            yield answer


@contextmanager
def local_workers(count: int, job: bytes) -> Iterator[Workers]:
    # A fork starts with everything imported, but is safe only where no other thread holds a lock.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    dismissed = context.RawValue("b", 0)
    pool = ProcessPoolExecutor(count, context, _stay_while_wanted, (dismissed,))
    try:
        yield Workers(count, lambda function, *task: pool.submit(function, job, *task))
    except BrokenProcessPool:
        cause = "a worker process died, perhaps for lack of memory"
        raise ArraydError(Problem(cause, _AGAIN)) from None
    except BaseException:
        dismissed.value = 1
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _stay_while_wanted(dismissed: Any) -> None:
    """End this worker with the replay, however that ends, even in mid-task."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = os.getppid()

    def watch() -> None:
        while not dismissed.value and os.getppid() == parent:
            time.sleep(0.05)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def cluster_workers(scheduler: str, job: bytes) -> Iterator[Workers]:
    """The scheduler gives a dead worker's tasks to another."""
    try:
        from distributed import CancelledError, Client, KilledWorker
        from distributed.comm import get_address_host
    except ImportError:
        remedy = "pip install 'dask[distributed]'"
        raise InputError(Problem("Dask is not installed", remedy, field="scheduler")) from None
    remedy = "give the address that `dask scheduler` prints, as in tcp://HOST:8786"
    try:
        # A Client refuses a bad address too, but then holds up the exit for half a minute.
        get_address_host(scheduler)
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(Problem(str(error), remedy, field="scheduler")) from None
    except OSError:
        raise ArraydError(Problem(f"no Dask scheduler answers at {scheduler}", remedy)) from None
    with client:
        if not (count := len(client.nthreads())):
            log.warning("%s has no workers yet; waiting for them", scheduler)
        # A task and not scattered data, so that it is made again if every holder dies.
        shared = client.submit(bytes, job, pure=False)
        try:
            yield Workers(
                max(count, 2), lambda function, *task: client.submit(function, shared, *task)
            )
        except (CancelledError, KilledWorker) as error:
            raise ArraydError(Problem(f"the cluster gave up: {error}", _AGAIN)) from None
