"""One band's beams, run without end: STA/LTA on each, the incoherent beam, and the F detector."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from arrayd.core.buffer import SampleBuffer, SampleHistory
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, sample_time
from arrayd.detect.recipe import BandRecipe, BeamRing, Recipe, noise_ceiling
from arrayd.dsp import stalta, trigger
from arrayd.dsp.beam import HALF_WIDTH, upsample
from arrayd.dsp.beam_power import bank_power, channel_power
from arrayd.dsp.filters import BandPass
from arrayd.dsp.stalta import CHUNK_STEPS, STA_STEPS

_LONG_CHUNKS = 24
"""The background of F, and of the thresholds."""
_LAG_CHUNKS = 16
_QUIET_STEPS = 4 * CHUNK_STEPS
"""For how long after a detection the F detector marks no new arrival."""
_PIECE_VALUES = 250_000
"""So many samples go from the filter to the beams at once, and stay in the processor's cache."""
_MAX_KEPT_A_SECOND = 10_000
"""Filtered samples are kept for measurements, unless all bands together have more than this."""


@dataclass(frozen=True, slots=True)
class Trigger:
    """The start of an arrival in one band."""

    time: Time
    """The end of the first step above the threshold."""
    band: BandRecipe
    excess: float
    """The statistic's peak soon after, over its threshold."""
    detector: str
    ring: BeamRing | None
    slowness: Slowness | None
    """The strongest beam. None if only the incoherent one fired."""


