"""Simulated ARCES, Apatity and Apatity's microbarographs through one engine, at their own rates."""

from functools import cache

import pytest

from arrayd.config.inventory import read_inventory
from arrayd.config.processing import Processing
from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import ArrayGeometry, Place
from arrayd.core.messages import to_message
from arrayd.core.records import Event
from arrayd.core.time import ns, parse_time
from arrayd.engine.engine import Engine
from arrayd.simulate.demo import KIROVSK, KOVDOR, arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast

ORIGIN = parse_time("2020-06-01T10:00:00Z")
START, END = ORIGIN - ns(300), ORIGIN + ns(600)
APATITY = read_inventory(shipped("geometry", "apatity.csv")).geometry("Apatity")
ARRAYS = {
    "ARCES": (arces(), 40.0),
    "Apatity": (APATITY, 80.0),
    "Air": (ArrayGeometry("Air", APATITY.sensors[:4], kind="infrasound"), 20.0),
}
SEISMIC = ("ARCES", "Apatity")


def site(name, place, rule, **arrays):
    phases = {array: {"phases": listed} for array, listed in arrays.items()}
    fields = {"site": name, "latitude": place.latitude, "longitude": place.longitude}
    return SiteTemplate.model_validate({"version": 1, **fields, "rule": rule, "arrays": phases})


KOVDOR_SITE = site(
    "kovdor", KOVDOR, "P and S", ARCES={"Pn": {}, "Sn": {}}, Apatity={"Pg": {}, "Lg": {}}
)
KIROVSK_SITE = site(
    "kirovsk", KIROVSK, "Pg and Lg", Apatity={"Pg": {}, "Lg": {}}, Air={"I": {"celerity_km_s": 0.3}}
)


@cache
def recording(array, place, air_snr=0.0):
    blast = Blast(place, ORIGIN, snr=12.0, air_snr=air_snr if array == "Air" else 0.0)
    return Scene(*ARRAYS[array], [blast], seed=len(array)).block(START, END)


def run(templates, arrays, place, air_snr=0.0, step_s=60.0, lags_s=None):
    """Every revision of every event. A lag of None keeps an array down."""
    engine, results = Engine(Processing(), templates, arrays), []
    lags = dict.fromkeys(arrays, 0.0) | (lags_s or {})
    lags = {array: ns(lag_s) for array, lag_s in lags.items() if lag_s is not None}
    for now in range(START, END + max(lags.values()), ns(step_s)):
        results += engine.feed(
            [
                recording(array, place, air_snr).cut(now - lag, now - lag + ns(step_s))
                for array, lag in lags.items()
                if now - lag >= START
            ]
        )
    return [result for result in results + engine.finish() if isinstance(result, Event)]


def outcomes(event, array):
    return {phase.phase: phase.outcome for phase in event.phases if phase.array == array}


def only(events):
    assert len({event.id for event in events}) == 1, [to_message(event) for event in events]
    return events[-1]


def miss_km(event, place):
    return Place(event.latitude, event.longitude).path_to(place)[0]


def test_a_template_takes_phases_from_two_arrays_at_their_own_rates():
    event = only(run([KOVDOR_SITE], SEISMIC, KOVDOR))
    assert (event.site, event.status) == ("kovdor", "identified")
    assert outcomes(event, "ARCES") == {"Pn": "picked", "Sn": "picked"}
    assert outcomes(event, "Apatity") == {"Pg": "picked", "Lg": "picked"}
    assert miss_km(event, KOVDOR) < 3
    assert {each.array for each in event.details.magnitudes} == set(SEISMIC)


def test_a_rule_may_demand_phases_at_both():
    strict = KOVDOR_SITE.model_dump(by_alias=True) | {"rule": "ARCES.Pn and Apatity.Pg"}
    assert only(run([SiteTemplate.model_validate(strict)], SEISMIC, KOVDOR)).status == "identified"


def test_two_arrays_locate_an_unknown_event_together():
    event = only(run([], SEISMIC, KOVDOR))
    assert event.topic == "event.unknown" and miss_km(event, KOVDOR) < 3
    assert outcomes(event, "ARCES") and outcomes(event, "Apatity")


@pytest.mark.parametrize("templates", [[], [KOVDOR_SITE]])
def test_block_length_and_a_short_lag_change_nothing(templates):
    usual = to_message(only(run(templates, SEISMIC, KOVDOR, step_s=900.0)))
    lagging = run(templates, SEISMIC, KOVDOR, step_s=10.0, lags_s={"Apatity": 50.0})
    assert to_message(only(lagging)) == usual


@pytest.mark.parametrize(("down", "up"), [SEISMIC, SEISMIC[::-1]])
def test_an_array_that_is_down_has_no_data_and_fails_no_test(down, up):
    event = only(run([KOVDOR_SITE], SEISMIC, KOVDOR, lags_s={down: None}))
    assert event.status == "identified"
    assert set(outcomes(event, down).values()) == {"no_data"}
    assert set(outcomes(event, up).values()) == {"picked"}


@pytest.mark.parametrize("late", SEISMIC)
@pytest.mark.parametrize("templates", [[], [KOVDOR_SITE]])
@pytest.mark.parametrize("lag_s", [600.0, 3600.0])
def test_a_late_arrays_data_give_the_event_a_new_revision(templates, late, lag_s):
    events = run(templates, SEISMIC, KOVDOR, lags_s={late: lag_s})
    first, last = events[0], only(events)
    assert set(outcomes(first, late).values()) <= {"no_data"}
    assert list(outcomes(last, late).values()).count("picked") >= 2
    assert last.ellipse_km.major < first.ellipse_km.major
    on_time = only(run(templates, SEISMIC, KOVDOR))
    assert (last.ml, last.mc) == pytest.approx((on_time.ml, on_time.mc), abs=0.1)
    assert all(each.ml for each in last.details.magnitudes)


@pytest.mark.parametrize("templates", [[], [KIROVSK_SITE]])
def test_a_surface_blasts_air_wave_joins_its_event(templates):
    event = only(run(templates, ("Apatity", "Air"), KIROVSK, air_snr=12.0))
    (air,) = [phase for phase in event.phases if phase.phase == "I" and phase.array == "Air"]
    assert (air.outcome, event.site) == ("picked", "kirovsk" if templates else None)
    travel_s = APATITY.reference.path_to(KIROVSK)[0] / 0.29
    assert (air.time - ORIGIN) / 1e9 == pytest.approx(travel_s, abs=3)
    assert miss_km(event, KIROVSK) < 2


def test_an_underground_blast_is_identified_without_an_air_wave():
    event = only(run([KIROVSK_SITE], ("Apatity", "Air"), KIROVSK))
    assert (event.site, event.status, event.needs_review) == ("kirovsk", "identified", False)
    assert outcomes(event, "Air")["I"] == "failed"
