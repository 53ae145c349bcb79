"""The power of a whole bank of beams, step by step."""

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import kernel
from arrayd.dsp.simd.lanes import WIDTH, fma, load, splat, store

_TILE = 8 * WIDTH
"""So many steps of a beam are summed in registers."""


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
