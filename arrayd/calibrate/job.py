"""One calibration, from its input files to its templates and report."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from arrayd.calibrate.events import gather
from arrayd.calibrate.learn import Calibration, learn
from arrayd.calibrate.tables import read_entries, read_sites
from arrayd.calibrate.truth import Setting, Viewpoint
from arrayd.calibrate.validation import Validation, cross_validate
from arrayd.calibrate.write import write_templates
from arrayd.config.inventory import read_inventory
from arrayd.core.records import Band
from arrayd.identify.expected import REGIONAL_BAND_HZ

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Job:
    """The arguments of `arrayd calibrate`."""

    arrivals: Sequence[Path]
    sites: Path
    inventory: Path
    array: str
    out: Path
    waveforms: Sequence[str] = ()
    channels: Sequence[str] | None = None
    band_hz: Band | None = None
    report: Path | None = None
    model: str = "barey"

    def run(self, progress: Callable[[float], None]) -> tuple[Calibration, Validation | None]:
        sites = read_sites(self.sites)
        entries = read_entries(self.arrivals, Setting(self.band_hz or REGIONAL_BAND_HZ))
        geometry = read_inventory(self.inventory).geometry(self.array, self.channels)
        view = Viewpoint.of(self.array, geometry.reference, self.model)
        events, left_out = gather(entries, sites, view, {s.station for s in geometry.sensors})
        calibration = learn(sites, events, view, left_out)
        write_templates(calibration.sites, self.out)
        return calibration, cross_validate(sites, events, view)
