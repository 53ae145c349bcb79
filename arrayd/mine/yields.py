"""Yield against magnitude, by least squares (Kremenetskaya and Asming, 1995, section 4.4)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from arrayd.core.errors import InputError, Problem
from arrayd.formats.tables import Column, Row, read_table
from arrayd.mine.regression import Regression, regress

_COLUMNS = (
    Column("yield_t", "number", aliases=("charge_t",), minimum=1e-6, maximum=1e9),
    Column("ml", "number", False, ("magnitude",), minimum=-10, maximum=10),
    Column("mc", "number", False, ("coda_magnitude", "md"), minimum=-10, maximum=10),
    Column("mine", required=False, aliases=("site",)),
)
_PREDICTORS = (("ml",), ("mc",), ("ml", "mc"))


@dataclass(frozen=True, slots=True)
class YieldRegression:
    mine: str | None
    """None for all of them together."""
    predictors: tuple[str, ...]
    line: Regression
    """Of log10 of the yield in tonnes."""


def fit_yields(path: Path) -> list[YieldRegression]:
    """All the mines first, then each one, on every set of magnitudes that there are rows for."""
    rows = read_table(path, _COLUMNS).rows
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
