"""A pulse's spectrum, Brune's fit to it, and the source parameters that follow.

Equations are numbered as in Besedina, Kishkina and Kocharyan (2021).
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from arrayd.core.numbers import Doubles
from arrayd.core.records import Band
from arrayd.locate.traveltimes import Wave

_MIN_SNR = 2.0
_ROUGHNESS = 0.1  # how far a real source's spectrum strays from Brune's, in natural log
_TOP_OF_RATE = 0.4  # above this, a digitiser's anti-alias filter shapes the spectrum
_BINS_A_DECADE = 12
_MIN_BINS = 5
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


RADIATION = {"P": 0.52, "S": 0.63}
"""The root mean square of a double couple's radiation pattern."""
MADARIAGA_K = {"P": 2.01, "S": 1.32}
"""The source's radius is K Vs over the angular corner frequency."""
_RAYLEIGH = 0.92  # of Vs
_PERIODS = 3.0  # of the corner in the window, so that the plateau shows


@dataclass(frozen=True, slots=True)
class Rock:
    """The medium round the source. The defaults are the paper's quartzite."""

    density_kg_m3: float = 3400.0
    vp_km_s: float = 5.57
    vs_km_s: float = 3.13
    q: float | None = None

    def velocity_m_s(self, wave: Wave) -> float:
        return 1000.0 * (self.vp_km_s if wave == "P" else self.vs_km_s)

    @property
    def rigidity_pa(self) -> float:
        return self.density_kg_m3 * self.velocity_m_s("S") ** 2


@dataclass(frozen=True, slots=True, kw_only=True)
class SourceParameters:
    """What the band does not resolve is None, and `notes` say why."""

    m0_nm: float | None = None
    mw: float | None = None
    corner_hz: float | None = None
    corner_error_hz: float | None = None
    corner_in_band: bool
    energy_j: float | None = None
    """Radiated as this phase, corrected for the limited band."""
    energy_in_band_j: float
    stress_drop_mpa: float | None = None
    apparent_stress_mpa: float | None = None
    radiation_efficiency: float | None = None
    rupture_speed_km_s: float | None = None
    """Of a mode III crack, equation 14."""
    rupture_speed_mode_ii_km_s: float | None = None
    radius_m: float | None = None
    band_hz: Band
    """Where the signal stands clear of the noise."""
    window_s: float
    misfit: float
    """The RMS difference from Brune's spectrum, in log10 of amplitude."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class GroundMotion:
    """Ground motion round one onset."""

    samples: Doubles
    """Shape (components, samples), in m/s or m/s². A lone one holds a third of the energy."""
    rate_hz: float
    onset: int
    is_acceleration: bool = False
    quiet: int | None = None
    """Where the noise ends, if an earlier phase comes before the onset."""


def moment_magnitude(m0_nm: float) -> float:
    return 2.0 / 3.0 * (math.log10(m0_nm) - 9.1)


def stress_drop_mpa(m0_nm: float, corner_hz: float, k: float, vs_km_s: float) -> float:
    """Equation 9, for Madariaga's circular crack."""
    return 7.0 / 16.0 * m0_nm * (2.0 * math.pi * corner_hz / (k * vs_km_s * 1000.0)) ** 3 / 1e6


def energy_share(band_hz: Band, corner_hz: float) -> float:
    """The share of a Brune pulse's energy that lies in a band.

    With x = f / f0, the velocity spectrum's square goes as x² / (1 + x²)². Its integral is
    (arctan x - x / (1 + x²)) / 2, and π / 4 in all. The paper's equation 8 has (1 + x)² instead.
    """
    low, high = (math.atan(x) - x / (1.0 + x * x) for x in (f / corner_hz for f in band_hz))
    return 2.0 / math.pi * (high - low)


def rupture_speeds(efficiency: float) -> tuple[float, float] | None:
    """Of mode II and mode III cracks, as shares of Vs: equations 13 and 14, inverted."""
    if not 0.0 < efficiency < 1.0:
        return None
    left = 1.0 - efficiency
    in_plane = brentq(lambda v: (1.0 - v / _RAYLEIGH) / math.sqrt(1.0 - v) - left, 0.0, _RAYLEIGH)
    return in_plane, (1.0 - left**2) / (1.0 + left**2)


def fit_record(
    record: GroundMotion,
    wave: Wave,
    distance_m: float,
    rock: Rock,
    band_hz: Band | None = None,
    length_s: float | None = None,
) -> tuple[Spectrum, BruneFit] | None:
    """The pulse's spectrum and its fit. None if too little of it stands clear of the noise."""
    t_star_s = distance_m / (rock.velocity_m_s(wave) * rock.q) if rock.q else 0.0
    record = _from_first_motion(record)
    most = record.samples.shape[1] - record.onset
    if length_s is None and wave == "P":
        lag_s = distance_m / rock.velocity_m_s("S") - distance_m / rock.velocity_m_s("P")
        most = min(most, _before_s(record, round(lag_s * record.rate_hz)))
    length = round(length_s * record.rate_hz) if length_s else 2 * _duration(record)
    found = None
    for _ in range(1 if length_s else 3):  # the corner tells how long the window must be
        length = min(length, most)
        spectrum = pulse_spectrum(
            record.samples,
            record.rate_hz,
            (record.onset, length, record.onset if record.quiet is None else record.quiet),
            2 if record.is_acceleration else 1,
            t_star_s,
        )
        fit = fit_brune(spectrum, band_hz) if spectrum else None
        if spectrum and fit:
            found = spectrum, fit
        wanted = _PERIODS * record.rate_hz / fit.corner_hz if fit else 4.0 * length
        if wanted < 1.2 * length or length == most:
            break
        length = round(min(wanted, 8.0 * length))
    return found


