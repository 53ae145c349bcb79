"""Yield against magnitude, by least squares (Kremenetskaya and Asming, 1995, section 4.4)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from arrayd.config.files.tables import Column, Row, read_table
from arrayd.core.errors import InputError, Problem
from arrayd.locate.rays import Floats

COLUMNS = (
    Column("yield_t", "number", aliases=("charge_t",), minimum=1e-6, maximum=1e9),
    Column("ml", "number", False, ("magnitude",), minimum=-10, maximum=10),
    Column("mc", "number", False, ("coda_magnitude", "md"), minimum=-10, maximum=10),
    Column("mine", required=False, aliases=("site",)),
)
PREDICTORS = (("ml",), ("mc",), ("ml", "mc"))


@dataclass(frozen=True, slots=True, eq=False)
class Regression:
    """A least-squares plane, with what its prediction intervals need."""

    x: Floats
    """Shape (rows, predictors)."""
    y: Floats
    coefficients: Floats
    """The intercept, then the slopes."""
    covariance: Floats
    scatter: float
    r: float
    """Between fitted and observed, with the slope's sign if there is only one."""

    def predict(self, x: ArrayLike, level: float = 0.95) -> tuple[Floats, Floats]:
        """The value at each row of `x`, and the half-width that holds a new observation."""
        design = np.insert(np.asarray(x, float).reshape(-1, self.x.shape[1]), 0, 1.0, axis=1)
        variance = self.scatter**2 + np.einsum("ij,jk,ik->i", design, self.covariance, design)
        t = stdtrit(len(self.y) - len(self.coefficients), (1.0 + level) / 2.0)
        return design @ self.coefficients, t * np.sqrt(variance)


@dataclass(frozen=True, slots=True)
class YieldRegression:
    mine: str | None
    """None for all of them together."""
    predictors: tuple[str, ...]
    line: Regression
    """Of log10 of the yield in tonnes."""


def regress(x: Floats, y: Floats) -> Regression | None:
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


def fit_yields(path: Path) -> list[YieldRegression]:
    """All the mines first, then each one, on every set of magnitudes that there are rows for."""
    rows = read_table(path, COLUMNS).rows
    mines = sorted({row["mine"] for row in rows if row["mine"]}, key=lambda name: (len(name), name))
    fits = [*_fits(None, rows)]
    if not fits:
        remedy = "give three or more blasts of different sizes, with yield_t and ml or mc"
        raise InputError(Problem("too few rows to fit", remedy, path))
    for mine in mines:
        fits += _fits(mine, [row for row in rows if row["mine"] == mine])
    return fits


def _fits(mine: str | None, rows: Sequence[Row]) -> Iterator[YieldRegression]:
    for names in PREDICTORS:
        values = np.array([[row[n] for n in ("yield_t", *names)] for row in rows], float)
        values = values.reshape(-1, 1 + len(names))
        values = values[np.isfinite(values).all(axis=1)]
        if line := regress(values[:, 1:], np.log10(values[:, 0])):
            yield YieldRegression(mine, names, line)
