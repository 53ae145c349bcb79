"""`arrayd.replay`: the daemon's engine on an archive."""

import logging
import os
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from heapq import merge
from pathlib import Path
from typing import TYPE_CHECKING, Any

from arrayd.config import endpoints
from arrayd.config.settings import Config
from arrayd.core.errors import Problem, Problems
from arrayd.core.messages import Message, to_message
from arrayd.core.records import content_id, is_fault
from arrayd.core.time import END_OF_TIME, Time, iso
from arrayd.formats.times import as_time
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.publish.health import Health
from arrayd.service.reconcile import Reconciler
from arrayd.service.replay.conflicts import admit
from arrayd.service.replay.segments import Batch, ChannelStates, ReplayJob
from arrayd.service.replay.workers import cluster_workers, local_workers
from arrayd.service.setup import Paths, load_replay, named_by_place
from arrayd.service.writer import ResultWriter, Sink
from arrayd.store import rejections
from arrayd.store.reader import time_of
from arrayd.store.writer import Store

if TYPE_CHECKING:
    from arrayd.engine.engine import Engine
    from arrayd.publish.sockets import Publisher

log = logging.getLogger(__name__)

MAX_WORKERS = 1024
_SLOWEST = 0.001
_JOIN_S = 0.5
"""Time for subscribers that were waiting to connect, before the first message goes."""


