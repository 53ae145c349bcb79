"""Blocks that wait for the engine, from feeds that run at their own pace."""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from arrayd.core.blocks import Block
from arrayd.core.time import END_OF_TIME, NS, Time, ns

_MAX_SAMPLES = 500_000
"""For each array: past this its feed waits, and the backlog stays with the source."""
_LEAD_S = 30.0
_FRESH_S = 60.0
_PATIENCE_S = 5.0


@dataclass(slots=True)
class _ArrayQueue:
    awaited_until: float = 0.0
    """By the monotonic clock: until then the array counts as working off a backlog."""
    blocks: deque[Block] = field(default_factory=deque)
    samples: int = 0
    end: Time = -END_OF_TIME

    def take(self, limit: Time) -> list[Block]:
        taken = []
        while self.blocks and self.blocks[0].start < limit:
            block = self.blocks.popleft()
            if block.end > limit:
                head = block.cut(block.start, limit)
                if head.stop < block.stop:
                    self.blocks.appendleft(block.samples(head.stop, block.stop))
                block = head
            taken.append(block)
            self.samples -= block.data.size
        return taken


class Inbox:
    """Joins a backlog into long blocks, and keeps the backlogs of several arrays in step.

    Otherwise, after an outage, one array would run hours ahead and its events lack the others.
    Fresh data are never held back, and nothing is held for an array that is not catching up.
    """

    def __init__(self, arrays: Sequence[str]) -> None:
        self._lanes = {name: _ArrayQueue() for name in arrays}
        self._changed = asyncio.Condition()

    async def put(self, block: Block) -> None:
        lane = self._lanes[block.geometry.name]
        async with self._changed:
            await self._changed.wait_for(lambda: lane.samples < _MAX_SAMPLES)
            now = time.monotonic()
            if all(other.end == -END_OF_TIME for other in self._lanes.values()):
                for other in self._lanes.values():  # they are all just starting
                    other.awaited_until = now + _PATIENCE_S
            lane.blocks.append(block)
            lane.samples += block.data.size
            lane.end = block.end
            earned = max(lane.awaited_until, now) + (block.end - block.start) / NS / 4
            lane.awaited_until = min(earned, now + _PATIENCE_S)
            self._changed.notify_all()

    async def take(self, timeout_s: float) -> list[Block]:
        """The blocks that are due, each array's in order. Empty if there are none in time."""
        async with self._changed:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    while not (due := self._due()):
                        await self._changed.wait()
                    self._changed.notify_all()
                    return due
        return []

    def _due(self) -> list[Block]:
        lanes, now = self._lanes.values(), time.monotonic()
        ends = [lane.end for lane in lanes if lane.blocks or lane.awaited_until > now]
        limit = min(ends, default=-END_OF_TIME) + ns(_LEAD_S)
        due: list[Block] = []
        for lane in lanes:
            was_full = lane.samples >= _MAX_SAMPLES
            taken = lane.take(END_OF_TIME if lane.end > time.time_ns() - ns(_FRESH_S) else limit)
            if was_full and taken:  # we held its feed up, so its silence says nothing
                lane.awaited_until = now + _PATIENCE_S
            due += _joined(taken)
        return due


def _joined(blocks: list[Block]) -> list[Block]:
    runs: list[list[Block]] = []
    for block in blocks:
        if runs and _follows(block, runs[-1][-1]):
            runs[-1].append(block)
        else:
            runs.append([block])
    return [replace(run[0], data=np.concatenate([b.data for b in run], axis=1)) for run in runs]


def _follows(block: Block, last: Block) -> bool:
    same_grid = block.geometry is last.geometry and block.rate_hz == last.rate_hz
    return same_grid and block.first == last.stop
