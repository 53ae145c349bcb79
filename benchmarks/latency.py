"""How soon a live daemon publishes a detection, and how soon it stops. The data are simulated.

Each channel sends a one-second packet over SeedLink, ten seconds of data to the second. A delay
runs from the server's sending of the last packet to a subscriber's receipt of the detection.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from arrayd.config.inventory import read_inventory
from arrayd.config.processing import Processing
from arrayd.core.records import Detection
from arrayd.core.time import NS, ns, parse_time
from arrayd.engine.engine import Engine
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.simulate import files
from arrayd.simulate.demo import BIAS, DEMO_START, KIRUNA, KOVDOR, arces
from arrayd.simulate.playback_records import block_records
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast
from benchmarks.daemon_process import Watched, watched_daemon
from benchmarks.harness import Figure

WARM_UP_S = 600
_APART_S = 100
_STEP_S = 0.1


def blasting_scene(blasts: int) -> Scene:
    mines = [(KIRUNA, BIAS["kiruna"]), (KOVDOR, BIAS["kovdor"])]
    seconds = WARM_UP_S + blasts * _APART_S
    sources = [
        Blast(mines[n % 2][0], DEMO_START + ns(second + 0.37 * n), snr=8.0, bias=mines[n % 2][1])
        for n, second in enumerate(range(_APART_S, seconds - _APART_S // 2, _APART_S))
    ]
    return Scene(arces(), 40.0, sources, seed=1, span=(DEMO_START, DEMO_START + seconds * NS))


def packets_by_second(scene: Scene) -> list[list[bytes]]:
    blocks = (files.counts(block, scene.gain) for block in scene.blocks(length_s=1.0))
    return [block_records([block]) for block in blocks]


def warm_up(daemon: Watched, seconds: list[list[bytes]]) -> None:
    daemon.server.add(record for second in seconds[:WARM_UP_S] for record in second)
    for message in daemon.messages:
        is_health = message.topic.startswith("health.")
        if is_health and message.time and parse_time(message.time) > DEMO_START + ns(WARM_UP_S - 2):
            return


def completing_seconds(scene: Scene) -> dict[str, int]:
    """The second of data with which each detection comes out of an engine, by the detection's id.

    It is found apart from the daemon, so that a slow one cannot pass for one that needs more data.
    """
    with tempfile.TemporaryDirectory() as folder:
        inventory = read_inventory(scene.write(Path(folder)).with_name("stations.csv"))
        archive = Archive(Path(folder, "waveforms.mseed"), [ArrayInput("ARCES", inventory, None)])
        whole = archive.cut("ARCES", scene.start, scene.end)
    engine = Engine(Processing(), (), ["ARCES"])
    return {
        result.id: second
        for second, start in enumerate(range(scene.start, scene.end, NS))
        for result in engine.feed([whole.cut(start, start + NS)])
        if isinstance(result, Detection)
    }


def streamed(
    daemon: Watched, scene: Scene, begin: Callable[[], None] = lambda: None
) -> Iterator[tuple[float, float]]:
    """For each detection, the data that it needed after its onset, and its delay in ms."""
    seconds, completing = packets_by_second(scene), completing_seconds(scene)
    warm_up(daemon, seconds)
    begin()
    sent_at: dict[int, float] = {}
    daemon.server.fault = lambda number: sent_at.update({number: time.perf_counter()})
    last_packets, received = {}, []
    for second in range(WARM_UP_S, len(seconds)):
        daemon.server.add(seconds[second])
        last_packets[second] = len(daemon.server.packets) - 1
        until = time.perf_counter() + _STEP_S
        while (left_s := until - time.perf_counter()) > 0:
            if message := daemon.messages.receive(left_s):
                received.append((time.perf_counter(), message))
    for at, message in received:
        if message.topic.startswith("detection.") and completing[message.id] in last_packets:
            second = completing[message.id]
            needed_s = second + 1 - (parse_time(message.time) - scene.start) / NS
            yield needed_s, 1000 * (at - sent_at[last_packets[second]])


def _stop_s(daemon: Watched) -> float:
    began = time.perf_counter()
    daemon.process.terminate()
    if daemon.process.wait():
        raise RuntimeError("the daemon did not stop cleanly")
    return time.perf_counter() - began


def run(quick: bool) -> Iterator[Figure]:
    scene = blasting_scene(3 if quick else 36)
    with watched_daemon(scene) as daemon:
        needed_s, delays_ms = zip(*streamed(daemon, scene), strict=True)
        note = f"median {np.median(delays_ms):.0f} ms, of {len(delays_ms)} detections"
        yield Figure("data needed after an onset, at most", max(needed_s), "s", at_most=10)
        late_ms = float(np.percentile(delays_ms, 99))
        yield Figure("packet to subscriber, 99th percentile", late_ms, "ms", at_most=100, note=note)
        yield Figure("SIGTERM to exit, keeping up", _stop_s(daemon), "s", at_most=2)
    backlog = block_records(files.counts(block, scene.gain) for block in scene.blocks())
    with tempfile.TemporaryDirectory() as empty:
        cases = {"in a backlog": ({}, 1.0), "compiling": ({"NUMBA_CACHE_DIR": empty}, 6.0)}
        for name, (environment, wait_s) in cases.items():
            with watched_daemon(scene, None, None, **environment) as daemon:
                daemon.server.add(backlog)
                time.sleep(wait_s)
                yield Figure(f"SIGTERM to exit, {name}", _stop_s(daemon), "s", at_most=2)
