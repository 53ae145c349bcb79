import pytest
from obspy import UTCDateTime, read_events
from obspy.core import event as q

from arrayd.calibrate.tables import read_entries
from arrayd.calibrate.truth import Setting
from arrayd.core.errors import InputError
from arrayd.core.geometry import Place
from arrayd.core.records import Event, PhaseEvidence
from arrayd.core.time import iso, ns, parse_time
from arrayd.formats.bad_rows import offer_skipping
from arrayd.formats.bulletins import read_bulletin
from arrayd.mine.catalogue import from_bulletin
from arrayd.store.catalogue import read_catalogue
from arrayd.store.writer import Store

START = parse_time("2022-01-01T23:59:40.5")
SETTING = Setting((2.0, 5.0))
TIMES = [START + ns(7200 * n) for n in range(3)]
PLACES = [Place(67.84, 20.2), Place(67.5, 30.25), Place(67.75, 33.5)]
SIZES = [1.5, 2.1, None]
PHASES = [("Pn", 43.25, 225.5, 8.0), ("Sn", 75.5, 227.0, 4.0)]
WITH_PICKS = ("store", "quakeml", "ims1.0", "SCML", "NORDIC", "db.origin")
IMS_ORIGINS = "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth"


def css_tables(folder):
    rows = {"origin": [], "arrival": [], "assoc": [], "event": []}
    for n, (time, place, ml) in enumerate(zip(TIMES, PLACES, SIZES, strict=True), 1):
        for orid, latitude in (n, place.latitude), (n + 50, 10.0):
            rows["origin"].append(
                f"{latitude} {place.longitude} 0.0 {time / 1e9:.5f} {orid} {n} -1 2 2 -1 -1 -1 ex"
                f" -999.0 g -999.00 -1 -999.00 -1 {ml or -999} -1 - - -1 -"
            )
        rows["event"].append(f"{n} Kola peninsula {n} - -1 -")
        for k, (phase, delay_s, azimuth, velocity) in enumerate(PHASES):
            rows["arrival"].append(
                f"ARCES {time / 1e9 + delay_s:.5f} {10 * n + k} -1 -1 -1 - - - -1.000 {azimuth}"
                f" -1.00 {111.195 / velocity:.2f} -1.00 -1.00 -1.000 -1.0 -1.00 -999.00 - - -1.00 -"
            )
            rows["assoc"].append(f"{10 * n + k} {n} ARCES {phase} -1.0")
    for name, lines in rows.items():
        (folder / f"db.{name}").write_text("\n".join(lines))


@pytest.fixture
def formats(cli, tmp_path):
    """One bulletin in every format."""
    events = [
        Event(
            id=f"e{time}",
            status="unknown",
            origin_time=time,
            latitude=place.latitude,
            longitude=place.longitude,
            ml=ml,
            phases=tuple(
                PhaseEvidence(
                    array="ARCES",
                    phase=phase,
                    outcome="picked",
                    time=time + ns(delay_s),
                    backazimuth_deg=azimuth,
                    velocity_km_s=velocity,
                )
                for phase, delay_s, azimuth, velocity in PHASES
            ),
        )
        for time, place, ml in zip(TIMES, PLACES, SIZES, strict=True)
    ]
    with Store(tmp_path / "store") as store:
        store.commit(events)
    for form in ("quakeml", "ims1.0", "csv"):
        (tmp_path / form).write_text(cli("bulletin", tmp_path / "store", "--format", form).out)
    catalog = read_events(tmp_path / "quakeml")
    for form in ("SCML", "NORDIC", "EVENTTXT"):
        catalog.write(str(tmp_path / form), form)
    css_tables(tmp_path)
    rows = [
        f'{iso(e.time)},{e.latitude},{e.longitude},0,{e.ml or ""},ml,us{n},"near X, Y",reviewed'
        for n, e in enumerate(events)
    ]
    heading = "time,latitude,longitude,depth,mag,magType,id,place,status"
    deleted = "2022-01-01T00:00:00Z,1,1,0,1,ml,us9,,deleted"
    (tmp_path / "comcat").write_text("\n".join([heading, *reversed(rows), deleted]))
    return tmp_path


