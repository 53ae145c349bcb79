"""A mine's own network, from samples to events."""

import logging

from arrayd.config.inventory import Inventory
from arrayd.config.processing import ArrayProcessing, DetectionSettings
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Event
from arrayd.core.solution import Solution
from arrayd.core.time import ns
from arrayd.detect.quality import QualityControl
from arrayd.engine.waveforms import WaveformBuffer
from arrayd.events.build import to_event
from arrayd.events.review import for_review
from arrayd.mine.network.network import LocalNetwork

log = logging.getLogger(__name__)

_MAX_KEPT_SAMPLES = 40_000
"""Of each channel, beside the look-ahead: more than the margins of a kept waveform at any rate."""


class LocalPipeline:
    """Serves one geometry at one rate. Its events wait for no coda and no other array."""

    def __init__(
        self,
        geometry: ArrayGeometry,
        rate_hz: float,
        settings: ArrayProcessing,
        inventory: Inventory | None,
    ) -> None:
        assert settings.local is not None
        if settings.detection != DetectionSettings():
            log.warning("%s: `detection` is for beams; a network is set in `local`", geometry.name)
        self.geometry, self.rate_hz = geometry, rate_hz
        self.waveforms = WaveformBuffer(geometry, rate_hz)
        self._network = LocalNetwork(geometry, rate_hz, settings.local, inventory)
        quality = settings.quality
        if "max_level_ratio" not in quality.model_fields_set:
            # Unlike an array's, a network's sensors stand on different ground, in different noise.
            quality = quality.model_copy(update={"trust": ("*",)})
        # A small tremor nearby has the shape of a spike. Only the stack can tell them apart.
        self._quality = QualityControl(geometry, rate_hz, quality, keep_bursts=True)
        self.memory_s = self._network.memory_s + self._quality.memory_s
        self.lookahead_s = self._network.lookahead_s + self._quality.delay_s
        self._end: int | None = None

    @property
    def states(self) -> dict[str, str]:
        faults = {id: state for id, state in self._quality.states.items() if state != "ok"}
        return self._network.states | faults

    def feed(self, block: Block) -> list[Event]:
        events = []
        if self._end is not None and block.start - self._end > ns(self.memory_s):
            events = self.finish()
        self.waveforms.forget_before(
            block.start - ns(self.lookahead_s + _MAX_KEPT_SAMPLES / self.rate_hz)
        )
        self._end = block.end
        return events + _events(self._take(self._quality.clean(block)))

    def finish(self) -> list[Event]:
        """The events that still wait, as if a gap followed."""
        self._end = None
        return _events(self._take(self._quality.flush()) + self._network.finish())

    def _take(self, cleaned: Block) -> list[Solution]:
        if cleaned.first == cleaned.stop:
            return []
        self.waveforms.append(cleaned)
        return self._network.feed(cleaned)


def _events(solutions: list[Solution]) -> list[Event]:
    return [for_review(to_event(solution.id, solution, {}), {}) for solution in solutions]
