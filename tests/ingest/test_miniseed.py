import csv
import logging

import numpy as np
import pytest
from pymseed import MiniSEEDError, MS3Record, sourceid2nslc

from arrayd.core.errors import InputError
from arrayd.core.time import parse_time
from arrayd.ingest import headers, index
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.records import Channels, ScanResult, nominal_rate
from arrayd.ingest.skips import SkipCounts
from arrayd.ingest.write import pack_samples, write_block
from tests.ingest import rig


def read(data):
    channels, skips = Channels(), SkipCounts(quiet=True)
    records = read_records(data, ScanResult(channels, skips), "")
    found = [
        (channels[channel].id, start, rate_hz, records.samples[at : at + count])
        for channel, start, _, rate_hz, count, _, at in records.table.tolist()
    ]
    return found, skips


@pytest.fixture
def expected(shared):
    with (shared / "miniseed" / "expected.csv").open() as file:
        listed = list(csv.DictReader(file))
    for row in listed:
        row["path"] = shared / "miniseed" / row["file"]
        row["id"] = ".".join(sourceid2nslc(row["source_id"]))
        row["cause"] = "text" if row["encodings"] == "0" else None
        row["cause"] = "empty" if row["sample_count"] == "0" else row["cause"]
    assert len({row["file"] for row in listed}) == len(list(shared.glob("miniseed/*/*"))) - 2
    return listed


def test_every_reference_file_reads_as_expected_or_is_skipped_with_its_cause(expected):
    for row in expected:
        found, skips = read(row["path"].read_bytes())
        ours = [record for record in found if record[0] == row["id"]]
        if row["cause"]:
            assert not ours and skips[row["cause"]], row["file"]
            continue
        samples = np.concatenate([record[3] for record in ours]).astype(float)
        assert len(samples) == int(row["sample_count"]), row["file"]
        assert min(record[1] for record in ours) == pytest.approx(
            parse_time(row["start_time"]), abs=1000, rel=0
        )
        # Samples are float32, which holds 24 bits.
        slack = np.abs(samples[np.abs(samples) > 2**24]).sum() * 2**-24 + 1e-3
        assert samples.sum() == pytest.approx(float(row["sample_sum"]), abs=slack), row["file"]


def test_every_reference_file_gives_blocks_or_a_named_cause(expected, caplog):
    caplog.set_level(logging.WARNING)
    for row in expected:
        array = ArrayInput("A", channels=[row["id"]], needs_places=False)
        if row["cause"]:
            caplog.clear()
            with pytest.raises(InputError):
                Archive(row["path"], [array])
            assert {"text": "log text", "empty": "without samples"}[row["cause"]] in caplog.text
        else:
            result = rig.replayed(row["path"], array)
            copies = 1 + result.counts["duplicate"]
            given = sum(np.isfinite(block.data).sum() for block in result.blocks) * copies
            wanted = int(row["sample_count"])  # interpolation costs three samples a run
            assert wanted - 12 * copies <= given <= wanted, row["file"]


def test_every_record_equals_libmseeds_reading_of_it(expected):
    compared = 0
    for path in sorted({row["path"] for row in expected if "rejects" not in row["note"]}):
        theirs = [
            (r.starttime, r.samprate, r.np_datasamples.astype("f4"))
            for r in MS3Record.from_file(str(path), unpack_data=True, skip_not_data=True)
            if r.samplecnt and r.encoding
        ]
        ours = read(path.read_bytes())[0]
        assert [r[1:3] for r in ours] == [r[:2] for r in theirs], path.name
        for mine, reference in zip(ours, theirs, strict=True):
            rig.same(mine[3], reference[2])
            compared += 1
    assert compared > 500


@pytest.mark.parametrize("scale", [3, 12, 25, 100, 400, 10_000, 10**7])
def test_every_width_of_steim_difference_decodes(scale):
    samples = np.random.default_rng(scale).integers(-scale, scale, 3000)
    found, skips = read(b"".join(pack_samples(rig.IDS[0], rig.START, 40, samples)))
    rig.same(np.concatenate([record[3] for record in found]), samples)
    assert not skips


def test_a_file_reads_the_same_in_chunks_of_any_size(tmp_path, monkeypatch):
    sizes = [(256, 2), (8192, 2), (700, 3), (512, 2), (4096, 3)]
    records = [r for n, (b, v) in enumerate(sizes) for r in rig.pack(n, record_bytes=b, version=v)]
    records.insert(20, b"junk" * 500)
    (tmp_path / "a").write_bytes(b"".join(records))
    for size in (1024, 3001, 50_000):
        monkeypatch.setattr(index, "CHUNK_BYTES", size)
        result = rig.replayed(tmp_path)
        rig.same(rig.laid_flat(result.blocks), rig.TRUTH)
        assert result.counts == {"junk_bytes": 2000}


def test_a_false_length_or_count_claims_no_memory():
    (record,) = rig.pack(0, 0, 1)
    found, skips = read(record[:30] + b"\xff\xff" + record[32:])
    assert not found and skips == {"corrupt": 1}
    (record,) = rig.pack(0, 0, 1, version=3)
    found, skips = read(record[:36] + b"\xff\xff\xff\x7f" + record[40:])
    assert not found and skips == {"junk_bytes": len(record)}


@pytest.mark.parametrize("version", [2, 3])
def test_a_record_cut_short_anywhere_does_not_cost_the_next(version):
    first, *rest = rig.pack(0, 0, 20, version=version)
    for length in range(len(first)):
        assert len(read(first[:length] + b"".join(rest))[0]) == len(rest), length


def test_a_length_that_is_too_great_does_not_swallow_the_next_records():
    first, *rest = rig.pack(0, 0, 60)
    assert first[54] == 9
    assert len(read(first[:54] + b"\x0c" + first[55:] + b"".join(rest))[0]) == 1 + len(rest)


def test_a_crc_holds_for_every_length_of_record():
    for count in range(1, 18):
        samples = np.full(count, 0.5, "f4")
        (record,) = pack_samples("SY.S" + "1" * (count % 4) + "..BHZ", 0, 40, samples, version=3)
        assert headers.scan(np.frombuffer(record, "u1"))[0]["state"].tolist() == [headers.SOUND]
        with pytest.raises(MiniSEEDError):
            MS3Record.parse(record[:-1] + b"x")
        assert read(record[:-1] + b"x")[1] == {"corrupt": 1}


@pytest.mark.parametrize(
    ("measured", "nominal"),
    [(39.9998, 40), (40.2, 40), (99.9, 100), (125.001, 125), (62.5, 62.5), (31.25, 31.25),
     (1024, 1024), (1080, 1080), (128, 128), (0.10000000149, 0.1), (1 / 60, 1 / 60)],
)  # fmt: skip
def test_a_measured_rate_has_its_nominal_one(measured, nominal):
    assert nominal_rate(measured) == nominal


def test_a_written_block_reads_back_with_its_gaps(tmp_path):
    (tmp_path / "in").write_bytes(b"".join(rig.rows()))
    block = Archive(tmp_path / "in", [rig.ARRAY]).cut("A", rig.at(0), rig.at(60))
    block.data[1, 100:200] = np.nan
    block.data[2] *= 1e-7
    write_block(block, tmp_path / "out")
    rig.same(rig.laid_flat(rig.replayed(tmp_path / "out").blocks, 0, 60), block.data)
