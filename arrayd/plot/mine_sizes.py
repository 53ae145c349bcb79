"""Figures of yield, source spectra and ground motion."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from arrayd.mine.source import GroundMotion, SourceParameters
from arrayd.mine.spectrum import BruneFit, Spectrum
from arrayd.mine.vibration import VibrationLaw
from arrayd.mine.yields import YieldRegression
from arrayd.plot.style import COLOURS, GRID, INK, MUTED, new_figure, styled

_SCALES = {"ml": "ML", "mc": "Coda magnitude"}


@styled()
def yield_figure(fits: Sequence[YieldRegression]) -> Figure:
    overall = [fit for fit in fits if fit.mine is None]
    figure = new_figure(4.2 * len(overall), 4.2)
    figure.suptitle("Yield against magnitude")
    panels = figure.subplots(1, len(overall), sharey=True, squeeze=False)[0]
    for axes, fit in zip(panels, overall, strict=True):
        mines = [f for f in fits if f.mine is not None and f.predictors == fit.predictors]
        _draw_yields(axes, fit, mines[: len(COLOURS)])
    panels[0].set(yscale="log", ylabel="Yield, t")
    return figure


def _draw_yields(axes: Axes, fit: YieldRegression, mines: Sequence[YieldRegression]) -> None:
    line, both = fit.line, len(fit.predictors) > 1
    along = line.coefficients[1:] if both else np.ones(1)
    ends = line.x[[(line.x @ along).argmin(), (line.x @ along).argmax()]]
    x = np.linspace(ends[0], ends[1], 50)
    middle, half = line.predict(x)

    def across(magnitudes: np.ndarray) -> np.ndarray:
        return 10 ** line.predict(magnitudes)[0] if both else magnitudes[:, 0]

    band = across(x), 10 ** (middle - half), 10 ** (middle + half)
    axes.fill_between(*band, color=GRID, label="95% prediction interval")
    axes.plot(across(x), 10**middle, color=INK, label=f"All {len(line.y)}, r = {line.r:.2f}")
    axes.plot(across(line.x), 10**line.y, "o", color=MUTED, ms=3)
    for mine, colour in zip(mines, COLOURS, strict=False):
        label = f"Mine {mine.mine}, r = {mine.line.r:.2f}"
        axes.plot(across(mine.line.x), 10**mine.line.y, "o", color=colour, ms=4, label=label)
    terms = zip(line.coefficients[1:], fit.predictors, strict=True)
    law = " ".join(f"{slope:+.3f} {name.upper()}" for slope, name in terms)
    axes.set_title(f"log Y = {line.coefficients[0]:.3f} {law}", fontsize=9)
    axes.set_xlabel("Yield from both, t" if both else _SCALES[fit.predictors[0]])
    axes.set_xscale("log" if both else "linear")
    axes.legend(loc="upper left")


@styled()
def source_figure(
    record: GroundMotion, spectrum: Spectrum, fit: BruneFit, found: SourceParameters
) -> Figure:
    figure = new_figure(10, 4.2)
    trace, spectral = figure.subplots(1, 2)
    length = round(spectrum.window_s * record.rate_hz)
    shown = np.arange(
        max(0, record.onset - length), min(record.samples.shape[1], record.onset + 2 * length)
    )
    trace.axvspan(0, 1000 * spectrum.window_s, color=GRID, label="Window")
    trace.plot(1000 * (shown - record.onset) / record.rate_hz, record.samples[:, shown].T, lw=0.9)
    units = "Acceleration, m/s²" if record.is_acceleration else "Velocity, m/s"
    trace.set(xlabel="Milliseconds after the onset", ylabel=units, title="Record")
    trace.legend()
    f = spectrum.frequency_hz
    spectral.axvspan(*fit.band_hz, color=GRID, label="Usable band")
    spectral.loglog(f, np.sqrt(spectrum.power), ".-", label="Signal")
    if spectrum.noise.any():
        spectral.loglog(f, np.sqrt(spectrum.noise), color=MUTED, lw=0.9, label="Noise")
    spectral.loglog(f, fit.at(f), "--", color=COLOURS[1], label="Brune")
    if found.corner_hz:
        spectral.axvline(found.corner_hz, color=COLOURS[1], lw=0.7)
    spectral.set(xlabel="Frequency, Hz", ylabel="Displacement spectrum, m s", title="Spectrum")
    spectral.legend(loc="lower left")
    corner = f"{found.corner_hz:.0f} Hz" if found.corner_hz else f"{fit.corner_is} the band"
    size = "Moment not measured" if found.mw is None else f"Mw {found.mw:.2f}"
    figure.suptitle(f"{size}, corner {corner}")
    return figure


@styled()
def vibration_figure(law: VibrationLaw, point: tuple[float, float] | None) -> Figure:
    figure = new_figure(6, 4.5)
    axes = figure.subplots()
    known = [*(10 ** law.line.x[:, 0] if law.line else (5.0, 500.0)), *(point or ())[:1]]
    scaled = np.geomspace(min(known) / 1.2, max(known) * 1.2, 50)
    if law.line:
        low, high = np.array([law.interval_mm_s(each) for each in scaled]).T
        axes.fill_between(scaled, low, high, color=GRID, label="95% prediction interval")
        axes.plot(10 ** law.line.x[:, 0], 10**law.line.y, "o", ms=4, label="Readings")
    label = f"{law.coefficient:.0f} / scaled distance ^ {law.exponent:.2f}"
    axes.loglog(scaled, [law.pgv_mm_s(1.0, each) for each in scaled], color=INK, label=label)
    if point:
        axes.plot(*point, "*", color=COLOURS[1], ms=13, label=f"This blast: {point[1]:.3g} mm/s")
    title = "Peak ground velocity" + ("" if law.line else ", by the Gubkin mine's law")
    axes.set(xlabel="Scaled distance, m / kg^(1/3)", ylabel="mm/s", title=title)
    axes.grid()
    axes.legend()
    return figure
