"""Site and phase hypotheses on simulated blasts."""

import numpy as np
import pytest

from arrayd.config.processing import Processing
from arrayd.config.templates import SiteTemplate
from arrayd.config.velocity import load_velocity_model
from arrayd.core.geometry import Place
from arrayd.locate.traveltimes import TravelTimes
from arrayd.simulate.demo import BIAS, KIROVSK, KIRUNA, KOVDOR
from arrayd.simulate.noise import WHITE
from arrayd.simulate.sources import Blast, Earthquake, PlaneWave, Ripple
from tests.scenes import ARCES, at, recorded, results, seconds, shipped_sites

QUARRY = ARCES.reference.moved(330, 20)


def quarry(**more):
    return SiteTemplate(
        version=1, site="q", latitude=QUARRY.latitude, longitude=QUARRY.longitude, **more
    )


def events(sources, sites=None, **scene):
    return results([recorded(sources, **scene)], sites or shipped_sites())[1]


def kovdor(time_s=0, **more):
    return Blast(KOVDOR, at(time_s), bias=BIAS["kovdor"], **more)


def by_phase(event):
    return {phase.phase: phase for phase in event.phases}


@pytest.mark.parametrize("snr", [3, 20, 500])
def test_pg_and_coda_make_no_second_event(snr):
    (event,) = events([kovdor(snr=snr, strengths={"Pg": 2.5})])
    assert (event.status, event.site, event.calibrated) == ("identified", "kv1", True)
    assert KOVDOR.path_to(Place(event.latitude, event.longitude))[0] < event.ellipse_km.major < 40


def test_verdict_shows_what_was_measured_against_which_bound():
    first = events([kovdor()])[0].phases[0]
    assert (first.phase, first.outcome, first.band_hz) == ("Pn", "picked", (2, 5))
    assert [check.name for check in first.checks] == ["slowness", "rel_power", "onset", "snr"]
    assert all(check.passed and check.bound and check.text for check in first.checks)


def test_neighbouring_mines_give_one_event_with_candidates():
    (event,) = events([Blast(KIROVSK, at(0), bias=BIAS["khibiny"])])
    assert event.group == "khibiny"
    assert next(iter(event.candidates)) == event.site
    assert len(event.candidates) >= 3
    assert sum(event.candidates.values()) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("apart_s", [9, 14, 20, 27])
def test_two_blasts_seconds_apart_give_two_events(apart_s):
    found = events([kovdor(), kovdor(apart_s)])
    assert [(event.status, event.site) for event in found] == [("identified", "kv1")] * 2
    assert seconds(found[1].origin_time) - seconds(found[0].origin_time) == pytest.approx(
        apart_s, abs=1.5
    )


@pytest.mark.parametrize("apart_s", [5, 8])
def test_second_blast_is_not_taken_for_the_first_ones_pg_and_lg(apart_s):
    simple = {"strengths": {"Pg": 0, "Lg": 0}, "ripple": Ripple(1)}
    found = events([kovdor(**simple), kovdor(apart_s, **simple)])
    assert [(event.status, event.site) for event in found] == [("identified", "kv1")] * 2


@pytest.mark.parametrize("distance_km", [370, 385, 400])
def test_tail_of_a_farther_sn_makes_no_site_likely(distance_km):
    source = Blast(ARCES.reference.moved(distance_km, 20), at(0), strengths={"Sn": 6, "Lg": 0})
    assert not any(event.site for event in events([source], [quarry()]))


def test_overlapping_blasts_at_two_sites_stay_apart():
    found = events([kovdor(), Blast(KIRUNA, at(14), bias=BIAS["kiruna"])])
    assert [event.site for event in found] == ["kv1", "kiruna"]


def test_s_raises_the_hypothesis_when_p_was_not_detected():
    recipe = {"bands": [{"band_hz": (2, 5), "threshold": 30}]}
    block = recorded([kovdor(snr=3, strengths={"Pg": 0.3, "Sn": 10, "Lg": 10})])
    processing = Processing(arrays={"ARCES": {"detection": recipe}})
    detections, (event,) = results([block], shipped_sites(), processing)
    assert {detection.phase for detection in detections} <= {"Sn", "Lg"}
    assert (event.site, by_phase(event)["Pn"].outcome) == ("kv1", "picked")


def test_site_given_by_coordinates_alone_says_that_it_is_uncalibrated():
    (event,) = events([Blast(QUARRY, at(0))], [quarry()])
    assert (event.status, event.calibrated) == ("identified", False)
    assert "uncalibrated" in event.notes[0]


