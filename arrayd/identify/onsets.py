"""Onsets on an array's beams. Sites that ask about the same beam share the answer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from arrayd.core.phases import LIMITS
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns, sample_index, sample_time
from arrayd.detect.measure import (
    MEASUREMENT,
    Measurement,
    MeasurementWindow,
    measure,
    measure_amplitude,
)
from arrayd.detect.window import ArrayWindow, sub_array
from arrayd.dsp.araic import FLOOR, ar_aic, whitened
from arrayd.dsp.filters import usable_band
from arrayd.dsp.trigger import sta_lta_peaks
from arrayd.identify.expected import ExpectedBand
from arrayd.identify.parameters import SITE_TEST


@dataclass(slots=True)
class _BeamScan:
    """What is known of one beam so far."""

    slowness: Slowness
    spec: MeasurementWindow
    slack: int
    """How far a pick may lie from its STA/LTA peak, in nanoseconds."""
    measured: list[tuple[Time, Measurement | None]]
    """Shared with the beams of nearly the same slowness, which give the same f-k peak."""
    until: Time | None = None
    peaks: list[tuple[Time, float]] = field(default_factory=list)
    """Largest first, and complete up to `until`."""


class Onsets:
    """Finds the STA/LTA peaks of a beam and measures the arrival at each, detected or not.

    A picker that is run on a template's window always returns a time, even if that is only the
    flank of an arrival outside it. So onsets are found first, and the window selects among them.

    With `backazimuth_deg`, all beams point that way, so that the work does not grow with the
    number of sites. Most sites fail on their first phase, so a beam is formed only up to
    `firsts_end`, the end of the last first-phase window, until a later phase is asked for.
    """

    def __init__(
        self,
        window: ArrayWindow,
        backazimuth_deg: float | None = None,
        firsts_end: Time | None = None,
    ) -> None:
        self.window, self._backazimuth_deg = window, backazimuth_deg
        self._firsts_end = window.block.end if firsts_end is None else firsts_end
        self._aperture_km = max(window.geometry.aperture_km, 0.1)
        self._least_f = SITE_TEST.min_f_to_pick if len(window.geometry.sensors) >= 3 else 0.0
        self._beams: dict[tuple[object, ...], _BeamScan] = {}
        self._measured: dict[tuple[object, ...], list[tuple[Time, Measurement | None]]] = {}
        self._windows: dict[tuple[object, ...], Measurement | None] = {}

    def between(
        self,
        start: Time,
        end: Time,
        band: ExpectedBand,
        window_s: float,
        min_sta_lta: float = SITE_TEST.min_sta_lta,
    ) -> Iterator[Measurement]:
        """The picked arrivals where the beam's STA/LTA reaches `min_sta_lta`, clearest first.

        A pick may lie up to a window outside the span.
        """
        beam = self._beam(band, window_s)
        start, end = start - beam.slack, end + beam.slack
        if beam.until is None or beam.until < end:
            self._scan(beam, end)
        for time, sta_lta in beam.peaks:
            if sta_lta < min_sta_lta:
                return
            if start <= time <= end and (found := self._pick(beam, time)):
                yield found

    def at(self, time: Time, band: ExpectedBand, window_s: float) -> Measurement | None:
        """Measure with no pick. `time` is rounded to a third of the window, to share results."""
        beam, step = self._beam(band, window_s), ns(window_s / 3)
        time = (time + step // 2) // step * step
        key = (id(beam.measured), time)
        if key not in self._windows:
            spec = beam.spec
            peak = self.window.fk(time, spec.band_hz, window_s, spec.rows, beam.slowness)
            self._windows[key] = (
                measure_amplitude(self.window, time, None, spec, peak) if peak else None
            )
        return self._windows[key]

    def sharpened(self, found: Measurement) -> tuple[Time, float] | None:
        """The onset and its error in seconds, picked again in a wide band. None if it has none.

        Near a source the signal fills that band, and a narrow one only smears the onset. A firing
        sequence smears it too, but the coda of P has the same echoes, so whitening undoes them.
        """
        spec, rate = found.spec, self.window.rate_hz
        (low, high), (below, above) = spec.band_hz, SITE_TEST.sharp_band
        band_hz = usable_band((below * low, above * high), rate) or spec.band_hz
        first, at, stop, size = (round(k * spec.window_s * rate) for k in (0.6, 1.0, 1.25, 4 / 3))
        order, start = size - at, sample_index(found.time, rate) - at
        span = sample_time(start - order, rate), sample_time(start + size, rate)
        beam = self.window.beam(found.slowness, band_hz, *span, spec.rows)
        before = self.window.filtered(band_hz).cut(span[0], span[0] + ns(spec.window_s)).data
        trace = whitened(
            beam, before[list(spec.rows or range(len(self.window.geometry.sensors)))], order
        )
        if order < 1 or not (noise := np.mean(trace[:first] ** 2)) > 0:
            return None
        floor = max(FLOOR, SITE_TEST.precursor_share**2 * np.mean(trace[at:] ** 2) / noise)
        onset = ar_aic(trace, rate, (first, stop), 1, floor)
        if onset is None or onset.contrast < MEASUREMENT.min_contrast:
            return None
        return sample_time(start, rate) + ns(onset.mean_index / rate), onset.error_s

    def _beam(self, band: ExpectedBand, window_s: float) -> _BeamScan:
        # Slownesses are rounded to the array's resolution, so that sites share beams.
        per_s_km = 2 * band.band_hz[1] * self._aperture_km
        backazimuth_deg = self._backazimuth_deg
        if backazimuth_deg is None:
            backazimuth_deg = round(band.slowness.backazimuth_deg)
        size = max(1, round(abs(band.slowness) * per_s_km))
        key = (band.band_hz, band.sensors, window_s, backazimuth_deg, size)
        if (beam := self._beams.get(key)) is None:
            rows = band.sensors and sub_array(self.window.geometry, band.sensors)
            spec = MeasurementWindow(
                band.band_hz, window_s, window_s / 2, window_s / 2, rows or None
            )
            slowness = Slowness.from_direction(backazimuth_deg, per_s_km / size)
            measured = self._measured.setdefault(
                (spec, band.slowness.velocity_km_s < LIMITS.p_km_s), []
            )
            beam = self._beams[key] = _BeamScan(slowness, spec, ns(window_s / 2), measured)
        return beam

    def _scan(self, beam: _BeamScan, until: Time) -> None:
        block, spec, rate = self.window.block, beam.spec, self.window.rate_hz
        early = self._firsts_end + beam.slack
        beam.until = early if until <= early else max(until, block.end)
        end = min(max(beam.until + ns(2 * spec.window_s), block.start), block.end)
        trace = self.window.rough_beam(beam.slowness, spec.band_hz, end, spec.rows)
        before, after = math.ceil(spec.noise_s * rate), math.ceil(spec.window_s * rate * 2 / 3)
        at, ratios = sta_lta_peaks(trace, before, after, SITE_TEST.min_sta_lta)
        found = sorted(zip(ratios.tolist(), at.tolist(), strict=True), reverse=True)
        beam.peaks = [(sample_time(block.first + i, rate), ratio) for ratio, i in found]

    def _pick(self, beam: _BeamScan, time: Time) -> Measurement | None:
        for near, known in beam.measured:
            if 2 * abs(near - time) <= beam.slack:
                return known
        found = measure(self.window, time, beam.spec, beam.slowness, self._least_f)
        beam.measured.append((time, found if found and found.time_error_s is not None else None))
        return beam.measured[-1][1]
