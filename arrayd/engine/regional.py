"""The regional path: several arrays, each at its own pace, to one stream of events."""

from collections.abc import Mapping, Sequence

from arrayd.associate.associator import Associator
from arrayd.config.inventory import Inventory
from arrayd.config.placement import vet_placement
from arrayd.config.processing import ArrayProcessing, Processing
from arrayd.config.templates import SiteTemplate
from arrayd.config.velocity import load_velocity_model
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Detection, Result
from arrayd.core.time import Time, ns
from arrayd.engine.pipeline import Pipeline
from arrayd.events.location import EventLocator
from arrayd.events.magnitude import AFTER_LG_S, MagnitudeMeter
from arrayd.events.table import EventTable
from arrayd.identify.identifier import Identifier
from arrayd.locate.corrections import read_corrections
from arrayd.locate.traveltimes import TravelTimes

_KEPT_BEFORE_ORIGIN_S = 60.0


class Regional:
    """The arrays whose detections are identified and associated together."""

    def __init__(
        self,
        processing: Processing,
        templates: Sequence[SiteTemplate],
        arrays: Sequence[str],
        inventories: Mapping[str, Inventory],
    ) -> None:
        self._processing, self._names = processing, tuple(arrays)
        self._files = {name: inventory.path for name, inventory in inventories.items()}
        self._pipelines: dict[str, Pipeline] = {}
        times = TravelTimes(load_velocity_model(processing.velocity_model))
        table = processing.station_corrections
        self._identifier = Identifier(processing.identification, times, arrays)
        self._associator = Associator(processing.association, times)
        self._events = EventTable(
            EventLocator(
                times, read_corrections(table) if table else None, self._identifier.expected
            ),
            MagnitudeMeter(self._pipelines, inventories, times, processing.magnitude),
        )
        self._wave_train_s = times.curves["Lg"].at(times.max_km)[0] + AFTER_LG_S
        self._wait_s = processing.array_wait_s if len(arrays) > 1 else 0.0
        self._start: Time | None = None
        self._until: Time | None = None
        """Every array that is on time has given its detections up to here."""
        self.set_templates(templates)

    @property
    def memory_s(self) -> float:
        longest_s = max((pipeline.memory_s for pipeline in self._pipelines.values()), default=0.0)
        return longest_s + self._identifier.memory_s + self._associator.memory_s

    @property
    def lookahead_s(self) -> float:
        longest_s = max((p.lookahead_s for p in self._pipelines.values()), default=0.0)
        first_p_s = self._wave_train_s / 2  # which is later than any P within range
        last_s = max(
            self._wave_train_s, first_p_s + self._associator.lookahead_s, self._identifier.air_s
        )
        return longest_s + self._wait_s + (self._identifier.delay_s + last_s)

    def set_templates(self, templates: Sequence[SiteTemplate]) -> None:
        self._templates = tuple(templates)
        for pipeline in self._pipelines.values():
            pipeline.set_templates(templates)
        self._identifier.set_templates(templates)
        self._events.set_templates(templates)

    def prepare(self, geometry: ArrayGeometry, rate_hz: float) -> None:
        known = self._pipelines.get(geometry.name)
        if known is None or (known.geometry, known.rate_hz) != (geometry, rate_hz):
            vet_placement(geometry, self._files.get(geometry.name))
            settings = self._processing.arrays.get(geometry.name, ArrayProcessing())
            pipeline = self._pipelines[geometry.name] = Pipeline(geometry, rate_hz, settings)
            pipeline.set_templates(self._templates)
            self._identifier.set_array(pipeline)
            self._events.locator.arrays[geometry.name] = geometry.reference

    def feed(self, blocks: Sequence[Block]) -> list[Result]:
        self._forget()
        results: list[Result] = []
        for block in blocks:
            known = self._pipelines.get(block.geometry.name)
            if known and (known.geometry, known.rate_hz) != (block.geometry, block.rate_hz):
                results += self._detected(known.close())
            self.prepare(block.geometry, block.rate_hz)
            results += self._detected(self._pipelines[block.geometry.name].feed(block))
            self._start = block.start if self._start is None else min(self._start, block.start)
        return results + self._advance(self._on_time())

    def finish(self) -> list[Result]:
        ends = [p.fed for p in self._pipelines.values() if p.fed is not None]
        results = [found for p in self._pipelines.values() for found in self._detected(p.close())]
        return results + self._advance(max(ends) + 2 * ns(self.lookahead_s) if ends else None)

    def channel_states(self, array: str) -> dict[str, str]:
        return self._pipelines[array].states if array in self._pipelines else {}

    def waveforms(self, array: str, start: Time, end: Time) -> Block | None:
        pipeline = self._pipelines.get(array)
        return pipeline.cut(start, end) if pipeline and pipeline.reached is not None else None

    def _detected(self, detections: list[Detection]) -> list[Result]:
        for detection in detections:
            self._identifier.add(detection)
        return list(detections)

    def _on_time(self) -> Time | None:
        """How far the slowest array has detected, of those that lag by no more than the wait."""
        fed = {name: p.fed for name, p in self._pipelines.items() if p.fed is not None}
        if not fed or self._start is None:
            return None
        oldest = max(fed.values()) - ns(self._wait_s)
        if self._start > oldest and any(name not in fed for name in self._names):
            return None
        lags = {name: ns(self._pipelines[name].lookahead_s) for name in fed}
        return min(end - lags[name] for name, end in fed.items() if end >= oldest)

    def _advance(self, until: Time | None) -> list[Result]:
        if until is None:
            return []
        until = self._until = until if self._until is None else max(self._until, until)
        solutions, unclaimed = self._identifier.advance(until)
        for detection in unclaimed:
            geometry = self._pipelines[detection.array].geometry
            self._associator.add(detection, geometry.reference, geometry.aperture_km)
        settled = until - ns(self._identifier.delay_s)
        solutions += map(self._identifier.with_rejections, self._associator.advance(settled))
        self._identifier.forget_rejections(settled)
        for solution in solutions:
            self._events.add(solution)
        return sorted(self._events.due(until, self.lookahead_s), key=lambda event: event.time)

    def _forget(self) -> None:
        keep = ns(self.lookahead_s + _KEPT_BEFORE_ORIGIN_S)
        for pipeline in self._pipelines.values():
            if pipeline.fed is not None:
                pipeline.forget_before(pipeline.fed - keep)
