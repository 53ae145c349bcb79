"""Recent continuous data, under `continuous/` in the state folder.

Each array has a folder of miniSEED 3 files of ten minutes each. They hold the samples as they
came, not aligned, so that late records give just what they would have given on time. What a format
such as SAC said of gains and directions is in a `.headers` file of the same name, a line of JSON
for each trace. Beside them lie `array.json` and a copy of the inventory. Any thread or process may
read them, or add to them.
"""

import json
import logging
import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter, ValidationError

from arrayd.config.inventory import read_inventory
from arrayd.core import spans
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError
from arrayd.core.files import replacing
from arrayd.core.spans import Span
from arrayd.core.time import NS, Time, to_datetime
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.ingest.assemble import margin
from arrayd.ingest.headers import scan
from arrayd.ingest.miniseed import list_records
from arrayd.ingest.records import ScanResult, Trace
from arrayd.ingest.trace_headers import TraceHeader, TraceHeaders
from arrayd.ingest.write import pack_samples

log = logging.getLogger(__name__)

FOLDER = "continuous"
FORMAT = 1
_FLUSHED_BYTES = 100_000
"""A larger write is backfill's. Left to pile up, such writes would hold up a live commit."""
FILE_LENGTH = 600 * NS
_DESCRIPTION = "array.json"
_MAX_COPIED_BYTES = 20_000_000
_MIN_FREE_BYTES = 500_000_000
_RECORD_BYTES = 16_384
_FILES_REMEMBERED = 64
_EDGE = margin(1.0)


@dataclass(slots=True)
class _Contents:
    size: int
    held: dict[str, list[Span]]


