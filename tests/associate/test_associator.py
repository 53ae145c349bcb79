"""Wave trains to events with no templates, through the engine. The scenes are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from arrayd.associate.solutions import fragment
from arrayd.config.processing import Processing
from arrayd.config.velocity import load_velocity_model
from arrayd.core.blocks import Block
from arrayd.core.records import Event
from arrayd.core.time import ns, sample_index
from arrayd.engine.engine import Engine
from arrayd.locate.traveltimes import TravelTimes
from arrayd.simulate.demo import KOVDOR
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast, Earthquake, PlaneWave, Teleseism
from benchmarks.association import with_steady_source
from tests.events.runs import copy_of_arces
from tests.scenes import at, recorded, results, scattered_array, seconds

ARRAY = copy_of_arces(0)
ONLY = {phase: dict.fromkeys({"Pn", "Pg", "Sn", "Lg"} - {phase}, 0.0) for phase in ("Pn", "Lg")}


def events_of(*sources, end_s=300, **settings):
    block = recorded(sources, -100, end_s, ARRAY)
    return results([block], processing=Processing(association=settings))[1]


def named(event):
    return " ".join(phase.phase for phase in event.phases if not phase.phase.endswith("x"))


def miss_km(event, place):
    return event.place.path_to(place)[0]


@pytest.mark.parametrize("distance_km", [15, 60, 150, 210, 300, 600, 1100])
def test_one_source_makes_one_event_at_any_distance(distance_km):
    place = ARRAY.reference.moved(distance_km, 359.0)
    (event,) = events_of(Earthquake(place, at(0), snr=15), end_s=120 + distance_km / 3)
    assert miss_km(event, place) < min(2 + 0.04 * distance_km, event.ellipse_km.major)
    assert (event.topic, event.needs_review) == ("event.unknown", True)


def test_each_phase_is_named_with_a_probability_and_an_onset_of_its_own():
    (event,) = events_of(Blast(KOVDOR, at(0), snr=20))
    assert named(event) == "Pn Pg Sn Lg"
    assert all(p.probability > 0.8 for p in event.phases if not p.phase.endswith("x"))


@pytest.mark.parametrize("delay_s", [12, 15, 27, 36])
def test_two_blasts_at_one_mine_stay_apart(delay_s):
    events = events_of(*(Blast(KOVDOR, at(t), snr=20) for t in (0, delay_s)))
    assert [seconds(event.time) for event in events] == pytest.approx([0, delay_s], abs=1)
    assert max(miss_km(event, KOVDOR) for event in events) < 8


def test_a_second_blast_whose_p_is_hidden_is_found_by_the_phases_that_it_repeats():
    hidden = Blast(KOVDOR, at(33.5), snr=20, strengths={"Pn": 1e-3, "Pg": 0.0})
    first, second = events_of(Blast(KOVDOR, at(0), snr=20), hidden)
    assert named(second) == "Sn Lg" and "repeats" in second.notes[0]
    assert second.time - first.time == pytest.approx(ns(33.5), abs=ns(0.5))


def test_events_at_once_from_two_sides_stay_apart():
    north = ARRAY.reference.moved(120, 20)
    one, other = events_of(Blast(KOVDOR, at(0), snr=15), Earthquake(north, at(38), snr=15))
    assert miss_km(one, KOVDOR) < 8 and miss_km(other, north) < 5


def test_a_clear_p_with_no_s_has_a_direction_only_and_leaves_the_next_events_s_alone():
    lone = Blast(KOVDOR, at(0), snr=15, strengths=ONLY["Pn"])
    first, second = events_of(lone, Blast(KOVDOR, at(70), snr=15))
    assert (named(first), first.place, first.teleseism) == ("P", None, False)
    assert first.time == first.phases[0].time and "direction only" in first.notes[0]
    assert first.phases[0].backazimuth_deg == pytest.approx(135, abs=3)
    assert miss_km(second, KOVDOR) < 8


def test_a_p_too_weak_to_be_detected_is_found_from_its_s():
    blast = Blast(KOVDOR, at(0), snr=1.4, strengths={"Pg": 0.0, "Sn": 8.0, "Lg": 8.0})
    (event,) = events_of(blast)
    assert event.phases[0].detection_id is None and miss_km(event, KOVDOR) < 15


def test_a_lone_s_that_may_be_sn_or_lg_widens_the_ellipse_to_hold_both():
    blast = Blast(KOVDOR, at(0), snr=15, strengths={"Pg": 0.0, "Sn": 0.0})
    (lone,), (whole,) = events_of(blast), events_of(Blast(KOVDOR, at(0), snr=15))
    assert miss_km(lone, KOVDOR) < lone.ellipse_km.major > whole.ellipse_km.major * 0.99


@pytest.mark.parametrize("phase", ["Pn", "Lg"])
def test_one_arrival_at_each_of_two_arrays_makes_one_located_event(phase):
    blast = Blast(KOVDOR, at(0), snr=15, strengths=ONLY[phase])
    blocks = [Scene(copy_of_arces(n), 40.0, [blast], n).block(at(-100), at(300)) for n in (0, 2)]
    engine = Engine(Processing(), (), [block.geometry.name for block in blocks])
    found = {r.id: r for r in engine.feed(blocks) + engine.finish() if isinstance(r, Event)}
    (event,) = (event for event in found.values() if event.exists)
    assert len(named(event).split()) == 2 and miss_km(event, KOVDOR) < min(
        40, event.ellipse_km.major
    )


def test_a_teleseism_is_not_given_the_s_of_a_regional_event():
    stray = PlaneWave(at(35), 40, 4.2, band_hz=(2, 6), snr=3)
    (event,) = events_of(Teleseism(at(0), 40, 15, snr=30), stray)
    assert event.teleseism and event.place is None


def test_a_tiny_array_pairs_close_phases_and_names_them_as_crustal():
    array = scattered_array(0.09, 10)
    waves = [PlaneWave(at(t), 170, v, band_hz=(30, 120), snr=15) for t, v in ((0, 6.9), (0.9, 3.9))]
    detections, (event,) = results([recorded(waves, -15, 15, array, 1000.0)])
    assert named(event) == "Pg Lg" and miss_km(event, array.reference) < 10
    assert {detection.phase for detection in detections} == {"Pg", "Lg"}


@pytest.mark.parametrize("steady", [False, True])
def test_an_hour_of_noise_makes_no_event_even_with_a_steady_coherent_source(steady):
    block = recorded([], 0, 3600, ARRAY, 20.0)
    if steady:
        block = with_steady_source(block, np.random.default_rng(1))
    assert results([block])[1] == []


def test_settings_limit_what_is_reported():
    blast = Blast(KOVDOR, at(0), snr=15, strengths={"Pg": 0.0, "Lg": 0.0})
    assert events_of(blast, enabled=False) == events_of(blast, min_phases=3) == []
    assert [event.place for event in events_of(blast, max_distance_km=150)] == [None]


@pytest.mark.parametrize(("snr", "events"), [(3.0, 0), (12.0, 1)])
def test_two_lone_arrivals_make_an_event_only_if_both_are_clear(snr, events, monkeypatch):
    def with_snr(detection, reach_km):
        return fragment(replace(detection, snr=snr), reach_km)

    monkeypatch.setattr("arrayd.associate.associator.fragment", with_snr)
    blast = Blast(KOVDOR, at(0), snr=15, strengths=ONLY["Lg"])
    blocks = [Scene(copy_of_arces(n), 40.0, [blast], n).block(at(-100), at(300)) for n in (0, 2)]
    engine = Engine(Processing(), (), [block.geometry.name for block in blocks])
    found = {r.id for r in engine.feed(blocks) + engine.finish() if isinstance(r, Event)}
    assert len(found) == events


def near_source(geometry, source, random):
    """Simulated: bursts of noise that reach each sensor at the model's P and S times."""
    times, seconds = TravelTimes(load_velocity_model()), np.arange(-120 * 40, 150 * 40) / 40
    data = random.normal(size=(len(geometry.sensors), len(seconds)))
    for row, sensor in zip(data, geometry.sensors, strict=True):
        for wave, size in ("P", 6.0), ("S", 12.0):
            late_s = seconds - times.time_s(wave, sensor.place.path_to(source)[0])
            row += size * np.exp(-np.abs(late_s) / 3) * (late_s > 0) * random.normal(size=len(row))
    return Block(geometry, 40.0, sample_index(at(-120), 40.0), data.astype(np.float32))


@pytest.mark.parametrize(("distance_km", "azimuth_deg"), [(8, 100), (30, 215), (60, 340)])
def test_a_source_near_a_large_array_is_located_by_the_curve_of_its_front(distance_km, azimuth_deg):
    geometry = scattered_array(70, 24)
    source = geometry.reference.moved(distance_km, azimuth_deg)
    (event,) = results([near_source(geometry, source, np.random.default_rng(1))])[1]
    assert event.place.path_to(source)[0] < 3 + 0.15 * distance_km
    assert event.ellipse_km.holds(*event.place.path_to(source))
    assert abs(seconds(event.origin_time)) < 2
