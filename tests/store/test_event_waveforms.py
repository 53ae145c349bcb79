import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from arrayd.config.settings import WebSettings
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import PhaseEvidence
from arrayd.core.time import NS
from arrayd.events.review import Decision, decide
from arrayd.simulate.demo import arces
from arrayd.simulate.scene import Scene
from arrayd.store import cuts
from arrayd.store.event_waveforms import EventWaveformWriter
from arrayd.store.writer import Store
from tests.publish.samples import T0, event

SCENE = Scene(ArrayGeometry("ARCES", arces().sensors[:4]), 40.0)
CUT_MB = 4 * 180 * 40 * 4 / 1e6


def blast(second, phases=(("Pn", 40), ("Sn", 70))):
    evidence = tuple(
        PhaseEvidence(array="ARCES", phase=name, outcome="picked", time=T0 + (second + late) * NS)
        for name, late in phases
    )
    return event(second, phases=evidence)


def up_to(second):
    """Cuts as the engine makes them, with NaN beyond the data."""
    return lambda _, start, end: SCENE.block(start, min(end, T0 + second * NS)).cut(start, end)


def kept_s(state, event_id):
    return [cut.samples / 4 / 40 for cut in cuts.cuts_of(state, event_id)]


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as store:
        yield store


def test_a_cut_reads_back_with_its_gaps_and_its_geometry(tmp_path):
    block = SCENE.block(T0, T0 + 30 * NS)
    block.data[0, 100:200] = block.data[2] = np.nan
    cuts.write_cut(tmp_path, "../e", block, air=False)
    back = cuts.read_cut(tmp_path, "../e", *cuts.cuts_of(tmp_path, "../e"))
    assert np.array_equal(back.data, block.data, equal_nan=True)
    assert (back.geometry, back.first) == (block.geometry, block.first)
    assert [path.name for path in tmp_path.iterdir()] == ["waveforms"]


def test_waveforms_kept_in_format_1_can_still_be_read():
    state = Path(__file__).parents[1] / "fixtures" / "kept-v1"
    block = cuts.read_cut(state, "e0", *cuts.cuts_of(state, "e0"))
    assert (block.start, block.geometry.units) == (T0, "nm/s")
    assert block.data.tolist() == [[0.5, 1.5, 2.5, 3.5], [4.5, 5.5, 6.5, 7.5]]


def test_the_coda_is_added_when_it_has_come_even_after_a_crash(tmp_path, store):
    keeper = EventWaveformWriter(tmp_path, WebSettings())
    keeper.keep(store.commit([blast(0)]), up_to(80), {"ARCES": T0 + 80 * NS})
    keeper.close()
    assert kept_s(tmp_path, "e0") == [100]
    for reached, expected_s in ((200, 180), (50, 180)):  # less data never replace more
        keeper = EventWaveformWriter(tmp_path, WebSettings())
        keeper.keep([], up_to(reached), {"ARCES": T0 + 200 * NS})
        keeper.close()
        assert kept_s(tmp_path, "e0") == [expected_s]


def test_an_air_wave_gets_a_cut_of_its_own(tmp_path, store):
    keeper = EventWaveformWriter(tmp_path, WebSettings())
    keeper.keep([blast(0, (("Pn", 40), ("I", 900)))], up_to(2000))
    keeper.close()
    assert kept_s(tmp_path, "e0") == [150, 150]


def test_the_limit_takes_the_oldest_first_and_ground_truth_last(tmp_path, store):
    events = store.commit(blast(200 * n) for n in range(8))
    store.amend(lambda past: [decide(past("e200"), Decision(decision="confirmed"), {}, T0)])
    keeper = EventWaveformWriter(tmp_path, WebSettings(keep_waveforms_mb=4 * CUT_MB))
    keeper._waiting.clear()
    keeper.keep(events, up_to(5000))
    keeper.close()
    assert [one.id for one in events if kept_s(tmp_path, one.id)] == ["e200", "e1200", "e1400"]
    assert sum(f.stat().st_size for f in tmp_path.glob("waveforms/*/*")) <= 4e6 * CUT_MB


def test_a_limit_of_zero_keeps_nothing(tmp_path, store):
    keeper = EventWaveformWriter(tmp_path, WebSettings(keep_waveforms_mb=0))
    keeper.keep([blast(0)], up_to(500))
    keeper.close(up_to(500))
    assert not (tmp_path / "waveforms").exists()


def test_a_stuck_disk_never_holds_up_the_engine(tmp_path, store, monkeypatch, caplog):
    freed = threading.Event()
    monkeypatch.setattr(cuts, "write_cut", lambda *_: freed.wait())
    keeper, block = EventWaveformWriter(tmp_path, WebSettings()), SCENE.block(T0, T0 + NS)
    keeper.keep([blast(n) for n in range(50)], lambda *_: replace(block), {"ARCES": T0})
    assert "the disk is too slow" in caplog.text
    freed.set()
    keeper.close()


def test_a_cut_of_microbarographs_listed_by_station_reads_back(tmp_path):
    sensors = tuple(replace(one, id=f"S{n}") for n, one in enumerate(SCENE.geometry.sensors))
    geometry = ArrayGeometry("I", sensors, kind="infrasound")
    block = replace(SCENE.block(T0, T0 + NS), geometry=geometry)
    cuts.write_cut(tmp_path, "e", block, True, {"S0": "IM.S0.00.HDF"})
    back = cuts.read_cut(tmp_path, "e", *cuts.cuts_of(tmp_path, "e"))
    assert back.geometry == geometry and np.array_equal(back.data, block.data)
