"""`arrayd evaluate` and `arrayd explain`, on simulated blasts."""

import json
from dataclasses import replace

import obspy
import pytest
from obspy.core.event import Catalog, Magnitude, Origin
from obspy.core.event import Event as Quake

import arrayd
from arrayd.config.shipped import shipped
from arrayd.config.templates import load_templates
from arrayd.core.time import END_OF_TIME, NS, iso, ns
from arrayd.simulate.demo import BIAS
from arrayd.simulate.sources import Blast
from arrayd.store import rejections
from arrayd.store.reader import StoreReader
from arrayd.store.writer import Store
from benchmarks.fk import as_stream
from tests.scenes import ARCES, at, recorded

SITES = {site.site: site for site in load_templates([shipped("templates")])}
KIRUNA, KOVDOR = SITES["kiruna"].place, SITES["kv1"].place
KM, BEARING = ARCES.reference.path_to(KIRUNA)
BEYOND = ARCES.reference.moved(KM + 120, BEARING)
BLASTS = [(0, KIRUNA), (300, KOVDOR), (600, BEYOND)]
QUIET_S, HOLE_S = 900, 1200
SEISCOMP = "SC3ML" if obspy.__version__ < "1.5" else "SCML"


def template(site):
    return shipped("templates") / f"{site}.yaml"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    bias = {KIRUNA: BIAS["kiruna"], KOVDOR: BIAS["kovdor"], BEYOND: BIAS["kiruna"]}
    block = recorded([Blast(p, at(s), snr=25, bias=bias[p]) for s, p in BLASTS], end_s=1600)
    stream = as_stream(block)
    stream.cutout(*(obspy.UTCDateTime(ns=at(s)) for s in (HOLE_S, HOLE_S + 200)))
    stream.write(folder / "data.mseed")
    rows = (f"{s.id},{s.place.latitude},{s.place.longitude}\n" for s in ARCES.sensors)
    (folder / "stations.csv").write_text("station,latitude,longitude\n" + "".join(rows))
    for name, sites in (("both", ["kiruna", "kv1"]), ("one", ["kiruna"])):
        given = folder / "data.mseed", folder / "stations.csv", list(map(template, sites))
        list(arrayd.replay(*given, array="ARCES", state=folder / name))
    return folder


def table(path, events):
    rows = (f"{iso(at(s))},{p.latitude},{p.longitude},2.0,{site}\n" for s, p, site in events)
    path.write_text("origin_time,latitude,longitude,ml,site\n" + "".join(rows))
    return path


def evaluated(cli, state, reference, *more):
    *rows, total = cli("evaluate", state, "--reference", reference, "--json", *more).rows
    return rows, total


def test_each_miss_says_how_far_it_got(cli, runs, tmp_path):
    listed = [(s, KIRUNA, "kiruna") for s in (-86400, 0, QUIET_S, HOLE_S)]
    rows, total = evaluated(cli, runs / "both", table(tmp_path / "b.csv", listed))
    assert [(row["outcome"], row["stage"]) for row in rows] == [
        ("matched", None),
        ("extra", None),
        ("extra", None),
        ("missed", "no detection"),
        ("no data", "no data"),
    ]
    counts = [total[key] for key in ("reference_events", "matched", "missed", "extra", "no_data")]
    assert counts == [2, 1, 1, 2, 1] and total["median_error_km"] < 25


def test_an_event_far_from_its_reference_is_a_mislocation(cli, runs, tmp_path):
    turned = ARCES.reference.moved(KM, BEARING + 70)
    rows, total = evaluated(cli, runs / "both", table(tmp_path / "b.csv", [(0, turned, "")]))
    assert (total["matched"], total["missed"], total["ellipse_coverage"]) == (1, 0, 0)
    assert rows[0]["backazimuth_error_deg"] == pytest.approx(-70, abs=5)
    assert rows[0]["error_km"] > 300 and abs(rows[0]["distance_error_km"]) < 20


def test_a_second_event_of_the_same_arrivals_is_a_split_and_no_extra(cli, runs, tmp_path):
    with StoreReader(runs / "both") as store:
        event, arrays = next(store.events()), store.state("arrays")
    with Store(tmp_path / "split") as store:
        store.commit(
            [event, replace(event, id="piece", phases=event.phases[-1:])], {"arrays": arrays}
        )
    (row,), total = evaluated(cli, tmp_path / "split", table(tmp_path / "b.csv", [(0, KIRUNA, "")]))
    assert (row["event_id"], row["pieces"]) == (event.id, ["piece"])
    assert (total["split"], total["extra"]) == (1, 0)