class BeamBank:
    """Turns samples into triggers, the same however the samples are cut into blocks.

    Its detectors are, in order: the incoherent beam, each ring's STA/LTA, and each ring's F.
    """

    def __init__(self, recipe: Recipe, band: BandRecipe, first: int) -> None:
        self.band = band
        self._coherence = recipe.coherence and not recipe.has_microseisms(band.band_hz)
        self._fine_hz = recipe.rate_hz * band.upsampling
        offsets = recipe.geometry.offsets_km[:, :2]
        self._rows = [np.array(ring.rows) for ring in band.rings]
        self._delays = [
            np.rint(-ring.slownesses @ offsets[rows].T * self._fine_hz).astype(np.int64)
            for ring, rows in zip(band.rings, self._rows, strict=True)
        ]
        longest = max((int(np.abs(delays).max()) for delays in self._delays), default=0)
        self._margin = math.ceil(longest / band.step)
        self._ahead = int(band.window_s / 2 / band.step_s)
        self._back = max(3 * STA_STEPS, round(band.window_s / band.step_s))
        self._edge = HALF_WIDTH if band.upsampling > 1 else 0
        self._thresholds, self._exponents = _thresholds(band, len(offsets))

        self._filter = BandPass(recipe.rate_hz, band.band_hz)
        self._state = self._filter.new_state(len(offsets))
        self._unused = np.full((len(offsets), 2 * self._edge), np.nan, np.float32)
        fine_first = (first - self._edge) * band.upsampling
        past = len(offsets), (2 * self._margin + 2) * band.step, fine_first
        values = len(offsets) * recipe.rate_hz * len(recipe.bands)
        keeps = (
            recipe.geometry.kind == "seismic" and not self._edge and values <= _MAX_KEPT_A_SECOND
        )
        self.history = SampleHistory(*past, 4 * _PIECE_VALUES // len(offsets)) if keeps else None
        self._samples = self.history or SampleBuffer.blank(*past, 1)
        step = fine_first // band.step - self._margin
        history = max(band.lta_chunks, (_LONG_CHUNKS + _LAG_CHUNKS) * self._coherence) + 3
        self._channels = _Powers(len(offsets), step, history)
        self._beams = [_Powers(len(ring.slownesses), step, history) for ring in band.rings]
        self._recent = max(self._back + STA_STEPS, _QUIET_STEPS) + self._ahead + 1
        detectors = len(self._thresholds)
        self._ratios = SampleBuffer.blank(detectors, (_LONG_CHUNKS + 2) * CHUNK_STEPS, step, 0)
        self._levels = SampleBuffer(np.zeros((self._recent, 3 * detectors), np.float32), step, 0)
        """Each detector's excess, then its strongest beam, then that beam's growth."""

        self.delay_s = (self._margin + self._ahead) * band.step_s + self._edge / recipe.rate_hz
        """A trigger is out once the data reach this far past it."""
        self.quiet_s = _QUIET_STEPS * band.step_s
        steps = (history + _LONG_CHUNKS + 2) * CHUNK_STEPS + self._recent
        self.memory_s = self._filter.memory_s + steps * band.step_s + self.delay_s

    def feed(self, data: NDArray[np.float32]) -> list[Trigger]:
        """Take the next samples of the vertical channels."""
        first, tables = self._channels.steps.stop, [self._channels, *self._beams]
        stop = self._steps_within(self._samples.stop + data.shape[1] * self.band.upsampling)
        if stop <= first:
            self._add_samples(data)
            return []
        powers = [table.extend(stop - first) for table in tables]
        done, piece = first, _PIECE_VALUES // (len(data) * self.band.upsampling) + 1
        for at in range(0, data.shape[1], piece):
            self._add_samples(data[:, at : at + piece])
            if (reached := self._steps_within(self._samples.stop)) > done:
                self._form_beams(done, *(each[done - first : reached - first] for each in powers))
                done = reached
        for table in tables:
            table.add_chunks()
        self._add_levels(first, stop)
        return self._triggers(first - self._ahead, stop - self._ahead)

    def _steps_within(self, sample: int) -> int:
        """The step up to which beams can be formed from the samples before this one."""
        return sample // self.band.step - self._margin

    def _add_samples(self, data: NDArray[np.float32]) -> None:
        if self._edge:
            joined = np.hstack([self._unused, self._filter.apply(data, self._state)])
            self._unused = joined[:, -2 * self._edge :]
            self._samples.append(upsample(joined, self.band.upsampling))
        else:
            self._filter.apply(data, self._state, self._samples.extend(data.shape[1]))

    def _form_beams(
        self, first: int, channels: NDArray[np.float32], *rings: NDArray[np.float32]
    ) -> None:
        """Fill in the powers of the channels and of each ring's beams, from step `first` on."""
        band = self.band
        steps = *self._samples.whole(first * band.step), band.step, band.stride
        channel_power(*steps, self._margin, channels)
        for rows, delays, beams in zip(self._rows, self._delays, rings, strict=True):
            fewest = min(len(rows), max(3, len(rows) // 3))
            bank_power(*steps, channels, rows, delays, fewest, beams)
        self._samples.forget_before((first + len(channels) - self._margin) * band.step)

    def _add_levels(self, first: int, stop: int) -> None:
        band, rings = self.band, len(self._beams)
        ratios, which, growth = np.zeros((3, stop - first, len(self._thresholds)), np.float32)
        ratios[:, 0] = stalta.shared_ratio(*self._channels.since(first, band.lta_chunks))
        chunk_ends = slice(-(first + 1) % CHUNK_STEPS, None, CHUNK_STEPS)
        for k, (rows, beams) in enumerate(zip(self._rows, self._beams, strict=True), 1):
            recent = beams.since(first, band.lta_chunks)
            ratios[:, k], which[:, k], growth[:, k] = stalta.strongest_ratio(
                *recent, band.threshold
            )
            if self._coherence and stop // CHUNK_STEPS > first // CHUNK_STEPS:
                since = first // CHUNK_STEPS - _LONG_CHUNKS - _LAG_CHUNKS - 1
                chunks = beams.chunks.view(since), self._channels.chunks.view(since)
                ratios[chunk_ends, rings + k], which[chunk_ends, rings + k] = stalta.coherent_ratio(
                    stalta.f_statistic(*chunks, rows)[1:], _LONG_CHUNKS, _LAG_CHUNKS
                )
        start = (first // CHUNK_STEPS - _LONG_CHUNKS - 1) * CHUNK_STEPS
        self._ratios.forget_before(start)
        self._ratios.append(ratios)
        levels = trigger.excess(
            self._ratios.view(start), first - start, _LONG_CHUNKS, self._thresholds, self._exponents
        )
        self._levels.forget_before(first - self._recent)
        self._levels.append(np.hstack([levels, which, growth]))

    def _triggers(self, first: int, stop: int) -> list[Trigger]:
        band, origin, fast = self.band, self._levels.first, 1 + len(self._beams)
        table, detectors = self._levels.view(), len(self._thresholds)
        levels, growth = table[:, :detectors].copy(), table[:, 2 * detectors :].copy()
        kinds = trigger.rises(
            levels, growth, first - origin, stop - origin, fast, self._back, _QUIET_STEPS
        )
        triggers = []
        for i in np.flatnonzero(kinds).tolist():
            at = first - origin + i
            low, high = (1, fast) if kinds[i] == 1 else (fast, detectors)
            soon = levels[at : at + self._ahead + 1]
            ring = slowness = None
            if soon[:, low:high].any():
                later, k = divmod(int(soon[:, low:high].argmax()), high - low)
                ring = band.rings[k]
                beam = int(table[at + later, detectors + low + k])
                slowness = Slowness(*ring.slownesses[beam].tolist())
            time = sample_time((first + i + 1) * band.step, self._fine_hz)
            detector = "sta_lta" if kinds[i] == 1 else "coherence"
            triggers.append(Trigger(time, band, float(soon.max()), detector, ring, slowness))
        return triggers


def _thresholds(band: BandRecipe, sensors: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each detector's threshold, and the power of its usual peak that gives it in white noise."""
    # Sensors share some of their noise, and F's denominator is noisy too.
    shared = band.freedom * math.sqrt(sensors)
    noises = [(shared, 2.0, 1.0)]
    noises += [(band.freedom, 2.0 * len(ring.slownesses), 1.0) for ring in band.rings]
    noises += [
        (4 * band.freedom, len(ring.slownesses), 1 + 1 / (len(ring.rows) - 1))
        for ring in band.rings
    ]
    strictness = math.log(band.threshold) / math.log(noise_ceiling(band.freedom))
    thresholds, exponents = [], []
    for freedom, trials, inflation in noises:
        ceiling = math.log(noise_ceiling(freedom)) * strictness
        usual = noise_ceiling(freedom, max(1.5, NormalDist().inv_cdf(0.5 ** (2 / trials))))
        thresholds.append(math.exp(ceiling * inflation))
        exponents.append(ceiling / math.log(usual))
    thresholds[1 : 1 + len(band.rings)] = [band.threshold] * len(band.rings)
    return np.array(thresholds), np.array(exponents)


class _Powers:
    """The recent power of some traces, by step and by chunk."""

    def __init__(self, traces: int, step: int, history: int) -> None:
        self.steps = SampleBuffer.blank(traces, 2 * CHUNK_STEPS, step, 0)
        self.chunks = SampleBuffer.blank(traces, history, step // CHUNK_STEPS, 0)
        self._history = history

    def extend(self, steps: int) -> NDArray[np.float32]:
        """The place of the next steps. Fill it, and then call `add_chunks`."""
        chunk = self.chunks.stop
        self.steps.forget_before((chunk - 1) * CHUNK_STEPS)
        self.chunks.forget_before(chunk - self._history)
        return self.steps.extend(steps)

    def add_chunks(self) -> None:
        self.chunks.append(stalta.chunk_means(self.steps.view(self.chunks.stop * CHUNK_STEPS)))

    def since(self, step: int, span: int) -> tuple[NDArray[np.float32], NDArray[np.float32], int]:
        """The powers, inverse backgrounds and first step, as the STA/LTA kernels take them."""
        chunk = step // CHUNK_STEPS
        chunks = self.chunks.view(chunk - span - 1)
        start = (chunk - 1) * CHUNK_STEPS
        inverse = stalta.inverse_background(chunks, span, max(2, span // 4))
        return self.steps.view(start), inverse, step - start
