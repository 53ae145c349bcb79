"""Edits of real ARCES events, from the draft to the store."""

import base64
import shutil

import numpy as np
import pytest

import arrayd
from arrayd.config.shipped import shipped
from arrayd.core.errors import InputError
from arrayd.core.geometry import Place
from arrayd.core.messages import from_message
from arrayd.core.time import NS, iso, ns, parse_time
from arrayd.events.drafts import Draft
from arrayd.events.editing import onsets_of
from arrayd.events.review import Decision, StaleReviewError, decide, step_of, undo
from arrayd.events.saving import saved
from arrayd.service.checkpoint import Resume, earlier_run
from arrayd.service.workbench.bench import Workbench
from arrayd.service.workbench.settings import StoredSettings
from arrayd.service.workbench.waveforms import Sources
from arrayd.store import cuts
from arrayd.store.writer import Store
from tests.publish.samples import PROVENANCE, T0

CLEAR_P = "2019-01-01T00:27:49.75Z"


class Desk:
    """A store with its workbench."""

    def __init__(self, state, sources):
        self.state, self.store, self.bench = state, Store(state), Workbench(state, sources)
        self.blasts = [e for e in self.store.events(site="kiruna") if e.status == "identified"]
        self.clear = min(self.blasts, key=lambda e: abs(e.phases[0].time - parse_time(CLEAR_P)))

    def preview(self, **draft):
        return from_message(self.bench.preview(draft)["event"])

    def save(self, **draft):
        found = self.bench.preview(draft)
        event, split = (found[name] and from_message(found[name]) for name in ("event", "split"))
        asked = Draft.model_validate(draft)
        return self.store.amend(lambda past: saved(past, asked, event, split, PROVENANCE, T0))

    def decide(self, event_id, **asked):
        sites = {"kiruna": {"name": "Kiruna"}, "aitik": {"name": "Aitik"}}
        arrival = StoredSettings.of(self.store).sites.first_arrival
        return self.store.amend(
            lambda past: [decide(past(event_id), Decision(**asked), sites, T0, arrival)]
        )[0]

    def undo(self, events):
        step = step_of("undone", T0, None)
        return self.store.amend(lambda past: [undo(past(e.id), e.revision, step) for e in events])


@pytest.fixture(scope="module")
def replayed(arces, tmp_path_factory):
    state = tmp_path_factory.mktemp("arces")
    list(arces.replay(state=state))
    return state


@pytest.fixture
def desk(arces, replayed, tmp_path):
    found = Desk(shutil.copytree(replayed, tmp_path / "state"), Sources([str(arces.waveforms)]))
    with found.store, found.bench:
        yield found


def picks(event, by_s=0.0, **more):
    return [
        {"array": p.array, "phase": p.phase, "time": iso(p.time + ns(by_s)), **more}
        for p in onsets_of(event)
    ]


def moved_km(one, other):
    return one.place.path_to(other.place)[0]


def test_unedited_picks_move_no_event_by_a_km_be_they_saved_or_exported(desk, arces, cli, tmp_path):
    (tmp_path / "picks.csv").write_text(cli("bulletin", desk.state, "--format", "picks").out)
    given = "--inventory", arces.inventory, "--templates", shipped("templates"), "--json"
    for source in (tmp_path / "picks.csv", desk.state):
        rows = {row["event"]: row for row in cli("locate", source, *given).rows}
        for blast in desk.blasts:
            row = rows[blast.id]
            there = type(blast.place)(row["latitude"], row["longitude"])
            assert row["site"] == "kiruna" and blast.place.path_to(there)[0] < 1
    assert len(desk.blasts) >= 5
    for blast in desk.blasts:
        assert moved_km(blast, desk.save(event=blast.id, picks=picks(blast))[0]) < 1
    # A microsecond earlier, every pick is measured again and the event is located again.
    again = desk.preview(event=desk.clear.id, picks=picks(desk.clear, -1e-6))
    assert all(pick.manual for pick in again.phases) and moved_km(again, desk.clear) < 1