@pytest.mark.filterwarnings("ignore")  # of ObsPy's writers
def test_one_bulletin_reads_the_same_in_every_format_and_command(formats, cli):
    located = {}
    for name in (*WITH_PICKS, "csv", "EVENTTXT", "comcat"):
        bulletin = read_catalogue(formats / name)
        got = [(e.origin_time, e.place, e.depth_km, e.magnitude) for e in bulletin.events]
        assert got == list(zip(TIMES, PLACES, [0.0] * 3, SIZES, strict=True)), name
        assert bulletin.magnitude_type == "ml"
        if name != "store":  # of which calibration takes only what an analyst has confirmed
            rows = read_entries([formats / name], SETTING)
            assert [(r.origin_time, r.place, 0.0, r.ml) for r in rows] == got, name
        assert cli("mine", "stats", formats / name, "--json").rows[0]["events"] == 3
        if name not in WITH_PICKS:
            continue
        for event in bulletin.events:
            for arrival, (phase, delay_s, azimuth, speed) in zip(
                event.arrivals, PHASES, strict=True
            ):
                assert (arrival.station, arrival.phase) == ("ARCES", phase), name
                assert arrival.time == event.origin_time + ns(delay_s), name
                assert arrival.backazimuth_deg == azimuth
                assert arrival.slowness_s_km == pytest.approx(1 / speed, rel=0.01)
        ran = cli("locate", formats / name, "--inventory", "configs/geometry/arces.csv", "--json")
        located[name] = [row["latitude"] for row in ran.rows]
        assert located[name] == pytest.approx(located["store"], abs=0.01)
    assert len(located["store"]) == 3
    assert [a.phase for a in read_bulletin(formats / "csv").events[0].arrivals] == ["Pn", "Sn"]


def test_the_ims_css_tables_read_whole(shared):
    bulletin = read_catalogue(shared / "bulletins" / "ims_2010.origin")
    arrivals = [arrival for event in bulletin.events for arrival in event.arrivals]
    assert (len(bulletin.events), len(arrivals), len(bulletin.unassociated)) == (104, 420, 76)
    (event,) = (event for event in bulletin.events if event.id == "6341920")
    assert (event.place, event.depth_km) == (Place(-2.0675, 126.78543), 52.965)
    assert event.origin_time == 1274387768_384110000
    assert (event.magnitudes["mb"], event.magnitudes["ml"]) == (3.6, 3.86)
    assert sum(not event.magnitudes for event in bulletin.events) == 66
    assert bulletin.unassociated and min(a.backazimuth_deg or 0 for a in arrivals) >= 0
    assert read_catalogue(shared / "bulletins").events == bulletin.events


def test_css_tables_read_as_windows_saves_them(tmp_path):
    css_tables(tmp_path)
    plain = read_bulletin(tmp_path / "db").events
    for path in list(tmp_path.iterdir()):
        (tmp_path / path.name.upper()).write_text(path.read_text(), "utf-16", newline="\r\n")
    assert read_bulletin(tmp_path / "DB.ORIGIN").events == plain


def test_a_bad_row_of_css_tables_in_capitals_can_be_skipped(tmp_path):
    css_tables(tmp_path)
    plain = read_bulletin(tmp_path / "db").events
    for path in list(tmp_path.iterdir()):
        text = path.read_text() + "\noops\n"
        path.rename(tmp_path / path.name.upper()).write_text(text)
    with offer_skipping([tmp_path / "DB.ORIGIN"], skip=True):
        assert read_bulletin(tmp_path / "DB.ORIGIN").events == plain


def test_locate_takes_no_foreign_station_for_its_array(shared, cli, caplog):
    path, inventory = shared / "bulletins" / "ims_2010", "configs/geometry/arces.csv"
    ran = cli("locate", path, "--inventory", inventory, "--json")
    assert {phase["station"] for row in ran.rows for phase in row["phases"]} == {"ARCES"}
    assert caplog.text.count("not in the inventory") == 1


@pytest.mark.parametrize("saved", ["as it is", "stripped", "utf-16"])
def test_the_seisan_file_reads_whole(shared, tmp_path, saved):
    text = (shared / "bulletins" / "23-0514-03L.S202102").read_text()
    text = "\n".join(map(str.rstrip, text.split("\n"))) if saved == "stripped" else text
    (tmp_path / "s").write_text(text, "utf-16" if saved == "utf-16" else "ascii", newline="\r\n")
    (event,) = read_bulletin(tmp_path / "s").events
    assert event.origin_time == parse_time("2021-02-23T05:14:11.3")
    assert (event.place, event.depth_km, event.magnitude) == (Place(63.741, 4.57), 40.1, 3.8)
    assert [a.phase for a in event.arrivals] == ["P", "P", "P", "P", "S", "S"]
    hya = event.arrivals[2]
    assert (hya.backazimuth_deg, 1 / hya.slowness_s_km) == pytest.approx((328.5, 10.9), 1e-4)


def test_the_preferred_origin_and_magnitude_count_and_deleted_events_do_not(tmp_path, caplog):
    def origin(latitude, **more):
        return q.Origin(time=UTCDateTime(iso(START)), latitude=latitude, longitude=20.0, **more)

    sizes = [q.Magnitude(mag=mag, magnitude_type=kind) for mag, kind in [(1, "ML"), (2, "Mww")]]
    revised = q.Event(origins=[origin(60.0), origin(61.0)], magnitudes=sizes)
    revised.preferred_origin_id = revised.origins[1].resource_id
    revised.preferred_magnitude_id = sizes[1].resource_id
    others = [
        q.Event(origins=[origin(62.0)], event_type="not existing"),
        q.Event(origins=[origin(63.0, evaluation_status="rejected")]),
        q.Event(resource_id="smi:local/bare"),
    ]
    q.Catalog([revised, *others]).write(tmp_path / "e.xml", "QUAKEML")
    (event,) = read_bulletin(tmp_path / "e.xml").events
    assert (event.place.latitude, event.magnitude, event.magnitude_type) == (61.0, 2.0, "mw")
    assert "origin time: bare" in caplog.text
    assert [
        (row.place.latitude, row.ml) for row in read_entries([tmp_path / "e.xml"], SETTING)
    ] == [(61.0, 1.0)]


