"""Blocks in, and the same blocks out a moment later without their faults."""

import numpy as np
from numpy.typing import NDArray

from arrayd.config.processing import QualitySettings
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.detect.quality import glitches, survey
from arrayd.detect.quality.history import QcFlags, QcHistory
from arrayd.detect.quality.parameters import make_plan
from arrayd.detect.quality.states import EXCLUDED, NAMES, NO_DATA

_CHUNK_VALUES = 1 << 20


class QualityControl:
    """Sets faulty sensors and glitches to NaN. The result does not depend on the blocks' length."""

    _tail: NDArray[np.float32]
    _ledger: QcHistory
    _rulings: QcFlags

    def __init__(self, geometry: ArrayGeometry, rate_hz: float, settings: QualitySettings) -> None:
        self._geometry, self._enabled = geometry, settings.enabled
        self._plan = plan = make_plan(geometry, rate_hz, settings)
        self._ahead = plan.ahead if settings.enabled else 0
        self._keep = max(
            plan.window + survey.lead_in(plan.box), plan.ahead + glitches.lead_in(plan.ahead)
        )
        self._stop: int | None = None
        self._restart(0)
        self.delay_s = self._ahead / rate_hz
        """How far the output lags the input."""
        remembered = (self._ledger.memory + 1) * plan.window + self._keep
        self.memory_s = remembered / rate_hz if settings.enabled else 0.0
        """A sample's fate depends on nothing older than this."""

    @property
    def states(self) -> dict[str, str]:
        """Each channel's state, as of the latest block."""
        silent = np.isnan(self._tail[:, -self._plan.window :]).all(axis=1)
        states = np.where(silent, NO_DATA, self._rulings.states[-1])
        states[self._plan.excluded] = EXCLUDED
        names = (NAMES[state] for state in states)
        return dict(zip((channel.id for channel in self._geometry.channels), names, strict=True))

    def clean(self, block: Block) -> Block:
        """The samples that follow the last ones returned, up to `delay_s` before the block's end.

        A gap between blocks is returned as NaN. Call `flush` first to skip a long one.
        """
        if self._stop is None:
            self._restart(block.first)
            self._stop = block.first
        data = block.samples(self._stop, max(self._stop, block.stop)).data
        first = max(self._began, self._stop - self._ahead)
        out = np.empty((len(data), max(0, self._stop + data.shape[1] - self._ahead - first)), "f4")
        step = max(_CHUNK_VALUES // len(data), 4 * self._keep)
        for at in range(0, data.shape[1], step):
            self._take(data[:, at : at + step], self._stop, out, first)
            self._stop += min(step, data.shape[1] - at)
        return Block(self._geometry, self._plan.rate_hz, first, out)

    def flush(self) -> Block:
        """The samples held back, as if a gap followed. The next block starts afresh."""
        stop, rulings, tail = self._stop or 0, self._rulings, self._tail
        gap = np.full((len(tail), 0 if self._stop is None else self._ahead), np.nan, np.float32)
        rest = self.clean(Block(self._geometry, self._plan.rate_hz, stop, gap))
        self._stop, self._rulings, self._tail = None, rulings, tail  # `states` still answers
        return rest

    def _restart(self, first: int) -> None:
        plan = self._plan
        self._began = first
        self._tail = np.full((len(plan.compared), self._keep), np.nan, np.float32)
        self._ledger = QcHistory(plan, first // plan.window)
        self._rule(self._ledger.blank(self._keep // plan.window + 2))

    def _rule(self, rulings: QcFlags) -> None:
        """The last of `rulings` applies to the ledger's next window."""
        self._rulings = rulings
        self._left_out = (rulings.states > NO_DATA) | self._plan.excluded
        self._witness = self._plan.compared & ~self._left_out & (rulings.usual > 0)

    def _take(
        self, new: NDArray[np.float32], stop: int, out: NDArray[np.float32], out_first: int
    ) -> None:
        """Take the samples from grid index `stop` on, and write those that they settle."""
        plan = self._plan
        data = np.empty((len(new), self._keep + new.shape[1]), np.float32)
        data[:, : self._keep], data[:, self._keep :] = self._tail, new
        self._tail = data[:, -self._keep :]
        first = stop - self._keep
        start = max(out_first, stop - self._ahead)
        if not self._enabled:
            usable = ~plan.excluded[:, None] & np.isfinite(new)
            out[:, start - out_first :][:, : new.shape[1]] = np.where(usable, new, np.nan)
            return
        self._judge(data, first)
        if start < first + data.shape[1] - plan.ahead:
            first_window = self._ledger.next_window + 1 - len(self._left_out)
            glitches.mask(
                data,
                start - first,
                first - first_window * plan.window,
                plan.window,
                self._rulings.usual,
                self._rulings.flat,
                self._witness,
                self._left_out,
                plan.confirmable,
                plan.ahead,
                plan.quorum,
                plan.gusts,
                out,
                start - out_first,
            )

    def _judge(self, data: NDArray[np.float32], first: int) -> None:
        """Enter the windows that are now complete."""
        ledger, length = self._ledger, self._plan.window
        if windows := (first + data.shape[1]) // length - ledger.next_window:
            old, kept = self._rulings, self._keep // length + 2
            new = ledger.add(data, ledger.next_window * length - first, windows)
            self._rule(
                QcFlags(
                    np.concatenate([old.states[-kept:], new.states]),
                    np.concatenate([old.usual[-kept:], new.usual]),
                    np.concatenate([old.flat[-kept:], new.flat]),
                )
            )
