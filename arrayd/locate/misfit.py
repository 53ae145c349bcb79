"""How well a trial origin explains a set of arrivals, and which phase each one then is."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from arrayd.core.numbers import Doubles
from arrayd.core.phases import family_of, is_coda
from arrayd.core.time import NS
from arrayd.locate.frame import Point, point_of
from arrayd.locate.observations import Observation
from arrayd.locate.traveltimes import TravelTimes

OUTLIER_SIGMAS = 4.0
TIME_ERROR_FACTORS = {"Lg": 1.5, "Rg": 6.0, "I": 7.0}
"""Onsets of guided waves are less sure than those of body waves."""
_USUAL_PHASES = ("Pn", "Pg", "Sn", "Lg")


@dataclass(frozen=True, slots=True)
class LocatorParameters:
    """How the locator weighs arrivals. Values with no reason were chosen on simulated scenes."""

    full_weight_sigmas: float = 2.0
    """Residuals up to this size count as in least squares, and larger ones ever less."""
    coda_cost: float = 2.5
    """The cost of taking an arrival for coda."""
    no_such_phase_cost: float = 2.0
    """The cost of a phase at a distance where the model does not have it."""
    min_critical_share: float = 0.5
    """No error in the model brings a head wave this far inside its critical distance."""
    coda_scatter_deg: float = 4.0
    """Added to the backazimuth error of coda, which is scattered off the direct path."""
    refined_trials: int = 4
    """So many of the best trial origins are refined, in case the first is a local minimum."""
    prior_residuals: int = 8
    """The stated errors count as this many residuals in judging how large the errors really are."""


LOCATOR = LocatorParameters()


def cost_of(sigmas: float) -> float:
    """Least squares up to two sigmas, then ever flatter, so that no outlier can pull far."""
    size, full = abs(sigmas), LOCATOR.full_weight_sigmas
    return 0.5 * size * size if size <= full else full**2 * (0.5 + math.log(min(size, 6.0) / full))


def weight_of(sigmas: float) -> float:
    """The weight of a residual in a least-squares step that lowers `cost_of`."""
    return (LOCATOR.full_weight_sigmas / max(abs(sigmas), LOCATOR.full_weight_sigmas)) ** 2


def covariance_of(normal: Doubles, chi_square: float, freedom: float) -> Doubles | None:
    """Widened if the residuals exceed their errors. None if some direction is not constrained."""
    strengths, axes = np.linalg.eigh(normal)  # an inverse could round such a one to below zero
    if strengths[0] <= 1e-13 * strengths[-1]:
        return None
    prior = LOCATOR.prior_residuals
    return (axes / strengths) @ axes.T * max(1.0, (prior + chi_square) / (prior + freedom))


@lru_cache(maxsize=256)
def _meanings(label: str, first_p: str, first_s: str, relabel: bool) -> dict[str, float]:
    """The phases that a label may stand for, each with the cost of taking it so."""
    named = label not in ("P", "S", "")
    if named and (label == "I" or not relabel):
        return {label: 0.0}
    costs = {}
    for phase in _USUAL_PHASES:
        if label and family_of(phase) != family_of(label):
            costs[phase] = 4.0
        elif named:
            costs[phase] = 3.0
        else:
            costs[phase] = 0.0 if phase in (first_p, first_s) else 0.7
    if label in ("Pg", "Sg"):  # many use these names for the first wave through the crust
        costs[label[0] + "b"] = 1.5
    if label == "Sg":
        del costs["Lg"]
    return costs | {label: 0.0} if named else costs


class Datum(NamedTuple):
    """A residual, its error, and how the prediction grows with east, north and origin time."""

    residual: float
    error: float
    gradient: tuple[float, float, float]

    @property
    def sigmas(self) -> float:
        return self.residual / self.error


@dataclass(slots=True)
class Reading:
    """One arrival, taken for one phase. Its backazimuth is in radians."""

    phase: str
    distance_km: float
    cost: float
    time: Datum | None = None
    slowness: Datum | None = None
    backazimuth: Datum | None = None


class Misfit:
    """Arrivals on the sphere of the first one's array, with times in seconds after `epoch`."""

    def __init__(
        self, observations: Sequence[Observation], times: TravelTimes, relabel: bool
    ) -> None:
        self.observations, self.times, self._relabel = observations, times, relabel
        timed = [o for o in observations if o.time is not None]
        first = min(timed, key=lambda o: (o.time, o.array))
        self.anchor, self.epoch = first.place, first.time or 0
        self.points = {o.array: point_of(o.place, self.anchor) for o in observations}
        self.seconds = [
            math.inf if o.time is None else (o.time - self.epoch) / NS for o in observations
        ]
        self.by_array: dict[str, list[int]] = {}
        for i in sorted(range(len(observations)), key=self.seconds.__getitem__):
            self.by_array.setdefault(observations[i].array, []).append(i)
        self.corrections: dict[tuple[str, str], float] = {}
        self._azimuths = Counter(o.array for o in observations if o.backazimuth_deg is not None)

    def read(self, source: Point, origin_s: float) -> list[Reading]:
        """Every arrival as the phase that suits it best, in the order of the observations."""
        readings: dict[int, Reading] = {}
        for array, members in self.by_array.items():
            distance_km, backazimuth = self.points[array].path_to(source)
            azimuth = source.path_to(self.points[array])[1]
            away = (-math.sin(azimuth), -math.cos(azimuth))
            across_km = max(source.radius_km * math.sin(distance_km / source.radius_km), 1e-3)
            turning = (away[1] / across_km, -away[0] / across_km, 0.0)
            firsts = self.times.first("P", distance_km), self.times.first("S", distance_km)
            taken: set[str] = set()
            for i in members:
                reading = readings[i] = self._best(i, origin_s, distance_km, away, firsts, taken)
                self._add_backazimuth(reading, self.observations[i], backazimuth, turning)
        return [readings[i] for i in range(len(readings))]

    def _best(
        self,
        index: int,
        origin_s: float,
        distance_km: float,
        away: tuple[float, float],
        firsts: tuple[str, str],
        taken: set[str],
    ) -> Reading:
        """An array sees each phase once. What follows one of its kind and fits none is coda."""
        label = self.observations[index].phase
        wave = family_of(label)
        best = Reading(f"{wave}x", distance_km, math.inf)
        if any(wave in ("", family_of(phase)) for phase in taken):
            best.cost = LOCATOR.coda_cost + (label not in ("P", "S", "") and label not in taken)
        costs = _meanings(label, *firsts, self._relabel)
        for phase in sorted(costs, key=costs.__getitem__):
            if costs[phase] < best.cost and phase not in taken and phase in self.times.curves:
                reading = self._as_phase(index, phase, origin_s, distance_km, away)
                reading.cost += costs[phase]
                if reading.cost < best.cost:
                    best = reading
        if best.time and abs(best.time.sigmas) < OUTLIER_SIGMAS:
            taken.add(best.phase)
        best.cost = min(best.cost, 2 * cost_of(math.inf))
        return best

    def _as_phase(
        self, index: int, phase: str, origin_s: float, distance_km: float, away: tuple[float, float]
    ) -> Reading:
        seen, curve = self.observations[index], self.times.curves[phase]
        errors = self.times.model.errors
        percent = 0.0 if seen.calibrated else 0.01
        travel_s, slope, slowness = curve.at(distance_km)
        cost = 0.0 if curve.holds(distance_km) else LOCATOR.no_such_phase_cost
        if self._relabel and distance_km < LOCATOR.min_critical_share * curve.min_km:
            cost = math.inf
        reading = Reading(phase, distance_km, cost)
        if seen.time is not None:
            share = percent * errors.time_percent * TIME_ERROR_FACTORS.get(phase, 1.0)
            correction_s = seen.time_correction_s + self.corrections.get((seen.array, phase), 0.0)
            reading.time = Datum(
                self.seconds[index] - origin_s - travel_s - correction_s,
                max(math.hypot(seen.time_error_s, share * travel_s), 1e-4),
                (slope * away[0], slope * away[1], 1.0),
            )
            reading.cost += cost_of(reading.time.sigmas)
        if seen.slowness_s_km is not None:
            share = percent * errors.slowness_percent
            step_km = 0.1 * distance_km + 0.01
            change = (curve.at(distance_km + step_km)[2] - slowness) / step_km
            reading.slowness = Datum(
                seen.slowness_s_km - slowness,
                max(math.hypot(seen.slowness_error_s_km, share * seen.slowness_s_km), 1e-4),
                (change * away[0], change * away[1], 0.0),
            )
            reading.cost += cost_of(reading.slowness.sigmas)
        return reading

    def _add_backazimuth(
        self,
        reading: Reading,
        seen: Observation,
        predicted: float,
        turning: tuple[float, float, float],
    ) -> None:
        if seen.backazimuth_deg is None:
            return
        # An array's bias is common to its phases, so measuring more of them does not lessen it.
        bias_deg = 0.0 if seen.calibrated else self.times.model.errors.backazimuth_deg
        error = math.hypot(
            math.radians(max(seen.backazimuth_error_deg, 0.01)),
            math.radians(bias_deg) * math.sqrt(self._azimuths[seen.array]),
            math.radians(LOCATOR.coda_scatter_deg) if is_coda(reading.phase) else 0.0,
        )
        residual = math.remainder(math.radians(seen.backazimuth_deg) - predicted, math.tau)
        reading.backazimuth = Datum(residual, error, turning)
        reading.cost += cost_of(residual / error)
