"""Taps that interpolate between samples."""

import numpy as np

from arrayd.core.numbers import Doubles


def sinc_taps(half_width: int, fractions: int, beta: float) -> Doubles:
    """A sinc in a Kaiser window, shape (fractions, 2 * half_width).

    Row `k` reads the value `k / fractions` of a sample after tap `half_width - 1`.
    """
    lags = np.arange(1 - half_width, half_width + 1) - np.arange(fractions)[:, None] / fractions
    return np.sinc(lags) * np.i0(beta * np.sqrt(1 - (lags / half_width) ** 2)) / np.i0(beta)
