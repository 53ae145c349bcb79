"""The `arrayd mine` commands on the size of one source: yield, source and pgv."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.output import print_noted, print_record, print_rows, save_figure
from arrayd.core.errors import InputError, Problem

if TYPE_CHECKING:
    from arrayd.mine.yields import YieldRegression


class Units(StrEnum):
    velocity = "m/s"
    acceleration = "m/s2"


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
    from arrayd.mine.yields import fit_yields

    fits = fit_yields(table)
    given = {name: value for name, value in (("ml", ml), ("mc", mc)) if value is not None}
    print_rows([_yield_row(fit, given) for fit in fits], as_json)
    if plot:
        from arrayd.plot.mine_sizes import yield_figure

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


def source(
    paths: options.Waveforms,
    onset: Annotated[str, options.onset("The phase's UTC onset.")],
    distance_m: Annotated[float, options.positive("--distance-m", "R", "From source to sensor.")],
    phase: Annotated[
        options.WaveChoice, typer.Option("--phase", case_sensitive=False, help="The wave to fit.")
    ],
    units: Annotated[Units, typer.Option("--units", help="Of the samples, after --gain.")],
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
    from arrayd.api.pulse import read_pulse
    from arrayd.mine.source import Rock, fit_record, source_parameters

    if vs >= vp:
        raise InputError(
            Problem(f"{vs:g} km/s is not below --vp-km-s", "give both", field="--vs-km-s")
        )
    if band and band[0] >= band[1]:
        raise InputError(Problem("not a band", "give it in Hz, low then high", field="--band"))
    (wave,), rock = options.waves([phase]), Rock(density, vp, vs, q)
    time = options.time_option(onset, "--onset")
    record = read_pulse(paths, channels, time, gain, units == Units.acceleration, length)
    if (found := fit_record(record, wave, distance_m, rock, band, length)) is None:
        cause = "too little of the spectrum stands clear of the noise before the onset"
        raise InputError(Problem(cause, "check --onset, --band and --length"))
    parameters = source_parameters(*found, wave, distance_m, rock, k)
    row = asdict(parameters)
    print_record(row, row.pop("notes"), as_json)
    if plot:
        from arrayd.plot.mine_sizes import source_figure

        save_figure(source_figure(record, *found, parameters), plot)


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
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Peak ground velocity against scaled distance."""
    from arrayd.mine.vibration import VibrationLaw, fit_vibration, scaled_distance

    if (charge_kg is not None) != (distance_m is not None) + (limit_mm_s is not None):
        remedy = "give --charge-kg with one of --distance-m and --limit-mm-s"
        raise InputError(Problem("a prediction needs a charge and one more value", remedy))
    law = fit_vibration(table) if table else VibrationLaw()
    row: dict[str, Any] = {"coefficient": law.coefficient, "exponent": law.exponent}
    if law.line:
        row |= {"r": law.line.r, "count": len(law.line.y), "scatter": law.line.scatter}
    point = None
    if charge_kg:
        distance_m = distance_m or law.distance_m(charge_kg, limit_mm_s or 1.0)
        point = scaled_distance(charge_kg, distance_m), law.pgv_mm_s(charge_kg, distance_m)
        row |= {"distance_m": distance_m, "scaled_distance": point[0], "pgv_mm_s": point[1]}
        row["interval_mm_s"] = law.interval_mm_s(point[0])
    published = (
        "The law is the Gubkin mine's, and overstates the motion within a blast hole's length."
    )
    print_noted([row], () if table else (published,), as_json)
    if plot:
        from arrayd.plot.mine_sizes import vibration_figure

        save_figure(vibration_figure(law, point), plot)
