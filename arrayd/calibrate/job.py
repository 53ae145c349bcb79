"""One calibration, from its input files to its templates and report."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from arrayd.calibrate.bands import strays
from arrayd.calibrate.events import gather
from arrayd.calibrate.learn import Calibration, learn
from arrayd.calibrate.matched_field.study import FieldStudy
from arrayd.calibrate.matched_field.update import calibrate_fields, file_name
from arrayd.calibrate.score import Validation, cross_validate
from arrayd.calibrate.tables import TruthRow, read_entries, read_sites
from arrayd.calibrate.truth import ArrayModel, ConfirmedEvent, LeftOut, Setting
from arrayd.calibrate.write import write_templates
from arrayd.config.inventory import Inventory, read_inventory
from arrayd.config.placement import vet_placement
from arrayd.config.templates import SiteTemplate
from arrayd.core.errors import InputError, Problem, Problems
from arrayd.core.records import Band
from arrayd.core.time import iso, ns
from arrayd.formats.documents import check_name
from arrayd.identify.expected import REGIONAL_BAND_HZ, band_text

if TYPE_CHECKING:
    from arrayd.ingest.archive import Archive

log = logging.getLogger(__name__)
Progress = Callable[[float], None]

_MAX_TRAVEL_S = 4000.0  # an air wave over 1,000 km


@dataclass(frozen=True, slots=True)
class Outcome:
    calibration: Calibration
    validation: Validation | None
    matched_field: FieldStudy | None


@dataclass(frozen=True, kw_only=True)
class CalibrationJob:
    """The arguments of `arrayd calibrate`."""

    arrivals: Sequence[Path]
    sites: Path
    inventory: Path
    array: str
    out: Path
    waveforms: Sequence[str] = ()
    channels: Sequence[str] | None = None
    band_hz: Band | None = None
    report: bool = True
    model: str = "barey"

    @property
    def report_file(self) -> Path:
        return self.out / f"calibration-{self.array}.html"

    def run(self, progress: Progress) -> Outcome:
        sites, entries, inventory = self._read()
        archive = self._archive(inventory, entries) if self.waveforms else None
        if archive:
            geometry = archive.geometries[self.array]
            vet_placement(geometry, inventory.path)
        else:
            geometry = inventory.array(self.array, self.channels)
        view = ArrayModel.of(self.array, geometry.reference, self.model)
        events, left_out = gather(entries, sites, view, {s.station for s in geometry.sensors})
        if not events:
            raise _nothing_left(left_out, "check the sites' coordinates and the inventory")
        if archive:
            events, unmeasured = self._measure(archive, view, sites, events, progress)
            left_out += unmeasured
        calibration = learn(sites, events, view, left_out)
        self._warn(entries, calibration)
        study = self._study_fields(archive, calibration, progress) if archive else None
        fields = {site: file_name(site, self.array) for site in study.calibrations} if study else {}
        write_templates(calibration.sites, self.out, fields)
        validation = cross_validate(sites, events, view)
        if self.report:
            from arrayd.calibrate.matched_field.report import section
            from arrayd.calibrate.report import report

            html = report(calibration, validation, [section(study)] if study else [])
            self.report_file.write_text(html, "utf-8")
        return Outcome(calibration, validation, study)

    def _read(self) -> tuple[Sequence[SiteTemplate], list[TruthRow], Inventory]:
        """Every input, with the faults of all of them reported together."""
        problems = Problems()
        problems.converted(check_name, self.array, "--array")
        if self.band_hz and not 0 < self.band_hz[0] < self.band_hz[1] < math.inf:
            problems.append(Problem("not a band", "give it in Hz, low then high", field="--band"))
        if self.out.exists() and not self.out.is_dir():
            problems.append(Problem("is a file", "give a folder as --out", self.out))
        with problems.gathered():
            sites = read_sites(self.sites)
        with problems.gathered():
            entries = read_entries(self.arrivals, Setting(self.band_hz or REGIONAL_BAND_HZ))
            if not entries:
                problems.append(Problem("no events", "add confirmed ones", self.arrivals[0]))
        with problems.gathered():
            inventory = read_inventory(self.inventory)
        problems.refuse()
        return sites, entries, inventory

    def _archive(self, inventory: Inventory, entries: Sequence[TruthRow]) -> "Archive":
        from arrayd.ingest.archive import Archive, ArrayInput

        times = [entry.time for entry in entries if entry.time is not None]
        return Archive(
            list(self.waveforms),
            [ArrayInput(self.array, inventory, self.channels)],
            start=min(times) - ns(_MAX_TRAVEL_S),
            end=max(times) + ns(_MAX_TRAVEL_S),
        )

    def _measure(
        self,
        archive: "Archive",
        view: ArrayModel,
        sites: Sequence[SiteTemplate],
        events: Sequence[ConfirmedEvent],
        progress: Progress,
    ) -> tuple[list[ConfirmedEvent], list[LeftOut]]:
        from arrayd.calibrate.survey import Survey

        geometry = archive.geometries[self.array]
        if len(geometry.sensors) < 3:
            cause = f"{self.array} has {len(geometry.sensors)} sensors, too few for a direction"
            raise InputError(Problem(cause, "check --channels and the inventory"))
        survey = Survey(
            partial(archive.cut, self.array),
            geometry,
            archive.rates_hz[self.array],
            view,
            [self.band_hz] if self.band_hz else [],
        )
        measured, left_out = survey.run(sites, events, progress)
        if not any(event.arrivals for event in measured):
            raise _nothing_left(left_out, "check the events' times against the waveforms")
        return measured, left_out

    def _study_fields(
        self, archive: "Archive", calibration: Calibration, progress: Progress
    ) -> FieldStudy | None:
        view = calibration.view
        if not any(event.first_p for event in calibration.events):
            return None
        try:
            return calibrate_fields(
                partial(archive.cut, self.array),
                archive.geometries[self.array],
                archive.rates_hz[self.array],
                arrivals=[(e.site, e.first_p.time) for e in calibration.events if e.first_p],
                theoretical={s.site: view.slowness(s, view.first(s)) for s in calibration.sites},
                out=self.out,
                progress=progress,
            )
        except InputError as error:
            log.warning("no matched field: %s", error)
            return None

    def _warn(self, entries: Sequence[TruthRow], calibration: Calibration) -> None:
        if not calibration.fits:
            log.warning("no row has a direction, so none is calibrated; give --waveforms for that")
        assumed = any(entry.reading and not entry.band_given for entry in entries)
        if assumed and not self.waveforms and not self.band_hz:
            band = band_text(REGIONAL_BAND_HZ)
            log.warning("directions are taken as measured at %s; if not, give --band", band)
        for site in calibration.sites:
            if list(site.arrays[self.array].phases) == ["I"]:
                remedy = "write `rule: I` to go by direction alone, or add a seismic array"
                log.warning("%s: an air wave does not meet the default rule; %s", site.site, remedy)
        for fit in calibration.best_fits():
            if strays(fit.slowness, fit.phase, fit.theory) > 1.5:
                log.warning(
                    "%s: %s comes from %.0f° at %.1f km/s, but the site should give %.0f° at %.1f;"
                    " check its coordinates and the table",
                    fit.site,
                    fit.phase,
                    fit.slowness.backazimuth_deg,
                    fit.slowness.velocity_km_s,
                    fit.theory.backazimuth_deg,
                    fit.theory.velocity_km_s,
                )


def _nothing_left(left_out: Sequence[LeftOut], remedy: str) -> InputError:
    reasons = [Problem(each.reason, field=iso(each.time)) for each in left_out[:10]]
    return InputError(*reasons, Problem("no event is left to calibrate from", remedy))
