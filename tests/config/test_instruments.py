"""Units, responses, directions and epochs, as an inventory settles them."""

import math

import numpy as np
import pytest
from obspy.core.inventory import response as r

from arrayd.config.inventory import read_inventory
from arrayd.config.response import from_obspy_response
from arrayd.config.units import parse_units
from arrayd.core.errors import InputError
from arrayd.core.time import parse_time
from tests.ingest.descriptions import UNITS, response

GEOPHONE = [-4.44 + 4.44j, -4.44 - 4.44j]


@pytest.fixture
def read(tmp_path):
    def read(headings, *rows):
        lines = [f"id,{headings},lat,lon", *(f"{row},60,10" for row in rows)]
        (tmp_path / "i.csv").write_text("\n".join(lines), "utf-8")
        return read_inventory(tmp_path / "i.csv")

    return read


def problems(inventory):
    return "\n".join(map(str, inventory.conversion(inventory.geometry("A")).problems))


@pytest.mark.parametrize(
    ("spellings", "expected"),
    [
        (
            "M/S|m/sec|M/S - Velocity in Meters Per Second|meters per second|m s⁻¹|m.s-1",
            (1e9, "nm/s"),
        ),
        ("µm/s|μm/s|UM/S|microns/sec|counts/(um/s)", (1e3, "nm/s")),
        ("m/s²|M/S**2|m/s^2|M/S/S|m/sec2|m s-2|M/(S**2)", (1e9, "nm/s2")),
        ("g|G", (9.80665e9, "nm/s2")),
        ("mg", (9.80665e6, "nm/s2")),
        ("Gal|cm/s**2", (1e7, "nm/s2")),
        ("NM|nanometers", (1, "nm")),
        ("mPa|MPA|millipascal", (1e-3, "Pa")),
        ("hPa|mbar|millibars", (100, "Pa")),
        ("µbar|microbar", (0.1, "Pa")),
        ("V|COUNTS|rad/s|Pa/s|m/m|T|", None),
    ],
)
def test_units_are_read_however_they_are_spelled(spellings, expected):
    assert {parse_units(text) for text in spellings.split("|")} == {expected}


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("hz", [0.1, 1.0, 5.0])
def test_one_sensor_has_one_response_in_whatever_units_it_is_stated(hz, listed):
    tried = np.array([0.3, 1.0, 3.0, 9.0])
    s = 2j * np.pi * tried
    true = 4 * s**2 / (s - GEOPHONE[0]) / (s - GEOPHONE[1])
    for units in UNITS:
        found = from_obspy_response(response(4.0, units, hz, listed, GEOPHONE))
        assert found.units == "nm/s" and 1 / found.gain == pytest.approx(4, rel=0.3)
        assert found.response.at(tried) / found.gain == pytest.approx(true, rel=0.02)


def test_an_accelerometer_stays_one_even_if_it_is_stated_in_displacement():
    form, poles = "LAPLACE (RADIANS/SECOND)", [-981 + 1009j, -981 - 1009j]
    gain = 4e5 * (2 * math.pi) ** 2
    stage = r.PolesZerosResponseStage(1, gain, 1.0, "M", "COUNTS", form, 1.0, [0j, 0j], poles)
    found = from_obspy_response(r.Response(response_stages=[stage]))
    assert (found.units, found.gain) == ("nm/s2", pytest.approx(1e9 / 4e5))


def test_a_reversal_is_found_in_any_part_of_a_response():
    ways = [response(4.0, listed=n == 3) for n in range(4)]
    ways[0].instrument_sensitivity.value *= -1
    ways[1].response_stages[0].stage_gain *= -1
    ways[2].response_stages[0].normalization_factor *= -1
    for row in ways[3].response_stages[0].response_list_elements:
        row.phase = row.phase - 180
    gains = [from_obspy_response(way).gain for way in (*ways, response(-4.0))]
    assert gains == pytest.approx([-0.25] * 5, rel=0.01)


def test_an_epoch_that_has_ended_gives_way_to_the_open_one_around_it(read):
    id = "N.A..BHZ"
    inventory = read(
        "gain,units,start_time,end_time",
        f"{id},1,nm/s,2005-01-01,",
        f"{id},16,nm/s,2007-01-01,2013-01-01",
    )
    years = [parse_time(f"{year}-01-01") for year in (2006, 2007, 2013, 2019)]
    assert [inventory.gain(id, time) for time in years] == [1, 1 / 16, 1, 1]
    assert inventory.epoch_edges(id) == tuple(years[1:3])
    assert inventory.epoch(id).end is None
    assert "overlap and differ in gain" in inventory.channel(id, years[1]).doubts[0]


