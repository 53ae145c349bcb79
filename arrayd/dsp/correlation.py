"""Normalised cross-correlation of many channels with many templates, and its peaks."""

import math

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.fk_grid import Floats
from arrayd.dsp.lanes import kernel

HALF_WIDTH = 32
"""How many samples either side of a peak its interpolation reads."""
MOST_MISSING = 0.1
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
    """Band-passed data (channels, samples), ready for any number of templates of one length."""

    def __init__(self, data: Floats, length: int) -> None:
        self.samples = data.shape[1]
        filled, self._weights = _prepare(data, length, int(MOST_MISSING * length))
        self._spectra = np.fft.rfft(filled)

    def correlate(self, spectra: NDArray[np.complex64], used: NDArray[np.bool_]) -> Floats:
        """The coefficient of each channel at each lag. NaN where it has no data or is not `used`.

        `spectra` come from `template_spectra`.
        """
        raw = np.fft.irfft(self._spectra * spectra, self.samples)[:, : self._weights.shape[1]]
        return np.where(used[:, None] & (self._weights > 0), raw * self._weights, np.float32("nan"))

    def stack(self, spectra: NDArray[np.complex64], used: NDArray[np.bool_]) -> Floats:
        """Two rows: the mean of `correlate` over channels (0 if none), and their number."""
        return _stack(np.fft.irfft(self._spectra * spectra, self.samples), self._weights, used)


def template_spectra(templates: Floats, samples: int) -> NDArray[np.complex64]:
    """What a `Segment` of `samples` needs of a template (channels, length)."""
    return np.fft.rfft(unit_rows(templates), samples).conj().astype(np.complex64)


@kernel
def _prepare(data: Floats, length: int, most_missing: int) -> tuple[Floats, Floats]:
    """Rows of unit energy with zeros in their gaps, and 1 over each window's norm (0: unusable)."""
    channels, samples = data.shape
    filled = np.empty_like(data)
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
        scale = 1.0 / math.sqrt(running) if running > 0.0 else 0.0
        for t in range(samples):
            target[t] *= scale
        energy_after, missing_after = energy[length:], missing[length:]
        for t in range(len(weight)):
            share = np.float32((energy_after[t] - energy[t]) * scale * scale)
            # Far below the segment's energy, a window holds only the rounding of a 32-bit FFT.
            usable = (share > 1e-12) & (missing_after[t] - missing[t] <= most_missing)
            weight[t] = np.float32(1.0) / np.sqrt(share) if usable else np.float32(0.0)
    return filled, weights


@kernel
def _stack(raw: Floats, weights: Floats, used: NDArray[np.bool_]) -> Floats:
    lags = weights.shape[1]
    out = np.zeros((2, lags), np.float32)
    mean, count = out[0], out[1]
    for row in range(len(raw)):
        if used[row]:
            source, weight = raw[row], weights[row]
            for t in range(lags):
                mean[t] += source[t] * weight[t]
                count[t] += np.float32(weight[t] > 0)
    for t in range(lags):
        mean[t] /= max(count[t], np.float32(1.0))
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
    bar = math.tanh(least / math.sqrt(max(1.0, count.max())))
    total = 0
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
                    found[total, 0], found[total, 1] = t + (step + shift) / _PHASES, top
                    found[total, 2], found[total, 3] = z, count[t]
                    total += 1
                break
    return found[:total]


def between_samples(data: Floats, start: float, length: int) -> Floats:
    """`length` samples of each row from a fractional index on, with zeros for what is missing."""
    whole, phase = divmod(round(start * _PHASES), _PHASES)
    padded = np.pad(np.nan_to_num(data), ((0, 0), (HALF_WIDTH, HALF_WIDTH + 1)))
    span = padded[:, whole + 1 : whole + length + 2 * HALF_WIDTH]
    windows = np.lib.stride_tricks.sliding_window_view(span, 2 * HALF_WIDTH, axis=1)
    return np.einsum("ctk,k->ct", windows, _TAPS[phase].astype(np.float32))
