"""Least squares with prediction intervals, for yields, ground motion and swarms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from arrayd.core.numbers import Doubles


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

    def predict(self, x: ArrayLike) -> tuple[Doubles, Doubles]:
        """The value at each row of `x`, and the half-width that holds 95% of new ones."""
        design = np.insert(np.asarray(x, float).reshape(-1, self.x.shape[1]), 0, 1.0, axis=1)
        variance = self.scatter**2 + np.einsum("ij,jk,ik->i", design, self.covariance, design)
        t = stdtrit(len(self.y) - len(self.coefficients), 0.975)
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
