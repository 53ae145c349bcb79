"""The median of what is known. On small arrays `np.nanmedian` takes twenty times as long."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import kernel


def known_median(values: NDArray[Any], lower: bool = False) -> NDArray[Any]:
    """Along the last axis, without NaN. Of two middle values their mean, or else the `lower`."""
    ordered = np.sort(values, axis=-1).reshape(-1, values.shape[-1])
    return _middle(np.ascontiguousarray(ordered), lower).reshape(values.shape[:-1])


@kernel
def _middle(ordered: NDArray[Any], lower: bool) -> NDArray[Any]:
    middles = np.empty(len(ordered), ordered.dtype)
    for row in range(len(ordered)):
        last = ordered.shape[1] - 1
        while last > 0 and np.isnan(ordered[row, last]):
            last -= 1
        low, high = ordered[row, last // 2], ordered[row, (last + 1) // 2]
        middles[row] = low if lower else (low + high) / 2
    return middles
