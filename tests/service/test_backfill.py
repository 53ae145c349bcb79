import io
import os
import pickle
import random
import shutil
import sys
import time
from dataclasses import replace
from itertools import pairwise

import numpy as np
import obspy
import pytest

import arrayd
from arrayd.config.shipped import shipped
from arrayd.core import spans
from arrayd.core.messages import kind_of
from arrayd.core.records import Detection
from arrayd.core.time import NS, iso, parse_time
from arrayd.events.review import Decision, decide
from arrayd.ingest.archive import Archive
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.records import ScanResult, traces_of
from arrayd.ingest.write import pack_samples
from arrayd.service.backfill import worker
from arrayd.service.backfill.holes import Schedule
from arrayd.service.backfill.rerun import Rerun
from arrayd.service.backfill.worker import Task, work
from arrayd.service.reconcile import Reconciler
from arrayd.service.replay.segments import Batch
from arrayd.service.setup import load_daemon
from arrayd.simulate.demo import DEMO_START, demo_scene
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.playback_records import as_they_fill, file_records, packets_of
from arrayd.store import coverage
from arrayd.store.continuous import ContinuousData
from arrayd.store.coverage import Coverage
from arrayd.store.reader import StoreReader
from arrayd.store.writer import Store
from tests.publish.samples import detection, signal
from tests.service.running import PATIENCE_S, UNSETTLED, Observatory

SLACK = 60 * NS
QUICK = {"backfill": {"retry_s": 0.3}}
SEEDS = [int(seed) for seed in os.environ.get("ARRAYD_SEEDS", "1").split()]


@pytest.fixture
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("d")  # short enough for a socket's path


def packets(recording):
    return packets_of(as_they_fill(file_records(recording.waveforms)))


def observatory(folder, recording, source, archive=None, **settings):
    array = {"inventory": recording.inventory, "source": source, "archive": archive}
    return Observatory(folder, {"ARCES": array}, **QUICK | settings)


def standing(messages):
    """As a subscriber of the first release keeps them, less the ids, which late data may change."""
    last = {m["id"]: m for m in messages if m["topic"].startswith("event.")}
    events = [
        {name: value for name, value in m.items() if name not in ("id", "seq", "revision")}
        | {"phases": [phase | {"detection_id": None} for phase in m["phases"]]}
        for m in last.values()
        if m["event_type"] != "not existing"
    ]
    return sorted(events, key=lambda event: event["origin_time"])


def is_mended(site, first, last):
    """Whether every sensor's data have been processed, and nothing settled is pending."""
    with StoreReader(site.folder / "state") as store:
        holes = coverage.sensor_holes(store, "ARCES", first + SLACK, last - SLACK)
        settled = store.state("position")["settled"]["ARCES"]
        waiting = [span for span in coverage.pending(store) if span[0] < settled]
        return coverage.data_end(store) > last - SLACK and not any(holes.values()) and not waiting


