"""Calibration from waveforms, and what its templates then identify."""

from dataclasses import replace

import numpy as np
import pytest

import arrayd
from arrayd.calibrate.learn import learn
from arrayd.calibrate.multitaper import narrow_slownesses
from arrayd.calibrate.survey import Survey
from arrayd.calibrate.truth import ConfirmedEvent, EventSource
from arrayd.config.array_calibration import load_array_calibration
from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.core.blocks import Block
from arrayd.core.geometry import Place
from arrayd.core.slowness import Slowness
from arrayd.core.time import iso, ns, parse_time
from arrayd.detect.window import ArrayWindow
from arrayd.events.review import Decision, decide
from arrayd.simulate.demo import KOVDOR, arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast, PlaneWave
from arrayd.store.writer import Store

START = parse_time("2024-03-15T09:00:00Z")
SITE = SiteTemplate(version=1, site="kv1", latitude=KOVDOR.latitude, longitude=KOVDOR.longitude)
HEADINGS, *KIRUNA_ROWS = (
    shipped("tables", "events", "kiruna_arrivals.csv").read_text("utf-8").splitlines()[1:]
)


def confirmed(origin_time):
    return ConfirmedEvent(
        site="kv1",
        place=Place(67.557, 30.425),
        origin_time=origin_time,
        timed=True,
        listing=EventSource("a"),
    )


@pytest.fixture
def recording(shared):
    folder = shared / "recordings" / "arces_2019"
    return folder / "waveforms.mseed", folder / "stations.csv"


def test_template_from_four_real_kiruna_events_names_the_fifth(
    calibrate, table, recording, tmp_path
):
    waveforms, stations = recording
    statuses = []
    for held in range(5):
        others = KIRUNA_ROWS[: 2 * held] + KIRUNA_ROWS[2 * held + 2 :]
        out = tmp_path / str(held)
        ran = calibrate(
            table(HEADINGS, *others), "--waveforms", waveforms, inventory=stations, out=out
        )
        assert ran.rows[0]["events"] == 4
        origin = parse_time(KIRUNA_ROWS[2 * held].split(",")[2]) - ns(42.5)
        span = {"start": iso(origin - ns(6)), "end": iso(origin + ns(6))}
        messages = arrayd.replay(waveforms, stations, out, array="ARCES", **span)
        statuses.append([m.status for m in messages if m.topic == "event.kiruna"][-1:])
    print(f"\nEach Kiruna event, by the other four and against 16 other sites: {statuses}")
    assert statuses.count(["identified"]) >= 4


def test_quakeml_origins_are_enough_and_the_rest_is_listed_with_reasons(
    calibrate, recording, tmp_path, caplog
):
    from obspy import UTCDateTime
    from obspy.core.event import Catalog, Event, Origin

    places = [(67.84, 20.2)] * 5 + [(60.0, 10.0)]
    times = ["00:07:07", "00:27:07", "00:30:56", "01:00:00", "02:40:00", "00:45:00"]
    origins = [
        Origin(time=UTCDateTime(f"2019-01-01T{time}"), latitude=latitude, longitude=longitude)
        for time, (latitude, longitude) in zip(times, places, strict=True)
    ]
    Catalog([Event(origins=[origin]) for origin in origins]).write(tmp_path / "e.xml", "QUAKEML")
    waveforms, stations = recording
    ran = calibrate(tmp_path / "e.xml", "--waveforms", waveforms, inventory=stations, report=True)

    first = ran.rows[0]
    assert (first["site"], first["events"]) == ("kiruna", 3)
    assert first["backazimuth_deg"] == pytest.approx(225, abs=2)
    (site,) = load_templates([tmp_path / "out" / "kiruna.yaml"])
    phases = site.arrays["ARCES"].phases
    assert phases["Sn"].travel_time_s - phases["Pn"].travel_time_s == pytest.approx(32.5, abs=1.5)
    assert len(site.matched_field) == 1
    html = (tmp_path / "out" / "calibration-ARCES.html").read_text("utf-8")
    assert "Slowness by frequency" in html
    for reason in ("01:00:00.000000Z: no band shows", "too few data", "over 1200 km away"):
        assert reason in caplog.text
        assert reason.split(": ")[-1] in html


