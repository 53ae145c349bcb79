"""Where each site's slownesses centre and how far they stray, for one phase and setting.

Each site is a Student-t. Its scale is shrunk towards that of the other sites in its group, and
theirs towards that of all the rest, so that a few events which happen to agree promise little.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from arrayd.core.numbers import Doubles
from arrayd.identify.bounds import FREEDOM, RADIUS_95

_SCALE_PRIOR_EVENTS = 8.0
_CENTRE_PRIOR_EVENTS = 2.0
_ESTIMATION_ALLOWANCE = 1.2
"""Of the variance. The scale is itself an estimate, and drifts with the season and the workings."""
_UNSEEN = 1.5
"""A few events may all come from one corner of a site, or one night's noise."""
_ITERATIONS = 15


@dataclass(frozen=True, slots=True, eq=False)
class SiteSample:
    """One site's measurements."""

    group: str
    offsets: Doubles
    """Measured less theoretical slowness, along and across the path. Shape (events, 2)."""
    typical_s_km: float
    """The 95% bound to expect where no other site says better."""
    model_s_km: float
    """The 95% bound of an uncalibrated phase."""
    mixing_s_km: float = 0.0
    """How far apart the phases lie that share its window. Another blast may favour the other."""


@dataclass(frozen=True, slots=True)
class Scatter:
    correction: tuple[float, float]
    bounds_s_km: tuple[float, float]


def fit_scatter(samples: Mapping[str, SiteSample]) -> dict[str, Scatter]:
    residuals = {site: _residuals(sample.offsets) for site, sample in samples.items()}
    fits = {}
    for site, sample in samples.items():
        kin = [name for name, other in samples.items() if other.group == sample.group]
        variance = np.full(2, (sample.typical_s_km / RADIUS_95) ** 2)
        for names in (samples.keys() - kin, set(kin) - {site}):
            pooled = np.concatenate([np.empty((0, 2)), *(residuals[n] for n in sorted(names))])
            variance = _student(pooled, np.zeros(2), math.inf, variance)[1]
        district = np.concatenate([samples[name].offsets for name in kin])
        borrowed = min(_CENTRE_PRIOR_EVENTS, len(district) - len(sample.offsets))
        centre, variance = _student(sample.offsets, np.median(district, 0), borrowed, variance)
        variance *= _ESTIMATION_ALLOWANCE * (1 + 1 / (len(sample.offsets) + borrowed))
        room = np.hypot(sample.model_s_km, [sample.mixing_s_km, 0.0])
        unseen = _UNSEEN * room / (len(sample.offsets) + 2 * borrowed + 1)
        along, across = np.hypot(RADIUS_95 * np.sqrt(variance), unseen).tolist()
        fits[site] = Scatter((float(centre[0]), float(centre[1])), (along, across))
    return fits


def _residuals(offsets: Doubles) -> Doubles:
    if len(offsets) < 3:
        return np.empty((0, 2))
    return (offsets - np.median(offsets, 0)) * math.sqrt(len(offsets) / (len(offsets) - 1))


def _student(
    points: Doubles, prior_centre: Doubles, centre_weight: float, prior_variance: Doubles
) -> tuple[Doubles, Doubles]:
    """The centre and squared scale by expectation-maximisation, which discounts outliers."""
    fixed = math.isinf(centre_weight)
    centre, variance = prior_centre if fixed else np.median(points, 0), prior_variance
    for _ in range(_ITERATIONS):
        weights = (FREEDOM + 2) / (FREEDOM + ((points - centre) ** 2 / variance).sum(1))
        if not fixed:
            total = weights @ points + centre_weight * prior_centre
            centre = total / (weights.sum() + centre_weight)
        squares = weights @ (points - centre) ** 2 + _SCALE_PRIOR_EVENTS * prior_variance
        variance = squares / (len(points) + _SCALE_PRIOR_EVENTS)
    return centre, variance