@pytest.mark.parametrize(
    ("directions", "vertical", "azimuths", "told"),
    [
        ("Z,0,0 N,0,0 E,90,0", "Z", [90, 0], "BHZ: a dip of 0 contradicts the code"),
        ("Z,0,0 N,10,90 E,100,90", "Z", [100, 10], "BHE, N.A..BHN: a dip of 90 contradicts"),
        ("Z,0,-90 N,0,0 E,0,0", "Z", [90, 0], "BHN: the two horizontals have nearly one azimuth"),
        ("Z,90,0 N,0,0 E,0,-90", "E", [0, 90], ""),
        ("Z,, 1,30, 2,120,", "Z", [30, 120], ""),
        ("Z,0,-70", "Z", [], "BHZ: used as it is: it points 20 degrees off the vertical"),
        ("Z,0,-90 1,0,20", "Z", [0], "BH1: left out: it points 20 degrees off the horizontal"),
    ],
)
def test_directions_lead_unless_they_cannot_be_true(read, directions, vertical, azimuths, told):
    inventory = read("azimuth,dip", *(f"N.A..BH{each}" for each in directions.split()))
    geometry = inventory.geometry("A")
    assert [sensor.id[-1] for sensor in geometry.sensors] == [vertical]
    assert [sensor.azimuth_deg for sensor in geometry.horizontals] == azimuths
    assert told in problems(inventory) and bool(told) == bool(problems(inventory))


@pytest.mark.parametrize(
    ("gains", "units", "told"),
    [
        ("1,m/s 1,m/s 1,m/s 1,V", "nm/s", "N.S3..BHZ: left out: the gain's units, 'V', are not"),
        ("1,m/s 1,m/s 1,m/s ,", "nm/s", "N.S3..BHZ: left out: no gain is given"),
        ("1,m/s 1,m/s 1,m/s 5,", "nm/s", "N.S3..BHZ: left out: the gain has no units"),
        ("1,m/s 1,m/s ,", "counts", "N.S2..BHZ: no gain is given, so the array stays in counts"),
        ("1,V 1,V 1,V", "counts", "N.S2..BHZ: the gain's units, 'V', are not"),
    ],
)
def test_what_cannot_be_converted_is_named_with_its_cause(read, gains, units, told):
    inventory = read("gain,units", *(f"N.S{n}..BHZ,{each}" for n, each in enumerate(gains.split())))
    assert inventory.geometry("A").units == units and told in problems(inventory)


def test_gains_in_unknown_units_still_even_the_array_out(read):
    inventory = read("gain,units", "N.A..BHZ,100,V", "N.B..BHZ,100,V", "N.C..BHZ,-400,V")
    assert inventory.conversion(inventory.geometry("A")).gains == (1, 1, -0.25)


def test_a_microbarograph_is_reversed_in_any_units(read):
    inventory = read(
        "dip,gain,units", "N.A..BDF,-90,2,Pa", "N.B..BDF,90,2e-3,mPa", "N.C..BDF,0,-2,Pa"
    )
    assert inventory.conversion(inventory.geometry("A")).gains == (0.5, -0.5, -0.5)


SITE = """\
REF     2001001       -1   60.0000   10.0000    0.4000 The array                  ar   REF    0.0000  0.0000 -
A1      2001001  2009365   60.0000   10.0000    0.4000 One, of three              ss   REF    0.1000  0.0000 -
A2      2001001       -1   60.0000   10.0000 -999.0000 Two                        ss   REF    0.0000  0.2500 -
"""  # noqa: E501
SITECHAN = """\
A1     sz        2001001        1       -1 n       0.0500   -1.0  180.0 reversed -
A2     sz        2001001        2       -1 n       0.0000   -1.0    0.0 vertical -
A2     se        2001001        3       -1 n       0.0000   97.0   90.0 east     -
REF    cb        2001001        4       -1 b       0.0000   -1.0   -1.0 a beam   -
"""


def test_css_tables_are_an_inventory(tmp_path):
    (tmp_path / "a.sitechan").write_text(SITECHAN)
    with pytest.raises(InputError, match="put the site table beside it"):
        read_inventory(tmp_path / "a.sitechan")
    (tmp_path / "a.site").write_text(SITE)
    inventory = read_inventory(tmp_path / "a.site")
    assert inventory.ids == (".A1..sz", ".A2..se", ".A2..sz")
    one, two = inventory.epoch("NO.A1.00.SZ"), inventory.epoch(".A2..se")
    assert (one.elevation_m, one.dip_deg, one.end) == (350, 90, parse_time("2010-01-01"))
    assert (two.elevation_m, two.azimuth_deg, two.dip_deg) == (None, 97, 0)
    assert one.place.path_to(two.place)[0] == pytest.approx(math.hypot(0.1, 0.25), abs=1e-4)
    (tmp_path / "a.sitechan").unlink()
    assert read_inventory(tmp_path / "a.site").ids == ("A1", "A2")
    (tmp_path / "a.site").write_text(f"{SITE}A3 2001001 -1 north\n")
    with pytest.raises(InputError, match=r"a\.site:4: 'A3' is not a row of a site table"):
        read_inventory(tmp_path / "a.site")


def test_css_tables_that_obspy_wrote_give_the_same_directions(tmp_path):
    import obspy

    theirs = obspy.read_inventory().select(station="FUR", channel="BH?")
    theirs.write(str(tmp_path / "a"), "CSS")
    ours, same = read_inventory(tmp_path / "a.site"), read_inventory(theirs)
    for id in same.ids:
        assert ours.epoch(id).dip_deg == same.epoch(id).dip_deg
        assert ours.epoch(id).azimuth_deg == same.epoch(id).azimuth_deg
