"""The window of a pulse, and the source parameters that follow from its spectrum.

Equations are numbered as in Besedina, Kishkina and Kocharyan (2021).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from arrayd.core.numbers import Doubles
from arrayd.core.records import Band
from arrayd.locate.traveltimes import Wave
from arrayd.mine.spectrum import BruneFit, Gain, Spectrum, fit_brune, high_passed, pulse_spectrum

RADIATION = {"P": 0.52, "S": 0.63}
"""The root mean square of a double couple's radiation pattern."""
MADARIAGA_K = {"P": 2.01, "S": 1.32}
"""The source's radius is K Vs over the angular corner frequency."""
_RAYLEIGH = 0.92  # of Vs
_PERIODS = 3.0  # of the corner in the window, so that the plateau shows
_MIN_NOISE = 32  # samples
_SWELLS = (0.0, 0.0005, 0.002, 0.005, 0.012, 0.03)  # the high-passes tried, in cycles a sample
_PLAIN_SNR = 300.0  # a peak this far above all the noise needs no filter
_BEFORE_S = 0.9  # of the lag of S, which a window of P may take
_FREE_SURFACE = 2.0  # exact for SH, and for P and SV that come from below


@dataclass(frozen=True, slots=True)
class Support:
    """The least that a result must rest on, or it is flagged. Chosen on simulated pulses."""

    band_ratio: float = 4.0
    """Of the usable band's top to its bottom."""
    plateau_ratio: float = 2.0
    """Of the corner to the usable band's bottom."""
    mw_error: float = 0.05
    """One standard deviation, at the most."""
    misfit: float = 0.3
    """At the most: a factor of two from Brune's spectrum."""


SUPPORT = Support()


@dataclass(frozen=True, slots=True)
class Rock:
    """The medium round the source. The defaults are the paper's quartzite."""

    density_kg_m3: float = 3400.0
    vp_km_s: float = 5.57
    vs_km_s: float = 3.13
    q: float | None = None

    def velocity_m_s(self, wave: Wave) -> float:
        return 1000.0 * (self.vp_km_s if wave == "P" else self.vs_km_s)

    def lag_s(self, distance_m: float) -> float:
        """Of S behind P."""
        return distance_m / self.velocity_m_s("S") - distance_m / self.velocity_m_s("P")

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
    flags: tuple[str, ...] = ()
    """The ways in which the result rests on too little. Each has a sentence in `notes`."""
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
    responses: Sequence[Gain | None] = ()
    """Of each component. One with none is taken as flat."""
    lag: int | None = None
    """The samples from P to S, where a model gives them better than the distance does."""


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
    lag = record.lag or round(rock.lag_s(distance_m) * record.rate_hz)
    # Microseisms can be far larger than the pulse, and would hide where it begins and ends.
    plain, swell = _without_swell(record, lag)
    plain = _from_first_motion(plain)
    onset, quiet = plain.onset, plain.onset if record.quiet is None else record.quiet
    most = record.samples.shape[1] - onset
    if wave == "S" and record.quiet is None and onset - 1.2 * lag >= _MIN_NOISE:
        quiet = round(onset - 1.2 * lag)
    if wave == "P" and length_s is None:
        end = record.onset - onset + round(_BEFORE_S * lag)
        most = most if _is_alone(plain, end) else min(most, end)
    # Beyond twice the lag come the coda and surface waves.
    length = min(2 * _duration(replace(plain, quiet=quiet)), max(2 * lag, 64))
    length = round(length_s * record.rate_hz) if length_s else length
    order = 2 if record.is_acceleration else 1
    found: tuple[Spectrum, BruneFit] | None = None
    half = min(length, most) // 2
    for _ in range(1 if length_s else 3):  # the corner tells how long the window must be
        length = min(length, most)
        window = onset, length, quiet
        fits = []
        for corner in sorted({0.0, swell}):
            spectrum = pulse_spectrum(
                record.samples, record.rate_hz, window, order, t_star_s, record.responses, corner
            )
            if spectrum and (its := fit_brune(spectrum, band_hz)):
                fits.append((spectrum, its))
        best = min(fits, key=lambda f: (len(_doubts(*f)), f[1].plateau_error), default=None)
        fit = best[1] if best else None
        if found and not (fit and fit.band_hz[1] > found[1].band_hz[1] / 2):
            break  # the longer window has lost the pulse in the noise
        found = best or found
        wanted = _PERIODS * record.rate_hz / fit.corner_hz if fit else 2.0 * length
        if wanted < 1.2 * length or length == most:
            break
        length = round(min(wanted, 4.0 * length))
    if found or length_s or not half:
        return found
    # A faint pulse can be lost in the noise of a window that is only a little too long.
    return fit_record(record, wave, distance_m, rock, band_hz, half / record.rate_hz)


