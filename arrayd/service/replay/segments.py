"""The engine run over a stretch of an archive: in one go, at a set pace, or in pieces."""

import pickle
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

from arrayd.core.blocks import Block
from arrayd.core.errors import ArraydError, Problem
from arrayd.core.records import Event, Rejection, Result
from arrayd.core.time import END_OF_TIME, NS, Time, ns
from arrayd.core.version import __version__
from arrayd.ingest.archive import Archive
from arrayd.ingest.records import EARLIEST, LATEST
from arrayd.service.replay.workers import Workers
from arrayd.service.setup import Setup
from arrayd.store.coverage import Coverage

if TYPE_CHECKING:
    from arrayd.engine.engine import Engine

_SHORTEST_PIECE, _LONGEST_PIECE = 4, 40
"""In units of the data that are read twice at a seam."""
_ONE_PIECE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, slots=True)
class ChannelStates:
    """An array's channel states, as they stood at the end of a span."""

    array: str
    time: Time
    channels: dict[str, str]

    @property
    def id(self) -> str:
        return f"{self.array} {self.time}"


@dataclass(frozen=True, slots=True)
class Batch:
    """Results, and the time before which there will be no others."""

    results: list[Result | ChannelStates]
    settled: Time
    coverage: Coverage = field(default_factory=Coverage)
    """Of the data that were read for them, the warm-up and the look-ahead too."""
    rejections: list[Rejection] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class ReplayJob:
    """A replay's input. Each way to run it gives the results from `start` up to `end`.

    It reads a warm-up earlier and a look-ahead later, so where a stretch is cut changes nothing.
    Each takes an engine that has not been fed.
    """

    setup: Setup
    archive: Archive

    def engine(self) -> "Engine":
        engine = self.setup.engine()
        for name, geometry in self.archive.geometries.items():
            engine.prepare(geometry, self.archive.rates_hz[name])
        return engine

    def in_order(
        self, engine: "Engine", start: Time, end: Time, until: Time | None = None
    ) -> Iterator[Batch]:
        """The last revision of each result, by time, so that all ways to cut give one output.

        With `until`, the data go no further for now, and only what a daemon would have is given.
        """
        held: dict[str, Result | ChannelStates] = {}
        for batch in self._as_they_come(engine, start, end, None, until):
            held |= {result.id: result for result in batch.results}
            done = [r for r in held.values() if r.time < batch.settled]
            held = {key: r for key, r in held.items() if r.time >= batch.settled}
            wanted = (result for result in done if start <= result.time < end and _stands(result))
            ordered = sorted(wanted, key=lambda result: (result.time, result.id))
            yield _within(batch, ordered, start, end)

    def paced(self, engine: "Engine", start: Time, end: Time, speed: float) -> Iterator[Batch]:
        """Each result when a daemon would have it, at `speed` times real time."""
        for batch in self._as_they_come(engine, start, end, _Pace(start, speed)):
            wanted = [result for result in batch.results if start <= result.time < end]
            yield _within(batch, wanted, start, end)

    def in_pieces(
        self, engine: "Engine", start: Time, end: Time, workers: AbstractContextManager[Workers]
    ) -> Iterator[Batch]:
        margin = ns(engine.memory_s + engine.lookahead_s)
        # The outer pieces are open-ended: an event's origin may lie before the first sample.
        first, last = max(start, self.archive.start), min(end, self.archive.end)
        with workers as pool:
            seams = _seams(first, last, pool.count, margin)
            pieces = pairwise([start, *(seam for seam in seams if start < seam < end), end])
            yield from pool.map(_run_piece, pieces)

    def pickled(self) -> bytes:
        """For the trip to a worker. It is never stored."""
        return pickle.dumps((__version__, pickle.dumps(self)))

    def _as_they_come(
        self,
        engine: "Engine",
        start: Time,
        end: Time,
        pace: "_Pace | None",
        until: Time | None = None,
    ) -> Iterator[Batch]:
        first = None if start == -END_OF_TIME else max(start - ns(engine.memory_s), EARLIEST)
        last = None if end == END_OF_TIME else min(end + ns(engine.lookahead_s), LATEST)
        fed, goes_on = False, until is not None and (last is None or until < last)
        last = until if goes_on else last
        for span in _with_endings(self.archive.blocks(first, last), ns(engine.lookahead_s)):
            for blocks in pace.steps(span) if pace else [span]:
                results, fed = [*engine.feed(blocks), *self._inspected(engine, blocks)], True
                settled = max(block.end for block in blocks) - ns(engine.lookahead_s)
                yield Batch(results, settled, _coverage(engine, blocks), engine.take_rejections())
        results = list(engine.finish()) if fed and not goes_on else []
        yield Batch(results, END_OF_TIME, rejections=engine.take_rejections())

    def _inspected(self, engine: "Engine", blocks: list[Block]) -> list[ChannelStates]:
        """Those of the look-ahead count as the last moment's, so that a short replay has one."""
        ends = {block.geometry.name: min(block.end, self.archive.end - 1) for block in blocks}
        return [ChannelStates(name, end, engine.channel_states(name)) for name, end in ends.items()]


