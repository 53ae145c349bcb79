"""`arrayd check`: what the daemon would do with a config, and what looks wrong in it."""

import logging
import math
import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.output import print_rows
from arrayd.core.errors import InputError, Problem

if TYPE_CHECKING:
    from arrayd.cli.advice.preview import ArrayPreview, Preview, Sighting

Row = dict[str, Any]


def check(
    config: options.Config,
    rate: Annotated[
        float | None,
        typer.Option(
            "--rate-hz", metavar="HZ", help="The sampling rate, if the inventory gives none."
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show a config's channels, beams and templates, and warn of likely mistakes."""
    from arrayd.cli.advice.preview import preview
    from arrayd.cli.advice.warnings import doubts

    if rate is not None and not (math.isfinite(rate) and 1 <= rate <= 100_000):
        raise InputError(Problem(f"{rate:g} Hz", "give 1 to 100,000", field="--rate-hz"))
    seen = preview(config, rate)
    arrays = [_array(array, seen) for array in seen.arrays]
    sites = [_site(sighting) for sighting in seen.sightings]
    warnings = doubts(seen)
    if as_json:
        warned = ({"kind": "warning", "message": str(warning)} for warning in warnings)
        print_rows([*arrays, *sites, *warned], as_json=True)
        return
    for array in arrays:
        _print_array(array)
    if sites:
        print_rows(sites, False, [name for name in sites[0] if name != "kind"])
    else:
        print("No site templates: every event will be reported as unknown.")
    print()
    for key in ("state_dir", "publish", "history", "http"):
        print(f"{key}: {getattr(seen.config, key) or 'none'}")
    count = f"{len(warnings)} warning{'s' * (len(warnings) != 1)}"
    print(f"\n{config} is valid, with {count if warnings else 'no warnings'}.", flush=True)
    for warning in warnings:
        logging.getLogger(__name__).warning("%s", warning)


def _array(array: "ArrayPreview", seen: "Preview") -> Row:
    geometry = array.geometry
    offsets_m = (1000 * geometry.offsets_of(geometry.channels)).round()
    detection = array.detection and array.detection.model_dump(mode="json", exclude_none=True)
    for band in detection["bands"] if detection else ():
        for beams in band["beams"]:
            if len(beams["sensors"]) == len(geometry.sensors):
                del beams["sensors"]
    return {
        "kind": "array",
        "array": geometry.name,
        "waves": geometry.kind,
        "source": seen.config.arrays[geometry.name].source,
        "latitude": round(geometry.reference.latitude, 5),
        "longitude": round(geometry.reference.longitude, 5),
        "aperture_km": round(geometry.aperture_km, 3),
        "rate_hz": array.rate_hz,
        "rate_is_assumed": array.rate_is_assumed,
        "units": geometry.units,
        "channels": [
            {"id": one.id, "east_m": int(east), "north_m": int(north), "up_m": int(up)}
            for one, (east, north, up) in zip(geometry.channels, offsets_m, strict=True)
        ],
        "bands": [asdict(band) for band in array.bands],
        "detection": detection,
    }


def _site(sighting: "Sighting") -> Row:
    return {
        "kind": "site",
        "site": sighting.site.site,
        "array": sighting.array,
        "distance_km": round(sighting.distance_km, 1),
        "backazimuth_deg": round(sighting.backazimuth_deg, 1),
        "rule": str(sighting.site.rule),
        "calibrated": [phase.phase for phase in sighting.phases if phase.calibrated],
        "from_model": [phase.phase for phase in sighting.phases if not phase.calibrated],
    }


def _print_array(row: Row) -> None:
    from arrayd.formats.documents import dump_yaml

    assumed = " (assumed: give the real rate with --rate-hz)" if row["rate_is_assumed"] else ""
    print(f"{row['array']}: {len(row['channels'])} {row['waves']} channels in {row['units']}")
    print(f"  {row['aperture_km']:.3g} km across, around {row['latitude']}, {row['longitude']}")
    print(f"  at {row['rate_hz']:g} Hz{assumed}")
    print(f"  from {row['source'] or 'recordings'}\n")
    print_rows(row["channels"], False)
    print()
    if row["detection"]:
        print_rows(row["bands"], False)
        print(f"\nThe beam recipe. To change it, paste it into the config under {row['array']}:\n")
        print(textwrap.indent(dump_yaml({"detection": row["detection"]}), "    "))
