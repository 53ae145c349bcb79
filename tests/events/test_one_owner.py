"""One source is one event, and one arrival is in one event. The scenes are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from arrayd.core.geometry import ArrayGeometry
from arrayd.core.messages import to_message
from arrayd.core.time import ns
from arrayd.detect.detector import BeamDetector
from arrayd.events import merge
from arrayd.events.review import Decision, decide
from arrayd.identify.identifier import Identifier
from arrayd.simulate.demo import BIAS, KIROVSK, KOVDOR
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast, Earthquake, Teleseism
from tests.engine.test_several_arrays import ARRAYS, SEISMIC, site
from tests.events.runs import Run, copy_of_arces, shared_arrivals
from tests.scenes import ARCES, at, recorded, results, seconds, shipped_sites

K = Blast(KOVDOR, at(0), bias=BIAS["kovdor"], snr=20)
STRICT = site(
    "kovdor",
    KOVDOR,
    "ARCES.Pn and Apatity.Pg",
    ARCES={"Pn": {}, "Sn": {}},
    Apatity={"Pg": {}, "Lg": {}},
)
DONE = at(1500)


def both_arrays(*sources):
    return [
        Scene(*ARRAYS[name], sources, seed=len(name)).block(at(-300), at(400)) for name in SEISMIC
    ]


def blast_at(place):
    return both_arrays(Blast(place, at(0), snr=12.0))


def picked(event):
    return {phase.array for phase in event.phases if phase.outcome == "picked"}


def review(run, decision, **more):
    (event,) = run.events
    asked = Decision(decision=decision, **more)
    return run.writer.amend(lambda past: [decide(past(event.id), asked, {}, at(0))])[0]


def test_a_teleseism_in_a_blasts_coda_from_the_same_side_is_its_own_event():
    _, events = results([recorded([K, Teleseism(at(110), 125, 18, snr=40)])], shipped_sites())
    assert [(event.site, event.teleseism) for event in events] == [("kv1", False), (None, True)]


def test_an_arrival_in_the_coda_of_two_teleseisms_is_in_one():
    waves = ((300, 351, 17, 30), (320, 24, 11.8, 6), (345, 5, 11.4, 4), (382, 352, 31, 10))
    block = recorded([Teleseism(at(t), *wave, snr=snr) for t, *wave, snr in waves], 0, 900, seed=1)
    _, events = results([block])
    assert not shared_arrivals(events)
    assert {round(seconds(p.time)) for e in events for p in e.phases} >= {300, 320, 345, 382}


def test_a_required_phase_that_fails_sends_the_event_to_review(tmp_path):
    distance_km, azimuth_deg = ARCES.reference.path_to(KOVDOR)
    with Run(
        tmp_path, blast_at(ARCES.reference.moved(distance_km, azimuth_deg + 5)), [STRICT]
    ) as run:
        (event,) = run.feed(DONE).events
    assert event.needs_review and "Apatity.Pg" in str(event.review_reasons)


@pytest.mark.parametrize(("away", "lag_s"), [((22, 350), 0), ((30, 180), 600)])
def test_a_blast_beside_a_site_is_one_event_with_the_picks_of_both_arrays(tmp_path, away, lag_s):
    with Run(tmp_path, blast_at(KOVDOR.moved(*away)), [STRICT]) as run:
        run.feed(at(500), {"Apatity": lag_s})
        first = run.events
        (event,) = run.feed(DONE).events
        assert {m.id for m in run.store.messages() if m.topic.startswith("event.")} == {event.id}
    assert event.needs_review and picked(event) == set(SEISMIC)
    assert event.place.path_to(KOVDOR.moved(*away))[0] < 10
    assert [each.id for each in first] == [event.id]


def test_a_late_array_that_refutes_a_site_takes_the_event_from_it(tmp_path):
    blocks = blast_at(KOVDOR.moved(19, 10))
    with Run(tmp_path, blocks, [STRICT]) as run:
        (first,) = run.feed(at(500), {"Apatity": 800}).events
        (last,) = run.feed(DONE).events
    assert (first.site, first.status) == ("kovdor", "likely")
    assert (last.id, last.site, last.needs_review) == (first.id, None, True)
    assert "until the data of Apatity came" in str(last.review_reasons)


@pytest.mark.parametrize("change", ["sensor", "rate"])
@pytest.mark.parametrize("when_s", [65, 130])
def test_a_new_sensor_or_rate_loses_no_waveform_of_a_waiting_event(change, when_s):
    fewer = ArrayGeometry(ARCES.name, ARCES.sensors[:24], units=ARCES.units)
    earlier = {"geometry": fewer} if change == "sensor" else {"rate_hz": 20.0}
    blocks = [recorded([K], -120, when_s, **earlier), recorded([K], when_s, 300)]
    (event,) = results(blocks, shipped_sites())[1]
    assert (event.site, event.status) == ("kv1", "identified")


@pytest.mark.parametrize("stage", [(BeamDetector, "feed"), (Identifier, "advance")])
def test_a_bug_costs_neither_a_waiting_event_nor_the_warm_up(tmp_path, monkeypatch, stage):
    sources = [Blast(KOVDOR, at(t), snr=12.0) for t in (0, 215)]
    with Run(tmp_path / "sound", both_arrays(*sources)) as run:
        expected = [event.id for event in run.feed(DONE).events]
    real, when = getattr(*stage), at(200 if stage[0] is BeamDetector else -100)

    def fail_once(*_):
        monkeypatch.setattr(*stage, real)
        raise ZeroDivisionError

    with Run(tmp_path / "faulty", both_arrays(*sources)) as run:
        run.feed(when)
        monkeypatch.setattr(*stage, fail_once)
        run.feed(when + ns(5)).feed(DONE)
        assert run.monitor.engine_failures == 1
        assert [event.id for event in run.events] == expected and len(expected) == 2


def test_without_a_watcher_a_bug_is_raised(monkeypatch):
    monkeypatch.setattr(BeamDetector, "feed", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        results([recorded([], 0, 60)])


@pytest.mark.parametrize("change", ["template", "sensor"])
def test_a_restart_with_other_templates_or_sensors_doubles_nothing(tmp_path, change):
    whole = recorded([K], -300, 400)
    fewer = ArrayGeometry(ARCES.name, ARCES.sensors[:-1], units=ARCES.units)
    first = replace(whole, geometry=fewer, data=whole.data[:-1]) if change == "sensor" else whole
    with Run(tmp_path, [first], shipped_sites()) as run:
        before = list(run.feed(at(400)).store.detections(start=at(40)))
        (event,) = run.events
        run.blocks["ARCES"] = whole
        run.start([s for s in shipped_sites() if change == "sensor" or s.site != "kv1"])
        assert [each.id for each in run.feed(DONE).events] == [event.id]
        assert list(run.store.detections(start=at(40))) == before and len(before) == 4


def test_a_restart_before_a_late_arrays_backlog_gives_no_second_event_or_alert(tmp_path):
    sources = [
        Blast(KIROVSK, at(0), magnitude=2.8),
        Earthquake(KOVDOR.moved(200, 0), at(150), snr=20),
    ]
    blocks = [Scene(copy_of_arces(n), 40.0, sources, n).block(at(-200), at(400)) for n in (0, 1)]
    with Run(tmp_path, blocks, shipped_sites()) as run:
        before = run.feed(at(6000), {"A1": 6100}, step_s=900).events
        run.start(shipped_sites())
        after = run.feed(at(6000), {"A1": 6100}, step_s=900).feed(at(6000), step_s=900).events
        assert len(list(run.store.alerts())) == 1
    assert [event.id for event in after] == [event.id for event in before] and len(after) == 2
    assert all(picked(event) == {"ARCES", "A1"} and event.ml for event in after)


@pytest.mark.parametrize("steps", [["noted"], ["confirmed", "reopened"]])
def test_a_note_or_an_undo_lets_late_data_revise_the_event(tmp_path, steps):
    with Run(tmp_path, blast_at(KOVDOR)) as run:
        run.feed(at(600), {"Apatity": 900})
        for step in steps:
            review(run, step, note="odd" * (step == "noted"), analyst="A")
        (event,) = run.feed(DONE).events
    assert picked(event) == set(SEISMIC) and event.needs_review
    assert (event.review and (event.review.note, event.review.analyst)) == (
        ("odd", "A") if steps == ["noted"] else None
    )


def test_a_decision_stands_and_late_data_are_offered_beside_it(tmp_path):
    with Run(tmp_path, blast_at(KOVDOR)) as run:
        run.feed(at(600), {"Apatity": 900})
        review(run, "confirmed", event_type="earthquake")
        (event,) = run.feed(DONE).events
        assert (event.decision, event.event_type) == ("confirmed", "earthquake")
        assert picked(event) == {"ARCES"} and picked(event.review.offered) == set(SEISMIC)
        assert event.needs_review
        run.start(())
        assert run.feed(DONE).events == [event]
        taken = review(run, "confirmed")
    assert picked(taken) == set(SEISMIC) and taken.event_type == "earthquake"
    assert not taken.needs_review and taken.review.offered is None


def random_scene(seed):
    """Sources 100 s apart, on a site, beside one or anywhere; lags; and when to restart."""
    random = np.random.default_rng(seed)
    sources = []
    for number in range(2):
        place = [KOVDOR, KIROVSK][number].moved(random.choice([0, 15, 30]), random.uniform(0, 360))
        anywhere = ARCES.reference.moved(random.uniform(50, 350), random.uniform(0, 360))
        kind, place = (Blast, place) if random.random() < 0.6 else (Earthquake, anywhere)
        sources.append(kind(place, at(150 * number), snr=random.uniform(10, 30)))
    arrays = [copy_of_arces(n) for n in range(seed % 10 + 1)]
    blocks = [
        Scene(a, 20.0, sources, seed + n).block(at(-100), at(380)) for n, a in enumerate(arrays)
    ]
    lags_s = {a.name: random.choice([0, 0, 0, 300, 5000]) for a in arrays[1:]}
    return sources, blocks, lags_s, random.choice([0, 250, 700, 4500])


def check_random_scene(folder, seed):
    sources, blocks, lags_s, restart_s = random_scene(seed)
    with Run(folder, blocks, shipped_sites()) as run:
        if restart_s:
            run.feed(at(restart_s), lags_s, step_s=300).start(shipped_sites())
        run.feed(at(max(restart_s, 1000)), lags_s, step_s=300)
        events = run.feed(at(max(restart_s, 1000) + 300), step_s=300).events
    found = [
        (round(seconds(event.origin_time)), event.site, len(picked(event))) for event in events
    ]
    assert len(events) == len(sources), found
    for event, source in zip(events, sources, strict=True):
        assert abs(event.origin_time - source.origin_time) < ns(15), found
    assert not shared_arrivals(events)


@pytest.mark.parametrize("seed", range(10))
def test_no_source_stands_as_two_events_and_no_arrival_is_in_two(tmp_path, seed):
    check_random_scene(tmp_path, seed)


def test_a_merged_event_is_withdrawn_everywhere_and_hands_its_alert_on(tmp_path, cli, monkeypatch):
    """Two arrays each publish the blast, as if it were two, until a third comes."""
    blast = [Blast(KIROVSK, at(0), magnitude=2.8)]
    blocks = [Scene(copy_of_arces(n), 20.0, blast, n).block(at(-200), at(400)) for n in range(3)]
    with Run(tmp_path, blocks, shipped_sites()) as run:
        run.feed(at(6000), {"ARCES": 6100, "A2": 6100}, step_s=900).start(shipped_sites())
        with monkeypatch.context() as patched:
            patched.setattr(merge, "same_source", lambda *_: False)
            first, second = sorted(
                run.feed(at(6000), {"A2": 6100}, 900).events, key=lambda e: e.seq
            )
        alerts = list(run.store.alerts())
        run.start(shipped_sites())
        (event,) = run.feed(at(6000), step_s=900).events
        (gone,) = {first.id, second.id} - {event.id}
        last = to_message(run.store.revisions(gone)[-1])
        assert {alert.id for alert in run.store.alerts()} == {alert.id for alert in alerts} != set()
    assert (last.topic, last.status, last.site) == ("event.unknown", "unknown", None)
    assert (last.event_type, last.needs_review, last.superseded_by) == (
        "not existing",
        False,
        event.id,
    )
    assert "review" not in last and event.triggered_by is None
    assert f"{gone} is withdrawn: merged into {event.id}" in cli("results", tmp_path).out
    assert gone not in cli("bulletin", tmp_path, "--format", "csv").out
    assert "not existing" in cli("bulletin", tmp_path, "--format", "csv", "--rejected").out


def test_an_event_just_before_a_gap_of_days_is_not_forgotten():
    wave = Teleseism(at(0), 41, 18, snr=40)
    blocks = [recorded([wave], -100, 40), recorded([], 300_000, 300_100)]
    assert [event.teleseism for event in results(blocks)[1]] == [True]
