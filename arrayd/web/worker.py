"""A child process of low priority for the page's work, which shares no lock with the engine.

A request is a line of JSON. An answer is a status and a length on one line, then the bytes.
The child ends when its input does, so it never outlives the daemon.
"""

import asyncio
import json
import os
import subprocess
import sys
import threading
from collections import OrderedDict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request

MAX_WAITING = 16
_DEADLINE_S = 180.0
_IDLE_S = 900.0
_CACHE_BYTES = 32_000_000
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Worker:
    """Answers one request at a time, and remembers the answers to those that have a `stamp`."""

    def __init__(self, state_dir: Path, sources: Mapping[str, Any] | None = None) -> None:
        """`sources` are the fields of the workbench's `Sources`."""
        self._arguments = [str(state_dir), json.dumps(sources or {})]
        self._turn, self._waiting = asyncio.Lock(), 0
        self._child: subprocess.Popen[bytes] | None = None
        self._timer: threading.Timer | None = None
        self._closed = False
        self._busy = threading.Lock()
        self._cache: OrderedDict[str, bytes] = OrderedDict()

    def cached(self, request: dict[str, Any]) -> bytes | None:
        return self._cache.get(json.dumps(request))

    async def in_turn(self, request: Request, job: dict[str, Any]) -> bytes:
        """The answer, or the HTTP error. Those that wait hold no thread."""
        if content := self.cached(job):
            return content
        if self._waiting >= MAX_WAITING:
            raise HTTPException(503, "too much is waiting; try again", {"Retry-After": "2"})
        self._waiting += 1
        try:
            async with self._turn:
                if await request.is_disconnected():  # the analyst has moved on
                    raise HTTPException(400, "the client has gone")
                status, content = await run_in_threadpool(self.ask, job)
        finally:
            self._waiting -= 1
        if status != 200:
            raise HTTPException(status, content.decode())
        return content

    def ask(self, request: dict[str, Any]) -> tuple[int, bytes]:
        """An HTTP status, and the answer or the reason why there is none. It blocks."""
        line = json.dumps(request)
        with self._busy:
            if line in self._cache:
                return 200, self._cache[line]
            if self._closed:
                return 503, b"the server is stopping"
            self._stop_after(_DEADLINE_S)
            status, content = self._ask(line)
            self._stop_after(_IDLE_S)
            if status == 200 and "stamp" in request:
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
                    [sys.executable, "-P", "-m", "arrayd.web.tasks", *self._arguments],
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
        return 503, b"the page's helper process ended or took too long; try again"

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
