"""Detector statistics to triggers: thresholds that follow the noise, and rises above them."""

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import kernel
from arrayd.dsp.stalta import CHUNK_STEPS, STA_STEPS

_SCATTER = 1.05
"""Of the usual peak itself, in noise that is as theory says."""


@kernel
def excess(
    ratios: NDArray[np.float32],
    first: int,
    span: int,
    thresholds: NDArray[np.float64],
    exponents: NDArray[np.float64],
) -> NDArray[np.float32]:
    """Each ratio from step `first` on over its threshold, or 0 below it. Shape (steps, detectors).

    Noise that is narrow in spectrum or gusty swings further than theory says. So a detector's
    threshold is at least its usual peak to the power `exponents`, where the usual peak is the
    median over the last `span` chunks. Row 0 of `ratios` starts a chunk.
    """
    out = np.zeros((len(ratios) - first, ratios.shape[1]), np.float32)
    peaks = np.empty(span, np.float32)
    for j in range(ratios.shape[1]):
        known_chunk, threshold = -1, 0.0
        for step in range(first, len(ratios)):
            if not ratios[step, j] >= thresholds[j]:
                continue
            chunk = step // CHUNK_STEPS
            if chunk != known_chunk:
                count = 0
                for past in range(chunk - span - 1, chunk - 1):
                    peak = np.float32(0.0)
                    for k in range(past * CHUNK_STEPS, (past + 1) * CHUNK_STEPS):
                        peak = ratios[k, j] if ratios[k, j] > peak else peak
                    peaks[count] = peak
                    count += int(peak > 0)
                usual = _median(peaks, count) if count >= 3 else 1.0
                known_chunk, threshold = (
                    chunk,
                    max(thresholds[j], (usual / _SCATTER) ** exponents[j]),
                )
            if ratios[step, j] >= threshold:
                out[step - first, j] = ratios[step, j] / threshold
    return out


@kernel
def _median(values: NDArray[np.float32], count: int) -> float:
    """The lower median of the first `count` values, which it sorts. np.sort is slow to compile."""
    for i in range(1, count):
        k = i
        while k and values[k - 1] > values[k]:
            values[k - 1], values[k] = values[k], values[k - 1]
            k -= 1
    return values[(count - 1) // 2]


@kernel
def rises(
    levels: NDArray[np.float32],
    growth: NDArray[np.float32],
    first: int,
    stop: int,
    fast: int,
    back: int,
    quiet: int,
) -> NDArray[np.int8]:
    """Where an arrival starts, for steps `first` to `stop` of what `excess` gave.

    1: one of the first `fast` detectors is twice as high as any was over `back` steps, up to one
    STA ago, and was not just before. Nearly as high will do if its beam's own `growth` is sharp:
    that is a wave from another direction.
    2: one of the others is a quarter higher than any of them was over `quiet` steps, so that a
    signal too weak to measure at first is tried again as it grows.
    """
    top = np.zeros((2, stop), np.float32)
    for step in range(stop):
        for j in range(levels.shape[1]):
            top[int(j >= fast), step] = max(top[int(j >= fast), step], levels[step, j])
    out = np.zeros(stop - first, np.int8)
    last_rise = -STA_STEPS
    for step in range(first - STA_STEPS, stop):
        factor = 2.0
        for j in range(fast):
            if levels[step, j] == top[0, step] and growth[step, j] >= 2.5:
                factor = 0.6
        if _exceeds(top[0], step, step - back, step - STA_STEPS + 1, factor):
            if step >= first and step - last_rise > STA_STEPS:
                out[step - first] = 1
            last_rise = step
        elif step >= first and _exceeds(top[1], step, step - quiet, step, 1.25):
            out[step - first] = 2
    return out


@kernel
def _exceeds(level: NDArray[np.float32], step: int, first: int, stop: int, factor: float) -> bool:
    earlier = np.float32(0.0)
    for k in range(first, stop if level[step] else first):
        earlier = max(earlier, level[k])
    return bool(level[step] > factor * earlier)


@kernel
def sta_lta_peaks(
    trace: NDArray[np.float32], before: int, after: int, least: float
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Where a trace grows most, and by how much.

    The growth at a sample is the RMS of so many samples after it, over that of so many before.
    A peak reaches `least`, and nothing within `after` samples exceeds it.
    """
    energy, known = np.zeros(len(trace) + 1), np.zeros(len(trace) + 1)
    total, counted = 0.0, 0
    for i in range(len(trace)):
        good = not np.isnan(trace[i])
        total, counted = total + (np.float64(trace[i]) ** 2 if good else 0.0), counted + good
        energy[i + 1], known[i + 1] = total, counted
    growth = np.zeros(len(trace) + after)
    now, known_now, later = energy[before:], known[before:], energy[before + after :]
    into = growth[before:]
    for i in range(len(trace) - after - before):  # counted from 0, so that it is vectorised
        past, count = now[i] - energy[i], known_now[i] - known[i]
        value = (later[i] - now[i]) * count / (past * after)
        into[i] = value if (past > 0) & (2 * count >= before) else 0.0
    at, ratios, found = np.empty(len(trace), np.int64), np.empty(len(trace)), 0
    for i in range(before, len(trace) - after):
        if growth[np.uint64(i)] < least**2:
            continue
        highest = growth[i] > growth[i - 1]
        for k in range(1, after + 1 if highest else 0):
            if growth[i - k] >= growth[i] or growth[i + k] > growth[i]:
                highest = False
                break
        if highest:
            at[found], ratios[found] = i, np.sqrt(growth[i])
            found += 1
    return at[:found], ratios[:found]
