"""One band's beams, run without end: STA/LTA on each, the incoherent beam, and the F detector."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.core.slowness import Slowness
from arrayd.core.tail import Tail
from arrayd.core.time import Time, sample_time
from arrayd.detect.recipe import BandRecipe, BeamRing, Recipe
from arrayd.dsp import stalta
from arrayd.dsp.beam import HALF_WIDTH, bank_power, split_steps, upsample
from arrayd.dsp.filters import BandPass
from arrayd.dsp.stalta import CHUNK_STEPS

_F_BACKGROUND_CHUNKS = 24


@dataclass(frozen=True, slots=True)
class Firing:
    """A detector above its threshold at one step."""

    time: Time
    """The end of the step."""
    band: BandRecipe
    excess: float
    """The statistic over its threshold."""
    detector: str
    ring: BeamRing | None = None
    slowness: Slowness | None = None
    """The strongest beam. None for the incoherent one."""


class BeamBank:
    """Turns samples into firings, the same however the samples are cut into blocks."""

    def __init__(self, recipe: Recipe, band: BandRecipe, first: int) -> None:
        self._band = band
        self._coherence = recipe.coherence
        self._fine_hz = recipe.rate_hz * band.upsampling
        offsets = recipe.geometry.offsets_km[:, :2]
        self._rows = [np.array(ring.rows) for ring in band.rings]
        self._delays = [
            np.rint(-ring.slownesses @ offsets[rows].T * self._fine_hz).astype(np.int64)
            for ring, rows in zip(band.rings, self._rows, strict=True)
        ]
        longest = max((int(np.abs(delays).max()) for delays in self._delays), default=0)
        self._margin = math.ceil(longest / band.step)
        self._edge = HALF_WIDTH if band.upsampling > 1 else 0
        self._filter = BandPass(recipe.rate_hz, band.band_hz)
        self._state = self._filter.new_state(len(offsets))
        self._unused = np.full((len(offsets), 2 * self._edge), np.nan, np.float32)
        fine_first = (first - self._edge) * band.upsampling
        self._samples = Tail.blank(len(offsets), (2 * self._margin + 2) * band.step, fine_first, 1)
        step = fine_first // band.step - self._margin
        self._history = max(band.lta_chunks, _F_BACKGROUND_CHUNKS) + 3
        self._channels = _Powers(len(offsets), step, self._history)
        self._beams = [_Powers(len(ring.slownesses), step, self._history) for ring in band.rings]
        reach_s = (self._margin + 1) * band.step_s + self._edge / recipe.rate_hz
        self.delay_s = reach_s - band.step_s
        """A step's firings are out once the data reach this far past its end."""
        self.memory_s = self._filter.memory_s + (self._history + 1) * band.chunk_s + reach_s

    def feed(self, data: NDArray[np.float32]) -> list[Firing]:
        """Take the next samples of the vertical channels."""
        band = self._band
        filtered = self._filter.apply(data, self._state)
        if self._edge:
            joined = np.hstack([self._unused, filtered])
            self._unused = joined[:, -2 * self._edge :]
            filtered = upsample(joined, band.upsampling)
        self._samples.append(filtered)
        first, stop = self._channels.steps.stop, self._samples.stop // band.step - self._margin
        if stop <= first:
            return []
        samples = self._samples.view((first - self._margin) * band.step)
        planes, power = split_steps(
            np.ascontiguousarray(samples), 0, stop - first, band.step, band.stride, self._margin
        )
        self._samples.forget_before((stop - self._margin) * band.step)
        self._channels.append(power)
        steps, inverse, at = self._channels.since(first, band.lta_chunks)
        ratio = stalta.shared_ratio(steps, inverse, at, band.incoherent_threshold)
        firings = [
            Firing(self._end(first + i), band, ratio[i] / band.incoherent_threshold, "sta_lta")
            for i in np.flatnonzero(ratio)
        ]
        for ring, rows, delays, beams in zip(
            band.rings, self._rows, self._delays, self._beams, strict=True
        ):
            fewest = min(len(rows), max(3, len(rows) // 3))
            beams.append(bank_power(planes, power, rows, delays, band.stride, fewest))
            firings += self._sta_lta(ring, beams, first)
            if self._coherence and stop // CHUNK_STEPS > first // CHUNK_STEPS:
                firings += self._coherent(ring, rows, beams, first // CHUNK_STEPS)
        return firings

    def _sta_lta(self, ring: BeamRing, beams: "_Powers", first: int) -> list[Firing]:
        band = self._band
        ratio, which = stalta.strongest_ratio(*beams.since(first, band.lta_chunks), band.threshold)
        return [
            self._firing(first + i, ratio[i] / band.threshold, "sta_lta", ring, which[i])
            for i in np.flatnonzero(ratio)
        ]

    def _coherent(
        self, ring: BeamRing, rows: NDArray[np.int64], beams: "_Powers", first_chunk: int
    ) -> list[Firing]:
        """Each beam's F against its own recent level, so that steady coherent noise is no signal."""
        span = _F_BACKGROUND_CHUNKS
        since = first_chunk - span - 2
        f = stalta.f_statistic(beams.chunks.view(since), self._channels.chunks.view(since), rows)
        inverse = stalta.inverse_background(f[1:-1], span, span // 3)
        # Noise gives F = 1. A beam that lies below that, away from coherent noise, has not risen.
        ratio = f[span + 2 :] * np.minimum(inverse, 1)
        chunks = np.flatnonzero((ratio >= self._band.coherence_threshold**2).any(axis=1))
        return [
            self._firing(
                (first_chunk + i + 1) * CHUNK_STEPS - 1,
                math.sqrt(np.nanmax(ratio[i])) / self._band.coherence_threshold,
                "coherence",
                ring,
                int(np.nanargmax(ratio[i])),
            )
            for i in chunks
        ]

    def _firing(self, step: int, excess: float, detector: str, ring: BeamRing, beam: int) -> Firing:
        slowness = Slowness(*ring.slownesses[beam].tolist())
        return Firing(self._end(step), self._band, float(excess), detector, ring, slowness)

    def _end(self, step: int) -> Time:
        return sample_time((step + 1) * self._band.step, self._fine_hz)


class _Powers:
    """The recent power of some traces, by step and by chunk."""

    def __init__(self, traces: int, step: int, history: int) -> None:
        self.steps = Tail.blank(traces, 2 * CHUNK_STEPS, step, 0)
        self.chunks = Tail.blank(traces, history, step // CHUNK_STEPS, 0)
        self._history = history

    def append(self, power: NDArray[np.float32]) -> None:
        chunk = self.chunks.stop
        self.steps.forget_before((chunk - 1) * CHUNK_STEPS)
        self.chunks.forget_before(chunk - self._history)
        self.steps.append(power)
        self.chunks.append(stalta.chunk_means(self.steps.view(chunk * CHUNK_STEPS)))

    def since(self, step: int, span: int) -> tuple[NDArray[np.float32], NDArray[np.float32], int]:
        """The powers, inverse backgrounds and first step, as the STA/LTA kernels take them."""
        chunk = step // CHUNK_STEPS
        chunks = self.chunks.view(chunk - span - 1)
        start = (chunk - 1) * CHUNK_STEPS
        inverse = stalta.inverse_background(chunks, span, max(2, span // 4))
        return self.steps.view(start), inverse, step - start
