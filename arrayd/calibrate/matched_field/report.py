"""The matched field's section of the calibration report."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from arrayd.calibrate.matched_field.study import METHODS, FieldStudy
from arrayd.core.numbers import Doubles
from arrayd.core.time import iso
from arrayd.dsp.narrowband import Complex
from arrayd.identify.matched_field import MIN_EVENTS
from arrayd.plot import calibration as plots
from arrayd.plot.report import Section

HIGH_HZ = 7.8125
"""Where the paper's upper band starts, in which plane waves fail."""

_NEIGHBOURS_S_KM = 0.006
_MAX_PAIRS = 12


def summary(study: FieldStudy) -> str:
    """One line for the terminal."""
    events = sum(len(c.header.onsets_ns) for c in study.calibrations.values())
    text = f"Matched field: {events} events of {', '.join(study.calibrations)}."
    if len(study.sites) >= 2:
        shares = (f"{study.accuracy(method):.0%} by {method}" for method in METHODS)
        return f"{text} Of events left out, named rightly: {', '.join(shares)} steering."
    if study.sites:
        shares = (f"{study.captured(method, study.sites[0]):.2f} by {method}" for method in METHODS)
        return f"{text} Of events left out, power captured: {', '.join(shares)} steering."
    return text


def section(study: FieldStudy) -> Section:
    low, high = study.frequencies_hz[[0, -1]]
    paragraphs = [
        f"Each site's first P was measured in {len(study.frequencies_hz)} narrow bands from"
        f" {low:g} to {high:g} Hz. Theoretical steering is the velocity model's plane wave,"
        " calibrated steering the plane wave that captures most of the site's events, and"
        " empirical steering the first eigenvector of their stacked covariance. The power captured"
        " and the accuracy are those of events left out of the calibration, in up to ten folds.",
        summary(study),
    ]
    if few := [s for s, c in study.calibrations.items() if len(c.header.onsets_ns) < MIN_EVENTS]:
        paragraphs.append(
            f"Kept, but not used until they have {MIN_EVENTS} events: {', '.join(few)}."
        )
    left_out = [{"Left out": s, "Onset": iso(t), "Why": why} for s, t, why in study.left_out]
    tables = [[_site_row(study, site) for site in study.calibrations], _accuracy(study), left_out]
    return Section("Matched field", paragraphs, tables, list(_figures(study)))


def _site_row(study: FieldStudy, site: str) -> dict[str, Any]:
    header = study.calibrations[site].header
    tested, noise = site in study.sites, study.noise_captured.get(site)
    return {
        "Site": site,
        "Events": len(header.onsets_ns),
        **{
            f"Captured, {method}": f"{study.captured(method, site):.2f}" if tested else None
            for method in METHODS
        },
        "Captured of noise": None if noise is None else f"{noise:.2f}",
        "Spread of the match": f"{header.spread:.2f}",
    }


def _ranges(study: FieldStudy) -> dict[str, float]:
    """The lowest frequency of each range of bands that is tested, by its label."""
    low, high = study.frequencies_hz[[0, -1]].tolist()
    return {f"{f:.1f}–{high:.1f} Hz": f for f in (low, HIGH_HZ) if f == low or low < f <= high - 1}


def _accuracy(study: FieldStudy) -> list[dict[str, Any]]:
    return [
        {"Named rightly": label, **{m.capitalize(): f"{study.accuracy(m, f):.1%}" for m in METHODS}}
        for label, f in _ranges(study).items()
        if len(study.sites) >= 2
    ]


def _districts(study: FieldStudy) -> list[list[str]]:
    """The sites, grouped by the direction in which the model puts them."""
    places = {site: c.header.theoretical_s_km for site, c in study.calibrations.items()}
    groups: list[list[str]] = []
    for site, place in places.items():
        near = (g for g in groups if math.dist(places[g[0]], place) < _NEIGHBOURS_S_KM)
        if group := next(near, None):
            group.append(site)
        else:
            groups.append([site])
    alone = [group[0] for group in groups if len(group) == 1]
    return [group for group in groups if len(group) > 1] + ([alone] if alone else [])


def _similarity(one: Complex, other: Complex) -> Doubles:
    return np.asarray(np.abs((one.conj() * other).sum(axis=1)), np.float64)


def _figures(study: FieldStudy) -> Iterator[tuple[str, Figure]]:
    models, hz = study.models, study.frequencies_hz
    groups = {", ".join(g[:5]) + ", …" * (len(g) > 5): g for g in _districts(study)}
    panels = {title: {s: models[s].concentration for s in g} for title, g in groups.items()}
    caption = "The first eigenvalue's share of the energy. Near 1, one vector describes the site."
    yield caption, plots.curves_figure(hz, panels, "First eigenvalue's share")
    empirical = {site: model.vectors["empirical"] for site, model in models.items()}
    panels = {
        title: {
            f"{a} · {b}": _similarity(empirical[a], empirical[b])
            for a, b in itertools.islice(itertools.combinations(group, 2), _MAX_PAIRS)
        }
        for title, group in groups.items()
        if len(group) > 1
    }
    if panels:
        caption = (
            "The likeness of neighbours' eigenvectors. Where it is low, they can be told apart."
        )
        yield caption, plots.curves_figure(hz, panels, "Inner product")
    panels = {
        title: {s: _similarity(empirical[s], models[s].vectors["theoretical"]) for s in group}
        for title, group in groups.items()
    }
    caption = "The likeness of each site's eigenvector to its theoretical plane wave."
    yield caption, plots.curves_figure(hz, panels, "Inner product")
    headers = {site: calibration.header for site, calibration in study.calibrations.items()}
    arrows = {site: (h.theoretical_s_km, h.slowness_s_km) for site, h in headers.items()}
    caption = "From the theoretical slowness (open) to the calibrated plane wave (filled)."
    yield caption, plots.corrections_figure(arrows)
    if len(study.sites) >= 2:
        matrices = [
            {
                f"{m.capitalize()}, {label}: {study.accuracy(m, f):.0%}": study.confusion(m, f)
                for m in METHODS
            }
            for label, f in _ranges(study).items()
        ]
        caption = (
            "Where the events that were left out go, by the power that each steering captures."
        )
        yield caption, plots.confusions_figure(study.sites, matrices)
