"""`arrayd mine`: yields, statistics, triggered events, hazard zones and source parameters."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.output import print_noted, print_record, print_rows, save_figure, save_table
from arrayd.core.errors import InputError, Problem

if TYPE_CHECKING:
    from arrayd.cli.mine_inputs import CatalogueFilter
    from arrayd.mine.regression import YieldRegression

app = typer.Typer(
    name="mine", help="After the blast: yield, triggered events, sources.", no_args_is_help=True
)


class Kind(StrEnum):
    blasts = "blasts"
    others = "others"


class Units(StrEnum):
    velocity = "m/s"
    acceleration = "m/s2"


@app.command("yield")
def yield_(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="A table of yield_t, ml or mc, and maybe mine.")
    ],
    ml: Annotated[float | None, options.magnitude("--ml", "Predict the yield of this ML.")] = None,
    mc: Annotated[float | None, options.magnitude("--mc", "Or of this coda magnitude.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Fit log yield to ML, to coda magnitude and to both, overall and by mine."""
    from arrayd.mine.regression import fit_yields

    fits = fit_yields(table)
    given = {name: value for name, value in (("ml", ml), ("mc", mc)) if value is not None}
    print_rows([_yield_row(fit, given) for fit in fits], as_json)
    if plot:
        from arrayd.plot.mine import yield_figure

        save_figure(yield_figure(fits), plot)


def _yield_row(fit: "YieldRegression", given: dict[str, float]) -> dict[str, Any]:
    line = fit.line
    row = {
        "mine": fit.mine,
        "predictors": fit.predictors,
        "intercept": line.coefficients[0],
        "slopes": line.coefficients[1:],
        "r": line.r,
        "count": len(line.y),
        "scatter": line.scatter,
        "valid_t": 10.0 ** line.y[[line.y.argmin(), line.y.argmax()]],
        "interval_factor": 10.0 ** line.predict(line.x.mean(axis=0))[1][0],
    }
    if set(fit.predictors) <= set(given):
        row["yield_t"], row["interval_t"] = line.interval([given[name] for name in fit.predictors])
    return row


@app.command()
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
    from arrayd.cli.mine_inputs import read_catalogue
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
        from arrayd.plot.mine import stats_figure

        save_figure(stats_figure(catalogue, law, hours, path.name), plot)


@app.command()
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
    from arrayd.cli.mine_inputs import read_blasts_and_events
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
        from arrayd.plot.mine import triggered_figure

        save_figure(triggered_figure(found, by_window, nearest, decays[1] or decays[0]), plot)


@app.command()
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
    from arrayd.mine.zone import HARD_LINE, KHIBINY, hazard_zone, zone_notes
    from arrayd.mine.zone_fit import fit_zone, reaches

    fit, notes = None, []
    if path:
        from arrayd.cli.mine_inputs import read_blasts_and_events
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
    *meaning, no_clearance = zone_notes(cylinder, parameters)
    notes += [*meaning, *([] if fit else [HARD_LINE]), no_clearance]
    print_record({**row, "strategies": strategies} if as_json else row, notes, as_json)
    if fit and not as_json:
        print()
        print_rows(strategies, False)
    if plot:
        from arrayd.plot.mine import zone_figure

        save_figure(zone_figure(cylinder, directions), plot)


