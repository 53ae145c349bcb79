"""Life as a Unix service: signals, logs, and systemd's notify socket."""

import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NoReturn

from arrayd.core.errors import ArraydError, InputError

log = logging.getLogger(__name__)

_GRACE_S = 1.4
"""How long tidying up may take, leaving room within the 2 s that we promise."""
_SYSLOG_PRIORITY = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


@dataclass(slots=True)
class Signals:
    """What the operator has asked for. Plain flags, since a signal handler must take no lock."""

    stop: bool = False
    reload: bool = False


def serve(work: Callable[[Signals], None]) -> None:
    """Run `work` until it fails or a signal stops it. After a signal, the process ends here.

    The main thread does nothing but wait, so that no import, compiler or backlog delays a stop.
    Whatever still runs is abandoned, which is safe: the store is made to survive `kill -9`.
    """
    orders = Signals()
    signal.signal(signal.SIGHUP, lambda *_: setattr(orders, "reload", True))
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: setattr(orders, "stop", True))
    log_as_a_service()
    failures: list[BaseException] = []

    def guarded() -> None:
        try:
            work(orders)
        except BaseException as error:
            failures.append(error)

    thread = threading.Thread(target=guarded, name="service", daemon=True)
    thread.start()
    while thread.is_alive() and not orders.stop:
        thread.join(0.05)
    if orders.stop:
        notify("STOPPING=1")
        thread.join(_GRACE_S)
    if failures:
        _fail(failures[0])
    if orders.stop:
        log.info("stopped")
        os._exit(0)


def _fail(error: BaseException) -> NoReturn:
    """The journal would file a plain line under `info`, where nobody looks for a failure."""
    if not _stderr_is_the_journal() or not isinstance(error, Exception):
        raise error
    is_explained = isinstance(error, ArraydError | OSError)
    log.error("%s", error, exc_info=None if is_explained else error)
    sys.exit(2 if isinstance(error, InputError) else 1)


def notify(*assignments: str, wait_s: float | None = 0.0) -> None:
    """Tell systemd, if it is listening and its queue has room in time. See sd_notify(3)."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    abstract = address.startswith("@")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, suppress(OSError):
        sender.settimeout(wait_s)
        sender.connect(f"\0{address[1:]}" if abstract else address)
        sender.send("\n".join(assignments).encode())


def notify_ready() -> None:
    """It is never repeated, so it waits for room in the queue, on a thread of its own."""
    sender = threading.Thread(target=notify, args=["READY=1"], kwargs={"wait_s": None}, daemon=True)
    sender.start()
    sender.join(_GRACE_S)


class Watchdog:
    """Passes progress on to systemd, a few times in each `WatchdogSec`."""

    def __init__(self) -> None:
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        microseconds = os.environ.get("WATCHDOG_USEC", "") if ours else ""
        self._interval_s = min(int(microseconds) / 4e6, 10.0) if microseconds.isdecimal() else None
        self._due = 0.0

    def feed(self) -> None:
        if self._interval_s is not None and time.monotonic() >= self._due:
            self._due = time.monotonic() + self._interval_s
            notify("WATCHDOG=1")


class _JournalFormatter(logging.Formatter):
    """The journal adds the time itself, and reads each line's priority from its start."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _SYSLOG_PRIORITY.get(record.levelno, 2)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def log_as_a_service() -> None:
    dated = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    dated.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(_JournalFormatter() if _stderr_is_the_journal() else dated)
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("arrayd").setLevel(logging.INFO)


def _stderr_is_the_journal() -> bool:
    try:
        stream = os.fstat(sys.stderr.fileno())
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
