import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from scipy.integrate import quad

from arrayd.core.time import iso, ns, parse_time
from arrayd.formats.tables import Column, read_table
from arrayd.ingest.write import pack_samples
from arrayd.mine.source import (
    GroundMotion,
    Rock,
    energy_share,
    fit_record,
    moment_magnitude,
    rupture_speeds,
    source_parameters,
    stress_drop_mpa,
)
from arrayd.simulate.pulses import brune_pulse

RATE, START = 10_000.0, parse_time("2019-07-06T10:00:00Z")


def noisy(pulse, snr, seed=0):
    return pulse + np.random.default_rng(seed).normal(0, np.abs(pulse).max() / snr, len(pulse))


def measured(trace, wave="S", distance_m=100.0, acceleration=False, rock=None, onset=5000, **more):
    rock, record = rock or Rock(), GroundMotion(np.atleast_2d(trace), RATE, onset, acceleration)
    found = fit_record(record, wave, distance_m, rock, **more)
    return source_parameters(*found, wave, distance_m, rock)


def pulse(corner_hz=300.0, **more):
    return brune_pulse(-2.0, corner_hz, 100.0, "S", RATE, 0.5, 10_000, **more)


def test_the_papers_magnitudes_and_stress_drops_follow_from_its_moments_and_corners(shared):
    columns = [Column(name, "number") for name in ("mw", "m0_nm", "corner_hz", "stress_drop_mpa")]
    rows = read_table(shared / "tables" / "korobkovskoye_sources.csv", columns).rows
    mw = [moment_magnitude(row["m0_nm"]) - row["mw"] for row in rows]
    drops = [
        stress_drop_mpa(r["m0_nm"], r["corner_hz"], 1.66, 3.13) / r["stress_drop_mpa"] for r in rows
    ]
    worst = np.abs(mw).max(), np.abs(np.array(drops) - 1).max()
    print(f"{len(rows)} events: Mw within {worst[0]:.3f}, stress drops within {worst[1]:.1%}")
    assert len(rows) == 94 and worst[0] <= 0.04 and worst[1] <= 0.1


def test_the_papers_apparent_stresses_imply_a_rigidity_of_26_gpa(shared):
    columns = [Column(name, "number") for name in ("m0_nm", "energy_j", "apparent_stress_mpa")]
    rows = read_table(shared / "tables" / "korobkovskoye_sources.csv", columns).rows
    implied_gpa = (
        np.median([r["apparent_stress_mpa"] * r["m0_nm"] / r["energy_j"] for r in rows]) / 1e3
    )
    print(f"the table's rigidity is {implied_gpa:.0f} GPa")
    assert (round(implied_gpa), round(Rock().rigidity_pa / 1e9)) == (26, 33)


def errors_of_40_pulses(acceleration, snr):
    """In Mw, and as a share of the corner. NaN where one was not measured."""
    rng, errors = np.random.default_rng(0), []
    for seed in range(40):
        mw, corner_hz, away_m = rng.uniform((-2.7, 120, 25), (-1.4, 760, 400))
        wave = "PS"[seed % 2]
        trace = brune_pulse(mw, corner_hz, away_m, wave, RATE, 0.5, 10_000, acceleration)
        record = GroundMotion(noisy(trace, snr, seed)[None], RATE, 5000, acceleration)
        fit = fit_record(record, wave, away_m, Rock())
        found = fit and source_parameters(*fit, wave, away_m, Rock())
        sizes = np.array([found and found.mw, found and found.corner_hz], float)
        errors.append((sizes[0] - mw, sizes[1] / corner_hz - 1))
    return np.abs(errors)


@pytest.mark.parametrize(("acceleration", "snr"), [(False, 40), (True, 400)])
def test_simulated_pulses_in_noise_give_their_magnitude_and_corner(acceleration, snr):
    worst = errors_of_40_pulses(acceleration, snr).max(axis=0)
    print(f"peak/noise {snr}: Mw within {worst[0]:.3f}, corners within {worst[1]:.1%}")
    assert worst[0] <= 0.1 and worst[1] <= 0.15


