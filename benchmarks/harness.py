"""What the benchmarks share: a figure, and a fair way to time a call."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
"""The real recordings. A benchmark leaves out the figures that need them if they are absent."""


@dataclass(frozen=True, slots=True)
class Figure:
    """One measured value, with the target that it is held to, if any."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    @property
    def met(self) -> bool | None:
        if self.at_least is None and self.at_most is None:
            return None
        high_enough = self.at_least is None or self.value >= self.at_least
        return bool(high_enough and (self.at_most is None or self.value <= self.at_most))


def cpu_seconds(call: Callable[[], object], repeats: int = 3, warm_up: bool = True) -> float:
    """The least processor time of `repeats` calls, after one that compiles and fills caches."""
    if warm_up:
        call()
    taken = []
    for _ in range(repeats):
        started = time.process_time()
        call()
        taken.append(time.process_time() - started)
    return min(taken)
