"""An epicentre and origin time from times, backazimuths and slownesses, at a fixed depth."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from arrayd.core.geometry import Place
from arrayd.core.phases import LIMITS, family_of
from arrayd.core.time import ns
from arrayd.locate.frame import Point, place_of, point_of
from arrayd.locate.misfit import (
    LOCATOR,
    OUTLIER_SIGMAS,
    Datum,
    Misfit,
    Reading,
    covariance_of,
    weight_of,
)
from arrayd.locate.observations import Corrections, Location, Observation, Residual, ellipse_of
from arrayd.locate.traveltimes import REGIONAL_KM, TravelTimes

Start = tuple[Point, float]

_ARRAYS = 4
_ARRIVALS_AN_ARRAY = 4
_RANGES_KM = tuple(0.25 * 1.65**step for step in range(19))
_COMPASS = tuple(math.radians(degrees) for degrees in range(5, 360, 45))


def trials(misfit: Misfit) -> Iterator[Start]:
    """Trial origins along the measured directions, at distances from lags and from a ladder.

    Each rests on few arrivals, so that some are free of any wrong one.
    """
    several = len(misfit.by_array) > 1
    measured = {array: _directions(misfit, array) for array in misfit.by_array}
    aimed = [array for array in measured if measured[array]][:_ARRAYS]
    for array in dict.fromkeys([*aimed, *list(misfit.by_array)[: 1 if aimed else 2]]):
        point = misfit.points[array]
        lags = list(_from_lags(misfit, array))
        for azimuth in measured[array] or _COMPASS:
            for distance_km, origin_s in lags:
                yield point.moved(distance_km, azimuth), origin_s
            if several and (measured[array] or not aimed):
                for distance_km in _RANGES_KM:
                    yield trial_at(misfit, point.moved(distance_km, azimuth))


def trial_at(misfit: Misfit, source: Point) -> Start:
    """A source with the origin time that most arrivals imply, by their labels."""
    origins = []
    for seen, seconds in zip(misfit.observations, misfit.seconds, strict=True):
        distance_km = misfit.points[seen.array].path_to(source)[0]
        phase = seen.phase
        if phase not in misfit.times.curves:
            phase = misfit.times.first("S" if phase == "S" else "P", distance_km)
        if seen.time is not None and phase in misfit.times.curves:
            origins.append((phase == "I", seconds - misfit.times.curves[phase].at(distance_km)[0]))
    seismic = [origin for air, origin in origins if not air]
    return source, statistics.median_low(seismic or [origin for _, origin in origins] or [0.0])


def _directions(misfit: Misfit, array: str) -> list[float]:
    """The array's backazimuths in radians, less those close to an earlier one."""
    kept: list[float] = []
    for i in misfit.by_array[array]:
        if (degrees := misfit.observations[i].backazimuth_deg) is not None:
            azimuth = math.radians(degrees)
            if all(abs(math.remainder(azimuth - other, math.tau)) > 0.3 for other in kept):
                kept.append(azimuth)
    return kept[:_ARRIVALS_AN_ARRAY]


def _from_lags(misfit: Misfit, array: str) -> Iterator[tuple[float, float]]:
    """The distances and origin times that pairs of arrivals at one array imply."""
    timed = [i for i in misfit.by_array[array] if misfit.seconds[i] < math.inf]
    by_wave: dict[str, list[int]] = {}
    for i in timed:
        by_wave.setdefault(family_of(misfit.observations[i].phase), []).append(i)
    chosen = {i for members in by_wave.values() for i in members[: _ARRIVALS_AN_ARRAY - 1]}
    for early, late in combinations([i for i in timed if i in chosen], 2):
        labels = misfit.observations[early].phase, misfit.observations[late].phase
        pairs = {labels} if set(labels) <= set(misfit.times.curves) else set()
        if family_of(labels[0]) != family_of(labels[1]) or len(by_wave) == 1:
            pairs |= set(product(["P"], ["I"] if labels[1] == "I" else ["S", "Lg"]))
        for phases in sorted(pairs):
            lag_s = misfit.seconds[late] - misfit.seconds[early]
            if distance_km := misfit.times.distance_km(lag_s, *phases):
                travel_s = misfit.times.time_s(phases[0], distance_km) or 0.0
                yield distance_km, misfit.seconds[early] - travel_s


@dataclass(frozen=True, slots=True)
class _Trial:
    source: Point
    origin_s: float
    readings: list[Reading]

    @property
    def cost(self) -> float:
        return sum(reading.cost for reading in self.readings)


def locate(
    observations: Sequence[Observation],
    times: TravelTimes,
    start: Place | None = None,
    *,
    corrections: Corrections | None = None,
    relabel: bool = True,
) -> Location | None:
    """The best origin, or None if the arrivals do not fix one at regional distance.

    With `relabel`, an arrival that fits another phase far better than its label is taken for
    that phase. With `start`, only the minimum next to it is sought, which is quicker.
    """
    if all(seen.time is None for seen in observations) or is_teleseism(observations):
        return None
    misfit = Misfit(observations, times, relabel)
    starts = [trial_at(misfit, point_of(start, misfit.anchor))] if start else trials(misfit)
    tried = sorted((_solution(misfit, *trial) for trial in starts), key=lambda s: s.cost)
    if not tried:
        return None
    refined = (_descend(misfit, trial) for trial in tried[: LOCATOR.refined_trials])
    best = min(refined, key=lambda trial: trial.cost)
    if corrections:
        best = _corrected(misfit, best, corrections)
    if any(abs(datum.sigmas) > OUTLIER_SIGMAS for datum in _data(best.readings)):
        best = _descend(misfit, best, strict=True)
    return _location(misfit, best)


