import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arrayd
from arrayd.config.inventory import read_inventory
from arrayd.core import spans
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.time import NS
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.records import ScanResult, traces_of
from arrayd.store import coverage
from arrayd.store.continuous import ContinuousData
from arrayd.store.coverage import Coverage
from arrayd.store.database import FILE_NAME
from arrayd.store.reader import StoreReader
from arrayd.store.writer import Store

FIXTURES = Path(__file__).parents[1] / "fixtures"
GEOMETRY = ArrayGeometry("A", tuple(Sensor(name, Place(60, 10)) for name in "ab"))
SPANS = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=6)


def seconds(found):
    return [(start // NS, end // NS, *rest) for start, end, *rest in found]


def covering(first, *rows):
    """Each character is a second, and a space is a gap."""
    data = np.array([[np.nan if c == " " else 1 for c in row] for row in rows], np.float32)
    found = Coverage()
    found.add_block(Block(GEOMETRY, 1.0, first, data))
    return found


@settings(derandomize=True, max_examples=60)
@given(SPANS, SPANS)
def test_spans_behave_as_sets_of_times(one, other):
    def times(found):
        return {time for start, end in found for time in range(start, end)}

    left = spans.without(spans.union(one), spans.union(other))
    assert times(left) == times(one) - times(other) and left == spans.union(left)


def test_holes_and_states_are_recorded_and_a_filled_hole_goes(store):
    first = covering(0, "xxxx  xx", "xx     x")
    first.add_states("A", {"a": "noisy", "b": "ok"}, 3 * NS, 7 * NS)
    store.commit((), {"arrays": {"A": {"sensors": [{"id": id} for id in "abc"]}}}, first)
    store.commit((), None, covering(10, "xx", "xx"))
    assert seconds(coverage.data_spans(store, "A", NS)) == [(1, 4), (6, 8), (10, 12)]
    assert seconds(coverage.holes(store, "A")) == [(4, 6), (8, 10)]
    assert seconds(coverage.sensor_holes(store, "A")["b"]) == [(2, 7), (8, 10)]
    states = coverage.sensor_states(store, "A", end=8 * NS)
    assert [state for *_, state in states["a"]] == ["ok", "noisy", "no_data", "noisy", "ok"]
    assert seconds(states["c"]) == [(0, 8, "no_data")]
    store.commit((), None, covering(3, "x" * 8, " " * 8))
    assert coverage.holes(store, "A") == [] and coverage.data_end(store) == 12 * NS


@pytest.mark.parametrize("name", ["store-v1", "store-v1-reviewed"])
def test_a_first_format_store_is_read_as_it_is_and_migrated_whole(tmp_path, name):
    shutil.copy(FIXTURES / f"{name}.sqlite", tmp_path / FILE_NAME)
    with StoreReader(tmp_path) as reader:
        before = list(reader.messages()), reader.select("SELECT * FROM state")
        assert coverage.holes(reader, "A") == [] and coverage.data_end(reader, "A") is None
    with Store(tmp_path) as store:
        assert (list(store.messages()), store.select("SELECT * FROM state")) == before
        store.commit((), None, covering(0, "xx", "xx"))
        assert coverage.data_end(store, "A") == 2 * NS


def test_a_second_format_store_opens(tmp_path):
    shutil.copy(FIXTURES / "store-v2.sqlite", tmp_path / FILE_NAME)
    with Store(tmp_path) as store:
        assert [message.id for message in store.messages()] == ["d40", "e1", "e1"]
        assert seconds(coverage.holes(store, "A")) == [(4, 6)]


def test_a_replay_records_the_time_that_it_was_asked_for(shared, tmp_path):
    folder = shared / "recordings" / "arces_2019"
    times = {"start": "2019-01-01T00:05", "end": "2019-01-01T00:06"}
    files = folder / "waveforms.mseed", folder / "stations.csv"
    list(arrayd.replay(*files, array="ARCES", state=tmp_path, **times))
    with StoreReader(tmp_path) as store:
        assert seconds(coverage.data_spans(store, "ARCES")) == [(1546301100, 1546301160)]


@pytest.fixture(scope="module")
def arces(shared):
    folder, found = shared / "recordings" / "arces_2019", ScanResult()
    array = ArrayInput("ARCES", read_inventory(folder / "stations.csv"))
    records = read_records((folder / "waveforms.mseed").read_bytes(), found, "")
    return array, traces_of(records, found), Archive(folder / "waveforms.mseed", [array])


def test_kept_data_give_the_archives_samples_in_whatever_order_they_came(arces, tmp_path):
    array, traces, archive = arces
    kept = ContinuousData(tmp_path, 100)
    kept.describe(array)
    for part in (traces[1::3], traces[2::3], traces):
        kept.add("ARCES", kept.new_among("ARCES", part))
    reader, start = ContinuousData(tmp_path), archive.start + 1100 * NS
    assert reader.new_among("ARCES", traces) == []
    cut, whole = (one.cut("ARCES", start, start + 900 * NS) for one in (reader, archive))
    assert cut.geometry == whole.geometry and np.array_equal(cut.data, whole.data)
    assert reader.cut("ARCES", 0, NS) is None and reader.cut("../ARCES", start, start + NS) is None


def test_kept_data_stay_under_their_limit_and_the_oldest_go(arces, tmp_path):
    array, traces, archive = arces
    kept = ContinuousData(tmp_path, 2.0)
    kept.describe(replace(array, channels=["*"]))
    for minute in range(0, 121, 5):
        due = [t for t in traces if (t.start - archive.start) // (300 * NS) == minute // 5]
        kept.add("ARCES", kept.new_among("ARCES", due))
        assert sum(file.stat().st_size for file in tmp_path.rglob("*.mseed")) <= 2e6
    assert kept.cut("ARCES", archive.start, archive.start + 60 * NS) is None
    assert kept.cut("ARCES", archive.end - 60 * NS, archive.end) is not None


def test_kept_data_of_the_first_format_open():
    block = ContinuousData(FIXTURES / "kept-v1").cut("A", 600 * NS, 604 * NS)
    assert block.data.tolist() == [[0, 1, 2, 3]] * 3
    with_gains = ContinuousData(FIXTURES / "kept-v1").cut("A", 1800 * NS, 1804 * NS)
    assert with_gains.data.tolist() == [[0, -2, -4, -6]] * 3
