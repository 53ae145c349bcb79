import csv
import io
import os
import subprocess
import sys
import warnings
from dataclasses import replace

import pytest

from arrayd.core.details import Details, ModelPosition
from arrayd.core.time import ns, parse_time
from arrayd.publish.bulletin.entries import StoreBulletin
from arrayd.store.writer import Store
from tests.publish.bulletin_events import (
    BLAST,
    EVENTS,
    MIDNIGHT,
    PICKS,
    STATE,
    filled,
    phase,
    review,
)


@pytest.fixture
def state(tmp_path):
    return filled(tmp_path)


def read_back(cli, state, kind, *more):
    import obspy

    ran = cli("bulletin", state, "--format", kind, *more)
    assert ran.status == 0, ran.err
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return obspy.read_events(io.BytesIO(ran.out.encode()))


def validates(text):
    from obspy.io.quakeml.core import _validate

    return _validate(io.BytesIO(text.encode()), verbose=True)


def test_the_quakeml_validates_against_its_schema(cli, state):
    assert validates(cli("bulletin", state, "--format", "quakeml").out)


@pytest.mark.parametrize("kind", ["quakeml", "ims1.0"])
def test_obspy_reads_back_every_event_and_pick(cli, state, kind):
    catalog = read_back(cli, state, kind)
    assert [len(event.picks) for event in catalog] == PICKS
    for theirs, ours in zip(catalog, EVENTS, strict=True):
        picked = [each for each in ours.phases if each.time]
        assert [pick.phase_hint for pick in theirs.picks] == [each.phase for each in picked]
        assert [pick.time.ns for pick in theirs.picks] == [each.time for each in picked]
        assert {pick.backazimuth for pick in theirs.picks} == {122.0}
    assert len({str(pick.resource_id) for event in catalog for pick in event.picks}) == sum(PICKS)


@pytest.mark.parametrize("kind", ["quakeml", "ims1.0"])
def test_the_origin_magnitudes_and_site_survive(cli, state, kind):
    blast, likely, teleseism, south = read_back(cli, state, kind)
    origin = blast.preferred_origin()
    assert abs(origin.time.ns - MIDNIGHT) < ns(0.006)
    assert (origin.latitude, origin.longitude) == (67.64, 33.81)
    assert (blast.event_type, blast.event_type_certainty) == ("mining explosion", "suspected")
    assert {m.magnitude_type: round(m.mag, 1) for m in blast.magnitudes} == {"ML": 2.3, "Mc": 2.5}
    assert blast.station_magnitudes[0].mag == pytest.approx(2.3, abs=0.02)
    assert blast.event_descriptions[0].text.startswith('Расвумчорр, Åäöø <&> "7"')
    assert any("site: kh3" in comment.text for comment in blast.comments + origin.comments)
    assert [pick.waveform_id.station_code for pick in blast.picks[:2]] == ["APA0", "ARCES"]
    arrival = origin.arrivals[1]
    assert arrival.pick_id == blast.picks[1].resource_id
    assert (arrival.time_residual, round(arrival.distance, 1)) == (0.2, 3.6)
    assert blast.picks[1].horizontal_slowness == pytest.approx(14.8, abs=0.05)
    ellipse = origin.origin_uncertainty
    expected_m = {95: 12000, 90: 10500}[ellipse.confidence_level]
    assert ellipse.max_horizontal_uncertainty == pytest.approx(expected_m, abs=50)
    assert (likely.origins[0].latitude, likely.origins[0].epicenter_fixed) == (67.631, True)
    (stand_in,) = teleseism.origins
    assert stand_in.latitude is None or str(stand_in.method_id).endswith("not-located")
    assert (south.origins[0].longitude, round(south.magnitudes[0].mag, 1)) == (-179.99, -1.2)


def test_the_tables_have_a_row_for_each_event_and_each_pick(cli, state):
    rows = list(csv.DictReader(io.StringIO(cli("bulletin", state, "--format", "csv").out)))
    assert [(row["id"], row["revision"], row["ml"]) for row in rows[:2]] == [
        ("blast", "2", "2.31"),
        ("likely", "1", ""),
    ]
    assert rows[0]["site_name"].startswith("Расвумчорр, Åäöø")
    assert [row["picks"].count(";") + 1 for row in rows] == PICKS
    picks = list(csv.DictReader(io.StringIO(cli("bulletin", state, "--format", "picks").out)))
    assert len(picks) == sum(PICKS)
    assert not any(cell.startswith("=") for row in rows + picks for cell in row.values())


def test_a_rejected_event_is_left_out_or_else_marked(cli, state):
    review(state, "blast", "rejected")
    assert len(read_back(cli, state, "quakeml")) == len(read_back(cli, state, "ims1.0")) == 3
    event = read_back(cli, state, "quakeml", "--rejected")[0]
    assert (event.event_type, event.origins[0].evaluation_status) == ("not existing", "rejected")
    assert "(review: rejected)" in cli("bulletin", state, "--format", "ims1.0", "--rejected").out
    assert validates(cli("bulletin", state, "--rejected").out)


@pytest.mark.parametrize("kind", ["quakeml", "ims1.0"])
def test_a_span_of_time_may_hold_one_event_or_none(cli, state, kind):
    span = ("--start", "2021-01-01T00:30Z", "--end", "2021-01-01T01:30Z")
    assert len(read_back(cli, state, kind, *span)) == 1
    assert len(read_back(cli, state, kind, "--start", "2030-01-01")) == 0


def test_names_survive_an_ascii_locale(state):
    command = [sys.executable, "-m", "arrayd", "bulletin", state, "--format", "csv"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    printed = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    assert "Расвумчорр".encode() in printed


def test_bad_usage_is_refused_before_anything_is_printed(cli, state):
    for arguments in ([state / "absent"], [state, "--format", "hypo71"], [state, "--end", "soon"]):
        ran = cli("bulletin", *arguments)
        assert (ran.status, ran.out) == (2, "")


def test_a_replay_of_real_data_comes_back_whole(cli, shared, tmp_path):
    folder = shared / "recordings" / "ilar_2017"
    span = ("--start", "2017-09-03T03:30Z", "--end", "2017-09-03T04:50Z")
    inputs = (folder / "waveforms.mseed", "--inventory", folder / "stations.csv", *span)
    rows = cli("replay", *inputs, "--state", tmp_path, "--json").rows
    events = {row["id"]: row for row in rows if row["topic"].startswith("event")}.values()
    picks = sorted(parse_time(each["time"]) for event in events for each in event["phases"])
    assert len(events) >= 3
    assert validates(cli("bulletin", tmp_path).out)
    for kind in ("quakeml", "ims1.0"):
        catalog = read_back(cli, tmp_path, kind)
        theirs = sorted(pick.time.ns for event in catalog for pick in event.picks)
        assert len(catalog) == len(events)
        assert max(abs(a - b) for a, b in zip(theirs, picks, strict=True)) <= ns(0.0005)


def test_sea_level_and_due_north_are_values_like_any_other(tmp_path):
    north = phase("Pn", MIDNIGHT, 20, backazimuth_deg=7.0, corrected_backazimuth_deg=0.0)
    details = Details(hypocentre=ModelPosition(elevation_m=0.0), depth_km=0.4)
    event = replace(BLAST, latitude=71.0, longitude=25.506, phases=(north,), details=details)
    with Store(tmp_path) as store:
        store.commit([event], STATE)
        (entry,) = StoreBulletin(store).entries()
    assert entry.depth_km == 0
    assert entry.picks[0].backazimuth_residual_deg == pytest.approx(0, abs=1e-6)