def is_teleseism(observations: Sequence[Observation]) -> bool:
    """Whether every array that measured its first P saw it too steep for a regional event.

    A regional S overrules that: the waves of a source right below are steep too.
    """
    firsts: dict[str, float] = {}
    for seen in sorted(observations, key=lambda o: o.time or 0):
        if family_of(seen.phase) != "S":
            if seen.slowness_s_km is not None:
                firsts.setdefault(seen.array, seen.slowness_s_km)
        elif seen.slowness_s_km is None or seen.slowness_s_km > 1.75 / LIMITS.teleseismic_km_s:
            return False
    return bool(firsts) and max(firsts.values()) < 1 / LIMITS.teleseismic_km_s


def _solution(misfit: Misfit, source: Point, origin_s: float) -> _Trial:
    return _Trial(source, origin_s, misfit.read(source, origin_s))


def _data(readings: Sequence[Reading]) -> Iterator[Datum]:
    for reading in readings:
        yield from filter(None, (reading.time, reading.backazimuth, reading.slowness))


def _weight(datum: Datum | None, strict: bool = True) -> float:
    if datum is None or (strict and abs(datum.sigmas) > OUTLIER_SIGMAS):
        return 0.0
    return weight_of(datum.sigmas)


def _normal_equations(readings: Sequence[Reading], strict: bool) -> NDArray[np.float64]:
    """Shape (4, 4): the normal matrix, bordered by the right-hand side and chi-squared."""
    rows = []
    for datum in _data(readings):
        scale = math.sqrt(_weight(datum, strict)) / datum.error
        rows.append([scale * value for value in (*datum.gradient, datum.residual)])
    design = np.array(rows).reshape(-1, 4)
    return design.T @ design


def _descend(misfit: Misfit, now: _Trial, strict: bool = False) -> _Trial:
    """Gauss-Newton steps, reweighted and relabelled as they go. `strict` drops outliers."""
    for _ in range(30):
        system = _normal_equations(now.readings, strict)
        normal = system[:3, :3] + np.diag(1e-9 * system.diagonal()[:3] + 1e-12)
        step = np.linalg.solve(normal, system[:3, 3])
        if step @ system[:3, 3] < 1e-5:  # a few thousandths of a sigma
            break
        east, north, later_s = step.tolist()
        length_km, azimuth = math.hypot(east, north), math.atan2(east, north)
        # Azimuths are far from linear over a step as long as the way to the array.
        share = min(1.0, (0.7 * min(r.distance_km for r in now.readings) + 1) / (length_km + 1e-9))
        for _ in range(5):
            source = now.source.moved(share * length_km, azimuth)
            trial = _solution(misfit, source, now.origin_s + share * later_s)
            if trial.cost <= now.cost:
                break
            share /= 3
        else:
            break
        now = trial
    return now


def _corrected(misfit: Misfit, now: _Trial, corrections: Corrections) -> _Trial:
    """Corrections depend on the source, so look them up and move in turn until both settle."""
    for _ in range(8):
        place, _ = place_of(now.source, misfit.anchor)
        misfit.corrections = {
            (array, phase): corrections(array, phase, place)
            for array in misfit.by_array
            for phase in misfit.times.curves
        }
        before, now = now, _descend(misfit, _solution(misfit, now.source, now.origin_s))
        if before.source.path_to(now.source)[0] < 0.005:
            break
    return now


def _location(misfit: Misfit, best: _Trial) -> Location | None:
    system = _normal_equations(best.readings, strict=True)
    fixing = sum((_weight(r.time) > 0) + (_weight(r.backazimuth) > 0) for r in best.readings)
    if fixing < 3 or min(r.distance_km for r in best.readings) > misfit.times.max_km:
        return None
    freedom = sum(_weight(datum) > 0 for datum in _data(best.readings)) - 3
    if (covariance := covariance_of(system[:3, :3], system[3, 3], freedom)) is None:
        return None
    place, north_deg = place_of(best.source, misfit.anchor)
    ellipse_km = ellipse_of(covariance, north_deg)
    if not ellipse_km.major < REGIONAL_KM:
        return None
    return Location(
        place,
        misfit.epoch + ns(best.origin_s),
        math.sqrt(covariance[2, 2]),
        ellipse_km,
        tuple(map(_residual, misfit.observations, best.readings)),
    )


def _residual(seen: Observation, reading: Reading) -> Residual:
    return Residual(
        seen.array,
        reading.phase,
        reading.distance_km,
        reading.time.residual if reading.time else None,
        math.degrees(reading.backazimuth.residual) if reading.backazimuth else None,
        reading.slowness.residual if reading.slowness else None,
        _weight(reading.time),
        _weight(reading.backazimuth),
    )
