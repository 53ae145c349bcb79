"""A hypocentre anywhere on Earth, from the arrivals at several stations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arrayd.core.bias import bias_of_aperture_s_km
from arrayd.core.geometry import KM_PER_DEG
from arrayd.core.numbers import Doubles
from arrayd.core.phases import CORE_PHASES, family_of
from arrayd.core.slowness import turn_deg
from arrayd.core.time import NS, ns
from arrayd.locate import globe
from arrayd.locate.ak135 import EarthTimes
from arrayd.locate.misfit import LOCATOR, OUTLIER_SIGMAS, covariance_of
from arrayd.locate.observations import Corrections, Location, Observation, Residual, ellipse_of


@dataclass(frozen=True, slots=True)
class DistantParameters:
    """How the worldwide locator weighs arrivals."""

    p_errors_s: tuple[tuple[float, float], ...] = ((0, 0.5), (3, 1.2), (15, 2.5), (22, 2), (30, 1))
    """The error of a 1-D model's P by distance in degrees. The upper mantle varies most."""
    grid_points: int = 5000
    """Trial epicentres, about 3 degrees apart."""
    slacks_s: tuple[float, ...] = (12.0, 4.0)
    """Added to the errors on that grid and then in turn, so that a rough start finds its way."""
    starts: int = 6
    """So many separate minima of the grid are refined."""
    trial_depths_km: tuple[float, ...] = (0.0, 200.0, 550.0)
    """Of the grid."""
    depth_scatter_km: float = 150.0
    """What is known of a depth without any data. It keeps an open depth in the ellipse."""
    deep_cost: float = 2.5
    """Most sources are shallow, so one far below the crust must fit this much better."""
    max_depth_error_km: float = 30.0
    """A depth is solved for if its error is under this, or under a third of it."""
    relabel_cost: float = 2.5
    """Of taking an arrival for another phase than its label says."""
    rival_cost: float = 3.0
    """A second minimum that costs no more than this above the best is within its 95% region."""
    max_ellipse_km: float = 3000.0
    """Beyond this an ellipse no longer describes the error."""


DISTANT = DistantParameters()
_ERROR_FACTORS = {"PP": 2.5, "pP": 1.5, "sP": 1.5, "SS": 5.0, "Lg": 4.0, "Rg": 15.0, "I": 100.0}
"""Times the error of P. Other P waves have 1.2 and other S waves 3."""
_MEANINGS = {
    "P": ("P", *CORE_PHASES),
    "PKP": (*CORE_PHASES, "PKiKP"),
    "pPKP": ("pPKPdf", "pPKPbc"),
    "SKP": ("SKPdf", "SKPbc"),
    "Pn": ("Pn", "P"),
    "Pb": ("P", "Pg"),
    "Sn": ("Sn", "S"),
    "Sb": ("S", "Sg"),
    "": ("P", *CORE_PHASES),
}
"""The phases that a label stands for, where that is not just the one of its name."""
_CONFUSED = (
    ("P", "Pg", *CORE_PHASES),
    ("PKiKP", *CORE_PHASES),
    ("pP", "sP"),
    ("S", "Sg", "Lg"),
    ("S", "SKS"),
)
_WORST_COST = 6.0


def _robust(sigmas: Doubles) -> Doubles:
    """As `misfit.cost_of`."""
    size, full = np.minimum(np.abs(sigmas), 6.0), LOCATOR.full_weight_sigmas
    return np.minimum(size, full) ** 2 / 2 + full**2 * np.log(np.maximum(size, full) / full)


@dataclass(frozen=True, slots=True)
class _Origin:
    point: Doubles
    depth_km: float
    time_s: float


