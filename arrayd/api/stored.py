"""A store as ObsPy objects: its events, and the waveforms and beams of one."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Catalog, Stream, Trace, UTCDateTime

from arrayd.api.arguments import Arguments
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem
from arrayd.core.records import PhaseEvidence
from arrayd.core.time import Time
from arrayd.publish.bulletin.columns import code
from arrayd.publish.bulletin.entries import StoreBulletin, checked_credit
from arrayd.publish.bulletin.quakeml import stored_id, to_catalog
from arrayd.store import cuts
from arrayd.store.reader import StoreReader


def catalog(
    state_dir: str | PathLike[str],
    start: Any = None,
    end: Any = None,
    *,
    rejected: bool = False,
    detections: bool = False,
    agency: str | None = None,
    author: str | None = None,
) -> Catalog:
    """The latest revision of each stored event, by origin time, as `arrayd bulletin` gives it.

    Args:
        state_dir: The state folder of a daemon or a replay. It is only read.
        start, end: From this origin time, and up to but not including this one.
        rejected: Keep rejected and withdrawn events, with the type "not existing".
        detections: Add each detection that belongs to no event, as a pick with no origin.
        agency, author: In place of those that the store keeps.
    """
    arguments = Arguments()
    since = None if start is None else arguments.time(start, "start")
    until = None if end is None else arguments.time(end, "end")
    arguments.refuse()
    with StoreReader(state_dir) as store:
        bulletin = StoreBulletin(store, checked_credit(agency, author))
        return to_catalog(bulletin.entries(since, until, rejected, detections))


def waveforms(state_dir: str | PathLike[str], event: Any, *, beams: bool = True) -> Stream:
    """The waveforms that are kept for an event, and a beam for each of its phases.

    Args:
        state_dir: The state folder of a daemon or a replay. It is only read.
        event: Its id, its message, or its `Event` from `catalog`.
        beams: Whether to add the beams, which have `stats.beam`.

    Every trace has `stats.array`, `stats.units` and `stats.coordinates`. Gains are applied.
    """
    name = event["id"] if isinstance(event, dict) else getattr(event, "resource_id", event)
    event_id, folder = stored_id(str(name)), Path(state_dir)
    with StoreReader(folder) as store:
        revisions, arrays = store.revisions(event_id), store.described_arrays()
    if not revisions:
        remedy = "give an id from arrayd.catalog or `arrayd results`"
        raise InputError(Problem(f"no event has the id {event_id!r}", remedy, folder))
    if not (kept := cuts.cuts_of(folder, event_id)):
        remedy = "raise web.keep_waveforms_mb to keep more from now on"
        raise InputError(Problem(f"no waveforms are kept for event {event_id}", remedy, folder))
    stream = Stream()
    for cut in kept:
        block, ids = cuts.read_cut_with_ids(folder, event_id, cut)
        common = {"array": cut.array, "units": arrays.get(cut.array, {}).get("units", "counts")}
        stream += Stream(list(_sensors(block, ids, common)))
        phases = [
            phase
            for phase in revisions[-1].phases
            if phase.array == cut.array and (phase.phase == "I") == cut.air
        ]
        if beams:
            stream += Stream(list(_beams(block, ids[0], phases, common)))
    return stream


def _traces(id: str, block: Block, samples: Any, stats: dict[str, Any]) -> Iterator[Trace]:
    """One for each unbroken run."""
    start: Time = block.start
    trace = Trace(np.ma.masked_invalid(samples), {**stats, "sampling_rate": block.rate_hz})
    trace.id, trace.stats.starttime = id, UTCDateTime(ns=start)
    for part in trace.split():
        part.stats.pop("processing", None)
        yield part


def _sensors(block: Block, ids: list[str], common: dict[str, Any]) -> Iterator[Trace]:
    for id, sensor, row in zip(ids, block.geometry.channels, block.data, strict=True):
        place = {"latitude": sensor.place.latitude, "longitude": sensor.place.longitude}
        if sensor.elevation_m is not None:  # in km, as ObsPy's array functions take it
            place["elevation"] = sensor.elevation_m / 1000
        yield from _traces(id, block, row, {**common, "coordinates": place})


def _beams(
    block: Block, sensor_id: str, phases: list[PhaseEvidence], common: dict[str, Any]
) -> Iterator[Trace]:
    """Each in the band and at the slowness of its phase, whose name is its location code."""
    from arrayd.detect.window import ArrayWindow, sub_array  # here, because it loads numba

    window, geometry = ArrayWindow(block), block.geometry
    network, _, _, channel = sensor_id.split(".")
    place = {"latitude": geometry.reference.latitude, "longitude": geometry.reference.longitude}
    for phase in phases:
        slowness, band_hz = phase.slowness, phase.band_hz
        if slowness is None or not band_hz or band_hz[1] >= block.rate_hz / 2:
            continue
        rows = sub_array(geometry, phase.sensors)
        samples = window.beam(slowness, band_hz, block.start, block.end, rows)
        steering = {
            "phase": phase.phase,
            "time": None if phase.time is None else UTCDateTime(ns=phase.time),
            "backazimuth_deg": phase.backazimuth_deg,
            "velocity_km_s": phase.velocity_km_s,
            "band_hz": band_hz,
        }
        id = f"{network}.{code(geometry.name, 5)}.{phase.phase}.{channel}"
        yield from _traces(id, block, samples, {**common, "coordinates": place, "beam": steering})
