"""Filter a cut that a user made, without losing its first seconds."""

import math

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.filters import BandPass


def filter_to_the_edge(band: BandPass, data: NDArray[np.floating]) -> NDArray[np.float32]:
    """As `band.apply`, but each row's first samples are kept instead of masked.

    The filter settles on the row's odd reflection, which joins it in value and in slope. The
    daemon has no need of this, since it only starts once.
    """
    out = band.apply(data)
    alike: dict[tuple[int, int], list[int]] = {}
    for row, samples in enumerate(data):
        start = 0 if math.isfinite(samples[0]) else int(np.isfinite(samples).argmax())
        known = np.isfinite(samples[start : start + band.settle])
        stop = start + (len(known) if known.all() else int(known.argmin()))
        if stop - start > 1:
            alike.setdefault((start, stop), []).append(row)
    for (start, stop), rows in alike.items():
        heads = data[rows, start:stop]
        led = np.pad(heads, ((0, 0), (band.settle, 0)), "reflect", reflect_type="odd")
        out[rows, start:stop] = band.apply(led)[:, band.settle :]
    return out
