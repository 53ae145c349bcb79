"""Triggers to detections: one for each arrival, however many beams and bands fire.

An arrival is picked in the band that fired most, and measured in whichever triggered band and
sub-array gives the surest direction. A signal that is already above the threshold gives a new
detection only when it doubles, or when as strong a wave comes from another direction.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.phases import phase_label
from arrayd.core.records import Detection, content_id
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns
from arrayd.detect.accuracy import ACCURACY, is_incoherent, slowness_error_s_km
from arrayd.detect.bank import BeamBank, Trigger
from arrayd.detect.measure import Measurement, MeasurementWindow, pick_and_measure
from arrayd.detect.polarization import window_of
from arrayd.detect.recipe import BandRecipe, Recipe
from arrayd.detect.window import ArrayWindow, Rows, recalled
from arrayd.dsp.beam import HALF_WIDTH
from arrayd.dsp.fk import FkPeak


@dataclass(frozen=True, slots=True)
class DetectorParameters:
    """Which triggers become detections. Values with no reason were chosen on simulated scenes."""

    gather_windows: float = 0.7
    """Triggers within this many of the longest f-k window belong to one arrival."""
    takeover_ratio: float = 2.5
    """Of triggers close in time the first stands for all, unless a later is this much stronger."""
    steering_f: float = 10.0
    """From this F, the first f-k's slowness steers the second."""
    min_f: float = 3.0
    """The best of many lobes in noise reaches an F of 3 to 8."""
    min_seismic_strength: float = 21.0
    """Of F times the SNR, so that a clear onset makes up for a low F."""
    min_infrasound_strength: float = 9.0
    """Lower, since noise reaches a lower F in the long windows of infrasound."""
    snr_floor: float = 1.5
    """The SNR counts as at least this in the strength, so that a high F needs no onset."""
    min_snr: float = 1.1
    """The beam of a seismic detection must grow by this factor."""
    min_snr_in_coherent_noise: float = 1.8
    """The same where only coherence triggered, or among microseisms: noise is often coherent."""
    plain_rel_power: float = 0.7
    """No other band is tried after a peak with this relative power and a small error."""
    plain_error_share: float = 0.02
    """That error, as a share of the slowness."""


DETECTOR = DetectorParameters()


class Detector(Protocol):
    """Turns one array's cleaned samples into detections, the same however they are cut up."""

    memory_s: float
    """How far back the samples lie that can change a detection."""
    lookahead_s: float
    """A detection is out once the data reach this far past its onset."""

    def feed(self, block: Block, others: Sequence[Detection], history: Block) -> list[Detection]:
        """Take the next samples, and return the detections that are due.

        `others` are what the detectors before this one gave for the block. `history` holds the
        recent samples, and ends with the block.
        """


