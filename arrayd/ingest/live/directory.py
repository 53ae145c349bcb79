"""A folder that digitisers write files into, as a live source."""

import asyncio
import os
import time
from collections.abc import AsyncGenerator, Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

import numpy as np

from arrayd.config.settings import IngestSettings
from arrayd.core.time import NS, Time, ns
from arrayd.ingest import paths
from arrayd.ingest.headers import SOUND, Bytes
from arrayd.ingest.index import (
    ArchiveIndex,
    WaveformFile,
    chunks_of,
    needs_whole_read,
    open_regular,
)
from arrayd.ingest.layout import ArrayInput
from arrayd.ingest.live.leaps import CLOCKS, is_ahead
from arrayd.ingest.live.source import Delivery, in_thread
from arrayd.ingest.records import EARLIEST, LATEST, Records, ScanResult, Table, joined
from arrayd.ingest.skips import SkipCounts

_BATCH = 300 * NS
_MARK_BYTES = 64


@dataclass(slots=True)
class _Progress:
    """How far a file has been read."""

    status: tuple[int, int, int] | None = None
    """Its inode, size and time of change, as last seen."""
    since: float = 0.0
    """When that was first seen."""
    unread: bool = True
    offset: int = 0
    mark: int = 0
    """A hash of the last bytes read, which tells a file that grew from one that was replaced."""
    remainder: tuple[str, int] | None = None
    """What the bytes after `offset` are counted as, if no more follow."""


class _GrowingFile(WaveformFile):
    """The part of a file that has not been read, up to its last whole record."""

    __slots__ = ("_progress",)

    def __init__(self, path: str, progress: _Progress) -> None:
        super().__init__(path)
        self._progress = progress

    def _chunks(self, file: BinaryIO) -> Iterator[tuple[int, Bytes, Table, int]]:
        progress = self._progress
        if _mark(file, progress.offset) != progress.mark:
            progress.offset = 0
        progress.remainder, passed = None, 0
        for at, data, headers, junk in chunks_of(file, progress.offset):
            end = _end_of(headers)
            if len(headers) and headers["state"][-1] != SOUND and end >= len(data):
                headers, progress.remainder = (
                    headers[:-1],
                    ("truncated", 1),
                )  # it may be half written
                end = _end_of(headers)
            trailing = min(junk, len(data) - end)
            yield at, data[:end], headers, junk - trailing + (passed if end else 0)
            passed = trailing + (0 if end else passed)
            if end:
                progress.offset = at + end
        if passed and not progress.remainder:
            progress.remainder = ("junk_bytes", passed)
        progress.mark = _mark(file, progress.offset)

    def _note_junk(self, skips: SkipCounts, junk_bytes: int, records: int) -> None:
        skips.note("junk_bytes", self.name, junk_bytes)


def _end_of(headers: Table) -> int:
    return int(headers["offset"][-1] + headers["length"][-1]) if len(headers) else 0


def _mark(file: BinaryIO, offset: int) -> int:
    """Of the start, where the first record's time is, and of the bytes before `offset`."""
    size = min(offset, _MARK_BYTES)
    return hash(os.pread(file.fileno(), size, 0) + os.pread(file.fileno(), size, offset - size))


class DirectorySource:
    """Polls, which works on network file systems too. What is new is handed over in time order."""

    def __init__(
        self, root: str, array: ArrayInput, settings: IngestSettings, skips: SkipCounts
    ) -> None:
        self._root = os.path.abspath(root)  # noqa: PTH100
        self._array, self._settings, self._skips = array, settings, skips
        self._files: dict[str, _Progress] = {}
        self._closed: set[str] = set()
        self._looked = 0.0
        self._start: Time | None = None

    async def deliveries(self, since: Callable[[], Time | None]) -> AsyncGenerator[Delivery, None]:
        if self._start is None:  # asked once, so that a file that comes late is read and counted
            self._start = EARLIEST if (start := since()) is None else start
            if is_ahead(self._start, now := time.time_ns()):  # the position may be a wrong clock's
                self._start = now - ns(CLOCKS.fresh_s)
        while True:
            began = time.monotonic()
            fresh = await in_thread(self._look)
            looked_s = time.monotonic() - began
            found = ScanResult(skips=self._skips)
            batches = self._batches(fresh, self._start, found)
            yield Delivery(joined([]), found)
            while fresh and (records := await in_thread(partial(next, batches, None))) is not None:
                yield Delivery(records, found, continues=True)
            if found.passed_over:
                yield Delivery(joined([]), found, continues=True)
            await asyncio.sleep(max(self._settings.poll_s, 4 * looked_s))  # spare a huge folder

    def _look(self) -> list[str]:
        """The files that have something unread."""
        os.scandir(self._root).close()  # without the root itself, the source is down
        now, files, fresh = time.monotonic(), {}, []
        for entry in paths.walk(self._root, self._note_closed):
            try:
                status = entry.stat()
            except OSError:  # it has just been moved away
                continue
            progress = files[entry.path] = self._files.get(entry.path) or _Progress()
            # The time of change, not of writing, so that mended permissions count too.
            seen = (status.st_ino, status.st_size, status.st_ctime_ns)
            if seen != progress.status:
                progress.status, progress.since, progress.unread = seen, now, True
            elif progress.remainder and now - progress.since > self._settings.timeout_s:
                self._skips.note(progress.remainder[0], entry.path, progress.remainder[1])
                progress.remainder = None
            if progress.unread and status.st_size:
                fresh.append(entry.path)
        self._files = files
        self._looked = now
        return sorted(fresh)

    def _batches(self, fresh: list[str], time: Time, found: ScanResult) -> Iterator[Records]:
        index = self._index_of(fresh, time, found)
        index.survey(time, LATEST)
        done = EARLIEST
        while (time := index.next_time(time)) < LATEST:
            records = index.read(time, time + _BATCH, lambda: np.ones(len(found.channels), bool))
            yield records.where(records.table["start"] >= done)
            time = done = time + _BATCH

    def _index_of(self, fresh: list[str], start: Time, found: ScanResult) -> ArchiveIndex:
        sources, spans = [], []
        for path, span in zip(fresh, paths.file_spans(fresh), strict=True):
            progress = self._files[path]
            foreign = span and span.sds_id and not self._array.may_use(span.sds_id)
            past = span and span.end <= start
            if not (foreign or past) and progress.since == self._looked and _must_settle(path):
                continue
            progress.unread = False
            if foreign and span and span.sds_id:
                found.passed_over.add(span.sds_id)
            else:
                sources.append(_GrowingFile(path, progress))
                spans.append(span)
        return ArchiveIndex(sources, spans, found)

    def _note_closed(self, error: OSError) -> None:
        if not isinstance(error, FileNotFoundError) and str(error.filename) not in self._closed:
            self._closed.add(str(error.filename))
            self._skips.note("unreadable", error.filename, detail=error.strerror or "")


def _must_settle(path: str) -> bool:
    """Only miniSEED can be read while it is being written. Other files must first stand still."""
    try:
        with open_regular(path) as file:
            return needs_whole_read(file)
    except OSError:
        return False