def test_one_bulletin_gives_one_evaluation_in_every_format(cli, runs, tmp_path):
    events = [(s, place, "") for s, place in (*BLASTS[:2], (QUIET_S, KIRUNA))]
    quakes = Catalog()
    for s, place, _ in events:
        time = obspy.UTCDateTime(ns=at(s))
        origin = Origin(time=time, latitude=place.latitude, longitude=place.longitude, depth=0.0)
        quakes.append(Quake(origins=[origin], magnitudes=[Magnitude(mag=2.0, magnitude_type="ML")]))
    expected = evaluated(cli, runs / "both", table(tmp_path / "b.csv", events))[1]
    assert (expected["matched"], expected["missed"], expected["extra"]) == (2, 1, 1)
    for kind in ("QUAKEML", SEISCOMP, "NORDIC", "EVENTTXT"):
        quakes.write(str(tmp_path / kind), kind)
        assert evaluated(cli, runs / "both", tmp_path / kind)[1] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("kind", ["quakeml", "scml", "nordic", "ims1.0", "css3.0"])
def test_a_run_matches_its_own_bulletin(cli, runs, tmp_path, kind):
    ran = cli("bulletin", runs / "both", "--format", kind, "--out", tmp_path / "b")
    assert ran.status == 0, ran.err
    total = evaluated(cli, runs / "both", tmp_path / "b")[1]
    assert (total["matched"], total["missed"], total["extra"], total["split"]) == (3, 0, 0, 0)
    assert total["median_error_km"] < 0.1


def test_two_runs_differ_only_in_the_events_of_the_template_that_one_lacks(cli, runs):
    rows, total = evaluated(cli, runs / "both", runs / "both")
    assert not rows and (total["matched"], total["changed"]) == (3, 0)
    (row,), _ = evaluated(cli, runs / "one", runs / "both")
    assert (row["reference_site"], row["site"]) == ("kv1", None)
    assert "site: kv1 to none" in row["changes"]


def test_the_report_is_one_file_in_which_names_stay_text(cli, runs, tmp_path):
    listed = table(tmp_path / "b.csv", [(0, KIRUNA, "<b>mine</b>"), (QUIET_S, KOVDOR, "")])
    ran = cli("evaluate", runs / "both", "--reference", listed, "--out", tmp_path / "r.html")
    assert "1 are matched, 1 missed" in ran.out and "no detection" in ran.out
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;mine" in page and "<b>" not in page
    assert "data:image/png" in page and "http" not in page.split("base64")[0]


def test_the_store_keeps_why_a_site_refused_a_detection_until_it_is_pruned(runs):
    with Store(runs / "one") as store:
        refused = rejections.stored(store, at(600), at(800))
        assert any("not kiruna" in check.text for each in refused for check in each.checks)
        assert {each.detection_id for each in refused} <= {d.id for d in store.detections()}
        store.prune(at(-1000))
        assert rejections.stored(store, at(600), at(800)) == refused
    with Store(runs / "pruned") as store:
        store.commit((), rejections.as_state(refused))
        store.prune(refused[-1].time + NS)
        assert not rejections.stored(store, 0, END_OF_TIME)


def test_explain_gives_the_event_or_the_tests_that_deny_it(cli, runs, tmp_path):
    given = (
        runs / "data.mseed",
        "--inventory",
        runs / "stations.csv",
        "--templates",
        template("kiruna"),
    )
    asked = "--site", "kiruna", "--json", "--time"
    (found,) = cli("explain", *given, *asked, iso(at(0) + ns(3))).rows
    assert (found["site"], found["status"]) == ("kiruna", "identified")
    sheet = "--plot", tmp_path / "sheet.png"
    (quiet,) = cli("explain", *given, *asked, iso(at(QUIET_S)), *sheet).rows
    assert quiet["status"] == "unknown" and quiet["phases"] and sheet[1].stat().st_size
    assert not all(check["passed"] for check in quiet["checks"])
    stored = cli("explain", "--state", runs / "both", *asked, iso(at(0)))
    assert json.loads(stored.out)["status"] == "identified"


def test_explain_names_what_it_lacks(cli, runs):
    state = "explain", "--state", runs / "both", "--site"
    assert "kiruna" in cli(*state, "nowhere", "--time", iso(at(0))).err
    assert "no waveforms" in cli(*state, "kiruna", "--time", iso(at(86400))).err
    assert "--state" in cli("explain", "--site", "kiruna", "--time", iso(at(0))).err
