"""Quality control: blocks in, and the same blocks out a moment later without their faults.

To see whether other sensors confirm a burst, the samples are held back: 1 s at ARCES, and up to 15
s on a sparse array. Ringing that has grown for long before a spike is kept, since it is the
precursor that interpolation gives a huge wave. A verdict from the neighbours stands for some
minutes while wind or an event allows no new one.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from arrayd.config.processing import QualitySettings
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.detect.quality import agreement, glitches, levels, survey
from arrayd.detect.quality.parameters import (
    EXCLUDED,
    LEVELS,
    NAMES,
    NO_DATA,
    OK,
    UNDECIDED,
    QcParameters,
    derive_parameters,
)


@dataclass(frozen=True, slots=True, eq=False)
class QcFlags:
    """What is known at the end of each window, and applies to the next. Rows are windows."""

    states: NDArray[np.int8]
    usual: NDArray[np.float32]
    """Each channel's mean roughness."""
    flat: NDArray[np.int64]
    """How many equal samples are a fault."""


class QcHistory:
    """The recent windows' statistics, and the flags that follow from them.

    It begins as after an endless gap, so that a start gives the same flags as a gap does.
    """

    def __init__(self, params: QcParameters, next_window: int) -> None:
        self._params = params
        self.next_window = next_window
        self._span = params.windows(agreement.AGREEMENT.span_s)
        self._valid_windows = params.windows(agreement.AGREEMENT.valid_s)
        self.memory = max(levels.memory(params), self._span + self._valid_windows)
        """How many past windows a window's flags depend on."""
        channels, boxes = len(params.compared), params.window // params.box
        self._states = np.full((levels.memory(params), channels), NO_DATA, np.int8)
        self._restless = np.zeros(self._states.shape, bool)
        self._rough = np.full((LEVELS.background_windows, channels), np.nan, np.float32)
        self._repeats = self._rough
        self._slow = np.zeros((channels, self._span, boxes), np.float32)
        self._log_levels = np.full((channels, self._span), np.nan, np.float32)
        self._compared = np.full((self._valid_windows, channels), UNDECIDED, np.int8)

    def blank(self, windows: int) -> QcFlags:
        """The flags of a time without data."""
        shape = (windows, len(self._params.compared))
        flat = np.full(windows, LEVELS.longest_flat, np.int64)
        return QcFlags(np.zeros(shape, np.int8), np.full(shape, np.nan, np.float32), flat)

    def add(self, data: NDArray[np.float32], start: int, windows: int) -> QcFlags:
        """Enter the next windows, which begin at column `start`."""
        params = self._params
        stats = np.empty((survey.REPEATS + 1, windows, len(data)), np.float32)
        slow = np.empty((len(data), windows, params.window // params.box), np.float32)
        survey.survey(data, start, params.box, stats, slow)
        single = levels.window_states(stats, data, start, params)
        compared = self._compare_neighbours(slow, np.where(single.states == OK, single.low, np.nan))
        repeats = np.where(np.isnan(single.rough), np.nan, stats[survey.REPEATS])
        self._states, states = _extend(self._states, single.states)
        self._restless, restless = _extend(self._restless, single.restless)
        self._rough, rough = _extend(self._rough, single.rough)
        self._repeats, repeats = _extend(self._repeats, repeats)
        self.next_window += windows
        own = levels.lasting_faults(states, restless, params)[-windows:]
        return QcFlags(
            np.where(own == OK, compared, own),
            levels.background(rough[1:], params),
            levels.flat_length(repeats[1:]),
        )

    def _compare_neighbours(
        self, slow: NDArray[np.float32], low: NDArray[np.float32]
    ) -> NDArray[np.int8]:
        params, span, windows = self._params, self._span, len(low)
        sound = (low > 0) & (low < np.inf)
        slow[~sound.T] = 0
        self._slow, slow = _extend(self._slow, slow, axis=1)
        log_levels = np.log(np.where(sound, low, np.nan))
        self._log_levels, log_levels = _extend(self._log_levels, log_levels.T, axis=1)
        every = params.windows(agreement.AGREEMENT.every_s)
        found = np.full((span + windows, len(slow)), UNDECIDED, np.int8)
        agreement.compare(
            slow.reshape(len(slow), -1),
            log_levels,
            np.arange(span + -self.next_window % every, span + windows, every),
            span,
            params.rate_hz / params.box,
            params.neighbours,
            params.travel_s,
            found,
        )
        self._compared, compared = _extend(self._compared, found[span:])
        return levels.latest(compared, compared != UNDECIDED, self._valid_windows)[-windows:]


def _extend(past: NDArray, new: NDArray, axis: int = 0) -> tuple[NDArray, NDArray]:
    """Join `past` and `new`. Returns the end of that, as long as `past` was, and the whole."""
    joined = np.ascontiguousarray(np.concatenate([past, new], axis))
    return (joined[:, new.shape[1] :] if axis else joined[len(new) :]), joined


_CHUNK_VALUES = 1 << 20


class QualityControl:
    """Sets faulty sensors and glitches to NaN. The result does not depend on the blocks' length."""

    _recent: NDArray[np.float32]
    _history: QcHistory
    _flags: QcFlags

    def __init__(
        self,
        geometry: ArrayGeometry,
        rate_hz: float,
        settings: QualitySettings,
        keep_bursts: bool = False,
    ) -> None:
        """With `keep_bursts` no spike or step is masked, for signals that are as sharp."""
        self._geometry, self._enabled = geometry, settings.enabled
        self._keep_bursts = keep_bursts
        self._params = params = derive_parameters(geometry, rate_hz, settings)
        self._ahead = params.ahead if settings.enabled else 0
        self._keep = max(
            params.window + survey.lead_in(params.box),
            params.ahead + glitches.lead_in(params.ahead),
        )
        self._stop: int | None = None
        self._restart(0)
        self.delay_s = self._ahead / rate_hz
        """How far the output lags the input."""
        remembered = (self._history.memory + 1) * params.window + self._keep
        self.memory_s = remembered / rate_hz if settings.enabled else 0.0
        """Whether a sample is masked depends on nothing older than this."""

    @property
    def states(self) -> dict[str, str]:
        """Each channel's state, as of the latest block."""
        silent = np.isnan(self._recent[:, -self._params.window :]).all(axis=1)
        states = np.where(silent, NO_DATA, self._flags.states[-1])
        states[self._params.excluded] = EXCLUDED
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
        return Block(self._geometry, self._params.rate_hz, first, out)

    def flush(self) -> Block:
        """The samples held back, as if a gap followed. The next block starts afresh."""
        stop, flags, recent = self._stop or 0, self._flags, self._recent
        gap = np.full((len(recent), 0 if self._stop is None else self._ahead), np.nan, np.float32)
        rest = self.clean(Block(self._geometry, self._params.rate_hz, stop, gap))
        self._stop, self._flags, self._recent = None, flags, recent  # `states` still answers
        return rest

    def clean_whole(self, block: Block) -> Block:
        """All of a block that no other follows."""
        return replace(block, data=np.hstack([self.clean(block).data, self.flush().data]))

    def _restart(self, first: int) -> None:
        params = self._params
        self._began = first
        self._recent = np.full((len(params.compared), self._keep), np.nan, np.float32)
        self._history = QcHistory(params, first // params.window)
        self._set_flags(self._history.blank(self._keep // params.window + 2))

    def _set_flags(self, flags: QcFlags) -> None:
        """The last of `flags` applies to the history's next window."""
        self._flags = flags
        self._left_out = (flags.states > NO_DATA) | self._params.excluded
        self._reference = self._params.compared & ~self._left_out & (flags.usual > 0)

    def _take(
        self, new: NDArray[np.float32], stop: int, out: NDArray[np.float32], out_first: int
    ) -> None:
        """Take the samples from grid index `stop` on, and write those that they settle."""
        params = self._params
        data = np.empty((len(new), self._keep + new.shape[1]), np.float32)
        data[:, : self._keep], data[:, self._keep :] = self._recent, new
        self._recent = data[:, -self._keep :]
        first = stop - self._keep
        start = max(out_first, stop - self._ahead)
        if not self._enabled:
            usable = ~params.excluded[:, None] & np.isfinite(new)
            out[:, start - out_first :][:, : new.shape[1]] = np.where(usable, new, np.nan)
            return
        self._add_windows(data, first)
        if start < first + data.shape[1] - params.ahead:
            first_window = self._history.next_window + 1 - len(self._left_out)
            glitches.mask(
                data,
                start - first,
                first - first_window * params.window,
                params.window,
                np.full_like(self._flags.usual, np.inf) if self._keep_bursts else self._flags.usual,
                self._flags.flat,
                self._reference,
                self._left_out,
                params.confirmable,
                params.ahead,
                params.quorum,
                params.gusts,
                out,
                start - out_first,
            )

    def _add_windows(self, data: NDArray[np.float32], first: int) -> None:
        """Add the windows that are now complete to the history, and update the flags."""
        history, length = self._history, self._params.window
        if windows := (first + data.shape[1]) // length - history.next_window:
            old, kept = self._flags, self._keep // length + 2
            new = history.add(data, history.next_window * length - first, windows)
            self._set_flags(
                QcFlags(
                    np.concatenate([old.states[-kept:], new.states]),
                    np.concatenate([old.usual[-kept:], new.usual]),
                    np.concatenate([old.flat[-kept:], new.flat]),
                )
            )
