"""`arrayd replay --workers 2` against one process, by the clock. It needs two idle cores."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from arrayd.config.shipped import shipped
from arrayd.core.time import iso, ns
from benchmarks.harness import Figure
from benchmarks.replay import START, blasts, replayed, write


def _at_once(folder: Path, options: Sequence[tuple[object, ...]]) -> tuple[float, set[str]]:
    """How long replays with these options take side by side, and the lines that they print."""
    began = time.perf_counter()
    with ThreadPoolExecutor(len(options)) as pool:
        runs = list(pool.map(lambda own: replayed(folder, shipped("templates"), *own), options))
    return time.perf_counter() - began, {line for one in runs for line in one.out.splitlines()}


def run(quick: bool) -> Iterator[Figure]:
    hours = 4 if quick else 96
    with tempfile.TemporaryDirectory() as scratch:
        folder, templates = Path(scratch), shipped("templates")
        write(folder, blasts(hours), hours)
        replayed(folder, templates, "--end", "2024-03-15T00:10:00Z")  # compiles, if need be
        middle = iso(START + ns(hours * 1800))
        ways = [("--workers", 1)], [("--workers", 2)], [("--end", middle), ("--start", middle)]
        rounds = [[_at_once(folder, way) for way in ways] for _ in range(1 if quick else 4)]
    # Means, since on a shared host one core has its lucky spells more often than two at once.
    taken_s = np.array([[seconds for seconds, _ in one] for one in rounds])
    one_s, two_s, halves_s = taken_s.mean(axis=0)
    (_, serial), (_, parallel), _ = rounds[-1]
    each = ", ".join(f"{ratio:.2f}" for ratio in taken_s[:, 0] / taken_s[:, 1])
    note = f"{one_s:.1f} s and {two_s:.1f} s for {hours} h of simulated blasts; by round {each}"
    yield Figure("speed of two workers / one", one_s / two_s, at_least=1.7, note=note)
    note = "what these two cores can give"
    yield Figure("speed of two separate replays of a half each / one", one_s / halves_s, note=note)
    differing = len(serial ^ parallel)
    yield Figure("lines of output that differ", differing, at_most=0, note=f"of {len(serial):,}")
