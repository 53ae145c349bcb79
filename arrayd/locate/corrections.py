"""Source-specific station corrections: travel time against the source's position."""

from collections.abc import Mapping, Sequence
from os import PathLike

import numpy as np

from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.phases import PHASES, WAVES, wave_of
from arrayd.formats.tables import Column, read_table
from arrayd.locate.frame import on_sphere_km

COLUMNS = (
    Column("station", aliases=("array",)),
    Column("phase"),
    Column("latitude", "number", minimum=-90, maximum=90),
    Column("longitude", "number", minimum=-180, maximum=360),
    Column("correction_s", "number", minimum=-60, maximum=60),
)
_LONE_NODE_KM = 25.0


class _Surface:
    """A smooth surface through nodes, which fades to nothing a few spacings beyond them."""

    def __init__(self, nodes: Sequence[tuple[float, float, float]]) -> None:
        latitudes, longitudes, self._values = np.array(nodes).T
        self._points = on_sphere_km(latitudes, longitudes)
        sample = self._points[:: len(nodes) // 50 + 1]
        apart = np.linalg.norm(sample[:, None] - self._points, axis=-1)
        nearest = np.where(apart > 1e-3, apart, np.inf).min(axis=1)
        self._spacing_km = (
            float(np.median(nearest)) if np.isfinite(nearest).all() else _LONE_NODE_KM
        )

    def at(self, source: Place) -> float:
        here = on_sphere_km(source.latitude, source.longitude)
        apart = np.linalg.norm(self._points - here, axis=1) / self._spacing_km + 1e-9
        fading = min(1.0, 2.0 - apart.min())
        if fading <= 0:
            return 0.0
        weights = (np.maximum(2.0 - apart, 0.0) / apart) ** 2  # Shepard's, within two spacings
        return float(fading * weights @ self._values / weights.sum())


class StationCorrections:
    """Call it with an array, a phase and a source, for the seconds to add to the model's time."""

    def __init__(
        self, nodes: Mapping[tuple[str, str], Sequence[tuple[float, float, float]]]
    ) -> None:
        """`nodes` holds latitude, longitude and correction, by array and phase."""
        self._surfaces = {key: _Surface(rows) for key, rows in nodes.items()}
        self.nodes = nodes
        self.stations = {station for station, _ in nodes}

    def __call__(self, array: str, phase: str, source: Place) -> float:
        surface = self._surfaces.get((array, phase))
        surface = surface or self._surfaces.get((array, wave_of(phase)))
        return surface.at(source) if surface else 0.0


def read_corrections(path: str | PathLike[str]) -> StationCorrections:
    """A phase of "P" or "S" serves every phase of that kind that has no rows of its own."""
    table = read_table(path, COLUMNS)
    known = (*WAVES, *PHASES)
    problems = [
        table.problem(row, "phase", f"{row['phase']!r} is no phase", f"use {', '.join(known)}")
        for row in table
        if row["phase"] not in known
    ]
    if problems or not table:
        raise InputError(*problems[:20] or [Problem("has no rows", "add the corrections", path)])
    nodes: dict[tuple[str, str], list[tuple[float, float, float]]] = {}
    for row in table:
        node = (row["latitude"], row["longitude"], row["correction_s"])
        nodes.setdefault((row["station"], row["phase"]), []).append(node)
    return StationCorrections(nodes)
