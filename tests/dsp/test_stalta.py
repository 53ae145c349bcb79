import numpy as np
import pytest

from arrayd.dsp import stalta

POWER = np.random.default_rng(3).chisquare(2, (603, 7)).astype(np.float32)
SPAN, FIRST = 12, 13 * stalta.CHUNK_STEPS


def twin_ratios():
    chunks = np.sqrt(POWER[:600].reshape(100, 6, 7).mean(axis=1))
    return np.array(
        [
            np.sqrt(POWER[i - 2 : i + 1].mean(axis=0))
            / chunks[i // 6 - SPAN - 1 : i // 6 - 1].mean(axis=0)
            for i in range(FIRST, len(POWER))
        ]
    )


def inverse():
    return stalta.inverse_background(stalta.chunk_means(POWER), SPAN, 4)


def test_strongest_ratio_equals_its_numpy_twin():
    ratio, which, growth = stalta.strongest_ratio(POWER, inverse(), FIRST, 1.5)
    best = twin_ratios().max(axis=1)
    np.testing.assert_allclose(ratio, best, rtol=1e-5)
    np.testing.assert_array_equal(which[best > 1.5], twin_ratios().argmax(axis=1)[best > 1.5])
    for i in np.flatnonzero(best > 1.5):
        before, now = POWER[FIRST + i - 5 : FIRST + i + 1, int(which[i])].reshape(2, 3).sum(axis=1)
        assert growth[i] == pytest.approx(np.sqrt(now / before), rel=1e-5)


def test_shared_ratio_is_the_harmonic_mean_of_all_but_the_lowest_trace():
    twin = 1 / (1 / np.sort(twin_ratios(), axis=1)[:, 1:]).mean(axis=1)
    np.testing.assert_allclose(stalta.shared_ratio(POWER, inverse(), FIRST), twin, rtol=1e-4)


def test_background_needs_enough_known_chunks():
    chunks = np.full((14, 2), 4, np.float32)
    chunks[:8, 0] = chunks[:9, 1] = np.nan
    np.testing.assert_array_equal(stalta.inverse_background(chunks, SPAN, 4)[0], [0.25, np.nan])


def test_f_statistic_equals_its_numpy_twin():
    beams, channels = POWER[:50, :3] / 50, POWER[:50] + 1
    semblance = (beams[1:] + beams[:-1]) / (channels[1:] + channels[:-1]).sum(axis=1)[:, None]
    out = stalta.f_statistic(beams, channels, np.arange(7))
    np.testing.assert_allclose(out[1:], 6 * semblance / (1 - semblance), rtol=1e-4)


def test_coherent_ratio_equals_its_numpy_twin():
    f = POWER[:100] / 2
    twin = np.array([f[c + 30] / np.maximum(0.6 * f[c : c + 24].max(axis=0), 1) for c in range(70)])
    ratio, which = stalta.coherent_ratio(f, 24, 6)
    np.testing.assert_allclose(ratio, np.sqrt(twin.max(axis=1)), rtol=1e-5)
    np.testing.assert_array_equal(which, twin.argmax(axis=1))
