"""A small SeedLink 3 and 4 server that plays records back, for the demo and for tests."""

import json
import re
import select
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any, Literal, Self

from arrayd.core.time import NS, Time, from_datetime
from arrayd.formats.times import parse_user_time
from arrayd.simulate.playback_records import Packet, packets_of, text_record

Fault = Literal["drop", "hang", "hang_mid_packet"]

_SOFTWARE = "arrayd playback"
_LINE_END = re.compile(rb"[\r\n]+")
_MAX_LINE_BYTES = 4096
_BATCH_BYTES = 1 << 16
_TICK_S = 0.05


class PlaybackServer:
    """A SeedLink server that plays records back on loopback, from a thread.

    A client that names no time or number gets every record.

    Args:
        records: miniSEED records, in the order in which to send them.
        speed: Times real time. The clock starts at the first request for data, and a record is
            held until the clock passes its end, so a client that comes back gets its backlog at
            once. By default, nothing is held.
        versions: The versions of SeedLink to offer.
        port: By default, any free one. `url` gives the address once the server has started.
        fault: Called with each record's number before it is sent. It may return a fault to act.

    Raises:
        OSError: On starting, if the port is taken.

    Example:
        >>> with PlaybackServer(as_they_fill(file_records("day.mseed")), speed=60) as server:
        ...     input(f"Serving at {server.url}. Press Enter to stop.")
    """

    def __init__(
        self,
        records: Iterable[bytes] = (),
        speed: float | None = None,
        versions: Sequence[int] = (3, 4),
        port: int = 0,
        fault: Callable[[int], Fault | None] | None = None,
    ) -> None:
        self.packets: list[Packet] = packets_of(records)
        self.speed, self.versions, self.port, self.fault = speed, versions, port, fault
        self.oldest = 0
        """The number of the first record that is still held. Raise it to lose the backlog."""
        self.commands: list[str] = []
        """The last commands received, from every client."""
        self.sent = 0
        """One more than the highest number of a record that has been sent or passed over."""
        self._began: float | None = None
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    @property
    def url(self) -> str:
        return f"seedlink://127.0.0.1:{self.port}"

    def add(self, records: Iterable[bytes]) -> None:
        """Append records, as a station would while the server runs."""
        self.packets += packets_of(records)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Listen. After `stop`, on the same port again."""
        listener = socket.create_server(("127.0.0.1", self.port))
        self.port = listener.getsockname()[1]
        self._stopping = threading.Event()
        self._spawn(self._accept, listener)

    def stop(self) -> None:
        self._stopping.set()
        while self._threads:
            self._threads.pop(0).join()

    def wait_s(self, packet: Packet) -> float:
        """How long until a packet is due."""
        if self.speed is None:
            return 0.0
        if self._began is None:
            self._began = time.monotonic()
        due_s = (packet.end - self.packets[0].end) / NS / self.speed
        return self._began + due_s - time.monotonic()

    def _spawn(self, target: Callable[[socket.socket], None], sock: socket.socket) -> None:
        thread = threading.Thread(target=target, args=(sock,), name="playback", daemon=True)
        thread.start()
        self._threads.append(thread)

    def _accept(self, listener: socket.socket) -> None:
        with listener:
            while not self._stopping.is_set():
                if select.select([listener], [], [], _TICK_S)[0]:
                    with suppress(OSError):
                        self._spawn(self._serve, listener.accept()[0])

    def _serve(self, sock: socket.socket) -> None:
        with sock, suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _Session(self, sock, self._stopping).run()


@dataclass(slots=True)
class _StationRequest:
    """What a client wants of the stations that one pattern names."""

    station: str
    selectors: list[str] = field(default_factory=list)
    number: int = 0
    start: Time | None = None
    end: Time | None = None

    def takes(self, number: int, packet: Packet) -> bool:
        if not packet.station:  # not a record at all: a test wants it on the wire
            return number >= self.number
        wanted = [s for s in self.selectors if s[0] != "!"] or ["*"]
        return (
            fnmatchcase(packet.station, self.station)
            and number >= self.number
            and (self.start is None or packet.end > self.start)
            and (self.end is None or packet.start < self.end)
            and any(fnmatchcase(packet.stream, s) for s in wanted)
            and not any(fnmatchcase(packet.stream, s[1:]) for s in self.selectors if s[0] == "!")
        )


class _Session:
    """One client, from its greeting to its last packet."""

    def __init__(self, server: PlaybackServer, sock: socket.socket, stop: threading.Event) -> None:
        self._server, self._sock, self._stopping = server, sock, stop
        self._version = 3
        self._requests: list[_StationRequest] = []
        self._unread = b""
        self._streaming = self._dial_up = self._batch = self._multistation = False
        self._next = 0
        sock.settimeout(_TICK_S)

    def run(self) -> None:
        while not self._stopping.is_set():
            wait_s = self._stream() if self._streaming else _TICK_S
            if select.select([self._sock], [], [], min(wait_s, _TICK_S))[0]:
                data = self._sock.recv(_MAX_LINE_BYTES)
                *lines, self._unread = _LINE_END.split(self._unread + data)
                if not data or len(self._unread) > _MAX_LINE_BYTES:
                    return
                for line in filter(bytes.strip, lines):
                    self._obey(line.decode("ascii", "replace"))

    def _obey(self, line: str) -> None:
        self._server.commands[:] = [*self._server.commands[-999:], line]
        verb, *words = line.split()
        match verb.upper():
            case "BYE":
                raise ConnectionAbortedError
            case "HELLO":
                versions = sorted(self._server.versions, reverse=True)
                offers = " ".join(f"SLPROTO:{'4.0' if v == 4 else '3.1'}" for v in versions)
                name = f"SeedLink v{offers[8:11]} ({_SOFTWARE}) :: {offers} CAP"
                self._send(f"{name}\r\n{_SOFTWARE}\r\n".encode())
            case "INFO":
                self._send(self._info())
            case "END" | "ENDFETCH":
                self._streaming, self._dial_up = True, self._dial_up or verb.upper() == "ENDFETCH"
            case other if not self._streaming:
                quiet = self._batch
                try:
                    self._configure(other, words)
                    reply = b"OK\r\n"
                except (ValueError, IndexError, TypeError, OverflowError):
                    reply = b"ERROR ARGUMENTS\r\n" if self._version == 4 else b"ERROR\r\n"
                if not (quiet or self._streaming):
                    self._send(reply)

    def _configure(self, verb: str, words: list[str]) -> None:
        if verb == "SLPROTO" and int(float(words[0])) in self._server.versions:
            self._version = int(float(words[0]))
        elif verb == "STATION":
            name = words[0] if self._version == 4 else f"{[*words, '*'][1]}_{words[0]}"
            self._requests.append(_StationRequest(name if "_" in name else f"*_{name}"))
            self._multistation = True
        elif verb in ("SELECT", "DATA", "FETCH", "TIME"):
            self._requests = self._requests or [_StationRequest("*")]
            if verb == "SELECT":
                self._requests[-1].selectors += map(self._selector, words)
            else:
                self._position(self._requests[-1], verb, words)
                self._dial_up, self._streaming = verb == "FETCH", not self._multistation
        elif verb == "BATCH":
            self._batch = True
        elif verb not in ("CAPABILITIES", "USERAGENT"):
            raise ValueError(verb)

    def _selector(self, word: str) -> str:
        """As a glob of LOC_B_S_SS."""
        sign, code = "!" * word.startswith("!"), re.split("[.:]", word.removeprefix("!"))[0]
        if self._version == 4:
            return sign + (code or "*")
        location = code[:-3].replace("??", "*") or "*"
        return f"{sign}{location.strip('-')}_{'_'.join(code[-3:])}"

    def _position(self, request: _StationRequest, verb: str, words: list[str]) -> None:
        if verb != "TIME" and words:
            number, *words = words
            request.number = (
                0 if number == "ALL" else int(number, 16 if self._version == 3 else 10) - 1
            )
        request.start, request.end = [*map(_time, words), None, None][:2]

    def _stream(self) -> float:
        """Send what is due, and return how long until more is."""
        server, batch, wait_s = self._server, bytearray(), _TICK_S
        self._next = max(self._next, server.oldest)
        while self._next < len(server.packets) and len(batch) < _BATCH_BYTES:
            packet = server.packets[self._next]
            if (wait_s := server.wait_s(packet)) > 0:
                break
            if any(request.takes(self._next, packet) for request in self._requests):
                framed = self._frame(self._next + 1, packet)
                if server.fault and (fault := server.fault(self._next)):
                    self._fail(fault, bytes(batch), framed)
                batch += framed
            self._next += 1
        self._send(bytes(batch))
        server.sent = max(server.sent, self._next)
        bounded = all(request.end is not None for request in self._requests)
        if self._next >= len(server.packets) and (self._dial_up or bounded):
            self._send(b"END")
            raise ConnectionAbortedError
        return max(wait_s, 0.0)

    def _fail(self, fault: Fault, before: bytes, packet: bytes) -> None:
        self._send(before + packet[: len(packet) // 2 if fault == "hang_mid_packet" else 0])
        if fault != "drop":
            self._stopping.wait()
        raise ConnectionAbortedError

    def _frame(self, number: int, packet: Packet) -> bytes:
        if self._version == 3:
            return b"SL%06X" % (number & 0xFFFFFF) + packet.data
        kind = b"3D" if packet.data.startswith(b"MS\x03") else b"2D"
        return _frame_v4(kind, number, packet.station.encode(), packet.data)

    def _info(self) -> bytes:
        if self._version == 4:
            about: dict[str, Any] = {"software": _SOFTWARE, "organization": _SOFTWARE}
            return _frame_v4(b"JI", 0, b"", json.dumps(about).encode())
        text = f'<?xml version="1.0"?><seedlink software="{_SOFTWARE}" organization="{_SOFTWARE}"/>'
        return b"SLINFO  " + text_record(".INFO..INF", 0, text)

    def _send(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            if self._stopping.is_set():
                raise ConnectionAbortedError
            with suppress(TimeoutError):  # the client is busy
                rest = rest[self._sock.send(rest) :]


def _frame_v4(kind: bytes, number: int, station: bytes, payload: bytes) -> bytes:
    return (
        b"SE" + kind + struct.pack("<IQB", len(payload), number, len(station)) + station + payload
    )


def _time(word: str) -> Time:
    if "," not in word:
        return parse_user_time(word)
    return from_datetime(datetime(*map(int, word.split(","))))  # type: ignore[arg-type]