def _without_swell(record: GroundMotion, lag: int) -> tuple[GroundMotion, float]:
    """High-passed as little as will let the first motion stand well out of the noise.

    It comes with the filter's corner, in cycles a sample.
    """
    quiet = record.onset if record.quiet is None else record.quiet

    def ratio_of(trial: GroundMotion) -> float:
        power, noise = _power(trial)
        return float(power[: max(lag, 128)].max() / (noise + 1e-300))

    if quiet < _MIN_NOISE or ratio_of(record) > _PLAIN_SNR**2:
        return record, 0.0
    trials = [record] + [
        replace(record, samples=high_passed(record.samples, corner, quiet))
        for corner in _SWELLS[1:]
    ]
    ratios = [ratio_of(trial) for trial in trials]
    least = next(n for n, ratio in enumerate(ratios) if ratio >= max(ratios) / 2)
    return trials[least], _SWELLS[least]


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


def _is_alone(record: GroundMotion, end: int) -> bool:
    """Whether P plainly has no S behind it at `end`, as from a blast: it only dies away, soon."""
    power, noise = _power(record)
    if end < 4 or 2 * end >= len(power):
        return False
    floor, over = 25.0 * noise, max(3 * end, 256)
    rises = power[end:over].max() > max(floor, power[end // 2 : end].max())
    lasts = power[max(2 * end, 128) : over].max(initial=0.0) > floor
    return not (rises or lasts)


def source_parameters(
    spectrum: Spectrum,
    fit: BruneFit,
    wave: Wave,
    distance_m: float,
    rock: Rock,
    k: float | None = None,
    on_surface: bool = False,
) -> SourceParameters:
    """Equations 2 to 14. They are for a sensor within the rock: a free surface doubles motion."""
    spreading_m = distance_m / (_FREE_SURFACE if on_surface else 1.0)
    found, doubts = _parameters(spectrum, fit, wave, spreading_m, rock, k), _doubts(spectrum, fit)
    return replace(found, flags=tuple(doubts), notes=(*found.notes, *filter(None, doubts.values())))


def with_window_checked(found: SourceParameters, wave: Wave, lag_s: float) -> SourceParameters:
    """For a window that the user chose: flagged if it is of P and runs into S."""
    if wave == "S" or found.window_s <= lag_s:
        return found
    note = f"the window runs past the S wave, which is due {lag_s:.3g} s after P"
    return replace(found, flags=(*found.flags, "holds_s"), notes=(*found.notes, note))


def _doubts(spectrum: Spectrum, fit: BruneFit) -> dict[str, str]:
    """Each flag, with its sentence unless the parameters' own notes have one."""
    (low, high), mw_error = fit.band_hz, 2.0 / 3.0 * fit.plateau_error / math.log(10)
    short = fit.corner_is != "below" and fit.corner_hz < SUPPORT.plateau_ratio * low
    doubts = (
        ("no_moment", fit.corner_is == "below", ""),
        (
            "no_noise",
            not spectrum.noise.any(),
            "no noise precedes the onset, so it may be noise that was fitted",
        ),
        (
            "narrow_band",
            high < SUPPORT.band_ratio * low,
            f"only {low:.3g} to {high:.4g} Hz stands above the noise",
        ),
        (
            "short_plateau",
            short,
            "less than an octave of the plateau shows: the window is short, or the noise high",
        ),
        (
            "weak",
            mw_error > SUPPORT.mw_error,
            f"noise alone leaves Mw uncertain by {2 * mw_error:.2f}",
        ),
        (
            "poor_fit",
            fit.misfit > SUPPORT.misfit,
            f"the spectrum is off Brune's by a factor of {10**fit.misfit:.1f}",
        ),
    )
    return {name: text for name, holds, text in doubts if holds}


def _parameters(
    spectrum: Spectrum, fit: BruneFit, wave: Wave, distance_m: float, rock: Rock, k: float | None
) -> SourceParameters:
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
