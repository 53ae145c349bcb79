"""Aligned samples of one array."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.core.geometry import ArrayGeometry
from arrayd.core.time import Time, sample_index, sample_time


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Samples on the epoch-aligned grid of `rate_hz`. NaN marks a sample that we do not have."""

    geometry: ArrayGeometry
    rate_hz: float
    first: int
    """The grid index of the first sample."""
    data: NDArray[np.float32]
    """Shape (channels, samples), in the order of `geometry.channels`."""

    @property
    def stop(self) -> int:
        """The grid index after the last sample."""
        return self.first + self.data.shape[1]

    @property
    def start(self) -> Time:
        return sample_time(self.first, self.rate_hz)

    @property
    def end(self) -> Time:
        return sample_time(self.stop, self.rate_hz)

    def cut(self, start: Time, end: Time) -> "Block":
        """The samples from `start` up to `end`, NaN where the block does not reach."""
        return self.samples(sample_index(start, self.rate_hz), sample_index(end, self.rate_hz))

    def samples(self, first: int, stop: int) -> "Block":
        """As `cut`, by grid index. It may be a view: copy it to keep or change it."""
        if self.first <= first and stop <= self.stop:
            data = self.data[:, first - self.first : stop - self.first]
        else:
            data = np.full((len(self.data), stop - first), np.nan, np.float32)
            low, high = max(first, self.first), min(stop, self.stop)
            if low < high:
                data[:, low - first : high - first] = self.samples(low, high).data
        return Block(self.geometry, self.rate_hz, first, data)
