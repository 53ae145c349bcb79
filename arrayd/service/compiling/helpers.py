"""Processes that compile on the other cores. All that they share is the cache and its locks."""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from arrayd.core.kernel_cache import on_first_compile
from arrayd.service.compiling.calls import ALL, USUAL, kernel_name, resolve

_MAX_HELPERS = 5
"""Each takes memory, and with more the slowest kernel alone sets the time."""
_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _help; _help()"


def compile_all(install: bool, progress: Callable[[float], None]) -> None:
    """Compile whatever is in no cache. With `install`, copy it all to `kernel_cache.INSTALLED`."""
    calls = [resolve(call) for call in ALL]
    with _helped("all", lambda name: True):
        for wait in (False, True):
            for kernel, types in calls:
                kernel.compile(types, wait)
                progress(sum(types in kernel.overloads for kernel, types in calls) / len(calls))
    for kernel, types in calls if install else ():
        kernel.install(types)


@contextmanager
def compiling_ahead(announce: Callable[[], None]) -> Iterator[None]:
    """Once a kernel that every array needs is missing, `announce` it and compile the others."""
    is_usual = set(map(kernel_name, USUAL)).__contains__
    with on_first_compile(announce, is_usual), _helped("usual", is_usual):
        yield


@contextmanager
def _helped(which: str, counts: Callable[[str], bool]) -> Iterator[None]:
    def start() -> None:
        for _ in range(min(_cores() - 1, _MAX_HELPERS)):
            with suppress(OSError):  # we compile whatever a helper does not
                helpers.callback(_start_helper(which).kill)

    with ExitStack() as helpers, on_first_compile(start, counts):
        yield


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_helper(which: str) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-c", _PROGRAM, which, *map(str, sys.path)]
    nowhere = subprocess.DEVNULL
    helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)

    def reap() -> None:
        helper.wait()
        assert helper.stdin is not None
        helper.stdin.close()

    threading.Thread(target=reap, daemon=True).start()
    return helper


def _help() -> None:
    def leave_with_parent() -> None:
        os.read(0, 1)  # returns when the parent is gone, even after kill -9
        os._exit(0)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    gc.set_threshold(500_000)
    calls: Sequence[str] = ALL if sys.argv[1] == "all" else USUAL
    for kernel, types in map(resolve, reversed(calls)):
        kernel.compile(types, wait=False)
    os._exit(0)
