"""Taking back a position that a wrong clock at the array has put in the future."""

import logging
from dataclasses import asdict, replace

from arrayd.core.time import DAY, Time, iso, ns
from arrayd.ingest.live.leaps import CLOCKS
from arrayd.service.checkpoint import Position
from arrayd.store import coverage
from arrayd.store.continuous import ContinuousData
from arrayd.store.writer import Store

log = logging.getLogger(__name__)

_MENDED_WITHIN = 7 * DAY


def is_false_position(store: Store, array: str, now: Time) -> bool:
    """For an array whose data come with the time `now`, although it has been processed beyond.

    If it is the computer's clock that is behind, what lies just ahead of it has had its data.
    """
    soon = now + 2 * ns(CLOCKS.slack_s)
    return not coverage.data_spans(store, array, soon, soon + ns(CLOCKS.slack_s))


def rewind(store: Store, array: str, now: Time) -> None:
    """Go back to the array's last data before `now`, and forget the data that lie ahead."""
    position, soon = Position.of(store), now + ns(CLOCKS.slack_s)
    ends = [end for _, end in coverage.data_spans(store, array, end=now)]
    last = next(store.detections(array=array, end=now, newest_first=True, limit=1), None)
    first = min(store.state(f"first.{array}") or now, now)
    # A store of the first format has no coverage, and only its detections show where it had data.
    good = max(ends, default=last.time if last else max(first, now - DAY))
    log.warning(
        "%s: its stamps had run ahead, and are right again; going back to %s", array, iso(good)
    )
    # What was made of them is withdrawn when the true data of that time have come.
    position.mark_changed(
        store, array, coverage.data_spans(store, array, soon, now + _MENDED_WITHIN)
    )
    store.forget_coverage(array, soon)
    ContinuousData(store.path.parent).forget_after(array, soon)
    settled = {**position.settled, array: good - ns(position.lookahead_s)}
    state = {"position": asdict(replace(position, settled=settled)), f"first.{array}": first}
    store.commit((), state)
