"""The daemon's work on each batch of blocks. All of it runs on the engine's thread."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from arrayd.config.array_calibration import load_array_calibrations
from arrayd.config.settings import Config
from arrayd.config.templates import load_templates
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Result
from arrayd.core.spans import Span, without
from arrayd.core.time import END_OF_TIME, NS, Time, iso, ns
from arrayd.service.checkpoint import IN_STEP_S, Checkpoint, earlier_run
from arrayd.service.live.monitor import Monitor
from arrayd.service.setup import Setup
from arrayd.service.writer import ResultWriter
from arrayd.store import rejections
from arrayd.store.coverage import Coverage, data_spans, stored
from arrayd.store.writer import Store

log = logging.getLogger(__name__)

_SAVE_S = 10.0
"""With no results, the position is saved this seldom, to spare flash memory. It costs a restart
only the time to go through those data again."""
_PRUNE_S = 60.0
_PAUSE_S = 2.0


class Processor:
    """Feeds the engine, and records its results together with the position."""

    def __init__(
        self,
        config: Config,
        setup: Setup,
        store: Store,
        checkpoint: Checkpoint,
        writer: ResultWriter,
        monitor: Monitor,
    ) -> None:
        self._config, self._setup, self._store = config, setup, store
        self._checkpoint, self._writer = checkpoint, writer
        self._monitor = monitor
        self._engine = setup.engine()
        self._engine.resume(earlier_run(store, checkpoint.resumes))
        self._engine.on_fault = self._report_fault
        self._reached: dict[str, Time] = {}
        self._grids: dict[str, tuple[ArrayGeometry, float]] = {}
        self._coverage = Coverage()
        """Of the data since the last save."""
        before = checkpoint.position
        self._resumed = {
            name: (resume.start, reached)
            for name, resume in checkpoint.resumes.items()
            if (reached := before.reached(name)) is not None
        }
        """The times that an earlier run processed, while they are being read again."""
        self._read_again = Coverage()
        self._late: dict[str, list[Span]] = {}
        """The data since the last save whose results backfill has to make again."""
        self._processed_at = 0.0
        self._save_at = self._prune_at = 0.0

    def process(self, blocks: Sequence[Block]) -> None:
        for block in blocks:
            name, grid = block.geometry.name, (block.geometry, block.rate_hz)
            if self._grids.get(name) != grid:
                self._grids[name] = grid
                self._writer.describe(*grid)
                count, start = len(block.geometry.channels), iso(block.start)
                log.info("%s: %d channels at %g Hz, from %s", name, count, block.rate_hz, start)
        results = self._engine.feed(blocks)
        reached = {block.geometry.name: block.end for block in blocks}
        self._reached |= reached
        self._checkpoint.advance(reached, self._engine.memory_s, self._engine.lookahead_s)
        states = {name: dict(self._engine.channel_states(name)) for name in reached}
        for block in blocks:
            self._account_for(block, states[block.geometry.name])
        self._processed_at = time.monotonic()
        new = self.save(results) if results or time.monotonic() >= self._save_at else []
        for name, end in reached.items():
            self._monitor.pulses[name].beat(end, states[name])
        self._writer.keep_waveforms(new, self._engine.waveforms, self._reached)
        self._prune()

    @property
    def setup(self) -> Setup:
        return self._setup

    @property
    def should_save(self) -> bool:
        """Whether the data have paused with the position unsaved, which backfill goes by."""
        unsaved = self._coverage.spans or self._late
        return bool(unsaved) and time.monotonic() > self._processed_at + _PAUSE_S

    def save(self, results: Sequence[Result] = ()) -> list[Result]:
        self._save_at = time.monotonic() + _SAVE_S
        while self._late:
            name, times = self._late.popitem()
            self._checkpoint.position.mark_changed(self._store, name, times)
        refused = rejections.as_state(self._engine.take_rejections())
        new = self._writer.record(results, self._checkpoint.state | refused, self._coverage)
        self._coverage = Coverage()
        for result in new:
            if not result.topic.startswith("detection."):
                log.info("%s %s at %s", result.topic, result.id, iso(result.time))
        return new

    def reload(self) -> None:
        try:
            paths = self._config.templates
            setup = replace(
                self._setup,
                templates=load_templates(paths),
                calibrations=load_array_calibrations(paths),
            )
            self._engine.set_templates(setup.templates, setup.calibrations)
        except InputError as error:
            self._engine.set_templates(self._setup.templates, self._setup.calibrations)
            log.error("the old templates stay, because the new are faulty:\n%s", error)
            self._monitor.reload_failed = True
            return
        self._setup = setup
        self._writer.use(setup)
        self._monitor.templates, self._monitor.reload_failed = len(setup.templates), False
        log.info("reloaded %d templates; the settings are %s", len(setup.templates), setup.digest)

    def close(self) -> None:
        if self._reached:
            self.save()
            self._writer.close(self._engine.waveforms)

    def _account_for(self, block: Block, states: Mapping[str, str]) -> None:
        name, own = block.geometry.name, Coverage()
        own.add_block(block)
        own.add_states(name, states, block.start, block.end)
        if name in self._resumed:
            # What it adds to the earlier run's data counts as late, and so is not covered yet.
            start, reached = self._resumed[name]
            self._read_again.update(own)
            own = own.within(reached, END_OF_TIME)
            if block.end >= reached:
                self._late.setdefault(name, []).extend(self._not_read_again(name, start, reached))
                del self._resumed[name]
        self._coverage.update(own)
        ahead = [other for other, end in self._reached.items() if end > block.end + ns(IN_STEP_S)]
        if any(data_spans(self._store, other, block.start, block.end) for other in ahead):
            self._late.setdefault(name, []).append((block.start, block.end))

    def _not_read_again(self, array: str, start: Time, end: Time) -> list[Span]:
        """A source may have lost the warm-up's data, or refuse to go back for them."""
        had = stored(self._store, array, start, end)
        return [
            span
            for id in had.channels(array)
            for span in without(had.data(array, id), self._read_again.data(array, id), NS)
        ]

    def _report_fault(self, what: str) -> None:
        reached = iso(max(self._reached.values())) if self._reached else "the start"
        log.exception("the engine failed on %s after %s, and goes on; report this", what, reached)
        self._monitor.engine_failures += 1

    def _prune(self) -> None:
        if self._config.retention_days and time.monotonic() >= self._prune_at:
            # The earlier of the two, so that neither a wrong clock nor a wrong date empties it.
            now = min(*self._reached.values(), time.time_ns())
            if not self._store.prune(now - ns(self._config.retention_days * 86_400)):
                self._prune_at = time.monotonic() + _PRUNE_S
