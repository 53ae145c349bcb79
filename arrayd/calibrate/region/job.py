"""Add a catalogue's events to an array's own calibration, and fit it again."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from arrayd.associate.parameters import ASSOCIATION
from arrayd.calibrate.region import known
from arrayd.calibrate.region.fit import Trial, fitted
from arrayd.calibrate.region.onsets import FirstP, Listener, agree, fk_window_s
from arrayd.calibrate.truth import (
    ArrayModel,
    ConfirmedEvent,
    FkReading,
    KnownArrival,
    LeftOut,
    Setting,
)
from arrayd.config.array_calibration import ArrayCalibration, file_name, load_array_calibration
from arrayd.config.processing import Processing
from arrayd.config.templates import SiteTemplate
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns
from arrayd.region.areas import is_area
from arrayd.region.recogniser import stands_at

if TYPE_CHECKING:
    from arrayd.ingest.archive import Archive


@dataclass(frozen=True)
class RegionStudy:
    calibration: ArrayCalibration
    former: ArrayCalibration | None
    """What the new events were first located with, if not with none."""
    onsets: dict[Time, FirstP]
    """Of the events that were measured now, by origin time."""
    trials: Sequence[Trial]
    left_out: Sequence[LeftOut]

    def seeded(self, event: ConfirmedEvent, phase: str) -> ConfirmedEvent:
        """The event with the first P that was found, and its slowness, for the survey of sites."""
        if not (onset := self.onsets.get(event.origin_time)):
            return event
        event = replace(event, heard=onset.arrival.slowness)
        if event.picked("P"):
            return event
        others = (arrival for arrival in event.arrivals if arrival.phase != phase)
        return replace(event, arrivals=(KnownArrival(phase, onset.arrival.time), *others))

    def as_measured(self, event: ConfirmedEvent, phase: str) -> ConfirmedEvent:
        """The event with its first P in the calibration's bands, which is all an area needs."""
        if not (onset := self.onsets.get(event.origin_time)):
            return replace(event, arrivals=())
        arrival, layout = onset.arrival, self.calibration.header.layout
        readings = tuple(
            FkReading(Setting(band_hz, fk_window_s(layout, band_hz)), Slowness(*row), arrival.snr)
            for band_hz, row in zip(layout.bands_hz, onset.slownesses.tolist(), strict=True)
            if math.isfinite(row[0])
        )
        return replace(event, arrivals=(KnownArrival(phase, arrival.time, readings),))

    def with_s(
        self, events: Sequence[ConfirmedEvent], phases: Mapping[str, str]
    ) -> list[ConfirmedEvent]:
        """With the S that the filter finds, at the sites where it is too emergent to pick.

        `phases` names each site's first S.
        """
        rows = self.calibration
        lags_s = dict(
            zip(rows.origins_ns.tolist(), np.diff(rows.travel_s)[:, 0].tolist(), strict=True)
        )
        sharp = {event.site for event in events if event.picked("S")}
        found = []
        for event in events:
            lag_s, first = lags_s.get(event.origin_time, 0.0), event.first_p
            if self.trials and first and lag_s > 0 and event.site not in sharp:
                phase = phases[event.site]
                arrival = event.arrival(phase) or KnownArrival(phase, 0)
                arrival = replace(arrival, time=first.time + ns(lag_s), picked=True)
                others = (each for each in event.arrivals if each.phase != phase)
                event = replace(event, arrivals=(*others, arrival))
            found.append(event)
        return found


def existing(out: Path, geometry: ArrayGeometry) -> ArrayCalibration | None:
    if not (path := out / file_name(geometry.name)).exists():
        return None
    calibration = load_array_calibration(path)
    if not stands_at(calibration, geometry):
        away_km = calibration.place.path_to(geometry.reference)[0]
        cause = f"is of an array {away_km:.0f} km from this one"
        raise InputError(Problem(cause, "choose another --out or --array", path))
    return calibration


def from_waveforms(
    events: Sequence[ConfirmedEvent],
    archive: "Archive",
    view: ArrayModel,
    model: str,
    former: ArrayCalibration | None,
    surface_velocity_km_s: float | None,
    progress: Callable[[float], None],
) -> RegionStudy:
    geometry, rate_hz = archive.geometries[view.array], archive.rates_hz[view.array]
    start = known.for_waveforms(former, geometry, rate_hz, surface_velocity_km_s)
    reach_km = min(ASSOCIATION.reach_km, view.times.max_km)
    distances_km = [view.place.path_to(event.place)[0] for event in events]
    left_out = [
        LeftOut(event.site, event.origin_time, None, f"it is over {reach_km:.0f} km away")
        for event, km in zip(events, distances_km, strict=True)
        if km > reach_km and not event.site
    ]
    near = [(e, km) for e, km in zip(events, distances_km, strict=True) if km <= reach_km]
    # The old calibration is a fair rival only on events that it has not seen.
    rival = former if former and not all(known.knows(former, e) for e, _ in near) else None
    listener = Listener(
        partial(archive.cut, view.array), view, Processing(velocity_model=model), start, rival
    )
    usual_km = statistics.median([km for _, km in near] or [0.0])
    heard = []
    for done, (event, km) in enumerate(near):
        progress(done / len(near))
        heard.append(listener.hear(event, view.times.lg_lag_s(max(km, usual_km))))
    found, unheard = agree(heard)
    whole, trials = known.added(start, found), list[Trial]()
    if len(whole):
        whole, trials = fitted(whole, geometry, view.times)
    onsets = {event.origin_time: onset for event, onset in found}
    return RegionStudy(whole, rival, onsets, trials, [*left_out, *unheard])


def from_table(
    events: Sequence[ConfirmedEvent],
    geometry: ArrayGeometry,
    view: ArrayModel,
    former: ArrayCalibration | None,
) -> RegionStudy | None:
    """Corrections alone. None unless some event with a measured P lies at no site."""
    measured = [
        e for e in events if e.first_p and view.place.path_to(e.place)[0] <= view.times.max_km
    ]
    if all(event.site for event in measured):
        return None
    whole = known.added(former or known.blank(geometry, None, None), [(e, None) for e in measured])
    whole, trials = fitted(whole, geometry, view.times)
    return RegionStudy(whole, None, {}, trials, ())


def is_located(name: str, sites: Sequence[SiteTemplate], study: RegionStudy | None) -> bool:
    """Whether the daemon will file events under a site by their place, and not by its template."""
    return bool(study and study.trials) and any(s.site == name and is_area(s) for s in sites)
