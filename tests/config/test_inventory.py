import pickle

import numpy as np
import pytest

from arrayd.config import large_stationxml
from arrayd.config.channels import selects
from arrayd.config.inventory import Inventory, read_inventory
from arrayd.core.errors import InputError
from arrayd.core.time import parse_time

HEAD = (
    "#Network | Station | Location | Channel | Latitude | Longitude | Elevation | Depth | Azimuth"
    " | Dip | SensorDescription | Scale | ScaleFreq | ScaleUnits | SampleRate | StartTime"
    " | EndTime\n"
)


def line(station, code, north, dip=-90, scale=2e9, units="M/S", span="2010-01-01T00:00:00|"):
    return (
        f'NO|{station}|00|{code}|{north}|25.5|400|0|0|{dip}|3" a, b|{scale}|1|{units}|40|{span}\n'
    )


FDSN_TEXT = HEAD + "".join(
    [
        line("A0", "BHZ", 69.50, span="2010-01-01T00:00:00|2015-01-01T00:00:00"),
        line("A0", "BHZ", 69.51, dip=90, scale=4e9, span="2015-01-01T00:00:00|"),
        line("A0", "BHN", 69.51, dip=0),
        line("A0", "HHZ", 69.51),
        line("A0", "VMZ", 69.51, units="V"),
        line("A1", "BHZ", 69.52),
        line("A2", "BHZ", 69.53),
        line("A3", "BHZ", 69.54, span="2010-01-01T00:00:00|2012-01-01T00:00:00"),
        line("A1", "BDF", 69.52, dip=0, scale=5000, units="Pa"),
    ]
)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "i").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_inventory(tmp_path / "i")

    return read


def ids(sensors):
    return [sensor.id for sensor in sensors]


def test_default_array_is_the_largest_set_of_one_kind_that_still_runs(read):
    geometry = read(FDSN_TEXT).geometry("A")
    assert ids(geometry.sensors) == ["NO.A0.00.BHZ", "NO.A1.00.BHZ", "NO.A2.00.BHZ"]
    assert ids(geometry.horizontals) == ["NO.A0.00.BHN"]
    assert (geometry.kind, geometry.units) == ("seismic", "nm/s")


def test_patterns_data_and_time_choose_the_sensors(read):
    inventory = read(FDSN_TEXT)
    assert inventory.geometry("A", ["*.BDF"]).kind == "infrasound"
    assert len(inventory.geometry("A", ["*Z"]).sensors) == 3  # A0 once, and not its mass position
    assert ids(inventory.geometry("A", ids=["NO.A2.00.BHZ", "X.Y..Z"]).sensors) == ["NO.A2.00.BHZ"]
    assert len(inventory.geometry("A", ["BHZ"], ids=["NO.A2.00.BHZ"]).sensors) == 3
    early = inventory.geometry("A", at=parse_time("2011-01-01")).sensors
    assert [sensor.place.latitude for sensor in early] == [69.50, 69.52, 69.53, 69.54]
    with pytest.raises(InputError, match=r"matches XX\.\*; it lists NO\.A0"):
        inventory.geometry("A", ["XX.*"])