class ContinuousData:
    """The kept data of a state folder. Threads may share it to read, and not to write."""

    def __init__(self, state_dir: str | PathLike[str], limit_mb: float | None = None) -> None:
        """Adding to it deletes the files that were written longest ago, down to `limit_mb`."""
        self._root = Path(state_dir) / FOLDER
        self._limit_bytes = None if limit_mb is None else limit_mb * 1e6
        self._room_bytes = 0.0
        self._contents: dict[Path, _Contents] = {}
        self._inputs: dict[str, tuple[int, ArrayInput]] = {}

    def cut(self, array: str, start: Time, end: Time) -> Block | None:
        """The aligned samples, with gains applied and NaN for gaps. None if none are kept."""
        files = self.files(array, start - _EDGE, end + _EDGE)
        if not files or not (described := self._described(array)):
            return None
        try:
            block = archive_of(files, [described], start, end).cut(array, start, end)
        except InputError:  # they hold nothing of this time, or have just been deleted
            return None
        return None if np.isnan(block.data).all() else block

    def files(self, array: str, start: Time, end: Time) -> list[Path]:
        folder = self._folder(array)
        if folder is None:
            return []
        first, last = _name(start), _name(end - 1)
        return sorted(folder / f.name for f in _files(folder) if first <= f.name <= last)

    def held(self, array: str, start: Time, end: Time) -> dict[str, list[Span]]:
        """The times that are kept, by channel id."""
        found: dict[str, list[Span]] = defaultdict(list)
        for path in self.files(array, start, end):
            for channel_id, times in self._contents_of(path).held.items():
                found[channel_id] += times
        return {id: spans.within(spans.union(times), start, end) for id, times in found.items()}

    def describe(self, array: ArrayInput) -> None:
        """Put on record what `cut` needs to know of an array."""
        folder, inventory = self._root / array.name, array.inventory and array.inventory.path
        if not inventory or self._limit_bytes == 0:
            return
        path = Path(inventory).absolute()
        if path.is_file() and path.stat().st_size <= _MAX_COPIED_BYTES:
            copy = Path(f"inventory{''.join(path.suffixes)}")
            with replacing(folder / copy) as draft:
                shutil.copyfile(path, draft)
            path = copy
        with replacing(folder / _DESCRIPTION) as draft:
            fields = {"version": FORMAT, "inventory": str(path), "channels": array.channels}
            draft.write_text(json.dumps(fields))

    def new_among(self, array: str, traces: Iterable[Trace]) -> list[Trace]:
        """The traces that have samples that are not kept, each cut to lie in one file."""
        pieces = [piece for trace in _joined(traces) for piece in _cut_at_files(trace)]
        files = {piece.start // FILE_LENGTH for piece in pieces}
        held = {n: self._contents_of(self._path(array, n * FILE_LENGTH)).held for n in files}
        return [
            piece
            for piece in pieces
            if spans.without(
                [(piece.start, piece.end)],
                held[piece.start // FILE_LENGTH].get(piece.channel_id, []),
                round(NS / piece.rate_hz / 2),
            )
        ]

    def add(self, array: str, traces: Sequence[Trace]) -> None:
        """Keep what `new_among` gave. Raises OSError if the disk is nearly full."""
        if not traces or self._limit_bytes == 0:
            return
        (self._root / array).mkdir(parents=True, exist_ok=True)
        if self._room_bytes <= 0:
            self._prune()
        by_file: dict[int, list[Trace]] = defaultdict(list)
        for trace in traces:
            by_file[trace.start // FILE_LENGTH].append(trace)
        for number, own in sorted(by_file.items()):
            path = self._path(array, number * FILE_LENGTH)
            contents, data = self._contents_of(path), b"".join(map(_packed, own))
            # The headers first, so that no reader finds samples without them.
            lines = b"".join(_header_line(trace) for trace in own)
            for where, part in ((_headers_of(path), lines), (path, data)):
                if part:
                    with where.open("ab") as file:  # in one write, which no other process splits
                        file.write(part)
                        if len(part) > _FLUSHED_BYTES:
                            file.flush()
                            os.fsync(file.fileno())
            contents.size += len(data)
            _note(contents.held, ((t.channel_id, t.start, t.end) for t in own))
            self._room_bytes -= len(data) + len(lines)
        if self._room_bytes <= 0:
            self._prune()

    def forget_after(self, array: str, time: Time) -> None:
        """Delete the files that begin after a time."""
        for file in _files(self._root / array):
            if file.name > _name(time):
                _delete(file.path)

    def _prune(self) -> None:
        if self._limit_bytes is None:
            self._room_bytes = float("inf")
            return
        files = []
        for entry in (entry for folder in self._root.iterdir() for entry in _files(folder)):
            with suppress(FileNotFoundError):
                beside = _headers_of(entry.path)
                size = entry.stat().st_size + (beside.stat().st_size if beside.exists() else 0)
                files.append((entry.stat().st_mtime_ns, entry.path, size))
        used = sum(size for *_, size in files)
        # The store comes first: on a disk that fills, these files make way for it.
        limit = min(self._limit_bytes, used + shutil.disk_usage(self._root).free - _MIN_FREE_BYTES)
        for _, path, size in sorted(files):
            if used <= 0.98 * limit:
                break
            _delete(path)
            used -= size
        self._room_bytes = 0.02 * limit
        if limit <= 0:
            raise OSError("the disk is nearly full, and the rest of it is left to the store")

    def _contents_of(self, path: Path) -> _Contents:
        """Read again whenever its size shows that another process has changed the file."""
        try:
            known = self._contents.get(path)
            if known and known.size == path.stat().st_size:
                return known
            data = np.frombuffer(path.read_bytes(), np.uint8)
        except FileNotFoundError:
            data = np.frombuffer(b"", np.uint8)
        contents, found = _Contents(len(data), {}), ScanResult().quiet()
        table = list_records(data, scan(data)[0], found, path).table
        rows = table[["channel", "start", "end"]].tolist()
        _note(contents.held, ((found.channels[n].id, start, end) for n, start, end in rows))
        if len(self._contents) >= _FILES_REMEMBERED:
            self._contents = {}
        self._contents[path] = contents
        return contents

    def _described(self, array: str) -> ArrayInput | None:
        path = self._root / array / _DESCRIPTION
        try:
            changed = path.stat().st_mtime_ns
            if array not in self._inputs or self._inputs[array][0] != changed:
                fields = json.loads(path.read_bytes())
                if fields["version"] > FORMAT:
                    raise ValueError("it was written by a newer arrayd")
                inventory = read_inventory(path.parent / fields["inventory"])
                self._inputs[array] = changed, ArrayInput(array, inventory, fields["channels"])
        except (OSError, ValueError, KeyError, TypeError, InputError) as error:
            log.warning("%s: cannot be read (%s), so these data are passed over", path, error)
            return None
        return self._inputs[array][1]

    def _folder(self, array: str) -> Path | None:
        """None for a name that is not an array's, since it may come from a request."""
        return None if "/" in array or "\0" in array or array[:1] in "." else self._root / array

    def _path(self, array: str, time: Time) -> Path:
        return self._root / array / _name(time)


def archive_of(
    files: Sequence[Path], arrays: Sequence[ArrayInput], start: Time, end: Time
) -> Archive:
    """Kept files, with the headers that their samples came with."""
    headers = TraceHeaders()
    for path in files:
        with suppress(FileNotFoundError):
            for line in _headers_of(path).read_bytes().split(b"\n"):
                with suppress(ValidationError):  # empty, or cut short by a kill
                    headers.add(*_header_lines().validate_json(line))
    return Archive(files, arrays, None, start, end, headers)


@cache
def _header_lines() -> TypeAdapter[tuple[str, Time, TraceHeader]]:
    return TypeAdapter(tuple[str, Time, TraceHeader])


def _header_line(trace: Trace) -> bytes:
    """It begins its line itself, since the one before may have been cut short."""
    if trace.header is None:
        return b""
    since = trace.start - round(NS / trace.rate_hz / 2)
    return b"\n" + _header_lines().dump_json((trace.channel_id, since, trace.header))


def _headers_of(path: str | Path) -> Path:
    return Path(path).with_suffix(".headers")


def _delete(path: str) -> None:
    Path(path).unlink(missing_ok=True)
    _headers_of(path).unlink(missing_ok=True)


def _name(time: Time) -> str:
    return f"{to_datetime(time // FILE_LENGTH * FILE_LENGTH):%Y-%m-%dT%H%M}.mseed"


def _files(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return [entry for entry in entries if entry.name.endswith(".mseed")]
    except OSError:
        return []


def _note(held: dict[str, list[Span]], new: Iterable[tuple[str, Time, Time]]) -> None:
    changed = set()
    for channel_id, start, end in new:
        held.setdefault(channel_id, []).append((start, end))
        changed.add(channel_id)
    for channel_id in changed:
        held[channel_id] = spans.union(held[channel_id])


def _joined(traces: Iterable[Trace]) -> Iterator[Trace]:
    """Those that follow each other to the nanosecond, as one, which is far quicker to pack."""
    runs: list[list[Trace]] = []
    for trace in sorted(traces, key=lambda trace: trace[:2]):
        last = runs[-1][-1] if runs else None
        follows = last and (last.channel_id, last.end, *last[2:4]) == trace[:4]
        if follows and NS % trace.rate_hz == 0 and runs[-1][-1].header == trace.header:
            runs[-1].append(trace)
        else:
            runs.append([trace])
    return (run[0]._replace(samples=np.concatenate([t.samples for t in run])) for run in runs)


def _cut_at_files(trace: Trace) -> Iterator[Trace]:
    first = 0
    while first < len(trace.samples):
        start = trace.time_of(first)
        edge = (start // FILE_LENGTH + 1) * FILE_LENGTH
        stop = max(first + 1, int((edge - trace.start) * trace.rate_hz / NS))
        stop += trace.time_of(stop) < edge
        yield trace._replace(start=start, samples=trace.samples[first:stop])
        first = stop


def _packed(trace: Trace) -> bytes:
    channel_id, start, rate_hz, quality, samples, _ = trace
    return b"".join(pack_samples(channel_id, start, rate_hz, samples, _RECORD_BYTES, 3, quality))
