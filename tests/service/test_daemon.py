import os
import random
import resource
import shutil
import signal
import socket
import threading
import time
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import jsonschema
import pytest

import arrayd
from arrayd.config.inventory import read_inventory
from arrayd.config.shipped import shipped
from arrayd.core.messages import from_message, kind_of, to_message
from arrayd.core.time import NS, iso
from arrayd.engine.pipeline import Pipeline
from arrayd.publish.schemas import load_schema
from arrayd.service.live import unix
from arrayd.simulate.demo import DEMO_START, demo_scene
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.playback_records import as_they_fill, file_records, packets_of
from arrayd.simulate.scene import Scene
from arrayd.store.reader import time_of
from arrayd.store.writer import Store
from tests.publish.samples import detection
from tests.service.running import PATIENCE_S, UNSETTLED, Observatory, content, free_port, running

SLACK = 60 * NS
"""How far the daemon may stay behind the last record: it cannot know that no more will come."""


@pytest.fixture
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("d")  # short enough for a socket's path


def records_of(recording):
    return as_they_fill(file_records(recording.waveforms))


def end_of(records):
    return packets_of(records[-1:])[0].end


def observatory(folder, recording, source, **settings):
    array = {"inventory": recording.inventory, "source": source}
    return Observatory(folder, {"ARCES": array}, **settings)


def assert_as_replayed(site, replayed):
    """Of the simulated recording. A daemon still waits for what follows the last results."""
    stored, before = site.stored(), DEMO_START + 600 * NS
    assert content(stored, before) == content(replayed, before)
    assert "event" in {kind_of(m.topic) for m in stored if time_of(m) < before}
    assert content(stored).keys() <= content(replayed).keys()


def assert_settled_as_replayed(stored, replayed, end):
    """All but the events of the last minutes, whose later phases a daemon still waits for."""
    due = [m for m in replayed if kind_of(m.topic) != "event" or time_of(m) < end - UNSETTLED]
    assert content(stored) == content(due)


def test_a_subscriber_of_the_live_daemon_gets_what_the_replay_gives(arces, folder):
    records, endpoint = records_of(arces), f"tcp://127.0.0.1:{free_port()}"
    bulletin = {"agency": "NAO", "folder": "bulletins"}
    with PlaybackServer() as server, arrayd.subscribe(endpoint) as subscriber:
        site = observatory(folder, arces, server.url, publish=endpoint, bulletin=bulletin)
        with site.daemon() as daemon:
            assert subscriber.receive(PATIENCE_S).topic == "health.ARCES"
            server.add(records)
            daemon.reach(end_of(records) - SLACK)
            status, served = daemon.get("/fdsnws/event/1/query?includearrivals=true")
            daemon.stop()
        heard = [m for m in iter(lambda: subscriber.receive(0.5), None) if "seq" in m]
    assert heard == site.stored()
    assert_settled_as_replayed(heard, arces.messages, end_of(records))
    written = {path.stem: path.read_text() for path in (folder / "bulletins").glob("*.xml")}
    assert written.keys() == {m.id for m in heard if kind_of(m.topic) == "event"}
    assert status == 200
    for text in (served, *written.values()):
        assert "<agencyID>NAO<" in text and 'networkCode="NO"' in text


