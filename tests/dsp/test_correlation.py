import numpy as np
import pytest

from arrayd.dsp import correlation
from arrayd.dsp.filters import BandPass
from arrayd.dsp.simd.fft import forward, in_lanes, inverse_of_product, tables


def twin(data, template):
    """The normalised correlation of each channel at each lag."""
    windows = np.lib.stride_tricks.sliding_window_view(data.astype(float), template.shape[1], 1)
    products = np.einsum("clt,ct->cl", windows, template)
    return products / np.linalg.norm(windows, axis=2) / np.linalg.norm(template, axis=1)[:, None]


def stacked(data, template):
    segment = correlation.Segment(data, template.shape[1])
    spectra = correlation.TemplateSpectra([template], data.shape[1])
    return segment.by_channel(spectra, 0), segment.stacks(spectra)[0]


def noise(channels, samples, seed=0):
    return np.random.default_rng(seed).normal(size=(channels, samples)).astype(np.float32)


@pytest.mark.parametrize("samples", [8, 16, 512, 1024, 4096, 8192])
def test_the_transforms_equal_numpys(samples):
    a, b = (np.fft.rfft(noise(8, samples, seed)) for seed in (1, 2))
    out = np.empty((samples, 8), np.float32)
    inverse_of_product(*(in_lanes(x.view(np.float32))[0] for x in (a, b)), *tables(samples), out)
    np.testing.assert_allclose(out.T / samples, np.fft.irfft(a * b), atol=1e-5 * samples**0.5)
    out = np.empty((samples + 2, 8), np.float32)
    forward(in_lanes(noise(8, samples, 1))[0], *tables(samples), out)
    np.testing.assert_allclose(out.T, a.view(np.float32), atol=1e-5 * samples**0.5)


@pytest.mark.parametrize("channels", [1, 3, 8, 10, 13, 25])
def test_templates_that_share_lanes_each_get_their_own_stack(channels):
    data, templates = noise(channels, 256), [noise(channels, 60, seed) for seed in range(1, 12)]
    stacks = correlation.Segment(data, 60).stacks(correlation.TemplateSpectra(templates, 256))
    expected = [twin(data, template).mean(axis=0) for template in templates]
    np.testing.assert_allclose(stacks[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize(("channels", "scale"), [(1, 1.0), (11, 1e-12), (25, 1e9)])
def test_the_stack_equals_its_numpy_twin(channels, scale):
    data, template = scale * noise(channels, 512), noise(channels, 100, 1)
    segment, (mean, count) = stacked(data, template)
    expected = twin(data, template)
    np.testing.assert_allclose(mean, expected.mean(axis=0), atol=1e-5)
    each = segment.coefficients(7, 90)
    np.testing.assert_allclose(each, expected[:, 7:90], atol=1e-5)
    assert set(count) == {channels}


def test_gaps_and_dead_channels_count_for_nothing():
    data, template = noise(5, 512), noise(5, 100, 1)
    data[0], data[1, 200:300], data[2, 250], template[3] = 0.0, np.nan, np.nan, 0.0
    _, (mean, count) = stacked(data, template)
    assert (count[0], count[220], count[-1]) == (3, 2, 3)
    expected = twin(np.nan_to_num(data[[2, 4]]), template[[2, 4]]).mean(axis=0)
    assert mean[220] == pytest.approx(expected[220], abs=1e-5)


def test_noise_beside_a_signal_ten_thousand_times_as_large_is_still_right():
    data, template = noise(2, 1024), noise(2, 100, 1)
    data[:, 800:] *= 1e4
    np.testing.assert_allclose(
        stacked(data, template)[1][0], twin(data, template).mean(0), atol=5e-3
    )


@pytest.mark.parametrize("band", [(0.3, 1.0), (4.0, 16.0), (12.0, 18.0)])
@pytest.mark.parametrize("fraction", [0.0, 0.23, 0.5])
def test_a_peak_between_samples_has_its_true_lag_height_and_scale(band, fraction):
    source = BandPass(40.0, band).apply(noise(6, 4096))[:, -2048:] * np.hanning(2048)
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(2048) * fraction)
    data = (0.2 * np.fft.irfft(np.fft.rfft(source) * turn)).astype(np.float32)
    template = source[:, 700:1300].astype(np.float32)
    segment, stack = stacked(data, template)
    found = correlation.peaks(stack, 3.0, 1)
    lag, height, _, channels = found[found[:, 1].argmax()]
    assert lag == pytest.approx(700 + fraction, abs=0.03) and height > 0.99 and channels == 6
    scales = segment.projections(lag) / np.linalg.norm(template, axis=1)
    np.testing.assert_allclose(scales, 0.2, rtol=0.03)


def test_the_noise_level_and_the_freedom_agree_with_theory():
    template = noise(9, 400, 1)
    (level,) = correlation.noise_levels(stacked(noise(9, 4096), template)[1][None], np.array([3]))
    assert level == pytest.approx(400**-0.5, rel=0.15)
    assert correlation.freedom(template) == pytest.approx(400, rel=0.1)
    template[:, 100:] *= 0.01
    assert correlation.freedom(template) == pytest.approx(100, rel=0.15)
