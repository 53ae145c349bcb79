"""Spikes, steps, bursts and flat stretches, found sample by sample.

A burst of roughness is a glitch if it has a shape that no anti-alias filter lets through, or if
the other sensors do not see it. Whatever crosses the array is left alone, however strong.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arrayd.detect.quality.parameters import LEVELS
from arrayd.detect.quality.survey import roughness
from arrayd.dsp.kernels import inlined, kernel

Samples = NDArray[np.float32]


class GlitchParameters(NamedTuple):
    """What counts as a glitch. It is a tuple so that kernels can read it.

    Sizes are in units of a channel's mean roughness, which is 0.8 of its standard deviation.
    """

    burst: float = 15.0
    """A sample this rough is examined. At 12 standard deviations, noise never is."""
    disturbed: float = 6.0
    """Another sensor this rough, near 5 standard deviations, has seen the burst too."""
    hold: int = 6
    """How many samples a glitch masks. Roughness spreads one bad sample over five."""
    look_back: int = 3
    """Other sensors are searched this many times further back than ahead, as that adds no delay."""
    spike_reach: int = 32
    """How many samples the interpolator that aligns the channels spreads a spike over."""


GLITCH = GlitchParameters()

_WAVE, _SHARP, _RINGING = range(3)


def lead_in(ahead: int) -> int:
    """How many samples `mask` reads before the first that it writes."""
    return LEVELS.longest_flat + 3 * GLITCH.hold + GLITCH.look_back * ahead + GLITCH.spike_reach


@kernel
def mask(
    data: Samples,
    start: int,
    origin: int,
    window: int,
    usual: Samples,
    flat: NDArray[np.int64],
    reference: NDArray[np.bool_],
    left_out: NDArray[np.bool_],
    confirmable: NDArray[np.bool_],
    ahead: int,
    quorum: int,
    gusts: float,
    out: Samples,
    out_start: int,
) -> None:
    """Copy `data` from `start` to `ahead` before its end into `out`, with NaN for every fault.

    Sample `t` lies in window `(t + origin) // window` of `usual` (the mean roughness), `reference`
    and `left_out`, which are (windows, channels), and of `flat`.
    """
    stop = data.shape[1] - ahead
    for row in range(len(data)):
        x, y = data[row], out[row, out_start : out_start + stop - start]
        source = x[start:stop]
        for at in range(len(y)):
            y[at] = source[at] if abs(source[at]) < np.inf else np.nan
        for w in range((start - GLITCH.hold + origin) // window, (stop - 1 + origin) // window + 1):
            low, high = (
                max(start - GLITCH.hold, w * window - origin),
                min(stop, (w + 1) * window - origin),
            )
            if left_out[w, row]:
                _blank(y, low - start, high - start)
                continue
            threshold = np.float32(GLITCH.burst * usual[w, row])
            if not _suspect(x, low, high, threshold):
                continue
            for t in range(low, high):
                if _flat(x, t, ahead, flat[w]) and not _overdriven(
                    data, row, t, ahead, usual[w], reference[w]
                ):
                    _blank(y, t - start, t + 1 - start)
                size = _rough(x, t)
                # A glitch is judged as it rises, and once in every hold as it dies down.
                if size > threshold and (
                    (t + origin - w * window) % 4 == 0
                    or 1.3 * size >= max(_rough(x, t - 1), _rough(x, t - 2), _rough(x, t - 3))
                ):
                    needed = quorum if confirmable[row] and size > gusts * threshold else 0
                    if _is_glitch(data, row, t, ahead, usual[w], reference[w], needed):
                        _blank(y, t - start, t + GLITCH.hold - start)


@inlined
def _blank(y: Samples, low: int, high: int) -> None:
    for at in range(max(low, 0), min(high, len(y))):
        y[at] = np.nan


@kernel
def _suspect(x: Samples, low: int, high: int, threshold: np.float32) -> bool:
    """Whether any sample is rough, or one of three equal ones. Nearly always none is."""
    one = np.uint64(1)
    found = np.int32(0)
    for at in range(np.uint64(low - 3), np.uint64(high - 1)):
        a, b, c = x[at], x[at + one], x[at + one + one]
        d, e = x[at + one + one + one], x[at + one + one + one + one]
        odd = (roughness(a, b, c, d, e) > threshold) | ((b == c) & (c == d))
        found = np.int32(found + odd)
    return bool(found)


@kernel
def _rough(x: Samples, t: int) -> float:
    size = roughness(x[t - 2], x[t - 1], x[t], x[t + 1], x[t + 2])
    return np.float64(size) if size == size else 0.0


@kernel
def _smooth(x: Samples, t: int) -> float:
    """As `_rough`, but blind at the Nyquist frequency, where an interpolated spike rings."""
    c = x[t]
    outer = (x[t - 3] - c) + (x[t + 3] - c)
    size = abs(outer - 2 * ((x[t - 2] - c) + (x[t + 2] - c)) - ((x[t - 1] - c) + (x[t + 1] - c)))
    return size if size == size else 0.0


@kernel
def _flat(x: Samples, t: int, ahead: int, length: int) -> bool:
    """Whether `t` is among `length` equal samples."""
    low = high = t
    while high - low + 1 < length and x[low - 1] == x[t]:
        low -= 1
    while high - low + 1 < length and high < t + ahead and x[high + 1] == x[t]:
        high += 1
    return high - low + 1 >= length


@kernel
def _overdriven(
    data: Samples, row: int, t: int, ahead: int, usual: Samples, reference: NDArray[np.bool_]
) -> bool:
    """Whether a flat stretch is a strong wave at the digitiser's limit, rather than filler."""
    x = data[row]
    above = below = False
    for at in range(t - GLITCH.look_back * ahead, t + ahead):
        above, below = above or x[at] > x[t], below or x[at] < x[t]
    if above == below or x[t] == 0:
        return False
    disturbed = 0
    for other in range(len(data)):
        if other != row and reference[other]:
            disturbed += (
                _nearest_above(
                    data[other], t, ahead, GLITCH.look_back, GLITCH.disturbed * usual[other]
                )
                >= 0
            )
            if disturbed == 2:
                return True
    return False


