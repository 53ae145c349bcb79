"""The files of an archive, and the index of which one holds which time.

A file with a date in its name is opened only once its time is asked for.
"""

import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from arrayd.core.time import DAY, NS, Time
from arrayd.ingest import obspy_formats
from arrayd.ingest.headers import Bytes, scan
from arrayd.ingest.miniseed import FAILED_CHECK, RecordListing, decode, list_records, read_records
from arrayd.ingest.paths import FileSpan
from arrayd.ingest.records import EARLIEST, LATEST, Records, ScanResult, Table, joined, meets
from arrayd.ingest.skips import SkipCounts, log

EXTENT = np.dtype([(name, "i8") for name in ("channel", "start", "end", "records", "at", "size")])
"""A nearly unbroken stretch of one channel, within the `size` bytes that begin `at` an offset."""

CHUNK_BYTES = 1 << 20
_BREAK_NS = 60 * NS
_MAX_LISTED = 400_000  # records; only a file in no order at all needs more at once


class WaveformSource(ABC):
    """A file, stream or request whose records are loaded on demand and kept until `release`."""

    __slots__ = ("_records", "name")

    def __init__(self, name: str) -> None:
        self.name = name
        self._records: Records | None = None

    def index(self, found: ScanResult) -> Table:
        """The extents. Faults are counted here, once."""
        return extents_of(self._loaded(found).table)

    def read(
        self, extents: Table, start: Time, end: Time, wanted: NDArray[np.bool_], found: ScanResult
    ) -> list[Records]:
        """The records of the `wanted` channels that meet a time, which lie in these extents."""
        records = self._loaded(found.quiet())
        keep = meets(records.table, start, end) & _among(records.table, wanted)
        return [records.where(keep).compact()]

    def release(self) -> None:
        """Free what can be fetched again."""
        self._records = None

    def _loaded(self, found: ScanResult) -> Records:
        if self._records is None:
            self._records = self._load(found)
        return self._records

    def size(self) -> int:
        """In bytes, if that is known without loading it."""
        return 0

    @abstractmethod
    def _load(self, found: ScanResult) -> Records:
        """Read all of the source's records."""


class InMemory(WaveformSource):
    """The records of a caller's stream."""

    __slots__ = ("_given",)

    def __init__(self, name: str, records: Records) -> None:
        super().__init__(name)
        self._given = records

    def _load(self, found: ScanResult) -> Records:
        return self._given

    def read(
        self, extents: Table, start: Time, end: Time, wanted: NDArray[np.bool_], found: ScanResult
    ) -> list[Records]:
        """With no copy of the samples, which stay in memory anyway."""
        table = self._given.table
        return [self._given.where(meets(table, start, end) & _among(table, wanted))]

    def size(self) -> int:
        return self._given.samples.nbytes


class WaveformFile(WaveformSource):
    """miniSEED is read a chunk at a time. Any other format is read whole."""

    __slots__ = ("_failed", "_listings", "_whole")

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._whole = False
        self._listings: dict[int, RecordListing] = {}
        self._failed: frozenset[int] = frozenset()

    def index(self, found: ScanResult) -> Table:
        try:
            with open_regular(self.name) as file:
                self._whole = needs_whole_read(file)
                if not self._whole:
                    return self._index_chunks(file, found)
        except OSError as error:
            found.skips.note("unreadable", self.name, detail=error.strerror or str(error))
            return np.empty(0, EXTENT)
        return super().index(found)

    def read(
        self, extents: Table, start: Time, end: Time, wanted: NDArray[np.bool_], found: ScanResult
    ) -> list[Records]:
        if self._whole:
            return super().read(extents, start, end, wanted, found)
        chunks = dict(zip(extents["at"].tolist(), extents["size"].tolist(), strict=True))
        self._listings = {at: kept for at, kept in self._listings.items() if at in chunks}
        try:
            with open_regular(self.name) as file:
                listings = ((at, self._listing(file, at, n, found)) for at, n in chunks.items())
                return [
                    self._decode(file, at, listing.where(keep), found.skips)
                    for at, listing in listings
                    if (
                        keep := meets(listing.table, start, end) & _among(listing.table, wanted)
                    ).any()
                ]
        except OSError as error:
            found.skips.note("unreadable", self.name, detail=error.strerror or str(error))
            return []

    def release(self) -> None:
        self._records, self._listings = None, {}

    def size(self) -> int:
        try:
            return os.stat(self.name).st_size  # noqa: PTH116
        except OSError:
            return 0

    def _index_chunks(self, file: BinaryIO, found: ScanResult) -> Table:
        parts, junk_bytes, headers_found = [], 0, 0
        for at, data, headers, junk in self._chunks(file):
            listing = list_records(data, headers, found, self.name)
            parts.append(extents_of(listing.table, at, len(data)))
            junk_bytes, headers_found = junk_bytes + junk, headers_found + len(headers)
        self._note_junk(found.skips, junk_bytes, headers_found)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _note_junk(self, skips: SkipCounts, junk_bytes: int, records: int) -> None:
        if records:
            skips.note("junk_bytes", self.name, junk_bytes)
        else:
            skips.note("unreadable", self.name, detail=_unknown(junk_bytes))

    def _chunks(self, file: BinaryIO) -> Iterator[tuple[int, Bytes, Table, int]]:
        return chunks_of(file)

    def _listing(self, file: BinaryIO, at: int, size: int, found: ScanResult) -> RecordListing:
        if at in self._listings:
            return self._listings[at]
        data = _bytes_at(file, at, size)
        listing = list_records(data, scan(data)[0], found.quiet(), self.name)
        if sum(len(kept.table) for kept in self._listings.values()) < _MAX_LISTED:
            self._listings[at] = listing
        return listing

    def _decode(
        self, file: BinaryIO, at: int, listing: RecordListing, skips: SkipCounts
    ) -> Records:
        offsets = listing.headers["offset"]
        low, high = int(offsets[0]), int(offsets[-1] + listing.headers["length"][-1])
        offsets -= low
        records, sound = decode(_bytes_at(file, at + low, high - low), listing)
        if len(records) < len(sound):  # a record at the edge of a span is decoded twice
            failed = frozenset((offsets[~sound] + at + low).tolist())
            skips.note("corrupt", self.name, len(failed - self._failed), FAILED_CHECK)
            self._failed = failed
        return records

    def _load(self, found: ScanResult) -> Records:
        return read_whole(self.name, found)


