"""Kernels that pair events with earlier blasts. Times are in days, and both are in order."""

import math

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles
from arrayd.dsp.kernels import inlined, kernel

DIMENSION = 1.5
"""The fractal dimension of the epicentres."""
NEAREST_KM = 0.025
"""No two events count as nearer than a mine's network can locate them."""


@inlined
def _square_km2(one: Doubles, i: int, other: Doubles, j: int) -> float:
    x, y, z = one[i, 0] - other[j, 0], one[i, 1] - other[j, 1], one[i, 2] - other[j, 2]
    return x * x + y * y + z * z


@kernel
def nearest_blasts(
    days: Doubles,
    places: Doubles,
    blast_days: Doubles,
    blast_places: Doubles,
    weights: Doubles,
    names: NDArray[np.int64],
    proximity: Doubles,
    parents: NDArray[np.int64],
) -> None:
    """Lower each `proximity`, t r^1.5 times a blast's weight, and write its name into `parents`.

    The search goes back only while a blast at the same place could still be nearer. It is short
    if the weights are alike, so call it for one class of magnitude after another.
    """
    least = weights.min() * NEAREST_KM**DIMENSION
    latest = -1
    for i in range(len(days)):
        while latest + 1 < len(blast_days) and blast_days[latest + 1] < days[i]:
            latest += 1
        best = proximity[i]
        for j in range(latest, -1, -1):
            lag = days[i] - blast_days[j]
            if lag * least >= best:
                break
            square = max(_square_km2(places, i, blast_places, j), NEAREST_KM**2)
            scale = lag * weights[j]
            if scale**4 * square**3 < best**4:  # the same, without a root in the inner loop
                best, parents[i] = scale * square**0.75, names[j]
        proximity[i] = best


@kernel
def latest_blasts(
    days: Doubles,
    places: Doubles,
    blast_days: Doubles,
    blast_places: Doubles,
    span: float,
    km: float,
) -> NDArray[np.int64]:
    """For each event, the latest blast within `span` before it and `km` of it, or -1."""
    parents = np.full(len(days), -1, np.int64)
    latest = -1
    for i in range(len(days)):
        while latest + 1 < len(blast_days) and blast_days[latest + 1] < days[i]:
            latest += 1
        for j in range(latest, -1, -1):
            if days[i] - blast_days[j] > span:
                break
            if _square_km2(places, i, blast_places, j) <= km * km:
                parents[i] = j
                break
    return parents


@kernel
def stacked_lags(
    days: Doubles,
    places: Doubles,
    blast_days: Doubles,
    blast_places: Doubles,
    edges: Doubles,
    km: float,
) -> NDArray[np.int64]:
    """How many events follow any blast within `km`, by lag. `edges` are 0, then evenly in log."""
    counts = np.zeros(len(edges) - 1, np.int64)
    step = math.log(edges[2] / edges[1])
    first = 0
    for j in range(len(blast_days)):
        while first < len(days) and days[first] <= blast_days[j]:
            first += 1
        for i in range(first, len(days)):
            lag = days[i] - blast_days[j]
            if lag >= edges[-1]:
                break
            if _square_km2(places, i, blast_places, j) <= km * km:
                at = 0 if lag < edges[1] else 1 + int(math.log(lag / edges[1]) / step)
                counts[min(at, len(counts) - 1)] += 1
    return counts