def replay(
    paths_or_stream: Any,
    inventory: Any = None,
    templates: Paths | None = None,
    *,
    array: str | None = None,
    channels: str | Sequence[str] | None = None,
    config: str | os.PathLike[str] | None = None,
    start: Any = None,
    end: Any = None,
    state: str | os.PathLike[str] | None = None,
    publish: str | None = None,
    speed: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Generator[Message, None, None]:
    """Yield the messages that a daemon would have published from these waveforms, by time.

    Bad input raises from this call. The work is done as the messages are read.

    Args:
        paths_or_stream: Files, folders, globs or an FDSN service's URL; or an ObsPy Stream.
        inventory: StationXML, a table of coordinates, or an ObsPy Inventory. SAC needs none.
        templates: Files or folders of site templates.
        array: The array's name. By default, what the templates call an array at that place.
        channels: Patterns of the channels to use, such as "NO.AR*.*.BHZ".
        config: A config file, which the other arguments override.
        start: The first time to report, as a text, a UTCDateTime or a datetime.
        end: The time before which results must lie.
        state: A folder in which to store results and waveforms, and from which to resume.
        publish: A ZeroMQ endpoint on which to publish too.
        speed: A multiple of real time at which to play. Every revision is then given.
        workers: How many processes share the work.
        scheduler: The address of a Dask scheduler whose workers share the work.
        progress: Called with the share that is done.

    Raises:
        InputError: With every fault in the arguments and the files that they name.

    Example:
        >>> for message in arrayd.replay("data/", "stations.xml"):
        ...     print(message.topic, message.id)
    """
    problems = Problems(_bad_options(speed, workers, scheduler))
    first = problems.converted(as_time, start, "start")
    last = problems.converted(as_time, end, "end")
    publish = problems.converted(endpoints.endpoint, publish, "publish")
    with problems.gathered():
        settings, setup = load_replay(config, inventory, templates, array, channels)
    problems.refuse()
    source = _absolute(paths_or_stream) if scheduler else paths_or_stream
    archive = Archive(source, setup.arrays, settings.ingest, first, last)
    if not (array or settings.arrays):
        setup = named_by_place(setup, settings, archive)
    run = _Run(
        ReplayJob(setup, archive),
        -END_OF_TIME if first is None else first,
        END_OF_TIME if last is None else last,
        speed,
        workers or 1,
        scheduler,
    )
    return run.messages(state and Path(state), publish, settings, progress or (lambda _: None))


@dataclass(frozen=True, slots=True)
class _Run:
    job: ReplayJob
    start: Time
    end: Time
    speed: float | None
    workers: int
    scheduler: str | None

    def messages(
        self, state: Any, publish: str | None, config: Config, progress: Callable[[float], None]
    ) -> Generator[Message, None, None]:
        archive = self.job.archive
        engine = self.job.engine()  # first: it refuses settings that do not suit the data
        with ExitStack() as stack:
            store = stack.enter_context(Store(state)) if state else None
            start, key, reconciler, state = self.start, self._key, None, {}
            if store:
                from arrayd.publish.bulletin.folder import keep_credit  # with every bulletin format

                admit(store, self.job)
                keep_credit(store, config.bulletin)
                start = self._resumed(store)
                reconciler = Reconciler(store, self._arrays, start, self.end)
                state = {f"{key}.bytes": self._size} if start == self.start else {}
            sinks = [_publisher(publish, stack)]
            writer = ResultWriter(self.job.setup, store, sinks, config.web, archive.channel_ids)
            stack.callback(writer.close)
            for name, geometry in archive.geometries.items():
                writer.describe(geometry, archive.rates_hz[name])
            if start > -END_OF_TIME:
                writer.resume(start)
            faults = _Faults(writer)
            for batch in stack.enter_context(closing(self._batches(engine, start))):
                results = [one for one in batch.results if not isinstance(one, ChannelStates)]
                if reconciler:
                    results, state[key] = reconciler.take(batch), reconciler.position
                covered = batch.coverage.within(self.start, self.end)
                refused = rejections.as_state(batch.rejections)
                new = writer.record(results, state | refused, covered, final=not self.speed)
                writer.keep_waveforms(new, archive.cut)
                yield from merge(map(to_message, new), faults.changes(batch), key=time_of)
                done = (batch.settled - archive.start) / max(archive.end - archive.start, 1)
                progress(min(max(done, 0.0), 1.0))

    def _batches(self, engine: "Engine", start: Time) -> Generator[Batch, None, None]:
        job = self.job
        if start >= self.end:
            return
        if self.speed:
            yield from job.paced(engine, start, self.end, self.speed)
        elif self.scheduler or self.workers > 1:
            workers = (
                cluster_workers(self.scheduler, job.pickled())
                if self.scheduler
                else local_workers(self.workers, job.pickled())
            )
            yield from job.in_pieces(engine, start, self.end, workers)
        else:
            yield from job.in_order(engine, start, self.end)

    @property
    def _size(self) -> int:
        return self.job.archive.size

    @property
    def _arrays(self) -> list[ArrayInput]:
        return [one for one in self.job.setup.arrays if one.name in self.job.archive.geometries]

    @property
    def _key(self) -> str:
        """Names this replay in a store: the same settings, sensors and time, however it is run."""
        archive = self.job.archive
        span = self.start, self.end, archive.start, archive.end
        sensors = [archive.digest(name, archive.start, archive.end) for name in archive.geometries]
        return f"replay.{content_id(self.job.setup.digest, sensors, span)}"

    def _resumed(self, store: Store) -> Time:
        folder, settled = store.path.parent, store.state(self._key)
        if settled is None or settled <= self.job.archive.start:
            return self.start
        has_changed = store.state(f"{self._key}.bytes") not in (None, self._size)
        if has_changed and settled >= self.end:  # as when a hole has been filled
            return self.start
        stage = "is complete" if settled >= self.end else f"resumes at {iso(settled)}"
        log.warning("this replay %s; `arrayd results %s` prints what is stored", stage, folder)
        return int(settled)


class _Faults:
    """Gives a health message whenever the sensors that are left out change. None is stored."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._last: dict[str, dict[str, str]] = {}
        self._warned: set[tuple[str, str]] = set()

    def changes(self, batch: Batch) -> Iterator[Message]:
        for seen in (one for one in batch.results if isinstance(one, ChannelStates)):
            faults = {id: s for id, s in seen.channels.items() if is_fault(s)}
            if faults == self._last.get(seen.array, {}):
                continue
            self._last[seen.array] = faults
            for sensor, state in sorted(faults.items() - self._warned):
                log.warning("%s: %s is %s, and is left out", seen.array, sensor, state)
            self._warned |= faults.items()
            message = Health(
                array=seen.array,
                state="ok",
                time=seen.time,
                latency_s=None,
                channels=seen.channels,
                source={},
            ).to_message()
            self._sink.send(message)
            yield message


def _publisher(endpoint: str | None, stack: ExitStack) -> "Publisher | None":
    if endpoint is None:
        return None
    import zmq  # here, since most replays publish nothing

    from arrayd.publish.sockets import Publisher

    publisher = Publisher(stack.enter_context(zmq.Context()), endpoint)
    stack.callback(publisher.close)
    time.sleep(_JOIN_S)
    return publisher


def _bad_options(
    speed: float | None, workers: int | None, scheduler: str | None
) -> Iterator[Problem]:
    if speed is not None and not speed >= _SLOWEST:
        yield Problem(f"{speed:g} is below {_SLOWEST:g}", "1 is real time", field="speed")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        yield Problem(f"{workers} is not a number of workers", "give one a core", field="workers")
    if workers is not None and scheduler:
        yield Problem("workers and scheduler are both given", "choose one")
    if speed is not None and (scheduler or (workers or 1) > 1):
        yield Problem("a paced replay runs on one core", "leave out speed, or the workers")


def _absolute(source: Any) -> Any:
    """A cluster's workers stand in other folders than ours."""
    if isinstance(source, list | tuple):
        return [_absolute(item) for item in source]
    is_path = isinstance(source, str | os.PathLike) and "://" not in str(source)
    return Path(source).expanduser().absolute() if is_path else source
