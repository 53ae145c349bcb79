import pytest

from arrayd.config.signatures import load_master
from arrayd.core.time import NS, parse_time
from benchmarks.correlation import PAIRS


def source(shared, name):
    folder = shared / "recordings" / name
    table = folder / "stations.csv"
    return [folder / "waveforms.mseed", "--inventory", table] if table.exists() else [folder]


def master(name):
    start, length_s, band_hz, _, _ = PAIRS[name]
    return ["--master", start, "--length", length_s, "--band", *band_hz]


@pytest.mark.parametrize("name", PAIRS)
def test_a_real_master_finds_itself_and_its_repeat_at_the_known_lag_and_nothing_else(
    cli, shared, name
):
    start, *_, lag_s, within_s = PAIRS[name]
    own, repeat = cli("correlate", *source(shared, name), *master(name), "--json").rows
    assert parse_time(own["time"]) == parse_time(start) and own["correlation"] == 1
    assert abs((parse_time(repeat["time"]) - parse_time(start)) / NS - lag_s) <= within_s
    known = {"ilar_2017": 0.89, "kev_2007": 0.61, "il01_pair": 0.8}[name]
    assert repeat["correlation"] == pytest.approx(known, abs=0.03)


def test_a_master_is_saved_grown_and_run_again_over_another_span(cli, shared, tmp_path):
    ilar = source(shared, "ilar_2017")
    span = ["--start", "2017-09-03T04:45:00", "--end", "2017-09-03T04:50:00"]
    ran = cli(
        "correlate", *ilar, *master("ilar_2017"), *span, "--out", tmp_path, "--grow", 2, "--json"
    )
    first, second = sorted(tmp_path.iterdir())
    assert [row["saved"] for row in ran.rows if row["saved"]] == [str(second)] and str(
        first
    ) in ran.err
    assert load_master(second).header.relative_magnitude == pytest.approx(-1.6, abs=0.1)
    (row,) = cli("correlate", *ilar, "--master", first, *span, "--json").rows
    assert row["time"].startswith("2017-09-03T04:47:46.") and row["channels"] == 18
    other = cli("correlate", *source(shared, "kev_2007"), "--master", first)
    assert other.status == 2 and "cut at 20 Hz" in other.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--master 2007-08-15T08:00:31", ["--length", "--band"]),
        ("--master noon --length nan --band 8 2", ["--master", "--length", "--band"]),
        ("--master 2007-08-15T09:00:00 --length 20 --band 2 8", ["inside the recording"]),
        ("--master 2007-08-15T08:00:35 --length 0.2 --band 2 8", ["match anything"]),
        ("--master 2007-08-15T08:00:35 --length 20 --band 30 40", ["Nyquist"]),
        ("--master 2007-08-15T08:00:35 --length 1e6 --band 2 8", ["memory"]),
        ("--master 2007-08-15T08:00:35 --length 20 --band 2 8 --grow 2", ["--out"]),
        ("--master 2007-08-15T08:00:35 --length 9 --band 2 8 --onset 2007-08-16", ["outside"]),
        ("--master absent.npz", ["absent.npz"]),
        ("--master absent.npz --length 3", ["has its own"]),
    ],
)
def test_bad_usage_is_refused_with_every_fault(cli, shared, arguments, words):
    ran = cli("correlate", *source(shared, "kev_2007"), *arguments.split())
    assert ran.status == 2 and all(word in ran.err for word in words)
