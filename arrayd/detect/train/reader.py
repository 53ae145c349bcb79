"""Finds the rises round an arrival in the waveforms, and measures them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from arrayd.core.records import Band, Detection
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns
from arrayd.detect.detector import to_detection
from arrayd.detect.envelopes import ENVELOPE, Envelopes, Rise
from arrayd.detect.measure import MeasurementWindow, measure, measure_amplitude, pick_and_measure
from arrayd.detect.recipe import Recipe
from arrayd.detect.train.naming import Onset, PhaseNamer, TrainReading
from arrayd.detect.train.parameters import TRAIN
from arrayd.detect.window import ArrayWindow
from arrayd.dsp.fk import FkPeak
from arrayd.locate.traveltimes import TravelTimes


class TrainReader:
    """Reads the trains in one window of one array."""

    def __init__(
        self,
        window: ArrayWindow,
        recipe: Recipe,
        times: TravelTimes,
        reach_km: float,
        detections: Sequence[Detection] = (),
        taken: Sequence[Time] = (),
    ) -> None:
        """`taken` are the onsets of other events."""
        self._window, self.geometry = window, window.geometry
        self._windows_s = {band.band_hz: band.window_s for band in recipe.bands}
        self._arrivals: dict[tuple[Time, Band, float, Slowness], Detection | None] = {}
        self._envelopes = Envelopes(window, list(self._windows_s))
        self.namer = PhaseNamer(times, reach_km)
        self.update(detections, taken)

    def update(self, detections: Sequence[Detection], taken: Sequence[Time]) -> None:
        """For another look at the window. What has been measured is not measured again."""
        start, end = self._window.block.start, self._window.block.end
        self._detections = [d for d in detections if start <= d.time < end]
        self._taken = {time for time in taken if start <= time < end}

    def read(self, p_wave: Detection, end: Time, nearby_km: Sequence[float] = ()) -> TrainReading:
        """The train up to `end`. `nearby_km` are the distances of recent events on this side."""
        window_s = self._window_s(p_wave.band_hz)
        p_s_km = self.namer.p_slowness_s_km(p_wave)
        steer = Slowness.from_direction(p_wave.backazimuth_deg, 1 / (TRAIN.s_over_p * p_s_km))
        rises = self._envelopes.rises(p_wave.time, end, steer, window_s, after_p=True)
        onsets = list(self._measured(rises, steer, TRAIN.max_rises))
        # Two arrivals that follow each other closely make one rise, but may be two detections.
        onsets += [
            Onset(_rise_of(each, window_s), each)
            for each in self._detections
            if p_wave.time < each.time <= end and each.time not in self._taken
            if all(onset.arrival is not each for onset in onsets)
        ]
        return self.namer.name(p_wave, onsets, window_s, nearby_km)

    def earlier_p(self, arrival: Detection, start: Time) -> list[Onset]:
        """The rises since `start` that could be the first P of an arrival, with those odds."""
        window_s = self._window_s(arrival.band_hz)
        fastest, slowest = self.namer.slownesses["P"]
        steer = Slowness.from_direction(arrival.backazimuth_deg, 2 / (fastest + slowest))
        rises = self._envelopes.rises(
            start, arrival.time - ns(window_s), steer, window_s, after_p=False
        )
        # A P is no lower in frequency than its later phases, and microseisms have many rises.
        rises.sort(key=lambda rise: rise.band_hz[1] <= arrival.band_hz[0])
        onsets = self._measured(rises, steer, TRAIN.max_rises // 2)
        return [replace(onset, p_odds=self.namer.earlier_odds(onset, arrival)) for onset in onsets]

    def repeat_at(self, due: Time, like: Detection) -> Detection | None:
        """A phase that is due at a time with the slowness of another, if its own beam shows it.

        Higher bands are tried too, since the coda that may hide it dies soonest there.
        """
        higher = (band for band in self._windows_s if band[0] > like.band_hz[0])
        found = (self._repeat_in(due, replace(like, band_hz=b)) for b in (like.band_hz, *higher))
        return next(filter(None, found), None)

    def _repeat_in(self, due: Time, like: Detection) -> Detection | None:
        window_s = self._window_s(like.band_hz)
        spec = MeasurementWindow(like.band_hz, window_s, window_s / 3, window_s / 3)
        lobe_s_km = 0.25 * abs(like.slowness)

        def fk(time: Time) -> tuple[FkPeak, MeasurementWindow] | None:
            peak = self._window.fk(time, like.band_hz, window_s, None, like.slowness, lobe_s_km)
            return (peak, spec) if peak else None

        found = pick_and_measure(self._window, due, spec, like.slowness, fk)
        if not (found and found.time_error_s and found.snr >= TRAIN.sharp_snr * 0.8):
            return None
        if abs(found.slowness - like.slowness) > lobe_s_km / 2:
            return None
        if found.peak.f_statistic < TRAIN.noise_f or self._is_taken(found.time, window_s / 3):
            return None
        return replace(to_detection(found, self._window.geometry, ""), id="")

    def _window_s(self, band_hz: Band) -> float:
        """The recipe's longest f-k window within an octave of a band."""
        near = (s for band, s in self._windows_s.items() if band[0] >= band_hz[0] / 2)
        return max(near, default=min(self._windows_s.values()))

    def _measured(self, rises: Sequence[Rise], steer: Slowness, most: int) -> Iterator[Onset]:
        free = (rise for rise in rises if not self._is_taken(rise.time, rise.span_s / 2))
        for rise in islice(free, most):
            if arrival := self._arrival(rise, steer):
                yield Onset(rise, arrival)

    def _is_taken(self, time: Time, within_s: float) -> bool:
        reach = ns(within_s)
        return any(abs(time - other) <= reach for other in self._taken)

    def _arrival(self, rise: Rise, steer: Slowness) -> Detection | None:
        """The detection at a rise, or else a measurement of our own."""
        early, late = rise.time - ns(rise.span_s * 3 / 4), rise.time + ns(rise.span_s / 2)
        near = (
            d for d in self._detections if early <= d.time <= late and d.time not in self._taken
        )
        if detection := min(near, key=lambda d: abs(d.time - rise.time), default=None):
            return detection
        if (key := (rise.time, rise.band_hz, rise.span_s, steer)) not in self._arrivals:
            self._arrivals[key] = self._measure(rise, steer)
        return self._arrivals[key]

    def _measure(self, rise: Rise, steer: Slowness) -> Detection | None:
        window_s = min(self._window_s(rise.band_hz), 2 * rise.span_s)
        spec = MeasurementWindow(rise.band_hz, window_s, rise.span_s / 2, rise.span_s / 4)
        is_faint = rise.sigmas < TRAIN.faint_sigmas and len(self.geometry.sensors) >= 3
        found = measure(self._window, rise.time, spec, steer, TRAIN.faint_f * is_faint)
        if found and not (found.time_error_s and found.snr >= TRAIN.sharp_snr):
            error_s = rise.span_s / min(rise.sigmas, 6.0) * 1.5
            found = measure_amplitude(self._window, rise.time, error_s, spec, found.peak)
        return replace(to_detection(found, self._window.geometry, ""), id="") if found else None


def _rise_of(detection: Detection, window_s: float) -> Rise:
    """The rise that a detection's SNR amounts to."""
    step = 2 * math.log(max(detection.snr / TRAIN.noise_snr, 1.1))
    sigmas = step / ENVELOPE.beam_scatter
    return Rise(detection.time, window_s, sigmas, detection.band_hz, 1 - math.exp(-step))
