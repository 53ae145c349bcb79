"""Oversized inputs: each is read or refused within 5 s, under a cap of 1 GB, with no traceback."""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import zmq

from arrayd.simulate.demo import demo_scene
from benchmarks.daemon_process import memory_mb, watched_daemon
from benchmarks.harness import Figure

_CAP_BYTES = 1 << 30
_CONFIG = "version: 1\nstate_dir: s\narrays:\n  A:\n    source: .\n    inventory: {}\n"
_CHANNEL = (
    '<Channel code="BHZ" locationCode="">{place}<Depth>0</Depth><SampleRate>40</SampleRate>'
    '<Response><Stage number="1"><FIR><InputUnits><Name>COUNTS</Name></InputUnits><OutputUnits>'
    "<Name>COUNTS</Name></OutputUnits><Symmetry>NONE</Symmetry>{taps}</FIR></Stage></Response>"
    "</Channel>"
)


def _place(number: int) -> tuple[float, float]:
    return 60 + number % 97 * 2e-4, 10 + number * 37 % 211 * 2e-4


def _write_stationxml(path: Path, megabytes: int) -> None:
    taps = "<NumeratorCoefficient>1.0e-3</NumeratorCoefficient>\n" * 500
    with path.open("w") as file:
        file.write(
            '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.1">'
            '<Source>simulated</Source><Created>2024-01-01T00:00:00</Created><Network code="SY">'
        )
        for number in range(megabytes * 1_000_000 // len(taps)):
            place = "<Latitude>{}</Latitude><Longitude>{}</Longitude>".format(*_place(number))
            place += "<Elevation>0</Elevation>"
            file.write(f'<Station code="S{number}">{place}<Site><Name>s</Name></Site>')
            file.write(_CHANNEL.format(place=place, taps=taps) + "</Station>")
        file.write("</Network></FDSNStationXML>")


def _checked(name: str, config: Path, text: str, status: int) -> Figure:
    config.write_text(text)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    ran = subprocess.run(
        [sys.executable, "-m", "arrayd", "check", str(config)],
        capture_output=True,
        text=True,
        check=False,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (_CAP_BYTES, _CAP_BYTES)),
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if ran.returncode != status or "Traceback" in ran.stderr:
        raise RuntimeError(f"{name}: status {ran.returncode}\n{ran.stderr[-2000:]}")
    taken_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Figure(name, taken_s, "s", at_most=5, note="refused" if status else "read")


def _history_request() -> Figure:
    with watched_daemon(demo_scene()) as daemon, zmq.Context() as context:
        while not daemon.server.commands:  # it connects once its kernels are loaded
            time.sleep(0.1)
        before_mb = memory_mb(daemon.process.pid)
        for frame_bytes in (65_000, 2000):
            with context.socket(zmq.DEALER) as asking:
                asking.linger = 0
                asking.connect(daemon.history)
                asking.send_multipart([zmq.Frame(bytes(frame_bytes))] * 5000, copy=False)
                asking.poll(2000)
        grown_mb = memory_mb(daemon.process.pid) - before_mb
    note = f"from {before_mb:.0f} MB"
    return Figure(
        "history requests of 5,000 frames, growth", grown_mb, "MB", at_most=100, note=note
    )


def run(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, ten = Path(scratch), "    channels: S1?\n"
        config = folder / "arrayd.yaml"
        keys = "version: 1\n" + "".join(f"key{number}: 1\n" for number in range(10_000))
        yield _checked("10,000 unknown YAML keys", config, keys, 2)
        rows = ("S{},{},{}\n".format(number, *_place(number)) for number in range(10_000))
        (folder / "a.csv").write_text("station,latitude,longitude\n" + "".join(rows))
        yield _checked("a table of 10,000 sensors", config, _CONFIG.format("a.csv"), 2)
        yield _checked("ten of those", config, _CONFIG.format("a.csv") + ten, 0)
        _write_stationxml(folder / "a.xml", megabytes := 20 if quick else 150)
        yield _checked(f"a StationXML of {megabytes} MB", config, _CONFIG.format("a.xml"), 2)
        yield _checked("ten of its channels", config, _CONFIG.format("a.xml") + ten, 0)
    yield _history_request()
