"""Steps up in the power of several bands, in standard deviations."""

import math

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles
from arrayd.dsp.kernels import kernel, reordered


@reordered
def _mean(sums: Doubles, counts: Doubles, first: int, stop: int) -> float:
    """NaN unless most of the span is known."""
    low, high = min(max(first, 0), len(sums) - 1), min(max(stop, 0), len(sums) - 1)
    count, total = counts[high] - counts[low], sums[high] - sums[low]
    return total / count if 4 * count > 3 * (stop - first) and total > 0 else math.nan


@reordered
def rise_sizes(
    power: Doubles,
    first: int,
    spans: NDArray[np.int64],
    freedoms: Doubles,
    scatter: float,
    noise_bins: int,
    out: Doubles,
) -> None:
    """Compare `power` (bands, bins) over `spans` bins after and before each bin from `first` on.

    `freedoms` are each band's independent samples in a bin, and `scatter` what the logarithm of
    power wanders by itself. Bands count by their signal over the noise, which is the power in the
    quietest `noise_bins` but one. Where a step is larger than what `out` (3, trials) holds, it
    gets the size, the best band, and the share of that band's power that is new.
    """
    bands, bins = power.shape
    totals = np.zeros((5, len(spans)))
    sums, counts = np.zeros(bins + 1), np.zeros(bins + 1)
    for band in range(bands):
        for k in range(bins):
            known = not math.isnan(power[band, k])
            sums[k + 1] = sums[k] + (power[band, k] if known else 0.0)
            counts[k + 1] = counts[k] + known
        least = second = math.inf
        for k in range(0, bins + 1, noise_bins):
            mean = _mean(sums, counts, k, k + noise_bins)
            if mean < second:
                least, second = min(least, mean), max(least, mean)
        noise = second if second < math.inf else least if least < math.inf else 1.0
        for i in range(len(spans)):
            at, span = first + i, spans[i]
            after, before = _mean(sums, counts, at, at + span), _mean(sums, counts, at - span, at)
            if math.isnan(after) or math.isnan(before):
                after = before = noise
            variance = 2 / (freedoms[band] * span) + scatter**2
            step, weight = math.log(after / before), max(1 - noise / after, 1e-3) / variance
            totals[0, i] += weight * step
            totals[1, i] += weight**2 * variance
            if band == 0 or weight * step > totals[2, i]:
                totals[2, i], totals[3, i], totals[4, i] = weight * step, band, 1 - before / after
    for i in range(len(spans)):
        sigmas = totals[0, i] / math.sqrt(totals[1, i])
        if sigmas > out[0, i]:
            out[0, i], out[1, i], out[2, i] = sigmas, totals[3, i], totals[4, i]


@kernel
def clearest_rises(sigmas: Doubles, spans: NDArray[np.int64], least: float) -> NDArray[np.int64]:
    """The peaks that reach `least`, highest first, but none within the span of a higher one."""
    last = len(sigmas) - 1
    peaks, count = np.empty(len(sigmas), np.int64), 0
    for i in range(len(sigmas)):
        is_top = sigmas[i] >= sigmas[max(i - 1, 0)] and (i == last or sigmas[i] > sigmas[i + 1])
        if is_top and sigmas[i] >= least:
            k, count = count, count + 1
            while k and sigmas[peaks[k - 1]] < sigmas[i]:
                peaks[k], k = peaks[k - 1], k - 1
            peaks[k] = i
    kept = 0
    for n in range(count):
        is_free = True
        for k in range(kept):
            is_free &= abs(peaks[n] - peaks[k]) > spans[peaks[k]] - 2
        peaks[kept], kept = peaks[n], kept + is_free
    return peaks[:kept]
