"""Delay-and-sum: one beam with exact delays, or the power of a whole bank of beams."""

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.lanes import WIDTH, fma, kernel, load, splat, store

HALF_WIDTH = 8
"""How many samples either side the interpolation reads."""
WHOLE_DELAYS_FROM = 4.5
"""With so many samples to a period, whole-sample delays cost under 1 dB."""
_FRACTIONS = 64
_TILE = 8 * WIDTH
"""So many steps of a beam are summed in registers."""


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


@kernel
def plane_delays(offsets_km: NDArray[np.float64], east: float, north: float) -> NDArray[np.float64]:
    """How much later a plane wave reaches each row of `offsets_km`, in the slowness's unit."""
    delays = np.empty(len(offsets_km))
    for row in range(len(delays)):
        delays[row] = -offsets_km[row, 0] * east - offsets_km[row, 1] * north
    return delays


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
    room = np.empty(channels * step * width + _TILE, np.float32)  # a last tile reads past the end
    planes = room[:-_TILE].reshape(channels, step, width)
    power = np.empty((steps, channels), np.float32)
    poison = np.empty(width, np.float32)
    squares = np.empty(width, np.float32)
    for row in range(channels):
        source, plane = data[row, first:], planes[row]
        # Unsigned indices spare numba's test for negative ones, which would stop vectorisation.
        for i in range(np.uint64(width)):
            for phase in range(np.uint64(step)):
                plane[phase, i] = source[i * np.uint64(step) + phase]
        poison[:] = 0.0
        squares[:] = 0.0
        for phase in range(np.uint64(step)):
            for i in range(width):
                poison[i] += plane[phase, i] * np.float32(0.0)  # 0, or NaN
        for phase in range(0, step, stride):
            for i in range(width):
                squares[i] += plane[phase, i] * plane[phase, i]
        for k in range(2 * margin + 1):
            for i in range(steps):
                squares[np.uint64(i + margin)] += poison[np.uint64(i + k)]
        for i in range(steps):
            power[i, row] = squares[np.uint64(i + margin)] * np.float32(stride / step)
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
    lead = (width - steps) // 2 * step
    out = np.empty((steps, len(delays)), np.float32)
    power = np.empty(_TILE, np.float32)
    at = 0
    while at < steps:
        live, count = _live_run(channel_power, rows, at)
        if len(live) < fewest:
            out[at : at + count] = np.nan
            at += count
            continue
        starts = np.empty((len(delays), -(-step // stride), len(live)), np.int64)
        for b, sample, k in np.ndindex(starts.shape):
            whole, phase = divmod(np.uint32(sample * stride + delays[b, live[k]] + lead), step)
            starts[b, sample, k] = (rows[live[k]] * step + phase) * width + whole
        scale = np.float32(stride / step / len(live))
        for first in range(at, at + count, _TILE):
            for b in range(len(delays)):
                _tile_power(planes, starts, b, first, power)
                for i in range(min(_TILE, at + count - first)):
                    out[np.uint64(first + i), b] = power[i] * scale
        at += count
    return out


@kernel
def _live_run(
    channel_power: NDArray[np.float32], rows: NDArray[np.int64], at: int
) -> tuple[NDArray[np.int64], int]:
    """Which of `rows` are live at step `at`, and for how many steps just those."""
    dead = np.empty(len(rows), np.bool_)
    for j, row in enumerate(rows):
        dead[j] = np.isnan(channel_power[at, row])
    most = len(channel_power) - at
    for count in range(1, most):
        for j, row in enumerate(rows):
            if np.isnan(channel_power[at + count, row]) != dead[j]:
                return np.nonzero(~dead)[0], count
    return np.nonzero(~dead)[0], most


@kernel
def _tile_power(
    planes: NDArray[np.float32],
    starts: NDArray[np.int64],
    beam: int,
    first: int,
    out: NDArray[np.float32],
) -> None:
    """One beam's summed squares for a tile of steps. `starts` is (beams, samples, rows)."""
    for at in range(0, _TILE, WIDTH):
        store(out, at, splat(0.0))
    for sample in range(starts.shape[1]):
        a = b = c = d = e = f = g = h = splat(0.0)
        for k in range(starts.shape[2]):
            at = starts[np.uint64(beam), sample, k] + first
            a, b = a + load(planes, at), b + load(planes, at + WIDTH)
            c, d = c + load(planes, at + 2 * WIDTH), d + load(planes, at + 3 * WIDTH)
            e, f = e + load(planes, at + 4 * WIDTH), f + load(planes, at + 5 * WIDTH)
            g, h = g + load(planes, at + 6 * WIDTH), h + load(planes, at + 7 * WIDTH)
        for k, sums in enumerate((a, b, c, d, e, f, g, h)):
            store(out, k * WIDTH, fma(sums, sums, load(out, k * WIDTH)))
