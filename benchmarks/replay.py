"""The whole `arrayd replay` process: its time against ObsPy's, its memory and what it finds.

The simulated days are ARCES at 40 Hz in Steim-2, with white noise and a signal every two minutes.
White noise triggers nothing and real noise does, so two real recordings are timed too.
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
from benchmarks.harness import SHARED_DATA, Figure

START = parse_time("2024-03-15T00:00:00Z")
_APART_S = 120
_ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_PEER = """
import sys, time, obspy
obspy.read().filter("bandpass", freqmin=2, freqmax=4)  # its own example, to load the filter
started = time.process_time()
obspy.read(sys.argv[1]).filter("bandpass", freqmin=2, freqmax=4)
print(time.process_time() - started)
"""
_ARCES, _POM = (SHARED_DATA / "recordings" / name for name in ("arces_2019", "pom_2015"))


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


def peer_s(folder: Path) -> float:
    """`obspy.read` and one band-pass, in a process that has imported all that they need."""
    waveforms = _waveforms(folder)
    pattern = waveforms / "*" if waveforms.is_dir() else waveforms
    return min(float(timed(sys.executable, "-c", _PEER, pattern).out) for _ in "ab")


def replayed(folder: Path, templates: Path | None, *options: object, array: str = "ARCES") -> Run:
    files = (_waveforms(folder), "--inventory", folder / "stations.csv")
    sites = ("--templates", templates) if templates else ()
    command = ("replay", *files, "--array", array, *sites, "--json", *options)
    return timed(sys.executable, "-m", "arrayd", *command)


def _waveforms(folder: Path) -> Path:
    return next(folder.glob("waveforms*"))


def _fastest(folder: Path, templates: Path | None, array: str = "ARCES") -> Run:
    """Of two replays, so that the first may compile."""
    return min((replayed(folder, templates, array=array) for _ in "ab"), key=lambda one: one.cpu_s)


def _over_peer(name: str, ours: Run, folder: Path, held: str, at_most: float | None) -> Figure:
    peer = peer_s(folder)
    note = f"{ours.cpu_s:.2f} s against {peer:.2f} s for {held}"
    title = f"{name}: replay / ObsPy's read and filter"
    return Figure(title, ours.cpu_s / peer, at_most=at_most, note=note)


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
    yield from _simulated(2 if quick else 24)
    if SHARED_DATA.is_dir():
        yield from _real(quick)


def _real(quick: bool) -> Iterator[Figure]:
    """They have no target: the first is mostly start-up, and the second is all earthquakes."""
    ours = _fastest(_ARCES, shipped("templates"))
    yield _over_peer("arces_2019", ours, _ARCES, "2 h at 10 Hz", None)
    if not quick:
        uncalibrated = _fastest(_POM, None, "POM")
        yield _over_peer("pom_2015", uncalibrated, _POM, "254 files of 2 min", None)


def _simulated(hours: int) -> Iterator[Figure]:
    templates = shipped("templates")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        two_hundred = many_templates(folder / "many", 200)
        for name, sources, at_most in (("arrivals", plane_waves, 2.5), ("blasts", blasts, 6)):
            truth = write(folder, sources(hours), hours)
            replayed(folder, templates, "--end", "2024-03-15T00:10:00Z")  # compiles, if need be
            ours = _fastest(folder, templates)
            yield _over_peer(name, ours, folder, f"{hours} h", at_most)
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