def pulses(distance_km, phases, snr):
    """A site at a distance, and clean arrivals of these phases at the model's times."""
    place = ARCES.reference.moved(distance_km, 310)
    site = SiteTemplate(version=1, site="q", latitude=place.latitude, longitude=place.longitude)
    times = TravelTimes(load_velocity_model("barey"))
    waves = [
        PlaneWave(at(times.time_s(phase, distance_km)), 310, velocity, snr=snr * size)
        for phase, (velocity, size) in phases.items()
    ]
    return events(waves, [site], noise=WHITE)


@pytest.mark.parametrize("distance_km", [16, 20, 26])
def test_a_site_so_near_that_s_follows_within_3_s_is_identified(distance_km):
    (event,) = pulses(distance_km, {"P": (6.2, 1), "S": (3.58, 2)}, 10)
    assert (event.site, event.status) == ("q", "identified")


@pytest.mark.parametrize("velocity", [4.0, 4.2, 4.4, 4.6])
def test_where_sn_and_lg_arrive_together_one_s_of_either_velocity_will_do(velocity):
    (event,) = pulses(203, {"Pn": (8.1, 1), "Sn": (velocity, 2)}, 10)
    assert (event.site, event.status) == ("q", "identified")


def test_event_is_located_where_it_is_and_not_on_the_site():
    source = QUARRY.moved(15, 110)
    (event,) = events([Blast(source, at(0), snr=30)], [quarry()])
    place = Place(event.latitude, event.longitude)
    assert place.path_to(source)[0] < 8 < place.path_to(QUARRY)[0]


@pytest.mark.parametrize("listed", [("Pn", "Sn"), ("Pn", "Lg")])
def test_phase_that_the_template_leaves_out_does_not_speak_against_it(listed):
    site = quarry(arrays={"ARCES": {"phases": dict.fromkeys(listed, None)}})
    (event,) = events([Blast(QUARRY, at(0), snr=15, strengths={"Lg": 5})], [site])
    assert event.status == "identified"


@pytest.mark.parametrize("distance_km", [210, 270, 390, 450, 520])
@pytest.mark.parametrize("kind", [Blast, Earthquake])
def test_source_at_another_distance_goes_to_review(distance_km, kind):
    source = kind(ARCES.reference.moved(distance_km, 20), at(0), snr=12)
    assert [(e.status, e.needs_review) for e in events([source], [quarry()])] == [("unknown", True)]


def test_unclaimed_event_says_why_the_site_in_its_direction_refused_it():
    (event,) = events([Blast(ARCES.reference.moved(270, 20), at(0), snr=12)], [quarry()])
    assert any(check.text.startswith("not q: ") and not check.passed for check in event.checks)


def test_s_with_no_onset_makes_the_event_likely_and_unlocated():
    p = PlaneWave(at(48), 20, 8.1, snr=30, band_hz=(2, 8))
    swell = PlaneWave(at(-300), 20, 4.5, snr=3, band_hz=(2, 6), duration_s=900)
    busy = quarry(events_per_day=2)  # a direction alone does not make a rare site likely
    (event,) = (event for event in events([p, swell], [busy]) if event.site)
    assert (event.status, event.latitude, by_phase(event)["Sn"].outcome) == ("likely", None, "fits")
    assert not event.checks[0].passed


def test_lone_p_is_filed_under_no_site():
    assert not any(event.site for event in events([PlaneWave(at(48), 20, 8.1, snr=30)], [quarry()]))


def test_rule_decides_between_identified_and_likely():
    source = Blast(QUARRY, at(0), strengths={"Lg": 0})
    assert events([source], [quarry(rule="Pn and (Sn or Lg)")])[0].status == "identified"
    assert events([source], [quarry(rule="Pn and Sn and Lg")])[0].status == "likely"


def test_fallback_band_sees_past_interference():
    block = recorded([kovdor()])
    t = np.arange(block.data.shape[1]) / 40 + ARCES.offsets_km[:, :1] * 0.28
    block.data[:] += 100 * (np.sin(2 * np.pi * 2.1 * t) + np.sin(2 * np.pi * 2.4 * t))
    (event,) = results([block], shipped_sites())[1]
    first = by_phase(event)["Pn"]
    assert (event.site, first.band_hz[0] > 2) == ("kv1", True)
    assert any("fallback" in note for note in first.notes)


def test_event_far_to_the_side_of_an_uncalibrated_site_needs_review():
    (event,) = events([Blast(QUARRY.moved(50, 110), at(0))], [quarry()])
    assert (event.site, event.needs_review) == ("q", True)
    assert "km from the site" in event.review_reasons[0]


def test_unusual_hour_needs_review():
    (event,) = events([Blast(QUARRY, at(0))], [quarry(hours=[1, 2])])
    assert event.needs_review
    assert "usual hours" in event.review_reasons[0]
