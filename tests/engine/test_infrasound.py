"""Infrasound signals and their events, on simulated scenes and on real recordings."""

import csv
from dataclasses import replace
from functools import cache

import jsonschema
import numpy as np
import pytest

import arrayd
from arrayd.config.processing import Processing
from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import Place, centroid
from arrayd.core.messages import from_message, to_message
from arrayd.core.records import Detection, Event, Signal
from arrayd.core.slowness import turn_deg
from arrayd.core.time import NS, ns, parse_time
from arrayd.dsp.pair_map import pair_map
from arrayd.engine.engine import Engine
from arrayd.publish.schemas import load_schema
from arrayd.simulate.noise import Noise
from arrayd.simulate.sources import PlaneWave
from tests.scenes import at, recorded, scattered_array, seconds

ARRAY = scattered_array(0.4, 6, "infrasound")
MICROBAROMS = Noise(microseisms=30.0)
BOGOSLOF = "version: 1\nsite: bogoslof\nlatitude: 53.93\nlongitude: -168.03\nrule: I\n"


def air(start_s, backazimuth_deg, duration_s, snr=3, band_hz=(0.8, 2.0)):
    shape = {"snr": snr, "band_hz": band_hz, "duration_s": duration_s, "phase": "I"}
    return PlaneWave(at(start_s), backazimuth_deg, 0.345, **shape)


def heard(sources, start_s, end_s, geometry=ARRAY, seed=0, noise=MICROBAROMS):
    return recorded(sources, start_s, end_s, geometry, 5.0, seed=seed, noise=noise)


def run(blocks, sites=(), kind=None):
    engine = Engine(Processing(), sites, sorted({block.geometry.name for block in blocks}))
    out = [result for block in blocks for result in engine.feed([block])] + engine.finish()
    last = {result.id: result for result in out if kind is None or isinstance(result, kind)}
    return sorted(last.values(), key=lambda result: (result.time, result.id))


@cache
def beside_a_steady_source():
    return heard([air(-100, 270, 2000, snr=5), air(600, 120, 150, snr=3)], 0, 1000)


def test_the_map_is_the_sum_of_each_pairs_correlation_at_its_lag():
    random = np.random.default_rng(0)
    values, lags = random.random((3, 9), np.float32), random.integers(0, 9, (3, 5), np.uint16)
    assert pair_map(values, lags) == pytest.approx(np.take_along_axis(values, lags, 1).sum(0))


def test_a_steady_source_gives_no_signal_and_hides_no_weaker_one_from_elsewhere():
    results = run([beside_a_steady_source()])
    (signal,) = [result for result in results if isinstance(result, Signal)]
    assert (seconds(signal.time), seconds(signal.end_time)) == pytest.approx((600, 750), abs=25)
    assert signal.backazimuth_deg == pytest.approx(120, abs=3)
    assert signal.velocity_km_s == pytest.approx(0.345, abs=0.02)
    (onset,) = [result for result in results if result.id == signal.detection_id]
    assert isinstance(onset, Detection) and abs(onset.time - signal.time) < ns(30)
    message = to_message(replace(signal, seq=1))
    assert to_message(from_message(message)) == message
    jsonschema.validate(message, {**load_schema("signal"), "required": ["end_time", "cells"]})


def test_live_blocks_give_the_same_and_the_onset_is_out_before_the_signal_ends():
    block, engine, out = beside_a_steady_source(), Engine(Processing(), (), ["X"]), {}
    for first in range(block.first, block.stop, 37):
        live = block.samples(first, min(first + 37, block.stop))
        out |= {result.id: (result, live.end) for result in engine.feed([live])}
    found = [result for result, _ in out.values()] + engine.finish()
    assert sorted(found, key=lambda result: (result.time, result.id)) == run([block])
    (signal,) = [result for result in found if isinstance(result, Signal)]
    assert out[signal.detection_id][1] < signal.end_time < out[signal.id][1]


def test_a_source_that_starts_and_stays_is_told_once_whenever_the_run_began():
    def from_there(block):
        return [signal for signal in run([block], kind=Signal) if signal.time > at(-30)]

    engine = Engine(Processing(), (), ["X"])
    engine.prepare(ARRAY, 5.0)
    block = heard([air(0, 40, 5000)], -engine.memory_s - 500, engine.lookahead_s + 500)
    (signal,) = from_there(block)
    assert signal.time == pytest.approx(at(0), abs=ns(20)) and signal.goes_on
    start, end = at(-30) - ns(engine.memory_s), at(30) + ns(engine.lookahead_s)
    assert block.start < start and from_there(block.cut(start, end)) == [signal]


def test_a_moving_source_has_a_trend():
    steps = [air(300 + 20 * i, 100 + 2 * i, 20, snr=5) for i in range(10)]
    (signal,) = run([heard(steps, 0, 650)], kind=Signal)
    assert signal.backazimuth_trend_deg_min == pytest.approx(6, abs=1)


