"""`arrayd calibrate`: confirmed events to site templates."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.output import print_rows, progress_bar
from arrayd.core.time import iso

if TYPE_CHECKING:
    from arrayd.calibrate.bands import BandFit

log = logging.getLogger(__name__)


def calibrate(
    arrivals: Annotated[
        list[Path],
        typer.Argument(metavar="ARRIVALS...", help="Confirmed arrivals or events: CSV or QuakeML."),
    ],
    sites: Annotated[Path, typer.Option("--sites", metavar="FILE", help="A table of the sites.")],
    inventory: options.Inventory,
    array: options.Array,
    out: Annotated[Path, options.out("DIR", "The folder of templates.")],
    waveforms: options.Archive = None,
    channels: options.Channels = None,
    band: Annotated[
        tuple[float, float] | None, options.band("The table's band in Hz, if it is not 2 5.")
    ] = None,
    report: Annotated[bool, typer.Option(help="Write an HTML report beside the templates.")] = True,
    model: options.Model = "barey",
    as_json: options.Json = False,
) -> None:
    """Make site templates from confirmed events."""
    from arrayd.calibrate.job import CalibrationJob
    from arrayd.config.channels import split_patterns

    assert inventory is not None and array is not None  # typer requires both
    job = CalibrationJob(
        arrivals=arrivals,
        sites=sites,
        inventory=inventory,
        array=array,
        out=out,
        waveforms=waveforms or (),
        channels=split_patterns(channels) if channels else None,
        band_hz=band,
        report=report,
        model=model,
    )
    with progress_bar("Calibrating") as progress:
        outcome = job.run(progress)
    calibration = outcome.calibration
    for each in calibration.left_out:
        what = " ".join(filter(None, (each.site, each.phase, iso(each.time))))
        log.warning("left out %s: %s", what, each.reason)
    print_rows(map(_row, calibration.best_fits()), as_json)
    if outcome.validation:
        print(outcome.validation, file=sys.stderr)
    if outcome.matched_field:
        from arrayd.calibrate.matched_field.report import summary

        print(summary(outcome.matched_field), file=sys.stderr)
    also = f", and the report {job.report_file}" if report else ""
    print(f"Wrote {len(calibration.sites)} templates to {out}{also}.", file=sys.stderr)


def _row(fit: "BandFit") -> dict[str, Any]:
    band = fit.template
    return {
        "site": fit.site,
        "phase": fit.phase,
        "events": len(fit.readings),
        "band_hz": band.band_hz,
        "sensors": band.sensors,
        "backazimuth_deg": band.backazimuth_deg,
        "velocity_km_s": band.velocity_km_s,
        "turn_deg": round(fit.turn_deg, 1),
        "bounds_s_km": band.bounds_s_km,
    }
