"""Faults that show in a sensor's own statistics, or in its level beside the others.

Arrays have the shape (windows, channels). A result for a window rests on it and on a fixed number
of those before it, which are NaN or 0 where there were no data.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from arrayd.core.numbers import Floats
from arrayd.detect.quality.parameters import QcParameters
from arrayd.detect.quality.states import CLIPPED, DEAD, MIS_SCALED, NO_DATA, NOISY, OK, SPIKING
from arrayd.detect.quality.survey import COUNT, HIGH, LOW, PEAK, REPEATS, railed_shares
from arrayd.dsp.median import known_median

States = NDArray[np.int8]

BACKGROUND_WINDOWS = 11
LONGEST_FLAT = 200
"""So many equal samples are a fault, however coarse the digitiser."""

_RAILED = 0.1
_SPIKE_OVER_LEVEL = 6.0
_SPIKE_OVER_OTHERS = 6.0
_HARMFUL = 15.0
"""A spike this far above the middle band's level stands out in the raw trace."""
_SPIKING_S, _SPIKING_WINDOWS = 120.0, 5
_RESTLESS_S = 300.0
_HOLD_S = 30.0
_median = partial(known_median, lower=True)
"""Of two sensors, the louder is the more likely to be at fault."""


@dataclass(frozen=True, slots=True, eq=False)
class Ballots:
    """What each window says by itself."""

    votes: States
    restless: NDArray[np.bool_]
    """Louder than is good for a beam, though not yet a fault."""
    rough: Floats
    low: Floats
    """The levels of the highest and lowest bands, where the sensor is alive."""


def vote(facts: Floats, data: Floats, start: int, plan: QcParameters) -> Ballots:
    """`data` holds the windows from column `start` on."""
    present = facts[COUNT] >= plan.window / 4
    # A sensor that moves by a count now and then is still alive.
    dead = present & (facts[REPEATS] > 0.98)
    levels = np.where(present & ~dead, facts[HIGH : LOW + 1], np.nan)
    peers = np.where(plan.compared, levels, np.nan)
    enough = np.count_nonzero(peers[0] == peers[0], axis=-1)[:, None] >= 3
    with np.errstate(all="ignore"):
        common = np.where(enough, _median(peers)[..., None], np.nan)
        ratios = peers / common
        peaks = np.where(plan.compared & present, facts[PEAK], np.nan)
        others = np.maximum(_SPIKE_OVER_OTHERS * _median(peaks)[:, None], _HARMFUL * common[1])
        spiking = peaks > np.maximum(_SPIKE_OVER_LEVEL * levels[0], plan.gusts * others)
        if spiking.any():  # an impulsive event on a sensor whose gain is too high is no spike
            crests = peaks / levels[0]
            spiking &= crests > 1.5 * _median(crests)[:, None]
    high, middle, low = ratios
    most, least = np.fmax.reduce(ratios), np.fmin.reduce(ratios)
    even = most < 3 * least
    # Sites differ most at the highest frequencies, and tilt at the lowest.
    loud = (middle > plan.loudest) | (high > 2 * plan.loudest) | (low > 2 * plan.loudest)
    quiet = (np.fmax(middle, low) < plan.quietest) | (even & (most * plan.loudest < 1))
    # Clipping repeats samples, or else its corners are rough. Beside a spike, all looks flat.
    suspects = present & ~dead & ((facts[REPEATS] > 0.03) | (high > 1.5)) & ~(middle > 3)
    shares = railed_shares(data, start, plan.window, np.ascontiguousarray(suspects))
    railed = shares > _RAILED
    if railed.any():  # where most sensors clip, the wave is strong and they are all that we have
        railed &= shares > 4 * _median(np.where(present, shares, np.nan))[:, None]
    tests = {
        NO_DATA: ~present,
        DEAD: dead | (quiet & ~even & (low < plan.quietest**2)),
        CLIPPED: railed,
        SPIKING: spiking,
        MIS_SCALED: quiet | (loud & even),
        NOISY: loud,
    }
    votes = np.zeros(present.shape, np.int8)
    for state, holds in reversed(tests.items()):  # the first that holds is written last
        votes[holds] = state
    # Such a sensor adds more noise to a beam than signal, but so may a passing lorry.
    restless = np.fmax(high, middle) > plan.restless
    return Ballots(votes, restless, levels[0], levels[2])


def memory(plan: QcParameters) -> int:
    """How many windows `verdict` and `background` read."""
    longest = max(_jury(plan), plan.windows(_RESTLESS_S), BACKGROUND_WINDOWS)
    return longest + plan.windows(_HOLD_S)


def verdict(votes: States, restless: NDArray[np.bool_], plan: QcParameters) -> States:
    """The fault that lasts. It is held a while, so that a marginal sensor does not flicker."""
    if votes.max() <= NO_DATA and not restless.any():
        return np.zeros_like(votes)
    jury, hold = _jury(plan), plan.windows(_HOLD_S)
    cast = _recent(votes != NO_DATA, jury)
    against = _recent(votes > NO_DATA, jury) - _recent(votes == SPIKING, jury)
    spikes = _recent(votes == SPIKING, plan.windows(_SPIKING_S))
    found = np.where(spikes >= _SPIKING_WINDOWS, SPIKING, OK).astype(np.int8)
    patience = plan.windows(_RESTLESS_S)
    found[(_recent(restless, patience) >= 0.85 * patience) & (found == OK)] = NOISY
    guilty = (against >= 2) & (3 * against >= 2 * cast)
    if guilty.any():
        kinds = np.array([DEAD, CLIPPED, MIS_SCALED, NOISY])
        commonest = kinds[np.argmax([_recent(votes == kind, jury) for kind in kinds], axis=0)]
        found = np.where(guilty, commonest, found).astype(np.int8)
    return latest(found, found != OK, hold)


def background(levels: Floats, plan: QcParameters) -> Floats:
    """Each channel's usual roughness, from the `BACKGROUND_WINDOWS`-th window on."""
    own = _median(sliding_window_view(levels, BACKGROUND_WINDOWS, axis=0))
    common = _median(np.where(plan.compared, own, np.nan))[:, None]
    # A fault must not become its own excuse, and a sensor that returns has no past.
    return np.where(plan.compared, np.fmin(own, 4 * common), own)


def flat_length(repeats: Floats) -> NDArray[np.int64]:
    """How many equal samples cannot be chance, by the share of repeats in the array."""
    usual = _median(sliding_window_view(_median(repeats), BACKGROUND_WINDOWS))
    length = 40 / -np.log(np.clip(np.nan_to_num(usual, nan=0.9), 1e-4, 0.9))
    return np.minimum(np.ceil(length), LONGEST_FLAT).astype(np.int64)


def latest(states: States, counts: NDArray[np.bool_], length: int) -> States:
    """The last state that `counts` among `length` windows, or else OK."""
    if not (counts & (states != OK)).any():
        return np.zeros_like(states)
    index = np.arange(len(states))[:, None]
    last = np.maximum.accumulate(np.where(counts, index, -length), axis=0)
    held = np.take_along_axis(states, np.maximum(last, 0), 0)
    return np.where(index - last < length, held, OK).astype(np.int8)


def _jury(plan: QcParameters) -> int:
    """Enough windows that a wave still on its way across the array cannot carry the vote."""
    return plan.windows(30.0 + 1.5 * plan.crossing_s)


def _recent(flags: NDArray[np.bool_], length: int) -> NDArray[np.int32]:
    counts = np.cumsum(flags, axis=0, dtype=np.int32)
    counts[length:] -= counts[:-length].copy()
    return counts
