import numpy as np
import pytest

from arrayd.dsp import narrowband

RANDOM = np.random.default_rng(0)


def complex_noise(*shape):
    return (RANDOM.normal(size=shape) + 1j * RANDOM.normal(size=shape)).astype(np.complex64)


def test_snapshots_equal_their_numpy_twin():
    data = RANDOM.normal(size=(3, 400)).astype(np.float32)
    firsts, shifts = np.array([20, 150]), np.array([0, -7, 11])
    found = narrowband.snapshots(data, 40.0, (0.3125, 8, 33), firsts, shifts)
    hann, bins = np.sin(np.pi * (np.arange(128) + 0.5) / 128) ** 2, np.arange(8, 41)
    for frame, first in enumerate(firsts):
        for sensor, shift in enumerate(shifts):
            spectrum = np.fft.rfft(hann * data[sensor, first + shift :][:128])[bins]
            expected = spectrum * np.exp(-2j * np.pi * bins * shift / 128)
            np.testing.assert_allclose(found[:, frame, sensor], expected, atol=1e-4)


def test_captured_power_equals_its_numpy_twin_on_the_sensors_that_both_have():
    spectra, vectors = complex_noise(4, 3, 6), complex_noise(4, 6)
    x, e = spectra[..., 2:], vectors[:, 2:] / np.linalg.norm(vectors[:, 2:], axis=1)[:, None]
    expected = (np.abs(np.einsum("bfn,bn->bf", x, e.conj())) ** 2).sum(1) / (abs(x) ** 2).sum(
        (1, 2)
    )
    spectra[..., 0], vectors[:, 1] = np.nan, 0
    np.testing.assert_allclose(narrowband.captured(spectra, vectors), expected, rtol=1e-4)


def test_the_stack_equals_its_numpy_twin_however_large_one_event_is():
    events, weights = complex_noise(5, 2, 3, 4), RANDOM.uniform(0.1, 1, (5, 2)).astype("f4")
    each = np.einsum("ebfi,ebfj->ebij", events, events.conj())
    each /= np.einsum("ebii->eb", each)[..., None, None] / 4
    expected = np.einsum("ebij,eb->bij", each, weights / weights.sum(axis=0))
    events[2] *= 1e6
    np.testing.assert_allclose(narrowband.stacked_covariance(events, weights), expected, atol=1e-5)


def test_a_sensor_that_half_the_events_lack_keeps_its_place_in_the_vector():
    shape = np.exp(2j * np.pi * RANDOM.random(6))
    events = complex_noise(10, 1, 3, 1) * shape.astype(np.complex64)
    events[::2, ..., 4] = np.nan
    covariance = narrowband.stacked_covariance(events, np.ones((10, 1), np.float32))
    (vector,), (share,) = narrowband.principal(covariance)
    assert abs(vector.conj() @ shape) == pytest.approx(6**0.5, rel=1e-5)
    assert share == pytest.approx(1, abs=1e-5)
