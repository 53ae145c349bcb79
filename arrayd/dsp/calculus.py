"""Derivatives and integrals by filters of finite length, so that no state outlives a block."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

_DERIVATIVE_REACH = 24
"""Samples on each side. It is true to 1% up to 0.88 of the Nyquist frequency."""
_INTEGRAL_REACH = 400
"""It is true to 5% above a 300th of the sampling rate, and passes no offset."""


def reach(times: int) -> int:
    """How many samples on each side `differentiated` reads."""
    return abs(times) * (_DERIVATIVE_REACH if times > 0 else _INTEGRAL_REACH)


def differentiated(samples: NDArray[np.float32], rate_hz: float, times: int) -> NDArray[np.float32]:
    """The derivative, or for negative `times` the integral, less `reach` samples at each end.

    A missing sample spreads as far as the reach.
    """
    found = samples.astype(np.float64)
    taps = _taps(times > 0) * (rate_hz if times > 0 else 1 / rate_hz)
    for _ in range(abs(times)):
        found = np.convolve(found, taps, "valid")
    return found.astype(np.float32)


@cache
def _taps(derivative: bool) -> NDArray[np.float64]:
    """The band-limited operator's impulse response, tapered."""
    from scipy.special import sici

    half = _DERIVATIVE_REACH if derivative else _INTEGRAL_REACH
    lags = np.arange(1, half + 1)
    if derivative:
        side = (-1.0) ** lags / lags * np.kaiser(2 * half + 1, 9.0)[half + 1 :]
        side /= -2 * side @ lags  # exact for the slowest waves, which are also the largest
    else:  # the usual tapers bend the lowest frequencies, so one is fitted from ten cosines
        tapers = np.cos(np.pi * np.outer(lags / half, np.arange(10) + 0.5))
        shapes = sici(np.pi * lags)[0][:, None] / np.pi * tapers
        omegas = 2 * np.pi * np.geomspace(1 / 300, 0.45, 600)[:, None]
        gains = 2 * omegas * np.sin(omegas * lags) @ shapes
        side = shapes @ np.linalg.lstsq(gains, np.ones(len(gains)), rcond=None)[0]
    return np.concatenate([-side[::-1], [0.0], side])
