"""Seeded damage to what our own parsers read. Set ARRAYD_FUZZ_ROUNDS for a longer run."""

import os
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest

from arrayd.core.errors import InputError
from arrayd.ingest import paths
from arrayd.ingest.live.buffer import LiveBuffer
from arrayd.ingest.live.seedlink import Framer
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.records import ScanResult
from arrayd.ingest.skips import SkipCounts
from arrayd.ingest.write import pack_samples
from tests.ingest import rig

ROUNDS = int(os.environ.get("ARRAYD_FUZZ_ROUNDS", "100"))
SOUND = [
    *rig.rows(range(3), 0, 20, record_bytes=256),
    *rig.pack(3, 0, 20, 0.013, version=3),
    *pack_samples(rig.IDS[4], rig.START, 40, rig.TRUTH[4, :800] / 7),
]


def damaged(rng, packets):
    """Headers get most of the damage, since they steer the parsers."""
    out = []
    for packet in map(bytearray, packets):
        for _ in range(rng.poisson(0.7)):
            at = rng.integers(min(len(packet), rng.choice([64, 80, 9999])) or 1)
            choices = [rng.bytes(1), rng.bytes(1), b"\0\0", b"\xff\xff", b"\x7f", b"\x80"]
            patch = choices[rng.integers(len(choices))]
            packet[at : at + rng.choice([len(patch), 0, 9999], p=[0.9, 0.05, 0.05])] = patch
        out.append(bytes(packet))
    return out


@pytest.mark.filterwarnings("error")
def test_damaged_records_never_crash_an_archive_or_a_feed(tmp_path):
    given = 0
    for seed in range(ROUNDS):
        records = damaged(np.random.default_rng(seed), SOUND)
        (tmp_path / "a").write_bytes(SOUND[0] + b"".join(records))
        buffer = LiveBuffer(rig.ARRAY, 1, rig.START, SkipCounts(quiet=True))
        blocks = rig.pushed(buffer, records, 5)
        try:
            archived = rig.replayed(tmp_path, start=rig.at(-99), end=rig.at(99)).blocks
        except InputError:
            continue
        assert not any(np.isinf(block.data).any() for block in blocks + archived)
        given += bool(archived)
    assert given > 0.9 * ROUNDS


def test_damage_to_a_checksummed_record_never_gives_false_samples():
    sound = rig.pack(0, 0, 60, version=3)
    for seed in range(ROUNDS):
        sent = damaged(np.random.default_rng(seed), sound)
        records = read_records(b"".join(sent), ScanResult().quiet(), "")
        assert len(records) >= len(set(sent) & set(sound))
        for _, start, _, _, count, _, at in records.table.tolist():
            first = (start - rig.START) * 40 // 10**9
            rig.same(records.samples[at : at + count], rig.TRUTH[0, first : first + count])


@pytest.mark.parametrize("version", [3, 4])
def test_the_framer_finds_its_way_back_after_any_damage(version):
    def framed(record):
        head = b"SE2D" + len(record).to_bytes(4, "little") + bytes(9)
        return (b"SL00000A" if version == 3 else head) + record

    (last,) = rig.pack(0, 0, 1)
    for seed in range(ROUNDS):
        rng = np.random.default_rng(seed)
        stream = b"".join(damaged(rng, map(framed, SOUND))) + framed(last) * 3
        framer = Framer(version, SkipCounts(quiet=True), "")
        cuts = [0, *sorted(rng.integers(0, len(stream), 9)), len(stream)]
        data = b"".join(framer.feed(stream[a:b]) for a, b in pairwise(cuts))
        assert data.endswith(last), seed


def test_any_name_has_a_promise_or_none():
    rng = np.random.default_rng(0)
    parts = [*"0123456789", "2020", "1999", "366", "02", "30", *"./_-T:", "é", "\n"]
    names = ["".join(rng.choice(parts, rng.integers(1, 12))) for _ in range(30 * ROUNDS)]
    found = [span for span in paths.file_spans(names) if span]
    assert found and all(span.start < span.stamp < span.end for span in found)


@pytest.mark.skipif("NUMBA_BOUNDSCHECK" in os.environ, reason="this is that run")
def test_no_kernel_reads_or_writes_out_of_bounds():
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "damage"]
    subprocess.run(command, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}, check=True)
