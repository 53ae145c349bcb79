"""A comparison for people to read: its tables, and all of them as one HTML page."""

from collections.abc import Sequence
from typing import Any

from arrayd.core.time import iso
from arrayd.evaluate import scores
from arrayd.evaluate.comparison import Compared, Comparison


def headline(comparison: Comparison) -> str:
    total = scores.summary(comparison.rows)
    text = (
        f"{'SIMULATED data. ' * comparison.simulated}"
        f"Of {total['reference_events']:,} reference events in the time with data,"
        f" {total['matched']:,} are matched, {total['missed']:,} missed and {total['split']:,}"
        f" split. The run has {total['extra']:,} more."
    )
    if comparison.of_two_runs:
        return f"{text} Of the matched ones, {total['changed']:,} changed."
    if total["located"]:
        text += (
            f" {total['located']:,} are located, a median {total['median_error_km']:.3g} km off."
        )
    if total["ellipse_coverage"] is not None:
        text += f" The 95% ellipses hold {total['ellipse_coverage']:.0%} of them."
    return text


def tables(comparison: Comparison) -> dict[str, list[dict[str, Any]]]:
    """By title, those that have rows. Of two runs, only the differences."""
    rows = comparison.rows
    found = {
        "Changed": [
            _named(row) | {"event": row.event_id, "change": "; ".join(row.changes)}
            for row in rows
            if row.changes
        ],
        "Missed": [
            _named(row) | {"how far it got": row.stage, "why": row.reason}
            for row in rows
            if row.stage
        ],
        "Split": [
            _named(row) | {"events": ", ".join((row.event_id or "", *row.pieces))}
            for row in rows
            if row.pieces
        ],
        "Extra": [
            {"origin (UTC)": iso(row.origin_time), "event": row.event_id, "site": row.site}
            for row in rows
            if row.outcome == "extra"
        ],
    }
    if not comparison.of_two_runs:
        found |= {
            "Sites": scores.confusion(rows),
            "Recall by magnitude": scores.recall_by_magnitude(rows),
            "Recall by distance": scores.recall_by_distance(rows),
            "Errors": scores.errors(rows),
        }
    return {title: table for title, table in found.items() if table}


def html(comparison: Comparison) -> str:
    """One page that needs no other file."""
    from arrayd.plot.event_map import error_map  # here, because they load matplotlib
    from arrayd.plot.report import Section, page

    about = f"The run is {comparison.run.name}, and the reference {comparison.reference.name}."
    pairs = [(row.reference_place, row.place, row.outcome) for row in comparison.rows]
    caption = "A line leads from each reference event to where the run put it."
    figures = [(caption, error_map(comparison.arrays, pairs))] if comparison.arrays else []
    listed = tables(comparison)
    if not comparison.of_two_runs and (matched := _matched(comparison.rows)):
        listed = dict(reversed(listed.items())) | {"Matched": matched}
    sections = [Section(title, tables=[table]) for title, table in listed.items()]
    title = f"Evaluation of {comparison.run.name}{' (simulated)' * comparison.simulated}"
    return page(title, [Section("Summary", [headline(comparison), about], (), figures), *sections])


def _named(row: Compared) -> dict[str, Any]:
    return {
        "origin (UTC)": iso(row.origin_time),
        "reference": row.reference_id,
        "site": row.reference_site,
        "magnitude": row.magnitude,
        "km": None if row.distance_km is None else round(row.distance_km),
    }


def _matched(rows: Sequence[Compared]) -> list[dict[str, Any]]:
    return [
        _named(row)
        | {
            "event": row.event_id,
            "named": row.site,
            "error, km": None if row.error_km is None else round(row.error_km, 1),
            "in its ellipse": {True: "yes", False: "no", None: None}[row.in_ellipse],
        }
        for row in rows
        if row.outcome == "matched"
    ]
