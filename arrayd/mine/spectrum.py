"""A pulse's displacement spectrum, that of the noise before it, and Brune's fit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from arrayd.core.numbers import Doubles
from arrayd.core.records import Band

_MIN_SNR = 2.0
_ROUGHNESS = 0.1  # how far a real source's spectrum strays from Brune's, in natural log
_TOP_OF_RATE = 0.4  # above this, a digitiser's anti-alias filter shapes the spectrum
_BINS_A_DECADE = 12
_MIN_BINS = 5
_NOISE_WINDOWS = 12
_NOISE_REACH = 48  # windows before the onset, over which those of the noise are spread
_HIGH_PASS = 0.05  # cycles a window: slower motion would leak into every frequency
_MIN_GAIN = 0.03  # of a sensor's stated gain: below, its nominal response is not to be trusted
_PADDING = 4
_MARGIN = 1.3  # a corner nearer than this to the band's edge has no slope, or no plateau, to show

Gain = Callable[[Doubles], NDArray[np.complex128]]
"""A channel's response at frequencies in Hz, relative to the gain that its samples have had."""


@dataclass(frozen=True, slots=True, eq=False)
class Spectrum:
    """Mean squares of the displacement spectrum, in (m s)², in bins that widen with frequency."""

    edges_hz: Doubles
    power: Doubles
    noise: Doubles
    """Zero where the record has no noise before the onset."""
    window_s: float
    components: int

    @property
    def frequency_hz(self) -> Doubles:
        return np.sqrt(self.edges_hz[:-1] * self.edges_hz[1:])

    @property
    def snr(self) -> Doubles:
        """Of amplitudes. It is very large where there is no noise to go by."""
        return np.sqrt(self.power / np.maximum(self.noise, 1e-12 * self.power + 1e-300))

    def velocity_integral(self, band_hz: Band) -> float:
        """The integral of squared velocity over time that lies in a band, less the noise's."""
        f = self.frequency_hz
        parts = (
            (2 * np.pi * f) ** 2 * np.maximum(self.power - self.noise, 0) * np.diff(self.edges_hz)
        )
        return 2.0 * float(parts[(f > band_hz[0]) & (f < band_hz[1])].sum())


@dataclass(frozen=True, slots=True)
class BruneFit:
    plateau_m_s: float
    corner_hz: float
    """The best value, which is a measurement only if it is in the band."""
    corner_error_hz: float
    corner_is: Literal["in band", "above", "below"]
    band_hz: Band
    misfit: float
    plateau_error: float
    """One standard deviation of its natural logarithm, from the noise and the corner's range."""

    def at(self, frequency_hz: Doubles) -> Doubles:
        return self.plateau_m_s / (1.0 + (frequency_hz / self.corner_hz) ** 2)