def test_events_at_no_site_stay_put_too_and_a_nudged_emergent_s_takes_no_noise_direction(
    shared, cli, tmp_path
):
    pom, state = shared / "recordings" / "pom_2015", tmp_path / "state"
    files, inventory = sorted(map(str, (pom / "waveforms").iterdir()))[5:90:6], pom / "stations.csv"
    list(arrayd.replay(files, inventory, state=state))
    (tmp_path / "picks.csv").write_text(cli("bulletin", state, "--format", "picks").out)
    given = "--inventory", inventory, "--templates", shipped("templates"), "--json"
    with Store(state) as store, Workbench(state, Sources(files)) as bench:
        located = [event for event in store.events() if event.place]
        for source in (tmp_path / "picks.csv", state):
            rows = {row["event"]: row for row in cli("locate", source, *given).rows}
            for event in located:
                there = Place(rows[event.id]["latitude"], rows[event.id]["longitude"])
                assert event.place.path_to(there)[0] < 0.1
        emergent = [event for event in located if onsets_of(event)[-1].slowness is None]
        assert len(located) >= 10 and len(emergent) >= 4
        for event in located:
            nudged = picks(event)[:-1] + picks(event, -1e-6 * (event in emergent))[-1:]
            again = from_message(bench.preview({"event": event.id, "picks": nudged})["event"])
            assert moved_km(event, again) < 1


def test_a_table_that_names_no_site_gets_the_calibration_that_it_fits(arces, cli, tmp_path):
    (table := tmp_path / "own.csv").write_text(
        "station,phase,arrival_time,backazimuth_deg,velocity_km_s\n"
        f"ARCES,P,{CLEAR_P},224.2,7.04\nARCES,S,2019-01-01T00:28:22.95Z,228.0,4.39\n"
    )
    given = "locate", table, "--inventory", arces.inventory, "--json"
    (plain,), (row,) = cli(*given).rows, cli(*given, "--templates", shipped("templates")).rows
    assert (row["site"], row["latitude"]) == ("kiruna", pytest.approx(67.837, abs=0.02))
    assert abs(plain["latitude"] - 67.837) > 0.1


def test_a_moved_pick_is_measured_again_and_all_follows_before_anything_is_stored(desk):
    before, seq = desk.clear, desk.store.last_seq
    late = picks(before)[:1] + picks(before, 2.0)[1:2]
    after = desk.preview(event=before.id, picks=late)
    assert after.phases[1].manual and not after.phases[0].manual
    assert after.phases[1].slowness != onsets_of(before)[1].slowness
    farther_km = [e.details.magnitudes[0].distance_km for e in (after, before)]
    assert farther_km[0] - farther_km[1] == pytest.approx(20, abs=6)  # S - P gives 10 km a second
    assert after.mc > before.mc and after.ellipse_km != before.ellipse_km
    assert next(iter(after.candidates)) == after.site == "kiruna"

    far = picks(before)[:1] + picks(before, 15.0)[1:2]
    assert desk.preview(event=before.id, picks=far).site is None
    forced = desk.preview(event=before.id, picks=far, site="kiruna")
    assert "the picks do not fit kiruna" in forced.review_reasons
    assert desk.store.last_seq == seq


def test_ar_aic_brings_back_a_pick_that_is_two_seconds_early(desk):
    early = picks(desk.clear, -2.0, snap=True)[:1] + picks(desk.clear)[1:]
    onset = desk.preview(event=desk.clear.id, picks=early).phases[0].time
    assert abs(onset - parse_time(CLEAR_P)) < 0.3 * NS


def test_an_edit_outlasts_later_decisions_and_late_data_until_it_is_reopened(desk):
    before = desk.clear
    (edit,) = desk.save(event=before.id, picks=picks(before, 0.5), analyst="Anna", revision=1)
    assert (edit.decision, edit.review.edited, edit.review.analyst) == ("confirmed", True, "Anna")
    assert desk.store.revisions(before.id)[0] == before
    with pytest.raises(StaleReviewError, match="edited by Anna"):
        desk.save(event=before.id, revision=1)
    desk.store.commit([before])
    desk.decide(before.id, decision="rejected")
    assert desk.decide(before.id, decision="reassigned", site="aitik").phases == edit.phases
    assert desk.decide(before.id, decision="reopened").phases == before.phases


def test_an_event_is_split_and_merged_again_and_each_step_can_be_undone(desk):
    whole = desk.clear
    parts = picks(whole)[:1] + picks(whole, split=True)[1:]
    first, second = desk.save(event=whole.id, picks=parts)
    assert (first.place, [p.phase for p in first.phases]) == (None, ["Pn"])
    assert second.revision == 1 and second.phases[0].time == onsets_of(whole)[1].time
    with pytest.raises(InputError, match=f"of event {second.id}; merge the two"):
        desk.preview(event=whole.id, picks=picks(whole))

    joined, gone = both = desk.save(event=whole.id, merge={second.id: 1})
    assert moved_km(joined, whole) < 1
    assert (gone.exists, gone.superseded_by) == (False, whole.id)
    back = desk.undo(both)
    assert [(e.exists, e.superseded_by, e.phases) for e in back] == [
        (True, None, part.phases) for part in (first, second)
    ]


