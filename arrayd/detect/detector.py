"""Firings to detections: one for each arrival, however many beams and bands fire."""

from bisect import bisect_left
from collections.abc import Sequence

from arrayd.core.blocks import Block
from arrayd.core.geometry import Kind
from arrayd.core.records import Detection, content_id
from arrayd.core.time import NS, Time, ns
from arrayd.detect.bank import BeamBank, Firing
from arrayd.detect.measure import Measurement, Probe, measure
from arrayd.detect.recipe import BandRecipe, Recipe
from arrayd.detect.window import ArrayWindow, Rows
from arrayd.dsp.beam import HALF_WIDTH
from arrayd.dsp.fk import FkPeak

_JUMP = 2.0
"""A detector that is firing already must rise by this much to mark a new arrival."""
_PHASES = ((11.0, "P"), (7.0, "Pn"), (5.6, "Pg"), (4.3, "Sn"), (3.2, "Lg"))
"""The lowest apparent velocity of each label, in km/s."""
_FASTEST_KM_S = 999.0


def phase_label(velocity_km_s: float, kind: Kind) -> str:
    if kind == "infrasound" and velocity_km_s < 1.0:
        return "I"
    return next((label for lowest, label in _PHASES if velocity_km_s >= lowest), "Rg")


class Detector:
    """Every decision looks a fixed way back and ahead, so none depends on where the run began."""

    def __init__(self, recipe: Recipe, first: int) -> None:
        self._recipe = recipe
        self._banks = [BeamBank(recipe, band, first) for band in recipe.bands]
        self._radius_km = recipe.geometry.aperture_km / 2
        seismic = recipe.geometry.kind == "seismic"
        # Beams that are not steered at a wave fire up to its moveout early or late.
        moveout_s = self._radius_km * (0.1 if seismic else 3.0)
        self._gather_s = 0.8 * max(band.window_s for band in recipe.bands) + moveout_s
        self._recall_s = max(_quiet_s(band) for band in recipe.bands) + self._gather_s
        reaches = [self._probe(band, None).reach_s(recipe.rate_hz) for band in recipe.bands]
        edge_s = self._radius_km * recipe.max_slowness_s_km + HALF_WIDTH / recipe.rate_hz
        self._before_s = max(before for before, _ in reaches) + edge_s
        self._after_s = max(after for _, after in reaches) + edge_s
        self._wait_s = max(self._after_s, self._gather_s + max(b.delay_s for b in self._banks))
        self._early_s = max(self._probe(band, None).before_s for band in recipe.bands)
        self.lookahead_s = self._early_s + self._wait_s
        """A detection is out once the data reach this far past its onset."""
        self.memory_s = max(b.memory_s for b in self._banks) + 3 * self._recall_s + self._before_s
        self.history_s = self._before_s + self._wait_s
        """How much of the past `feed` needs beside the new samples."""
        self._firings: list[Firing] = []
        self._triggers: list[Time] = []
        self._measured: list[tuple[Time, Detection]] = []
        self._done: Time | None = None

    def feed(self, block: Block, history: Block) -> list[Detection]:
        """Take the next samples. `history` ends with them."""
        data = block.data[: len(block.geometry.sensors)]
        for bank in self._banks:
            self._firings += bank.feed(data)
        self._firings.sort(key=lambda firing: (firing.time, firing.band.band_hz, -firing.excess))
        until = block.end - ns(self._wait_s)
        times = [firing.time for firing in self._firings]
        start = 0 if self._done is None else bisect_left(times, self._done)
        found = []
        for i in range(start, bisect_left(times, until)):
            firing = self._firings[i]
            earlier = self._firings[bisect_left(times, firing.time - ns(self._recall_s)) : i]
            if not _is_fresh(firing, earlier):
                continue
            alone = not self._triggers or firing.time - self._triggers[-1] > ns(self._gather_s)
            self._triggers = [firing.time]
            gathered = self._firings[i : bisect_left(times, firing.time + ns(self._gather_s))]
            if alone and (detection := self._detect(gathered, history)):
                if self._is_new(firing.time, detection):
                    found.append(detection)
                self._measured.append((firing.time, detection))
        self._done = until
        del self._firings[: bisect_left(times, until - ns(self._recall_s))]
        self._measured = [m for m in self._measured if m[0] >= until - ns(self._recall_s)]
        return found

    def _probe(self, band: BandRecipe, rows: Rows) -> Probe:
        before_s = min(max(1.5 * band.sta_s, 0.8 * band.window_s), 1.3 * band.window_s)
        return Probe(band.band_hz, band.window_s, before_s, 0.2 * band.window_s, rows)

    def _detect(self, gathered: Sequence[Firing], history: Block) -> Detection | None:
        recipe, trigger = self._recipe, gathered[0]
        cut = history.cut(trigger.time - ns(self._before_s), trigger.time + ns(self._after_s))
        window = ArrayWindow(cut, recipe.max_slowness_s_km, recipe.surface_velocity_km_s)
        trials = [
            (peak, firing, rows)
            for firing in _strongest_by_band(gathered)
            for rows in self._sub_arrays(firing)
            if (peak := self._first_look(window, trigger, firing, rows))
        ]
        if not trials:
            return None
        peak, firing, rows = min(trials, key=lambda trial: _doubt(trial[0]))
        probe = self._probe(firing.band, rows)
        found = measure(window, trigger.time, probe, peak=peak)
        if found is None or not _is_a_wave(found.peak):
            return None
        return self._record(found, probe, trigger.detector)

    def _sub_arrays(self, firing: Firing) -> list[Rows]:
        """The whole array resolves best, but a wave may be coherent only over the beam's part."""
        rings = [firing.ring] if firing.ring else firing.band.rings[-1:]
        sensors = len(self._recipe.geometry.sensors)
        return [None, *(ring.rows for ring in rings if 5 <= len(ring.rows) < sensors)]

    def _first_look(
        self, window: ArrayWindow, trigger: Firing, firing: Firing, rows: Rows
    ) -> FkPeak | None:
        band = firing.band
        start = trigger.time - ns(min(trigger.band.sta_s, band.window_s) / 2)
        steer = firing.slowness
        crossing_s = self._radius_km * self._recipe.max_slowness_s_km
        if steer is None and crossing_s > band.window_s / 4:
            length_s = band.window_s + 2 * crossing_s
            rough = window.fk(start - ns(crossing_s), band.band_hz, length_s, rows)
            steer = rough.slowness if rough else None
        return window.fk(start, band.band_hz, band.window_s, rows, steer)

    def _is_new(self, trigger: Time, detection: Detection) -> bool:
        """Whether the pick is not one that an earlier trigger led to already."""
        return all(
            detection.time - earlier.time > ns(self._gather_s / 2)
            for time, earlier in self._measured
            if time >= trigger - ns(self._recall_s)
        )

    def _record(self, found: Measurement, probe: Probe, detector: str) -> Detection:
        geometry, peak = self._recipe.geometry, found.peak
        velocity = min(peak.slowness.velocity_km_s, _FASTEST_KM_S)
        return Detection(
            id=content_id("detection", geometry.name, found.time),
            array=geometry.name,
            time=found.time,
            time_error_s=found.time_error_s or probe.before_s / 2,
            backazimuth_deg=peak.slowness.backazimuth_deg,
            velocity_km_s=velocity,
            slowness_error_s_km=peak.error_s_km,
            rel_power=peak.rel_power,
            f_statistic=peak.f_statistic,
            fk_quality=peak.quality,
            snr=found.snr,
            phase=phase_label(velocity, geometry.kind),
            band_hz=probe.band_hz,
            amplitude=found.amplitude,
            amplitude_units=geometry.units,
            period_s=found.period_s,
            detector=detector,
            sensors=peak.sensors,
        )


