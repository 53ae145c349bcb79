import numba
import numpy as np
import pytest

from arrayd.core.slowness import Slowness
from arrayd.dsp import fk_grid
from arrayd.dsp.fk import FkPlan, taper
from arrayd.dsp.simd import lanes
from arrayd.simulate.demo import arces

ARCES = arces().offsets_km
BAND = (2.0, 5.0)


def wave(offsets, slowness, snr, random, samples=120, rate=40.0, band=BAND, delays_s=0.0):
    """A band-limited plane wave in incoherent noise."""
    hz = np.fft.rfftfreq(2 * samples, 1 / rate)
    shape = (len(offsets) + 1, len(hz))
    source, *noise = random.normal(size=shape) + 1j * random.normal(size=shape)
    leads_s = offsets[:, :2] @ (slowness.east, slowness.north) - delays_s
    spectra = snr * source * np.exp(2j * np.pi * hz * leads_s[:, None]) + noise
    return np.fft.irfft(spectra * ((band[0] <= hz) & (hz <= band[1])))[:, :samples].astype("f4")


def twin(window, offsets, frequencies_hz, points, rate=40.0):
    """Relative power at each of `points`."""
    t = np.arange(window.shape[1]) / rate
    spectra = (window * taper(len(t))) @ np.exp(-2j * np.pi * np.outer(t, frequencies_hz))
    steering = np.exp(-2j * np.pi * (points @ offsets[:, :2].T)[..., None] * frequencies_hz)
    power = (np.abs((steering * spectra).sum(axis=-2)) ** 2).sum(axis=-1)
    return power / (np.abs(spectra) ** 2).sum() / len(window)


def grid(limit, points):
    axis = np.linspace(-limit, limit, points)
    return np.stack(np.meshgrid(axis, axis), axis=-1)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def plan():
    return FkPlan(ARCES, 40.0, 120, BAND, 0.4)


@pytest.mark.parametrize("samples", [120, 37, 8000])
def test_the_power_map_equals_its_numpy_twin(random, samples):
    plan = FkPlan(ARCES, 40.0, samples, BAND, 0.4)
    window = wave(ARCES, Slowness(0.1, -0.2), 1.0, random, samples)
    expected = twin(window, ARCES, plan.frequencies_hz, grid(0.4, 9))
    np.testing.assert_allclose(plan.power_map(window, 9), expected, atol=2e-4)


@pytest.mark.parametrize("square", [False, True])
def test_no_point_of_a_fine_grid_beats_the_peak_even_in_noise(random, square):
    plan = FkPlan(ARCES, 40.0, 120, BAND, 0.4, square=square)
    points = grid(0.4, 81).reshape(-1, 2)
    points = points if square else points[np.hypot(*points.T) <= 0.4]
    for snr in [0.0] * 20 + [0.3] * 10 + [3.0] * 10:
        window = wave(ARCES, Slowness(*random.uniform(-0.45, 0.45, 2)), snr, random)
        peak = plan.peak(window)
        assert (
            peak.rel_power >= plan.power_map(window, points).max() * 0.99
        )  # two lobes may merge into one of the grid's
        (power,) = plan.power_map(window, [(peak.slowness.east, peak.slowness.north)])
        assert peak.rel_power == pytest.approx(power, abs=1e-5)
        extent = max(abs(peak.slowness.east), abs(peak.slowness.north))
        assert (extent if square else abs(peak.slowness)) <= 0.4 + 1e-9


@pytest.mark.parametrize(
    ("sensors", "snr", "site_delay_s"),
    [(range(25), 0.6, 0), (range(25), 3, 0), (range(25), 5, 0.01), ([0, 16, 19, 22], 3, 0)],
)
def test_the_95_percent_ellipse_holds_about_95_percent(random, sensors, snr, site_delay_s):
    offsets = ARCES[list(sensors)]
    plan, distances = FkPlan(offsets, 40.0, 120, BAND, 0.4), []
    for _ in range(400):
        true = Slowness(*random.uniform(-0.15, 0.15, 2))
        delays_s = random.normal(0, site_delay_s, len(offsets))
        peak = plan.peak(wave(offsets, true, snr, random, delays_s=delays_s))
        error = peak.slowness - true
        error = np.array([error.east, error.north])
        distances.append(error @ np.linalg.solve(peak.covariance, error))
    assert 0.88 <= np.mean(np.array(distances) <= 5.99) <= 0.99


@pytest.mark.parametrize(
    ("shrink", "rate", "samples", "band", "limit", "true"),
    [
        (0.03, 1000.0, 200, (30.0, 150.0), 0.7, Slowness(0.05, -0.15)),
        (30.0, 20.0, 600, (0.5, 2.0), 0.15, Slowness(-0.03, 0.04)),
        (0.1, 100.0, 3000, (0.5, 5.0), 3.7, Slowness(2.0, -2.1)),
    ],
    ids=["90 m at 1000 Hz", "90 km at 20 Hz", "infrasound"],
)
def test_any_size_of_array_finds_its_wave(random, shrink, rate, samples, band, limit, true):
    plan = FkPlan(ARCES * shrink, rate, samples, band, limit)
    peak = plan.peak(wave(ARCES * shrink, true, 2.0, random, samples, rate, band))
    assert abs(peak.slowness - true) < 0.1 * plan.step_s_km


