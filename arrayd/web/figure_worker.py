"""Figures are drawn by a child process of low priority, which shares no lock with the engine.

A request is a line of JSON. An answer is a status and a length on one line, then the bytes.
The child ends when its input does, so it never outlives the daemon.
"""

import json
import logging
import os
import subprocess
import sys
import threading
from collections import OrderedDict
from contextlib import suppress
from pathlib import Path
from typing import Any

from arrayd.core.errors import ArraydError, InputError

log = logging.getLogger(__name__)

_DEADLINE_S = 180.0
_IDLE_S = 900.0
_CACHE_BYTES = 32_000_000
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class FigureWorker:
    """Draws one figure at a time, and remembers the last few."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._child: subprocess.Popen[bytes] | None = None
        self._timer: threading.Timer | None = None
        self._closed = False
        self._busy = threading.Lock()
        self._cache: OrderedDict[str, bytes] = OrderedDict()

    def cached(self, request: dict[str, Any]) -> bytes | None:
        return self._cache.get(json.dumps(request))

    def draw(self, request: dict[str, Any]) -> tuple[int, bytes]:
        """An HTTP status, and the figure or the reason why there is none. It blocks."""
        line = json.dumps(request)
        with self._busy:
            if line in self._cache:
                return 200, self._cache[line]
            if self._closed:
                return 503, b"the server is stopping"
            self._stop_after(_DEADLINE_S)
            status, content = self._ask(line)
            self._stop_after(_IDLE_S)
            if status == 200:
                self._cache[line] = content
                while sum(map(len, self._cache.values())) > _CACHE_BYTES:
                    self._cache.popitem(last=False)
            return status, content

    def close(self) -> None:
        self._closed = True
        if self._timer:
            self._timer.cancel()
        self._stop()

    def _ask(self, line: str) -> tuple[int, bytes]:
        try:
            if self._child is None or self._child.poll() is not None:
                self._stop()
                self._child = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, str(self._state_dir)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _ONE_THREAD,
                    process_group=0,  # Ctrl-C is for the daemon, which then ends the child
                )
            child: Any = self._child
            child.stdin.write(line.encode() + b"\n")
            child.stdin.flush()
            status, length = map(int, child.stdout.readline().split())
            if len(content := child.stdout.read(length)) == length:
                return status, content
        except (OSError, ValueError, AttributeError):  # it died, or was stopped under us
            pass
        self._stop()
        return 503, b"the figure's process ended or took too long; try again"

    def _stop_after(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = threading.Timer(seconds, self._stop)
        self._timer.daemon = True
        self._timer.start()

    def _stop(self) -> None:
        child, self._child = self._child, None
        if child:
            with suppress(OSError), child:
                child.kill()


def _answer(state_dir: Path, request: dict[str, Any]) -> tuple[int, bytes]:
    from arrayd.plot.stored import StoredFigures
    from arrayd.plot.style import to_bytes

    try:
        with StoredFigures(state_dir) as figures:
            figure = getattr(figures, request["figure"])(**request["arguments"])
        return 200, to_bytes(figure, request["format"])
    except InputError as error:
        return 422, "; ".join(problem.cause for problem in error.problems).encode()
    except ArraydError as error:
        return 500, str(error).encode()
    except Exception:
        log.exception("cannot draw %s", request)
        return 500, b"the figure could not be drawn; the log says why"


def _work(state_dir: Path) -> None:
    with suppress(OSError):  # a sandbox may forbid it
        os.nice(5)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not land among the answers
    for line in sys.stdin.buffer:
        status, content = _answer(state_dir, json.loads(line))
        answers.write(b"%d %d\n%b" % (status, len(content), content))
        answers.flush()


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        _work(Path(sys.argv[1]))
