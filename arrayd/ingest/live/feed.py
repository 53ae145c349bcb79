"""One array's live data as blocks, for ever."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass
from typing import Literal

import numpy as np

from arrayd.config.settings import IngestSettings
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.time import NS, Time
from arrayd.formats.text import printable
from arrayd.ingest.align import align
from arrayd.ingest.fdsn import is_service
from arrayd.ingest.headers import stated_length
from arrayd.ingest.layout import ArrayInput
from arrayd.ingest.live.buffer import LiveBuffer
from arrayd.ingest.live.channel_buffer import ChannelBuffer
from arrayd.ingest.live.dataselect import DataselectSource
from arrayd.ingest.live.directory import DirectorySource
from arrayd.ingest.live.seedlink import SeedLinkSource
from arrayd.ingest.live.source import Delivery, LinkState, Source, in_thread
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.records import EARLIEST, ScanResult, Trace
from arrayd.ingest.skips import CAUSES, SkipCounts, log

__all__ = ["ArrayInput", "ChannelHealth", "Feed", "FeedHealth"]

_FIRST_RETRY_S = 0.1


@dataclass(frozen=True, slots=True)
class ChannelHealth:
    state: Literal["ok", "lagging", "no_data"]
    """Lagging is behind by more than the limit, so that it is not waited for."""
    lag_s: float | None
    """How far its newest sample is behind the array's present."""
    late: int
    """Records that came after their time was processed."""


@dataclass(frozen=True, slots=True)
class FeedHealth:
    state: LinkState
    """Silent is connected, but without data for the timeout and the length of a record."""
    error: str | None
    """Why the source was last lost, until it gives data again."""
    present: Time | None
    """The time that a majority of the channels has reached."""
    counts: dict[str, int]
    """Every cause in `skips.CAUSES`, since the start."""
    channels: dict[str, ChannelHealth]
    """By the sensors' ids in the geometry."""
    unconfigured: tuple[str, ...]
    """Some of the channels that came and are not in the array."""


class Feed:
    """`source` is seedlink://HOST:PORT, the URL of an FDSN service, or a folder.

    Blocks begin at `start`. Without one they begin with what a server sends next, or with the
    oldest file in a folder.
    """

    def __init__(
        self,
        array: ArrayInput,
        source: str,
        settings: IngestSettings | None = None,
        start: Time | None = None,
    ) -> None:
        self._settings = settings or IngestSettings()
        self._name = array.name
        self._skips = SkipCounts()
        self._source = _open(str(source), array, self._settings, self._skips)
        self._buffer = LiveBuffer(array, self._settings.max_lag_s, start, self._skips)
        self._state: LinkState = "connecting"
        self._error: str | None = None
        self._silent_s = 0.0
        self._retry_s = _FIRST_RETRY_S
        self.on_traces: Callable[[list[Trace], Time], None] = lambda traces, done: None
        """Is given the samples as they came, and the time before which they are late."""

    @property
    def geometry(self) -> ArrayGeometry | None:
        """Known once data have come."""
        return self._buffer.layout.geometry if self._buffer.layout else None

    @property
    def channel_ids(self) -> dict[str, str]:
        """The full id in the data of each sensor that has been heard. Any thread may ask."""
        return self._buffer.channel_ids

    @property
    def is_stranded(self) -> bool:
        """As `LiveBuffer.is_stranded`."""
        return self._buffer.is_stranded

    def needs(self) -> Time | None:
        """The time from which a new connection must send. With no start, None until data come."""
        return self._buffer.needs()

    async def blocks(self) -> AsyncGenerator[Block, None]:
        """Each block as soon as it is settled, in time order. Cancel the task to stop."""
        await in_thread(_load_kernels)
        while True:
            async with aclosing(self._source.deliveries(self.needs)) as deliveries:
                while delivery := await self._next(deliveries):
                    self._buffer.add(delivery, time.time_ns())
                    if traces := self._buffer.take_traces():
                        self.on_traces(traces, self._buffer.done)
                    for block in self._buffer.blocks():
                        yield block
                    await asyncio.sleep(0)  # a backlog must not starve the loop
            await asyncio.sleep(min(self._retry_s, self._settings.max_retry_s))
            self._retry_s = min(2 * self._retry_s, self._settings.max_retry_s)

    def health(self) -> FeedHealth:
        present, buffers = self._buffer.quorum.present, dict(self._buffer.buffers)
        record_s = max((buffer.longest for buffer in buffers.values()), default=0) / NS
        silent = self._state == "connected" and self._silent_s > self._settings.timeout_s + record_s
        return FeedHealth(
            "silent" if silent else self._state,
            self._error,
            present if present > EARLIEST else None,
            dict.fromkeys(CAUSES, 0) | dict(self._skips),
            {sensor: self._channel_health(buffers[sensor]) for sensor in sorted(buffers)},
            tuple(sorted(self._buffer.unconfigured.copy())),
        )

    async def _next(self, deliveries: AsyncGenerator[Delivery, None]) -> Delivery | None:
        """The next delivery, or None if the source is lost."""
        began = time.monotonic()
        try:
            delivery = await anext(deliveries)
        except Exception as error:  # whatever a server or a disk does, the remedy is to try again
            unanswered = isinstance(error, TimeoutError) and not str(error)
            cause = "the server does not answer" if unanswered else str(error) or repr(error)
            self._state, self._error = "down", printable(cause)[:300]
            self._skips.note("disconnect", self._name, detail=self._error)
            return None
        waited_s = time.monotonic() - began if self._state == "connected" else 0.0
        self._state = "connected"
        if len(delivery.records):
            if self._error:
                log.info("%s: the source gives data again", self._name)
            self._error, self._silent_s, self._retry_s = None, 0.0, _FIRST_RETRY_S
        else:
            self._silent_s += waited_s
        if not delivery.continues:
            self._buffer.waited(waited_s)
        return delivery

    def _channel_health(self, buffer: ChannelBuffer) -> ChannelHealth:
        quorum = self._buffer.quorum
        if buffer.head == EARLIEST:
            return ChannelHealth("no_data", None, buffer.late)
        lag_s = max(0, quorum.present - buffer.head) / NS
        return ChannelHealth("lagging" if buffer.head < quorum.due else "ok", lag_s, buffer.late)


def _load_kernels() -> None:
    """Compiling takes seconds the first time, and must not stop the loop from seeing a signal."""
    stated_length(np.frombuffer(b"", np.uint8))
    records = read_records(b"", ScanResult(), "")
    align(records, np.empty(0, np.int64), 1.0, 0, np.empty((0, 0), np.float32))


def _open(source: str, array: ArrayInput, settings: IngestSettings, skips: SkipCounts) -> Source:
    if source.startswith("seedlink://"):
        return SeedLinkSource(source, array, settings, skips)
    if is_service(source):
        return DataselectSource(source, array, settings, skips)
    if "://" in source:
        remedy = "write seedlink://HOST:PORT, the URL of an FDSN service, or a folder"
        raise InputError(Problem(f"{source!r} is not a source", remedy))
    return DirectorySource(source, array, settings, skips)
