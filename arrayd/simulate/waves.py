"""One wave train crossing an array: a sharp direct wave, then a coda that loses coherence.

Each train is built whole in the frequency domain, where delays are exact fractions of a sample.
Every filter is causal, so nothing arrives before the onset.
"""

import hashlib
import math
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, Time, ns, sample_index, sample_time

Reals = NDArray[np.floating]
Spectra = NDArray[np.complexfloating]
Motion = Literal["P", "S"]

_SCATTERED_WAVES = 6
_CODA_LIVES = 7.0  # a coda is followed down to a thousandth
_PAD_SAMPLES = 64


def generator(*parts: object) -> np.random.Generator:
    """Random numbers that depend on `parts` alone."""
    digest = hashlib.blake2b("|".join(map(str, parts)).encode(), digest_size=16).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest)))


@dataclass(frozen=True, slots=True, kw_only=True)
class Wave:
    """One phase at one array: the truth that a test compares with."""

    phase: str
    time: Time
    """The onset at the array's reference point."""
    slowness: Slowness
    band_hz: Band
    strength: float = 1.0
    """Its peak, relative to the other waves of its source."""
    motion: Motion = "P"
    pulse_s: float = 1.2
    """The decay time of the direct wave."""
    steady_s: float = 0.0
    rise_s: float = 0.0
    """Zero for an impulsive onset."""
    coda_s: float = 8.0
    coda_level: float = 0.5
    shots: tuple[tuple[float, float], ...] = ((0.0, 1.0),)
    """The firing sequence: the delay in seconds and the charge of each shot."""
    scattering: float = 0.0
    path: object = 0
    """Waves with one path share their scattering, and the repeatable part of their waveform."""
    repeatability: float = 0.0
    diffuse_share: float = 0.4
    """Of the coda's power: the part that no two sensors share."""
    spread: float = 0.15
    """Of the scattered waves' slownesses, as a share of the direct one's."""
    ground: "Ground | None" = None

    @property
    def length_s(self) -> float:
        fading_s = _CODA_LIVES * max(self.coda_s, self.pulse_s)
        return self.rise_s + self.steady_s + self.shots[-1][0] + fading_s


class Ground(Protocol):
    """What lies under the sensors, as one wave meets it."""

    def response(self, receiver: "Receiver", frequencies_hz: Reals) -> Spectra:
        """Causal but for a delay, shape (channels, frequencies)."""


@dataclass(frozen=True, slots=True)
class Receiver:
    """An array as the waves meet it."""

    geometry: ArrayGeometry
    rate_hz: float
    offsets_km: Reals
    """Of every channel, horizontals included."""
    surface_velocity_km_s: float | None = None

    def delays_s(self, slowness: Slowness) -> Reals:
        """How much later than the reference point each channel is reached."""
        delays = -(self.offsets_km[:, :2] @ (slowness.east, slowness.north))
        if self.surface_velocity_km_s:
            upward = max(self.surface_velocity_km_s**-2 - abs(slowness) ** 2, 0.0) ** 0.5
            delays = delays + upward * self.offsets_km[:, 2]
        return delays

    def gains(self, slowness: Slowness, motion: Motion) -> Reals:
        """Each channel's share of the P-SV motion, which is 1 upwards, and of the SH motion."""
        # A P wave that lifts the ground pushes it away from the source, at twice the angle of
        # the S wave that it reflects.
        incidence = 2.0 * math.asin(min(3.3 * abs(slowness), 0.55))
        radial, transverse = (math.tan(incidence), 0.0) if motion == "P" else (-0.5, 1.5)
        turns = np.radians([sensor.azimuth_deg or 0.0 for sensor in self.geometry.horizontals])
        turns -= math.radians(slowness.backazimuth_deg)
        vertical = np.tile([[1.0], [0.0]], len(self.geometry.sensors))
        return np.hstack([vertical, [-radial * np.cos(turns), -transverse * np.sin(turns)]])

    def span(self, wave: Wave) -> tuple[int, int]:
        """The grid indices between which a wave moves any channel."""
        sweep_s = 2.0 * float(np.abs(self.delays_s(wave.slowness)).max())
        first = sample_index(wave.time - ns(sweep_s), self.rate_hz) - _PAD_SAMPLES
        stop = sample_index(wave.time + ns(wave.length_s + sweep_s), self.rate_hz) + _PAD_SAMPLES
        return first, stop


def render(wave: Wave, receiver: Receiver, seed: object) -> Block:
    """The wave on every channel, with a peak of `wave.strength` on the median vertical."""
    first, stop = receiver.span(wave)
    size = 1 << (stop - first + _PAD_SAMPLES).bit_length()
    frequencies = np.fft.rfftfreq(size, 1.0 / receiver.rate_hz)
    onset_s = (wave.time - sample_time(first, receiver.rate_hz)) / NS
    delays_s, charges = np.transpose(wave.shots)
    firing = charges @ phase_factors(delays_s + onset_s, frequencies)
    spectra = _green(wave, receiver, seed, size) * _site_effects(wave, receiver, size)
    spectra *= firing * _pass_band(frequencies, wave.band_hz)
    if wave.ground:
        spectra *= wave.ground.response(receiver, frequencies)
    data = np.fft.irfft(spectra, size)[:, : stop - first]
    peak = np.median(np.abs(data[: len(receiver.geometry.sensors)]).max(axis=1))
    data *= wave.strength / peak
    return Block(receiver.geometry, receiver.rate_hz, first, data.astype(np.float32))