@dataclass(frozen=True, slots=True)
class _Fit:
    """Arrays of shape (3, arrivals) hold time, backazimuth and slowness, NaN where unmeasured."""

    origin: _Origin
    cost: float
    phases: np.ndarray
    distances_deg: Doubles
    residuals: Doubles
    errors: Doubles
    slownesses_s_km: Doubles

    def weights(self, strict: bool) -> Doubles:
        size = np.nan_to_num(np.abs(self.residuals / self.errors), nan=np.inf)
        weights = (LOCATOR.full_weight_sigmas / np.maximum(size, LOCATOR.full_weight_sigmas)) ** 2
        return np.where(size > (OUTLIER_SIGMAS if strict else 3 * OUTLIER_SIGMAS), 0.0, weights)


class _Arrivals:
    """The observations as arrays, and how well a trial origin explains them."""

    def __init__(self, observations: Sequence[Observation], earth: EarthTimes) -> None:
        self.earth, self.observations = earth, observations
        self.epoch = min(seen.time for seen in observations if seen.time is not None)
        self.stations = np.array([globe.vector_of(seen.place) for seen in observations])
        rows = [
            (
                None if o.time is None else (o.time - self.epoch) / NS - o.time_correction_s,
                o.backazimuth_deg,
                o.slowness_s_km,
                o.time_error_s,
                o.backazimuth_error_deg,
                o.slowness_error_s_km,
            )
            for o in observations
        ]
        self.measured, self._errors = np.array(rows, float).T.reshape(2, 3, -1)
        self.follows = np.array([self._follows(seen) for seen in observations])
        """Whether it comes after another of its kind at its station, and so may be mere coda."""
        costs = [self._label_costs(*pair) for pair in zip(observations, self.follows, strict=True)]
        self._costs = np.array(costs).T
        usual = {"P": 1.2, "S": 3.0}
        factors = [_ERROR_FACTORS.get(p) or usual[family_of(p)] for p in earth.phases]
        self._factors = np.where(np.array(earth.phases) == "P", 1.0, factors)[:, None]

    def _follows(self, seen: Observation) -> bool:
        return seen.phase in ("P", "S", "") and any(
            other.array == seen.array
            and (other.time or math.inf) < (seen.time or -math.inf)
            and seen.phase in ("", family_of(other.phase))
            for other in self.observations
        )

    def _label_costs(self, seen: Observation, follows: bool) -> list[float]:
        meant = _MEANINGS.get(seen.phase, (seen.phase,))
        others = {phase for group in _CONFUSED if meant[0] in group for phase in group}
        if follows:
            others = {p for p in self.earth.phases if seen.phase in ("", family_of(p))}
        costs = dict.fromkeys(others, DISTANT.relabel_cost) | dict.fromkeys(meant, 0.01)
        return [(costs | {meant[0]: 0.0}).get(phase, math.inf) for phase in self.earth.phases]

    def fit(self, origin: _Origin, slack_s: float = 0.0) -> _Fit:
        """Each arrival as the phase that suits it best."""
        distances_deg, backazimuths_deg = globe.paths(self.stations, origin.point)
        times_s, slownesses = self.earth.at(origin.depth_km, distances_deg)
        model_s = self._factors * np.interp(distances_deg, *np.array(DISTANT.p_errors_s).T)
        errors_s = np.sqrt(self._errors[0] ** 2 + model_s**2 + slack_s**2)
        late_s = self.measured[0] - origin.time_s - times_s
        # An arrival that fits nothing keeps its own label, and the nearest phase of that name.
        costs = np.nan_to_num(_robust(late_s / errors_s) + 1e-6 * np.abs(late_s))
        costs += 10 * ((costs > _robust(np.array(OUTLIER_SIGMAS))) & (self._costs > 1))
        costs = np.where(np.isnan(times_s), np.inf, costs + self._costs)
        chosen = costs.argmin(axis=0), np.arange(len(distances_deg))
        exists = np.isfinite(costs[chosen])
        slowness = np.where(exists, slownesses[chosen], np.nan)
        turned_deg = turn_deg(self.measured[1], backazimuths_deg)
        residuals = np.array(
            [np.where(exists, late_s[chosen], np.nan), turned_deg, self.measured[2] - slowness]
        )
        errors = np.array([errors_s[chosen], *self._direction_errors(slowness)])
        cost = np.minimum(costs[chosen], np.where(self.follows, _WORST_COST / 2, _WORST_COST)).sum()
        cost += np.nansum(np.minimum(_robust(residuals[1:] / errors[1:]), _WORST_COST / 2))
        cost += DISTANT.deep_cost * (1 - math.exp(-origin.depth_km / 70.0))
        phases = np.where(exists, chosen[0], -1)
        return _Fit(origin, float(cost), phases, distances_deg, residuals, errors, slowness)

    def _direction_errors(self, slownesses_s_km: Doubles) -> tuple[Doubles, Doubles]:
        bias = bias_of_aperture_s_km()
        bent_deg = np.degrees(bias / np.fmax(np.nan_to_num(slownesses_s_km, nan=0.1), 1e-3))
        return np.hypot(self._errors[1], np.maximum(bent_deg, 5.0)), np.hypot(self._errors[2], bias)

    def rough_origins(self, points: Doubles, depth_km: float) -> tuple[Doubles, Doubles]:
        """The cost and origin time at many points, with each arrival held to its label."""
        costs, origins = np.zeros(len(points)), []
        for i, (time_s, backazimuth_deg, _) in enumerate(self.measured.T):
            distances_deg, azimuths_deg = globe.paths(self.stations[i], points)
            meant = _MEANINGS.get(label := self.observations[i].phase, (label,))
            times_s = self.earth.at(depth_km, distances_deg, meant)[0]
            if meant[0] == "P":  # the diffracted wave is seldom what was read deep in the shadow
                times_s[0, distances_deg > 115] = np.nan
            if not (self.follows[i] or np.isnan(time_s)):
                origins.append(time_s - np.fmin.reduce(times_s, axis=0))
            if not np.isnan(backazimuth_deg):
                turned_deg = turn_deg(backazimuth_deg, azimuths_deg)
                costs += np.minimum((turned_deg / math.hypot(self._errors[1, i], 15)) ** 2 / 2, 3.0)
        implied = np.sort(origins, axis=0)  # NaN goes last
        middle = np.maximum(np.isfinite(implied).sum(axis=0) - 1, 0) // 2
        origin_s = np.nan_to_num(implied[middle, np.arange(len(points))])
        late = np.nan_to_num(np.abs(implied - origin_s) / DISTANT.slacks_s[0], nan=np.inf)
        return costs + np.minimum(np.log1p(late**2), _WORST_COST).sum(axis=0), origin_s

    def normal_equations(self, fit: _Fit, strict: bool) -> Doubles:
        """Shape (5, 5), for east, north, time and depth, bordered by the right-hand side."""
        origin, each = fit.origin, (fit.phases, np.arange(len(fit.phases)))
        azimuths = np.radians(globe.paths(origin.point, self.stations)[1])
        away = -np.array([np.sin(azimuths), np.cos(azimuths)])
        across_deg = KM_PER_DEG * np.maximum(np.sin(np.radians(fit.distances_deg)), 1e-4)
        step_km = 1.0 if origin.depth_km < 1.0 else -1.0
        here, there = (
            self.earth.at(origin.depth_km + km, fit.distances_deg)[0][each] for km in (0, step_km)
        )
        farther = self.earth.at(origin.depth_km, fit.distances_deg + 1.0)[1][each]
        slope = np.where(  # a guided wave travels more slowly than it crosses an array
            np.isin(np.array(self.earth.phases)[fit.phases], ("Lg", "I")),
            here / np.maximum(fit.distances_deg * KM_PER_DEG, 1.0),
            fit.slownesses_s_km,
        )
        design = np.zeros((5, *fit.residuals.shape))
        design[:4, 0] = [*(slope * away), np.ones(len(slope)), (there - here) / step_km]
        design[:2, 1] = np.array([away[1], -away[0]]) / across_deg
        design[:2, 2] = away * (farther - fit.slownesses_s_km) / KM_PER_DEG
        design[4] = fit.residuals
        rows = np.nan_to_num(design * np.sqrt(fit.weights(strict)) / fit.errors).reshape(5, -1)
        return rows @ rows.T

    def descend(
        self, origin: _Origin, slack_s: float = 0.0, free: bool = False, strict: bool = False
    ) -> _Fit:
        """Gauss-Newton steps. With `free`, in depth too. `strict` drops outliers."""
        now, size = self.fit(origin, slack_s), 4 if free else 3
        for _ in range(20):
            system = self.normal_equations(now, strict)
            damping = np.diag([1e-7, 1e-7, 1e-7, DISTANT.depth_scatter_km**-2][:size])
            step = np.linalg.solve(system[:size, :size] + damping, system[:size, 4])
            if step @ system[:size, 4] < 1e-3:
                break
            trials = (self._stepped(now.origin, share * step) for share in (1, 0.3, 0.1))
            fits = (self.fit(trial, slack_s) for trial in trials)
            if (better := next((fit for fit in fits if fit.cost < now.cost), None)) is None:
                break
            now = better
        return now

    def _stepped(self, origin: _Origin, step: Doubles) -> _Origin:
        east, north, later_s = step[:3].tolist()
        arc_deg, azimuth = math.hypot(east, north) / KM_PER_DEG, math.atan2(east, north)
        depth_km = min(max(origin.depth_km + step[3:].sum(), 0.0), self.earth.depths_km[-1])
        point = globe.moved(origin.point, arc_deg, math.degrees(azimuth))
        return _Origin(point, float(depth_km), origin.time_s + later_s)

    def at_depth(self, fit: _Fit, depth_km: float) -> _Fit:
        """The best origin at another depth, starting from the time that keeps the first P."""
        before, after = (
            self.earth.at(km, fit.distances_deg, ("P",))[0]
            for km in (fit.origin.depth_km, depth_km)
        )
        later_s = float(np.median(np.nan_to_num(before - after)))
        origin = _Origin(fit.origin.point, depth_km, fit.origin.time_s + later_s)
        return self.descend(self.descend(origin, DISTANT.slacks_s[-1]).origin)


