"""Which data the results were made from, and the sensors' states, over time.

The functions read a store. One that was written before this was recorded has no coverage.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from arrayd.core import spans
from arrayd.core.blocks import Block
from arrayd.core.records import is_fault
from arrayd.core.spans import Span
from arrayd.core.time import END_OF_TIME, Time, sample_time
from arrayd.store.reader import StoreReader

DATA = "data"
"""The state under which the times that had samples are recorded. The others are faults."""
EDGE_SAMPLES = 6
"""A hole of up to so many samples cannot be filled: the aligner masks some round any gap."""
ANY = ""
"""The channel under which the times are recorded that had samples on any."""


@dataclass(slots=True)
class Coverage:
    """Spans by array, channel and state, as they are gathered for a commit."""

    spans: dict[tuple[str, str, str], list[Span]] = field(default_factory=dict)

    def add_block(self, block: Block) -> None:
        present, name = ~np.isnan(block.data), block.geometry.name
        whole, span = [bool(row.all()) for row in present], (block.start, block.end)
        for channel, row, is_whole in zip(block.geometry.channels, present, whole, strict=True):
            self._add((name, channel.id, DATA), [span] if is_whole else _runs(row, block))
        self._add((name, ANY, DATA), [span] if any(whole) else _runs(np.max(present, 0), block))

    def add_states(self, array: str, states: Mapping[str, str], start: Time, end: Time) -> None:
        for channel, state in states.items():
            if is_fault(state):
                self._add((array, channel, state), [(start, end)])

    def update(self, other: "Coverage") -> None:
        for key, found in other.spans.items():
            self._add(key, found)

    def within(self, start: Time, end: Time) -> "Coverage":
        cuts = {key: spans.within(found, start, end) for key, found in self.spans.items()}
        return Coverage({key: found for key, found in cuts.items() if found})

    def data(self, array: str, channel: str = ANY) -> list[Span]:
        return self.spans.get((array, channel, DATA), [])

    def channels(self, array: str) -> set[str]:
        return {channel for name, channel, _ in self.spans if name == array} - {ANY}

    def rows(self) -> Iterator[tuple[str, str, str, Time, Time]]:
        return ((*key, *span) for key, found in self.spans.items() for span in found)

    def _add(self, key: tuple[str, str, str], new: list[Span]) -> None:
        if new:
            self.spans[key] = spans.union([*self.spans.get(key, ()), *new])


def _runs(present: NDArray[np.bool_], block: Block) -> list[Span]:
    edges = np.flatnonzero(np.diff(present, prepend=False, append=False)).tolist()
    times = [sample_time(block.first + edge, block.rate_hz) for edge in edges]
    return list(zip(times[::2], times[1::2], strict=True))


def stored(
    store: StoreReader,
    array: str,
    start: Time = -END_OF_TIME,
    end: Time = END_OF_TIME,
    channel: str | None = None,
) -> Coverage:
    """All that is recorded of an array, or of one channel, in this time."""
    found = Coverage()
    if store.has_coverage:
        one = [] if channel is None else [channel]
        for name, state, low, high in store.select(
            "SELECT channel, state, start, stop FROM coverage WHERE array = ? AND stop > ?"
            f" AND start < ? {'AND channel = ?' * len(one)} ORDER BY stop",
            (array, start, end, *one),
        ):
            found.spans.setdefault((array, name, state), []).append((low, high))
    return found.within(start, end)


def data_spans(
    store: StoreReader, array: str, start: Time = -END_OF_TIME, end: Time = END_OF_TIME
) -> list[Span]:
    """The times that were processed with data from at least one sensor."""
    return stored(store, array, start, end, ANY).data(array)


def extent(store: StoreReader, array: str) -> Span | None:
    """From the array's first processed sample to its last."""
    if not store.has_coverage:
        return None
    rows = "FROM coverage WHERE array = ?1 AND channel = ?2 AND state = ?3 ORDER BY stop"
    ((first, last),) = store.select(
        f"SELECT (SELECT start {rows} LIMIT 1), (SELECT stop {rows} DESC LIMIT 1)",
        (array, ANY, DATA),
    )
    return None if first is None else (first, last)


def data_end(store: StoreReader, array: str | None = None) -> Time | None:
    """The end of the processed data, of one array or of the one that has got furthest."""
    names = [array] if array else store.described_arrays()
    return max((found[1] for name in names if (found := extent(store, name))), default=None)


def holes(
    store: StoreReader, array: str, start: Time = -END_OF_TIME, end: Time = END_OF_TIME
) -> list[Span]:
    """The times between the array's first and last data in which no sensor had any."""
    return spans.without(_bounds(store, array, start, end), data_spans(store, array, start, end))


def sensor_holes(
    store: StoreReader, array: str, start: Time = -END_OF_TIME, end: Time = END_OF_TIME
) -> dict[str, list[Span]]:
    """As `holes`, for each channel."""
    found, bounds = stored(store, array, start, end), _bounds(store, array, start, end)
    channels = _channels(store, array, found)
    return {channel: spans.without(bounds, found.data(array, channel)) for channel in channels}


def sensor_states(
    store: StoreReader, array: str, start: Time = -END_OF_TIME, end: Time = END_OF_TIME
) -> dict[str, list[tuple[Time, Time, str]]]:
    """Each channel's states in order, with no time left out: "ok", "no_data" or a fault."""
    found, bounds = stored(store, array, start, end), _bounds(store, array, start, end)
    states = {}
    for channel in _channels(store, array, found):
        left = found.data(array, channel)
        runs = [(*span, "no_data") for span in spans.without(bounds, left)]
        for (_, name, state), faulty in sorted(found.spans.items()):
            if name == channel and state != DATA:
                sound = spans.without(left, faulty)
                runs += [(*span, state) for span in spans.without(left, sound)]
                left = sound
        states[channel] = sorted([*runs, *((*span, "ok") for span in left)])
    return states


def _bounds(store: StoreReader, array: str, start: Time, end: Time) -> list[Span]:
    whole = extent(store, array)
    return spans.within([whole], start, end) if whole else []


def _channels(store: StoreReader, array: str, found: Coverage) -> list[str]:
    listed = store.described_arrays().get(array, {}).get("sensors", ())
    return sorted(found.channels(array) | {sensor["id"] for sensor in listed})


def missing_by_sensor(
    store: StoreReader, array: str, start: Time, end: Time
) -> tuple[int, dict[str, int]]:
    """How many runs of data the channels have in this time, and how many ns each lacks."""
    rows = store.select(
        "SELECT channel, count(*), sum(min(stop, ?3) - max(start, ?2)) FROM coverage"
        " WHERE array = ?1 AND stop > ?2 AND start < ?3 AND state = ?4 AND channel != ?5"
        " GROUP BY channel",
        (array, start, end, DATA, ANY),
    )
    had = dict.fromkeys(_channels(store, array, Coverage()), 0) | {row[0]: row[2] for row in rows}
    return sum(row[1] for row in rows), {id: end - start - length for id, length in had.items()}


def pending(store: StoreReader) -> list[Span]:
    """The times whose results are to be made again, since their data have changed."""
    return (
        spans.union(store.select("SELECT start, stop FROM pending")) if store.has_coverage else []
    )


def last_pending(store: StoreReader) -> int:
    """A number that rises whenever a time is marked as pending."""
    rows = store.select("SELECT seq FROM sqlite_sequence WHERE name = 'pending'")
    return int(rows[0][0]) if rows else 0
