import pytest

from arrayd.config.templates import SiteTemplate
from arrayd.core.time import parse_time
from arrayd.events.review import unusual
from arrayd.identify.scoring import candidates

NOON = parse_time("2020-01-01T12:30:00Z")


def site(name, **more):
    return SiteTemplate(version=1, site=name, latitude=0, longitude=0, **more)


def test_equal_likelihoods_leave_the_priors_best_first():
    sites = [site("a", events_per_day=1), site("b", events_per_day=3), site("c")]
    ranked = candidates({"a": -900.0, "b": -900.0}, sites, NOON, False)
    assert list(ranked.items()) == [("b", 0.75), ("a", 0.25)]
    assert candidates({}, sites, NOON, True) == {}


def test_hours_count_only_when_asked_for():
    sites = [site("a", hours=[3]), site("b", hours=[12])]
    assert candidates({"a": 1.0, "b": 0.0}, sites, NOON, False)["a"] > 0.7
    assert 0 < candidates({"a": 1.0, "b": 0.0}, sites, NOON, True)["a"] < 0.01


def test_hours_never_lift_a_site_that_the_physics_rejected():
    sites = [site("a", hours=[3]), site("b", hours=[12], events_per_day=9)]
    plain, timed = (candidates({"a": 0.0, "b": -1.0}, sites, NOON, s, {"a"}) for s in (False, True))
    assert timed == pytest.approx(plain)
    assert next(iter(timed)) == "a"


def test_usual_hour_is_local_in_summer_and_in_winter():
    kiruna = site("kiruna", timezone="Europe/Stockholm", hours=[1])
    assert not unusual(kiruna, parse_time("2020-01-01T00:30:00Z"))
    assert not unusual(kiruna, parse_time("2020-07-01T23:30:00Z"))
    assert "02:30" in unusual(kiruna, parse_time("2020-07-01T00:30:00Z"))[0]


def test_size_is_judged_by_magnitude_or_else_by_snr():
    mine = site("a", usual_ml=(1, 2), arrays={"A": {"usual_snr": (3, 100)}})
    assert "ML is 3.1" in unusual(mine, NOON, ml=3.1)[0]
    assert "SNR at A" in unusual(mine, NOON, snr={"A": 500})[0]
    assert not unusual(mine, NOON, ml=1.5, snr={"A": 500})
    assert not unusual(site("b"), NOON, ml=6, snr={"A": 500})
