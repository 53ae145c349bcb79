"""The things that hold an archive's records, each with a coarse index of what it has."""

import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from arrayd.core.time import NS, Time
from arrayd.ingest import obspy_formats as foreign
from arrayd.ingest.headers import Bytes, scan
from arrayd.ingest.miniseed import FAILED_CHECK, RecordListing, decode, list_records, read_records
from arrayd.ingest.records import Channels, Records, Table, joined, meets
from arrayd.ingest.skips import SkipCounts

EXTENT = np.dtype([(name, "i8") for name in ("channel", "start", "end", "records", "at", "size")])
"""A nearly unbroken stretch of one channel, within the `size` bytes that begin `at` an offset."""

CHUNK_BYTES = 1 << 20
_BREAK_NS = 60 * NS
_MAX_LISTED = 400_000  # records; only a file in no order at all needs more at once


@dataclass(slots=True)
class Findings:
    """What the holdings of one source learn as they are read."""

    channels: Channels = field(default_factory=Channels)
    tally: SkipCounts = field(default_factory=SkipCounts)
    places: foreign.Places = field(default_factory=dict)
    passed_over: set[str] = field(default_factory=set)
    """The channels of SDS files that were not opened, since no array has a use for them."""


class WaveformSource(ABC):
    """It fetches its records when asked, and lets go of them when told."""

    __slots__ = ("_records", "name")

    def __init__(self, name: str) -> None:
        self.name = name
        self._records: Records | None = None

    def index(self, found: Findings) -> Table:
        """The extents. Faults are counted here, once."""
        return extents_of(self._loaded(found).table)

    def read(
        self, extents: Table, start: Time, end: Time, wanted: NDArray[np.bool_], found: Findings
    ) -> list[Records]:
        """The records of the `wanted` channels that meet a time, which lie in these extents."""
        records = self._loaded(_again(found))
        keep = meets(records.table, start, end) & _among(records.table, wanted)
        return [records.where(keep).compact()]

    def release(self) -> None:
        """Free what can be fetched again."""
        self._records = None

    def _loaded(self, found: Findings) -> Records:
        if self._records is None:
            self._records = self._load(found)
        return self._records

    @abstractmethod
    def _load(self, found: Findings) -> Records:
        """Fetch them all."""


class InMemory(WaveformSource):
    """The records of a caller's stream."""

    __slots__ = ("_given",)

    def __init__(self, name: str, records: Records) -> None:
        super().__init__(name)
        self._given = records

    def _load(self, found: Findings) -> Records:
        return self._given


class WaveformFile(WaveformSource):
    """miniSEED is read a chunk at a time. Any other format is read whole."""

    __slots__ = ("_failed", "_listings", "_whole")

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._whole = False
        self._listings: dict[int, RecordListing] = {}
        self._failed: frozenset[int] = frozenset()

    def index(self, found: Findings) -> Table:
        try:
            with open_regular(self.name) as file:
                self._whole = needs_whole_read(file)
                if not self._whole:
                    return self._index_chunks(file, found)
        except OSError as error:
            found.tally.note("unreadable", self.name, detail=error.strerror or str(error))
            return np.empty(0, EXTENT)
        return super().index(found)

    def read(
        self, extents: Table, start: Time, end: Time, wanted: NDArray[np.bool_], found: Findings
    ) -> list[Records]:
        if self._whole:
            return super().read(extents, start, end, wanted, found)
        chunks = dict(zip(extents["at"].tolist(), extents["size"].tolist(), strict=True))
        self._listings = {at: kept for at, kept in self._listings.items() if at in chunks}
        try:
            with open_regular(self.name) as file:
                listings = ((at, self._listing(file, at, n, found)) for at, n in chunks.items())
                return [
                    self._decode(file, at, listing.where(keep), found.tally)
                    for at, listing in listings
                    if (
                        keep := meets(listing.table, start, end) & _among(listing.table, wanted)
                    ).any()
                ]
        except OSError as error:
            found.tally.note("unreadable", self.name, detail=error.strerror or str(error))
            return []

    def release(self) -> None:
        self._records, self._listings = None, {}

    def _index_chunks(self, file: BinaryIO, found: Findings) -> Table:
        parts, junk_bytes, headers_found = [], 0, 0
        for at, data, headers, junk in self._chunks(file):
            listing = list_records(data, headers, found.channels, found.tally, self.name)
            parts.append(extents_of(listing.table, at, len(data)))
            junk_bytes, headers_found = junk_bytes + junk, headers_found + len(headers)
        self._note_junk(found.tally, junk_bytes, headers_found)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _note_junk(self, tally: SkipCounts, junk_bytes: int, records: int) -> None:
        if records:
            tally.note("junk_bytes", self.name, junk_bytes)
        else:
            tally.note("unreadable", self.name, detail=_unknown(junk_bytes))

    def _chunks(self, file: BinaryIO) -> Iterator[tuple[int, Bytes, Table, int]]:
        return chunks_of(file)

    def _listing(self, file: BinaryIO, at: int, size: int, found: Findings) -> RecordListing:
        if at in self._listings:
            return self._listings[at]
        data = _bytes_at(file, at, size)
        listing = list_records(
            data, scan(data)[0], found.channels, SkipCounts(quiet=True), self.name
        )
        if sum(len(kept.table) for kept in self._listings.values()) < _MAX_LISTED:
            self._listings[at] = listing
        return listing

    def _decode(
        self, file: BinaryIO, at: int, listing: RecordListing, tally: SkipCounts
    ) -> Records:
        offsets = listing.headers["offset"]
        low, high = int(offsets[0]), int(offsets[-1] + listing.headers["length"][-1])
        offsets -= low
        records, sound = decode(_bytes_at(file, at + low, high - low), listing)
        if len(records) < len(sound):  # a record at the edge of a span is decoded twice
            failed = frozenset((offsets[~sound] + at + low).tolist())
            tally.note("corrupt", self.name, len(failed - self._failed), FAILED_CHECK)
            self._failed = failed
        return records

    def _load(self, found: Findings) -> Records:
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
    if foreign.is_packed(head.tobytes()):
        return True
    small = os.fstat(file.fileno()).st_size <= foreign.MAX_WHOLE_BYTES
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


def read_whole(path: str, found: Findings) -> Records:
    """A file of any format. One that cannot be read is counted, and gives no records."""
    try:
        with open_regular(path) as file:
            packed = foreign.is_packed(file.read(512))
        members = foreign.unpacked(path) if packed else [path]
        return joined([_read_member(member, path, found) for member in members])
    except Exception as error:  # ObsPy's readers and the decompressors raise anything at all
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        found.tally.note("unreadable", path, detail=cause[:200])
        return joined([])


def _read_member(path: str, name: str, found: Findings) -> Records:
    with open_regular(path) as file:
        traces = foreign.read_traces(path) if needs_whole_read(file) else None
    if traces is not None:
        return foreign.from_traces(traces, found.channels, found.places, found.tally, name)
    data = Path(path).read_bytes()
    if not len(scan(np.frombuffer(data, np.uint8))[0]):
        found.tally.note("unreadable", name, detail=_unknown(len(data)))
        return joined([])
    return read_records(data, found.channels, found.tally, name)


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


def _again(found: Findings) -> Findings:
    """For a second reading, whose faults have been counted."""
    return Findings(found.channels, SkipCounts(quiet=True), found.places)


def _unknown(size: int) -> str:
    return "it is not in a waveform format that we know" if size else "it is empty"
