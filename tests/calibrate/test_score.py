import pytest

from arrayd.config.shipped import shipped


@pytest.fixture
def score(cli):
    def run(table, *more, templates=None, array="ARCES"):
        templates = templates or shipped("templates")
        return cli("score", table, "--templates", templates, "--array", array, *more)

    return run


def test_each_row_gets_one_line_in_order_and_the_summary_keeps_off_stdout(score):
    ran = score(shipped("tables", "events", "kola_blasts_arces.csv"), "--json")
    assert len(ran.rows) == 391
    assert [row["group"] for row in ran.rows[6:8]] == ["khibiny", "zapoljarni"]
    assert sum(ran.rows[1]["candidates"].values()) == pytest.approx(1, abs=1e-3)
    assert ran.err.startswith("Of 391 arrivals")


def test_arrival_that_no_site_accepts_names_a_near_miss_or_nothing(score, table):
    ran = score(table("baz,vel", "134.9,7.15", "141,7.15", "0,8", "250,8"), "--json")
    assert [(row["site"], row["accepted"]) for row in ran.rows] == [
        ("kv1", ["kv1"]),
        ("kv1", []),
        (None, []),
        (None, []),
    ]
    assert (ran.rows[2]["group"], ran.rows[2]["candidates"], ran.err) == (None, {}, "")


def test_phase_and_band_choose_the_bounds_measured_or_not(score, table):
    headings = "phase,baz,vel,band_low_hz,band_high_hz"
    lines = ["Sn,135,4.6,,", "Pn,135,4.6,,", "Pn,140,7.15,2,5", "Pn,140,7.15,4,8", "Pg,176,6.6,,"]
    ran = score(table(headings, *lines), "--json")
    assert [row["accepted"] for row in ran.rows] == [["kv1"], [], [], ["kv1"], ["hukkakero"]]


def test_schedule_needs_times(score, table):
    ran = score(table("baz,vel", "135,7"), "--schedule")
    assert (ran.status, "table.csv:2: arrival_time" in ran.err) == (2, True)


def test_site_of_coordinates_alone_needs_to_know_where_the_array_is(score, table):
    site = table("version: 1", "site: a", "latitude: 67.557", "longitude: 30.425", name="a.yaml")
    arrivals = table("baz,vel", "135,8")
    assert score(arrivals, "--json", templates=site).rows[0]["site"] == "a"
    assert score(arrivals, templates=site, array="Mine").status == 2
    inventory = ("--inventory", shipped("geometry", "arces.csv"))
    assert " a " in score(arrivals, *inventory, templates=site, array="Mine").out


def test_channels_pick_the_array_from_an_inventory_of_several(score, table):
    site = table("version: 1", "site: a", "latitude: 67.557", "longitude: 30.425", name="a.yaml")
    places = ("A1,69.53,25.50", "A2,69.54,25.52", "B1,67.60,32.99", "B2,67.61,32.98")
    inventory = ("--inventory", table("station,lat,lon", *places, name="both.csv"), "--json")
    arrivals = table("baz,vel", "135,8")
    for pattern, accepted in ("A?", ["a"]), ("B?", []):
        ran = score(arrivals, *inventory, "--channels", pattern, templates=site, array="Mine")
        assert ran.rows[0]["accepted"] == accepted
    assert "give --inventory" in score(arrivals, "--channels", "A?").err


def test_faulty_rows_can_be_skipped_by_name(score, table, caplog):
    arrivals = table("phase,baz,vel", "Pn,134.9,7.15", *["Pn,oops,7"] * 60, "X,1,7", "Pn,0,8")
    ran = score(arrivals)
    assert ran.status == 2 and "add --skip-bad-rows" in ran.err
    ran = score(arrivals, "--skip-bad-rows", "--json")
    assert [row["site"] for row in ran.rows] == ["kv1", None]
    assert "table.csv:62: backazimuth_deg" in caplog.text and "table.csv:63: phase" in caplog.text
    assert score(table("baz,vel", "oops,7"), "--skip-bad-rows").status == 2


def test_calibrate_skips_faulty_rows_too(calibrate, table, caplog):
    good = [f"kv1,2001-10-0{day}T10:00:00,{134 + day / 9:.1f},7.1" for day in range(1, 7)]
    bad = "kv1,some day,135,7.1", "nowhere,2001-11-01T10:00:00,135,7.1"
    arrivals = table("site,arrival_time,baz,vel", *good, *bad)
    assert "add --skip-bad-rows" in calibrate(arrivals).err
    ran = calibrate(arrivals, "--skip-bad-rows")
    assert [row["events"] for row in ran.rows] == [6]
    assert "table.csv:8: arrival_time" in caplog.text and "table.csv:9: site" in caplog.text
