"""One time through the engine again, from kept and fetched data, into the store."""

import fcntl
import logging
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from arrayd.config.channels import station_of
from arrayd.config.settings import Config
from arrayd.core import spans
from arrayd.core.errors import ArraydError, InputError
from arrayd.core.records import Event, Result
from arrayd.core.spans import Span
from arrayd.core.time import END_OF_TIME, Time, iso, ns
from arrayd.ingest.archive import ArrayInput
from arrayd.ingest.fetch import fetch, only_stations
from arrayd.service.checkpoint import Position
from arrayd.service.reconcile import Reconciler
from arrayd.service.replay.segments import ReplayJob
from arrayd.service.setup import Setup
from arrayd.service.writer import ResultWriter
from arrayd.store import continuous, coverage, rejections
from arrayd.store.continuous import ContinuousData
from arrayd.store.coverage import Coverage
from arrayd.store.writer import Store

if TYPE_CHECKING:
    from arrayd.engine.engine import Engine

log = logging.getLogger(__name__)

_PIECE = 6
"""In units of the warm-up and look-ahead. Only one piece's fetched data lie on the disk."""
_USUAL_MARGINS_S = 2400.0, 1200.0
_COMMITTED_AT_ONCE, _PAUSE_S = 4, 0.005
_SLIGHT = ns(1)
_BRIDGED = ns(600)
"""Holes this close are fetched in one request."""


