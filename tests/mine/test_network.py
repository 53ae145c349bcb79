import math
from dataclasses import replace

import numpy as np
import pytest

import arrayd
from arrayd.config.earth import Origin
from arrayd.config.processing import Processing
from arrayd.config.shipped import shipped
from arrayd.core.errors import InputError
from arrayd.core.time import NS, iso, ns, parse_time
from arrayd.engine.engine import Engine
from arrayd.formats.documents import dump_yaml
from arrayd.ingest.write import pack_block, write_block
from arrayd.simulate.files import write_stations
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.playback_records import as_they_fill
from arrayd.simulate.pulses import Tremor, mine_network, mine_recording
from tests.service.running import PATIENCE_S, Observatory, content

START = parse_time("2019-07-06T10:00:00.0123Z")
ORIGIN = Origin(latitude=51.3, longitude=37.5, elevation_m=200)
MODEL = {
    "version": 1,
    "origin": ORIGIN.model_dump(),
    "extent_m": {"x": [-500, 500], "y": [-500, 500], "z": [0, 600]},
    "layers": [{"top_m": 0, "vp_km_s": 5.57, "vs_km_s": 3.13}],
    "spacing_m": 40,
}
POINTS = [
    (66, 106, 300),
    (-90, 53, 250),
    (0, 0, 380),
    (45, -84, 290),
    (150, 0, 200),
    (-60, -90, 330),
]
NETWORK = mine_network("Gubkin", ORIGIN, POINTS)
TREMORS = [
    Tremor((92, -53, 280), 1.96, -1.5, 130),
    Tremor((-20, 30, 310), 2.9, -2.1, 430),
    Tremor((-250, 260, 400), 4.51, -1.7, 300),
]


def recording(tremors=TREMORS, length_s=6.0, geometry=NETWORK):
    return mine_recording(geometry, ORIGIN, tremors, START, length_s)


def events_of(*blocks, **settings):
    engine = engine_of(blocks[0], **settings)
    return [event for block in blocks for event in engine.feed([block])] + engine.finish()


def engine_of(block, quality=None, **settings):
    array = {"local": {"model": MODEL, "site": "gubkin"} | settings, "quality": quality or {}}
    engine = Engine(Processing(arrays={"Gubkin": array}), (), ["Gubkin"])
    engine.prepare(block.geometry, block.rate_hz)
    return engine


def off_m(event, tremor):
    return math.dist(
        [getattr(event.details.hypocentre, f"{a}_m") for a in "xyz"], tremor.position_m
    )


@pytest.mark.parametrize("sensors", [4, 6])
def test_each_simulated_tremor_is_one_event_with_its_place_and_size(sensors):
    events = events_of(recording(geometry=mine_network("Gubkin", ORIGIN, POINTS[:sensors])))
    for event, tremor in zip(events, TREMORS, strict=True):
        assert event.topic == "event.gubkin" and off_m(event, tremor) < 5
        assert (event.origin_time - START) / NS == pytest.approx(tremor.origin_s, abs=0.002)
        assert event.details.source.mw == pytest.approx(tremor.mw, abs=0.1)
        assert event.details.source.corner_hz == pytest.approx(tremor.corner_hz, rel=0.15)
        assert {phase.phase for phase in event.phases} == {"P", "S"}


def test_three_components_are_summed_as_a_vector():
    sides = [
        replace(s, id=s.id[:-1] + c, azimuth_deg=a)
        for s in NETWORK.sensors
        for c, a in (("E", 90.0), ("N", 0.0))
    ]
    block = recording(geometry=replace(NETWORK, horizontals=tuple(sides)))
    block.data[:] /= math.sqrt(3)
    for event, tremor in zip(events_of(block), TREMORS, strict=True):
        assert off_m(event, tremor) < 5 and len(event.phases) == 12
        assert event.details.source.mw == pytest.approx(tremor.mw, abs=0.05)


def test_results_do_not_depend_on_the_cut_of_the_blocks():
    whole = recording()
    inner = np.sort(np.random.default_rng(0).integers(whole.first, whole.stop, 200))
    edges = [whole.first, *inner.tolist(), whole.stop]
    assert events_of(*map(whole.samples, edges[:-1], edges[1:])) == events_of(whole)


def test_the_declared_memory_and_lookahead_suffice():
    tremors = [replace(TREMORS[n % 3], origin_s=s) for n, s in enumerate((5, 19, 27.2, 30, 30.6))]
    whole = recording(tremors, 36.0)
    unchecked = {"enabled": False}  # quality control remembers for minutes
    wanted = events_of(whole, quality=unchecked)[3]
    network = engine_of(whole, unchecked)
    span = wanted.origin_time - ns(network.memory_s), wanted.origin_time + ns(network.lookahead_s)
    assert span[0] > whole.start and wanted in network.feed([whole.cut(*span)])


def test_gaps_and_a_dead_sensor_make_no_events_and_lose_none():
    whole = recording()
    whole.data[5], whole.data[:, 35_000:38_000] = 0.0, np.nan
    after_an_hour = replace(whole, first=whole.first + 36_000_000)
    parts = (
        whole.samples(whole.first, whole.first + 35_000),
        whole.samples(whole.first + 38_000, whole.stop),
    )
    events = events_of(*parts, after_an_hour)
    assert events[:3] == events_of(whole)
    assert all(off_m(event, tremor) < 5 for event, tremor in zip(events, TREMORS * 2, strict=True))


