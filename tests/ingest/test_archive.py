import bz2
import gzip
import os
import pickle
import subprocess
import sys
import tarfile
import tracemalloc
import zipfile

import numpy as np
import obspy
import pytest

from arrayd.config.inventory import Inventory, read_inventory
from arrayd.core.errors import InputError
from arrayd.core.time import to_datetime
from arrayd.ingest import index
from arrayd.ingest import obspy_formats as foreign
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.store.writer import Store
from tests.ingest import rig
from tests.ingest.rig import ARRAY, IDS, RATE, TRUTH, at, laid_flat, pack, replayed, rows, same

DAY_S = 86_400


@pytest.fixture
def file(tmp_path):
    (tmp_path / "all.mseed").write_bytes(b"".join(rows()))
    return tmp_path / "all.mseed"


@pytest.fixture
def opened(monkeypatch):
    """The files that are opened."""
    paths, real = set(), index.open_regular
    monkeypatch.setattr(index, "open_regular", lambda path: paths.add(path) or real(path))
    return paths


def write(path, records):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(records))


def test_a_file_a_folder_a_glob_and_a_stream_give_the_same(file):
    stream = obspy.read(file)
    for source in (file, [file.parent, file], f"{file.parent}/**/*.mseed", stream, list(stream)):
        result = replayed(source)
        same(laid_flat(result.blocks), TRUTH)
        assert not result.counts


def test_a_merged_stream_keeps_its_gaps(file):
    stream = obspy.read(file)
    start = stream[0].stats.starttime
    holed = (
        stream.slice(endtime=start + 99.99, nearest_sample=False) + stream.slice(start + 110)
    ).merge()
    expected = TRUTH.copy()
    expected[:, 100 * RATE : 110 * RATE] = np.nan
    same(laid_flat(replayed(holed).blocks), expected)


@pytest.mark.parametrize("format", ["SAC", "GSE2", "SLIST", "AH"])
def test_other_formats_are_read_through_obspy(file, tmp_path, format):
    (tmp_path / "[other]").mkdir()
    for number, trace in enumerate(obspy.read(file)):
        trace.write(str(tmp_path / "[other]" / f"*{number}"), format)
    bare = Inventory.from_places({f"S{n}": (60, n / 100, 0) for n in range(5)})
    same(laid_flat(replayed(tmp_path / "[other]", ArrayInput("A", bare)).blocks), TRUTH)


def test_compressed_files_are_read_up_to_a_limit(file, tmp_path, monkeypatch):
    (tmp_path / "a.gz").write_bytes(gzip.compress(file.read_bytes()))
    (tmp_path / "a.bz2").write_bytes(bz2.compress(file.read_bytes()))
    with (
        tarfile.open(tmp_path / "a.tgz", "w:gz") as tar,
        zipfile.ZipFile(tmp_path / "a.zip", "w") as z,
    ):
        tar.add(file, "../outside")
        z.write(file, "inside")
    for name in ("a.gz", "a.bz2", "a.tgz", "a.zip"):
        same(laid_flat(replayed(tmp_path / name).blocks), TRUTH)
    monkeypatch.setattr(foreign, "MAX_WHOLE_BYTES", 1000)
    assert replayed([file, tmp_path / "a.gz"]).counts == {"unreadable": 1}


def test_a_pickle_is_never_loaded(file, tmp_path, monkeypatch):
    obspy.read(file).write(str(tmp_path / "stream"), "PICKLE")
    loaded = []
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *args, **options: loaded.append(args))
    assert replayed(tmp_path).counts == {"unreadable": 1}
    assert not loaded


