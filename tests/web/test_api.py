import os
import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest

from arrayd.config.settings import WebSettings
from arrayd.core.errors import ArraydError
from arrayd.store.writer import Store
from arrayd.web import api, editing, figures, guards, server
from arrayd.web.worker import Worker
from tests.publish.samples import detection, event
from tests.web.states import event_at


def review(client, state, event_id, headers=(), **body):
    token = {"Authorization": f"Bearer {(state / 'token').read_text().strip()}"}
    return client.post(f"/api/events/{event_id}/review", json=body, headers=token | dict(headers))


def test_pages_have_no_gap_and_no_repeat_while_results_arrive(tmp_path, serve):
    with Store(tmp_path) as store:
        store.commit(detection(n // 3, id=f"d{n}") for n in range(25))  # three at each time
        client, seen, after = serve(tmp_path), [], ""
        while after is not None:
            page = client.get("/api/detections", params={"limit": 4, "after": after}).json()
            seen, after = seen + [item["id"] for item in page["items"]], page["next"]
            store.commit([detection(100 + len(seen))])
    assert seen == [f"d{n}" for n in reversed(range(25))]


@pytest.mark.parametrize(
    ("query", "ids"),
    [
        ("site=kv1", ["e20"]),
        ("status=unknown", ["e30"]),
        ("needs_review=true", ["e30"]),
        ("start=2019-01-01T00:00:20Z&end=2019-01-01T00:00:30Z", ["e20"]),
        ("site=O'Brien", []),
    ],
)
def test_events_are_filtered_by_site_status_and_time(tmp_path, serve, query, ids):
    unknown = event(30, site=None, status="unknown", needs_review=True)
    with Store(tmp_path) as store:
        store.commit([event(10), event(20, site="kv1"), unknown])
    assert [e["id"] for e in serve(tmp_path).get(f"/api/events?{query}").json()["items"]] == ids


def test_a_bad_parameter_is_named(client):
    for query in ("limit=0", "limit=1001", "start=soon", "end=9999-01-01", "after=x", "sight=kv1"):
        answer = client.get(f"/api/events?{query}")
        assert answer.status_code == 400
        assert answer.json()["error"].startswith(query.partition("=")[0])
    detection_id = client.get("/api/detections").json()["items"][0]["id"]
    assert client.get(f"/api/events/{detection_id}").status_code == 404


def test_status_and_activity_describe_the_store(client):
    status = client.get("/api/status").json()
    assert not status["live"]
    assert {alert["site"] for alert in status["alerts"]} == {"kh1"}
    waiting = client.get("/api/events?needs_review=1").json()["items"]
    assert status["to_review"] == len(waiting) > 0
    activity = {one["site"]: one for one in client.get("/api/activity?days=7").json()["items"]}
    assert activity["kiruna"]["by_day"] == [0, 0, 0, 0, 0, 0, 1]
    assert activity["kiruna"]["by_hour"][9] == 1
    assert activity["aitik"]["last_event"] is None
    assert client.get("/api/arrays").json()["items"][0]["simulated"]


def test_a_review_is_a_new_revision_and_the_verdict_stays_on_record(client, state):
    blast = event_at(state, "kh1")
    answer = review(client, state, blast.id, decision="reassigned", site="kh3", revision=1).json()
    assert (answer["topic"], answer["revision"]) == ("event.kh3", 2)
    found = client.get(f"/api/events/{blast.id}").json()
    assert (found["event"], found["earlier"]) == (answer, [blast])
    assert review(client, state, blast.id, decision="rejected", revision=1).status_code == 409
    assert client.get("/api/confirmed.csv").text.splitlines()[1].startswith("kh3,ARCES,Pn,")


def test_a_refused_review_changes_nothing(client, state):
    blast, good = event_at(state, "kiruna"), {"decision": "confirmed"}
    before = client.get("/api/status").json()["seq"]
    answers = [
        client.post(f"/api/events/{blast.id}/review", json=good),
        review(client, state, blast.id, {"Authorization": "Bearer wrong"}, **good),
        review(client, state, blast.id, {"Origin": "http://other.example"}, **good),
        review(client, state, blast.id, {"Sec-Fetch-Site": "same-site"}, **good),
        review(client, state, blast.id, {"Host": "other.example"}, **good),
        review(client, state, blast.id, decision="noted", note="x" * 40_000),
        review(client, state, blast.id, decision="noted", note=" "),
        review(client, state, blast.id, decision="reassigned", site="nowhere"),
        review(client, state, "nothing", **good),
    ]
    assert [a.status_code for a in answers] == [401, 401, 403, 403, 421, 413, 400, 400, 404]
    assert client.get("/api/status").json()["seq"] == before


def test_a_review_beside_a_running_daemon_says_why_it_cannot_be_stored(client, state):
    with Store(state):
        answer = review(client, state, event_at(state, "kiruna").id, decision="confirmed")
    assert answer.status_code == 503
    assert "already running" in answer.json()["error"]


def test_the_token_is_private_and_a_weak_one_admits_nobody(serve, state):
    serve(state)
    assert (state / "token").stat().st_mode & 0o077 == 0
    (state / "token").write_text("short")
    answer = review(serve(state), state, event_at(state, "kiruna").id, decision="confirmed")
    assert answer.status_code == 401


def test_only_known_hosts_and_the_page_itself_may_read(serve, state):
    client = serve(state, hosts=("Seismo.example",))

    def status(**headers):
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        return client.get("/api/events", headers=named).status_code

    for host in ("localhost:80", "[::1]:8080", "seismo.example", "SEISMO.example.:443"):
        assert status(host=host) == 200
    for host in ("other.example", "localhost.other.example", "127.0.0.1.example", "a@localhost"):
        assert status(host=host) == 421
    assert status(sec_fetch_site="cross-site", sec_fetch_dest="image") == 403
    assert status(sec_fetch_site="cross-site", sec_fetch_dest="document") == 200
    assert "default-src 'none'" in client.get("/").headers["content-security-policy"]


def test_a_monitor_may_scrape_by_any_name_and_a_browser_may_not(client):
    def status(path, agent):
        return client.get(path, headers={"host": "seismo-7", "user-agent": agent}).status_code

    assert 421 not in (status("/metrics", "Prometheus/3.5"), status("/healthz", "curl/8"))
    assert status("/metrics", "Mozilla/5.0") == status("/api/events", "Prometheus/3.5") == 421


def test_a_flood_is_slowed_for_that_client_alone_and_never_hides_health(client, monkeypatch):
    now = [0.0]
    limit = guards.RateLimit(lambda: now[0])
    assert sum(limit.allows("a") for _ in range(1000)) == guards.BURST
    assert limit.allows("b")
    now[0] += 1
    assert sum(limit.allows("a") for _ in range(1000)) == guards.REQUESTS_A_SECOND

    monkeypatch.setattr(guards, "BURST", 2)
    monkeypatch.setattr(guards, "REQUESTS_A_SECOND", 0)
    assert [client.get("/api/sites").status_code for _ in range(3)] == [200, 200, 429]
    assert client.get("/healthz").status_code == 200


def test_idle_connections_give_way_to_new_ones(client, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 3)
    address = (client.base_url.host, client.base_url.port)
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(address, 60)) for _ in range(3)]
        assert client.get("/healthz").status_code == 200
        assert idle[0].recv(1) == b""


