import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from arrayd.config.mine import AlertSettings, YieldFit
from arrayd.core.records import Event
from arrayd.core.time import iso, ns, parse_time
from arrayd.formats.bulletins import read_bulletin
from arrayd.mine.catalogue import from_bulletin
from arrayd.mine.decay import fit_omori
from arrayd.mine.regression import regress
from arrayd.mine.stats import gutenberg_richter
from arrayd.mine.triggered import Triggering
from arrayd.mine.zone import KHIBINY, hazard_zone
from arrayd.mine.zone_fit import fit_zone
from arrayd.store.writer import Store
from benchmarks.simulated_catalogue import Seismicity, simulate_catalogue, write_catalogue
from tests.publish.bulletin_events import TELESEISM

SMALL = Seismicity(events=6000, blasts=200, years=3)
START = parse_time("2022-01-01T00:00:00Z")


def triggering(truth, seed=0):
    catalogue = simulate_catalogue(truth, seed)
    return Triggering(catalogue[catalogue.is_blast], catalogue[~catalogue.is_blast])


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("catalogue") / "simulated.csv"
    write_catalogue(simulate_catalogue(SMALL), path)
    return path


def test_the_khibiny_yields_give_the_stated_fit(cli, shared, tmp_path):
    table, figure = shared / "tables" / "khibiny_yields.csv", tmp_path / "yield.svg"
    rows = cli("mine", "yield", table, "--ml", 2.5, "--json", "--plot", figure).rows
    fits = {(row["mine"], *row["predictors"]): row for row in rows}
    overall = fits[None, "ml"]
    assert len(fits) == 12 and figure.stat().st_size
    assert (overall["intercept"], *overall["slopes"]) == pytest.approx((0.607, 0.580), abs=0.001)
    assert fits["3", "ml"]["r"] == pytest.approx(0.92, abs=0.005)
    assert (overall["count"], round(overall["interval_factor"])) == (75, 3)
    assert overall["interval_t"][0] < overall["yield_t"] < overall["interval_t"][1]
    assert YieldFit.model_validate({key: overall[key] for key in YieldFit.model_fields})


def test_prediction_intervals_hold_95_in_100_new_blasts():
    rng, held = np.random.default_rng(0), []
    for _ in range(2000):
        x = rng.uniform(1, 3, (7, 2))
        y = x @ [0.3, 0.7] + rng.normal(0, 0.2, 7)
        (middle,), (half,) = regress(x[1:], y[1:]).predict(x[0])
        held.append(abs(y[0] - middle) < half)
    assert np.mean(held) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    ("probability", "name", "km"),
    [
        (0.89, "radius_km", 0.40),
        (0.97, "radius_km", 0.69),
        (0.94, "height_km", 0.28),
        (0.99, "height_km", 0.43),
    ],
)
def test_the_published_parameters_give_the_papers_zones(cli, probability, name, km):
    (row,) = cli("mine", "zone", "--probability", probability, "--json").rows
    assert row[name] == pytest.approx(km, abs=0.02)


def test_the_zone_says_what_it_is_and_is_not(cli):
    out = cli("mine", "zone", "--probability", 0.89).out
    for words in ("not the share", "0.81", "Khibiny", "from energy", "not ML", "no clearance"):
        assert words in out


@pytest.mark.parametrize("probability", [0.6, 0, -1, 1, 97, "nan"])
def test_a_probability_outside_the_equations_range_is_refused(cli, probability):
    ran = cli("mine", "zone", "--probability", probability)
    assert ran.status == 2 and "from 0.61" in ran.err


def test_the_zones_three_chances_match_a_direct_simulation():
    rng, zone = np.random.default_rng(0), hazard_zone(0.9)
    blasts = np.repeat(np.arange(200_000), rng.poisson(rng.exponential(0.64, 200_000)))
    far = 0.03 + rng.exponential(1 / 4.61, len(blasts)) > zone.radius_km
    deep = 0.12 + rng.exponential(1 / 13.78, len(blasts)) > zone.height_km
    quiet = [1 - len(set(blasts[outside])) / 200_000 for outside in (far, deep, far | deep)]
    assert quiet == pytest.approx([0.9, 0.9, zone.joint_probability], abs=0.003)
    assert 1 - far.mean() == pytest.approx(zone.share_inside, abs=0.003)


