"""A replay into a store that holds results already.

A detection is never revised, so a replay with other settings or sensors is refused.
"""

import logging
from typing import Any

from arrayd.core.errors import InputError, Problem
from arrayd.core.time import iso
from arrayd.service.replay.segments import ReplayJob
from arrayd.store.writer import Store

log = logging.getLogger(__name__)

_RUNS = "replays"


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
        remedy = (
            "give --state a fresh folder, keep clear of that time with --start or --end,"
            " or use `arrayd reprocess`"
        )
        raise InputError(Problem(cause, remedy, store.path.parent))
