"""The states of a sensor, and the parameters of quality control.

Those that kernels read stand beside their kernels, in `glitches` and `agreement`, because numba's
cache would not notice a change to them here.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.config.processing import QualitySettings
from arrayd.core.geometry import ArrayGeometry, separations_km

# The states are plain integers, since kernels read them and NumPy is slow with enumerations.
# A sensor in any state past NO_DATA is left out.
OK, NO_DATA, DEAD, CLIPPED, SPIKING, NOISY, MIS_SCALED, REVERSED, MISTIMED, EXCLUDED = range(10)
UNDECIDED = -1
NAMES = (
    "ok",
    "no_data",
    "dead",
    "clipped",
    "spiking",
    "noisy",
    "mis_scaled",
    "reversed",
    "mistimed",
    "excluded",
)


@dataclass(frozen=True, slots=True)
class LevelParameters:
    """When a sensor's statistics are a fault."""

    background_windows: int = 11
    """The usual roughness is the median of so many windows, which a short event does not move."""
    longest_flat: int = 200
    """So many equal samples are a fault, however coarse the digitiser."""
    dead_repeats: float = 0.98
    """A larger share of repeated samples is dead. One that moves by a count at times is not."""
    railed_share: float = 0.1
    """A larger share of samples at rest at an extreme is clipping, since a wave does not rest."""
    spike_over_level: float = 6.0
    """A spike is this many times the window's own mean roughness, which noise seldom reaches."""
    spike_over_others: float = 6.0
    """It is also this many times the sensors' median peak, which a wave would have raised."""
    spike_over_middle: float = 15.0
    """It is also this many times the middle band's level, so it stands out in the raw trace."""
    spiking_windows: int = 5
    """So many windows with a spike make a sensor spiking. Rarer spikes are masked one by one."""
    spiking_s: float = 120.0
    """The time within which those windows are counted."""
    restless_s: float = 300.0
    """How long a sensor must be too loud for a beam to be noisy: longer than traffic lasts."""
    restless_share: float = 0.85
    """The share of that time in which it must be so, which allows for lulls."""
    hold_s: float = 30.0
    """How long a fault outlasts its evidence, so that a marginal sensor does not flicker."""


@dataclass(frozen=True, slots=True)
class GeometryRules:
    """What `QcParameters` are derived with."""

    window_s: float = 5.0
    """Sensors are judged about this often. A fault is left out only after a few windows."""
    seismic_km_s: float = 2.5
    """The slowest wave expected across a seismic array, which is Rg."""
    sound_km_s: float = 0.3
    """The slowest wave across an infrasound array."""
    max_delay_s: float = 15.0
    """The longest wait for other sensors to confirm a burst, since it delays every result."""
    shape_reach: int = 10
    """How many samples after a glitch it takes to see that nothing follows."""
    neighbours: int = 7
    """How many nearest sensors are kept for each, so that some may be out of order."""
    many_sensors: int = 8
    """From so many sensors on, an array can spare a restless one and ask three for a quorum."""


LEVELS, _RULES = LevelParameters(), GeometryRules()


@dataclass(frozen=True, slots=True, eq=False)
class QcParameters:
    """One array's parameters, which follow from its geometry and rate.

    Lengths are in samples unless their names say otherwise. Arrays have a row per channel.
    """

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
    """The channels whose neighbours are near enough to confirm a burst within the wait."""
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
    """A level over the array's that is a fault if it lasts minutes. Infinite in a small array."""

    def windows(self, seconds: float) -> int:
        return max(1, round(seconds * self.rate_hz / self.window))


def derive_parameters(
    geometry: ArrayGeometry, rate_hz: float, settings: QualitySettings
) -> QcParameters:
    channels = geometry.channels
    excluded = np.array([channel.matches(settings.exclude) for channel in channels])
    compared = ~excluded & ~np.array([channel.matches(settings.trust) for channel in channels])
    compared[len(geometry.sensors) :] = False
    apart_km = separations_km(geometry.offsets_of(channels))
    np.fill_diagonal(apart_km, np.inf)
    apart_km[:, ~compared] = apart_km[~compared] = np.inf
    slowest = _RULES.sound_km_s if geometry.kind == "infrasound" else _RULES.seismic_km_s
    nearest = np.argsort(apart_km, axis=1, kind="stable")[:, : _RULES.neighbours]
    travel_s = np.take_along_axis(apart_km, nearest, 1) / slowest

    quorum = 3 if compared.sum() >= _RULES.many_sensors else 2
    # One more than the quorum where there is one, since a neighbour may be out of order.
    reach_s = travel_s[:, min(quorum, max(0, compared.sum() - 2))]
    confirmable = reach_s <= _RULES.max_delay_s
    longest_s = reach_s[confirmable].max(initial=0.0)
    # Up to a second is cheap, and serves waves as slow as sound on small seismic arrays.
    delay_s = max(longest_s, min(1.0, longest_s * slowest / _RULES.sound_km_s))

    # The slow series peaks at a quarter of its rate, where neighbours are a quarter wave apart.
    spacing_s = np.median(reach_s[confirmable]) if confirmable.any() else 1.0
    slow_hz = min(max(1.0 / max(spacing_s, 1e-3), 1.25), 2.5)
    box = max(1, round(rate_hz / slow_hz))
    gusts = 4.0 if geometry.kind == "infrasound" else 1.0
    return QcParameters(
        rate_hz=rate_hz,
        window=box * max(round(_RULES.window_s * rate_hz / box), math.ceil(8 / box)),
        box=box,
        ahead=max(_RULES.shape_reach, round(delay_s * rate_hz)),
        quorum=quorum,
        crossing_s=min(geometry.aperture_km / slowest, 60.0),
        excluded=excluded,
        compared=compared,
        confirmable=confirmable,
        neighbours=np.ascontiguousarray(np.where(np.isfinite(travel_s), nearest, -1)),
        travel_s=np.ascontiguousarray(travel_s),
        gusts=gusts,
        restless=settings.max_level_ratio if compared.sum() >= _RULES.many_sensors else math.inf,
        loudest=settings.max_level_ratio,
        quietest=1.0 / (settings.max_level_ratio * math.sqrt(gusts)),  # shelter is no fault
    )