def locate_distant(
    observations: Sequence[Observation],
    earth: EarthTimes,
    depth_km: float | None = None,
    *,
    usual_depth_km: float = 0.0,
    corrections: Corrections | None = None,
) -> Location | None:
    """The best origin, or None if the arrivals do not fix one.

    Without `depth_km` the depth is solved for, or held at `usual_depth_km` if they leave it open.
    """
    if all(seen.time is None for seen in observations):
        return None
    arrivals = _Arrivals(observations, earth)
    depths_km = DISTANT.trial_depths_km if depth_km is None else (depth_km,)
    best, *others = sorted(_minima(arrivals, depths_km), key=lambda fit: fit.cost)
    rivals = [
        globe.place_at(f.origin.point) for f in others if f.cost < best.cost + DISTANT.rival_cost
    ]
    if corrections:
        place = globe.place_at(best.origin.point)
        named = zip(observations, _names(arrivals, best), strict=True)
        late = [replace(o, time_correction_s=corrections(o.array, p, place)) for o, p in named]
        arrivals = _Arrivals(late, earth)
        best = arrivals.descend(best.origin)
    found = _with_depth(arrivals, best, depth_km is None, usual_depth_km)
    if found is None:
        return None
    apart = (p for p in rivals if found.place.path_to(p)[0] > 2 * found.ellipse_km.major + 100.0)
    return replace(found, rival=next(apart, None))


