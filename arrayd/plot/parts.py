"""Pieces that several figures share: the slowness plane, smooth traces, and names that fit."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, Time, sample_index, sample_time
from arrayd.detect.recipe import max_slowness_s_km
from arrayd.detect.window import ArrayWindow, Rows
from arrayd.dsp.beam import HALF_WIDTH, upsample
from arrayd.plot.style import INK, MUTED, PHASE_COLOURS, WARNING

HALO = [withStroke(linewidth=2.2, foreground="white")]
BOUNDS_COLOUR = "#ff4d6d"
_SIDES = ((0, -7, "center", "top"), (7, 0, "left", "center"), (-7, 0, "right", "center"))
_PLACES = (*_SIDES, (0, 7, "center", "bottom"), (6, -6, "left", "top"), (6, 6, "left", "bottom"))


def colour_of(phase: str) -> str:
    return PHASE_COLOURS.get(phase, PHASE_COLOURS["Sn"] if phase.startswith("S") else MUTED)


def shortened(text: str, most: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= most else text[: most - 1] + "…"


def mark_simulated(figure: Figure) -> None:
    offset = np.array([0.25, 0.12]) / figure.get_size_inches()
    look: dict[str, Any] = {"color": WARNING, "weight": "bold", "ha": "right", "va": "top"}
    figure.text(1 - offset[0], 1 - offset[1], "SIMULATED DATA", **look)


def shown_s_km(geometry: ArrayGeometry, slownesses: Iterable[Slowness]) -> float:
    """How much of the plane to show. A large array's peak for a teleseism would be a speck."""
    close = geometry.aperture_km > 8.0 and max(map(abs, slownesses)) < 0.11
    return 0.15 if close else max_slowness_s_km(geometry)


def square(axis_s_km: NDArray[np.float64]) -> NDArray[np.float64]:
    """The points of a plane, indexed [north, east], each as (east, north)."""
    return np.stack(np.meshgrid(axis_s_km, axis_s_km), axis=-1)


def slowness_axis(limit_s_km: float, step_s_km: float) -> NDArray[np.float64]:
    """Fine enough to show every lobe, given the step that just samples them."""
    points = int(np.clip(5 * limit_s_km / step_s_km, 101, 401))
    return np.linspace(-limit_s_km, limit_s_km, points)


def slowness_plane(
    axes: Axes,
    values: NDArray[np.float64],
    limit_s_km: float,
    scale: tuple[float, float],
    rings: bool = True,
) -> AxesImage:
    """`values` are indexed [north, east], and a wave lies in the direction that it comes from."""
    edge = limit_s_km * (1 + 1 / (len(values) - 1))
    image = axes.imshow(
        values, origin="lower", extent=(-edge, edge, -edge, edge), interpolation="bilinear"
    )
    image.set_clim(*scale)
    for velocity in ring_velocities(limit_s_km) if rings else ():
        ring = Circle((0, 0), 1 / velocity, fill=False, ec="white", lw=0.5, alpha=0.45, ls=":")
        axes.add_patch(ring)
        text = f"{velocity:g}" + " km/s" * (velocity == ring_velocities(limit_s_km)[-1])
        axes.text(0, 1 / velocity, text, color="white", size=7, alpha=0.8, ha="center")
    axes.plot(0, 0, "+", color="white", ms=5, mew=0.5, alpha=0.6)
    axes.set(xlim=(-limit_s_km, limit_s_km), ylim=(-limit_s_km, limit_s_km))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], symmetric=True, prune="both"))
    axes.spines[:].set_visible(False)
    return image


def ring_velocities(limit_s_km: float) -> tuple[float, ...]:
    """Apparent velocities in km/s that a reader measures peaks against."""
    if limit_s_km > 2:
        return (0.34,)
    if limit_s_km < 0.2:
        return (25.0, 12.0, 8.0)
    usual = (8.0, 4.5, 3.0) if limit_s_km < 0.55 else (6.0, 3.0, 2.0)
    return tuple(v for v in usual if 1 / v < 0.92 * limit_s_km)


def mark_peak(axes: Axes, slowness: Slowness) -> None:
    axes.plot(slowness.east, slowness.north, "x", color=INK, ms=5, mew=1.2, path_effects=HALO)


def band_label(band_hz: Band) -> str:
    return f"{band_hz[0]:.4g}–{band_hz[1]:.4g} Hz"


def direction_text(backazimuth_deg: float, velocity_km_s: float | None) -> str:
    if velocity_km_s is None or velocity_km_s > 999:
        return "from straight below"
    return f"{backazimuth_deg:.1f}°, {velocity_km_s:#.3g} km/s"


def smooth_beam(
    window: ArrayWindow,
    slowness: Slowness,
    band_hz: Band,
    span: tuple[Time, Time],
    zero: Time,
    rows: Rows = None,
) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """Seconds after `zero`, and the beam. Near the Nyquist frequency bare samples would beat."""
    rate_hz = window.rate_hz
    first, stop = (sample_index(time, rate_hz) for time in span)
    start, end = (sample_time(i, rate_hz) for i in (first - HALF_WIDTH, stop + HALF_WIDTH))
    factor = math.ceil(10 * band_hz[1] / rate_hz)
    trace = upsample(window.beam(slowness, band_hz, start, end, rows)[None], factor)[0]
    offset_s = (sample_time(first, rate_hz) - zero) / NS
    return offset_s + np.arange(len(trace)) / (rate_hz * factor), trace


def peak_of(trace: NDArray[np.floating]) -> float:
    """The largest absolute value, to scale by: 1 for a trace that is empty or flat."""
    return float(np.abs(trace[np.isfinite(trace)]).max(initial=0.0)) or 1.0


def place_names(axes: Axes, names: Iterable[tuple[float, float, str]], size: float = 8.0) -> None:
    """Name each point on its first free side, or not at all. Call it once all else is drawn."""
    figure: Any = axes.figure
    figure.draw_without_rendering()
    listed = list(names)
    pixels = [axes.transData.transform((x, y)) for x, y, _ in listed]
    reach = 3.5 * figure.dpi / 72
    taken = [Bbox([point - reach, point + reach]) for point in pixels]
    for x, y, name in listed:
        for right, up, ha, va in _PLACES:
            label = axes.annotate(
                textwrap.fill(shortened(name, 44), 22),
                (x, y),
                (right, up),
                textcoords="offset points",
                ha=ha,
                va=va,
                size=size,
                path_effects=HALO,
                in_layout=False,
                zorder=10,
            )
            box = label.get_window_extent()
            if not box.count_overlaps(taken) and all(axes.bbox.contains(*c) for c in box.corners()):
                taken.append(box.padded(2.5))
                break
            label.remove()


def rough(value: float) -> str:
    """Two figures, with no exponent for everyday sizes."""
    return f"{float(f'{value:.2g}'):g}"
