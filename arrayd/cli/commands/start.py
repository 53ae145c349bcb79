"""The commands that get a new user started: `demo`, `init`, `check`, `configs` and `compile`."""

import logging
import math
import shlex
import shutil
import sys
import textwrap
import threading
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.commands.process import run_daemon
from arrayd.cli.output import print_rows, progress_bar
from arrayd.cli.report import Report
from arrayd.config.shipped import shipped
from arrayd.core.errors import InputError, Problem, converted

if TYPE_CHECKING:
    from arrayd.cli.advice.preview import ArrayPreview, Preview, SitePath

log = logging.getLogger(__name__)

_STORY = (
    "SIMULATED DATA: twenty minutes at ARCES, with blasts at Kiruna, Kovdor and Kirovsk, a\n"
    "rockburst after the last, an earthquake and a teleseism. No sensor recorded any of it.\n"
)
_USUAL_PORTS = {"publish": 5556, "history": 5557, "http": 8080}
_SPEED = 20.0
_SOURCE = "seedlink://127.0.0.1:18000"
Row = dict[str, Any]


def _socket(metavar: str, name: str) -> typer.models.OptionInfo:
    text = f"With --live. Default: port {_USUAL_PORTS[name]} on loopback, or any if it is taken."
    option: typer.models.OptionInfo = typer.Option(metavar=metavar, help=text)
    return option


def demo(
    live: Annotated[
        bool, typer.Option("--live", help="Run the daemon on a SeedLink stream, until stopped.")
    ] = False,
    apatity: Annotated[
        bool, typer.Option("--apatity", help="Add the array that tells the Khibiny mines apart.")
    ] = False,
    state: options.State = None,
    out: Annotated[
        Path | None, options.out("DIR", "Only write the recording and its inventory.")
    ] = None,
    speed: Annotated[float | None, options.speed(f"With --live, {_SPEED:g} by default.")] = None,
    publish: Annotated[str | None, _socket("ENDPOINT", "publish")] = None,
    history: Annotated[str | None, _socket("ENDPOINT", "history")] = None,
    http: Annotated[str | None, _socket("HOST:PORT", "http")] = None,
    as_json: options.Json = False,
) -> None:
    """Name the blasts in a simulated recording."""
    sockets = {"publish": publish, "history": history, "http": http}
    if speed is not None and not speed > 0:
        raise InputError(Problem(f"{speed:g} is not above 0", "1 is real time", field="--speed"))
    if live and out:
        raise InputError(Problem("--live and --out are both given", "choose one"))
    if not live and (given := [name for name, value in sockets.items() if value]):
        raise InputError(*(Problem("it needs --live", field=f"--{name}") for name in given))
    print(_STORY.replace("ARCES", "ARCES and Apatity") if apatity else _STORY, file=sys.stderr)
    if live:
        _run_live(state, speed or _SPEED, sockets, apatity, Report(as_json))
    elif out:
        from arrayd.simulate.demo import demo_scene, write_demo

        written = write_demo(out)[1] if apatity else demo_scene().write(out)
        print(written)
        if apatity:
            step = shlex.join(["arrayd", "replay", str(out), "--config", str(written)])
            print(f"Next: {step}", file=sys.stderr)
    else:
        _replay(state, speed, apatity, Report(as_json))


def _replay(state: Path | None, speed: float | None, apatity: bool, report: Report) -> None:
    from arrayd.api.replay import replay
    from arrayd.config.shipped import shipped
    from arrayd.simulate.demo import demo_scene, write_demo

    with TemporaryDirectory(prefix="arrayd-demo-") as folder:
        if apatity:
            both, config = write_demo(Path(folder))
            found = replay(both, config=config, state=state, speed=speed)
        else:
            waveforms = demo_scene().write(Path(folder))
            inventory, templates = waveforms.with_name("stations.csv"), shipped("templates")
            found = replay(waveforms, inventory, templates, array="ARCES", state=state, speed=speed)
        report.print_all(found)
    print(f"\nSimulated: {report.summary}", file=sys.stderr)


