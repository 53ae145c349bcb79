"""The inner loops of location in a 3-D model."""

import math

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles
from arrayd.dsp.kernels import kernel

NO_PATH_S = 100.0
"""Stands for an infinite travel time, which would stop the optimiser."""


@kernel
def add_moments(
    travel_s: NDArray[np.float32], time_s: float, weight: float, total: Doubles, squares: Doubles
) -> None:
    """Add one pick's origin time at each node, and its square, to their weighted sums."""
    for node in range(len(travel_s)):
        origin_s = time_s - travel_s[node]
        total[node] += weight * origin_s
        squares[node] += weight * origin_s**2


@kernel
def products(travel_s: Doubles, times_s: Doubles, weights: Doubles, step_m: float) -> Doubles:
    """The weighted products of the picks' origin times and their slopes, each less its mean.

    `travel_s` is to a point and to `step_m` beyond it along x, y and z, shape (picks, 4). The
    result has shape (4, 4): the misfit first, then half its gradient and the normal equations.
    """
    values, means, found = np.empty(travel_s.shape), np.zeros(4), np.zeros((4, 4))
    for n in range(len(values)):
        for k in range(4):
            origin_s = times_s[n] - (travel_s[n, k] if travel_s[n, k] < math.inf else NO_PATH_S)
            values[n, k] = (origin_s - values[n, 0]) / step_m if k else origin_s
            means[k] += weights[n] * values[n, k]
    total = weights.sum()
    for n in range(len(values)):
        for j in range(4):
            weighted = weights[n] * (values[n, j] - means[j] / total)
            for k in range(4):
                found[j, k] += weighted * (values[n, k] - means[k] / total)
    return found


@kernel
def downhill(sums: Doubles, point: Doubles, low: Doubles, high: Doubles, damping: float) -> Doubles:
    """One damped Gauss-Newton step from `products`. An axis at its bound may be held there."""
    system, free, trace = np.zeros((3, 4)), np.zeros(3), 0.0
    for j in range(3):
        free[j] = point[j] > low[j] if sums[0, j + 1] > 0 else point[j] < high[j]
        trace += free[j] * sums[j + 1, j + 1]
    for j in range(3):
        for k in range(3):
            system[j, k] = free[j] * free[k] * sums[j + 1, k + 1]
        system[j, j] += damping * trace + 1e-30
        system[j, 3] = free[j] * sums[0, j + 1]
    for pivot in range(3):  # Gauss-Jordan: the matrix is positive definite
        for j in range(3):
            factor = 0.0 if j == pivot else system[j, pivot] / system[pivot, pivot]
            for k in range(4):
                system[j, k] -= factor * system[pivot, k]
    moved = np.empty(3)
    for j in range(3):
        moved[j] = min(max(point[j] - system[j, 3] / system[j, j], low[j]), high[j])
    return moved
