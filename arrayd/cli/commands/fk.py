"""`arrayd fk`: the direction and velocity of one window."""

from dataclasses import asdict
from typing import Annotated

import typer

from arrayd.cli import options
from arrayd.cli.output import print_rows
from arrayd.core.time import iso


def fk(
    paths: options.Waveforms,
    start: options.WindowStart,
    length: Annotated[float, options.length()],
    band: Annotated[tuple[float, float], options.band()],
    inventory: options.Inventory = None,
    channels: options.Channels = None,
    max_slowness: Annotated[
        float | None,
        typer.Option("--max-slowness-s-km", metavar="S", help="By default, what suits the array."),
    ] = None,
    surface_velocity: Annotated[
        float | None,
        typer.Option("--surface-velocity-km-s", metavar="V", help="Correct for the elevations."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure the backazimuth and apparent velocity of one window, by f-k analysis."""
    from arrayd.api.fk import fk as measure

    time = options.time_option(start, "--start")
    flags = "band", "max_slowness_s_km", "surface_velocity_km_s"
    with options.faults_by_flag(*flags, length_s="--length", band_hz="--band"):
        result = measure(
            paths,
            inventory,
            iso(time),
            length,
            band,
            max_slowness_s_km=max_slowness,
            channels=channels,
            surface_velocity_km_s=surface_velocity,
        )
    print_rows([{"time": time, **asdict(result)}], as_json)
