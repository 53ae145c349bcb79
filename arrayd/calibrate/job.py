"""One calibration, from its input files to its templates and report."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from arrayd.calibrate.doubts import warn_of_doubts
from arrayd.calibrate.events import gather
from arrayd.calibrate.learn import Calibration, learn
from arrayd.calibrate.matched_field.study import FieldStudy
from arrayd.calibrate.matched_field.update import file_name
from arrayd.calibrate.region import job as region
from arrayd.calibrate.region.job import RegionStudy, is_located
from arrayd.calibrate.region.report import BeforeAndAfter
from arrayd.calibrate.score import Validation, cross_validate
from arrayd.calibrate.site_waveforms import measure_sites, study_fields
from arrayd.calibrate.tables import TruthRow, read_entries, read_sites
from arrayd.calibrate.truth import ArrayModel, ConfirmedEvent, LeftOut, Setting
from arrayd.calibrate.write import write_templates
from arrayd.config import array_calibration
from arrayd.config.array_calibration import ArrayCalibration
from arrayd.config.inventory import Inventory, read_inventory
from arrayd.config.placement import vet_placement
from arrayd.config.templates import NEAR_SITE_KM, SiteTemplate, load_templates
from arrayd.core.errors import InputError, Problem, Problems
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.core.time import iso, ns
from arrayd.detect.accuracy import surface_velocity_km_s
from arrayd.formats.documents import check_name
from arrayd.identify.expected import REGIONAL_BAND_HZ
from arrayd.store.catalogue import is_store, state_dir_of
from arrayd.store.cuts import kept_files

if TYPE_CHECKING:
    from arrayd.ingest.archive import Archive

Progress = Callable[[float], None]

_AT_NO_SITE = f"it is over {NEAR_SITE_KM:g} km from any site, and its P was not measured"
_MAX_TRAVEL_S = 4000.0  # an air wave over 1,000 km


@dataclass(frozen=True, slots=True)
class CalibrationResult:
    calibration: Calibration
    validation: Validation | None
    matched_field: FieldStudy | None
    region: BeforeAndAfter | None


@dataclass(frozen=True, kw_only=True)
class CalibrationJob:
    """The arguments of `arrayd calibrate`."""

    arrivals: Sequence[Path]
    sites: Path | None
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

    @property
    def array_file(self) -> Path:
        return self.out / array_calibration.file_name(self.array)

    def run(self, progress: Progress) -> CalibrationResult:
        sites, entries, inventory = self._read()
        archive = self._archive(inventory, entries)
        if archive:
            geometry = archive.geometries[self.array]
            vet_placement(geometry, inventory.path)
        else:
            geometry = inventory.array(self.array, self.channels)
        view = ArrayModel.of(self.array, geometry.reference, self.model)
        listed, left_out = gather(entries, sites, view, {s.station for s in geometry.sensors})
        if not listed:
            raise _nothing_left(left_out, "check the sites' coordinates and the inventory")
        former = region.existing(self.out, geometry)
        surface_km_s = self._surface_velocity_km_s(geometry, sites, former) if archive else None
        study = self._study_region(
            listed, archive, geometry, view, former, surface_km_s, _part(progress, 0.0, 0.6)
        )
        events = [event for event in listed if event.site]
        if archive and events:
            step = _part(progress, 0.6, 0.95)
            events, unmeasured = measure_sites(
                archive, view, sites, events, study, self.band_hz, surface_km_s, step
            )
            left_out += unmeasured
        unheard = study.left_out if study else ()
        left_out += [e for e in unheard if not e.site or is_located(e.site, sites, study)]
        study = study if study and len(study.calibration) else None
        if not study:
            left_out += [
                LeftOut("", e.origin_time, None, _AT_NO_SITE)
                for e in listed
                if not (e.site or archive)
            ]
            if not any(event.arrivals or not archive for event in events):
                remedy = (
                    "check the events' times against the waveforms"
                    if archive
                    else "give --waveforms, or check the sites' coordinates"
                )
                raise _nothing_left(left_out, remedy)
        calibration = learn(sites, events, view, left_out, surface_km_s)
        warn_of_doubts(entries, calibration, archive is not None, self.band_hz)
        fields = None
        if archive:
            fields = study_fields(archive, calibration, study, self.out, _part(progress, 0.95, 1.0))
        files = (
            {site: file_name(site, self.array) for site in fields.calibrations} if fields else {}
        )
        write_templates(calibration.sites, self.out, files)
        if study:
            study.calibration.save(self.array_file)
        outcome = CalibrationResult(
            calibration,
            cross_validate(
                sites, [e for e in events if not is_located(e.site, sites, study)], view
            ),
            fields,
            BeforeAndAfter.of(study, view, sites, listed) if study else None,
        )
        if self.report:
            self._write_report(outcome)
        return outcome

    def _write_report(self, outcome: CalibrationResult) -> None:
        from arrayd.calibrate.matched_field.report import section
        from arrayd.calibrate.report import report

        first = [outcome.region.section()] if outcome.region else []
        more = [section(outcome.matched_field)] if outcome.matched_field else []
        html = report(outcome.calibration, outcome.validation, first, more)
        self.report_file.write_text(html, "utf-8")

    def _study_region(
        self,
        events: Sequence[ConfirmedEvent],
        archive: "Archive | None",
        geometry: ArrayGeometry,
        view: ArrayModel,
        former: ArrayCalibration | None,
        surface_km_s: float | None,
        progress: Progress,
    ) -> RegionStudy | None:
        if archive and len(geometry.sensors) < 3:
            cause = f"{self.array} has {len(geometry.sensors)} sensors, too few for a direction"
            raise InputError(Problem(cause, "check --channels and the inventory"))
        if geometry.kind != "seismic":
            return None
        if archive is None:
            return region.from_table(events, geometry, view, former)
        return region.from_waveforms(
            events, archive, view, self.model, former, surface_km_s, progress
        )

    def _surface_velocity_km_s(
        self,
        geometry: ArrayGeometry,
        sites: Sequence[SiteTemplate],
        former: ArrayCalibration | None,
    ) -> float | None:
        """As the daemon will correct for elevations, with what stays in the folder."""
        others, renewed = [], {site.site for site in sites}
        with suppress(InputError):  # the folder is new, or the daemon will name its faults
            others = [site for site in load_templates([self.out]) if site.site not in renewed]
        return surface_velocity_km_s(None, geometry, others, former)

    def _read(self) -> tuple[Sequence[SiteTemplate], list[TruthRow], Inventory]:
        """Every input, with the faults of all of them reported together."""
        problems = Problems()
        problems.converted(check_name, self.array, "--array")
        if self.band_hz and not 0 < self.band_hz[0] < self.band_hz[1] < math.inf:
            problems.append(Problem("not a band", "give it in Hz, low then high", field="--band"))
        if self.out.exists() and not self.out.is_dir():
            problems.append(Problem("is a file", "give a folder as --out", self.out))
        with problems.gathered():
            sites = read_sites(self.sites) if self.sites else ()
        with problems.gathered():
            entries = read_entries(self.arrivals, Setting(self.band_hz or REGIONAL_BAND_HZ))
            if not entries:
                problems.append(Problem("no events", "add confirmed ones", self.arrivals[0]))
        with problems.gathered():
            inventory = read_inventory(self.inventory)
        problems.refuse()
        return sites, entries, inventory

    def _archive(self, inventory: Inventory, entries: Sequence[TruthRow]) -> "Archive | None":
        """The waveforms that were given, or else those that the stores among the inputs keep."""
        from arrayd.ingest.archive import Archive, ArrayInput

        paths: list[str | Path] = list(self.waveforms)
        array = ArrayInput(self.array, inventory, self.channels)
        for path in filter(is_store, () if paths else self.arrivals):
            files, table = kept_files(state_dir_of(path), self.array)
            if files:
                paths += files
                array = ArrayInput(self.array, read_inventory(table), self.channels or ["*"])
        if not paths:
            return None
        times = [entry.time for entry in entries if entry.time is not None]
        start, end = min(times) - ns(_MAX_TRAVEL_S), max(times) + ns(_MAX_TRAVEL_S)
        return Archive(paths, [array], start=start, end=end)


def _part(progress: Progress, start: float, end: float) -> Progress:
    return lambda done: progress(start + done * (end - start))


def _nothing_left(left_out: Sequence[LeftOut], remedy: str) -> InputError:
    reasons = [Problem(each.reason, field=iso(each.time)) for each in left_out[:10]]
    return InputError(*reasons, Problem("no event is left to calibrate from", remedy))