def test_health_and_metrics_are_the_daemons(serve, state):
    class Stalled:
        def health(self):
            return {"ok": False, "latency_s": 400.0, "arrays": {}}

        def metrics(self):
            return b"arrayd_templates 17\n"

    client = serve(state, Stalled())
    health = client.get("/healthz")
    assert (health.status_code, health.json()["latency_s"]) == (503, 400.0)
    assert client.get("/metrics").text == "arrayd_templates 17\n"


def test_figures_come_from_a_lesser_process_that_may_die(state):
    figure_worker = Worker(state)
    order = {"figure": "map", "arguments": {"start": None, "end": None}, "format": "pdf"}
    order["stamp"] = 1
    try:
        assert figure_worker.ask(order)[1].startswith(b"%PDF")
        child = figure_worker._child
        assert os.getpriority(os.PRIO_PROCESS, child.pid) > os.nice(0)
        child.kill()
        child.wait()
        status, reason = figure_worker.ask(
            order | {"figure": "array", "arguments": {"array": "FINES"}}
        )
        assert (status, reason) == (422, b"no array is named 'FINES'")
    finally:
        figure_worker.close()
    assert figure_worker.cached(order).startswith(b"%PDF")


def test_every_figure_is_served(client, state):
    blast = f"events/{event_at(state, 'kiruna').id}"
    for path in (f"{blast}/fk.svg?method=capon", "figures/detections.svg", "figures/array.svg"):
        answer = client.get(f"/api/{path}")
        assert answer.headers["content-type"] == "image/svg+xml", answer.text
    assert client.get(f"/api/{blast}/fk.png?time=2001-01-01").status_code == 422
    assert client.get(f"/api/{blast}/sheet.gif").status_code == 404
    assert len(client.get(f"/api/{blast}/waveforms.mseed").content) > 100_000


def test_a_taken_port_is_refused_at_once(client, state):
    address = f"127.0.0.1:{client.base_url.port}"
    with pytest.raises(ArraydError, match="in use"), server.serving(address, state, WebSettings()):
        pass


def test_serve_runs_until_it_is_told_to_stop(state, cli):
    assert cli("serve", state / "missing").status == 2
    command = [sys.executable, "-m", "arrayd", "serve", state, "--http", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = process.stderr.readline().removeprefix("page: ").strip()
            assert "token" not in url
            assert "<title>arrayd" in httpx.get(url, timeout=60, trust_env=False).text
        finally:
            process.terminate()
    assert process.returncode == 0


def test_every_route_is_documented():
    manual = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
    for route in (*api.ROUTES, *editing.ROUTES, *figures.routes()):
        assert re.sub(r"\{(\w+)\}", lambda m: m[1].upper(), route.path) in manual
