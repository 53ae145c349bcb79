"""`arrayd reprocess`: a time processed again with today's settings, into a daemon's store."""

import logging
from collections.abc import Callable, Iterator
from os import PathLike

from arrayd.core import spans
from arrayd.core.errors import ArraydError, InputError, Problem
from arrayd.core.messages import Message, to_message
from arrayd.core.spans import Span
from arrayd.core.time import END_OF_TIME, NS, Time, iso, ns
from arrayd.service.backfill.rerun import Rerun
from arrayd.service.checkpoint import Position
from arrayd.service.setup import load_daemon
from arrayd.store import coverage
from arrayd.store.coverage import Coverage
from arrayd.store.writer import Store, is_claimed

log = logging.getLogger(__name__)


def reprocess(
    config_path: str | PathLike[str], start: Time, end: Time, progress: Callable[[float], None]
) -> Iterator[Message]:
    """The messages that are new. A daemon that runs on the store publishes them."""
    if start >= end:
        cause = f"the start ({iso(start)}) is not before the end ({iso(end)})"
        raise InputError(Problem(cause, "swap them"))
    config, setup = load_daemon(config_path)
    assert config.state_dir is not None
    if not (daemon_runs := is_claimed(config.state_dir)):
        Store(config.state_dir).close()  # which makes, checks or migrates it
    with Store(config.state_dir, beside=True) as store:
        position, settled, asked = Position.of(store), END_OF_TIME, (start, end)
        if daemon_runs and position.settled:
            settled = position.settled_for(start, ())
            end = min(end, settled + ns(position.lookahead_s))
        rerun = Rerun(config, setup, store)
        rerun.asks_for_all = True
        rerun.on_progress = lambda time: progress(min((time - start) / (end - start), 1.0))
        used = Coverage()

        def take_note(covered: Coverage) -> None:
            used.update(covered)
            # A hole that is filled here is not asked for again, yet it bears on the time round it.
            around = spans.without(position.depending_on(_filled(store, covered)), [(start, end)])
            store.mark_pending("", around)

        rerun.on_data = take_note
        yield from map(to_message, rerun.results(start, end, settled))
        data = spans.union(span for array in setup.arrays for span in used.data(array.name))
        if not daemon_runs and position.settled:  # the daemon will come upon these data too
            ahead = spans.within(data, position.settled_for(start, ()), END_OF_TIME)
            position.mark_changed(store, "", ahead)
    if rerun.failures:
        cause = f"a source could not be read ({rerun.failures[0]})"
        raise ArraydError(Problem(cause, "results there were left as they are, so run it again"))
    if not data:
        cause = f"there are no data from {iso(asked[0])} to {iso(asked[1])}"
        late = "the daemon has not reached that time yet"
        raise InputError(Problem(cause, late if start >= end else "give the array an `archive`"))
    if lacking := spans.without([asked], data, 60 * NS):
        first, hours = iso(lacking[0][0]), sum(b - a for a, b in lacking) / NS / 3600
        log.warning("%.1f h had no data, from %s on; results there stay as they are", hours, first)


def _filled(store: Store, covered: Coverage) -> Iterator[Span]:
    """The parts of the store's holes that these data fill."""
    for (array, sensor, state), times in covered.spans.items():
        if state == coverage.DATA and (whole := coverage.extent(store, array)):
            had = coverage.stored(store, array, times[0][0], times[-1][1], sensor)
            yield from spans.without(spans.within(times, *whole), had.data(array, sensor))
