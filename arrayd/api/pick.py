"""`arrayd.pick`: an onset on one trace."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from arrayd.api.arguments import Arguments, band_at
from arrayd.core.errors import InputError, Problem
from arrayd.core.records import Band
from arrayd.core.time import NS, Time, iso, ns
from arrayd.dsp.picker import first_onset, picking_band

if TYPE_CHECKING:
    from obspy import UTCDateTime


@dataclass(frozen=True, slots=True)
class Pick:
    """An onset on one trace.

    Attributes:
        time: The onset.
        time_error_s: Its uncertainty.
        snr: The RMS amplitude after the onset over that before it. Near 1, there was only noise.
    """

    time: "UTCDateTime"
    time_error_s: float
    snr: float


def pick(trace: Any, near: Any, *, within_s: float = 1.25, band_hz: Band | None = None) -> Pick:
    """Pick the first onset near a time on one trace, by AR-AIC.

    Args:
        trace: An unfiltered ObsPy Trace, or a Stream of one.
        near: Where to search, as a UTCDateTime, a datetime or ISO 8601 text.
        within_s: How far from `near` to search, on either side.
        band_hz: The filter. By default 1 to 35 Hz at 100 samples a second, and in step with other
            rates.

    Returns:
        The onset. If the trace does not grow there, it is `near`, with an error of `within_s` and
        an SNR of 1.

    Raises:
        InputError: An argument is faulty, or the trace has no data at `near`.

    Example:
        >>> onset = arrayd.pick(trace, near="2000-01-01T00:00:10.81")
        >>> print(onset.time, onset.time_error_s, onset.snr)
    """
    check = Arguments()
    time, within_s = check.time(near, "near"), check.positive(within_s, "within_s")
    band_hz = None if band_hz is None else check.band(band_hz)
    check.refuse()
    if hasattr(trace, "traces") and len(trace) == 1:
        trace = trace[0]
    if not hasattr(trace, "stats") or trace.data.dtype.kind not in "iuf":
        raise InputError(Problem("not one trace of samples", "give an ObsPy Trace", field="trace"))
    rate_hz, origin = float(trace.stats.sampling_rate), trace.stats.starttime.ns
    raw = np.ma.filled(trace.data.astype(np.float64), np.nan)
    index = (time - origin) / NS * rate_hz
    if not (0 <= round(index) < len(raw) and math.isfinite(raw[round(index)])):
        cause = f"{trace.id} has no data at {iso(time)}"
        raise InputError(Problem(cause, "give a time inside the trace", field="near"))
    band_hz = band_at(band_hz, rate_hz) if band_hz else picking_band(rate_hz)
    onset = first_onset(raw, rate_hz, index, within_s * rate_hz, band_hz)
    if onset is None:
        return Pick(_utc(time), within_s, 1.0)
    return Pick(_utc(origin + ns(onset.index / rate_hz)), onset.error_s, onset.contrast)


def _utc(time: Time) -> "UTCDateTime":
    from obspy import UTCDateTime

    return UTCDateTime(ns=time)