def open_regular(path: str) -> BinaryIO:
    """Open a file, but never wait on a pipe or read a device without end."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise OSError("it is not a regular file")
    return os.fdopen(descriptor, "rb", buffering=0)


def needs_whole_read(file: BinaryIO) -> bool:
    """Whether the file is in some other format than miniSEED, with or without junk in it."""
    head = _bytes_at(file, 0, 1024)
    headers = scan(head)[0]
    if not len(head) or (len(headers) and headers["offset"][0] == 0):
        return False
    if obspy_formats.is_packed(head.tobytes()):
        return True
    small = os.fstat(file.fileno()).st_size <= obspy_formats.MAX_WHOLE_BYTES
    return small and not len(scan(_bytes_at(file, 0, CHUNK_BYTES))[0])


def chunks_of(file: BinaryIO, at: int = 0) -> Iterator[tuple[int, Bytes, Table, int]]:
    """The file from `at` on, cut between records: each part's offset, bytes, headers and junk."""
    size = CHUNK_BYTES
    while True:
        data = _bytes_at(file, at, size)
        final = len(data) < size
        headers, junk, rest = scan(data, final)
        if rest or final:
            yield at, data[:rest], headers, junk
        if final:
            return
        at, size = at + rest, CHUNK_BYTES if rest else 2 * size


def read_whole(path: str, found: ScanResult) -> Records:
    """A file of any format. One that cannot be read is counted, and gives no records."""
    try:
        with open_regular(path) as file:
            packed = obspy_formats.is_packed(file.read(512))
        members = obspy_formats.unpacked(path) if packed else [path]
        return joined([_read_member(member, path, found) for member in members])
    except Exception as error:  # ObsPy's readers and the decompressors raise anything at all
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        found.skips.note("unreadable", path, detail=cause[:200])
        return joined([])


def _read_member(path: str, name: str, found: ScanResult) -> Records:
    with open_regular(path) as file:
        traces = (
            obspy_formats.read_traces(path, name, found.skips) if needs_whole_read(file) else None
        )
    if traces is not None:
        return obspy_formats.from_traces(traces, found, name)
    data = Path(path).read_bytes()
    if not len(scan(np.frombuffer(data, np.uint8))[0]):
        found.skips.note("unreadable", name, detail=_unknown(len(data)))
        return joined([])
    return read_records(data, found, name)


def extents_of(table: Table, at: int = 0, size: int = 0) -> Table:
    order = np.lexsort((table["start"], table["channel"]))
    channel, start, end = (table[name][order] for name in ("channel", "start", "end"))
    breaks = (channel[1:] != channel[:-1]) | (start[1:] - _BREAK_NS > end[:-1])
    firsts = np.flatnonzero(np.concatenate(([len(table) > 0], breaks)))
    extents = np.empty(len(firsts), EXTENT)
    extents["channel"], extents["start"] = channel[firsts], start[firsts]
    extents["end"] = np.maximum.reduceat(end, firsts)
    extents["records"] = np.append(firsts[1:], len(table)) - firsts
    extents["at"], extents["size"] = at, size
    return extents


def _bytes_at(file: BinaryIO, at: int, size: int) -> Bytes:
    return np.frombuffer(os.pread(file.fileno(), size, at), np.uint8)


