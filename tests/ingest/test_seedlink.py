"""A server that fails in each way that others have, and the real exchanges."""

import asyncio
import socket
import struct

import numpy as np
import pytest

from arrayd.config.inventory import Inventory
from arrayd.core import spans
from arrayd.core.errors import ArraydError, InputError
from arrayd.ingest.archive import ArrayInput
from arrayd.ingest.fetch import fetch
from arrayd.ingest.headers import scan
from arrayd.ingest.live.feed import Feed
from arrayd.ingest.live.seedlink import Framer, StreamEndedError
from arrayd.ingest.skips import SkipCounts
from arrayd.simulate.playback import PlaybackServer, _Session
from arrayd.simulate.playback_records import as_they_fill
from tests.ingest import rig
from tests.ingest.rig import (
    RATE,
    SECONDS,
    START,
    TRUTH,
    Listener,
    at,
    exchange,
    laid_flat,
    pack,
    rows,
    same,
)

IMPATIENT = rig.QUICK.model_copy(update={"timeout_s": 0.4})
both_versions = pytest.mark.parametrize("version", [3, 4])


def once(number, fault):
    pending = {number: fault}
    return lambda sending: pending.pop(sending, None)


def test_a_server_that_is_down_at_the_start_is_tried_until_it_is_up():
    async def scenario(server):
        async with Listener(Feed(rig.ARRAY, server.url, rig.QUICK, START)) as listener:
            await listener.until_count("disconnect", 3)
            health = listener.feed.health()
            assert health.state == "down" and "Could not connect" in health.error
            with server:
                await listener.until_time(at(SECONDS))
                health = listener.feed.health()
            assert (health.state, health.error, health.present) == ("connected", None, at(SECONDS))
            same(laid_flat(listener.blocks), TRUTH)

    with PlaybackServer(rows()) as server:
        pass
    asyncio.run(scenario(server))


@both_versions
@pytest.mark.parametrize("fault", ["drop", "hang", "hang_mid_packet"])
def test_a_connection_that_breaks_or_goes_silent_is_resumed_by_time(version, fault):
    with PlaybackServer(rows(), versions=[version], fault=once(100, fault)) as server:
        feed = Feed(rig.ARRAY, server.url, IMPATIENT, START)
        same(laid_flat(rig.listened(feed, at(SECONDS))), TRUTH)
    counts = feed.health().counts
    assert counts["disconnect"] >= 1 and counts["duplicate"] >= 1
    assert counts["late"] == counts["gap"] == counts["truncated"] == 0
    assert server.commands[-2].startswith("TIME 2020,3,1,0" if version == 3 else "DATA ALL 2020")


def test_a_server_that_never_greets_is_given_up_and_tried_again():
    async def scenario(url):
        async with Listener(Feed(rig.ARRAY, url, IMPATIENT)) as listener:
            await listener.until_count("disconnect", 2)
            assert listener.feed.health().error.startswith("Timed out connecting")

    with socket.create_server(("127.0.0.1", 0)) as mute:
        asyncio.run(scenario(f"seedlink://127.0.0.1:{mute.getsockname()[1]}"))


def test_a_server_that_answers_but_has_no_data_shows_as_silent():
    async def scenario(server):
        async with Listener(Feed(rig.ARRAY, server.url, IMPATIENT, START)) as listener:
            await listener.until(lambda: listener.feed.health().state == "silent")
            server.add(rows())
            await listener.until_time(at(SECONDS))
            assert listener.feed.health().state != "silent"
            assert "INFO ID" in server.commands

    with PlaybackServer() as server:
        asyncio.run(scenario(server))


@both_versions
@pytest.mark.parametrize("kept_from_s", [50, 200])
def test_a_restarted_server_gives_what_it_still_holds_and_the_rest_is_a_gap(version, kept_from_s):
    async def scenario():
        with PlaybackServer(rows(range(5), 0, 100), versions=[version]) as first:
            listener = await Listener(Feed(rig.ARRAY, first.url, rig.QUICK, START)).__aenter__()
            await listener.until_time(at(100))
        # Its sequence numbers begin again.
        with PlaybackServer(rows(range(5), kept_from_s), versions=[version], port=first.port):
            await listener.until_time(at(SECONDS))
        await listener.__aexit__()
        return laid_flat(listener.blocks), listener.feed.health().counts

    data, counts = asyncio.run(scenario())
    expected = TRUTH.copy()
    expected[:, 100 * RATE : kept_from_s * RATE] = np.nan
    same(data, expected)
    assert (counts["gap"], counts["late"]) == (5 if kept_from_s > 100 else 0, 0)