def test_noise_and_a_knock_on_three_sensors_make_no_event():
    quiet = recording([], 60.0)
    quiet.data[:3, 300_000] = 1e8
    assert events_of(quiet) == []


def test_steady_interference_hides_nothing():
    block = recording()
    block.data[3] += 3e6 * np.sin(2 * np.pi * 650 * np.arange(block.data.shape[1]) / block.rate_hz)
    for notches in ({}, {"T4": [(580, 740)]}):
        events = events_of(block, min_sensors=6, notches_hz=notches)
        assert len(events) == 3
    assert all(off_m(event, tremor) < 5 for event, tremor in zip(events, TREMORS, strict=True))


def test_a_notch_silences_a_machine_that_starts_and_stops():
    block = recording([], 4.0)
    block.data[:, 20_000:23_000] += 1e6 * np.hanning(3000) * np.sin(np.arange(3000) * 0.41)
    assert events_of(block) and not events_of(block, notches_hz={"*": [(580, 740)]})


def test_a_source_outside_the_model_is_not_filed_under_the_mine():
    (event,) = events_of(recording([Tremor((4000, 3000, 300), 1.0, 0.5, 80)], 5.0))[:1]
    assert (event.site, event.status, event.needs_review) == (None, "unknown", True)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"model": MODEL | {"extent_m": MODEL["extent_m"] | {"z": [0, 350]}}},
            "T3..GNZ at x, y, z",
        ),
        ({"notches_hz": {"T9": [(40, 60)]}}, "no sensor is named T9"),
        ({"notches_hz": {"T1": [(1, 2000)]}}, "no frequency is left"),
        ({"band_hz": (6000, 7000)}, "too high"),
        ({"min_sensors": 7}, "fewer than min_sensors"),
    ],
)
def test_settings_that_do_not_fit_the_network_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        events_of(recording([], 0.1), **settings)


def test_both_rutford_icequakes_are_found_from_the_authors_directions(cli, shared):
    folder = shared / "recordings" / "rutford_2020"
    options = "--inventory", folder / "stations.csv", "--config", shipped("local-network.yaml")
    span = "--start", "2020-01-01T01:30:44Z", "--end", "2020-01-01T01:30:52Z"
    events = cli("replay", folder / "waveforms.mseed", *options, *span, "--json").rows
    for onset, backazimuth, velocity in (("47.685", 171, 6.3), ("48.825", 258, 8.3)):
        time = parse_time(f"2020-01-01T01:30:{onset}Z")
        lags = [np.median([parse_time(p["time"]) - time for p in e["phases"]]) / NS for e in events]
        found = events[np.argmin(np.abs(lags))]["details"]["hypocentre"]
        x, y, z = (found[f"{axis}_m"] for axis in "xyz")
        seen = math.degrees(math.atan2(x, y)) % 360, 3.84 * math.hypot(x, y, z) / math.hypot(x, y)
        print(f"{onset}: {min(lags, key=abs):+.3f} s, {seen[0]:.0f} deg, {seen[1]:.1f} km/s")
        assert np.abs(lags).min() < 0.05
        assert seen[0] == pytest.approx(backazimuth, abs=5) and seen[1] == pytest.approx(
            velocity, 0.1
        )


def test_the_daemon_publishes_at_10_khz_what_the_replay_gives(tmp_path_factory):
    folder, block = tmp_path_factory.mktemp("d"), recording(length_s=30.0)
    write_stations(folder / "stations.csv", NETWORK, 1.0)
    write_block(block, folder / "simulated.mseed")
    (folder / "model.yaml").write_text(dump_yaml(MODEL))
    array = {"inventory": "stations.csv", "local": {"model": "model.yaml", "site": "gubkin"}}
    with PlaybackServer(as_they_fill(pack_block(block))) as server:
        site = Observatory(folder, {"Gubkin": array | {"source": server.url}}, start=iso(START))
        subscriber = arrayd.subscribe(site.publish, "event.", history=site.history, since=0)
        with site.daemon() as daemon, subscriber:
            heard = [subscriber.receive(PATIENCE_S) for _ in TREMORS]
            assert set(daemon.health()["Gubkin"]["channels"].values()) == {"ok"}
            daemon.stop()
    assert [m.details["source"]["mw"] for m in heard] == pytest.approx(
        [t.mw for t in TREMORS], abs=0.1
    )
    assert content(heard) == content(arrayd.replay(folder / "simulated.mseed", config=site.config))


def test_a_network_heeds_its_quality_settings_and_keeps_its_waveforms():
    whole = recording()
    engine = engine_of(whole, quality={"exclude": ["T1"]})
    events = engine.feed([whole])
    assert events and not any("T1" in str(phase.notes) for e in events for phase in e.phases)
    assert "excluded" in engine.channel_states("Gubkin").values()
    kept = engine.waveforms("Gubkin", events[0].time, events[0].time + ns(0.2))
    assert np.isfinite(kept.data).all(axis=1).sum() == len(POINTS) - 1
