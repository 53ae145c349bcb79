"""Detect the weak events of sites that have signatures, which the ordinary beams miss."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from arrayd.core.blocks import Block
from arrayd.core.records import Detection, content_id
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns
from arrayd.detect.detector import Detector, to_detection
from arrayd.detect.measure import (
    Measurement,
    MeasurementWindow,
    measure_amplitude,
    pick_and_measure,
)
from arrayd.detect.polarization import window_of
from arrayd.detect.window import ArrayWindow
from arrayd.dsp.fk import FkPeak
from arrayd.identify.correlation import CorrelationPeak, Correlator, onset_window_s
from arrayd.identify.matched_field_beam import FieldBeams, FieldTrigger
from arrayd.identify.matchers import CORRELATION, MATCHED_FIELD, WaveformMatchers, site_of
from arrayd.identify.parameters import SITE_TEST


def claimed_site(detection: Detection) -> str | None:
    """The site whose signature made a detection, or None for an ordinary one."""
    method, _, site = detection.detector.partition(":")
    return site if method in (CORRELATION, MATCHED_FIELD) else None


class MatchDetector:
    """Runs one array's masters and matched-field beams. How the stream is cut changes nothing.

    One arrival gives one detection: an ordinary one if there is any, else the matched field's,
    whose onset is picked, else the correlation's. `ordinary` is the detector that
    runs beside this one, if any.
    """

    def __init__(self, matchers: WaveformMatchers, ordinary: Detector | None = None) -> None:
        self._matchers = matchers
        geometry, rate_hz = matchers.geometry, matchers.rate_hz
        steerings = matchers.steerings.values()
        self._beams = [
            FieldBeams([s for s in steerings if s.bands == bands], geometry, rate_hz)
            for bands in dict.fromkeys(steering.bands for steering in steerings)
        ]
        self._correlators = [Correlator(matchers.banks, rate_hz)] if matchers.banks else []
        stages: list[FieldBeams | Correlator | Detector] = [*self._beams, *self._correlators]
        stages += [ordinary] if stages and ordinary else []
        same_s = SITE_TEST.same_arrival_s
        self.memory_s = max((stage.memory_s + same_s for stage in stages), default=0.0)
        self.lookahead_s = max((stage.lookahead_s + same_s for stage in stages), default=0.0)
        self._recent: list[Detection] = []
        self._reported: float = -math.inf

    def feed(
        self, block: Block, others: Sequence[Detection] = (), history: Block | None = None
    ) -> list[Detection]:
        """See `Detector.feed`. The matchers keep their own samples, and need no `history`."""
        if not self._matchers:
            return []
        self._recent += others
        self._take(
            [trigger for beams in self._beams for trigger in beams.feed(block)],
            [found for correlator in self._correlators for found in correlator.feed(block)],
        )
        return self._report(block.end - ns(self.lookahead_s) + 1)

    def finish(self) -> list[Detection]:
        self._take(
            [trigger for beams in self._beams for trigger in beams.finish()],
            [found for correlator in self._correlators for found in correlator.finish()],
        )
        return self._report(math.inf)

    def _take(self, triggers: list[FieldTrigger], repeats: list[CorrelationPeak]) -> None:
        self._recent += filter(None, [*map(_of_trigger, triggers), *map(self._of_repeat, repeats)])

    def _report(self, until: float) -> list[Detection]:
        due = [
            detection
            for detection in self._recent
            if claimed_site(detection)
            and self._reported <= detection.time < until
            and not any(_hides(other, detection) for other in self._recent)
        ]
        self._reported = max(self._reported, until)
        since = self._reported - ns(SITE_TEST.same_arrival_s)
        self._recent = [detection for detection in self._recent if detection.time >= since]
        return sorted(due, key=lambda detection: (detection.time, detection.id))

    def _of_repeat(self, found: CorrelationPeak) -> Detection | None:
        match, header = found.match, self._matchers.masters[found.match.master].header
        if not match.passed or header.slowness_s_km is None:
            return None
        window, time = window_of(found.waveforms), round(match.onset_time, -5)
        spec = MeasurementWindow(header.band_hz, onset_window_s(header), 0.0, 0.0)
        slowness = self._matchers.slownesses[match.master]
        if not (best := _fk_in_lobe(window, spec, slowness, time)):
            return None
        peak = replace(best[0], slowness=slowness)  # the match has shown that it is the master's
        error_s = 0.5 / header.band_hz[0]  # that of the master's pick: the lag is far more exact
        measured = measure_amplitude(window, time, error_s, spec, peak)
        return _detection(measured, window, f"{CORRELATION}:{site_of(match.master)}")


def _of_trigger(trigger: FieldTrigger) -> Detection | None:
    steering, window = trigger.steering, ArrayWindow(trigger.waveforms)
    frame_s = 1 / steering.bands.width_hz
    spec = MeasurementWindow(
        steering.bands.passband_hz(window.rate_hz), frame_s, 0.7 * frame_s, frame_s / 2
    )
    slowness = Slowness(*steering.header.slowness_s_km)
    fk = partial(_fk_in_lobe, window, spec, slowness)
    found = pick_and_measure(window, trigger.time, spec, slowness, fk)
    return _detection(found, window, f"{MATCHED_FIELD}:{steering.site}")


def _fk_in_lobe(
    window: ArrayWindow, spec: MeasurementWindow, slowness: Slowness, time: Time
) -> tuple[FkPeak, MeasurementWindow] | None:
    """The f-k peak near the site's slowness. Elsewhere in the plane, noise may be stronger."""
    lobe_s_km = 0.5 / (spec.band_hz[1] * max(window.geometry.aperture_km, 0.01))
    peak = window.fk(time, spec.band_hz, spec.window_s, None, slowness, lobe_s_km)
    return (peak, spec) if peak else None


def _detection(found: Measurement | None, window: ArrayWindow, detector: str) -> Detection | None:
    if found is None:
        return None
    detection = to_detection(found, window.geometry, detector)
    return replace(detection, id=content_id(detection.id, detector))


def _hides(other: Detection, detection: Detection) -> bool:
    return (
        _rank(other) < _rank(detection)
        and abs(other.time - detection.time) <= ns(SITE_TEST.same_arrival_s)
        and abs(other.slowness - detection.slowness) <= 0.4 * abs(detection.slowness) + 0.01
    )


def _rank(detection: Detection) -> int:
    return {MATCHED_FIELD: 1, CORRELATION: 2}.get(detection.detector.partition(":")[0], 0)
