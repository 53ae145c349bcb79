"""An array's recent cleaned samples, which outlive a change of its sensors or its rate."""

import math
from fractions import Fraction

import numpy as np

from arrayd.core.blocks import Block
from arrayd.core.buffer import SampleBuffer
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.time import NS, Time


class WaveformBuffer:
    """Runs of samples. A long gap, a restart or another geometry begins a new run."""

    def __init__(
        self, geometry: ArrayGeometry, rate_hz: float, earlier: "WaveformBuffer | None" = None
    ) -> None:
        self.geometry, self.rate_hz = geometry, rate_hz
        self._runs: list[SampleBuffer] = []
        if earlier and earlier.geometry.units == geometry.units:
            blocks = (_converted(block, geometry, rate_hz) for block in earlier.blocks())
            self._runs = [SampleBuffer(block.data, block.stop, 1) for block in blocks]

    def __bool__(self) -> bool:
        return bool(self._runs)

    def begin(self, first: int) -> None:
        self._runs.append(SampleBuffer.blank(len(self.geometry.channels), 0, first, 1))

    def append(self, block: Block) -> None:
        if not self._runs or block.first != self._runs[-1].stop:
            self.begin(block.first)
        self._runs[-1].append(block.data)

    def blocks(self) -> list[Block]:
        """Each run, oldest first."""
        return [Block(self.geometry, self.rate_hz, run.first, run.view()) for run in self._runs]

    def cut(self, start: Time, end: Time) -> Block:
        """NaN where there are no samples. There must be a run."""
        blocks = self.blocks()
        within = [block for block in blocks if block.start < end and block.end > start]
        first, *rest = (block.cut(start, end) for block in within or blocks[:1])
        for later in rest:
            data = np.where(np.isnan(later.data), first.data, later.data)
            first = Block(self.geometry, self.rate_hz, first.first, data)
        return first

    def forget_before(self, time: Time) -> None:
        first = math.floor(time / NS * self.rate_hz) - 1
        self._runs = [run for run in self._runs[:-1] if run.stop > first] + self._runs[-1:]
        for run in self._runs:
            run.forget_before(first)


def _converted(block: Block, geometry: ArrayGeometry, rate_hz: float) -> Block:
    """The samples in another geometry's rows, at another rate."""
    if block.rate_hz != rate_hz and block.data.size:
        from scipy.signal import resample_poly  # here, because it is slow to load

        up, down = Fraction(rate_hz / block.rate_hz).limit_denominator(1000).as_integer_ratio()
        block = block.samples(block.first // down * down, block.stop)  # where the grids meet
        missing = np.isnan(block.data)
        data = np.where(missing, 0, block.data)
        means = data.sum(axis=1, keepdims=True) / np.maximum((~missing).sum(1, keepdims=True), 1)
        data = resample_poly(np.where(missing, 0, data - means), up, down, axis=1) + means
        data[missing[:, np.arange(data.shape[1]) * down // up]] = np.nan
        block = Block(block.geometry, rate_hz, block.first // down * up, data)
    known = {
        channel.id: row for channel, row in zip(block.geometry.channels, block.data, strict=True)
    }
    rows = np.full((len(geometry.channels), block.data.shape[1]), np.nan, np.float32)
    for channel, row in zip(geometry.channels, rows, strict=True):
        row[:] = known.get(channel.id, np.nan)
    return Block(geometry, rate_hz, block.first, rows)
