import io
import random
import sqlite3
import time
import warnings
from contextlib import closing
from dataclasses import replace

import httpx
import obspy
import pytest
from obspy import UTCDateTime
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNBadRequestException, FDSNNoDataException
from obspy.geodetics import locations2degrees
from obspy.io.quakeml.core import _validate as is_quakeml

from arrayd.config.settings import WebSettings
from arrayd.core.details import Details, ModelPosition
from arrayd.events.review import not_existing
from arrayd.store import event_index
from arrayd.store.database import FILE_NAME
from arrayd.store.writer import Store
from arrayd.web.server import serving
from tests.publish.bulletin_events import BLAST, EVENTS, STATE, TELESEISM, filled, hours, review

ROOT = "/fdsnws/event/1/"


def made_up():
    """Among them are events with no place, no magnitude or no type, and some at one time."""
    draw = random.Random(1)
    for n in range(30):
        place = {"latitude": draw.randint(-80, 80), "longitude": draw.randint(-179, 179)}
        yield replace(
            BLAST,
            id=f"e{n}",
            origin_time=hours(n // 2),
            site=None if n % 2 else "kh3",
            ml=draw.choice([None, draw.randint(-10, 40) / 10]),
            mc=draw.choice([None, draw.randint(-10, 40) / 10]),
            event_type=draw.choice([None, "earthquake", "quarry blast"]),
            details=Details(hypocentre=ModelPosition(elevation_m=-500.0 * n) if n % 3 else None),
            **(place if n % 5 else dict.fromkeys(place)),
        )


class Facts:
    def __init__(self, event):
        self.id, self.type, self.mc = event.id, event.event_type, event.mc
        self.time = UTCDateTime(ns=event.origin_time)
        self.size = event.mc if event.ml is None else event.ml
        nowhere = (67.631, 33.835) if event.site else (float("nan"),) * 2
        self.lat, self.lon = (event.latitude, event.longitude) if event.place else nowhere
        hypocentre = event.details.hypocentre
        self.depth = 0 * self.lat + (-hypocentre.elevation_m / 1000 if hypocentre else 0)
        self.arc = locations2degrees(60, 30, self.lat, self.lon)


FACTS = [Facts(event) for event in made_up()]
T = UTCDateTime(ns=hours(5))
FILTERS = [
    ({"starttime": T}, lambda e: e.time >= T),
    ({"endtime": T}, lambda e: e.time <= T),
    ({"minlatitude": 10, "maxlatitude": 70}, lambda e: 10 <= e.lat <= 70),
    ({"minlongitude": 30}, lambda e: e.lon >= 30),
    ({"minlongitude": 100, "maxlongitude": -100}, lambda e: abs(e.lon) >= 100),
    ({"latitude": 60, "longitude": 30, "maxradius": 60}, lambda e: e.arc <= 60),
    ({"latitude": 60, "longitude": 30, "minradius": 60}, lambda e: e.arc >= 60),
    ({"mindepth": 2, "maxdepth": 7}, lambda e: 2 <= e.depth <= 7),
    ({"maxdepth": 0}, lambda e: e.depth <= 0),
    ({"minmagnitude": 1.5}, lambda e: e.size is not None and e.size >= 1.5),
    ({"maxmagnitude": 1.5, "magnitudetype": "MC"}, lambda e: e.mc is not None and e.mc <= 1.5),
    ({"eventtype": "earthquake,unknown"}, lambda e: e.type != "quarry blast"),
    ({"eventid": "e7"}, lambda e: e.id == "e7"),
    ({"eventid": "smi:local/arrayd/event/e7"}, lambda e: e.id == "e7"),
    ({"catalog": "arrayd", "contributor": "NAO", "endtime": T}, lambda e: e.time <= T),
]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    state = tmp_path_factory.mktemp("fdsn")
    with Store(state) as store:
        store.commit([replace(e, ml=9.0) for e in made_up()], STATE | {"credit": {"agency": "NAO"}})
        store.commit([*made_up(), not_existing(BLAST)])
    with serving("127.0.0.1:0", state, WebSettings()) as url:
        yield url


@pytest.fixture(scope="module")
def fdsn(url):
    with warnings.catch_warnings(action="error"):
        return Client(url)


@pytest.fixture(scope="module")
def http(url):
    with httpx.Client(base_url=url + ROOT, trust_env=False) as client:
        yield client


def ids(catalog):
    return [str(event.resource_id).rpartition("/")[2] for event in catalog]


def rows(client, path="query", **parameters):
    text = client.get(path, params={"format": "text", **parameters}).text
    return [line.split("|") for line in text.splitlines()[1:]]


def test_obspy_discovers_the_service(fdsn):
    assert fdsn.get_webservice_version("event") == [1, 2, 0]
    assert fdsn.services["available_event_catalogs"] == {"arrayd"}
    assert fdsn.services["available_event_contributors"] == {"NAO"}
    assert "dataselect" not in fdsn.services


@pytest.mark.parametrize(("asked", "holds"), FILTERS, ids=[" ".join(f) for f, _ in FILTERS])
def test_each_filter_returns_what_the_store_holds(fdsn, http, monkeypatch, asked, holds):
    wanted = [each.id for each in reversed(FACTS) if holds(each)]
    assert 0 < len(wanted) < len(FACTS)
    assert ids(fdsn.get_events(**asked)) == wanted
    monkeypatch.setattr(event_index, "_FEW", 1)  # as in a large store
    monkeypatch.setattr(event_index, "_PAGE", 3)
    assert [row[0] for row in rows(http, **asked)] == wanted


@pytest.mark.parametrize("order", ["time", "time-asc", "magnitude", "magnitude-asc"])
def test_pages_in_any_order_hold_every_event_once(fdsn, http, monkeypatch, order):
    monkeypatch.setattr(event_index, "_PAGE", 4)
    found = [row for n in (1, 13, 25) for row in rows(http, orderby=order, limit=12, offset=n)]
    assert sorted(row[0] for row in found) == sorted(each.id for each in FACTS)
    keys = [row[1] if "time" in order else row[10] and float(row[10]) for row in found]
    given = [key for key in keys if key != ""]
    assert keys[: len(given)] == sorted(given, reverse=not order.endswith("asc"))
    assert ids(fdsn.get_events(orderby=order, limit=2, offset=2)) == [row[0] for row in found[1:3]]


def test_an_answer_holds_what_was_asked_for(serve, tmp_path):
    client = serve(filled(tmp_path))

    def sizes(**more):
        content = client.get(ROOT + "query", params={"eventid": "blast", **more}).content
        assert is_quakeml(io.BytesIO(content), verbose=True)
        (event,) = obspy.read_events(io.BytesIO(content))
        assert event.preferred_magnitude().mag == 2.31
        parts = (event.origins, event.magnitudes, event.picks, event.preferred_origin().arrivals)
        return tuple(map(len, parts))

    assert sizes() == (1, 1, 0, 0)
    assert sizes(includearrivals="TRUE") == (1, 1, 4, 4)
    assert sizes(includeallmagnitudes="true") == sizes(magtype="mc") == (1, 2, 0, 0)
    assert sizes(includeallorigins="true", includearrivals="true") == (2, 1, 4, 4)
    assert sizes(includeallorigins="true", includeallmagnitudes="true") == (2, 4, 0, 0)


def test_whoever_asks_for_changes_hears_of_revisions_and_withdrawals(serve, tmp_path):
    client = Client(str(serve(filled(tmp_path)).base_url))
    time.sleep(0.005)
    asked = UTCDateTime()
    with pytest.raises(FDSNNoDataException):
        client.get_events(updatedafter=asked)
    review(tmp_path, "blast", "confirmed")
    review(tmp_path, "south", "rejected")
    changed = client.get_events(updatedafter=asked)
    assert [event.event_type for event in changed] == ["not existing", "mining explosion"]
    assert ids(client.get_events()) == ["tele", "likely", "blast"]
    assert ids(client.get_events(eventtype="not existing")) == ["south"]
    with pytest.raises(FDSNNoDataException):
        client.get_events(updatedafter=changed[0].creation_info.creation_time)


def test_a_store_from_before_the_index_is_served_unchanged_and_gains_it_later(cli, serve, tmp_path):
    printed = cli("bulletin", filled(tmp_path), "--format", "css3.0").out
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as store:
        store.executescript(
            "DROP TRIGGER event_added; DROP TRIGGER event_removed; DROP TABLE event_index"
        )
    content, client = (tmp_path / FILE_NAME).read_bytes(), serve(tmp_path)
    assert len(rows(client, ROOT + "query", updatedafter="2020-01-01", minlat=0)) == 2
    assert cli("bulletin", tmp_path, "--format", "css3.0").out == printed
    assert (tmp_path / FILE_NAME).read_bytes() == content
    with Store(tmp_path) as store:
        assert cli("bulletin", tmp_path, "--format", "css3.0").out == printed
        store.commit([replace(BLAST, id="new")])
    assert len(rows(client, ROOT + "query")) == len(EVENTS) + 1


def test_text_keeps_its_columns_whatever_a_site_is_called(serve, tmp_path):
    named = replace(BLAST, site_name='=Ж|"1"\n#2')
    client = serve(filled(tmp_path, [named, *EVENTS[1:]]))
    found = rows(client, ROOT + "query")
    assert {len(row) for row in found} == {14}
    assert found[1][2:5] == ["", "", ""] and found[3][12] == '\'=Ж¦"1" #2'
    text = client.get(ROOT + "query?format=text&minlat=60&minmag=0").text
    (event,) = obspy.read_events(io.StringIO(text), format="EVENTTXT")
    assert (event.origins[0].latitude, event.magnitudes[0].mag) == (67.64, 2.31)


def test_a_teleseism_is_found_by_the_origin_that_is_served(serve, tmp_path):
    client = serve(filled(tmp_path, [TELESEISM]))
    ((_, time, *place),) = (row[:5] for row in rows(client, ROOT + "query", magtype="mb"))
    assert (time, place) == ("2020-12-31T23:55:29.747000", ["41.3", "129.1", "120"])
    exact = {"start": time, "end": time, "mindepth": 120, "maxlat": 42, "minlon": 129, "minmag": 5}
    assert len(rows(client, ROOT + "query", **exact)) == 1


def test_no_data_is_204_or_on_request_404(http):
    for asked in ("minmag=8", "start=9999-01-01", "catalog=ISC", "magtype=Ms", "offset=31"):
        answer = http.get(f"query?{asked}")
        assert (answer.status_code, answer.content) == (204, b"")
    assert http.get("query?minmag=8&nodata=404").text.startswith("Error 404: Not Found\n")


@pytest.mark.parametrize(
    "asked",
    [
        "colour=red",
        "start=soon",
        "minlat=91",
        "minmag=nan",
        "limit=0",
        "offset=0",
        "format=json",
        "nodata=500",
        "orderby=size",
        "includearrivals=perhaps",
        "minmag=1&minmagnitude=2",
        "mindepth=5&maxdepth=1",
        "start=2020-01-02&end=2020-01-01",
        "limit=99999999999999999999999",
    ],
)
def test_a_bad_request_is_explained_in_the_specifications_pattern(http, asked):
    answer = http.get(f"query?{asked}")
    assert (answer.status_code, answer.headers["content-type"][:10]) == (400, "text/plain")
    title, cause, usage, request, submitted, version = answer.text.split("\n\n")
    assert (title, version) == ("Error 400: Bad Request", "Service version:\n1.2.0\n")
    assert asked.partition("=")[0] in cause and request.endswith(asked)
    assert submitted.startswith("Request Submitted:\n")
    assert "minmagnitude" in http.get(usage.split()[-1]).text


def test_obspy_raises_its_own_error_for_a_bad_request(fdsn):
    with pytest.raises(FDSNBadRequestException, match="minlatitude"):
        fdsn.get_events(minlatitude=95)
