"""A 3-D model as cells of constant slowness, whose faces follow its layers and boxes."""

import logging
import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arrayd.config.earth import Body, EarthModel, FlatLayer
from arrayd.core.numbers import Doubles
from arrayd.locate.traveltimes import Wave

log = logging.getLogger(__name__)

_FITTED_BODIES = 25  # each adds up to six planes to the grid
_OFF_EDGE = (1.1e-6, 1.7e-6)  # metres that keep a column off the edges that triangles share


class Medium:
    def __init__(self, model: EarthModel) -> None:
        self.model = model
        self.low, self.high = np.array(model.extent_m.spans, float).T
        self.boxes = np.array([_bounds(body) for body in model.bodies], float).reshape(-1, 3, 2)
        """Of each body, shape (bodies, axes, 2)."""
        # The thinnest bodies are those that a plain grid would lose.
        thinnest = np.argsort(np.ptp(self.boxes, axis=2).min(axis=1), kind="stable")
        planes = [list(self.boxes[thinnest[:_FITTED_BODIES], axis].ravel()) for axis in range(3)]
        planes[2] += [layer.top_m for layer in model.layers[1:]]
        self.axes = tuple(
            _axis(span, marks, model.step_m)
            for span, marks in zip(model.extent_m.spans, planes, strict=True)
        )
        """The nodes' x, y and z."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    def holds(self, point: ArrayLike) -> bool:
        return bool(np.all((self.low - 1e-3 <= point) & (point <= self.high + 1e-3)))

    def slowness(self, wave: Wave, bodies: bool = True) -> Doubles:
        """Of every cell, in s/m. It is infinite where the wave cannot go."""
        rocks: list[FlatLayer | Body] = [*self.model.layers, *self.model.bodies]
        cells = self._rocks if bodies else self._layers()
        return np.array([slowness_s_m(rock, wave) for rock in rocks])[cells]

    def velocities_km_s(self, point: Doubles) -> tuple[float, float]:
        """Of P and S at a point. A void or water there counts as the layer that it lies in."""
        cell = tuple(np.searchsorted(a[1:-1], at) for a, at in zip(self.axes, point, strict=True))
        rocks: list[FlatLayer | Body] = [*self.model.layers, *self.model.bodies]
        rock = rocks[self._rocks[cell]]
        if rock.vp_km_s and rock.vs_km_s:
            return rock.vp_km_s, rock.vs_km_s
        layer = self.model.layers[self._layers()[cell]]
        return layer.vp_km_s, layer.vs_km_s

    def into_rock(self, point: Doubles, wave: Wave) -> Doubles | None:
        """The point itself, or the nearest in rock if it lies just inside a void, as on a wall."""
        reach_m = 1.5 * self.model.step_m
        near = [
            np.flatnonzero((axis[1:] >= at - reach_m) & (axis[:-1] <= at + reach_m))
            for axis, at in zip(self.axes, point, strict=True)
        ]
        rock = np.nonzero(np.isfinite(self.slowness(wave)[np.ix_(*near)]))
        nearest = np.column_stack(
            [
                np.clip(at, axis[cells[found]], axis[cells[found] + 1])
                for axis, at, cells, found in zip(self.axes, point, near, rock, strict=True)
            ]
        )
        return nearest[np.linalg.norm(nearest - point, axis=1).argmin()] if len(nearest) else None

    def _layers(self) -> NDArray[np.int32]:
        tops, z = [layer.top_m for layer in self.model.layers[1:]], self.axes[2]
        layers = np.empty([size - 1 for size in self.shape], np.int32)
        layers[:] = np.searchsorted(tops, (z[1:] + z[:-1]) / 2)
        return layers

    @cached_property
    def _rocks(self) -> NDArray[np.int32]:
        """For each cell, which of the layers and bodies holds its centre."""
        x, y, z = ((axis[1:] + axis[:-1]) / 2 for axis in self.axes)
        rocks = self._layers()
        for number, (body, box) in enumerate(zip(self.model.bodies, self.boxes, strict=True)):
            i, j, k = (slice(*np.searchsorted(c, b)) for c, b in zip((x, y, z), box, strict=True))
            inside = _inside(body, x[i], y[j], z[k])
            rocks[i, j, k][inside] = len(self.model.layers) + number
            if not inside.any():
                log.warning(
                    "body %s holds no cell of the grid, and has no effect; lower spacing_m, or "
                    "see whether it lies within extent_m",
                    body.name or number + 1,
                )
        return rocks


def slowness_s_m(rock: FlatLayer | Body, wave: Wave) -> float:
    velocity_km_s = rock.vp_km_s if wave == "P" else rock.vs_km_s
    return 0.001 / velocity_km_s if velocity_km_s else math.inf


def _bounds(body: Body) -> Sequence[tuple[float, float]]:
    """The least and the most x, y and z of a body."""
    if body.box:
        return body.box.spans
    if shape := body.ellipsoid:
        return [(at - r, at + r) for at, r in zip(shape.centre, shape.radii, strict=True)]
    if body.prism:
        return [*((min(c), max(c)) for c in zip(*body.prism.outline, strict=True)), body.prism.z]
    assert body.mesh is not None
    return [(min(c), max(c)) for c in zip(*body.mesh.vertices, strict=True)]


def _axis(span: tuple[float, float], marks: Sequence[float], step_m: float) -> Doubles:
    """Nodes on every mark, and evenly between them."""
    fixed = [span[0]]
    for mark in sorted(marks):
        if fixed[-1] + 1e-3 < mark < span[1] - 1e-3:
            fixed.append(mark)
    parts = [
        np.linspace(low, high, max(1, math.ceil((high - low) / step_m - 1e-9)), endpoint=False)
        for low, high in pairwise([*fixed, span[1]])
    ]
    return np.concatenate([*parts, [span[1]]])


def _inside(body: Body, x: Doubles, y: Doubles, z: Doubles) -> NDArray[np.bool_]:
    """Which points of a grid within the body's bounds lie in the body."""
    inside = np.zeros((len(x), len(y), len(z)), bool)
    if body.box:
        inside[:] = True
    elif shape := body.ellipsoid:
        axes = zip(np.ix_(x, y, z), shape.centre, shape.radii, strict=True)
        inside |= sum(((axis - at) / radius) ** 2 for axis, at, radius in axes) <= 1.0
    elif body.prism:
        inside |= _in_polygon(np.array(body.prism.outline), x, y)[:, :, None]
    elif body.mesh:
        x, y = x + _OFF_EDGE[0], y + _OFF_EDGE[1]
        for corners in np.array(body.mesh.vertices)[np.array(body.mesh.faces)]:
            normal = np.cross(corners[1] - corners[0], corners[2] - corners[0])
            i, j = np.nonzero(_in_polygon(corners[:, :2], x, y))
            if normal[2] and len(i):  # a point is inside if an odd number of faces lie above it
                face_z = (normal @ corners[0] - normal[0] * x[i] - normal[1] * y[j]) / normal[2]
                inside[i, j] ^= z > face_z[:, None]
    return inside


def _in_polygon(corners: Doubles, x: Doubles, y: Doubles) -> NDArray[np.bool_]:
    inside = np.zeros((len(x), len(y)), bool)
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        if y0 != y1:
            crossing = x0 + (y - y0) * (x1 - x0) / (y1 - y0)
            inside ^= ((y0 > y) != (y1 > y)) & (x[:, None] < crossing)
    return inside