def test_gain_follows_epochs_and_an_upside_down_vertical(read):
    inventory, edge = read(FDSN_TEXT), parse_time("2015-01-01")
    assert inventory.epoch_edges("NO.A0.00.BHZ") == (edge,)
    assert [inventory.gain("NO.A0.00.BHZ", t) for t in (0, edge - 1, edge)] == [0.5, 0.5, -0.25]
    assert inventory.gain("NO.A1.00.BDF", edge) == 1 / 5000
    assert inventory.gain("NO.ZZ..BHZ", edge) == 1.0


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("station,latitude,longitude,elevation_m\nA0,69.5,-25.5,400\n", "A0"),
        ("ID;Sta;Lat;Lon;Elev (m)\n1;A0;69,5;334,5;400\n", "A0"),
        ("Name\tLAT\tLONG\tAltitude\nA0\t69.5N\t25.5W\t400\n", "A0"),
        (
            "#Network|Station|Latitude|Longitude|Elevation|SiteName\nNO|A0|69.5|-25.5|400|a, b\n",
            "A0",
        ),
        ("id,lat,lon,elevation\nNO.A0.--.BHZ,69.5,-25.5,400\n", "NO.A0..BHZ"),
        ("net,sta,loc,cha,lat,lon,elev\nNO,A0,1,BHZ,69.5,-25.5,400\n", "NO.A0.01.BHZ"),
    ],
)
def test_table_of_coordinates_is_read_in_its_usual_forms(read, content, expected):
    (sensor,) = read(content).geometry("A").sensors
    assert (sensor.id, sensor.elevation_m) == (expected, 400)
    assert (sensor.place.latitude, sensor.place.longitude) == (69.5, -25.5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("station,lat,lon\nA,1,2\nA,1,3\n", ":3: A has another position on line 2"),
        ("lat,lon\n1,2\n", "no column names the sensors"),
        ("station,lat,lon,elevation_km\nA,1,2,0.4\n", "another unit"),
        ("station,lat,lon\n", "lists no sensors"),
        ("<!DOCTYPE html><html></html>", "web page"),
        ("<FDSNStationXML><Network>", "not an inventory"),
        ("<FDSNStationXML>" + "<a>" * 5000, "not an inventory"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_inventory_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError) as refused:
        read(content)
    assert cause in str(refused.value)


@pytest.mark.parametrize(
    ("patterns", "picked"),
    [
        ("NO.AR*.*.BHZ", "NO.ARA0..BHZ NO.ARA1.00.BHZ ARA0 ARA1"),
        ("NO.ARA0.--.BH?", "NO.ARA0..BHZ NO.ARA0..BHN ARA0"),
        ("NO.AR*, !*.BHN, !ARA1", "NO.ARA0..BHZ ARA0"),
        ("BHZ", "NO.ARA0..BHZ NO.ARA1.00.BHZ ARA0 ARA1 KEV"),
        ("KEV", "KEV"),
    ],
)
def test_patterns_pick_channels_and_bare_stations(patterns, picked):
    known = ["NO.ARA0..BHZ", "NO.ARA0..BHN", "NO.ARA1.00.BHZ", "ARA0", "ARA1", "KEV"]
    assert [id for id in known if selects(patterns, id)] == picked.split()


def test_station_xml_gives_obspys_response_however_it_was_saved(shared, read):
    import obspy

    path, channel = shared / "recordings/yka_2012/stations.xml", "CN.YKB0..SHZ"
    theirs, time = obspy.read_inventory(path), parse_time("2012-08-14")
    ours = pickle.loads(pickle.dumps(read(path.read_text("latin-1").encode("utf-16"))))
    assert ours.geometry("YKA") == read_inventory(theirs).geometry("YKA")
    hz = np.array([0.3, 1.0, 2.0, 5.0])
    response = theirs.get_response(channel, obspy.UTCDateTime(ns=time))
    expected = abs(response.get_evalresp_response_for_frequencies(hz, "VEL")) / 1e9
    counts_per_nm_s = abs(ours.response(channel, time).at(hz)) / ours.gain(channel, time)
    assert counts_per_nm_s == pytest.approx(expected, rel=0.03)


def test_a_code_in_another_case_than_the_rest_is_kept_with_a_warning(tmp_path, caplog):
    (path := tmp_path / "stations.csv").write_text("station,lat,lon\nARA0,69,25\nara1,69.1,25\n")
    assert read_inventory(path).ids == ("ARA0", "ara1")
    assert "stations.csv:3: ara1 has small letters" in caplog.text


def test_a_large_stationxml_gives_the_same_epochs_and_parses_only_those_wanted(shared, monkeypatch):
    path = shared / "recordings" / "yka_2012" / "stations.xml"
    whole = read_inventory(path)
    monkeypatch.setattr(large_stationxml, "LARGE_BYTES", 0)
    large, wanted = pickle.loads(pickle.dumps(read_inventory(path))), whole.ids[3:6]
    assert large.ids == whole.ids and large.geometry("A", wanted) == whole.geometry("A", wanted)
    assert [large.epoch(id) for id in wanted] == [whole.epoch(id) for id in wanted]
    assert set(large._epochs._parsed) == set(wanted)
    monkeypatch.setattr("arrayd.config.inventory.MAX_CHANNELS", 10)
    with pytest.raises(InputError, match="limit is 10; pick one array's sensors"):
        read_inventory(path).geometry("A")


def test_an_array_of_too_many_sensors_is_refused_and_a_few_of_them_are_not():
    many = Inventory.from_places({f"S{n}": (60 + n / 1e5, 10, 0) for n in range(1001)})
    with pytest.raises(
        InputError, match="1,001 sensors are picked from it, and the limit is 1,000"
    ):
        many.geometry("A")
    assert len(many.geometry("A", ["S1?"]).sensors) == 10
