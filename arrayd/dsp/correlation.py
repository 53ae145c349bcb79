"""Normalised cross-correlation of many channels with many templates, and its peaks."""

import math

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Floats
from arrayd.dsp.kernels import kernel
from arrayd.dsp.simd.fft import in_lanes, inverse_of_product, tables
from arrayd.dsp.simd.lanes import WIDTH, fma, load, splat, total

HALF_WIDTH = 32
"""How many samples either side of a peak its interpolation reads."""
MAX_MISSING = 0.1
"""A channel counts at a lag while no more than this share of its window is missing."""

_PHASES = 16


def _sinc_table() -> NDArray[np.float64]:
    """Far flatter than a beam needs: on a broad peak, the least ripple moves the top."""
    lags = np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1) - np.arange(_PHASES)[:, None] / _PHASES
    return np.sinc(lags) * np.i0(9.0 * np.sqrt(1 - (lags / HALF_WIDTH) ** 2)) / np.i0(9.0)


_TAPS = _sinc_table()


def unit_rows(templates: Floats) -> Floats:
    """Each row scaled to an energy of 1, with zeros for what is missing."""
    filled = np.nan_to_num(templates.astype(np.float64))
    norms = np.linalg.norm(filled, axis=-1, keepdims=True)
    return np.divide(filled, norms, out=np.zeros_like(filled), where=norms > 0).astype(np.float32)


def freedom(template: Floats) -> float:
    """How many independent values one channel of a template holds: twice duration times bandwidth.

    Both are effective ones, since a short S wave can rule a long master.
    """
    rows = unit_rows(template).astype(np.float64)
    power = np.convolve((rows**2).sum(axis=0), np.ones(9), "same")
    spectrum = np.convolve((np.abs(np.fft.rfft(rows)) ** 2).sum(axis=0), np.ones(9), "same")
    samples, bins = (
        values.sum() ** 2 / max(values @ values, 1e-300) for values in (power, spectrum)
    )
    return float(samples * bins / len(spectrum))


class Segment:
    """Band-passed data (channels, samples), ready for any number of templates of one length.

    The number of samples is 2 to a power.
    """

    def __init__(self, data: Floats, length: int) -> None:
        filled, weights, self._norms = _prepare(data, length, int(MAX_MISSING * length))
        self._usable = weights > 0
        self._weights = in_lanes(weights)
        self._spectra = in_lanes(np.fft.rfft(filled).view(np.float32))
        self._tables = tables(data.shape[1])
        self._work = np.empty((len(self._spectra), data.shape[1], WIDTH), np.float32)
        self._counts: dict[bytes, Floats] = {}

    def stack(self, spectra: Floats, used: NDArray[np.bool_]) -> Floats:
        """Two rows over the lags: the channels' mean coefficient (0 if none), and their number.

        `spectra` come from `template_spectra`, and `used` says which channels the template has.
        """
        key = used.tobytes()
        if key not in self._counts:
            self._counts[key] = self._usable[used].sum(axis=0, dtype=np.float32)
        counts = self._counts[key]
        return _stack(self._spectra, spectra, self._weights, counts, *self._tables, self._work)

    def coefficients(self, used: NDArray[np.bool_], first: int, stop: int) -> Floats:
        """Each channel's part in the latest `stack`, at these lags. NaN where it had none."""
        lanes = self._work[:, first:stop] * self._weights[:, first:stop]
        rows = lanes.transpose(0, 2, 1).reshape(-1, stop - first)[: len(used)]
        return np.where(used[:, None] & self._usable[:, first:stop], rows, np.float32("nan"))

    def projections(self, lag: float) -> NDArray[np.float64]:
        """How much of the latest `stack`'s unit template each channel holds, at any lag.

        This is the least-squares scale, which noise in the data does not inflate.
        """
        whole, phase = divmod(round(lag * _PHASES), _PHASES)
        near = self._work[:, whole + 1 - HALF_WIDTH : whole + 1 + HALF_WIDTH]
        return np.asarray((_TAPS[phase] @ near).ravel()[: len(self._norms)] * self._norms)


def template_spectra(templates: Floats, samples: int) -> Floats:
    """What a `Segment` of `samples` needs of a template (channels, length)."""
    spectra = np.fft.rfft(unit_rows(templates), samples).conj() / samples
    return in_lanes(spectra.astype(np.complex64).view(np.float32))


