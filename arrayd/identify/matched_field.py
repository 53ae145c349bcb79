"""Empirical matched field: compare a first P's shape across the array with each site's own.

After Kværna 2007, section 6. The comparison is made band by band and ignores the phase between
bands, so a blast's firing sequence does not matter.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.config.signatures import FieldCalibration, rows_of
from arrayd.core.blocks import Block
from arrayd.core.details import FieldFit
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.numbers import Doubles
from arrayd.core.records import Band
from arrayd.core.time import Time, ns, sample_index
from arrayd.dsp import narrowband
from arrayd.dsp.filters import BandPass, usable_band
from arrayd.dsp.narrowband import Complex

MIN_EVENTS = 3
"""A calibration of fewer events cannot say how well its own events match, and is not used."""
MIN_SENSORS = 4

# Where frames start, in frame lengths from the onset. The signal's end before Pg at 250 km.
_SIGNAL_FRAMES = np.array([-0.3125, -0.0625, 0.1875])
_NOISE_FRAMES = -1.125 - 0.5 * np.arange(6)
_SIGMAS = 3.0
"""How far below the match of a site's own events its bound lies."""
_VAGUEST = 0.3
"""A match with a larger standard error says nothing."""


@dataclass(frozen=True, slots=True)
class NarrowBands:
    """Adjoining narrow bands, whose centres are whole multiples of their width."""

    width_hz: float = 0.3125
    lowest: int = 8
    count: int = 33

    @classmethod
    def of(cls, calibration: FieldCalibration) -> "NarrowBands":
        header = calibration.header
        return cls(header.width_hz, header.lowest, len(calibration.vectors))

    @property
    def frequencies_hz(self) -> Doubles:
        return (self.lowest + np.arange(self.count, dtype=np.float64)) * self.width_hz

    def at_rate(self, rate_hz: float) -> "NarrowBands | None":
        """Those that a sampling rate allows. None if that is fewer than three."""
        count = min(self.count, math.floor(0.475 * rate_hz / self.width_hz) - self.lowest + 1)
        return NarrowBands(self.width_hz, self.lowest, count) if count >= 3 else None

    def adjoins(self, other: "NarrowBands") -> bool:
        """Whether these are the same bands, but for how far up they go."""
        return (self.width_hz, self.lowest) == (other.width_hz, other.lowest)

    def passband_hz(self, rate_hz: float) -> Band:
        """What is kept before framing, or microseisms would leak into every band."""
        wanted = (self.lowest * self.width_hz, (self.lowest + self.count) * self.width_hz)
        return usable_band(wanted, rate_hz) or (wanted[0], 0.49 * rate_hz)

    def snapshots(
        self,
        filtered: NDArray[np.float32],
        rate_hz: float,
        firsts: NDArray[np.int64],
        shifts: NDArray[np.int64],
    ) -> Complex:
        numbers = (self.width_hz, self.lowest, self.count)
        return narrowband.snapshots(filtered, rate_hz, numbers, firsts, shifts)


@dataclass(frozen=True, slots=True, eq=False)
class Wavefield:
    """One arrival in narrow bands."""

    snapshots: Complex
    """Shape (bands, frames, sensors), and NaN for a sensor with no data."""
    signal: NDArray[np.float32]
    """In each band, the share of the power that was not there before. Noise scatters it about 0."""

    @property
    def weights(self) -> NDArray[np.float32]:
        """How much each band counts: never quite nothing."""
        return np.clip(self.signal, 0.01, 1.0)


def moveout(geometry: ArrayGeometry, rate_hz: float, s_km: tuple[float, float]) -> Doubles:
    """How many samples after the reference point a wave reaches each sensor."""
    return geometry.offsets_km[:, :2] @ s_km * -rate_hz


def reach_s(
    bands: NarrowBands, geometry: ArrayGeometry, rate_hz: float, s_km: tuple[float, float]
) -> tuple[float, float]:
    """How much data `observe` reads before and after an onset."""
    settle = BandPass(rate_hz, bands.passband_hz(rate_hz)).settle
    slack_s = (np.abs(moveout(geometry, rate_hz, s_km)).max() + 3) / rate_hz
    before_s = -_NOISE_FRAMES.min() / bands.width_hz + 2 * settle / rate_hz
    return float(before_s + slack_s), float((_SIGNAL_FRAMES.max() + 1) / bands.width_hz + slack_s)


