"""A slowness map from the cross-correlations of sensor pairs."""

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import kernel


@kernel
def pair_map(correlations: NDArray[np.float32], lags: NDArray[np.uint16]) -> NDArray[np.float32]:
    """For each node, the sum over pairs of the correlation at that node's lag.

    `correlations` has shape (pairs, lags), and `lags` (pairs, nodes) holds indices into it.
    """
    total = np.zeros(lags.shape[1], np.float32)
    for pair in range(lags.shape[0]):
        row, at = correlations[pair], lags[pair]
        for node in range(len(total)):
            total[node] += row[at[node]]
    return total
