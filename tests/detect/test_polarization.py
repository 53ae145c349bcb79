from dataclasses import replace

import numpy as np
import pytest

import arrayd
from arrayd.config.shipped import shipped
from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import ns, parse_time
from arrayd.detect.polarization import window_of
from arrayd.detect.window import ArrayWindow
from arrayd.simulate.demo import arces
from arrayd.simulate.noise import SILENCE, WHITE
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import PlaneWave

KEV, HUKKAKERO = Place(69.7553, 27.0067), Place(67.9359, 25.8349)
T0 = parse_time("2020-06-01T10:00:00Z")
BAND = (2.0, 8.0)


def with_horizontals(geometry, rows, azimuths=(0.0, 90.0)):
    sensors = tuple(replace(s, id=f"SY.{s.station}..BHZ") for s in geometry.sensors)
    horizontals = tuple(
        replace(sensors[row], id=sensors[row].id[:-1] + code, azimuth_deg=azimuth)
        for row in rows
        for code, azimuth in zip("12", azimuths, strict=True)
    )
    return ArrayGeometry(geometry.name, sensors, horizontals)


def station(azimuths=(0.0, 90.0)):
    return with_horizontals(ArrayGeometry("KEV", (Sensor("KEV", KEV),)), [0], azimuths)


def simulated(geometry, *waves, noise=WHITE):
    return Scene(geometry, 40.0, waves, 4, noise).block(T0 - ns(30), T0 + ns(20))


@pytest.fixture
def kev(tmp_path):
    (tmp_path / "kev.csv").write_text(
        "station,latitude,longitude,elevation_m\nKEV,69.7553,27.0067,80"
    )
    return tmp_path / "kev.csv"


@pytest.mark.parametrize(("name", "onset"), [("H01", "08:00:33.4"), ("H02", "12:00:33.6")])
def test_p_on_both_kev_explosions_points_at_hukkakero(cli, shared, kev, name, onset):
    files = sorted((shared / "recordings" / "kev_2007").glob(f"{name}*"))
    window = ("--start", f"2007-08-15T{onset}", "--length", 2, "--band", 3, 8)
    (row,) = cli("fk", *files, "--inventory", kev, *window, "--json").rows
    off_deg = turn_deg(row["backazimuth_deg"], KEV.path_to(HUKKAKERO)[1])
    print(f"kev_2007 {name}: P points {off_deg:+.1f} degrees from Hukkakero")
    assert abs(off_deg) < 10 and 6 < row["velocity_km_s"] < 10


@pytest.mark.parametrize(("templates", "topic"), [(None, "unknown"), ("templates", "hukkakero")])
def test_a_lone_station_locates_the_explosion_and_takes_part_in_a_template(
    shared, kev, templates, topic
):
    files = sorted((shared / "recordings" / "kev_2007").glob("H02*"))
    messages = arrayd.replay(files, inventory=kev, templates=templates and [shipped(templates)])
    (event,) = [message for message in messages if message.topic.startswith("event.")]
    assert event.topic == f"event.{topic}"
    assert Place(event.latitude, event.longitude).path_to(HUKKAKERO)[0] < 40
    assert abs(parse_time(event.origin_time) - parse_time("2007-08-15T12:00:00.15Z")) < ns(2)


def test_a_station_turned_to_another_side_does_not_file_the_explosion(shared, tmp_path):
    rows = [f"NO.KEV.00.BH{c},69.7553,27.0067,80,{a}" for c, a in (("Z", 0), ("N", 40), ("E", 130))]
    inventory = tmp_path / "turned.csv"
    inventory.write_text("\n".join(["id,latitude,longitude,elevation_m,azimuth_deg", *rows]))
    files = sorted((shared / "recordings" / "kev_2007").glob("H02*"))
    messages = arrayd.replay(files, inventory=inventory, templates=[shipped("templates")])
    assert [m.topic for m in messages if m.topic.startswith("event.")] == ["event.unknown"]


@pytest.mark.parametrize("azimuths", [(0.0, 90.0), (63.0, 153.0), (250.0, 160.0)])
def test_horizontals_may_point_anywhere(azimuths):
    block = simulated(station(azimuths), PlaneWave(T0, 305.0, 8.0, snr=30.0))
    peak = window_of(block).fk(T0, BAND, 2.0)
    assert abs(peak.slowness - Slowness.from_direction(305.0, 8.0)) < peak.error_s_km < 0.02
    assert peak.rel_power > 0.85


def test_an_s_wave_claims_no_direction_and_never_passes_for_p():
    wave = PlaneWave(T0, 305.0, 4.2, snr=30.0, duration_s=3.0, motion="S")
    window = window_of(simulated(station(), wave))
    peak = window.fk(T0, BAND, 2.0)
    assert peak.error_s_km == pytest.approx(abs(peak.slowness)) and peak.rel_power > 0.5
    assert window.fk(T0, BAND, 2.0, steer=Slowness.from_direction(305.0, 8.0)).rel_power == 0


def test_noise_has_next_to_no_power_and_dead_horizontals_give_no_answer():
    block = simulated(station())
    powers = [window_of(block).fk(T0 + ns(s), BAND, 3.0).rel_power for s in range(-15, 15, 3)]
    assert np.median(powers) < 0.1
    block.data[1] = np.nan
    assert window_of(block).fk(T0, BAND, 3.0) is None


def test_an_arrays_s_beam_is_the_transverse_motion_at_the_reference_point():
    wave, slowness = PlaneWave(T0, 120.0, 4.0, motion="S"), Slowness.from_direction(120.0, 4.0)
    span = (slowness, BAND, T0 - ns(3), T0 + ns(4))
    block = simulated(with_horizontals(arces(), range(25), (30.0, 120.0)), wave, noise=SILENCE)
    # The first sensor stands at the centre, and its first horizontal lies across the path.
    truth = -ArrayWindow(block).filtered(BAND).cut(*span[2:]).data[25]
    one_side = [5, 10, 11, 12, 17, 18, 19]
    rows = [*range(25), *(25 + 2 * row + k for row in one_side for k in (0, 1))]
    geometry = with_horizontals(arces(), one_side, (30.0, 120.0))
    for each in (block, replace(block, geometry=geometry, data=block.data[rows])):
        assert np.linalg.norm(window_of(each).beam(*span) - truth) < 0.35 * np.linalg.norm(truth)


def test_an_array_measures_a_wave_that_only_its_horizontals_show():
    wave, slowness = PlaneWave(T0, 120.0, 4.0, motion="S"), Slowness.from_direction(120.0, 4.0)
    geometry = with_horizontals(arces(), range(25))
    block = simulated(geometry, wave)
    block.data[:25] = simulated(geometry).data[:25]
    peak = window_of(block).fk(T0, BAND, 3.0, steer=slowness)
    assert abs(peak.slowness - slowness) < 0.01


def test_an_array_whose_horizontals_are_down_beams_its_verticals():
    slowness = Slowness.from_direction(120.0, 4.0)
    block = simulated(with_horizontals(arces(), range(25)), PlaneWave(T0, 120.0, 4.0, motion="S"))
    block.data[25:] = np.nan
    span = (slowness, BAND, T0, T0 + ns(4))
    assert np.array_equal(window_of(block).beam(*span), ArrayWindow(block).beam(*span))
