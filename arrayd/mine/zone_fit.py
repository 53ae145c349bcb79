"""A mine's own zone parameters, their bootstrap errors, and Molchan's error diagram.

Unlike the paper, the fit of the decay uses linked events of every size, and only early ones,
because the threshold of linking drops late events that are far. A strategy minimises the share of
events missed plus k times the share of the control zone under alarm. The paper draws its outer two
by tangents and gives no k.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.config.mine import ZoneParameters
from arrayd.core.errors import InputError, Problem
from arrayd.core.numbers import Doubles
from arrayd.mine.triggered import DELTA_M, DIMENSION, NEAREST_KM, Links, Triggering

_STRATEGIES = {"soft": 5.0, "neutral": 1.0, "hard": 0.1}
"""What the whole zone under alarm costs, against missing every event: the error path's slope."""
_MIN_EVENTS = 30
_STARTS = 200
_SURE = 10.0  # times nearer than the threshold, where chance makes few links
_TRUSTED = 5.0
_MEAN_WITHIN = 1.0 - _TRUSTED / math.expm1(_TRUSTED)  # of an exponential that is cut off there


@dataclass(frozen=True, slots=True)
class Strategy:
    strategy: str
    probability: float
    distance_km: float
    alarm_share: float
    miss_share: float


@dataclass(frozen=True, slots=True, eq=False)
class Reach:
    """How far triggered events lie, in one direction."""

    name: str
    """"radius" or "height"."""
    productivity: float
    decay_per_km: float
    start_km: float
    control_km: float
    distances_km: Doubles | None = None
    """In order. Without them, the diagram is that of the equation alone."""

    def probability(self, km: Doubles) -> Doubles:
        """Equation 5."""
        return 1.0 / (1.0 + self.productivity * self.beyond(km))

    def beyond(self, km: Doubles) -> Doubles:
        """The share of triggered events, by equation 1."""
        return np.exp(-self.decay_per_km * np.maximum(km - self.start_km, 0.0))

    def error_path(self) -> tuple[Doubles, Doubles, Doubles]:
        """Distances, with the share of the control zone under alarm and that of events missed."""
        km = np.linspace(min(self.start_km, self.control_km), self.control_km, 1000)
        alarm = (km / self.control_km) ** (2 if self.name == "radius" else 1)
        if self.distances_km is None or not len(self.distances_km):
            return km, alarm, self.beyond(km)
        inside = np.searchsorted(self.distances_km, km, "right")
        return km, alarm, 1.0 - inside / len(self.distances_km)

    def strategies(self) -> Iterator[Strategy]:
        km, alarm, missed = self.error_path()
        for name, cost in _STRATEGIES.items():
            at = int(np.argmin(missed + cost * alarm))
            yield Strategy(name, float(self.probability(km)[at]), km[at], alarm[at], missed[at])


@dataclass(frozen=True, slots=True, eq=False)
class ZoneFit:
    parameters: ZoneParameters
    resampled: list[ZoneParameters]
    """From blasts drawn with replacement, each with all its events."""
    distances_km: tuple[Doubles, Doubles]
    """Across and in depth, of the events that productivity counts, each in order."""
    blasts: int


def reaches(
    parameters: ZoneParameters, control_km: tuple[float, float], fit: ZoneFit | None = None
) -> list[Reach]:
    laws = (
        ("radius", parameters.radial_decay_per_km, parameters.radial_start_km),
        ("height", parameters.vertical_decay_per_km, parameters.vertical_start_km),
    )
    observed = fit.distances_km if fit else (None, None)
    return [
        Reach(name, parameters.productivity, decay, start, control, distances)
        for (name, decay, start), control, distances in zip(laws, control_km, observed, strict=True)
        if decay is not None and start is not None
    ]


