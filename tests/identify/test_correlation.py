from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arrayd.api.arguments import ArrayRecording
from arrayd.api.correlate import take_master
from arrayd.config.inventory import read_inventory
from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import ArrayGeometry, Place
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, ns, parse_time
from arrayd.identify.correlation import Correlator, cut_master, make_banks
from arrayd.identify.match_detector import MatchDetector
from arrayd.identify.matchers import WaveformMatchers
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.simulate.demo import DEMO_START, KIRUNA, KOVDOR, arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Earthquake
from tests.scenes import results

LAGS_S = (300.0, 600.0137)
ONLY_P = {"Pg": 0, "Sn": 0, "Lg": 0}


def quake(at_s, snr, place=KOVDOR, **more):
    origin = DEMO_START + ns(at_s)
    return Earthquake(place, origin, snr=snr, repeatability=1.0, strengths=ONLY_P, **more)


@pytest.fixture(scope="module")
def scene():
    """An event, two weaker repeats, and the same waveform from a slightly other direction."""
    turned = quake(900, 30, bias={"Pn": Slowness(0.025, 0.025)})
    sources = [quake(0, 30), quake(LAGS_S[0], 0.9), quake(LAGS_S[1], 3), turned]
    sources.append(quake(1100, 300, KIRUNA))
    return Scene(arces(), 40.0, sources, span=(DEMO_START, DEMO_START + ns(1300)))


@pytest.fixture(scope="module")
def block(scene):
    return scene.block()


@pytest.fixture(scope="module")
def master(scene, block):
    return cut_master(block, scene.arrivals(scene.sources[0])["Pn"].time - ns(1), 10, (2, 8))


def correlator(masters, block):
    return Correlator(make_banks(masters, block.geometry, 40.0)[0], 40.0)


def matches(masters, *blocks):
    running = correlator(masters, blocks[0])
    found = [found for block in blocks for found in running.feed(block)] + running.finish()
    return [match for match, _ in found]


def lags_s(master, found):
    return [(match.time - master.header.start_ns) / NS for match in found if match.passed]


def test_repeats_are_found_once_each_with_their_lag_and_size(master, block):
    found = [match for match in matches({"m": master}, block) if match.passed]
    assert lags_s(master, found) == pytest.approx([0, *LAGS_S], abs=0.005)
    sizes = [match.relative_magnitude for match in found]
    assert sizes == pytest.approx(np.log10([1, 0.9 / 30, 3 / 30]), abs=0.08)


def test_the_masters_own_first_p_is_picked_and_measured(master, scene):
    truth = scene.arrivals(scene.sources[0])["Pn"]
    assert abs(master.header.onset_ns - truth.time) < ns(0.15)
    assert abs(Slowness(*master.header.slowness_s_km) - truth.slowness) < 0.01


def test_f_k_screens_out_the_same_waveform_from_another_direction(master, block):
    start = master.header.start_ns + ns(900)
    (false,) = (m for m in matches({"m": master}, block) if abs(m.time - start) < ns(3))
    assert false.significance > 10 and not false.passed
    assert false.offset_s_km == pytest.approx(0.025 * 2**0.5, abs=0.005)


def test_gaps_dead_channels_and_spikes_hide_no_repeat_and_make_none(master, block):
    data = block.data.copy()
    data[:5, 8000:] = np.nan
    data[5:8, 8000:] = 123.0
    data[9, 9000::1500] = 1e7
    data[:, 17_000:20_000] = np.nan
    found = [m for m in matches({"m": master}, replace(block, data=data)) if m.passed]
    assert lags_s(master, found) == pytest.approx([0, *LAGS_S], abs=0.01)
    assert [match.channels for match in found] == [25, 17, 17]


def test_a_master_finds_its_sensors_by_name(master, block):
    sensors = [replace(s, id=s.id.replace("BHZ", "HHZ")) for s in block.geometry.sensors[:3:-1]]
    other = replace(block, geometry=ArrayGeometry("A", tuple(sensors)), data=block.data[:3:-1])
    assert lags_s(master, matches({"m": master}, other)) == pytest.approx([0, *LAGS_S], abs=0.01)
    few = ArrayGeometry("A", tuple(sensors[:5]))
    assert "only 5" in make_banks({"m": master}, few, 40.0)[1]["m"]
    assert "at 80 Hz" in make_banks({"m": master}, block.geometry, 80.0)[1]["m"]


