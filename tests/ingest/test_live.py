"""The quorum, with no socket and no clock."""

import numpy as np
import pytest

from arrayd.core.time import NS
from arrayd.ingest.archive import ArrayInput
from arrayd.ingest.live import buffer as buffer_module
from arrayd.ingest.live.buffer import LiveBuffer
from arrayd.ingest.records import LATEST
from arrayd.ingest.skips import SkipCounts
from tests.ingest import rig
from tests.ingest.rig import IDS, RATE, START, TRUTH, at, laid_flat, pack, pushed, same

ALL = range(5)


def seconds(first, last, rows=ALL, **options):
    """Packets of one second, in time order."""
    return [pack(row, s, s + 1, **options)[0] for s in range(first, last) for row in rows]


@pytest.fixture
def skips():
    return SkipCounts()


@pytest.fixture
def buffer(skips):
    return LiveBuffer(rig.ARRAY, 20, START, skips)


@pytest.mark.parametrize(("shift_s", "latency_s"), [(0, 0), (0.01, 0.825)])
def test_a_block_is_out_within_a_second_of_the_packet_that_completes_it(skips, shift_s, latency_s):
    buffer = LiveBuffer(rig.ARRAY, 20, at(1), skips)
    pushed(buffer, seconds(0, 2, shift_s=shift_s))
    for second in range(2, 10):
        (block,) = pushed(buffer, seconds(second, second + 1, shift_s=shift_s))
        assert at(second + 1) - block.end <= latency_s * NS
        assert np.isfinite(block.data).all()


def test_a_channel_that_lags_within_the_limit_is_waited_for(buffer, skips):
    records = seconds(0, 15, [0, 1, 2, 3])
    for second in range(15, 100):
        records += seconds(second, second + 1, [0, 1, 2, 3]) + seconds(
            second - 15, second - 14, [4]
        )
    same(laid_flat(pushed(buffer, records), 0, 85), TRUTH[:, : 85 * RATE])
    assert not skips


def test_a_channel_that_lags_minutes_is_late_until_it_catches_up(buffer, skips):
    records = seconds(0, 10) + seconds(10, 130, [0, 1, 2, 3])
    for second in range(130, 150):
        records += seconds(second, second + 1, [0, 1, 2, 3])
        records += seconds(second - 120, second - 119, [4])
    blocks = pushed(buffer, records)
    assert blocks[-1].end == at(150)  # it holds the others up no longer
    assert skips["late"] == buffer.buffers[IDS[4]].late == 20
    blocks += pushed(buffer, seconds(30, 150, [4]) + seconds(150, 160))
    expected = TRUTH[:, : 160 * RATE].copy()
    expected[4, 10 * RATE : 150 * RATE] = np.nan
    same(laid_flat(blocks, 0, 160), expected)
    assert skips["late"] == 140


def test_a_dead_channel_is_waited_for_up_to_the_limit_and_only_once(buffer):
    pushed(buffer, seconds(0, 10))
    assert not pushed(buffer, seconds(10, 30, [0, 1, 2, 3]))
    assert pushed(buffer, seconds(30, 35, [0, 1, 2, 3]))[-1].end == at(35)
    assert pushed(buffer, seconds(35, 36, [0, 1, 2, 3]))[-1].end == at(36)


def test_a_minority_whose_clocks_run_ahead_does_not_move_the_present(buffer):
    records = []
    for second in range(100):
        records += seconds(second, second + 1, [0, 1], shift_s=7200)
        records += seconds(second, second + 1, [2, 3, 4])
    blocks = pushed(buffer, records)
    assert buffer.quorum.present == blocks[-1].end == at(100)
    same(laid_flat(blocks, 0, 100)[2:], TRUTH[2:, : 100 * RATE])


@pytest.mark.parametrize("together", [1, 7])
def test_a_backlog_that_comes_in_turns_of_minutes_loses_nothing(buffer, skips, together):
    turns = [(0, 97), (97, 199), (199, 290)]
    records = [r for a, b in turns for row in ALL for r in pack(row, a and a + row, b + row)]
    same(laid_flat(pushed(buffer, records, together), 0, 290), TRUTH[:, : 290 * RATE])
    assert not skips


def test_when_most_channels_die_the_rest_go_on_after_a_wait(skips):
    ids = [f"SY.S{n}..BHZ" for n in range(9)]
    inventory = type(rig.INVENTORY).from_places({id: (60, n / 99, 0) for n, id in enumerate(ids)})
    buffer = LiveBuffer(ArrayInput("A", inventory, ["SY.*"]), 20, START, skips)
    pushed(buffer, [pack(0, s, s + 1, id=id)[0] for s in range(10) for id in ids])
    assert not pushed(buffer, seconds(10, 100, [0, 1, 2]))
    buffer.waited(79)
    assert not list(buffer.blocks())
    buffer.waited(2)
    assert list(buffer.blocks())[-1].end == at(100)
    assert pushed(buffer, seconds(100, 101, [0, 1, 2]))[-1].end == at(101)


