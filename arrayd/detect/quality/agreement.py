"""Faults that show only beside the neighbours: polarity, timing and gain.

Microseisms and microbaroms are far longer than the sensors' spacing, so neighbours record nearly
the same slow series. Where they do not, nothing is decided.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from arrayd.detect.quality.states import State

SPAN_S = 120.0
EVERY_S = 20.0
STANDS_S = 300.0
"""How long a verdict stands while wind or an event allows no new one."""

_UNDECIDED, _OK = int(State.UNDECIDED), int(State.OK)
_MIS_SCALED, _REVERSED, _MISTIMED = int(State.MIS_SCALED), int(State.REVERSED), int(State.MISTIMED)
_WITNESSES = 5
_LONGEST_LAG_S = 8.0
_GAIN_RATIO = 2.5


@njit(cache=True, nogil=True, error_model="numpy")
def compare(
    slow: NDArray[np.float32],
    log_levels: NDArray[np.float32],
    ends: NDArray[np.int64],
    span: int,
    slow_hz: float,
    neighbours: NDArray[np.int64],
    travel_s: NDArray[np.float64],
    verdicts: NDArray[np.int8],
) -> None:
    """Judge each channel on the `span` windows that end with each of `ends`.

    `slow` is (channels, samples), and zero in the windows where `log_levels` (channels, windows)
    is NaN. `verdicts` is (windows, channels).
    """
    boxes = slow.shape[1] // log_levels.shape[1]
    alike, needed = np.empty(neighbours.shape), np.empty(neighbours.shape)
    counts, gains = np.empty(neighbours.shape), np.empty(neighbours.shape)
    cycle_s = np.empty(len(slow))
    for end in ends:
        first, stop = (end + 1 - span) * boxes, (end + 1) * boxes
        for i in range(len(slow)):
            next_one = _product(slow, i, i, first, stop, 1) / _product(slow, i, i, first, stop, 0)
            cycle_s[i] = 2 * math.pi / (slow_hz * math.acos(min(max(next_one, -1.0), 0.99)))
            for k in range(neighbours.shape[1]):
                j, shared, gain = neighbours[i, k], 0, 0.0
                for window in range(end + 1 - span, end + 1 if j >= 0 else 0):
                    difference = log_levels[i, window] - log_levels[j, window]
                    if difference == difference:
                        shared, gain = shared + 1, gain + difference
                counts[i, k], gains[i, k] = shared * boxes, gain / shared
                alike[i, k] = _product(slow, i, j, first, stop, 0) / counts[i, k] if shared else 0
                # Few cycles agree by chance, so a short span must agree the better.
                cycles = counts[i, k] / slow_hz / cycle_s[i]
                needed[i, k] = max(0.6, math.tanh(3.5 / math.sqrt(cycles))) if shared > 3 else 2
        for i in range(len(slow)):
            tally = np.zeros(_MISTIMED + 1, np.int64)
            witnesses = 0
            for k in range(neighbours.shape[1]):
                j = neighbours[i, k]
                if j < 0 or needed[i, k] > 1 or witnesses == _WITNESSES:
                    continue
                standing = 0.0  # how well the witness agrees with a third sensor
                for m in range(neighbours.shape[1]):
                    if neighbours[j, m] != i and alike[j, m] > needed[j, m]:
                        standing = max(standing, alike[j, m])
                if standing == 0 or travel_s[i, k] > cycle_s[j] / 3:
                    continue
                witnesses += 1
                # A twenty-fifth of a cycle allows for instruments that differ a little.
                bound = (travel_s[i, k] + cycle_s[j] / 25) * slow_hz
                near = travel_s[i, k] < cycle_s[j] / 8
                said = _testimony(
                    slow, i, j, first, stop, counts[i, k], needed[i, k], bound, slow_hz
                )
                if said == _OK and abs(gains[i, k]) > math.log(_GAIN_RATIO) and alike[i, k] > 0.85:
                    said = _MIS_SCALED
                if said == _UNDECIDED and near and standing > 0.9 and abs(gains[i, k]) < 0.3:
                    # The same waves at the same size, but at no lag that we search.
                    unrelated = abs(alike[i, k]) < 0.3 and needed[i, k] < 0.7
                    said = _MISTIMED if unrelated else _UNDECIDED
                if said != _UNDECIDED:
                    tally[said] += 1
            verdicts[end, i] = _UNDECIDED
            for state in range(len(tally)):
                if tally[state] >= 2 and 2 * tally[state] > witnesses:
                    verdicts[end, i] = state


@njit(cache=True, nogil=True, error_model="numpy")
def _testimony(
    slow: NDArray[np.float32],
    i: int,
    j: int,
    first: int,
    stop: int,
    count: float,
    needed: float,
    bound: float,
    slow_hz: float,
) -> int:
    """What channel `j` says of `i`, from their correlation. `bound` is the longest true lag."""
    reach = 1
    if _product(slow, i, j, first, stop, 0) / count < max(needed, 0.8):
        reach = int(_LONGEST_LAG_S * slow_hz)
    best = worst = inside = 0.0
    best_lag = 0
    for lag in range(-reach, reach + 1):
        value = _product(slow, i, j, first, stop, lag) / count
        if value > best:
            best, best_lag = value, lag
        if abs(lag) <= bound:
            worst, inside = min(worst, value), max(inside, value)
    if -worst > max(needed, best):
        return _REVERSED
    if best < needed:
        return _UNDECIDED
    before = _product(slow, i, j, first, stop, best_lag - 1) / count
    after = _product(slow, i, j, first, stop, best_lag + 1) / count
    exact = best_lag + (after - before) / (2 * (2 * best - before - after))
    if abs(exact) <= bound:
        return _OK
    # A hum repeats itself, so its best lag may be a whole cycle from the true one.
    if abs(best_lag) > bound + 1 and inside > 0.8 * best:
        return _UNDECIDED
    return _MISTIMED


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _product(slow: NDArray[np.float32], i: int, j: int, first: int, stop: int, lag: int) -> float:
    """The sum of channel `i`, `lag` samples later, times channel `j`, both within the span."""
    own, other = np.uint64(first + max(lag, 0)), np.uint64(first + max(-lag, 0))
    a, b = np.uint64(i), np.uint64(j)
    total = np.float32(0)
    for at in range(np.uint64(max(0, stop - first - abs(lag)))):
        total += slow[a, own + at] * slow[b, other + at]
    return np.float64(total)
