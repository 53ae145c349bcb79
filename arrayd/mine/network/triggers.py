"""The spectral-sum detector of Besedina and others (2021), on each channel."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from arrayd.config.local import LocalSettings
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Sensor
from arrayd.core.records import Band
from arrayd.dsp.filters import usable_band
from arrayd.dsp.median import known_median
from arrayd.mine.network.parameters import NETWORK

FRAMES = 40
"""Windows are taken this many at a time, in steps that are aligned to the epoch."""
BACKGROUND_STEPS = 10
_MEAN = 1.064  # of a Rayleigh-distributed amplitude, over its median
_SCATTER = 0.72  # its deviation over its mean, 0.52, grown by the taper's tie between neighbours
_PAST = 6  # frames that the test for an onset looks back


@dataclass(frozen=True, slots=True, order=True)
class SensorTrigger:
    frame: int
    """Frame k covers the samples from k hops up to k + 2 hops."""
    row: int
    snr: float
    """The spectral sum over its background."""


class SpectralSum:
    """Sums each sensor's amplitude spectrum over a band, in windows that overlap by half."""

    def __init__(
        self, sensors: Sequence[Sensor], rate_hz: float, settings: LocalSettings, crossing_s: float
    ) -> None:
        self.hop = max(8, round((settings.window_s or max(0.05, 32 / rate_hz)) * rate_hz / 2))
        self.spread = math.ceil(crossing_s * rate_hz / self.hop) + 2
        """The frames within which one wave triggers every sensor."""
        self._sigmas = _sigmas(len(sensors), self.spread, settings.min_sensors, rate_hz / self.hop)
        self.band_hz = _band_hz(settings, rate_hz)
        self._threshold = settings.threshold
        self._taper = np.hanning(2 * self.hop + 2)[1:-1]
        f = np.fft.rfftfreq(2 * self.hop, 1.0 / rate_hz).astype(float)
        self._bins = np.flatnonzero((f >= self.band_hz[0]) & (f <= self.band_hz[1]))
        self._wanted = _outside_notches(sensors, f[self._bins], f[1], settings)
        self._past = np.full((len(sensors), _PAST, len(self._bins)), np.nan)
        self._levels: deque[NDArray[np.float64]] = deque(maxlen=BACKGROUND_STEPS)
        self.has_data = np.zeros(len(sensors), bool)
        self.is_alive = np.zeros(len(sensors), bool)

    def step(self, samples: NDArray[np.float32], first_frame: int) -> list[SensorTrigger]:
        """The next `FRAMES` frames, which take `FRAMES + 1` hops of samples."""
        windows = np.lib.stride_tricks.sliding_window_view(samples, 2 * self.hop, axis=1)
        frames = windows[:, :: self.hop].astype(float)
        frames -= frames.mean(axis=2, keepdims=True)
        spectra = np.abs(np.fft.rfft(frames * self._taper)[:, :, self._bins])
        self._levels.append(known_median(spectra.swapaxes(1, 2)))
        self.has_data[:] = np.isfinite(self._levels[-1]).all(axis=1)
        self.is_alive[:] = (spectra > 0).any(axis=(1, 2))
        background = known_median(np.stack(self._levels, axis=-1))
        usual = known_median(np.where(self._wanted, background, np.nan))
        kept = self._wanted & (background <= NETWORK.line_ratio * usual[:, None])
        spectra = np.concatenate([self._past, spectra], axis=1)
        self._past = spectra[:, -_PAST:]
        sums = np.sum(spectra * kept[:, None], axis=2)
        ratios = sums / (np.sum(background * kept, axis=1, keepdims=True) + 1e-30)
        onsets = self._onsets(ratios, self._threshold or self._by_noise(background * kept))
        return sorted(
            SensorTrigger(first_frame + int(k), int(row), float(ratios[row, _PAST + k :][:2].max()))
            for row, k in zip(*np.nonzero(onsets), strict=True)
        )

    def _by_noise(self, levels: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each sensor's threshold. The more frequencies share the noise, the steadier its sum."""
        share = np.linalg.norm(levels, axis=1) / (levels.sum(axis=1) + 1e-30)
        ceiling = _MEAN * np.exp(self._sigmas * _SCATTER * share)
        return np.maximum(NETWORK.min_threshold, ceiling)[:, None]

    def _onsets(
        self, ratios: NDArray[np.float64], threshold: float | NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        """Above the threshold, after quiet or on a sharp rise. A gap's end is no onset."""
        now, *before = (ratios[:, 4 - back : ratios.shape[1] - back] for back in range(5))
        after_quiet = np.maximum.reduce(before) <= threshold
        rises = now > NETWORK.rise_ratio * np.maximum(before[1], before[2])
        starts = (now > threshold) & (after_quiet | rises)
        return starts[:, 2:] & ~starts[:, 1:-1] & ~starts[:, :-2]


def _sigmas(sensors: int, spread: int, needed: int, frames_a_second: float) -> float:
    """How far out in the noise a threshold must lie, for one chance coincidence a day."""
    ways = math.comb(sensors, needed) * needed * (spread + 1) ** (needed - 1)
    chance = math.exp(-math.log(86_400 * frames_a_second * max(1, ways)) / needed)
    return NormalDist().inv_cdf(1.0 - min(chance, 1e-3))


def _band_hz(settings: LocalSettings, rate_hz: float) -> Band:
    wanted = settings.band_hz or (min(10.0, rate_hz / 50), min(1000.0, 0.4 * rate_hz))
    if band := usable_band(wanted, rate_hz):
        return band
    cause = f"{wanted[0]:g} Hz is too high for samples at {rate_hz:g} Hz"
    raise InputError(Problem(cause, "lower the band", field="local.band_hz"))


def notches_of(sensor: Sensor, settings: LocalSettings) -> list[Band]:
    return [
        b for name, bands in settings.notches_hz.items() if sensor.matches([name]) for b in bands
    ]


def _outside_notches(
    sensors: Sequence[Sensor], f: NDArray[np.float64], step_hz: float, settings: LocalSettings
) -> NDArray[np.bool_]:
    wanted = np.ones((len(sensors), len(f)), bool)
    problems = [
        Problem(f"no sensor is named {name}", "give a station or a glob", field="local.notches_hz")
        for name in settings.notches_hz
        if not any(sensor.matches([name]) for sensor in sensors)
    ]
    for row, sensor in zip(wanted, sensors, strict=True):
        for low, high in notches_of(sensor, settings):
            row &= (f <= low - 2 * step_hz) | (f >= high + 2 * step_hz)  # the taper spreads a line
    if bare := [s.id for s, row in zip(sensors, wanted, strict=True) if not row.any()]:
        cause = f"no frequency is left to sum on {', '.join(bare)}"
        problems.append(Problem(cause, "widen band_hz, or lengthen window_s", field="local"))
    if problems:
        raise InputError(*problems)
    return wanted
