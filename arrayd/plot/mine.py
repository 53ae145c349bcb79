"""The figures of `arrayd mine`: seismicity, hazard zones, yields, spectra and ground motion."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from arrayd.core.numbers import Doubles
from arrayd.mine.catalogue import Catalogue
from arrayd.mine.decay import Omori, SwarmLaw
from arrayd.mine.regression import VibrationLaw, YieldRegression
from arrayd.mine.source import BruneFit, GroundMotion, SourceParameters, Spectrum
from arrayd.mine.stats import WEEKDAYS, Activity, GutenbergRichter, binned, energies_j, sized_events
from arrayd.mine.triggered import DELTA_M, Links, Triggering
from arrayd.mine.zone import NO_CLEARANCE, Zone
from arrayd.mine.zone_fit import Reach
from arrayd.plot.style import COLOURS, GRID, INK, MUTED, new_figure, styled

_SCALES = {"ml": "ML", "mc": "Coda magnitude"}


@styled()
def stats_figure(
    catalogue: Catalogue, law: GutenbergRichter | None, hours: Activity, name: str
) -> Figure:
    figure = new_figure(10, 7)
    figure.suptitle(f"{name}: {len(catalogue):,} events")
    (sizes, energy), (clock, week) = figure.subplots(2, 2)
    _draw_magnitudes(sizes, catalogue, law)
    total_j = np.cumsum(energies_j(catalogue))
    energy.step(catalogue.time.astype("datetime64[ns]"), total_j, where="post")
    energy.xaxis.set_major_formatter(ConciseDateFormatter(energy.xaxis.get_major_locator()))
    energy.set(title="Cumulative energy", ylabel="J")
    winter, summer = hours.by_hour
    clock.bar(np.arange(24) + 0.5, winter, 0.85, label="Standard time")
    if summer.any():
        clock.bar(np.arange(24) + 0.5, summer, 0.85, winter, color=COLOURS[4], label="Summer time")
        clock.legend()
    clock.set(title="By hour", xlabel=hours.timezone, ylabel="Events", xticks=range(0, 25, 3))
    week.bar(WEEKDAYS, hours.by_weekday)
    week.set(title="By weekday", ylabel="Events")
    return figure


def _draw_magnitudes(axes: Axes, catalogue: Catalogue, law: GutenbergRichter | None) -> None:
    sized = sized_events(catalogue)
    title = "Magnitudes" if len(sized) == len(catalogue) else "Magnitudes, without the blasts"
    axes.set(title=title, xlabel=catalogue.scale, ylabel="Events")
    known = sized.magnitude[np.isfinite(sized.magnitude)]
    if not len(known):
        return
    bins, width = binned(known)
    values, counts = np.unique(bins, return_counts=True)
    axes.semilogy(values * width, np.cumsum(counts[::-1])[::-1], "o", ms=4, label="This or larger")
    axes.semilogy(values * width, counts, "s", ms=3, color=MUTED, label="In the bin")
    if law:
        ends = np.array([law.completeness, values[-1] * width])
        label = f"b = {law.b:.2f} ± {law.b_error:.2f}"
        axes.semilogy(ends, 10 ** (law.a - law.b * ends), color=COLOURS[1], label=label)
        axes.axvline(
            law.completeness, color=INK, ls=":", label=f"Complete from {law.completeness:g}"
        )
    axes.set_ylim(bottom=0.7)
    axes.legend()


@styled()
def triggered_figure(
    found: Triggering, window: Links, nearest: Links, omori: Omori | None
) -> Figure:
    figure = new_figure(10, 7)
    figure.suptitle(f"{len(found.events):,} events after {len(found.blasts):,} blasts")
    (lags, decay), (proximity, offspring) = figure.subplots(2, 2)
    lags.hist(found.lags_s(window) / 60.0, 12, rwidth=0.9, label=_against_chance(window))
    lags.set(title="By the window", xlabel="Minutes after the blast", ylabel="Events")
    lags.legend()
    _draw_omori(decay, omori)
    _draw_proximities(proximity, found, nearest)
    counts = np.bincount(found.offspring(nearest), minlength=5)
    offspring.set(title="Productivity", ylabel="Blasts")
    offspring.set_xlabel(f"Linked events within {DELTA_M} units")
    if counts.sum():
        k = np.arange(len(counts))
        mean = k @ counts / counts.sum()
        offspring.bar(k, counts, log=True, label=f"Mean {mean:.2f}")
        law = counts.sum() / (1 + mean) * (mean / (1 + mean)) ** k
        offspring.plot(k, law, color=COLOURS[1], label="Exponential productivity")
        offspring.set_ylim(bottom=0.5)
        offspring.legend()
    else:
        _say(offspring, "No blast is large enough")
    return figure


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", color=MUTED, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def _against_chance(links: Links) -> str:
    if links.p_value is None:
        return f"{links.count:,} linked"
    return (
        f"{links.count:,} linked, {links.by_chance.mean():,.0f} by chance, p = {links.p_value:.2g}"
    )


def _draw_omori(axes: Axes, omori: Omori | None) -> None:
    axes.set(title="Decay", xlabel="Minutes after the blast", ylabel="Events a minute, all blasts")
    if omori is None:
        _say(axes, "No decay stands out of the background")
        return
    edges = omori.edges_s / 60.0
    middles, widths, seen = (edges[1:] + edges[:-1]) / 2, np.diff(edges), omori.counts > 0
    axes.loglog(middles[seen], (omori.counts / widths)[seen], "o", ms=3)
    label = f"Omori: p = {omori.p:.2f} ± {omori.p_error:.2f}, c = {omori.c_s:.3g} s"
    axes.loglog(middles, omori.expected() / widths, color=COLOURS[1], label=label)
    axes.legend(loc="lower left")


def _draw_proximities(axes: Axes, found: Triggering, links: Links) -> None:
    near = found.proximities
    real, shuffled = (np.log10(v[np.isfinite(v)]) for v in (near.real, near.shuffled))
    _, edges, _ = axes.hist(real, 60, label=_against_chance(links))
    weights = np.full(len(shuffled), near.background_share * len(found.events) / len(near.shuffled))
    axes.hist(shuffled, list(edges), weights=weights, histtype="step", color=INK, label="Shuffled")
    if links.count and np.isfinite(near.threshold):
        axes.axvline(np.log10(near.threshold), color=COLOURS[1], label="Threshold")
    axes.margins(y=0.3)
    axes.set(title="By nearest neighbour", xlabel="log10 proximity", ylabel="Events")
    axes.legend(loc="upper left")


@styled()
def zone_figure(zone: Zone, reaches: Sequence[Reach]) -> Figure:
    figure = new_figure(10, 3.6 * len(reaches) + 0.6)
    whose = "Khibiny's published" if reaches[0].distances_km is None else "this catalogue's"
    figure.suptitle(f"Hazard zone, from {whose} parameters")
    figure.supxlabel(NO_CLEARANCE, fontsize=9)
    rows = figure.subplots(len(reaches), 2, squeeze=False)
    for (chance, molchan), reach, km in zip(
        rows, reaches, (zone.radius_km, zone.height_km), strict=False
    ):
        _draw_chances(chance, reach, km or 0.0, zone.probability)
        _draw_molchan(molchan, reach)
    return figure


def _draw_chances(axes: Axes, reach: Reach, chosen_km: float, probability: float) -> None:
    end_km = max(1.2 * chosen_km, reach.start_km + 6.0 / reach.decay_per_km)
    km = np.linspace(reach.start_km, end_km, 200)
    axes.plot(km, reach.probability(km), label="Chance of nothing beyond (equation 5)")
    axes.plot(km, 1.0 - reach.beyond(km), label="Share of triggered events inside")
    if (seen := reach.distances_km) is not None and len(seen):
        shares = np.arange(1, len(seen) + 1) / len(seen)
        axes.step(seen, shares, ":", where="post", color=INK, label="The same, observed")
    axes.plot(
        chosen_km, probability, "o", color=INK, label=f"{probability:g} at {chosen_km:.2f} km"
    )
    axes.set(title=reach.name.capitalize(), xlabel="km", xlim=(0, end_km), ylim=(0, 1.03))
    axes.legend(loc="lower right")


def _draw_molchan(axes: Axes, reach: Reach) -> None:
    _, alarm, missed = reach.error_path()
    axes.plot([0, 1], [1, 0], "--", color=MUTED, lw=0.8, label="Chance")
    axes.plot(alarm, missed, color=INK)
    for each in reach.strategies():
        label = (
            f"{each.strategy.capitalize()}: {each.distance_km:.2f} km, Q = {each.probability:.3f}"
        )
        axes.plot(each.alarm_share, each.miss_share, "o", label=label)
    axes.set(title=f"Molchan diagram, {reach.name}", ylabel="Share of events missed")
    axes.set_xlabel(f"Share of the {reach.control_km:g} km control zone under alarm")
    axes.legend()


@styled()
def swarm_figure(lags_h: Doubles, law: SwarmLaw) -> Figure:
    figure = new_figure(6.5, 4.2)
    axes = figure.subplots()
    axes.step(lags_h, np.arange(1, len(lags_h) + 1), where="post", label="Events")
    hours = np.geomspace(lags_h[0], lags_h[-1], 200)
    label = (
        f"{law.slope:.1f} ln(t + {law.t0_h:.3g} h) {law.intercept:+.1f}, R² = {law.r_squared:.3f}"
    )
    axes.plot(hours, law.slope * np.log(hours + law.t0_h) + law.intercept, "--", label=label)
    axes.set(title="The swarm after a blast", xlabel="Hours after it", ylabel="Events so far")
    axes.legend(loc="lower right")
    return figure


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
