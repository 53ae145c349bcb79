import asyncio

import numpy as np

from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.time import NS
from arrayd.events.restart import EarlierRun
from arrayd.service.checkpoint import Checkpoint, Resume
from arrayd.service.live import inbox, monitor


def restarted(reached_s):
    """After a run from time 0 with a memory of 600 s and a look-ahead of 100 s."""
    stored = {}
    position = Checkpoint(stored.get, list(reached_s))
    for name in reached_s:
        stored |= position.begin(name, 0)
    position.advance({name: time * NS for name, time in reached_s.items()}, 600, 100)
    return Checkpoint((stored | position.state).get, list(reached_s))


def is_warm_up(position, time_s, *arrays):
    horizons = {name: resume.horizon for name, resume in position.resumes.items()}
    return EarlierRun(horizons).is_warm_up(time_s * NS, arrays)


def test_a_restart_reads_one_warm_up_early_and_drops_its_results():
    position = restarted({"A": 5000})
    assert position.resumes == {"A": Resume(4300 * NS, 4900 * NS)}
    assert is_warm_up(position, 4899, "A") and not is_warm_up(position, 4900, "A")


def test_a_restart_never_reads_what_the_first_run_did_not():
    assert restarted({"A": 300}).resumes["A"].start == 0


def test_records_that_came_before_the_first_block_are_asked_for_again():
    position = Checkpoint({}.get, ["A"])
    stored = position.hear("A", None) | position.hear("A", 7) | position.hear("A", 9)
    assert Checkpoint(stored.get, ["A"]).resumes["A"].start == 7
    assert Checkpoint((stored | position.begin("A", 8)).get, ["A"]).resumes["A"].start == 8


def test_a_warm_up_does_not_move_the_position_back():
    position = restarted({"A": 5000})
    position.advance({"A": 4400 * NS}, 600, 100)
    assert position.state["position"]["settled"] == {"A": 4900 * NS}


def test_arrays_rewind_together_unless_one_was_long_down():
    position = restarted({"A": 90_000, "lagging": 89_800, "down": 5000})
    horizons = {name: resume.horizon // NS for name, resume in position.resumes.items()}
    assert horizons == {"A": 89_700, "lagging": 89_700, "down": 4900}
    assert not is_warm_up(position, 6000, "down")
    assert is_warm_up(position, 89_600, "A") and not is_warm_up(position, 89_600, "A", "down")


def test_backlogs_are_worked_off_in_step_and_a_silent_array_holds_none_up(monkeypatch):
    monkeypatch.setattr(inbox, "_PATIENCE_S", 1e6)
    geometries = {name: ArrayGeometry(name, ()) for name in "AB"}

    async def put(waiting, name, start, end):
        half = np.zeros((1, (end - start) // 2), np.float32)
        for first in (start, (start + end) // 2):
            await waiting.put(Block(geometries[name], 1.0, first, half))

    async def take(waiting):
        return [(b.geometry.name, b.first, b.stop) for b in await waiting.take(0.01)]

    async def story():
        waiting = inbox.Inbox("AB")
        await put(waiting, "A", 0, 1000)
        assert await take(waiting) == []
        await put(waiting, "B", 0, 100)
        assert await take(waiting) == [("A", 0, 130), ("B", 0, 100)]
        monkeypatch.setattr(inbox, "_PATIENCE_S", 0.0)
        await put(waiting, "B", 100, 110)
        await take(waiting)
        assert await take(waiting) == [("A", 140, 1000)]

    asyncio.run(story())


def test_a_source_that_always_pauses_long_is_not_stalled_until_it_pauses_longer(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(monitor, "monotonic", lambda: now[0])
    pulse = monitor.ArrayHealth("A", ["A0"], stall_s=None)

    def state_after(seconds):
        now[0] += seconds
        return pulse.health().state

    assert (state_after(1), state_after(30)) == ("starting", "stalled")
    states = []
    for _ in range(5):
        pulse.beat(0, {"A0": "ok"})
        states.append(state_after(600))
    assert states == ["stalled", "stalled", "ok", "ok", "ok"]
    assert state_after(1300) == "stalled" and pulse.health().channels == {"A0": "no_data"}