def observe(
    block: Block, onset: Time, bands: NarrowBands, s_km: tuple[float, float]
) -> Wavefield | None:
    """The wavefield at `onset`, cut along a slowness. None if too few sensors have data."""
    geometry, rate = block.geometry, block.rate_hz
    before_s, after_s = reach_s(bands, geometry, rate, s_km)
    cut = block.cut(onset - ns(before_s), onset + ns(after_s))
    filtered = BandPass(rate, bands.passband_hz(rate)).apply(cut.data[: len(geometry.sensors)])
    starts = np.concatenate([_SIGNAL_FRAMES, _NOISE_FRAMES]) * rate / bands.width_hz
    firsts = sample_index(onset, rate) - cut.first + np.rint(starts).astype(np.int64)
    shifts = np.rint(moveout(geometry, rate, s_km)).astype(np.int64)
    frames = bands.snapshots(filtered, rate, firsts, shifts)
    powers = np.abs(frames.astype(np.complex128)) ** 2
    split = len(_SIGNAL_FRAMES)
    power, quiet = powers[:, :split].mean(axis=1), np.isfinite(powers[0, split:]).sum(axis=0)
    live = (power.sum(axis=0) > 0) & (quiet >= 2)
    if live.sum() < MIN_SENSORS:
        return None
    noise = np.nanmean(powers[:, split:, live], axis=1).mean(axis=1)
    power = power[:, live].mean(axis=1)
    snapshots = np.where(live, frames[:, :split] / np.sqrt(power)[:, None, None], np.nan)
    signal = np.maximum(1 - noise / power, -1.0)
    return Wavefield(snapshots.astype(np.complex64), signal.astype(np.float32))


def fit(wavefield: Wavefield, vectors: Complex, expected: Doubles, spread: float) -> FieldFit:
    """Compare a wavefield with steering vectors (bands, sensors) of the same sensors."""
    sensors = int((np.isfinite(wavefield.snapshots[0, 0]) & vectors.any(axis=0)).sum())
    share = narrowband.captured(wavefield.snapshots, vectors)
    weights, signal = wavefield.weights.astype(np.float64), wavefield.signal
    score = float(weights @ share)
    noise = (1 - signal) / max(sensors, 1)
    usual = float(weights @ (signal * expected))
    # Noise beats against the beam, and blurs how much of each band is signal.
    variance = 2 * noise * np.maximum(share, noise) + 1.2 * sensors * (noise * expected) ** 2
    error = math.sqrt(weights**2 @ variance) / usual if usual > 0 else math.inf
    clear = error <= _VAGUEST and sensors >= MIN_SENSORS
    return FieldFit(
        captured=score / float(weights.sum()),
        score=score,
        match=float(weights @ (share - noise)) / usual if clear else None,
        error=error if clear else None,
        bound=1 - _SIGMAS * math.hypot(spread, error) if clear else None,
        sensors=sensors,
    )


class Steering:
    """A calibration, laid out for one array's sensors and the bands that its rate allows."""

    def __init__(
        self, site: str, calibration: FieldCalibration, geometry: ArrayGeometry, bands: NarrowBands
    ) -> None:
        self.site, self.header, self.bands = site, calibration.header, bands
        rows = rows_of(self.header.sensors, geometry.sensors)
        self.vectors = np.zeros((bands.count, len(geometry.sensors)), np.complex64)
        self.vectors[:, rows[rows >= 0]] = calibration.vectors[: bands.count, rows >= 0]
        self.expected = calibration.expected[: bands.count].astype(np.float64)

    def fit(self, wavefield: Wavefield) -> FieldFit:
        count = len(wavefield.signal)
        return fit(wavefield, self.vectors[:count], self.expected[:count], self.header.spread)


def likelihoods(scores: Doubles, sharpness: float, confusion: float) -> Doubles:
    """What the scores of the sites (the last axis) say of each, summing to 1."""
    probabilities = np.exp(sharpness * (scores - scores.max(axis=-1, keepdims=True)))
    return (1 - confusion) * probabilities / probabilities.sum(
        axis=-1, keepdims=True
    ) + confusion / scores.shape[-1]


def sharpen(
    candidates: Mapping[str, float], fits: Mapping[str, FieldFit], steerings: Mapping[str, Steering]
) -> dict[str, float]:
    """The candidates' weights, once the calibrated sites have shared out what they hold.

    A site with no calibration keeps its weight. If even the best of the calibrated ones fails its
    bound, they are all dropped.
    """
    held = [site for site in candidates if site in fits]
    if not held:
        return dict(candidates)
    headers = [steerings[site].header for site in held]
    weights = np.array([candidates[site] for site in held])
    sharpened = weights * likelihoods(
        np.array([fits[site].score for site in held]),
        min(header.sharpness for header in headers),
        max(header.confusion for header in headers),
    )
    if fits[held[int(sharpened.argmax())]].failed:
        return {site: weight for site, weight in candidates.items() if site not in held}
    sharpened *= weights.sum() / max(sharpened.sum(), 1e-300)
    return {**candidates, **dict(zip(held, sharpened.tolist(), strict=True))}
