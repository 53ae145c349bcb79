"""The correlation detector over an endless stream: one match for each repeat."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arrayd.core.blocks import Block
from arrayd.core.details import Match
from arrayd.core.time import NS, Time, ns, sample_time
from arrayd.dsp.median import known_median
from arrayd.identify.chunks import Chunks
from arrayd.identify.correlation import THRESHOLD, MasterBank

_BACKGROUND_S = 240.0
_SIDELOBE = 0.6
"""Within a master's length of a match, a peak below this share of it is taken for its side lobe."""


class CorrelationPeak(NamedTuple):
    """A match, and the unfiltered data round it."""

    match: Match
    waveforms: Block


class _BankStream:
    """One bank's way through the stream."""

    def __init__(self, bank: MasterBank, rate_hz: float) -> None:
        self.bank, self._rate_hz = bank, rate_hz
        before = bank.run_in + bank.margin + 2 * bank.length  # noise, for whoever measures a match
        self.chunks = Chunks(bank.hop, before, bank.transform - bank.hop - bank.margin)
        self._depth = max(1, round(_BACKGROUND_S * rate_hz / bank.hop))
        self._levels: dict[int, NDArray[np.float64]] = {}
        into = [(t.header.onset_ns - t.origin) / NS for t in bank.templates]
        self._earliest = ns(min(into))
        self.memory_s = ((self._depth + 1) * bank.hop + before) / rate_hz + max(0.0, *into)
        self.lookahead_s = bank.transform / rate_hz - min(0.0, *into)

    @property
    def settled(self) -> Time:
        """Every match whose onset lies before this has been found."""
        return sample_time(self.chunks.next * self.bank.hop, self._rate_hz) + self._earliest - 1000

    def search(
        self, chunks: Iterable[tuple[int, Block]], threshold: float
    ) -> list[CorrelationPeak]:
        found = []
        for number, chunk in chunks:
            self._levels = {k: v for k, v in self._levels.items() if k >= number - self._depth}
            none = np.full(len(self.bank.templates), np.nan)
            background = known_median(np.array([none, *self._levels.values()]).T)
            matches, self._levels[number] = self.bank.search(chunk, background, threshold)
            found += [CorrelationPeak(match, chunk) for match in matches]
        return found


class Correlator:
    """Runs banks of masters. Its matches do not depend on how the stream is cut into blocks.

    Of several masters that match one event, the best is reported. Peaks that fail the f-k screen
    are reported too, with `passed` false, and hide no others.
    """

    def __init__(
        self, banks: Sequence[MasterBank], rate_hz: float, threshold: float = THRESHOLD
    ) -> None:
        self._lanes = [_BankStream(bank, rate_hz) for bank in banks]
        self._threshold = threshold
        self._piece = 4 * max(bank.hop for bank in banks)
        self._reach = max(ns(bank.length / rate_hz) for bank in banks)
        self._same = max(self._reach // 8, *(ns(bank.pulse_s) for bank in banks))
        self._found: list[CorrelationPeak] = []
        self._reported: float = -math.inf
        self.memory_s = max(lane.memory_s for lane in self._lanes) + self._reach / NS
        self.lookahead_s = max(lane.lookahead_s for lane in self._lanes) + self._reach / NS + 1

    def feed(self, block: Block) -> list[CorrelationPeak]:
        reported = []
        # A long block goes in pieces, so that few peaks ever wait to be compared.
        for first in range(block.first, block.stop, self._piece):
            piece = block.samples(first, min(first + self._piece, block.stop))
            for lane in self._lanes:
                self._found += lane.search(lane.chunks.feed(piece), self._threshold)
            reported += self._report(min(lane.settled for lane in self._lanes) - self._reach)
        return reported

    def finish(self) -> list[CorrelationPeak]:
        for lane in self._lanes:
            self._found += lane.search(lane.chunks.finish(), self._threshold)
        return self._report(math.inf)

    def _report(self, until: float) -> list[CorrelationPeak]:
        best = [
            found
            for found in self._found
            if self._reported <= found.match.onset_time < until
            and not any(self._hides(other.match, found.match) for other in self._found)
        ]
        self._reported = max(self._reported, until)
        self._found = [f for f in self._found if f.match.onset_time >= self._reported - self._reach]
        return sorted(best, key=lambda found: (found.match.onset_time, found.match.master))

    def _hides(self, other: Match, match: Match) -> bool:
        apart = abs(other.onset_time - match.onset_time)
        if apart > self._reach or other.passed < match.passed:
            return False
        if apart <= self._same:
            return _rank(other) > _rank(match)
        return match.correlation < _SIDELOBE * other.correlation


def _rank(match: Match) -> tuple[bool, float, str, Time]:
    return match.passed, match.correlation, match.master, match.time
