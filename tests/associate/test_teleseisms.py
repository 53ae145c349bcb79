"""Teleseisms from simulated detections at TauP's times, and from real recordings."""

from functools import cache

import numpy as np
import pytest
from obspy.taup import TauPyModel

import arrayd
from arrayd.associate.teleseisms import Teleseisms
from arrayd.config.processing import AssociationSettings, Processing
from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import Place
from arrayd.core.messages import plain
from arrayd.core.records import Detection, content_id
from arrayd.core.solution import Solution
from arrayd.locate.one_array import TeleseismReading
from arrayd.simulate.sources import Teleseism
from tests.scenes import ARCES, at, recorded, results

TEST_SITE = {"version": 1, "site": "punggye", "latitude": 41.29, "longitude": 129.08, "rule": "P"}


def detection(after_s, backazimuth_deg, velocity_km_s, **more):
    usual = {"time_error_s": 0.2, "slowness_error_s_km": 0.001, "rel_power": 0.8, "snr": 10.0}
    usual |= {"f_statistic": 60.0, "fk_quality": 1, "phase": "P", "band_hz": (1.0, 2.0)}
    usual |= {"backazimuth_deg": backazimuth_deg, "velocity_km_s": velocity_km_s, "sensors": 18}
    return Detection(id=content_id(after_s), array="A", time=at(after_s), **usual | more)


@cache
def train(depth_km, distance_deg, phases):
    rays = [
        TauPyModel("ak135").get_travel_times(depth_km, distance_deg, [p])[0] for p in phases.split()
    ]
    return [
        detection(
            ray.time - rays[0].time, 40, 111.19 / ray.ray_param_sec_degree, snr=8 if i else 50
        )
        for i, ray in enumerate(rays)
    ]


def gathered(detections, regional=(), step_s=5000, **settings):
    stage, found = Teleseisms(AssociationSettings(**settings)), {}
    for each in detections:
        stage.add(each, 20.0)
    stage.leave_out(regional)
    for until_s in range(0, 5001, step_s):
        found |= {solution.id: solution for solution in stage.advance({"A": at(until_s)})}
    return [solution for solution in found.values() if solution.phases]


def names(solution):
    return " ".join(phase.phase for phase in solution.phases)


@pytest.mark.parametrize(
    ("depth_km", "distance_deg", "phases"),
    [(120, 45, "P pP sP PcP ScP"), (550, 62, "P PcP pP PP"), (300, 85, "P pP sP PP")],
)
def test_later_phases_are_named_make_no_event_and_give_the_depth(depth_km, distance_deg, phases):
    (found,) = gathered(train(depth_km, distance_deg, phases))
    assert names(found) == phases
    source = TeleseismReading(found.phases, 20.0).source(ARCES.reference)
    assert source.depth_km == pytest.approx(depth_km, abs=15)
    assert source.distance_range_deg[0] < distance_deg < source.distance_range_deg[1]
    assert gathered(train(depth_km, distance_deg, phases), step_s=10) == [found]


def test_a_lone_p_leaves_the_depth_open_and_a_steeper_one_has_crossed_the_core():
    (p,), (pkp,) = gathered([detection(0, 40, 16)]), gathered([detection(0, 40, 60)])
    assert TeleseismReading(p.phases, 20.0).source(ARCES.reference).depth_km is None
    assert (names(p), names(pkp)) == ("P", "PKPdf")


@pytest.mark.parametrize(
    "second",
    [detection(40, 200, 16), detection(100, 40, 16, amplitude=9.0), detection(560, 40, 16)],
)
def test_another_direction_a_far_larger_wave_or_a_long_quiet_begins_another(second):
    assert list(map(names, gathered([detection(0, 40, 16, amplitude=1.0), second]))) == ["P", "P"]


def test_an_arrival_of_a_regional_event_is_no_teleseism_and_one_reported_is_withdrawn():
    steep = detection(0, 40, 11)
    for decided_s in (100, 400):
        phases = (steep.as_phase("Pn"),)
        assert not gathered(
            [steep], [Solution(id="x", time=0, phases=phases, decided=at(decided_s))]
        )
    assert gathered([steep]) and not gathered([steep], teleseisms=False)