def _among(table: Table, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A file that has changed since it was indexed may have channels that `wanted` lacks."""
    return wanted.take(table["channel"], mode="clip") & (table["channel"] < len(wanted))


def _unknown(size: int) -> str:
    return "it is not in a waveform format that we know" if size else "it is empty"


_SURVEYED = 100  # of the dated files: the first so many, the last, and as many in between
_MAX_SERIES = 2000


class ArchiveIndex:
    """Knows which source holds which time, from its name until it has been opened."""

    def __init__(
        self,
        sources: Sequence[WaveformSource],
        spans: Sequence[FileSpan | None],
        found: ScanResult,
    ) -> None:
        self.found = found
        self._sources = sources
        self._spans = spans
        self._extents: dict[int, bytes] = {}  # as bytes, which take a fifth of the memory
        self._starts = np.array([p.start if p else EARLIEST for p in spans], np.int64)
        self._ends = np.array([p.end if p else LATEST for p in spans], np.int64)
        self._in_use: set[int] = set()
        self._sds = np.array([bool(p and p.sds_id) for p in spans], bool)
        self.sds_days = sorted({p.stamp for p in spans if p and p.sds_id})
        """The days for which an SDS tree has files."""

    def survey(self, start: Time, end: Time) -> Table:
        """Open enough sources to learn the channels and the limits of the data in this time."""
        asked = self._meeting(start, end)
        sample = self._sample(asked)
        if not sample and self._sources:  # the dates in the names may be wrong, so try the nearest
            sample = [int(np.argmin(np.abs(self._starts / 2 - start / 2)))]
            if (span := self._spans[sample[0]]) and span.sds_id:
                sample = []
        for number in sample:
            self._index(number)
            if len(sample) > 1:
                self._sources[number].release()
        if not all(map(self._matches_its_name, sample)):
            log.info("the dates in the files' names are not those of the data; reading them all")
            self._spans = [p if p and p.sds_id else None for p in self._spans]
            for number, span in enumerate(self._spans):
                if span is None and number not in self._extents:
                    self._starts[number], self._ends[number] = EARLIEST, LATEST
            return self.survey(start, end)
        self._spans = []
        return np.frombuffer(b"".join(self._extents.values()), EXTENT)

    def read(self, start: Time, end: Time, wanted: Callable[[], NDArray[np.bool_]]) -> Records:
        """The records that meet a time. `wanted` says which of the channels known so far count."""
        numbers = self._meeting(start, end)
        for number in self._in_use.difference(numbers):
            self._sources[number].release()
        self._in_use = set(numbers)
        indexed = [(self._sources[number], self._index(number)) for number in numbers]
        chosen = wanted()
        parts = []
        for source, extents in indexed:
            extents = extents.compress(meets(extents, start, end) & chosen[extents["channel"]])
            if len(extents):
                parts += source.read(extents, start, end, chosen, self.found)
            else:
                source.release()
        return joined(parts)

    def next_time(self, time: Time) -> Time:
        """The earliest time, from `time` on, at which there may be data."""
        following = int(self._starts.min(initial=LATEST, where=self._starts > time))
        for number in self._meeting(time, time + 1):
            if number not in self._extents:
                return time
            extents = self._index(number)
            starts = extents["start"][extents["end"] > time]
            following = min(following, int(starts.min(initial=LATEST)))
        return max(time, following)

    def size(self, start: Time, end: Time) -> int:
        return sum(self._sources[number].size() for number in self._meeting(start, end))

    def sds_days_unopened(self) -> list[Time]:
        """`sds_days`, if their names have ruled out every such file so far, or else none."""
        return [] if self._sds[list(self._extents)].any() else self.sds_days

    def release(self) -> None:
        for source in self._sources:
            source.release()

    def _meeting(self, start: Time, end: Time) -> list[int]:
        return np.flatnonzero((self._starts < end) & (self._ends > start)).tolist()

    def _index(self, number: int) -> Table:
        if number not in self._extents:
            extents = self._sources[number].index(self.found)
            self._extents[number] = extents.tobytes()
            self._starts[number] = extents["start"].min(initial=LATEST)
            self._ends[number] = extents["end"].max(initial=EARLIEST)
        return np.frombuffer(self._extents[number], EXTENT)

    def _sample(self, numbers: list[int]) -> list[int]:
        """Every undated source, and a spread of the dated ones that takes in every series."""
        dated_spans = {n: span for n in numbers if (span := self._spans[n])}
        dated = sorted(dated_spans, key=lambda number: dated_spans[number].stamp)
        sample = set(numbers).difference(dated)
        sample.update(dated[:_SURVEYED], dated[-_SURVEYED:], dated[:: len(dated) // _SURVEYED + 1])
        last_of_series = {dated_spans[number].series: number for number in dated}
        if len(last_of_series) <= _MAX_SERIES:
            sample.update(last_of_series.values())
        return sorted(sample)

    def _matches_its_name(self, number: int) -> bool:
        """Whether the file begins near its date, and has no more than a stray record elsewhere."""
        span, extents = self._spans[number], self._index(number)
        if span is None or span.sds_id or not len(extents):
            return True
        inside = (extents["start"] >= span.start) & (extents["end"] <= span.end)
        begins = (inside & (extents["start"] < span.stamp + DAY)).any()
        return bool(begins and extents["records"][~inside].sum() <= 1)
