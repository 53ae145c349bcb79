"""A small simulated array, and ways to send its records through each source."""

import asyncio
import struct
from contextlib import aclosing
from dataclasses import dataclass

import numpy as np

from arrayd.config.inventory import Inventory
from arrayd.config.settings import IngestSettings
from arrayd.core.time import NS, parse_time, sample_index
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.ingest.live.source import Delivery
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.records import LATEST, ScanResult
from arrayd.ingest.write import pack_samples
from arrayd.simulate.playback_records import as_they_fill

RATE = 40
START = parse_time("2020-03-01T00:00:00Z")
SECONDS = 300
IDS = [f"SY.S{number}..BHZ" for number in range(5)]
INVENTORY = Inventory.from_places({id: (60 + n / 100, 10.0, 0.0) for n, id in enumerate(IDS)})
ARRAY = ArrayInput("A", INVENTORY, ["SY.S*..BHZ"])
TRUTH = np.rint(np.random.default_rng(0).normal(0, 300, (len(IDS), SECONDS * RATE))).astype("f4")
QUICK = IngestSettings(max_lag_s=20, max_retry_s=0.05, poll_s=0.02)
DEADLINE_S = 120


def at(seconds):
    return START + round(seconds * NS)


def pack(row, first_s=0, last_s=SECONDS, shift_s=0, rate=RATE, id=None, **options):
    """The records of a stretch of one row of TRUTH, stamped `shift_s` late."""
    samples = TRUTH[row, round(first_s * RATE) : round(last_s * RATE)]
    return pack_samples(id or IDS[row], at(first_s + shift_s), rate, samples, **options)


def rows(numbers=range(5), *args, **options):
    return as_they_fill(record for row in numbers for record in pack(row, *args, **options))


def laid_flat(blocks, first_s=0, last_s=SECONDS, rate=RATE):
    """The blocks of one rate as one array of samples. They must be in order and not overlap."""
    first, stop = sample_index(at(first_s), rate), sample_index(at(last_s), rate)
    data = np.full((len(blocks[0].data), stop - first), np.nan, np.float32)
    for before, block in zip([None, *blocks], blocks, strict=False):
        assert before is None or before.end <= block.start
        low, high = max(first, block.first), min(stop, block.stop)
        if block.rate_hz == rate and low < high:
            data[:, low - first : high - first] = block.samples(low, high).data
    return data


def same(ours, theirs):
    np.testing.assert_array_equal(ours, theirs)


@dataclass
class Replayed:
    blocks: list
    counts: dict


def replayed(source, array=ARRAY, **times):
    archive = Archive(source, [array], **times)
    return Replayed([block for span in archive.blocks() for block in span], archive.skips)


def pushed(buffer, records, together=1, now=LATEST):
    """The blocks that a LiveBuffer gives for these records."""
    blocks = []
    for first in range(0, len(records), together):
        found = ScanResult()
        data = b"".join(records[first : first + together])
        buffer.add(Delivery(read_records(data, found, ""), found), now)
        blocks += buffer.blocks()
    return blocks


class Listener:
    """Reads a feed in the background, so that a test can act on its source meanwhile."""

    def __init__(self, feed):
        self.feed, self.blocks = feed, []

    async def __aenter__(self):
        self._task = asyncio.create_task(self._read())
        return self

    async def __aexit__(self, *_):
        self._task.cancel()
        await asyncio.wait([self._task])

    async def _read(self):
        async with aclosing(self.feed.blocks()) as blocks:
            async for block in blocks:
                self.blocks.append(block)

    async def until(self, condition):
        async with asyncio.timeout(DEADLINE_S):
            while not condition():
                if self._task.done():
                    self._task.result()
                await asyncio.sleep(0.005)

    async def until_time(self, time):
        await self.until(lambda: self.blocks and self.blocks[-1].end >= time)

    async def until_count(self, cause, count=1):
        await self.until(lambda: self.feed.health().counts[cause] >= count)


def listened(feed, until):
    async def listen():
        async with Listener(feed) as listener:
            await listener.until_time(until)
            return listener.blocks

    return asyncio.run(listen())


def exchange(shared, version):
    """What the client (C) and ringserver (S) sent in a recorded SeedLink session."""
    data = (shared / "seedlink" / f"v{version}_exchange.bin").read_bytes()
    sent, offset = {"C": b"", "S": b""}, 0
    while offset < len(data):
        side, _, length = struct.unpack_from(">cdI", data, offset)
        sent[side.decode()] += data[offset + 13 : offset + 13 + length]
        offset += 13 + length
    return sent
