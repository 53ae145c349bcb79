"""A pulse's displacement spectrum, the band where it stands clear of noise, and Brune's fit."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles
from arrayd.core.records import Band

_MIN_SNR = 2.0
_ROUGHNESS = 0.1  # how far a real source's spectrum strays from Brune's, in natural log
_TOP_OF_RATE = 0.4  # above this, a digitiser's anti-alias filter shapes the spectrum
_BINS_A_DECADE = 12
_FEWEST_BINS = 5
_NOISE_WINDOWS = 8
_PADDING = 4
_MARGIN = 1.3  # a corner nearer than this to the band's edge has no slope, or no plateau, to show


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

    def at(self, frequency_hz: Doubles) -> Doubles:
        return self.plateau_m_s / (1.0 + (frequency_hz / self.corner_hz) ** 2)


def pulse_spectrum(
    samples: Doubles,
    rate_hz: float,
    window: tuple[int, int, int],
    order: int,
    t_star_s: float = 0.0,
) -> Spectrum | None:
    """`samples` are displacement's derivative of this `order`, shape (components, samples).

    `window` is the onset, the pulse's length and the end of the noise, in samples.
    """
    onset, length, quiet = window
    lead = min(onset, max(8, length // 8))
    size = lead + length
    low_hz, high_hz = 0.7 * rate_hz / size, _TOP_OF_RATE * rate_hz
    if length < 8 or (count := round(_BINS_A_DECADE * math.log10(high_hz / low_hz))) < 1:
        return None
    edges_hz = np.geomspace(low_hz, high_hz, count + 1)
    end = max(0, quiet - lead)
    noise_size = min(size, end)

    def power(first: int, count: int) -> Doubles:
        # The level just before a window is its zero: the pulse's own mean is part of the signal.
        before = samples[:, max(0, min(first, end) - size) : min(first, end)]
        zero = before if before.shape[1] >= 8 else samples[:, first : first + count]
        cut = samples[:, first : first + count] - zero.mean(axis=1, keepdims=True)
        return _binned(
            cut * _taper(count, lead * count // size), rate_hz, edges_hz, order, t_star_s
        )

    noise = np.zeros(count)
    if noise_size >= 16:
        starts = range(end - noise_size, -1, -noise_size)[:_NOISE_WINDOWS]
        noise = np.mean([power(first, noise_size) for first in starts], axis=0) * size / noise_size
    return Spectrum(edges_hz, power(onset - lead, size), noise, length / rate_hz, len(samples))


def _taper(size: int, lead: int) -> Doubles:
    """Half of the lead is left flat, for an onset that was picked late."""
    rise, fall = max(1, lead // 2), max(1, size // 5)
    index = np.arange(size) + 0.5
    ramp = np.minimum(1.0, np.minimum(index / rise if lead else 1.0, (size - index) / fall))
    return np.sin(np.pi / 2 * ramp) ** 2


def _binned(
    cut: Doubles, rate_hz: float, edges_hz: Doubles, order: int, t_star_s: float
) -> Doubles:
    size = 1 << (_PADDING * max(cut.shape[1], round(rate_hz / edges_hz[0]))).bit_length()
    f = np.fft.rfftfreq(size, 1.0 / rate_hz)[1:]
    recorded = np.sum(np.abs(np.fft.rfft(cut, size)[:, 1:] / rate_hz) ** 2, axis=0)
    power = (
        recorded / (2 * np.pi * f) ** (2 * order) * np.exp(np.minimum(2 * np.pi * f * t_star_s, 60))
    )
    sums, counts = np.zeros((2, len(edges_hz) + 1))
    bins = np.searchsorted(edges_hz, f)
    np.add.at(sums, bins, power)
    np.add.at(counts, bins, 1.0)
    means = (sums / np.maximum(counts, 1.0))[1:-1]
    centres = np.sqrt(edges_hz[:-1] * edges_hz[1:])
    return np.where(counts[1:-1] > 0, means, np.interp(centres, f, power))


def fit_brune(spectrum: Spectrum, band_hz: Band | None = None) -> BruneFit | None:
    """Equation 3 with the noise added, by least squares. None if too few bins are usable."""
    f = spectrum.frequency_hz
    allowed = (f >= band_hz[0]) & (f <= band_hz[1]) if band_hz else np.ones(len(f), bool)
    usable = _longest_run(allowed & (spectrum.power > _MIN_SNR**2 * spectrum.noise))
    if len(usable) < _FEWEST_BINS:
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
    return BruneFit(
        plateau, corner, error_hz, side, (low, high), float(np.sqrt(np.mean(misfit**2)))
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


def _longest_run(clear: NDArray[np.bool_]) -> list[int]:
    """Of clear bins. It may skip two at a time, as for a steady line."""
    bins = np.flatnonzero(clear)
    runs = np.split(bins, np.flatnonzero(np.diff(bins) > 3) + 1)
    longest: list[int] = max(runs, key=len).tolist()
    return longest