def test_the_region_holds_95_in_100_sources_through_the_usual_bias():
    random, model, held = np.random.default_rng(1), TauPyModel("ak135"), 0
    sizes = {
        d: model.get_travel_times(10, d, ["P"])[0].ray_param_sec_degree for d in range(25, 96, 10)
    }
    for distance_deg in list(sizes) * 5:
        bias = 0.025 / 10**0.5 * random.normal(size=2) / np.sqrt(random.chisquare(4) / 4)
        east, north = bias + np.array([0, sizes[distance_deg] / 111.19])
        pick = detection(0, np.degrees(np.arctan2(east, north)) % 360, 1 / np.hypot(east, north))
        source = TeleseismReading([pick.as_phase("P")], 10.0).source(ARCES.reference)
        held += holds(plain(source), ARCES.reference.moved(111.19 * distance_deg, 0))
    assert held >= 36


def holds(source, place):
    km, azimuth_deg = Place(source["latitude"], source["longitude"]).path_to(place)
    ellipse = source["ellipse_km"]
    turn = np.radians(azimuth_deg - ellipse["azimuth_deg"])
    return km * np.hypot(np.cos(turn) / ellipse["major"], np.sin(turn) / ellipse["minor"]) <= 1


@cache
def from_the_test_site():
    return recorded(
        [Teleseism(at(0), ARCES.reference.path_to(Place(41.29, 129.08))[1], 15.5, snr=40)], -90, 40
    )


def test_a_setting_leaves_teleseisms_out_of_the_review_queue():
    unflagged = Processing(association=AssociationSettings(review_teleseisms=False))
    flags = [
        results([from_the_test_site()], (), each)[1][0].needs_review for each in (None, unflagged)
    ]
    assert flags == [True, False]


@pytest.mark.parametrize(("turn_deg", "site"), [(0, "punggye"), (12, None)])
def test_a_calibrated_distant_site_is_measured_in_its_band_and_needs_no_review(turn_deg, site):
    direction = ARCES.reference.path_to(Place(41.29, 129.08))[1] + turn_deg
    band = {
        "band_hz": (1, 3),
        "backazimuth_deg": direction,
        "velocity_km_s": 15.5,
        "bounds_s_km": 0.005,
    }
    arrays = {"ARCES": {"phases": {"P": {"bands": [band], "travel_time_s": 580}}}}
    (event,) = results([from_the_test_site()], [SiteTemplate(**TEST_SITE, arrays=arrays)])[1]
    assert (event.site, event.needs_review, event.teleseism) == (site, not site, True)
    assert event.phases[0].band_hz == (1, 3) if site else "not punggye" in event.checks[-1].text


def events_of(folder, **options):
    messages = arrayd.replay(folder / "waveforms.mseed", next(folder.glob("stations.*")), **options)
    return [message for message in messages if message.topic.startswith("event.")]


def test_yka_puts_the_okhotsk_earthquake_in_its_region_and_sizes_it(shared):
    core, _, event = events_of(shared / "recordings" / "yka_2012")
    source, truth = event.distant_source, Place(49.80, 145.06)
    print(
        "yka_2012:",
        Place(source["latitude"], source["longitude"]).path_to(truth)[0],
        source,
        event.mb,
    )
    assert holds(source, truth) and source["ellipse_km"]["major"] < 1500
    assert (event.origin_time[11:19], event.latitude) == ("03:07:50", None)
    assert 6.3 < event.mb < 7.7 and "ScP" in [phase["phase"] for phase in event.phases]
    assert core.phases[0]["phase"] == "PKPdf" and "mb" not in core


def test_a_template_names_the_north_korean_test_and_no_other_teleseism(shared, tmp_path):
    (tmp_path / "site.yaml").write_text("".join(f"{k}: {v}\n" for k, v in TEST_SITE.items()))
    events = events_of(shared / "recordings" / "ilar_2017", templates=tmp_path)
    (test,) = [event for event in events if event.site]
    assert (test.topic, test.origin_time[11:18]) == ("event.punggye", "03:39:0")
    assert test.needs_review and holds(test.distant_source, Place(41.29, 129.08))
