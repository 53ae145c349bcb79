"""Against a loopback service that gives the replies of the FDSN web service specification."""

import asyncio
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from arrayd.core.errors import ArraydError, InputError
from arrayd.core.time import NS, parse_time
from arrayd.ingest import fdsn
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.ingest.fetch import fetch, only_stations
from arrayd.ingest.live.feed import Feed
from arrayd.simulate.playback_records import packets_of
from tests.ingest import rig
from tests.ingest.rig import ARRAY, RATE, START, TRUTH, at, laid_flat, rows, same

HASTY = rig.QUICK.model_copy(update={"max_retry_s": 0.001, "poll_s": 0.005})


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        self.server.asked.append((url.path, query))
        start, end = parse_time(query["starttime"]), parse_time(query["endtime"])
        body = b"".join(p.data for p in self.server.packets if p.end > start and p.start <= end)
        status, length = 200 if body else self.server.no_data, len(body)
        headers = {}
        match self.server.faults.pop(0) if self.server.faults else None:
            case "cut":
                body = body[:5120]
            case "cut_unstated":
                body, length = body[:5000], None
            case "page":
                body, length = b"<html>Sign in to the network</html>", None
            case "proxy":
                status, body, length = 404, b"<html>404 Not Found nginx</html>", None
            case "stream_error":
                body = body[:5120] + b"000000".ljust(192) + b"#STREAMERROR".ljust(63) + b"\n"
                length = len(body)
            case (int(status), str(wait)):
                headers = {"Retry-After": wait}
                body, length = b"slow down", None
            case int(status):
                body, length = f"Error {status}: \x1b[2Jthe reason".encode(), None
        if end - start > self.server.longest_s * NS:
            status, body, length = 413, b"Error 413: too much data", None
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def service():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.packets, server.asked, server.faults = packets_of(rows()), [], []
        server.no_data, server.longest_s = 204, 1e9
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def fetched(service, first_s=0, last_s=300, path=""):
    archive = Archive(service.url + path, [ARRAY], HASTY, at(first_s), at(last_s))
    return laid_flat([block for span in archive.blocks() for block in span], first_s, last_s)


@pytest.mark.parametrize("path", ["", "/", "/fdsnws/dataselect/1", "/fdsnws/dataselect/1/query"])
def test_one_request_names_the_arrays_channels_and_the_time(service, path):
    same(fetched(service, 100, 200, path), TRUTH[:, 100 * RATE : 200 * RATE])
    assert service.asked == [
        (
            "/fdsnws/dataselect/1/query",
            {
                "network": "SY",
                "station": "S0,S1,S2,S3,S4",
                "location": "*",
                "channel": "BHZ",
                "starttime": "2020-03-01T00:00:40.000000",
                "endtime": "2020-03-01T00:04:20.000000",
            },
        )
    ]


@pytest.mark.parametrize("no_data", [204, 404])
def test_an_empty_reply_is_a_gap_and_nothing_but_empty_replies_is_refused(
    service, no_data, monkeypatch
):
    monkeypatch.setattr(fdsn, "LONGEST_REQUEST", 70 * NS)
    service.no_data = no_data
    data = fetched(service, -500, 500)
    same(data[:, 500 * RATE : 800 * RATE], TRUTH)
    assert np.isfinite(data).sum() == TRUTH.size
    with pytest.raises(InputError, match="no data in the time"):
        fetched(service, 1000, 1100)


def test_a_reply_that_lacks_a_station_leaves_its_row_masked(service):
    service.packets = packets_of(rows(range(4)))
    data = fetched(service)
    same(data[:4], TRUTH[:4])
    assert np.isnan(data[4]).all()


