"""Calibration from tables, through the command."""

import shutil

import numpy as np
import pytest

from arrayd.config.shipped import shipped
from arrayd.config.templates import load_templates
from arrayd.core.time import iso, ns, parse_time
from arrayd.formats.documents import load_document

HEADINGS = "site,arrival_time,backazimuth_deg,velocity_km_s"
EVENTS = shipped("tables", "events")


def rows(site, count, backazimuth_deg, velocity_km_s, more="", scatter_deg=0.5, seed=0):
    """Made-up first P arrivals, one a day at 10:30 UTC."""
    random = np.random.default_rng(seed)
    return [
        f"{site},{iso(parse_time('2020-01-01T10:30:00Z') + ns(86_400 * day))},"
        f"{random.normal(backazimuth_deg, scatter_deg):.2f},"
        f"{random.normal(velocity_km_s, scatter_deg / 8):.3f}{more}"
        for day in range(count)
    ]


def learnt(tmp_path):
    return {site.site: site for site in load_templates([tmp_path / "out"])}


def first_band(site, phase="Pn"):
    return site.arrays["ARCES"].phases[phase].bands[0]


def test_shipped_templates_are_what_the_tables_give(calibrate, tmp_path):
    assert calibrate(*sorted(EVENTS.iterdir())).status == 0
    fresh = learnt(tmp_path)
    as_shipped = load_templates([shipped("templates")])
    assert len(as_shipped) == len(fresh) == 17
    by_hand = {"yield_fits", "alerts", "made_from"}
    for site in as_shipped:
        assert site.model_dump(exclude=by_hand) == fresh[site.site].model_dump(exclude=by_hand)
        assert set(fresh[site.site].made_from) <= set(site.made_from)


