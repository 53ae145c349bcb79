"""Exact first arrivals between any two points in flat layers, head waves included."""

import math

import numpy as np

from arrayd.core.numbers import Doubles
from arrayd.dsp.kernels import inlined, kernel


@kernel
def layered_times(edges: Doubles, slowness: Doubles, source: Doubles, points: Doubles) -> Doubles:
    """Seconds from `source` to `points`, shape (n, 3), in metres.

    Layer i has `slowness[i]` s/m from `edges[i]` to `edges[i + 1]`. The outer edges are infinite.
    """
    times = np.empty(len(points))
    crossed = np.empty(len(slowness))
    for n in range(len(points)):
        offset = math.hypot(points[n, 0] - source[0], points[n, 1] - source[1])
        upper, lower = min(source[2], points[n, 2]), max(source[2], points[n, 2])
        best = math.inf
        for i in range(len(slowness)):
            crossed[i] = _overlap(edges, i, upper, lower)
            if edges[i] <= upper and lower <= edges[i + 1]:
                best = min(best, slowness[i] * math.hypot(offset, lower - upper))
        if best == math.inf:
            best = _transmitted(crossed, slowness, offset)
        for k in range(len(slowness)):  # a head wave runs along the near face of layer k
            face = edges[k] if edges[k] >= lower else edges[k + 1]
            if upper < face < lower or (edges[k] < lower and edges[k + 1] > upper):
                continue
            for i in range(len(slowness)):
                crossed[i] = _overlap(edges, i, upper, face) + _overlap(edges, i, lower, face)
            best = min(best, _head(crossed, slowness, slowness[k], offset))
        times[n] = best
    return times


@inlined
def _overlap(edges: Doubles, layer: int, one: float, other: float) -> float:
    return max(0.0, min(max(one, other), edges[layer + 1]) - max(min(one, other), edges[layer]))


@kernel
def _transmitted(crossed: Doubles, slowness: Doubles, offset: float) -> float:
    """Newton's method on the ray's tangent in the fastest layer, in which offset is concave."""
    least = math.inf
    for i in range(len(crossed)):
        if crossed[i] > 0:
            least = min(least, slowness[i])
    tangent = 0.0
    for _ in range(60):
        reach = slope = 0.0
        for i in range(len(crossed)):
            if crossed[i] > 0:
                ratio = least / slowness[i]
                root = math.sqrt(1.0 + (1.0 - ratio**2) * tangent**2)
                reach += crossed[i] * ratio * tangent / root
                slope += crossed[i] * ratio / root**3
        if offset - reach < 1e-4:
            break
        tangent += (offset - reach) / slope
    along = least * tangent / math.sqrt(1.0 + tangent**2)
    time = along * offset
    for i in range(len(crossed)):
        time += crossed[i] * math.sqrt(max(0.0, slowness[i] ** 2 - along**2))
    return time


@kernel
def _head(crossed: Doubles, slowness: Doubles, along: float, offset: float) -> float:
    """Infinite inside the critical distance, or if a layer on the way is as fast."""
    time, critical = along * offset, 0.0
    for i in range(len(crossed)):
        if crossed[i] > 0:
            if slowness[i] <= along:
                return math.inf
            vertical = math.sqrt(slowness[i] ** 2 - along**2)
            time += crossed[i] * vertical
            critical += crossed[i] * along / vertical
    return time if critical <= offset else math.inf
