"""The main job on real ARCES data. The Kiruna template was made from these five: in-sample."""

import csv

import pytest

import arrayd
from arrayd.config.inventory import read_inventory
from arrayd.config.shipped import shipped
from arrayd.core.geometry import Place
from arrayd.core.time import NS, parse_time
from arrayd.simulate.demo import KIRUNA

WEAKER_S = ("00:30:55", "00:31:01", "01:28:02", "01:38:58", "01:46:40")


def replayed(shared, inventory=None):
    folder = shared / "recordings" / "arces_2019"
    inventory = inventory or folder / "stations.csv"
    return list(
        arrayd.replay(folder / "waveforms.mseed", inventory, shipped("templates"), array="ARCES")
    )


def near(event, wave, time):
    picks = (p["time"] for p in event.phases if p["time"] and p["phase"][0] in wave)
    return any(abs(parse_time(pick) - parse_time(time)) < 3 * NS for pick in picks)


def test_each_kiruna_event_is_identified_once_and_no_other_site_is_named(shared):
    messages = replayed(shared)
    filed = [m for m in messages if m.topic.startswith("event.") and m.site]
    assert {event.site for event in filed} == {"kiruna"}
    with (shared / "tables" / "kiruna_arrivals.csv").open() as table:
        onsets = [row["arrival_time"] for row in csv.DictReader(table) if row["phase"] == "Pn"]
    misses_km = []
    for onset in onsets:
        (event,) = (event for event in filed if near(event, "P", onset))
        filed.remove(event)
        assert event.status == "identified"
        misses_km.append(KIRUNA.path_to(Place(event.latitude, event.longitude))[0])
    detections = sum(message.topic == "detection.ARCES" for message in messages)
    print(f"km from the mine: {[round(km, 1) for km in misses_km]}; {detections} detections")
    assert min(misses_km) > 0.1  # located, not placed
    assert sum(km <= 15 for km in misses_km) >= 4 and max(misses_km) <= 30
    assert 2 * len(onsets) <= detections <= 35
    for event in filed:
        assert any(near(event, "SL", f"2019-01-01T{time}Z") for time in WEAKER_S)


@pytest.mark.parametrize("degrees", [40, 103, 180, -40, -103])
def test_turned_array_files_nothing_under_a_site(shared, tmp_path, degrees):
    geometry = read_inventory(shared / "recordings/arces_2019/stations.csv").geometry("ARCES")
    lines = ["station,latitude,longitude,elevation_m"]
    for sensor in geometry.sensors:
        distance_km, azimuth_deg = geometry.reference.path_to(sensor.place)
        place = geometry.reference.moved(distance_km, azimuth_deg + degrees)
        lines.append(f"{sensor.station},{place.latitude},{place.longitude},{sensor.elevation_m}")
    (tmp_path / "turned.csv").write_text("\n".join(lines))
    events = [m for m in replayed(shared, tmp_path / "turned.csv") if m.topic.startswith("event.")]
    assert {event.status for event in events} == {"unknown"}


def test_the_phases_of_the_real_blasts_name_their_detections(shared):
    folder = shared / "recordings" / "arces_2019"
    given = folder / "waveforms.mseed", folder / "stations.csv", shipped("templates")
    messages = list(arrayd.replay(*given))
    detections = {m.id for m in messages if m.topic.startswith("detection.")}
    events = [m for m in messages if m.topic == "event.kiruna"]
    named = [[p["detection_id"] for p in e.phases if p["detection_id"]] for e in events]
    flat = [id for ids in named for id in ids]
    assert len(events) >= 6 and all(named)
    assert set(flat) <= detections and len(set(flat)) == len(flat)


def test_without_its_template_each_blast_is_found_and_none_is_filed_unreviewed(shared):
    folder = shared / "recordings" / "arces_2019"
    others = [file for file in shipped("templates").glob("*.yaml") if file.stem != "kiruna"]
    messages = arrayd.replay(folder / "waveforms.mseed", folder / "stations.csv", others)
    events = [message for message in messages if message.topic.startswith("event.")]
    with (shared / "tables" / "kiruna_arrivals.csv").open() as table:
        onsets = [row["arrival_time"] for row in csv.DictReader(table) if row["phase"] == "Pn"]
    assert all(any(near(event, "P", onset) for event in events) for onset in onsets)
    assert all(event.needs_review for event in events)


def test_a_lone_s_from_kirunas_direction_reaches_the_review_list(shared):
    events = [m for m in replayed(shared) if m.topic.startswith("event.")]
    for time in "00:31:01", "01:28:02":
        (event,) = (event for event in events if near(event, "SL", f"2019-01-01T{time}Z"))
        assert event.needs_review and event.status != "identified"
        assert next(iter(event.candidates)) == "kiruna"
