"""Figures of a mine's catalogue: its statistics, triggered events, hazard zone and swarms."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from arrayd.core.numbers import Doubles
from arrayd.mine.catalogue import Catalogue
from arrayd.mine.decay import Omori, SwarmLaw
from arrayd.mine.stats import WEEKDAYS, Activity, GutenbergRichter, binned, energies_j, sized_events
from arrayd.mine.triggered import DELTA_M, Links, Triggering
from arrayd.mine.zone import NO_CLEARANCE, Zone
from arrayd.mine.zone_fit import Reach
from arrayd.plot.style import COLOURS, INK, MUTED, new_figure, styled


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
