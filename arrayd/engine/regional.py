"""The regional path: several arrays, each at its own pace, to one stream of events."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from arrayd.associate.associator import Associator
from arrayd.config.array_calibration import ArrayCalibration
from arrayd.config.inventory import Inventory
from arrayd.config.placement import vet_placement, warn_of_elevations
from arrayd.config.processing import ArrayProcessing, Processing
from arrayd.config.templates import SiteTemplate
from arrayd.config.velocity import load_velocity_model
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Detection, Event, Rejection, Result
from arrayd.core.time import Time, ns
from arrayd.engine.distant import DistantEvents
from arrayd.engine.pipeline import Pipeline
from arrayd.engine.signals import Infrasound
from arrayd.events.location import EventLocator
from arrayd.events.magnitude import AFTER_LG_S, MagnitudeMeter
from arrayd.events.restart import EarlierRun
from arrayd.events.table import EventTable
from arrayd.identify.identifier import Identifier
from arrayd.locate.corrections import read_corrections
from arrayd.locate.traveltimes import TravelTimes
from arrayd.region.recogniser import Recogniser, calibration_of

_KEPT_BEFORE_ORIGIN_S = 60.0


class Regional:
    """The arrays whose detections are identified and associated together."""

    def __init__(
        self,
        processing: Processing,
        templates: Sequence[SiteTemplate],
        arrays: Sequence[str],
        inventories: Mapping[str, Inventory],
        calibrations: Sequence[ArrayCalibration],
    ) -> None:
        self._processing, self._names = processing, tuple(arrays)
        self._files = {name: inventory.path for name, inventory in inventories.items()}
        self.pipelines: dict[str, Pipeline] = {}
        times = TravelTimes(load_velocity_model(processing.velocity_model))
        table = processing.station_corrections
        self._times, self._earlier = times, EarlierRun()
        self.templates = tuple(templates)
        self._infrasound = Infrasound(processing.association)
        self.restart_events()
        self._events = EventTable(
            EventLocator(
                times,
                read_corrections(table) if table else None,
                lambda *key: self._identifier.searches.expected(*key),
            ),
            MagnitudeMeter(self.pipelines, inventories, times, processing.magnitude),
        )
        self._wave_train_s = times.curves["Lg"].at(times.max_km)[0] + AFTER_LG_S
        self._wait_s = processing.array_wait_s if len(arrays) > 1 else 0.0
        self._start: Time | None = None
        self._until: Time | None = None
        """Every array that is on time has given its detections up to here."""
        self.set_templates(templates, calibrations)

    @property
    def memory_s(self) -> float:
        longest_s = max((pipeline.memory_s for pipeline in self.pipelines.values()), default=0.0)
        longest_s += max(self._distant.memory_s, self._infrasound.memory_s)
        return longest_s + self._identifier.memory_s + self._associator.memory_s

    @property
    def lookahead_s(self) -> float:
        longest_s = max((p.lookahead_s for p in self.pipelines.values()), default=0.0)
        first_p_s = self._wave_train_s / 2  # which is later than any P within range
        last_s = max(
            self._wave_train_s,
            first_p_s + self._associator.lookahead_s,
            self._identifier.searches.air_s,
        )
        last_s = max(last_s, self._distant.lookahead_s, self._infrasound.lookahead_s)
        return longest_s + self._wait_s + (self._identifier.delay_s + last_s)

    def set_templates(
        self, templates: Sequence[SiteTemplate], calibrations: Sequence[ArrayCalibration]
    ) -> None:
        self.templates, self._calibrations = tuple(templates), tuple(calibrations)
        for pipeline in self.pipelines.values():
            self._calibrate(pipeline)
        self._identifier.searches.set_templates(templates)
        self._events.set_templates(templates)
        self._distant.set_templates(templates)
        self._infrasound.events.templates = self.templates

    def resume(self, earlier: EarlierRun) -> None:
        self._earlier = earlier
        self._events.resume(earlier)

    def prepare(self, geometry: ArrayGeometry, rate_hz: float) -> None:
        known = self.pipelines.get(geometry.name)
        if known is None or (known.geometry, known.rate_hz) != (geometry, rate_hz):
            vet_placement(geometry, self._files.get(geometry.name))
            own = self._processing.arrays.get(geometry.name)
            if known is None and own and own.detection.surface_velocity_km_s:
                warn_of_elevations(geometry)
            self._new_pipeline(geometry, rate_hz, known)

    def feed(self, block: Block) -> list[Result]:
        """The block's detections. Its events come from `advance`."""
        known, results = self.pipelines.get(block.geometry.name), []
        if known and (known.geometry, known.rate_hz) != (block.geometry, block.rate_hz):
            results = self._detected(known, known.close())
        self.prepare(block.geometry, block.rate_hz)
        self._start = block.start if self._start is None else min(self._start, block.start)
        pipeline = self.pipelines[block.geometry.name]
        return results + self._detected(pipeline, pipeline.feed(block))

    def advance(self) -> Iterator[Event]:
        return self._advance(self._on_time())

    def finish(self) -> list[Result]:
        ends = [p.fed for p in self.pipelines.values() if p.fed is not None]
        results = [found for p in self.pipelines.values() for found in self._detected(p, p.close())]
        return [*results, *self._advance(max(ends) + 2 * ns(self.lookahead_s) if ends else None)]

    def explain(self, site: str, origin: Time, within_s: float) -> Event | None:
        """As `Identifier.explain`, once the data have been fed."""
        solution = self._identifier.explain(site, origin, within_s)
        return self._events.preview(solution) if solution else None

    def take_rejections(self) -> list[Rejection]:
        rejected, self._identifier.rejected = self._identifier.rejected, []
        return [each for each in rejected if not self._earlier.is_warm_up(each.time, [each.array])]

    def skip(self, block: Block) -> None:
        """After a fault on a block: go on as if it were missing, warmed up on what came before."""
        if (faulty := self.pipelines.get(block.geometry.name)) and faulty.waveforms:
            start = min(faulty.waveforms.blocks()[-1].start, block.start)
            past = faulty.cut(start, block.start)
            pipeline = self._new_pipeline(faulty.geometry, faulty.rate_hz, None)
            with suppress(Exception):  # then it fails again on the next block, with less behind it
                pipeline.feed(past)  # whose detections are out already

    def restart_events(self) -> None:
        """Forget the detections that wait for an event. The events that were made stay open."""
        self._identifier = Identifier(self._processing.identification, self._times, self._names)
        self._distant = DistantEvents(self._processing.association, self.pipelines, self.templates)
        settings, is_alone = self._processing.association, len(self._names) < 2
        self._associators = defaultdict[str, Associator](
            lambda: Associator(settings, self._times, is_alone, self._identifier)
        )
        self._associator = Associator(settings, self._times, is_alone, self._identifier)
        """For the spans that they all declare."""
        self._identifier.searches.set_templates(self.templates)
        for pipeline in self.pipelines.values():
            self._identifier.searches.set_array(pipeline)

    def _new_pipeline(
        self, geometry: ArrayGeometry, rate_hz: float, earlier: Pipeline | None
    ) -> Pipeline:
        settings = self._processing.arrays.get(geometry.name, ArrayProcessing())
        pipeline = self.pipelines[geometry.name] = Pipeline(geometry, rate_hz, settings, earlier)
        self._calibrate(pipeline)
        self._identifier.searches.set_array(pipeline)
        self._infrasound.set_array(pipeline)
        self._events.locator.arrays[geometry.name] = geometry.reference
        return pipeline

    def _calibrate(self, pipeline: Pipeline) -> None:
        calibration, known = (
            calibration_of(pipeline.geometry, self._calibrations),
            pipeline.recogniser,
        )
        matched_field = self._processing.identification.matched_field
        if calibration is None:
            known = None
        elif known is None or known.calibration != calibration:
            reach_km = self._associator.max_km
            known = Recogniser(calibration, pipeline.geometry, self._times, reach_km, matched_field)
        unmatched = (site.model_copy(update={"matched_field": ()}) for site in self.templates)
        pipeline.set_templates(self.templates if matched_field else tuple(unmatched), known)

    def _detected(self, pipeline: Pipeline, detections: list[Detection]) -> list[Result]:
        detections = [self._earlier.with_stored_id(detection) for detection in detections]
        for detection in detections:
            self._identifier.add(detection)
        found = [*detections, *self._infrasound.feed(pipeline.geometry.name, detections)]
        return [each for each in found if not self._earlier.is_warm_up(each.time, [each.array])]

    def _on_time(self) -> Time | None:
        """How far the slowest array has detected, of those that lag by no more than the wait."""
        fed = {name: p.fed for name, p in self.pipelines.items() if p.fed is not None}
        if not fed or self._start is None:
            return None
        oldest = max(fed.values()) - ns(self._wait_s)
        if self._start > oldest and any(name not in fed for name in self._names):
            return None
        lags = {name: ns(self.pipelines[name].lookahead_s) for name in fed}
        return min(end - lags[name] for name, end in fed.items() if end >= oldest)

    def _advance(self, until: Time | None) -> Iterator[Event]:
        if until is None:
            return
        until = self._until = until if self._until is None else max(self._until, until)
        solutions, unclaimed = self._identifier.advance(until)
        for detection in unclaimed:
            self._associators[detection.array].add(detection)
        for pick in (phase for solution in solutions for phase in solution.phases):
            self._associators[pick.array].leave([pick.time] if pick.time else [])
        delay = ns(self._identifier.delay_s)
        for name, settled in self._identifier.settled.items():
            for solution in self._associators[name].advance(self.pipelines[name], settled):
                solution = self._identifier.with_rejections(solution)
                solutions.append(replace(solution, decided=solution.decided + delay))
        self._identifier.forget_rejections(until - delay)
        solutions += self._distant.advance(
            unclaimed, [s for s in solutions if s.fragment_km is None], until, delay
        )
        solutions += self._infrasound.events.advance(until)
        for solution in sorted(solutions, key=lambda solution: solution.decided):
            self._events.add(solution)
        yield from self._events.due(until, self.lookahead_s)

    def forget(self) -> None:
        keep = ns(self.lookahead_s + _KEPT_BEFORE_ORIGIN_S)
        for pipeline in self.pipelines.values():
            if pipeline.fed is not None:
                pipeline.forget_before(pipeline.fed - keep)
