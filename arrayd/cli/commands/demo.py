"""`arrayd demo`: the whole path, on simulated data."""

import sys
import threading
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from arrayd.cli import options
from arrayd.cli.report import Report
from arrayd.core.errors import InputError, Problem, converted

_STORY = (
    "SIMULATED DATA: twenty minutes at ARCES, with blasts at Kiruna, Kovdor and Kirovsk, a\n"
    "rockburst after the last, an earthquake and a teleseism. No sensor recorded any of it.\n"
)
_USUAL_PORTS = {"publish": 5556, "history": 5557, "http": 8080}
_SPEED = 20.0


def _socket(metavar: str, name: str) -> typer.models.OptionInfo:
    text = f"With --live. Default: port {_USUAL_PORTS[name]} on loopback, or any if it is taken."
    option: typer.models.OptionInfo = typer.Option(metavar=metavar, help=text)
    return option


def demo(
    live: Annotated[
        bool, typer.Option("--live", help="Run the daemon on a SeedLink stream, until stopped.")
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
    print(_STORY, file=sys.stderr)
    if live:
        _run_live(state, speed or _SPEED, sockets, Report(as_json))
    elif out:
        from arrayd.simulate.demo import demo_scene

        print(demo_scene().write(out))
    else:
        _replay(state, speed, Report(as_json))


def _replay(state: Path | None, speed: float | None, report: Report) -> None:
    from arrayd.api.replay import replay
    from arrayd.config.shipped import shipped
    from arrayd.simulate.demo import demo_scene

    print("A first run compiles the kernels, which takes a minute or so.\n", file=sys.stderr)
    with TemporaryDirectory(prefix="arrayd-demo-") as folder:
        waveforms = demo_scene().write(Path(folder))
        inventory, templates = waveforms.with_name("stations.csv"), shipped("templates")
        found = replay(waveforms, inventory, templates, array="ARCES", state=state, speed=speed)
        report.print_all(found)
    print(f"\nSimulated: {report.summary}", file=sys.stderr)


def _run_live(
    state: Path | None, speed: float, sockets: dict[str, str | None], report: Report
) -> None:
    from arrayd.service.live.unix import Signals, serve

    addresses = {name: _address(name, given) for name, given in sockets.items()}

    def work(orders: Signals) -> None:
        from arrayd.cli.serving import run_daemon
        from arrayd.publish.subscriber import subscribe
        from arrayd.service.live.demo import live_demo
        from arrayd.service.setup import load_setup
        from arrayd.web.token import link

        def listen(endpoints: dict[str, str]) -> None:
            assert config.state_dir is not None
            print(f"\nOpen {link(endpoints['page'], config.state_dir)}\n", file=sys.stderr)
            topics = "detection.", "event.", "alert."
            messages = subscribe(
                endpoints["publish"], topics, history=endpoints["history"], since=0
            )
            with suppress(BrokenPipeError):
                report.print_all(messages)
            orders.stop = True

        def start_listening(endpoints: dict[str, str]) -> None:
            threading.Thread(target=listen, args=(endpoints,), daemon=True).start()

        with (
            TemporaryDirectory(prefix="arrayd-demo-") as folder,
            live_demo(Path(folder), speed, state_dir=state or folder, **addresses) as config,
        ):
            run_daemon(config, load_setup(config), orders, start_listening)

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
