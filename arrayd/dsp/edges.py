"""Filter a cut that a user made, without losing its first seconds."""

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.filters import BandPass


def filter_to_the_edge(band: BandPass, data: NDArray[np.floating]) -> NDArray[np.float32]:
    """As `band.apply`, but each row's first samples are kept instead of masked.

    The filter settles on the row's odd reflection, which joins it in value and in slope. The
    daemon has no need of this, since it only starts once.
    """
    out = band.apply(data)
    for row, samples in zip(out, data, strict=True):
        start = 0 if np.isfinite(samples[0]) else int(np.isfinite(samples).argmax())
        head = samples[start : start + band.settle]
        head = head[: np.append(np.isfinite(head), False).argmin()]
        if len(head) > 1:
            led = np.pad(head, (band.settle, 0), "reflect", reflect_type="odd")
            row[start : start + len(head)] = band.apply(led[None])[0, band.settle :]
    return out
