"""The continuous matched-field beam, which detects a calibrated site's weak blasts.

In each narrow band, the power along a site's vector is divided by its own background. The mean
over bands triggers, and the arrival then has to match the site, as any candidate does: a strong
wave from elsewhere leaks into every beam (Kværna 2007, Figure 38).
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arrayd.core.blocks import Block
from arrayd.core.details import FieldFit
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.time import Time, ns, sample_time
from arrayd.detect.recipe import noise_ceiling
from arrayd.dsp import narrowband
from arrayd.dsp.filters import BandPass
from arrayd.dsp.median import known_median
from arrayd.identify.chunks import Chunks
from arrayd.identify.matched_field import Steering, moveout, observe, reach_s

# In frames, which overlap by three quarters.
_CHUNK = 32
_APART = 4
"""A trigger is the highest this far to either side."""
_BEFORE = slice(-16, -_APART)
"""The frames that a trigger must rise above, so that a fluctuation in a coda is none."""

_BACKGROUND_CHUNKS = 3
SIGMAS = 5.0
"""How far out in the noise's distribution the threshold lies."""


@dataclass(frozen=True, slots=True)
class FieldBeamParameters:
    """When the beam triggers. The values were chosen on simulated scenes."""

    dead_frames: int = 25
    """After a trigger, the same blast's later P waves raise no other."""
    rise_ratio: float = 2.0
    """A trigger must rise this much above the frames before it."""
    max_unmatched_ratio: float = 2.0
    """An arrival too weak to be matched triggers only up to this many times the threshold."""
    min_match: float = 0.5
    """Any other must match the site at least this well."""


FIELD_BEAM = FieldBeamParameters()


class FieldTrigger(NamedTuple):
    """An arrival that fits a site, and the unfiltered data round it."""

    steering: Steering
    time: Time
    """Within about a second of the onset."""
    ratio: float
    """The beam's power over its background."""
    waveforms: Block