def fit_zone(triggering: Triggering, resamples: int = 200) -> ZoneFit:
    links = triggering.by_neighbour(shuffles=0)
    counted = triggering.counted(links)
    if not triggering.has_places or counted.sum() < _MIN_EVENTS:
        cause = (
            f"{counted.sum() if triggering.has_places else 0} located events are linked to a large "
            f"blast and within {DELTA_M} units of it, and a fit needs {_MIN_EVENTS}"
        )
        remedy = "give more years, with magnitudes, or leave the catalogue out to use Khibiny's fit"
        raise InputError(Problem(cause, remedy))
    linked, large = links.parents >= 0, triggering.large_blasts
    owners = (np.cumsum(large) - 1)[links.parents[linked]]
    across_km, down_km = triggering.distances_km(links), triggering.heights_km(links)
    fair = _fair(triggering, links)
    radial, vertical = (
        _Distances(across_km[fair], owners[fair]),
        _Distances(down_km[fair], owners[fair]),
    )
    if not radial.is_usable:
        cause = "the linked events lie at too few distances to fit"
        raise InputError(Problem(cause, "give the locations of the mine's own network"))

    def fit(draws: Doubles) -> ZoneParameters:
        across, down = (
            radial.fit(draws),
            vertical.fit(draws) if vertical.is_usable else (None, None),
        )
        return ZoneParameters(
            productivity=max(float(draws[owners[counted]].sum()), 1.0) / len(draws),
            radial_decay_per_km=across[0],
            radial_start_km=across[1],
            vertical_decay_per_km=down[0],
            vertical_start_km=down[1],
        )

    count, rng = int(large.sum()), np.random.default_rng(0)
    draws = (np.bincount(rng.integers(0, count, count), minlength=count) for _ in range(resamples))
    resampled = [fit(each.astype(float)) for each in draws]
    distances_km = np.sort(across_km[counted]), np.sort(down_km[counted & (down_km >= 0)])
    return ZoneFit(fit(np.ones(count)), resampled, distances_km, count)


def _fair(triggering: Triggering, links: Links) -> NDArray[np.bool_]:
    """Which links of large blasts give the distances.

    The threshold keeps a late event only if it is near, so only early ones are a fair sample.
    Equation 1 has no term for an event's size, so small events count too, and there are many.
    """
    linked, across_km = links.parents >= 0, triggering.distances_km(links)
    farther = (np.quantile(across_km, 0.95) / np.maximum(across_km, NEAREST_KM)) ** DIMENSION
    early = _SURE * triggering.proximities.real[linked] * farther < triggering.proximities.threshold
    of_large = triggering.large_blasts[links.parents[linked]]
    return of_large & early if np.sum(of_large & early) >= _MIN_EVENTS else of_large


class _Distances:
    """Distances in order, each with its blast."""

    def __init__(self, km: Doubles, owners: NDArray[np.int64]) -> None:
        order = np.argsort(km)[: np.isfinite(km).sum()]
        self.km, self._owners = km[order], owners[order]
        # Depths that a bulletin has fixed say nothing.
        self.is_usable = len(self.km) >= _MIN_EVENTS and len(np.unique(self.km.round(4))) >= 8

    def fit(self, draws: Doubles) -> tuple[float, float]:
        """The decay and the start that are likeliest, if events nearer than that lie evenly.

        Beyond the start, 1 / decay is the mean distance past it, as in the paper. Most links
        beyond five such means are chance's, so the mean is found from those within.
        """
        weights = draws[self._owners] + 1e-9
        counts, sums = (np.cumsum(v[::-1])[::-1] for v in (weights, weights * self.km))
        last = len(self.km) // 2
        at = np.unique(np.geomspace(1, last, _STARTS).astype(int) - 1)
        at = np.unique(np.searchsorted(self.km, self.km[at]))
        start, beyond = self.km[at], counts[at]
        within = np.maximum(counts[0] - beyond, 1e-9)
        mean = np.maximum(sums[at] / beyond - start, 1e-6)
        likelihood = beyond * (np.log(beyond / mean) - 1.0)
        likelihood += within * np.log(within / np.maximum(start, 1e-3))
        best = int(np.argmax(likelihood))
        past, weights, scale = self.km[at[best] :] - start[best], weights[at[best] :], mean[best]
        for _ in range(8):
            near = past <= _TRUSTED * scale
            scale = max(np.average(past[near], weights=weights[near]) / _MEAN_WITHIN, 1e-6)
        return 1.0 / float(scale), float(start[best])


def standard_error(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None and math.isfinite(value)]
    return float(np.std(known, ddof=1)) if len(known) > 1 else None
