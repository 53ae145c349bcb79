import math
from dataclasses import replace

import numpy as np
import obspy
import pytest

import arrayd
from arrayd.config.earth import Origin
from arrayd.config.epochs import Epoch
from arrayd.config.inventory import Inventory
from arrayd.config.processing import Processing
from arrayd.config.response import Response
from arrayd.config.shipped import shipped
from arrayd.core.errors import InputError
from arrayd.core.geometry import Place
from arrayd.core.time import NS, iso, ns, parse_time
from arrayd.engine.engine import Engine
from arrayd.formats.documents import dump_yaml
from arrayd.formats.tables import Column, read_table
from arrayd.ingest.write import pack_block, write_block
from arrayd.mine.network.stack import highest_stacks
from arrayd.simulate.files import write_stations
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.playback_records import as_they_fill
from arrayd.simulate.pulses import Tremor, mine_network, mine_recording, random_fault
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
TRIAXIAL = mine_network("Gubkin", ORIGIN, POINTS, triaxial=True)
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


def engine_of(block, quality=None, inventories=None, **settings):
    array = {"local": {"model": MODEL, "site": "gubkin"} | settings, "quality": quality or {}}
    engine = Engine(Processing(arrays={"Gubkin": array}), (), ["Gubkin"], inventories)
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
    block = recording(geometry=TRIAXIAL)
    block.data[:] /= math.sqrt(3)
    for event, tremor in zip(events_of(block), TREMORS, strict=True):
        # One sensor is so near the second tremor that its P and S make one onset.
        assert off_m(event, tremor) < 5 and len(event.phases) == 12 - (tremor is TREMORS[1])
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


def test_both_rutford_icequakes_are_found_from_the_authors_directions(cli, shared, tmp_path):
    folder = shared / "recordings" / "rutford_2020"
    options = "--inventory", folder / "stations.csv", "--config", shipped("local-network.yaml")
    start = obspy.UTCDateTime("2020-01-01T01:30:45Z")
    obspy.read(folder / "waveforms.mseed").slice(start, start + 6).write(tmp_path / "cut.mseed")
    events = cli("replay", tmp_path / "cut.mseed", *options, "--json").rows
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


def test_the_stack_is_the_best_sum_along_the_lags():
    rng = np.random.default_rng(0)
    functions, lags = (
        rng.integers(0, 99, (7, 200), np.int16),
        rng.integers(-1, 40, (50, 6), np.int32),
    )
    functions[-1] = 0
    sums = np.array(
        [
            sum(functions[r, 9 + lag :][:70] for r, lag in enumerate(node) if lag >= 0)
            for node in lags
        ]
    )
    heights, nodes = highest_stacks(functions, lags, 9, 70)
    assert (heights == sums.max(axis=0)).all() and (nodes == sums.argmax(axis=0)).all()


def test_the_dike_swarm_is_found_where_its_catalogue_has_it(shared):
    folder = shared / "recordings" / "dike_2014"
    columns = (
        Column("origin_time", "time"),
        Column("latitude", "number"),
        Column("longitude", "number"),
    )
    events = list(arrayd.replay(folder / "waveforms.mseed", config=folder / "arrayd.yaml"))
    found_km, identified_km = [], []
    for row in read_table(folder / "catalogue.csv", columns).rows:
        near = [
            e for e in events if abs(parse_time(e["origin_time"]) - row["origin_time"]) < 2 * NS
        ]
        near.sort(key=lambda e: abs(parse_time(e["origin_time"]) - row["origin_time"]))
        place = Place(row["latitude"], row["longitude"])
        off_km = [place.path_to(Place(e["latitude"], e["longitude"]))[0] for e in near]
        found_km += off_km[:1]
        identified_km += [km for km, e in zip(off_km, near, strict=True) if e["site"]]
        assert not near or {(p["phase"], p["notes"][0][-1] in "EN") for p in near[0]["phases"]} >= {
            ("P", False),
            ("S", True),
        }
    print(
        f"{len(found_km)} of 27 at a median of {np.median(found_km):.2f} km; {len(identified_km)} "
        f"identified within {max(identified_km):.1f} km; {len(events)} events in all"
    )
    assert len(found_km) >= 22 and np.median(found_km) <= 1.5 and max(identified_km) <= 5
    # The record ends in a large earthquake from beyond the model, whose coda is full of onsets.
    beyond = [e for e in events if e["origin_time"] > "2014-08-24T00:09:48"]
    assert beyond and all(e["needs_review"] and not e["site"] for e in beyond)
    failed = {check["name"] for e in beyond for check in e["checks"] if not check["passed"]}
    assert failed >= {"error", "coda"}


