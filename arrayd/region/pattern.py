"""The pattern of a P wave across an array, and the direction that known patterns give it.

A pattern is the cross-spectra of all pairs of sensors. Their inner product is a kernel between
events, and regression on it is empirical steering (Kværna 2007, section 6) for a whole region.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.config.array_calibration import CalibrationLayout
from arrayd.core.blocks import Block
from arrayd.core.geometry import east_north
from arrayd.core.numbers import Doubles
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns, sample_index
from arrayd.dsp import narrowband
from arrayd.dsp.filters import BandPass, usable_band
from arrayd.dsp.narrowband import Complex


@dataclass(frozen=True, slots=True)
class PatternParameters:
    """Lengths are in frames. Values with no reason were chosen on half of the days at POM."""

    frames: float = 8.0
    """A pattern is of this much of the P wave and its coda."""
    lead: float = 0.5
    """It begins this long before the onset."""
    noise_frames: int = 6
    """The noise is measured over so many before that."""
    ridge: float = 0.1
    """The share of a pattern that says nothing of its direction."""
    turn_step_rad: float = 0.15
    """A pattern is turned in steps that change its phases by this much."""
    turn_steps: int = 8
    """So many to either side."""
    turn_sharpness: float = 30.0
    """The log odds of a turn, for each unit of the pattern that it lets the known ones explain."""
    min_sensors: int = 4
    """Fewer make no pattern."""


PATTERN = PatternParameters()


def frequencies_hz(layout: CalibrationLayout) -> Doubles:
    return (layout.lowest + np.arange(layout.count, dtype=np.float64)) / layout.frame_s


def pattern_s(layout: CalibrationLayout) -> float:
    """For how long after its onset a P wave is read."""
    return (PATTERN.frames - PATTERN.lead) * layout.frame_s


def measure_pattern(
    block: Block,
    rows: NDArray[np.int64],
    layout: CalibrationLayout,
    onset: Time,
    slowness: Slowness,
) -> Complex | None:
    """Shape (frequencies, pairs), for the sensors in `rows`. None if too few of them have data.

    Each frame counts alike, and each frequency by how far it stands above the noise.
    """
    rate_hz, frame_s, hertz = block.rate_hz, layout.frame_s, frequencies_hz(layout)
    count = int((hertz < 0.48 * rate_hz).sum())
    band_hz = usable_band((0.8 * hertz[0], 1.3 * hertz[-1]), rate_hz)
    if not (count and band_hz):
        return None
    passband, present = BandPass(rate_hz, band_hz), rows[rows >= 0]
    leads_s = block.geometry.offsets_km[present, :2] @ (slowness.east, slowness.north)
    slack_s = float(np.abs(leads_s).max(initial=0.0)) + 3 / rate_hz
    before_s = (PATTERN.lead + PATTERN.noise_frames + 1) * frame_s + passband.settle / rate_hz
    cut = block.cut(onset - ns(before_s + slack_s), onset + ns(pattern_s(layout) + slack_s))
    signal = np.arange(0, PATTERN.frames - 0.9, 0.25) - PATTERN.lead
    starts = np.concatenate([signal, -2 - PATTERN.lead - np.arange(PATTERN.noise_frames)])
    firsts = sample_index(onset, rate_hz) - cut.first + np.rint(starts * frame_s * rate_hz)
    frames = narrowband.snapshots(
        passband.apply(cut.data[present]),
        rate_hz,
        (1 / frame_s, layout.lowest, count),
        firsts.astype(np.int64),
        np.rint(-leads_s * rate_hz).astype(np.int64),
    )
    known = np.isfinite(frames[0])
    live = 2 * known[: len(signal)].sum(axis=0) > len(signal)
    if live.sum() < PATTERN.min_sensors:
        return None
    wide = np.where(known & live, frames, 0).astype(np.complex128)
    power = np.abs(wide) ** 2
    heard = (known & live).astype(float)
    level, noise = (
        power[:, part].sum(axis=(1, 2)) / max(heard[part].sum(), 1.0)
        for part in (slice(len(signal)), slice(len(signal), None))
    )
    weights = np.sqrt(np.clip(1 - noise / np.maximum(level, 1e-300), 0.02, 1.0))
    lengths = np.sqrt(power[:, : len(signal)].sum(axis=2, keepdims=True))
    units = np.zeros((count, len(signal), len(rows)), np.complex128)
    units[:, :, rows >= 0] = wide[:, : len(signal)] / np.maximum(lengths, 1e-300)
    matrices = units.transpose(0, 2, 1) @ units.conj()
    sizes = np.sqrt(np.einsum("bii->bi", matrices).real)
    one, other = np.triu_indices(len(rows), 1)
    pattern = np.zeros((layout.count, len(one)), np.complex64)
    scales = np.maximum(sizes[:, one] * sizes[:, other], 1e-300)
    pattern[:count] = weights[:, None] * matrices[:, one, other] / scales
    return pattern if pattern.any() else None


@dataclass(frozen=True, slots=True, eq=False)
class PatternReading:
    backazimuth_deg: float
    turn_deg: float
    """How far the pattern had to be turned to lie among the known ones."""
    familiarity: float
    """The share of it that they explain, unturned."""
    similarities: Doubles
    """To each of them, from -1 to 1."""


class KnownPatterns:
    """The patterns of events with known directions."""

    def __init__(
        self,
        patterns: Complex,
        backazimuths_deg: Doubles,
        offsets_km: Doubles,
        layout: CalibrationLayout,
    ) -> None:
        """`offsets_km` are the sensors', east and north."""
        self._flat = _unit(patterns)
        self._power = (np.abs(self._flat.view(np.complex64).reshape(patterns.shape)) ** 2).sum(1)
        kernel = (self._flat @ self._flat.T).astype(np.float64) ** 2
        self._inverse = np.linalg.inv(kernel + PATTERN.ridge * np.eye(len(patterns)))
        self._towards = self._inverse @ east_north(1.0, backazimuths_deg)
        one, other = np.triu_indices(len(offsets_km), 1)
        self._radians_km = (
            2
            * np.pi
            * frequencies_hz(layout)[:, None, None]
            * (offsets_km[one] - offsets_km[other])
        )

    def read(self, pattern: Complex, slowness_s_km: float) -> PatternReading:
        """A new source beside a cluster looks like the cluster, turned. So turns are tried too."""
        # Only the pairs that the new pattern has count, so that dead sensors make it no stranger.
        shared = np.sqrt(np.maximum(self._power @ pattern.any(axis=0), 0.25))
        similarities = self._flat @ _unit(pattern[None])[0] / shared
        kernel = np.maximum(similarities, 0.0) ** 2
        angle = math.atan2(*kernel @ self._towards)
        across = self._radians_km @ (math.cos(angle), -math.sin(angle))
        step_s_km = PATTERN.turn_step_rad / max(math.sqrt(np.mean(across**2)), 1e-9)
        steps = np.arange(-PATTERN.turn_steps, PATTERN.turn_steps + 1)
        phases = (steps[:, None, None] * step_s_km * across).astype(np.float32)
        turned = np.asarray(pattern * (np.cos(phases) - 1j * np.sin(phases)), np.complex64)
        kernels = np.maximum(_unit(turned) @ self._flat.T / shared, 0.0).astype(np.float64) ** 2
        explained = np.clip(((kernels @ self._inverse) * kernels).sum(axis=1), 0.0, 1.0)
        odds = PATTERN.turn_sharpness * np.sqrt(explained) - 0.5 * (1.5 * steps / steps[-1]) ** 2
        weights = np.exp(odds - odds.max()) / np.exp(odds - odds.max()).sum()
        turns = np.arctan(steps * step_s_km / slowness_s_km)
        angles = np.arctan2(*(kernels @ self._towards).T) + turns
        mean = math.atan2(weights @ np.sin(angles), weights @ np.cos(angles))
        return PatternReading(
            math.degrees(mean) % 360.0,
            math.degrees(weights @ turns),
            float(explained[PATTERN.turn_steps]),
            similarities.astype(np.float64),
        )


def _unit(patterns: Complex) -> NDArray[np.float32]:
    """As real rows of length 1."""
    flat = np.ascontiguousarray(patterns, np.complex64).reshape(len(patterns), -1).view(np.float32)
    return np.asarray(flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-20))
