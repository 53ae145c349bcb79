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


def beam(
    data: NDArray[np.float32],
    delays_samples: NDArray[np.float64],
    rows: NDArray[np.int64] | None = None,
    first: int = 0,
    samples: int | None = None,
) -> NDArray[np.float32]:
    """The mean over live `rows` of `data[row, first + i + delay]`, NaN where there is none.

    `data` is filtered, shape (channels, samples). A row that the wave reaches late has a delay > 0.
    """
    return _beam(
        np.asarray(data, np.float32),
        np.arange(len(data)) if rows is None else rows,
        np.asarray(delays_samples, np.float64),
        first,
        data.shape[1] - first if samples is None else samples,
        _TAPS,
    )


@kernel
def plane_delays(offsets_km: NDArray[np.float64], east: float, north: float) -> NDArray[np.float64]:
    """How much later a plane wave reaches each row of `offsets_km`, in the slowness's unit."""
    delays = np.empty(len(offsets_km))
    for row in range(len(delays)):
        delays[row] = -offsets_km[row, 0] * east - offsets_km[row, 1] * north
    return delays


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
def _beam(
    data: NDArray[np.float32],
    rows: NDArray[np.int64],
    delays: NDArray[np.float64],
    first: int,
    samples: int,
    taps: NDArray[np.float32],
) -> NDArray[np.float32]:
    total = np.zeros(samples, np.float32)
    live = np.zeros(samples, np.float32)
    shifted = np.empty(samples, np.float32)
    for j, row in enumerate(rows):
        whole, fraction = divmod(first * _FRACTIONS + round(delays[j] * _FRACTIONS), _FRACTIONS)
        before, after = (HALF_WIDTH - 1, HALF_WIDTH) if fraction else (0, 0)
        low, high = max(0, before - whole), min(samples, data.shape[1] - whole - after)
        if high <= low:
            continue
        values = np.ascontiguousarray(data[row, low + whole - before :])  # which is no copy
        if fraction:
            _interpolate(values, taps[fraction], shifted[: high - low])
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
    delays: NDArray[np.float64],
    first: int,
    samples: int,
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Each row's window at its delay in whole samples, NaN if `data` lacks it, and those delays."""
    out = np.empty((len(rows), samples), np.float32)
    shifts = np.empty(len(rows))
    for j, row in enumerate(rows):
        shifts[j] = round(delays[j])
        start = first + int(shifts[j])
        if start < 0 or start + samples > data.shape[1]:
            out[j] = np.nan
            continue
        source = np.ascontiguousarray(data[row, start:])
        for i in range(samples):
            out[j, i] = source[i]
    return out, shifts
