"""The power of several sensors against time."""

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles, Floats
from arrayd.dsp.kernels import reordered


@reordered
def median_power(
    data: Floats, rows: NDArray[np.int64], starts: NDArray[np.int64], width: int, count: int
) -> Doubles:
    """The median over `rows` of the mean square in `count` bins of `width` samples.

    Row `rows[i]` begins at column `starts[i]`. A bin that holds NaN, or lies outside the data, is
    left out. With none left the result is NaN.
    """
    out, powers = np.full(count, np.nan), np.full((len(rows), count), np.inf, np.float32)
    known = np.zeros(count, np.int64)
    for i in range(len(rows)):
        row = np.ascontiguousarray(data[rows[i]])  # which is no copy
        for k in range(max(0, -(starts[i] // width)), min(count, (len(row) - starts[i]) // width)):
            first, total = np.uint64(starts[i] + k * width), 0.0
            for n in range(np.uint64(width)):
                total += np.float64(row[first + n]) ** 2
            if total > 0:
                powers[i, k] = np.sqrt(total)  # whose range a 32-bit number can hold
                known[k] += 1
    # Sorted by exchanges between whole rows, which have no branch and are vectorised.
    for turn in range(len(rows)):
        for i in range(turn % 2, len(rows) - 1, 2):
            low, high = powers[i], powers[i + 1]
            for k in range(count):
                low[k], high[k] = min(low[k], high[k]), max(low[k], high[k])
    for k in range(count):
        if known[k]:
            one, other = powers[(known[k] - 1) // 2, k], powers[known[k] // 2, k]
            out[k] = (np.float64(one) ** 2 + np.float64(other) ** 2) / (2 * width)
    return out


@reordered
def bin_power(trace: Floats, width: int, out: Doubles) -> None:
    """The mean square in each bin of `width` samples."""
    for k in range(len(out)):
        first, total = np.uint64(k * width), 0.0
        for n in range(np.uint64(width)):
            total += np.float64(trace[first + n]) ** 2
        out[k] = total / width


@reordered
def power_steps(data: Floats, width: int, after: int, before: int) -> tuple[Doubles, Doubles]:
    """In bins of `width` samples: each row's step in power, and its power after each bin's start.

    A step is the logarithm of the mean over `after` bins over that of the `before` bins up to
    there. Both have shape (rows, bins), and are NaN where samples are missing.
    """
    count = data.shape[1] // width
    steps, power = np.full((2, len(data), count), np.nan)
    bins = np.empty(count)
    for row in range(len(data)):
        bin_power(data[row], width, bins)
        for k in range(before, count - after + 1):
            late, early = bins[k : k + after].mean(), bins[k - before : k].mean()
            if late > 0 and early > 0:
                steps[row, k], power[row, k] = np.log(late / early), late
    return steps, power


@reordered
def stack_peaks(
    steps: Doubles, delays: NDArray[np.int64], first: int, stop: int, apart: int, least: float
) -> list[tuple[int, int]]:
    """The bin and beam of each peak from `first` up to `stop` in the delayed rows' mean.

    `delays` has shape (beams, rows). A peak reaches `least`, and is the highest of all beams
    within `apart` bins. A row that is NaN adds nothing.
    """
    low, count = first - apart, stop - first + 2 * apart
    known = np.where(np.isnan(steps), 0.0, steps)
    rows = max(np.isfinite(steps[:, first:stop]).sum() / (stop - first), 0.5 * len(steps))
    best, which, total = np.full(count, -np.inf), np.zeros(count, np.int64), np.empty(count)
    for beam in range(len(delays)):
        total[:] = 0.0
        for row in range(len(steps)):
            at = low + delays[beam, row]
            total += known[row, at : at + count]
        for k in range(count):
            if total[k] > best[k]:
                best[k], which[k] = total[k], beam
    return [
        (low + k, which[k])
        for k in range(apart, count - apart)
        if best[k] >= least * rows and k - apart + best[k - apart : k + apart + 1].argmax() == k
    ]