def with_holes(chance, packets, onsets):
    """What comes on time, and the fills. Each hole begins or ends among an event's phases."""
    stations, fills = sorted({packet.station for packet in packets}), []
    for onset in chance.sample(onsets, 4):
        edge, length = onset + chance.randint(-10, 40) * NS, chance.randint(60, 900) * NS
        start = edge - length * chance.randint(0, 1)
        hit = chance.sample(stations, chance.choice([3, 12, len(stations), len(stations)]))
        fill = [p for p in packets if start < p.end < start + length and p.station in hit]
        gone = set(fill := [p for p in fill if packets[100].end < p.end < packets[-100].end])
        packets = [packet for packet in packets if packet not in gone]
        chance.shuffle(fill)
        fills += [fill[: len(fill) // 2], fill[len(fill) // 2 :]]
    chance.shuffle(fills)
    return packets, fills


@pytest.mark.parametrize("seed", SEEDS)
def test_holes_filled_in_any_order_between_kills_end_in_the_replays_events(arces, folder, seed):
    chance, whole = random.Random(seed), packets(arces)
    settled = iso(whole[-1].end - UNSETTLED)
    expected = [event for event in standing(arces.messages) if event["origin_time"] < settled]
    onsets = [parse_time(p["time"]) for e in expected for p in e["phases"][:1] if p["time"]]
    on_time, fills = with_holes(chance, whole, onsets)
    cuts = [0, *sorted(chance.sample(range(1000, len(on_time)), 2)), len(on_time)]
    with PlaybackServer() as server:
        site = observatory(folder, arces, server.url)
        subscriber = arrayd.subscribe(site.publish, "event.", history=site.history, since=0)
        for first, stop in pairwise(cuts):
            server.add(packet.data for packet in on_time[first:stop])
            with site.daemon() as daemon:
                daemon.reach(on_time[stop - 1].end - 20 * SLACK)
        with site.daemon() as daemon:
            daemon.reach(whole[-1].end - SLACK)
            daemon.until(lambda: daemon.health()["ARCES"]["holes"]["sensor_missing_s"] > 500)
            assert standing(site.stored()) != expected
            server.add(packet.data for fill in fills[:3] for packet in fill)
            daemon.until(lambda: (folder / "state/continuous/.lock").exists())
            time.sleep(chance.uniform(0.0, 1.0))  # and it is killed as it reprocesses
        server.add(packet.data for fill in fills[3:6] for packet in fill)  # which it must ask for
        with site.daemon() as daemon, subscriber:
            daemon.reach(whole[-1].end - SLACK)
            server.add(packet.data for fill in fills[6:] for packet in fill)
            daemon.until(lambda: is_mended(site, whole[0].start, whole[-1].end))
            stored = [message for message in site.stored() if kind_of(message.topic) == "event"]
            heard = [subscriber.receive(PATIENCE_S) for _ in stored]
            daemon.stop()
    assert heard == stored and standing(heard) == expected


DEAF = "    detection: {coherence: false, bands: [{band_hz: [2, 4], threshold: 900}]}"


def at(seconds):
    return DEMO_START + seconds * NS


def reprocess(cli, site, *more):
    ran = cli("reprocess", site.config, "--start", iso(at(-60)), "--end", iso(at(1200)), *more)
    assert ran.status == 0, ran.err
    return ran


def test_a_hole_is_shown_then_filled_from_the_archive_with_no_alert(simulated, folder):
    (alert,) = (m for m in simulated.messages if kind_of(m.topic) == "alert")
    start, archive = parse_time(alert.time), folder / "archive"
    archive.mkdir()
    sent = [p.data for p in packets(simulated) if not start < p.end < start + 200 * NS]
    with PlaybackServer(sent) as server:
        site = observatory(folder, simulated, server.url, archive, backfill={"retry_s": 999})
        with site.daemon() as daemon:
            daemon.until(lambda: daemon.health()["ARCES"].get("holes", {}).get("count"))
            daemon.reach(demo_scene().end - SLACK)
            holes, metrics = daemon.health()["ARCES"]["holes"], daemon.get("/metrics")[1]
            daemon.stop()
    assert 150 < holes["missing_s"] < 200 and len(holes["latest"]) == 1
    assert 'arrayd_holes{array="ARCES"} 1' in metrics
    shutil.copy(simulated.waveforms, archive)
    assert work(Task(*load_daemon(site.config), frozenset(), Schedule()))
    # A daemon still waits for what may follow the teleseism, near the end.
    ours, replayed = (
        [e for e in standing(m) if not e["teleseism"]] for m in (site.stored(), simulated.messages)
    )
    assert ours == replayed and ours[-1]["triggered_by"]
    assert "alert" not in {kind_of(message.topic) for message in site.stored()}
    with StoreReader(folder / "state") as store:
        assert coverage.holes(store, "ARCES") == []


def test_reprocess_takes_todays_templates_and_keeps_reviews(simulated, folder, cli):
    templates = shutil.copytree(shipped("templates"), folder / "templates")
    for name in ("kv1", "kiruna"):
        (templates / f"{name}.yaml").rename(folder / f"{name}.yaml")
    site = observatory(folder, simulated, simulated.folder, templates=[templates])
    with site.daemon() as daemon, arrayd.subscribe(site.publish, "event.") as subscriber:
        daemon.reach(demo_scene().end - SLACK)
        with StoreReader(folder / "state") as store:
            daemon.until(lambda: coverage.data_end(store) > demo_scene().end - SLACK)
            before = list(store.events())
        (folder / "kv1.yaml").rename(templates / "kv1.yaml")
        news = [m for m in reprocess(cli, site, "--json").rows if m["topic"] == "event.kv1"]
        assert news and {m["id"] for m in news} <= {event.id for event in before}
        assert next(m for m in subscriber if m.topic == "event.kv1") == news[0]
        daemon.stop()
    with Store(folder / "state") as store:
        rejection = Decision(decision="rejected", note="a truck")
        store.amend(lambda past: [decide(past(before[0].id), rejection, {}, 0)])
    (folder / "kiruna.yaml").rename(templates / "kiruna.yaml")
    reprocess(cli, site)
    with StoreReader(folder / "state") as store:
        review = store.revisions(before[0].id)[-1].review
    assert (review.decision, review.note, review.offered.site) == ("rejected", "a truck", "kiruna")
    assert "Events revised: 0, withdrawn: 0" in reprocess(cli, site).err


def test_reprocess_withdraws_what_it_does_not_find_unless_the_data_are_gone(simulated, folder, cli):
    data = shutil.copytree(simulated.folder, folder / "data")
    site = observatory(folder, simulated, data)
    first = [m for m in reprocess(cli, site, "--json").rows if m["topic"].startswith("event.")]
    assert standing(first) == standing(simulated.messages)
    site.config.write_text(site.config.read_text().replace("    archive: null", DEAF))
    since = parse_time(first[1]["origin_time"]) - SLACK
    kept = (packet.data for packet in packets(simulated) if packet.end > since)
    (data / "waveforms.mseed").write_bytes(b"".join(kept))
    reprocess(cli, site)
    assert standing(site.stored()) == standing(first[:1])
    ran = cli("reprocess", site.config, "--start", "2001-01-01", "--end", "2001-01-02")
    assert ran.status == 2 and "there are no data" in ran.err


@pytest.fixture
def holed(simulated, folder, cli):
    """A daemon's store with a hole that begins between a blast and its P. The data have come."""
    blast = next(m for m in simulated.messages if m.topic == "event.kv1")
    hole = (start := parse_time(blast.origin_time) + 15 * NS), start + 200 * NS
    (data := folder / "data").mkdir()
    site = observatory(folder, simulated, data)
    sent = (p.data for p in packets(simulated) if p.end < hole[0] or p.start > hole[1])
    (data / "waveforms.mseed").write_bytes(b"".join(sent))
    reprocess(cli, site)
    shutil.copy(simulated.waveforms, data)
    with Store(folder / "state") as store:
        position = {"settled": {"ARCES": at(9000)}, "memory_s": 2400.0, "lookahead_s": 1200.0}
        store.commit((), {"position": position})
    return site


def test_reprocessing_just_a_hole_has_the_daemon_mend_the_events_round_it(simulated, holed, cli):
    with StoreReader(holed.folder / "state") as store:
        holes = coverage.sensor_holes(store, "ARCES").values()
        ((start, end),) = spans.union(span for own in holes for span in own)
    assert cli("reprocess", holed.config, "--start", iso(start), "--end", iso(end)).status == 0
    assert work(Task(*load_daemon(holed.config), frozenset(), Schedule()))
    assert standing(holed.stored()) == standing(simulated.messages)


def test_a_hole_shows_until_its_events_are_stored(holed):
    """So a run that is killed leaves the daemon something to ask for."""
    with Store(holed.folder / "state") as store:
        rerun, seen = Rerun(*load_daemon(holed.config), store), set()
        rerun.asks_for_all = True
        rerun.on_progress = lambda _: seen.add(
            (bool(coverage.holes(store, "ARCES")), "kv1" in {e.site for e in store.events()})
        )
        list(rerun.results(at(0), at(1200)))
    assert (False, True) in seen and (False, False) not in seen


def test_a_worker_whose_daemon_dies_before_it_has_its_task_ends_quietly(monkeypatch):
    monkeypatch.setattr(worker, "log_as_a_service", lambda: None)
    for sent in (b"", pickle.dumps("a task" * 99)[:99]):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(sent)))
        assert worker.main() is None and sys.stdin.read() == ""