def test_weak_double_couples_lie_within_their_stated_errors():
    rng = np.random.default_rng(1)
    tremors = [
        Tremor(
            tuple(rng.uniform((-200, -200, 150), (200, 200, 450))),
            1 + 0.6 * n,
            -2.9,
            400,
            random_fault(rng),
        )
        for n in range(12)
    ]
    events = events_of(mine_recording(TRIAXIAL, ORIGIN, tremors, START, 9.0, 4000.0))
    inside, lacking = [], 0
    for event in (event for event in events if event.site):
        tremor = min(tremors, key=lambda t: abs(START + ns(t.origin_s) - event.origin_time))
        found = event.details.hypocentre
        off = np.subtract((found.x_m, found.y_m, found.z_m), tremor.position_m)
        inside.append(
            np.sum((off / (found.x_error_m, found.y_error_m, found.z_error_m)) ** 2) < 7.81
        )
        lacking += sum(phase.phase == "P" for phase in event.phases) < 4
    assert len(inside) >= 8 and np.mean(inside) >= 0.9 and lacking >= 3


def test_onsets_that_fit_as_either_phase_go_to_review_with_an_error_that_covers_both():
    """A wave from afar crosses a flat network as P from low down, or as S from steeper."""
    flat = mine_network("Gubkin", ORIGIN, [(x / 4, y / 4, 0) for x, y, _ in POINTS])
    block = recording([Tremor((150, 100, 500), 1.0, -1.0, 200)], 3.0, flat)
    block.data[:, :11_400] = recording([], 3.0, flat).data[:, :11_400]  # P is lost
    (event,) = events_of(block)
    assert event.needs_review and any("mistaken for each other" in note for note in event.notes)
    assert (
        off_m(event, Tremor((150, 100, 500), 0, 0, 0)) < 2 * event.details.hypocentre.uncertainty_m
    )


def test_a_record_of_one_second_gives_its_event():
    tremor = replace(TREMORS[0], origin_s=0.4)
    (event,) = events_of(recording([tremor], 1.0, TRIAXIAL))
    assert event.site == "gubkin" and off_m(event, tremor) < 5


def test_the_free_surface_and_the_sensors_response_are_allowed_for():
    block = recording(TREMORS[:1], 3.0)
    shape = Response((-2 * np.pi * 400 + 0j,), (0j,), 4000.0)
    hz = np.fft.rfftfreq(block.data.shape[1], 1 / block.rate_hz)
    block.data[:] = np.fft.irfft(2 * np.fft.rfft(block.data) * shape.at(hz))
    inventories = {
        "Gubkin": Inventory(Epoch(s.id, s.place, response=shape) for s in NETWORK.sensors)
    }
    (event,) = events_of(block, inventories=inventories, surface_sensors=["*"])
    assert event.details.source.mw == pytest.approx(TREMORS[0].mw, abs=0.1)


