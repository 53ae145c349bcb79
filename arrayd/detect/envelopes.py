"""The power of a wave train against time, and the rises in it that may be onsets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, sample_index, sample_time
from arrayd.detect.window import ArrayWindow
from arrayd.dsp.envelope import bin_power, median_power
from arrayd.dsp.rises import clearest_rises, rise_sizes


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


Series = tuple[Doubles, float, float]
"""Power by band and bin, how many traces it is as steady as, and how it wanders."""


class Envelopes:
    """In each band, the sensors' median power and a beam's.

    Scattered waves show best on the former, and weak ones on the latter.
    """

    def __init__(self, window: ArrayWindow, bands: Sequence[Band]) -> None:
        self._window, self._bands = window, bands
        self._widths_hz = np.array([high - low for low, high in bands])
        self._known: dict[tuple[int, int, Slowness, bool], list[Series]] = {}

    def rises(
        self, start: Time, end: Time, steer: Slowness, window_s: float, after_p: bool
    ) -> list[Rise]:
        """Those between two times in waves of one slowness, clearest first.

        With `after_p`, a P came at `start`, and the horizontals are used if there are enough.
        """
        rate_hz, longest = self._window.rate_hz, ENVELOPE.longest_bins
        width = max(1, round(window_s / ENVELOPE.bins_in_window * rate_hz))
        origin = sample_index(start, rate_hz) // width - 3 * longest
        first = 3 * longest + 3 * after_p
        trials = sample_index(end, rate_hz) // width - origin - first
        if trials <= 0:
            return []
        spans = _spans(trials, after_p, longest, ENVELOPE.lag_share)
        series = self._longer(origin * width, width, first + trials - 1 + longest, steer, after_p)
        best, cycles = np.full((3, trials), -np.inf), self._widths_hz * width / rate_hz
        for power, traces, scatter in series:
            rise_sizes(power, first, spans, cycles * traces, scatter, longest, best)
        found = []
        for i in clearest_rises(best[0], spans, ENVELOPE.min_sigmas).tolist():
            time = sample_time((origin + first + i) * width, rate_hz)
            span_s, (size, band, fresh) = int(spans[i]) * width / rate_hz, best[:, i].tolist()
            found.append(Rise(time, span_s, size, self._bands[int(band)], fresh))
        return found

    def _longer(
        self, first: int, width: int, count: int, steer: Slowness, horizontal: bool
    ) -> list[Series]:
        """As `series`, but it goes on from a shorter one that it gave before."""
        known = self._known.get(key := (first, width, steer, horizontal), [])
        done = known[0][0].shape[1] if known and known[0][0].shape[1] < count else 0
        found = list(self.series(first + done * width, width, count - done, steer, horizontal))
        if done:
            pairs = zip(known, found, strict=True)
            found = [(np.hstack([old[0], new[0]]), *new[1:]) for old, new in pairs]
        self._known[key] = found
        return found

    def series(
        self, first: int, width: int, count: int, steer: Slowness, horizontal: bool
    ) -> Iterator[Series]:
        """The sensors' and then the beam's, in `count` bins of `width` samples."""
        window, geometry, rate_hz = self._window, self._window.geometry, self._window.rate_hz
        verticals = len(geometry.sensors)
        horizontal = horizontal and 2 * len(geometry.horizontals) >= verticals
        offsets_km = geometry.channel_offsets_km[verticals:] if horizontal else geometry.offsets_km
        rows = np.arange(0, len(offsets_km), math.ceil(len(offsets_km) / ENVELOPE.max_sensors))
        early_s = offsets_km[rows, :2] @ (steer.east, steer.north)
        starts = first - window.block.first - np.rint(early_s * rate_hz).astype(np.int64)
        stop = int(starts.max()) + width * count
        filtered = [window.filtered_up_to(band, stop, horizontal) for band in self._bands]
        sensors = [median_power(data, rows, starts, width, count) for data in filtered]
        # Neighbours share their noise, so a median is as steady as the root of their number.
        yield np.array(sensors), math.sqrt(len(rows)), ENVELOPE.sensor_scatter
        if verticals >= 3:
            start, end = (sample_time(first + n * width, rate_hz) for n in (0, count))
            beams = np.empty((len(self._bands), count))
            for band, power in zip(self._bands, beams, strict=True):
                bin_power(window.rough_beam(steer, band, end, None, start), width, power)
            yield beams, 1.0, ENVELOPE.beam_scatter


@lru_cache(maxsize=64)
def _spans(trials: int, after_p: bool, longest: int, lag_share: float) -> NDArray[np.int64]:
    """Over how many bins the power is compared at each trial onset."""
    lags = np.rint(lag_share * np.arange(3, 3 + trials)).astype(np.int64)
    return np.clip(lags, 2, longest) if after_p else np.full(trials, longest)
