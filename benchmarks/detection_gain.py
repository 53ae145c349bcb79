"""How much weaker a real signal the signatures detect than STA/LTA does, in real noise.

A recorded event is scaled down and added to quiet stretches of its own recording. Each detector's
threshold is what the rest of that recording exceeds equally often. The gain is the difference of
the logarithms of the scales at which half of the copies are found. No detector has seen the event:
the master is another one, and the calibration leaves it out.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from obspy.signal.trigger import classic_sta_lta
from scipy.signal import find_peaks

from arrayd.api.arguments import ArrayRecording
from arrayd.config.signatures import Master
from arrayd.core.blocks import Block
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns, parse_time, sample_index
from arrayd.detect.window import ArrayWindow
from arrayd.identify.correlation import Correlator, cut_master, make_banks
from arrayd.identify.matched_field import NarrowBands, Steering
from arrayd.identify.matched_field_beam import FieldBeams
from benchmarks.harness import SHARED_DATA, Figure
from benchmarks.matched_field import WEAKER_KIRUNA, kiruna, kiruna_study

FALSE_ALARMS_AN_HOUR = 2.0

Peaks = list[tuple[Time, float]]
Detector = Callable[[Block], Peaks]
"""The times and heights of a detector's peaks, down to far below any threshold."""

_WITHIN = ns(3.0)


@dataclass(frozen=True)
class Trial:
    """One event, and the recording that it is copied into."""

    block: Block
    onset: Time
    length_s: float
    known: Sequence[Time]
    """The onsets of the source's real events, which are neither noise nor false alarms."""

    def _clear(self, time: Time) -> bool:
        inside = self.block.start + ns(300) < time < self.block.end - ns(60)
        return inside and all(abs(time - known) > ns(100) for known in self.known)

    def _with_copies(self, scale: float, times: Sequence[Time]) -> Block:
        rate = self.block.rate_hz
        signal = self.block.cut(self.onset - ns(15), self.onset + ns(self.length_s + 15)).data
        # Long ramps, or the cut ends of the microseisms would click in every band.
        ramp = np.minimum(np.arange(signal.shape[1]), np.arange(signal.shape[1])[::-1]) / 14 / rate
        signal = (signal - signal.mean(axis=1)[:, None]) * np.sin(np.pi / 2 * ramp.clip(0, 1)) ** 2
        data = self.block.data.copy()
        for time in times:
            first = sample_index(time - ns(15), rate) - self.block.first
            data[:, first : first + signal.shape[1]] += scale * signal
        return replace(self.block, data=data)

    def half_found(self, detector: Detector, after_s: float = 0.0) -> float:
        """The log of the scale at which half the copies give a peak `after_s` after their P."""
        every = range(self.block.start, self.block.end, ns(1))
        hours = sum(map(self._clear, every)) / 3600
        noise = sorted(height for time, height in detector(self.block) if self._clear(time))
        allowed = round(FALSE_ALARMS_AN_HOUR * hours)
        threshold = noise[-allowed - 1] if len(noise) > allowed else 0.0
        times = [time for time in every[::151] if self._clear(time)]
        low, high = -5.0, 0.0
        for _ in range(8):
            middle = (low + high) / 2
            peaks = detector(self._with_copies(10**middle, times))
            found = np.array([time - ns(after_s) for time, height in peaks if height > threshold])
            hits = sum(np.any(np.abs(found - time) <= _WITHIN) for time in times)
            low, high = (low, middle) if 2 * hits >= len(times) else (middle, high)
        return (low + high) / 2


def sta_lta(slowness: Slowness, band_hz: Band) -> Detector:
    """ObsPy's, over 1.5 s and 30 s, on a beam that is aimed at the source."""

    def detect(block: Block) -> Peaks:
        rate = block.rate_hz
        beam = np.nan_to_num(ArrayWindow(block).beam(slowness, band_hz, block.start, block.end))
        ratio: NDArray[np.float64] = classic_sta_lta(beam, round(1.5 * rate), round(30 * rate))
        indices = find_peaks(ratio, 2.0, distance=5 * rate)[0].tolist()
        return [(block.start + ns(index / rate - 1.5), float(ratio[index])) for index in indices]

    return detect


def correlation(master: Master) -> Detector:
    def detect(block: Block) -> Peaks:
        banks, _ = make_banks({"master": master}, block.geometry, block.rate_hz)
        correlator = Correlator(banks, block.rate_hz, threshold=3.5)
        matches = [match for match, _ in (*correlator.feed(block), *correlator.finish())]
        return [(match.onset_time, match.significance) for match in matches if match.passed]

    return detect


def matched_field(steering: Steering) -> Detector:
    def detect(block: Block) -> Peaks:
        beams = FieldBeams([steering], block.geometry, block.rate_hz, sigmas=3.0)
        return [(found.time, found.ratio) for found in (*beams.feed(block), *beams.finish())]

    return detect


def _arces(quick: bool) -> Iterator[Figure]:
    recording, onsets = kiruna()
    block, band_hz = recording.cut(recording.start, recording.end), (3.0, 4.8)
    trial = Trial(block, onsets[1], 50.0, [*onsets, *WEAKER_KIRUNA])
    on_p = trial.half_found(sta_lta(Slowness.from_direction(225.0, 7.37), band_hz))
    (calibration,) = kiruna_study(recording, [onsets[0], *onsets[2:]]).calibrations.values()
    steering = Steering("kiruna", calibration, block.geometry, NarrowBands.of(calibration))
    gain = on_p - trial.half_found(matched_field(steering))
    yield Figure("ARCES, a Kiruna P: matched field of 4 other events", gain, "magnitudes")
    if not quick:
        on_s = trial.half_found(sta_lta(Slowness.from_direction(228.2, 4.44), band_hz), 33.0)
        master = cut_master(block, onsets[0] - ns(2), 50.0, band_hz, onsets[0])
        gain = min(on_p, on_s) - trial.half_found(correlation(master))
        yield Figure("ARCES, a Kiruna event: a master that it hardly resembles", gain, "magnitudes")


def _ilar() -> Iterator[Figure]:
    folder = SHARED_DATA / "recordings" / "ilar_2017"
    recording = ArrayRecording(folder / "waveforms.mseed", folder / "stations.csv", None)
    block, band_hz = recording.cut(recording.start, recording.end), (2.0, 8.0)
    start = parse_time("2017-09-03T04:36:36")
    repeat = start + ns(670.6)
    trial = Trial(block, start, 25.0, [start, repeat])
    on_s = trial.half_found(sta_lta(Slowness.from_direction(16.0, 3.4), band_hz), 8.5)
    gain = on_s - trial.half_found(correlation(cut_master(block, repeat, 25.0, band_hz, repeat)))
    yield Figure("ILAR, a repeating event: its weak repeat as the master", gain, "magnitudes")


def run(quick: bool) -> Iterator[Figure]:
    if SHARED_DATA.is_dir():
        yield from _arces(quick)
        yield from _ilar()
