"""Turn records, as they arrive, into blocks as soon as these can no longer change.

There is no socket and no clock here.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from statistics import median_high, median_low

import numpy as np

from arrayd.config.channels import station_of
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError
from arrayd.core.time import NS, Time, ns
from arrayd.ingest.align import is_on_grid
from arrayd.ingest.assemble import Assembler, min_quorum
from arrayd.ingest.layout import ArrayInput, Layout, lay_out
from arrayd.ingest.live.channel_buffer import ChannelBuffer
from arrayd.ingest.live.leaps import BufferedRecord, Leap, is_ahead, is_fresh, leaps
from arrayd.ingest.live.source import Delivery
from arrayd.ingest.records import (
    EARLIEST,
    RECORD,
    Channel,
    Channels,
    Records,
    Trace,
    end_to_end,
)
from arrayd.ingest.skips import SkipCounts
from arrayd.ingest.trace_headers import TraceHeaders

_LONGEST_RECORD = 3600 * NS


class Quorum:
    """Decides how far an array's live data can be processed.

    The array's present is the time that a majority of its channels has reached. A channel that
    lags by more than the limit is given up only after a majority has sent further data. So a
    server that sends its backlog one channel after another loses nothing, and a dead channel
    delays the others only once.
    """

    def __init__(self, max_lag: int) -> None:
        self.buffers: Sequence[ChannelBuffer] = ()
        self.present: Time = EARLIEST
        self.due: Time = EARLIEST
        """What is still missing before this is no longer waited for."""
        self._max_lag = max_lag

    def frontier(self, heard: Iterable[ChannelBuffer], present_before: Time) -> Time:
        """The time before which all is settled, now that the `heard` channels have new data."""
        for buffer in heard:
            buffer.confirmed_until = min(buffer.head, present_before)
        counted = [
            buffer for buffer in self.buffers if buffer.head >= self.due or buffer.reach >= self.due
        ]
        needed = max(len(counted) // 2 + 1, min_quorum(len(self.buffers)))
        if len(counted) >= needed:
            self.present = max(self.present, sorted(buffer.head for buffer in counted)[-needed])
            confirmed_until = sorted(buffer.confirmed_until for buffer in counted)[-needed]
            slowest = min(buffer.head for buffer in counted)  # this needs no confirmation
            self.due = max(self.due, max(confirmed_until, slowest) - self._wait(counted))
        # Just after the whole array has had a gap, no channel is yet behind the others.
        starts = [buffer.run_start for buffer in self.buffers if buffer.head > self.due]
        resuming = bool(starts) and median_high(starts) > self.due
        for buffer in self.buffers:
            if resuming:
                buffer.reach = max(buffer.reach, self.due)
            buffer.settle(self.due, self.present)
        waited_for = [buffer.ready for buffer in self.buffers if buffer.reach >= self.due]
        return min([self.present, *waited_for])

    def drop_quorum(self, active_channels: Sequence[ChannelBuffer]) -> None:
        """Stop waiting for a majority, and go by the few channels that are sending."""
        if len(active_channels) >= min_quorum(len(self.buffers)):
            self.present = max(self.present, median_low(buffer.head for buffer in active_channels))
            self.due = max(self.due, self.present - self._wait(active_channels))

    def begin(self) -> None:
        """Take each channel's first record as its start, and wait for no earlier one."""
        for buffer in self.buffers:
            buffer.reach = max(buffer.reach, buffer.next_time(EARLIEST) or EARLIEST)

    def _wait(self, buffers: Sequence[ChannelBuffer]) -> int:
        """A record is sent only when it is full, so a channel on time lags by up to its length."""
        return self._max_lag + min(max(buffer.longest for buffer in buffers), _LONGEST_RECORD)


MAX_HELD_SAMPLES = 25_000_000
"""100 MB: seven hours of 25 channels at 40 Hz."""
_BLOCK_SAMPLES = 250_000
_MAX_NAMED = 50
_MAX_CHANNELS = 10_000
_OPENING_S = 2.0
_FIRST_PATIENCE_S = 5.0


