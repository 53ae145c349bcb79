from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.slowness import Slowness
from arrayd.core.time import ns, parse_time
from arrayd.dsp.filters import BandPass
from arrayd.dsp.fk import FkPlan
from arrayd.simulate.demo import KOVDOR, arces
from arrayd.simulate.noise import SILENCE, Noise
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast, Earthquake, PlaneWave, Ripple

T0 = parse_time("2024-01-01T00:00:00.0123Z")
BLAST = Blast(KOVDOR, T0, snr=30)
SCENE = Scene(arces(), 40.0, [BLAST])


def ring(radius_km, kind="seismic"):
    centre = Place(60.0, 10.0)
    places = [centre, *(centre.moved(radius_km / (1 + i % 2), i * 40) for i in range(9))]
    return ArrayGeometry("RING", tuple(Sensor(f"S{i}", p) for i, p in enumerate(places)), kind=kind)


def measured(scene, time, band_hz, length_s, limit_s_km=0.4):
    block = scene.block(time - ns(20 * length_s), time + ns(length_s))
    samples = round(length_s * scene.rate_hz)
    window = BandPass(scene.rate_hz, band_hz).apply(block.data)[:, -samples:]
    plan = FkPlan(scene.geometry.offsets_km, scene.rate_hz, samples, band_hz, limit_s_km)
    return plan.peak(np.ascontiguousarray(window))


@pytest.fixture(scope="module")
def whole():
    return SCENE.block(T0 - ns(101), T0 + ns(311))


@given(offset_s=st.floats(-100, 250), length_s=st.floats(0, 60))
def test_samples_do_not_depend_on_the_cut(whole, offset_s, length_s):
    span = T0 + ns(offset_s), T0 + ns(offset_s) + ns(length_s)
    assert np.array_equal(SCENE.block(*span).data, whole.cut(*span).data)


def test_each_phase_comes_from_its_direction_and_the_coda_is_less_coherent():
    waves = SCENE.arrivals(BLAST)
    assert list(waves) == ["Pn", "Pg", "Sn", "Lg"]
    for wave in waves.values():
        peak = measured(SCENE, wave.time, (2, 5), 3)
        assert abs(peak.slowness - wave.slowness) < 0.03
        assert peak.rel_power > 0.6
    assert measured(SCENE, waves["Lg"].time + ns(20), (2, 5), 3).rel_power < 0.5


def test_nothing_arrives_before_the_onset():
    lone = ArrayGeometry("ONE", arces().sensors[:1])
    scene = Scene(lone, 40.0, [BLAST], noise=SILENCE)
    onset = scene.arrivals(BLAST)["Pn"].time
    after = np.abs(scene.block(onset, onset + ns(0.3)).data).max()
    assert np.abs(scene.block(onset - ns(5), onset - ns(0.05)).data).max() < 0.01 * after


@pytest.mark.parametrize(
    ("radius_km", "rate_hz", "kind", "velocity", "band_hz", "length_s"),
    [
        (0.045, 1000.0, "seismic", 3.8, (40, 120), 0.15),
        (1.5, 10.0, "seismic", 7.0, (2, 4), 4),
        (0.1, 20.0, "infrasound", 0.34, (1, 3), 6),
    ],
)
def test_delays_are_right_at_any_scale(radius_km, rate_hz, kind, velocity, band_hz, length_s):
    wave = PlaneWave(T0, 77.0, velocity, snr=100, band_hz=band_hz)
    scene = Scene(ring(radius_km, kind), rate_hz, [wave])
    peak = measured(scene, T0 - ns(length_s / 6), band_hz, length_s, 1.5 / velocity)
    assert abs(peak.slowness - Slowness.from_direction(77.0, velocity)) < 0.02 / velocity


def test_microseisms_are_coherent_and_have_the_level_asked_for():
    data = Scene(arces(), 40.0, noise=Noise(5, 300)).block(T0, T0 + ns(1200)).data
    assert data.std() == pytest.approx(300, rel=0.1)
    assert np.corrcoef(data[0], data[1])[0, 1] > 0.95


def test_ripple_firing_scallops_the_spectrum():
    def power(ripple):
        scene = Scene(arces(), 40.0, [replace(BLAST, ripple=ripple)], noise=SILENCE)
        spectra = np.abs(np.fft.rfft(scene.block(T0, T0 + ns(200)).data)) ** 2
        return spectra[:, 790:810].mean() / spectra[:, 1590:1610].mean()  # 4 Hz over 8 Hz

    assert power(Ripple(2, 0.125, scatter=0)) < 0.02 * power(Ripple(1))


def test_p_pushes_up_and_away_from_the_source_and_s_shakes_sideways():
    vertical = arces().sensors[0]
    horizontals = tuple(replace(vertical, azimuth_deg=azimuth) for azimuth in (0.0, 90.0))
    geometry = ArrayGeometry("3C", (vertical,), horizontals)
    up, north, east = Scene(geometry, 40.0, [PlaneWave(T0, 30, 7)], noise=SILENCE).block().data
    assert np.degrees(np.arctan2(-east @ up, -north @ up)) == pytest.approx(30, abs=0.1)

    s_wave = PlaneWave(T0, 0, 4.5, motion="S", duration_s=20)
    up, _, across = Scene(geometry, 40.0, [s_wave], noise=SILENCE).block().data
    assert across.std() > up.std()
    assert abs(np.corrcoef(up, across)[0, 1]) < 0.3


def test_microbarographs_hear_the_air_wave_alone():
    geometry = ring(0.1, "infrasound")
    place = geometry.reference.moved(145, 10)
    blast, quake = Blast(place, T0, air_snr=5), Earthquake(place, T0)
    scene = Scene(geometry, 20.0, [blast, quake])
    assert scene.arrivals(quake) == {}
    assert list(scene.arrivals(blast)) == ["I"]
    assert (scene.arrivals(blast)["I"].time - T0) / 1e9 == pytest.approx(500)


def test_files_hold_the_samples_and_say_that_they_are_simulated(tmp_path):
    import obspy

    stream = obspy.read(SCENE.write(tmp_path, T0, T0 + ns(700))).merge().sort()
    assert {trace.stats.network for trace in stream} == {"SY"}
    assert "simulated" in (tmp_path / "stations.csv").read_text()
    found = np.array([trace.data for trace in stream]) / SCENE.gain
    assert np.abs(found - SCENE.block(T0, T0 + ns(700)).data).max() <= 0.5 / SCENE.gain
