"""Capon's (1969) high-resolution f-k estimate, averaged over a band.

One short window gives a singular cross-spectral matrix, so it is estimated with several tapers
and then loaded on its diagonal. Its peaks are sharper than beam power's, and less stable.
"""

import numpy as np
from numpy.typing import NDArray

from arrayd.core.records import Band

_TAPERS = 3
_LOADING = 0.1
"""As a share of a sensor's mean power."""
_MAX_FREQUENCIES = 16


def capon_map(
    window: NDArray[np.float32],
    offsets_km: NDArray[np.float64],
    rate_hz: float,
    band_hz: Band,
    axis_s_km: NDArray[np.float64],
    shifts_s: NDArray[np.float64] | None = None,
) -> NDArray[np.float64]:
    """Power over its largest value, indexed [north, east] along `axis_s_km`.

    `window` is filtered, shape (sensors, samples), and row i was cut `shifts_s[i]` late. Rows
    with NaN are left out. With fewer than three left, all is NaN.
    """
    live = np.isfinite(window).all(axis=1) & window.any(axis=1)
    sensors, samples = int(live.sum()), window.shape[1]
    if sensors < 3:
        return np.full((len(axis_s_km),) * 2, np.nan)
    east_km, north_km = offsets_km[live, :2].T
    times_s = np.arange(samples) / rate_hz
    late_s = np.zeros(sensors) if shifts_s is None else shifts_s[live]
    orders = np.arange(1, _TAPERS + 1)
    tapers = np.sin(np.pi * np.outer(np.arange(1, samples + 1), orders) / (samples + 1))
    count = int(np.clip((band_hz[1] - band_hz[0]) * samples / rate_hz, 3, _MAX_FREQUENCIES))
    power = np.zeros((len(axis_s_km),) * 2)
    for frequency_hz in np.linspace(*band_hz, 2 * count + 1)[1::2]:
        turn = -2j * np.pi * frequency_hz
        looks = (window[live] * np.exp(turn * times_s)) @ tapers * np.exp(turn * late_s)[:, None]
        looks *= np.sqrt(sensors) / np.linalg.norm(looks)
        vectors, roots, _ = np.linalg.svd(looks, full_matrices=False)
        east, north = (np.exp(turn * np.outer(axis_s_km, km)) for km in (east_km, north_km))
        # The inverse of (looks looks* + loading), from its few eigenvectors.
        held = sum(
            root**2 / (root**2 + _LOADING) * np.abs((north * vector) @ east.T) ** 2
            for root, vector in zip(roots, vectors.T, strict=True)
        )
        power += 1.0 / (sensors - held)
    return power / power.max()
