"""The figures of a calibration: slowness scatter, accuracy, and matched fields."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from numpy.typing import NDArray

from arrayd.core.geometry import Place, project_km
from arrayd.core.numbers import Doubles
from arrayd.core.slowness import Slowness
from arrayd.plot.style import COLOURS, GRID, INK, MUTED, new_figure, plain_log_axis, styled

_MARKERS = "os^Dv"
_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True, slots=True)
class Cloud:
    """One site's slownesses in one setting."""

    label: str
    points: Sequence[Slowness]
    centre: Slowness
    bounds_s_km: tuple[float, float]
    """Along and across the path."""
    theory: Slowness


@styled()
def scatter_figure(panels: Mapping[str, Sequence[Cloud]], same_scale: bool = True) -> Figure:
    """A slowness plane for each title. A label keeps its colour from panel to panel."""
    every = [cloud for clouds in panels.values() for cloud in clouds]
    labels = dict.fromkeys(cloud.label for cloud in every)
    looks = {
        label: (COLOURS[i % len(COLOURS)], _MARKERS[i // len(COLOURS) % len(_MARKERS)])
        for i, label in enumerate(labels)
    }
    figure, grid = _grid(len(panels))
    handles = {}
    for axes, (title, clouds) in zip(grid, panels.items(), strict=True):
        for cloud in clouds:
            colour, marker = looks[cloud.label]
            handles[cloud.label] = axes.scatter(
                *_columns(cloud.points), s=11, c=colour, marker=marker, alpha=0.7, linewidths=0
            )
            along, across = cloud.bounds_s_km
            centre, theory = (cloud.centre.east, cloud.centre.north), _columns([cloud.theory])
            angle = 90.0 - cloud.centre.backazimuth_deg
            axes.add_patch(
                Ellipse(centre, 2 * along, 2 * across, angle=angle, ec=colour, fill=False)
            )
            axes.plot(*_columns([cloud.theory, cloud.centre]), color=colour, lw=0.6, ls=":")
            axes.scatter(*theory, s=45, c=colour, marker="+", linewidths=1.1)
        _frame(axes, title, list(_extremes(every if same_scale else clouds)))
    if len(handles) <= 40:
        figure.legend(handles.values(), handles, loc="outside right upper", markerscale=1.8)
    return figure


@styled()
def errors_figure(
    array: Place, panels: Mapping[str, Sequence[tuple[Place, Place | None]]]
) -> Figure:
    """For each title: true epicentres and those that were found, on a map about the array."""
    figure = new_figure(11.0, 5.2)
    grid = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    known = project_km(array, [array, *(t for pairs in panels.values() for t, _ in pairs)])
    room = 0.2 * np.ptp(known, axis=0).max() + 1e-3
    for axes, (title, pairs) in zip(grid, panels.items(), strict=True):
        for truth, found in pairs:
            if found:
                axes.plot(*project_km(array, [truth, found]).T, c=COLOURS[0], lw=0.6)
        for is_found, look in (True, {"c": INK}), (False, {"c": "none", "edgecolors": COLOURS[1]}):
            points = project_km(array, (t for t, found in pairs if bool(found) == is_found))
            label = "located" if is_found else "not located"
            axes.scatter(*points.T, s=9, zorder=3, label=label, **look)
        axes.scatter(0, 0, s=70, c=COLOURS[2], marker="^", zorder=4, label="the array")
        axes.set(title=title, xlabel="km east", aspect="equal")
        axes.set_xlim(known[:, 0].min() - room, known[:, 0].max() + room)
        axes.set_ylim(known[:, 1].min() - room, known[:, 1].max() + room)
    grid[0].set_ylabel("km north")
    grid[0].legend(loc="upper left")
    return figure


@styled()
def narrow_band_figure(
    panels: Mapping[str, tuple[Slowness, Sequence[tuple[float, Slowness]]]],
) -> Figure:
    """For each title: the theoretical slowness, and measured ones by frequency in Hz."""
    every_hz = [hz for _, points in panels.values() for hz, _ in points]
    scale = LogNorm(min(every_hz) / 1.02, max(every_hz) * 1.02)
    figure, grid = _grid(len(panels))
    for axes, (title, (theory, points)) in zip(grid, panels.items(), strict=True):
        hz, slownesses = [hz for hz, _ in points], [slowness for _, slowness in points]
        dots = axes.scatter(*_columns(slownesses), c=hz, norm=scale, s=14, linewidths=0)
        axes.scatter(theory.east, theory.north, s=60, c=INK, marker="+", linewidths=1.2)
        _frame(axes, title, [theory, *slownesses])
    bar = figure.colorbar(dots, ax=grid, label="Frequency, Hz", shrink=0.8, aspect=30)
    plain_log_axis(bar.ax.yaxis)
    return figure


@styled()
def confusion_figure(
    counts: Mapping[str, Mapping[tuple[str, str | None], int]], order: Sequence[str]
) -> Figure:
    """For each title, counts by true site and by most probable site, or None for no site."""
    pairs = [pair for each in counts.values() for pair in each]
    rows = [site for site in order if any(true == site for true, _ in pairs)]
    named = {site for pair in pairs for site in pair}
    columns: list[str | None] = [*(site for site in order if site in named), None]
    side_in = min(2.2 + 0.22 * len(columns), 9.0)
    figure = new_figure(side_in * len(counts), min(1.9 + 0.22 * len(rows), 9.0))
    for axes, (title, each) in zip(
        figure.subplots(1, len(counts), squeeze=False)[0], counts.items(), strict=True
    ):
        matrix = np.array([[each.get((true, site), 0) for site in columns] for true in rows])
        draw_confusion(axes, matrix, rows, [site or "(none)" for site in columns])
        axes.set(title=title, xlabel="Most probable site", ylabel="True site")
    return figure


def draw_confusion(
    axes: Axes,
    counts: NDArray[np.int64],
    true: Sequence[str],
    named: Sequence[str],
    size: float = 7,
) -> None:
    """A row for each true site, shaded by each cell's share of it."""
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for row, column in np.argwhere(counts).tolist():
        colour = "white" if shares[row, column] > 0.55 else INK
        axes.text(column, row, counts[row, column], ha="center", va="center", c=colour, size=size)
    axes.set_xticks(range(len(named)), named, rotation=90, size=size)
    axes.set_yticks(range(len(true)), true, size=size)


@styled()
def reliability_figure(curves: Mapping[str, Sequence[tuple[float, float, int]]]) -> Figure:
    """For each label: stated probability, observed frequency, and the number of verdicts."""
    figure = new_figure(4.6, 4.0)
    axes = figure.subplots()
    axes.fill_between([0, 1], [-0.1, 0.9], [0.1, 1.1], color=GRID, label="Within 0.1")
    axes.plot([0, 1], [0, 1], color=MUTED, lw=0.7)
    for colour, (label, bins) in zip(cycle(COLOURS), curves.items()):
        stated, observed, count = np.array(bins).reshape(-1, 3).T
        errors = np.sqrt(stated * (1 - stated) / count)
        axes.errorbar(stated, observed, errors, fmt="o", c=colour, ms=4, lw=0.9, label=label)
    axes.set(xlim=(0, 1.02), ylim=(-0.02, 1.02))
    axes.set(xlabel="Stated probability of the best site", ylabel="Share that were right")
    axes.legend(loc="upper left")
    return figure


def _grid(count: int) -> tuple[Figure, list[Axes]]:
    across = count if count <= 2 else 2 if count == 4 else 3
    side_in = {1: 5.5, 2: 4.2}.get(across, 3.1)
    down = math.ceil(count / across)
    figure = new_figure(across * side_in + 1.1, down * side_in + 0.3)
    figure.supxlabel("East slowness, s/km", size=9)
    figure.supylabel("North slowness, s/km", size=9)
    return figure, [figure.add_subplot(down, across, i + 1) for i in range(count)]


def _columns(points: Sequence[Slowness]) -> tuple[list[float], list[float]]:
    return [point.east for point in points], [point.north for point in points]


def _extremes(clouds: Sequence[Cloud]) -> Iterator[Slowness]:
    for cloud in clouds:
        reach = Slowness(max(cloud.bounds_s_km), max(cloud.bounds_s_km))
        yield from (cloud.theory, cloud.centre + reach, cloud.centre - reach, *cloud.points)


def _frame(axes: Axes, title: str, held: Sequence[Slowness]) -> None:
    """A square view that holds these points."""
    points = np.array(_columns(held))
    middle = (points.max(axis=1) + points.min(axis=1)) / 2
    half = max(0.54 * np.ptp(points, axis=1).max(), 0.002)
    axes.set_xlim(middle[0] - half, middle[0] + half)
    axes.set_ylim(middle[1] - half, middle[1] + half)
    axes.set(title=title, aspect="equal")
    axes.locator_params(nbins=5)
    axes.grid()


@styled()
def curves_figure(
    frequencies_hz: Doubles, panels: Mapping[str, Mapping[str, Doubles]], label: str
) -> Figure:
    """A share from 0 to 1 against frequency: one panel for each title, one line for each name."""
    columns = min(2, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(9.6 if columns > 1 else 6.4, 3.2 * rows)
    for index, (title, lines) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        drawn = [
            axes.plot(frequencies_hz, values, _DASHES[number // len(COLOURS) % 4])[0]
            for number, values in enumerate(lines.values())
        ]
        axes.set(title=title, xlabel="Frequency, Hz", ylabel=label, ylim=(0, 1.02))
        axes.grid(True)
        axes.legend(drawn, list(lines), loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@styled()
def corrections_figure(slownesses: Mapping[str, tuple[Sequence[float], Sequence[float]]]) -> Figure:
    """Each site's theoretical slowness (east, north), and the plane wave that fits it best."""
    figure = new_figure(6.4, 4.6)
    axes = figure.add_subplot()
    drawn = []
    for theoretical, calibrated in slownesses.values():
        (line,) = axes.plot(*zip(theoretical, calibrated, strict=True), "o-", markevery=[1])
        axes.plot(*theoretical, "o", color=line.get_color(), markerfacecolor="white")
        drawn.append(line)
    axes.set(xlabel="East slowness, s/km", ylabel="North slowness, s/km")
    axes.set_aspect("equal", "datalim")
    axes.grid(True)
    axes.legend(drawn, list(slownesses), loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@styled()
def confusions_figure(
    sites: Sequence[str], rows: Sequence[Mapping[str, NDArray[np.int64]]]
) -> Figure:
    """A grid of confusion matrices, each under its title. A matrix's rows are the true sites."""
    figure = new_figure(10.0, 3.5 * len(rows))
    grid = figure.subplots(len(rows), len(rows[0]), squeeze=False)
    size = min(8.0, 80 / len(sites))
    for line, matrices in zip(grid, rows, strict=True):
        for axes, (title, counts) in zip(line, matrices.items(), strict=True):
            draw_confusion(axes, counts, sites, sites, size)
            axes.set_title(title, size=9)
            axes.set_xlabel("Most probable site")
        line[0].set_ylabel("True site")
    return figure
