import json
from importlib.resources import files

import pytest
from jsonschema import Draft202012Validator

from arrayd.config.templates import load_templates
from arrayd.core.messages import to_message
from arrayd.events.review import Decision, decide
from arrayd.store.overview import ground_truth
from arrayd.store.writer import Store
from tests.publish.samples import T0, event
from tests.web.states import demo_state, event_at

SITES = {
    "kh1": {"name": "Kirovsk", "group": "khibiny", "event_type": "mining explosion"},
    "kh3": {"name": "Расвумчорр", "group": "khibiny", "event_type": "quarry blast"},
}
SCHEMA = files("arrayd.publish.schemas") / "event.json"
DOUBTFUL = event(0, site="kh1", status="likely", needs_review=True, yield_t=80.0)


def apply(store, event_id, **asked):
    return store.amend(lambda past: [decide(past(event_id), Decision(**asked), SITES, T0)])[0]


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as store:
        store.commit([DOUBTFUL])
        yield store


@pytest.mark.parametrize(
    ("steps", "site", "status", "decision", "needs_review", "yield_t"),
    [
        (["confirmed"], "kh1", "identified", "confirmed", False, 80),
        (["rejected"], None, "unknown", "rejected", False, None),
        (["noted"], "kh1", "likely", "noted", True, 80),
        (["kh3"], "kh3", "identified", "reassigned", False, None),
        ([None], None, "unknown", "reassigned", False, None),
        (["kh3", "noted"], "kh3", "identified", "reassigned", False, None),
        (["kh3", "confirmed"], "kh3", "identified", "reassigned", False, None),
        (["rejected", "confirmed"], "kh1", "identified", "confirmed", False, 80),
        (["kh3", "reopened"], "kh1", "likely", "reopened", True, 80),
    ],
)
def test_decisions_give_these_events(store, steps, site, status, decision, needs_review, yield_t):
    for step in steps:
        to_site = step is None or step in SITES
        asked = {"decision": "reassigned", "site": step} if to_site else {"decision": step}
        last = apply(store, "e0", note="seen", **asked)
    assert (last.site, last.status, last.review.decision) == (site, status, decision)
    assert (last.needs_review, last.yield_t) == (needs_review, yield_t)
    assert last.review.automatic.status == "likely"
    Draft202012Validator(json.loads(SCHEMA.read_text())).validate(dict(to_message(last)))
    assert last.revision == len(steps) + 1


def test_a_rockburst_has_no_yield(store):
    burst = apply(store, "e0", decision="confirmed", event_type="rock burst")
    assert (burst.site, burst.event_type, burst.yield_t) == ("kh1", "rock burst", None)
    assert apply(store, "e0", decision="reassigned", site="kh1").event_type == "mining explosion"


def test_automatic_processing_never_overwrites_a_decision(store):
    apply(store, "e0", decision="rejected")
    (offer,) = store.commit([event(0, site="kh3")])
    assert (offer.decision, offer.site, offer.review.offered.site) == ("rejected", None, "kh3")
    assert store.revisions("e0")[-1].event_type == "not existing"


def test_confirmed_events_calibrate_a_template_from_their_kept_waveforms(tmp_path, cli):
    state = demo_state(tmp_path)
    with Store(state) as store:
        assert list(ground_truth(store)) == []
        apply(store, event_at(state, "kiruna").id, decision="confirmed")
        apply(store, event_at(state, "kv1").id, decision="noted", note="odd")
        apply(store, event_at(state, "kh1").id, decision="rejected")
    rows = cli("confirmed", state, "--json").rows
    assert {row["site"] for row in rows} == {"kiruna"}
    assert {row["phase"] for row in rows} >= {"Pn", "Sn"}

    (tmp_path / "truth.csv").write_text(cli("confirmed", state).out)
    (tmp_path / "sites.csv").write_text("site,latitude,longitude\nkiruna,67.837,20.170\n")
    ran = cli(
        *("calibrate", tmp_path / "truth.csv", "--sites", tmp_path / "sites.csv"),
        *("--array", "ARCES", "--out", tmp_path / "out"),
        *("--inventory", state / "waveforms/ARCES.csv"),
        *("--waveforms", state / "waveforms/*/ARCES.mseed"),
    )
    assert ran.status == 0, ran.err
    (site,) = load_templates([tmp_path / "out"])
    best = site.arrays["ARCES"].phases["Pn"].bands[0]
    assert best.backazimuth_deg == pytest.approx(224.5, abs=3)  # the simulated bias, not 231.3


def test_a_second_analysts_note_leaves_the_decision_its_author_and_reason(store, cli):
    apply(store, "e0", decision="confirmed", analyst="Anna", note="the mine rang")
    review = apply(store, "e0", decision="noted", analyst="Boris", note="a long coda").review
    assert (review.analyst, review.note) == ("Anna", "the mine rang")
    quakeml = cli("bulletin", store.path.parent).out
    assert "review: confirmed, Anna, the mine rang" in quakeml
    assert "note by Boris: a long coda" in quakeml


def test_a_type_is_suspected_until_a_decision_and_not_just_until_a_note(store, cli):
    store.commit([event(9, event_type="quarry blast")])
    for decision in ("noted", "confirmed"):
        apply(store, "e9", decision=decision, note="seen")
    lines = [line for line in cli("results", store.path.parent).out.split("\n") if "quarry" in line]
    assert ["suspected" in line for line in lines] == [True, True, False]