def test_making_the_shipped_templates_again_changes_no_byte(calibrate, tmp_path):
    shutil.copytree(shipped("templates"), tmp_path / "out")
    before = {file.name: file.read_bytes() for file in (tmp_path / "out").iterdir()}
    assert calibrate(*sorted(EVENTS.iterdir())).status == 0
    assert {file.name: file.read_bytes() for file in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize(
    ("arrivals", "sites", "measured"),
    [("kola_blasts_arces", "kola_sites", 13), ("kiruna_arrivals", "other_sites", 2)],
)
def test_published_tables_need_no_further_arguments(calibrate, shared, arrivals, sites, measured):
    ran = calibrate(shared / f"tables/{arrivals}.csv", sites=shared / f"tables/{sites}.csv")
    assert len(ran.rows) == measured


def test_one_event_near_the_crossover_leaves_room_for_both_pn_and_pg(calibrate, table, tmp_path):
    calibrate(table(HEADINGS, *rows("hukkakero", 1, 176, 6.6, scatter_deg=0)))
    along, across = first_band(learnt(tmp_path)["hukkakero"], "Pg").bounds_s_km
    assert along > max(1 / 6.6 - 1 / 8.1, 1.2 * across)


def test_outliers_move_neither_the_centre_nor_the_bounds(calibrate, table, tmp_path, caplog):
    clean = rows("kv1", 30, 137, 7.4)
    calibrate(table(HEADINGS, *clean))
    before = first_band(learnt(tmp_path)["kv1"])
    outliers = ["kv1,2021-01-01T10:00:00Z,150,6.5", "kv1,2021-01-02T10:00:00Z,10,4"]
    calibrate(table(HEADINGS, *clean, *outliers))
    after = first_band(learnt(tmp_path)["kv1"])
    assert after.backazimuth_deg == pytest.approx(before.backazimuth_deg, abs=0.05)
    assert after.bounds_s_km == pytest.approx(before.bounds_s_km, rel=0.15)
    assert "left out kv1 Pn 2021-01-02" in caplog.text


def test_site_with_one_event_borrows_from_its_group(calibrate, table, tmp_path):
    lone = "kh3,2020-06-01T22:00:00Z,125,7.5"
    calibrate(table(HEADINGS, lone), out=tmp_path / "alone")
    (alone,) = load_templates([tmp_path / "alone" / "kh3.yaml"])
    calibrate(table(HEADINGS, *rows("kh1", 40, 122, 7.5), lone))
    helped = learnt(tmp_path)["kh3"]
    assert 122 < first_band(helped).backazimuth_deg < 124 < first_band(alone).backazimuth_deg
    assert max(first_band(helped).bounds_s_km) < min(first_band(alone).bounds_s_km) / 2
    assert (alone.hours, max(helped.hours, key=helped.hours.get)) == (None, 13)


def test_prior_follows_the_count_and_a_site_with_no_events_keeps_the_model(
    calibrate, table, tmp_path
):
    calibrate(table(HEADINGS, *rows("kh1", 60, 122, 7.5), *rows("kv1", 14, 135, 7.2)))
    sites = learnt(tmp_path)
    assert (sites["kh1"].events_per_day, sites["kv1"].events_per_day) == (1.0, 0.25)
    assert sites["aitik"].arrays["ARCES"].phases["Pn"].bands == ()
    assert "Sn:  # not measured" in (tmp_path / "out" / "kv1.yaml").read_text("utf-8")


def test_each_band_has_its_own_correction_and_the_most_stable_comes_first(
    calibrate, table, tmp_path
):
    loud = rows("kv1", 30, 139, 7.9, ",4,8,90", scatter_deg=1.0)
    stable = rows("kv1", 30, 135, 7.2, ",2,4,9", scatter_deg=0.4)
    calibrate(table(f"{HEADINGS},band_low_hz,band_high_hz,snr", *loud, *stable))
    best, fallback, unmeasured = learnt(tmp_path)["kv1"].arrays["ARCES"].phases["Pn"].bands
    assert (best.band_hz, fallback.band_hz, unmeasured.velocity_km_s) == ((2, 4), (4, 8), None)
    assert (best.backazimuth_deg, fallback.backazimuth_deg) == pytest.approx((135, 139), abs=0.5)


def test_s_is_timed_from_its_own_p_though_events_overlap_and_labels_differ(calibrate, tmp_path):
    calibrate(EVENTS / "kiruna_arrivals.csv")
    phases = learnt(tmp_path)["kiruna"].arrays["ARCES"].phases
    assert phases["Sn"].travel_time_s - phases["Pn"].travel_time_s == pytest.approx(33.2, abs=0.02)
    assert phases["Lg"].bands == ()


def test_second_array_joins_a_template_and_what_was_written_by_hand_stays(
    calibrate, table, tmp_path, caplog
):
    sites = table("site,lat,lon", "hukkakero,67.9359,25.8349", name="sites.csv")
    arrivals = table(
        "station,phase,arrival_time,baz,vel",
        "ARA0,Pn,2001-08-16T14:00:28.7Z,175.9,6.6",
        "ARA0,Lg,2001-08-16T14:00:49.4Z,177.4,4.0",
        "ARA0,s,2001-08-16T14:00:53.8Z,169.8,3.9",
        "APA0,Pn,2001-08-16T14:00:45.7Z,291.0,9.8",
    )
    assert [row["events"] for row in calibrate(arrivals, sites=sites).rows] == [1, 1]
    assert "APA0 is not a station of ARCES" in caplog.text
    file = tmp_path / "out" / "hukkakero.yaml"
    edited = file.read_text("utf-8").replace("P and S", "Pn and Lg  # mine\nusual_ml: [1, 2]")
    file.write_text(edited, "utf-8")
    arces = load_document(file).data["arrays"]["ARCES"]

    assert calibrate(arrivals, sites=sites, array="Apatity").status == 0
    data = load_document(file).data
    assert (data["rule"], data["usual_ml"], data["arrays"]["ARCES"]) == ("Pn and Lg", [1, 2], arces)
    assert data["arrays"]["Apatity"]["phases"]["Pn"]["bands"][0]["backazimuth_deg"] == 291
    assert {line.split(":")[0] for line in data["made_from"]} == {"ARCES", "Apatity"}
    assert file.with_suffix(".yaml.bak").read_text("utf-8") == edited


def test_directions_that_miss_the_site_are_warned_of(calibrate, table, caplog):
    assert calibrate(table(HEADINGS, *rows("kv1", 5, 315, 7.2))).status == 0
    assert "check its coordinates" in caplog.text


def test_faults_of_all_inputs_are_reported_together_and_nothing_is_written(
    calibrate, table, tmp_path
):
    sites = table("site,lat,lon,timezone", "unknown,67,30,", "a,67,30,Mars", name="sites.csv")
    arrivals = table(f"{HEADINGS},phase", "a,2020-01-01T00:00:00Z,1,,Pn", "a,,1,7,PKP")
    ran = calibrate(arrivals, "--band", 5, 2, sites=sites)
    assert ran.status == 2
    for place in ("--band", "sites.csv:2: site", "sites.csv:3: timezone", "table.csv:2: velocity"):
        assert place in ran.err
    assert "table.csv:3: phase" in ran.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ([HEADINGS], "no events"),
        ([HEADINGS, "kirunna,2020-01-01T00:00:00Z,224,7"], "or write kiruna"),
        (["origin_time", "2020-01-01T00:00:00Z"], "add a site column"),
        (["origin_time,lat,lon", "2020-01-01T00:00:00Z,10,10"], "from any site"),
        (["<quakeml>"], "cannot be read as QuakeML"),
    ],
)
def test_table_that_gives_no_sites_events_is_refused(calibrate, table, lines, said):
    ran = calibrate(table(*lines))
    assert (ran.status, said in ran.err) == (2, True), ran.err


def test_report_is_one_file_in_which_names_stay_text(calibrate, table, tmp_path):
    name = "<script>Ковдор $x^$: # [b]</script>"
    sites = table("site,name,lat,lon", f"kv1,{name},67.557,30.425", name="sites.csv")
    arrivals = table(HEADINGS, *rows("kv1", 6, 135, 7.2))
    assert calibrate(arrivals, sites=sites, report=True).status == 0
    html = (tmp_path / "out" / "calibration-ARCES.html").read_text("utf-8")
    assert learnt(tmp_path)["kv1"].name == name
    assert "&lt;script&gt;Ковдор" in html
    assert "<script" not in html
    assert html.count(" src=") == html.count(' src="data:image/png') == 3