class FieldBeams:
    """The beams of sites that share their bands. How the stream is cut changes nothing."""

    def __init__(
        self,
        steerings: Sequence[Steering],
        geometry: ArrayGeometry,
        rate_hz: float,
        sigmas: float = SIGMAS,
    ) -> None:
        self._steerings, self._rate_hz = steerings, rate_hz
        self._sensors = len(geometry.sensors)
        self._bands = bands = steerings[0].bands
        self._filter = BandPass(rate_hz, bands.passband_hz(rate_hz))
        self._frame = narrowband.frame_samples(rate_hz, bands.width_hz)
        self._step = max(1, self._frame // 4)
        self._vectors = np.array([steering.vectors for steering in steerings])
        weights = np.array([steering.expected for steering in steerings])
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        # Three overlapping frames of neighbouring bands: about two degrees of freedom to a band.
        self.threshold = noise_ceiling(2.0 / (self._weights**2).sum(axis=1).max(), sigmas) ** 2
        # Whole steps follow a wave closely enough, and on a small array all sites share them.
        slownesses = [steering.header.theoretical_s_km for steering in steerings]
        steps = np.rint([moveout(geometry, rate_hz, s) / self._step for s in slownesses])
        shifts, self._cut_of = np.unique(steps.astype(np.int64), axis=0, return_inverse=True)
        self._shifts = shifts * self._step
        self._run_in = 2 * self._filter.settle + int(np.abs(self._shifts).max())
        before_s, after_s = np.max([reach_s(bands, geometry, rate_hz, s) for s in slownesses], 0)
        self._before = max(self._run_in, math.ceil(before_s * rate_hz)) + self._frame
        after = math.ceil(after_s * rate_hz) + (_APART + 4) * self._step
        self._chunks = Chunks(_CHUNK * self._step, self._before, after)
        self._powers: dict[int, NDArray[np.float32]] = {}
        self._last: float = -math.inf
        frames = (_BACKGROUND_CHUNKS + 1) * _CHUNK + FIELD_BEAM.dead_frames
        self.memory_s = (frames * self._step + self._before + self._frame) / rate_hz
        self.lookahead_s = (_CHUNK * self._step + after + self._frame) / rate_hz

    def feed(self, block: Block) -> list[FieldTrigger]:
        return self._search(self._chunks.feed(block))

    def finish(self) -> list[FieldTrigger]:
        return self._search(self._chunks.finish())

    def _search(self, chunks: Iterable[tuple[int, Block]]) -> list[FieldTrigger]:
        triggers = []
        for number, chunk in chunks:
            ratio = self._ratio(number, chunk)
            high = np.flatnonzero(ratio[_CHUNK : 2 * _CHUNK] >= self.threshold)
            for index in (_CHUNK + high).tolist():
                frame = (number - 1) * _CHUNK + index
                if _is_onset(ratio, index) and (found := self._fit(chunk, frame, ratio[index])):
                    if frame - self._last > FIELD_BEAM.dead_frames:
                        triggers.append(found)
                    self._last = frame
        return triggers

    def _ratio(self, number: int, chunk: Block) -> NDArray[np.float64]:
        """The highest site's power over background, by frame, from the chunk before this one on."""
        powers = self._beam_powers(chunk)
        self._powers = {k: v for k, v in self._powers.items() if k >= number - _BACKGROUND_CHUNKS}
        self._powers[number] = powers[..., :_CHUNK]
        past = np.concatenate(list(self._powers.values()), axis=-1)
        background = known_median(past) / math.log(2)  # power is exponentially distributed
        background[(np.isfinite(past).sum(axis=-1) < _CHUNK // 2) | (background <= 0)] = np.nan
        earlier = self._powers.get(number - 1, np.full_like(powers[..., :_CHUNK], np.nan))
        frames = np.concatenate([earlier, powers], axis=-1)
        ratios = np.einsum("sb,sbt->st", self._weights / background, frames)
        ratios[:, 1:-1] = (ratios[:, :-2] + ratios[:, 1:-1] + ratios[:, 2:]) / 3
        return np.asarray(np.fmax.reduce(ratios, axis=0))

    def _beam_powers(self, chunk: Block) -> NDArray[np.float32]:
        """Shape (sites, bands, frames), of the chunk's own frames and a few more."""
        filtered = self._filter.apply(chunk.data[: self._sensors, self._before - self._run_in :])
        firsts = self._run_in + self._step * np.arange(_CHUNK + _APART + 1)
        powers = np.empty((*self._vectors.shape[:2], len(firsts)), np.float32)
        for cut, shifts in enumerate(self._shifts):
            frames = self._bands.snapshots(filtered, self._rate_hz, firsts, shifts)
            sites = self._cut_of.ravel() == cut
            powers[sites] = narrowband.beam_powers(frames, self._vectors[sites])
        return powers

    def _fit(self, chunk: Block, frame: int, ratio: float) -> FieldTrigger | None:
        """The trigger of the site that fits best at a frame, if it fits well enough."""
        time = sample_time(frame * self._step, self._rate_hz) + ns(0.0625 / self._bands.width_hz)
        fits = []
        for steering in self._steerings:
            if wavefield := observe(chunk, time, self._bands, steering.header.theoretical_s_km):
                fits.append((steering.fit(wavefield), steering))
        if not fits:
            return None
        best, steering = max(fits, key=lambda pair: pair[0].score)
        return (
            FieldTrigger(steering, time, float(ratio), chunk) if self._holds(best, ratio) else None
        )

    def _holds(self, fit: FieldFit, ratio: float) -> bool:
        # Noise that grows on every sensor lifts the beam too, but no more than the rest.
        over_the_rest = (fit.sensors - 1) * fit.captured / max(1 - fit.captured, 1e-6)
        if over_the_rest < 0.8 * self.threshold:
            return False
        if fit.match is None:
            # A signal far above the background, but no higher than just before, is coda.
            return ratio <= FIELD_BEAM.max_unmatched_ratio * self.threshold
        return not fit.failed and fit.match >= FIELD_BEAM.min_match


def _is_onset(ratio: NDArray[np.float64], index: int) -> bool:
    highest = np.fmax.reduce(ratio[index - _APART : index + _APART + 1])
    before = known_median(ratio[:index][_BEFORE])
    return bool(ratio[index] == highest and ratio[index] >= FIELD_BEAM.rise_ratio * before)