def _run_live(
    state: Path | None, speed: float, sockets: dict[str, str | None], apatity: bool, report: Report
) -> None:
    from arrayd.service.live.unix import Signals, serve

    addresses = {name: _address(name, given) for name, given in sockets.items()}

    def work(signals: Signals) -> None:
        from arrayd.publish.subscriber import subscribe
        from arrayd.service.live.demo import live_demo
        from arrayd.service.setup import load_setup
        from arrayd.web.state import link

        def listen(endpoints: dict[str, str]) -> None:
            assert config.state_dir is not None
            print(f"\nOpen {link(endpoints['page'], config.state_dir)}\n", file=sys.stderr)
            topics = "detection.", "event.", "alert."
            messages = subscribe(
                endpoints["publish"], topics, history=endpoints["history"], since=0
            )
            with suppress(BrokenPipeError):
                report.print_all(messages)
            signals.stop = True

        def start_listening(endpoints: dict[str, str]) -> None:
            threading.Thread(target=listen, args=(endpoints,), daemon=True).start()

        with (
            TemporaryDirectory(prefix="arrayd-demo-") as folder,
            live_demo(
                Path(folder), speed, apatity, state_dir=state or folder, **addresses
            ) as config,
        ):
            run_daemon(config, load_setup(config), signals, start_listening)

    serve(work)


def _address(name: str, given: str | None) -> str:
    import socket

    from arrayd.config import endpoints

    if given is None:
        with suppress(OSError), socket.create_server(("127.0.0.1", _USUAL_PORTS[name])):
            return str(_USUAL_PORTS[name])
        return "0"
    return converted(
        endpoints.address if name == "http" else endpoints.endpoint, given, f"--{name}"
    )


def init(
    inventory: options.InventoryFile,
    array: options.Array = None,
    channels: options.Channels = None,
    source: Annotated[
        str, typer.Option(metavar="URL", help="A SeedLink server, a folder or an FDSN service.")
    ] = _SOURCE,
    templates: options.Templates = None,
    out: Annotated[
        Path | None, options.out("FILE", "Write the config here, not to stdout.")
    ] = None,
) -> None:
    """Write a commented, working config for the array in an inventory."""
    from arrayd.cli.advice.starter import starter_config

    folder = out.parent if out else None
    with options.faults_by_flag("array"):
        text, warnings = starter_config(inventory, folder, array, channels, source, templates or ())
    for warning in warnings:
        log.warning("%s", warning)
    if out is None:
        print(text, end="")
        return
    if out.exists():
        raise InputError(Problem("already exists", "name a new file, or remove this one", out))
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, encoding="utf-8")
    step = "For live data, set its source. " if source == _SOURCE else ""
    print(f"Wrote {out}. {step}Next: arrayd check {out}", file=sys.stderr)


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
    from arrayd.cli.advice.warnings import config_warnings

    if rate is not None and not (math.isfinite(rate) and 1 <= rate <= 100_000):
        raise InputError(Problem(f"{rate:g} Hz", "give 1 to 100,000", field="--rate-hz"))
    seen = preview(config, rate)
    arrays = [_array_row(array, seen) for array in seen.arrays]
    sites = [_site_row(site_path) for site_path in seen.site_paths]
    warnings = config_warnings(seen)
    if as_json:
        warned = ({"kind": "warning", "message": str(warning)} for warning in warnings)
        print_rows([*arrays, *sites, *warned], as_json=True)
        return
    for array in arrays:
        _print_array(array)
    if sites:
        print_rows(sites, False, [name for name in sites[0] if name != "kind"])
    elif not all(array.local for array in seen.config.arrays.values()):  # those need none
        print("No site templates: every event will be reported as unknown.")
    print()
    for key in ("state_dir", "publish", "history", "http"):
        print(f"{key}: {getattr(seen.config, key) or 'none'}")
    count = f"{len(warnings)} warning{'s' * (len(warnings) != 1)}"
    print(f"\n{config} is valid, with {count if warnings else 'no warnings'}.", flush=True)
    for warning in warnings:
        log.warning("%s", warning)


