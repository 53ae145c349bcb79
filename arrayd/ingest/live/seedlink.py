"""A SeedLink 3 or 4 server as a live source, and the cutting of its stream into packets."""

import asyncio
import json
import re
import time
from collections import defaultdict
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import suppress
from urllib.parse import urlsplit

import numpy as np

from arrayd.config.settings import IngestSettings
from arrayd.core.errors import InputError, Problem
from arrayd.core.time import NS, Time
from arrayd.formats.text import printable
from arrayd.ingest.headers import MAX_RECORD_BYTES, stated_length
from arrayd.ingest.layout import ArrayInput
from arrayd.ingest.live.handshake import Connection, Outcome, SeedLinkError
from arrayd.ingest.live.leaps import is_ahead
from arrayd.ingest.live.source import HEARTBEAT_S, Delivery
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.records import ScanResult, joined
from arrayd.ingest.skips import SkipCounts

_V3 = re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO..)", re.DOTALL)
_V4 = re.compile(rb"SE[23JX][A-Z]...\0.{8}[\0-\x40]", re.DOTALL)
_V3_HEADER, _V4_HEADER = 8, 17
_MAX_V3_BYTES = 1 << 20


class StreamEndedError(Exception):
    """The server said that it will send no more."""


class Framer:
    """Cuts the stream into packets, and finds the next packet after one that is damaged."""

    def __init__(self, version: int, skips: SkipCounts, place: str) -> None:
        self._signature = _V4 if version == 4 else _V3
        self._cut = self._cut_v4 if version == 4 else self._cut_v3
        self._skips, self._place = skips, place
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

    @property
    def has_ended(self) -> bool:
        return self._ended is not None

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
            self._skips.note("junk_bytes", self._place, following - at)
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
                    self._skips.note("truncated", self._place)
                    return inner.start(), b""
        return (end, buffer[first:end]) if end <= len(buffer) else None

    def _payload_at(self, at: int) -> int:
        return at + (_V4_HEADER + self._buffer[at + 16] if self._signature is _V4 else _V3_HEADER)

    def _damaged(self, at: int) -> tuple[int, bytes]:
        self._skips.note("corrupt", self._place, detail="its header cannot be read")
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


_FETCHED_AT_ONCE = 1 << 20
_RENEW_TIMEOUTS = 40  # ten minutes by default
_EVERYTHING = 86_400 * NS  # a time before any data; some servers take 1970-01-01 for none


class SeedLinkSource:
    """Resumes by time, since sequence numbers do not survive a server's restart."""

    def __init__(
        self, url: str, array: ArrayInput, settings: IngestSettings, skips: SkipCounts
    ) -> None:
        self._host, self._port = _address(url)
        self._name = f"{self._host}:{self._port}"
        self._timeout_s = settings.timeout_s
        self._skips = skips
        self._stations = _subscriptions(array)
        self._take_backlog = self._doubts_start = False

    async def deliveries(self, since: Callable[[], Time | None]) -> AsyncGenerator[Delivery, None]:
        client = Connection(self._host, self._port, self._timeout_s)
        start = _EVERYTHING if since() is None and self._take_backlog else since()
        if self._doubts_start:
            start, self._doubts_start = None, False
        try:
            await client.open()
            outcome = await client.request(self._stations, start)
            for request in outcome.refused:
                self._skips.note("refused", self._name, detail=request)
            if not outcome.stations:
                raise SeedLinkError(_none_accepted(outcome))
            if outcome.untimed:
                detail = f"{outcome.untimed[0]}; taking new data, and what was missed is a hole"
                self._skips.note("refused", self._name, detail=detail)
            framer = Framer(client.version, self._skips, self._name)
            idle = _IdleTimer(self._timeout_s)
            while True:
                began, packets = time.monotonic(), framer.packets
                data = framer.feed(await client.receive(min(HEARTBEAT_S, self._timeout_s / 8)))
                idle.waited(time.monotonic() - began, framer.packets > packets, bool(data))
                found = ScanResult(skips=self._skips)
                records = joined([])
                if data:
                    records = read_records(data, found, self._name)
                yield Delivery(records, found)
                framer.check()
                is_future = start is not None and is_ahead(start, time.time_ns())
                if is_future and idle.without_data_s > self._timeout_s:
                    self._doubts_start = True
                    raise SeedLinkError(
                        "our position lies in the future, so we ask for what is new"
                    )
                await self._check_link(client, outcome, idle, start is None and since() is None)
        finally:
            client.close()

    async def _check_link(
        self, client: Connection, outcome: Outcome, idle: "_IdleTimer", only_new: bool
    ) -> None:
        if idle.without_packet_s > self._timeout_s:
            raise TimeoutError
        if only_new and idle.without_data_s > self._timeout_s:
            self._take_backlog = True
            raise SeedLinkError("nothing new is coming, so we ask for all that the server holds")
        # A server may answer, and yet have forgotten us, or have gained a station that it refused.
        stale_s = idle.connected_s if outcome.refused else idle.without_data_s
        if stale_s > _RENEW_TIMEOUTS * self._timeout_s:
            raise SeedLinkError("some data are not coming, so we ask again")
        if idle.should_ping():
            await client.send("INFO ID")


