"""The watch on sensors, on simulated data. test_quality_recordings.py has the real ones."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from arrayd.config.inventory import read_inventory
from arrayd.config.processing import QualitySettings
from arrayd.config.shipped import shipped
from arrayd.core.geometry import Sensor
from arrayd.core.time import ns
from arrayd.detect.quality import QualityControl
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import PlaneWave

RATE = 40
START = ns(1_600_000_000)
ARCES = read_inventory(shipped("geometry", "arces.csv")).geometry("ARCES")


@cache
def _scene(sensors, seconds, sources):
    geometry = replace(ARCES, sensors=ARCES.sensors[:sensors])
    return Scene(geometry, RATE, sources, seed=3).block(START, START + ns(seconds))


def noise(sensors=25, seconds=200, sources=()):
    block = _scene(sensors, seconds, sources)
    return replace(block, data=block.data.copy())


def watch_over(block, lengths=None, **settings):
    """The cleaned samples, and the faults at the end by row."""
    watch = QualityControl(block.geometry, block.rate_hz, QualitySettings(**settings))
    edges = [block.first, *(block.first + np.cumsum(lengths or [], dtype=int)), block.stop]
    edges = sorted({min(edge, block.stop) for edge in edges})
    parts = [watch.clean(block.samples(a, b)) for a, b in pairwise(edges)]
    faults = {row: state for row, state in enumerate(watch.states.values()) if state != "ok"}
    parts.append(watch.flush())
    assert [part.first for part in parts] == [block.first, *(part.stop for part in parts[:-1])]
    return np.concatenate([part.data for part in parts], axis=1), faults


def spiked(x):
    return x + 50 * x.std() * (np.arange(len(x)) % (7 * RATE) == 0)


FAULTS = {
    "no_data": lambda x: x * np.nan,
    "dead": lambda x: x * 0 + 17,
    "clipped": lambda x: np.clip(x, -0.5 * x.std(), 0.5 * x.std()),
    "spiking": spiked,
    "noisy": lambda x: x + np.random.default_rng(1).normal(0, 3 * x.std(), len(x)),
    "mis_scaled": lambda x: x * 10,
    "reversed": lambda x: -x,
    "mistimed": lambda x: np.roll(x, RATE),
}


@pytest.mark.parametrize("sensors", [1, 2, 3, 25])
def test_healthy_sensors_pass_unchanged(sensors):
    block = noise(sensors)
    cleaned, faults = watch_over(block)
    assert not faults
    assert np.array_equal(cleaned, block.data)


@pytest.mark.parametrize("sensors", [3, 25])
@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_sensor_is_named_left_out_and_taken_back(fault, sensors):
    block = noise(sensors, 500)
    block.data[1, : 200 * RATE] = FAULTS[fault](block.data[1, : 200 * RATE])
    assert watch_over(block.cut(START, START + ns(200)))[1] == {1: fault}
    cleaned, faults = watch_over(block)
    assert not faults
    assert np.isnan(cleaned[1, 100 * RATE : 200 * RATE]).all()
    assert np.isfinite(cleaned[1, 400 * RATE :]).all()
    assert np.isfinite(np.delete(cleaned, 1, axis=0)).all()


@pytest.mark.parametrize("gain", [0.01, 0.1, 3.5, 1e4])
def test_any_large_error_of_gain_is_found(gain):
    block = noise()
    block.data[20] *= gain
    assert watch_over(block)[1] == {20: "mis_scaled"}


def test_mildly_noisy_sensor_is_left_out_only_after_minutes_and_only_if_it_can_be_spared():
    for sensors, later in ((25, {2: "noisy"}), (5, {})):
        block = noise(sensors, 500)
        hiss = np.diff(np.random.default_rng(5).normal(size=500 * RATE + 2), 2)  # the top band only
        block.data[2] += hiss * 9 * np.diff(block.data, 4).std() / np.diff(hiss, 4).std()
        assert not watch_over(block.cut(START, START + ns(150)))[1]
        assert watch_over(block)[1] == later


def test_two_reversed_neighbours_do_not_vouch_for_each_other():
    block = noise()
    block.data[[0, 1]] *= -1
    assert watch_over(block)[1] == {0: "reversed", 1: "reversed"}


@pytest.mark.parametrize("rows", [[4], [2, 3, 4, 5, 6, 7], list(range(25))], ids=len)
@pytest.mark.parametrize("width", [1, 2, 10_000], ids=["spike", "double", "step"])
def test_spike_or_step_is_cut_out_even_on_every_sensor_at_once(rows, width):
    block, at = noise(), 100 * RATE + 7
    block.data[rows, at : at + width] += 30 * block.data.std()
    cleaned, faults = watch_over(block)
    assert not faults
    assert np.isnan(cleaned[rows, at : at + 2]).all()
    assert np.isnan(cleaned).sum() <= 12 * len(rows)


def test_gap_filled_with_zeros_is_a_gap_again():
    block, gap = noise(), slice(100 * RATE, 102 * RATE)
    block.data[:, gap] = 0
    assert np.isnan(watch_over(block)[0][:, gap]).all()


def test_coarse_digitiser_is_not_taken_for_a_dead_one():
    block = noise(5)
    block.data[:] = np.random.default_rng(2).normal(0, 0.6, block.data.shape).round()
    cleaned, faults = watch_over(block)
    assert not faults
    assert np.array_equal(cleaned, block.data)


@pytest.mark.parametrize("sensors", [3, 25])
@pytest.mark.parametrize("snr", [10, 100, 1e5])
@pytest.mark.parametrize(("velocity", "band"), [(3.0, (4, 16)), (8.0, (1, 4)), (500.0, (2, 12))])
def test_wave_is_never_masked(sensors, snr, velocity, band):
    wave = PlaneWave(START + ns(100), 70, velocity, snr=snr, band_hz=band, coda_level=0.2)
    block = noise(sensors, 150, (wave,))
    assert np.array_equal(watch_over(block)[0], block.data)


@pytest.mark.parametrize("peak_hz", [2, 5, 8])
@pytest.mark.parametrize("slowness", [0.0, 0.3])
def test_lone_wavelet_with_no_coda_is_never_masked(peak_hz, slowness):
    block = noise()
    times = np.arange(200 * RATE) / RATE - 100 + slowness * ARCES.offsets_km[:, :1]
    square = (np.pi * peak_hz * times) ** 2
    block.data[:] += 1000 * block.data.std() * (1 - 2 * square) * np.exp(-square)
    assert np.array_equal(watch_over(block)[0], block.data)


def test_wave_that_clips_every_sensor_is_kept():
    wave = PlaneWave(START + ns(100), 70, 6.0, snr=1e5, band_hz=(1, 3), duration_s=30)
    block = noise(25, 150, (wave,))
    rail = 0.1 * block.data.max()
    np.clip(block.data, -rail, rail, out=block.data)
    cleaned, faults = watch_over(block)
    assert not faults
    assert np.isnan(cleaned[:, 99 * RATE :]).mean() < 0.001


def broken():
    block = noise(12, 1100, (PlaneWave(START + ns(900), 70, 6.0, snr=300),))
    for row, fault in enumerate(FAULTS.values()):
        span = slice((40 + 90 * row) * RATE + row, (400 + 90 * row) * RATE)
        block.data[row, span] = fault(block.data[row, span])
    block.data[:, 700 * RATE : 720 * RATE] = np.nan
    block.data[:, 800 * RATE] += 1e6
    block.data[10, 850 * RATE] = np.inf
    return block


def test_result_does_not_depend_on_how_the_samples_are_cut():
    block = broken()
    whole, faults = watch_over(block)
    assert not np.isinf(whole).any()
    for lengths in ([RATE] * 1100, [1] * 300 + list(np.random.default_rng(4).integers(1, 900, 90))):
        pieces, same_faults = watch_over(block, lengths)
        assert np.array_equal(pieces, whole, equal_nan=True)
        assert same_faults == faults


def test_run_that_starts_one_memory_earlier_gives_the_same_result():
    block = broken()
    watch = QualityControl(block.geometry, RATE, QualitySettings())
    assert watch.memory_s <= 600
    settled = round(watch.memory_s * RATE)
    whole = watch_over(block)[0]
    for skipped in (1234, 11_111):
        late = watch_over(block.samples(block.first + skipped, block.stop))[0]
        assert np.array_equal(late[:, settled:], whole[:, skipped + settled :], equal_nan=True)


def test_output_lags_by_the_declared_delay_of_a_second_at_arces():
    block, watch = noise(), QualityControl(ARCES, RATE, QualitySettings())
    assert block.end - watch.clean(block).end == ns(watch.delay_s) == ns(1)


def test_settings_exclude_trust_and_switch_off():
    block = noise()
    block.data[:2] *= -1
    cleaned, faults = watch_over(block, exclude=["ARD9"], trust=["ARA0"])
    assert faults == {1: "reversed", 24: "excluded"}
    assert np.isnan(cleaned[24]).all()
    cleaned, faults = watch_over(block, [100], enabled=False, exclude=["ARD9"])
    assert faults == {24: "excluded"}
    assert np.array_equal(cleaned[:24], block.data[:24])


def test_horizontals_are_not_compared_with_verticals_but_lose_their_spikes():
    block = noise(5)
    north = Sensor("SY.ARA0..BHN", ARCES.sensors[0].place, azimuth_deg=0.0)
    data = np.vstack([block.data, -20 * block.data[:1]])
    data[5, 100 * RATE] = 1e9
    geometry = replace(block.geometry, horizontals=(north,))
    cleaned, faults = watch_over(replace(block, geometry=geometry, data=data))
    assert not faults
    assert np.isnan(cleaned[5, 100 * RATE]) and np.isnan(cleaned).sum() <= 12
