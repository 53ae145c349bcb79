from dataclasses import replace

import pytest
from pydantic import ValidationError

from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.core.details import Details, ModelPosition
from arrayd.core.messages import from_message, to_message
from arrayd.core.records import Alert, Event
from arrayd.core.time import ns, parse_time
from arrayd.events.blasts import BlastWatch
from arrayd.events.review import not_existing
from arrayd.store.reader import StoreReader
from tests.web.states import demo_folder

NOON = parse_time("2022-03-05T12:00:00Z")
FIT = {"predictors": ["ml"], "intercept": 0.607, "slopes": [0.58], "scatter": 0.24}


def site(name="kh1", **sections):
    return SiteTemplate.model_validate(
        {"version": 1, "site": name, "latitude": 67.67, "longitude": 33.73, **sections}
    )


SITES = (site(**{"yield": FIT, "alerts": {"threshold": {"ml": 2.0}}}), site("kh3"), site("kv1"))


def event(minutes, ml, name="kh1", **more):
    fields = {"status": "identified", "event_type": "mining explosion", "site": name} | more
    time = NOON + ns(60 * minutes)
    return Event(
        id=f"{minutes}", origin_time=time, latitude=67.7, longitude=33.7, phases=(), ml=ml, **fields
    )


def test_a_large_blast_gets_a_yield_and_raises_an_alert():
    blast, alert = BlastWatch(SITES).see(event(0, 2.5))
    assert blast.yield_t == pytest.approx(114, abs=1)
    assert blast.details.yield_.interval_t == pytest.approx((38.6, 337), rel=0.01)
    assert (alert.topic, alert.event_id, alert.until) == ("alert.kh1", "0", NOON + ns(7200))
    assert (alert.radius_km, alert.probability) == (pytest.approx(0.69, abs=0.02), 0.97)
    assert "no clearance for re-entry" in alert.notes[-1]


def test_a_small_blast_raises_no_alert_and_casts_no_suspicion():
    watch = BlastWatch(SITES)
    assert len(watch.see(event(0, 1.9))) == 1
    assert watch.see(event(5, 1.0))[0].triggered_by is None


@pytest.mark.parametrize(
    ("ml", "mc", "alerts"), [(1.9, 2.6, 0), (2.1, 1.5, 1), (None, 2.6, 1), (None, 1.5, 0)]
)
def test_the_coda_magnitude_decides_only_where_there_is_no_ml(ml, mc, alerts):
    watch = BlastWatch([site(alerts={"threshold": {"mc": 2.0, "ml": 2.0}})])
    assert len(watch.see(event(0, ml, mc=mc))) == 1 + alerts


def test_a_later_event_goes_to_review_with_no_yield_until_the_period_ends():
    watch = BlastWatch(SITES)
    watch.see(event(0, 2.5))
    (burst,), (routine,) = watch.see(event(120, 1.5)), watch.see(event(121, 1.5))
    assert (burst.triggered_by, burst.needs_review, burst.yield_t) == ("0", True, None)
    assert burst.event_type == "induced or triggered event"
    assert routine.yield_t and not routine.needs_review


def test_a_rockburst_filed_under_the_next_mine_is_caught_and_a_far_mine_is_not():
    watch = BlastWatch(SITES)
    watch.see(event(0, 2.5))
    assert watch.see(event(9, 1.0, "kh3", candidates={"kh3": 0.7, "kh1": 0.3}))[0].triggered_by
    assert watch.see(event(10, 1.0, "kv1", candidates={"kv1": 1.0}))[0].triggered_by is None


def test_a_large_triggered_event_renews_the_alert():
    watch = BlastWatch(SITES)
    watch.see(event(0, 2.5))
    second, alert = watch.see(event(100, 3.0))
    assert second.triggered_by == "0" and isinstance(alert, Alert)
    assert watch.see(event(200, 1.0))[0].triggered_by == "100"


@pytest.mark.parametrize("doubtful", [event(0, None), event(0, 2.5, status="likely")])
def test_a_blast_in_doubt_raises_no_alert_but_what_follows_is_reviewed(doubtful):
    watch = BlastWatch(SITES)
    (blast,) = watch.see(doubtful)
    assert (blast.yield_t is None) == (doubtful.ml is None) == ("no alert" in str(blast.notes))
    assert watch.see(event(5, 1.0))[0].triggered_by == "0"


def test_the_mines_own_small_events_start_no_watch():
    watch = BlastWatch(SITES)
    watch.see(event(0, None, details=Details(hypocentre=ModelPosition(z_m=300.0))))
    assert watch.see(event(5, 1.0))[0].triggered_by is None


