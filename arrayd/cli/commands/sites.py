"""The commands that teach it sites: `calibrate`, `score`, `discover` and `confirmed`."""

import logging
import statistics
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.output import print_rows, progress_bar
from arrayd.core.errors import InputError, Problem
from arrayd.core.time import iso
from arrayd.formats.bad_rows import bad_lines, offer_skipping

if TYPE_CHECKING:
    from arrayd.calibrate.bands import BandFit
    from arrayd.calibrate.discover import DraftSite
    from arrayd.calibrate.score import Score
    from arrayd.core.geometry import Place

log = logging.getLogger(__name__)

_MIN_SHOWN = 0.005


def calibrate(
    arrivals: Annotated[
        list[Path],
        typer.Argument(
            metavar="CATALOGUE...",
            help="Known events or arrivals: a table, a bulletin or a reviewed state folder.",
        ),
    ],
    inventory: options.Inventory,
    array: options.Array,
    out: Annotated[Path, options.out("DIR", "The folder of templates.")],
    sites: Annotated[
        Path | None, typer.Option("--sites", metavar="FILE", help="A table of the sites, if any.")
    ] = None,
    waveforms: options.Archive = None,
    channels: options.Channels = None,
    band: Annotated[
        tuple[float, float] | None, options.band("The table's band in Hz, if it is not 2 5.")
    ] = None,
    report: Annotated[bool, typer.Option(help="Write an HTML report beside the templates.")] = True,
    model: options.Model = "barey",
    skip_bad_rows: options.SkipBadRows = False,
    as_json: options.Json = False,
) -> None:
    """Learn an array and its sites from a catalogue."""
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
    with offer_skipping(arrivals, skip_bad_rows), progress_bar("Calibrating") as progress:
        outcome = job.run(progress)
    calibration = outcome.calibration
    for each in calibration.left_out:
        what = " ".join(filter(None, (each.site, each.phase, iso(each.time))))
        log.warning("left out %s: %s", what, each.reason)
    if calibration.sites:
        print_rows(map(_fit_row, calibration.best_fits()), as_json)
    for part in filter(None, (outcome.region, outcome.validation)):
        print(part, file=sys.stderr)
    if outcome.matched_field:
        from arrayd.calibrate.matched_field.report import summary

        print(summary(outcome.matched_field), file=sys.stderr)
    wrote = [f"{len(calibration.sites)} templates"] * bool(calibration.sites)
    wrote += [job.array_file.name] * bool(outcome.region)
    also = f", and the report {job.report_file}" if report else ""
    print(f"Wrote {' and '.join(wrote)} to {out}{also}.", file=sys.stderr)


def _fit_row(fit: "BandFit") -> dict[str, Any]:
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


def score(
    arrivals: Annotated[
        Path, typer.Argument(metavar="ARRIVALS", help="A table of measured directions.")
    ],
    templates: options.Templates,
    array: options.Array,
    schedule: Annotated[
        bool,
        typer.Option("--schedule", help="Rank the accepted sites by their hours and weekdays."),
    ] = False,
    inventory: options.Inventory = None,
    channels: options.Channels = None,
    model: options.Model = "barey",
    skip_bad_rows: options.SkipBadRows = False,
    as_json: options.Json = False,
) -> None:
    """Say which site each arrival in a table most probably came from."""
    from arrayd.calibrate.score import Scorer, accuracy, array_place
    from arrayd.calibrate.tables import read_entries
    from arrayd.calibrate.truth import ArrayModel, Setting
    from arrayd.config.inventory import read_inventory
    from arrayd.config.templates import load_templates
    from arrayd.identify.expected import REGIONAL_BAND_HZ

    assert templates and array is not None  # typer requires both
    sites = load_templates(templates)
    if inventory:
        geometry = read_inventory(inventory).array(array, [channels] if channels else None)
    elif channels:
        raise InputError(Problem("picks from an inventory", "give --inventory", field="--channels"))
    place = geometry.reference if inventory else array_place(sites, array)
    if not any(array in site.arrays for site in sites):
        log.warning("no template is calibrated for %s, so all use the velocity model", array)
    with offer_skipping([arrivals], skip_bad_rows):
        entries = read_entries([arrivals], Setting(REGIONAL_BAND_HZ), measured=True)
        cause = "--schedule needs the time of each row"
        untimed = [entry for entry in entries if schedule and entry.time is None]
        named = untimed if skip_bad_rows else untimed[:1]
        skipped = bad_lines([entry.problem("arrival_time", cause, "add it") for entry in named])
    entries = [entry for entry in entries if entry.line not in skipped]
    if skip_bad_rows and not entries:
        raise InputError(Problem("no row is left", "mend the faults above", arrivals))
    scorer = Scorer(sites, ArrayModel.of(array, place, model))
    known = {site.site.casefold(): site for site in sites}
    rows, verdicts = [], []
    for entry in entries:
        assert entry.reading
        band_hz = entry.reading.setting.band_hz if entry.band_given else None
        time = entry.time if schedule else None
        verdict = scorer.score(
            entry.reading.slowness, entry.phase, band_hz, time, entry.reading.snr
        )
        given = {"time": entry.time, "phase": entry.phase, "true_site": entry.site}
        rows.append(given | _score_row(verdict, as_json))
        if site := known.get((entry.site or "").casefold()):
            verdicts.append((site, verdict))
    print_rows(rows, as_json)
    if verdicts:
        # The summary is no row, so it keeps out of the lines that a program reads.
        print(accuracy(verdicts), file=sys.stderr)


