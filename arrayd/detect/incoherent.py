"""Detection on an array so large or sparse that a regional wave is not coherent across it.

Each sensor's rise in power stands in for its waveform. The rises are stacked along the delays of
plane waves and of near sources. The sensors' own onsets then give the direction, and from a near
source the distance too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.numbers import Doubles
from arrayd.core.records import Band, Detection, Wavefront
from arrayd.core.slowness import Slowness
from arrayd.core.time import ns, sample_time
from arrayd.detect.detector import to_detection
from arrayd.detect.measure import Measurement, MeasurementWindow
from arrayd.detect.recipe import Recipe
from arrayd.detect.wavefront import (
    WAVEFRONT,
    fit_circle,
    paths_km,
    scatter_and_weights,
    trial_sources_km,
)
from arrayd.detect.window import ArrayWindow, lead_s
from arrayd.dsp.envelope import power_steps, stack_peaks
from arrayd.dsp.filters import usable_band
from arrayd.dsp.fk import FkPeak


@dataclass(frozen=True, slots=True)
class IncoherentParameters:
    """When and how envelopes are stacked."""

    band_hz: Band = (3.0, 9.0)
    """Regional P and S stand highest above the noise here."""
    bin_s: float = 0.2
    """The step of the envelopes. Onsets stray from a plane by about as much."""
    after_s: float = 1.2
    """Power is compared over this long after a trial onset,"""
    before_s: float = 4.0
    """and over this long before it."""
    max_step: float = 2.5
    """The most that one sensor adds to the logarithm, so that no burst passes for a wave."""
    sigmas: float = 7.0
    """How far a stack must stand above what independent noise gives."""
    min_step: float = 0.7
    """And how much the power must rise: wind and traffic lift all sensors a little."""
    chunk_s: float = 20.0
    """Data are stacked in pieces of this length."""


INCOHERENT = IncoherentParameters()


class IncoherentDetector:
    """It works on pieces that are aligned to the epoch, each from a cut of fixed length."""

    def __init__(self, recipe: Recipe, ordinary_lookahead_s: float) -> None:
        """An arrival that the ordinary detector has found is left to it."""
        self._geometry, self._rate_hz = recipe.geometry, recipe.rate_hz
        self._band_hz = usable_band(INCOHERENT.band_hz, recipe.rate_hz) or recipe.bands[-1].band_hz
        self._width = max(1, round(INCOHERENT.bin_s * recipe.rate_hz))
        self._bin_s = self._width / recipe.rate_hz
        self._chunk = self._width * round(INCOHERENT.chunk_s / self._bin_s)
        self._delays, self._planes = _delays(self._geometry, recipe.max_slowness_s_km, self._bin_s)
        crossing_s = float(np.abs(self._delays).max()) * self._bin_s
        # A wave lifts the stacks of wrong slownesses for as long as it takes to cross the array.
        self._apart_s = INCOHERENT.before_s + crossing_s / 3
        self._margin = math.ceil((crossing_s + self._apart_s + INCOHERENT.before_s) / self._bin_s)
        self._lead = math.ceil(lead_s(self._band_hz, self._rate_hz) / self._bin_s)
        self._wait_s = max(self._margin * self._bin_s, ordinary_lookahead_s + self._apart_s)
        self.lookahead_s = INCOHERENT.chunk_s + self._wait_s + 1.0
        self.memory_s = self.lookahead_s + (self._margin + self._lead) * self._bin_s
        self._next: int | None = None
        self._others: list[Detection] = []

    def feed(self, block: Block, others: Sequence[Detection], history: Block) -> list[Detection]:
        """See `Detector.feed`."""
        self._others += others
        first = block.first // self._chunk * self._chunk if self._next is None else self._next
        found = []
        while first + self._chunk + self._wait_s * self._rate_hz <= block.stop:
            found += self._detect(history, first)
            first += self._chunk
        self._next, oldest = first, sample_time(first, self._rate_hz) - ns(self._apart_s)
        self._others = [each for each in self._others if each.time >= oldest]
        return found

    def _detect(self, history: Block, first: int) -> list[Detection]:
        skip = self._margin + self._lead
        start, stop = first - skip * self._width, first + self._chunk + self._margin * self._width
        cut = history.samples(start, stop)
        data = ArrayWindow(cut).filtered(self._band_hz).data[: len(self._geometry.sensors)]
        after, before = (round(s / self._bin_s) for s in (INCOHERENT.after_s, INCOHERENT.before_s))
        steps, power = power_steps(data, self._width, after, before)
        noise = math.sqrt(1 / ((self._band_hz[1] - self._band_hz[0]) * INCOHERENT.after_s))
        least = max(INCOHERENT.sigmas * noise / math.sqrt(len(data)), INCOHERENT.min_step)
        clipped = np.clip(steps, -INCOHERENT.max_step, INCOHERENT.max_step)
        span = skip, skip + self._chunk // self._width
        found = []
        for at, beam in stack_peaks(
            clipped, self._delays, *span, round(self._apart_s / self._bin_s), least
        ):
            measured = self._measure(steps, power, at, beam, start)
            # Among so many circles, some fit the small rises of any coda.
            if (
                measured
                and (measured[1] or beam >= self._planes)
                and measured[0].snr < WAVEFRONT.min_snr
            ):
                continue
            if measured and not any(self._is_same(measured[0], other) for other in self._others):
                detection = to_detection(measured[0], self._geometry, "incoherent")
                found.append(replace(detection, wavefront=measured[1]))
        return found

    def _is_same(self, found: Measurement, other: Detection) -> bool:
        near = abs(other.time - found.time) <= ns(self._apart_s)
        return near and abs(other.slowness - found.slowness) <= 3 * found.slowness_error_s_km + 0.03

    def _measure(
        self, steps: Doubles, power: Doubles, at: int, beam: int, start: int
    ) -> tuple[Measurement, Wavefront | None] | None:
        """Fit a plane, or a circle, to each sensor's own steepest rise near the stack's."""
        reach = round(INCOHERENT.after_s / self._bin_s)
        bins = at + self._delays[beam][:, None] + np.arange(-reach, reach + 1)
        near = np.nan_to_num(np.take_along_axis(steps, bins, axis=1))
        sizes, onsets = near.max(axis=1), bins[np.arange(len(bins)), near.argmax(axis=1)]
        rows = np.flatnonzero(sizes > INCOHERENT.min_step)
        if 2 * len(rows) < np.isfinite(steps[:, at]).sum() or len(rows) < 4:
            return None
        design = np.column_stack([np.ones(len(rows)), -self._geometry.offsets_km[rows, :2]])
        times_s, weights = (onsets[rows] - at) * self._bin_s, np.ones(len(rows))
        for _ in range(4):
            normal = np.linalg.pinv(design.T * weights @ design)
            fit = normal @ (design.T * weights @ times_s)
            scatter_s, weights = scatter_and_weights(times_s - design @ fit, self._bin_s)
        (ee, en), (_, nn) = (normal[1:, 1:] * scatter_s**2).tolist()
        offsets_km, aperture_km = self._geometry.offsets_km[rows, :2], self._geometry.aperture_km
        if curved := fit_circle(offsets_km, times_s, aperture_km, scatter_s, self._bin_s / 2):
            slowness = Slowness.from_direction(curved.backazimuth_deg, 1 / curved.slowness_s_km)
            fit, shrunk = (
                np.array([curved.time_s, slowness.east, slowness.north]),
                (curved.scatter_s / scatter_s) ** 2,
            )
            ee, en, nn, scatter_s = ee * shrunk, en * shrunk, nn * shrunk, curved.scatter_s
        share = min(float(weights.sum()) / np.isfinite(steps[:, at]).sum(), 0.99)
        peak = FkPeak(
            Slowness(float(fit[1]), float(fit[2])),
            share,
            (len(rows) - 1) * share / (1.5 - share),
            math.sqrt((ee + nn) / 2),
            ((ee, en), (en, nn)),
            0.0,
            1,
            len(rows),
        )
        time = sample_time(start + at * self._width, self._rate_hz) + ns(round(float(fit[0]), 3))
        amplitude = math.sqrt(2 * float(np.median(power[rows, onsets[rows]])))
        snr = math.exp(float(np.median(sizes[rows])) / 2)
        spec = MeasurementWindow(self._band_hz, INCOHERENT.after_s, 0.0, 0.0)
        return Measurement(
            time, scatter_s, peak, snr, amplitude, None, spec
        ), curved.wavefront if curved else None


@lru_cache(maxsize=16)
def _delays(
    geometry: ArrayGeometry, limit_s_km: float, bin_s: float
) -> tuple[NDArray[np.int64], int]:
    """In bins, so close that neighbours differ by under a rise, and how many are of plane waves."""
    step = min(INCOHERENT.after_s / geometry.aperture_km, limit_s_km / 4)
    axis = step * np.arange(-math.floor(limit_s_km / step), math.floor(limit_s_km / step) + 1)
    grid = np.array([(e, n) for e in axis for n in axis if math.hypot(e, n) <= 0.85 * limit_s_km])
    offsets_km = geometry.offsets_km[:, :2]
    near_km = paths_km(offsets_km, trial_sources_km(geometry.aperture_km, INCOHERENT.after_s))
    sizes_s_km = WAVEFRONT.crustal_s_km if len(offsets_km) >= WAVEFRONT.min_sensors else ()
    delays_s = [-grid @ offsets_km.T, *(size * near_km for size in sizes_s_km)]
    return np.rint(np.concatenate(delays_s) / bin_s).astype(np.int64), len(grid)
