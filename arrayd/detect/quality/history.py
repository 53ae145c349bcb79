"""The recent windows' statistics, and the verdicts that follow from them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.detect.quality import agreement, levels
from arrayd.detect.quality.parameters import QcParameters
from arrayd.detect.quality.states import NO_DATA, OK, UNDECIDED
from arrayd.detect.quality.survey import REPEATS, survey


@dataclass(frozen=True, slots=True, eq=False)
class QcFlags:
    """What is known at the end of each window, and applies to the next. Rows are windows."""

    states: NDArray[np.int8]
    usual: NDArray[np.float32]
    """Each channel's mean roughness."""
    flat: NDArray[np.int64]
    """How many equal samples are a fault."""


class QcHistory:
    """Starts as if there had been no data for ever, so a start is no different from a gap."""

    def __init__(self, plan: QcParameters, next_window: int) -> None:
        self._plan = plan
        self.next_window = next_window
        self._span = plan.windows(agreement.SPAN_S)
        self._stands = plan.windows(agreement.STANDS_S)
        self.memory = max(levels.memory(plan), self._span + self._stands)
        """How many windows a ruling rests on."""
        channels, boxes = len(plan.compared), plan.window // plan.box
        self._votes = np.full((levels.memory(plan), channels), NO_DATA, np.int8)
        self._restless = np.zeros(self._votes.shape, bool)
        self._rough = np.full((levels.BACKGROUND_WINDOWS, channels), np.nan, np.float32)
        self._repeats = self._rough
        self._slow = np.zeros((channels, self._span, boxes), np.float32)
        self._log_levels = np.full((channels, self._span), np.nan, np.float32)
        self._agreed = np.full((self._stands, channels), UNDECIDED, np.int8)

    def blank(self, windows: int) -> QcFlags:
        """The rulings of a time without data."""
        shape = (windows, len(self._plan.compared))
        flat = np.full(windows, levels.LONGEST_FLAT, np.int64)
        return QcFlags(np.zeros(shape, np.int8), np.full(shape, np.nan, np.float32), flat)

    def add(self, data: NDArray[np.float32], start: int, windows: int) -> QcFlags:
        """Enter the next windows, which begin at column `start`."""
        plan = self._plan
        facts = np.empty((REPEATS + 1, windows, len(data)), np.float32)
        slow = np.empty((len(data), windows, plan.window // plan.box), np.float32)
        survey(data, start, plan.box, facts, slow)
        ballots = levels.vote(facts, data, start, plan)
        agreed = self._agree(slow, np.where(ballots.votes == OK, ballots.low, np.nan))
        repeats = np.where(np.isnan(ballots.rough), np.nan, facts[REPEATS])
        self._votes, votes = _extend(self._votes, ballots.votes)
        self._restless, restless = _extend(self._restless, ballots.restless)
        self._rough, rough = _extend(self._rough, ballots.rough)
        self._repeats, repeats = _extend(self._repeats, repeats)
        self.next_window += windows
        own = levels.verdict(votes, restless, plan)[-windows:]
        return QcFlags(
            np.where(own == OK, agreed, own),
            levels.background(rough[1:], plan),
            levels.flat_length(repeats[1:]),
        )

    def _agree(self, slow: NDArray[np.float32], low: NDArray[np.float32]) -> NDArray[np.int8]:
        plan, span, windows = self._plan, self._span, len(low)
        sound = (low > 0) & (low < np.inf)
        slow[~sound.T] = 0
        self._slow, slow = _extend(self._slow, slow, axis=1)
        log_levels = np.log(np.where(sound, low, np.nan))
        self._log_levels, log_levels = _extend(self._log_levels, log_levels.T, axis=1)
        every = plan.windows(agreement.EVERY_S)
        verdicts = np.full((span + windows, len(slow)), UNDECIDED, np.int8)
        agreement.compare(
            slow.reshape(len(slow), -1),
            log_levels,
            np.arange(span + -self.next_window % every, span + windows, every),
            span,
            plan.rate_hz / plan.box,
            plan.neighbours,
            plan.travel_s,
            verdicts,
        )
        self._agreed, agreed = _extend(self._agreed, verdicts[span:])
        return levels.latest(agreed, agreed != UNDECIDED, self._stands)[-windows:]


def _extend(past: NDArray, new: NDArray, axis: int = 0) -> tuple[NDArray, NDArray]:
    """The next `past`, which is as long as this one, and both parts joined."""
    joined = np.ascontiguousarray(np.concatenate([past, new], axis))
    return (joined[:, new.shape[1] :] if axis else joined[len(new) :]), joined
