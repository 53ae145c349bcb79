"""Which holding has which time. A dated file is opened only once its time is asked for."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from arrayd.core.time import DAY, Time
from arrayd.ingest.paths import Promise
from arrayd.ingest.records import EARLIEST, LATEST, Records, Table, joined, meets
from arrayd.ingest.skips import log
from arrayd.ingest.sources import EXTENT, Findings, WaveformSource

_SURVEYED = 100  # of the dated files: the first so many, the last, and as many in between
_MAX_SERIES = 2000


class ArchiveIndex:
    def __init__(
        self,
        holdings: Sequence[WaveformSource],
        promises: Sequence[Promise | None],
        found: Findings,
    ) -> None:
        self.found = found
        self._holdings = holdings
        self._promises = promises
        self._extents: dict[int, bytes] = {}  # as bytes, which take a fifth of the memory
        self._starts = np.array([p.start if p else EARLIEST for p in promises], np.int64)
        self._ends = np.array([p.end if p else LATEST for p in promises], np.int64)
        self._in_use: set[int] = set()
        self._sds = np.array([bool(p and p.sds_id) for p in promises], bool)
        self.sds_days = sorted({p.stamp for p in promises if p and p.sds_id})
        """The days for which an SDS tree has files."""

    def survey(self, start: Time, end: Time) -> Table:
        """Extents enough to tell the channels, and the first and last time, within a time."""
        asked = self._meeting(start, end)
        sample = self._sample(asked)
        if not sample and self._holdings:  # the names may lie, so try the nearest
            sample = [int(np.argmin(np.abs(self._starts / 2 - start / 2)))]
            if (promise := self._promises[sample[0]]) and promise.sds_id:
                sample = []
        for number in sample:
            self._index(number)
            if len(sample) > 1:
                self._holdings[number].release()
        if not all(map(self._keeps_promise, sample)):
            log.info("the dates in the files' names are not those of the data; reading them all")
            self._promises = [p if p and p.sds_id else None for p in self._promises]
            for number, promise in enumerate(self._promises):
                if promise is None and number not in self._extents:
                    self._starts[number], self._ends[number] = EARLIEST, LATEST
            return self.survey(start, end)
        self._promises = []
        return np.frombuffer(b"".join(self._extents.values()), EXTENT)

    def read(self, start: Time, end: Time, wanted: Callable[[], NDArray[np.bool_]]) -> Records:
        """The records that meet a time. `wanted` says which of the channels known so far count."""
        numbers = self._meeting(start, end)
        for number in self._in_use.difference(numbers):
            self._holdings[number].release()
        self._in_use = set(numbers)
        indexed = [(self._holdings[number], self._index(number)) for number in numbers]
        chosen = wanted()
        parts = []
        for holding, extents in indexed:
            extents = extents.compress(meets(extents, start, end) & chosen[extents["channel"]])
            if len(extents):
                parts += holding.read(extents, start, end, chosen, self.found)
            else:
                holding.release()
        return joined(parts)

    def next_time(self, time: Time) -> Time:
        """No data lie between `time` and the time returned."""
        following = int(self._starts.min(initial=LATEST, where=self._starts > time))
        for number in self._meeting(time, time + 1):
            if number not in self._extents:
                return time
            extents = self._index(number)
            starts = extents["start"][extents["end"] > time]
            following = min(following, int(starts.min(initial=LATEST)))
        return max(time, following)

    def sds_days_unopened(self) -> list[Time]:
        """`sds_days`, if their names have ruled out every such file so far, or else none."""
        return [] if self._sds[list(self._extents)].any() else self.sds_days

    def release(self) -> None:
        for holding in self._holdings:
            holding.release()

    def _meeting(self, start: Time, end: Time) -> list[int]:
        return np.flatnonzero((self._starts < end) & (self._ends > start)).tolist()

    def _index(self, number: int) -> Table:
        if number not in self._extents:
            extents = self._holdings[number].index(self.found)
            self._extents[number] = extents.tobytes()
            self._starts[number] = extents["start"].min(initial=LATEST)
            self._ends[number] = extents["end"].max(initial=EARLIEST)
        return np.frombuffer(self._extents[number], EXTENT)

    def _sample(self, numbers: list[int]) -> list[int]:
        """Every undated holding, and a spread of the dated ones that takes in every series."""
        promised = {n: promise for n in numbers if (promise := self._promises[n])}
        dated = sorted(promised, key=lambda number: promised[number].stamp)
        sample = set(numbers).difference(dated)
        sample.update(dated[:_SURVEYED], dated[-_SURVEYED:], dated[:: len(dated) // _SURVEYED + 1])
        last_of_series = {promised[number].series: number for number in dated}
        if len(last_of_series) <= _MAX_SERIES:
            sample.update(last_of_series.values())
        return sorted(sample)

    def _keeps_promise(self, number: int) -> bool:
        """Whether the file begins near its date, and has no more than a stray record elsewhere."""
        promise, extents = self._promises[number], self._index(number)
        if promise is None or promise.sds_id or not len(extents):
            return True
        inside = (extents["start"] >= promise.start) & (extents["end"] <= promise.end)
        begins = (inside & (extents["start"] < promise.stamp + DAY)).any()
        return bool(begins and extents["records"][~inside].sum() <= 1)
