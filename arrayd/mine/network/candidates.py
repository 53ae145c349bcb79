"""The onsets that no event has taken, each as a possible P and a possible S."""

import math

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles
from arrayd.mine.network.onsets import Onsets
from arrayd.mine.network.parameters import NETWORK
from arrayd.mine.network.stack import Functions, Stack

_BELL = math.sqrt(2 * math.pi)


class Candidates:
    def __init__(
        self, onsets: Onsets, free: NDArray[np.bool_], length: int, sensors: int, stack: Stack
    ) -> None:
        """`onsets` are all those of `length` samples of data."""
        self.onsets, self.free, self._stack, self._sensors = onsets, free.copy(), stack, sensors
        sensor, horizontal = onsets["sensor"], onsets["horizontal"]
        groups = 2 * sensor + horizontal
        order = np.lexsort((-onsets["sigmas"], groups))
        ranks = np.empty(len(onsets))
        ranks[order] = 1 + np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
        has_sides = np.isin(sensor, sensor[horizontal])
        as_p = np.where(horizontal, NETWORK.horizontal_p_odds, NETWORK.onset_odds)
        as_s = np.where(has_sides, horizontal * NETWORK.onset_odds, NETWORK.vertical_s_odds)
        self._rarity = np.column_stack([as_p, as_s]) * (length / ranks)[:, None]
        """As P and as S: the odds of showing so, times the samples between onsets this clear."""
        self._blur = onsets["sta"] / 3.0
        self._widths = np.hypot(stack.errors, self._blur[:, None])

    def functions(self, first_bin: int, bins: int) -> Functions:
        n, wave = np.nonzero(self.free[:, None] & (self._rarity > 0))
        index = (self.onsets["index"][n] - first_bin * self._stack.bin).astype(float)
        widths, rows = self._widths[n, wave], 2 * self.onsets["sensor"][n] + wave
        odds = self._rarity[n, wave] / (_BELL * widths)
        return self._stack.functions(rows, index, widths, odds, (2 * self._sensors, bins))

    def nearest(self, due: Doubles) -> dict[tuple[int, int], int]:
        """By sensor and wave, the onset that is most likely the arrival `due` at these samples."""
        late = self.onsets["index"][:, None] - due[self.onsets["sensor"]]
        near = self.free[:, None] & (np.abs(late) < 4 * self._widths)
        n, wave = np.nonzero(near)
        odds = _bell(late[near], self._widths[near]) * self._rarity[near]
        found: dict[tuple[int, int], int] = {}
        for k in np.argsort(-odds, kind="stable"):
            if odds[k] >= NETWORK.min_pick_odds and n[k] not in found.values():
                found.setdefault((int(self.onsets["sensor"][n[k]]), int(wave[k])), int(n[k]))
        return dict(sorted(found.items()))

    def odds(self, onset: int, wave: int, late: float, error: float) -> float:
        """That an onset is this wave and not chance, if it is so many samples late."""
        return float(self._rarity[onset, wave] * _bell(np.array(late), np.array(error)))

    def precursor_ratio(self, onset: int, reach: float) -> float:
        """The clearest onset on its sensor in so many samples before it, over its own size."""
        onsets, own = self.onsets, self.onsets[onset]
        lead = own["index"] - onsets["index"]
        before = (onsets["sensor"] == own["sensor"]) & (lead > own["sta"]) & (lead < reach)
        return float(onsets["ratio"][before].max(initial=0.0) / own["ratio"])

    def around(self, due: Doubles) -> NDArray[np.bool_]:
        """Which onsets, on any component, are the arrivals at these samples."""
        late = self.onsets["index"][:, None] - due[self.onsets["sensor"]]
        return np.asarray((np.abs(late) <= NETWORK.claim_widths * self._widths).any(axis=1))


def _bell(offset: Doubles, width: Doubles) -> Doubles:
    return np.exp(-0.5 * (offset / width) ** 2) / (_BELL * width)
