"""Trial origins. Each rests on few arrivals, so that some are free of any wrong one."""

import math
import statistics
from collections.abc import Iterator
from itertools import combinations, product

from arrayd.core.phases import family_of
from arrayd.locate.frame import Point
from arrayd.locate.misfit import Misfit

Trial = tuple[Point, float]

_ARRAYS = 4
_ARRIVALS_AN_ARRAY = 4
_RANGES_KM = tuple(0.25 * 1.65**step for step in range(19))
_COMPASS = tuple(math.radians(degrees) for degrees in range(5, 360, 45))


def trials(misfit: Misfit) -> Iterator[Trial]:
    """Along the measured directions: at the distances that lags imply, and at a ladder of them."""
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


def trial_at(misfit: Misfit, source: Point) -> Trial:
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
