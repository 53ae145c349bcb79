"""Onset times by AR-AIC: the split of a trace that two autoregressive models explain best.

Both models are fitted anew by least squares for every candidate onset, the noise's to all that
comes before it and the signal's to all that follows. A change of spectrum therefore counts as
well as a change of power.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from arrayd.core.numbers import Doubles
from arrayd.dsp.kernels import kernel

ORDER = 4
FLOOR = 0.02
"""White noise that the fits assume, as a share of the noise's power.

Without it the models undo the band-pass, and pick on whatever the filter had removed.
"""

_WHITE = 1e-3
"""The same for `whitened`, which may then lift a notch in the spectrum by about 30 dB."""

_TEMPERATURE = 3.0
"""Filtered samples are not independent, so the AIC overstates its case by about this much."""


@dataclass(frozen=True, slots=True, eq=False)
class AicPick:
    """Where a signal starts."""

    index: float
    """In samples from the trace's first."""
    error_s: float
    """One standard deviation, from the width and the rivals of the AIC's minimum."""
    contrast: float
    """The RMS amplitude from the onset to the trace's end, over that before the onset."""
    curve: Doubles
    """The AIC above its minimum, for each index of the search. NaN where it has no value."""

    @property
    def mean_index(self) -> float:
        """The mean of the likely onsets, steadier than the best if the signal builds up."""
        above = np.nan_to_num(self.curve, nan=np.inf)
        weights = np.exp(-np.maximum(above, 0.0) / (2.0 * _TEMPERATURE))
        later = np.arange(len(above)) - np.abs(above).argmin()
        return self.index + float(weights @ later / weights.sum())


def ar_aic(
    trace: ArrayLike,
    rate_hz: float,
    search: tuple[int, int],
    order: int = ORDER,
    floor: float = FLOOR,
) -> AicPick | None:
    """The onset from `search[0]` up to `search[1]`, or None if the trace does not grow there.

    Give some noise before the search and some signal after it: all of `trace` is modelled. The
    trace has no offset. NaN before or after the search shortens it, and NaN inside gives None.
    """
    trace = np.ascontiguousarray(trace, np.float64)
    curve = np.empty(max(0, search[1] - search[0]))
    index, spread, contrast = _pick(trace, int(search[0]), int(order), float(floor), curve)
    return None if math.isnan(index) else AicPick(index, spread / rate_hz, contrast, curve)


def whitened(trace: ArrayLike, noise: ArrayLike, order: int) -> Doubles:
    """What the `order` samples before each do not predict, so `order` fewer than `trace` has.

    The predictor is fitted to all rows of `noise` at once, where NaN counts as zero. So many
    samples bear a far longer model than one trace does.
    """
    rows = np.nan_to_num(np.asarray(noise, np.float64))
    size = rows.shape[1] + order
    power = (np.abs(np.fft.rfft(rows, size)) ** 2).sum(axis=0)
    products, lags = np.fft.irfft(power, size)[: order + 1], np.arange(order)
    products[0] = products[0] * (1.0 + _WHITE) or 1.0
    predictor = np.linalg.solve(products[np.abs(lags[:, None] - lags)], products[1:])
    return np.convolve(np.asarray(trace, np.float64), np.r_[1.0, -predictor], "valid")


@kernel
def _residual_power(moments: Doubles) -> Doubles:
    """What is left of the last variable, for each matrix `moments[:, :, k]` (lower triangles).

    The candidates are the inner loop, so that the elimination is vectorised.
    """
    size, _, count = moments.shape
    factor = np.empty(count)
    for pivot in range(size - 1):
        for row in range(pivot + 1, size):
            above, diagonal = moments[row, pivot], moments[pivot, pivot]
            for k in range(count):
                factor[k] = above[k] / diagonal[k]
            for column in range(pivot + 1, row + 1):
                target, source = moments[row, column], moments[column, pivot]
                for k in range(count):
                    target[k] -= factor[k] * source[k]
    return moments[-1, -1]


@kernel
def aic_curve(trace: Doubles, first: int, stop: int, order: int, white: float) -> Doubles:
    """The AIC, but for a constant, if the signal starts at each sample from `first` to `stop`."""
    samples, count = len(trace), stop - first
    moments = np.empty((order + 1, order + 1, 2 * count))
    running = np.zeros(samples + 1)
    for lag in range(order + 1):
        extra = white if lag == 0 else 0.0
        product = 0.0
        running[lag] = 0.0
        for t in range(lag, samples):
            product += trace[t] * trace[t - lag] + extra
            running[t + 1] = product
        for row in range(lag, order + 1):
            back = order - row
            start, end = running[order - back], running[samples - back]
            split = running[first - back : stop - back]
            before, after = moments[row, row - lag, :count], moments[row, row - lag, count:]
            for k in range(count):
                before[k], after[k] = split[k] - start, end - split[k]
    left = _residual_power(moments)
    curve = np.empty(count)
    for k in range(count):
        noise, signal = first + k - order, samples - first - k
        curve[k] = noise * math.log(max(left[k] / noise, 1e-300))
        curve[k] += signal * math.log(max(left[count + k] / signal, 1e-300))
    return curve


@kernel
def _pick(
    whole: Doubles, search: int, order: int, floor: float, out: Doubles
) -> tuple[float, float, float]:
    """The onset's index, its spread in samples and its contrast. Fills `out` with the curve."""
    nothing = (np.nan, np.nan, np.nan)
    for k in range(len(out)):
        out[k] = np.nan
    low = high = min(max(search, 0), len(whole))
    while low > 0 and math.isfinite(whole[low - 1]):
        low -= 1
    while high < len(whole) and math.isfinite(whole[high]):
        high += 1
    trace = whole[low:high]
    samples = len(trace)
    first = max(search - low, 3 * order + 2)
    stop = min(search + len(out) - low, samples - 2 * order - 1)
    if high < min(search + len(out), len(whole)) or stop <= first:
        return nothing
    energy = np.zeros(samples + 1)
    for t in range(samples):
        energy[t + 1] = energy[t] + trace[t] ** 2
    white = floor * energy[first] / first + 1e-12 * energy[-1] / samples
    curve = aic_curve(trace, first, stop, order, white)
    best, contrast = -1, 0.0
    for k in range(len(curve)):
        split = first + k
        after = (energy[-1] - energy[split]) / (samples - split)
        before = energy[split] / split + 1e-12 * after
        if after > before and (best < 0 or curve[k] < curve[best]):  # an end is no onset
            best, contrast = k, math.sqrt(after / before)
    if best < 0:
        return nothing
    weights = moment = 0.0
    for k in range(len(curve)):
        above = curve[k] - curve[best]
        out[low + first - search + k] = above
        if above < 40.0 * _TEMPERATURE:
            weight = math.exp(-max(above, 0.0) / (2.0 * _TEMPERATURE))
            weights, moment = weights + weight, moment + weight * (k - best) ** 2
    # The signal began somewhere between its first sample and the one before.
    return low + first + best - 0.5, math.sqrt(moment / weights + 0.25), contrast