def _green(wave: Wave, receiver: Receiver, seed: object, size: int) -> Spectra:
    """The path's answer to one shot: direct wave, scattered plane waves and a diffuse field."""
    rate_hz, channels = receiver.rate_hz, len(receiver.offsets_km)
    frequencies = np.fft.rfftfreq(size, 1.0 / rate_hz)
    path = generator(wave.path, receiver.geometry.name, wave.phase)
    own = generator(seed, wave.time, wave.phase, wave.slowness)
    spread = path.normal(0.0, wave.spread * abs(wave.slowness), (_SCATTERED_WAVES, 2))
    series = _series(wave, rate_hz, channels, path, own)
    if not wave.rise_s:  # a first swing upwards, as high as the peaks that follow it
        series[0, 0] = 2.0 * math.sqrt(rate_hz / (wave.band_hz[1] - wave.band_hz[0]))
    sources = np.fft.rfft(series, size)
    # SH has a waveform of its own, so that an S wave's motion is not along one line.
    sideways = np.fft.rfft(_series(wave, rate_hz, 0, path, own), size)

    field = sources[-channels:] * phase_factors(receiver.delays_s(wave.slowness), frequencies)
    slownesses = [wave.slowness, *(wave.slowness + Slowness(*offset) for offset in spread)]
    for source, sh, slowness in zip(sources, sideways, slownesses, strict=False):
        in_plane, across = receiver.gains(slowness, wave.motion)[:, :, None]
        steering = phase_factors(receiver.delays_s(slowness), frequencies)
        field += in_plane * steering * source + across * steering * sh
    return field


def _series(
    wave: Wave, rate_hz: float, diffuse: int, path: np.random.Generator, own: np.random.Generator
) -> Reals:
    """White noise under the envelopes of the direct, the scattered and the diffuse waves."""
    t = np.arange(max(round((wave.length_s - wave.shots[-1][0]) * rate_hz), 1)) / rate_hz
    shape = (1 + _SCATTERED_WAVES + diffuse, len(t))
    series = math.sqrt(wave.repeatability) * path.standard_normal(shape)
    series += math.sqrt(1.0 - wave.repeatability) * own.standard_normal(shape)
    rise = np.minimum(t / wave.rise_s, 1.0) ** 2 if wave.rise_s else 1.0
    fading = np.maximum(t - wave.rise_s - wave.steady_s, 0.0)
    series[0] *= rise * np.exp(-fading / wave.pulse_s)
    coda = wave.coda_level * rise * -np.expm1(-t / (2.0 * wave.pulse_s))
    coda *= np.exp(-fading / wave.coda_s)
    series[1 : 1 + _SCATTERED_WAVES] *= coda * math.sqrt(
        (1.0 - wave.diffuse_share) / _SCATTERED_WAVES
    )
    series[1 + _SCATTERED_WAVES :] *= coda * math.sqrt(wave.diffuse_share)
    return series


def _site_effects(wave: Wave, receiver: Receiver, size: int) -> Spectra | float:
    """Echoes under each sensor. They belong to the path, which is what a matched field uses."""
    if not wave.scattering:
        return 1.0
    taps = max(round(2.0 * receiver.rate_hz / math.sqrt(math.prod(wave.band_hz))), 4)
    envelope = np.exp(-2.0 * np.arange(taps) / taps)
    envelope *= wave.scattering / np.linalg.norm(envelope)
    echoes = envelope * np.array(
        [
            generator(wave.path, wave.phase, sensor.station).standard_normal(taps)
            for sensor in receiver.geometry.channels
        ]
    )
    echoes[:, 0] = 1.0
    return np.fft.rfft(echoes, size)


def phase_factors(delays_s: Reals, frequencies_hz: Reals) -> Spectra:
    """Phase factors at evenly spaced frequencies, by recurrence: `exp` is ten times slower."""
    factors = np.empty((len(delays_s), len(frequencies_hz)), np.complex128)
    factors[:, 0] = 1.0
    factors[:, 1:] = np.exp(-2j * np.pi * frequencies_hz[1] * delays_s)[:, None]
    return np.cumprod(factors, axis=1)


def _pass_band(frequencies_hz: Reals, band_hz: Band) -> Spectra:
    """The source's spectrum, then a digitiser's anti-alias filter."""
    nyquist_hz = frequencies_hz[-1]
    s = 1j * frequencies_hz
    high_pass = (s / band_hz[0]) ** 2 * low_pass(s / band_hz[0], 2)
    anti_alias = low_pass(s / (0.85 * nyquist_hz), 4)
    # What is left at the Nyquist frequency would ring on both sides of a fractional delay.
    edge = np.sin(np.pi / 2 * np.clip((1.0 - frequencies_hz / nyquist_hz) / 0.25, 0.0, 1.0)) ** 2
    return high_pass * low_pass(s / band_hz[1], 2) * anti_alias * edge


def low_pass(s: NDArray[np.inexact], order: int) -> Spectra:
    """An analogue Butterworth filter with its corner at |s| = 1."""
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return 1.0 / np.prod(s[:, None] - poles, axis=1)
