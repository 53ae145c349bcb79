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
    out, powers = np.full(count, np.nan), np.empty(len(rows))
    for k in range(count):
        known = 0
        for i in range(len(rows)):
            first = starts[i] + k * width
            if first < 0 or first + width > data.shape[1]:
                continue
            total = 0.0
            for value in data[rows[i], first : first + width]:
                total += np.float64(value) ** 2
            if total > 0:
                at = known
                while at and powers[at - 1] > total:
                    powers[at] = powers[at - 1]
                    at -= 1
                powers[at] = total
                known += 1
        if known:
            out[k] = (powers[(known - 1) // 2] + powers[known // 2]) / (2 * width)
    return out
