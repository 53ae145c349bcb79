"""An array's geometry, and its response to a plane wave."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.detect.recipe import max_slowness_s_km
from arrayd.dsp.fk import grid_step_s_km
from arrayd.plot import parts
from arrayd.plot.fk_bands import usual_analysis
from arrayd.plot.formats import place_text
from arrayd.plot.style import COLOURS, new_figure, styled

_ANY_RATE_HZ = 4000.0  # so high that the geometry alone chooses the bands
_RANGE_DB = 20.0


@styled()
def array_figure(
    geometry: ArrayGeometry, rate_hz: float | None = None, band_hz: Band | None = None
) -> Figure:
    if not geometry.aperture_km:
        cause = f"{geometry.name} has all its sensors in one place, and so no response"
        raise InputError(Problem(cause, "give an inventory of two or more places"))
    if band_hz and not 0 < band_hz[0] <= band_hz[1] < np.inf:
        raise InputError(Problem("not a band", "give it in Hz, low then high", field="--band"))
    usual, _ = usual_analysis(geometry, rate_hz or _ANY_RATE_HZ)
    bands = [band_hz] if band_hz else [usual[len(usual) // 4], usual[3 * len(usual) // 4]]
    figure = new_figure(11.5, 7.0 if len(bands) > 1 else 5.4)
    grid = figure.add_gridspec(len(bands), 2, width_ratios=[len(bands), 1])
    limit = max_slowness_s_km(geometry)
    planes = [figure.add_subplot(grid[row, 1]) for row in range(len(bands))]
    for plane, band in zip(planes, bands, strict=True):
        axis = parts.slowness_axis(limit, grid_step_s_km(geometry.offsets_km, band[1]))
        decibels = 10 * np.log10(response(geometry.offsets_km, band, axis) + 1e-9)
        image = parts.slowness_plane(plane, decibels, limit, (-_RANGE_DB, 0), rings=False)
        plane.set(xlabel="East, s/km", ylabel="North, s/km")
        plane.set_title(f"Response at {parts.band_label(band)}")
    figure.colorbar(image, ax=planes, label="Beam power, dB", shrink=0.6, aspect=28)
    place = place_text(geometry.reference)
    title = f"{geometry.name}: {len(geometry.sensors)} sensors at {place}"
    figure.suptitle(title, x=0.01, ha="left")
    _sensors(figure.add_subplot(grid[:, 0]), geometry)
    return figure


def response(
    offsets_km: NDArray[np.float64], band_hz: Band, axis_s_km: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The beam power, indexed [north, east], of a wave from straight below with a flat spectrum."""
    frequencies = np.linspace(*band_hz, 49)[1::2]
    power = np.zeros((len(axis_s_km),) * 2)
    for frequency_hz in frequencies:
        turns = 2j * np.pi * frequency_hz * axis_s_km[:, None]
        power += np.abs(np.exp(turns * offsets_km[:, 1]) @ np.exp(turns * offsets_km[:, 0]).T) ** 2
    return power / len(frequencies) / len(offsets_km) ** 2


def _sensors(axes: Axes, geometry: ArrayGeometry) -> None:
    scale, unit = (1000.0, "m") if geometry.aperture_km < 1 else (1.0, "km")
    east, north = geometry.offsets_km[:, :2].T * scale
    axes.scatter(east, north, marker="^", s=42, color=COLOURS[0], linewidths=0)
    axes.set(xlabel=f"East, {unit}", ylabel=f"North, {unit}")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.grid()
    axes.set_title(f"Aperture {geometry.aperture_km * scale:.3g} {unit}")
    unique = len({sensor.station for sensor in geometry.sensors}) == len(geometry.sensors)
    names = [sensor.station if unique else sensor.id for sensor in geometry.sensors]
    parts.place_names(axes, zip(east, north, names, strict=True), 7.5)