@kernel
def _is_glitch(
    data: Samples,
    row: int,
    t: int,
    ahead: int,
    usual: Samples,
    reference: NDArray[np.bool_],
    quorum: int,
) -> bool:
    """Whether the burst at `t` is a glitch. With a `quorum` of 0, its shape alone decides."""
    last = t + ahead
    shape, peak = _burst(data[row], t, last, usual[row])
    if shape == _RINGING:
        return True
    others = 0
    for other in range(len(data)):
        others += other != row and reference[other] and data[other, t] == data[other, t]
    needed = max(2, (others + 1) // 2) if shape == _SHARP else min(quorum, others)
    if needed < 2:
        return False
    size = max(_rough(data[row], t), _rough(data[row], peak))
    for other in range(len(data)):
        if other == row or not reference[other]:
            continue
        x = data[other]
        like = min(size, size * usual[other] / usual[row])
        if shape == _SHARP:
            at = _nearest_above(x, peak, last - peak, 1, like / 4)
        else:
            enough = max(like / 100, min(like / 4, GLITCH.disturbed * usual[other]))
            at = _nearest_above(x, t, ahead, GLITCH.look_back, enough)
        if at < 0:
            continue
        its_shape, its_peak = _burst(x, at, last, usual[other])
        if its_shape == _WAVE:
            needed -= 2 if shape == _SHARP else 1
        elif its_shape == _SHARP and shape == _SHARP:
            # A fault in a shared digitiser or link strikes every sensor at the same sample.
            needed -= abs(its_peak - peak) > 1
        elif its_shape == _SHARP:
            needed -= abs(its_peak - t) < ahead and size / 3 < _rough(x, its_peak) < 3 * size
        if needed <= 0:
            return False
    return True


@kernel
def _nearest_above(x: Samples, t: int, ahead: int, look_back: int, threshold: float) -> int:
    """The sample nearest to `t` that is rougher than `threshold`, or -1."""
    for away in range(look_back * ahead):
        if _rough(x, t - away) > threshold:
            return t - away
        if away + 2 <= ahead and _rough(x, t + away) > threshold:
            return t + away
    return -1


@kernel
def _burst(x: Samples, t: int, last: int, usual: float) -> tuple[int, int]:
    """The kind of burst at `t`, and its middle, from the samples up to `last`.

    Filters ring before a strong wave as they do before a spike, so what follows decides. But a
    huge wave rings for longer than we can wait, and for longer than any spike does.
    """
    shape, peak = _shape(x, t, last)
    if shape == _RINGING:
        top, ahead = _roughest(x, t, last - 2)
        spread_from = t - GLITCH.spike_reach
        since = _roughest(x, spread_from, t)[1]
        long_ago = _roughest(x, spread_from - GLITCH.hold, spread_from)[1]
        if _shape(x, top, last)[0] == _WAVE or (
            long_ago > GLITCH.disturbed * usual and since < 2 * ahead
        ):
            return _WAVE, peak
    return shape, peak


@kernel
def _roughest(x: Samples, first: int, stop: int) -> tuple[int, float]:
    top, most = first, 0.0
    for at in range(first, stop):
        size = _rough(x, at)
        if size > most:
            top, most = at, size
    return top, most


@kernel
def _shape(x: Samples, t: int, last: int) -> tuple[int, int]:
    """The kind of burst and its middle, from the samples near `t` alone.

    A sharp one ends within a few samples, and is as strong at the Nyquist frequency as below it.
    """
    rough = smooth = weight = moment = 0.0
    for at in range(t - 4, min(t + 4, last - 3) + 1):
        size = _rough(x, at)
        rough, smooth = max(rough, size), max(smooth, _smooth(x, at))
        weight, moment = weight + size**4, moment + size**4 * (at - t)
    peak = t + round(moment / weight) if 0 < weight < np.inf else t
    if smooth > 0 and rough > 10 * smooth:
        return _RINGING, peak
    if rough < 0.95 * smooth or peak + 9 > last:
        return _WAVE, peak
    for away in range(5, 11):
        after = _smooth(x, peak + away) if peak + away + 3 <= last else 0.0
        if 5 * max(_smooth(x, peak - away), after) > smooth:
            return _WAVE, peak
    return _SHARP, peak
