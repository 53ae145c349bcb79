"""Delay-and-sum: one beam with exact delays, or the power of a whole bank of beams."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from arrayd.dsp.lanes import kernel

HALF_WIDTH = 8
"""How many samples either side the interpolation reads."""
WHOLE_DELAYS_FROM = 4.5
"""With so many samples to a period, whole-sample delays cost under 1 dB."""
_FRACTIONS = 64
_TILE = 256
_TURNED = 64
"""So many steps are transposed at a time, which keeps them in the first cache."""


def _sinc_table() -> NDArray[np.float32]:
    lags = np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1) - np.arange(_FRACTIONS)[:, None] / _FRACTIONS
    taps = np.sinc(lags) * np.i0(3.0 * np.sqrt(1 - (lags / HALF_WIDTH) ** 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


_TAPS = _sinc_table()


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
        np.ascontiguousarray(data, np.float32),
        np.arange(len(data)) if rows is None else rows,
        np.asarray(delays_samples, np.float64),
        first,
        data.shape[1] - first if samples is None else samples,
        _TAPS,
    )


def upsample(data: NDArray[np.float32], factor: int) -> NDArray[np.float32]:
    """`factor` samples for each of `data`, less HALF_WIDTH at either end."""
    samples = data.shape[1] - 2 * HALF_WIDTH
    out = np.empty((len(data), samples, factor), np.float32)
    for phase in range(factor):
        delay = np.array([phase / factor])
        for row in range(len(data)):
            out[row, :, phase] = beam(data[row : row + 1], delay, None, HALF_WIDTH, samples)
    return out.reshape(len(data), -1)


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
        values = data[row, low + whole - before :]
        if fraction:
            shifted[:] = 0.0
            for k in range(0, 2 * HALF_WIDTH, 4):
                a, b, c, d = taps[fraction, k : k + 4]
                x = values[k:]
                for i in range(high - low):
                    shifted[i] += a * x[i] + b * x[i + 1] + c * x[i + 2] + d * x[i + 3]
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
        source = data[row, start:]
        for i in range(samples):
            out[j, i] = source[i]
    return out, shifts


@kernel
def split_steps(
    data: NDArray[np.float32], first: int, steps: int, step: int, stride: int, margin: int
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Lay filtered samples out for `bank_power`, and give each channel's power.

    Takes `steps + 2 * margin` steps of `step` samples, from `data[:, first]` on. Returns them as
    (channels, step, steps + 2 * margin), so that a beam's inner loop runs over adjacent values.
    The power, shape (steps, channels), is the mean square of every `stride`th sample, and NaN if
    any sample within the margin is missing.
    """
    channels, width = data.shape[0], steps + 2 * margin
    planes = np.empty((channels, step, width), np.float32)
    power = np.empty((steps, channels), np.float32)
    poison = np.empty(width, np.float32)
    squares = np.empty(width, np.float32)
    for row in range(channels):
        source = data[row, first:]
        poison[:] = 0.0
        squares[:] = 0.0
        for low in range(0, width, _TURNED):
            for phase in range(step):
                plane = planes[row, phase]
                for i in range(np.uint64(low), np.uint64(min(low + _TURNED, width))):
                    plane[i] = source[i * np.uint64(step) + np.uint64(phase)]
        for phase in range(step):
            plane = planes[row, phase]
            for i in range(width):
                poison[i] += plane[i] * np.float32(0.0)  # 0, or NaN
            if phase % stride == 0:
                for i in range(width):
                    squares[i] += plane[i] * plane[i]
        for i in range(steps):
            value = squares[i + margin] * np.float32(stride / step)
            for k in range(2 * margin + 1):
                value += poison[np.uint64(i + k)]
            power[i, row] = value
    return planes, power


@kernel
def bank_power(
    planes: NDArray[np.float32],
    channel_power: NDArray[np.float32],
    rows: NDArray[np.int64],
    delays: NDArray[np.int64],
    stride: int,
    fewest: int,
) -> NDArray[np.float32]:
    """The power of many beams over `rows`, shape (steps, beams). `delays` is (beams, rows).

    Only every `stride`th sample of a beam is formed: that is enough to know its power. The power
    is divided by the number of live rows, so that incoherent noise keeps its level when a sensor
    drops out. It is NaN where fewer than `fewest` are live.
    """
    step, width = planes.shape[1:]
    steps = len(channel_power)
    margin = (width - steps) // 2
    flat = planes.reshape(-1)
    out = np.empty((steps, len(delays)), np.float32)
    starts = np.empty(len(rows), np.uint64)
    total = np.empty(_TILE, np.float32)
    power = np.empty(_TILE, np.float32)
    at = 0
    while at < steps:
        live, count = _live_run(channel_power, rows, at)
        if len(live) < fewest:
            out[at : at + count] = np.nan
            at += count
            continue
        scale = np.float32(stride / step / len(live))
        for b in range(len(delays)):
            power[:count] = 0.0
            for sample in range(0, step, stride):
                for k, j in enumerate(live):
                    whole, phase = divmod(np.uint32(sample + delays[b, j] + margin * step), step)
                    starts[k] = (rows[j] * step + phase) * width + whole + at
                _sum_rows(flat, starts, len(live), total, count)
                for i in range(count):
                    power[i] += total[i] * total[i]
            for i in range(count):
                out[np.uint64(at + i), b] = power[i] * scale
        at += count
    return out


@kernel
def _live_run(
    channel_power: NDArray[np.float32], rows: NDArray[np.int64], at: int
) -> tuple[NDArray[np.int64], int]:
    """Which of `rows` are live at step `at`, and for how many steps, a tile at most, just those."""
    dead = np.empty(len(rows), np.bool_)
    for j, row in enumerate(rows):
        dead[j] = np.isnan(channel_power[at, row])
    most = min(_TILE, len(channel_power) - at)
    for count in range(1, most):
        for j, row in enumerate(rows):
            if np.isnan(channel_power[at + count, row]) != dead[j]:
                return np.nonzero(~dead)[0], count
    return np.nonzero(~dead)[0], most


@njit(cache=True, nogil=True, inline="always")
def _sum_rows(
    flat: NDArray[np.float32],
    starts: NDArray[np.uint64],
    rows: int,
    total: NDArray[np.float32],
    count: int,
) -> None:
    # Unsigned indices spare numba's test for negative ones, which would stop vectorisation.
    n = np.uint64(count)
    for i in range(n):
        total[i] = 0.0
    for k in range(0, rows - 3, 4):
        a, b, c, d = starts[k], starts[k + 1], starts[k + 2], starts[k + 3]
        for i in range(n):
            total[i] += (flat[a + i] + flat[b + i]) + (flat[c + i] + flat[d + i])
    for k in range(rows - rows % 4, rows):
        a = starts[k]
        for i in range(n):
            total[i] += flat[a + i]
