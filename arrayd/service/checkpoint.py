"""Where the daemon is in the data, and where a restart must begin to lose and invent nothing."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from arrayd.core.geometry import Place
from arrayd.core.solution import LATE_S
from arrayd.core.spans import Span, union
from arrayd.core.time import END_OF_TIME, Time, ns
from arrayd.events.restart import EarlierRun
from arrayd.events.review import last_automatic
from arrayd.store.overview import stored_arrays
from arrayd.store.reader import StoreReader
from arrayd.store.writer import Store

IN_STEP_S = 3600.0
"""Arrays this close in time are rewound together. One further behind was down, and goes alone."""


@dataclass(frozen=True, slots=True)
class Resume:
    """How one array restarts."""

    start: Time
    """Read from here."""
    horizon: Time
    """Results before this are stored already, and now come from a cold engine."""


@dataclass(frozen=True, slots=True)
class Position:
    """The daemon's position as it was last stored."""

    settled: Mapping[str, Time]
    """By array: no more results will come before this, unless data come late."""
    memory_s: float = 0.0
    lookahead_s: float = 0.0
    """Zero in a store of the first format."""

    @classmethod
    def of(cls, store: StoreReader) -> "Position":
        return cls(**store.state("position") or {"settled": {}})

    def reached(self, array: str) -> Time | None:
        settled = self.settled.get(array)
        return None if settled is None else settled + ns(self.lookahead_s)

    def settled_for(self, start: Time, advancing: Collection[str]) -> Time:
        """How far the time from `start` on is settled. An array that is down holds nothing up."""
        in_step = max(self.settled.values(), default=0) - ns(IN_STEP_S)
        limits = (
            time
            for name, time in self.settled.items()
            if time >= in_step or (name in advancing and time + ns(self.lookahead_s) > start)
        )
        return min(limits, default=-END_OF_TIME)

    def mark_changed(self, store: Store, array: str, data: Iterable[Span]) -> None:
        """Mark as pending all the results that depend on these times' data."""
        store.mark_pending(array, self.depending_on(data))

    def depending_on(self, data: Iterable[Span]) -> list[Span]:
        """The times whose results depend on these times' data."""
        before, after = ns(self.lookahead_s), ns(self.memory_s)
        return union((start - before, end + after) for start, end in data)


class Checkpoint:
    """For each array, its first sample ever, and the time before which all is settled."""

    def __init__(self, stored: Callable[[str], Any], arrays: Sequence[str]) -> None:
        saved = Position(**stored("position") or {"settled": {}})
        self._settled = dict(saved.settled)
        self._memory_s, self._lookahead_s = saved.memory_s, saved.lookahead_s
        firsts = {name: time for name in arrays if (time := stored(f"first.{name}")) is not None}
        self._begun = set(firsts)
        settled = {name: time for name, time in self._settled.items() if name in firsts}
        self._heard = {n: time for n in arrays if (time := stored(f"heard.{n}")) is not None}
        starts = self._heard | firsts
        self.resumes = {name: Resume(start, -END_OF_TIME) for name, start in starts.items()}
        # An event draws on every array, so all must go back to where the slowest one was.
        for name, time in settled.items():
            horizon = min(other for other in settled.values() if other >= time - ns(IN_STEP_S))
            self.resumes[name] = Resume(max(horizon - ns(self._memory_s), firsts[name]), horizon)

    def hear(self, array: str, since: Time | None) -> dict[str, Time]:
        """What to commit when an array's first records have come, but have made no block yet."""
        if since is None or array in self._begun or array in self._heard:
            return {}
        self._heard[array] = since
        return {f"heard.{array}": since}

    def begin(self, array: str, time: Time) -> dict[str, Time]:
        """What to commit if this is an array's first sample ever, or else nothing."""
        state = {} if array in self._begun else {f"first.{array}": time}
        self._begun.add(array)
        return state

    def advance(self, reached: Mapping[str, Time], memory_s: float, lookahead_s: float) -> None:
        """It never goes back, as a warm-up would take it."""
        self._memory_s, self._lookahead_s = memory_s, lookahead_s
        for name, time in reached.items():
            self._settled[name] = max(time - ns(lookahead_s), self._settled.get(name, -END_OF_TIME))

    @property
    def position(self) -> Position:
        return Position(dict(self._settled), self._memory_s, self._lookahead_s)

    @property
    def state(self) -> dict[str, Any]:
        """What to commit with the results that led here."""
        return {"position": asdict(self.position)}


def earlier_run(store: StoreReader, resumes: Mapping[str, Resume]) -> EarlierRun:
    """What the store holds that a resumed engine may find again, or revise."""
    horizons = {name: resume.horizon for name, resume in resumes.items()}
    since = max(max(horizons.values(), default=END_OF_TIME) - ns(LATE_S), -END_OF_TIME)
    events = (
        last_automatic(store.revisions(event.id)) if event.review else event
        for event in store.events(start=since)
    )
    arrays = stored_arrays(store).items()
    return EarlierRun(
        horizons,
        {name: Place(array["latitude"], array["longitude"]) for name, array in arrays},
        [
            replace(event, seq=None, revision=None, provenance=None)
            for event in events
            if event.exists
        ],
        {
            name: list(store.detections(array=name, start=resume.start))
            for name, resume in resumes.items()
        },
    )
