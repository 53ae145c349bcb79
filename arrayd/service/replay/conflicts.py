"""A replay into a store that holds results already.

A detection is never revised. So a replay that would contradict
the stored results is refused where that can be foreseen, and says so where it cannot.
"""

import logging
from collections.abc import Iterable
from typing import Any

from arrayd.core.errors import InputError, Problem
from arrayd.core.records import Result
from arrayd.core.time import Time, iso
from arrayd.service.replay.segments import ReplayJob
from arrayd.store.writer import Store

log = logging.getLogger(__name__)

_RUNS = "replays"
_NAMED = 3


def admit(store: Store, job: ReplayJob) -> None:
    """Put the replay's sensors on record, unless its time is stored from others or other settings.

    Each record stands for the messages that follow its `seq`, up to the next record's.
    """
    archive, runs = job.archive, store.state(_RUNS) or []
    bounds = [*(run["seq"] for run in runs), store.last_seq]
    runs = [(run, last) for run, last in zip(runs, bounds[1:], strict=True) if last > run["seq"]]
    for name in archive.geometries:
        _refuse(store, job, name, "other settings or templates", other_than=job.setup.digest)
        for run, last in runs:
            if name in run["sensors"] and run["sensors"][name] != archive.digest(
                name, *run["span"]
            ):
                cause = "other sensors, coordinates or gains"
                _refuse(store, job, name, cause, seqs=(run["seq"], last))
    if store.last_seq and store.state("settings") != job.setup.digest:
        folder = store.path.parent
        log.warning("%s holds results of other settings, which stay beside the new", folder)
    span = archive.start, archive.end
    sensors = {name: archive.digest(name, *span) for name in archive.geometries}
    ours = {"seq": store.last_seq, "span": span, "sensors": sensors}
    store.commit((), {_RUNS: [*(run for run, _ in runs), ours]})


def _refuse(store: Store, job: ReplayJob, array: str, what: str, **which: Any) -> None:
    """Raise if the store has such detections of the array in the replay's time."""
    if span := store.detected_span(array, job.archive.start, job.archive.end, **which):
        first, last = span
        cause = (
            f"holds results for {array} from {iso(first)} to {iso(last)} that were made with"
            f" {what}, and a replay cannot replace them"
        )
        remedy = "give --state a fresh folder, or keep clear of that time with --start or --end"
        raise InputError(Problem(cause, remedy, store.path.parent))


class Unconfirmed:
    """The stored events of a replay's arrays and time that it has not found again."""

    def __init__(self, store: Store, job: ReplayJob, start: Time, lookahead_s: float) -> None:
        archive = job.archive
        self._folder, self._lookahead_s = store.path.parent, lookahead_s
        self._events = {
            event.id: (event.time, event.topic)
            for event in store.events(start=max(start, archive.start), end=archive.end)
            if all(
                phase.array in archive.geometries
                for phase in event.phases
                if phase.outcome != "no_data"
            )
        }

    def confirm(self, results: Iterable[Result]) -> None:
        for result in results:
            self._events.pop(result.id, None)

    def warn(self) -> None:
        if not self._events:
            return
        named = [f"{topic} {id} at {iso(time)}" for id, (time, topic) in self._events.items()]
        more = f" and {len(named) - _NAMED} more" if len(named) > _NAMED else ""
        log.warning(
            "%s still holds events that this replay does not find (%s), as when the data once ended"
            " or had a hole there; replay into a fresh folder to be rid of them, and on a growing"
            " archive give an --end at least %.0f s before the end of the data",
            self._folder,
            ", ".join(named[:_NAMED]) + more,
            self._lookahead_s + 0.5,
        )
