from dataclasses import replace

import numpy as np
import pytest

from arrayd.core.time import NS, ns
from arrayd.detect.window import ArrayWindow
from arrayd.simulate.demo import DEMO_START, KIRUNA, KOVDOR, arces
from arrayd.simulate.earth import RUGGED, SHIELD, earth_under
from arrayd.simulate.noise import SILENCE
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast, PlaneWave
from benchmarks import realism

ARCES = arces()


def errors(place, seed=0, time=DEMO_START, geometry=ARCES):
    """Of Pn: the travel time's in seconds, and the slowness's."""
    blast = Blast(place, time)
    real, ideal = (
        Scene(geometry, 20.0, seed=seed, realistic=mode).arrivals(blast)["Pn"]
        for mode in (replace(SHIELD, p=replace(SHIELD.p, wander_s_km=0.0)), False)
    )
    return (real.time - ideal.time) / NS, real.slowness - ideal.slowness


def test_the_paths_errors_are_smooth_in_place_and_belong_to_the_array():
    late_s, bias = errors(KIRUNA)
    again_s, again = errors(KIRUNA.moved(3, 90), seed=5, time=DEMO_START + ns(1e5))
    assert abs(again_s - late_s) < 0.05 and abs(again - bias) < 0.001
    assert abs(bias - SHIELD.bias(ARCES, KIRUNA)) < 1e-9 and abs(errors(KOVDOR)[1] - bias) > 0.005
    assert errors(KIRUNA, geometry=replace(ARCES, name="other"))[0] != late_s


def test_errors_have_the_stated_size():
    earths = [replace(SHIELD, seed=seed) for seed in range(300)]
    assert np.std([e.bias(ARCES, KIRUNA).east for e in earths]) == pytest.approx(0.013, rel=0.15)
    late_s = [errors(ARCES.reference.moved(400, azimuth))[0] for azimuth in range(0, 360, 15)]
    assert 0.3 < np.sqrt(np.mean(np.square(late_s))) < 1.2


def test_samples_do_not_depend_on_the_cut_and_nothing_precedes_the_onset():
    blast = Blast(KOVDOR, DEMO_START)
    whole, part = (Scene(ARCES, 20.0, [blast], noise=SILENCE, realistic=True) for _ in range(2))
    p = whole.arrivals(blast)["Pn"].time
    data = whole.block(p - ns(5), p + ns(20)).data
    np.testing.assert_array_equal(part.block(p + ns(10), p + ns(20)).data, data[:, 300:])
    assert np.abs(data[:, :90]).max() < 0.01 * np.abs(data).max()


def test_relief_tilts_the_wavefront_and_makes_the_earth_rugged():
    slope = [
        replace(sensor, elevation_m=200.0 * north_km)
        for sensor, north_km in zip(ARCES.sensors, ARCES.offsets_km[:, 1], strict=True)
    ]
    hill = replace(ARCES, sensors=tuple(slope))
    assert (earth_under(ARCES), earth_under(hill)) == (SHIELD, RUGGED)
    wave = PlaneWave(DEMO_START, 90.0, 8.0, band_hz=(1.0, 3.0))
    earth = replace(SHIELD, p=replace(SHIELD.p, echoes=0.0))
    scene = Scene(hill, 20.0, [wave], noise=SILENCE, realistic=earth)
    window = ArrayWindow(scene.block(DEMO_START - ns(10), DEMO_START + ns(10)))
    true = scene.arrivals(wave)["P"].slowness
    tilt = window.fk(DEMO_START - ns(0.5), (1.0, 3.0), 3.0).slowness - true
    assert tilt.north == pytest.approx(-0.2 * (5.0**-2 - abs(true) ** 2) ** 0.5, abs=0.005)


@pytest.mark.parametrize("name", ["Kiruna", "POM"])
def test_the_realistic_mode_measures_as_real_records_do(shared, name):
    records = list(realism.kiruna() if name == "Kiruna" else realism.pom(30))
    found = realism.compare(records, 2 if name == "Kiruna" else 1)
    for key in ("p_power", "s_power", "s_to_coda", "s_onset"):
        real, realistic = (np.median(found[kind][key]) for kind in ("real", "realistic"))
        assert realistic == pytest.approx(real, rel=0.35), key
    assert np.median(found["realistic"]["p_error"]) > 3 * np.median(found["ideal"]["p_error"])
