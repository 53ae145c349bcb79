import numpy as np

from arrayd.dsp.trigger import excess, rises, sta_lta_peaks


def test_threshold_follows_noise_that_swings_further_than_theory():
    ratios = np.full((180, 2), (1.4, 2.1), np.float32)
    ratios[170] = 3.6
    out = excess(ratios, 162, 24, np.array([3.0, 3.0]), np.array([2.0, 2.0]))
    np.testing.assert_allclose(out[8], [1.2, 0.0], rtol=1e-5)
    assert np.count_nonzero(out) == 1


def kinds(fast, slow=()):
    levels = np.zeros((120, 2), np.float32)
    for column, spans in enumerate((fast, slow)):
        for start, stop, level in spans:
            levels[start:stop, column] = level
    out = rises(levels, np.zeros_like(levels), 30, 120, 1, 9, 24)
    return {30 + i: out[i] for i in np.flatnonzero(out)}


def test_long_signal_rises_once_and_again_only_where_it_doubles():
    assert kinds([(40, 60, 1.5), (60, 80, 2.5), (80, 100, 6.0)]) == {40: 1, 80: 1}


def test_coherence_marks_an_arrival_again_only_once_it_has_grown():
    assert kinds([], [(47, 48, 1.2), (53, 54, 1.3), (59, 60, 1.7), (96, 97, 1.2)]) == {
        47: 2,
        59: 2,
        96: 2,
    }


def test_swellings_equal_their_numpy_twin():
    trace = np.random.default_rng(4).standard_normal(900).astype(np.float32)
    trace[300:] *= 3
    trace[600:] *= 2
    growth = np.zeros(900)
    for i in range(120, 820):
        growth[i] = np.sqrt(np.mean(trace[i : i + 80] ** 2) / np.mean(trace[i - 120 : i] ** 2))
    twin = [i for i in np.flatnonzero(growth >= 1.5) if growth[i] == growth[i - 80 : i + 81].max()]
    at, ratios = sta_lta_peaks(trace, 120, 80, 1.5)
    assert at.tolist() == twin
    np.testing.assert_allclose(at, [300, 600], atol=20)
    np.testing.assert_allclose(ratios, growth[twin], rtol=1e-4)
