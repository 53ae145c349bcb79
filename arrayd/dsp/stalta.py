"""Short-term over long-term averages of many power traces, shape (steps, traces).

The long-term average is a plain mean over a fixed span, formed anew each time. Unlike the usual
recursion it forgets completely, so two runs that start at different times come to agree exactly.
"""

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import kernel
from arrayd.dsp.simd.lanes import WIDTH, load, splat, store

STA_STEPS = 3
CHUNK_STEPS = 6


@kernel
def chunk_means(power: NDArray[np.float32]) -> NDArray[np.float32]:
    """The mean of each whole run of CHUNK_STEPS steps, shape (chunks, traces)."""
    out = np.zeros((len(power) // CHUNK_STEPS, power.shape[1]), np.float32)
    for step in range(len(out) * CHUNK_STEPS):
        into, row = out[step // CHUNK_STEPS], power[step]
        for j in range(len(row)):
            into[j] += row[j] * np.float32(1 / CHUNK_STEPS)
    return out


@kernel
def inverse_background(chunks: NDArray[np.float32], span: int, fewest: int) -> NDArray[np.float32]:
    """One over the background power for each chunk from `span + 1` on, and the one to come.

    The background is the squared mean amplitude of the `span` chunks before the previous one:
    a mean of powers would let one large event blind the trace. Missing chunks are left out, and
    with fewer than `fewest` the result is NaN.
    """
    # Flat, with room for a last vector to run over, since a row need not be whole vectors.
    traces, powers = chunks.shape[1], chunks.reshape(-1)
    size = len(powers) - span * traces
    amplitude = np.zeros(len(powers) + WIDTH, np.float32)
    known = np.zeros(len(powers) + WIDTH, np.float32)
    for i in range(len(powers)):
        good = powers[i] > 0
        amplitude[i], known[i] = np.sqrt(powers[i]) if good else np.float32(0.0), np.float32(good)
    for at in range(0, size, WIDTH):
        total = count = splat(0.0)
        for k in range(span):
            total += load(amplitude, at + k * traces)
            count += load(known, at + k * traces)
        store(amplitude, at, total)  # which no later sum reads
        store(known, at, count)
    for i in range(size):
        inverse = known[i] / amplitude[i]
        amplitude[i] = inverse * inverse if known[i] >= fewest else np.float32(np.nan)
    return amplitude[:size].reshape(len(chunks) - span, traces)


@kernel
def strongest_ratio(
    power: NDArray[np.float32], inverse: NDArray[np.float32], first: int, threshold: float
) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.float32]]:
    """For each step from `first` on, the largest amplitude ratio. Where that fires, also its trace,
    and by what factor that trace has grown over the STA before.

    Row 0 of `inverse` serves the chunk that holds `first`. With no data the ratio is 0.
    """
    ratio = np.zeros(len(power) - first, np.float32)
    which, growth = np.zeros(len(ratio), np.float32), np.zeros(len(ratio), np.float32)
    values = np.empty(power.shape[1], np.float32)
    bits = values.view(np.int32)
    for step in range(first, len(power)):
        chunk = step // CHUNK_STEPS - first // CHUNK_STEPS
        for j in range(len(values)):
            value = (power[step - 2, j] + power[step - 1, j] + power[step, j]) * inverse[chunk, j]
            values[j] = value if value > 0 else np.float32(0.0)
        best = _largest(bits)
        ratio[step - first] = np.sqrt(np.int32(best).view(np.float32) / STA_STEPS)
        if ratio[step - first] >= threshold:
            which[step - first] = j = _index(bits, best)
            now = power[step - 2, j] + power[step - 1, j] + power[step, j]
            before = power[step - 5, j] + power[step - 4, j] + power[step - 3, j]
            growth[step - first] = np.sqrt(now / before) if before > 0 else 0.0
    return ratio, which, growth


@kernel
def shared_ratio(
    power: NDArray[np.float32], inverse: NDArray[np.float32], first: int
) -> NDArray[np.float32]:
    """As `strongest_ratio`, but the harmonic mean over traces, which no few traces can raise.

    The lowest trace is left out, so that it cannot hold the mean down. Half must be live.
    """
    traces = power.shape[1]
    ratio = np.zeros(len(power) - first, np.float32)
    values = np.empty(traces, np.float32)
    for step in range(first, len(power)):
        chunk = step // CHUNK_STEPS - first // CHUNK_STEPS
        for j in range(traces):
            value = (power[step - 2, j] + power[step - 1, j] + power[step, j]) * inverse[chunk, j]
            values[j] = np.sqrt(np.float32(STA_STEPS) / value) if value > 0 else np.float32(0.0)
        total, worst, live = np.float32(0.0), np.float32(0.0), 0
        for j in range(traces):
            total, worst, live = total + values[j], max(worst, values[j]), live + (values[j] > 0)
        if 2 * live >= traces:
            ratio[step - first] = (live - 1) / (total - worst) if live > 3 else live / total
    return ratio


@kernel
def f_statistic(
    beam_chunks: NDArray[np.float32], channel_chunks: NDArray[np.float32], rows: NDArray[np.int64]
) -> NDArray[np.float32]:
    """Each beam's F over each chunk and the one before, from `bank_power`'s powers over `rows`."""
    out = np.full(beam_chunks.shape, np.nan, np.float32)
    for c in range(1, len(out)):
        total, live = np.float32(0.0), 0
        for row in rows:
            power = channel_chunks[c - 1, row] + channel_chunks[c, row]
            if power > 0:
                total, live = total + power, live + 1
        if live < 3:
            continue
        # The two powers come from different samples, so a small difference is mere chance.
        least, scale = np.float32(0.35) * total, np.float32(live - 1)
        for j in range(beam_chunks.shape[1]):
            coherent = beam_chunks[c - 1, j] + beam_chunks[c, j]
            out[c, j] = scale * coherent / max(total - coherent, least)
    return out


@kernel
def coherent_ratio(
    f: NDArray[np.float32], span: int, lag: int
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """For each chunk from `span + lag` on, the largest root of F over its background, and its beam.

    A beam's background is 0.6 of its highest F in `span` chunks, and at least the 1 of white noise,
    so that coherent noise is no signal however it swells. The span ends `lag` chunks back, or an
    emergent signal would raise its own background. A quarter of it must be known.
    """
    ratio = np.zeros(len(f) - span - lag, np.float32)
    which = np.zeros(len(ratio), np.float32)
    highest = _running_maxima(f, span, np.float32(1 / 0.6))
    values = np.empty(f.shape[1], np.float32)
    bits = values.view(np.int32)
    for c in range(len(ratio)):
        known = 0
        for k in range(c, c + span):
            known += int(f[np.uint64(k), 0] > 0)
        if 4 * known < span:
            continue
        for j in range(len(values)):
            value = f[np.uint64(c + span + lag), j] / highest[c, j]
            values[j] = value if value > 0 else np.float32(0.0)
        best = _largest(bits)
        ratio[c], which[c] = np.sqrt(np.int32(best).view(np.float32) / 0.6), _index(bits, best)
    return ratio, which


@kernel
def _running_maxima(values: NDArray[np.float32], span: int, least: float) -> NDArray[np.float32]:
    """The maximum of each `span` rows, and at least `least`, by doubling the rows covered."""
    flat, out = values.reshape(-1), np.empty(values.size, np.float32)
    spare = np.empty(values.size, np.float32)
    for i in range(len(flat)):
        out[i] = flat[i] if flat[i] > least else least
    covered = 1
    while covered < span:
        more = min(covered, span - covered)
        later, covered = out[more * values.shape[1] :], covered + more
        for i in range(len(later)):
            spare[i] = later[i] if later[i] > out[i] else out[i]
        out, spare = spare[: len(later)], out
    return out.reshape(-1, values.shape[1])


@kernel
def _largest(bits: NDArray[np.int32]) -> int:
    """Positive floats sort like their bits, and the maximum of integers is vectorised."""
    best = np.int32(0)
    for j in range(len(bits)):
        best = max(best, bits[j])
    return int(best)


@kernel
def _index(bits: NDArray[np.int32], wanted: int) -> int:
    j = 0
    while bits[j] != wanted:
        j += 1
    return j
