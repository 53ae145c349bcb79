import numpy as np
import pytest


def test_the_zone_gives_the_observed_share_and_explains_the_hard_line(cli):
    (row,) = cli("mine", "zone", "--probability", 0.97, "--json").rows
    assert (round(row["share_inside"], 2), row["share_observed"]) == (0.95, 0.88)
    hard = next(s for s in row["strategies"] if (s["of"], s["strategy"]) == ("radius", "hard"))
    radii_km = [hard["distance_km"]]
    radii_km += [
        cli("mine", "zone", "--probability", q, "--json").rows[0]["radius_km"]
        for q in (0.99, 0.997)
    ]
    said = " ".join(row["notes"])
    assert "95%" in said and "88%" in said and radii_km[2] == pytest.approx(1.2, abs=0.01)
    assert all(f"{km:.2f} km" in said for km in radii_km[:2])


def test_at_the_95_percent_distance_one_blast_in_twenty_exceeds_the_limit(cli, tmp_path):
    rng = np.random.default_rng(0)
    away_m = rng.uniform(50, 900, 2000)
    mm_s = 4110 * (10 / away_m) ** 1.73 * 10 ** rng.normal(0, 0.3, 2000)
    rows = (f"1000,{r},{v}\n" for r, v in zip(away_m, mm_s, strict=True))
    (tmp_path / "pgv.csv").write_text("charge_kg,distance_m,pgv_mm_s\n" + "".join(rows))
    for given in ([tmp_path / "pgv.csv"], ["--scatter", 0.3]):
        (row,) = cli("mine", "pgv", *given, "--charge-kg", 1000, "--limit-mm-s", 10, "--json").rows
        for name, share in (("distance_m", 0.5), ("distance_95_m", 0.05)):
            assert np.mean(mm_s * (away_m / row[name]) ** 1.73 > 10) == pytest.approx(
                share, abs=0.02
            )


def test_a_blast_log_with_charges_and_no_magnitudes_gives_a_productivity(cli, tmp_path):
    days = range(1, 29)
    blasts = "".join(f"2024-02-{d:02}T06:00:00Z,0,0,{100_000 if d % 2 else 500}\n" for d in days)
    events = "".join(f"2024-02-{d:02}T06:0{m}:00Z,30,{d},1.0\n" for d in days for m in (1, 5))
    (tmp_path / "log.csv").write_text("time,x_m,y_m,charge_kg\n" + blasts)
    (tmp_path / "events.csv").write_text("time,x_m,y_m,ml\n" + events)
    files = tmp_path / "events.csv", "--blasts", tmp_path / "log.csv"
    window = cli("mine", "triggered", *files, "--min-blast", 2, "--shuffles", 0, "--json").rows[0]
    assert (window["linked"], window["productivity"]) == (56, 2.0)


def test_a_mistyped_year_in_a_catalogue_is_refused_by_name(cli, tmp_path):
    (tmp_path / "blasts.csv").write_text("origin_time,charge_t\n3020-01-01T10:00:00Z,50\n")
    done = cli("mine", "stats", tmp_path / "blasts.csv")
    assert done.status and "3020-01-01" in done.err and "blasts.csv" in done.err
