"""Figures from a store or an archive. `arrayd plot` and the page both come here."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Self

from matplotlib.figure import Figure

from arrayd.config.channels import split_patterns
from arrayd.config.inventory import read_inventory
from arrayd.config.processing import QualitySettings
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem
from arrayd.core.records import Event
from arrayd.core.time import DAY, Time, iso, ns
from arrayd.detect.cells import CELLS
from arrayd.detect.quality import QualityControl
from arrayd.detect.quality.window import checked
from arrayd.formats.times import parse_user_time
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.plot.array import array_figure
from arrayd.plot.detections import day_figure
from arrayd.plot.event_map import districts, map_figure, place_of
from arrayd.plot.event_sheet import event_sheet
from arrayd.plot.fk_bands import bands_figure, margin_s, usual_analysis
from arrayd.plot.formats import utc
from arrayd.plot.parts import mark_simulated
from arrayd.plot.signals import Panel, measured_panel, signals_figure
from arrayd.store import cuts, overview
from arrayd.store import event_waveforms as kept
from arrayd.store.reader import StoreReader

MAX_MAPPED = 5000
_NEAR_S = 300.0
_DISTRICT_KM = 40.0
_MAX_WINDOW_S = 600.0
_PANEL_S = 6 * 3600.0


class StoredFigures:
    """The figures of one state folder."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._store = StoreReader(state_dir)
        self._arrays = overview.stored_arrays(self._store)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    def find(self, which: str | None) -> str:
        """The id of the event with this id, or nearest this time, or else of the newest."""
        if which is None:
            found = list(self._store.events(newest_first=True, limit=1))
        elif not (found := self._store.revisions(which)):
            found = self._near(which)
        if not found:
            cause = f"no event has the id, or an origin near the time, {which!r}"
            remedy = "`arrayd results` lists what is stored"
            raise InputError(Problem(cause if which else "no events", remedy, self._state_dir))
        return found[0].id

    def sheet(
        self, event_id: str, archive: Sequence[str] | None = None, inventory: Path | None = None
    ) -> Figure:
        event = self._store.revisions(event_id)[-1]
        blocks = self._archived(event, archive, inventory) if archive else self._kept(event)
        return self._labelled(event_sheet(event, blocks))

    def bands(
        self,
        event_id: str,
        array: str | None,
        time: Time | None,
        length_s: float | None,
        method: str,
    ) -> Figure:
        """By default at the event's first arrival."""
        event = self._store.revisions(event_id)[-1]
        for part, block in self._kept(event).items():
            if array in (None, part[0]) and (time is None or block.start <= time < block.end):
                start = kept.spans(event).get(part, (block.start,))[0] if time is None else time
                length_s = length_s or usual_analysis(block.geometry, block.rate_hz)[1]
                return self._labelled(bands_figure(block, start, length_s, method == "capon"))
        when = "" if time is None else f" at {utc(time)}"
        raise InputError(Problem(f"no waveforms are kept for this event{when}"))

    def day(self, day: Time | None, array: str | None) -> Figure:
        if array is not None:
            overview.stored_geometry(self._store, array)  # refuses a misspelt name
        day = overview.newest_time(self._store, ("detection",)) if day is None else day
        if day is None:
            raise InputError(Problem("no detections are stored yet", file=self._state_dir))
        day -= day % DAY
        detections = list(self._store.detections(start=day, end=day + DAY, array=array))
        names = [array] if array else list(self._arrays)
        directions = {}
        if len(names) == 1:
            here = place_of(self._arrays[names[0]])
            places = districts(list(overview.stored_sites(self._store).values()), _DISTRICT_KM)
            directions = {name: here.path_to(place)[1] for name, place in places.items()}
        return self._labelled(day_figure(detections, day, ", ".join(names), directions))

    def signals(self, array: str | None, start: Time | None, end: Time | None) -> Figure:
        """By default the six hours up to the newest signal, at the array that heard it."""
        if array is not None:
            overview.stored_geometry(self._store, array)  # refuses a misspelt name
        newest = next(self._store.signals(array=array, end=end, newest_first=True, limit=1), None)
        if newest is None:
            raise InputError(Problem("no infrasound signals are stored", file=self._state_dir))
        last = newest.end_time + ns(120) if end is None else end
        first = last - ns(_PANEL_S) if start is None else start
        if end is None and last <= first:
            last = first + ns(_PANEL_S)
        wanted = {"array": newest.array, "start": first, "end": last, "limit": MAX_MAPPED}
        found = list(self._store.signals(**wanted))
        first = max(first, found[0].time - ns(120)) if start is None and found else first
        return self._labelled(signals_figure(Panel(newest.array, first, last, found)))

    def array(self, array: str | None) -> Figure:
        return array_figure(*overview.stored_geometry(self._store, array))

    def map(self, start: Time | None, end: Time | None) -> Figure:
        if not self._arrays:
            raise InputError(Problem("no array has sent data yet", file=self._state_dir))
        found = list(self._store.events(start=start, end=end, newest_first=True, limit=MAX_MAPPED))
        events = [event for event in found if event.place and event.exists]
        title = f"{len(events):,} located event{'s' * (len(events) != 1)}"
        if events:
            days = dict.fromkeys(iso(event.origin_time)[:10] for event in (events[-1], events[0]))
            title += f", {' to '.join(days)}" + " (the newest)" * (len(found) == MAX_MAPPED)
        arrays = {name: place_of(array) for name, array in self._arrays.items()}
        sites = list(overview.stored_sites(self._store).values())
        return self._labelled(map_figure(arrays, sites, events, title))

    def _near(self, text: str) -> list[Event]:
        try:
            time = parse_user_time(text)
        except ValueError:
            return []
        near = self._store.events(start=time - ns(_NEAR_S), end=time + ns(_NEAR_S))
        return sorted(near, key=lambda event: abs(event.origin_time - time))

    def _kept(self, event: Event) -> dict[tuple[str, bool], Block]:
        return {
            (cut.array, cut.air): self._screened(
                cuts.read_cut(self._state_dir, event.id, cut), event
            )
            for cut in cuts.cuts_of(self._state_dir, event.id)
        }

    def _screened(self, block: Block, event: Event) -> Block:
        """Without faulty sensors, as the engine saw it. A replay keeps the raw samples."""
        stored = self._store.settings(event.provenance.settings if event.provenance else "") or {}
        array = stored.get("processing", {}).get("arrays", {}).get(block.geometry.name, {})
        if array.get("local"):  # its sensors may differ, and each is drawn by itself
            return block
        try:
            settings = QualitySettings.model_validate(array.get("quality", {}))
        except ValueError:  # written by another version
            settings = QualitySettings()
        return QualityControl(block.geometry, block.rate_hz, settings).clean_whole(block)

    def _archived(
        self, event: Event, paths: Sequence[str], inventory: Path | None
    ) -> dict[tuple[str, bool], Block]:
        spans, known = kept.spans(event), read_inventory(inventory) if inventory else None
        arrays = [
            ArrayInput.of(overview.geometry_of(name, self._arrays[name]), known)
            for name in dict.fromkeys(array for array, _ in spans)
        ]
        times = [time for span in spans.values() for time in span]
        archive = Archive(paths, arrays, start=min(times) - ns(1), end=max(times) + ns(1))
        return {
            part: self._screened(block, event)
            for part, span in spans.items()
            if part[0] in archive.geometries
            if (block := kept.cut_round(archive.cut, part[0], *span))
        }

    def _labelled(self, figure: Figure) -> Figure:
        if any(array["simulated"] for array in self._arrays.values()):
            mark_simulated(figure)
        return figure


