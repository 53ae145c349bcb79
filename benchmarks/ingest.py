"""Reading and aligning simulated Steim-2 data of 25 channels at 40 Hz, against `obspy.read`."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from arrayd.config.inventory import Inventory
from arrayd.core.time import NS, iso, parse_time
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.ingest.live.buffer import LiveBuffer
from arrayd.ingest.live.source import Delivery
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.records import LATEST, ScanResult
from arrayd.ingest.skips import SkipCounts
from arrayd.ingest.write import pack_samples
from arrayd.simulate.playback_records import as_they_fill
from benchmarks.harness import Figure, cpu_seconds

RATE_HZ = 40
START = parse_time("2020-01-01T00:00:00Z")
IDS = [f"SY.S{number:02d}..BHZ" for number in range(25)]
PLACES = {id: (60.0 + number / 1000, 10.0, 0.0) for number, id in enumerate(IDS)}
ARRAY = ArrayInput("SIMULATED", Inventory.from_places(PLACES))


def _records(seconds: int, record_bytes: int, start: int = START) -> list[bytes]:
    rng = np.random.default_rng(1)
    noise = (np.rint(rng.normal(0, 100, seconds * RATE_HZ)) for _ in IDS)
    runs = zip(IDS, noise, strict=True)
    return [r for id, run in runs for r in pack_samples(id, start, RATE_HZ, run, record_bytes)]


def _read(path: Path, start: int | None = None, end: int | None = None) -> None:
    for _ in Archive(path, [ARRAY], start=start, end=end).blocks():
        pass


def _against_obspy(name: str, path: Path, records: list[bytes]) -> Figure:
    import obspy

    path.write_bytes(b"".join(records))
    ours, theirs = cpu_seconds(lambda: _read(path)), cpu_seconds(lambda: obspy.read(path))
    note = f"{ours:.2f} s against {theirs:.2f} s"
    return Figure(f"Archive / obspy.read: {name}", ours / theirs, "x", note=note)


def _peak_mb(path: Path) -> float:
    tracemalloc.start()
    _read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _many_files(folder: Path, count: int) -> Figure:
    """Files of ten seconds, of which ten minutes in the middle are wanted."""
    folder.mkdir()
    samples = np.arange(10 * RATE_HZ) % 7
    for step in range(count // len(IDS)):
        time = START + step * 10 * NS
        for id in IDS:
            name = f"{id}.{iso(time)[:19].replace(':', '')}.mseed"
            (folder / name).write_bytes(b"".join(pack_samples(id, time, RATE_HZ, samples)))
    middle = START + count // len(IDS) * 5 * NS
    seconds = cpu_seconds(lambda: _read(folder, middle, middle + 600 * NS), 1, warm_up=False)
    return Figure(f"ten minutes out of a folder of {count:,} files", seconds, "s")


def _live(seconds: int) -> Figure:
    packets = as_they_fill(r for s in range(seconds) for r in _records(1, 512, START + s * NS))

    def take_all() -> None:
        buffer = LiveBuffer(ARRAY, 30.0, START, SkipCounts())
        for packet in packets:
            found = ScanResult()
            records = read_records(packet, found, "")
            buffer.add(Delivery(records, found), LATEST)
            list(buffer.blocks())

    each_s = cpu_seconds(take_all, 1) / len(packets)
    return Figure("live: decode and align a one-second packet", each_s * 1e3, "ms")


def run(quick: bool) -> Iterator[Figure]:
    seconds = 3600 if quick else 86_400
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.mseed")
        records = _records(seconds, 512)
        yield _against_obspy("512 bytes, channel after channel", path, records)
        yield Figure("memory at the peak of that reading", _peak_mb(path), "MB")
        yield _against_obspy("512 bytes, multiplexed", path, as_they_fill(records))
        yield _against_obspy("4096 bytes", path, _records(seconds, 4096))
        records = _records(seconds, 4096, START + 10_000_000)
        yield _against_obspy("4096 bytes, every channel interpolated", path, records)
        yield _many_files(Path(folder, "many"), 2000 if quick else 100_000)
    yield _live(20 if quick else 200)
