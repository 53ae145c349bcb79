"""Cut a SeedLink stream into packets, and find the way back after one that is damaged."""

import json
import re

import numpy as np

from arrayd.ingest.headers import MAX_RECORD_BYTES, stated_length
from arrayd.ingest.tally import Tally, printable

_V3 = re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO..)", re.DOTALL)
_V4 = re.compile(rb"SE[23JX][A-Z]...\0.{8}[\0-\x40]", re.DOTALL)
_V3_HEADER, _V4_HEADER = 8, 17
_MAX_V3_BYTES = 1 << 20


class StreamEndedError(Exception):
    """The server said that it will send no more."""


class Framer:
    """Bytes in, miniSEED out."""

    def __init__(self, version: int, tally: Tally, place: str) -> None:
        self._signature = _V4 if version == 4 else _V3
        self._cut = self._cut_v4 if version == 4 else self._cut_v3
        self._tally, self._place = tally, place
        self._buffer = b""
        self._ended: str | None = None
        self.packets = 0
        """Whole packets so far, the answers to INFO too."""

    def feed(self, data: bytes) -> bytes:
        """The records of the packets that `data` completes, end to end."""
        self._buffer += data
        records, at = [], 0
        while at < len(self._buffer) and self._ended is None:
            if not self._signature.match(self._buffer, at):
                if (following := self._pass_junk(at)) == at:
                    break
                at = following
            elif packet := self._cut(at):
                at, record = packet
                records.append(record)
                self.packets += 1
            else:
                break
        self._buffer = self._buffer[at:]
        return b"".join(records)

    def check(self) -> None:
        """Raise if the stream has ended. Call it once the last records have been used."""
        if self._ended is not None:
            raise StreamEndedError(self._ended)

    def _pass_junk(self, at: int) -> int:
        rest = self._buffer[at : at + 300]
        if rest.rstrip() == b"END":
            self._ended = "the server ended the stream"
        elif rest.startswith(b"ERROR") and b"\n" in rest:
            self._ended = f"the server said {printable(rest.splitlines()[0].decode('latin-1'))}"
        elif not (rest.startswith(b"ERROR") and len(rest) < 300):
            found = self._signature.search(self._buffer, at)
            following = found.start() if found else max(at, len(self._buffer) - _V4_HEADER)
            self._tally.note("junk_bytes", self._place, following - at)
            return following
        return at

    def _cut_v4(self, at: int) -> tuple[int, bytes] | None:
        buffer = self._buffer
        length = int.from_bytes(buffer[at + 4 : at + 8], "little")
        first = at + _V4_HEADER + buffer[at + 16]
        if length > MAX_RECORD_BYTES:
            return self._damaged(at)
        if first + length > len(buffer):
            return None
        payload, kind = buffer[first : first + length], buffer[at + 2 : at + 4]
        if kind == b"JE":
            self._ended = f"the server said {_error_text(payload)}"
        return first + length, payload if kind[:1] in b"23" else b""

    def _cut_v3(self, at: int) -> tuple[int, bytes] | None:
        """Version 3 does not state a packet's length, so the record's own header must."""
        buffer, first = self._buffer, at + _V3_HEADER
        length = _stated_length(buffer, first)
        if length is None:
            return None
        if not 0 < length <= _MAX_V3_BYTES:
            return self._damaged(at)
        end = first + length
        if not _V3.match(buffer, end):
            # If the record is shorter than it says, the next packet lies inside it.
            for inner in _V3.finditer(buffer, first, end):
                if _stated_length(buffer, inner.end()):
                    self._tally.note("truncated", self._place)
                    return inner.start(), b""
        if end > len(buffer):
            return None
        return end, b"" if buffer.startswith(b"SLINFO", at) else buffer[first:end]

    def _damaged(self, at: int) -> tuple[int, bytes]:
        self._tally.note("corrupt", self._place, detail="its header cannot be read")
        return at + _V3_HEADER, b""


def _stated_length(buffer: bytes, at: int) -> int | None:
    """The length of the record here: 0 if there is none, and None if more bytes must tell."""
    head = buffer[at : at + 512]
    length = stated_length(np.frombuffer(head, np.uint8))
    if length > 0:
        return length
    if length < 0:
        return 0 if len(head) >= 48 else None
    return 512 if len(head) == 512 else None  # without blockette 1000, the protocol's own length


def _error_text(payload: bytes) -> str:
    try:
        text = str(json.loads(payload[:10_000])["error"]["message"])
    except (ValueError, KeyError, TypeError, RecursionError):
        text = payload[:200].decode("latin-1")
    return printable(text[:200])
