"""Blocks in, results out."""

from collections.abc import Mapping, Sequence

from arrayd.config.inventory import Inventory
from arrayd.config.processing import ArrayProcessing, Processing
from arrayd.config.templates import SiteTemplate
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Result
from arrayd.core.time import Time
from arrayd.engine.pipeline import Pipeline


class Engine:
    def __init__(
        self,
        processing: Processing,
        templates: Sequence[SiteTemplate],
        arrays: Sequence[str],
        inventories: Mapping[str, Inventory] | None = None,
    ) -> None:
        self._processing = processing
        self._pipelines: dict[str, Pipeline] = {}
        self.set_templates(templates)

    def set_templates(self, templates: Sequence[SiteTemplate]) -> None:
        self._templates = templates

    def prepare(self, geometry: ArrayGeometry, rate_hz: float) -> None:
        known = self._pipelines.get(geometry.name)
        if known is None or (known.geometry, known.rate_hz) != (geometry, rate_hz):
            settings = self._processing.arrays.get(geometry.name, ArrayProcessing())
            self._pipelines[geometry.name] = Pipeline(geometry, rate_hz, settings)

    @property
    def memory_s(self) -> float:
        return max(pipeline.memory_s for pipeline in self._pipelines.values())

    @property
    def lookahead_s(self) -> float:
        return max(pipeline.lookahead_s for pipeline in self._pipelines.values())

    def feed(self, blocks: Sequence[Block]) -> list[Result]:
        results: list[Result] = []
        for block in blocks:
            self.prepare(block.geometry, block.rate_hz)
            results += self._pipelines[block.geometry.name].feed(block)
        return results

    def finish(self) -> list[Result]:
        return [found for pipeline in self._pipelines.values() for found in pipeline.finish()]

    def channel_states(self, array: str) -> dict[str, str]:
        return self._pipelines[array].states if array in self._pipelines else {}

    def waveforms(self, array: str, start: Time, end: Time) -> Block | None:
        pipeline = self._pipelines.get(array)
        return pipeline.history.cut(start, end) if pipeline else None
