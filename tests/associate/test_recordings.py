"""Real recordings through the whole engine, with no templates."""

import arrayd
from arrayd.config.inventory import read_inventory
from arrayd.config.processing import Processing
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry, Place
from arrayd.core.records import Event
from arrayd.engine.engine import Engine
from arrayd.ingest.archive import Archive, ArrayInput


def events_of(shared, name):
    folder = shared / "recordings" / name
    messages = arrayd.replay(folder / "waveforms.mseed", inventory=next(folder.glob("stations.*")))
    return [message for message in messages if message.topic.startswith("event.")]


def onsets(event, first, last):
    return [phase for phase in event.phases if first <= phase["time"][11:19] <= last]


def test_the_kiruna_events_come_out_as_unknown_near_the_mine(shared):
    events = {event.id: event for event in events_of(shared, "arces_2019")}.values()
    located = [event for event in events if event.latitude is not None]
    misses = [Place(e.latitude, e.longitude).path_to(Place(67.837, 20.170))[0] for e in located]
    print("arces_2019: km from Kiruna", [round(km) for km in misses])
    assert len(misses) >= 5 and sum(km < 50 for km in misses) >= 4
    assert max(misses) < 60
    assert all(event.topic == "event.unknown" and event.needs_review for event in events)
    assert all(e.ml is None and "response is unknown" in " ".join(e.notes) for e in located)


def test_ilar_has_its_local_event_once_and_the_nuclear_test_as_a_teleseism(shared):
    events = events_of(shared, "ilar_2017")
    (local,) = [event for event in events if onsets(event, "04:36:00", "04:38:00")]
    distance_km, azimuth_deg = Place(64.7716, -146.8861).path_to(
        Place(local.latitude, local.longitude)
    )
    assert 80 < distance_km < 120 and 8 < azimuth_deg < 28
    test = [event for event in events if onsets(event, "03:39:00", "03:42:00")]
    assert {(event.id, event.teleseism, event.latitude) for event in test} == {
        (test[0].id, True, None)
    }


def test_yka_has_three_teleseisms_and_no_regional_event(shared):
    events = {event.id: event for event in events_of(shared, "yka_2012")}.values()
    assert all(event.teleseism for event in events)
    assert {"02:33", "02:51", "03:07"} <= {event.origin_time[11:16] for event in events}


def test_the_six_groups_of_norsar_as_six_arrays_make_its_two_events_and_no_ghost(shared):
    folder = shared / "recordings" / "noa_2021"
    inventory = read_inventory(folder / "stations.csv")
    archive = Archive([folder / "waveforms.mseed"], [ArrayInput("NOA", inventory)])
    whole, groups = archive.cut("NOA", archive.start, archive.end), {}
    for row, sensor in enumerate(whole.geometry.sensors):
        groups.setdefault(sensor.station[:3], {})[row] = sensor
    blocks = [
        Block(ArrayGeometry(name, tuple(own.values())), 40.0, whole.first, whole.data[list(own)])
        for name, own in groups.items()
    ]
    engine = Engine(Processing(), (), list(groups))
    last = {each.id: each for each in engine.feed(blocks) + engine.finish()}
    events = [each for each in last.values() if isinstance(each, Event) and each.exists]
    assert len(events) == 2
    assert all(event.place.path_to(Place(59.822, 7.898))[0] < 20 for event in events)
