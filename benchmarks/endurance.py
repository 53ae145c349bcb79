"""A live daemon's memory over a simulated week of 25 sensors at 40 Hz, sent over SeedLink.

The week is one hour of the demo's blasts and earthquakes, sent again and again with later times.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from arrayd.core.time import NS, parse_time
from arrayd.simulate import files
from arrayd.simulate.demo import demo_scene
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.playback_records import block_records
from benchmarks.daemon_process import watched_daemon
from benchmarks.harness import Figure

_HOURS_AHEAD = 6


def _memory_mb(pid: int, name: str) -> float:
    status = dict(
        line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    return int(status[name].split()[0]) / 1024


def _forget_sent(server: PlaybackServer) -> None:
    """Or the benchmark itself would need gigabytes."""
    first, server.oldest = server.oldest, max(server.sent - 100_000, 0)
    server.packets[first : server.oldest] = server.packets[:1] * (server.oldest - first)


def run(quick: bool) -> Iterator[Figure]:
    hours = 8 if quick else 7 * 24
    scene = demo_scene(rounds=3)
    hour = files.counts(scene.block(), scene.gain)
    added, reached, results = 0, 0.0, 0
    samples: list[tuple[float, float]] = []
    with watched_daemon(scene) as daemon:
        server = daemon.server
        while reached < hours - 0.1:
            if added < min(hours, reached + (1 if quick else _HOURS_AHEAD)):
                later = replace(hour, first=hour.first + added * hour.data.shape[1])
                server.add(block_records([later]))
                added += 1
                _forget_sent(server)
                continue
            if (message := daemon.messages.receive(120.0)) is None:
                raise RuntimeError("the daemon has died")
            results += "seq" in message
            if message.get("time"):
                reached = max(reached, (parse_time(message.time) - scene.start) / NS / 3600)
                samples.append((reached, _memory_mb(daemon.process.pid, "VmRSS")))
        peak_mb = _memory_mb(daemon.process.pid, "VmHWM")
    at_h, used_mb = np.array(samples).T
    second, last = (np.median(used_mb[at_h * 7 // hours == part]) for part in (1, 6))
    note = f"{hours} h, {results:,} results"
    yield Figure("the daemon's peak memory", peak_mb, "MB", at_most=500, note=note)
    note = f"{second:.0f} MB, then {last:.0f} MB"
    yield Figure("memory in the last seventh / the second", last / second, at_most=1.1, note=note)