def test_molchans_strategies_come_near_the_papers(cli):
    (row,) = cli("mine", "zone", "--probability", 0.9, "--json").rows
    distances_km = [strategy["distance_km"] for strategy in row["strategies"]]
    assert distances_km == pytest.approx([0.40, 0.69, 1.2, 0.20, 0.28, 0.43], rel=0.15)


@pytest.mark.parametrize(
    "truth",
    [
        Seismicity(),
        Seismicity(
            zone=KHIBINY.model_copy(update={"productivity": 1.2, "radial_decay_per_km": 8.0}),
            b=1.0,
            omori_p=1.4,
        ),
    ],
)
def test_a_simulated_catalogue_of_the_papers_size_gives_its_parameters_back(truth):
    found = triggering(truth)
    assert len(found.events) == 71_664
    omori = found.omori(*found.reach(found.by_neighbour(0)))
    fitted = fit_zone(found, resamples=0).parameters
    assert fitted.model_dump() == pytest.approx(truth.zone.model_dump(), rel=0.1)
    laws = truth.b, truth.omori_p, truth.omori_c_s
    assert (found.b, omori.p, omori.c_s) == pytest.approx(laws, rel=0.1)


def test_the_pruned_search_finds_the_same_neighbours_as_every_pair():
    found = triggering(replace(SMALL, events=1500, blasts=80))
    events, blasts = found.events, found.blasts
    days = (events.time[:, None] - blasts.time) / 86_400e9
    km = np.maximum(np.linalg.norm(events.ground_km[:, None] - blasts.ground_km, axis=2), 0.025)
    pairs = np.where(days > 0, days * km**1.5 * 10 ** (-found.b * blasts.magnitude), np.inf)
    assert found.proximities.real == pytest.approx(pairs.min(axis=1), rel=1e-6)


def test_blasts_that_trigger_nothing_pass_the_shuffle_test_only_by_chance():
    p_values = []
    for seed in range(15):
        found = triggering(replace(SMALL, events=2000, triggers=False), seed)
        p_values += [found.by_window(2, 10, 19).p_value, found.by_neighbour(19).p_value]
        assert found.omori(7200, 10) is None
    assert np.mean(np.array(p_values) <= 0.05) <= 0.15


def test_kremenetskayas_rockbursts_decay_by_omoris_law():
    omori = fit_omori(np.arange(13) * 600.0, np.array([27, 4, 3, 1, 2, 1, 0, 1, 1, 1, 2, 1]))
    assert omori.expected()[0] == pytest.approx(27, abs=1)
    assert omori.expected()[:3].sum() > 0.7 * 44  # "during the first half hour"


def test_triggered_reports_both_methods_and_writes_its_links(cli, simulated, tmp_path):
    links, figure = tmp_path / "links.csv", tmp_path / "t.png"
    options = "--shuffles", 99, "--out", links, "--plot", figure, "--json"
    window, nearest = cli("mine", "triggered", simulated, *options).rows
    assert (window["method"], nearest["method"]) == ("window", "nearest_neighbour")
    assert window["p_value"] == nearest["p_value"] == 0.01 and figure.stat().st_size
    rows = list(csv.DictReader(links.read_text().splitlines()))
    assert len(rows) == window["linked"] + nearest["linked"]
    assert max(float(row["lag_s"]) for row in rows if row["method"] == "window") <= 7200


def test_a_fitted_zone_has_errors_and_can_go_into_a_template(cli, simulated, tmp_path):
    options = "--probability", 0.97, "--plot", tmp_path / "z.png", "--json"
    (row,) = cli("mine", "zone", simulated, *options).rows
    assert abs(row["radius_km"] - 0.687) < 3 * row["radius_error_km"] < 0.15
    assert [each["strategy"] for each in row["strategies"]] == ["soft", "neutral", "hard"] * 2
    assert "Khibiny" not in str(row["notes"])
    assert AlertSettings(threshold={"ml": 2}, zone=row["parameters"])