def test_detections_make_an_event_that_a_restart_takes_up(desk):
    blast = desk.clear
    ids = [pick.detection_id for pick in onsets_of(blast) if pick.detection_id]
    with pytest.raises(InputError, match=blast.id):
        desk.preview(detections=ids)
    desk.decide(blast.id, decision="rejected")
    (made,) = desk.save(detections=ids)
    assert made.site == "kiruna" and made.id != blast.id and moved_km(made, blast) < 30
    desk.bench.keep(made.id)
    assert [cut.array for cut in cuts.cuts_of(desk.state, made.id)] == ["ARCES"]
    earlier = earlier_run(desk.store, {"ARCES": Resume(T0, T0)})
    assert made.id in {event.id for event in earlier.events}
    assert not desk.undo([made])[0].exists
    assert desk.save(detections=ids)[0].id not in (made.id, blast.id)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda own: [], "needs a pick"),
        (lambda own: [own[0], own[1] | {"phase": "Pn"}], "two Pn"),
        (lambda own: [own[0] | {"phase": "Sn"}, own[1] | {"phase": "Pn"}], "before the first P"),
        (lambda own: [own[0] | {"array": "FINES"}], "no array is 'FINES'"),
        (lambda own: [own[0] | {"time": "2001-01-01"}], "no waveforms"),
        (lambda own: [own[0] | {"band_hz": [8, 16]}], "cannot hold 8-16 Hz"),
    ],
)
def test_picks_that_make_no_event_are_refused_with_the_cause(desk, change, cause):
    with pytest.raises(InputError, match=cause):
        desk.preview(event=desk.clear.id, picks=change(picks(desk.clear)))


def test_a_site_is_tested_at_a_chosen_time_with_the_stores_templates(desk):
    asked = (("kiruna", 0), ("kv1", 0), ("kiruna", -900))
    found = [desk.bench.explain(site, desk.clear.origin_time + by * NS) for site, by in asked]
    assert [each["status"] for each in found] == ["identified", "unknown", "unknown"]


def test_without_an_archive_the_kept_cuts_give_beams_and_f_k(replayed):
    onset = parse_time(CLEAR_P)
    with Workbench(replayed, Sources()) as bench:
        peak = bench.fk(None, onset, 3.0, (3.0, 4.8))
        assert peak["backazimuth_deg"] == pytest.approx(225, abs=3)
        north, east = np.unravel_index(np.argmax(peak["power"]), np.shape(peak["power"]))
        assert max(north, east) < len(peak["power"]) / 2
        found = bench.traces(None, onset, onset + 3 * NS, (3.0, 4.8), [(225, 7.3), (45, 7.3)])
        towards, away = (
            beam["scale"] * np.frombuffer(base64.b64decode(beam["samples"]), "<i2").std()
            for beam in found["beams"]
        )
        assert towards > 3 * away and len(found["sensors"]) == 25
        with pytest.raises(InputError, match="--waveforms"):
            bench.traces(None, T0 - 900 * NS, T0 - 800 * NS)
        with pytest.raises(InputError, match="at most"):
            bench.traces(None, T0, T0 + 86_400 * NS)


def test_a_teleseism_that_is_given_to_a_site_has_an_origin_and_calibrates(desk, cli, shared):
    far = max((e for e in desk.store.events() if e.teleseism), key=lambda e: len(e.phases))
    given = desk.decide(far.id, decision="reassigned", site="kiruna")
    assert not given.teleseism
    assert (far.phases[0].time - given.origin_time) / NS == pytest.approx(42.8, abs=1)
    assert desk.decide(far.id, decision="confirmed").origin_time == given.origin_time
    for blast in desk.blasts:
        desk.decide(blast.id, decision="confirmed")
    rows = [row for row in cli("confirmed", desk.state, "--json").rows if row["event_id"] == far.id]
    assert [row["phase"] for row in rows] == ["Pn"] and rows[0]["travel_time_s"] > 40
    (truth := desk.state / "truth.csv").write_text(cli("confirmed", desk.state).out)
    ran = cli(
        *("calibrate", truth, "--sites", shared / "tables" / "other_sites.csv", "--array", "ARCES"),
        *("--inventory", desk.state / "waveforms/ARCES.csv", "--out", desk.state / "out"),
    )
    assert ran.status == 0, ran.err
    assert desk.decide(far.id, decision="reopened").teleseism
