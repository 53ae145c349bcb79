import re
import socket

import numpy as np
import pytest
from seedlink_client import SeedLink

from arrayd.ingest.headers import scan
from arrayd.ingest.live.seedlink import Framer
from arrayd.ingest.skips import SkipCounts
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.playback_records import block_records, packets_of
from tests.ingest import rig


def converse(server, commands, last):
    """Send the commands, and return what comes back, up to a pattern."""
    with socket.create_connection(("127.0.0.1", server.port), rig.DEADLINE_S) as sock:
        sock.sendall(commands)
        received = b""
        while not re.search(last, received, re.DOTALL):
            received += (part := sock.recv(65_536))
            assert part
        return received


@pytest.mark.parametrize("version", [3, 4])
def test_it_answers_the_recorded_client_with_ringservers_bytes(shared, version):
    recorded = rig.exchange(shared, version)
    replies, packets = re.fullmatch(rb"(?s).*?Server\r\n((?:OK\r\n)+)(.*)", recorded["S"]).groups()
    data = Framer(version, SkipCounts(), "").feed(packets)
    places = scan(np.frombuffer(data, "u1"))[0][["offset", "length"]].tolist()
    marks = rb"SL([0-9A-F]{6})" if version == 3 else rb"(?s)SE[23]D....(.{8})\x05XX_"
    marked = list(re.finditer(marks, packets))
    numbers = [int(m[1], 16) if version == 3 else int.from_bytes(m[1], "little") for m in marked]
    # The ring as it must have been: what the client did not get is of a station it did not ask for.
    ring = rig.pack(0, 0, 1) * max(numbers)
    for number, (offset, length) in zip(numbers, places, strict=True):
        ring[number - 1] = data[offset : offset + length]
    ends = [match.start() for match in marked[1:]] + [len(packets)]
    expected = b"".join(
        packets[match.start() : min(end, match.end() + (2 if version == 4 else 0) + length)]
        for match, end, (_, length) in zip(marked, ends, places, strict=True)
    )
    with PlaybackServer(ring) as server:
        commands = recorded["C"].replace(b"INFO ID\r\n", b"")
        received = converse(server, commands, re.escape(expected[-400:]))
    assert received.split(b"\r\n", 2)[2] == replies + expected


@pytest.mark.parametrize("version", [3, 4])
def test_another_client_gets_its_time_window_and_the_servers_name(version):
    with (
        PlaybackServer(rig.rows(), versions=[version]) as server,
        SeedLink("127.0.0.1", server.port, timeout=rig.DEADLINE_S) as client,
    ):
        assert "arrayd playback" in client.info("ID")
        client.add_stream("SY_S1", "BHZ")
        client.set_timewindow("2020-03-01T00:01:00", "2020-03-01T00:02:00")
        received = [packet.payload for packet in client.collect(reconnect=False)]
    inside = [p for p in packets_of(rig.pack(1)) if p.end > rig.at(60) and p.start < rig.at(120)]
    assert received == [packet.data for packet in inside]


def test_with_a_speed_a_record_is_held_until_its_time():
    early, late = rig.pack(0, 0, 1)[0], rig.pack(0, 299, 300)[0]
    with PlaybackServer([early, late], speed=0.001) as server:
        received = converse(server, b"DATA\r\n", re.escape(early))
        assert received == b"SL000001" + early and server.sent <= 1
        assert server.wait_s(server.packets[1]) == pytest.approx(299_000, abs=1000)


def test_a_bad_command_gets_an_error_and_the_session_goes_on():
    with PlaybackServer(rig.rows()) as server:
        commands = b"NONSENSE\r\nSTATION\r\nSTATION S0 SY\r\nTIME 1,2\r\nDATA zz\r\nHELLO\r\n"
        received = converse(server, commands, b"CAP\r\n")
    assert received.startswith(b"ERROR\r\nERROR\r\nOK\r\nERROR\r\nERROR\r\nSeedLink v4.0")


def test_blocks_and_streams_are_packed_without_loss(tmp_path):

    (tmp_path / "a").write_bytes(b"".join(rig.rows()))
    blocks = rig.replayed(tmp_path / "a").blocks
    for records in (block_records(blocks), block_records(blocks, 256, 3)):
        ends = [packet.end for packet in packets_of(records)]
        assert ends == sorted(ends)
        (tmp_path / "b").write_bytes(b"".join(records))
        rig.same(rig.laid_flat(rig.replayed(tmp_path / "b").blocks), rig.TRUTH)
