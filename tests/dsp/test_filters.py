import numpy as np
import pytest
from scipy import signal

from arrayd.dsp.filters import BandPass, usable_band


def noise(samples=4000):
    return np.random.default_rng(1).standard_normal((3, samples)).astype(np.float32)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(("rate", "band"), [(40, (2, 5)), (10, (3, 4.8)), (1000, (2, 400))])
def test_filter_equals_scipys_butterworth(rate, band, order):
    data, band_pass = noise(), BandPass(rate, band, order)
    twin = signal.sosfilt(
        signal.butter(order, band, "bandpass", fs=rate, output="sos"),
        data.astype(float) - data[:, :1],
    )
    out = band_pass.apply(data)
    assert np.isnan(out[:, : band_pass.settle]).all()
    np.testing.assert_allclose(out[:, band_pass.settle :], twin[:, band_pass.settle :], atol=1e-5)


def test_state_carries_the_filter_from_call_to_call():
    data, band_pass = noise(), BandPass(40, (2, 5))
    state = band_pass.new_state(3)
    parts = [band_pass.apply(part, state) for part in np.split(data, [1, 50, 777], axis=1)]
    np.testing.assert_array_equal(np.hstack(parts), band_pass.apply(data))


def test_offset_that_changes_across_a_gap_does_not_ring():
    data = noise()
    data[0, 2000:2010], data[0, 2010:] = np.nan, data[0, 2010:] + 1e5
    assert np.nanmax(np.abs(BandPass(40, (2, 5)).apply(data))) < 3


def test_filter_forgets_its_start_within_its_declared_memory():
    data, band_pass = noise(8000), BandPass(10, (3, 4.8))
    memory = round(band_pass.memory_s * 10)
    np.testing.assert_array_equal(
        band_pass.apply(data)[:, 1000 + memory :], band_pass.apply(data[:, 1000:])[:, memory:]
    )


def test_band_is_narrowed_or_dropped_at_a_low_rate():
    assert usable_band((2, 5), 40) == (2, 5)
    assert usable_band((3, 6), 10) == (3, 4.8)
    assert usable_band((6, 12), 10) is None


@pytest.mark.parametrize("channels", [1, 4, 7])
def test_each_run_between_gaps_is_filtered_as_if_alone(channels):
    random, band_pass = np.random.default_rng(channels), BandPass(40, (2, 5))
    data = random.standard_normal((channels, 3001)).astype(np.float32)
    data[0, [0, 700, 701, 1500, 3000]] = np.nan, np.inf, -np.inf, np.nan, np.nan
    data[-1, 900:1301] = data[:, 2000:2100] = data[channels // 2, 2500] = np.nan
    twin = np.full_like(data, np.nan)
    for row, samples in zip(twin, data, strict=True):
        for run in np.ma.clump_unmasked(np.ma.masked_invalid(samples)):
            row[run] = band_pass.apply(samples[None, run])[0]
    state = band_pass.new_state(channels)
    parts = np.split(data, [3, 3, 701, 1000, 1501, 1503], axis=1)
    np.testing.assert_array_equal(np.hstack([band_pass.apply(p, state) for p in parts]), twin)
    assert np.isfinite(twin).mean() > 0.5


def test_memory_layout_changes_nothing():
    data, band_pass = noise(), BandPass(40, (2, 5))
    for view in (np.asfortranarray(data), data[:, ::2], data[::-1, 5:], data[:, ::-1]):
        np.testing.assert_array_equal(band_pass.apply(view), band_pass.apply(view.copy("C")))