@pytest.mark.parametrize(
    "fault", ["cut", "cut_unstated", "page", "proxy", "stream_error", 429, 500, 503]
)
def test_a_passing_failure_is_tried_again(service, fault):
    service.faults = [fault] * 3
    same(fetched(service), TRUTH)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (503, r"503: \?\[2Jthe reason"),
        ("cut", "broke off"),
        ("page", "Sign in"),
        ("proxy", "nginx.*check the URL"),
        ("stream_error", "broke off"),
    ],
)
def test_a_lasting_failure_is_an_error_and_never_a_gap(service, fault, said):
    service.faults = [fault] * 4
    with pytest.raises(ArraydError, match=said) as failure:
        fetched(service)
    assert not isinstance(failure.value, InputError)


def test_the_specifications_own_404_is_a_gap(service):
    service.faults = [404]
    assert fdsn.Dataselect(service.url, [ARRAY], HASTY).fetch(at(0), at(9)) == b""


@pytest.mark.parametrize("as_date", [False, True])
def test_a_service_is_left_alone_for_as_long_as_it_asks(service, monkeypatch, as_date):
    slept, client = [], fdsn.Dataselect(service.url, [ARRAY], HASTY)
    monkeypatch.setattr(fdsn.time, "sleep", slept.append)
    service.faults = [(429, formatdate(time.time() + 40, usegmt=True) if as_date else "40")]
    assert client.fetch(at(0), at(9)) and 35 < max(slept) <= 41
    service.faults, service.asked = [(503, "86400")], []
    for _ in range(2):
        with pytest.raises(ArraydError, match="left alone for 86"):
            client.fetch(at(0), at(9))
    assert len(service.asked) == 1


def test_past_data_are_fetched_of_the_stations_that_lack_them(service):
    traces = fetch(service.url, only_stations(ARRAY, ["S3"]), HASTY, [(at(10), at(20))])
    assert {trace.channel_id for some in traces for trace in some} == {rig.IDS[3]}
    assert service.asked[0][1]["station"] == "S3"


def test_a_reply_that_always_ends_in_mid_record_gives_its_whole_ones(service, caplog):
    service.faults = ["cut_unstated"] * 4
    same(fetched(service, 0, 2), TRUTH[:, : 2 * RATE])
    assert "cut short" in caplog.text


@pytest.mark.parametrize("status", [400, 401, 403, 414])
def test_a_refused_request_is_bad_input_with_the_services_reason(service, status):
    service.faults = [status]
    with pytest.raises(InputError, match="the reason"):
        fetched(service)
    assert len(service.asked) == 1


def test_a_request_that_is_too_large_is_split(service):
    service.longest_s = 100
    same(fetched(service), TRUTH)
    service.longest_s = 0
    with pytest.raises(ArraydError, match="too large"):
        fetched(service)


def test_a_service_needs_times_and_stations(service):
    with pytest.raises(InputError, match="--start and --end"):
        Archive(service.url, [ARRAY])
    with pytest.raises(InputError, match="which stations"):
        Archive(service.url, [ArrayInput("A")], start=at(0), end=at(1))
    assert not service.asked


def test_a_feed_works_through_old_data_and_outlasts_a_failure(service, caplog):
    service.faults = [503] * 4
    feed = Feed(ARRAY, service.url, HASTY, START - 7200 * NS)
    same(laid_flat(rig.listened(feed, at(300))), TRUTH)
    assert feed.health().counts["disconnect"] == 1 and "forbid polling" in caplog.text


def test_a_feed_with_no_start_follows_what_is_new(service):
    first_s = (time.time_ns() - START) // NS - 300
    service.packets = packets_of(rows(range(5), 0, 100, first_s))

    async def scenario():
        async with rig.Listener(Feed(ARRAY, service.url, HASTY)) as listener:
            await listener.until_time(at(first_s + 100))
            service.packets = packets_of(rows(range(5), 0, 300, first_s))
            await listener.until_time(at(first_s + 300))
            assert listener.feed.health().counts["late"] == 0
            return listener.blocks

    same(laid_flat(asyncio.run(scenario()), first_s, first_s + 300), TRUTH)
