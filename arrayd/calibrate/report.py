"""The calibration report: what was learnt and how well it works, as one HTML file."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from matplotlib.figure import Figure

from arrayd.calibrate.bands import BandFit
from arrayd.calibrate.learn import Calibration
from arrayd.calibrate.score import Validation
from arrayd.config.templates import BandTemplate, SiteTemplate
from arrayd.core.phases import wave_of
from arrayd.core.slowness import Slowness
from arrayd.core.time import iso
from arrayd.core.version import __version__
from arrayd.plot import calibration as plots
from arrayd.plot.report import Section, page

_MAX_PANELS = 12
_LEGEND = "Ellipses are the 95% bounds. A cross is a site's theoretical slowness."


def report(
    calibration: Calibration,
    validation: Validation | None,
    first: Sequence[Section] = (),
    more: Iterable[Section] = (),
) -> str:
    sections = [
        *first,
        _sites(calibration) if calibration.sites else None,
        _accuracy(calibration, validation) if validation or not first else None,
        _scatter(calibration),
        _corrections(calibration),
        _narrow_bands(calibration),
        *more,
        _left_out(calibration),
    ]
    return page(f"Calibration of {calibration.view.array}", filter(None, sections))


def _sites(calibration: Calibration) -> Section:
    view, events = calibration.view, calibration.events
    listed = Counter(event.site for event in events)
    measured = Counter(e.site for e in events if any(a.readings for a in e.arrivals))
    files = ", ".join(dict.fromkeys(event.listing.label for event in events))
    rows = [
        {
            "Site": site.site,
            "Name": site.name,
            "Group": site.group,
            "Distance, km": round(view.distance_km(site)),
            "Events": listed[site.site],
            "Measured": measured[site.site],
            "Events a day": site.events_per_day if listed[site.site] else None,
            "Usual hours, local": _hours(site),
            "Travel times, s": ", ".join(
                f"{name} {phase.travel_time_s:.1f}"
                for name, phase in site.arrays[view.array].phases.items()
                if phase.travel_time_s
            )
            or None,
        }
        for site in calibration.sites
    ]
    text = (
        f"Made by arrayd {__version__} from {len(events)} confirmed events in {files}."
        f" What was not measured comes from the velocity model {view.model}."
    )
    return Section("Sites", [text], [rows])


def _hours(site: SiteTemplate) -> str | None:
    if not site.hours:
        return None
    starts = [hour for hour in sorted(site.hours) if (hour - 1) % 24 not in site.hours]
    ends = [next(h for h in range(s, s + 24) if h % 24 not in site.hours) % 24 for s in starts]
    return ", ".join(f"{a:02}–{b:02}" for a, b in zip(starts, ends, strict=True)) or "any"


def _accuracy(calibration: Calibration, validation: Validation | None) -> Section:
    if validation is None:
        return Section("Accuracy", ["There are too few events to leave any out for a test."])
    results = {
        "Slowness and size": validation.by_slowness,
        "With the schedule": validation.with_schedule,
    }
    rows = [
        {
            "Evidence": label,
            "Events": each.count,
            "Right group": f"{each.right_group:.1%}",
            "Right site": f"{each.right_site:.1%}",
            "Within the site's 95% bounds": f"{each.within_bounds:.1%}",
        }
        for label, each in results.items()
    ]
    confusion = {label: each.confusion for label, each in results.items()}
    curves = {label: each.reliability for label, each in results.items()}
    text = (
        f"Each event's first P was scored by templates made without it, {validation.scheme}."
        " The daemon also tests the later phases, which this leaves out."
    )
    order = [site.site for site in calibration.sites]
    captions = (
        "Cross-validated confusion, shaded by share of the row.",
        "Can the probabilities be trusted? Bars are one standard error.",
    )
    figures = plots.confusion_figure(confusion, order), plots.reliability_figure(curves)
    return Section("Accuracy", [text], [rows], list(zip(captions, figures, strict=True)))


def _scatter(calibration: Calibration) -> Section | None:
    if not calibration.fits:
        return None
    return Section("Slowness by band", figures=list(_scatter_figures(calibration)))


def _scatter_figures(calibration: Calibration) -> Iterator[tuple[str, Figure]]:
    best = calibration.best_fits()
    groups = {site.site: site.group or site.site for site in calibration.sites}
    overview: dict[str, list[plots.Cloud]] = defaultdict(list)
    close_up: dict[str, list[plots.Cloud]] = defaultdict(list)
    for fit in best:
        overview[wave_of(fit.phase)].append(_cloud(fit, groups[fit.site]))
        close_up[f"{groups[fit.site]}, {fit.phase}"].append(_cloud(fit, fit.site))
    if len(overview) < len(close_up):
        yield f"Every site in its best band. {_LEGEND}", plots.scatter_figure(overview, False)
    titles = list(close_up)
    for at in range(0, len(titles), _MAX_PANELS):
        panels = {title: close_up[title] for title in titles[at : at + _MAX_PANELS]}
        yield f"Each group in its sites' best bands. {_LEGEND}", plots.scatter_figure(panels, False)
    by_band: dict[tuple[str, str], dict[str, list[plots.Cloud]]] = defaultdict(dict)
    for fit in sorted(calibration.fits, key=lambda fit: (fit.setting.band_hz, fit.site)):
        if fit.setting.sensors is None:
            panels = by_band[groups[fit.site], fit.phase]
            panels.setdefault(str(fit.setting), []).append(_cloud(fit, fit.site))
    for group, phase in dict.fromkeys((groups[fit.site], fit.phase) for fit in best):
        if len(panels := by_band[group, phase]) > 1:
            caption = f"{group}, {phase}: the same arrivals in each band, on the whole array."
            yield caption, plots.scatter_figure(panels)


def _cloud(fit: BandFit, label: str) -> plots.Cloud:
    points = [reading.slowness for reading in fit.readings]
    return plots.Cloud(label, points, fit.slowness, fit.bounds_s_km, fit.theory)


def _corrections(calibration: Calibration) -> Section | None:
    chosen, others = [], []
    for site in calibration.sites:
        for name, phase in site.arrays[calibration.view.array].phases.items():
            fits = [fit for fit in calibration.fits if (fit.site, fit.phase) == (site.site, name)]
            rows = [_correction(fit, phase.bands) for fit in fits]
            chosen += [row for row in rows if row["Use"]]
            others += [{k: v for k, v in r.items() if k != "Use"} for r in rows if not r["Use"]]
    if not chosen:
        return None
    text = (
        "A correction is measured less theoretical, and holds for its own band alone."
        " The best setting is the one with the tightest bounds and the fewest misses,"
        " which is often not the one with the best SNR."
    )
    rest = " The second table has the settings that were tried and not chosen." * bool(others)
    return Section("Corrections", [text + rest], [chosen, others])


def _correction(fit: BandFit, bands: Sequence[BandTemplate]) -> dict[str, Any]:
    template = fit.template
    snrs = [reading.snr for reading in fit.readings if reading.snr]
    return {
        "Site": fit.site,
        "Phase": fit.phase,
        "Setting": str(fit.setting),
        "Use": "best" if template == bands[0] else "fallback" if template in bands else None,
        "Events": f"{len(fit.readings)} of {fit.tried}",
        "Median SNR": round(statistics.median(snrs), 1) if snrs else None,
        "Backazimuth, deg": f"{fit.slowness.backazimuth_deg:.1f}",
        "Velocity, km/s": f"{fit.slowness.velocity_km_s:.2f}",
        "Correction, deg": f"{fit.turn_deg:+.1f}",
        "Correction, s/km": f"{abs(fit.slowness) - abs(fit.theory):+.4f}",
        "Bounds along × across, s/km": " × ".join(f"{bound:.4f}" for bound in fit.bounds_s_km),
    }


def _narrow_bands(calibration: Calibration) -> Section | None:
    points: dict[tuple[str, str], list[tuple[float, Slowness]]] = defaultdict(list)
    for event in calibration.events:
        for arrival in event.arrivals:
            points[event.site, arrival.phase] += arrival.narrow
    panels = [
        (f"{fit.site}, {fit.phase}", (fit.theory, points[fit.site, fit.phase]))
        for fit in calibration.best_fits()
        if points[fit.site, fit.phase]
    ]
    if not panels:
        return None
    text = (
        "The slowness that gives the beam most energy in a very narrow band, by the multitaper"
        " method. Where it moves with frequency, a correction from one band misleads in another."
    )
    caption = "A dot for each event and coherent frequency. The cross is the theoretical slowness."
    figures = [
        (caption, plots.narrow_band_figure(dict(panels[at : at + _MAX_PANELS])))
        for at in range(0, len(panels), _MAX_PANELS)
    ]
    return Section("Slowness by frequency", [text], figures=figures)


def _left_out(calibration: Calibration) -> Section:
    rows = [
        {"Site": each.site or None, "Time": iso(each.time), "Phase": each.phase, "Why": each.reason}
        for each in calibration.left_out
    ]
    return Section("Left out", [] if rows else ["Nothing was left out."], [rows])
