"""Normalised cross-correlation of many channels with many templates, and its peaks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Floats
from arrayd.dsp.kernels import kernel, reordered
from arrayd.dsp.median import known_median
from arrayd.dsp.simd.fft import forward, in_lanes, inverse_of_product, tables
from arrayd.dsp.simd.lanes import WIDTH, aligned_zeros, at_least, load, padded, splat, total
from arrayd.dsp.sinc import sinc_taps

HALF_WIDTH = 32
"""How many samples either side of a peak its interpolation reads."""
MAX_MISSING = 0.1
"""A channel counts at a lag while no more than this share of its window is missing."""

_PHASES = 16
_TAPS = sinc_taps(HALF_WIDTH, _PHASES, beta=9.0)
"""Far flatter than a beam needs: on a broad peak, the least ripple moves the top."""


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


def _copies(channels: int) -> int:
    """How many times the channels of the last group fit into its lanes."""
    return WIDTH // ((channels - 1) % WIDTH + 1)


class TemplateSpectra:
    """What a `Segment` of `samples` needs of templates, each of shape (channels, length)."""

    def __init__(self, templates: Sequence[Floats], samples: int) -> None:
        channels = len(templates[0])
        self.used = np.array([np.nan_to_num(template).any(axis=1) for template in templates])
        copies, groups = _copies(channels), padded(channels) // WIDTH
        own = channels - (groups - 1) * WIDTH
        self.each = aligned_zeros(len(templates), groups, samples + 2, WIDTH)
        self.shared = aligned_zeros(-(-len(templates) // copies), samples + 2, WIDTH)
        """The last groups side by side, so that 25 channels do not cost as much as 32."""
        for index, template in enumerate(templates):
            spectra = np.fft.rfft(unit_rows(template), samples).conj() / samples
            self.each[index] = in_lanes(spectra.astype(np.complex64).view(np.float32))
            lane = index % copies * own
            self.shared[index // copies, :, lane : lane + own] = self.each[index, -1, :, :own]


class Segment:
    """Band-passed data (channels, samples), ready for any number of templates of one length.

    The number of samples is 2 to a power.
    """

    def __init__(self, data: Floats, length: int) -> None:
        self._tables = tables(data.shape[1])
        self._spectra, self._weights, self._usable, self._norms = _prepare(
            data, length, int(MAX_MISSING * length), *self._tables
        )

    def stacks(self, templates: TemplateSpectra) -> Floats:
        """For each template, two rows over the lags: its channels' mean coefficient (0 if none),
        and their number."""
        out = np.zeros((len(templates.used), 2, self._usable.shape[1]), np.float32)
        given = (self._spectra, self._weights, templates.each, templates.shared)
        _add_coefficients(*given, len(self._norms), *self._tables, out)
        counts: dict[bytes, tuple[Floats, Floats]] = {}
        for stack, used in zip(out, templates.used, strict=True):
            if (key := used.tobytes()) not in counts:
                usable = self._usable[used].view(np.uint8)  # which is summed far faster than floats
                count = usable.sum(axis=0, dtype=np.min_scalar_type(len(used))).astype(np.float32)
                counts[key] = count, np.maximum(count, 1)
            stack[0] /= counts[key][1]
            stack[1] = counts[key][0]
        return out

    def by_channel(self, templates: TemplateSpectra, index: int) -> "ChannelCorrelations":
        """What one template's stack is made of. It is worked out again, since few are wanted."""
        groups, values, _ = self._spectra.shape
        raw = aligned_zeros(groups, values - 2, WIDTH)
        for data, template, out in zip(self._spectra, templates.each[index], raw, strict=True):
            inverse_of_product(data, template, *self._tables, out)
        counted = templates.used[index, :, None] & self._usable
        return ChannelCorrelations(raw, self._weights, counted, self._norms)


@dataclass(frozen=True, slots=True, eq=False)
class ChannelCorrelations:
    """One template's correlation with each channel of a segment."""

    _raw: Floats
    _weights: Floats
    _counted: NDArray[np.bool_]
    _norms: NDArray[np.float64]

    def coefficients(self, first: int, stop: int) -> Floats:
        """Each channel's part in the stack, at these lags. NaN where it had none."""
        lanes = self._raw[:, first:stop] * self._weights[:, first:stop]
        rows = lanes.transpose(0, 2, 1).reshape(-1, stop - first)[: len(self._norms)]
        return np.where(self._counted[:, first:stop], rows, np.float32("nan"))

    def projections(self, lag: float) -> NDArray[np.float64]:
        """How much of the unit template each channel holds, at any lag.

        This is the least-squares scale, which noise in the data does not inflate.
        """
        whole, phase = divmod(round(lag * _PHASES), _PHASES)
        near = self._raw[:, whole + 1 - HALF_WIDTH : whole + 1 + HALF_WIDTH]
        return np.asarray((_TAPS[phase] @ near).ravel()[: len(self._norms)] * self._norms)


