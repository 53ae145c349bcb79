"""Warnings about a calibration that was made, but may not be what its user meant."""

import logging
from collections.abc import Sequence

from arrayd.calibrate.bands import strays
from arrayd.calibrate.learn import Calibration
from arrayd.calibrate.tables import TruthRow
from arrayd.core.records import Band
from arrayd.identify.expected import REGIONAL_BAND_HZ, band_text

log = logging.getLogger(__name__)


def warn_of_doubts(
    entries: Sequence[TruthRow], calibration: Calibration, measured: bool, band_hz: Band | None
) -> None:
    """`measured` is whether there were waveforms, and `band_hz` is what the user gave."""
    if calibration.sites and not (calibration.fits or measured):
        log.warning("no row has a direction, so none is calibrated; give --waveforms for that")
    assumed = any(entry.reading and not entry.band_given for entry in entries)
    if assumed and not measured and not band_hz:
        band = band_text(REGIONAL_BAND_HZ)
        log.warning("directions are taken as measured at %s; if not, give --band", band)
    for site in calibration.sites:
        if list(site.arrays[calibration.view.array].phases) == ["I"]:
            remedy = "write `rule: I` to go by direction alone, or add a seismic array"
            log.warning("%s: an air wave does not meet the default rule; %s", site.site, remedy)
    for fit in calibration.best_fits():
        # Waveforms show the array's own bias. In a table, so large a turn is likelier a slip.
        if strays(fit.slowness, fit.phase, fit.theory) > (3.0 if measured else 1.5):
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
