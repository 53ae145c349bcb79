"""Travel times and rays in a 3-D model. Each sensor's table is computed once and kept."""

import hashlib
import logging
import math
import zipfile
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arrayd.config.earth import EarthModel
from arrayd.core.errors import InputError, Problem
from arrayd.core.files import replacing
from arrayd.core.numbers import Doubles
from arrayd.locate.three_d.medium import Medium, slowness_s_m
from arrayd.locate.three_d.paths import (
    SOURCE,
    interpolate,
    layered_times,
    layered_times_from,
    shortest_paths,
)
from arrayd.locate.traveltimes import Wave

log = logging.getLogger(__name__)

_VERSION = 1
"""Of the stored tables. A change to the grid or to the solver's times needs a new one."""
_SEARCH_NODES = 40_000


class SensorTable:
    """First-arrival times between one sensor and everywhere, which hold in both directions."""

    def __init__(self, tables: "Tables", sensor: Doubles, wave: Wave) -> None:
        self._tables, self.sensor, self.wave = tables, sensor, wave
        if tables.is_layered and not tables.folder:  # the other nodes may never be wanted
            search_s = self.at(tables.search_points).astype(np.float32)
        else:
            search_s = self.times_s[np.ix_(*tables.search_indices)].ravel()
        self.search_s = search_s
        """At `Tables.search_points`."""

    @cached_property
    def times_s(self) -> NDArray[np.float32]:
        """At every node."""
        return self._tables.node_times(self.sensor, self.wave)

    def at(self, points: ArrayLike) -> Doubles:
        """Seconds to points within the extent, shape (n, 3). Infinite deep inside a void."""
        flat = np.ascontiguousarray(points, float).reshape(-1, 3)
        if self._tables.is_layered:
            return self._tables.through_layers(self.sensor, self.wave, flat)
        x, y, z = self._tables.medium.axes
        return interpolate(x, y, z, self.times_s, self.sensor, flat)