def _within(batch: Batch, results: list[Result | ChannelStates], start: Time, end: Time) -> Batch:
    refused = [each for each in batch.rejections if start <= each.time < end]
    return Batch(results, min(batch.settled, end), batch.coverage, refused)


def _coverage(engine: "Engine", blocks: list[Block]) -> Coverage:
    coverage = Coverage()
    for block in blocks:
        name = block.geometry.name
        coverage.add_block(block)
        coverage.add_states(name, engine.channel_states(name), block.start, block.end)
    return coverage


def _stands(result: Result | ChannelStates) -> bool:
    return not isinstance(result, Event) or result.exists


def _seams(first: Time, last: Time, workers: int, margin: int) -> list[Time]:
    """Rounds of a piece for each worker. The last are short, so that the workers end together,
    and few results are left to store when they do."""
    edges, left = [first], max(last - first, 0) // workers
    while left:
        spared = left // 5 if left // 5 >= _SHORTEST_PIECE * margin else 0
        length = min(left - spared, round(_LONGEST_PIECE * margin))
        edges += [edges[-1] + length * (n + 1) for n in range(workers)]
        left -= length
    return edges[1:-1]


def _with_endings(spans: Iterable[list[Block]], length: int) -> Iterator[list[Block]]:
    """Follow an array that stops with masked samples, so its last results come out in turn."""
    last: dict[str, tuple[Block, Time]] = {}
    for span in spans:
        last |= {block.geometry.name: (block, block.end) for block in span}
        end = max(block.end for block in span)
        for name, (block, fed) in last.items():
            ending = block.cut(fed, max(min(end, block.end + length), fed))
            if ending.data.size:
                span.append(ending)
                last[name] = block, ending.end
        yield span


def _run_piece(pickled_job: bytes, start: Time, end: Time) -> Batch:
    version, content = pickle.loads(pickled_job)
    if version != __version__:
        cause = f"a worker has arrayd {__version__}, and this replay {version}"
        raise ArraydError(Problem(cause, "install the same version everywhere"))
    with _ONE_PIECE_AT_A_TIME:  # a Dask worker may have threads, and kernels share scratch space
        job = pickle.loads(content)
        whole = Batch([], end)
        for batch in job.in_order(job.engine(), start, end):
            whole.results.extend(batch.results)
            whole.rejections.extend(batch.rejections)
            whole.coverage.update(batch.coverage)
        return whole


class _Pace:
    """Lets data through at a multiple of real time. The warm-up and long gaps take none."""

    def __init__(self, start: Time, speed: float) -> None:
        self._start, self._speed = start, speed
        self._step = ns(min(max(0.1 * speed, 1.0), 3600.0))
        self._due = 0.0

    def steps(self, span: Sequence[Block]) -> Iterator[list[Block]]:
        first, last = min(block.start for block in span), max(block.end for block in span)
        for start in range(first, last, self._step):
            end = min(start + self._step, last)
            if end > self._start:
                length_s = (end - start) / NS / self._speed
                self._due = max(self._due + length_s, time.monotonic())
                time.sleep(max(self._due - time.monotonic(), 0.0))
            within = (block for block in span if block.end > start and block.start < end)
            cuts = (block.cut(max(start, block.start), min(end, block.end)) for block in within)
            if blocks := [cut for cut in cuts if cut.data.size]:
                yield blocks
