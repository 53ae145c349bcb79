"""The power of a whole bank of beams, step by step.

Step i is the `step` samples from `data[:, first + i * step]` on. Only every `stride`th of them is
used: that is enough to know a band-passed trace's power.
"""

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import kernel
from arrayd.dsp.simd.lanes import WIDTH, fma, load, splat, store, transpose

_TILE = 8 * WIDTH
"""So many steps of a beam are summed in registers."""


@kernel
def channel_power(
    data: NDArray[np.float32],
    first: int,
    step: int,
    stride: int,
    margin: int,
    out: NDArray[np.float32],
) -> None:
    """Each channel's mean square, into `out` of shape (steps, channels).

    It is NaN if any sample within `margin` steps is missing.
    """
    steps, scale = len(out), np.float32(stride / step)
    squares = np.empty(steps, np.float32)
    for row in range(len(data)):
        x = data[row, first - margin * step : first + (steps + margin) * step]
        has_gap = _has_gap(x, 0, len(x))  # first: in order, a row comes into the cache fastest
        for i in range(steps):
            squares[i] = 0.0
        for phase in range(margin * step, (margin + 1) * step, stride):
            for i in range(steps):
                # Unsigned indices spare numba's test for negative ones.
                value = x[np.uint64(phase + i * step)]
                squares[i] += value * value
        for i in range(steps + 2 * margin if has_gap else 0):
            if np.isnan(x[i * step]) or _has_gap(x, i * step, (i + 1) * step):
                for near in range(max(i - 2 * margin, 0), min(i + 1, steps)):
                    squares[near] = np.nan
        for i in range(steps):
            out[i, row] = squares[i] * scale


@kernel
def _has_gap(samples: NDArray[np.float32], first: int, stop: int) -> bool:
    missing = np.int32(0)
    for i in range(np.uint64(first), np.uint64(stop)):
        missing = np.int32(missing | (not abs(samples[i]) < np.float32(np.inf)))
    return bool(missing)


@kernel
def bank_power(
    data: NDArray[np.float32],
    first: int,
    step: int,
    stride: int,
    channels: NDArray[np.float32],
    rows: NDArray[np.int64],
    delays: NDArray[np.int64],
    fewest: int,
    out: NDArray[np.float32],
) -> None:
    """The power of many beams over `rows`, into `out` of shape (steps, beams).

    `delays` is (beams, rows), and `channels` is what `channel_power` gave with a margin that covers
    them. The power is divided by the number of live rows, so that incoherent noise keeps its level
    when a sensor drops out. It is NaN where fewer than `fewest` are live.
    """
    beams, samples = len(delays), -(-step // stride)
    lags, homes = _lags(delays, (samples - 1) * stride)
    lagged = np.zeros((homes[-1], _TILE), np.float32)
    power = np.empty((beams, _TILE), np.float32)
    at = 0
    while at < len(out):
        live, count = _live_run(channels, rows, at)
        starts = np.empty((beams, len(live)), np.int64)
        for b in range(beams):
            for k, j in enumerate(live):
                starts[b, k] = (homes[j] + delays[b, j] - lags[j]) * _TILE
        scale = np.float32(stride / step / len(live) if len(live) >= fewest else np.nan)
        for low in range(at, at + count, _TILE):
            steps = min(_TILE, at + count - low)
            for j in live:
                source = rows[j] * data.shape[1] + first + low * step + lags[j]
                width = homes[j + 1] - homes[j]
                _transpose(data, source, step, steps, width, lagged, homes[j] * _TILE)
            _tile_power(lagged, starts, samples, stride, scale, power)
            _transpose(power, np.int64(0), np.int64(_TILE), beams, steps, out, low * beams)
        at += count


@kernel
def _lags(delays: NDArray[np.int64], last: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each row's least delay, and where its lags begin and end in a table of all that beams read.

    With a line in that table for each lag and a column for each step, a beam adds whole lines,
    which are aligned and few enough to stay in the processor's cache.
    """
    least, homes = np.empty(delays.shape[1], np.int64), np.zeros(delays.shape[1] + 1, np.int64)
    for j in range(len(least)):
        low = high = delays[0, j]
        for b in range(len(delays)):
            low, high = min(low, delays[b, j]), max(high, delays[b, j])
        least[j], homes[j + 1] = low, homes[j] + high - low + last + 1
    return least, homes


@kernel
def _transpose(
    source: NDArray[np.float32],
    at: int,
    apart: int,
    runs: int,
    length: int,
    out: NDArray[np.float32],
    to: int,
) -> None:
    """Write `runs` runs of `length` values as columns of `out`. `at` and `to` are flat indices."""
    pitch = out.shape[1]
    if min(runs, length) < WIDTH:
        for i in range(runs):
            for j in range(length):
                out.flat[np.uint64(to + j * pitch + i)] = source.flat[np.uint64(at + i * apart + j)]
        return
    for down in range(0, runs, WIDTH):
        for along in range(0, length, WIDTH):
            i, j = min(down, runs - WIDTH), min(along, length - WIDTH)  # the last squares overlap
            transpose(source, at + i * apart + j, apart, out, to + j * pitch + i, pitch)


@kernel
def _live_run(
    channels: NDArray[np.float32], rows: NDArray[np.int64], at: int
) -> tuple[NDArray[np.int64], int]:
    """Which of `rows` are live at step `at`, and for how many steps just those."""
    dead = np.empty(len(rows), np.bool_)
    for j, row in enumerate(rows):
        dead[j] = np.isnan(channels[at, row])
    most = len(channels) - at
    for count in range(1, most):
        for j, row in enumerate(rows):
            if np.isnan(channels[at + count, row]) != dead[j]:
                return np.nonzero(~dead)[0], count
    return np.nonzero(~dead)[0], most


@kernel
def _tile_power(
    lagged: NDArray[np.float32],
    starts: NDArray[np.int64],
    samples: int,
    stride: int,
    scale: np.float32,
    out: NDArray[np.float32],
) -> None:
    """Each beam's summed squares for a tile of steps. `starts` is (beams, rows)."""
    for beam in range(len(starts)):
        to = beam * _TILE
        for at in range(to, to + _TILE, WIDTH):
            store(out, at, splat(0.0))
        for sample in range(samples):
            a = b = c = d = e = f = g = h = splat(0.0)
            for k in range(starts.shape[1]):
                at = starts[beam, k] + sample * stride * _TILE
                a, b = a + load(lagged, at), b + load(lagged, at + WIDTH)
                c, d = c + load(lagged, at + 2 * WIDTH), d + load(lagged, at + 3 * WIDTH)
                e, f = e + load(lagged, at + 4 * WIDTH), f + load(lagged, at + 5 * WIDTH)
                g, h = g + load(lagged, at + 6 * WIDTH), h + load(lagged, at + 7 * WIDTH)
            for k, sums in enumerate((a, b, c, d, e, f, g, h)):
                store(out, to + k * WIDTH, fma(sums, sums, load(out, to + k * WIDTH)))
        for at in range(to, to + _TILE, WIDTH):
            store(out, at, load(out, at) * splat(scale))
