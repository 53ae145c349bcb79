"""A filter that finds S in the envelopes after a P, learnt from events at known distances.

An emergent S has no onset to pick. It still bends the envelopes of each band in a way that is the
array's own, and the filter's output is the log likelihood of each S - P time.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.config.array_calibration import CalibrationLayout
from arrayd.core.numbers import Doubles, Floats
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, sample_index
from arrayd.detect.envelopes import Envelopes
from arrayd.detect.train.parameters import TRAIN
from arrayd.detect.window import ArrayWindow
from arrayd.locate.traveltimes import TravelTimes


@dataclass(frozen=True, slots=True)
class SFilterParameters:
    """Values with no reason were chosen on half of the days at POM."""

    edges_s: tuple[float, ...] = (-12.0, -6.0, -3.0, 0.0, 3.0, 6.0, 12.0, 20.0)
    """The filter weighs the steps in power between these spans round the first S."""
    lg_edges_s: tuple[float, ...] = (-5.0, 0.0, 5.0)
    """And round Lg, where that comes well after it."""
    usual_lag_s: float = 30.0
    """The spans hold at this S - P, and grow with its root."""
    max_step: float = 1.5
    """Of the logarithm of power. A larger step is no likelier an S, and may be another event."""
    lag_step: float = 1 / 60
    """Between trial lags, as a share of them."""
    first_weights: tuple[float, float] = (4.0, 2.0)
    """Of a step up at S and at Lg, summed over the traces, before anything is learnt."""
    growth_frames: float = 5.0
    """An emergent P goes on growing. What a step is worth right behind it fades in this time."""
    growth_odds: float = 3.0
    """Against an S right behind P, before anything is learnt."""
    ridge: float = 1.0
    """Holds the weights near those."""
    catalogue_share: float = 0.065
    """How far S - P strays from what a catalogue's epicentre and the model give."""
    outliers: float = 0.1
    """The share of events whose S is somewhere else."""


S_FILTER = SFilterParameters()