def pulse_spectrum(
    samples: Doubles,
    rate_hz: float,
    window: tuple[int, int, int],
    order: int,
    t_star_s: float = 0.0,
    responses: Sequence[Gain | None] = (),
    swell: float = 0.0,
) -> Spectrum | None:
    """`samples` are displacement's derivative of this `order`, shape (components, samples).

    `window` is the onset, the pulse's length and the end of the noise, in samples. Motion below
    `swell` cycles a sample is filtered out, and the spectrum begins well above that.
    """
    onset, length, quiet = window
    lead = min(onset, max(8, length // 8))
    size = lead + length
    low_hz, high_hz = max(0.7 / size, 3.0 * swell) * rate_hz, _TOP_OF_RATE * rate_hz
    for response in filter(None, responses):
        tried_hz = np.geomspace(low_hz, high_hz, 100)
        heard_hz = tried_hz[np.abs(response(tried_hz)) >= _MIN_GAIN]
        low_hz, high_hz = (heard_hz[0], heard_hz[-1]) if len(heard_hz) else (high_hz, high_hz)
    if (
        length < 8
        or low_hz >= high_hz
        or (count := round(_BINS_A_DECADE * math.log10(high_hz / low_hz))) < 1
    ):
        return None
    edges_hz = np.geomspace(low_hz, high_hz, count + 1)
    end = max(0, quiet - lead)
    noise_size = min(size, end)
    samples = high_passed(samples[:, : onset + length], max(_HIGH_PASS / size, swell), end)

    def levelled(first: int, count: int) -> Doubles:
        # The level just before a window is its zero: the pulse's own mean is part of the signal.
        before = samples[:, max(0, min(first, end) - size) : min(first, end)]
        zero = before if before.shape[1] >= 8 else samples[:, first : first + count]
        return samples[:, first : first + count] - zero.mean(axis=1, keepdims=True)

    def power(firsts: Sequence[int], count: int) -> Doubles:
        cuts = np.array([levelled(first, count) for first in firsts])
        tapered = cuts * _taper(count, lead * count // size)
        return _binned(tapered, rate_hz, edges_hz, order, t_star_s, responses)

    noise = np.zeros(count)
    if noise_size >= 16:
        starts = range(end - noise_size, -1, -noise_size)[:_NOISE_REACH]
        starts = starts[:: math.ceil(len(starts) / _NOISE_WINDOWS)]
        each = power(starts, noise_size) * size / noise_size
        # An earlier event in one window is not the noise under this one.
        noise = np.minimum(each, 8.0 * np.median(each, axis=0)).mean(axis=0)
    return Spectrum(edges_hz, power([onset - lead], size)[0], noise, length / rate_hz, len(samples))


def high_passed(samples: Doubles, corner: float, quiet: int) -> Doubles:
    """Causally, from `corner` cycles a sample. The first `quiet` samples are noise.

    The filter starts on the noise's own level and slope, so that its start hardly rings.
    """
    count = min(quiet, round(0.5 / corner))
    if count < 16:
        return samples
    x = np.arange(count) - (count - 1) / 2
    # With too little noise, the filter would not forget a wrong slope.
    slope = samples[:, :count] @ x / (x @ x) * (count * corner >= 0.25)
    level = samples[:, :count].mean(axis=1) + slope * x[0]
    steady = samples - level[:, None] - np.outer(slope, np.arange(samples.shape[1]))
    return np.asarray(sosfilt(_high_pass(corner), steady))


@lru_cache(maxsize=256)
def _high_pass(corner: float) -> Doubles:
    return np.asarray(butter(3, 2 * corner, "highpass", output="sos"))


def _taper(size: int, lead: int) -> Doubles:
    """Half of the lead is left flat, for an onset that was picked late."""
    rise, fall = max(1, lead // 2), max(1, size // 5)
    index = np.arange(size) + 0.5
    ramp = np.minimum(1.0, np.minimum(index / rise if lead else 1.0, (size - index) / fall))
    return np.sin(np.pi / 2 * ramp) ** 2


def _binned(
    cuts: Doubles,
    rate_hz: float,
    edges_hz: Doubles,
    order: int,
    t_star_s: float,
    responses: Sequence[Gain | None],
) -> Doubles:
    """From shape (windows, components, samples) to (windows, bins)."""
    size = 1 << (_PADDING * max(cuts.shape[2], round(rate_hz / edges_hz[0]))).bit_length()
    f = np.fft.rfftfreq(size, 1.0 / rate_hz)[1:].astype(float)
    amplitudes = np.abs(np.fft.rfft(cuts, size)[..., 1:] / rate_hz)
    for component, response in enumerate(responses):
        if response:
            amplitudes[:, component] /= np.maximum(np.abs(response(f)), _MIN_GAIN / 2)
    restored = np.exp(np.minimum(2 * np.pi * f * t_star_s, 60)) / (2 * np.pi * f) ** (2 * order)
    bins, centres = np.searchsorted(edges_hz, f), np.sqrt(edges_hz[:-1] * edges_hz[1:])
    counts = np.bincount(bins, minlength=len(edges_hz) + 1)[1:-1]

    def means(power: Doubles) -> Doubles:
        sums = np.bincount(bins, power, len(edges_hz) + 1)[1:-1]
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.interp(centres, f, power))

    return np.array([means(power) for power in np.sum(amplitudes**2, axis=1) * restored])


def fit_brune(spectrum: Spectrum, band_hz: Band | None = None) -> BruneFit | None:
    """Equation 3 with the noise added, by least squares. None if too few bins are usable."""
    f = spectrum.frequency_hz
    allowed = (f >= band_hz[0]) & (f <= band_hz[1]) if band_hz else np.ones(len(f), bool)
    usable = _clearest_run(np.where(allowed, spectrum.snr, 0.0))
    if len(usable) < _MIN_BINS:
        return None
    # Bins beside the clear ones count too: to fit only those that happen to be high is a bias.
    near = allowed & (f >= f[usable[0]] / 2) & (f <= f[usable[-1]] * 2)
    low, high = float(spectrum.edges_hz[usable[0]]), float(spectrum.edges_hz[usable[-1] + 1])
    roughness = np.full(len(f), _ROUGHNESS)
    for trials in (60, 60, 800):
        corners = np.geomspace(low / 10, high * 10, trials)
        plateaus, misfits = _profile(spectrum, near, usable, corners, roughness)
        best = int(misfits.argmin())
        # Far from the corner, attenuation and baseline errors outweigh the source.
        centre = min(max(corners[best], 2 * low), high / 2)
        roughness = _ROUGHNESS * (1.0 + (centre / (3 * f)) ** 2 + (f / (3 * centre)) ** 2)
    corner, plateau = float(corners[best]), float(plateaus[best])
    possible = corners[misfits <= misfits[best] + 1.0]
    side: Literal["in band", "above", "below"] = "in band"
    if corner * _MARGIN > high or possible[-1] > high:
        side = "above"
    elif corner < low * _MARGIN or possible[0] < low / _MARGIN:
        side = "below"
    signal = np.sqrt((spectrum.power - spectrum.noise)[usable])
    misfit = np.log10(signal * (1.0 + (f[usable] / corner) ** 2) / plateau)
    error_hz = float(possible[-1] - possible[0]) / 2
    spread = float(np.ptp(np.log(plateaus[misfits <= misfits[best] + 4.0]))) / 4
    # Neighbouring bins of a short window share their noise, so only the plateau's clearest counts.
    clearest = spectrum.snr[usable][f[usable] <= max(corner, f[usable[0]])].max()
    rms = float(np.sqrt(np.mean(misfit**2)))
    return BruneFit(
        plateau, corner, error_hz, side, (low, high), rms, math.hypot(spread, 0.7 / clearest)
    )


def _profile(
    spectrum: Spectrum,
    fitted: NDArray[np.bool_],
    clear: list[int],
    corners: Doubles,
    rough: Doubles,
) -> tuple[Doubles, Doubles]:
    """For each corner, the best plateau and its chi-square."""
    shapes = 1.0 / (1.0 + (spectrum.frequency_hz / corners[:, None]) ** 2)
    signal = np.sqrt((spectrum.power - spectrum.noise)[clear])
    plateaus = np.exp(np.average(np.log(signal / shapes[:, clear]), 1, rough[clear] ** -2.0))
    power, noise, shapes = spectrum.power[fitted], spectrum.noise[fitted], shapes[:, fitted]
    independent = np.diff(spectrum.edges_hz)[fitted] * spectrum.window_s
    for _ in range(4):  # Gauss-Newton, on the logarithm of amplitude
        model = (plateaus[:, None] * shapes) ** 2
        share = model / (model + noise)
        weights = 1.0 / (rough[fitted] ** 2 + noise / np.maximum(power, noise) / (2 * independent))
        residuals = 0.5 * np.log(np.maximum(power, noise / 2) / (model + noise))
        step = (share * residuals) @ weights / (share**2 @ weights + 1e-12)
        plateaus = plateaus * np.exp(np.clip(step, -1.0, 1.0))
    return plateaus, residuals**2 @ weights


def _clearest_run(snr: Doubles) -> list[int]:
    """Of the bins above the noise. It may skip two at a time, as for a steady line."""
    bins = np.flatnonzero(snr > _MIN_SNR)
    runs = np.split(bins, np.flatnonzero(np.diff(bins) > 3) + 1)
    clearest: list[int] = max(runs, key=lambda run: np.log(snr[run] / _MIN_SNR).sum()).tolist()
    return clearest
