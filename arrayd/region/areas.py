"""The probability that a located source lies at each site."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import east_north, project_km
from arrayd.core.probability import student
from arrayd.region.recogniser import Bearing, Range, Recogniser


@dataclass(frozen=True, slots=True)
class AreaParameters:
    """Values with no reason were chosen on half of the days at POM."""

    min_diameter_km: float = 10.0
    """From this width, a site's phases scatter too much to test, and a location judges it."""
    min_events: int = 3
    """A narrower site is only held likely this way, and only if so many known events lie there."""
    spread_share: float = 0.05
    """A known event stands for sources this near, as a share of its distance."""
    max_gain: float = 8.0
    """The most that known events make a place likelier than one with none."""


AREA = AreaParameters()
_SIGMAS = np.linspace(-5.0, 5.0, 41)
_STUDENT = student(1.5 * _SIGMAS**2, freedom=6)  # scaled to a variance of 1


def is_area(site: SiteTemplate) -> bool:
    return site.diameter_km >= AREA.min_diameter_km


def site_probabilities(
    recogniser: Recogniser, bearing: Bearing, found: Range, sites: Sequence[SiteTemplate]
) -> dict[str, float]:
    """Of the sites within reach. What they leave of 1 is for a source at none.

    Where sources tend to lie weighs here, and never in the location itself.
    """
    known = recogniser.corrections
    centres = project_km(known.place, (site.place for site in sites))
    reaches_km = np.array([site.reach_km for site in sites])
    counts = (reaches_km >= np.linalg.norm(centres[:, None] - known.positions_km, axis=2).T).sum(0)
    judged = [i for i, site in enumerate(sites) if is_area(site) or counts[i] >= AREA.min_events]
    if not judged:
        return {}
    share = recogniser.calibration.header.fit.distance_share
    ranges_km = found.distance_km * np.exp(np.linspace(-1.0, 1.0, 101))
    misses = np.log(ranges_km[:, None] / np.maximum(found.distances_km, 1e-3)) / max(share, 0.01)
    radial = np.exp(-0.5 * misses**2) @ found.probabilities
    inside = found.probabilities[np.abs(np.log(found.distances_km / found.distance_km)) <= 1].sum()
    mass = np.outer(radial, _STUDENT).ravel()
    azimuths_deg = bearing.backazimuth_deg + bearing.error_deg * _SIGMAS
    points = east_north(ranges_km[:, None], azimuths_deg).reshape(-1, 2)
    likely = mass > 1e-5 * mass.max()
    points, mass = points[likely], inside * mass[likely] / mass[likely].sum()
    spreads_km = AREA.spread_share * known.distances_km + 1e-3
    squares = (
        (points**2).sum(1)[:, None] + known.distances_km**2 - 2 * points @ known.positions_km.T
    )
    crowd = np.exp(-0.5 * squares / spreads_km**2).sum(axis=1)
    mass *= 1 + (AREA.max_gain - 1) * crowd / (crowd + math.sqrt(AREA.max_gain))
    away_km = np.linalg.norm(points[:, None] - centres, axis=2)
    nearest = np.where(away_km <= reaches_km, away_km, np.inf).argmin(axis=1)
    held = (away_km <= reaches_km).any(axis=1)
    totals = np.bincount(nearest[held], mass[held], len(sites)) / (mass.sum() + 1 - inside)
    return {sites[i].site: float(totals[i]) for i in judged if totals[i] > 0}
