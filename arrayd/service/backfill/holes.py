"""Asking the sources for the data that the store's results were made without."""

import logging
import time
from dataclasses import dataclass, field

from arrayd.config.settings import Config
from arrayd.core import spans
from arrayd.core.errors import ArraydError
from arrayd.core.spans import Span
from arrayd.core.time import DAY, NS, Time, iso, ns
from arrayd.ingest.fetch import fetch, only_stations
from arrayd.ingest.layout import ArrayInput
from arrayd.service.backfill.rerun import held_of, sources_of
from arrayd.service.checkpoint import Position
from arrayd.store import coverage
from arrayd.store.continuous import ContinuousData
from arrayd.store.writer import Store

log = logging.getLogger(__name__)

HOUR = 3600 * NS
_MAX_HOURS = 24
"""Asked for at one go, so that what is fetched is processed before the disk limit deletes it."""


@dataclass(slots=True)
class _Attempts:
    holes: int
    count: int = 0
    due: float = 0.0
    """By the monotonic clock, which all processes share."""


@dataclass(slots=True)
class Schedule:
    """When each hour of each array is asked for next. The pauses double."""

    hours: dict[tuple[str, int], _Attempts] = field(default_factory=dict)

    @property
    def due(self) -> float:
        return min((attempts.due for attempts in self.hours.values()), default=float("inf"))


def recent(store: Store, config: Config, array: str) -> Span | None:
    """The time whose holes are asked for, and shown in health."""
    whole = coverage.extent(store, array)
    return whole and (max(whole[0], whole[1] - round(config.backfill.days * DAY)), whole[1])


def ask(store: Store, config: Config, array: ArrayInput, schedule: Schedule) -> None:
    """Fetch the holes that are due into the kept data, and mark what they fill as pending."""
    name = array.name
    if not (window := recent(store, config, name)):
        return
    rate_hz = store.described_arrays().get(name, {}).get("rate_hz", 1.0)
    least = ns(coverage.EDGE_SAMPLES / rate_hz)
    holes = {
        sensor: [(start, end) for start, end in own if end - start > least]
        for sensor, own in coverage.sensor_holes(store, name, *window).items()
        if array.may_use(sensor)
    }
    hours, first_time = _due_hours(name, holes, schedule, config.backfill.retry_s)
    kept = ContinuousData(store.path.parent, config.backfill.keep_mb)
    for start, end in spans.union((hour * HOUR, (hour + 1) * HOUR) for hour in hours):
        wanted = {sensor: spans.within(own, start, end) for sensor, own in holes.items()}
        fetched = _fetch(config, array, kept, wanted, (start, end), least)
        # Data may have been kept and never processed, as when the daemon was killed in between.
        looked_at = spans.union([*fetched, *spans.within(first_time, start, end)])
        held = kept.held(name, start, end)
        filled = [
            span
            for sensor, own in wanted.items()
            for span in spans.common(spans.common(own, held_of(sensor, held)), looked_at)
            if span[1] - span[0] > least
        ]
        Position.of(store).mark_changed(store, name, filled)


def _due_hours(
    array: str, holes: dict[str, list[Span]], schedule: Schedule, retry_s: float
) -> tuple[list[int], list[Span]]:
    """Book the attempt. Also gives the hours that have holes that were never asked for."""
    counts: dict[int, int] = {}
    for start, end in (span for own in holes.values() for span in own):
        for hour in range(start // HOUR, (end - 1) // HOUR + 1):
            counts[hour] = counts.get(hour, 0) + 1
    for key in [key for key in schedule.hours if key[0] == array and key[1] not in counts]:
        del schedule.hours[key]
    now, first_time = time.monotonic(), []
    due: list[int] = []
    for hour in sorted(counts, reverse=True):
        attempts = schedule.hours.get((array, hour))
        if attempts is None or attempts.holes < counts[hour]:
            attempts = schedule.hours[array, hour] = _Attempts(counts[hour])
        attempts.holes = counts[hour]
        # A little early, so that hours fall into step and share their requests.
        pause_s = retry_s * 2**attempts.count
        if attempts.due - pause_s / 8 <= now and len(due) < _MAX_HOURS:
            due.append(hour)
            first_time += [] if attempts.count else [(hour * HOUR, (hour + 1) * HOUR)]
            attempts.count, attempts.due = attempts.count + 1, now + pause_s
    return due, spans.union(first_time)


def _fetch(
    config: Config,
    array: ArrayInput,
    kept: ContinuousData,
    holes: dict[str, list[Span]],
    within: Span,
    least: Time,
) -> list[Span]:
    """Each source is asked for what the ones before it have left. Returns the times that came."""
    name, new = array.name, []
    for source in sources_of(config, name):
        held = kept.held(name, *within)
        left = {id: spans.without(own, held_of(id, held), least) for id, own in holes.items()}
        left = {id: own for id, own in left.items() if own}
        padded = ((start - least, end + least) for own in left.values() for start, end in own)
        times = spans.union(padded, HOUR // 6)
        try:
            for traces in fetch(source, only_stations(array, left), config.ingest, times):
                traces = kept.new_among(name, traces)
                kept.add(name, traces)
                new += [(trace.start, trace.end) for trace in traces]
        except (ArraydError, OSError) as error:
            log.warning("%s: the hole at %s stays for now: %s", name, iso(times[0][0]), error)
    return spans.union(new)
