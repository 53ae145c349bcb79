"""Live detection while a day is backfilled from an archive. The data are simulated.

The daemon has a hole of a day, whose files appear in its archive as live data begin to flow. The
delays are measured as in `latency`. Those after the backfill show what the host adds.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from arrayd.core.time import NS, iso
from arrayd.ingest.write import pack_block
from arrayd.simulate import files
from arrayd.simulate.playback_records import block_records
from arrayd.simulate.scene import Scene
from arrayd.store import coverage
from arrayd.store.reader import StoreReader
from benchmarks.daemon_process import memory_mb, watched_daemon
from benchmarks.harness import Figure
from benchmarks.latency import (
    WARM_UP_S,
    blasting_scene,
    completing_seconds,
    packets_by_second,
    warm_up,
)

_STEP_S = 0.1
_AFTERWARDS = 30


def _write_hole(scene: Scene, hours: int, folder: Path) -> list[bytes]:
    """The same hour again and again, up to the scene. Returns the minutes that precede it."""
    hour = files.counts(next(iter(blasting_scene(32).blocks(length_s=3600.0))), scene.gain)
    first, count = round(scene.start / NS * hour.rate_hz), hour.data.shape[1]
    for back in range(1, hours + 1):
        moved = replace(hour, first=first - back * count)
        name = f"{iso(moved.start)[:13]}.mseed"
        (folder / name).write_bytes(b"".join(pack_block(moved, 4096)))
    before = replace(hour, first=first - (hours + 1) * count)
    return block_records([before.cut(before.end - 300 * NS, before.end)])


def note_sending(sent_at: dict[int, float], number: int) -> None:
    """Only the first time: the daemon may ask for a packet again, with its hole."""
    sent_at.setdefault(number, time.perf_counter())


def run(quick: bool) -> Iterator[Figure]:
    scene, hours = blasting_scene(3 if quick else 30), 2 if quick else 24
    seconds, completing = packets_by_second(scene), completing_seconds(scene)
    with tempfile.TemporaryDirectory() as scratch:
        day, archive = Path(scratch, "day"), Path(scratch, "archive")
        day.mkdir()
        archive.mkdir()
        earlier = _write_hole(scene, hours, day)
        os.sync()  # or the disk would still be taking the archive during the measurement
        start = scene.start - (hours * 3600 + 300) * NS
        end = scene.start - 300 * NS  # the rest settles only with the live data
        settings = {"start": iso(start), "backfill": {"retry_s": 1}}
        with (
            watched_daemon(scene, settings, archive) as daemon,
            StoreReader(daemon.state_dir) as store,
        ):
            daemon.server.add(earlier)
            warm_up(daemon, seconds)
            day.rename(archive / "day")
            began, second, peak_mb, taken_s = time.perf_counter(), WARM_UP_S, 0.0, 0.0
            sent_at: dict[int, float] = {}
            numbers: dict[int, int] = {}
            delays_ms: dict[bool, list[float]] = {True: [], False: []}
            daemon.server.fault = lambda number: note_sending(sent_at, number)
            while not taken_s or (second < len(seconds) and len(delays_ms[True]) < _AFTERWARDS):
                if second < len(seconds):
                    daemon.server.add(seconds[second])
                    numbers[second], second = len(daemon.server.packets) - 1, second + 1
                until = time.perf_counter() + _STEP_S
                while (left_s := until - time.perf_counter()) > 0:
                    message = daemon.messages.receive(left_s)
                    if message and completing.get(message.get("id", "")) in numbers:
                        delay_s = time.perf_counter() - sent_at[numbers[completing[message.id]]]
                        delays_ms[bool(taken_s)].append(1000 * delay_s)
                peak_mb = max(peak_mb, memory_mb(daemon.process.pid))
                holes = coverage.holes(store, "ARCES", end=end)
                if not taken_s and not holes and (coverage.data_end(store) or 0) > scene.start:
                    taken_s = time.perf_counter() - began
            found = sum(1 for _ in store.events(start=start, end=end))
    yield Figure(f"{hours} h backfilled in", taken_s, "s", note=f"{found} events")
    for when, delays, target in (
        ("meanwhile", delays_ms[False], 100),
        ("after", delays_ms[True], None),
    ):
        if delays:
            name = f"packet to subscriber {when}, 99th percentile"
            note = f"median {np.median(delays):.0f} ms, of {len(delays)} detections"
            yield Figure(name, float(np.percentile(delays, 99)), "ms", at_most=target, note=note)
    yield Figure("peak memory of the daemon and its backfill", peak_mb, "MB", at_most=700)
