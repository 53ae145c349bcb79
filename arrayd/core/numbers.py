"""The two kinds of real array, and their robust spread."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]


def robust_sigma(residuals: Doubles) -> float:
    """The standard deviation about zero that their median size implies. Outliers move it little."""
    return 1.48 * float(np.median(np.abs(residuals)))