def test_twenty_kills_lose_nothing_and_repeat_nothing(arces, folder):
    chance, records = random.Random(3), records_of(arces)
    cuts = [0, *sorted(chance.sample(range(1000, len(records)), 20))]
    with PlaybackServer() as server:
        site = observatory(folder, arces, server.url)
        heard, subscriber = [], arrayd.subscribe(site.publish, history=site.history, since=0)
        for number, (first, stop) in enumerate(pairwise(cuts)):
            with site.daemon() as daemon:
                if number % 2 == 0:  # while it starts, or warms up
                    server.add(records[first:stop])
                    time.sleep(chance.uniform(0.0, 0.5))
                else:  # while it keeps up with data that stream in
                    daemon.reach(end_of(records[:first]) - SLACK)
                    for at in range(first, stop, 25):
                        server.add(records[at : min(at + 25, stop)])
                        time.sleep(chance.uniform(0.0, 0.01))
            heard += iter(lambda: subscriber.receive(0.01), None)
        with site.daemon() as daemon, subscriber:
            server.add(records[cuts[-1] :])
            daemon.reach(end_of(records) - SLACK)
            while site.stored()[-1] not in heard:
                heard.append(subscriber.receive(PATIENCE_S))
    assert [message for message in heard if "seq" in message] == site.stored()
    assert_settled_as_replayed(site.stored(), arces.messages, end_of(records))
    assert len({str(content([message])) for message in site.stored()}) == len(site.stored())