@pytest.mark.parametrize(("acceleration", "snr", "least"), [(False, 10, 18), (True, 100, 38)])
def test_four_times_weaker_pulses_are_measured_less_often(acceleration, snr, least):
    good = (errors_of_40_pulses(acceleration, snr) <= (0.1, 0.15)).all(axis=1).sum()
    print(f"peak/noise {snr}: {good} of 40 within 0.1 in Mw and 15% in the corner")
    assert good >= least


def test_a_pulse_written_out_in_time_gives_its_moment_and_energy():
    """Independent of the simulator: u = plateau w² t exp(-w t), and Parseval's theorem."""
    w, t = 2 * np.pi * 100, np.maximum(np.arange(10_000) / RATE - 0.5, 0)
    plateau = 1e6 * 0.63 / (4 * np.pi * 3400 * 3130**3 * 100)
    found = measured(noisy(np.gradient(plateau * w**2 * t * np.exp(-w * t), 1 / RATE), 1000))
    energy_j = 4 * np.pi * 3400 * 3130 * 100**2 * 3 * plateau**2 * w**3 / 4
    assert (found.m0_nm, found.corner_hz) == pytest.approx((1e6, 100), rel=0.03)
    assert found.energy_j == pytest.approx(energy_j, rel=0.06)
    assert found.radiation_efficiency == pytest.approx(0.25, abs=0.02)


def test_a_narrow_band_is_corrected_for():
    wide, narrow = (measured(noisy(pulse(), 1000), band_hz=band) for band in (None, (10, 600)))
    assert narrow.energy_in_band_j < 0.55 * wide.energy_j
    assert narrow.energy_j == pytest.approx(wide.energy_j, rel=0.05)


@pytest.mark.parametrize("top_hz", [100, 300, 1000])
def test_the_energy_share_is_the_integral_and_not_the_misprint(top_hz):
    def square(f):
        return (f / (1 + (f / 300) ** 2)) ** 2

    share = quad(square, 10, top_hz)[0] / quad(square, 0, np.inf)[0]
    assert energy_share((10, top_hz), 300) == pytest.approx(share)


def test_rupture_speeds_satisfy_equations_13_and_14():
    ii, iii = rupture_speeds(0.3)
    assert 1 - (1 - ii / 0.92) / (1 - ii) ** 0.5 == pytest.approx(0.3)
    assert 1 - ((1 - iii) / (1 + iii)) ** 0.5 == pytest.approx(0.3)
    assert rupture_speeds(1.2) is None


def test_a_corner_above_the_band_leaves_only_the_moment():
    for found in (
        measured(noisy(pulse(9000), 300)),
        measured(noisy(pulse(1500), 300), band_hz=(10, 1000)),
    ):
        assert found.mw == pytest.approx(-2, abs=0.05) and "above" in found.notes[0]
        assert not found.corner_in_band
        assert found.corner_hz is found.stress_drop_mpa is found.energy_j is None


def test_a_corner_below_the_band_leaves_not_even_the_moment():
    found = measured(noisy(pulse(60), 1000), band_hz=(200, 2000))
    assert found.mw is found.corner_hz is None and "below" in found.notes[0]


def test_noise_alone_gives_no_fit():
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(size=(1, 10_000))
        assert fit_record(GroundMotion(noise, RATE, 5000), "S", 100.0, Rock()) is None


@pytest.mark.parametrize("off", [-60, 15])
def test_an_offset_and_an_onset_given_early_or_late_change_little(off):
    found = measured(noisy(pulse(), 200) + 1e-3, onset=5000 + off)
    assert found.mw == pytest.approx(-2, abs=0.05) and found.corner_hz == pytest.approx(300, 0.1)


