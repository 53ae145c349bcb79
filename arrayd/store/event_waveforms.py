"""Keep the waveforms of events, under a disk limit, for sheets and for calibration."""

import logging
import queue
import shutil
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from arrayd.config.settings import WebSettings
from arrayd.core.blocks import Block
from arrayd.core.records import Event, Result
from arrayd.core.time import Time, ns
from arrayd.store import cuts
from arrayd.store.overview import confirmed_ids
from arrayd.store.reader import StoreReader

log = logging.getLogger(__name__)

Cutter: TypeAlias = Callable[[str, Time, Time], Block | None]
"""An array's waveforms from one time up to another."""
_Key: TypeAlias = tuple[str, str, bool]  # the event, the array, and whether it is the air wave
_Job: TypeAlias = tuple[_Key, Block, Mapping[str, str]]

BEFORE_S, AFTER_S = 60.0, 90.0
_FULL_MARGINS_HZ = 200.0
_MAX_WAITING = 200
_MAX_QUEUED = 32
_RESUMED = 10
_MIN_FREE_BYTES = 200_000_000
_PRUNED_TO = 0.95


def spans(event: Event) -> dict[tuple[str, bool], tuple[Time, Time]]:
    """The first and last arrival at each array. An air wave, minutes later, stands apart."""
    times: dict[tuple[str, bool], list[Time]] = {}
    for phase in event.phases:
        if phase.outcome != "no_data" and (time := phase.time or phase.expected_time):
            times.setdefault((phase.array, phase.phase == "I"), []).append(time)
    return {part: (min(found), max(found)) for part, found in times.items()}


def cut_round(cut: Cutter, array: str, first: Time, last: Time) -> Block | None:
    """With margins, which are shorter at the high rates of a mine's own sensors."""
    probe = cut(array, first, first + ns(0.1))
    if probe is None:
        return None
    share = min(1.0, (_FULL_MARGINS_HZ / probe.rate_hz) ** 1.5)
    return cut(array, first - ns(share * BEFORE_S), last + ns(share * AFTER_S))


class EventWaveformWriter:
    """The caller's thread only copies samples. The files are written on a thread of their own."""

    def __init__(
        self,
        state_dir: Path,
        settings: WebSettings,
        channel_ids: Callable[[str], Mapping[str, str]] = lambda _: {},
    ) -> None:
        """`channel_ids` gives an array's full ids, by the ids of its sensors."""
        self._state_dir, self._channel_ids = Path(state_dir), channel_ids
        self._limit_bytes = settings.keep_waveforms_mb * 1e6
        self._waiting: dict[_Key, tuple[Time, Time]] = {}
        self._queue: queue.Queue[_Job | None] = queue.Queue(_MAX_QUEUED)
        self._sizes: dict[Path, int] | None = None
        with StoreReader(state_dir) as store:  # a crash may have cut their codas short
            for event in store.events(newest_first=True, limit=_RESUMED):
                self._expect(event)
        self._writer = threading.Thread(target=self._write_all, name="keeper", daemon=True)
        self._writer.start()

    def keep(
        self, results: Iterable[Result], cut: Cutter, reached: Mapping[str, Time] | None = None
    ) -> None:
        """Call it after every feed. `reached` is each array's data time, or None in a replay.

        An event is out before its coda is in, so it is cut at once and again when that has come.
        """
        new = {key for r in results if isinstance(r, Event) for key in self._expect(r)}
        for key, (first, last) in list(self._waiting.items()):
            whole = reached is None or reached.get(key[1], first) >= last + ns(AFTER_S)
            if whole or key in new:
                self._take(key, cut, wait=reached is None)
            if whole or len(self._waiting) > _MAX_WAITING:
                del self._waiting[key]

    def close(self, cut: Cutter | None = None) -> None:
        """Write what there is of the cuts that still wait."""
        try:
            if cut:
                self.keep((), cut)
        finally:
            self._queue.put(None)
            self._writer.join()

    def _expect(self, event: Event) -> list[_Key]:
        found = {(event.id, *part): span for part, span in spans(event).items()}
        self._waiting |= found if self._limit_bytes else {}
        return list(found)

    def _take(self, key: _Key, cut: Cutter, wait: bool) -> None:
        try:
            if block := cut_round(cut, key[1], *self._waiting[key]):
                copy = replace(block, data=block.data.copy())
                self._queue.put((key, copy, self._channel_ids(key[1])), wait)
        except KeyError:  # an array of an earlier run
            pass
        except queue.Full:
            log.warning("the disk is too slow: the waveforms of event %s are not kept", key[0])

    def _write_all(self) -> None:
        while job := self._queue.get():
            (event_id, _, air), block, ids = job
            try:
                self._write(event_id, block, air, ids)
            except Exception as error:  # the results matter more, and must go on without these
                log.warning("the waveforms of event %s are not kept: %s", event_id, error)

    def _write(self, event_id: str, block: Block, air: bool, ids: Mapping[str, str]) -> None:
        if shutil.disk_usage(self._state_dir).free < _MIN_FREE_BYTES:
            raise OSError("the disk is nearly full, and the rest of it is left to the store")
        if self._sizes is None:
            found = [f for f in (self._state_dir / cuts.FOLDER).glob("*") if f.is_dir()]
            self._sizes = {f: _size(f) for f in sorted(found, key=lambda f: f.stat().st_mtime)}
        cuts.write_cut(self._state_dir, event_id, block, air, ids)
        folder = cuts.folder_of(self._state_dir, event_id)
        self._sizes[folder] = _size(folder)
        if sum(self._sizes.values()) > self._limit_bytes:
            self._prune(self._sizes)

    def _prune(self, sizes: dict[Path, int]) -> None:
        """The oldest go first, and ground truth last."""
        with StoreReader(self._state_dir) as store:
            precious = {cuts.folder_of(self._state_dir, one) for one in confirmed_ids(store)}
        excess = sum(sizes.values()) - _PRUNED_TO * self._limit_bytes
        for folder in sorted(sizes, key=precious.__contains__):
            if excess <= 0:
                return
            shutil.rmtree(folder, ignore_errors=True)
            excess -= sizes.pop(folder)


def _size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.glob("*"))
