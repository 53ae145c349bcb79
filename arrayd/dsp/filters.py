"""The causal Butterworth band-pass, which restarts after a gap instead of ringing across it."""

import math
from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

_SECTIONS = 4
_TOP_OF_NYQUIST = 0.96
_NARROWEST = 1.15


def usable_band(band_hz: tuple[float, float], rate_hz: float) -> tuple[float, float] | None:
    """The band, narrowed to what the sampling rate allows. None if too little is left."""
    low, high = band_hz
    top = round(_TOP_OF_NYQUIST * rate_hz / 2, 6)
    if high <= top:
        return (low, high)
    return (low, top) if top >= _NARROWEST * low else None


class BandPass:
    """A band-pass of order 1 to 4 for any number of channels."""

    def __init__(self, rate_hz: float, band_hz: tuple[float, float], order: int = 4) -> None:
        low, high = band_hz
        if not (0 < low < high < rate_hz / 2 and 1 <= order <= _SECTIONS):
            raise ValueError(f"no order-{order} filter for {low:g}-{high:g} Hz at {rate_hz:g} Hz")
        self._sections, self._gain, radius = _design(rate_hz, low, high, order)
        self.settle = math.ceil(order * (1 / low + 1 / (high - low)) * rate_hz)
        """How many samples after a start are masked, while the start's own ringing dies down."""
        self.memory_s = math.log(1e-20) / math.log(radius) / rate_hz
        """After this long, no input shows in a 64-bit state any more."""

    def new_state(self, channels: int) -> NDArray[np.float64]:
        return np.zeros((channels, 2 * _SECTIONS + 3))

    def apply(
        self, data: NDArray[np.floating], state: NDArray[np.float64] | None = None
    ) -> NDArray[np.float32]:
        """Filter `data`, shape (channels, samples). Pass one `state` to go on from call to call."""
        samples = np.ascontiguousarray(data, np.float32)
        out = np.empty_like(samples)
        state = self.new_state(len(samples)) if state is None else state
        _cascade(samples, self._sections, self._gain, self.settle, state, out)
        return out


@lru_cache(maxsize=256)
def _design(
    rate_hz: float, low: float, high: float, order: int
) -> tuple[NDArray[np.float64], float, float]:
    """Rows (b, a1, a2) of (1 - b z^-2) / (1 + a1 z^-1 + a2 z^-2), the gain, the largest pole.

    This is scipy.signal.butter, whose import alone takes longer than replaying an hour.
    """
    edges = np.tan(np.pi * np.array([low, high]) / rate_hz)
    width = edges[1] - edges[0]
    sections = np.zeros((_SECTIONS, 3))
    pairs: list[tuple[complex, complex]] = []
    gain = 1.0
    for k in range((order + 1) // 2):
        half = width / 2 * np.exp(1j * np.pi * (2 * k + order + 1) / (2 * order))
        root = np.sqrt(half**2 - edges.prod())
        one, other = half + root, half - root
        lone = 2 * k + 1 == order
        pairs += [(one, other)] if lone else [(one, one.conjugate()), (other, other.conjugate())]
    radius = 0.0
    for row, analog in zip(sections, pairs, strict=False):
        first, second = ((1 + pole) / (1 - pole) for pole in analog)
        row[:] = 1.0, -(first + second).real, (first * second).real
        gain *= width / ((1 - analog[0]) * (1 - analog[1])).real
        radius = max(radius, abs(first), abs(second))
    return sections, float(gain), radius


@njit(cache=True, nogil=True, fastmath={"contract"})
def _cascade(
    data: NDArray[np.float32],
    sections: NDArray[np.float64],
    gain: float,
    settle: int,
    state: NDArray[np.float64],
    out: NDArray[np.float32],
) -> None:
    """Four sections in direct form I, written out so that the state stays in registers.

    A row of `state` holds the last two values at each of the five stages, then the number of
    samples since the last gap.
    """
    ab, a1, a2 = sections[0]
    bb, b1, b2 = sections[1]
    cb, c1, c2 = sections[2]
    db, d1, d2 = sections[3]
    for row in range(data.shape[0]):
        x1, x2, p1, p2, q1, q2, r1, r2, s1, s2, age = state[row]
        run = int(age)
        for i in range(data.shape[1]):
            x = np.float64(data[row, i])
            if run < settle or not np.isfinite(x):
                if not np.isfinite(x):
                    run, out[row, i] = 0, np.nan
                    continue
                if run == 0:  # as if the first value had always been there
                    x1 = x2 = x
                    p1 = p2 = q1 = q2 = r1 = r2 = s1 = s2 = 0.0
            p = x - ab * x2 - a2 * p2 - a1 * p1
            q = p - bb * p2 - b2 * q2 - b1 * q1
            r = q - cb * q2 - c2 * r2 - c1 * r1
            s = r - db * r2 - d2 * s2 - d1 * s1
            x2, x1, p2, p1, q2, q1, r2, r1, s2, s1 = x1, x, p1, p, q1, q, r1, r, s1, s
            out[row, i] = gain * s if run >= settle else np.nan
            run += 1
        state[row] = (x1, x2, p1, p2, q1, q2, r1, r2, s1, s2, float(min(run, settle)))