class BeamDetector:
    """Every decision looks a fixed way back and ahead, so none depends on where the run began."""

    def __init__(self, recipe: Recipe, first: int) -> None:
        self.recipe = recipe
        self._banks = [BeamBank(recipe, band, first) for band in recipe.bands]
        self.histories = {bank.band.band_hz: bank.history for bank in self._banks if bank.history}
        """The filtered verticals. Whoever feeds the detector releases what is no longer needed."""
        radius_km = recipe.geometry.aperture_km / 2
        self._crossing_s = radius_km * recipe.max_slowness_s_km
        # Beams that are not steered at a wave fire up to its moveout early or late.
        longest_s = max(band.window_s for band in recipe.bands)
        self._gather_s = DETECTOR.gather_windows * longest_s + self._crossing_s / 4
        self._quiet_s = {bank.band: bank.quiet_s for bank in self._banks}
        self._recall_s = max(self._quiet_s.values()) + self._gather_s
        early_s = max(map(_before_s, recipe.bands))
        reaches = [self._spec(band, early_s, None).reach_s(recipe.rate_hz) for band in recipe.bands]
        edge_s = self._crossing_s + HALF_WIDTH / recipe.rate_hz
        self._before_s = max(before for before, _ in reaches) + edge_s
        self._after_s = max(after for _, after in reaches) + edge_s
        self._wait_s = max(self._after_s, self._gather_s + max(b.delay_s for b in self._banks))
        self.lookahead_s = early_s + self._wait_s
        self.memory_s = max(b.memory_s for b in self._banks) + 4 * self._recall_s + self._before_s
        self.history_s = self._before_s + self._wait_s
        """How much of the past `feed` needs beside the new samples."""
        self._triggers: list[Trigger] = []
        self._measured: list[tuple[Time, Detection]] = []
        self._done: Time | None = None

    def feed(self, block: Block, others: Sequence[Detection], history: Block) -> list[Detection]:
        """See `Detector.feed`. This detector runs first, and ignores `others`."""
        data = block.data[: len(block.geometry.sensors)]
        for bank in self._banks:
            self._triggers += bank.feed(data)
        self._triggers.sort(key=lambda trigger: (trigger.time, trigger.band.band_hz))
        times = [trigger.time for trigger in self._triggers]

        def between(start: Time, end: Time) -> list[Trigger]:
            return self._triggers[bisect_left(times, start) : bisect_left(times, end)]

        until, gather, recall = block.end - ns(self._wait_s), ns(self._gather_s), ns(self._recall_s)
        found = []
        for trigger in between(self._done or min(times, default=until), until):
            time = trigger.time
            if not self._is_new(trigger, between(time, time + gather)):
                continue
            around = between(time - gather, time + gather)
            peers = [peer for peer in around if peer.detector == trigger.detector]
            if detection := self._detect(trigger, peers, history):
                # A later trigger may be picked at the same onset.
                onsets = (known.time for at, known in self._measured if at >= time - recall)
                if all(detection.time - onset > gather / 2 for onset in onsets):
                    found.append(detection)
                self._measured = [*self._measured[-8:], (time, detection)]
        self._done = until
        del self._triggers[: bisect_left(times, until - gather)]
        return found

    def _is_new(self, trigger: Trigger, soon: Sequence[Trigger]) -> bool:
        """Whether a trigger stands for a new arrival. STA/LTA goes first: its time is sharper."""
        coherence = trigger.detector == "coherence"
        dead_s = self._quiet_s[trigger.band] if coherence else self._gather_s
        if self._measured and trigger.time - self._measured[-1][0] <= ns(dead_s):
            return False
        if coherence and any(other.detector == "sta_lta" for other in soon):
            return False
        return all(other.excess <= DETECTOR.takeover_ratio * trigger.excess for other in soon)

    def _detect(self, earliest: Trigger, peers: list[Trigger], history: Block) -> Detection | None:
        """Pick in the band that fired most, then measure in the one with the surest direction."""
        recipe = self.recipe
        cut = history.cut(earliest.time - ns(self._before_s), earliest.time + ns(self._after_s))
        limits = recipe.max_slowness_s_km, recipe.surface_velocity_km_s
        window = window_of(cut, *limits, recalled([self.histories], cut))
        strongest = max(peers, key=lambda peer: peer.excess)
        start = earliest.time - ns(min(earliest.band.sta_s, strongest.band.window_s) / 2)
        first = self._surest(window, start, earliest, [strongest], None)
        if first is None:
            return None
        peak, spec = first
        steer = peak.slowness if peak.f_statistic >= DETECTOR.steering_f else None
        rivals = [strongest] if _is_plain(peak) else peers

        def fk(time: Time) -> tuple[FkPeak, MeasurementWindow]:
            return self._surest(window, time, earliest, rivals, steer) or first

        found = pick_and_measure(window, earliest.time, spec, peak.slowness, fk)
        if found is None or not self._is_a_wave(found, earliest):
            return None
        detection = to_detection(found, recipe.geometry, earliest.detector)
        is_vague = detection.slowness_error_s_km > ACCURACY.max_sparse_error_s_km
        return None if is_vague and is_incoherent(recipe.geometry) else detection

    def _is_a_wave(self, found: Measurement, earliest: Trigger) -> bool:
        """Whether the measurement confirms the trigger. A burst on a few sensors does not."""
        f = found.peak.f_statistic
        strength = f * max(found.snr, DETECTOR.snr_floor)
        if not f >= DETECTOR.min_f:
            return False
        if self.recipe.geometry.kind == "infrasound":
            return strength >= DETECTOR.min_infrasound_strength
        microseisms = self.recipe.has_microseisms(found.spec.band_hz)
        coherent = earliest.detector == "coherence" or microseisms
        min_snr = DETECTOR.min_snr_in_coherent_noise if coherent else DETECTOR.min_snr
        return found.snr >= min_snr and strength >= DETECTOR.min_seismic_strength

    def _surest(
        self,
        window: ArrayWindow,
        time: Time,
        earliest: Trigger,
        triggers: Sequence[Trigger],
        steer: Slowness | None,
    ) -> tuple[FkPeak, MeasurementWindow] | None:
        trials = []
        for trigger in triggers:
            band = trigger.band
            for rows in self._sub_arrays(trigger):
                aim = steer or trigger.slowness or self._rough_aim(window, time, band, rows)
                if peak := window.fk(time, band.band_hz, band.window_s, rows, aim):
                    trials.append((peak, self._spec(band, _before_s(earliest.band), rows)))
                    if _is_plain(peak):
                        break
        return min(trials, key=lambda trial: _widened_error(trial[0]), default=None)

    def _spec(self, band: BandRecipe, before_s: float, rows: Rows) -> MeasurementWindow:
        # A strong wave fires beams that are not steered at it before it reaches the centre.
        after_s = max(0.2 * band.window_s, self._crossing_s / 2)
        return MeasurementWindow(band.band_hz, band.window_s, before_s, after_s, rows)

    def _sub_arrays(self, trigger: Trigger) -> list[Rows]:
        """The whole array resolves best, but a wave may be coherent only over the beam's part."""
        rings = [trigger.ring] if trigger.ring else trigger.band.rings[-1:]
        sensors = len(self.recipe.geometry.sensors)
        return [None, *(ring.rows for ring in rings if 5 <= len(ring.rows) < 0.8 * sensors)]

    def _rough_aim(
        self, window: ArrayWindow, time: Time, band: BandRecipe, rows: Rows
    ) -> Slowness | None:
        """On a large array, the slowness from a window long enough to hold any moveout."""
        if self._crossing_s <= band.window_s / 4:
            return None
        length_s = band.window_s + 2 * self._crossing_s
        peak = window.fk(time - ns(self._crossing_s), band.band_hz, length_s, rows)
        return peak.slowness if peak else None


