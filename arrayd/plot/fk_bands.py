"""F-k of one window in many bands, each above its best beam (Kværna 2007, Figure 7)."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from arrayd.config.processing import DetectionSettings
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns
from arrayd.detect.recipe import derive_recipe
from arrayd.detect.window import ArrayWindow, lead_s
from arrayd.dsp.capon import capon_map
from arrayd.dsp.filters import usable_band
from arrayd.plot import parts
from arrayd.plot.formats import utc
from arrayd.plot.style import COLOURS, INK, MUTED, new_figure, styled

_LOWS_HZ = [low * 2.0**octave for octave in range(-5, 12) for low in (1.0, 1.5)]
_MAX_BANDS = 8
_CAPON_RANGE_DB = 12.0


def usual_analysis(geometry: ArrayGeometry, rate_hz: float) -> tuple[list[Band], float]:
    """Octaves, half an octave apart, over the range of the array's recipe; and a window in s."""
    recipe = derive_recipe(geometry, rate_hz, DetectionSettings()).bands
    lows = [low for low in _LOWS_HZ if low >= recipe[0].band_hz[0]][:_MAX_BANDS]
    bands = [band for low in lows if (band := usable_band((low, 2 * low), rate_hz))]
    return bands, recipe[min(1, len(recipe) - 1)].window_s


def margin_s(geometry: ArrayGeometry, rate_hz: float, length_s: float) -> float:
    """How much data the figure needs on either side of its time."""
    lowest = usual_analysis(geometry, rate_hz)[0][0]
    return 2 * length_s + 2 * lead_s(lowest, rate_hz) + geometry.aperture_km * 0.4


@styled()
def bands_figure(block: Block, time: Time, length_s: float, capon: bool = False) -> Figure:
    window = ArrayWindow(block)
    bands, _ = usual_analysis(block.geometry, block.rate_hz)
    columns = math.ceil(len(bands) / 2) if len(bands) > 4 else len(bands)
    rows = math.ceil(len(bands) / columns)
    figure = new_figure(1.3 + 2.55 * max(columns, 3), 0.6 + 3.9 * rows)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3.6, 1] * rows)
    images = []
    for index, band in enumerate(bands):
        row, column = divmod(index, columns)
        plane, trace = (figure.add_subplot(grid[2 * row + k, column]) for k in (0, 1))
        images.append(_panel(plane, trace, window, time, band, length_s, capon))
        plane.set(xlabel="East, s/km", ylabel="" if column else "North, s/km")
        trace.set_xlabel("Seconds" if index + columns >= len(bands) else "")
    drawn = [image for image in images if image]
    if not drawn:
        cause = f"fewer than three sensors have data at {utc(time)}"
        raise InputError(Problem(cause, "choose a time well inside the waveforms"))
    label = "Capon's estimate, dB below each peak" if capon else "Relative beam power"
    figure.colorbar(drawn[0], ax=figure.axes, label=label, shrink=0.5, aspect=28, pad=0.015)
    title = f"{block.geometry.name}: f-k over {length_s:.3g} s from {utc(time, 2)} UTC"
    figure.suptitle(title, x=0.01, ha="left")
    return figure


def _panel(
    plane: Axes,
    trace: Axes,
    window: ArrayWindow,
    time: Time,
    band: Band,
    length_s: float,
    capon: bool,
) -> AxesImage | None:
    name = parts.band_label(band)
    rough = window.fk(time, band, length_s)
    peak = rough and window.fk(time, band, length_s, steer=rough.slowness)
    if not rough or not peak:
        plane.set_title(f"{name}: no data", color=MUTED)
        plane.set_axis_off()
        trace.set_axis_off()
        return None
    plan, data, shifts_s = window.fk_input(time, band, length_s, steer=rough.slowness)
    limit, best = parts.shown_s_km(window.geometry, [peak.slowness]), peak.slowness
    axis = parts.slowness_axis(limit, plan.step_s_km)
    if capon:
        power = capon_map(data, window.geometry.offsets_km, window.rate_hz, band, axis, shifts_s)
        north, east = np.unravel_index(power.argmax(), power.shape)
        best, detail = Slowness(axis[east], axis[north]), ""
        image = parts.slowness_plane(plane, 10 * np.log10(power), limit, (-_CAPON_RANGE_DB, 0))
    else:
        detail = f", power {peak.rel_power:.2f}"
        power = plan.power_map(data, parts.square(axis), shifts_s)
        image = parts.slowness_plane(plane, power, limit, (0, 1))
    parts.mark_peak(plane, best)
    plane.set_title(name, pad=17)
    text = parts.direction_text(best.backazimuth_deg, best.velocity_km_s) + detail
    plane.text(0, 1.025, text, transform=plane.transAxes, size=8.5, in_layout=False)

    span = (time - ns(length_s), time + ns(2 * length_s))
    seconds, beam = parts.smooth_beam(window, best, band, span, time)
    top = parts.peak_of(beam)
    trace.axvspan(0, length_s, ymax=0.75, color=COLOURS[0], alpha=0.12, lw=0)
    trace.plot(seconds, beam, color=INK, lw=0.6)
    trace.set(xlim=(-length_s, 2 * length_s), ylim=(-1.1 * top, 1.8 * top), yticks=[])
    size = f"±{parts.rough(top)} {window.geometry.units}"
    trace.text(0, 1, size, transform=trace.transAxes, size=7.5, color=MUTED, va="top")
    trace.spines["left"].set_visible(False)
    return image
