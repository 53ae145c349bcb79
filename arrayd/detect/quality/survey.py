"""The one pass over the samples that sums up each channel in each window."""

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import inlined, kernel, reordered

COUNT, HIGH, MIDDLE, LOW, PEAK, REPEATS = range(6)
"""The number of samples; the mean size in three bands; the highest band's peak; and the share of
samples that repeat the last one."""

MIDDLE_LAG = 4

Single = np.float32


def lead_in(box: int) -> int:
    """How many samples `survey` reads before the first window."""
    return max(2 * MIDDLE_LAG, 2 * box)


@inlined
def roughness(a: Single, b: Single, c: Single, d: Single, e: Single) -> Single:
    """The size of the fourth difference, in which a glitch stands out even from microseisms."""
    return abs(((a - b) + (e - d)) + np.float32(3) * ((c - b) + (c - d)))


# Sums may be reordered, since each always runs over one whole window, whatever the block.
@reordered
def _total(values: NDArray[np.float32], start: int, length: int) -> Single:
    total = np.float32(0)
    for at in range(np.uint64(start), np.uint64(start + length)):
        total += values[at]
    return total


@kernel
def survey(
    data: NDArray[np.float32],
    start: int,
    box: int,
    stats: NDArray[np.float32],
    slow: NDArray[np.float32],
) -> None:
    """Fill `stats` (6, windows, channels) and `slow` (channels, windows, boxes) from `start` on.

    `slow` is the low band, at unit power in each window, or zero where there is a gap.
    """
    windows, boxes = slow.shape[1:]
    length = box * boxes
    size = windows * length
    high, middle = np.empty(size, np.float32), np.empty(size, np.float32)
    change, flags = np.empty(size, np.float32), np.empty(size, np.int32)
    bits = high.view(np.int32)  # floats of one sign sort as their bits do, and that vectorises
    for row in range(len(data)):
        _differences(data[row], start, box, high, middle, change, flags)
        for window in range(windows):
            first = window * length
            count = repeats = peak = np.int32(0)
            for at in range(np.uint64(first), np.uint64(first + length)):
                count = np.int32(count + (flags[at] & 1))
                repeats = np.int32(repeats + (flags[at] >> 1))
                peak = max(peak, bits[at])
            stats[COUNT, window, row] = count
            stats[HIGH, window, row] = _total(high, first, length) / count
            stats[MIDDLE, window, row] = _total(middle, first, length) / count
            stats[PEAK, window, row] = np.int32(peak).view(np.float32)
            stats[REPEATS, window, row] = repeats / count
            power = np.float32(0)
            for k in range(boxes):
                value = np.float32(0)
                for at in range(np.uint64(first + k * box), np.uint64(first + (k + 1) * box)):
                    value += change[at]
                slow[row, window, k] = value
                power += value * value
            level = np.sqrt(power / boxes)
            stats[LOW, window, row] = level
            for k in range(boxes):
                slow[row, window, k] = slow[row, window, k] / level if 0 < level < np.inf else 0


@kernel
def _differences(
    x: NDArray[np.float32],
    start: int,
    box: int,
    high: NDArray[np.float32],
    middle: NDArray[np.float32],
    change: NDArray[np.float32],
    flags: NDArray[np.int32],
) -> None:
    """Three causal band-passes. A flag's bit 0 marks a sample, and bit 1 a repeated one."""
    now, one, two, three = x[start:], x[start - 1 :], x[start - 2 :], x[start - 3 :]
    four, eight, earlier = (
        x[start - MIDDLE_LAG :],
        x[start - 2 * MIDDLE_LAG :],
        x[start - 2 * box :],
    )
    zero = np.float32(0)
    for at in range(len(high)):
        rough = roughness(now[at], one[at], two[at], three[at], four[at])
        bend = abs((now[at] - four[at]) + (eight[at] - four[at]))
        known = rough + bend < np.inf
        high[at] = rough if known else zero
        middle[at] = bend if known else zero
        flags[at] = np.int32(known) * (1 + 2 * np.int32(now[at] == one[at]))
    for at in range(len(change)):
        change[at] = now[at] - earlier[at]


@kernel
def railed_shares(
    data: NDArray[np.float32], start: int, length: int, suspects: NDArray[np.bool_]
) -> NDArray[np.float32]:
    """For the `suspects` (windows, channels), the share of samples that rest at an extreme.

    A channel that was shifted onto the grid ripples there at the Nyquist frequency, so it counts
    as resting if it hardly differs from two samples before.
    """
    shares = np.zeros(suspects.shape, np.float32)
    for window in range(len(suspects)):
        for row in range(len(data)):
            if not suspects[window, row]:
                continue
            x = data[row, start + window * length - 2 : start + (window + 1) * length]
            top, bottom, moved = np.float32(-np.inf), np.float32(np.inf), np.float32(0)
            for at in range(length):
                top = x[at] if x[at] > top else top
                bottom = x[at] if x[at] < bottom else bottom
                moved += abs(x[at + 2] - x[at])
            still, near = 0.05 * moved / length, 0.12 * (top - bottom)
            count = 0
            for at in range(length):
                extreme = (x[at] > top - near) | (x[at] < bottom + near)
                count += extreme & (abs(x[at + 2] - x[at]) < still)
            shares[window, row] = count / length
    return shares