def _array_row(array: "ArrayPreview", seen: "Preview") -> Row:
    from arrayd.cli.advice.abilities import abilities
    from arrayd.cli.advice.instruments import description
    from arrayd.cli.advice.warnings import source_notes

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
        "source_notes": list(source_notes(array, seen)),
        "latitude": round(geometry.reference.latitude, 5),
        "longitude": round(geometry.reference.longitude, 5),
        "aperture_km": round(geometry.aperture_km, 3),
        "rate_hz": array.rate_hz,
        "rate_is_assumed": array.rate_is_assumed,
        "units": geometry.units,
        "channels": [
            {"id": one.id, "east_m": int(east), "north_m": int(north), "up_m": int(up)}
            | description(array.inventory.channel(one.id))
            for one, (east, north, up) in zip(geometry.channels, offsets_m, strict=True)
        ],
        "bands": [asdict(band) for band in array.bands],
        "abilities": list(abilities(geometry)) if detection else [],
        "detection": detection,
    }


def _site_row(site_path: "SitePath") -> Row:
    return {
        "kind": "site",
        "site": site_path.site.site,
        "array": site_path.array,
        "distance_km": round(site_path.distance_km, 1),
        "backazimuth_deg": round(site_path.backazimuth_deg, 1),
        "rule": str(site_path.site.rule),
        "calibrated": [phase.phase for phase in site_path.phases if phase.calibrated],
        "from_model": [phase.phase for phase in site_path.phases if not phase.calibrated],
    }


def _print_array(row: Row) -> None:
    from arrayd.formats.documents import dump_yaml

    assumed = " (assumed: give the real rate with --rate-hz)" if row["rate_is_assumed"] else ""
    print(f"{row['array']}: {len(row['channels'])} {row['waves']} channels in {row['units']}")
    print(f"  {row['aperture_km']:.3g} km across, around {row['latitude']}, {row['longitude']}")
    print(f"  at {row['rate_hz']:g} Hz{assumed}")
    print(f"  from {row['source'] or 'recordings'}")
    print(*(f"  {note}\n" for note in row["source_notes"]), sep="")
    if row["abilities"]:
        print(*(f"  {line}" for line in row["abilities"]), "", sep="\n")
    print_rows(row["channels"], False)
    print()
    if row["detection"]:
        print_rows(row["bands"], False)
        print(f"\nThe beam recipe. To change it, paste it into the config under {row['array']}:\n")
        print(textwrap.indent(dump_yaml({"detection": row["detection"]}), "    "))


def configs(
    out: Annotated[Path | None, options.out("DIR", "Copy them to this new folder.")] = None,
) -> None:
    """Print the folder of the shipped templates, coordinates, models and examples."""
    if out is None:
        print(shipped())
        return
    if out.exists():
        raise InputError(Problem("already exists", "name a new folder, or remove this one", out))
    # Not with their modes: an installed copy may be read-only, and this one is for editing.
    for file in [path for path in shipped().rglob("*") if path.is_file()]:
        copy = out / file.relative_to(shipped())
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    print(out)


def compile(
    install: Annotated[
        bool, typer.Option("--install", help="Keep them with the install, for all of its users.")
    ] = False,
) -> None:
    """Compile every kernel now, on all cores, so that no later command has to."""
    from arrayd.core.kernel_cache import INSTALLED
    from arrayd.service.compiling.helpers import compile_all

    if install:
        INSTALLED.mkdir(parents=True, exist_ok=True)  # if it may not, say so at once
    print("Compiling the kernels for this processor, on all cores.", file=sys.stderr)
    with progress_bar("Compiling") as progress:
        compile_all(install, progress)
    print(f"The kernels are ready{f', in {INSTALLED}' if install else ''}.", file=sys.stderr)