@app.command()
def source(
    paths: options.Waveforms,
    onset: Annotated[str, options.onset("The phase's UTC onset.")],
    distance_m: Annotated[float, options.positive("--distance-m", "R", "From source to sensor.")],
    phase: Annotated[
        options.WaveChoice, typer.Option("--phase", case_sensitive=False, help="The wave to fit.")
    ],
    units: Annotated[
        Units | None, typer.Option("--units", help="Of the samples, after --gain.")
    ] = None,
    inventory: Annotated[
        Path | None,
        typer.Option("--inventory", metavar="FILE", help="Take the gain and the response from it."),
    ] = None,
    on_surface: Annotated[
        bool,
        typer.Option(
            "--free-surface", help="The sensor stands on the ground, which doubles the motion."
        ),
    ] = False,
    channels: options.Channels = None,
    gain: Annotated[float, options.number("--gain", "G", "Counts to the unit.", 1e-15, 1e15)] = 1.0,
    length: Annotated[
        float | None,
        options.number("--length", "S", "The window. By default, the pulse's own.", 1e-4, 600),
    ] = None,
    band: Annotated[
        tuple[float, float] | None, options.positive("--band", "LO HI", "Where the sensor is flat.")
    ] = None,
    density: Annotated[
        float, options.number("--density-kg-m3", "D", "Of the rock.", 100, 1e4)
    ] = 3400,
    vp: Annotated[float, options.number("--vp-km-s", "V", "The velocity of P.", 0.05, 15)] = 5.57,
    vs: Annotated[float, options.number("--vs-km-s", "V", "The velocity of S.", 0.05, 15)] = 3.13,
    q: Annotated[
        float | None, options.number("--q", "Q", "Correct for attenuation.", 1, 1e6)
    ] = None,
    k: Annotated[
        float | None, options.number("--k", "K", "By default 2.01 for P, 1.32 for S.", 0.1, 10)
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Fit a Brune spectrum, for the moment, corner, energy and stress drop of one event."""
    from arrayd.cli.mine_inputs import read_pulse
    from arrayd.mine.source import Rock, fit_record, source_parameters, with_window_checked

    if vs >= vp:
        raise InputError(
            Problem(f"{vs:g} km/s is not below --vp-km-s", "give both", field="--vs-km-s")
        )
    if band and band[0] >= band[1]:
        raise InputError(Problem("not a band", "give it in Hz, low then high", field="--band"))
    (wave,), rock = options.waves([phase]), Rock(density, vp, vs, q)
    time = options.time_option(onset, "--onset")
    record = read_pulse(paths, inventory, channels, time, gain, units and units.value, length)
    if (found := fit_record(record, wave, distance_m, rock, band, length)) is None:
        cause = "too little of the spectrum stands clear of the noise before the onset"
        raise InputError(Problem(cause, "check --onset, --band and --length"))
    parameters = source_parameters(*found, wave, distance_m, rock, k, on_surface)
    if length:
        parameters = with_window_checked(parameters, wave, rock.lag_s(distance_m))
    row = asdict(parameters)
    assumed = {
        "the sensor is taken as flat: --inventory removes its response": not any(record.responses),
        "the sensor is taken as buried: on the ground, give --free-surface": not on_surface,
    }
    print_record(
        row, [*row.pop("notes"), *(text for text, holds in assumed.items() if holds)], as_json
    )
    if plot:
        from arrayd.plot.mine import source_figure

        save_figure(source_figure(record, *found, parameters), plot)


@app.command()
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
    from arrayd.cli.mine_inputs import read_catalogue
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
        from arrayd.plot.mine import swarm_figure

        save_figure(swarm_figure(lags_h, law), plot)


@app.command()
def pgv(
    table: Annotated[
        Path | None,
        typer.Argument(
            metavar="[TABLE]", help="Fit the law to charge_kg, distance_m and pgv_mm_s."
        ),
    ] = None,
    charge_kg: Annotated[
        float | None, options.positive("--charge-kg", "Q", "The largest charge of one delay.")
    ] = None,
    distance_m: Annotated[
        float | None, options.positive("--distance-m", "R", "Predict the velocity here.")
    ] = None,
    limit_mm_s: Annotated[
        float | None, options.positive("--limit-mm-s", "V", "Or the distance of this velocity.")
    ] = None,
    scatter: Annotated[
        float, options.number("--scatter", "S", "Of log10 velocity, for the published law.", 0, 2)
    ] = 0.25,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Peak ground velocity against scaled distance."""
    from arrayd.mine.regression import VibrationLaw, fit_vibration, scaled_distance

    if (charge_kg is not None) != (distance_m is not None) + (limit_mm_s is not None):
        remedy = "give --charge-kg with one of --distance-m and --limit-mm-s"
        raise InputError(Problem("a prediction needs a charge and one more value", remedy))
    law = fit_vibration(table) if table else VibrationLaw()
    row: dict[str, Any] = {"coefficient": law.coefficient, "exponent": law.exponent}
    if law.line:
        row |= {"r": law.line.r, "count": len(law.line.y), "scatter": law.line.scatter}
    point = None
    notes = []
    if charge_kg:
        distance_m = distance_m or law.distance_m(charge_kg, limit_mm_s or 1.0)
        point = scaled_distance(charge_kg, distance_m), law.pgv_mm_s(charge_kg, distance_m)
        row |= {"distance_m": distance_m, "scaled_distance": point[0], "pgv_mm_s": point[1]}
        row["interval_mm_s"] = law.interval_mm_s(point[0])
    published = (
        "The law is the Gubkin mine's, and overstates the motion within a blast hole's length."
    )
    if charge_kg and limit_mm_s:
        row["distance_95_m"] = law.distance_95_m(charge_kg, limit_mm_s, scatter)
        notes.append(
            "At distance_m half of the blasts exceed the limit, and at distance_95_m 5% do."
        )
        if not table:
            notes.append(
                f"The paper gives no scatter, so {scatter:g} in log10 is assumed: fit your own."
            )
        elif row["distance_95_m"] is None:
            notes.append("These readings are too few, or scatter too much, to give that distance.")
    elif charge_kg:
        notes.append("Half of the blasts exceed pgv_mm_s.")
    print_noted([row], [*notes, *([] if table else [published])], as_json)
    if plot:
        from arrayd.plot.mine import vibration_figure

        save_figure(vibration_figure(law, point), plot)


def _selection(
    site: str | None,
    templates: list[Path] | None,
    near: tuple[float, float, float] | None,
    span: tuple[str | None, str | None],
    scale: options.ScaleChoice | None,
) -> "CatalogueFilter":
    from arrayd.cli.mine_inputs import CatalogueFilter

    return CatalogueFilter(
        site, templates, near, *options.span(*span), scale.value if scale else None
    )