def _quiet_s(band: BandRecipe) -> float:
    """How long all must have been quiet for the F detector to mark a new arrival."""
    return 4 * band.chunk_s


def _is_fresh(firing: Firing, earlier: Sequence[Firing]) -> bool:
    """Whether a firing starts an arrival, rather than going on with one."""
    band = firing.band
    if firing.detector == "coherence":
        return not earlier or earlier[-1].time < firing.time - ns(_quiet_s(band))
    level = 0.0
    for other in earlier:
        age_s = (firing.time - other.time) / NS
        if other.band is band and other.detector == "sta_lta":
            if band.sta_s * 0.99 < age_s <= max(3 * band.sta_s, band.window_s):
                level = max(level, other.excess)
    return firing.excess >= _JUMP * level


def _strongest_by_band(firings: Sequence[Firing]) -> list[Firing]:
    """For each band, its strongest beam, or the incoherent beam if no other fired."""
    ranked = sorted(firings, key=lambda firing: (firing.ring is not None, firing.excess))
    return list({firing.band: firing for firing in ranked}.values())


def _doubt(peak: FkPeak) -> float:
    """The slowness error, widened by the chance that this is the wrong lobe or no wave at all."""
    above_noise = max(peak.rel_power - 1 / peak.sensors, 1e-3)
    return peak.error_s_km / (above_noise**2 * max(1 - peak.second_peak_ratio, 0.02))


def _is_a_wave(peak: FkPeak) -> bool:
    """Whether the peak is higher than the best of many lobes in noise."""
    return peak.f_statistic >= 3.0
