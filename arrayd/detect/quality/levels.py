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
from arrayd.detect.quality.parameters import (
    CLIPPED,
    DEAD,
    LEVELS,
    MIS_SCALED,
    NO_DATA,
    NOISY,
    OK,
    SPIKING,
    QcParameters,
)
from arrayd.detect.quality.survey import COUNT, HIGH, LOW, PEAK, REPEATS, railed_shares
from arrayd.dsp.median import known_median

States = NDArray[np.int8]


_median = partial(known_median, lower=True)
"""Of two sensors, the louder is the more likely to be at fault."""


@dataclass(frozen=True, slots=True, eq=False)
class WindowStates:
    """Each sensor's state in each window, from that window alone."""

    states: States
    restless: NDArray[np.bool_]
    """Louder than is good for a beam, though not yet a fault."""
    rough: Floats
    low: Floats
    """The levels of the highest and lowest bands, where the sensor is alive."""


def window_states(stats: Floats, data: Floats, start: int, params: QcParameters) -> WindowStates:
    """Classify each window by its `stats`. `data` holds the windows from column `start` on."""
    present = stats[COUNT] >= params.window / 4
    # A sensor that moves by a count now and then is still alive.
    dead = present & (stats[REPEATS] > LEVELS.dead_repeats)
    levels = np.where(present & ~dead, stats[HIGH : LOW + 1], np.nan)
    peers = np.where(params.compared, levels, np.nan)
    enough = np.count_nonzero(peers[0] == peers[0], axis=-1)[:, None] >= 3
    with np.errstate(all="ignore"):
        common = np.where(enough, _median(peers)[..., None], np.nan)
        ratios = peers / common
        peaks = np.where(params.compared & present, stats[PEAK], np.nan)
        others = np.maximum(
            LEVELS.spike_over_others * _median(peaks)[:, None], LEVELS.spike_over_middle * common[1]
        )
        spiking = peaks > np.maximum(LEVELS.spike_over_level * levels[0], params.gusts * others)
        if spiking.any():  # an impulsive event on a sensor whose gain is too high is no spike
            crests = peaks / levels[0]
            spiking &= crests > 1.5 * _median(crests)[:, None]
    high, middle, low = ratios
    most, least = np.fmax.reduce(ratios), np.fmin.reduce(ratios)
    even = most < 3 * least
    # Sites differ most at the highest frequencies, and tilt at the lowest.
    loud = (middle > params.loudest) | (high > 2 * params.loudest) | (low > 2 * params.loudest)
    quiet = (np.fmax(middle, low) < params.quietest) | (even & (most * params.loudest < 1))
    # Clipping repeats samples, or else its corners are rough. Beside a spike, all looks flat.
    suspects = present & ~dead & ((stats[REPEATS] > 0.03) | (high > 1.5)) & ~(middle > 3)
    shares = railed_shares(data, start, params.window, np.ascontiguousarray(suspects))
    railed = shares > LEVELS.railed_share
    if railed.any():  # where most sensors clip, the wave is strong and they are all that we have
        railed &= shares > 4 * _median(np.where(present, shares, np.nan))[:, None]
    tests = {
        NO_DATA: ~present,
        DEAD: dead | (quiet & ~even & (low < params.quietest**2)),
        CLIPPED: railed,
        SPIKING: spiking,
        MIS_SCALED: quiet | (loud & even),
        NOISY: loud,
    }
    states = np.zeros(present.shape, np.int8)
    for state, holds in reversed(tests.items()):  # the first that holds is written last
        states[holds] = state
    # Such a sensor harms a beam, but the cause may be brief, so it is not a fault at once.
    restless = np.fmax(high, middle) > params.restless
    return WindowStates(states, restless, levels[0], levels[2])


def memory(params: QcParameters) -> int:
    """How many windows `lasting_faults` and `background` read."""
    longest = max(
        _deciding_windows(params), params.windows(LEVELS.restless_s), LEVELS.background_windows
    )
    return longest + params.windows(LEVELS.hold_s)


def lasting_faults(states: States, restless: NDArray[np.bool_], params: QcParameters) -> States:
    """The faults that most recent windows show, held a while so that a state does not flicker."""
    if states.max() <= NO_DATA and not restless.any():
        return np.zeros_like(states)
    deciding, hold = _deciding_windows(params), params.windows(LEVELS.hold_s)
    present = _recent(states != NO_DATA, deciding)
    faulty = _recent(states > NO_DATA, deciding) - _recent(states == SPIKING, deciding)
    spikes = _recent(states == SPIKING, params.windows(LEVELS.spiking_s))
    found = np.where(spikes >= LEVELS.spiking_windows, SPIKING, OK).astype(np.int8)
    patience = params.windows(LEVELS.restless_s)
    found[(_recent(restless, patience) >= LEVELS.restless_share * patience) & (found == OK)] = NOISY
    lasts = (faulty >= 2) & (3 * faulty >= 2 * present)
    if lasts.any():
        kinds = np.array([DEAD, CLIPPED, MIS_SCALED, NOISY])
        commonest = kinds[np.argmax([_recent(states == kind, deciding) for kind in kinds], axis=0)]
        found = np.where(lasts, commonest, found).astype(np.int8)
    return latest(found, found != OK, hold)


def background(levels: Floats, params: QcParameters) -> Floats:
    """Each channel's usual roughness, for the windows that have enough others before them."""
    own = _median(sliding_window_view(levels, LEVELS.background_windows, axis=0))
    common = _median(np.where(params.compared, own, np.nan))[:, None]
    # The array's level caps a noisy sensor's, and stands in for that of one just back from a gap.
    return np.where(params.compared, np.fmin(own, 4 * common), own)


def flat_length(repeats: Floats) -> NDArray[np.int64]:
    """How many equal samples cannot be chance, by the share of repeats in the array."""
    usual = _median(sliding_window_view(_median(repeats), LEVELS.background_windows))
    length = 40 / -np.log(np.clip(np.nan_to_num(usual, nan=0.9), 1e-4, 0.9))
    return np.minimum(np.ceil(length), LEVELS.longest_flat).astype(np.int64)


def latest(states: States, counts: NDArray[np.bool_], length: int) -> States:
    """The last state that `counts` among `length` windows, or else OK."""
    if not (counts & (states != OK)).any():
        return np.zeros_like(states)
    index = np.arange(len(states))[:, None]
    last = np.maximum.accumulate(np.where(counts, index, -length), axis=0)
    held = np.take_along_axis(states, np.maximum(last, 0), 0)
    return np.where(index - last < length, held, OK).astype(np.int8)


def _deciding_windows(params: QcParameters) -> int:
    """How many windows decide a fault: enough that a wave crossing the array is a minority."""
    return params.windows(30.0 + 1.5 * params.crossing_s)


def _recent(flags: NDArray[np.bool_], length: int) -> NDArray[np.int32]:
    counts = np.cumsum(flags, axis=0, dtype=np.int32)
    counts[length:] -= counts[:-length].copy()
    return counts