def archive_bands(
    paths: Sequence[str],
    inventory: Path | None,
    array: str | None,
    channels: str | None,
    time: Time,
    length_s: float | None,
    capon: bool,
    check_sensors: bool = True,
) -> Figure:
    if length_s is not None and not 0 < length_s <= _MAX_WINDOW_S:
        remedy = f"give more than 0 s and at most {_MAX_WINDOW_S:g} s"
        raise InputError(Problem(f"no window is {length_s:g} s long", remedy, field="--length"))
    name = array or "Array"
    source = _input(name, inventory, channels)
    archive = Archive(paths, [source], start=time, end=time + ns(length_s or 1.0))
    geometry, rate_hz = archive.geometries[name], archive.rates_hz[name]
    length_s = length_s or usual_analysis(geometry, rate_hz)[1]
    margin = ns(margin_s(geometry, rate_hz, length_s))
    block = archive.cut(name, time - margin, time + margin)
    if check_sensors:
        block = checked(block, partial(archive.cut, name), (time, time + ns(length_s)))
    figure = bands_figure(block, time, length_s, capon)
    if overview.is_simulated(geometry):
        mark_simulated(figure)
    return figure


def archive_signals(
    paths: Sequence[str],
    inventory: Path | None,
    array: str | None,
    channels: str | None,
    start: Time | None,
    end: Time | None,
) -> Figure:
    name = array or "Array"
    source = _input(name, inventory, channels)
    archive = Archive(paths, [source], start=start, end=end)
    if (geometry := archive.geometries[name]).kind != "infrasound":
        raise InputError(Problem("these are no microbarographs", "pick channels such as BDF"))
    if archive.end - archive.start > DAY:
        raise InputError(Problem("the panel holds a day at most", "give --start and --end"))
    spans = archive.blocks(archive.start - ns(CELLS.background_s[1]), archive.end)
    blocks = (block for span in spans for block in span)
    figure = signals_figure(measured_panel(blocks, name, archive.start, archive.end))
    if overview.is_simulated(geometry):
        mark_simulated(figure)
    return figure


def _input(name: str, inventory: Path | None, channels: str | None) -> ArrayInput:
    patterns = split_patterns(channels) if channels else None
    return ArrayInput(name, read_inventory(inventory) if inventory else None, patterns)
