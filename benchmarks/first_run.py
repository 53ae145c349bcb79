"""The first `arrayd demo` after an install, by the clock and on all cores.

The peer is another checkout, such as that of the last release: name it in ARRAYD_BASELINE.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure


def _seconds(checkout: Path, cache: str, *arguments: str) -> tuple[float, float]:
    """By the clock, and of processor time."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
    command = [sys.executable, "-m", "arrayd", *arguments]
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    subprocess.run(command, cwd=checkout, env=environment, capture_output=True, check=True)
    clock_s, after = time.monotonic() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    return clock_s, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def run(quick: bool) -> Iterator[Figure]:
    here = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as cache:
        first_s, busy_s = _seconds(here, cache, "demo")
        yield Figure("the first demo", first_s, "s", note=f"{busy_s:.0f} s of processor time")
        yield Figure("the second demo", _seconds(here, cache, "demo")[0], "s")
        if not quick:
            yield Figure("arrayd compile, for the rest", _seconds(here, cache, "compile")[0], "s")
    if baseline := os.environ.get("ARRAYD_BASELINE"):
        with tempfile.TemporaryDirectory() as cache:
            peer_s, busy_s = _seconds(Path(baseline).resolve(), cache, "demo")
        note = f"{busy_s:.0f} s of processor time"
        yield Figure("the baseline's first demo", peer_s, "s", note=note)
        yield Figure("the first demo, over the baseline's", first_s / peer_s, at_most=0.5)
