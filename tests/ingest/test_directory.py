import asyncio

import obspy
import pytest

from arrayd.ingest.live.feed import ChannelHealth, Feed
from arrayd.service.live import daemon
from arrayd.service.live.monitor import ArrayHealth
from arrayd.store.writer import Store
from tests.ingest import rig
from tests.ingest.rig import SECONDS, START, TRUTH, Listener, at, laid_flat, pack, rows, same


@pytest.fixture
def idle(tmp_path):
    """Run a scenario beside a feed of the folder, and return the feed's counts."""

    def run(scenario, folder=tmp_path, settings=rig.QUICK):
        async def main():
            async with Listener(Feed(rig.ARRAY, str(folder), settings, START)) as listener:
                await scenario(listener)
                await listener.until_time(at(SECONDS))
                same(laid_flat(listener.blocks), TRUTH)
                return {c: n for c, n in listener.feed.health().counts.items() if n}

        return asyncio.run(main())

    return run


def test_a_file_that_grows_is_read_as_it_grows_even_in_mid_record(idle, tmp_path):
    data = b"".join(rows())

    async def scenario(listener):
        with (tmp_path / "day").open("wb", buffering=0) as file:
            for first in range(0, len(data), 20_011):
                reached = len(listener.blocks)
                file.write(data[first : first + 20_011])
                await listener.until(lambda before=reached: len(listener.blocks) > before)

    assert idle(scenario) == {}


def test_files_that_come_one_channel_at_a_time_are_waited_for(idle, tmp_path):
    async def scenario(listener):
        for first in (0, 150):
            for row in range(5):
                (tmp_path / f"{row}-{first}").write_bytes(b"".join(pack(row, first, first + 150)))
                await listener.until(
                    lambda r=row, s=first: listener.feed._buffer.buffers[rig.IDS[r]].head > at(s)
                )

    assert idle(scenario) == {}


def test_a_file_that_is_replaced_or_renamed_loses_and_doubles_nothing(idle, tmp_path):
    async def scenario(listener):
        (tmp_path / "now").write_bytes(b"".join(rows(range(5), 0, 100)))
        await listener.until_time(at(100))
        (tmp_path / "now").rename(tmp_path / "before")
        (tmp_path / "now").write_bytes(b"".join(rows(range(5), 100, 150)))
        await listener.until_time(at(150))
        (tmp_path / "now").write_bytes(b"".join(rows(range(5), 150)))

    assert set(idle(scenario)) <= {"duplicate"}


def test_a_folder_that_is_missing_shows_as_down_until_it_is_there(idle, tmp_path):
    folder = tmp_path / "mount"

    async def scenario(listener):
        await listener.until_count("disconnect")
        assert "No such file" in listener.feed.health().error
        (folder / "deep").mkdir(parents=True)
        (folder / "deep" / "a").write_bytes(b"".join(rows()))

    assert set(idle(scenario, folder)) == {"disconnect"}


def test_other_formats_are_read_and_what_is_no_waveform_is_counted(idle, tmp_path):
    async def scenario(listener):
        (tmp_path / "photo").write_bytes(bytes(range(256)) * 20)
        (tmp_path / "upload.part").write_bytes(b"".join(rows(shift_s=1)))
        await listener.until_count("unreadable")
        for row, id in enumerate(rig.IDS):
            trace = obspy.Trace(TRUTH[row], {"sampling_rate": 40, "starttime": START / 1e9})
            trace.id = id
            trace.write(str(tmp_path / ".writing"), "SAC")
            (tmp_path / ".writing").rename(tmp_path / f"{row}.sac")

    assert idle(scenario) == {"unreadable": 1}


def test_a_record_that_is_never_finished_is_counted(idle, tmp_path):
    async def scenario(listener):
        (tmp_path / "a").write_bytes(b"".join(rows()) + pack(0, 0, 1)[0][:100])
        await listener.until_count("truncated")

    assert idle(scenario, settings=rig.QUICK.model_copy(update={"timeout_s": 0.1})) == {
        "truncated": 1
    }


def test_a_record_years_ahead_is_counted_when_the_next_file_comes(idle, tmp_path):
    async def scenario(listener):
        stray = pack(1, 0, 1, shift_s=1e8)
        (tmp_path / "a").write_bytes(b"".join(stray + rows(range(5), 0, 100)))
        await listener.until_time(at(100))
        (tmp_path / "b").write_bytes(b"".join(rows(range(5), 100)))

    assert idle(scenario) == {"misdated": 1}


def test_a_file_that_comes_minutes_late_is_counted(tmp_path):
    async def scenario():
        async with Listener(Feed(rig.ARRAY, str(tmp_path), rig.QUICK, START)) as listener:
            for first in range(0, 200, 20):
                (tmp_path / ".new").write_bytes(b"".join(rows(range(4), first, first + 20)))
                (tmp_path / ".new").rename(tmp_path / str(first))
                await listener.until(lambda s=first: listener.feed.health().present == at(s + 20))
            await listener.until_time(at(200))
            (tmp_path / "late").write_bytes(b"".join(pack(4, 0, 5)))
            await listener.until_count("late")
            return listener.feed.health().channels[rig.IDS[4]]

    assert asyncio.run(scenario()) == ChannelHealth("lagging", 195, 1)


def test_a_state_folder_in_the_watched_one_is_not_read(idle, tmp_path):
    async def scenario(listener):
        (tmp_path / "day").write_bytes(b"".join(rows()))

    with Store(tmp_path / "state"):
        (tmp_path / "state" / "cut.mseed").write_bytes(b"".join(rows(range(5), 0, 99, shift_s=7)))
        assert idle(scenario) == {}


@pytest.mark.parametrize("name", ["day", "2020/SY/S0/BHZ.D/SY.S0.00.BHZ.D.2020.061"])
def test_a_stall_names_the_channels_that_did_not_match(tmp_path, caplog, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_bytes(b"".join(pack(0, id="SY.S0.00.BHZ")))
    feed, pulse = Feed(rig.ARRAY, str(tmp_path), rig.QUICK), ArrayHealth("A", rig.IDS, 1e-9)

    async def listen():
        async with Listener(feed) as listener:
            await listener.until(lambda: feed.health().unconfigured)

    asyncio.run(listen())
    pulse.source = daemon._source_health(feed)
    daemon._log_changes(
        ArrayHealth("A", rig.IDS, 60).health().to_message(), pulse.health().to_message()
    )
    assert "stalled at the start: no channel in the data (SY.S0.00.BHZ)" in caplog.text
