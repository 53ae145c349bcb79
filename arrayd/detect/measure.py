"""Measure one arrival: f-k, beam, pick, test, and f-k again (Kværna 2007, Figure 8)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from arrayd.core.phases import has_direction
from arrayd.core.records import Band, Detection
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, Time, ns, sample_index, sample_time
from arrayd.detect.window import ArrayWindow, Rows, lead_s
from arrayd.dsp.araic import AicPick, ar_aic
from arrayd.dsp.filters import usable_band
from arrayd.dsp.fk import FkPeak
from arrayd.dsp.size import signal_size


@dataclass(frozen=True, slots=True)
class MeasurementParameters:
    """How an onset is picked and its size measured."""

    min_contrast: float = 1.2
    """A pick counts only if the beam grows by this factor. Chosen on simulated scenes."""
    noise_cycles: float = 10.0
    """The noise window's length times its bandwidth, so that its RMS is steady."""
    picker_band_ratio: float = 4.0
    """The picker's band spans at least this ratio: a narrow filter smears and delays an onset."""


MEASUREMENT = MeasurementParameters()


@dataclass(frozen=True, slots=True)
class MeasurementWindow:
    """How to measure: the fixed band, window and sub-array, and how far to look for the onset."""

    band_hz: Band
    window_s: float
    before_s: float
    after_s: float
    rows: Rows = None

    @property
    def noise_s(self) -> float:
        """The length of the noise window: short, for blasts in a row, but with a steady RMS."""
        steady_s = MEASUREMENT.noise_cycles / (self.band_hz[1] - self.band_hz[0])
        return min(max(steady_s, self.window_s), 2 * self.window_s)

    def reach_s(self, rate_hz: float) -> tuple[float, float]:
        """How much data a measurement reads before and after its time, less the wave's moveout."""
        noise_s = self.noise_s + lead_s(self.band_hz, rate_hz)
        return self.before_s + noise_s, self.after_s + self.window_s


@dataclass(frozen=True, slots=True)
class Measurement:
    """One arrival. Without an onset, `time` is the start of the window that was measured."""

    time: Time
    time_error_s: float | None
    """None if no onset was found."""
    peak: FkPeak
    snr: float
    """The beam's largest short-term RMS in the window, over its RMS just before."""
    amplitude: float
    period_s: float | None
    spec: MeasurementWindow
    """The band, window and sub-array that it was measured in."""

    @property
    def slowness(self) -> Slowness:
        return self.peak.slowness

    @property
    def slowness_error_s_km(self) -> float:
        return self.peak.error_s_km


Seen: TypeAlias = Detection | Measurement


def is_aimed(seen: Seen) -> bool:
    """Whether it has a direction. An S wave at a lone station has none."""
    return has_direction(seen.slowness, seen.slowness_error_s_km)


def measure(
    window: ArrayWindow,
    near: Time,
    spec: MeasurementWindow,
    steer: Slowness | None = None,
    least_f: float = 0.0,
) -> Measurement | None:
    """Measure the arrival near a time. None without enough data, or with an F below `least_f`.

    `steer` is the expected slowness. One round is enough: more only chase the picker's own error.
    """
    peak = window.fk(near, spec.band_hz, spec.window_s, spec.rows, steer)
    if peak is None or peak.f_statistic < least_f:
        return None

    def fk(time: Time) -> tuple[FkPeak, MeasurementWindow] | None:
        again = window.fk(time, spec.band_hz, spec.window_s, spec.rows, peak.slowness)
        return (again, spec) if again else None

    return pick_and_measure(window, near, spec, peak.slowness, fk, peak)


def pick_and_measure(
    window: ArrayWindow,
    near: Time,
    spec: MeasurementWindow,
    slowness: Slowness,
    fk: Callable[[Time], tuple[FkPeak, MeasurementWindow] | None],
    unpicked: FkPeak | None = None,
) -> Measurement | None:
    """Pick on the beam of a first slowness, repeat the f-k at the onset, and size the signal.

    `fk` gives the peak at a time, and the window that it chose. `unpicked` is the peak at `near`,
    if that is known: it is used when there is no onset, or no peak at the onset.
    """
    onset = pick(window, near, spec, slowness)
    time, error_s = onset or (near, None)
    if (onset or not unpicked) and (best := fk(time)):
        return measure_amplitude(window, time, error_s, best[1], best[0])
    return measure_amplitude(window, near, None, spec, unpicked) if unpicked else None


def pick(
    window: ArrayWindow, near: Time, spec: MeasurementWindow, slowness: Slowness
) -> tuple[Time, float] | None:
    """The onset on the beam and its uncertainty in seconds, if the beam grows there."""
    start, onset = aic(window, near, spec, slowness)
    if onset is None or onset.contrast < MEASUREMENT.min_contrast:
        return None
    time = start + ns(onset.index / window.rate_hz)
    return (time + NS // 20_000) // 100_000 * 100_000, onset.error_s


def aic(
    window: ArrayWindow, near: Time, spec: MeasurementWindow, slowness: Slowness
) -> tuple[Time, AicPick | None]:
    """The AR-AIC result behind `pick`, and the time that its indices count from."""
    rate = window.rate_hz
    low, high = spec.band_hz
    wide = usable_band((low, max(high, MEASUREMENT.picker_band_ratio * low)), rate) or spec.band_hz
    first = sample_index(near - ns(spec.before_s + spec.window_s), rate)
    start = sample_time(first, rate)
    end = near + ns(spec.after_s + spec.window_s / 2)
    trace = window.beam(slowness, wide, start, end, spec.rows)
    skip = round(spec.window_s * rate)
    search = (skip, skip + round((spec.before_s + spec.after_s) * rate) + 1)
    return start, ar_aic(trace, rate, search)


def measure_amplitude(
    window: ArrayWindow, time: Time, error_s: float | None, spec: MeasurementWindow, peak: FkPeak
) -> Measurement | None:
    """Add the size of the signal on the beam. None if there is no noise to compare it with."""
    rate = window.rate_hz
    start, end = time - ns(spec.noise_s), time + ns(spec.window_s)
    trace = window.beam(peak.slowness, spec.band_hz, start, end, spec.rows)
    at = sample_index(time, rate) - sample_index(start, rate)
    snr, amplitude, period = signal_size(trace, at)
    if math.isnan(snr):
        return None
    period_s = None if math.isnan(period) else period / rate
    return Measurement(time, error_s, peak, snr, amplitude, period_s, spec)
