"""How activity dies away after a blast: Omori's law, and the logarithm of Besedina's swarm."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from arrayd.core.numbers import Doubles
from arrayd.core.time import NS, Time
from arrayd.mine.catalogue import Catalogue
from arrayd.mine.regression import regress

_MIN_EVENTS = 20
_ONE_ROUND_H = 0.1  # a mass blast fires its chambers up to a minute apart
_BINS = 48
_FIRST_EDGE = 1e-5  # of the span
_P_RANGE = (0.2, 3.0)


@dataclass(frozen=True, slots=True, eq=False)
class Omori:
    """A rate that goes as 1 / (t + c)^p, over a steady background."""

    p: float
    p_error: float
    c_s: float
    background_share: float
    edges_s: Doubles
    counts: NDArray[np.int64]

    def expected(self) -> Doubles:
        """The count in each bin."""
        return self.counts.sum() * _shares(self.edges_s, self.p, self.c_s, self.background_share)


@dataclass(frozen=True, slots=True)
class SwarmLaw:
    """Besedina's equation 11: the count after t hours is slope ln(t + t0) + intercept."""

    slope: float
    intercept: float
    t0_h: float
    r_squared: float

    def rate_per_h(self, lag_h: float) -> float:
        return self.slope / (lag_h + self.t0_h)

    def falls_by(self, lag_h: float) -> bool:
        """Whether the rate is down to a third by then, as a swarm's is."""
        return self.rate_per_h(lag_h) <= self.rate_per_h(0.0) / 3


def lag_edges(span: float) -> Doubles:
    return np.append(0.0, np.geomspace(_FIRST_EDGE * span, span, _BINS))


def fit_omori(edges_s: Doubles, counts: NDArray[np.int64]) -> Omori | None:
    """By maximum likelihood. None if the events are too few, or no more than a steady rate."""
    if counts.sum() < _MIN_EVENTS:
        return None

    def cost(values: Doubles) -> float:
        shares = _shares(edges_s, values[0], math.exp(values[1]), values[2])
        return -float(counts @ np.log(shares + 1e-300))

    log_first, log_span = math.log(edges_s[1]), math.log(edges_s[-1])
    bounds = [_P_RANGE, (log_first - 2.0, log_span), (0.0, 1.0)]
    starts = [(1.1, max(log_span - back, log_first - 1.0), 0.3) for back in (3.0, 7.0)]
    best = min(
        (minimize(cost, x, method="Nelder-Mead", bounds=bounds) for x in starts),
        key=lambda r: r.fun,
    )
    if cost(np.array([1.0, log_span, 1.0])) - best.fun < 5.7:  # 1%, for three parameters
        return None
    p, log_c, background = best.x
    # Fisher's information of a multinomial, from the slopes of its shares.
    shares = _shares(edges_s, p, math.exp(log_c), background)
    moved = (best.x + 1e-5 * step for step in np.eye(3))
    slopes = np.array([_shares(edges_s, q, math.exp(c), b) - shares for q, c, b in moved]) / 1e-5
    covariance = np.linalg.pinv(counts.sum() * (slopes / (shares + 1e-300)) @ slopes.T)
    return Omori(p, math.sqrt(covariance[0, 0]), math.exp(log_c), background, edges_s, counts)


def _shares(edges_s: Doubles, p: float, c_s: float, background: float) -> Doubles:
    logs = np.log1p(edges_s / c_s)
    total = logs if abs(p - 1.0) < 1e-9 else np.expm1((1.0 - p) * logs)
    return np.diff((1.0 - background) * total / total[-1] + background * edges_s / edges_s[-1])


def swarm_lags_h(catalogue: Catalogue, blast: Time, hours: float | None) -> Doubles:
    """Of the events that follow a blast: for so many `hours`, or else up to the next blast."""
    lags_h = (catalogue.time - blast) / NS / 3600.0
    end_h = hours or lags_h[catalogue.is_blast & (lags_h > _ONE_ROUND_H)].min(initial=np.inf)
    return lags_h[~catalogue.is_blast & (lags_h > 0) & (lags_h <= end_h)]


def fit_swarm(lags_h: Doubles) -> SwarmLaw | None:
    """`lags_h` are in order. t0 is whichever fits best."""
    counts = np.arange(1.0, len(lags_h) + 1.0)
    if len(lags_h) < 5:
        return None
    trials = [
        (line, t0_h)
        for t0_h in np.geomspace(1e-5 * lags_h[-1], lags_h[-1], 200)
        if (line := regress(np.log(lags_h + t0_h)[:, None], counts))
    ]
    if not trials:
        return None
    line, t0_h = max(trials, key=lambda trial: trial[0].r)
    return SwarmLaw(line.coefficients[1], line.coefficients[0], t0_h, line.r**2)
