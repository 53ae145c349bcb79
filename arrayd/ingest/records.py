"""Runs of samples as a source delivered them, before they are aligned."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arrayd.core.time import NS, Time
from arrayd.ingest.skips import SkipCounts
from arrayd.ingest.trace_headers import TraceHeader, TraceHeaders

Table = NDArray[np.void]

RECORD = np.dtype(
    [
        ("channel", "i8"),  # an index into `Channels`
        ("start", "i8"),
        ("end", "i8"),  # when the next record should start
        ("rate_hz", "f8"),
        ("count", "i8"),
        ("quality", "i8"),
        ("at", "i8"),  # where its samples begin
    ]
)
EARLIEST, LATEST = -(2**62), 2**63 - 2**59
"""Times before and after any record's, with room to add and subtract."""
MIN_RATE_HZ, MAX_RATE_HZ = 1e-4, 1e6


class Channel(NamedTuple):
    """One id at one nominal rate."""

    id: str
    rate_hz: float


class Trace(NamedTuple):
    """An unbroken run of one channel's samples, as a source gave them."""

    channel_id: str
    start: Time
    rate_hz: float
    quality: int
    samples: NDArray[np.float32]
    header: TraceHeader | None = None

    @property
    def end(self) -> Time:
        return self.time_of(len(self.samples))

    def time_of(self, index: int) -> Time:
        return self.start + round(index * (NS / self.rate_hz))


class Channels(list[Channel]):
    """The channels met so far, numbered so that tables of records hold numbers only."""

    def __init__(self) -> None:
        self._numbers: dict[Channel, int] = {}

    def number(self, channel_id: str, rate_hz: float) -> int:
        channel = Channel(channel_id, nominal_rate(rate_hz))
        if channel not in self._numbers:
            self._numbers[channel] = len(self)
            self.append(channel)
        return self._numbers[channel]


@dataclass(slots=True)
class ScanResult:
    """What has been learnt about a source while reading it, apart from the records themselves."""

    channels: Channels = field(default_factory=Channels)
    skips: SkipCounts = field(default_factory=SkipCounts)
    headers: TraceHeaders = field(default_factory=TraceHeaders)
    passed_over: set[str] = field(default_factory=set)
    """The channels of SDS files that were not opened, since no array has a use for them."""

    def quiet(self) -> "ScanResult":
        """For reading the same data again, without counting or logging their faults twice."""
        return ScanResult(self.channels, SkipCounts(quiet=True), self.headers)


@dataclass(frozen=True, slots=True, eq=False)
class Records:
    """A table of records and the samples that it points into."""

    table: Table
    samples: NDArray[np.float32]

    def __len__(self) -> int:
        return len(self.table)

    def where(self, keep: NDArray[np.bool_]) -> "Records":
        return Records(self.table.compress(keep), self.samples)

    def compact(self) -> "Records":
        """A copy that holds only the samples that it uses."""
        table = end_to_end(copied(self.table))
        if len(table) and table["count"].mean() >= 256:  # slices then beat an index of every sample
            spans = zip(self.table["at"].tolist(), table["count"].tolist(), strict=True)
            return Records(table, np.concatenate([self.samples[at : at + n] for at, n in spans]))
        moves = np.repeat(self.table["at"] - table["at"], table["count"])
        return Records(table, self.samples[np.arange(len(moves)) + moves])


def traces_of(records: Records, found: ScanResult) -> list[Trace]:
    traces = []
    for channel, start, _, rate_hz, count, quality, at in records.table.tolist():
        id, samples = found.channels[channel].id, records.samples[at : at + count]
        traces.append(Trace(id, start, rate_hz, quality, samples, found.headers.at(id, start)))
    return traces


def joined(parts: Sequence[Records]) -> Records:
    if len(parts) == 1:
        return parts[0]
    if not parts:
        return Records(np.empty(0, RECORD), np.empty(0, np.float32))
    # As bytes, since NumPy takes microseconds to compare the fields of each pair of tables.
    table = np.frombuffer(bytearray().join(part.table.tobytes() for part in parts), RECORD)
    sizes = np.array([len(part.samples) for part in parts])
    table["at"] += np.repeat(np.cumsum(sizes) - sizes, [len(part) for part in parts])
    return Records(table, np.concatenate([part.samples for part in parts]))


def copied(table: Table) -> Table:
    """NumPy would copy a table field by field, which is ten times as slow."""
    return table.view(np.uint8).copy().view(table.dtype)


def end_to_end(table: Table) -> Table:
    """Set the table's `at` for samples that lie one record after another, and return it."""
    table["at"] = np.cumsum(table["count"]) - table["count"]
    return table


def meets(table: Table, start: Time, end: Time) -> NDArray[np.bool_]:
    """Which rows have some of their time between `start` and `end`."""
    return (table["start"] < end) & (table["end"] > start)


def set_ends(table: Table) -> None:
    table["end"] = table["start"] + np.rint(table["count"] * (NS / table["rate_hz"])).astype("i8")


@lru_cache(maxsize=4096)
def nominal_rate(rate_hz: float) -> float:
    """The rate that a digitiser was set to, given the one that it measured: 40 for 39.9998."""
    value = max(rate_hz, 1.0 / rate_hz)  # slow channels have round periods
    for digits, tolerance in ((1, 0.01), (2, 0.0025), (3, 0.0003), (4, 1.0)):
        rounded = float(f"{value:.{digits}g}")
        if abs(rounded / value - 1.0) <= tolerance:
            break
    return rounded if rate_hz >= 1.0 else 1.0 / rounded
