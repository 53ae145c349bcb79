"""`arrayd score`: measured arrivals against site templates."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.output import print_rows
from arrayd.core.errors import InputError, Problem

if TYPE_CHECKING:
    from arrayd.calibrate.score import Score

log = logging.getLogger(__name__)
_MIN_SHOWN = 0.005


def score(
    arrivals: Annotated[
        Path, typer.Argument(metavar="ARRIVALS", help="A table of measured directions.")
    ],
    templates: options.Templates,
    array: options.Array,
    schedule: Annotated[
        bool, typer.Option("--schedule", help="Rank the accepted sites by their blasting hours.")
    ] = False,
    inventory: options.Inventory = None,
    channels: options.Channels = None,
    model: options.Model = "barey",
    as_json: options.Json = False,
) -> None:
    """Say which site each arrival in a table most probably came from."""
    from arrayd.calibrate.score import Scorer, accuracy, array_place
    from arrayd.calibrate.tables import read_entries
    from arrayd.calibrate.truth import Setting, Viewpoint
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
    entries = read_entries([arrivals], Setting(REGIONAL_BAND_HZ), measured=True)
    if schedule and (untimed := next((e for e in entries if e.time is None), None)):
        cause = "--schedule needs the time of each row"
        raise InputError(Problem(cause, "add it", arrivals, untimed.line, "arrival_time"))
    scorer = Scorer(sites, Viewpoint.of(array, place, model))
    known = {site.site.casefold(): site for site in sites}
    rows, verdicts = [], []
    for entry in entries:
        assert entry.reading
        band_hz = entry.reading.setting.band_hz if entry.band_given else None
        time = entry.time if schedule else None
        verdict = scorer.score(entry.reading.slowness, entry.phase, band_hz, time)
        given = {"time": entry.time, "phase": entry.phase, "true_site": entry.site}
        rows.append(given | _fields(verdict, as_json))
        if site := known.get((entry.site or "").casefold()):
            verdicts.append((site, verdict))
    print_rows(rows, as_json)
    if verdicts:
        # The summary is no row, so it keeps out of the lines that a program reads.
        print(accuracy(verdicts), file=sys.stderr)


def _fields(verdict: "Score", in_full: bool) -> dict[str, Any]:
    shown = {site: round(p, 2) for site, p in verdict.candidates.items() if p >= _MIN_SHOWN}
    return {
        "site": verdict.site,
        "group": verdict.group,
        "accepted": verdict.accepted,
        "candidates": verdict.candidates if in_full else shown,
    }
