"""Faults that show only beside the neighbours: polarity, timing and gain.

Microseisms and microbaroms are far longer than the sensors' spacing, so neighbours record nearly
the same slow series. Where they do not, nothing is decided.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arrayd.detect.quality.parameters import MIS_SCALED, MISTIMED, OK, REVERSED, UNDECIDED
from arrayd.dsp.kernels import kernel, reordered

Series = NDArray[np.float32]


class AgreementParameters(NamedTuple):
    """How a sensor is compared with its neighbours. It is a tuple so that kernels can read it."""

    span_s: float = 120.0
    """The length compared. It must hold enough microseism cycles to rule out chance agreement."""
    every_s: float = 30.0
    """The time between comparisons, which cost too much to make for every window."""
    valid_s: float = 300.0
    """How long a result holds while wind or an event prevents a new one."""
    max_references: int = 5
    """How many neighbours are asked. Two faulty ones among five cannot make a majority."""
    max_lag_s: float = 8.0
    """The largest clock error that is searched for: about one microseism period."""
    gain_ratio: float = 2.5
    """Sensors that record the same long waves at sizes this far apart differ in gain."""


AGREEMENT = AgreementParameters()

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
    states: NDArray[np.int8],
) -> None:
    """Set each channel's state from the `span` windows that end with each of `ends`.

    `slow` is (channels, samples), and zero in the windows where `log_levels` (channels, windows)
    is NaN. `states` is (windows, channels).
    """
    boxes = slow.shape[1] // log_levels.shape[1]
    pairs = np.empty((4, len(slow), neighbours.shape[1]))
    cycle_s, counts = np.empty(len(slow)), np.empty(MISTIMED + 1, np.int64)
    for end in ends:
        _correlate(slow, log_levels, end + 1 - span, end + 1, slow_hz, neighbours, pairs, cycle_s)
        first, stop = (end + 1 - span) * boxes, (end + 1) * boxes
        for i in range(len(slow)):
            counts[:] = 0
            references = 0
            for k in range(neighbours.shape[1]):
                j, alike, needed = neighbours[i, k], pairs[_ALIKE, i, k], pairs[_NEEDED, i, k]
                if j < 0 or not needed < 1 or references == AGREEMENT.max_references:
                    continue
                support = 0.0  # how well the neighbour agrees with a third sensor
                for m in range(neighbours.shape[1]):
                    if neighbours[j, m] != i and pairs[_ALIKE, j, m] > pairs[_NEEDED, j, m]:
                        support = max(support, pairs[_ALIKE, j, m])
                apart = travel_s[i, k] / cycle_s[j]  # in cycles, for the slowest wave
                if support == 0 or apart > 1 / 3:
                    continue
                references += 1
                # A twenty-fifth of a cycle allows for instruments that differ a little.
                apart += 1 / 25
                state_here = OK
                if alike < max(needed, math.cos(2 * math.pi * apart)):
                    bound, reach = apart * cycle_s[j] * slow_hz, int(AGREEMENT.max_lag_s * slow_hz)
                    shared = pairs[_SHARED, i, k]
                    state_here = _state_by_lag(
                        slow, i, j, first, stop, shared, needed, bound, reach
                    )
                gain = abs(pairs[_GAIN, i, k])
                if state_here == OK and alike > 0.85 and gain > math.log(AGREEMENT.gain_ratio):
                    state_here = MIS_SCALED
                # The neighbour agrees with others and has our level, yet we match it at no lag.
                should_agree = support > 0.9 and apart < 1 / 6 and gain < 0.3 and needed < 0.7
                if state_here == UNDECIDED and should_agree and abs(alike) < 0.3:
                    # A span that holds a reversal also averages to nothing, but its ends do not.
                    part = (stop - first) // 4
                    early = _product(slow, i, j, first, first + part, 0)
                    late = _product(slow, i, j, stop - part, stop, 0)
                    state_here = MISTIMED if max(abs(early), abs(late)) < 0.6 * part else UNDECIDED
                if state_here != UNDECIDED:
                    counts[state_here] += 1
            for state in range(len(counts)):
                if counts[state] >= 2 and 2 * counts[state] > references:
                    states[end, i] = state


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
def _state_by_lag(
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
    """The state of channel `i`, from its correlation with `j` at lags up to `reach` samples.

    A wave that travels between the two explains a lag of up to `bound`.
    """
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
