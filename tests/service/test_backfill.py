import random
import time
from itertools import pairwise

import pytest

import arrayd
from arrayd.core.messages import kind_of
from arrayd.core.time import NS, parse_time
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.playback_records import as_they_fill, file_records, packets_of
from arrayd.store import coverage
from arrayd.store.reader import StoreReader
from tests.service.running import PATIENCE_S, Observatory

SLACK = 60 * NS
QUICK = {"backfill": {"retry_s": 0.3}}
SEEDS = [int(seed) for seed in __import__("os").environ.get("ARRAYD_SEEDS", "1").split()]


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
    chance, whole, expected = random.Random(seed), packets(arces), standing(arces.messages)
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
            daemon.until(
                lambda: (folder / "state/continuous/.fetched").parent.joinpath(".lock").exists()
            )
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
