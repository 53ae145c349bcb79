"""What every figure shares: its look, and how it becomes a file or bytes.

Draw inside `styled()`, which also works as a decorator, on a figure from `new_figure`. Nothing
here touches pyplot. Text is never read as mathtext, so a site may have a `$` in its name.
"""

import io
import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from arrayd.plot.formats import figure_format

INK = "#1c2530"
MUTED = "#66727f"
GRID = "#e3e7eb"
GOOD = "#157f52"
BAD = "#c0392b"
WARNING = "#b36b00"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5fb5", "#666666")
PHASE_COLOURS = {
    "Pn": COLOURS[0],
    "Pg": COLOURS[5],
    "Sn": COLOURS[1],
    "Lg": COLOURS[4],
    "P": COLOURS[6],
    "Rg": COLOURS[3],
    "I": COLOURS[2],
}
STATUS_COLOURS = {"identified": GOOD, "likely": COLOURS[0], "unknown": COLOURS[6]}

_SETTINGS: dict[Any, Any] = {
    "font.family": "DejaVu Sans",  # it comes with matplotlib, and has Cyrillic and Nordic letters
    "font.size": 9.0,
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "axes.titlesize": 10.0,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": GRID,
    "grid.linewidth": 0.7,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 8.0,
    "ytick.labelsize": 8.0,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 8.0,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "figure.titlesize": 13.0,
    "figure.titleweight": "bold",
    "image.cmap": "viridis",
    "savefig.dpi": 130,
    "savefig.facecolor": "white",
    "svg.hashsalt": "arrayd",
    "pdf.fonttype": 42,
}
_NO_DATES: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_drawing = threading.RLock()  # matplotlib's settings are shared by all threads
logging.getLogger("fontTools").setLevel(logging.ERROR)


@contextmanager
def styled() -> Iterator[None]:
    """Our look, for as long as a figure is drawn. The caller's own settings come back after."""
    with _drawing, matplotlib.rc_context(_SETTINGS):
        yield


def new_figure(width_in: float = 8.0, height_in: float = 5.0) -> Figure:
    with styled():
        figure = Figure(figsize=(width_in, height_in), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def plain_log_axis(axis: Any) -> None:
    """Label a logarithmic `axes.xaxis` or `axes.yaxis` 0.1, 1, 10: the default needs mathtext."""
    low, high = sorted(axis.get_view_interval())
    digits = "123456789" if high < 4 * low else "25" if high < 300 * low else ""
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in digits else "")


def to_bytes(figure: Figure, form: str = "png", dpi: float | None = None) -> bytes:
    """The figure as "png", "svg" or "pdf". The same figure gives the same bytes."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if type(axis.get_major_formatter()).__name__.startswith("LogFormatter"):
                plain_log_axis(axis)
    buffer = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # it is drawn as a box
        figure.savefig(buffer, format=form, dpi=dpi, metadata=_NO_DATES.get(form))
    return buffer.getvalue()


def save(figure: Figure, path: Path, dpi: float | None = None) -> None:
    """Write PNG, SVG or PDF, as the file's name says."""
    content = to_bytes(figure, figure_format(path), dpi)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)
