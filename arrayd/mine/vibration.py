"""Peak ground velocity against scaled distance: Besedina and others (2021), equation 1."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from arrayd.core.errors import InputError, Problem
from arrayd.formats.tables import Column, read_table
from arrayd.mine.regression import Regression, regress

_COLUMNS = tuple(
    Column(name, "number", minimum=1e-9, maximum=1e12)
    for name in ("charge_kg", "distance_m", "pgv_mm_s")
)


@dataclass(frozen=True, slots=True)
class VibrationLaw:
    """PGV in mm/s is coefficient (q^(1/3) / R)^exponent, with q in kg a delay and R in metres.

    The defaults are the paper's, for ripple-fired blasts in the Gubkin mine.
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
        """Beyond which the motion is below a limit."""
        return float(
            np.cbrt(charge_kg) * np.float64(self.coefficient / pgv_mm_s) ** (1 / self.exponent)
        )


def scaled_distance(charge_kg: float, distance_m: float) -> float:
    return distance_m / np.cbrt(charge_kg)


def fit_vibration(path: Path) -> VibrationLaw:
    rows = read_table(path, _COLUMNS).rows
    scaled = np.log10([scaled_distance(row["charge_kg"], row["distance_m"]) for row in rows])
    line = regress(scaled.reshape(-1, 1), np.log10([row["pgv_mm_s"] for row in rows]))
    if line is None or line.coefficients[1] >= 0:
        remedy = "give three or more readings, at different scaled distances"
        raise InputError(Problem("the velocities show no fall with distance", remedy, path))
    return VibrationLaw(10.0 ** line.coefficients[0], -line.coefficients[1], line)
