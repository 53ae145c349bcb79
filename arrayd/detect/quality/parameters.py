"""What the geometry and the rate decide about the watch on sensors."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.config.processing import QualitySettings
from arrayd.core.geometry import ArrayGeometry, separations_km

SHAPE_REACH = 10
"""How many samples after a glitch it takes to see that nothing follows."""

_WINDOW_S = 5.0
_SLOWEST_KM_S = {"seismic": 2.5, "infrasound": 0.3}
_LONGEST_DELAY_S = 15.0
_NEIGHBOURS = 7
_MANY = 8


@dataclass(frozen=True, slots=True, eq=False)
class QcParameters:
    """Lengths are in samples unless their names say otherwise. Arrays have a row per channel."""

    rate_hz: float
    window: int
    """Sensors are judged once in each of these, counted from the epoch."""
    box: int
    """How many samples make one of the slow series, in which neighbours agree."""
    ahead: int
    """How long a burst on one sensor waits for others to confirm it."""
    quorum: int
    """How many others must do so."""
    crossing_s: float
    excluded: NDArray[np.bool_]
    compared: NDArray[np.bool_]
    """The channels that should be like each other."""
    confirmable: NDArray[np.bool_]
    """Those whose quorum a real wave reaches in time."""
    neighbours: NDArray[np.int64]
    """The nearest compared channels, nearest first, shape (channels, k). -1 fills a row."""
    travel_s: NDArray[np.float64]
    """How long the slowest wave takes to each of them."""
    gusts: float
    """How many times larger than on a seismometer a healthy sensor's own bursts may be."""
    loudest: float
    quietest: float
    """The bounds on a sensor's level over the array's."""
    restless: float
    """The bound in every band for minutes on end, where the array can spare a sensor."""

    def windows(self, seconds: float) -> int:
        return max(1, round(seconds * self.rate_hz / self.window))


def make_plan(geometry: ArrayGeometry, rate_hz: float, settings: QualitySettings) -> QcParameters:
    channels = geometry.channels
    excluded = np.array([channel.matches(settings.exclude) for channel in channels])
    compared = ~excluded & ~np.array([channel.matches(settings.trust) for channel in channels])
    compared[len(geometry.sensors) :] = False
    apart_km = separations_km(geometry.offsets_of(channels))
    np.fill_diagonal(apart_km, np.inf)
    apart_km[:, ~compared] = apart_km[~compared] = np.inf
    slowest = _SLOWEST_KM_S[geometry.kind]
    nearest = np.argsort(apart_km, axis=1, kind="stable")[:, :_NEIGHBOURS]
    travel_s = np.take_along_axis(apart_km, nearest, 1) / slowest

    quorum = 3 if compared.sum() >= _MANY else 2
    # One more than the quorum where there is one, since a neighbour may be out of order.
    reach_s = travel_s[:, min(quorum, max(0, compared.sum() - 2))]
    confirmable = reach_s <= _LONGEST_DELAY_S
    longest_s = reach_s[confirmable].max(initial=0.0)
    # Up to a second is cheap, and serves waves as slow as sound on small seismic arrays.
    delay_s = max(longest_s, min(1.0, longest_s * slowest / _SLOWEST_KM_S["infrasound"]))

    # The slow series peaks at a quarter of its rate, where neighbours are a quarter wave apart.
    spacing_s = np.median(reach_s[confirmable]) if confirmable.any() else 1.0
    slow_hz = min(max(1.0 / max(spacing_s, 1e-3), 1.25), 2.5)
    box = max(1, round(rate_hz / slow_hz))
    gusts = 4.0 if geometry.kind == "infrasound" else 1.0
    return QcParameters(
        rate_hz=rate_hz,
        window=box * max(round(_WINDOW_S * rate_hz / box), math.ceil(8 / box)),
        box=box,
        ahead=max(SHAPE_REACH, round(delay_s * rate_hz)),
        quorum=quorum,
        crossing_s=min(geometry.aperture_km / slowest, 60.0),
        excluded=excluded,
        compared=compared,
        confirmable=confirmable,
        neighbours=np.ascontiguousarray(np.where(np.isfinite(travel_s), nearest, -1)),
        travel_s=np.ascontiguousarray(travel_s),
        gusts=gusts,
        restless=settings.max_level_ratio if compared.sum() >= _MANY else math.inf,
        loudest=settings.max_level_ratio,
        quietest=1.0 / (settings.max_level_ratio * math.sqrt(gusts)),  # shelter is no fault
    )