class Rerun:
    """Processes with `setup`, beside a daemon or without one, and reconciles the store."""

    def __init__(self, config: Config, setup: Setup, store: Store) -> None:
        self._config, self._setup, self._store = config, setup, store
        self._state_dir = store.path.parent
        self._kept = ContinuousData(self._state_dir)
        self._scratch = self._state_dir / continuous.FOLDER / ".fetched"
        position = Position.of(store)
        known = position.memory_s, position.lookahead_s
        self._margins_s = known if all(known) else _USUAL_MARGINS_S
        self.asks_for_all = False
        """Whether to ask for all that is not kept, or only for what was once processed."""
        self.on_progress: Callable[[Time], None] = lambda time: None
        """Is told the time before which the store is up to date."""
        self.on_data: Callable[[Coverage], None] = lambda covered: None
        """Is told which data were used, just before the store is."""
        self.failures: list[str] = []
        """Why sources could not be read."""

    def results(self, start: Time, end: Time, settled: Time = END_OF_TIME) -> Iterator[Result]:
        """Store and yield the news from `start` up to `end`.

        With `settled`, the daemon's own limit, no data are read that it has not reached.
        """
        while start < end:
            stop = min(end, start + _PIECE * ns(sum(self._margins_s)))
            changed = []
            with self._alone():
                for result in self._piece(start, stop, stop < end, settled):
                    changed += [result] if isinstance(result, Event) else []
                    yield result
            start = self._reached if start < self._reached < stop else stop
            end = max(end, min(self._last_affected(changed, end), settled))

    def _piece(self, start: Time, end: Time, goes_on: bool, settled: Time) -> Iterator[Result]:
        self._reached = end
        prepared = self._job(start, end)
        if prepared is None:
            self.on_progress(min(end, settled))
            return
        job, engine = prepared
        archive, store = job.archive, self._store
        until = None if settled == END_OF_TIME else settled + ns(Position.of(store).lookahead_s)
        reconciler = Reconciler(store, self._setup.arrays, start, end + goes_on)
        writer = ResultWriter(self._setup, store, [], self._config.web, archive.channel_ids)
        with closing(writer):
            for name, geometry in archive.geometries.items():
                writer.describe(geometry, archive.rates_hz[name])
            writer.resume(start)
            read = Coverage()
            for batch in job.in_order(engine, start, end, until):
                results = reconciler.take(batch, settled)
                new = _record(writer, results)
                # Data are read ahead of their results, and a hole must show until those are in.
                done = end if batch.settled >= end else reconciler.position
                read.update(batch.coverage)
                covered, read = read.within(start, done), read.within(done, end)
                self.on_data(covered)
                writer.record((), rejections.as_state(batch.rejections), covered)
                writer.keep_waveforms(new, archive.cut)
                self._reached = reconciler.position
                self.on_progress(min(self._reached, settled))
                yield from new

    def _job(self, start: Time, end: Time) -> "tuple[ReplayJob, Engine] | None":
        """None without data. Only an engine that knows its arrays can say how much it needs."""
        while True:
            first, last = start - ns(self._margins_s[0]), end + ns(self._margins_s[1])
            files = [f for array in self._setup.arrays for f in self._files(array, first, last)]
            if not files:
                return None
            try:
                archive = continuous.archive_of(files, self._setup.arrays, first, last)
            except InputError:  # the files hold nothing of this time, or of today's channels
                return None
            job = ReplayJob(self._setup, archive)
            engine = job.engine()
            needed_s = engine.memory_s, engine.lookahead_s
            if needed_s[0] <= self._margins_s[0] and needed_s[1] <= self._margins_s[1]:
                return job, engine
            self._margins_s = (
                max(needed_s[0], self._margins_s[0]),
                max(needed_s[1], self._margins_s[1]),
            )

    def _files(self, array: ArrayInput, start: Time, end: Time) -> list[Path]:
        """What is kept, and what the sources have of the rest."""
        name, fetched = array.name, ContinuousData(self._scratch)
        for source in sources_of(self._config, name):
            held = [each.held(name, start, end) for each in (self._kept, fetched)]
            lacking = self._lacking(array, start, end, held)
            times = spans.union((s for own in lacking.values() for s in own), _BRIDGED)
            try:
                for traces in fetch(
                    source, only_stations(array, lacking), self._config.ingest, times
                ):
                    fetched.add(name, fetched.new_among(name, self._kept.new_among(name, traces)))
            except (ArraydError, OSError) as error:
                log.warning("%s: no data from %s for %s: %s", name, source, iso(start), error)
                self.failures.append(str(error))
        return self._kept.files(name, start, end) + fetched.files(name, start, end)

    def _lacking(
        self, array: ArrayInput, start: Time, end: Time, held: Sequence[dict[str, list[Span]]]
    ) -> dict[str, list[Span]]:
        if self.asks_for_all and array.inventory:
            channels = array.listed(start).channels
            wanted = {channel.id: [(start, end)] for channel in channels}
        else:
            had = coverage.stored(self._store, array.name, start, end)
            wanted = {id: had.data(array.name, id) for id in had.channels(array.name)}
        lacking = {
            id: spans.without(own, held_of(id, *held), _SLIGHT) for id, own in wanted.items()
        }
        return {id: times for id, times in lacking.items() if times}

    def _last_affected(self, changed: Sequence[Event], end: Time) -> Time:
        """A blast that comes or goes changes what the later events at its site are taken for."""
        periods = {t.site: ns(t.alerts.period_h * 3600) for t in self._setup.templates if t.alerts}
        until = {
            each.site: each.time + periods[each.site]
            for event in changed
            for each in self._store.revisions(event.id)
            if each.site and each.site in periods
        }
        return max(
            (
                later.time + _SLIGHT
                for later in self._store.events(start=end, end=max(until.values(), default=end))
                if any(later.time <= until.get(s or "", 0) for s in (later.site, *later.candidates))
            ),
            default=end,
        )

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """Backfill and `arrayd reprocess` take turns, piece by piece."""
        self._scratch.parent.mkdir(exist_ok=True)
        with (self._scratch.parent / ".lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            shutil.rmtree(self._scratch, ignore_errors=True)
            try:
                yield
            finally:
                shutil.rmtree(self._scratch, ignore_errors=True)


def _record(writer: ResultWriter, results: Sequence[Result]) -> list[Result]:
    """A few at a time, with pauses, since the daemon cannot commit while we do."""
    new = []
    for first in range(0, len(results), _COMMITTED_AT_ONCE):
        some = results[first : first + _COMMITTED_AT_ONCE]
        new += writer.record(some, {}, final=True, now=time.time_ns())
        time.sleep(_PAUSE_S)
    return new


def sources_of(config: Config, array: str) -> list[str]:
    """Where to ask for past data, in order."""
    given = config.arrays[array]
    return list(dict.fromkeys(filter(None, (given.archive, given.source))))


def held_of(sensor_id: str, *held: dict[str, list[Span]]) -> list[Span]:
    """The times held of a sensor, which may be known by its station alone."""
    return spans.union(
        span
        for each in held
        for channel_id, times in each.items()
        if sensor_id in (channel_id, station_of(channel_id))
        for span in times
    )
