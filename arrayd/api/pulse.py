"""One sensor's samples round an onset, for a source spectrum."""

import logging
from collections.abc import Sequence

import numpy as np

from arrayd.api.recording import ArrayRecording
from arrayd.core.errors import InputError, Problem
from arrayd.core.time import Time, iso, ns, sample_index
from arrayd.mine.source import GroundMotion

log = logging.getLogger(__name__)

_REACH_SAMPLES = 20_000
_MIN_NOISE = 32


def read_pulse(
    paths: Sequence[str],
    channels: str | None,
    onset: Time,
    gain: float,
    is_acceleration: bool,
    length_s: float | None,
) -> GroundMotion:
    """One channel, or the components of one sensor, up to the nearest gap on each side."""
    span = onset - ns(1.0), onset + ns(1.0)
    recording = ArrayRecording(paths, None, channels, span, needs_places=False)
    stations = sorted({sensor.id[:-1] for sensor in recording.geometry.channels})
    if len(stations) > 1:
        cause = f"the waveforms are of {len(stations)} sensors, and the distance is of one"
        raise InputError(Problem(cause, f"choose it with --channels '{stations[0]}?'"))
    reach = ns(max(_REACH_SAMPLES / recording.rate_hz, 3.0 * (length_s or 0.0)))
    block = recording.cut(onset - reach, onset + reach)
    at = sample_index(onset, block.rate_hz) - block.first
    gaps = np.flatnonzero(~np.isfinite(block.data).all(axis=0))
    first = int(gaps[gaps < at].max(initial=-1)) + 1
    stop = int(gaps[gaps >= at].min(initial=block.data.shape[1]))
    if stop - at < 16:
        raise InputError(Problem(f"there are no data after {iso(onset)}", "check --onset"))
    if at - first < _MIN_NOISE:
        log.warning("there is no noise before the onset, so every frequency is taken as usable")
    samples = block.data[:, first:stop].astype(float) / gain
    return GroundMotion(samples, block.rate_hz, at - first, is_acceleration)