@pytest.mark.parametrize("placed", [True, False])
def test_an_inventory_may_be_in_the_mines_coordinates(tmp_path, placed):
    write_block(recording(TREMORS[:1], 3.0, TRIAXIAL), tmp_path / "simulated.mseed")
    rows = (f"T{n},{x},{y},{z}\n" for n, (x, y, z) in enumerate(POINTS, 1))
    (tmp_path / "sensors.csv").write_text("station,x_m,y_m,z_m\n" + "".join(rows))
    model = {key: value for key, value in MODEL.items() if placed or key != "origin"}
    array = {"inventory": "sensors.csv", "local": {"model": model, "site": "gubkin"}}
    (tmp_path / "mine.yaml").write_text(dump_yaml({"version": 1, "arrays": {"Gubkin": array}}))
    (event,) = arrayd.replay(
        tmp_path / "simulated.mseed", config=tmp_path / "mine.yaml", state=tmp_path / "state"
    )
    found = event["details"]["hypocentre"]
    assert math.dist([found[f"{axis}_m"] for axis in "xyz"], TREMORS[0].position_m) < 5
    assert {p["notes"][0][-1] for p in event["phases"] if p["phase"] == "S"} <= set("EN")
    assert event["latitude"] == (pytest.approx(51.2995, abs=1e-4) if placed else None)
    with pytest.raises(InputError, match="need a mine's model"):
        arrayd.replay(tmp_path / "simulated.mseed", tmp_path / "sensors.csv")


@pytest.mark.parametrize("by_channel", [True, False])
def test_a_network_takes_mixed_instruments_and_unoriented_horizontals(tmp_path, by_channel):
    write_block(recording(TREMORS[:1], 2.5, TRIAXIAL), tmp_path / "simulated.mseed")
    stream, rows = obspy.read(tmp_path / "simulated.mseed"), {}
    for trace in stream:
        number, letter = int(trace.stats.station[1:]), trace.stats.channel[-1]
        trace.stats.channel = "GP" + "12Z"["NEZ".index(letter)]
        if number <= 2:
            trace.stats.channel = "GH" + "YXZ"["NEZ".index(letter)]
        rows[trace.id if by_channel else trace.stats.station] = POINTS[number - 1]
    stream.write(tmp_path / "simulated.mseed")
    table = "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in rows.items())
    (tmp_path / "sensors.csv").write_text(
        f"{'id' if by_channel else 'station'},x_m,y_m,z_m\n{table}"
    )
    array = {"inventory": "sensors.csv", "local": {"model": MODEL, "site": "gubkin"}}
    (tmp_path / "mine.yaml").write_text(dump_yaml({"version": 1, "arrays": {"Gubkin": array}}))
    (event,) = arrayd.replay(tmp_path / "simulated.mseed", config=tmp_path / "mine.yaml")
    s_picks = [phase["notes"][0] for phase in event["phases"] if phase["phase"] == "S"]
    assert len(s_picks) == len(POINTS) and {id[-1] for id in s_picks} <= set("12XY")


def test_sharp_tremors_survive_quality_control_and_spikes_make_no_event():
    tremors = [Tremor((30, 40, 300), 11.0 + 3 * n, -1.6, 450) for n in range(12)]
    block = recording(tremors, 47.0)
    block.data[:, [125_000, 185_000]] = 1e8
    block.data[2, 155_000:] += 1e7
    engine = engine_of(block)
    events = engine.feed([block]) + engine.finish()
    assert len(events) == 12
    assert all(event.site and off_m(event, tremors[0]) < 5 for event in events)


def test_the_event_sheet_marks_s_from_the_horizontals_on_each_sensors_trace():
    from matplotlib.figure import Figure

    from arrayd.detect.window import ArrayWindow
    from arrayd.plot.event_panels import draw_traces

    block, axes = recording(TREMORS[:1], 2.5, TRIAXIAL), Figure().subplots()
    (event,) = events_of(block)
    draw_traces(axes, ArrayWindow(block), event.phases, event.origin_time)
    assert [len(marks.get_segments()) for marks in axes.collections] == [1] * 12
