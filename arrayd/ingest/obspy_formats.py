"""Waveforms that are not plain miniSEED: ObsPy's streams and formats, and compressed files."""

import bz2
import gzip
import lzma
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from arrayd.core.time import NS
from arrayd.ingest import css, gse
from arrayd.ingest.records import (
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    RECORD,
    Records,
    ScanResult,
    joined,
    set_ends,
)
from arrayd.ingest.skips import SkipCounts
from arrayd.ingest.trace_headers import header_of

MAX_WHOLE_BYTES = 2 << 30
"""The limit on a file that must be read at once, after it is unpacked."""
_PIECE = 4096  # samples: a trace is cut into records, so that a span takes only what it needs
_SNIFFED_BYTES = 1 << 20  # a message may have logs and other sections before its waveforms
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}


def from_traces(traces: Any, found: ScanResult, place: object) -> Records:
    """The records of ObsPy traces. Their headers are added to `found.headers`."""
    parts = []
    for trace in traces:
        rate_hz = float(trace.stats.sampling_rate)
        if not len(trace.data) or trace.data.dtype.kind not in "iuf":
            found.skips.note("text" if len(trace.data) else "empty", place)
        elif not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            found.skips.note("no_rate", place)
        elif not 1900 <= trace.stats.starttime.year <= trace.stats.endtime.year <= 2200:
            found.skips.note("misdated", place)
        else:
            parts.append(_records_of(trace, found.channels.number(trace.id, rate_hz)))
            found.headers.add(trace.id, *header_of(trace))
    return parts[0].compact() if len(parts) == 1 else joined(parts)  # a copy, either way


def _records_of(trace: Any, channel: int) -> Records:
    with np.errstate(over="ignore"):
        samples = np.ma.filled(trace.data.astype(np.float32, copy=False), np.nan)
    # A masked stretch is a gap, just as if the stream had not been merged.
    edges = np.array([0, len(samples)])
    if np.ma.is_masked(trace.data):
        edges = np.flatnonzero(np.diff(~trace.data.mask, prepend=False, append=False))
    firsts = [np.arange(low, high, _PIECE) for low, high in edges.reshape(-1, 2)]
    table = np.zeros(sum(map(len, firsts)), RECORD)
    if firsts:
        table["at"] = np.concatenate(firsts)
    stops = np.repeat(edges[1::2], [len(part) for part in firsts])
    table["count"] = np.minimum(stops - table["at"], _PIECE)
    table["channel"], table["rate_hz"] = channel, trace.stats.sampling_rate
    offsets = np.rint(table["at"] * (NS / trace.stats.sampling_rate)).astype(np.int64)
    table["start"], table["quality"] = trace.stats.starttime.ns + offsets, 2
    set_ends(table)
    return Records(table, samples)


def read_traces(path: str, name: str, skips: SkipCounts) -> Any | None:
    """The file as ObsPy reads it, or None if it does not know the format.

    `obspy.read` would take the name for a glob or a URL, and some versions would unpickle the
    file, which runs whatever it holds. So the format's own reader is called.
    """
    from obspy.core.util.base import ENTRY_POINTS, buffered_load_entry_point

    with Path(path).open("rb") as file:
        head = file.read(_SNIFFED_BYTES)
    if css.is_wfdisc(head[:2000]):
        return css.read_wfdisc(path, name, skips)
    if gse.is_gse2(head):
        return gse.read_gse2(path, name, skips)
    with warnings.catch_warnings(action="ignore"):
        for form, entry in ENTRY_POINTS["waveform"].items():
            if form in ("PICKLE", "MSEED"):
                continue
            plugin = (entry.dist.name, f"obspy.plugin.waveform.{form}")
            try:
                known = buffered_load_entry_point(*plugin, "isFormat")(path)
            except Exception:  # a format's test may fail in any way on another format's bytes
                continue
            if known:
                return buffered_load_entry_point(*plugin, "readFormat")(path)
    return None


def is_packed(head: bytes) -> bool:
    return head[:3] in _OPENERS or head[:4] == b"PK\x03\x04" or head[257:262] == b"ustar"


def unpacked(path: str) -> Iterator[str]:
    """Each member of a compressed file in turn, as a scratch file under a name of our own."""
    room = MAX_WHOLE_BYTES
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "member")
        for member in _members(path):
            with member, scratch.open("wb") as copy:
                while data := member.read(1 << 20):
                    room -= copy.write(data)
                    if room < 0:
                        raise ValueError(f"it unpacks to over {MAX_WHOLE_BYTES >> 30} GiB")
            yield str(scratch)


def _members(path: str) -> Iterator[IO[bytes]]:
    with Path(path).open("rb") as file:
        magic = file.read(3)
    if tarfile.is_tarfile(path):
        with tarfile.open(path) as tar:
            yield from (f for entry in tar if entry.isfile() and (f := tar.extractfile(entry)))
    elif magic in _OPENERS:
        yield _OPENERS[magic](path, "rb")
    else:
        with zipfile.ZipFile(path) as archive:
            yield from (archive.open(entry) for entry in archive.infolist() if not entry.is_dir())
