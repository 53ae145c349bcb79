"""A SeedLink 3 or 4 server as a live source."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from seedlink_client import AsyncSeedLink, SeedLinkError, SeedLinkResponse, _commands

from arrayd.config.settings import IngestSettings
from arrayd.core.errors import InputError, Problem
from arrayd.core.time import NS, Time, to_datetime
from arrayd.core.version import __version__
from arrayd.ingest.layout import ArrayInput
from arrayd.ingest.live.framing import Framer
from arrayd.ingest.live.source import HEARTBEAT_S, Delivery
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.records import joined
from arrayd.ingest.skips import SkipCounts
from arrayd.ingest.sources import Findings

_RENEW_TIMEOUTS = 40  # ten minutes by default
_EVERYTHING = 86_400 * NS  # a time before any data; some servers take 1970-01-01 for none


class _Client(AsyncSeedLink):
    """The library greets and negotiates. We frame the packets, since it cannot pass a bad one."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        super().__init__(host, port, clientname="arrayd", clientversion=__version__)
        self._timeout_s = timeout_s
        self.refused: list[str] = []

    async def _connect_socket(self) -> None:
        async with asyncio.timeout(self._timeout_s):
            await super()._connect_socket()

    async def _read_line(self) -> str:
        # For each reply, not for the whole handshake, which is long on a satellite link.
        async with asyncio.timeout(self._timeout_s):
            return await super()._read_line()

    async def _send_command(self, cmd: Any) -> Any:
        try:
            reply = await super()._send_command(cmd)
        except SeedLinkError as error:
            # On version 4 the library would give up every station for one that is refused.
            if not self.is_connected or cmd.stream_id is None:
                raise
            reply = SeedLinkResponse("ERROR", error.code, str(error))
        if cmd.stream_id and reply is not None and not reply:
            self.refused.append(cmd.text)
        return reply

    async def receive(self, wait_s: float) -> bytes:
        """Whatever has come, or comes within `wait_s`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await self._ensure(1)
        return await self._read_exact(self._recv_end - self._recv_start)

    async def ask_for_a_sign(self) -> None:
        async with asyncio.timeout(self._timeout_s):
            await self._send_command(_commands.info("ID"))

    async def close(self) -> None:
        if self._writer is not None:
            self._writer.transport.abort()  # a polite close would wait on a dead link
        await super().close()


class SeedLinkSource:
    """Resumes by time, since sequence numbers do not survive a server's restart."""

    def __init__(
        self, url: str, array: ArrayInput, settings: IngestSettings, tally: SkipCounts
    ) -> None:
        try:
            parts = urlsplit(url)
            self._host, self._port = parts.hostname or "", parts.port or 18000
        except ValueError:
            self._host = ""
        if not self._host:
            raise InputError(Problem(f"{url!r} names no server", "write seedlink://HOST:PORT"))
        self._name = f"{self._host}:{self._port}"
        self._timeout_s = settings.timeout_s
        self._tally = tally
        self._stations = _subscriptions(array)
        self._take_backlog = False

    async def deliveries(self, since: Callable[[], Time | None]) -> AsyncGenerator[Delivery, None]:
        client = _Client(self._host, self._port, self._timeout_s)
        for station, selectors in self._stations.items():
            client.add_stream(station, selectors)
        start = _EVERYTHING if since() is None and self._take_backlog else since()
        if start is not None:
            client.set_timewindow(to_datetime(start // NS * NS))
        try:
            await client.connect()
            await client.negotiate()
            for request in client.refused:
                self._tally.note("refused", self._name, detail=request)
            framer = Framer(int(client.protocol.value), self._tally, self._name)
            watch = _Watch(self._timeout_s)
            while True:
                began, packets = time.monotonic(), framer.packets
                data = framer.feed(await client.receive(min(HEARTBEAT_S, self._timeout_s / 8)))
                watch.waited(time.monotonic() - began, framer.packets > packets, bool(data))
                found = Findings(tally=self._tally)
                records = joined([])
                if data:
                    records = read_records(data, found.channels, found.tally, self._name)
                yield Delivery(records, found)
                framer.check()
                await self._look_after(client, watch, start is None and since() is None)
        finally:
            await client.close()

    async def _look_after(self, client: _Client, watch: "_Watch", only_new: bool) -> None:
        if watch.without_packet_s > self._timeout_s:
            raise TimeoutError
        if only_new and watch.without_data_s > self._timeout_s:
            self._take_backlog = True
            raise SeedLinkError("nothing new is coming, so we ask for all that the server holds")
        # A server may answer, and yet have forgotten us, or have gained a station that it refused.
        stale_s = watch.connected_s if client.refused else watch.without_data_s
        if stale_s > _RENEW_TIMEOUTS * self._timeout_s:
            raise SeedLinkError("some data are not coming, so we ask again")
        if watch.should_ask():
            await client.ask_for_a_sign()


class _Watch:
    """Counts only the time spent waiting on the server, not the time that our reader held us up."""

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

    def should_ask(self) -> bool:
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