def test_missing_and_flat_sensors_are_left_out(plan, random):
    window = wave(ARCES, Slowness(0.1, 0.1), 2.0, random)
    window[3, 50], window[7], window[9, 0] = np.nan, 0.0, np.inf
    rest = [row for row in range(25) if row not in (3, 7, 9)]
    peak, alone = plan.peak(window), FkPlan(ARCES[rest], 40.0, 120, BAND, 0.4).peak(window[rest])
    assert peak.sensors == 22 and abs(peak.slowness - alone.slowness) < 1e-5
    assert peak.f_statistic == pytest.approx(21 * peak.rel_power / (1 - peak.rel_power))
    window[2:] = np.nan
    assert plan.peak(window) is None and np.isnan(plan.power_map(window, [(0, 0)])[0])


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_units_of_the_samples_do_not_matter(plan, random, scale):
    window = wave(ARCES, Slowness(0.1, 0.1), 2.0, random)
    assert abs(plan.peak(window * scale).slowness - plan.peak(window).slowness) < 1e-5


def test_the_grid_from_a_basis_is_within_two_percent_of_the_exact_one(random):
    hz, step = np.arange(6, 16) / 3, 0.0258
    layout = np.zeros((2, 32), np.float32)
    layout[:, :25] = ARCES[:, :2].T
    spectra = random.normal(size=(10, 2, 32)).astype(np.float32)
    tables = fk_grid.steering_tables(layout, step, 16, 2.0, 1 / 3)
    basis = fk_grid.east_basis(layout[0, :25], 32, hz, step, 16)
    exact, mixed = (
        fk_grid.quadrant_powers(spectra, 25, tables, each) for each in (fk_grid.NO_BASIS, basis)
    )
    assert 0 < basis.sensors[..., 0].sum() < 0.3 * 10 * 16 * 25
    assert np.abs(mixed - exact).max() < 0.02 * exact.max()


@pytest.mark.parametrize("samples", [120, 8000])
def test_a_scan_gives_each_window_what_it_gives_alone(random, samples):
    plan = FkPlan(ARCES, 40.0, samples, BAND, 0.4)
    data = wave(ARCES, Slowness(0.1, 0.1), 0.5, random, samples + 400)
    data[4, 130] = np.nan
    firsts = [300, 0, 41, 200]
    found = plan.scan(data, firsts)
    for index, first in enumerate(firsts):
        peak = plan.peak(data[:, first : first + samples])
        assert abs(peak.slowness - Slowness(found.east_s_km[index], found.north_s_km[index])) < 1e-5
        assert (peak.quality, peak.sensors) == (found.quality[index], found.sensors[index])
    with pytest.raises(ValueError, match="do not fit"):
        plan.scan(data, [401])


def test_a_second_wave_lowers_the_quality_and_near_finds_it(plan, random):
    one, other = Slowness(0.1, 0.1), Slowness(-0.2, -0.15)
    window = wave(ARCES, one, 10.0, random)
    assert plan.peak(window).quality == 1
    second = wave(ARCES, other, 10.0, random)
    window += 0.9 * second * window.std() / second.std()
    assert plan.peak(window).quality == 4
    for wanted in (one, other):
        near = (wanted + Slowness(0.02, 0.0), 0.05)
        assert abs(plan.peak(window, near=near).slowness - wanted) < 0.015


def test_windows_that_follow_the_wave_give_the_same_slowness(random):
    offsets, true = ARCES * 20, Slowness(0.1, -0.06)
    data = wave(offsets, true, 5.0, random, 800)
    shifts = np.rint(-40 * offsets[:, :2] @ (0.102, -0.06)).astype(int)
    window = [row[400 + shift : 520 + shift] for row, shift in zip(data, shifts, strict=True)]
    peak = FkPlan(offsets, 40.0, 120, BAND, 0.2).peak(window, shifts / 40)
    assert abs(peak.slowness - true) < 3e-4 and peak.rel_power > 0.85


def test_elevation_corrections_remove_the_bias_of_a_slope(random):
    offsets, true = ARCES.copy(), Slowness(0.08, 0.05)
    offsets[:, 2] = 0.15 * offsets[:, 0]
    delays_s = offsets[:, 2] * np.sqrt(4.5**-2 - abs(true) ** 2)
    window = wave(offsets, true, 20.0, random, delays_s=delays_s)
    assert abs(FkPlan(offsets, 40.0, 120, BAND, 0.4).peak(window).slowness - true) > 0.025
    assert abs(FkPlan(offsets, 40.0, 120, BAND, 0.4, 4.5).peak(window).slowness - true) < 0.002


def test_a_line_of_sensors_admits_that_it_cannot_see_across(random):
    line = np.column_stack([np.linspace(-1, 1, 8), np.zeros(8), np.zeros(8)])
    peak = FkPlan(line, 40.0, 120, BAND, 0.4).peak(wave(line, Slowness(0.1, 0.1), 5.0, random))
    (east, _), (_, north) = peak.covariance
    assert abs(peak.slowness.east - 0.1) < 0.005 and east**0.5 < 0.005 and north**0.5 > 0.3


def test_lanes_compile_to_vector_instructions_and_the_phasor_is_exact():
    @numba.njit
    def phasors(turns, out):
        cos, sin = lanes.phasor(lanes.load(turns, 0))
        lanes.store(out, 0, cos)
        lanes.store(out, lanes.WIDTH, lanes.fma(sin, lanes.splat(1.0), lanes.splat(0.0)))

    turns, out = np.float32([0, 0.1, 0.25, -0.5, 0.499, 3.7, -12.3, 100.6]), np.empty((2, 8), "f4")
    phasors(turns, out)
    expected = np.exp(2j * np.pi * turns.astype(float))
    np.testing.assert_allclose(out[0] + 1j * out[1], expected, atol=2e-6)
    assert "<8 x float>" in phasors.inspect_llvm(phasors.signatures[0])