def fetch_window(
    url: str, array: ArrayInput, settings: IngestSettings, start: Time, end: Time
) -> Iterator[bytes]:
    """The records that a server still holds of a time, on a connection of their own."""
    client = Connection(*_address(url), settings.timeout_s)
    with asyncio.Runner() as runner:
        try:
            runner.run(client.open())
            outcome = runner.run(client.request(_subscriptions(array), start, end))
            if outcome.untimed and not outcome.stations:
                raise SeedLinkError(
                    f"{url} refuses to go back in time; give the array an `archive`"
                )
            framer, parts = Framer(client.version, SkipCounts(quiet=True), url), []
            # SeisComP sends END when every station has passed the end; a dead one never does.
            while outcome.stations and not framer.has_ended:
                if not (data := runner.run(client.receive(settings.timeout_s))):
                    break
                parts.append(framer.feed(data))
                if sum(map(len, parts)) > _FETCHED_AT_ONCE:
                    yield b"".join(parts)
                    parts = []
            yield b"".join(parts)
        except TimeoutError:
            raise SeedLinkError(f"{url} does not answer") from None
        finally:
            client.close()


def _address(url: str) -> tuple[str, int]:
    with suppress(ValueError):
        if (parts := urlsplit(url)).hostname:
            return parts.hostname or "", parts.port or 18000
    raise InputError(Problem(f"{url!r} names no server", "write seedlink://HOST:PORT"))


def _none_accepted(outcome: Outcome) -> str:
    first = outcome.refused[0] if outcome.refused else "nothing could be asked for"
    remedy = "give `channels` with the network's code" if "*" in first else "check the codes"
    return f"the server refuses every station ({first}); {remedy}"


class _IdleTimer:
    """How long the server has been quiet. Time spent processing its data does not count."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._asked = False
        self.connected_s = self.without_packet_s = self.without_data_s = 0.0

    def waited(self, seconds: float, packet: bool, data: bool) -> None:
        seconds = min(seconds, self._timeout_s / 4)  # more means that this process stood still
        self.connected_s += seconds
        self.without_packet_s = 0.0 if packet else self.without_packet_s + seconds
        self.without_data_s = 0.0 if data else self.without_data_s + seconds
        self._asked = self._asked and not packet

    def should_ping(self) -> bool:
        due = not self._asked and self.without_packet_s > self._timeout_s / 3
        self._asked = self._asked or due
        return due


def _subscriptions(array: ArrayInput) -> dict[str, list[str]]:
    """NET_STA to its selectors, of which none means every channel."""
    codes = defaultdict(set)
    for network, station, channel in array.requests():
        if len(channel) < 3 and channel.count("*") == 1:
            channel = channel.replace("*", "?" * (4 - len(channel)))
        if (network + station + channel).isascii() and len(f"{network}_{station}".split()) == 1:
            codes[f"{network}_{station}"].add(
                channel.replace("*", "?") if len(channel) == 3 else "???"
            )
    return {name: [] if "???" in some else sorted(some) for name, some in codes.items()}