def _score_row(verdict: "Score", in_full: bool) -> dict[str, Any]:
    shown = {site: round(p, 2) for site, p in verdict.candidates.items() if p >= _MIN_SHOWN}
    return {
        "site": verdict.site,
        "group": verdict.group,
        "accepted": verdict.accepted,
        "candidates": verdict.candidates if in_full else shown,
    }


def discover(
    state_dir: options.StateDir,
    inventory: options.Inventory,
    array: options.Array,
    out: Annotated[Path | None, options.out("DIR", "Write a draft of each here.")] = None,
    min_events: Annotated[
        int, typer.Option(metavar="N", min=2, help="The fewest that make a source.")
    ] = 3,
    channels: options.Channels = None,
    model: options.Model = "barey",
    as_json: options.Json = False,
) -> None:
    """Find repeating sources among the events that no site claims."""
    from arrayd.calibrate.discover import clusters, drafts, signals
    from arrayd.calibrate.truth import ArrayModel
    from arrayd.calibrate.write import existing_templates, write_templates
    from arrayd.config.inventory import read_inventory
    from arrayd.store.reader import StoreReader

    assert inventory is not None and array is not None  # typer requires both
    geometry = read_inventory(inventory).array(array, [channels] if channels else None)
    view = ArrayModel.of(array, geometry.reference, model)
    with StoreReader(state_dir) as store:
        found = list(signals((e for e in store.events(status="unknown") if e.exists), array))
    # A draft that someone has named or edited is never written over.
    taken = existing_templates(out) if out else {}
    names = {*taken, *(file.stem for file, _ in taken.values())}
    drafted = list(drafts(clusters(found, min_events), view, names))
    if out and drafted:
        write_templates([draft.site for draft in drafted], out)
    if drafted:
        print_rows((_draft_row(draft, view.place) for draft in drafted), as_json)
    summary = f"{len(found)} unknown events have a P and an S at {array}. Sources: {len(drafted)}."
    print(summary + f" Their drafts are in {out}." * bool(out and drafted), file=sys.stderr)


def _draft_row(draft: "DraftSite", array: "Place") -> dict[str, Any]:
    distance_km, backazimuth_deg = array.path_to(draft.site.place)
    times = [signal.event.origin_time for signal in draft.signals]
    return {
        "site": draft.site.site,
        "events": len(times),
        "latitude": draft.site.latitude,
        "longitude": draft.site.longitude,
        "distance_km": round(distance_km),
        "backazimuth_deg": round(backazimuth_deg, 1),
        "s_minus_p_s": round(statistics.median(signal.lag_s for signal in draft.signals), 1),
        "first_time": min(times),
        "last_time": max(times),
    }


def confirmed(
    state_dir: options.StateDir, array: options.Array = None, as_json: options.Json = False
) -> None:
    """Print the arrivals of confirmed events, as the table that `calibrate` reads."""
    from arrayd.formats.tables import write_csv
    from arrayd.store.overview import TRUTH_COLUMNS, ground_truth, stored_geometry
    from arrayd.store.reader import StoreReader

    with StoreReader(state_dir) as store:
        if array is not None:
            stored_geometry(store, array)  # refuses a misspelt name
        rows = list(ground_truth(store, array))
    if not rows:
        log.warning("no event is confirmed yet; review some on the page")
    if as_json:
        print_rows(rows, as_json)
    else:
        write_csv(sys.stdout, rows, TRUTH_COLUMNS)
