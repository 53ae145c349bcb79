"""The power of a wave train against time, and the rises in it that may be onsets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, sample_index, sample_time
from arrayd.detect.window import ArrayWindow
from arrayd.dsp.envelope import median_power

Indices = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class EnvelopeParameters:
    """How rises are measured. Lengths are in bins, of which an f-k window has six."""

    bins_in_window: int = 6
    max_sensors: int = 12
    """More add little to a median."""
    longest_bins: int = 8
    """Power is compared over at most this long before and after a trial onset."""
    lag_share: float = 0.25
    """And over at most this share of the time since P, so that a near source's S is resolved."""
    p_bins: int = 12
    """A P wave's power is the highest within this long."""
    sensor_scatter: float = 0.12
    """How much the logarithm of a coda's power wanders, however many sensors measure it."""
    beam_scatter: float = 0.35
    """The same on a beam, where scattered waves from other sides come and go."""
    min_sigmas: float = 2.0
    """A smaller rise is not worth measuring."""


ENVELOPE = EnvelopeParameters()


@dataclass(frozen=True, slots=True)
class Rise:
    """A step up in power, over all bands."""

    time: Time
    span_s: float
    """The power was compared over this long on either side."""
    sigmas: float
    """Its size, in standard deviations of what noise and coda do by themselves."""
    band_hz: Band
    """Where it is clearest."""
    fresh: float
    """The share of the power after it, in that band, that is new."""
    level: float
    """The logarithm of the new power, over that of the P which the search began at."""