def test_what_is_not_a_waveform_file_is_skipped_and_named(file, tmp_path, caplog):
    (tmp_path / "empty").touch()
    (tmp_path / "notes").write_text("Serviced on Monday.\n" * 9)
    (tmp_path / "stations.csv").write_text("station\n")
    (tmp_path / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    result = replayed([tmp_path, tmp_path / "pipe"])
    same(laid_flat(result.blocks), TRUTH)
    assert result.counts == {"unreadable": 3}
    for told in ("empty: skipped: it is empty", "notes: skipped: it is not in a", "not a regular"):
        assert told in caplog.text


def test_bad_input_is_refused_with_every_problem(file, tmp_path):
    with pytest.raises(InputError) as refusal:
        Archive([tmp_path / "lost", tmp_path / "*.gone", file], [ARRAY])
    assert len(refusal.value.problems) == 2
    with pytest.raises(InputError, match=r"SY.S0..BHZ.*pattern NO\.\*"):
        Archive(file, [ArrayInput("A", rig.INVENTORY, ["NO.*"])])
    with pytest.raises(InputError, match="no coordinates"):
        Archive(file, [ArrayInput("A")])
    with pytest.raises(InputError, match="data were seen from 2020-03-01T00:00:00"):
        Archive(file, [ARRAY], start=at(DAY_S))
    with pytest.raises(InputError, match="not before the end"):
        Archive(file, [ARRAY], start=at(9), end=at(1))


def test_without_a_pattern_the_largest_set_of_one_kind_and_rate_is_used(file, tmp_path, caplog):
    others = [*pack(0, rate=100, id="SY.S0..HHZ"), *pack(1, id="SY.S1..BDF")]
    write(tmp_path / "others", others)
    result = replayed(tmp_path, ArrayInput("A", needs_places=False))
    assert [sensor.id for sensor in result.blocks[0].geometry.channels] == IDS
    assert "using 5 channels at 40 Hz, and leaving out 2" in caplog.text


def test_a_lone_station_listed_by_its_code_keeps_its_horizontals(tmp_path):
    write(tmp_path / "a", [r for n, c in enumerate("ZEN") for r in pack(n, id=f"SY.S0..BH{c}")])
    blocks = replayed(tmp_path, ArrayInput("A", Inventory.from_places({"S0": (60, 10, 0)}))).blocks
    assert [sensor.azimuth_deg for sensor in blocks[0].geometry.channels] == [None, 90, 0]
    same(laid_flat(blocks), TRUTH[:3])


def test_several_arrays_come_span_by_span_and_one_without_data_is_left_out(file, caplog):
    patterns = {"A": "S[012]", "B": "S[34]", "C": "NO.*"}
    archive = Archive(file, [ArrayInput(n, rig.INVENTORY, [p]) for n, p in patterns.items()])
    spans = list(archive.blocks(length_s=100))
    assert [[block.geometry.name for block in span] for span in spans] == [["A", "B"]] * 3
    same(laid_flat([span[1] for span in spans]), TRUTH[3:])
    assert "belongs to C" in caplog.text


def test_a_cut_is_exactly_the_time_asked_for_and_survives_pickling(file):
    archive = pickle.loads(pickle.dumps(Archive(file, [ARRAY])))
    cut = archive.cut("A", at(-1), at(2))
    assert np.isnan(cut.data[:, :RATE]).all()
    same(cut.data[:, RATE:], TRUTH[:, : 2 * RATE])
    assert np.isnan(archive.cut("A", at(900), at(901)).data).sum() == 5 * RATE


def test_stationxml_gains_are_applied(shared):
    folder = shared / "recordings" / "yka_2012"
    archive = Archive(folder, [ArrayInput("YKA", read_inventory(folder / "stations.xml"))])
    block = archive.cut("YKA", archive.start, archive.end)
    stream = obspy.read(folder / "waveforms.mseed").sort()
    stream.remove_sensitivity(obspy.read_inventory(folder / "stations.xml"))
    np.testing.assert_allclose(block.data, [trace.data * 1e9 for trace in stream], rtol=1e-6)


def test_sac_headers_give_the_coordinates(shared):
    geometry = Archive(shared / "recordings" / "brp_2012", [ArrayInput("BRP")]).geometries["BRP"]
    assert geometry.kind == "infrasound"
    assert geometry.aperture_km == pytest.approx(0.157, abs=0.002)


def test_an_sds_root_is_opened_only_for_the_days_and_channels_asked_for(tmp_path, opened):
    for day in range(-70, 10):
        for row, id in enumerate([*IDS, "SY.S0..LHZ"]):
            _, station, _, code = id.split(".")
            date = to_datetime(at(day * DAY_S))
            path = f"{date:%Y}/SY/{station}/{code}.D/{id}.D.{date:%Y.%j}"
            write(tmp_path / path, pack(row % 5, 0, 5, day * DAY_S + 3600, id=id))
    blocks = replayed(tmp_path, start=at(3000), end=at(DAY_S + 4000)).blocks
    same(laid_flat(blocks, DAY_S + 3600, DAY_S + 3605), TRUTH[:, : 5 * RATE])
    assert {path[-16:] for path in opened} == {"..BHZ.D.2020.061", "..BHZ.D.2020.062"}
    assert len(opened) == 10


@pytest.mark.parametrize(
    "name",
    ["{id}.{t:%Y.%j.%H%M%S}", "{t:%Y%m%d_%H%M}_{id}.ms", "{t:%Y/%m/%d/%H%M}/{id}",
     "{id}__{t:%Y-%m-%dT%H:%M:%S}Z__2020-03-02.mseed"],
)  # fmt: skip
def test_dated_files_outside_the_time_asked_for_are_not_opened(tmp_path, opened, name):
    for minute in range(60):
        for row, id in enumerate(IDS):
            path = name.format(id=id, t=to_datetime(at(60 * minute)))
            write(tmp_path / path, pack(row, 0, 60, 60 * minute))
    archive = Archive(tmp_path, [ARRAY], start=at(1800), end=at(1860))
    same(laid_flat([b for span in archive.blocks() for b in span], 1800, 1860), TRUTH[:, :2400])
    assert len(opened) <= 5 * 5
    same(archive.cut("A", at(600), at(660)).data, TRUTH[:, :2400])  # as for a warm-up


def test_a_long_archive_is_opened_as_its_time_comes(tmp_path, opened, monkeypatch):
    monkeypatch.setattr(index, "_SURVEYED", 2)
    for hour in range(40):
        write(
            tmp_path / f"{to_datetime(at(3600 * hour)):%Y%m%d%H}", rows(range(5), 0, 5, 3600 * hour)
        )
    archive = Archive(tmp_path, [ARRAY])
    assert len(opened) <= 6 and (archive.start, archive.end) == (at(0), at(39 * 3600 + 5))
    assert sum(np.isfinite(b.data).sum() for s in archive.blocks() for b in s) == 40 * 25 * RATE


@pytest.mark.parametrize("names", [("20240501", "20240502"), ("20100101", "20100102")])
def test_names_whose_dates_are_not_the_datas_hide_nothing(tmp_path, names):
    write(tmp_path / names[0], rows(range(5), 0, 100))
    write(tmp_path / names[1], rows(range(5), 100))
    same(laid_flat(replayed(tmp_path, start=at(0), end=at(300)).blocks), TRUTH)


def test_memory_does_not_grow_with_the_archive(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "CHUNK_BYTES", 1 << 16)

    def peak(copies):
        path = tmp_path / str(copies)
        write(
            path, [r for row in range(5) for n in range(copies) for r in pack(row, shift_s=300 * n)]
        )
        tracemalloc.start()
        count = sum(b.data.size for s in Archive(path, [ARRAY]).blocks(length_s=300) for b in s)
        assert count == copies * TRUTH.size
        top = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return top

    peak(1)
    assert peak(60) < 1.25 * peak(6)


def test_plain_miniseed_imports_neither_obspy_nor_scipys_slow_parts(file):
    script = (
        "import sys; from arrayd.ingest.archive import *;"
        "list(Archive(sys.argv[1], [ArrayInput('A', needs_places=False)]).blocks());"
        "assert not {'obspy', 'scipy.signal', 'pymseed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, str(file.parent)], check=True)


@pytest.mark.parametrize("state", ["state", "deep/state", "."])
def test_kept_waveforms_are_read_only_when_they_are_named(file, state):
    data, kept = file.parent, file.parent / state / "waveforms" / "e0" / "A.mseed"
    write(kept, rows(range(5), 0, 100, shift_s=-50))
    with Store(data / state):
        for source in (data, f"{data}/*", f"{data}/**", f"{data}/**/*.mseed"):
            result = replayed(source)
            assert result.blocks[0].start == at(0) and not result.counts
        for source in (kept, kept.parents[1], f"{kept.parents[1]}/*/A.mseed"):
            assert replayed(source).blocks[0].start == at(-50)


@pytest.mark.parametrize(
    ("pattern", "times", "words"),
    [
        ("HHZ", {}, r"no channel in the data \(SY.S0..BHZ\).*the pattern HHZ"),
        ("BHZ", {"start": at(9 * DAY_S)}, "time asked for.*from 2020-03-01 to 2020-03-01"),
        ("BHZ", {"end": at(-9 * DAY_S)}, "time asked for.*from 2020-03-01 to 2020-03-01"),
    ],
)
def test_an_sds_tree_that_has_nothing_wanted_says_what_it_has(tmp_path, pattern, times, words):
    write(tmp_path / "2020/SY/S0/BHZ.D/SY.S0..BHZ.D.2020.061", pack(0))
    (tmp_path / "notes").write_text("no waveforms")
    with pytest.raises(InputError, match=words):
        Archive(tmp_path, [ArrayInput("A", rig.INVENTORY, [pattern])], **times)
