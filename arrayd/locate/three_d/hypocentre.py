"""Location in a 3-D model: the point where the picks' origin times agree best (Asming)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter

from arrayd.config.earth import Point
from arrayd.core.numbers import Doubles
from arrayd.core.records import Ellipse
from arrayd.locate.observations import ellipse_of
from arrayd.locate.three_d.least_squares import NO_PATH_S, add_moments, downhill, products
from arrayd.locate.three_d.tables import Tables
from arrayd.locate.traveltimes import Wave

UNKNOWNS = 4
_STARTS = 3
_STEPS = 50
_NO_CHANCE = 50.0  # a node whose chi-square is this much above the least adds nothing to the errors
_SETTLED = 1e-4  # of the misfit: a full step that gains less has found the floor
_STENCIL = np.vstack([np.zeros(3), np.eye(3)])
_OUTLIER_SIGMAS = 6.0


@dataclass(frozen=True, slots=True)
class ModelPick:
    sensor: Point
    wave: Wave
    time_s: float
    error_s: float = 0.001


@dataclass(frozen=True, slots=True, eq=False)
class Hypocentre:
    position_m: Doubles
    covariance_m2: Doubles
    """Of x, y and z. It spans any other place that fits as well."""
    origin_s: float
    origin_error_s: float
    residuals_s: Doubles
    """Of every pick, used or not."""
    used: tuple[bool, ...]
    chi_square: float
    rms_s: float
    """Weighted as in the fit."""
    at_edge: bool
    """On a side or on the floor of the model, so that the true source may lie beyond."""

    @property
    def error_m(self) -> Doubles:
        return np.sqrt(np.diag(self.covariance_m2))

    @property
    def ellipse_km(self) -> Ellipse:
        return ellipse_of(self.covariance_m2 / 1e6)

    @property
    def freedom(self) -> int:
        return sum(self.used) - UNKNOWNS

    @property
    def variance(self) -> float:
        """The picks' variance over what they state, and never less than 1."""
        return max(1.0, self.chi_square / max(1, self.freedom))

    @property
    def notes(self) -> tuple[str, ...]:
        left_out = self.used.count(False)
        notes = {
            f"{left_out} of {len(self.used)} picks fit no common source and are left out": left_out,
            "the source is at the model's edge, and may lie beyond it": self.at_edge,
            "four picks always fit, so nothing checks this location": self.freedom == 0,
        }
        return tuple(note for note, holds in notes.items() if holds)

    def summary(self) -> dict[str, float]:
        """As it is printed and published. Errors are one standard deviation."""
        return {
            **{f"{n}_m": round(float(v), 2) for n, v in zip("xyz", self.position_m, strict=True)},
            **{
                f"{n}_error_m": round(float(v), 2) for n, v in zip("xyz", self.error_m, strict=True)
            },
            "uncertainty_m": round(math.hypot(*self.error_m), 2),
            "rms_s": self.rms_s,
            "picks": sum(self.used),
        }