def _from_first_motion(record: GroundMotion) -> GroundMotion:
    """Move the onset back over signal, which a late pick or a zero-phase filter leaves there."""
    reach = min(2 * _duration(record), record.onset // 2)
    if record.quiet is not None or reach < 4:
        return record
    power, noise = _power(replace(record, onset=record.onset - reach))
    level = max(4.0 * noise, 1e-4 * power[: 2 * reach].max())
    back = 0
    while back + 4 <= reach and power[reach - back - 4 : reach - back].mean() > level:
        back += 4
    return replace(record, onset=record.onset - back)


def _power(record: GroundMotion) -> tuple[Doubles, float]:
    """Each sample's square from the onset on, and the mean square of the noise."""
    quiet = record.samples[:, : record.onset if record.quiet is None else record.quiet]
    offset = quiet.mean(axis=1, keepdims=True) if quiet.size else 0.0
    noise = float(np.sum((quiet - offset) ** 2)) / max(1, quiet.shape[1])
    return np.sum((record.samples[:, record.onset :] - offset) ** 2, axis=0), noise


def _duration(record: GroundMotion) -> int:
    """Samples until the signal has sunk to the noise, or to a thirtieth of its own peak."""
    power, noise = _power(record)
    length, peak = 16, 0.0
    while length < len(power):
        peak = max(peak, power[:length].max())
        risen = peak > 16.0 * noise or length >= 256  # the onset may be given a little early
        if risen and power[length : 2 * length].mean() <= max(2.0 * noise, 1e-3 * peak):
            break
        length *= 2
    return length


def _before_s(record: GroundMotion, lag: int) -> int:
    """How long a P window may be: up to the S wave, if the record shows one."""
    power, noise = _power(record)
    end = max(1, round(0.9 * lag))
    if 2 * end >= len(power):
        return len(power)
    arrives = power[end : 2 * end].max() > max(25.0 * noise, 2.0 * power[end // 2 : end].max())
    return end if arrives and power[end : 2 * end].max() > 0.1 * power[:end].max() else len(power)


def source_parameters(
    spectrum: Spectrum,
    fit: BruneFit,
    wave: Wave,
    distance_m: float,
    rock: Rock,
    k: float | None = None,
) -> SourceParameters:
    """Equations 2 to 14, for a sensor within the rock: there is no free-surface factor."""
    velocity_m_s, (low, high) = rock.velocity_m_s(wave), fit.band_hz
    impedance = 4.0 * math.pi * rock.density_kg_m3 * velocity_m_s
    flux = 3.0 / spectrum.components * spectrum.velocity_integral(fit.band_hz)
    measured = SourceParameters(
        corner_in_band=fit.corner_is == "in band",
        energy_in_band_j=impedance * distance_m**2 * flux,
        band_hz=fit.band_hz,
        window_s=spectrum.window_s,
        misfit=fit.misfit,
    )
    m0_nm = impedance * velocity_m_s**2 * distance_m * fit.plateau_m_s / RADIATION[wave]
    unresolved = f"the corner is {fit.corner_is} the usable band of {low:.3g} to {high:.4g} Hz"
    if fit.corner_is == "below":
        return replace(measured, notes=(f"{unresolved}, so neither it nor the moment is measured",))
    measured = replace(measured, m0_nm=m0_nm, mw=moment_magnitude(m0_nm))
    if fit.corner_is == "above":
        return replace(measured, notes=(f"{unresolved}, so only the moment is measured",))
    k = k or MADARIAGA_K[wave]
    energy_j = measured.energy_in_band_j / energy_share(fit.band_hz, fit.corner_hz)
    drop_mpa = stress_drop_mpa(m0_nm, fit.corner_hz, k, rock.vs_km_s)
    apparent_mpa = rock.rigidity_pa * energy_j / m0_nm / 1e6
    efficiency = 2.0 * apparent_mpa / drop_mpa
    speeds = rupture_speeds(efficiency)
    notes = [] if speeds else ["a radiation efficiency of 1 or more gives no rupture speed"]
    if wave == "P":
        notes.append("the energy is P's alone, so it and all that follows from it are lower bounds")
    return replace(
        measured,
        corner_hz=fit.corner_hz,
        corner_error_hz=fit.corner_error_hz,
        energy_j=energy_j,
        stress_drop_mpa=drop_mpa,
        apparent_stress_mpa=apparent_mpa,
        radiation_efficiency=efficiency,
        rupture_speed_km_s=speeds[1] * rock.vs_km_s if speeds else None,
        rupture_speed_mode_ii_km_s=speeds[0] * rock.vs_km_s if speeds else None,
        radius_m=k * rock.velocity_m_s("S") / (2.0 * math.pi * fit.corner_hz),
        notes=tuple(notes),
    )
