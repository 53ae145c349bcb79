import numpy as np
import pytest

from arrayd.dsp.beam import HALF_WIDTH, beam, gather, upsample
from arrayd.dsp.beam_power import bank_power, channel_power

WEST = (-1.0, 0.0)
"""A wave that comes a sample later for each km to the east."""


def at_km(*east):
    return np.array([[km, 7.0, 0.0] for km in east])


def test_fractional_delays_line_a_wave_up_close_to_nyquist():
    delays, t = np.array([-2.3, 0.5, 4.71]), np.arange(200)
    data = np.sin(2 * np.pi * 0.4 * (t - delays[:, None])).astype(np.float32)
    out = beam(data, np.arange(3), at_km(*delays), WEST, 20, 160, False)
    np.testing.assert_allclose(out, np.sin(2 * np.pi * 0.4 * t)[20:-20], atol=0.03)
    rough = beam(data, np.array([2]), at_km(4.71), (-1.0, 1 / 7), 20, 160, True)
    np.testing.assert_array_equal(rough, data[2, 24:184])


def test_missing_samples_are_left_out_of_the_mean():
    data = np.ones((2, 100), np.float32)
    data[0, 40:] = data[1, 70:] = np.nan
    out = beam(data, np.arange(2), at_km(0, 0), WEST, 0, 100, False)
    np.testing.assert_allclose(out[10:60], 1, atol=1e-6)
    assert np.isnan(out[70:]).all()


def test_upsampling_interpolates():
    out = upsample(np.sin(2.0 * np.arange(100, dtype=np.float32))[None], 4)
    np.testing.assert_allclose(
        out[0], np.sin(2.0 * np.arange(HALF_WIDTH, 100 - HALF_WIDTH, 0.25)), atol=0.02
    )


@pytest.mark.parametrize(("step", "stride", "beams"), [(6, 2, 5), (9, 3, 21), (13, 13, 8)])
def test_bank_equals_its_numpy_twin(step, stride, beams):
    rng = np.random.default_rng(2)
    steps, margin = 300, 2
    data = rng.standard_normal((8, (steps + 2 * margin) * step)).astype(np.float32)
    data[3, 500:520] = data[:6, 900] = np.nan
    rows, delays = np.arange(1, 8), rng.integers(-12, 13, (beams, 7))
    channels, out = np.empty((steps, 8), np.float32), np.empty((steps, beams), np.float32)
    channel_power(data, margin * step, step, stride, margin, channels)
    twin = np.full((steps, beams), np.nan)
    for i in range(steps):
        live = np.isfinite(data[rows, i * step : (i + 2 * margin + 1) * step]).all(axis=1)
        own = data[rows, (i + margin) * step : (i + margin + 1) * step : stride]
        expected = np.where(live, (own**2).mean(axis=1), np.nan)
        np.testing.assert_allclose(channels[i, rows], expected, rtol=1e-5)
        at = (i + margin) * step + np.arange(0, step, stride) + delays[:, live, None]
        if live.sum() >= 3:
            twin[i] = (data[rows[live, None], at].sum(axis=1) ** 2).mean(axis=1) / live.sum()
    bank_power(data, margin * step, step, stride, channels, rows, delays, 3, out)
    np.testing.assert_allclose(out, twin, rtol=1e-3, atol=1e-6)
    assert np.isnan(twin).any()


def test_gather_cuts_each_row_at_its_own_delay():
    data = np.arange(60, dtype=np.float32).reshape(3, 20)
    out, shifts_s = np.empty((3, 4), np.float32), np.empty(3)
    gather(data, np.array([2, 0, 1]), at_km(-1.2, 2.6, 9.0), WEST, 8, 2.0, out, shifts_s)
    np.testing.assert_array_equal(out, [data[2, 7:11], data[0, 11:15], [np.nan] * 4])
    assert shifts_s.tolist() == [-0.5, 1.5, 4.5]