def measure_envelopes(
    window: ArrayWindow, layout: CalibrationLayout, onset: Time, end: Time, slowness: Slowness
) -> Floats:
    """The logarithm of the power from a P up to `end`: each band's sensors, then its S beam."""
    rate_hz = window.rate_hz
    width = max(1, round(layout.bin_s * rate_hz))
    first = sample_index(onset, rate_hz)
    count = max((sample_index(end, rate_hz) - first) // width, 1)
    size_s_km = TRAIN.s_over_p * min(max(abs(slowness), 0.11), 0.18)
    steer = Slowness.from_direction(slowness.backazimuth_deg, 1 / size_s_km)
    bands = [band for band in layout.envelope_bands_hz if band[1] < rate_hz / 2]
    power = np.full((2, len(layout.envelope_bands_hz), count), np.nan)
    series = Envelopes(window, bands).series(first, width, count, steer, True) if bands else ()
    for traces, (found, _, _) in zip(power, series, strict=False):
        traces[: len(bands)] = np.where(found > 0, found, np.nan)
    # A bin is a whole number of samples, which at another rate is not quite `bin_s`.
    bins = np.arange(max(int(count * width / rate_hz / layout.bin_s), 1))
    nearest = np.minimum(((bins + 0.5) * layout.bin_s * rate_hz / width).astype(int), count - 1)
    return np.log(power.reshape(-1, count)[:, nearest]).astype(np.float32)


class SFilter:
    """The trial lags of S behind P, and what the envelopes show at each."""

    def __init__(self, layout: CalibrationLayout, times: TravelTimes, reach_km: float) -> None:
        self._bin_s, self._traces = layout.bin_s, 2 * len(layout.envelope_bands_hz)
        self._km = np.geomspace(0.05, min(reach_km, times.max_km), 200)
        p_s, s_s, lg_s = (
            np.array([times.time_s(phase, km) or math.nan for km in self._km.tolist()])
            for phase in ("P", "S", "Lg")
        )
        self._model_s = np.fmax.accumulate(np.nan_to_num(s_s - p_s))
        lags = [3 * layout.bin_s]
        while lags[-1] < self._model_s[-1] or len(lags) < 8:
            lags.append(lags[-1] + max(layout.bin_s, S_FILTER.lag_step * lags[-1]))
        self.lags_s = np.array(lags)
        self._growth = np.exp(-self.lags_s / (S_FILTER.growth_frames * layout.frame_s))
        self.widths_s = np.gradient(self.lags_s)
        stretch = np.sqrt(self.lags_s / S_FILTER.usual_lag_s)[:, None]
        lg_lags_s = np.interp(self.lags_s, self._model_s, np.nan_to_num(lg_s - p_s))
        self._has_lg = lg_lags_s - self.lags_s > S_FILTER.lg_edges_s[-1] * stretch[:, 0]
        self._edges = [
            np.maximum(np.rint((at[:, None] + stretch * edges_s) / layout.bin_s), 2).astype(int)
            for at, edges_s in ((self.lags_s, S_FILTER.edges_s), (lg_lags_s, S_FILTER.lg_edges_s))
        ]

    def lag_s(self, distance_km: Doubles | float) -> Doubles:
        """S - P by the model."""
        return np.asarray(np.interp(distance_km, self._km, self._model_s))

    def distance_km(self, lag_s: Doubles | float) -> Doubles:
        return np.asarray(np.interp(lag_s, self._model_s, self._km))

    def steps(self, envelopes: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """The steps in power by lag, and which lags have data on both sides."""
        known = np.isfinite(envelopes)
        sums, counts = np.zeros((2, len(envelopes), envelopes.shape[1] + 1))
        np.cumsum(np.where(known, envelopes, 0.0), axis=1, out=sums[:, 1:])
        np.cumsum(known, axis=1, out=counts[:, 1:])
        parts = []
        for edges in self._edges:
            total, count = (np.diff(each.take(edges, 1, mode="clip")) for each in (sums, counts))
            means = np.where(2 * count > np.diff(edges), total / np.maximum(count, 1), np.nan)
            parts.append(np.diff(means).transpose(1, 0, 2))
        at_s = parts[0][:, :, S_FILTER.edges_s.index(0.0) - 1]
        parts[1][~self._has_lg] = 0.0
        most = S_FILTER.max_step
        steps = np.concatenate(parts, axis=2).reshape(len(self.lags_s), -1)
        growing = self._growth * np.clip(np.nan_to_num(at_s), -most, most).mean(axis=1)
        steps = np.column_stack([np.clip(np.nan_to_num(steps), -most, most), growing, self._growth])
        return steps.astype(np.float32), np.asarray(np.isfinite(at_s).any(axis=1))

    def odds(self, envelopes: Floats, weights: Doubles) -> Doubles:
        """The log likelihood of each lag, over that of a usual one. It is 0 without data."""
        steps, seen = self.steps(envelopes)
        output = steps @ (weights if len(weights) == steps.shape[1] else self.first_weights())
        return np.where(seen, output - np.median(output[seen]) if seen.any() else 0.0, 0.0)

    def first_weights(self) -> Doubles:
        edges = (S_FILTER.edges_s, S_FILTER.lg_edges_s)
        rows = [
            w * (np.array(e[1:-1]) == 0) for w, e in zip(S_FILTER.first_weights, edges, strict=True)
        ]
        growth = -S_FILTER.first_weights[0], -S_FILTER.growth_odds
        return np.append(np.tile(np.concatenate(rows) / self._traces, self._traces), growth)

    def near(self, lags_s: Doubles, share: float) -> Doubles:
        """For each of some lags, the probability of each trial lag that strays so far from it."""
        spread_s = np.hypot(share * lags_s, 2 * self._bin_s)[:, None]
        mass = np.exp(-0.5 * ((self.lags_s - lags_s[:, None]) / spread_s) ** 2) * self.widths_s
        return np.asarray(mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300))