@pytest.mark.parametrize("b", [0.8, 1.5])
def test_completeness_and_b_come_back_through_a_gradual_detection_limit(b):
    rng = np.random.default_rng(1)
    magnitudes = rng.exponential(1 / (b * np.log(10)), 300_000).round(1)
    law = gutenberg_richter(magnitudes[rng.random(300_000) < stats.norm.cdf(magnitudes, 0.8, 0.15)])
    assert 1.0 <= law.completeness <= 1.4 and abs(law.b - b) < 3 * law.b_error < 0.06


def test_the_b_value_leaves_out_the_blasts_and_the_hours_count_them(cli, simulated):
    mixed, others, blasts = (
        cli("mine", "stats", simulated, *only, "--json").rows[0]
        for only in ((), ("--only", "others"), ("--only", "blasts"))
    )
    assert mixed["b_value"] == others["b_value"] == pytest.approx(SMALL.b, abs=0.05)
    assert (sum(mixed["by_hour"]), mixed["blasts"]) == (6200, 200)
    assert "leave out the blasts" in str(mixed["notes"])
    assert blasts["completeness"] >= 2 and "not of the rock" in str(blasts["notes"])


@pytest.mark.parametrize(("usual", "scale"), [("ML", "ml"), ("mb", "magnitude")])
def test_quakeml_whose_preferred_magnitudes_differ_in_type_gives_one_scale(tmp_path, usual, scale):
    from obspy.core import event as quakeml

    events = [
        quakeml.Event(
            origins=[quakeml.Origin(time=iso(START + ns(n)), latitude=67.0, longitude=33.0)],
            magnitudes=[quakeml.Magnitude(mag=n + 1.0, magnitude_type=kind)],
        )
        for n, kind in enumerate((usual, "Md", usual))
    ]
    quakeml.Catalog(events).write(tmp_path / "e.xml", "QUAKEML")
    catalogue = from_bulletin(read_bulletin(tmp_path / "e.xml"))
    assert catalogue.scale == scale
    np.testing.assert_equal(catalogue.magnitude, [1.0, np.nan, 3.0])


def test_kiruna_blasts_at_one_local_hour_in_summer_and_winter(cli, shared, tmp_path):
    command = "mine", "stats", shared / "helsinki_2022.csv", "--site", "kiruna", "--json"
    (row,) = cli(*command, "--plot", tmp_path / "s.png").rows
    assert (row["peak_hour_winter"], row["peak_hour_summer"]) == (1, 1)
    assert row["by_hour"][1] > 5 * np.median(row["by_hour"])
    assert row["b_value"] > 0  # of the blasts, since the six other events are too few
    assert row["cumulative_energy_j"]["2022-12"] == row["energy_j"]
    (utc,) = cli(*command, "--timezone", "UTC", "--start", "2022-05-01", "--end", "2022-09-01").rows
    assert utc["peak_hour"] == 23