@kernel
def _prepare(
    data: Floats, length: int, most_missing: int, roots: Floats, order: NDArray[np.int64]
) -> tuple[Floats, Floats, NDArray[np.bool_], NDArray[np.float64]]:
    """In lanes, the spectra of unit rows with zeros in gaps, and 1 over each window's norm or 0.

    The last group repeats its channels. Also returns which windows count, and the rows' norms.
    """
    channels, samples = data.shape
    groups, lags = -(-channels // WIDTH), samples - length + 1
    spectra = np.empty((groups, samples + 2, WIDTH), np.float32)
    weights = np.empty((groups, lags, WIDTH), np.float32)
    usable, norms = np.empty((channels, lags), np.bool_), np.empty(channels)
    filled = np.empty((WIDTH, samples), np.float32)
    inverse = np.empty((WIDTH, lags), np.float32)
    lanes = np.empty((samples, WIDTH), np.float32)
    energy, missing = np.zeros(samples + 1), np.zeros(samples + 1, np.int32)
    for group in range(groups):
        own = min(WIDTH, channels - group * WIDTH)
        for lane in range(own):
            row = group * WIDTH + lane
            source, target, weight, counts = data[row], filled[lane], inverse[lane], usable[row]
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
            for t in range(lags):
                share = np.float32((energy_after[t] - energy[t]) * scale * scale)
                # Far below the segment's energy, a window holds only the rounding of a 32-bit FFT.
                counts[t] = (share > 1e-12) & (missing_after[t] - missing[t] <= most_missing)
                weight[t] = np.float32(1.0) / np.sqrt(share) if counts[t] else np.float32(0.0)
        _interleave(filled, own, lanes)
        _interleave(inverse, own, weights[group])
        forward(lanes, roots, order, spectra[group])
    return spectra, weights, usable, norms


@kernel
def _interleave(rows: Floats, count: int, out: Floats) -> None:
    """Fill the lanes with the first `count` rows, over and over."""
    a, b, c, d = rows[0], rows[1 % count], rows[2 % count], rows[3 % count]
    e, f, g, h = rows[4 % count], rows[5 % count], rows[6 % count], rows[7 % count]
    for t in range(len(out)):
        out[t, 0], out[t, 1], out[t, 2], out[t, 3] = a[t], b[t], c[t], d[t]
        out[t, 4], out[t, 5], out[t, 6], out[t, 7] = e[t], f[t], g[t], h[t]


@kernel
def _add_coefficients(
    data: Floats,
    weights: Floats,
    each: Floats,
    shared: Floats,
    channels: int,
    roots: Floats,
    order: NDArray[np.int64],
    out: Floats,
) -> None:
    """Add every channel's coefficients to `out[:, 0]`. A group's data stay in the cache."""
    groups, lags, _ = weights.shape
    raw = np.empty((2 * len(order), WIDTH), np.float32)
    own = channels - (groups - 1) * WIDTH
    copies = WIDTH // own
    for group in range(groups):
        is_shared, weight = group == groups - 1 and copies > 1, weights[group]
        for index in range(len(shared) if is_shared else len(each)):
            template = shared[index] if is_shared else each[index, group]
            inverse_of_product(data[group], template, roots, order, raw)
            if is_shared:
                for lane in range(min(copies, len(each) - index * copies) * own):
                    sums = out[index * copies + lane // own, 0]
                    for t in range(lags):
                        sums[t] += raw[t, lane] * weight[t, lane]
            else:
                sums = out[index, 0]
                for t in range(lags):
                    sums[t] += total(load(raw, t * WIDTH) * load(weight, t * WIDTH))


def noise_levels(stacks: Floats, fewest: NDArray[np.int64]) -> NDArray[np.float64]:
    """The standard deviation of Fisher's z of each of `Segment.stacks`, scaled to one channel.

    It comes from the median, so that a match does not raise it. NaN if there are too few lags.
    """
    some = stacks[:, :, :: max(1, stacks.shape[2] // 600)].copy()
    counted = some[:, 1] >= fewest[:, None]
    medians = known_median(np.where(counted, some[:, 0] ** 2 * some[:, 1], np.float32("nan")))
    return np.where(counted.sum(axis=1) >= 30, np.sqrt(medians, dtype=float) / 0.6745, np.nan)


def peaks(stack: Floats, least: float, fewest: int) -> NDArray[np.float64]:
    """The stack's maxima between samples, as rows of lag, coefficient, z and channels.

    z is the coefficient's Fisher transform times the root of the channels, and at least `least`.
    Lags within HALF_WIDTH of either end are not searched.
    """
    bar = math.tanh(least / math.sqrt(max(1.0, stack[1].max())))
    return _peaks(stack, least, bar, fewest, _TAPS)


@reordered
def _dot(taps: NDArray[np.float64], values: NDArray[np.float64]) -> float:
    result = 0.0
    for k in range(len(taps)):
        result += taps[k] * values[k]
    return result


@kernel
def _peaks(
    stack: Floats, least: float, bar: float, fewest: int, taps: NDArray[np.float64]
) -> NDArray[np.float64]:
    mean, count = stack[0], stack[1]
    found = np.empty((len(mean), 4))
    fine = np.empty(_PHASES + 2)
    near, low = np.empty(2 * HALF_WIDTH + 2), np.float32(0.5 * bar)
    kept = 0
    t, floor = HALF_WIDTH - 1, splat(low * low)
    while (t := t + 1) < len(mean) - HALF_WIDTH:
        ahead = load(mean, t - 1)
        if not at_least(ahead * ahead, floor):
            t += WIDTH - 4  # the last lag whose four samples are among these
            continue
        # Near the Nyquist frequency both samples beside a peak can be low, but not all four.
        is_low = (abs(mean[t - 1]) < low) & (mean[t] < low) & (mean[t + 1] < low)
        if (is_low & (abs(mean[t + 2]) < low)) or count[t] < fewest:
            continue
        for k in range(len(near)):
            near[k] = mean[min(t + k - HALF_WIDTH, len(mean) - 1)]
        for step in range(-1, _PHASES + 1):
            whole, phase = divmod(step, _PHASES)
            fine[step + 1] = _dot(taps[phase], near[whole + 1 :])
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