def test_a_rockburst_that_came_out_before_its_blast_is_revised():
    watch = BlastWatch(SITES)
    assert watch.see(event(1, 1.0))[0].yield_t
    _, _, revised = watch.see(event(0, 2.5))
    assert (revised.id, revised.triggered_by, revised.yield_t) == ("1", "0", None)


def test_a_rockburst_that_a_late_array_revises_hours_later_is_still_triggered():
    watch = BlastWatch(SITES)
    for each in (event(0, 2.5), event(110, 1.0), event(460, 1.0, "kv1")):
        watch.see(each)
    (revised,) = watch.see(event(110, 1.1))
    assert (revised.triggered_by, revised.yield_t) == ("0", None)


def test_a_blast_that_proves_small_clears_what_followed_but_an_alert_stands():
    for first, still in ((None, None), (2.5, "0")):
        watch = BlastWatch(SITES)
        watch.see(event(0, first))
        latest = {e.id: e for e in watch.see(event(1, 1.0)) + watch.see(event(0, 1.2))}
        assert latest["1"].triggered_by == still


def test_a_restored_watch_decides_as_the_first_would_have():
    events = [event(0, 2.5), event(30, 1.0), event(200, None), event(210, 1.1), event(400, 1.0)]
    unbroken = BlastWatch(SITES)
    results = [unbroken.see(replace(each, origin_time=each.origin_time + 400)) for each in events]
    for cut in range(1, len(events)):
        restored = BlastWatch(SITES)
        restored.restore(
            from_message(to_message(result)) for each in results[:cut] for result in each
        )
        again = [restored.see(replace(e, origin_time=e.origin_time + 400)) for e in events[cut:]]
        assert again == results[cut:]


def test_the_first_fit_whose_magnitudes_were_measured_is_used():
    both = {"predictors": ["ml", "mc"], "intercept": 0.0, "slopes": [0.5, 0.5], "valid_t": [1, 9]}
    watch = BlastWatch([site(**{"yield": [both, FIT]})])
    (found,) = watch.see(event(0, 2.0, mc=2.0))
    assert found.yield_t == pytest.approx(100) and found.details.yield_.extrapolated
    assert watch.see(event(1, 2.0))[0].yield_t == pytest.approx(58.5, abs=0.1)


@pytest.mark.parametrize(
    "section",
    [
        {"alerts": {"threshold": {"ml": 2}, "probability": 0.5}},
        {"alerts": {"threshold": {"snr": 2}}},
        {"yield": FIT | {"slopes": [1, 2]}},
    ],
)
def test_an_impossible_section_is_refused(section):
    with pytest.raises(ValidationError):
        site(**section)


def test_the_demos_blast_raises_its_only_alert_and_its_rockburst_is_triggered():
    with StoreReader(demo_folder() / "state") as store:
        (alert,) = store.latest("alert")
        (burst,) = [each for each in store.latest("event") if each.triggered_by]
    assert burst.triggered_by == alert.event_id and burst.ml < 2 < burst.mc


def test_the_successor_of_a_withdrawn_blast_takes_over_its_alert_and_raises_none():
    watch, blast = BlastWatch(SITES), event(0, 2.5)
    watch.see(blast)
    watch.see(event(5, 1.0))
    heir = replace(event(0.1, 2.6), id="heir")
    _, burst = watch.see(replace(not_existing(blast), superseded_by="heir"))
    (seen,) = watch.see(heir)
    assert (burst.triggered_by, seen.triggered_by) == ("heir", None)


def test_an_alert_in_doubt_names_each_likely_mine_and_a_sure_one_does_not():
    shares = {"kh1": 0.6, "kh3": 0.396, "kh5": 0.004}
    doubtful = BlastWatch(SITES).see(event(0, 2.5, candidates=shares))[1]
    assert list(doubtful.candidates) == ["kh1", "kh3"] and "in doubt" in doubtful.notes[0]
    sure = BlastWatch(SITES).see(event(0, 2.5, candidates={"kh1": 0.996, "kh3": 0.004}))[1]
    assert sure.candidates is None and not any("doubt" in note for note in sure.notes)


def test_a_slight_chance_of_lying_in_the_zone_costs_no_yield():
    watch = BlastWatch(load_templates([shipped("templates")]))
    watch.see(event(0, 2.5))
    for minute, share in ((9, 0.04), (20, 0.1)):
        later = watch.see(event(minute, 1.9, "kh3", candidates={"kh3": 1 - share, "kh1": share}))[0]
        assert later.triggered_by is None and later.yield_t
        assert any("10% at its site" in note for note in later.notes) == (share == 0.1)