def test_a_channel_that_lags_minutes_shows_in_health():
    async def scenario(server):
        async with Listener(Feed(rig.ARRAY, server.url, rig.QUICK, START)) as listener:
            for second in range(20, 200, 20):
                server.add(rows(range(4), second, second + 20))
                await listener.until(lambda s=second: listener.feed.health().present == at(s + 20))
            await listener.until_time(at(200))
            server.add(pack(4, 20, 25))
            await listener.until_count("late")
            return listener.feed.health().channels

    with PlaybackServer(rows(range(5), 0, 20)) as server:
        channels = asyncio.run(scenario(server))
    assert [(c.state, c.lag_s, c.late) for c in channels.values()][3:] == [
        ("ok", 0, 0),
        ("lagging", 175, 1),
    ]


def test_a_feed_that_starts_later_gives_the_same_samples():
    records = rows(shift_s=0.011)
    with PlaybackServer(records) as server:
        whole = rig.listened(Feed(rig.ARRAY, server.url, rig.QUICK, START), at(290))
        feed = Feed(rig.ARRAY, server.url, rig.QUICK, at(150))
        later = rig.listened(feed, at(290))
    assert later[0].start == at(150)
    same(laid_flat(later, 150, 290), laid_flat(whole, 150, 290))
    assert not any(feed.health().counts.values())


def test_with_no_start_it_asks_for_new_data_and_then_for_all_if_none_come():
    async def scenario(server):
        async with Listener(Feed(rig.ARRAY, server.url, IMPATIENT)) as listener:
            await listener.until(lambda: any("DATA ALL 1970" in c for c in server.commands))
            assert "DATA" in server.commands

    with PlaybackServer() as server:
        asyncio.run(scenario(server))


@both_versions
def test_a_station_that_the_server_refuses_does_not_stop_the_others(version, monkeypatch):
    configure = _Session._configure

    def refusing(session, verb, words):
        configure(session, "REFUSED" if "S2" in "".join(words) else verb, words)

    monkeypatch.setattr(_Session, "_configure", refusing)
    with PlaybackServer(rows(), versions=[version]) as server:
        feed = Feed(rig.ARRAY, server.url, rig.QUICK, START)
        same(laid_flat(rig.listened(feed, at(200)), 0, 200)[3:], TRUTH[3:, : 200 * RATE])
    assert feed.health().counts["refused"] == 1


@pytest.mark.parametrize("source", ["seedlink://", "seedlink://host:port", "ftp://host", "http://"])
def test_a_source_that_is_no_address_is_refused_at_once(source):
    with pytest.raises(InputError):
        Feed(rig.ARRAY, source)


@both_versions
@pytest.mark.parametrize("step", [1, 7, 100_000])
def test_ringservers_stream_is_framed_however_it_is_cut(shared, version, step):
    stream = exchange(shared, version)["S"]
    stream = stream[stream.rindex(b"OK\r\n", 0, 200) + 4 :]
    framer = Framer(version, skips := SkipCounts(), "")
    data = b"".join(framer.feed(stream[at : at + step]) for at in range(0, len(stream), step))
    headers, junk, _ = scan(np.frombuffer(data, np.uint8))
    assert not skips and not junk and not headers["state"].any()
    assert len(headers) == (stream.count(b"SL0") if version == 3 else stream.count(b"\x05XX_A"))
    assert framer.packets > len(headers) > 15


@both_versions
def test_a_feed_reads_ringservers_own_bytes(shared, version):
    """The server's side is replayed as it was recorded, since our requests are as many."""
    sent = exchange(shared, version)["S"]
    greeting, rest = sent.split(b"OK\r\n", 1)
    if version == 3:
        greeting = greeting.replace(b"SLPROTO:4.0 ", b"")
    ids = ["XX.A1.00.BHZ", "XX.A2..BHZ", "XX.A3..BHZ"]
    places = Inventory.from_places({id.split(".")[1]: (60, n, 0) for n, id in enumerate(ids)})

    async def serve(reader, writer):
        writer.write(greeting + b"OK\r\n" + rest)
        await reader.read()
        writer.close()

    async def scenario():
        async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
            url = f"seedlink://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            async with Listener(Feed(ArrayInput("A", places, ["XX.A?.*.BHZ"]), url)) as listener:
                await listener.until(lambda: listener.blocks)
                return listener.blocks[0], listener.feed.health()

    block, health = asyncio.run(scenario())
    assert block.rate_hz == 40 and np.isfinite(block.data).sum(axis=1).min() >= 800
    assert {cause for cause, count in health.counts.items() if count} == {"unconfigured"}