@pytest.fixture(scope="module")
def masters(master, block):
    return {"m": master, "n": cut_master(block, master.header.start_ns + ns(LAGS_S[1]), 20, (3, 9))}


def test_of_several_masters_the_best_reports_an_event(masters, block):
    passed = [match for match in matches(masters, block) if match.passed]
    assert len(passed) == 3 and (passed[0].master, passed[2].master) == ("m", "n")


@settings(max_examples=6)
@given(cuts=st.lists(st.integers(1, 51_999), max_size=30, unique=True))
def test_how_the_stream_is_cut_changes_nothing_nor_whether_a_gap_is_fed(masters, block, cuts):
    data = block.data.copy()
    data[:, 14_500:23_000] = np.nan
    whole = replace(block, data=data)
    edges = [block.first + edge for edge in sorted({0, 14_500, 23_000, 52_000, *cuts})]
    pieces = (whole.samples(first, stop) for first, stop in pairwise(edges))
    fed = [piece for piece in pieces if np.isfinite(piece.data).any()]
    assert matches(masters, *fed) == matches(masters, whole)


def test_the_declared_memory_and_lookahead_hold(masters, block):
    running = correlator(masters, block)
    (match,) = (m for m in matches(masters, block) if m.master == "n" and m.correlation > 0.99)
    span = (match.onset_time - ns(running.memory_s), match.onset_time + ns(running.lookahead_s))
    assert match in [match for match, _ in running.feed(block.cut(*span))]


def test_a_lone_stations_master_runs_live_and_gives_the_sites_direction(shared, tmp_path):
    table = tmp_path / "kev.csv"
    table.write_text("station,latitude,longitude,elevation_m\nKEV,69.7553,27.0067,80\n")
    recording = ArrayRecording(shared / "recordings" / "kev_2007", table, None)
    start, onset = parse_time("2007-08-15T08:00:30.1"), parse_time("2007-08-15T08:00:33.4")
    master = take_master(recording, start, 50, (2, 8), onset)
    site = SiteTemplate(version=1, site="hukka", latitude=67.93, longitude=25.83, masters=(master,))
    detector = MatchDetector(WaveformMatchers([site], recording.geometry, 40.0))
    found = [one for block in recording.blocks() for one in detector.feed(block)]
    repeat = (found + detector.finish())[-1]
    assert repeat.detector == "correlation:hukka"
    assert (repeat.time - onset) / NS == pytest.approx(14_400.25, abs=0.05)
    assert repeat.backazimuth_deg == pytest.approx(193.6, abs=10)


def test_a_match_on_a_large_array_has_its_masters_phase_direction_and_site(shared):
    folder, source = shared / "recordings" / "noa_2021", Place(59.822, 7.898)
    inventory = read_inventory(folder / "stations.csv")
    archive = Archive([folder / "waveforms.mseed"], [ArrayInput("NOA", inventory)])
    block, origin = (
        archive.cut("NOA", archive.start, archive.end),
        parse_time("2021-01-05T17:41:42.65Z"),
    )
    master = cut_master(block, origin + ns(28), 15.0, (3.0, 10.0))
    site = SiteTemplate(version=1, site="x", latitude=59.822, longitude=7.898, masters=[master])
    matched = MatchDetector(WaveformMatchers([site], block.geometry, block.rate_hz))
    detections = matched.feed(block) + matched.finish()
    azimuth_deg = block.geometry.reference.path_to(source)[1]
    assert [(d.phase, round(d.backazimuth_deg)) for d in detections] == [
        ("Pn", round(azimuth_deg))
    ] * 2
    events = results([block], [site])[1]
    assert [(event.site, event.place) for event in events] == [("x", source)] * 2
    assert [(e.origin_time - origin) / 1e9 for e in events] == pytest.approx([0, 60.65], abs=2)
