"""Cut a SeedLink stream into packets, and find the way back after one that is damaged."""

import json
import re

import numpy as np

from arrayd.formats.text import printable
from arrayd.ingest.headers import MAX_RECORD_BYTES, stated_length
from arrayd.ingest.skips import SkipCounts

_V3 = re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO..)", re.DOTALL)
_V4 = re.compile(rb"SE[23JX][A-Z]...\0.{8}[\0-\x40]", re.DOTALL)
_V3_HEADER, _V4_HEADER = 8, 17
_MAX_V3_BYTES = 1 << 20


class StreamEndedError(Exception):
    """The server said that it will send no more."""


class Framer:
    """Bytes in, miniSEED out."""

    def __init__(self, version: int, tally: SkipCounts, place: str) -> None:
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
        length = int.from_bytes(self._buffer[at + 4 : at + 8], "little")
        if length > MAX_RECORD_BYTES:
            return self._damaged(at)
        kind, packet = self._buffer[at + 2 : at + 4], self._take(at, length)
        if packet and kind == b"JE":
            self._ended = f"the server said {_error_text(packet[1])}"
        return (packet[0], b"") if packet and kind[:1] not in b"23" else packet

    def _cut_v3(self, at: int) -> tuple[int, bytes] | None:
        """Version 3 does not state a packet's length, so the record's own header must."""
        length = _stated_length(self._buffer, at + _V3_HEADER)
        if length is None:
            return None
        if not 0 < length <= _MAX_V3_BYTES:
            return self._damaged(at)
        packet = self._take(at, length)
        return (packet[0], b"") if packet and self._buffer.startswith(b"SLINFO", at) else packet

    def _take(self, at: int, length: int) -> tuple[int, bytes] | None:
        """Where the next packet begins, and this one's payload. None if it is not all here."""
        buffer, first = self._buffer, self._payload_at(at)
        end = first + length
        if not self._signature.match(buffer, end):
            # If the packet is shorter than it says, the next one lies inside it.
            for inner in self._signature.finditer(buffer, at + _V3_HEADER, end):
                if _stated_length(buffer, self._payload_at(inner.start())):
                    self._tally.note("truncated", self._place)
                    return inner.start(), b""
        return (end, buffer[first:end]) if end <= len(buffer) else None

    def _payload_at(self, at: int) -> int:
        return at + (_V4_HEADER + self._buffer[at + 16] if self._signature is _V4 else _V3_HEADER)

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
