"""The `arrayd mine` commands on a catalogue: stats, triggered, zone and swarm."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arrayd.cli import options
from arrayd.cli.output import print_noted, print_record, print_rows, save_figure, save_table
from arrayd.core.errors import InputError, Problem

if TYPE_CHECKING:
    from arrayd.api.catalogue import CatalogueFilter


class Kind(StrEnum):
    blasts = "blasts"
    others = "others"


def stats(
    path: options.Catalogue,
    timezone: Annotated[
        str | None,
        typer.Option("--timezone", metavar="ZONE", help="By default the site's, or else UTC."),
    ] = None,
    only: Annotated[Kind | None, typer.Option("--only", help="By event_type.")] = None,
    site: options.Site = None,
    templates: options.Templates = None,
    near: options.Near = None,
    start: options.Start = None,
    end: options.End = None,
    scale: options.Magnitude = None,
    completeness: options.Completeness = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Completeness, b-value, activity by local hour and weekday, and cumulative energy."""
    from arrayd.api.catalogue import read_catalogue
    from arrayd.mine.reports import stats_report
    from arrayd.mine.stats import activity, gutenberg_richter, sized_events

    selection = _selection(site, templates, near, (start, end), scale)
    catalogue = read_catalogue(path, selection)
    if only and not len(catalogue := catalogue[catalogue.is_blast == (only == Kind.blasts)]):
        raise InputError(Problem(f"holds no {only}", "leave out --only", path))
    zone = timezone or (template.timezone if (template := selection.template()) else "UTC")
    law = gutenberg_richter(sized_events(catalogue).magnitude, completeness)
    hours = activity(catalogue.time, zone)
    row, notes = stats_report(catalogue, law, hours)
    if not as_json:
        del row["cumulative_energy_j"]
    print_record(row, notes, as_json)
    if plot:
        from arrayd.plot.mine_seismicity import stats_figure

        save_figure(stats_figure(catalogue, law, hours, path.name), plot)


