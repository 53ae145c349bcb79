"""A connection to a SeedLink 3 or 4 server, up to the point at which packets flow."""

import asyncio
import socket
import ssl
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from arrayd.core.errors import ArraydError
from arrayd.core.time import NS, Time, to_datetime
from arrayd.core.version import __version__
from arrayd.formats.text import printable

_TLS_PORT = 18500
_MAX_LISTED = 100_000
_READ_BYTES = 1 << 16


class SeedLinkError(ArraydError):
    """The server cannot be reached, or gives nothing of what is asked."""


@dataclass(slots=True)
class Outcome:
    """What the server made of the requests."""

    stations: int = 0
    """How many it will send."""
    refused: list[str] = field(default_factory=list)
    untimed: list[str] = field(default_factory=list)
    """The requests for a time that it refused."""


class Connection:
    """The timeout holds for each reply, since a whole handshake is long on a satellite link."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._host, self._port, self._timeout_s = host, port, timeout_s
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._listed: list[tuple[str, str]] | None = None
        self.version = 3

    async def open(self) -> None:
        """Connect, greet, and agree on the newest version that both sides speak."""
        place = f"{self._host}:{self._port}"
        tls = ssl.create_default_context() if self._port == _TLS_PORT else None
        try:
            async with asyncio.timeout(self._timeout_s):
                self._streams = await asyncio.open_connection(self._host, self._port, ssl=tls)
            self._streams[1].get_extra_info("socket").setsockopt(
                socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
            )
            await self.send("HELLO")
            greeting, _ = await self._line(), await self._line()
        except TimeoutError:
            raise SeedLinkError(f"Timed out connecting to {place}") from None
        except OSError as error:
            raise SeedLinkError(f"Could not connect to {place}: {error}") from None
        if not greeting.lower().startswith("seedlink"):
            raise SeedLinkError(f"{place} is no SeedLink server: {printable(greeting[:100])}")
        offers = greeting.partition("::")[2].split()
        if any(o.startswith("SLPROTO:4.") for o in offers) and await self._ask("SLPROTO 4.0"):
            self.version = 4
            await self._ask(f"USERAGENT arrayd/{__version__}")
        elif "CAP" in offers:
            await self._ask("CAPABILITIES EXTREPLY")

    async def request(
        self, stations: Mapping[str, Sequence[str]], start: Time | None, end: Time | None = None
    ) -> Outcome:
        """Ask for each NET_STA's selectors, and start the stream.

        If the server will not go back to `start`, what comes next is asked for, unless there is
        an `end`.
        """
        outcome = Outcome()
        for name, selectors in stations.items():
            network, _, station = name.partition("_")
            if not await self._choose(network, station):
                outcome.refused.append(self._station_command(network, station))
                continue
            for selector in selectors:
                command = f"SELECT {'*_' + '_'.join(selector) if self.version == 4 else selector}"
                outcome.refused += [] if await self._ask(command) else [command]
            if start is not None:
                if await self._ask(command := self._time_command(start, end)):
                    outcome.stations += 1
                    continue
                outcome.untimed.append(command)
            if end is None and await self._ask("DATA"):
                outcome.stations += 1
            elif end is None:
                outcome.refused.append("DATA")
        if outcome.stations:
            await self.send("ENDFETCH" if end is not None and self.version == 4 else "END")
        return outcome

    async def send(self, command: str) -> None:
        assert self._streams is not None
        self._streams[1].write(f"{command}\r\n".encode())
        async with asyncio.timeout(self._timeout_s):
            await self._streams[1].drain()

    async def receive(self, wait_s: float) -> bytes:
        """Whatever has come, or comes within `wait_s`."""
        assert self._streams is not None
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                if data := await self._streams[0].read(_READ_BYTES):
                    return data
                raise SeedLinkError("the server closed the connection")
        return b""

    def close(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()  # a polite close would wait on a dead link

    async def _choose(self, network: str, station: str) -> bool:
        """SeisComP takes a network's code literally, so a pattern has to be looked up for it."""
        if await self._ask(self._station_command(network, station)):
            return True
        if network.isalnum() or self.version == 4:
            return False
        listed = _matching(await self._station_list(), network, station)
        # With no network it takes its default one, which helps if it does not list its stations.
        for command in [*(self._station_command(n, station) for n in listed), f"STATION {station}"]:
            if await self._ask(command):
                return True
        return False

    async def _station_list(self) -> list[tuple[str, str]]:
        """The reply to CAT: a line `NET STA DESCRIPTION` for each station, and then END."""
        if self._listed is None:
            self._listed = []
            await self.send("CAT")
            while len(self._listed) < _MAX_LISTED:
                words = (await self._line(unended=b"END")).split()
                if words[:1] == ["ERROR"] or words == ["END"]:
                    break
                self._listed += [(words[0], words[1])] if len(words) > 1 else []
        return self._listed

    def _station_command(self, network: str, station: str) -> str:
        return (
            f"STATION {network}_{station}" if self.version == 4 else f"STATION {station} {network}"
        )

    def _time_command(self, start: Time, end: Time | None) -> str:
        times = [start // NS * NS, *([] if end is None else [-(-end // NS) * NS])]
        moments = [to_datetime(time) for time in times]
        if self.version == 4:
            return " ".join(["DATA ALL", *(f"{m:%Y-%m-%dT%H:%M:%S}Z" for m in moments)])
        return " ".join(["TIME", *(",".join(map(str, m.timetuple()[:6])) for m in moments)])

    async def _ask(self, command: str) -> bool:
        await self.send(command)
        while not (reply := await self._line()):  # the end of a line that we took without it
            pass
        if not reply.startswith(("OK", "ERROR")):
            raise SeedLinkError(f"the server answered {command} with {printable(reply[:100])}")
        return reply.startswith("OK")

    async def _line(self, unended: bytes = b"") -> str:
        """The next line, or `unended`, which the server sends with no end of line."""
        assert self._streams is not None
        reader = self._streams[0]
        try:
            async with asyncio.timeout(self._timeout_s):
                line = await reader.readexactly(len(unended))
                if not line or (line != unended and not line.endswith(b"\n")):
                    line += await reader.readuntil(b"\n")
        except asyncio.IncompleteReadError:
            raise SeedLinkError("the server closed the connection") from None
        except asyncio.LimitOverrunError:
            raise SeedLinkError("the server's reply has no end") from None
        return line.decode("latin-1").strip()


def _matching(listed: Collection[tuple[str, str]], network: str, station: str) -> list[str]:
    return [net for net, code in listed if code == station and fnmatchcase(net, network)]