def restamped(packets, shift):
    found = ScanResult()
    records = read_records(b"".join(packet.data for packet in packets), found, "")
    return [
        record
        for t in traces_of(records, found)
        for record in pack_samples(t.channel_id, t.start + shift, t.rate_hz, t.samples)
    ]


def test_a_minute_stamped_half_a_day_ahead_stops_nothing_even_over_a_restart(simulated, folder):
    whole = packets(simulated)
    early, late = [p for p in whole if p.end < at(240)], [p for p in whole if p.end >= at(300)]
    wrong = restamped(whole[len(early) : -len(late)], 12 * 3600 * NS)
    with PlaybackServer([*(p.data for p in early), *wrong]) as server:
        site = observatory(folder, simulated, server.url, backfill={"days": 0})
        with site.daemon() as daemon:
            daemon.reach(at(200))
        with site.daemon() as daemon:
            server.add(packet.data for packet in late)
            daemon.reach(demo_scene().end - SLACK)
            daemon.stop()
    with StoreReader(folder / "state") as store:
        assert coverage.data_end(store) <= demo_scene().end
        assert sum(end - start for start, end in coverage.holes(store, "ARCES")) < SLACK


def test_a_position_in_the_future_is_taken_back_when_true_data_come(simulated, folder):
    shift = (time.time_ns() - at(300)) // NS * NS
    with Store(folder / "state") as store:  # as the first release leaves it
        position = {"settled": {"ARCES": time.time_ns() + 12 * 3600 * NS}, "memory_s": 2000.0}
        store.commit((), {"position": position, "first.ARCES": at(0) + shift})
    with PlaybackServer(
        restamped((p for p in packets(simulated) if p.end < at(300)), shift)
    ) as server:
        ingest = {"max_lag_s": 1, "timeout_s": 1}
        site = observatory(folder, simulated, server.url, ingest=ingest, backfill={"days": 0})
        with site.daemon() as daemon:
            daemon.logged("stamps had run ahead")
            daemon.reach(at(300) + shift - SLACK)
            daemon.stop()
    assert "event.kiruna" in {message.topic for message in site.stored()}


