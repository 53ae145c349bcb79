"""What waveforms add to the sites' events: measured arrivals, and matched fields."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from arrayd.calibrate.learn import Calibration
from arrayd.calibrate.matched_field.study import FieldStudy
from arrayd.calibrate.matched_field.update import calibrate_fields
from arrayd.calibrate.region.job import RegionStudy, is_located
from arrayd.calibrate.survey import Survey
from arrayd.calibrate.truth import ArrayModel, ConfirmedEvent, LeftOut
from arrayd.config.templates import SiteTemplate
from arrayd.core.errors import InputError
from arrayd.core.records import Band

if TYPE_CHECKING:
    from arrayd.ingest.archive import Archive

log = logging.getLogger(__name__)


def measure_sites(
    archive: "Archive",
    view: ArrayModel,
    sites: Sequence[SiteTemplate],
    events: Sequence[ConfirmedEvent],
    study: RegionStudy | None,
    band_hz: Band | None,
    surface_km_s: float | None,
    progress: Callable[[float], None],
) -> tuple[list[ConfirmedEvent], list[LeftOut]]:
    """The events with their arrivals, and those that could not be measured."""
    survey = Survey(
        partial(archive.cut, view.array),
        archive.geometries[view.array],
        archive.rates_hz[view.array],
        view,
        [band_hz] if band_hz else [],
        surface_km_s,
    )
    if study is None:
        return survey.run(sites, events, progress)
    first_p, first_s = (
        {s.site: view.times.first(w, view.distance_km(s)) for s in sites} for w in ("P", "S")
    )
    areas = {site.site for site in sites if is_located(site.site, sites, study)}
    seeded = [study.seeded(e, first_p[e.site]) for e in events if e.site not in areas]
    measured, left_out = survey.run(sites, seeded, progress)
    measured += [study.as_measured(e, first_p[e.site]) for e in events if e.site in areas]
    return study.with_s(sorted(measured, key=lambda e: e.origin_time), first_s), left_out


def study_fields(
    archive: "Archive",
    calibration: Calibration,
    study: RegionStudy | None,
    out: Path,
    progress: Callable[[float], None],
) -> FieldStudy | None:
    view = calibration.view
    events = (e for e in calibration.events if not is_located(e.site, calibration.sites, study))
    arrivals = [(event.site, event.first_p.time) for event in events if event.first_p]
    if not arrivals:
        return None
    try:
        return calibrate_fields(
            partial(archive.cut, view.array),
            archive.geometries[view.array],
            archive.rates_hz[view.array],
            arrivals=arrivals,
            theoretical={s.site: view.slowness(s, view.first(s)) for s in calibration.sites},
            out=out,
            progress=progress,
        )
    except InputError as error:
        log.warning("no matched field: %s", error)
        return None
