"""Delay-and-sum with exact delays."""

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import kernel
from arrayd.dsp.sinc import sinc_taps

HALF_WIDTH = 8
"""How many samples either side the interpolation reads."""
WHOLE_DELAYS_FROM = 4.5
"""With so many samples to a period, whole-sample delays cost under 1 dB."""
_FRACTIONS = 64
_SINC = sinc_taps(HALF_WIDTH, _FRACTIONS, beta=3.0)
_TAPS = (_SINC / _SINC.sum(axis=1, keepdims=True)).astype(np.float32)


Lead = tuple[float, float]
"""How many samples earlier a plane wave comes for each km to the east, and to the north."""


@kernel
def _delay(offsets_km: NDArray[np.float64], row: int, lead: Lead) -> float:
    return float(-offsets_km[row, 0] * lead[0] - offsets_km[row, 1] * lead[1])


def upsample(data: NDArray[np.float32], factor: int) -> NDArray[np.float32]:
    """`factor` samples for each of `data`, less HALF_WIDTH at either end."""
    return _upsample(np.ascontiguousarray(data, np.float32), factor, _TAPS)


@kernel
def _upsample(
    data: NDArray[np.float32], factor: int, taps: NDArray[np.float32]
) -> NDArray[np.float32]:
    samples = data.shape[1] - 2 * HALF_WIDTH
    out = np.empty((len(data), samples * factor), np.float32)
    shifted = np.empty(samples, np.float32)
    for row in range(len(data)):
        for phase in range(factor):
            whole, fraction = divmod(round(phase / factor * _FRACTIONS), _FRACTIONS)
            values = data[row, HALF_WIDTH + whole :]
            if fraction:
                _interpolate(data[row, 1:], taps[fraction], shifted)
                values = shifted
            for i in range(samples):
                out[row, np.uint64(i * factor + phase)] = values[i]
    return out


@kernel
def _interpolate(
    values: NDArray[np.float32], taps: NDArray[np.float32], out: NDArray[np.float32]
) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(0, 2 * HALF_WIDTH, 4):
        a, b, c, d = taps[k : k + 4]
        x = values[k:]
        for i in range(len(out)):
            out[i] += a * x[i] + b * x[i + 1] + c * x[i + 2] + d * x[i + 3]


@kernel
def beam(
    data: NDArray[np.float32],
    rows: NDArray[np.int64],
    offsets_km: NDArray[np.float64],
    lead: Lead,
    first: int,
    samples: int,
    rounded: bool,
) -> NDArray[np.float32]:
    """The mean over live `rows`, each at its delay, from column `first` on. NaN where none is.

    `data` is filtered, shape (channels, samples), and `offsets_km` are those of `rows`. The delays
    are exact, or else `rounded` to whole samples.
    """
    total = np.zeros(samples, np.float32)
    live = np.zeros(samples, np.float32)
    shifted = np.empty(samples, np.float32)
    for j, row in enumerate(rows):
        delay = _delay(offsets_km, j, lead)
        steps = round(delay) * _FRACTIONS if rounded else round(delay * _FRACTIONS)
        whole, fraction = divmod(first * _FRACTIONS + steps, _FRACTIONS)
        before, after = (HALF_WIDTH - 1, HALF_WIDTH) if fraction else (0, 0)
        low, high = max(0, before - whole), min(samples, data.shape[1] - whole - after)
        if high <= low:
            continue
        values = np.ascontiguousarray(data[row, low + whole - before :])  # which is no copy
        if fraction:
            _interpolate(values, _TAPS[fraction], shifted[: high - low])
            values = shifted
        into, count = total[low:high], live[low:high]
        for i in range(high - low):
            known = values[i] == values[i]
            into[i] += values[i] if known else np.float32(0.0)
            count[i] += np.float32(known)
    for i in range(samples):
        total[i] /= live[i]  # 0 / 0 is NaN
    return total


@kernel
def gather(
    data: NDArray[np.float32],
    rows: NDArray[np.int64],
    offsets_km: NDArray[np.float64],
    lead: Lead,
    first: int,
    rate_hz: float,
    out: NDArray[np.float32],
    shifts_s: NDArray[np.float64],
) -> None:
    """Fill in each row's window at its delay in whole samples, NaN if `data` lacks it, and that."""
    samples = out.shape[1]
    for j, row in enumerate(rows):
        shift = round(_delay(offsets_km, j, lead))
        start, shifts_s[j] = first + shift, shift / rate_hz
        if start < 0 or start + samples > data.shape[1]:
            out[j] = np.nan
            continue
        source = np.ascontiguousarray(data[row, start:])
        for i in range(samples):
            out[j, i] = source[i]
