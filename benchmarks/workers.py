"""`arrayd replay --workers 2` against one process, by the clock. It needs two idle cores."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from arrayd.config.shipped import shipped
from benchmarks.harness import Figure
from benchmarks.replay import blasts, replayed, write


def run(quick: bool) -> Iterator[Figure]:
    hours = 4 if quick else 96
    with tempfile.TemporaryDirectory() as scratch:
        folder, templates = Path(scratch), shipped("templates")
        write(folder, blasts(hours), hours)
        replayed(folder, templates, "--end", "2024-03-15T00:10:00Z")  # compiles, if need be
        seconds, outputs = [], []
        for workers in (1, 2):
            began = time.perf_counter()
            outputs.append(replayed(folder, templates, "--workers", workers).out)
            seconds.append(time.perf_counter() - began)
    note = f"{seconds[0]:.1f} s and {seconds[1]:.1f} s for {hours} h of simulated blasts"
    yield Figure("speed of two workers / one", seconds[0] / seconds[1], at_least=1.7, note=note)
    serial, parallel = (set(output.splitlines()) for output in outputs)
    differing = len(serial ^ parallel)
    yield Figure("lines of output that differ", differing, at_most=0, note=f"of {len(serial):,}")
