import numpy as np
import obspy
import pytest
from obspy import UTCDateTime

import arrayd
from arrayd.core.geometry import ArrayGeometry, Sensor
from arrayd.core.slowness import Slowness
from arrayd.core.time import ns
from arrayd.simulate.demo import DEMO_START, arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import PlaneWave, Teleseism
from benchmarks.fk import agreement, as_stream, pick_errors_s

START = UTCDateTime(ns=DEMO_START)
ONSET = START + 500


def apart(result, backazimuth_deg, velocity_km_s):
    found = Slowness.from_direction(result["backazimuth_deg"], result["velocity_km_s"])
    return abs(found - Slowness.from_direction(backazimuth_deg, velocity_km_s))


@pytest.fixture(scope="module")
def recorded():
    scene = Scene(arces(), 40.0, [PlaneWave(ONSET.ns, 135.0, 7.0, snr=20)])
    return as_stream(scene.block(DEMO_START, DEMO_START + ns(900)))


@pytest.fixture
def stream(recorded):
    return recorded.copy()


def test_fk_finds_a_wave_under_microseisms_and_leaves_the_stream_alone(stream, recorded):
    result = arrayd.fk(stream, start=ONSET - 0.5, length_s=3, band_hz=(2, 5))
    assert result.backazimuth_deg == pytest.approx(135, abs=1.5)
    assert result.velocity_km_s == pytest.approx(7, abs=0.2)
    assert result.rel_power > 0.8 and (result.sensors, result.fk_quality) == (25, 1)
    assert stream == recorded


def test_fk_takes_a_stream_that_was_cut_to_the_window_off_the_sample_grid(stream):
    for trace in stream:
        trace.stats.starttime += 0.011
    result = arrayd.fk(stream.slice(ONSET - 1, ONSET + 3), None, ONSET - 1, 4, (2, 5))
    assert result.backazimuth_deg == pytest.approx(135, abs=2)


def test_a_scan_has_every_window_and_agrees_with_fk(stream):
    scan = arrayd.fk_scan(stream, window_s=3, step_s=1, band_hz=(2, 5), max_slowness_s_km=0.4)
    assert len(scan) == 898 and list(scan.time) == [START + n for n in range(898)]
    for index in (0, 499, 897, *range(380, 420)):
        one = arrayd.fk(stream, None, scan.time[index], 3, (2, 5))
        assert scan.rel_power[index] == pytest.approx(one.rel_power, abs=1e-3)
    assert scan.backazimuth_deg[scan.rel_power.argmax()] == pytest.approx(135, abs=2)


def test_a_scan_leaves_out_a_gap_and_keeps_to_its_span_and_step(stream):
    stream.cutout(START + 100, START + 200)
    scan = arrayd.fk_scan(stream, None, 3, 0.33, start=START + 50, end=START + 300)
    since_s = (scan.time_ns - DEMO_START) / 1e9
    assert since_s[0] == 50 and 296.6 < since_s[-1] <= 297
    assert not np.any((since_s > 97.1) & (since_s < 200)) and np.isfinite(scan.rel_power).all()
    assert np.abs((since_s - 50) / 0.33 - np.rint((since_s - 50) / 0.33)).max() < 0.04


def test_windows_follow_the_wave_across_an_array_of_100_km():
    small = arces()
    sensors = []
    for sensor in small.sensors:
        distance_km, azimuth_deg = small.reference.path_to(sensor.place)
        sensors.append(Sensor(sensor.id, small.reference.moved(33 * distance_km, azimuth_deg)))
    wave = Teleseism(ONSET.ns, 300.0, 14.0, snr=20)
    block = Scene(ArrayGeometry("wide", tuple(sensors)), 20.0, [wave]).block()
    result = arrayd.fk(as_stream(block), None, ONSET - 0.5, 3, (0.8, 2.5))
    assert result.backazimuth_deg == pytest.approx(300, abs=1) and result.rel_power > 0.7


