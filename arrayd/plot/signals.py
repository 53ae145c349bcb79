"""Infrasound by time and frequency: direction and velocity of each cell, and the signals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from arrayd.config.processing import ArrayProcessing
from arrayd.core.blocks import Block
from arrayd.core.records import Signal, SignalCell
from arrayd.core.time import DAY, Time, ns
from arrayd.plot.formats import utc
from arrayd.plot.style import COLOURS, INK, MUTED, new_figure, plain_log_axis, styled

_VELOCITIES_KM_S = (0.28, 0.46)
_MAX_LABELS = 25
_MAX_POINTS = 4000


@dataclass(slots=True)
class Panel:
    """What is drawn of one array. A store has only the signals."""

    name: str
    start: Time
    end: Time
    signals: list[Signal] = field(default_factory=list)
    background: list[SignalCell] = field(default_factory=list)
    """Every coherent cell, steady sources' too."""
    trace: Block | None = None


def measured_panel(blocks: Iterable[Block], name: str, start: Time, end: Time) -> Panel:
    """From an infrasound array's blocks, with the default settings."""
    from arrayd.engine.pipeline import Pipeline  # here, since a store's panel needs no kernels
    from arrayd.engine.signals import SignalStream

    panel, stream, found = Panel(name, start, end), None, []
    for block in blocks:
        if stream is None:
            stream = SignalStream(Pipeline(block.geometry, block.rate_hz, ArrayProcessing()))
            stream.detector.on_cells = lambda new: panel.background.extend(
                c.published() for c in new
            )
        found += stream.feed(stream.pipeline.feed(block))
    if stream:
        found += stream.feed(stream.pipeline.close())
        panel.trace = stream.pipeline.cut(start, end)
    signals = (result for _, result in found if isinstance(result, Signal))
    panel.signals = [s for s in signals if s.end_time > start and s.time < end]
    return panel


@styled()
def signals_figure(panel: Panel) -> Figure:
    figure = new_figure(12.0, 8.0)
    by_azimuth, by_velocity, course, size = figure.subplots(4, sharex=True)
    cells = [cell for signal in panel.signals for cell in signal.cells]
    edges = [hz for cell in (*cells, *panel.background) for hz in cell.band_hz] or [0.2, 10.0]
    for axes, name, label, colours, norm in (
        (by_azimuth, "backazimuth_deg", "Backazimuth, °", "hsv", Normalize(0, 360)),
        (by_velocity, "velocity_km_s", "Velocity, km/s", "viridis", Normalize(*_VELOCITIES_KM_S)),
    ):
        for some, alpha in ((panel.background[::-1], 0.22), (cells, 1.0)):
            tiles = PolyCollection(
                [_corners(cell) for cell in some], cmap=colours, norm=norm, alpha=alpha, lw=0
            )
            tiles.set(array=np.array([getattr(cell, name) for cell in some]), rasterized=True)
            axes.add_collection(tiles)
        figure.colorbar(tiles, ax=axes, label=label, pad=0.01, aspect=10)
        axes.set(yscale="log", ylim=(min(edges), max(edges)), ylabel="Frequency, Hz")
        plain_log_axis(axes.yaxis)
    _course(course, panel, cells, LogNorm(min(edges), max(edges)))
    _size(size, panel)
    for axes in (course, size):
        for signal in panel.signals:
            axes.axvspan(
                signal.time / DAY, signal.end_time / DAY, color=COLOURS[2], alpha=0.15, lw=0
            )
    size.xaxis.set_major_locator(locator := AutoDateLocator())
    size.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    size.set(xlim=(panel.start / DAY, panel.end / DAY), xlabel="Time, UTC")
    count = f"{len(panel.signals):,} infrasound signal{'s' * (len(panel.signals) != 1)}"
    figure.suptitle(f"{panel.name}: {count} from {utc(panel.start, 0)[:16]}", x=0.01, ha="left")
    if panel.background:
        by_azimuth.set_title(
            "Pale and grey cells are of steady sources and noise", size=8, weight="normal"
        )
    return figure


def _corners(cell: SignalCell) -> list[tuple[float, float]]:
    first, last = cell.time / DAY, (cell.time + ns(cell.duration_s)) / DAY
    low, high = cell.band_hz
    return [(first, low), (last, low), (last, high), (first, high)]


def _course(axes: Axes, panel: Panel, cells: Sequence[SignalCell], norm: LogNorm) -> None:
    def places(some: Sequence[SignalCell]) -> tuple[list[float], list[float]]:
        days = [(cell.time + ns(cell.duration_s / 2)) / DAY for cell in some]
        return days, [cell.backazimuth_deg for cell in some]

    axes.scatter(*places(panel.background), s=4, c=MUTED, alpha=0.3, lw=0, rasterized=True)
    middles_hz = [(cell.band_hz[0] * cell.band_hz[1]) ** 0.5 for cell in cells]
    dots = axes.scatter(*places(cells), s=12, c=middles_hz, cmap="plasma", norm=norm, lw=0)
    assert axes.figure
    bar = axes.figure.colorbar(dots, ax=axes, label="Frequency, Hz", pad=0.01, aspect=10)
    plain_log_axis(bar.ax.yaxis)
    axes.set(ylim=(0, 360), yticks=range(0, 361, 90), ylabel="Backazimuth, °")
    axes.grid()
    labelled: list[tuple[float, float]] = []
    width = 0.03 * (panel.end - panel.start) / DAY
    for signal in sorted(panel.signals, key=lambda each: -each.f_statistic)[:_MAX_LABELS]:
        place = (signal.time + signal.end_time) / 2 / DAY, signal.backazimuth_deg
        if any(abs(place[0] - day) < width and abs(place[1] - deg) < 35 for day, deg in labelled):
            continue
        labelled.append(place)
        text = f"{signal.backazimuth_deg:.0f}°"
        axes.annotate(text, place, (0, 6), textcoords="offset points", ha="center", size=7.5)


def _size(axes: Axes, panel: Panel) -> None:
    """One sensor's pressure in the signals' band, or else each signal's peak."""
    if (block := panel.trace) is None:
        peaks = [s.peak_time / DAY for s in panel.signals], [s.amplitude for s in panel.signals]
        axes.plot(*peaks, "o", color=INK, ms=4)
        units = panel.signals[0].amplitude_units if panel.signals else ""
        axes.set(ylabel=f"Beam's peak, {units}".strip(", "), ylim=(0, None))
        return
    from arrayd.dsp.filters import BandPass

    cells = [cell for signal in panel.signals for cell in signal.cells]
    bands = np.array([cell.band_hz for cell in cells] or [(block.rate_hz / 40, block.rate_hz / 4)])
    low, high = float(np.quantile(bands[:, 0], 0.1)), float(np.quantile(bands[:, 1], 0.7))
    row = int(np.isnan(block.data).sum(axis=1).argmin())
    trace = BandPass(block.rate_hz, (low, high)).apply(block.data[row : row + 1])[0]
    starts = np.arange(0, len(trace), max(len(trace) // _MAX_POINTS, 1))
    days = block.start / DAY + starts / block.rate_hz / 86_400
    limits = np.fmin.reduceat(trace, starts), np.fmax.reduceat(trace, starts)
    axes.fill_between(days, *limits, color=INK, lw=0.4, rasterized=True)
    axes.set_ylabel(f"{low:.2g}–{high:.2g} Hz, {block.geometry.units}")
