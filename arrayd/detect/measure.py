"""Measure one arrival: f-k, beam, pick, test, and f-k again (Kværna 2007, Figure 8)."""

import math
from dataclasses import dataclass

from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, Time, ns, sample_index, sample_time
from arrayd.detect.window import ArrayWindow, Rows, lead_s
from arrayd.dsp.araic import Onset, ar_aic
from arrayd.dsp.filters import usable_band
from arrayd.dsp.fk import FkPeak
from arrayd.dsp.size import signal_size

_MIN_CONTRAST = 1.2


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
        """What an onset is held against: short, for blasts in a row, yet steady."""
        steady_s = 10.0 / (self.band_hz[1] - self.band_hz[0])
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

    @property
    def slowness(self) -> Slowness:
        return self.peak.slowness

    @property
    def slowness_error_s_km(self) -> float:
        return self.peak.error_s_km


def measure(
    window: ArrayWindow,
    near: Time,
    probe: MeasurementWindow,
    steer: Slowness | None = None,
    least_f: float = 0.0,
) -> Measurement | None:
    """Measure the arrival near a time. None without enough data, or with an F below `least_f`.

    `steer` is the expected slowness. One round is enough: more only chase the picker's own error.
    """
    peak = window.fk(near, probe.band_hz, probe.window_s, probe.rows, steer)
    if peak is None or peak.f_statistic < least_f:
        return None
    if onset := pick(window, near, probe, peak.slowness):
        time, error_s = onset
        again = window.fk(time, probe.band_hz, probe.window_s, probe.rows, peak.slowness)
        if again is not None:
            return measure_amplitude(window, time, error_s, probe, again)
    return measure_amplitude(window, near, None, probe, peak)


def pick(
    window: ArrayWindow, near: Time, probe: MeasurementWindow, slowness: Slowness
) -> tuple[Time, float] | None:
    """The onset on the beam and its uncertainty in seconds, if the beam grows there."""
    start, onset = aic(window, near, probe, slowness)
    if onset is None or onset.contrast < _MIN_CONTRAST:
        return None
    time = start + ns(onset.index / window.rate_hz)
    return (time + NS // 20_000) // 100_000 * 100_000, onset.error_s


def aic(
    window: ArrayWindow, near: Time, probe: MeasurementWindow, slowness: Slowness
) -> tuple[Time, Onset | None]:
    """The AR-AIC result behind `pick`, and the time that its indices count from."""
    rate = window.rate_hz
    low, high = probe.band_hz
    # A narrow filter smears and delays an onset, so the picker sees an octave more.
    wide = usable_band((low, max(high, 4 * low)), rate) or probe.band_hz
    first = sample_index(near - ns(probe.before_s + probe.window_s), rate)
    start = sample_time(first, rate)
    end = near + ns(probe.after_s + probe.window_s / 2)
    trace = window.beam(slowness, wide, start, end, probe.rows)
    lead = round(probe.window_s * rate)
    search = (lead, lead + round((probe.before_s + probe.after_s) * rate) + 1)
    return start, ar_aic(trace, rate, search)


def measure_amplitude(
    window: ArrayWindow, time: Time, error_s: float | None, probe: MeasurementWindow, peak: FkPeak
) -> Measurement | None:
    """Add the size of the signal on the beam. None if there is no noise to compare it with."""
    rate = window.rate_hz
    start, end = time - ns(probe.noise_s), time + ns(probe.window_s)
    trace = window.beam(peak.slowness, probe.band_hz, start, end, probe.rows)
    at = sample_index(time, rate) - sample_index(start, rate)
    snr, amplitude, period = signal_size(trace, at)
    if math.isnan(snr):
        return None
    period_s = None if math.isnan(period) else period / rate
    return Measurement(time, error_s, peak, snr, amplitude, period_s)