def _with_depth(
    arrivals: _Arrivals, best: _Fit, solve: bool, usual_depth_km: float
) -> Location | None:
    if solve:
        # A depth phase may be taken for another, so the misfit has several minima in depth.
        levels = (arrivals.at_depth(best, km) for km in arrivals.earth.depths_km.tolist())
        best = min(best, *levels, key=lambda fit: fit.cost)
        best = arrivals.descend(best.origin, free=True)
        best = arrivals.descend(best.origin, free=True, strict=True)
        found = _location(arrivals, best, depth_is_open=True)
        allowed_km = max(DISTANT.max_depth_error_km, best.origin.depth_km / 3)
        if found is None or (found.depth_error_km or math.inf) < allowed_km:
            return found
        free, best = best, arrivals.at_depth(best, usual_depth_km)
        if best.cost > free.cost + 1.0:  # the depth is rough, but it is not the usual one
            return found
    found = _location(arrivals, arrivals.descend(best.origin, strict=True), solve)
    return found and replace(found, depth_error_km=None)


def _minima(arrivals: _Arrivals, depths_km: Sequence[float]) -> list[_Fit]:
    """From a grid over the globe, which is finer round the station that heard it first."""
    first = arrivals.stations[np.nanargmin(arrivals.measured[0])]
    rings = np.meshgrid(np.geomspace(0.2, 15.0, 16), np.arange(0.0, 360.0, 12.0))
    near = globe.moved(first, *rings).reshape(-1, 3)
    points = np.concatenate([globe.spread_evenly(DISTANT.grid_points), near])
    fits = []
    for depth_km in depths_km:
        costs, origins_s = arrivals.rough_origins(points, depth_km)
        for _ in range(DISTANT.starts if depth_km == depths_km[0] else 2):
            at = int(costs.argmin())
            origin = _Origin(points[at], depth_km, float(origins_s[at]))
            for slack_s in DISTANT.slacks_s:
                origin = arrivals.descend(origin, slack_s, free=depth_km != depths_km[0]).origin
            fits.append(arrivals.descend(origin))
            costs[globe.paths(points[at], points)[0] < 5.0] = np.inf
    return fits