@pytest.mark.parametrize(
    ("version", "ending", "said"),
    [
        (3, b"END", "ended the stream"),
        (3, b"ERROR\r\n", "said ERROR"),
        (
            4,
            b"SEJE" + struct.pack("<IQB", 29, 0, 0) + b'{"error":{"message":"no\\nt"}}',
            "said no t",
        ),
    ],
)
def test_the_servers_last_word_ends_the_connection(version, ending, said):
    framer = Framer(version, SkipCounts(), "")
    framer.feed(ending)
    with pytest.raises(StreamEndedError, match=said):
        framer.check()


def test_the_real_recording_over_seedlink_equals_its_replay(shared):
    from arrayd.config.inventory import read_inventory
    from arrayd.ingest.archive import Archive
    from arrayd.simulate.playback_records import file_records

    folder = shared / "recordings" / "arces_2019"
    array = ArrayInput("A", read_inventory(folder / "stations.csv"), ["NO.AR*.*.BHZ"])
    archive, records = Archive(folder, [array]), file_records(folder / "waveforms.mseed")
    whole = archive.cut("A", archive.start, archive.end)
    for order in (records, as_they_fill(records)):
        with PlaybackServer(order) as server:
            blocks = rig.listened(Feed(array, server.url), archive.end - 5 * 10**9)
        assert blocks[0].first == whole.first and blocks[0].geometry == whole.geometry
        data = np.concatenate([block.data for block in blocks], axis=1)
        same(data, whole.data[:, : data.shape[1]])


@pytest.fixture
def seiscomp(monkeypatch):
    """Version 3 as SeisComP has it: a network is taken literally, and CAT's END ends no line."""
    habits = {"default": "GE", "lists": True}
    obey = _Session._obey

    def literally(session, line):
        verb, *words = line.split()
        if verb == "CAT" and habits["lists"]:
            listing = "".join(f"SY S{n}    A simulated station\n" for n in range(5))
            session._send(f"GE WLF   Another\n{listing}END".encode())
        elif verb == "STATION" and [*words, habits["default"]][1] != "SY":
            session._send(b"ERROR\r\n")
        else:
            obey(session, line)

    monkeypatch.setattr(_Session, "_obey", literally)
    return habits


BY_STATION = Inventory.from_places({f"S{n}": (60 + n / 100, 10.0, 0.0) for n in range(5)})


@pytest.mark.parametrize(
    ("patterns", "habits"),
    [(None, {}), (None, {"lists": False, "default": "SY"}), (["SY.S*"], {"lists": False})],
)
def test_seiscomp_is_told_each_stations_network(seiscomp, patterns, habits):
    seiscomp |= habits
    with PlaybackServer(rows(), versions=[3]) as server:
        feed = Feed(ArrayInput("A", BY_STATION, patterns), server.url, rig.QUICK, START)
        same(laid_flat(rig.listened(feed, at(SECONDS))), TRUTH)
    assert feed.health().counts["refused"] == 0


def test_a_server_that_takes_no_station_is_down_with_the_remedy(seiscomp):
    async def scenario(feed):
        async with Listener(feed) as listener:
            await listener.until_count("disconnect")
            assert "give `channels` with the network's code" in feed.health().error

    seiscomp["lists"] = False
    with PlaybackServer(rows(), versions=[3]) as server:
        asyncio.run(scenario(Feed(ArrayInput("A", BY_STATION), server.url, rig.QUICK)))


@both_versions
def test_a_server_that_refuses_a_time_gives_what_is_new_after_a_gap(version, monkeypatch):
    position = _Session._position

    def untimed(session, request, verb, words):
        position(session, request, verb, ["no time"] if words else [])

    monkeypatch.setattr(_Session, "_position", untimed)
    with PlaybackServer(rows(range(5), 200), versions=[version]) as server:
        feed = Feed(rig.ARRAY, server.url, rig.QUICK, START)
        same(laid_flat(rig.listened(feed, at(SECONDS)), 200), TRUTH[:, 200 * RATE :])
        with pytest.raises(ArraydError, match="give the array an `archive`"):
            list(fetch(server.url, rig.ARRAY, rig.QUICK, [(START, at(200))]))
    assert (feed.health().counts["refused"], feed.health().counts["gap"]) == (1, 5)


@both_versions
def test_a_past_time_is_fetched_on_a_connection_of_its_own(version):
    with PlaybackServer(rows(), versions=[version]) as server:
        (traces,) = fetch(server.url, rig.ARRAY, rig.QUICK, [(at(100), at(130))])
    ((start, end),) = spans.union((t.start, t.end) for t in traces if t.channel_id == rig.IDS[2])
    assert at(90) < start <= at(100) and at(130) <= end < at(140)