def test_a_pause_of_the_whole_source_makes_nothing_late(buffer, skips):
    blocks = pushed(buffer, seconds(0, 50) + seconds(50, 55, [0, 1, 2]))
    for _ in range(10):
        buffer.waited(3600)
        blocks += buffer.blocks()
    blocks += pushed(buffer, seconds(50, 55, [3, 4]) + seconds(55, 60))
    same(laid_flat(blocks, 0, 60), TRUTH[:, : 60 * RATE])
    assert not skips


def test_a_first_start_waits_a_moment_for_earlier_records(skips):
    buffer = LiveBuffer(rig.ARRAY, 20, None, skips)
    assert buffer.needs() is None
    assert not pushed(buffer, seconds(1, 3) + seconds(0, 1))
    assert at(-30) < buffer.needs() < at(0)  # were we killed now, these must be sent again
    buffer.waited(2.5)
    same(laid_flat(list(buffer.blocks()), 0, 3), TRUTH[:, : 3 * RATE])


def test_a_first_record_with_a_wrong_date_does_not_silence_its_channel(buffer, skips):
    blocks = pushed(buffer, seconds(0, 1, [0], shift_s=3e7) + seconds(0, 60))
    same(laid_flat(blocks, 0, 60), TRUTH[:, : 60 * RATE])
    assert skips == {"misdated": 1}


def test_without_a_pattern_a_sensor_joins_the_array_when_it_is_first_heard(skips):
    buffer = LiveBuffer(ArrayInput("A", rig.INVENTORY), 20, START, skips)
    blocks = pushed(buffer, seconds(0, 60, [0, 1, 2, 3]))
    assert len(blocks[-1].geometry.sensors) == 4
    same(pushed(buffer, seconds(60, 70))[-1].data, TRUTH[:, 69 * RATE : 70 * RATE])


def test_what_is_held_does_not_grow(buffer):
    pushed(buffer, seconds(0, 300), together=25)
    assert max(channel.size for channel in buffer.buffers.values()) < 500


def test_a_channel_far_ahead_cannot_fill_the_memory(buffer, skips, monkeypatch):
    monkeypatch.setattr(buffer_module, "MAX_HELD_SAMPLES", 30_000)
    records = []
    for second in range(300):
        records += seconds(second, second + 1, [0], shift_s=80_000)
        records += seconds(second, second + 1, [1, 2, 3, 4])
    same(laid_flat(pushed(buffer, records, 10))[1:], TRUTH[1:])
    assert skips["overflow"] > 0
    assert sum(channel.size for channel in buffer.buffers.values()) <= 30_500


HOURS = 3600


@pytest.mark.parametrize(
    ("jump_s", "now"), [(12 * HOURS, LATEST), (12 * HOURS, at(160)), (1800, at(160))]
)
def test_stamps_that_jump_ahead_for_a_minute_cost_only_that_minute(buffer, skips, jump_s, now):
    blocks = pushed(buffer, seconds(0, 100) + seconds(100, 160, shift_s=jump_s), 5, now)
    if now != LATEST:  # then not even a long silence makes them true
        buffer.waited(HOURS)
    blocks += pushed(buffer, seconds(160, 300), 5, now if now == LATEST else at(300))
    buffer.waited(HOURS)
    blocks += buffer.blocks()
    expected = TRUTH.copy()
    expected[:, 100 * RATE : 160 * RATE] = np.nan
    same(laid_flat(blocks), expected)
    assert blocks[-1].end == at(300) and skips == {"misdated": 300, "gap": 5}
    assert max(trace.end for trace in buffer.take_traces()) == at(300)


@pytest.mark.parametrize("proof", ["the clock", "more data", "silence"])
def test_data_after_a_long_outage_are_believed_and_none_is_lost(buffer, skips, proof):
    pushed(buffer, seconds(0, 10))
    now = at(5 * HOURS + 300) if proof == "the clock" else LATEST
    blocks = pushed(buffer, rig.rows(shift_s=5 * HOURS), 5, now)
    assert bool(blocks) == (proof == "the clock")
    if proof == "more data":
        blocks = pushed(buffer, rig.rows(shift_s=5 * HOURS + 300), 5)
    elif proof == "silence":
        buffer.waited(21)
        buffer.waited(21)
        blocks = list(buffer.blocks())
    same(laid_flat(blocks, 5 * HOURS, 5 * HOURS + 300), TRUTH)
    assert "misdated" not in skips


@pytest.mark.parametrize("start", [START, None])
def test_a_computers_clock_that_is_two_days_behind_loses_nothing(skips, caplog, start):
    buffer, behind = LiveBuffer(rig.ARRAY, 20, start, skips), at(-48 * HOURS)
    records = [record for shift_s in (0, 300, 600) for record in rig.rows(shift_s=shift_s)]
    blocks = pushed(buffer, records, 5, behind)
    same(laid_flat(blocks), TRUTH)
    assert blocks[-1].end == at(900) and set(skips) == {"clock"}
    assert "ahead of this computer's clock, and are used" in caplog.text
