"""The onset on one raw trace, from a rough time: AR-AIC in three passes."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from arrayd.core.records import Band
from arrayd.dsp.araic import AicPick, ar_aic
from arrayd.dsp.filters import BandPass, filter_to_the_edge

# Lengths are in samples, because it is samples that the models need.
_ORDER = 8
_NOISE = 300
_SIGNAL = 50
_CLEAR = 3.0
"""The contrast that makes an earlier onset the first arrival, and the stronger one its S wave."""


def picking_band(rate_hz: float) -> Band:
    """Wide, since the models whiten what is left: above the microseisms, and below the
    frequencies at which a digitiser's anti-alias filter rings before the onset."""
    return max(rate_hz / 100, min(1.0, rate_hz / 20)), 0.35 * rate_hz


def first_onset(
    raw: NDArray[np.floating], rate_hz: float, near: float, reach: float, band_hz: Band
) -> AicPick | None:
    """The first onset within `reach` samples of index `near`. NaN in `raw` marks a gap."""
    band = BandPass(rate_hz, band_hz, order=2)
    noise = max(_NOISE, round(reach))
    origin = max(0, math.floor(near - reach) - noise - 3 * band.settle)
    first, stop = math.floor(near - reach) - origin, math.ceil(near + reach) + 1 - origin
    trace = _filtered(raw[origin : origin + stop + _SIGNAL], band, round(near) - origin)
    trace[: max(0, first - noise)] = np.nan
    known = np.flatnonzero(np.isfinite(trace))
    if not len(known):
        return None
    first, stop = max(first, known[0]), min(stop, known[-1])
    onset = ar_aic(trace, rate_hz, (first, stop), _ORDER)
    if onset is None:
        return None
    while True:
        at = int(onset.index)
        earlier = ar_aic(trace[:at], rate_hz, (first, at - 10), _ORDER)
        if earlier is None or earlier.contrast < _CLEAR:
            break
        onset = earlier
    # A long signal window is ruled by its largest swings, which come after the first.
    close = ar_aic(trace[: at + 40], rate_hz, (max(first, at - 30), min(stop, at + 10)), _ORDER)
    if close is not None:
        onset = replace(onset, index=close.index, error_s=max(onset.error_s, close.error_s))
    return replace(onset, index=onset.index + origin)


def _filtered(raw: NDArray[np.floating], band: BandPass, near: int) -> NDArray[np.float32]:
    """The unbroken run of samples about `near`, filtered, and NaN outside it."""
    out = np.full(len(raw), np.nan, np.float32)
    gaps = np.flatnonzero(~np.isfinite(raw))
    low, high = gaps[gaps <= near].max(initial=-1) + 1, gaps[gaps >= near].min(initial=len(raw))
    if high - low > 1:
        run = raw[low:high] - raw[low]  # float32 would lose small counts on a large offset
        out[low:high] = filter_to_the_edge(band, run[None])[0]
    return out