@pytest.mark.parametrize("column", ["origin_time", "arrival_time"])
def test_calibration_leaves_out_a_tables_deleted_rows(tmp_path, column):
    rows = f"site,{column},event_type\na,{iso(START)},explosion\nb,{iso(START)},not existing"
    (tmp_path / "t.csv").write_text(rows)
    assert [row.site for row in read_entries([tmp_path / "t.csv"], SETTING)] == ["a"]


@pytest.mark.parametrize(("marked", "latitude"), [(" (#PRIME)\n", 60.0), ("", 61.0)])
def test_of_several_isf_origins_the_prime_or_last_one_counts(tmp_path, marked, latitude):
    first, last = (f"{'2022/01/01 10:00:00.00':36}{at:8.4f} {20:9.4f}\n" for at in (60, 61))
    (tmp_path / "b").write_text(
        f"DATA_TYPE EVENT IMS1.0\nEvent 612345678 Sweden\n{IMS_ORIGINS}\n{first}{marked}{last}\n"
        "Sta     Dist  EvAz Phase        Time\nARCES   2.50  40.0 Pn       10:00:43.2\nSTOP\n"
    )
    (event,) = read_bulletin(tmp_path / "b").events
    assert (event.id, event.place.latitude, event.line) == ("612345678", latitude, 2)
    assert event.arrivals[0].time == parse_time("2022-01-01T10:00:43.2")


def test_scales_in_one_column_are_not_pooled(tmp_path):
    sizes = [("ML", 1.0), ("Md", 2.0), ("ml", 3.0), ("ML", -999)]
    rows = [f"e{n}|{iso(START + n * 1000)}|67|20|0|{t}|{m}" for n, (t, m) in enumerate(sizes)]
    heading = "#EventID|Time|Latitude|Longitude|Depth/km|MagType|Magnitude"
    (tmp_path / "e.txt").write_text("\n".join([heading, *rows]))
    bulletin = read_bulletin(tmp_path / "e.txt")
    assert [event.magnitude for event in bulletin.events] == [1.0, None, 3.0, None]
    assert bulletin.format == "FDSN event text"
    assert [row.ml for row in read_entries([tmp_path / "e.txt"], SETTING)] == [1.0, None, 3.0, None]
    catalogue = from_bulletin(bulletin, "ml")
    assert list(catalogue.magnitude > 0) == [True, False, True, False]


@pytest.mark.parametrize(
    ("given", "meant"), [(("-1.00", 177.4), ("", 177.4)), ((-1, -2), (359, 358))]
)
def test_an_azimuth_of_minus_one_is_missing_unless_west_is_negative(cli, tmp_path, given, meant):
    def located(p, s):
        rows = f"ARA0,Pn,2001-08-16T14:00:28.7,{p}\nARA0,Lg,2001-08-16T14:00:49.4,{s}"
        (tmp_path / "a.csv").write_text(f"sta,phase,time,azimuth\n{rows}")
        command = "locate", tmp_path / "a.csv", "--inventory", "configs/geometry/arces.csv"
        (row,) = cli(*command, "--json").rows
        return row["latitude"], row["longitude"]

    assert located(*given) == pytest.approx(located(*meant))


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("e", "<q:quakeml><event>", "e: cannot be read as QuakeML"),
        ("e", '<seiscomp version="0.12"><Event', "e: cannot be read as SeisComP XML"),
        ("e", "\n 2021 1323 0514 11.3 L  63.741   4.570", "e:2: cannot be read as Nordic"),
        ("e", f"Event 1 X\n{IMS_ORIGINS}\n2022/13/01", "e:1: cannot be read as IMS1.0"),
        ("e", "DATA_TYPE BULLETIN IMS1.0:long\n", "not the short form of IMS1.0"),
        (
            "e.origin",
            "67.0 20.0 0.0 1.0e9 1 1 -1\n",
            "e.origin:1: cannot be read as a row of a CSS",
        ),
        ("e", "PDE 2015 06 25 160735.55\n", "read as a table, since it is not QuakeML"),
        ("e.assoc", "1 1 ARCES Pn 1.0 2.0\n", "CSS 3.0 tables with no e.origin"),
    ],
)
def test_a_broken_file_gets_one_message_that_names_its_format(tmp_path, name, text, said):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=said) as raised:
        read_bulletin(tmp_path / name)
    assert len(raised.value.problems) == 1