def test_the_p_window_stops_before_s():
    p = brune_pulse(-2.0, 450, 100.0, "P", RATE, 0.5 - 100 / 3130 + 100 / 5570, 10_000)
    found = measured(noisy(p + pulse(), 1000), "P", onset=4860)
    assert found.mw == pytest.approx(-2, abs=0.05) and found.corner_hz == pytest.approx(450, 0.1)


def test_attenuation_is_undone_when_q_is_given():
    trace = noisy(pulse(rock=Rock(q=150)), 1000)
    assert measured(trace).corner_hz < 250
    assert measured(trace, rock=Rock(q=150)).corner_hz == pytest.approx(300, rel=0.1)


def test_the_command_reads_a_file_and_refuses_what_it_cannot_measure(cli, tmp_path):
    path = tmp_path / "simulated.mseed"
    samples = noisy(pulse(), 100).astype(np.float32)
    path.write_bytes(b"".join(pack_samples("SY.T1..GHZ", START, RATE, samples)))

    def run(seconds, *more):
        fixed = "--distance-m", 100, "--phase", "S", "--units", "m/s", "--json"
        return cli("mine", "source", path, "--onset", iso(START + ns(seconds)), *fixed, *more)

    (row,) = run(0.5, "--plot", tmp_path / "source.png").rows
    assert row["mw"] == pytest.approx(-2, abs=0.03) and row["corner_hz"] == pytest.approx(300, 0.06)
    drop_mpa = stress_drop_mpa(row["m0_nm"], row["corner_hz"], 1.32, 3.13)
    assert row["stress_drop_mpa"] == pytest.approx(drop_mpa, 1e-3)
    assert run(0.5, "--density-kg-m3", 1700).rows[0]["m0_nm"] == pytest.approx(
        row["m0_nm"] / 2, 1e-3
    )
    for ran in (
        run(60),
        run(1.5),
        run(0.8),
        run(0.5, "--vs-km-s", 7),
        run(0.5, "--distance-m", "nan"),
    ):
        assert ran.status == 2, ran.out


def test_pulses_with_s_behind_them_and_microseisms_give_their_magnitude_or_a_flag():
    rng, sound = np.random.default_rng(1), []
    for n in range(80):
        rate_hz, corner_hz, away_m = rng.uniform(
            *[
                ((1e4, 120, 25), (1e4, 760, 400)),
                ((1e3, 20, 300), (1e3, 150, 3e3)),
                ((100, 2, 5e3), (100, 15, 4e4)),
            ][n % 3]
        )
        onsets_s = {"P": 6000 / rate_hz, "S": 6000 / rate_hz + Rock().lag_s(away_m)}
        pulses = {
            w: brune_pulse(
                -1.0, corner_hz * (1.5 if w == "P" else 1), away_m, w, rate_hz, at, 12_000
            )
            for w, at in onsets_s.items()
        }
        wave, t = "PS"[n % 2], np.arange(12_000) / rate_hz
        swell = sum(np.sin(2 * np.pi * hz * t + 99 * hz) for hz in rng.uniform(0.12, 0.5, 8)) / 2
        noise = swell * 10 ** rng.uniform(-1, 2) + rng.normal(size=len(t)) / 10 ** rng.uniform(1, 3)
        trace = sum(pulses.values()) + np.abs(pulses[wave]).max() * noise
        record = GroundMotion(trace[None], rate_hz, round(onsets_s[wave] * rate_hz))
        fit = fit_record(record, wave, away_m, Rock())
        if fit and not (found := source_parameters(*fit, wave, away_m, Rock())).flags:
            sound.append(abs(found.mw + 1.0))
    print(f"{len(sound)} of 80 have no flag, and are within {max(sound):.2f} in Mw")
    assert len(sound) >= 40 and max(sound) <= 0.15


def test_p_ends_before_s_even_if_s_hides_in_a_long_coda():
    coda = np.random.default_rng(1).normal(size=10_000) * np.exp(
        -np.abs(np.arange(10_000) - 5000) / 2000
    )
    coda[:5000] = 0.0
    assert measured(noisy(coda, 300), "P", 500.0).window_s < Rock().lag_s(500.0)


