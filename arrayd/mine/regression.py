"""Least squares with prediction intervals, and a blast's yield and ground motion fitted by it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from arrayd.core.errors import InputError, Problem
from arrayd.core.numbers import Doubles
from arrayd.formats.tables import Column, Row, read_table


@dataclass(frozen=True, slots=True, eq=False)
class Regression:
    """A least-squares plane, with what its prediction intervals need."""

    x: Doubles
    """Shape (rows, predictors)."""
    y: Doubles
    coefficients: Doubles
    """The intercept, then the slopes."""
    covariance: Doubles
    scatter: float
    r: float
    """Between fitted and observed, with the slope's sign if there is only one."""

    def interval(self, x: ArrayLike) -> tuple[float, tuple[float, float]]:
        """For a line in log10: the value at one `x`, and what holds 95% of new observations."""
        (middle,), (half,) = self.predict(x)
        return 10.0**middle, (10.0 ** (middle - half), 10.0 ** (middle + half))

    def predict(self, x: ArrayLike, below: float = 0.975) -> tuple[Doubles, Doubles]:
        """The value at each row of `x`, and how far above it the share `below` of new ones ends.

        By default that is the half-width which holds 95%.
        """
        design = np.insert(np.asarray(x, float).reshape(-1, self.x.shape[1]), 0, 1.0, axis=1)
        variance = self.scatter**2 + np.einsum("ij,jk,ik->i", design, self.covariance, design)
        t = stdtrit(len(self.y) - len(self.coefficients), below)
        return design @ self.coefficients, t * np.sqrt(variance)


def regress(x: Doubles, y: Doubles) -> Regression | None:
    """None if the rows are too few, or too alike, to give a fit and its scatter."""
    design = np.insert(x, 0, 1.0, axis=1)
    if (
        len(y) <= design.shape[1]
        or np.linalg.matrix_rank(design) < design.shape[1]
        or not np.ptp(y)
    ):
        return None
    coefficients = np.linalg.lstsq(design, y)[0].astype(float)
    left = float(np.sum((y - design @ coefficients) ** 2))
    variance = left / (len(y) - design.shape[1])
    r = np.sqrt(max(0.0, 1.0 - left / np.sum((y - y.mean()) ** 2)))
    sign = np.sign(coefficients[1]) if x.shape[1] == 1 else 1.0
    covariance = variance * np.linalg.inv(design.T @ design)
    return Regression(x, y, coefficients, covariance, variance**0.5, float(sign * r))


_YIELD_COLUMNS = (
    Column("yield_t", "number", aliases=("charge_t",), minimum=1e-6, maximum=1e9),
    Column("ml", "number", False, ("magnitude",), minimum=-10, maximum=10),
    Column("mc", "number", False, ("coda_magnitude", "md"), minimum=-10, maximum=10),
    Column("mine", required=False, aliases=("site",)),
)
_PREDICTORS = (("ml",), ("mc",), ("ml", "mc"))


@dataclass(frozen=True, slots=True)
class YieldRegression:
    """Yield against magnitude (Kremenetskaya and Asming, 1995, section 4.4)."""

    mine: str | None
    """None for all of them together."""
    predictors: tuple[str, ...]
    line: Regression
    """Of log10 of the yield in tonnes."""


def fit_yields(path: Path) -> list[YieldRegression]:
    """All the mines first, then each one, on every set of magnitudes that there are rows for."""
    rows = read_table(path, _YIELD_COLUMNS).rows
    mines = sorted({row["mine"] for row in rows if row["mine"]}, key=lambda name: (len(name), name))
    fits = [*_fits(None, rows)]
    if not fits:
        remedy = "give three or more blasts of different sizes, with yield_t and ml or mc"
        raise InputError(Problem("too few rows to fit", remedy, path))
    for mine in mines:
        fits += _fits(mine, [row for row in rows if row["mine"] == mine])
    return fits


def _fits(mine: str | None, rows: Sequence[Row]) -> Iterator[YieldRegression]:
    for names in _PREDICTORS:
        values = np.array([[row[n] for n in ("yield_t", *names)] for row in rows], float)
        values = values.reshape(-1, 1 + len(names))
        values = values[np.isfinite(values).all(axis=1)]
        if line := regress(values[:, 1:], np.log10(values[:, 0])):
            yield YieldRegression(mine, names, line)


_VIBRATION_COLUMNS = tuple(
    Column(name, "number", minimum=1e-9, maximum=1e12)
    for name in ("charge_kg", "distance_m", "pgv_mm_s")
)


@dataclass(frozen=True, slots=True)
class VibrationLaw:
    """PGV in mm/s is coefficient (q^(1/3) / R)^exponent, with q in kg a delay and R in metres.

    This is equation 1 of Besedina and others (2021). The defaults are the paper's, for
    ripple-fired blasts in the Gubkin mine.
    """

    coefficient: float = 4110.0
    exponent: float = 1.73
    line: Regression | None = None
    """Of log10 PGV on log10 scaled distance, if the law was fitted."""

    def pgv_mm_s(self, charge_kg: float, distance_m: float) -> float:
        return float(self.coefficient * scaled_distance(charge_kg, distance_m) ** -self.exponent)

    def interval_mm_s(self, scaled: float) -> tuple[float, float] | None:
        """What holds 95% of new readings. The published law comes with no scatter."""
        return self.line.interval(np.log10(scaled))[1] if self.line else None

    def distance_m(self, charge_kg: float, pgv_mm_s: float) -> float:
        """At which half of the blasts exceed a limit."""
        return float(
            np.cbrt(charge_kg) * np.float64(self.coefficient / pgv_mm_s) ** (1 / self.exponent)
        )

    def distance_95_m(self, charge_kg: float, pgv_mm_s: float, scatter: float) -> float | None:
        """At which 95% of blasts stay below a limit. A fitted law has a `scatter` of its own.

        None if the fit is so poor that no distance within a factor of 1,000 will do.
        """
        half_m = self.distance_m(charge_kg, pgv_mm_s)
        if self.line is None:
            return float(half_m * 10.0 ** (ndtri(0.95) * scatter / self.exponent))
        tried_m = half_m * np.logspace(0, 3, 6001)
        middle, above = self.line.predict(np.log10(tried_m / np.cbrt(charge_kg)), 0.95)
        safe_m = tried_m[middle + above <= np.log10(pgv_mm_s)]
        return float(safe_m[0]) if len(safe_m) else None


def scaled_distance(charge_kg: float, distance_m: float) -> float:
    return distance_m / np.cbrt(charge_kg)


def fit_vibration(path: Path) -> VibrationLaw:
    rows = read_table(path, _VIBRATION_COLUMNS).rows
    scaled = np.log10([scaled_distance(row["charge_kg"], row["distance_m"]) for row in rows])
    line = regress(scaled.reshape(-1, 1), np.log10([row["pgv_mm_s"] for row in rows]))
    if line is None or line.coefficients[1] >= 0:
        remedy = "give three or more readings, at different scaled distances"
        raise InputError(Problem("the velocities show no fall with distance", remedy, path))
    return VibrationLaw(10.0 ** line.coefficients[0], -line.coefficients[1], line)
