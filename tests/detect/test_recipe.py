import numpy as np
import pytest

from arrayd.config.processing import DetectionSettings
from arrayd.core.errors import InputError
from arrayd.detect.recipe import derive_recipe
from tests.scenes import ARCES, scattered_array


def bands(geometry, rate_hz):
    return [band.band_hz for band in derive_recipe(geometry, rate_hz, DetectionSettings()).bands]


def test_bands_follow_aperture_rate_and_kind():
    assert bands(ARCES, 40.0) == [(0.75, 1.5), (1.5, 3), (3, 6), (6, 12)]
    assert bands(ARCES, 10.0) == [(0.75, 1.5), (1.5, 3), (3, 4.8)]
    assert bands(scattered_array(0.09, 10), 1000.0)[0] == (24, 48)
    assert bands(scattered_array(2.0, 8, "infrasound"), 20.0)[0][0] < 0.1


def test_outer_ring_is_dropped_where_it_is_many_wavelengths_out():
    slow = derive_recipe(ARCES, 40.0, DetectionSettings()).bands[-1].rings[-1]
    assert not any(ARCES.sensors[row].station.startswith("ARD") for row in slow.rows)


def test_no_direction_loses_more_than_two_decibels_on_its_nearest_beam():
    random = np.random.default_rng(0)
    for band in derive_recipe(ARCES, 40.0, DetectionSettings()).bands:
        for ring in band.rings:
            size = random.uniform(ring.min_slowness_s_km, ring.max_slowness_s_km, 200)
            waves = (size * np.exp(2j * np.pi * random.random(200))).view(float).reshape(-1, 1, 2)
            late_s = (waves - ring.slownesses) @ ARCES.offsets_km[list(ring.rows), :2].T
            gain = np.abs(np.exp(2j * np.pi * np.prod(band.band_hz) ** 0.5 * late_s).mean(axis=-1))
            assert gain.max(axis=1).min() > 10 ** (-2.2 / 20)


@pytest.mark.parametrize("rate_hz", [10.0, 40.0])
def test_printed_recipe_gives_itself_again(rate_hz):
    printed = derive_recipe(ARCES, rate_hz, DetectionSettings()).as_settings()
    assert derive_recipe(ARCES, rate_hz, printed).as_settings() == printed


@pytest.mark.parametrize(
    ("band", "words"),
    [
        ({"band_hz": (25, 30)}, "Nyquist"),
        ({"band_hz": (2, 4), "beams": [{"max_slowness_s_km": 0.3, "sensors": ["X*"]}]}, "names 0"),
        ({"band_hz": (8, 16), "beams": [{"max_slowness_s_km": 4.0}]}, "smaller sub-array"),
    ],
)
def test_override_that_cannot_work_is_refused(band, words):
    with pytest.raises(InputError, match=words):
        derive_recipe(ARCES, 40.0, DetectionSettings(bands=[band]))