def triggered(
    path: options.Catalogue,
    blasts: options.Blasts = None,
    window_h: Annotated[
        float, options.number("--window-h", "H", "How long after a blast.", 1e-3, 1e4)
    ] = 2.0,
    radius_km: Annotated[
        float, options.positive("--radius-km", "KM", "The window's reach.")
    ] = 10.0,
    shuffles: Annotated[
        int,
        typer.Option(
            "--shuffles", metavar="N", min=0, max=100_000, help="For the test against chance."
        ),
    ] = 199,
    out: Annotated[Path | None, options.out("FILE", "Write every link, as CSV.")] = None,
    site: options.Site = None,
    templates: options.Templates = None,
    near: options.Near = None,
    start: options.Start = None,
    end: options.End = None,
    scale: options.Magnitude = None,
    completeness: options.Completeness = None,
    min_blast: options.MinBlast = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Link events to blasts, by a window in time and by nearest neighbour."""
    from arrayd.api.catalogue import read_blasts_and_events
    from arrayd.mine.reports import LINK_COLUMNS, link_rows, links_report, triggering_notes
    from arrayd.mine.triggered import Triggering

    selection = _selection(site, templates, near, (start, end), scale)
    found = Triggering(*read_blasts_and_events(path, blasts, selection), min_blast, completeness)
    by_window = found.by_window(window_h, radius_km, shuffles)
    nearest = found.by_neighbour(shuffles)
    decays = found.omori(window_h * 3600.0, radius_km), found.omori(*found.reach(nearest))
    rows = [links_report(found, *each) for each in zip((by_window, nearest), decays, strict=True)]
    if as_json:
        print_noted(rows, triggering_notes(found), True)
    else:
        lines = [{"": k, **{row["method"]: row[k] for row in rows}} for k in list(rows[0])[1:]]
        print_noted(lines, triggering_notes(found), False)
    if out:
        save_table([*link_rows(found, by_window), *link_rows(found, nearest)], LINK_COLUMNS, out)
    if plot:
        from arrayd.plot.mine_seismicity import triggered_figure

        save_figure(triggered_figure(found, by_window, nearest, decays[1] or decays[0]), plot)


def zone(
    probability: Annotated[
        float,
        typer.Option(
            "--probability", metavar="Q", help="The chance that a blast triggers nothing outside."
        ),
    ],
    path: Annotated[
        Path | None, typer.Argument(metavar="[CATALOGUE]", help="Fit this mine's own parameters.")
    ] = None,
    blasts: options.Blasts = None,
    control_km: Annotated[
        tuple[float, float],
        options.positive("--control-km", "R H", "The whole zone, for Molchan's diagram."),
    ] = (2.5, 1.0),
    site: options.Site = None,
    templates: options.Templates = None,
    near: options.Near = None,
    start: options.Start = None,
    end: options.End = None,
    scale: options.Magnitude = None,
    completeness: options.Completeness = None,
    min_blast: options.MinBlast = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """The cylinder round a blast that holds what it triggers. No clearance for re-entry."""
    from arrayd.mine.reports import fitted_note, zone_report
    from arrayd.mine.zone import KHIBINY, hazard_zone, zone_notes
    from arrayd.mine.zone_fit import fit_zone, reaches

    fit, notes = None, []
    if path:
        from arrayd.api.catalogue import read_blasts_and_events
        from arrayd.mine.triggered import Triggering

        selection = _selection(site, templates, near, (start, end), scale)
        found = Triggering(
            *read_blasts_and_events(path, blasts, selection), min_blast, completeness
        )
        fit = fit_zone(found)
        notes.append(fitted_note(found, fit))
    elif any(
        v is not None
        for v in (blasts, site, templates, near, start, end, scale, completeness, min_blast)
    ):
        raise InputError(Problem("these options choose from a catalogue", "give one to fit"))
    parameters = fit.parameters if fit else KHIBINY
    cylinder = hazard_zone(probability, parameters)
    directions = reaches(parameters, control_km, fit)
    row = zone_report(cylinder, parameters, fit)
    strategies = [{"of": r.name, **asdict(s)} for r in directions for s in r.strategies()]
    notes += zone_notes(cylinder, parameters)
    print_record({**row, "strategies": strategies} if as_json else row, notes, as_json)
    if fit and not as_json:
        print()
        print_rows(strategies, False)
    if plot:
        from arrayd.plot.mine_seismicity import zone_figure

        save_figure(zone_figure(cylinder, directions), plot)


def swarm(
    path: options.Catalogue,
    blast: Annotated[
        str | None,
        typer.Option("--blast-time", metavar="T", help="In UTC. By default, the last blast's."),
    ] = None,
    window_h: Annotated[
        float | None,
        options.number("--window-h", "H", "How long after it. By default, to the next.", 1e-3, 1e5),
    ] = None,
    site: options.Site = None,
    templates: options.Templates = None,
    near: options.Near = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """How the swarm after one blast dies away."""
    from arrayd.api.catalogue import read_catalogue
    from arrayd.mine.decay import fit_swarm, swarm_lags_h

    catalogue = read_catalogue(path, _selection(site, templates, near, (None, None), None))
    if blast is None and not catalogue.is_blast.any():
        raise InputError(Problem("holds no blast", "give its time with --blast-time", path))
    time = (
        options.time_option(blast, "--blast-time")
        if blast is not None
        else int(catalogue.time[catalogue.is_blast][-1])
    )
    lags_h = swarm_lags_h(catalogue, time, window_h)
    if (law := fit_swarm(lags_h)) is None:
        cause = f"{len(lags_h)} events follow the blast, and a fit needs five at different times"
        raise InputError(Problem(cause, "check --blast-time and --window-h", path))
    row = {"blast_time": time, "events": len(lags_h), "hours": lags_h[-1], **asdict(law)}
    row["last_rate_per_h"] = law.rate_per_h(lags_h[-1])
    notes = [] if law.falls_by(lags_h[-1]) else ["The rate hardly falls: this is no swarm."]
    print_noted([row], notes, as_json)
    if plot:
        from arrayd.plot.mine_seismicity import swarm_figure

        save_figure(swarm_figure(lags_h, law), plot)


def _selection(
    site: str | None,
    templates: list[Path] | None,
    near: tuple[float, float, float] | None,
    span: tuple[str | None, str | None],
    scale: options.ScaleChoice | None,
) -> "CatalogueFilter":
    from arrayd.api.catalogue import CatalogueFilter

    return CatalogueFilter(
        site, templates, near, *options.span(*span), scale.value if scale else None
    )
