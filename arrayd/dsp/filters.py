"""The causal Butterworth band-pass, which restarts after a gap instead of ringing across it."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import kernel
from arrayd.dsp.simd.quads import (
    WIDTH,
    column,
    columns,
    fma,
    minus,
    plus,
    product,
    set_column,
    set_columns,
    splat,
)

_SECTIONS = 4
_AGE = 2 * _SECTIONS + 2
"""A state holds the last two values at each stage, then the samples since the last gap."""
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
        return np.zeros((channels, _AGE + 1))

    def apply(
        self,
        data: NDArray[np.floating],
        state: NDArray[np.float64] | None = None,
        out: NDArray[np.float32] | None = None,
    ) -> NDArray[np.float32]:
        """Filter `data`, shape (channels, samples). Pass one `state` to go on from call to call.

        `out` has the same shape, contiguous rows, and memory of its own.
        """
        samples = np.asarray(data, np.float32)
        if samples.strides[1] != samples.itemsize:
            samples = samples.copy()
        out = np.empty(samples.shape, np.float32) if out is None else out
        state = self.new_state(len(samples)) if state is None else state
        _cascade(samples, self._sections, self._gain, self.settle, state, out)
        return out


@lru_cache(maxsize=256)
def _design(
    rate_hz: float, low: float, high: float, order: int
) -> tuple[NDArray[np.float64], float, float]:
    """Rows (a1, a2) of (1 - z^-2) / (1 + a1 z^-1 + a2 z^-2), the gain, the largest pole.

    This is scipy.signal.butter, whose import alone takes longer than replaying an hour.
    """
    edges = np.tan(np.pi * np.array([low, high]) / rate_hz)
    width = edges[1] - edges[0]
    sections = np.zeros((order, 2))
    pairs: list[tuple[complex, complex]] = []
    gain = 1.0
    for k in range((order + 1) // 2):
        half = width / 2 * np.exp(1j * np.pi * (2 * k + order + 1) / (2 * order))
        root = np.sqrt(half**2 - edges.prod())
        one, other = half + root, half - root
        lone = 2 * k + 1 == order
        pairs += [(one, other)] if lone else [(one, one.conjugate()), (other, other.conjugate())]
    radius = 0.0
    for row, analog in zip(sections, pairs, strict=True):
        first, second = ((1 + pole) / (1 - pole) for pole in analog)
        row[:] = -(first + second).real, (first * second).real
        gain *= width / ((1 - analog[0]) * (1 - analog[1])).real
        radius = max(radius, abs(first), abs(second))
    return sections, float(gain), radius


@kernel
def _cascade(
    data: NDArray[np.float32],
    sections: NDArray[np.float64],
    gain: float,
    settle: int,
    state: NDArray[np.float64],
    out: NDArray[np.float32],
) -> None:
    """Filter rows four at a time, as if none had a gap. Where one has, go from edge to edge."""
    last, samples = len(data) - 1, data.shape[1]
    before, edges = state.copy(), np.zeros(len(data), np.int64)
    for low in range(0, len(data) if samples else 0, WIDTH):
        rows = (low, min(low + 1, last), min(low + 2, last), min(low + 3, last))
        own = range(low, rows[-1] + 1)
        if _known(data, rows, 0) == WIDTH:
            _run(data, rows, 0, samples, sections, gain, settle, state, out)
            for row in own:  # a NaN or an infinity never leaves the recursion
                edges[row] = samples if np.isfinite(state[row, 2]) else 0
        first = _least(edges, rows)
        for row in own:
            for k in range(_AGE + 1 if first < samples else 0):
                state[row, k] = before[row, k]
        while first < samples:
            for row in own:
                if edges[row] == first:
                    edges[row] = _next_edge(data, row, first)
            stop = _least(edges, rows)
            if _known(data, rows, first):
                _run(data, rows, first, stop, sections, gain, settle, state, out)
            for row in own:
                if not np.isfinite(data[row, first]):
                    out[row, first:stop], state[row, _AGE] = np.nan, 0.0
            first = stop


@kernel
def _known(data: NDArray[np.float32], rows: tuple[int, int, int, int], at: int) -> int:
    count = 0
    for row in rows:
        count += np.isfinite(data[row, at])
    return count


@kernel
def _least(values: NDArray[np.int64], rows: tuple[int, int, int, int]) -> int:
    return int(min(values[rows[0]], values[rows[1]], values[rows[2]], values[rows[3]]))


@kernel
def _next_edge(data: NDArray[np.float32], row: int, first: int) -> int:
    """Where the gap that holds `first` ends, or else where the next begins."""
    is_known = abs(data[row, first]) < np.inf
    for i in range(np.uint64(first), np.uint64(data.shape[1])):
        if (abs(data[row, i]) < np.float32(np.inf)) != is_known:
            return np.int64(i)  # type: ignore[return-value]
    return int(data.shape[1])


@kernel
def _run(
    data: NDArray[np.float32],
    rows: tuple[int, int, int, int],
    first: int,
    stop: int,
    sections: NDArray[np.float64],
    gain: float,
    settle: int,
    state: NDArray[np.float64],
    out: NDArray[np.float32],
) -> None:
    """Four sections in direct form I, written out so that the state stays in registers.

    The rows are consecutive, and the last may stand more than once.
    """
    for row in rows:
        if state[row, _AGE] == 0:  # as if the first value had always been there
            for k in range(_AGE):
                state[row, k] = data[row, first] if k < 2 else 0.0
    taps = (_taps(sections, 0), _taps(sections, 1), _taps(sections, 2), _taps(sections, 3))
    past = (
        (column(state, rows, 0), column(state, rows, 1)),
        (column(state, rows, 2), column(state, rows, 3)),
        (column(state, rows, 4), column(state, rows, 5)),
        (column(state, rows, 6), column(state, rows, 7)),
        (column(state, rows, 8), column(state, rows, 9)),
    )
    scale, order, whole = splat(gain), len(sections), stop - (stop - first) % WIDTH
    for i in range(first, whole, WIDTH):
        x0, x1, x2, x3 = columns(data, rows, i)
        y0, past = _advance(x0, past, taps, scale, order)
        y1, past = _advance(x1, past, taps, scale, order)
        y2, past = _advance(x2, past, taps, scale, order)
        y3, past = _advance(x3, past, taps, scale, order)
        set_columns(out, rows, i, (y0, y1, y2, y3))
    for i in range(whole, stop):
        y0, past = _advance(column(data, rows, i), past, taps, scale, order)
        set_column(out, rows, i, y0)
    for k, (last, before) in enumerate(past):
        set_column(state, rows, 2 * k, last)
        set_column(state, rows, 2 * k + 1, before)
    for row in range(rows[0], rows[-1] + 1):
        age = int(state[row, _AGE])
        for i in range(first, min(stop, first + settle - age)):
            out[row, i] = np.nan
        state[row, _AGE] = min(age + stop - first, settle)


@kernel
def _taps(sections: NDArray[np.float64], k: int) -> Any:
    a1, a2 = (sections[k, 0], sections[k, 1]) if k < len(sections) else (0.0, 0.0)
    return splat(-a1), splat(-a2)


@kernel
def _advance(x: Any, past: Any, taps: Any, scale: Any, order: int) -> tuple[Any, Any]:
    """One sample through the sections: the output, and each stage's last two values."""
    (x1, x2), (p1, p2), (q1, q2), (r1, r2), (s1, s2) = past
    a, b, c, d = taps
    # Grouped so that a section waits for the one before it during two additions only.
    p = plus(minus(x, x2), fma(a[0], p1, product(a[1], p2)))
    q = plus(minus(p, p2), fma(b[0], q1, product(b[1], q2)))
    r = plus(minus(q, q2), fma(c[0], r1, product(c[1], r2)))
    s = plus(minus(r, r2), fma(d[0], s1, product(d[1], s2)))
    last = s if order == 4 else r if order == 3 else q if order == 2 else p
    return product(scale, last), ((x, x1), (p, p1), (q, q1), (r, r1), (s, s1))


def filter_to_the_edge(band: BandPass, data: NDArray[np.floating]) -> NDArray[np.float32]:
    """As `band.apply`, but each row's first samples are kept instead of masked.

    The filter settles on the row's odd reflection, which joins it in value and in slope. The
    daemon has no need of this, since it only starts once.
    """
    out = band.apply(data)
    alike: dict[tuple[int, int], list[int]] = {}
    for row, samples in enumerate(data):
        start = 0 if math.isfinite(samples[0]) else int(np.isfinite(samples).argmax())
        known = np.isfinite(samples[start : start + band.settle])
        stop = start + (len(known) if known.all() else int(known.argmin()))
        if stop - start > 1:
            alike.setdefault((start, stop), []).append(row)
    for (start, stop), rows in alike.items():
        heads = data[rows, start:stop]
        led = np.pad(heads, ((0, 0), (band.settle, 0)), "reflect", reflect_type="odd")
        out[rows, start:stop] = band.apply(led)[:, band.settle :]
    return out
