"""One array's way from samples to detections, and the recent waveforms behind them."""

import math

from arrayd.config.processing import ArrayProcessing
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Detection
from arrayd.core.tail import Tail
from arrayd.detect.detector import Detector
from arrayd.detect.recipe import derive_recipe


class Pipeline:
    """Serves one geometry at one rate."""

    def __init__(self, geometry: ArrayGeometry, rate_hz: float, settings: ArrayProcessing) -> None:
        self.geometry = geometry
        self.rate_hz = rate_hz
        self.recipe = derive_recipe(geometry, rate_hz, settings.detection)
        self._start(0)
        self.memory_s = self._detector.memory_s
        self.lookahead_s = self._detector.lookahead_s
        self._stop: int | None = None
        self.states = {}

    def _start(self, first: int) -> None:
        self._detector = Detector(self.recipe, first)
        self._history = Tail.blank(len(self.geometry.channels), 0, first, 1)

    @property
    def history(self) -> Block:
        return Block(self.geometry, self.rate_hz, self._history.first, self._history.view())

    def feed(self, block: Block) -> list[Detection]:
        if self._stop is None:
            self._start(block.first)
        elif block.first != self._stop:
            block = block.samples(self._stop, block.stop)
        self._stop = block.stop
        self._history.forget_before(block.first - math.ceil(600 * self.rate_hz))
        self._history.append(block.data)
        return self._detector.feed(block, self.history)

    def finish(self) -> list[Detection]:
        assert self._stop is not None
        return self.feed(
            self.history.samples(
                self._stop, self._stop + math.ceil(self.lookahead_s * self.rate_hz)
            )
        )
