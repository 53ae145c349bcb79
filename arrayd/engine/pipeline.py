"""One array's way from samples to detections."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arrayd.config.processing import ArrayProcessing
from arrayd.config.templates import SiteTemplate
from arrayd.core.blocks import Block
from arrayd.core.buffer import SampleHistory
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band, Detection
from arrayd.core.time import END_OF_TIME, Time, ns, sample_time
from arrayd.detect.accuracy import is_incoherent, surface_velocity_km_s
from arrayd.detect.detector import BeamDetector, Detector
from arrayd.detect.incoherent import IncoherentDetector
from arrayd.detect.polarization import window_of
from arrayd.detect.quality import QualityControl
from arrayd.detect.recipe import derive_recipe
from arrayd.detect.window import ArrayWindow, recalled
from arrayd.engine.waveforms import WaveformBuffer
from arrayd.identify.match_detector import MatchDetector
from arrayd.identify.matchers import WaveformMatchers
from arrayd.region.recogniser import Recogniser


class Pipeline:
    """Serves one geometry at one rate."""

    def __init__(
        self,
        geometry: ArrayGeometry,
        rate_hz: float,
        settings: ArrayProcessing,
        earlier: "Pipeline | None" = None,
    ) -> None:
        """It takes over the waveforms of the array's `earlier` pipeline."""
        self.geometry, self.rate_hz = geometry, rate_hz
        self.recipe = derive_recipe(geometry, rate_hz, settings.detection)
        self._quality = QualityControl(geometry, rate_hz, settings.quality)
        self._beams = BeamDetector(self.recipe, 0)
        self._filtered: list[dict[Band, SampleHistory]] = []
        """For each run of `waveforms`, what its detector has filtered."""
        self.waveforms: WaveformBuffer = WaveformBuffer(
            geometry, rate_hz, earlier.waveforms if earlier else None
        )
        self._cleaned: int | None = None
        self._given_velocity_km_s = settings.detection.surface_velocity_km_s
        self._stop: int | None = None
        self.matchers = WaveformMatchers((), geometry, rate_hz)
        self.recogniser: Recogniser | None = None
        self._list_detectors()

    def _list_detectors(self) -> None:
        self._detectors: list[Detector] = [self._beams, MatchDetector(self.matchers, self._beams)]
        if is_incoherent(self.geometry):
            self._detectors.insert(1, IncoherentDetector(self.recipe, self._beams.lookahead_s))

    @property
    def memory_s(self) -> float:
        stages_s = (*(each.memory_s for each in self._detectors), self.matchers.before_s)
        return self._quality.memory_s + max(stages_s)

    @property
    def lookahead_s(self) -> float:
        """Of the slowest stage. The ordinary detections never wait for the signatures."""
        stages_s = (*(each.lookahead_s for each in self._detectors), self.matchers.after_s)
        return self._quality.delay_s + max(stages_s)

    def set_templates(
        self, templates: Sequence[SiteTemplate], recogniser: Recogniser | None = None
    ) -> None:
        self.recogniser, calibration = recogniser, recogniser.calibration if recogniser else None
        velocity = surface_velocity_km_s(
            self._given_velocity_km_s, self.geometry, templates, calibration
        )
        self._beams.recipe = self.recipe = replace(self.recipe, surface_velocity_km_s=velocity)
        if not self.matchers.serves(templates):
            self.matchers = WaveformMatchers(templates, self.geometry, self.rate_hz)
            self._list_detectors()

    @property
    def fed(self) -> Time | None:
        """How far the samples given to `feed` reach."""
        return None if self._stop is None else sample_time(self._stop, self.rate_hz)

    @property
    def reached(self) -> Time | None:
        """How far the cleaned samples are known, which after `close` is for ever."""
        if self._cleaned is None:
            return None
        return END_OF_TIME if self._stop is None else sample_time(self._cleaned, self.rate_hz)

    @property
    def detected(self) -> Time:
        """Every detection before this is out."""
        fed = self.fed
        return END_OF_TIME if fed is None else fed - ns(self.lookahead_s)

    @property
    def states(self) -> dict[str, str]:
        return dict(self._quality.states)

    def feed(self, block: Block) -> list[Detection]:
        found = []
        if self._stop is not None and block.first - self._stop > self.memory_s * self.rate_hz:
            found = self.close()  # nothing from before so long a gap can matter after it
        elif self._stop is not None and block.first != self._stop:
            if block.stop <= self._stop:
                return []
            block = block.samples(self._stop, block.stop)
        if self._stop is None:
            self._beams = BeamDetector(self.recipe, block.first)
            self._filtered.append(self._beams.histories)
            self._list_detectors()
            self._cleaned = block.first
            self.waveforms.begin(block.first)
        self._stop = block.stop
        return found + self._detect(self._quality.clean(block))

    def close(self) -> list[Detection]:
        """The last detections, as if a gap followed. The next block starts afresh."""
        if self._stop is None:
            return []
        self._stop = None
        found = self._detect(self._quality.flush())
        silence = (len(self.geometry.channels), math.ceil(self.lookahead_s * self.rate_hz) + 1)
        data = np.full(silence, np.nan, np.float32)
        return found + self._detect(Block(self.geometry, self.rate_hz, self._cleaned or 0, data))

    def forget_before(self, time: Time) -> None:
        """Drop old waveforms, but never those that detection still needs."""
        if self.reached is not None:
            time = min(time - ns(self.matchers.before_s), self.reached - ns(self._beams.history_s))
            self.waveforms.forget_before(time)
            runs = self.waveforms.blocks()
            del self._filtered[: -len(runs)]
            for history in (each for run in self._filtered for each in run.values()):
                history.release(runs[0].first)

    def cut(self, start: Time, end: Time) -> Block:
        """The cleaned samples, NaN where there are none. The pipeline must have been fed."""
        return self.waveforms.cut(start, end)

    def window(self, start: Time, end: Time) -> ArrayWindow:
        recipe, block = self.recipe, self.cut(start, end)
        bands = recalled(self._filtered, block)
        return window_of(block, recipe.max_slowness_s_km, recipe.surface_velocity_km_s, bands)

    def _detect(self, cleaned: Block) -> list[Detection]:
        if cleaned.first == cleaned.stop:
            return []
        self.waveforms.append(cleaned)
        self._cleaned, history = cleaned.stop, self.waveforms.blocks()[-1]
        found: list[Detection] = []
        for detector in self._detectors:
            found += detector.feed(cleaned, found, history)
        return found