def test_the_command_removes_a_geophones_response_and_the_free_surface(cli, tmp_path):
    poles = [2 * np.pi * 100 * (-0.7 + sign * 0.714j) for sign in (1, -1)]
    response = Response.from_paz([0j, 0j], poles, 1e9, 2000.0, "M/S", "COUNTS", 2000.0)
    channel = Channel("GHZ", "", 0, 0, 0, 0, azimuth=0, dip=-90, response=response)
    stations = Inventory([Network("SY", [Station("T1", 0, 0, 0, [channel])])])
    stations.write(str(tmp_path / "stations.xml"), "STATIONXML")
    s = 2j * np.pi * np.fft.rfftfreq(10_000, 1 / RATE)
    counts = np.fft.irfft(2e9 * np.fft.rfft(pulse()) * s**2 / ((s - poles[0]) * (s - poles[1])))
    path = tmp_path / "simulated.mseed"
    path.write_bytes(
        b"".join(pack_samples("SY.T1..GHZ", START, RATE, noisy(counts, 1000).astype("f4")))
    )
    words = "mine", "source", path, "--onset", iso(START + ns(0.5)), "--distance-m", 100, "--json"
    known = "--inventory", tmp_path / "stations.xml"
    (row,) = cli(*words, "--phase", "S", *known, "--free-surface").rows
    assert row["mw"] == pytest.approx(-2, abs=0.05) and row["flags"] == []
    assert "holds_s" in cli(*words, "--phase", "P", *known, "--length", 0.05).rows[0]["flags"]
    assert (
        cli(*words, "--phase", "S").status
        == cli(*words, "--phase", "S", *known, "--gain", 2).status
        == 2
    )


def real(cli, path, channel, onset, distance_m, *more):
    """With a nominal gain, since neither recording comes with a response."""
    words = "--channels", channel, "--onset", onset, "--distance-m", distance_m, "--phase", "P"
    return cli("mine", "source", path, *words, "--units", "m/s", "--gain", 1e9, "--json", *more)


def test_p_of_a_real_earthquake_at_35_km_ends_before_s(cli, shared):
    path = shared / "recordings" / "pom_2015" / "waveforms" / "us20002w6z.mseed"
    words = cli, path, "9C.POM01..SHZ", "2015-06-29T15:21:59.3", 35_000
    own, pulse_alone, all_of_it = (
        real(*words, *more).rows[0] for more in ((), ("--length", 1.5), ("--length", 48))
    )
    print(f"{own['window_s']} s: Mw {own['mw']}, and {pulse_alone['mw']} from the pulse alone")
    assert own["window_s"] < 5.0  # S comes 6.8 s after P
    assert own["mw"] == pytest.approx(pulse_alone["mw"], abs=0.1)
    assert "holds_s" in all_of_it["flags"]


def test_a_real_icequake_is_fitted_above_the_noise_and_alike_at_ten_sensors(cli, shared, tmp_path):
    onset = obspy.UTCDateTime("2020-01-01T01:30:47.685Z")
    stream = obspy.read(
        shared / "recordings" / "rutford_2020" / "waveforms.mseed",
        starttime=onset - 30,
        endtime=onset + 2,
    )
    stream.write(path := tmp_path / "cut.mseed")
    ice = "--density-kg-m3", 917, "--vp-km-s", 3.84, "--vs-km-s", 1.97
    rows = [real(cli, path, trace.id, onset, 2800, *ice).rows[0] for trace in stream]
    mws = [row["mw"] for row in rows if row.get("mw") is not None]
    lowest_hz, off = min(row["band_hz"][0] for row in rows), np.abs(mws - np.median(mws)).max()
    print(f"{len(mws)} of 10 within {off:.2f}, from {lowest_hz} Hz,", [r["flags"] for r in rows])
    assert lowest_hz > 10 and len(mws) >= 9 and off <= 0.15
