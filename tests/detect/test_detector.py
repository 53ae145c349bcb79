"""The detector on simulated arrivals, whose truth is exact."""

import numpy as np
import pytest

from arrayd.config.processing import Processing
from arrayd.core.slowness import Slowness
from arrayd.detect.measure import MeasurementWindow, measure
from arrayd.detect.window import ArrayWindow
from arrayd.simulate.noise import WHITE
from arrayd.simulate.sources import PlaneWave
from tests.scenes import ARCES, at, recorded, results, scattered_array, seconds


@pytest.mark.parametrize("snr", [2, 30, 3000])
@pytest.mark.parametrize(("velocity", "phase"), [(18, "P"), (8, "Pn"), (4.6, "Sn"), (3.6, "Lg")])
def test_one_arrival_gives_one_detection(snr, velocity, phase):
    wave = PlaneWave(at(0), 117, velocity, snr=snr, band_hz=(2, 8))
    (found,), _ = results([recorded([wave], -90, 40, noise=WHITE)])
    assert seconds(found.time) == pytest.approx(0, abs=0.35)
    assert abs(found.slowness - Slowness.from_direction(117, velocity)) < max(
        0.005, 3.5 * found.slowness_error_s_km
    )
    assert found.phase == phase


@pytest.mark.parametrize(
    ("geometry", "rate_hz", "velocity", "band_hz", "scale_s"),
    [
        (scattered_array(0.09, 10), 1000.0, 3.8, (40, 160), 0.05),
        (scattered_array(1.0, 9), 80.0, 6.2, (3, 12), 1),
        (scattered_array(25.0, 18), 20.0, 15.0, (0.8, 3), 1),
        (scattered_array(100.0, 30), 20.0, 15.0, (0.8, 3), 1),
        (scattered_array(0.2, 4, "infrasound"), 100.0, 0.34, (1, 5), 2),
        (scattered_array(2.0, 8, "infrasound"), 20.0, 0.34, (0.15, 0.7), 10),
    ],
    ids=["90 m", "1 km", "25 km", "100 km", "infrasound 200 m", "infrasound 2 km"],
)
def test_defaults_serve_any_array(geometry, rate_hz, velocity, band_hz, scale_s):
    wave = PlaneWave(at(0), 250, velocity, snr=12, band_hz=band_hz)
    block = recorded([wave], -150 * scale_s, 80 * scale_s, geometry, rate_hz, noise=WHITE)
    (found,), _ = results([block])
    assert seconds(found.time) == pytest.approx(0, abs=scale_s)
    assert found.backazimuth_deg == pytest.approx(250, abs=3)
    assert found.velocity_km_s == pytest.approx(velocity, rel=0.1)


def test_coherence_detector_finds_emergent_infrasound_that_sta_lta_misses():
    geometry = scattered_array(0.3, 6, "infrasound")
    wave = PlaneWave(at(0), 65, 0.34, snr=4, band_hz=(1, 5), rise_s=200, duration_s=200)
    blocks = [recorded([wave], -400, 220, geometry, 20.0, noise=WHITE, seed=s) for s in range(6)]

    def found(coherence):
        processing = Processing(arrays={"X": {"detection": {"coherence": coherence}}})
        runs = (results([block], processing=processing)[0] for block in blocks)
        beams = ([d for d in run if d.detector != "family"] for run in runs)
        return sum(any(abs(d.backazimuth_deg - 65) < 8 for d in run) for run in beams)

    with_it, without = found(True), found(False)
    assert with_it >= 5
    assert without <= with_it - 2


@pytest.mark.parametrize("apart_s", [2.8, 3.5, 5])
def test_equal_arrival_from_another_direction_is_a_detection_of_its_own(apart_s):
    waves = [PlaneWave(at(0), 300, 8.1, snr=15), PlaneWave(at(apart_s), 20, 8.1, snr=15)]
    found, _ = results([recorded(waves, -90, 40, noise=WHITE)])
    assert [detection.backazimuth_deg for detection in found] == pytest.approx([300, 20], abs=3)


def test_steady_coherent_noise_is_no_signal():
    hum = PlaneWave(at(-1000), 323, 3.2, snr=3, band_hz=(2, 6), duration_s=2000)
    assert results([recorded([hum], 0, 600, noise=WHITE)])[0] == []


def test_gaps_raise_nothing_and_hide_little():
    block = recorded([PlaneWave(at(100), 40, 7.5, snr=8)], -120, 140, noise=WHITE)
    block.data[:] += np.arange(25, dtype=np.float32)[:, None] * 1e4
    block.data[:, 4800:5400] = block.data[:14, 6000:7000] = block.data[3:8, 8000:] = np.nan
    (found,), _ = results([block])
    assert (round(seconds(found.time)), found.sensors) == (100, 20)


def test_users_threshold_replaces_the_derived_one():
    blocks = [recorded([PlaneWave(at(0), 40, 7.5, snr=5)], -90, 30, noise=WHITE)]

    def count(threshold):
        recipe = {"bands": [{"band_hz": (2, 5), "threshold": threshold}]}
        return len(
            results(blocks, processing=Processing(arrays={"ARCES": {"detection": recipe}}))[0]
        )

    assert (count(4), count(100)) == (1, 0)


@pytest.mark.parametrize(("rate_hz", "frequency_hz"), [(40.0, 3.1), (10.0, 3.9)])
def test_amplitude_and_period_hold_with_few_samples_to_a_period(rate_hz, frequency_hz):
    block = recorded([], -30, 10, ARCES, rate_hz, noise=WHITE)
    t = np.arange(block.data.shape[1]) / rate_hz - 30
    block.data[:] += 1000 * np.sin(2 * np.pi * frequency_hz * t) * np.clip(t, 0, 1)
    found = measure(ArrayWindow(block), at(0.5), MeasurementWindow((2.0, 4.8), 3.0, 1.5, 1.5))
    assert found.amplitude == pytest.approx(1000, rel=0.08)
    assert found.period_s == pytest.approx(1 / frequency_hz, rel=0.05)


@pytest.mark.parametrize("size", [1e3, 1e5])
def test_the_ringing_before_a_huge_sharp_onset_does_not_hide_it(size):
    """A digitiser's zero-phase filter rings at the Nyquist frequency, for seconds before it."""
    block = recorded([], -120, 120, noise=WHITE)
    samples, slowness = block.data.shape[1], Slowness.from_direction(120, 7)
    after_s = np.arange(samples // 4) / 40
    spectrum = np.fft.rfft(np.sin(2 * np.pi * 4 * after_s) * np.exp(-after_s), samples)
    onsets_s = 120 - ARCES.offsets_km[:, :2] @ (slowness.east, slowness.north)
    delays = np.exp(-2j * np.pi * np.outer(onsets_s, np.fft.rfftfreq(samples, 1 / 40)))
    block.data[:] += size * block.data.std() * np.fft.irfft(spectrum * delays)
    (found,), _ = results([block])
    assert seconds(found.time) == pytest.approx(0, abs=1)
    assert abs(found.slowness - slowness) < 0.005