def test_a_store_its_quakeml_and_its_csv_are_one_catalogue(cli, tmp_path):
    kinds = ["mining explosion", "induced or triggered event", "induced or triggered event"] * 12
    with Store(tmp_path / "state") as store:
        for n, kind in enumerate(kinds):
            fields = {"id": f"e{n}", "status": "identified", "site": "kh1", "event_type": kind}
            time = START + ns(86_400 * (n // 3) + 600 * (n % 3))
            event = Event(origin_time=time, latitude=67.7, longitude=33.7, phases=(), **fields)
            store.commit([event, replace(event, ml=1.0 + n % 7 / 10)])
        far = replace(event, id="far", status="unknown", site=None, teleseism=True, ml=5.0)
        store.commit([replace(far, latitude=None, longitude=None), TELESEISM])
    sources = [tmp_path / "state"]
    for form in ("quakeml", "csv"):
        sources.append(tmp_path / form)
        sources[-1].write_text(cli("bulletin", sources[0], "--format", form).out)
    for source in sources:
        window = cli("mine", "triggered", source, "--site", "KH1", "--json").rows[0]
        assert (window["blasts"], window["linked"]) == (12, 24)
        (row,) = cli("mine", "stats", source, "--json").rows
        assert row["energy_j"] == pytest.approx(
            sum(10 ** (5.8 + n % 7 * 0.18) for n in range(36)), 1e-4
        )


def test_the_papers_swarm_law_comes_back(cli, tmp_path):
    hours = np.exp((np.arange(9, 116) - 68) / 18) - 0.037
    path = tmp_path / "swarm.csv"
    path.write_text("\n".join(["origin_time", *(iso(START + ns(3600 * h)) for h in hours)]))
    options = "--blast-time", iso(START), "--plot", tmp_path / "s.png", "--json"
    (row,) = cli("mine", "swarm", path, *options).rows
    assert (row["slope"], row["t0_h"]) == pytest.approx((18, 0.037), rel=0.04) and not row["notes"]


def test_ground_velocity_follows_equation_1_or_a_mines_own_readings(cli, tmp_path):
    (row,) = cli("mine", "pgv", "--charge-kg", 1000, "--distance-m", 100, "--json").rows
    assert row["pgv_mm_s"] == pytest.approx(4110 * 0.1**1.73, rel=1e-4)
    path = tmp_path / "pgv.csv"
    readings = (f"{q},{r},{900 * (q ** (1 / 3) / r) ** 1.5}" for q in (8, 64) for r in (50, 300))
    path.write_text("\n".join(["charge_kg,distance_m,pgv_mm_s", *readings]))
    options = "--charge-kg", 27, "--limit-mm-s", 0.9, "--plot", tmp_path / "p.png", "--json"
    (row,) = cli("mine", "pgv", path, *options).rows
    assert (row["exponent"], row["distance_m"]) == pytest.approx((1.5, 300))


@pytest.mark.parametrize(
    ("command", "text", "words"),
    [
        ("yield", "yield_t,ml\n10,2\n20,2\n30,2", "too few rows"),
        ("yield", "yield_t,ml\n10,2\n-5,2", ":3: yield_t"),
        ("stats", "origin_time\n", "holds no events"),
        ("stats", "<html>", "QuakeML"),
        ("stats --timezone Mars/Base", "origin_time\n2022-01-01T00:00Z", "no time zone"),
        ("stats --site nowhere", "origin_time\n2022-01-01T00:00Z", "no template"),
        ("stats --magnitude mw", "origin_time,ml\n2022-01-01T00:00Z,1", "give ml or leave it out"),
        ("swarm --blast-time=", "origin_time\n2022-01-01T00:00Z", "--blast-time: '' is not"),
        ("triggered", "origin_time\n2022-01-01T00:00Z", "holds no blasts"),
        ("swarm", "origin_time,event_type\n2022-01-01T00:00Z,blast", "0 events follow"),
        (
            "zone --probability 0.9",
            "origin_time,event_type\n2022-01-01T00:00Z,blast\n2022-01-01T00:10Z,",
            "a fit needs 30",
        ),
    ],
)
def test_a_catalogue_that_cannot_answer_says_why(cli, tmp_path, command, text, words):
    (path := tmp_path / "table.csv").write_text(text)
    ran = cli("mine", *command.split(), path)
    assert ran.status == 2 and words in ran.err


@pytest.mark.parametrize("command", ["stats", "triggered"])
@pytest.mark.parametrize("kinds", [("blast", "quake"), ("quake", "blast")])
def test_two_bare_events_give_nulls_and_a_figure(cli, tmp_path, command, kinds):
    path = tmp_path / "two.csv"
    path.write_text("origin_time,type\n2022-01-01T00:00Z,{}\n2022-01-01T00:10Z,{}".format(*kinds))
    row = cli("mine", command, path, "--plot", tmp_path / "f.png", "--json").rows[0]
    assert row["b_value"] is None and (tmp_path / "f.png").exists()
