"""Faults that show only beside the neighbours: polarity, timing and gain.

Microseisms and microbaroms are far longer than the sensors' spacing, so neighbours record nearly
the same slow series. Where they do not, nothing is decided.
"""

import math

import numpy as np
from numpy.typing import NDArray

from arrayd.detect.quality.states import MIS_SCALED, MISTIMED, OK, REVERSED, UNDECIDED
from arrayd.dsp.kernels import kernel, reordered

Series = NDArray[np.float32]

SPAN_S = 120.0
EVERY_S = 30.0
STANDS_S = 300.0
"""How long a verdict stands while wind or an event allows no new one."""

_WITNESSES = 5
_LONGEST_LAG_S = 8.0
_GAIN_RATIO = 2.5
# For each neighbour: the correlation at no lag, the least that is not chance, the number of
# samples that the two share, and the logarithm of their ratio in size.
_ALIKE, _NEEDED, _SHARED, _GAIN = range(4)


@kernel
def compare(
    slow: Series,
    log_levels: Series,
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
    pairs = np.empty((4, len(slow), neighbours.shape[1]))
    cycle_s, tally = np.empty(len(slow)), np.empty(MISTIMED + 1, np.int64)
    for end in ends:
        _correlate(slow, log_levels, end + 1 - span, end + 1, slow_hz, neighbours, pairs, cycle_s)
        first, stop = (end + 1 - span) * boxes, (end + 1) * boxes
        for i in range(len(slow)):
            tally[:] = 0
            witnesses = 0
            for k in range(neighbours.shape[1]):
                j, alike, needed = neighbours[i, k], pairs[_ALIKE, i, k], pairs[_NEEDED, i, k]
                if j < 0 or not needed < 1 or witnesses == _WITNESSES:
                    continue
                standing = 0.0  # how well the witness agrees with a third sensor
                for m in range(neighbours.shape[1]):
                    if neighbours[j, m] != i and pairs[_ALIKE, j, m] > pairs[_NEEDED, j, m]:
                        standing = max(standing, pairs[_ALIKE, j, m])
                apart = travel_s[i, k] / cycle_s[j]  # in cycles, for the slowest wave
                if standing == 0 or apart > 1 / 3:
                    continue
                witnesses += 1
                # A twenty-fifth of a cycle allows for instruments that differ a little.
                apart += 1 / 25
                said = OK
                if alike < max(needed, math.cos(2 * math.pi * apart)):
                    bound, reach = apart * cycle_s[j] * slow_hz, int(_LONGEST_LAG_S * slow_hz)
                    shared = pairs[_SHARED, i, k]
                    said = _testimony(slow, i, j, first, stop, shared, needed, bound, reach)
                gain = abs(pairs[_GAIN, i, k])
                if said == OK and alike > 0.85 and gain > math.log(_GAIN_RATIO):
                    said = MIS_SCALED
                # Waves of the same size that the witness shares with others, but at no near lag.
                should_agree = standing > 0.9 and apart < 1 / 6 and gain < 0.3 and needed < 0.7
                if said == UNDECIDED and should_agree and abs(alike) < 0.3:
                    # A span that holds a reversal also averages to nothing, but its ends do not.
                    part = (stop - first) // 4
                    early = _product(slow, i, j, first, first + part, 0)
                    late = _product(slow, i, j, stop - part, stop, 0)
                    said = MISTIMED if max(abs(early), abs(late)) < 0.6 * part else UNDECIDED
                if said != UNDECIDED:
                    tally[said] += 1
            for state in range(len(tally)):
                if tally[state] >= 2 and 2 * tally[state] > witnesses:
                    verdicts[end, i] = state


@reordered
def _correlate(
    slow: Series,
    log_levels: Series,
    first_window: int,
    stop_window: int,
    slow_hz: float,
    neighbours: NDArray[np.int64],
    pairs: NDArray[np.float64],
    cycle_s: NDArray[np.float64],
) -> None:
    """Fill `pairs`, and each channel's dominant period."""
    boxes = slow.shape[1] // log_levels.shape[1]
    first, stop = first_window * boxes, stop_window * boxes
    for i in range(len(slow)):
        next_one = _product(slow, i, i, first, stop, 1) / _product(slow, i, i, first, stop, 0)
        cycle_s[i] = 2 * math.pi / (slow_hz * math.acos(min(max(next_one, -1.0), 0.99)))
        needed, needed_for = 2.0, 0
        for k in range(neighbours.shape[1]):
            j, windows, gain = max(neighbours[i, k], 0), 0, np.float32(0)
            for window in range(np.uint64(first_window), np.uint64(stop_window)):
                difference = log_levels[i, window] - log_levels[j, window]
                windows += difference == difference
                gain += difference if difference == difference else np.float32(0)
            shared = windows * boxes
            if shared != needed_for:  # few cycles agree by chance, so they must agree the better
                cycles = shared / slow_hz / cycle_s[i]
                needed, needed_for = max(0.6, math.tanh(3.5 / math.sqrt(cycles))), shared
            pairs[_ALIKE, i, k] = _product(slow, i, j, first, stop, 0) / shared
            pairs[_NEEDED, i, k] = needed if windows > 3 and neighbours[i, k] >= 0 else 2.0
            pairs[_SHARED, i, k], pairs[_GAIN, i, k] = shared, gain / windows


@kernel
def _testimony(
    slow: Series,
    i: int,
    j: int,
    first: int,
    stop: int,
    shared: float,
    needed: float,
    bound: float,
    reach: int,
) -> int:
    """What channel `j` says of `i` from lags up to `reach`, of which a wave explains `bound`."""
    best = worst = inside = 0.0
    best_lag = 0
    for lag in range(-reach, reach + 1):
        value = _product(slow, i, j, first, stop, lag) / shared
        if value > best:
            best, best_lag = value, lag
        if abs(lag) <= bound:
            worst, inside = min(worst, value), max(inside, value)
    if -worst > max(needed, best):
        return REVERSED
    if best < needed:
        return UNDECIDED
    before = _product(slow, i, j, first, stop, best_lag - 1) / shared
    after = _product(slow, i, j, first, stop, best_lag + 1) / shared
    if abs(best_lag + (after - before) / (2 * (2 * best - before - after))) <= bound:
        return OK
    # A hum repeats itself, so its best lag may be a whole cycle from the true one.
    return UNDECIDED if abs(best_lag) > bound + 1 and inside > 0.8 * best else MISTIMED


@reordered
def _product(slow: Series, i: int, j: int, first: int, stop: int, lag: int) -> float:
    """The sum of channel `i`, `lag` samples later, times channel `j`, both within the span."""
    own, other = np.uint64(first + max(lag, 0)), np.uint64(first + max(-lag, 0))
    a, b = np.uint64(i), np.uint64(j)
    total = np.float32(0)
    for at in range(np.uint64(max(0, stop - first - abs(lag)))):
        total += slow[a, own + at] * slow[b, other + at]
    return np.float64(total)
