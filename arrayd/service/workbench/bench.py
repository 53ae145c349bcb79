"""The work behind the page's waveforms and edits. It reads the store, and never writes to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.messages import from_message, plain, to_message
from arrayd.core.phases import is_coda
from arrayd.core.records import Band, Detection, Event, PhaseEvidence
from arrayd.core.slowness import Slowness
from arrayd.core.time import END_OF_TIME, NS, Time, iso, ns
from arrayd.detect.recipe import derive_recipe
from arrayd.detect.window import ArrayWindow, lead_s
from arrayd.events.drafts import Draft
from arrayd.events.editing import Edit, Editor, onsets_of
from arrayd.events.location import EventLocator
from arrayd.events.magnitude import MagnitudeMeter
from arrayd.events.merge import same_arrival
from arrayd.events.picking import Picker, checked_band
from arrayd.events.review import check_seen, last_existing
from arrayd.service.explain import blocks_round, explain_site
from arrayd.service.workbench import views
from arrayd.service.workbench.settings import StoredSettings
from arrayd.service.workbench.waveforms import Sources, StoredWaveforms
from arrayd.store import cuts, event_waveforms, overview
from arrayd.store.reader import StoreReader

MAX_SAMPLES = 4_000_000
"""Of all channels together, in one answer."""
_NEAR = 60 * NS
_SAME_WINDOW_SHARE = 0.2
"""An event that moves by less than this share of its distance has its S waves where they were."""


class Workbench:
    """Each method takes and gives what JSON can hold, so that another process can ask."""

    def __init__(self, state_dir: Path, sources: Sources) -> None:
        self._state_dir, self._sources = state_dir, sources
        self._store = StoreReader(state_dir)
        self._setup: str | None = None
        self._shown: tuple[object, ArrayWindow | None] = None, None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    def traces(
        self,
        array: str | None,
        start: Time,
        end: Time,
        band_hz: Band | None = None,
        beams: Sequence[tuple[float, float]] = (),
        sensors: bool = True,
    ) -> dict[str, Any]:
        array, band_hz = self._chosen(array, band_hz)
        recipe = self._recipes[array]
        longest_s = MAX_SAMPLES / recipe.rate_hz / (len(recipe.geometry.channels) + len(beams))
        if not 0 < end - start <= ns(longest_s):
            remedy = f"ask for more than 0 s and at most {longest_s:.0f} s"
            raise InputError(Problem(f"{(end - start) / NS:g} s cannot be given", remedy))
        lead = ns(max(min(lead_s(band_hz, recipe.rate_hz), longest_s), 0.0))
        key, window = (array, start, end, lead), self._shown[1]
        if key != self._shown[0] or sensors:  # other beams of the same samples often follow
            block = self._waveforms.cut(array, start - lead, end + lead)
            window = self._waveforms.over(block) if block else None
            self._shown = key, window
        if window is None:
            raise _no_waveforms(array, start)
        slownesses = [Slowness.from_direction(*beam) for beam in beams]
        found = views.traces(window, band_hz, start, end, slownesses, sensors)
        return found | {"bands_hz": views.bands_of(recipe)}

    def fk(
        self, array: str | None, start: Time, length_s: float, band_hz: Band | None = None
    ) -> dict[str, Any]:
        array, band_hz = self._chosen(array, band_hz)
        recipe, window = self._recipes[array], self._waveforms.window(array, start)
        if window and start + ns(length_s) > window.block.end:
            block = self._waveforms.cut(array, window.block.start, start + ns(2 * length_s))
            window = self._waveforms.over(block) if block else None
        found = window and views.plane(window, band_hz, start, length_s, recipe.max_slowness_s_km)
        if not found:
            raise _no_waveforms(array, start)
        return found

    def predicted(self, event_id: str) -> dict[str, Any]:
        self._refresh()
        return {"items": plain(self._editor.predicted(self._seen(event_id, None)))}

    def preview(self, draft: dict[str, Any]) -> dict[str, Any]:
        self._refresh()
        asked = Draft.model_validate(draft)
        before = self._seen(asked.event, asked.revision) if asked.event else None
        merged = [self._seen(*each) for each in asked.merge.items()]
        edit = self._editor.edit(asked, before, merged, list(self._detected(asked.detections)))
        self._refuse_owned(edit, [*filter(None, [before]), *merged])
        return {
            "event": to_message(edit.event),
            "split": edit.split and to_message(edit.split),
            "picks": plain(edit.picks),
            "predicted": plain(self._editor.predicted(edit.event)),
        }

    def explain(self, site: str, time: Time) -> dict[str, Any]:
        self._refresh()
        blocks = blocks_round(self._waveforms.cut, list(self._recipes), time)
        engine = self._settings.engine(self._waveforms.inventories)
        found = to_message(explain_site(engine, blocks, site, time))
        return {"site": site} | {name: found[name] for name in ("status", "phases", "checks")}

    def keep(self, event_id: str) -> dict[str, Any]:
        """Keep the waveforms of an analyst's event, which the continuous data will not outlast."""
        self._refresh()
        for (array, air), span in event_waveforms.spans(self._seen(event_id, None)).items():
            if array in self._recipes and (
                block := event_waveforms.cut_round(self._waveforms.cut, array, *span)
            ):
                cuts.write_cut(self._state_dir, event_id, block, air)
        return {}

    def _refresh(self) -> None:
        """Take up new templates and arrays."""
        if (setup := overview.setup_digest(self._store)) == self._setup:
            return
        self._settings = settings = StoredSettings.of(self._store)
        self._waveforms = StoredWaveforms(self._store, settings, self._sources)
        self._recipes = {
            name: derive_recipe(*grid, settings.of_array(name).detection)
            for name, grid in settings.arrays.items()
        }
        places = {name: array.place for name, array in settings.sites.arrays.items()}
        locator = EventLocator(
            settings.times, settings.corrections, settings.sites.expected, places
        )
        picker = Picker(self._waveforms.window, self._recipes, self._detections_near)
        self._editor = Editor(settings.sites, locator, picker, self._sized)
        self._setup, self._shown = setup, (None, None)

    def _chosen(self, array: str | None, band_hz: Band | None) -> tuple[str, Band]:
        self._refresh()
        geometry, rate_hz = overview.stored_geometry(self._store, array)
        low, high = band_hz or self._editor.picker.usual_band(geometry.name)
        return geometry.name, checked_band((low, high), rate_hz)

    def _seen(self, event_id: str, revision: int | None) -> Event:
        """The event to work on. Of a rejected one, that is what it was before."""
        if not (revisions := self._store.revisions(event_id)):
            raise InputError(Problem(f"no event has the id {event_id!r}"))
        check_seen(revisions, revision)
        return last_existing(revisions)

    def _detected(self, ids: Sequence[str]) -> Iterator[PhaseEvidence]:
        for detection_id in ids:
            found = self._store.revision_messages(detection_id)
            if not found or not found[0]["topic"].startswith("detection."):
                cause = f"no detection has the id {detection_id!r}"
                raise InputError(Problem(cause, field="detections"))
            yield from_message(found[0]).as_phase(found[0]["phase"])

    def _detections_near(self, array: str, time: Time) -> Iterator[Detection]:
        return self._store.detections(array=array, start=time - _NEAR, end=time + _NEAR)

    def _refuse_owned(self, edit: Edit, own: Sequence[Event]) -> None:
        """An arrival belongs to one event, but for another's coda, which may hide an event."""
        had = {pick for event in own for pick in event.phases}
        new = [pick for pick in edit.picks if pick not in had and not is_coda(pick.phase)]
        times = [pick.time or 0 for pick in new]
        near = overview.events_over(self._store, min(times), max(times)) if new else ()
        for other in (each for each in near if each.id not in {event.id for event in own}):
            for theirs in (pick for pick in onsets_of(other) if not is_coda(pick.phase)):
                if any(same_arrival(pick, theirs) for pick in new):
                    cause = (
                        f"the arrival at {iso(theirs.time or 0)} is the {theirs.phase}"
                        f" of event {other.id}"
                    )
                    raise InputError(Problem(cause, "merge the two, or remove it there first"))

    def _sized(self, event: Event, before: Event | None) -> Event:
        """An amplitude that still holds is kept: it may rest on a response that is not at hand."""
        settings, kept = self._settings, set()
        for known in (before and before.details.magnitudes) or ():
            if event.place and known.array in settings.arrays:
                km = settings.sites.arrays[known.array].place.path_to(event.place)[0]
                if abs(km - known.distance_km) <= _SAME_WINDOW_SHARE * known.distance_km:
                    kept.add(known.array)
        if before and before.details.body_waves and event.teleseism:
            kept = {known.array for known in before.details.body_waves}
        arrays = {
            name: _Recording(
                geometry, rate_hz, None if name in kept else END_OF_TIME, self._waveforms
            )
            for name, (geometry, rate_hz) in settings.arrays.items()
        }
        inventories, scales = self._waveforms.inventories, settings.processing.magnitude
        return MagnitudeMeter(arrays, inventories, settings.times, scales).sized(event, before)


@dataclass(slots=True)
class _Recording:
    geometry: ArrayGeometry
    rate_hz: float
    reached: Time | None
    waveforms: StoredWaveforms

    def cut(self, start: Time, end: Time) -> Block:
        window = self.waveforms.window(self.geometry.name, (start + end) // 2)
        block = window and window.block
        if not (block and block.start <= start and end <= block.end):
            block = self.waveforms.cut(self.geometry.name, start, end)
        nothing = np.empty((len(self.geometry.channels), 0), np.float32)
        return (block or Block(self.geometry, self.rate_hz, 0, nothing)).cut(start, end)


def _no_waveforms(array: str, time: Time) -> InputError:
    remedy = (
        "only recent data and events' are kept; give `arrayd serve` an archive with --waveforms"
    )
    return InputError(Problem(f"{array} has no waveforms at {iso(time)}", remedy))
