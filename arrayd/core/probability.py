"""The bounds and densities of errors, and sums of log odds. Real errors follow a Student-t."""

import math
from collections.abc import Sequence
from typing import TypeVar

from arrayd.core.numbers import Doubles

RADIUS_95_SIGMAS = math.sqrt(5.991)
"""The circle that holds 95% of a normal distribution in a plane."""
Squares = TypeVar("Squares", float, Doubles)


def student(square: Squares, freedom: float, dimensions: int = 1) -> Squares:
    """The density over that at the centre. `square` is the squared distance, in scales."""
    return (1 + square / freedom) ** (-(freedom + dimensions) / 2)


def log_student(square: float, freedom: float, dimensions: int = 1) -> float:
    """The logarithm of `student`."""
    return -(freedom + dimensions) / 2 * math.log1p(square / freedom)


def log_sum(odds: Sequence[float]) -> float:
    """The logarithm of the sum of the exponentials."""
    top = max(odds, default=-math.inf)
    return top + math.log(sum(math.exp(each - top) for each in odds)) if odds else top
