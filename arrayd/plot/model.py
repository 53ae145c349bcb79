"""Figures of a 3-D model: rays, a location, station corrections and maps of location error."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from arrayd.config.earth import Point
from arrayd.core.geometry import Place
from arrayd.core.numbers import Doubles
from arrayd.locate.three_d.hypocentre import Hypocentre, ModelPick
from arrayd.locate.three_d.surveys import ErrorMap, plane
from arrayd.locate.three_d.tables import Tables
from arrayd.plot.style import COLOURS, INK, MUTED, new_figure, styled

_LABELS = ("x, m east", "y, m north", "z, m down")
_ROCK = LinearSegmentedColormap.from_list("rock", ["#f6ecd2", "#9db4c7"]).with_extremes(
    bad="#333b44"
)
_MAX_STATIONS = 12


@styled()
def rays_figure(
    tables: Tables, source: Point, sensors: Mapping[str, Point], rays: Sequence[Doubles]
) -> Figure:
    figure, views = _sections(tables, np.array(source), "First-arrival rays")
    for axes, up in views:
        for ray in rays:
            axes.plot(ray[:, 0], ray[:, up], color=COLOURS[0], lw=1.0)
        _draw_sensors(axes, sensors, up, named=up == 1)
        axes.plot(source[0], source[up], "*", color=COLOURS[1], ms=14, clip_on=False)
    return figure


@styled()
def location_figure(tables: Tables, picks: Sequence[ModelPick], found: Hypocentre) -> Figure:
    at, error = found.position_m, found.error_m
    title = ", ".join(
        f"{n} = {v:.0f} ± {e:.0f} m" for n, v, e in zip("xyz", at, error, strict=True)
    )
    figure, views = _sections(tables, at, title)
    for axes, up in views:
        _draw_sensors(axes, {str(n): pick.sensor for n, pick in enumerate(picks)}, up, named=False)
        axes.errorbar(at[0], at[up], error[up], error[0], "*", color=COLOURS[1], ms=14)
    return figure


@styled()
def error_figure(
    truth: Tables, assumed: Tables, sensors: Mapping[str, Point], found: ErrorMap
) -> Figure:
    figure = new_figure(12, 4.6)
    figure.suptitle(f"Location error of sources at z = {found.z_m:g} m")
    made, located = truth.model.name or "one model", assumed.model.name or "another"
    figure.supxlabel(f"Times made in {made}, and located in {located}", fontsize=9)
    across, down = np.hypot(*found.offsets_m.T[:2]), found.offsets_m.T[2]
    most = np.max(np.abs(down), where=np.isfinite(down), initial=1.0)
    styles: tuple[dict[str, Any], ...] = (
        {"cmap": "YlOrRd", "vmin": 0},
        {"cmap": "RdBu", "vmin": -most, "vmax": most},
    )
    titles = "In the epicentre", "In depth: positive is too deep"
    for axes, values, style, title in zip(
        figure.subplots(1, 2), (across, down), styles, titles, strict=True
    ):
        image = axes.imshow(values, origin="lower", extent=_extent(truth), **style)
        figure.colorbar(image, ax=axes, label="m", shrink=0.8)
        _draw_outlines(axes, truth, found.z_m)
        _draw_sensors(axes, sensors, 1, named=False)
        axes.locator_params(nbins=5)
        axes.set(title=title, xlabel=_LABELS[0], ylabel=_LABELS[1])
    return figure


@styled()
def corrections_figure(
    tables: Tables, sensors: Mapping[str, Point], rows: Sequence[Mapping[str, Any]], side: int
) -> Figure:
    origin, names = tables.model.origin, list(sensors)[:_MAX_STATIONS]
    assert origin is not None
    xs, ys = plane(tables, side)
    columns = min(3, len(names))
    lines = -(-len(names) // columns)
    figure = new_figure(4.2 * columns + 1, 3.0 * lines + 0.8)
    figure.suptitle("Corrections to P, by the source's place")
    figure.supxlabel(tables.model.name or "", fontsize=9)
    most = max((abs(row["correction_s"]) for row in rows if row["phase"] == "P"), default=0) + 1e-4
    for n, name in enumerate(names, 1):
        own = [row for row in rows if (row["station"], row["phase"]) == (name, "P")]
        points = np.array([origin.point_of(Place(r["latitude"], r["longitude"])) for r in own])
        i, j = (np.abs(points[:, [a]] - axis).argmin(axis=1) for a, axis in enumerate((xs, ys)))
        values = np.full((len(ys), len(xs)), np.nan)
        values[j, i] = [row["correction_s"] for row in own]
        axes = figure.add_subplot(lines, columns, n)
        mesh = axes.pcolormesh(xs, ys, values, cmap="RdBu_r", vmin=-most, vmax=most)
        _draw_outlines(axes, tables, 0.0)
        _draw_sensors(axes, {name: sensors[name]}, 1, named=False)
        axes.set(title=name, aspect="equal", xticks=[], yticks=[])
    figure.colorbar(mesh, ax=figure.axes, label="Seconds added to the regional time", shrink=0.8)
    return figure


def _extent(tables: Tables) -> tuple[float, float, float, float]:
    return *tables.model.extent_m.x, *tables.model.extent_m.y


def _slice(tables: Tables, axis: int, at: float) -> Doubles:
    """Vp in km/s across one axis, NaN in voids."""
    cell = np.searchsorted(tables.medium.axes[axis][1:-1], at)
    slowness = tables.medium.slowness("P").take(cell, axis).T
    return np.where(np.isfinite(slowness), 0.001 / slowness, np.nan)


def _sections(tables: Tables, point: Doubles, title: str) -> tuple[Figure, list[tuple[Axes, int]]]:
    """A map and a section through a point, each with the index of its upright axis."""
    figure = new_figure(8, 8.5)
    figure.suptitle(title)
    figure.supxlabel(tables.model.name or "", fontsize=9)
    views = list(zip(figure.subplots(2, 1, height_ratios=(2.3, 1)), (1, 2), strict=True))
    cuts = [_slice(tables, 3 - up, point[3 - up]) for _, up in views]
    speeds = [layer.vp_km_s for layer in tables.model.layers]
    speeds += [body.vp_km_s for body in tables.model.bodies if body.vp_km_s]
    limits: dict[str, Any] = {"vmin": min(speeds) - 0.05, "vmax": max(speeds) + 0.05}
    for (axes, up), cut in zip(views, cuts, strict=True):
        xs, ups = tables.medium.axes[0], tables.medium.axes[up]
        mesh = axes.pcolormesh(xs, ups, cut, cmap=_ROCK, rasterized=True, **limits)
        through = f"{'xyz'[3 - up]} = {point[3 - up]:.0f} m"
        axes.set(title=f"{'Map' if up == 1 else 'Section'} at {through}", xlabel=_LABELS[0])
        axes.set(ylabel=_LABELS[up], xlim=xs[[0, -1]], ylim=ups[[0, -1] if up == 1 else [-1, 0]])
    views[0][0].set_aspect("equal")
    figure.colorbar(mesh, ax=figure.axes, label="Vp, km/s; voids are dark", shrink=0.5)
    return figure, views


def _draw_outlines(axes: Axes, tables: Tables, z_m: float) -> None:
    cut = np.nan_to_num(_slice(tables, 2, z_m))
    x, y = ((axis[1:] + axis[:-1]) / 2 for axis in tables.medium.axes[:2])
    if len(levels := np.unique(cut)) > 1 and min(cut.shape) > 1:
        axes.contour(x, y, cut, (levels[1:] + levels[:-1]) / 2, colors=MUTED, linewidths=0.7)


def _draw_sensors(axes: Axes, sensors: Mapping[str, ArrayLike], up: int, named: bool) -> None:
    points = np.array(list(sensors.values()))
    axes.plot(points[:, 0], points[:, up], "v", color=INK, mec="white", ms=7, clip_on=False)
    for name, point in zip(sensors, points, strict=True) if named else ():
        axes.annotate(name, point[[0, up]], (4, 5), textcoords="offset points", fontsize=8)
