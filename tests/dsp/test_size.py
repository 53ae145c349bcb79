import numpy as np
import pytest

from arrayd.dsp.size import signal_size


def test_snr_equals_its_numpy_twin():
    trace = np.random.default_rng(1).standard_normal(300).astype(np.float32)
    trace[200:230] *= 6
    trace[[5, 6, 210]] = np.nan
    noise, signal = (part[np.isfinite(part)] for part in np.split(trace, [180]))
    short = len(signal) // 3
    twin = np.convolve(signal**2, np.ones(short) / short, "valid").max() / np.mean(noise**2)
    assert signal_size(trace, 180)[0] == pytest.approx(np.sqrt(twin), rel=1e-5)


@pytest.mark.parametrize("period", [2.7, 4.0, 31.0])
def test_a_sinusoid_keeps_its_amplitude_and_period_however_it_is_sampled(period):
    trace = 3 * np.sin(2 * np.pi * np.arange(100) / period + 0.7, dtype=np.float32)
    assert signal_size(trace, 50)[1:] == pytest.approx((3, period), rel=1e-3)


@pytest.mark.parametrize(
    ("part", "value"), [(slice(50), 0), (slice(45), np.nan), (slice(53, None), np.nan)]
)
def test_without_noise_or_signal_there_is_no_size(part, value):
    trace = np.ones(100, np.float32)
    trace[part] = value
    assert np.isnan(signal_size(trace, 50)).all()
