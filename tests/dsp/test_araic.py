import numpy as np
import pytest

from arrayd.dsp.araic import aic_curve, ar_aic, whitened
from arrayd.dsp.filters import BandPass, filter_to_the_edge


def twin(trace, split, order, white):
    """The AIC of one split: a least-squares AR fit to either side."""
    rows = np.lib.stride_tricks.sliding_window_view(trace, order + 1)
    total = 0.0
    for part in (rows[: split - order], rows[split - order :]):
        moments = part.T @ part / len(part) + white * np.eye(order + 1)
        fit = np.linalg.solve(moments[:-1, :-1], moments[:-1, -1])
        total += len(part) * np.log(moments[-1, -1] - moments[-1, :-1] @ fit)
    return total


def stepped(random, gain, band=None, samples=800, onset=600):
    trace = random.normal(size=samples)
    trace[onset:] += gain * random.normal(size=samples - onset)
    return BandPass(40.0, band).apply(trace[None])[0] if band else trace


@pytest.mark.parametrize("order", [0, 2, 6])
def test_the_curve_equals_its_numpy_twin(order):
    trace = stepped(np.random.default_rng(0), 3.0, (2, 8))[400:].astype(float)
    expected = [twin(trace, split, order, 0.01) for split in range(100, 300)]
    np.testing.assert_allclose(aic_curve(trace, 100, 300, order, 0.01), expected, rtol=1e-8)


def test_a_change_of_spectrum_is_found_where_variance_alone_fails():
    random, errors = np.random.default_rng(1), {0: [], 4: []}
    for _ in range(30):
        low, high = (stepped(random, 0.0, band)[300:] for band in ((1, 3), (6, 12)))
        trace = low / low.std()
        trace[300:] += 0.8 * high[300:] / high.std()
        for order, found in errors.items():
            onset = ar_aic(trace, 40.0, (200, 400), order)
            found.append(abs(onset.index - 300) if onset else 100)
    assert np.median(errors[4]) <= 2 and np.median(errors[0]) > 10


@pytest.mark.parametrize(("band", "gain"), [(None, 1.5), ((2, 8), 2.0), ((2, 8), 8), ((2, 4), 4)])
def test_the_error_covers_the_scatter_and_is_not_many_times_it(band, gain):
    random = np.random.default_rng(2)
    onsets = [ar_aic(stepped(random, gain, band)[300:720], 40.0, (220, 360)) for _ in range(200)]
    late_s = np.array([(onset.index - 300) / 40 for onset in onsets if onset])
    errors_s = np.array([onset.error_s for onset in onsets if onset])
    # A causal filter delays every onset alike, by up to its own group delay.
    assert len(late_s) >= 195 and -0.03 < np.median(late_s) < (
        1 / (band[1] - band[0]) if band else 0.05
    )
    deviations = np.abs(late_s - np.median(late_s)) / errors_s
    assert np.mean(deviations <= 2) >= 0.85 and np.sqrt(np.mean(deviations**2)) >= 0.3


def test_the_end_of_a_signal_is_no_onset():
    assert ar_aic(stepped(np.random.default_rng(3), 10.0)[::-1], 40.0, (150, 250)) is None


def test_gaps_beside_the_search_shorten_the_trace_and_one_inside_refuses_it():
    trace = stepped(np.random.default_rng(4), 10.0)
    trace[[400, 760]] = np.nan
    onset = ar_aic(trace, 40.0, (500, 700))
    assert abs(onset.index - 600) < 2 and onset.contrast == pytest.approx(10, rel=0.2)
    assert np.nanargmin(onset.curve) == onset.index + 0.5 - 500
    trace[650] = np.nan
    assert ar_aic(trace, 40.0, (500, 700)) is None


@pytest.mark.parametrize("search", [(-50, 5), (0, 0), (795, 900), (900, 950), (500, 400)])
def test_a_search_with_no_room_finds_nothing(search):
    assert ar_aic(stepped(np.random.default_rng(5), 10.0), 40.0, search) is None


def test_silence_has_no_onset_but_a_signal_after_it_has():
    trace = np.zeros(300)
    assert ar_aic(trace, 40.0, (100, 250)) is None
    trace[200:] = np.random.default_rng(6).normal(size=100)
    assert ar_aic(trace, 40.0, (100, 250)).index == 199.5


def test_filtering_to_the_edge_keeps_the_start_and_changes_nothing_after_it():
    t = np.arange(800) / 40
    data = np.tile(300 * np.sin(1.2 * t + 1) + np.sin(20 * t), (2, 1))
    data[1, :100] = np.nan
    band = BandPass(40.0, (2, 5))
    plain, kept = band.apply(data), filter_to_the_edge(band, data)
    np.testing.assert_array_equal(np.isnan(kept), np.isnan(data))
    np.testing.assert_array_equal(kept[np.isfinite(plain)], plain[np.isfinite(plain)])
    assert np.nanmax(np.abs(kept)) < 2  # under a swell 300 times as large


def test_whitening_learns_an_echo_from_other_traces_and_removes_it():
    shots = np.random.default_rng(0).normal(size=(10, 412))
    echoed = shots[:, 12:] + 0.6 * shots[:, :-12]
    echoed[3, 100:] = np.nan
    left = whitened(echoed[0], echoed[1:], 40) - shots[0, 52:]
    assert left.std() < 0.2  # it was 0.6


def test_whitening_by_silence_changes_nothing():
    assert whitened(np.arange(6), np.zeros((2, 8)), 2).tolist() == [2, 3, 4, 5]


def test_the_mean_onset_scatters_less_than_the_best_if_the_signal_builds_up():
    random, gain = np.random.default_rng(0), 1 + np.clip(np.arange(200) - 140, 0, 30) / 5
    onsets = [ar_aic(gain * random.normal(size=200), 40.0, (100, 180), 1) for _ in range(200)]
    assert np.std([o.mean_index for o in onsets]) < 0.9 * np.std([o.index for o in onsets])
