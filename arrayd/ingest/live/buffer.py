"""Records as they arrive, to blocks as soon as they are settled. It has no socket and no clock."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np

from arrayd.config.channels import station_of
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError
from arrayd.core.time import NS, Time, ns
from arrayd.ingest.align import is_on_grid
from arrayd.ingest.assemble import Assembler
from arrayd.ingest.layout import ArrayInput, Layout, lay_out
from arrayd.ingest.live.channel_buffer import BufferedRecord, ChannelBuffer
from arrayd.ingest.live.quorum import Quorum
from arrayd.ingest.live.source import Delivery
from arrayd.ingest.obspy_formats import Places
from arrayd.ingest.records import EARLIEST, RECORD, Channel, Channels, Records
from arrayd.ingest.skips import SkipCounts

MAX_HELD_SAMPLES = 25_000_000
"""100 MB: seven hours of 25 channels at 40 Hz."""
_BLOCK_SAMPLES = 250_000
_MAX_NAMED = 50
_MAX_CHANNELS = 10_000
_OPENING_S = 2.0
_FIRST_PATIENCE_S = 5.0


class LiveBuffer:
    def __init__(
        self, array: ArrayInput, max_lag_s: float, start: Time | None, tally: SkipCounts
    ) -> None:
        self.quorum = Quorum(ns(max_lag_s))
        self.done: Time = EARLIEST if start is None else start
        """Blocks have been made up to here."""
        self.layout: Layout | None = None
        self.lanes: dict[str, ChannelBuffer] = {}
        """By the id of the sensor."""
        self.unconfigured: set[str] = set()
        self._array, self._start, self._tally = array, start, tally
        self._patience_s = max(max_lag_s, 1.0)
        self._may_use = lru_cache(maxsize=_MAX_CHANNELS)(array.may_use)
        self._channels = Channels()
        self._places: Places = {}
        self._heard: dict[str, ChannelBuffer] = {}
        self._assembler: Assembler | None = None
        self._begun = False
        self._present_before = self._frontier = EARLIEST
        self._voices: dict[str, ChannelBuffer] = {}
        self._stalled_s = self._opening_s = 0.0
        if array.inventory is not None:
            expected = array.inventory.geometry(array.name, array.channels, None, start).channels
            self.lanes = {sensor.id: ChannelBuffer(sensor.id, start, tally) for sensor in expected}
            self.quorum.lanes = list(self.lanes.values())

    def add(self, delivery: Delivery, newest: Time) -> None:
        """Take records in. Those dated after `newest` cannot be right."""
        if not delivery.continues:
            self._present_before = self.quorum.present
        self._places.update(delivery.found.places)
        for channel_id in sorted(delivery.found.passed_over):
            self._ignore(channel_id, 0)
        heard, known = {}, len(self._channels)
        records = list(self._ours(delivery, newest))
        if len(self._channels) > known:
            self._lay_out(records)
        for record in records:
            lane = self._heard.get(self._channels[record.channel].id)
            if lane is None:
                self._ignore(self._channels[record.channel].id, 1)
            elif lane.add(record, self.quorum.present, self.done):
                heard[lane.id] = lane
        if heard.keys() - self._voices.keys():  # a backlog, channel by channel, is no stall
            self._stalled_s = 0.0
        self._voices.update(heard)
        if heard:
            self._frontier = self.quorum.frontier(heard.values(), self._present_before)
            self._make_room()

    def waited(self, seconds: float) -> None:
        """Tell how long the source, though up, has kept us waiting.

        This never moves the present past the data. It only ends a wait that no data could end,
        as when most of the channels are dead.
        """
        self._stalled_s += seconds
        self._opening_s += seconds if self._voices else 0.0
        lanes = self.quorum.lanes
        all_heard = all(lane.head > EARLIEST for lane in lanes)
        if not self._begun and self._start is None and all_heard and self._opening_s > _OPENING_S:
            self.quorum.begin()
            self._frontier = self.quorum.frontier((), EARLIEST)
        patience_s = self._patience_s if self._begun else min(self._patience_s, _FIRST_PATIENCE_S)
        is_minority = 0 < 2 * len(self._voices) <= len(lanes)
        if self._stalled_s > patience_s * (4 if is_minority else 1):
            self._relent()

    def blocks(self) -> Iterator[Block]:
        """The blocks that are settled."""
        while self._assembler and self.done < self._frontier:
            assembler, lanes = self._assembler, self.quorum.lanes
            margin = assembler.margin
            times = [t for lane in lanes if (t := lane.next_time(self.done - margin)) is not None]
            start = max(self.done, min(times, default=self._frontier) - margin)
            length = round(_BLOCK_SAMPLES * NS / len(lanes) / assembler.rate_hz)
            end = min(self._frontier, start + length)
            held = [r for lane in lanes for r in lane.between(start - margin, end + margin)]
            blocks = assembler.blocks(_as_table(held), start, end) if held and start < end else []
            self.done = end
            for lane in self._heard.values():
                lane.forget(end, margin)
            for block in blocks:
                self._note_block(assembler, block)
                yield block

    @property
    def channel_ids(self) -> dict[str, str]:
        return self._assembler.channel_ids if self._assembler else {}

    def needs(self) -> Time | None:
        """The time from which a new connection must send, with room to spare."""
        lanes = self.quorum.lanes
        if self.done > EARLIEST:
            since = self.done
        elif firsts := [t for lane in lanes if (t := lane.next_time(EARLIEST)) is not None]:
            since = min(firsts)
        else:
            return None
        # Some servers skip the record that straddles the time asked for.
        longest = max((lane.longest for lane in lanes), default=0) or 60 * NS
        return since - longest - (self._assembler.margin if self._assembler else 0)

    def _note_block(self, assembler: Assembler, block: Block) -> None:
        if self._begun and block.rate_hz != assembler.rate_hz:
            self._tally.note("rate_change", self._array.name, detail=f"to {block.rate_hz:g} Hz")
        assembler.rate_hz = block.rate_hz
        self._voices, self._stalled_s = {}, 0.0
        if not self._begun:
            self._begun = True
            self._seat_lanes()

    def _ours(self, delivery: Delivery, newest: Time) -> Iterator[BufferedRecord]:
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
            if number in own and start > newest:
                channel_id = self._channels[own[number]].id
                self._tally.note("misdated", channel_id, detail="it lies in the future")
            elif number in own:
                data = samples[at : at + count].copy()
                yield BufferedRecord(own[number], start, end, rate_hz, quality, aligned, data)

    def _ignore(self, channel_id: str, records: int) -> None:
        self._tally.note("unconfigured", channel_id, records)
        if len(self.unconfigured) < _MAX_NAMED:
            self.unconfigured.add(channel_id)

    def _lay_out(self, records: list[BufferedRecord]) -> None:
        """A new channel has been heard. Once blocks have been made, it may only add a sensor."""
        seconds: dict[Channel, float] = dict.fromkeys(self._channels, 1.0)
        at = max([self.done, *(record.start for record in records[:1])])
        with suppress(InputError):  # nothing heard so far is a vertical
            layout = lay_out(self._array, seconds, self._places, at)
            old = self.layout
            keeps = old is None or {id for id in old.ids if id in self._heard} <= set(layout.ids)
            if not self._begun or (keeps and old and layout.ids != old.ids):
                assembler = Assembler(layout, self._channels, self._tally)
                if self._begun and self._assembler:
                    assembler.rate_hz = self._assembler.rate_hz
                self.layout, self._assembler = layout, assembler
        self._seat_lanes()

    def _seat_lanes(self) -> None:
        """Until the first block any channel may turn out to be wanted, and all are kept."""
        used = self.layout.ids if self.layout else ()
        self._heard = {
            id: self._heard.get(id) or ChannelBuffer(id, self._start, self._tally)
            for id in {channel.id for channel in self._channels}
            if id in used or not self._begun
        }
        seated = {}
        if self.layout:
            for sensor, id in zip(self.layout.geometry.channels, used, strict=True):
                seated[sensor.id] = self._heard.get(id) or ChannelBuffer(
                    id, self._start, self._tally
                )
        # Without a pattern the layout has only what has been heard. The rest may be on their way.
        stations = set(map(station_of, seated))
        awaited = {id: lane for id, lane in self.lanes.items() if station_of(id) not in stations}
        self.lanes = awaited | seated
        self.quorum.lanes = list(self.lanes.values())

    def _relent(self) -> None:
        lanes = self.quorum.lanes
        voices = [lane for lane in lanes if lane.id in self._voices]
        self.quorum.relent(voices or [lane for lane in lanes if lane.head > self.quorum.due])
        self._frontier = self.quorum.frontier((), EARLIEST)
        self._stalled_s = 0.0

    def _make_room(self) -> None:
        lanes = self._heard.values()
        if sum(lane.size for lane in lanes) > MAX_HELD_SAMPLES:
            before = max(self._frontier, self.done)
            self._relent()
            while self._frontier <= before and sum(lane.size for lane in lanes) > MAX_HELD_SAMPLES:
                max(lanes, key=lambda lane: lane.size).drop_newest("overflow")


def _as_table(records: list[BufferedRecord]) -> Records:
    rows = [(r.channel, r.start, r.end, r.rate_hz, len(r.samples), r.quality, 0) for r in records]
    table = np.array(rows, RECORD)
    table["at"] = np.cumsum(table["count"]) - table["count"]
    return Records(table, np.concatenate([record.samples for record in records]))
