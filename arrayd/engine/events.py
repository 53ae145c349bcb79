"""Detections of all arrays to finished events: identify, associate the rest, then size them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from arrayd.associate.associator import Associator
from arrayd.config.inventory import Inventory
from arrayd.config.processing import Processing
from arrayd.config.rules import wave_of
from arrayd.config.templates import SiteTemplate
from arrayd.config.velocity import load_velocity_model
from arrayd.core.blocks import Block
from arrayd.core.records import Detection, Event
from arrayd.core.time import Time, ns
from arrayd.engine.pipeline import Pipeline
from arrayd.events.magnitude import AFTER_LG_S, magnitude_span, with_magnitudes
from arrayd.identify.identifier import LATE_S, Identifier
from arrayd.identify.scoring import unusual
from arrayd.locate.corrections import read_corrections
from arrayd.locate.traveltimes import TravelTimes

_MAX_DOUBT = 0.2


@dataclass(slots=True)
class _Unsized:
    """An event whose coda is still to come."""

    event: Event
    coda_ends: dict[str, Time]
    is_out: bool = False


class EventStage:
    def __init__(
        self, processing: Processing, arrays: Sequence[str], inventories: Mapping[str, Inventory]
    ) -> None:
        self._processing, self._inventories = processing, inventories
        self._times = TravelTimes(load_velocity_model(processing.velocity_model))
        table = processing.station_corrections
        corrections = read_corrections(table) if table else None
        self._identifier = Identifier(processing.identification, self._times, arrays)
        self._associator = Associator(processing.association, self._times, corrections)
        self._pipelines: dict[str, Pipeline] = {}
        self._templates: tuple[SiteTemplate, ...] = ()
        self._sites: dict[str, SiteTemplate] = {}
        self._unsized: dict[str, _Unsized] = {}
        self._latest: dict[str, Event] = {}
        """The last revision of each event that a late array may still revise, oldest first."""
        self._wave_train_s = self._times.curves["Lg"].at(self._times.max_km)[0] + AFTER_LG_S

    @property
    def memory_s(self) -> float:
        return self._identifier.memory_s + self._associator.memory_s

    @property
    def lookahead_s(self) -> float:
        """From an origin to its event's last revision, in the time of detections."""
        identifier = self._identifier
        first_p_s = self._wave_train_s / 2  # which is later than any P within range
        longest_s = max(
            self._wave_train_s, first_p_s + self._associator.lookahead_s, identifier.air_s
        )
        return identifier.ahead_s + identifier.behind_s + longest_s

    def set_templates(self, templates: Sequence[SiteTemplate]) -> None:
        self._templates = tuple(templates)
        for pipeline in self._pipelines.values():
            pipeline.set_templates(templates)
        self._identifier.set_templates(templates)
        # An event on its way out may still name a site that has just been removed.
        self._sites |= {site.site: site for site in templates}

    def set_array(self, pipeline: Pipeline) -> None:
        self._pipelines[pipeline.geometry.name] = pipeline
        pipeline.set_templates(self._templates)
        self._identifier.set_array(pipeline)

    def add(self, detection: Detection) -> None:
        self._identifier.add(detection)

    def advance(self, until: Time) -> list[Event]:
        """The events that are complete, now that detections have reached `until`."""
        events, unclaimed = self._identifier.advance(until)
        for detection in unclaimed:
            geometry = self._pipelines[detection.array].geometry
            self._associator.add(detection, geometry.reference, geometry.aperture_km)
        settled = until - ns(self._identifier.ahead_s + self._identifier.behind_s)
        unknown = map(self._identifier.with_rejections, self._associator.advance(settled))
        for event in (*events, *unknown):
            self._unsized[event.id] = _Unsized(event, self._coda_ends(event))
        self._identifier.forget_rejections(settled)
        return sorted(self._finished(until), key=lambda event: event.origin_time)

    def waveforms(self, array: str, start: Time, end: Time) -> Block | None:
        pipeline = self._pipelines.get(array)
        return pipeline.cut(start, end) if pipeline and pipeline.reached is not None else None

    def _coda_ends(self, event: Event) -> dict[str, Time]:
        arrays = {phase.array for phase in event.phases} & self._pipelines.keys()
        places = {name: self._pipelines[name].geometry.reference for name in arrays}
        spans = {name: magnitude_span(event, place, self._times) for name, place in places.items()}
        return {name: span[1] for name, span in spans.items() if span}

    def _finished(self, until: Time) -> Iterator[Event]:
        """Size each event when its coda is due, and again if a late array's comes after that."""
        oldest = until - ns(LATE_S + self.lookahead_s)
        for waiting in list(self._unsized.values()):
            event, ends = waiting.event, waiting.coda_ends
            if max(ends.values(), default=event.origin_time) > until:
                continue
            whole = all((self._pipelines[name].reached or 0) >= end for name, end in ends.items())
            if whole or event.origin_time < oldest:
                del self._unsized[event.id]
            if whole or not waiting.is_out:
                sized = self._sized(event)
                if not waiting.is_out or sized != self._latest.get(event.id):
                    yield sized
                self._latest[event.id], waiting.is_out = sized, True
        while self._latest and (first := next(iter(self._latest.values()))).origin_time < oldest:
            del self._latest[first.id]

    def _sized(self, event: Event) -> Event:
        """The event with its magnitudes, and marked for review if they are unusual for its site."""
        geometries = [pipeline.geometry for pipeline in self._pipelines.values()]
        settings, earlier = self._processing.magnitude, self._latest.get(event.id)
        event = with_magnitudes(
            event, geometries, self.waveforms, self._inventories, self._times, settings, earlier
        )
        if event.site is None:
            return event
        first_p = {
            phase.array: phase.snr
            for phase in reversed(event.phases)
            if phase.outcome == "picked" and phase.snr and wave_of(phase.phase) == "P"
        }
        site = self._sites[event.site]
        reasons = (*event.review_reasons, *unusual(site, event.origin_time, event.ml, first_p))
        rivals = (self._sites[name] for name in event.candidates if name != site.site)
        elsewhere = sum(
            event.candidates[rival.site]
            for rival in rivals
            if rival.group is None or rival.group != site.group
        )
        if elsewhere > _MAX_DOUBT:
            reasons += (f"a site in another district has a probability of {elsewhere:.0%}",)
        return replace(event, needs_review=bool(reasons), review_reasons=reasons)
