"""Results depend on the samples and the settings alone. The scene is simulated."""

from functools import cache
from itertools import pairwise

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from arrayd.config.processing import Processing
from arrayd.core.records import Detection
from arrayd.core.time import NS, ns
from arrayd.engine.engine import Engine
from arrayd.simulate.demo import BIAS, KIROVSK, KOVDOR
from arrayd.simulate.noise import WHITE
from arrayd.simulate.sources import Blast, Earthquake, PlaneWave, Teleseism
from tests.scenes import ARCES, at, recorded, results, shipped_sites


@cache
def scene():
    sources = [
        Blast(KOVDOR, at(0), bias=BIAS["kovdor"]),
        Blast(KIROVSK, at(70), snr=8, bias=BIAS["khibiny"]),
        Earthquake(ARCES.reference.moved(250, 330), at(230)),
        Teleseism(at(350), 41, 18, snr=40),
    ]
    block = recorded(sources, -2900, 1500)
    block.data[:3, 117_000:117_900] = block.data[:, 121_500:121_700] = np.nan
    return block


@cache
def whole():
    block = scene().cut(at(-150), at(400))
    return block, results([block], shipped_sites())


@settings(max_examples=6, phases=[Phase.generate])
@given(st.lists(st.integers(1, 21_999), max_size=40, unique=True))
def test_how_the_samples_are_cut_into_blocks_changes_nothing(cuts):
    block, expected = whole()
    edges = block.first + np.array([0, *sorted(cuts), 22_000])
    blocks = [block.samples(int(first), int(stop)) for first, stop in pairwise(edges)]
    assert results(blocks, shipped_sites()) == expected
    assert [event.status for event in expected[1]] == ["identified"] * 2 + ["unknown"] * 2


def test_live_blocks_give_the_same_and_a_detection_waits_under_ten_seconds():
    block, expected = whole()
    engine, out = Engine(Processing(), shipped_sites(), ["ARCES"]), []
    for first in range(block.first, block.stop, 20):
        live = block.samples(first, first + 20)
        for result in engine.feed([live]):
            out.append(result)
            if isinstance(result, Detection):
                assert (live.end - result.time) / NS < 10
    assert sorted(out + engine.finish(), key=id_of) == sorted(
        [*expected[0], *expected[1]], key=id_of
    )


def id_of(result):
    return result.id


def test_results_need_no_data_beyond_the_declared_memory_and_lookahead():
    engine = Engine(Processing(), shipped_sites(), ["ARCES"])
    engine.prepare(scene().geometry, 40.0)
    start, end = at(0) - ns(engine.memory_s), at(400) + ns(engine.lookahead_s)
    assert scene().start < start
    assert end < scene().end

    def within(block):
        detections, events = results([block], shipped_sites())
        return [d for d in detections if at(0) <= d.time < at(400)], [
            e for e in events if at(0) <= e.origin_time < at(400)
        ]

    assert within(scene().cut(start, end)) == within(scene())


def test_gap_between_blocks_equals_missing_samples_however_long():
    block = recorded([Blast(KOVDOR, at(t), bias=BIAS["kovdor"]) for t in (0, 1700)], -120, 1900)
    before, after = block.cut(at(-120), at(95)), block.cut(at(1600), at(1900))
    expected = results([before, after], shipped_sites())
    block.data[:, before.data.shape[1] : after.first - block.first] = np.nan
    assert results([block], shipped_sites()) == expected
    assert [event.site for event in expected[1]] == ["kv1", "kv1"]


def test_new_sampling_rate_restarts_the_array():
    waves = [PlaneWave(at(t), 40, 7.5, band_hz=(2, 6)) for t in (0, 200)]
    blocks = [
        recorded(waves, -100, 5, noise=WHITE),
        recorded(waves, 5, 230, rate_hz=20.0, noise=WHITE),
    ]
    assert [round((d.time - at(0)) / NS) for d in results(blocks)[0]] == [0, 200]