def test_simulated_bias_and_delays_come_back(view):
    bias, origins = Slowness(0.012, 0.006), [START + ns(250 * k) for k in range(4)]
    blasts = [
        Blast(KOVDOR, origin, snr=15, bias={"Pn": bias}, delays_s={"Pn": -1.0, "Sn": 1.0})
        for origin in origins
    ]
    scene = Scene(arces(), 20.0, blasts, seed=3)
    events, left_out = Survey(scene.block, scene.geometry, 20.0, view).run(
        [SITE], [confirmed(origin) for origin in origins]
    )
    calibration = learn([SITE], events, view)
    first = calibration.best_fits()[0]
    assert left_out == []
    assert abs(first.slowness - first.theory - bias) < 0.004
    phases = calibration.sites[0].arrays["ARCES"].phases
    for phase, delay_s in ("Pn", -1.0), ("Sn", 1.0), ("Lg", 0.0):
        due_s = view.time_s(SITE, phase) + delay_s
        assert phases[phase].travel_time_s == pytest.approx(due_s, abs=0.7), phase
    best, *fallbacks = phases["Pn"].bands
    assert sum(band.band_hz[0] >= best.band_hz[0] for band in fallbacks) >= 2


def test_stable_band_is_chosen_over_a_louder_one_that_wanders(view):
    theory, travel_s = view.slowness(SITE, "Pn"), view.time_s(SITE, "Pn")
    origins = [START + ns(200 * k) for k in range(6)]
    waves = []
    for origin, turn_deg in zip(origins, (-7, 6, -3, 8, 2, -6), strict=True):
        stable = PlaneWave(
            origin + ns(travel_s), theory.backazimuth_deg, 8.0, snr=8, band_hz=(2, 4)
        )
        turned = stable.backazimuth_deg + turn_deg
        waves += [stable, replace(stable, backazimuth_deg=turned, snr=30, band_hz=(6, 9))]
    scene = Scene(arces(), 20.0, waves, seed=4)
    events, _ = Survey(scene.block, scene.geometry, 20.0, view).run(
        [SITE], [confirmed(origin) for origin in origins]
    )
    fits = [fit for fit in learn([SITE], events, view).fits if fit.phase == "Pn"]
    loudest = max(fits, key=lambda fit: np.median([reading.snr for reading in fit.readings]))
    assert fits[0].setting.band_hz[1] <= 5 < loudest.setting.band_hz[1]


def test_multitaper_slowness_follows_a_direction_that_changes_with_frequency():
    tones = {2.7: Slowness.from_direction(170, 6.7), 7.5: Slowness.from_direction(178, 7.6)}
    geometry, seconds = arces(), np.arange(2400) / 40
    data = np.random.default_rng(5).normal(0, 0.1, (25, len(seconds)))
    for frequency_hz, slowness in tones.items():
        leads_s = geometry.offsets_km[:, :2] @ (slowness.east, slowness.north)
        data += np.sin(2 * np.pi * frequency_hz * (seconds + leads_s[:, None]))
    window = ArrayWindow(Block(geometry, 40.0, 0, data.astype(np.float32)))
    near = Slowness.from_direction(174.0, 7.0)
    found = dict(narrow_slownesses(window, ns(40), 3.0, near, [2.7, 7.5, 14, 25]))
    assert found.keys() == tones.keys()
    assert all(abs(found[hz] - tones[hz]) < 0.001 for hz in tones)


def test_real_air_wave_is_calibrated_though_a_sensor_is_wired_backwards(
    calibrate, table, shared, caplog
):
    folder = shared / "recordings" / "adki_2017"
    (row,) = calibrate(
        table("phase,arrival_time", "I,2017-06-10T13:58:30Z"),
        *("--waveforms", folder / "waveforms.mseed"),
        sites=table("site,lat,lon", "bogoslof,53.93,-168.03", name="sites.csv"),
        inventory=folder / "stations.csv",
        array="ADKI",
    ).rows
    assert (row["phase"], row["backazimuth_deg"]) == ("I", pytest.approx(65.6, abs=3))
    assert "left out" not in caplog.text
    assert "rule: I" in caplog.text


def test_a_store_teaches_its_confirmed_events_from_the_waveforms_that_it_kept(
    recording, calibrate, tmp_path
):
    state = tmp_path / "state"
    messages = list(arrayd.replay(*recording, shipped("templates"), array="ARCES", state=state))
    assert "no event is confirmed yet" in calibrate(state, inventory=recording[1]).err
    sites = {site.site: site for site in load_templates([shipped("templates")])}
    sure = [m.id for m in messages if m.topic == "event.kiruna" and m.status == "identified"][:4]
    with Store(state) as store:
        for event_id in sure:
            review = decide(store.revisions(event_id), Decision(decision="confirmed"), sites, 0)
            store.amend(lambda _, review=review: [review])
    ran = calibrate(state, inventory=recording[1])
    first = next(row for row in ran.rows if row["phase"] == "Pn")
    assert (first["site"], first["events"]) == ("kiruna", 4)
    assert abs(first["backazimuth_deg"] - 224) < 3
    assert load_array_calibration(tmp_path / "out" / "ARCES.array.npz").header.events == tuple(sure)
    assert (tmp_path / "out" / "kiruna.ARCES.field.npz").exists()