def test_two_arrays_with_backlogs_and_a_kill_store_what_the_replay_gives(simulated, folder):
    scene = demo_scene()
    geometry = read_inventory(shipped("geometry", "apatity.csv")).geometry("APA")
    apatity = Scene(geometry, 20.0, scene.sources, span=(scene.start, scene.end)).write(folder)
    records = {"ARCES": records_of(simulated), "APA": as_they_fill(file_records(apatity))}
    inventories = {"ARCES": simulated.inventory, "APA": folder / "stations.csv"}
    with ExitStack() as stack:
        servers = {name: stack.enter_context(PlaybackServer()) for name in records}
        arrays = {n: {"inventory": inventories[n], "source": servers[n].url} for n in records}
        site = Observatory(folder, arrays, start=iso(scene.start))
        for low, high in pairwise([0, 600, 1200]):
            for name, server in servers.items():
                packets = packets_of(records[name])
                server.add(p.data for p in packets if low < (p.end - scene.start) / NS <= high)
            with site.daemon() as daemon:
                daemon.reach(scene.start + high * NS - SLACK)
                if high == 1200:
                    daemon.stop()
    replayed = list(arrayd.replay([simulated.waveforms, apatity], config=site.config))
    assert_as_replayed(site, replayed)
    events = [message for message in site.stored() if kind_of(message.topic) == "event"]
    picked = [{p["array"] for p in e.phases if p["outcome"] == "picked"} for e in events]
    assert {"ARCES", "APA"} in picked
    assert (
        list(arrayd.replay([simulated.waveforms, apatity], config=site.config, workers=2))
        == replayed
    )


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_is_reported_and_the_next_start_carries_on(simulated, folder):
    records = records_of(simulated)
    with PlaybackServer(records[: len(records) // 4]) as server:
        site = observatory(folder, simulated, server.url)
        with site.daemon() as daemon:
            daemon.reach(DEMO_START + 200 * NS)
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
            server.add(records[len(records) // 4 :])
            assert daemon.status() == 1
            assert "disk is full" in daemon.log and "Traceback" not in daemon.log
        before = site.stored()
        with site.daemon() as daemon:
            daemon.reach(demo_scene().end - SLACK)
            daemon.stop()
    assert site.stored()[: len(before)] == before
    assert_as_replayed(site, simulated.messages)


def test_a_folder_in_use_and_a_damaged_store_are_refused(simulated, folder):
    site = observatory(folder, simulated, simulated.folder)
    with Store(folder / "state") as store, site.daemon() as daemon:
        assert daemon.status() == 1 and "already running" in daemon.log
    store.path.write_bytes(b"junk" * 5000)
    with site.daemon() as daemon:
        assert daemon.status() == 1 and "damaged" in daemon.log
    assert store.path.read_bytes() == b"junk" * 5000


def test_a_bad_config_is_refused_with_all_its_faults_before_anything_starts(folder):
    (folder / "site.yaml").write_text("version: 1\nsite: a\nlatitude: 100\nlongitude: 0\n")
    array = {"inventory": "absent.csv", "source": "host:18000"}
    site = Observatory(folder, {"A": array}, templates=["site.yaml"], http="x", retension_days=1)
    with site.daemon() as daemon:
        assert daemon.status() == 2 and not (folder / "state").exists()
    for fault in ("arrayd.yaml:5: arrays.A.source", "http", "retention_days?", "absent", "yaml:3"):
        assert fault in daemon.log


def _hang_the_engine():
    def spin(*_):
        print("the engine is stuck", flush=True)
        while True:
            pass

    Pipeline.feed = spin


def test_readiness_and_a_watchdog_fed_by_progress_and_a_stop_while_stuck(simulated, folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, PlaybackServer() as server:
        systemd.bind(str(folder / "notify"))
        systemd.settimeout(PATIENCE_S)
        told = []

        def listen():
            while "STOPPING=1" not in told:
                told.append(systemd.recv(4096).decode())

        listener = threading.Thread(target=listen, daemon=True)
        listener.start()
        site = observatory(folder, simulated, server.url)
        environment = {"NOTIFY_SOCKET": str(folder / "notify"), "WATCHDOG_USEC": "40000"}
        with site.daemon(environment=environment, prepare=_hang_the_engine) as daemon:
            daemon.until(lambda: told.count("WATCHDOG=1") >= 3)
            assert told[0] == "READY=1" and daemon.get("/healthz")[0] == 503
            server.add(records_of(simulated)[:500])
            daemon.logged("stuck")
            systemd.sendto(b"stuck", str(folder / "notify"))
            time.sleep(0.5)
            daemon.stop()
        listener.join()
    assert "WATCHDOG=1" not in told[told.index("stuck") :]


def test_health_follows_a_source_that_is_down_then_sends_then_stalls(simulated, folder):
    server, records = PlaybackServer(port=free_port()), records_of(simulated)
    site = observatory(folder, simulated, server.url, stall_s=1, ingest={"max_retry_s": 0.1})
    with site.daemon() as daemon, arrayd.subscribe(site.publish, "health.") as subscriber:
        daemon.until(lambda: daemon.health()["ARCES"]["source"].get("state") == "down")
        assert daemon.get("/healthz")[0] == 503
        jsonschema.validate(daemon.health()["ARCES"], load_schema("health"))
        with server:
            batches = (records[at : at + 25] for at in range(0, len(records), 25))
            daemon.until(lambda: server.add(next(batches)) or daemon.get("/healthz")[0] == 200)
            daemon.until(lambda: daemon.get("/healthz")[0] == 503)
            metrics = daemon.get("/metrics")[1]
        health = next(message for message in subscriber if message.time)
    jsonschema.validate(health, load_schema("health"))
    assert len(health.channels) == 25 and health.latency_s > 1e6
    assert 'arrayd_advancing{array="ARCES"} 0' in metrics
    assert 'arrayd_source_up{array="ARCES"} 1' in metrics


def test_sighup_takes_new_templates_and_keeps_the_old_over_bad_ones(simulated, folder):
    templates = shutil.copytree(shipped("templates"), folder / "templates")
    (templates / "kv1.yaml").rename(folder / "kv1.yaml")
    with PlaybackServer() as server:
        site = observatory(folder, simulated, server.url, templates=[templates])
        with site.daemon() as daemon:
            daemon.logged("page: ")
            (folder / "kv1.yaml").rename(templates / "kv1.yaml")
            daemon.send(signal.SIGHUP)
            daemon.logged("reloaded")
            (templates / "kiruna.yaml").write_text("site: [")
            daemon.send(signal.SIGHUP)
            daemon.logged(r"old templates stay.*\n.*kiruna.yaml:\d")
            server.add(records_of(simulated))
            daemon.reach(demo_scene().end - SLACK)
            assert "arrayd_reload_failed 1" in daemon.get("/metrics")[1]
            daemon.stop()
    assert_as_replayed(site, simulated.messages)


def _break_the_engine_once():
    feed = Pipeline.feed

    def fail(*_):
        Pipeline.feed = feed
        raise ZeroDivisionError

    Pipeline.feed = fail
    _log_to_the_journal()


def test_an_engine_bug_is_logged_for_the_journal_and_old_results_are_pruned(simulated, folder):
    with Store(folder / "state") as store:
        recent = detection(0, id="recent", time=DEMO_START - 86_400 * NS)
        store.commit([detection(0, id="old"), recent])
    site = observatory(folder, simulated, simulated.folder, retention_days=30)
    with site.daemon(prepare=_break_the_engine_once) as daemon:
        daemon.reach(demo_scene().end - SLACK)
        assert "arrayd_engine_failures_total 1" in daemon.get("/metrics")[1]
    assert "\n<3>ZeroDivisionError" in daemon.log and daemon.log.startswith("<6>arrayd ")
    assert site.stored()[0].id == "recent"


def _log_to_the_journal():
    log = os.fstat(2)
    os.environ["JOURNAL_STREAM"] = f"{log.st_dev}:{log.st_ino}"


def test_the_journal_files_the_reason_for_not_starting_as_an_error(folder):
    site = Observatory(folder, {"A": {"inventory": "absent.csv", "source": "x"}}, http="x")
    with site.daemon(prepare=_log_to_the_journal) as daemon:
        assert daemon.status() == 2
    assert "absent.csv" in daemon.log and {line[:3] for line in daemon.log.splitlines()} == {"<3>"}


def test_readiness_waits_for_room_in_a_full_queue(folder, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", str(folder / "notify"))
    monkeypatch.setattr(unix, "_GRACE_S", 0.05)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(folder / "notify"))
        systemd.settimeout(5)
        for _ in range(2000):
            unix.notify("STATUS=busy")
        unix.notify_ready()
        assert 0 < len(list(iter(lambda: systemd.recv(99), b"READY=1"))) < 2000


def test_the_demo_names_its_blasts_and_says_that_they_are_simulated(cli):
    ran = cli("demo")
    assert "SIMULATED DATA" in ran.err
    for site in ("Kiruna", "Kovdor"):
        assert f"SIMULATED EVENT  suspected mining explosion at {site}: identified" in ran.out


def test_a_subscriber_of_the_live_demo_receives_a_blasts_alert(folder):
    options = ["--speed=1000", "--publish=0", "--history=0", "--http=0"]
    with running(folder, "demo", "--live", *options) as demo:
        publish, history = demo.logged(r"publish: (\S+)\n.*history: (\S+)\n").groups()
        with arrayd.subscribe(publish, "alert.", history=history, since=0) as alerts:
            alert = alerts.receive(PATIENCE_S)
        demo.logged("SIMULATED ALERT")
        demo.stop()
    jsonschema.validate(alert, load_schema("alert"))
    assert alert.site.startswith("kh") and alert.provenance["simulated"]


def test_a_daemon_resumes_from_a_version_1_store_with_its_reviews_and_doubles_nothing(
    simulated, folder
):
    """The first release wrote it from this recording, and four of its five events were reviewed."""
    (folder / "state").mkdir()
    fixture = Path(__file__).parents[1] / "fixtures" / "store-v1-reviewed.sqlite"
    shutil.copy(fixture, folder / "state" / "arrayd.sqlite")
    site = observatory(folder, simulated, simulated.folder)
    before = site.stored()
    for message in before:
        assert to_message(from_message(message)) == message
    with site.daemon() as daemon:
        daemon.reach(demo_scene().end - SLACK)
        daemon.stop()
    after = site.stored()
    assert after[: len(before)] == before and content(after).keys() == content(before).keys()
    reviews = [m["review"] for m in content(after).values() if "review" in m]
    assert [review["decision"] for review in reviews] == [
        "confirmed",
        "noted",
        "reassigned",
        "rejected",
    ]
    assert reviews[1]["note"] == "Проверить"