@kernel
def _prepare(
    data: Floats, length: int, most_missing: int
) -> tuple[Floats, Floats, NDArray[np.float64]]:
    """Unit rows with zeros in gaps, 1 over each window's norm or else 0, and the rows' norms."""
    channels, samples = data.shape
    filled, norms = np.empty_like(data), np.empty(channels)
    weights = np.empty((channels, samples - length + 1), np.float32)
    energy, missing = np.zeros(samples + 1), np.zeros(samples + 1, np.int32)
    for row in range(channels):
        source, target, weight = data[row], filled[row], weights[row]
        running, gaps = 0.0, 0
        for t in range(samples):
            known = math.isfinite(source[t])
            target[t] = source[t] if known else 0.0
            running += np.float64(target[t]) ** 2
            gaps += not known
            energy[t + 1], missing[t + 1] = running, gaps
        norms[row] = math.sqrt(running)
        scale = 1.0 / norms[row] if running > 0.0 else 0.0
        for t in range(samples):
            target[t] *= scale
        energy_after, missing_after = energy[length:], missing[length:]
        for t in range(len(weight)):
            share = np.float32((energy_after[t] - energy[t]) * scale * scale)
            # Far below the segment's energy, a window holds only the rounding of a 32-bit FFT.
            usable = (share > 1e-12) & (missing_after[t] - missing[t] <= most_missing)
            weight[t] = np.float32(1.0) / np.sqrt(share) if usable else np.float32(0.0)
    return filled, weights, norms


@kernel
def _stack(
    data: Floats,
    template: Floats,
    weights: Floats,
    counts: Floats,
    roots: Floats,
    order: NDArray[np.int64],
    work: Floats,
) -> Floats:
    groups, lags, _ = weights.shape
    for group in range(groups):
        inverse_of_product(data[group], template[group], roots, order, work[group])
    out = np.empty((2, lags), np.float32)
    for t in range(lags):
        sums = splat(0.0)
        for group in range(groups):
            raw = load(work, (group * work.shape[1] + t) * WIDTH)
            sums = fma(raw, load(weights, (group * lags + t) * WIDTH), sums)
        out[0, t], out[1, t] = total(sums) / max(counts[t], np.float32(1.0)), counts[t]
    return out


@kernel
def noise_level(stack: Floats, fewest: int) -> float:
    """The standard deviation of Fisher's z of a `Segment.stack`, scaled to one channel.

    It comes from the median, so that a match does not raise it. NaN if there are too few lags.
    """
    stride = max(1, stack.shape[1] // 600)
    values = np.empty(stack.shape[1] // stride + 1, np.float32)
    count = 0
    for t in range(0, stack.shape[1], stride):
        if stack[1, t] >= fewest:
            values[count] = stack[0, t] ** 2 * stack[1, t]
            count += 1
    return math.sqrt(np.median(values[:count])) / 0.6745 if count >= 30 else np.nan


def peaks(stack: Floats, least: float, fewest: int) -> NDArray[np.float64]:
    """The stack's maxima between samples, as rows of lag, coefficient, z and channels.

    z is the coefficient's Fisher transform times the root of the channels, and at least `least`.
    Lags within HALF_WIDTH of either end are not searched.
    """
    return _peaks(stack, least, fewest, _TAPS)


@kernel
def _peaks(
    stack: Floats, least: float, fewest: int, taps: NDArray[np.float64]
) -> NDArray[np.float64]:
    mean, count = stack[0], stack[1]
    found = np.empty((len(mean), 4))
    fine = np.empty(_PHASES + 2)
    most = 1.0
    for channels in count:
        most = max(most, channels)
    bar = math.tanh(least / math.sqrt(most))
    kept = 0
    for t in range(HALF_WIDTH, len(mean) - HALF_WIDTH):
        # Near the Nyquist frequency both samples beside a peak can be low, but not all four.
        nearby = max(abs(mean[t - 1]), mean[t], mean[t + 1], abs(mean[t + 2]))
        if nearby < 0.5 * bar or count[t] < fewest:
            continue
        for step in range(-1, _PHASES + 1):
            whole, phase = divmod(step, _PHASES)
            value = 0.0
            for k in range(2 * HALF_WIDTH):
                value += taps[phase, k] * mean[min(t + whole + k + 1 - HALF_WIDTH, len(mean) - 1)]
            fine[step + 1] = value
        for step in range(_PHASES):
            before, here, after = fine[step], fine[step + 1], fine[step + 2]
            if here > before and here >= after:
                shift = 0.5 * (before - after) / (before - 2.0 * here + after)
                top = min(1.0, here - 0.25 * (before - after) * shift)
                z = math.atanh(max(0.0, min(top, 0.999))) * math.sqrt(count[t])
                if z >= least:
                    found[kept, 0], found[kept, 1] = t + (step + shift) / _PHASES, top
                    found[kept, 2], found[kept, 3] = z, count[t]
                    kept += 1
                break
    return found[:kept]
