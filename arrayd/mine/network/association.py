"""Onsets to events: the highest peak of the stack takes its arrivals, and then the next."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arrayd.core.blocks import Block
from arrayd.core.numbers import Doubles
from arrayd.mine.network.candidates import Candidates
from arrayd.mine.network.onsets import ONSET, Onsets
from arrayd.mine.network.parameters import NETWORK
from arrayd.mine.network.phases import P, PhaseFit, PhaseFitter, S
from arrayd.mine.network.picks import SensorPicker
from arrayd.mine.network.sensors import Network
from arrayd.mine.network.stack import Chance, Stack

_OVERLAP_BINS = 8  # a peak on the border of two searches may move to either side


@dataclass(frozen=True, slots=True)
class NetworkEvent:
    fit: PhaseFit
    significance: float
    """Of its peak in the stack."""
    precursor_ratio: float
    """How many times clearer than its P are the onsets just before, at the median sensor."""


class NetworkAssociator:
    """Holds the recent onsets and triggers. All times are samples on the epoch's grid."""

    def __init__(self, network: Network, stack: Stack, picker: SensorPicker, hop: int) -> None:
        self._network, self._stack, self._picker, self._hop = network, stack, picker, hop
        self.span = (stack.span + _OVERLAP_BINS) * stack.bin
        """The longest that one source's arrivals last."""
        self.history = max(NETWORK.history_bins * stack.bin, 2 * self.span)
        self._onsets: Onsets = np.zeros(0, ONSET)
        self._free = np.zeros(0, bool)
        self._triggers: list[tuple[int, int]] = []
        self._with_data: deque[tuple[int, int]] = deque()
        self._events: list[int] = []
        self._picked: dict[int, list[int]] = {}

    def add(
        self, onsets: Onsets, triggers: Sequence[tuple[int, int]], with_data: tuple[int, int] | None
    ) -> None:
        """The next onsets, the triggers as (sample, sensor), and the span that had data."""
        self._onsets = np.concatenate([self._onsets, onsets])
        self._free = np.concatenate([self._free, np.ones(len(onsets), bool)])
        self._triggers += triggers
        if with_data:
            self._with_data.append(with_data)

    def search(self, block: Block, first: int, stop: int) -> list[NetworkEvent]:
        """The events that begin from `first` up to `stop`. Onsets must reach two spans further."""
        self._forget_before(first - self.history)
        triggered = {s for at, s in self._triggers if first - self.span <= at < stop + self.span}
        if 2 * len(triggered) < self._network.settings.min_sensors or not self._with_data:
            return []
        events = sorted(self._search(block, first, stop), key=lambda event: event.fit.zero)
        self._events += [event.fit.zero for event in events]
        return events

    def _forget_before(self, oldest: int) -> None:
        kept = self._onsets["index"] >= oldest
        self._onsets, self._free = self._onsets[kept], self._free[kept]
        self._triggers = [trigger for trigger in self._triggers if trigger[0] >= oldest]
        self._events = [zero for zero in self._events if zero >= oldest]
        self._picked = {s: [at for at in own if at >= oldest] for s, own in self._picked.items()}
        while self._with_data and self._with_data[0][1] <= oldest:
            self._with_data.popleft()

    def _search(self, block: Block, first: int, stop: int) -> list[NetworkEvent]:
        network, stack = self._network, self._stack
        zero = (first - self.history) // stack.bin
        begin, end = first // stack.bin - zero - _OVERLAP_BINS, stop // stack.bin - zero
        # A later source may be the better owner of these onsets, so the search looks ahead.
        ahead = end + stack.span
        has_data = np.zeros(ahead + stack.span, bool)
        for start, finish in self._with_data:
            has_data[max(0, start // stack.bin - zero) : finish // stack.bin - zero + 1] = True
        length = int(has_data.sum()) * stack.bin
        candidates = Candidates(self._onsets, self._free, length, len(network.points), stack)
        activity_hz = (1 + len(self._events)) * network.rate_hz / max(length, self.history)
        fitter = PhaseFitter(network, self._picker, block, candidates, activity_hz, self._picked)
        functions = candidates.functions(zero, len(has_data))
        chance = Chance(functions, has_data, stack.trials)
        least = max(chance.height(NETWORK.min_significance), math.ulp(1.0))
        heights, nodes = stack.peaks(functions, begin, ahead)
        events = []
        while heights[: end - begin].max() >= least:
            at = int(heights.argmax())
            due = stack.arrivals(nodes[at], zero + begin + at)
            fit = fitter.fit(due) if begin + at < end else None
            significance = chance.significance(heights[at])
            if fit and self._is_event(fit, significance):
                events.append(NetworkEvent(fit, significance, _precursor_ratio(fit, candidates)))
                for phase in fit.phases:
                    self._picked.setdefault(phase.pick.sensor, []).append(phase.pick.index)
                taken = candidates.around(_heard(fit))
                taken[[phase.onset for phase in fit.phases]] = True
                self._free &= ~(taken & candidates.free)
            else:
                taken = candidates.around(due)
            if not (taken & candidates.free).any():
                heights[at] = 0.0
                continue
            candidates.free &= ~taken
            # Stacks can only have fallen, and only those that share a time with this source.
            stale = np.flatnonzero(heights >= least)
            stale = stale[np.abs(stale - at) <= stack.span + _OVERLAP_BINS]
            low, high = stale[0], stale[-1] + 1
            functions = candidates.functions(zero, len(has_data))
            heights[low:high], nodes[low:high] = stack.peaks(functions, begin + low, begin + high)
        return events

    def _is_event(self, fit: PhaseFit, significance: float) -> bool:
        """Enough sensors triggered on its phases, or else the stack leaves no doubt."""
        if _is_crosstalk(fit):
            return False
        settings, reach = self._network.settings, 3 * self._hop + self._stack.errors[S]
        triggered = {s for at, s in self._triggers if (np.abs(at - fit.due[s]) <= reach).any()}
        is_sure = settings.threshold is None and significance >= NETWORK.sure_significance
        return is_sure or len(triggered) >= settings.min_sensors


def _is_crosstalk(fit: PhaseFit) -> bool:
    """Whether its picks are simultaneous, as from a fault in a shared digitiser or cable."""
    indices = np.array([phase.pick.index for phase in fit.phases])
    return bool(np.mean(np.abs(indices - np.median(indices)) <= 1) > NETWORK.max_simultaneous_share)


def _precursor_ratio(fit: PhaseFit, candidates: Candidates) -> float:
    """It looks back by S - P, the time in which another source's P coda would rise."""
    lags = fit.due[:, S] - fit.due[:, P]
    ratios = [candidates.precursor_ratio(p.onset, lags[p.pick.sensor]) for p in fit.of(P)]
    return float(np.median(ratios)) if ratios else 0.0


def _heard(fit: PhaseFit) -> Doubles:
    """When its waves arrive. A wave with no pick has no sure time."""
    return np.where([bool(fit.of(P)), bool(fit.of(S))], fit.due, np.nan)