SOURCE = ARRAY.reference.moved(320, 50)
OTHER = replace(
    ARRAY,
    name="Y",
    sensors=tuple(replace(s, place=s.place.moved(350, 100)) for s in ARRAY.sensors),
)


@cache
def at_two_arrays(late_s=0):
    blocks = []
    for geometry, celerity, turn, delay_s in ((ARRAY, 0.30, 2, 0), (OTHER, 0.27, -2, late_s)):
        km, azimuth_deg = geometry.reference.path_to(SOURCE)
        start_s = km / celerity + delay_s
        paths = [air(start_s + s, azimuth_deg + turn, 30, snr=6) for s in (0, 150)]
        blocks.append(heard(paths, 800, 2100, geometry, seed=len(blocks)))
    return [b.cut(at(s), at(s + 100)) for s in range(800, 2100, 100) for b in blocks]


def test_arrays_350_km_apart_cross_their_bearings_once_unless_no_celerity_fits():
    (event,) = run(at_two_arrays(), kind=Event)
    miss_km = event.place.path_to(SOURCE)[0]
    assert miss_km < event.ellipse_km.major < 100 and event.needs_review
    assert abs(seconds(event.origin_time)) < 2 * event.origin_time_error_s
    assert not run(at_two_arrays(700), kind=Event)


def test_a_rule_may_ask_for_the_air_wave_at_two_arrays():
    place = {"latitude": SOURCE.latitude, "longitude": SOURCE.longitude}
    site = SiteTemplate(version=1, site="range", rule="X.I and Y.I", **place)
    (event,) = run(at_two_arrays(), [site], Event)
    assert (event.site, event.status, len(event.phases)) == ("range", "identified", 2)
    assert event.place and not run(at_two_arrays(700), [site], Event)


def signals_of(messages):
    return [from_message(message) for message in messages if message.topic.startswith("signal.")]


def test_i53_finds_the_listed_signals_among_few(shared):
    folder = shared / "recordings" / "i53_2019"
    signals = signals_of(arrayd.replay(sorted(folder.glob("*.SAC"))))
    short = [s for s in signals if s.end_time - s.time < ns(600)]
    with (folder / "signals.csv").open() as file:
        listed = [
            (parse_time(r["time"]), float(r["backazimuth_deg"])) for r in csv.DictReader(file)
        ]
    found = sum(
        any(
            abs(s.time - time) <= ns(90) and abs(turn_deg(s.backazimuth_deg, deg)) <= 10
            for s in short
        )
        for time, deg in listed
    )
    touched = sum(
        any(
            s.time - ns(90) <= time <= s.end_time + ns(90)
            and abs(turn_deg(s.backazimuth_deg, deg)) <= 10
            for s in short
        )
        for time, deg in listed
    )
    share = sum(s.end_time - s.time for s in short) / NS / 14_400
    print(f"i53_2019: {found} by start, {touched} by extent, of {len(signals)}, {share:.1%}")
    assert found >= 8 and len(signals) <= 40 and share <= 0.25


def test_brp_has_its_three_strong_signals_and_a_panel(shared, cli, tmp_path):
    signals = signals_of(arrayd.replay(shared / "recordings" / "brp_2012", state=tmp_path))
    strong = [signal for signal in signals if signal.f_statistic > 20]
    assert [s.backazimuth_deg for s in strong] == pytest.approx([318.2, 250, 321], abs=2)
    assert abs(strong[0].time - parse_time("2012-04-09T18:07:05Z")) < ns(10)
    for source in (tmp_path, shared / "recordings" / "brp_2012"):
        assert cli("plot", "signals", source, "--out", tmp_path / "panel.svg").status == 0
        assert f"{len(signals)} infrasound signals" in (tmp_path / "panel.svg").read_text()


@pytest.mark.parametrize("turn", [0, 30, 180])
def test_the_bogoslof_template_names_the_eruption_unless_the_array_is_turned(
    shared, tmp_path, turn
):
    folder = shared / "recordings" / "adki_2017"
    with (folder / "stations.csv").open() as file:
        rows = list(csv.DictReader(file))
    places = [Place(float(row["latitude"]), float(row["longitude"])) for row in rows]
    for row, place in zip(rows, places, strict=True):
        km, azimuth_deg = centroid(places).path_to(place)
        moved = centroid(places).moved(km, azimuth_deg + turn)
        row |= {"latitude": moved.latitude, "longitude": moved.longitude}
    lines = [rows[0], *(row.values() for row in rows)]
    (tmp_path / "turned.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    (tmp_path / "site.yaml").write_text(BOGOSLOF)
    messages = list(
        arrayd.replay(folder / "waveforms.mseed", tmp_path / "turned.csv", tmp_path / "site.yaml")
    )
    events = [message for message in messages if message.topic.startswith("event.")]
    assert [event.site for event in events] == ([] if turn else ["bogoslof"])
    if not turn:
        assert events[0].latitude is None and "direction only" in " ".join(events[0].notes)
        eruption, *others = signals_of(messages)
        assert 300 < (eruption.end_time - eruption.time) / NS < 400
        assert all("not bogoslof" in other.checks[0].text for other in others)
