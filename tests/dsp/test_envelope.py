import numpy as np
import pytest

from arrayd.dsp.envelope import median_power, power_steps, stack_peaks
from arrayd.dsp.rises import clearest_rises


@pytest.fixture
def data():
    return np.random.default_rng(5).normal(size=(6, 400)).astype(np.float32)


def test_median_power_equals_numpy_and_leaves_out_what_is_missing(data):
    data[1, 95] = np.nan
    rows, starts = np.array([0, 1, 3, 5]), np.array([0, 7, 13, 110])
    padded = np.pad(data, ((0, 0), (0, 100)), constant_values=np.nan)
    bins = [padded[r, s : s + 300].reshape(30, 10) for r, s in zip(rows, starts, strict=True)]
    expected = np.nanmedian(np.mean(np.square(bins), axis=2), axis=0)
    assert median_power(data, rows, starts, 10, 30) == pytest.approx(expected, rel=1e-5)


def test_power_steps_equal_numpy(data):
    steps, power = power_steps(data, 10, 3, 5)
    for k in (5, 20, 37):
        late, early = (
            np.mean(data[:, 10 * a : 10 * b] ** 2, 1) for a, b in ((k, k + 3), (k - 5, k))
        )
        assert power[:, k] == pytest.approx(late, rel=1e-5)
        assert steps[:, k] == pytest.approx(np.log(late / early), abs=1e-5)
    assert np.isnan(steps[:, [4, 38]]).all()


def test_a_stack_peaks_once_on_the_beam_whose_delays_the_steps_have(data):
    steps = 0.1 * data.astype(float)
    delays = np.outer(np.arange(-3, 4), np.arange(6))
    steps[np.arange(6), 200 + delays[5]] += 2.0
    steps[2] = np.nan
    assert stack_peaks(steps, delays, 100, 300, 20, 1.0) == [(200, 5)]
    assert stack_peaks(steps, delays, 100, 300, 20, 2.5) == []


def test_the_clearest_rises_come_first_and_hide_those_within_their_span():
    sigmas = np.array([3, 1, 0, 4, 0, 5, 0, 0, 2.5, 0, 1.9, 0, 2.2])
    assert clearest_rises(sigmas, np.full(13, 2), 2.0).tolist() == [5, 3, 0, 8, 12]
    assert clearest_rises(sigmas, np.full(13, 4), 2.0).tolist() == [5, 0, 8, 12]
