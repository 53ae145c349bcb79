import numpy as np

from arrayd.dsp.median import known_median


def test_median_equals_its_numpy_twin():
    random = np.random.default_rng(1)
    values = np.where(random.random((4, 5, 12)) < 0.3, np.nan, random.random((4, 5, 12)))
    twin = np.nanquantile(values, 0.5, axis=-1, method="lower")
    np.testing.assert_array_equal(known_median(values, lower=True), twin)
    np.testing.assert_allclose(known_median(values), np.nanmedian(values, axis=-1))


def test_median_of_nothing_known_is_unknown():
    assert np.isnan(known_median(np.full(3, np.nan)))
