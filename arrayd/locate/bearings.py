"""Where the bearings of infrasound arrays cross, given a range of celerities."""

import math
from collections.abc import Sequence

import numpy as np

from arrayd.core.geometry import KM_PER_DEG
from arrayd.core.slowness import turn_deg
from arrayd.core.solution import Epicentre
from arrayd.core.time import NS, ns
from arrayd.locate import globe
from arrayd.locate.observations import Observation, ellipse_of

CELERITY_KM_S = (0.25, 0.345)
"""Distance over travel time: by way of the thermosphere, and along the ground."""
CROSSWIND_DEG = 3.0
"""By how much the winds aloft turn a bearing, at one sigma."""
_ONSET_S = 10.0
"""An emergent onset is seen up to this much early or late."""
_MAX_SQUARES = 9.0
"""Of the bearings' residuals in sigmas, at the best place that the times allow."""


def cross_bearings(observations: Sequence[Observation], reach_km: float) -> Epicentre | None:
    """None unless one source within reach fits every bearing and onset."""
    first = observations[0]
    errors_deg = [math.hypot(seen.backazimuth_error_deg, CROSSWIND_DEG) for seen in observations]
    ranges_km = np.geomspace(reach_km / 300, reach_km, 400)[:, None]
    azimuths_deg = (first.backazimuth_deg or 0.0) + errors_deg[0] * np.linspace(-3.5, 3.5, 43)
    points = globe.moved(globe.vector_of(first.place), ranges_km / KM_PER_DEG, azimuths_deg)
    squares, density = np.zeros(points.shape[:2]), ranges_km**2  # a node's area
    earliest, latest = np.full_like(squares, -np.inf), np.full_like(squares, np.inf)
    for seen, error_deg in zip(observations, errors_deg, strict=True):
        arcs_deg, towards_deg = globe.paths(globe.vector_of(seen.place), points)
        squares += (turn_deg(towards_deg, seen.backazimuth_deg or 0.0) / error_deg) ** 2
        onset_s = ((seen.time or 0) - (first.time or 0)) / NS
        slow_s, fast_s = (arcs_deg * KM_PER_DEG / celerity for celerity in CELERITY_KM_S)
        earliest = np.maximum(earliest, onset_s - slow_s - _ONSET_S)
        latest = np.minimum(latest, onset_s - fast_s + _ONSET_S)
        density = density / (slow_s - fast_s + 2 * _ONSET_S)
    lengths_s = np.maximum(latest - earliest, 0.0)
    if not (squares[lengths_s > 0] <= _MAX_SQUARES).any():
        return None
    weights = density * lengths_s * np.exp(-squares / 2)
    weights /= weights.sum()
    if weights[-10:].sum() > 0.1:  # the bearings are all but parallel, and cross only out of reach
        return None
    centre = (weights[..., None] * points).sum(axis=(0, 1))
    centre /= np.linalg.norm(centre)
    arcs_deg, turns_deg = (part.ravel() for part in globe.paths(centre, points))
    offsets = arcs_deg * KM_PER_DEG * np.array([f(np.radians(turns_deg)) for f in (np.sin, np.cos)])
    middles_s = (earliest + latest) / 2
    origin_s = float((weights * middles_s).sum())
    variance = (weights * ((middles_s - origin_s) ** 2 + lengths_s**2 / 12)).sum()
    return Epicentre(
        globe.place_at(centre),
        (first.time or 0) + ns(origin_s),
        math.sqrt(variance),
        ellipse_of((offsets * weights.ravel()) @ offsets.T),
    )
