"""Where the daemon is in the data, and where a restart must begin to lose and invent nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from arrayd.core.records import Detection, Event, Result
from arrayd.core.time import Time, ns

STATE_KEY = "position"
FOR_EVER: Time = 2**63 - 1
_IN_STEP_S = 3600.0
"""Arrays this close in time are rewound together. One further behind was down, and goes alone."""


def result_time(result: Result) -> Time:
    return result.origin_time if isinstance(result, Event) else result.time


@dataclass(frozen=True, slots=True)
class Resume:
    """How one array restarts."""

    start: Time
    """Read from here."""
    horizon: Time
    """Results before this are stored already, and now come from a cold engine."""


class Position:
    """For each array, its `first` sample ever, and the time before which all is `settled`."""

    def __init__(self, stored: Mapping[str, Any] | None, arrays: Sequence[str]) -> None:
        stored = stored or {"arrays": {}, "memory_s": 0.0}
        self._arrays: dict[str, dict[str, Time]] = dict(stored["arrays"])
        self._memory_s: float = stored["memory_s"]
        begun = {name: self._arrays[name] for name in arrays if name in self._arrays}
        settled = {name: marks["settled"] for name, marks in begun.items() if "settled" in marks}
        self.resumes = {name: Resume(marks["first"], -FOR_EVER) for name, marks in begun.items()}
        # An event draws on every array, so all must go back to where the slowest one was.
        for name, time in settled.items():
            horizon = min(other for other in settled.values() if other >= time - ns(_IN_STEP_S))
            start = max(horizon - ns(self._memory_s), begun[name]["first"])
            self.resumes[name] = Resume(start, horizon)

    def begin(self, array: str, time: Time) -> bool:
        """Note an array's first sample, and say whether that is news."""
        news = array not in self._arrays
        self._arrays.setdefault(array, {"first": time})
        return news

    def advance(self, reached: Mapping[str, Time], memory_s: float, lookahead_s: float) -> None:
        """It never goes back, as a warm-up would take it."""
        self._memory_s = memory_s
        for name, time in reached.items():
            marks = self._arrays[name]
            settled = max(time - ns(lookahead_s), marks.get("settled", -FOR_EVER))
            self._arrays[name] = {**marks, "settled": settled}

    def is_warm_up(self, result: Result) -> bool:
        if isinstance(result, Detection):
            arrays = {result.array}
        else:
            phases = result.phases if isinstance(result, Event) else ()
            arrays = {p.array for p in phases if p.outcome != "no_data"} or set(self.resumes)
        horizons = (self.resumes[name].horizon for name in arrays if name in self.resumes)
        return result_time(result) < max(horizons, default=-FOR_EVER)

    @property
    def state(self) -> dict[str, Any]:
        """What to commit with the results that led here."""
        return {STATE_KEY: {"arrays": dict(self._arrays), "memory_s": self._memory_s}}