def locate_in_model(
    tables: Tables, picks: Sequence[ModelPick], near: Doubles | None = None
) -> Hypocentre | None:
    """None with fewer than four picks, or if no point is in reach of every sensor.

    Up to a quarter of the picks are left out, if they are far from what the rest agree on. With
    `near`, where much the same picks had the source, fewer places are tried.
    """
    if len(picks) < UNKNOWNS:
        return None
    fit = _Search3D(tables, picks, near)
    best = last = fit.solve()
    for _ in range(len(picks) // 4):
        if last is None or last.freedom < 3 or last.chi_square < _OUTLIER_SIGMAS**2:
            break
        fit.weights[fit.least_trusted(last)] = 0.0
        before, last = last, fit.solve()
        if last and before.chi_square - last.chi_square > _OUTLIER_SIGMAS**2 * last.variance:
            best = last
    return best


class _Search3D:
    def __init__(self, tables: Tables, picks: Sequence[ModelPick], near: Doubles | None) -> None:
        self._tables, self._near_m = tables, near
        self._each = [tables.table(pick.sensor, pick.wave) for pick in picks]
        self._travel_s = tables.together(self._each)
        self._first_s = min(pick.time_s for pick in picks)
        self._times_s = np.array([pick.time_s - self._first_s for pick in picks])
        self.weights = np.array([pick.error_s**-2.0 for pick in picks])

    def solve(self) -> Hypocentre | None:
        misfits = self._search()
        if not np.isfinite(misfits).any():
            return None
        medium = self._tables.medium
        refined = [self._descend(start) for start in self._starts(misfits)]
        chi_square, point = min(refined, key=lambda each: each[0])
        origins_s = self._origins_s(point[None])[:, 0]
        origin_s = float(np.average(origins_s, weights=self.weights))
        sides_m = np.concatenate([(point - medium.low)[:2], medium.high - point])
        found = Hypocentre(
            position_m=point,
            covariance_m2=np.zeros((3, 3)),
            origin_s=self._first_s + origin_s,
            origin_error_s=0.0,
            residuals_s=origins_s - origin_s,
            used=tuple(bool(weight) for weight in self.weights),
            chi_square=chi_square,
            rms_s=math.sqrt(chi_square / self.weights.sum()),
            at_edge=bool(sides_m.min() < 0.01 * self._tables.model.step_m),
        )
        fitting = misfits < chi_square + _NO_CHANCE * found.variance
        points = np.vstack([self._tables.search_points[fitting], *(at for _, at in refined)])
        return self._with_errors(
            found, points, np.append(misfits[fitting], [misfit for misfit, _ in refined])
        )

    def least_trusted(self, found: Hypocentre) -> int:
        """The pick whose removal would lower the misfit most."""
        design = self._design(found.position_m)
        leverage = np.einsum("ij,ji->i", design, np.linalg.pinv(design))
        return int(np.argmax(self.weights * found.residuals_s**2 / np.maximum(1 - leverage, 1e-3)))

    def _search(self) -> Doubles:
        """The weighted dispersion of the origin times at each node of the search."""
        total, squares = np.zeros((2, len(self._tables.search_points)))
        for table, time_s, weight in zip(self._each, self._times_s, self.weights, strict=True):
            if weight:
                add_moments(table.search_s, time_s, weight, total, squares)
        with np.errstate(invalid="ignore"):
            misfits = squares - total**2 / self.weights.sum()
        return np.where(np.isfinite(misfits), misfits, np.inf)

    def _starts(self, misfits: Doubles) -> Doubles:
        """The lowest valleys, and the sensors' middle, where the grid may be too coarse for one."""
        if self._near_m is None:
            grid = misfits.reshape([len(indices) for indices in self._tables.search_indices])
            valleys = np.flatnonzero((grid == minimum_filter(grid, 3)) & np.isfinite(grid))
            lowest = valleys[np.argsort(misfits[valleys], kind="stable")[:_STARTS]]
            middle = np.mean([table.sensor for table in self._each], axis=0)
        else:
            lowest, middle = np.array([misfits.argmin()]), self._near_m
        # In the plane of a flat network the misfit has no slope, so step out of it.
        nudge_m = 0.05 * self._tables.model.step_m
        starts = np.vstack([self._tables.search_points[lowest], middle]) + nudge_m
        medium = self._tables.medium
        margin_m = np.minimum(nudge_m, (medium.high - medium.low) / 4)
        return np.clip(starts, medium.low + margin_m, medium.high - margin_m)

    def _origins_s(self, points: Doubles) -> Doubles:
        """Shape (picks, points)."""
        travel_s = self._travel_s(points)
        return self._times_s[:, None] - np.where(np.isfinite(travel_s), travel_s, NO_PATH_S)

    def _near(self, point: Doubles) -> Doubles:
        """Each pick's origin time, then its slopes along x, y and z. Shape (picks, 4)."""
        step_m = 1e-3 * self._tables.model.step_m
        values = self._origins_s(point + step_m * _STENCIL)
        values[:, 1:] = (values[:, 1:] - values[:, :1]) / step_m
        return values

    def _descend(self, point: Doubles) -> tuple[float, Doubles]:
        """Levenberg and Marquardt's method within the extent. SciPy's takes many times as long."""
        low, high = self._tables.medium.low, self._tables.medium.high
        step_m = 1e-3 * self._tables.model.step_m
        stencil = step_m * _STENCIL

        def products_at(point: Doubles) -> Doubles:
            return products(self._travel_s(point + stencil), self._times_s, self.weights, step_m)

        here, damping = products_at(point), 1e-3
        for _ in range(_STEPS):
            moved = downhill(here, point, low, high, damping)
            if math.dist(moved, point) < step_m / 10:
                break
            there = products_at(moved)
            if (gain := here[0, 0] - there[0, 0]) > 0:
                point, here, damping = moved, there, max(damping / 10, 1e-12)
                if damping < 1e-6 and gain < _SETTLED * here[0, 0]:
                    break
            else:
                damping *= 10
        return float(here[0, 0]), point

    def _design(self, point: Doubles) -> Doubles:
        columns = np.column_stack([self._near(point)[:, 1:], np.ones(len(self._each))])
        return np.sqrt(self.weights)[:, None] * columns

    def _with_errors(self, found: Hypocentre, points: Doubles, misfits: Doubles) -> Hypocentre:
        """The larger of the linear errors and the spread of every place that fits."""
        design, medium = self._design(found.position_m), self._tables.medium
        within_extent = np.diag([*(12.0 / (medium.high - medium.low) ** 2), 0.0])
        covariance = np.linalg.inv(design.T @ design / found.variance + within_extent)
        linear = covariance[:3, :3]
        chances = np.exp(-0.5 * np.maximum(misfits - found.chi_square, 0.0) / found.variance)
        offsets_m = points - found.position_m
        spread = (chances * offsets_m.T) @ offsets_m / chances.sum()
        excess, axes = np.linalg.eigh(spread - linear)
        whole = linear + (axes * np.maximum(excess, 0.0)) @ axes.T
        origin_error_s = math.sqrt(abs(covariance[3, 3] * np.trace(whole) / np.trace(linear)))
        return replace(found, covariance_m2=whole, origin_error_s=origin_error_s)
