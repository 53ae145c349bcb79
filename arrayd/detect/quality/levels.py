"""Faults that show in a sensor's own statistics, or in its level beside the others.

Arrays have the shape (windows, channels). A result for a window rests on it and on a fixed number
of those before it, which are NaN or 0 where there were no data.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from arrayd.detect.quality.plan import Plan
from arrayd.detect.quality.states import State
from arrayd.detect.quality.survey import COUNT, HIGH, LOW, PEAK, RAILED, REPEATS

Floats = NDArray[np.float32]
States = NDArray[np.int8]

BACKGROUND_WINDOWS = 11
LONGEST_FLAT = 200
"""So many equal samples are a fault, however coarse the digitiser."""

_SPIKE_OVER_LEVEL = 6.0
_SPIKE_OVER_OTHERS = 6.0
_SPIKING_S, _SPIKING_WINDOWS = 120.0, 5
_HOLD_S = 30.0


def median(values: Floats) -> Floats:
    """Along the last axis, without NaN, and the lower of two. Far faster than `np.nanmedian`."""
    middle = np.maximum(np.count_nonzero(values == values, axis=-1) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=-1), middle[..., None], -1)[..., 0]


def vote(facts: Floats, plan: Plan) -> tuple[States, Floats]:
    """What each window says by itself, and its three levels where the sensor is alive."""
    present = facts[COUNT] >= plan.window / 4
    # A sensor that moves by a count now and then is still alive.
    dead = present & (facts[REPEATS] > 0.98)
    levels = np.where(present & ~dead, facts[HIGH : LOW + 1], np.nan)
    peers = np.where(plan.compared, levels, np.nan)
    enough = np.count_nonzero(peers[0] == peers[0], axis=-1)[:, None] >= 3
    with np.errstate(all="ignore"):
        ratios = np.where(enough, peers / median(peers)[..., None], np.nan)
        peaks = np.where(plan.compared & present, facts[PEAK], np.nan)
        spiking = (peaks > _SPIKE_OVER_LEVEL * levels[0]) & (
            peaks > _SPIKE_OVER_OTHERS * median(peaks)[:, None]
        )
    high, middle, low = ratios
    most, least = np.fmax.reduce(ratios), np.fmin.reduce(ratios)
    even = most < 3 * least
    # Sites differ most at the highest frequencies, and tilt at the lowest.
    loud = (middle > plan.loudest) | (high > 2 * plan.loudest) | (low > 2 * plan.loudest)
    quiet = np.fmax(middle, low) < plan.quietest
    railed = present & ~dead & (facts[RAILED] > np.maximum(0.03, 0.7 * facts[REPEATS]))
    railed &= facts[REPEATS] > 4 * median(np.where(present, facts[REPEATS], np.nan))[:, None]
    tests = {
        State.NO_DATA: ~present,
        State.DEAD: dead | (quiet & ~even & (low < plan.quietest**2)),
        State.CLIPPED: railed,
        State.SPIKING: spiking & enough,
        State.MIS_SCALED: quiet | (loud & even),
        State.NOISY: loud,
    }
    return np.select(list(tests.values()), list(tests), State.OK).astype(np.int8), levels


def memory(plan: Plan) -> int:
    """How many windows `verdict` and `background` read."""
    longest = max(_jury(plan), plan.windows(_SPIKING_S), BACKGROUND_WINDOWS)
    return longest + plan.windows(_HOLD_S)


def verdict(votes: States, plan: Plan) -> States:
    """The fault that lasts. It is held a while, so that a marginal sensor does not flicker."""
    jury, hold = _jury(plan), plan.windows(_HOLD_S)
    cast = _recent(votes != State.NO_DATA, jury)
    against = _recent(votes > State.NO_DATA, jury) - _recent(votes == State.SPIKING, jury)
    spikes = _recent(votes == State.SPIKING, plan.windows(_SPIKING_S))
    found = np.where(spikes >= _SPIKING_WINDOWS, State.SPIKING, State.OK).astype(np.int8)
    guilty = (against >= 2) & (3 * against >= 2 * cast)
    if guilty.any():
        kinds = np.array([State.DEAD, State.CLIPPED, State.MIS_SCALED, State.NOISY])
        commonest = kinds[np.argmax([_recent(votes == kind, jury) for kind in kinds], axis=0)]
        found = np.where(guilty & (found == State.OK), commonest, found).astype(np.int8)
    return latest(found, found != State.OK, hold)


def background(levels: Floats, plan: Plan) -> Floats:
    """Each channel's usual roughness, from the `BACKGROUND_WINDOWS`-th window on."""
    own = median(sliding_window_view(levels, BACKGROUND_WINDOWS, axis=0))
    common = median(np.where(plan.compared, own, np.nan))[:, None]
    # A fault must not become its own excuse, and a sensor that returns has no past.
    return np.where(plan.compared, np.fmin(own, 4 * common), own)


def flat_length(repeats: Floats) -> NDArray[np.int64]:
    """How many equal samples cannot be chance, by the share of repeats in the array."""
    usual = median(sliding_window_view(median(repeats), BACKGROUND_WINDOWS))
    length = 40 / -np.log(np.clip(np.nan_to_num(usual, nan=0.9), 1e-4, 0.9))
    return np.minimum(np.ceil(length), LONGEST_FLAT).astype(np.int64)


def latest(states: States, counts: NDArray[np.bool_], length: int) -> States:
    """The last state that `counts` among `length` windows, or else OK."""
    if not states[counts].any():
        return np.zeros_like(states)
    index = np.arange(len(states))[:, None]
    last = np.maximum.accumulate(np.where(counts, index, -length), axis=0)
    held = np.take_along_axis(states, np.maximum(last, 0), 0)
    return np.where(index - last < length, held, State.OK).astype(np.int8)


def _jury(plan: Plan) -> int:
    """Enough windows that a wave still on its way across the array cannot carry the vote."""
    return plan.windows(30.0 + 1.5 * plan.crossing_s)


def _recent(flags: NDArray[np.bool_], length: int) -> NDArray[np.int32]:
    counts = np.cumsum(flags, axis=0, dtype=np.int32)
    counts[length:] -= counts[:-length].copy()
    return counts