def test_kept_data_are_processed_again_with_the_gains_of_their_sac_headers(simulated, folder):
    (data := folder / "data").mkdir()
    for n, trace in enumerate(
        obspy.read(simulated.waveforms).slice(None, obspy.UTCDateTime(ns=at(300)))
    ):
        trace.stats.calib = 4.0 ** -(n % 3) * (-1) ** n
        trace.data = trace.data.astype("f4") / trace.stats.calib
        trace.write(str(data / f"{n}.sac"), "SAC")
    places = [line.split(",")[:4] for line in simulated.inventory.read_text().splitlines()]
    (table := folder / "places.csv").write_text("\n".join(map(",".join, places)))
    site = Observatory(folder, {"ARCES": {"inventory": table, "source": data}})
    with site.daemon() as daemon:
        daemon.reach(at(280))
        daemon.stop()
    config, setup = load_daemon(site.config)
    given, span = Archive(data, setup.arrays).cut("ARCES", at(60), at(200)), (at(60), at(200))
    assert np.array_equal(ContinuousData(folder / "state").cut("ARCES", *span).data, given.data)
    shutil.rmtree(data)
    with Store(folder / "state") as store:
        assert list(store.detections(start=span[0], end=span[1]))
        news = list(Rerun(config, setup, store).results(*span))
        assert not [one for one in news if isinstance(one, Detection) or not one.exists]


def test_a_signal_that_is_found_again_is_not_told_twice_nor_made_of_fewer_data(store):
    def taken(*results, channels="ab"):
        seen = Coverage({("A", id, coverage.DATA): [(0, 9000 * NS)] for id in ("", *channels)})
        news = Reconciler(store, [], 0, 9000 * NS).take(Batch(list(results), 9000 * NS, seen))
        return store.commit(news, coverage=seen, final=True)

    onset = detection(0, array="A", time=100 * NS)
    assert len(taken(onset, signal("first", 100, 65.0, onset.id))) == 2
    assert not taken(signal("measured otherwise", 110, 68.0))
    assert not taken(signal("of one sensor", 5000, 65.0), channels="a")
    again = replace(onset, id="again", time=onset.time + NS // 10)
    others = signal("beside", 100, 200.0, again.id), signal("later", 200, 65.0)
    news = taken(again, *others, signal("its echo", 230, 65.0))
    assert [one.id for one in news] == ["beside", "later", "its echo"]
    assert news[0].detection_id == onset.id
