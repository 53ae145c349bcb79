"""A map of arrays, sites, events and ellipses. The projection is azimuthal equidistant."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from arrayd.core.geometry import Place, centroid, project_km
from arrayd.core.records import Ellipse, Event
from arrayd.plot import coasts, parts
from arrayd.plot.formats import degrees_text
from arrayd.plot.style import BAD, GRID, INK, MUTED, STATUS_COLOURS, WARNING, new_figure, styled

_REGIONAL_KM = 1500.0
_MAX_ELLIPSES = 300
_LAND, _WATER, _SHORE = "#fbfaf6", "#dfebf4", "#9db4c6"
_SHAPE = 0.62  # height over width


def place_of(record: Mapping[str, Any]) -> Place:
    return Place(record["latitude"], record["longitude"])


def districts(sites: Sequence[Mapping[str, Any]], within_km: float) -> dict[str, Place]:
    """Sites by name, but a group as one where its sites all lie this near its centre."""
    groups = defaultdict(list)
    for site in sites:
        groups[site["group"] or site["site"]].append(site)
    named = {}
    for group, members in groups.items():
        centre = centroid(map(place_of, members))
        if len(members) > 1 and all(centre.path_to(place_of(m))[0] < within_km for m in members):
            south = min(member["latitude"] for member in members)  # a name hangs below its mark
            named[group[:1].upper() + group[1:]] = Place(south, centre.longitude)
        else:
            named |= {member["name"] or member["site"]: place_of(member) for member in members}
    return named


@styled()
def map_figure(
    arrays: Mapping[str, Place],
    sites: Sequence[Mapping[str, Any]],
    events: Sequence[Event],
    title: str,
) -> Figure:
    """`events` are located, newest first. There is at least one array."""
    centre = centroid(arrays.values())
    figure = new_figure(11.0, 7.4)
    axes = figure.add_subplot()
    at_arrays = project_km(centre, list(arrays.values()))
    at_sites = project_km(centre, [place_of(site) for site in sites])
    at_events = project_km(centre, [event.place for event in events if event.place])
    width_km = _frame(axes, np.concatenate([at_arrays, at_sites, at_events]), len(arrays))
    _ground(axes, centre)
    _graticule(axes, centre)
    for event in events[:_MAX_ELLIPSES]:
        if event.place and event.ellipse_km:
            colour = STATUS_COLOURS[event.status]
            outline = _ellipse(centre, event.place, event.ellipse_km)
            axes.fill(*outline, fc=(colour, 0.05), ec=(colour, 0.5), lw=0.6)
    axes.scatter(at_arrays[:, 0], at_arrays[:, 1], marker="^", s=90, c=INK, label="array", zorder=4)
    if sites:
        east, north = at_sites.T
        axes.scatter(east, north, marker="D", s=24, fc="none", ec=INK, label="site", zorder=4)
    sizes = np.array([_area(event) for event in events])
    for status, colour in STATUS_COLOURS.items():
        if (of := np.array([event.status == status for event in events])).any():
            east, north = at_events[of].T
            axes.scatter(
                east, north, s=sizes[of], c=colour, alpha=0.8, ec="white", lw=0.4, zorder=3
            )
            axes.scatter([], [], s=40, c=colour, label=f"{status} ({of.sum():,})")
    _scale_bar(axes, width_km)
    figure.legend(loc="outside lower left", ncols=5, handletextpad=0.1)
    figure.supxlabel(
        "Ellipses hold 95%. Coasts: GSHHG", x=0.99, ha="right", size=8, color=MUTED, in_layout=False
    )
    figure.suptitle(title, x=0.01, ha="left")
    names = [*arrays.items(), *districts(sites, width_km / 55).items()]
    points = project_km(centre, [place for _, place in names])
    parts.place_names(axes, ((x, y, n) for (x, y), (n, _) in zip(points, names, strict=True)), 9)
    return figure


@styled()
def error_map(
    arrays: Mapping[str, Place], events: Sequence[tuple[Place | None, Place | None, str]]
) -> Figure:
    """Each event as its reference place, its place in a run, and the outcome of comparing them."""
    centre = centroid(arrays.values())
    figure = new_figure(11.0, 7.4)
    axes = figure.add_subplot()
    truths = [truth or found for truth, found, _ in events]
    shown = project_km(centre, [*arrays.values(), *filter(None, truths)])
    width_km = _frame(axes, shown, len(arrays))
    _ground(axes, centre)
    _graticule(axes, centre)
    pairs = [(truth, found) for truth, found, _ in events if truth and found]
    for pair in pairs:
        axes.plot(*project_km(centre, pair).T, color=MUTED, lw=0.5, alpha=0.6)
    marks: dict[str, tuple[Sequence[Place | None], str, str]] = {
        "reference, located by the run": ([truth for truth, _ in pairs], "o", INK),
        "the run's place": ([found for _, found in pairs], ".", STATUS_COLOURS["identified"]),
        "matched, with no place": (
            [t for t, f, o in events if o == "matched" and not f],
            "s",
            MUTED,
        ),
        "missed": ([truth for truth, _, outcome in events if outcome == "missed"], "x", BAD),
        "extra": ([found for _, found, outcome in events if outcome == "extra"], "+", WARNING),
    }
    for label, (places, marker, colour) in marks.items():
        if len(at := project_km(centre, list(filter(None, places)))):
            label = f"{label} ({len(at):,})"
            axes.scatter(at[:, 0], at[:, 1], 18, colour, marker=marker, label=label, zorder=3)
    east, north = shown[: len(arrays)].T
    axes.scatter(east, north, marker="^", s=110, c=INK, ec="white", label="array", zorder=4)
    _scale_bar(axes, width_km)
    figure.legend(loc="outside lower left", ncols=6, handletextpad=0.1)
    figure.supxlabel("Coasts: GSHHG", x=0.99, ha="right", size=8, color=MUTED, in_layout=False)
    return figure


def _area(event: Event) -> float:
    magnitude = next((m for m in (event.ml, event.mcat, event.mc) if m is not None), 1.5)
    return float(np.clip(3.5 + 1.6 * magnitude, 3, 13) ** 2)


def _frame(axes: Axes, points: NDArray[np.float64], arrays: int) -> float:
    """Show the arrays, which come first, and whatever is near them. Returns the width in km."""
    near = points[(np.hypot(*points.T) < _REGIONAL_KM) | (np.arange(len(points)) < arrays)]
    (x, y), (across, up) = (near.max(0) + near.min(0)) / 2, np.ptp(near, axis=0)
    half = 0.62 * max(across, up / _SHAPE, 1.0)
    axes.set(xlim=(x - half, x + half), ylim=(y - half * _SHAPE, y + half * _SHAPE), aspect="equal")
    axes.spines[:].set_visible(True)
    axes.tick_params(length=0)
    return float(2 * half)


def _ellipse(centre: Place, place: Place, ellipse: Ellipse) -> NDArray[np.float64]:
    along, across = (place.moved(1.0, ellipse.azimuth_deg + turn) for turn in (0, 90))
    middle, major, minor = project_km(centre, [place, along, across])
    angles = np.linspace(0, 2 * np.pi, 60)[:, None]
    outline = ellipse.major * (major - middle) * np.cos(angles)
    return (middle + outline + ellipse.minor * (minor - middle) * np.sin(angles)).T


def _ground(axes: Axes, centre: Place) -> None:
    limits = axes.get_xlim(), axes.get_ylim()
    axes.set_facecolor(_WATER)
    for kind, points in coasts.outlines(centre, math.hypot(*np.abs(limits).max(axis=1))):
        x, y = coasts.projected(centre, points).T
        if kind in ("land", "lake"):
            axes.fill(x, y, fc=_LAND if kind == "land" else _WATER, ec=_SHORE, lw=0.4, zorder=-2)
        else:
            axes.plot(x, y, color=MUTED if kind == "border" else _SHORE, lw=0.5, zorder=-1)
    axes.set(xlim=limits[0], ylim=limits[1])


def _graticule(axes: Axes, centre: Place) -> None:
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    samples = [
        centre.moved(math.hypot(x, y), math.degrees(math.atan2(x, y)))
        for x in np.linspace(left, right, 9)
        for y in np.linspace(bottom, top, 9)
    ]
    latitudes = [place.latitude for place in samples]
    longitudes = [
        centre.longitude + math.remainder(p.longitude - centre.longitude, 360) for p in samples
    ]
    ticks: dict[float, str] = {}
    for latitude, run in _lines(latitudes, longitudes):
        x, y = project_km(centre, [Place(latitude, longitude) for longitude in run]).T
        axes.plot(x, y, color=GRID, lw=0.7, zorder=0)
        ticks |= {at: degrees_text(latitude, "NS", "g") for at in _crossing(x, y, left)}
    axes.set_yticks(list(ticks), list(ticks.values()))
    ticks = {}
    for longitude, run in _lines(longitudes, latitudes):
        x, y = project_km(centre, [Place(np.clip(lat, -90, 90), longitude) for lat in run]).T
        axes.plot(x, y, color=GRID, lw=0.7, zorder=0)
        text = degrees_text(math.remainder(longitude, 360), "EW", "g")
        ticks |= dict.fromkeys(_crossing(y, x, bottom), text)
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set(xlim=(left, right), ylim=(bottom, top))


def _lines(
    values: Sequence[float], others: Sequence[float]
) -> Iterator[tuple[float, NDArray[np.float64]]]:
    spare = 0.05 * np.ptp(others)
    run = np.linspace(min(others) - spare, max(others) + spare, 50)
    for value in MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(min(values), max(values)):
        if min(values) <= value <= max(values):
            yield float(value), run


def _crossing(along: NDArray[np.float64], other: NDArray[np.float64], edge: float) -> list[float]:
    """The value of `other` where `along` first passes the map's edge, if it does."""
    return [
        other[i] + (other[i + 1] - other[i]) * (edge - along[i]) / (along[i + 1] - along[i])
        for i in np.flatnonzero(np.diff(along > edge))[:1]
    ]


def _scale_bar(axes: Axes, width_km: float) -> None:
    power = 10 ** math.floor(math.log10(width_km / 6))
    km = max(step * power for step in (1, 2, 5) if step * power <= width_km / 6)
    ends = [0.97 - km / width_km, 0.97]
    axes.plot(ends, [0.04, 0.04], "|-", color=INK, lw=1, transform=axes.transAxes)
    axes.text(sum(ends) / 2, 0.05, f"{km:g} km", ha="center", size=8, transform=axes.transAxes)
