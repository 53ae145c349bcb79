"""An array's own calibration, learnt from real earthquakes and from simulated ones."""

import csv
import io
import pickle
import shutil
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from obspy import UTCDateTime

import arrayd
from arrayd.calibrate.job import CalibrationJob
from arrayd.calibrate.region import known
from arrayd.config.array_calibration import load_array_calibration, load_array_calibrations
from arrayd.config.processing import Processing
from arrayd.config.templates import load_templates
from arrayd.core.errors import InputError
from arrayd.core.geometry import Place
from arrayd.core.records import Event
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import DAY, iso, ns
from arrayd.engine.engine import Engine
from arrayd.events.editing import onsets_of
from arrayd.service.workbench.bench import Workbench
from arrayd.service.workbench.waveforms import Sources
from arrayd.simulate import files
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Earthquake
from benchmarks import calibration as pom
from tests.scenes import T0, scattered_array

FIXTURE = Path(__file__).parents[1] / "fixtures" / "array-v1" / "X.array.npz"
ARRAY = scattered_array(2.0, 7)
BIAS = dict.fromkeys(("Pn", "Pg", "Sn", "Lg"), Slowness(0.03, 0.0))
"""It turns a P from the north by 13 degrees."""


@pytest.fixture(scope="module")
def learnt(shared, tmp_path_factory):
    """A calibration from 45 earthquakes of the even days, and 24 of the other days."""
    events, out = pom.catalogue(), tmp_path_factory.mktemp("pom")
    even = [
        e for e in events if e.origin_time // DAY % 2 == 0 and "07-27" not in e.row["origin_time"]
    ]
    odd = [e for e in events if e.origin_time // DAY % 2 and "07-27" not in e.row["origin_time"]]
    chosen = [even[round(i)] for i in np.linspace(0, len(even) - 1, 45)]
    return out, pom.calibrate(chosen, out), odd[::4]


def test_real_earthquakes_of_other_days_are_located_sized_and_filed(learnt):
    out, _, others = learnt
    found = pom.replay(others, out)
    errors_km = pom.errors_km(found)
    assert len(errors_km) >= 0.85 * len(others)
    assert np.median(errors_km) <= 30 and pom.held(found) >= 85
    sizes = [e.mcat - float(t.row["magnitude"]) for t, e in found if e and e.mcat is not None]
    assert np.median(np.abs(sizes)) <= 0.35
    fox = [event for truth, event in found if truth.row["site"].startswith("fox")]
    assert sum(bool(event and event.group == "fox") for event in fox) >= 0.8 * len(fox) > 0
    for truth, event in found:
        if event and event.site and not event.needs_review:
            (site,) = load_templates([out / f"{event.site}.yaml"])
            assert site.place.path_to(truth.place)[0] <= 60
    like = next(event for event in fox if event).details.resembles["POM"]
    assert all(
        Place(e.latitude, e.longitude).path_to(Place(52.2, -169.3))[0] < 120 for e in like.events
    )


def test_an_edit_keeps_what_the_calibration_corrected(learnt, tmp_path):
    out, _, others = learnt
    found = pom.replay(others[:3], out, state=tmp_path)
    event = next(e for _, e in found if e and len(onsets_of(e)) == 2 and e.phases[0].correction)
    p, s = onsets_of(event)
    picks = [
        {"array": pick.array, "phase": pick.phase, "time": iso(pick.time + ns(later_s))}
        for pick, later_s in ((p, 0.0), (s, 0.5))
    ]
    with Workbench(tmp_path, Sources()) as bench:
        edit = bench.preview({"event": event.id, "picks": picks})
    first = edit["event"]["phases"][0]
    assert first["corrected_backazimuth_deg"] == pytest.approx(p.corrected_backazimuth_deg, 1e-3)
    due = next(one["time"] for one in edit["predicted"] if one["phase"] == first["phase"])
    assert abs(UTCDateTime(due) - UTCDateTime(first["time"])) < 0.1 < abs(p.correction.delay_s)


def test_the_report_shows_that_the_calibration_is_worth_switching_to(learnt):
    out, outcome, _ = learnt
    rows = {row[""]: row for row in outcome.region.rows()}
    assert float(rows["Median error, km"]["After"]) < 0.7 * float(
        rows["Median error, km"]["Before"]
    )
    assert "whole days" in str(outcome.region)
    (site,) = load_templates([out / "fox_south.yaml"])
    phases = site.arrays["POM"].phases
    assert (
        27 < phases["Sn"].travel_time_s - phases["Pn"].travel_time_s < 35
    )  # though it is emergent
    assert site.hours is None


def test_exported_picks_locate_where_the_engine_put_their_events(learnt, cli, tmp_path):
    out, _, others = learnt
    inventory, waveforms = pom.POM / "stations.csv", [each.file for each in others[:5]]
    list(arrayd.replay(waveforms, inventory, out, array="POM", state=tmp_path / "state"))
    (tmp_path / "picks.csv").write_text(
        cli("bulletin", tmp_path / "state", "--format", "picks").out
    )
    listed = csv.DictReader(io.StringIO(cli("bulletin", tmp_path / "state", "--format", "csv").out))
    stored = {row["id"]: row for row in listed if row["mcat"]}
    again = cli(
        "locate", tmp_path / "picks.csv", "--inventory", inventory, "--templates", out, "--json"
    )
    moved = [
        Place(row["latitude"], row["longitude"]).path_to(
            Place(float(was["latitude"]), float(was["longitude"]))
        )[0]
        for row in again.rows
        if (was := stored.get(row["event"])) and row["latitude"]
    ]
    assert len(moved) >= 3 and max(moved) < 1


def quake(number, distance_km, azimuth_deg):
    place = ARRAY.reference.moved(distance_km, azimuth_deg)
    return Earthquake(
        place, T0 + number * DAY, snr=12.0, bias=BIAS, delays_s={"Sn": 2.0, "Lg": 2.0}
    )


def block_of(source):
    seed = (source.origin_time - T0) // DAY
    start = source.origin_time + ns(50 if ARRAY.reference.path_to(source.place)[0] > 900 else -70)
    length = ns(300 if start > source.origin_time else 200)
    return Scene(ARRAY, 20.0, [source], seed).block(start, start + length)


def calibrated(folder, sources, out, early_s=3.0):
    """From simulated earthquakes whose listed origins are early."""
    blocks = [block_of(source) for source in sources]
    files.write(folder, blocks[0].geometry, blocks, 64.0)
    rows = (
        f"{iso(s.origin_time - ns(early_s))},{s.place.latitude},{s.place.longitude},x"
        for s in sources
    )
    (folder / "events.csv").write_text("\n".join(["origin_time,latitude,longitude,site", *rows]))
    return CalibrationJob(
        arrivals=[folder / "events.csv"],
        sites=None,
        inventory=folder / "stations.csv",
        array="X",
        out=out,
        waveforms=[str(folder / "waveforms.mseed")],
        report=False,
    ).run(lambda _: None)


def cluster(count, first=0, km=260):
    random = np.random.default_rng(first)
    return [
        quake(first + n, random.normal(km, km * 6 / 260), random.normal(0, 1.0))
        for n in range(count)
    ]


def event_of(source, pieces=1, dead=(), calibration=None, geometry=None):
    block = block_of(source)
    block = replace(block, geometry=geometry or block.geometry)
    calibration = calibration or load_array_calibration(FIXTURE)
    block.data[list(dead)] = np.nan
    engine = Engine(Processing(), (), ["X"], calibrations=[calibration])
    edges = np.linspace(block.first, block.stop, pieces + 1).astype(int).tolist()
    parts = (block.samples(*span) for span in pairwise(edges))
    results = [each for part in parts for each in engine.feed([part])] + engine.finish()
    (event,) = {each.id: each for each in results if isinstance(each, Event)}.values()
    return event


@pytest.mark.parametrize("dead", [(), (1, 4)])
def test_a_version_1_file_takes_the_bias_out_of_a_new_event_in_its_cluster(dead):
    source = quake(100, 262, 0.5)
    event = event_of(source, dead=dead)
    assert abs(turn_deg(event.phases[0].backazimuth_deg, 0.5)) > 8
    assert event.place.path_to(source.place)[0] < 15
    assert event.calibrated and event.details.resembles["X"].familiar


@pytest.mark.parametrize(
    ("distance_km", "azimuth_deg"), [(200, 0), (330, 0), (450, 1), (260, 10), (260, -14)]
)
def test_a_new_source_near_a_cluster_is_not_dragged_into_it(distance_km, azimuth_deg):
    source = quake(101, distance_km, azimuth_deg)
    event, old = event_of(source), ARRAY.reference.moved(260, 0)
    assert event.place.path_to(source.place)[0] < 0.6 * old.path_to(source.place)[0]
    assert event.ellipse_km.holds(*event.place.path_to(source.place))


def test_an_event_unlike_any_known_gets_the_uncalibrated_answer_and_says_so():
    source = quake(102, 300, 170)
    event, engine = event_of(source), Engine(Processing(), (), ["X"])
    plain = [e for e in engine.feed([block_of(source)]) + engine.finish() if isinstance(e, Event)][
        -1
    ]
    assert (event.place, event.ellipse_km) == (plain.place, plain.ellipse_km)
    assert not event.details.resembles["X"].familiar and not event.calibrated
    assert any("unlike the events that X knows" in note for note in event.notes)


def test_the_pg_of_a_distant_source_is_not_taken_for_its_s(tmp_path):
    outcome = calibrated(tmp_path, cluster(10, km=1100), tmp_path / "out")
    source = quake(100, 1100, 0)
    event = event_of(source, calibration=outcome.region.study.calibration)
    assert event.calibrated and event.place.path_to(source.place)[0] < 80


def test_events_like_those_too_near_for_the_s_filter_are_left_to_their_onsets():
    old, source = load_array_calibration(FIXTURE), quake(100, 262, 0.5)
    near = replace(old, travel_s=np.tile([1.0, 1.7], (len(old), 1)))
    event = event_of(source, calibration=near)
    assert any("like events that X knows, but they cannot locate it" in n for n in event.notes)


def test_other_sensor_codes_get_a_warning_and_only_the_corrections(caplog):
    sensors = tuple(replace(s, id=f"XX.N{n}..BHZ") for n, s in enumerate(ARRAY.sensors))
    source = quake(100, 262, 0.5)
    event = event_of(source, geometry=replace(ARRAY, sensors=sensors))
    assert "only corrects, since X has 0 of its sensors" in caplog.text
    assert event.place.path_to(source.place)[0] < 25
    assert not any("unlike" in note for note in event.notes)


def test_the_first_waveforms_after_a_table_are_measured_in_the_arrays_own_bands():
    small, old = scattered_array(0.1, 6), load_array_calibration(FIXTURE)
    table = replace(old, envelopes=np.full_like(old.envelopes, np.nan), patterns=0 * old.patterns)
    new = known.for_waveforms(table, small, 1000.0, None)
    assert new.header.layout == known.blank(small, 1000.0, None).header.layout != old.header.layout
    assert {name: (a.dtype.type, a.shape) for name, a in new.arrays().items()} == new.shapes()
    assert np.isfinite(new.slownesses[:, 0]).all() and np.array_equal(new.places, old.places)
    assert known.for_waveforms(old, ARRAY, 1000.0, None).header.layout == old.header.layout


def test_the_result_does_not_depend_on_how_the_data_are_cut():
    assert event_of(quake(103, 255, -1), pieces=37) == event_of(quake(103, 255, -1))


def test_events_are_added_once_and_a_site_column_is_ignored_without_sites(tmp_path):
    (out := tmp_path / "out").mkdir()
    shutil.copy(FIXTURE, out)
    outcome = calibrated(tmp_path / "in", [cluster(12)[0], *cluster(2, 50)], out)
    (calibration,) = load_array_calibrations([out])
    assert len(calibration) == len(load_array_calibration(FIXTURE)) + 2
    assert len(outcome.region.tested) == 2 and "the former calibration" in str(outcome.region)
    assert load_templates([out]) == () and pickle.loads(pickle.dumps(calibration)) == calibration


def test_a_sensor_that_the_array_gains_leaves_the_known_patterns_as_they_were():
    old, larger = load_array_calibration(FIXTURE), scattered_array(2.0, 8)
    ids = [*old.header.sensors[::-1], "XX.NEW..BHZ"]
    sensors = tuple(replace(s, id=id) for s, id in zip(larger.sensors, ids, strict=True))
    new = known.with_sensors(old, replace(larger, sensors=sensors))
    kept = np.triu_indices(8, 1)[1] < 7
    assert new.header.sensors == (*old.header.sensors, "XX.NEW..BHZ")
    assert (
        np.array_equal(new.patterns[:, :, kept], old.patterns)
        and not new.patterns[:, :, ~kept].any()
    )


def test_a_table_of_measured_arrivals_corrects_the_slownesses_of_another(cli, tmp_path, table):
    files.write(tmp_path, (block := block_of(quake(0, 260, 0))).geometry, [block], 64.0)
    inventory, rows = tmp_path / "stations.csv", []
    for source in cluster(6):
        place, time = source.place, source.origin_time
        rows.append(f"{iso(time)},{iso(time + ns(39))},{place.latitude},{place.longitude},13,7.8")
    known_events = table(
        "origin_time,arrival_time,latitude,longitude,backazimuth_deg,velocity_km_s", *rows
    )
    ran = cli(
        "calibrate",
        known_events,
        "--inventory",
        inventory,
        "--array",
        "X",
        "--out",
        tmp_path / "out",
    )
    assert ran.status == 0 and "X now knows 6 events" in ran.err
    arrivals = table(
        "station,phase,arrival_time,backazimuth_deg,velocity_km_s",
        f"S00,Pn,{iso(T0 + ns(39))},13,7.8",
        f"S00,Sn,{iso(T0 + ns(68))},,",
        name="new.csv",
    )
    turns = [
        ARRAY.reference.path_to(Place(row["latitude"], row["longitude"]))[1]
        for more in ((), ("--templates", tmp_path / "out"))
        for row in cli("locate", arrivals, "--inventory", inventory, "--json", *more).rows
    ]
    assert abs(turn_deg(turns[0], 13)) < 1 and abs(turn_deg(turns[1], 0)) < 2


def test_a_damaged_file_or_two_for_one_array_are_refused(tmp_path):
    shutil.copy(FIXTURE, tmp_path / "a.array.npz")
    shutil.copy(FIXTURE, tmp_path / "b.array.npz")
    with pytest.raises(InputError, match=r"calibrates X too"):
        load_array_calibrations([tmp_path])
    (tmp_path / "b.array.npz").write_bytes(FIXTURE.read_bytes()[:900])
    with pytest.raises(InputError, match=r"b.array.npz.*damaged.*arrayd calibrate"):
        load_array_calibrations([tmp_path])