def to_detection(found: Measurement, geometry: ArrayGeometry, detector: str) -> Detection:
    """The published form of a measurement."""
    peak, spec = found.peak, found.spec
    velocity = peak.slowness.finite_velocity_km_s
    return Detection(
        id=content_id("detection", geometry.name, found.time),
        array=geometry.name,
        time=found.time,
        time_error_s=found.time_error_s or spec.before_s / 2,
        backazimuth_deg=peak.slowness.backazimuth_deg,
        velocity_km_s=velocity,
        slowness_error_s_km=slowness_error_s_km(peak, geometry),
        rel_power=peak.rel_power,
        f_statistic=peak.f_statistic,
        fk_quality=peak.quality,
        snr=found.snr,
        phase=phase_label(velocity, geometry.kind, spec.band_hz[0]),
        band_hz=spec.band_hz,
        amplitude=found.amplitude,
        amplitude_units=geometry.units,
        period_s=found.period_s,
        detector=detector,
        sensors=peak.sensors,
    )


def _before_s(band: BandRecipe) -> float:
    """How long before a trigger in this band the onset may lie."""
    return min(max(1.5 * band.sta_s, 0.8 * band.window_s), 1.1 * band.window_s)


def _is_plain(peak: FkPeak) -> bool:
    """Whether the direction is so sure that no other band is worth a look."""
    return (
        peak.rel_power >= DETECTOR.plain_rel_power
        and peak.quality <= 2
        and peak.error_s_km <= DETECTOR.plain_error_share * abs(peak.slowness)
    )


def _widened_error(peak: FkPeak) -> float:
    """The slowness error, widened by the chance that this is the wrong lobe or no wave at all."""
    above_noise = max(peak.rel_power - 1 / peak.sensors, 1e-3)
    return peak.error_s_km / (above_noise**2 * max(1 - peak.second_peak_ratio, 0.02))
