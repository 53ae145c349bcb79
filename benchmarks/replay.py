"""The whole `arrayd replay` of simulated days: its time against ObsPy's, memory and what it finds.

The data are ARCES at 40 Hz in Steim-2, with white noise and a signal every two minutes.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from arrayd.config.shipped import shipped
from arrayd.config.templates import load_templates
from arrayd.core.time import NS, Time, ns, parse_time
from arrayd.formats.documents import dump_yaml
from arrayd.simulate.demo import BIAS, KIROVSK, KIRUNA, KOVDOR, arces
from arrayd.simulate.noise import WHITE
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast, PlaneWave, Source
from benchmarks.harness import Figure

START = parse_time("2024-03-15T00:00:00Z")
_APART_S = 120
_ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_PEER = "import obspy, sys; obspy.read(sys.argv[1]).filter('bandpass', freqmin=2, freqmax=5)"


@dataclass(frozen=True)
class Run:
    cpu_s: float
    peak_mb: float
    out: str


def timed(*command: object) -> Run:
    """A whole process, start-up included."""
    with tempfile.TemporaryFile("w+") as out:
        child = subprocess.Popen(list(map(str, command)), stdout=out, env=os.environ | _ONE_CORE)
        peak_kb = 0
        while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
            # The peak in `ended` would count this process too, which the child was forked from.
            found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{child.pid}/status").read_text())
            peak_kb = int(found[1]) if found else peak_kb
            time.sleep(0.05)
        _, status, usage = ended
        if status:
            raise RuntimeError(f"{command} failed")
        out.seek(0)
        return Run(usage.ru_utime + usage.ru_stime, peak_kb / 1024, out.read())


def replayed(folder: Path, templates: Path, *options: object) -> Run:
    files = (folder / "waveforms.mseed", "--inventory", folder / "stations.csv")
    command = ("replay", *files, "--array", "ARCES", "--templates", templates, "--json", *options)
    return timed(sys.executable, "-m", "arrayd", *command)


def plane_waves(hours: float) -> list[Source]:
    """Single arrivals from any direction, at the velocities of regional P and S."""
    random = np.random.default_rng(1)
    return [
        PlaneWave(at, random.uniform(0, 360), random.uniform(3.5, 9), snr=random.uniform(3, 20))
        for at in _times(hours)
    ]


def blasts(hours: float) -> list[Source]:
    """Pn, Pg, Sn, Lg and coda from three mines in turn: each is identified, located and sized."""
    mines = [(KIRUNA, "kiruna"), (KOVDOR, "kovdor"), (KIROVSK, "khibiny")]
    return [
        Blast(mines[i % 3][0], at, snr=8.0, bias=BIAS[mines[i % 3][1]])
        for i, at in enumerate(_times(hours))
    ]


def _times(hours: float) -> range:
    return range(START + ns(_APART_S), START + ns(hours * 3600 - _APART_S), ns(_APART_S))


def write(folder: Path, sources: Sequence[Source], hours: float) -> list[Time]:
    """Write the scene, and return each source's first onset."""
    scene = Scene(arces(), 40.0, sources, 1, WHITE, span=(START, START + ns(hours * 3600)))
    scene.write(folder)
    return [next(iter(scene.arrivals(source).values())).time for source in sources]


def many_templates(folder: Path, count: int) -> Path:
    """The shipped sites, and others given by coordinates, 100 to 600 km away on every side."""
    folder.mkdir()
    sites = load_templates([shipped("templates")])
    for path in shipped("templates").iterdir():
        (folder / path.name).write_bytes(path.read_bytes())
    random, centre = np.random.default_rng(2), arces().reference
    for number in range(count - len(sites)):
        place = centre.moved(random.uniform(100, 600), random.uniform(0, 360))
        site = {"version": 1, "site": f"s{number}"}
        where = {"latitude": place.latitude, "longitude": place.longitude}
        (folder / f"s{number}.yaml").write_text(dump_yaml(site | where))
    return folder


def _onsets(run: Run) -> list[Time]:
    messages = map(json.loads, run.out.splitlines())
    return sorted(parse_time(m["time"]) for m in messages if m["topic"].startswith("detection"))


def _found_percent(run: Run, truth: Sequence[Time]) -> float:
    onsets = _onsets(run)
    hits = sum(bisect_left(onsets, at - 2 * NS) < bisect_left(onsets, at + 2 * NS) for at in truth)
    return 100 * hits / len(truth)


def run(quick: bool) -> Iterator[Figure]:
    hours = 2 if quick else 24
    templates = shipped("templates")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        two_hundred = many_templates(folder / "many", 200)
        for name, sources in (("arrivals", plane_waves), ("blasts", blasts)):
            truth = write(folder, sources(hours), hours)
            replayed(folder, templates, "--end", "2024-03-15T00:10:00Z")  # compiles, if need be
            peer = min(
                timed(sys.executable, "-c", _PEER, folder / "waveforms.mseed").cpu_s for _ in "ab"
            )
            ours = min((replayed(folder, templates) for _ in "ab"), key=lambda one: one.cpu_s)
            note = f"{ours.cpu_s:.1f} s against {peer:.1f} s for {hours} h"
            yield Figure(
                f"{name}: replay / ObsPy's read and filter", ours.cpu_s / peer, at_most=4, note=note
            )
            yield Figure(f"{name}: found", _found_percent(ours, truth), "%", at_least=95)
            ratio = replayed(folder, two_hundred).cpu_s / ours.cpu_s
            yield Figure(f"{name}: 200 templates / 17", ratio, at_most=2)
        write(folder, [], hours)
        false = len(_onsets(replayed(folder, templates))) / hours
        yield Figure("false detections in white noise", false, "an hour", at_most=3)
        write(folder, plane_waves(10 * hours), 10 * hours)
        one = replayed(
            folder, templates, "--end", f"2024-03-{15 + hours // 24}T{hours % 24:02}:00Z"
        )
        ten = replayed(folder, templates)
        yield Figure("ten times the data / once", ten.cpu_s / one.cpu_s, at_most=11)
        yield Figure("memory for ten times the data", ten.peak_mb, "MB", at_most=500)
