"""The figures of a matched-field calibration (Kværna 2007, Figures 27 to 36)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles
from arrayd.plot.calibration import draw_confusion
from arrayd.plot.style import COLOURS, new_figure, styled

_DASHES = ("-", "--", ":", "-.")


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
