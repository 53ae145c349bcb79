"""Records to blocks. The archive and the live feed both end here, which is why they agree.

A record's offset from the grid is rounded to 1/100 of a sample, and records that meet within half a
sample are continuous, so a drifting clock leaves no gaps. Samples do not depend on how the data
were cut into records if the sampling interval is a whole number of microseconds. At a rate such as
30 Hz, rounded time stamps can move a record by 1/100 of a sample.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from arrayd.config.channels import code_of
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import content_id
from arrayd.core.time import NS, Time, sample_index, sample_time
from arrayd.ingest.align import CONFLICT, DUPLICATE, REACH, align, rate_ratios
from arrayd.ingest.instruments import Instruments
from arrayd.ingest.layout import Layout
from arrayd.ingest.records import Channels, Records, Table, meets
from arrayd.ingest.skips import SkipCounts


def margin(rate_hz: float) -> int:
    """How far, in ns, a record can be from a sample and still bear on it."""
    return round((REACH + 2) * 1.02 * NS / rate_hz)


def min_quorum(channels: int) -> int:
    """The fewest channels that may decide an array's time or sampling rate."""
    return min(3, channels // 2 + 1)


class Assembler:
    """Makes one array's blocks from the records around them."""

    def __init__(self, layout: Layout, channels: Channels, skips: SkipCounts) -> None:
        self.layout = layout
        self.rate_hz = layout.rate_hz
        """The array's rate, used wherever no other rate has more channels."""
        self._channels = channels
        self._skips = skips
        self._row_of = {channel_id: row for row, channel_id in enumerate(layout.ids)}
        self._rows = np.empty(0, np.int64)
        self._rates = np.empty(0)
        self._conflicts: set[tuple[int, Time]] = set()
        self._instruments = Instruments(layout)

    @property
    def rows(self) -> NDArray[np.int64]:
        """The row of every channel met so far, or -1 for one that is not ours."""
        if len(self._rows) < len(self._channels):
            for channel in self._channels[len(self._rows) :]:
                self._assign_row(channel.id)
            self._rows = np.array([self._row_of.get(c.id, -1) for c in self._channels], np.int64)
            self._rates = np.array([channel.rate_hz for channel in self._channels])
            self._instruments.heard(self._row_of, (channel.id for channel in self._channels))
        return self._rows

    @property
    def channel_ids(self) -> dict[str, str]:
        """By each sensor's id, the channel that fills its row, as far as one is known."""
        sensors = self.layout.geometry.channels
        return {sensors[row].id: id for id, row in self._row_of.copy().items() if "." in id}

    @property
    def margin(self) -> int:
        ours = self.rows >= 0
        slowest_hz = self._rates.min(initial=self.rate_hz, where=ours)
        return margin(slowest_hz) + round(self._instruments.reach() * NS / slowest_hz)

    def wait(self, time: Time) -> int:
        """How far, in ns, a live feed must reach beyond aligned samples from `time` on."""
        return round(self._instruments.reach(time) * NS / self.rate_hz)

    def geometry_at(self, time: Time) -> ArrayGeometry:
        """With the places, azimuths and units that blocks have at that time."""
        return self._described().at(time).geometry

    def warn(self, start: Time, end: Time) -> None:
        """Log what cannot be reconciled in the metadata of this time. Blocks do so too, once."""
        self._described().warn(start, end)

    def blocks(self, records: Records, start: Time, end: Time) -> list[Block]:
        """The part of a span that has data: one block, or more if a rate or an epoch changes.

        `records` must include all that lie within `margin` of the span.
        """
        records = records.where(self.rows[records.table["channel"]] >= 0)
        rates = self._rates[records.table["channel"]]
        blocks: list[Block] = []
        for low, high, rate_hz in self._stretches(records.table, rates, start, end):
            other_rate = (rates != rate_hz) & _starting(records.table, low, high)
            self._note("wrong_rate", records.table, other_rate)
            ours = records.where(rates == rate_hz)
            # Generous by a little, so that a rounded stamp never costs a sample.
            spare = round(NS / rate_hz / 50)
            inside = ours.table.compress(meets(ours.table, low - 50 * spare, high + 50 * spare))
            if len(inside):
                low = max(low, int(inside["start"].min()) - spare)
                high = min(high, int(inside["end"].max()) - spare)
                blocks += self._split_at_epochs(ours, rate_hz, low, high)
        return blocks

    def cut(self, records: Records, start: Time, end: Time) -> Block:
        """Exactly the time asked for, at the rate that most of it has."""
        blocks = self.blocks(records, start, end)
        if not blocks:
            empty = np.empty((len(self.layout.ids), 0), np.float32)
            return Block(self.geometry_at(start), self.rate_hz, 0, empty).cut(start, end)
        longest = max(blocks, key=lambda block: block.end - block.start)
        whole = longest.cut(start, end)
        for block in blocks:
            alike = (block.rate_hz, block.geometry.units) == (whole.rate_hz, whole.geometry.units)
            if block is not longest and alike:
                whole.data[:, block.first - whole.first : block.stop - whole.first] = block.data
        return whole

    def digest(self, start: Time, end: Time) -> str:
        """A hash of the channel codes, places, gains and responses that apply in this time."""
        codes = sorted({code_of(id) for id in self.layout.ids if "." in id})
        return content_id(codes, self._described().summary(start, end))

    def _described(self) -> Instruments:
        _ = self.rows  # which tells it of new channels
        return self._instruments

    def _assign_row(self, channel_id: str) -> None:
        """A sensor that had sent nothing when the array was laid out takes its empty row."""
        sensor_id = self.layout.sensor_of(channel_id)
        is_empty = sensor_id in self._row_of and all(c.id != sensor_id for c in self._channels)
        if sensor_id and is_empty and channel_id not in self._row_of:
            self._row_of[channel_id] = self._row_of.pop(sensor_id)

    def _stretches(
        self, table: Table, rates: NDArray[np.float64], start: Time, end: Time
    ) -> list[tuple[Time, Time, float]]:
        """At each time, the rate is the one that most channels have."""
        if not np.count_nonzero(rates != self.rate_hz):
            return [(start, end, self.rate_hz)]
        edges = np.unique([*table["start"], *table["end"], start])
        choices = [self.rate_hz, *np.unique(rates[rates != self.rate_hz]).tolist()]
        votes = np.array([self._covering(table.compress(rates == r), edges) for r in choices])
        # One stray channel must not restart the array whenever the others have a gap.
        votes[1:][votes[1:] < min_quorum(len(self.layout.geometry.sensors))] = 0
        last_vote = np.maximum.accumulate(np.arange(len(edges)) * votes.any(axis=0))
        inside = (edges >= start) & (edges < end)
        edges, winners = edges[inside], votes.argmax(axis=0)[last_vote][inside]
        firsts = np.flatnonzero(np.diff(winners, prepend=-1))
        spans = pairwise([*edges[firsts].tolist(), end])
        return [(*span, choices[n]) for span, n in zip(spans, winners[firsts], strict=True)]

    def _covering(self, table: Table, times: NDArray[np.int64]) -> NDArray[np.int64]:
        """How many channels have a record at each time."""
        covered = np.zeros((len(self.layout.ids), len(times)), np.int64)
        rows = self.rows[table["channel"]]
        np.add.at(covered, (rows, np.searchsorted(times, table["start"])), 1)
        np.add.at(covered, (rows, np.searchsorted(times, table["end"])), -1)
        return (covered.cumsum(axis=1) > 0).sum(axis=0)

    def _split_at_epochs(
        self, records: Records, rate_hz: float, start: Time, end: Time
    ) -> Iterator[Block]:
        edges = self._instruments.edges(start, end)
        for low, high in pairwise([start, *edges, end]):
            first, stop = sample_index(low, rate_hz), sample_index(high, rate_hz)
            if first < stop:
                yield self._block(records, rate_hz, first, stop, low)

    def _block(self, records: Records, rate_hz: float, first: int, stop: int, at: Time) -> Block:
        table, instruments = records.table, self._instruments
        instruments.warn(at, at)
        spare = instruments.reach_at(at)
        data = np.full((len(self.layout.ids), stop - first + 2 * spare), np.nan, np.float32)
        verdicts = align(records, self.rows[table["channel"]], rate_hz, first - spare, data)
        data = instruments.converted(data, rate_hz, at)
        # A record is counted with the block in which it starts.
        ours = _starting(table, sample_time(first - 1, rate_hz), sample_time(stop - 1, rate_hz))
        self._note("duplicate", table, ours & (verdicts == DUPLICATE))
        conflicts = set(table[["channel", "start"]][verdicts == CONFLICT].tolist())
        for channel, _ in conflicts - self._conflicts:
            self._skips.note("overlap", self._channels[channel].id)
        self._conflicts = conflicts
        self._note("off_rate", table, ours & (rate_ratios(table, rate_hz) != 1.0))
        return Block(instruments.at(at).geometry, rate_hz, first, data)

    def _note(self, cause: str, table: Table, chosen: NDArray[np.bool_]) -> None:
        if np.count_nonzero(chosen):
            channels, counts = np.unique(table["channel"][chosen], return_counts=True)
            for channel, count in zip(channels, counts, strict=True):
                self._skips.note(cause, self._channels[channel].id, count)


def _starting(table: Table, start: Time, end: Time) -> NDArray[np.bool_]:
    return (table["start"] >= start) & (table["start"] < end)
