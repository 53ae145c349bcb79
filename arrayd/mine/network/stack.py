"""Characteristic functions of P and S, stacked along a model's travel times.

The method is that of QuakeMigrate and qseek. Here a function is the log odds that a phase, and not
chance, made the onset nearby. So a sensor counts by how rare such an onset is on it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles
from arrayd.dsp.kernels import kernel
from arrayd.mine.network.sensors import WAVES, Network

_UNITS = 16  # of a function to a natural logarithm: small integers add many at a time
_VECTOR = 64  # bins that the kernel adds at once: a remainder would go one by one
_TILTS = np.geomspace(0.25, 8.0, 11)

Functions = NDArray[np.int16]
"""Shape (2 sensors + 1, bins): each sensor's P, then its S. The last row is zero."""


class Stack:
    """The time of a source is that of its first arrival, in bins on the epoch's grid."""

    def __init__(self, network: Network) -> None:
        tables = network.tables
        spacing_m = math.cbrt(
            math.prod(
                np.ptp(axis) / (len(at) - 1)
                for axis, at in zip(tables.medium.axes, tables.search_indices, strict=True)
            )
        )
        cell_s = np.array([spacing_m * network.usual_slowness_s_m(wave) for wave in WAVES])
        self.errors = np.hypot(cell_s / math.sqrt(12), network.model_errors_s) * network.rate_hz
        """Of a node's P and S times as those of a source near it, in samples."""
        self.bin = max(2, round(max(cell_s[1], network.model_errors_s[1]) / 2 * network.rate_hz))
        """In samples."""
        times_s = np.column_stack([table.search_s for table in network.sensor_tables])
        times_s = times_s[np.isfinite(times_s).any(axis=1)]
        lags = (times_s - times_s.min(axis=1, keepdims=True)) * (network.rate_hz / self.bin)
        lags = np.ascontiguousarray(np.where(np.isfinite(lags), lags.round(), -1), np.int32)
        rows = lags.view(f"V{lags.strides[0]}").ravel()
        self._lags = lags[np.unique(rows, return_index=True)[1]]
        self.span = int(self._lags.max()) + 1
        """The most bins that one source's arrivals cover."""
        self.trials = len(self._lags)

    def peaks(
        self, functions: Functions, first: int, stop: int
    ) -> tuple[Doubles, NDArray[np.int32]]:
        """For each of these columns, the highest stack and its node."""
        count = stop - first
        heights, nodes = highest_stacks(functions, self._lags, first, count + -count % _VECTOR)
        return heights[:count] / _UNITS, nodes[:count]

    def arrivals(self, node: int, time_bin: int) -> Doubles:
        """The samples at which P and S are due, shape (sensors, 2). NaN where a wave cannot go."""
        lags = self._lags[node].reshape(-1, 2).astype(float)
        return np.where(lags < 0, np.nan, (time_bin + lags) * self.bin)

    def functions(
        self,
        rows: NDArray[np.int64],
        index: Doubles,
        widths: Doubles,
        odds: Doubles,
        shape: tuple[int, int],
    ) -> Functions:
        """Each onset as a bump in its row, with `index` and `widths` in samples."""
        functions = np.zeros((shape[0] + 1, shape[1] + _VECTOR), np.int16)
        _draw(functions, rows, index / self.bin, widths / self.bin, odds)
        return functions


class Chance:
    """How high unrelated onsets stack, by Chernoff's bound on the functions' own values."""

    def __init__(self, functions: Functions, has_data: NDArray[np.bool_], trials: float) -> None:
        levels = np.arange(int(functions.max()) + 1)
        counts = np.array(
            [
                np.bincount(row[: len(has_data)][has_data], minlength=len(levels))
                for row in functions
            ]
        )
        means = counts @ np.exp(np.outer(levels / _UNITS, _TILTS)) / max(1, has_data.sum())
        self._costs = np.log(np.maximum(means, 1.0)).sum(axis=0) + math.log(trials)

    def significance(self, height: float) -> float:
        """Minus the natural logarithm of the chance that a search finds so high a peak."""
        return float(np.max(_TILTS * height - self._costs))

    def height(self, significance: float) -> float:
        return float(np.min((significance + self._costs) / _TILTS))


@kernel
def highest_stacks(
    functions: Functions, lags: NDArray[np.int32], first: int, count: int
) -> tuple[NDArray[np.int16], NDArray[np.int32]]:
    """The greatest over nodes n of the sum over rows r of `functions[r, first + k + lags[n, r]]`.

    It is given for each k below `count`, with its node. A negative lag leaves its row out.
    """
    best, nodes = np.zeros(count, np.int16), np.zeros(count, np.int32)
    total, flat, width = np.empty(count, np.int16), functions.ravel(), functions.shape[1]
    zeros = (len(functions) - 1) * width
    for node in range(len(lags)):
        total[:] = 0
        for row in range(0, lags.shape[1], 2):
            p_lag, s_lag = lags[node, row], lags[node, row + 1]
            # Unsigned indices spare the test for a negative one, which would stop vectorising.
            p = np.uint64(row * width + first + p_lag if p_lag >= 0 else zeros)
            s = np.uint64((row + 1) * width + first + s_lag if s_lag >= 0 else zeros)
            for j in range(np.uint64(count)):
                total[j] += flat[p + j] + flat[s + j]
        for k in range(count):
            higher = total[k] > best[k]
            nodes[k] = node if higher else nodes[k]
            best[k] = total[k] if higher else best[k]
    return best, nodes


@kernel
def _draw(
    functions: Functions, rows: NDArray[np.int64], at: Doubles, widths: Doubles, odds: Doubles
) -> None:
    ceiling = 32_767 // len(functions)
    for n in range(len(rows)):
        row, reach = functions[rows[n]], 4.0 * widths[n]
        for k in range(max(0, int(at[n] - reach)), min(len(row), int(at[n] + reach) + 1)):
            there = odds[n] * math.exp(-0.5 * ((k - at[n]) / widths[n]) ** 2)
            row[k] = max(row[k], min(ceiling, round(_UNITS * math.log1p(there))))