def test_a_band_past_the_nyquist_frequency_is_narrowed_and_says_so(stream, caplog):
    assert arrayd.fk(stream, None, ONSET, 3, (4, 50)).band_hz == (4, 19.2)
    assert "narrowed" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"start": "soon", "length_s": -1, "band_hz": (5, 2)}, ["start", "length_s", "band_hz"]),
        ({"length_s": float("nan")}, ["length_s"]),
        ({"length_s": 0.01}, ["longer window"]),
        ({"length_s": 1e6}, ["memory"]),
        ({"band_hz": (30, 40)}, ["Nyquist"]),
        ({"band_hz": 3}, ["not a band"]),
        ({"max_slowness_s_km": 400}, ["lower the slowness limit"]),
        ({"start": START + 5000}, ["no data"]),
        ({"start": START + 899}, ["too few sensors"]),
        ({"channels": "*.ARA[01].*.*"}, ["3 sensors"]),
    ],
)
def test_fk_refuses_bad_arguments_with_every_fault(stream, arguments, words):
    with pytest.raises(arrayd.InputError) as refused:
        arrayd.fk(stream, **{"start": ONSET, **arguments})
    assert all(word in str(refused.value) for word in words)


@pytest.mark.parametrize(
    ("name", "start", "length", "band", "truth", "within_s_km"),
    [
        ("geres_2006", "2006-10-09T01:47:03.24", 3, (1, 3), (37.8, 16.5), 0.015),
        ("yka_2012", "2012-08-14T03:07:50", 4, (0.5, 2), (305.6, 15.4), 0.01),
        ("rutford_2020", "2020-01-01T01:30:47.65", 0.2, (20, 150), (171, 6.3), 0.015),
        ("brp_2012", "2012-04-09T18:07:00", 10, (0.5, 5), (318.2, 0.371), 0.15),
    ],
)
def test_the_command_needs_no_setting_on_any_real_array(
    cli, shared, name, start, length, band, truth, within_s_km
):
    folder = shared / "recordings" / name
    source = [folder]
    for inventory in folder.glob("stations.*"):
        source = [folder / "waveforms.mseed", "--inventory", inventory]
    (row,) = cli(
        "fk", *source, "--start", start, "--length", length, "--band", *band, "--json"
    ).rows
    assert apart(row, *truth) <= within_s_km


def test_a_lone_station_answers_by_its_particle_motion(shared, tmp_path):
    table = tmp_path / "kev.csv"
    table.write_text("station,latitude,longitude,elevation_m\nKEV,69.7553,27.0067,80\n")
    for onset in ("2007-08-15T08:00:33.4", "2007-08-15T12:00:33.6"):
        result = arrayd.fk(shared / "recordings" / "kev_2007", table, onset, 2, (2, 8))
        assert result.backazimuth_deg == pytest.approx(193.6, abs=10)


@pytest.mark.parametrize("name", ["arces_2019", "geres_2006", "ilar_2017"])
def test_real_peaks_are_within_a_step_of_an_exhaustive_searchs(shared, name):
    within, signals = agreement(name, seconds=1800)
    assert signals >= 40 and within >= 0.99 * signals


def test_pick_puts_92_percent_of_real_onsets_within_a_tenth_of_a_second(shared):
    assert np.mean(np.abs(pick_errors_s()) <= 0.1) >= 0.92


def local_quake(rate_hz, offset=0.0):
    """A P at 600 samples, and an S eight times as large 60 samples later."""
    random = np.random.default_rng(0)
    data = random.normal(size=1200)
    data[600:] *= 8
    data[660:] *= 8
    return obspy.Trace(data + offset, {"sampling_rate": rate_hz, "starttime": START})


@pytest.mark.parametrize("rate_hz", [1.0, 20.0, 100.0, 1000.0])
def test_pick_takes_the_first_onset_not_the_largest_at_any_rate(rate_hz):
    found = arrayd.pick(local_quake(rate_hz, 1e9), START + 640 / rate_hz, within_s=120 / rate_hz)
    assert isinstance(found.time, UTCDateTime) and found.snr > 4
    assert abs((found.time - START) * rate_hz - 600) <= 2


def test_pick_copes_with_a_short_trace_a_gap_and_a_flat_line():
    trace = local_quake(100.0)
    assert (
        abs(arrayd.pick(trace.slice(START + 5.4, START + 6.5), START + 6.3).time - START - 6) < 0.03
    )
    trace.data = np.ma.masked_array(trace.data, np.arange(1200) // 20 == 25)
    assert abs(arrayd.pick(obspy.Stream([trace]), START + 6.3).time - START - 6) < 0.03
    for near in (START + 5.1, START - 1, START + 13):
        with pytest.raises(arrayd.InputError, match="has no data"):
            arrayd.pick(trace, near)
    trace.data = np.full(1200, 7)
    flat = arrayd.pick(trace, START + 6)
    assert (flat.time, flat.time_error_s, flat.snr) == (START + 6, 1.25, 1.0)
