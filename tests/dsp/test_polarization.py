import numpy as np
import pytest

from arrayd.core.slowness import turn_deg
from arrayd.dsp.polarization import polarization, rotation


def p_wave(backazimuth_deg, slope, random, noise=0.0, samples=120):
    towards = np.radians(backazimuth_deg)
    axis = np.array([1.0, -slope * np.cos(towards), -slope * np.sin(towards)])
    return np.outer(axis, random.normal(size=samples)) + noise * random.normal(size=(3, samples))


@pytest.mark.parametrize("backazimuth_deg", [0, 45, 135, 193.6, 270, 359])
def test_a_p_wave_points_at_its_source_whatever_its_first_motion(backazimuth_deg):
    motion = p_wave(backazimuth_deg, 1.0, np.random.default_rng(0))
    for sign in (1, -1):
        found = polarization(sign * motion, 120)
        assert turn_deg(found.backazimuth_deg, backazimuth_deg) == pytest.approx(0, abs=1e-6)
        assert (found.incidence_deg, found.correlation) == pytest.approx((45, 1))
        assert 1 / found.slowness_s_km(3.2) == pytest.approx(3.2 / np.sin(np.pi / 8))


def test_the_stated_error_is_the_scatter_that_noise_causes():
    random = np.random.default_rng(1)
    found = [polarization(p_wave(80, 0.8, random, noise=0.4), 120) for _ in range(400)]
    sigmas = [
        np.radians(each.backazimuth_deg - 80) * np.tan(np.radians(each.incidence_deg)) / each.error
        for each in found
    ]
    assert np.std(sigmas) == pytest.approx(1.0, abs=0.12)


def test_a_gap_or_a_dead_component_gives_nothing():
    motion = p_wave(80, 0.8, np.random.default_rng(2))
    assert polarization(motion * [[0], [1], [1]], 120) is None
    assert polarization(motion * [[1], [0], [0]], 120) is None
    motion[2, 5] = np.nan
    assert polarization(motion, 120) is None


@pytest.mark.parametrize("azimuths", [(0, 90), (37, 127), (200, 110), (10, 70)])
def test_components_at_any_azimuths_turn_to_north_and_east(azimuths):
    recorded = [2 * np.cos(np.radians(a)) + 3 * np.sin(np.radians(a)) for a in azimuths]
    assert rotation(azimuths, (0, 90)) @ recorded == pytest.approx([2, 3])


def test_parallel_components_cannot_be_turned():
    assert rotation((10, 185), (0, 90)) is None