def _names(arrivals: _Arrivals, fit: _Fit) -> list[str]:
    names, weights = [], fit.weights(strict=True)[0]
    reflected_s = arrivals.earth.at(fit.origin.depth_km, fit.distances_deg, ("PcP",))[0][0]
    for i, seen in enumerate(arrivals.observations):
        name = arrivals.earth.phases[fit.phases[i]] if fit.phases[i] >= 0 else None
        if name is None or (arrivals.follows[i] and not weights[i]):
            name = f"{family_of(seen.phase)}x"
        elif name == "P" and np.isnan(reflected_s[i]):  # there P has met the core
            name = "Pdiff"
        names.append(name)
    return names


def _location(arrivals: _Arrivals, fit: _Fit, depth_is_open: bool) -> Location | None:
    system, weights = arrivals.normal_equations(fit, strict=True), fit.weights(strict=True)
    size = 4 if depth_is_open else 3
    normal = system[:size, :size] + np.diag([0, 0, 0, DISTANT.depth_scatter_km**-2][:size])
    if (weights[:2] > 0).sum() < 3:
        return None
    if (covariance := covariance_of(normal, system[4, 4], (weights > 0).sum() - 3)) is None:
        return None
    ellipse_km = ellipse_of(covariance)
    if not ellipse_km.major < DISTANT.max_ellipse_km:
        return None
    residuals = []
    for i, name in enumerate(_names(arrivals, fit)):
        late_s, turned_deg, more = (
            None if math.isnan(r) else r for r in fit.residuals[:, i].tolist()
        )
        array, km = arrivals.observations[i].array, float(fit.distances_deg[i] * KM_PER_DEG)
        residuals.append(Residual(array, name, km, late_s, turned_deg, more, float(weights[0, i])))
    return Location(
        globe.place_at(fit.origin.point),
        arrivals.epoch + ns(fit.origin.time_s),
        math.sqrt(covariance[2, 2]),
        ellipse_km,
        tuple(residuals),
        fit.origin.depth_km,
        math.sqrt(covariance[3, 3]) if depth_is_open else None,
    )