class Envelopes:
    """In each band, the sensors' median power and a beam's.

    Scattered waves show best on the former, and weak ones on the latter.
    """

    def __init__(self, window: ArrayWindow, bands: Sequence[Band]) -> None:
        self._window, self._bands = window, bands

    def rises(
        self, start: Time, end: Time, steer: Slowness, window_s: float, after_p: bool
    ) -> list[Rise]:
        """Those between two times in waves of one slowness, clearest first.

        With `after_p`, a P came at `start`, and the horizontals are used if there are enough.
        """
        rate_hz, longest = self._window.rate_hz, ENVELOPE.longest_bins
        width = max(1, round(window_s / ENVELOPE.bins_in_window * rate_hz))
        origin = sample_index(start, rate_hz) // width - 3 * longest
        at = np.arange(3 * longest + 3 * after_p, sample_index(end, rate_hz) // width - origin)
        if not len(at):
            return []
        spans = np.full(len(at), longest)
        if after_p:
            lags = np.rint(ENVELOPE.lag_share * (at - 3 * longest)).astype(np.int64)
            spans = np.clip(lags, 2, longest)
        series = self.series(origin * width, width, at[-1] + longest, steer, after_p)
        measured = np.array([self._measure(*one, at, spans, width / rate_hz) for one in series])
        best = measured[measured[:, 0].argmax(axis=0), :, np.arange(len(at))]
        sigmas, free, found = best[:, 0], np.ones(len(at), bool), []
        is_peak = (sigmas >= np.roll(sigmas, 1)) & (sigmas > np.roll(sigmas, -1))
        peaks = np.flatnonzero(is_peak & (sigmas >= ENVELOPE.min_sigmas))
        for i in peaks[np.argsort(-sigmas[peaks], kind="stable")].tolist():
            if free[i]:
                span, (size, band, fresh, level) = int(spans[i]), best[i].tolist()
                free[max(i - span + 2, 0) : i + span - 1] = False
                time, band_hz = (
                    sample_time((origin + at[i]) * width, rate_hz),
                    self._bands[int(band)],
                )
                found.append(Rise(time, span * width / rate_hz, size, band_hz, fresh, level))
        return found

    def series(
        self, first: int, width: int, count: int, steer: Slowness, horizontal: bool
    ) -> Iterator[tuple[Doubles, float, float]]:
        """Power by band and bin, how many traces it is as steady as, and how it wanders."""
        window, geometry, rate_hz = self._window, self._window.geometry, self._window.rate_hz
        verticals = len(geometry.sensors)
        rows = np.arange(verticals)
        if horizontal and 2 * len(geometry.horizontals) >= verticals:
            rows = np.arange(verticals, len(geometry.channels))
        rows = rows[:: math.ceil(len(rows) / ENVELOPE.max_sensors)]
        early_s = geometry.channel_offsets_km[:, :2] @ (steer.east, steer.north)
        starts = first - window.block.first - np.rint(early_s * rate_hz).astype(np.int64)
        filtered = [window.filtered(band).data for band in self._bands]
        sensors = [median_power(data, rows, starts[rows], width, count) for data in filtered]
        # Neighbours share their noise, so a median is as steady as the root of their number.
        yield np.array(sensors), math.sqrt(len(rows)), ENVELOPE.sensor_scatter
        if verticals >= 3:
            start, end = (sample_time(first + n * width, rate_hz) for n in (0, count))
            beams = [window.rough_beam(steer, band, end, None, start) for band in self._bands]
            power = np.square(beams, dtype=float).reshape(len(beams), count, width).mean(axis=2)
            yield power, 1.0, ENVELOPE.beam_scatter

    def _measure(
        self,
        power: Doubles,
        traces: float,
        scatter: float,
        at: Indices,
        spans: Indices,
        bin_s: float,
    ) -> Doubles:
        """Rows of sigmas, best band, fresh share and level. Bands count by their signal."""
        means = _Means(power)
        after, before = means(at, at + spans), means(at - spans, at)
        noise = means.noise()
        known = np.isfinite(after) & np.isfinite(before)
        after, before = np.where(known, after, noise), np.where(known, before, noise)
        widths_hz = np.array([[high - low] for low, high in self._bands])
        variance = 2 / (widths_hz * traces * spans * bin_s) + scatter**2
        steps = np.log(after / before)
        weights = np.maximum(1 - noise / after, 1e-3) / variance
        sigmas = (weights * steps).sum(axis=0) / np.sqrt((weights**2 * variance).sum(axis=0))
        band = (weights * steps).argmax(axis=0)
        early = np.arange(at[0], at[0] + ENVELOPE.p_bins)
        p_power = np.fmax.accumulate(means(early - 2, early + 2), axis=1)
        p_power = np.fmax(p_power[:, np.clip(at - at[0] - 3, 0, ENVELOPE.p_bins - 1)], noise)
        new = np.maximum(after - before, after / 4)
        level = (weights * np.log(new / p_power)).sum(axis=0) / weights.sum(axis=0)
        return np.array([sigmas, band, 1 - np.exp(-steps[band, np.arange(len(at))]), level])


class _Means:
    """Each row's mean power over any spans of bins."""

    def __init__(self, power: Doubles) -> None:
        known = np.isfinite(power)
        self._sums, self._counts = np.zeros((2, len(power), power.shape[1] + 1))
        np.cumsum(np.where(known, power, 0.0), axis=1, out=self._sums[:, 1:])
        np.cumsum(known, axis=1, out=self._counts[:, 1:])

    def __call__(self, first: Indices, stop: Indices) -> Doubles:
        """NaN unless most of a span is known."""
        count, total = (
            each.take(stop, axis=1, mode="clip") - each.take(first, axis=1, mode="clip")
            for each in (self._counts, self._sums)
        )
        known = (4 * count > 3 * (stop - first)) & (total > 0)
        return np.where(known, total / np.maximum(count, 1), np.nan)

    def noise(self) -> Doubles:
        """The power in the quietest stretch but one."""
        edges = np.arange(0, self._sums.shape[1], ENVELOPE.longest_bins)
        means = np.sort(self(edges, edges + ENVELOPE.longest_bins), axis=1)
        return np.nan_to_num(np.fmax(means[:, :1], means[:, 1:2]), nan=1.0)
