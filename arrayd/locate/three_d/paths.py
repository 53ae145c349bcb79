"""First arrivals: as shortest paths on a grid's graph at any angle, or exactly in flat layers.

Dijkstra's search over 26 neighbours alone would be up to 13% slow between its directions. Here a
node remembers its anchor, where its ray last bent, and offers each neighbour the straight line
from that anchor. So rays are straight and times exact in uniform rock, and rays bend at nodes on
an interface or on a void's wall, which costs an error of second order in the spacing.
"""

import heapq
import math

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles
from arrayd.dsp.kernels import inlined, kernel

SOURCE = -1
"""The anchor of a node that sees the source."""


@kernel
def shortest_paths(
    xs: Doubles, ys: Doubles, zs: Doubles, cells: Doubles, boxes: Doubles, source: Doubles
) -> tuple[Doubles, NDArray[np.int32]]:
    """The time and the anchor of each node, flat in C order. Nodes out of reach are infinite.

    `cells` holds slownesses in s/m, with a border of infinity: node i lies between cells i and
    i + 1. Outside `boxes`, shape (n, 3, 2), the medium is flat layers.
    """
    ny, nz = len(ys), len(zs)
    times = np.full(len(xs) * ny * nz, np.inf)
    anchors = np.full(len(times), SOURCE, np.int32)
    legs = np.zeros(len(times))  # the slowness between a node and its anchor
    done = np.zeros(len(times), np.bool_)
    heap = _seed(xs, ys, zs, cells, source, times, legs)
    while heap:
        time, node = heapq.heappop(heap)
        if done[node]:
            continue
        done[node] = True
        i, j, k = node // (ny * nz), node // nz % ny, node % nz
        anchor = anchors[node]
        ax, ay, az, anchor_time = source[0], source[1], source[2], 0.0
        if anchor != SOURCE:
            ax, ay, az = xs[anchor // (ny * nz)], ys[anchor // nz % ny], zs[anchor % nz]
            anchor_time = times[anchor]
        for a in range(max(i - 1, 0), min(i + 2, len(xs))):
            for b in range(max(j - 1, 0), min(j + 2, ny)):
                for c in range(max(k - 1, 0), min(k + 2, nz)):
                    other = (a * ny + b) * nz + c
                    if done[other]:
                        continue
                    leg = _fastest(cells, i, j, k, a - i, b - j, c - k)
                    x, y, z, by = xs[a], ys[b], zs[c], node
                    offer = time + leg * _length(x - xs[i], y - ys[j], z - zs[k])
                    if leg == legs[node]:
                        straight = anchor_time + leg * _length(x - ax, y - ay, z - az)
                        if straight < times[other] and (
                            _misses(boxes, x, y, z, ax, ay, az)
                            or _is_clear(xs, ys, zs, cells, a, b, c, ax, ay, az, leg)
                        ):
                            offer, by = straight, anchor
                    if offer < times[other] * (1.0 - 1e-12):
                        times[other], anchors[other], legs[other] = offer, by, leg
                        heapq.heappush(heap, (offer, other))
    return times, anchors


@inlined
def _length(x: float, y: float, z: float) -> float:
    return math.sqrt(x * x + y * y + z * z)


@kernel
def _seed(
    xs: Doubles,
    ys: Doubles,
    zs: Doubles,
    cells: Doubles,
    source: Doubles,
    times: Doubles,
    legs: Doubles,
) -> list[tuple[float, int]]:
    """Start from the corners of each cell that touches the source."""
    heap = [(0.0, 0) for _ in range(0)]
    for i in _touching(xs, source[0]):
        for j in _touching(ys, source[1]):
            for k in _touching(zs, source[2]):
                leg = cells[i + 1, j + 1, k + 1]
                for corner in range(8 if leg < np.inf else 0):
                    a, b, c = i + corner // 4, j + corner // 2 % 2, k + corner % 2
                    node = (a * len(ys) + b) * len(zs) + c
                    time = leg * _length(xs[a] - source[0], ys[b] - source[1], zs[c] - source[2])
                    if time < times[node]:
                        times[node], legs[node] = time, leg
                        heapq.heappush(heap, (time, node))
    return heap


@kernel
def _touching(axis: Doubles, at: float) -> range:
    cell = _cell(axis, at)
    return range(cell - 1 if cell and axis[cell] == at else cell, cell + 1)


@kernel
def _cell(axis: Doubles, at: float) -> int:
    low, high = 0, len(axis) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if axis[middle] <= at else (low, middle)
    return low


@inlined
def _fastest(cells: Doubles, i: int, j: int, k: int, di: int, dj: int, dk: int) -> float:
    """The least slowness of the cells along a step from a node: a wave on a face takes that."""
    i0, j0, k0 = i + (di > 0), j + (dj > 0), k + (dk > 0)
    i1, j1, k1 = i + (di >= 0), j + (dj >= 0), k + (dk >= 0)
    near = min(cells[i0, j0, k0], cells[i0, j0, k1], cells[i0, j1, k0], cells[i0, j1, k1])
    return min(near, cells[i1, j0, k0], cells[i1, j0, k1], cells[i1, j1, k0], cells[i1, j1, k1])


@kernel
def _misses(boxes: Doubles, x: float, y: float, z: float, ax: float, ay: float, az: float) -> bool:
    """Whether the line between two points touches no box. Layers are convex, so it is clear."""
    for n in range(len(boxes)):
        enter, leave = 0.0, 1.0
        for axis, (start, end) in enumerate(((x, ax), (y, ay), (z, az))):
            scale = 1.0 / (end - start) if end != start else 1e30
            one, other = (boxes[n, axis, 0] - start) * scale, (boxes[n, axis, 1] - start) * scale
            enter, leave = max(enter, min(one, other)), min(leave, max(one, other))
        if enter <= leave:
            return False
    return True


@kernel
def _is_clear(
    xs: Doubles,
    ys: Doubles,
    zs: Doubles,
    cells: Doubles,
    i: int,
    j: int,
    k: int,
    ax: float,
    ay: float,
    az: float,
    leg: float,
) -> bool:
    """Walk from a node to a point, cell by cell, and see that none is slower than `leg`."""
    x, y, z = xs[i], ys[j], zs[k]
    di, dj, dk = int(ax > x) - int(ax < x), int(ay > y) - int(ay < y), int(az > z) - int(az < z)
    while True:
        if _fastest(cells, i, j, k, di, dj, dk) > leg:
            return False
        tx = (xs[i + di] - x) / (ax - x) if di else 2.0
        ty = (ys[j + dj] - y) / (ay - y) if dj else 2.0
        tz = (zs[k + dk] - z) / (az - z) if dk else 2.0
        reached = min(tx, ty, tz) + 1e-9
        if reached >= 1.0:
            return True
        i, j, k = i + di * (tx <= reached), j + dj * (ty <= reached), k + dk * (tz <= reached)


@kernel
def interpolate(
    xs: Doubles,
    ys: Doubles,
    zs: Doubles,
    times: NDArray[np.float32],
    source: Doubles,
    points: Doubles,
) -> Doubles:
    """Times between nodes. Time over distance is interpolated, which is smooth at the source."""
    found = np.empty(len(points))
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        i, j, k = _cell(xs, x), _cell(ys, y), _cell(zs, z)
        total = weights = 0.0
        for corner in range(8):
            a, b, c = i + corner // 4, j + corner // 2 % 2, k + corner % 2
            distance = _length(xs[a] - source[0], ys[b] - source[1], zs[c] - source[2])
            if distance > 0 and times[a, b, c] < np.inf:
                across = (x - xs[2 * i + 1 - a]) * (y - ys[2 * j + 1 - b]) * (z - zs[2 * k + 1 - c])
                weight = abs(across) + 1e-12
                total, weights = total + weight * times[a, b, c] / distance, weights + weight
        distance = _length(x - source[0], y - source[1], z - source[2])
        found[n] = distance * total / weights if weights else np.inf
    return found


@kernel
def layered_times(edges: Doubles, slowness: Doubles, source: Doubles, points: Doubles) -> Doubles:
    """Exact seconds from `source` to `points`, shape (n, 3) in metres, head waves included.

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
            if slowness[k] ** 2 * (offset**2 + (2 * face - upper - lower) ** 2) >= best**2:
                continue  # too late even if all its way were as fast as that layer
            for i in range(len(slowness)):
                crossed[i] = _overlap(edges, i, upper, face) + _overlap(edges, i, lower, face)
            best = min(best, _head(crossed, slowness, slowness[k], offset))
        times[n] = best
    return times


@kernel
def layered_times_from(
    edges: Doubles, slownesses: Doubles, sources: Doubles, points: Doubles
) -> Doubles:
    """As `layered_times`, for each source with its own row of slownesses."""
    times = np.empty((len(sources), len(points)))
    for n in range(len(sources)):
        row = layered_times(edges, slownesses[n], sources[n], points)
        for point in range(len(points)):  # assigning a whole row takes seconds to compile
            times[n, point] = row[point]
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