class Tables:
    """The tables of one model, kept in memory and, if there is a `folder`, on disk."""

    def __init__(self, model: EarthModel, folder: Path | None = None) -> None:
        self.model, self.medium, self.folder = model, Medium(model), folder
        self.is_layered = not model.bodies
        """Flat layers have a closed form, which replaces the search for shortest paths."""
        self.computed = 0
        """How many tables had to be computed."""
        self._kept: dict[tuple[Wave, tuple[float, ...]], SensorTable] = {}
        self._edges = np.array([-np.inf, *(layer.top_m for layer in model.layers[1:]), np.inf])
        waves: tuple[Wave, ...] = ("P", "S")
        self._layers = {w: np.array([slowness_s_m(r, w) for r in model.layers]) for w in waves}
        stride = max(1.0, math.cbrt(math.prod(self.medium.shape) / _SEARCH_NODES))
        self.search_indices = [
            np.unique(np.linspace(0, size - 1, math.ceil(size / stride) + 1).round().astype(int))
            for size in self.medium.shape
        ]
        axes = [a[i] for a, i in zip(self.medium.axes, self.search_indices, strict=True)]
        self.search_points = _points(axes)
        """The nodes on which a location begins, shape (n, 3)."""

    def table(self, sensor: ArrayLike, wave: Wave) -> SensorTable:
        key = (wave, tuple(np.asarray(sensor, float).round(3) + 0.0))
        if key not in self._kept:
            self._kept[key] = SensorTable(self, self.place(np.array(key[1]), wave), wave)
            self.computed += self.is_layered and not self.folder
        return self._kept[key]

    def together(self, each: Sequence[SensorTable]) -> Callable[[Doubles], Doubles]:
        """What `at` gives for all these tables, shape (tables, points), in one call if it can."""
        if not self.is_layered:
            return lambda points: np.array([table.at(points) for table in each])
        slownesses = np.array([self._layers[table.wave] for table in each])
        sensors = np.array([table.sensor for table in each])
        return partial(layered_times_from, self._edges, slownesses, sensors)

    def node_times(self, start: Doubles, wave: Wave) -> NDArray[np.float32]:
        """From the folder if they are there. Otherwise they are computed, and put there."""
        file = self._file(start, wave)
        times_s = _read(file, self.medium.shape) if file and file.exists() else None
        if times_s is None:
            times_s = self._compute(start, wave)
            if file:
                _write(file, times_s)
        return times_s

    def place(self, point: Doubles, wave: Wave = "P") -> Doubles:
        """The point from which waves start. Raises InputError if there is none."""
        cause, remedy = "lies outside the model", "widen extent_m, and mind that z points down"
        if self.medium.holds(point):
            point = np.clip(point, self.medium.low, self.medium.high)
            moved = point if self.is_layered else self.medium.into_rock(point, wave)
            if moved is not None:
                return moved
            cause, remedy = f"lies in a body that {wave} cannot cross", "check its coordinates"
        raise InputError(
            Problem(f"x, y, z = {', '.join(f'{c:g}' for c in point)} m {cause}", remedy)
        )

    def through_layers(self, start: Doubles, wave: Wave, points: Doubles) -> Doubles:
        """Exact times if the model had no bodies."""
        return layered_times(self._edges, self._layers[wave], start, points)

    def on_graph(
        self, start: Doubles, wave: Wave, bodies: bool = True
    ) -> tuple[Doubles, NDArray[np.int32]]:
        """Every node's time and anchor, by shortest paths."""
        cells = np.pad(self.medium.slowness(wave, bodies), 1, constant_values=np.inf)
        boxes = self.medium.boxes[: None if bodies else 0] + np.array([-1, 1]) * self.model.step_m
        x, y, z = self.medium.axes
        times_s, anchors = shortest_paths(x, y, z, cells, boxes, start)
        return times_s.reshape(self.medium.shape), anchors

    def rays(self, start: ArrayLike, ends: Sequence[ArrayLike], wave: Wave) -> list[Doubles | None]:
        """The corners of each ray from `start`, shape (n, 3). None where no ray arrives."""
        source = self.place(np.asarray(start, float), wave)
        times_s, anchors = self.on_graph(source, wave)
        nodes, reached = _points(self.medium.axes), np.isfinite(times_s).ravel()
        rays: list[Doubles | None] = []
        for end in np.asarray(ends, float):
            away_m = np.where(reached, np.linalg.norm(nodes - end, axis=1), np.inf)
            node, corners = int(away_m.argmin()), [end]
            if away_m[node] > 2 * self.model.step_m:
                rays.append(None)
                continue
            while (node := anchors[node]) != SOURCE:
                corners.append(nodes[node])
            rays.append(np.array([source, *corners[::-1]]))
        return rays

    def _compute(self, start: Doubles, wave: Wave) -> NDArray[np.float32]:
        self.computed += 1
        exact_s = self.through_layers(start, wave, _points(self.medium.axes))
        times_s = exact_s = exact_s.reshape(self.medium.shape)
        if not self.is_layered:
            times_s, _ = self.on_graph(start, wave)
            if len(self.model.layers) > 1:  # a ray that no body changes keeps its exact time
                plain_s, _ = self.on_graph(start, wave, bodies=False)
                times_s = np.where(np.isclose(times_s, plain_s, 1e-6, 0.0), exact_s, times_s)
        return times_s.astype(np.float32)

    def _file(self, start: Doubles, wave: Wave) -> Path | None:
        """Named by all that decides the times, so that a changed model never meets an old table."""
        if self.folder is None:
            return None
        model = self.model.model_dump_json(exclude={"name", "origin"}, exclude_none=True)
        digest = hashlib.sha256(f"{_VERSION}|{model}|{start.tolist()}".encode()).hexdigest()
        return self.folder / f"{wave}-{digest[:24]}.npz"


def _points(axes: Sequence[Doubles]) -> Doubles:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def _read(file: Path, shape: tuple[int, ...]) -> NDArray[np.float32] | None:
    """None, with a warning, if it is damaged or of another version or grid."""
    try:
        with file.open("rb") as stream, np.lib.npyio.NpzFile(stream) as stored:
            if stored["version"] == _VERSION and (times_s := stored["times_s"]).shape == shape:
                return np.ascontiguousarray(times_s, np.float32)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        pass
    log.warning("%s is not a usable travel-time table, and is computed again", file)
    return None


def _write(file: Path, times_s: NDArray[np.float32]) -> None:
    with replacing(file) as draft, draft.open("wb") as stream:
        np.savez(stream, version=_VERSION, times_s=times_s)