class LiveBuffer:
    """Holds one array's records, channel by channel, until the quorum lets them be processed."""

    def __init__(
        self, array: ArrayInput, max_lag_s: float, start: Time | None, skips: SkipCounts
    ) -> None:
        self.quorum = Quorum(ns(max_lag_s))
        self.done: Time = EARLIEST if start is None else start
        """Blocks have been made up to here."""
        self.layout: Layout | None = None
        self.buffers: dict[str, ChannelBuffer] = {}
        """By the id of the sensor."""
        self.unconfigured: set[str] = set()
        self._array, self._start, self._skips = array, start, skips
        self._patience_s = max(max_lag_s, 1.0)
        self._may_use = lru_cache(maxsize=_MAX_CHANNELS)(array.may_use)
        self._channels = Channels()
        self._headers = TraceHeaders()
        self._heard: dict[str, ChannelBuffer] = {}
        self._assembler: Assembler | None = None
        self._begun = False
        self._present_before = self._frontier = EARLIEST
        self._active: dict[str, ChannelBuffer] = {}
        self._stalled_s = self._opening_s = self._quiet_s = self._stranded_s = 0.0
        self._now = self._newest = EARLIEST
        if array.inventory is not None:
            expected = array.listed(start).channels
            self.buffers = {one.id: ChannelBuffer(one.id, start, skips) for one in expected}
            self.quorum.buffers = list(self.buffers.values())

    def add(self, delivery: Delivery, now: Time) -> None:
        """Take records in. `now` is the time by the computer's clock, which may be wrong."""
        if not delivery.continues:
            self._present_before = self.quorum.present
        self._headers.update(delivery.found.headers)
        self._headers.thin()
        for channel_id in sorted(delivery.found.passed_over):
            self._ignore(channel_id, 0)
        heard, known = {}, len(self._channels)
        records = list(self._ours(delivery))
        if len(self._channels) > known:
            self._lay_out(records)
        for record in records:
            buffer = self._heard.get(self._channels[record.channel].id)
            if buffer is None:
                self._ignore(self._channels[record.channel].id, 1)
            elif buffer.add(record, self.quorum.present, self.done, now):
                heard[buffer.id] = buffer
        self._now, self._quiet_s = now, 0.0 if records and self._is_news(records) else self._quiet_s
        self._hear(heard)
        self._hear(self._believed(lambda leap: self._has_reached(leap.start, now)))
        if records:
            self._make_room()
        if heard and is_ahead(self.quorum.present, now):
            detail = f"by {(self.quorum.present - now) / NS / 3600:.2f} h"
            self._skips.note("clock", self._array.name, detail=detail)

    @property
    def is_stranded(self) -> bool:
        """Whether processing has reached the future, while the data have long agreed with the
        computer's clock."""
        return self._stranded_s > self._patience_s

    def _has_reached(self, time: Time, now: Time) -> bool:
        return self.quorum.present > EARLIEST and not leaps(time, self.quorum.present, now)

    def _is_news(self, records: list[BufferedRecord]) -> bool:
        """A service that is polled sends the same records again and again."""
        newest = max(record.end for record in records)
        is_news, self._newest = newest != self._newest, newest
        return is_news

    def _believed(self, holds: Callable[[Leap], bool]) -> dict[str, ChannelBuffer]:
        """Take the records that were set aside, where `holds` and the old time has not gone on."""
        return {
            buffer.id: buffer
            for buffer in self._heard.values()
            if (leap := buffer.leap)
            and (not leap.came_back or abs(buffer.head - leap.start) < leap.records[0].period)
            and holds(leap)
            and buffer.believe_leap(self.done)
        }

    def _hear(self, heard: dict[str, ChannelBuffer]) -> None:
        if heard.keys() - self._active.keys():  # another channel has joined in: no stall
            self._stalled_s = 0.0
        self._active.update(heard)
        if heard:
            self._frontier = self.quorum.frontier(heard.values(), self._present_before)

    def waited(self, seconds: float) -> None:
        """Report that the source was connected for so long without giving a block.

        This never moves the present past the data. It only ends a wait that no data could end,
        as when most of the channels are dead.
        """
        self._stalled_s += seconds
        self._opening_s += seconds if self._active else 0.0
        buffers = self.quorum.buffers
        self._weigh_clocks(seconds)
        all_heard = all(buffer.head > EARLIEST for buffer in buffers)
        if not self._begun and self._start is None and all_heard and self._opening_s > _OPENING_S:
            self.quorum.begin()
            self._frontier = self.quorum.frontier((), EARLIEST)
        patience_s = self._patience_s if self._begun else min(self._patience_s, _FIRST_PATIENCE_S)
        is_minority = 0 < 2 * len(self._active) <= len(buffers)
        if self._stalled_s > patience_s * (4 if is_minority else 1):
            self._drop_quorum()

    def blocks(self) -> Iterator[Block]:
        """The blocks that are settled."""
        while self._assembler and self.done < self._frontier - self._assembler.wait(self.done):
            assembler, buffers = self._assembler, self.quorum.buffers
            margin, settled = assembler.margin, self._frontier - assembler.wait(self.done)
            times = [
                t for buffer in buffers if (t := buffer.next_time(self.done - margin)) is not None
            ]
            start = max(self.done, min(times, default=self._frontier) - margin)
            length = round(_BLOCK_SAMPLES * NS / len(buffers) / assembler.rate_hz)
            end = min(settled, start + length)
            held = [r for buffer in buffers for r in buffer.between(start - margin, end + margin)]
            blocks = assembler.blocks(_as_table(held), start, end) if held and start < end else []
            self.done = end
            for buffer in self._heard.values():
                buffer.forget(end, margin)
            for block in blocks:
                self._note_block(assembler, block)
                yield block

    def take_traces(self) -> list[Trace]:
        """The records that have been accepted since the last call, the late ones too."""
        traces = []
        for buffer in self._heard.values():
            for r in buffer.taken:
                header = self._headers.at(id := self._channels[r.channel].id, r.start)
                traces.append(Trace(id, r.start, r.rate_hz, r.quality, r.samples, header))
            buffer.taken.clear()
        return traces

    @property
    def channel_ids(self) -> dict[str, str]:
        return self._assembler.channel_ids if self._assembler else {}

    def needs(self) -> Time | None:
        """The time from which a new connection must send, with room to spare."""
        buffers = self.quorum.buffers
        if self.done > EARLIEST:
            since = self.done
        elif firsts := [t for buffer in buffers if (t := buffer.next_time(EARLIEST)) is not None]:
            since = min(firsts)
        else:
            return None
        # Some servers skip the record that straddles the time asked for.
        longest = max((buffer.longest for buffer in buffers), default=0) or 60 * NS
        return since - longest - (self._assembler.margin if self._assembler else 0)

    def _weigh_clocks(self, waited_s: float) -> None:
        buffers, now = self.quorum.buffers, self._now
        self._quiet_s += waited_s
        if self._quiet_s > self._patience_s and 2 * sum(bool(b.leap) for b in buffers) > len(
            buffers
        ):
            # Nothing else is coming. An array with a past need not leap into the future, though.
            is_first = self.quorum.present == EARLIEST
            self._hear(self._believed(lambda leap: is_first or not is_ahead(leap.start, now)))
        fresh = sum(is_fresh(buffer.last_start, now) for buffer in buffers)
        stranded = is_ahead(self.done, now) and 2 * fresh > len(buffers)
        self._stranded_s = self._stranded_s + waited_s if stranded else 0.0

    def _note_block(self, assembler: Assembler, block: Block) -> None:
        if self._begun and block.rate_hz != assembler.rate_hz:
            self._skips.note("rate_change", self._array.name, detail=f"to {block.rate_hz:g} Hz")
        assembler.rate_hz = block.rate_hz
        self._active, self._stalled_s, self._stranded_s = {}, 0.0, 0.0
        if not self._begun:
            self._begun = True
            self._assign_channels()

    def _ours(self, delivery: Delivery) -> Iterator[BufferedRecord]:
        """The records that may belong to the array, in the order in which they came."""
        table, samples = delivery.records.table, delivery.records.samples
        own, on_grid = {}, np.zeros(len(table), bool)
        for number in set(table["channel"].tolist()):
            channel, rows = delivery.found.channels[number], table["channel"] == number
            if self._may_use(channel.id) and len(self._channels) < _MAX_CHANNELS:
                own[number] = self._channels.number(*channel)
                on_grid[rows] = is_on_grid(table.compress(rows), channel.rate_hz)
            else:
                self._ignore(channel.id, int(rows.sum()))
        for row, aligned in zip(table.tolist(), on_grid.tolist(), strict=True):
            number, start, end, rate_hz, count, quality, at = row
            if number in own:
                data = samples[at : at + count].copy()
                yield BufferedRecord(own[number], start, end, rate_hz, quality, aligned, data)

    def _ignore(self, channel_id: str, records: int) -> None:
        self._skips.note("unconfigured", channel_id, records)
        if len(self.unconfigured) < _MAX_NAMED:
            self.unconfigured.add(channel_id)

    def _lay_out(self, records: list[BufferedRecord]) -> None:
        """A new channel has been heard. Once blocks have been made, it may only add a sensor."""
        seconds: dict[Channel, float] = dict.fromkeys(self._channels, 1.0)
        at = max([self.done, *(record.start for record in records[:1])])
        with suppress(InputError):  # nothing heard so far is a vertical
            layout = lay_out(self._array, seconds, self._headers, at)
            old = self.layout
            keeps = old is None or {id for id in old.ids if id in self._heard} <= set(layout.ids)
            if not self._begun or (keeps and old and layout.ids != old.ids):
                assembler = Assembler(layout, self._channels, self._skips)
                if self._begun and self._assembler:
                    assembler.rate_hz = self._assembler.rate_hz
                self.layout, self._assembler = layout, assembler
        self._assign_channels()

    def _assign_channels(self) -> None:
        """Give each sensor its buffer. Until the first block, unused channels are kept too,
        since the layout may still change.
        """
        used = self.layout.ids if self.layout else ()
        self._heard = {
            id: self._buffer_of(id)
            for id in {channel.id for channel in self._channels}
            if id in used or not self._begun
        }
        sensors = self.layout.geometry.channels if self.layout else ()
        assigned = {one.id: self._buffer_of(id) for one, id in zip(sensors, used, strict=True)}
        # Without a pattern the layout has only what has been heard. The rest may be on their way.
        stations = set(map(station_of, assigned))
        awaited = {
            id: buffer for id, buffer in self.buffers.items() if station_of(id) not in stations
        }
        self.buffers = awaited | assigned
        self.quorum.buffers = list(self.buffers.values())

    def _buffer_of(self, channel_id: str) -> ChannelBuffer:
        return self._heard.get(channel_id) or ChannelBuffer(channel_id, self._start, self._skips)

    def _drop_quorum(self) -> None:
        buffers = self.quorum.buffers
        active = [buffer for buffer in buffers if buffer.id in self._active]
        self.quorum.drop_quorum(
            active or [buffer for buffer in buffers if buffer.head > self.quorum.due]
        )
        self._frontier = self.quorum.frontier((), EARLIEST)
        self._stalled_s = 0.0

    def _make_room(self) -> None:
        buffers = self._heard.values()
        if sum(buffer.size for buffer in buffers) > MAX_HELD_SAMPLES:
            before = max(self._frontier, self.done)
            self._drop_quorum()
            while (
                self._frontier <= before
                and sum(buffer.size for buffer in buffers) > MAX_HELD_SAMPLES
            ):
                max(buffers, key=lambda buffer: buffer.size).drop_newest("overflow")


def _as_table(records: list[BufferedRecord]) -> Records:
    rows = [(r.channel, r.start, r.end, r.rate_hz, len(r.samples), r.quality, 0) for r in records]
    table = end_to_end(np.array(rows, RECORD))
    return Records(table, np.concatenate([record.samples for record in records]))
