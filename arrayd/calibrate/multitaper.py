"""Slowness in very narrow bands, from the beam's multitaper energy (Kværna 2007, Figure 18)."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import dpss

from arrayd.core.slowness import Slowness
from arrayd.core.time import Time
from arrayd.detect.window import ArrayWindow
from arrayd.dsp.filters import usable_band
from arrayd.dsp.narrowband import plane_wave

_TIME_BANDWIDTH = 2.0
_TAPERS = 3
_SEARCHED = 0.4
"""Of the broadband slowness, either side of it. A single frequency has many false lobes."""
_GRID = np.stack(np.meshgrid(*[np.linspace(-1, 1, 21)] * 2), axis=-1).reshape(-1, 2)
_NOISE_FACTOR = 4.0
"""Incoherent noise puts 1 / sensors of its power on the beam. A signal must put this much more."""


def narrow_slownesses(
    window: ArrayWindow,
    time: Time,
    length_s: float,
    near: Slowness,
    frequencies_hz: Iterable[float],
) -> Iterator[tuple[float, Slowness]]:
    """The slowness at each frequency at which the wave from about `near` is coherent.

    Each estimate spans 2 / `length_s` Hz either side of its frequency.
    """
    for frequency_hz in frequencies_hz:
        # Three tapers leak too much to hold off microseisms without a filter before them.
        band_hz = usable_band((frequency_hz / 1.3, frequency_hz * 1.4), window.rate_hz)
        if band_hz is None or band_hz[1] <= frequency_hz:
            continue
        _, data, shifts_s = window.fk_input(time, band_hz, length_s, steer=near)
        live = np.isfinite(data).all(axis=1)
        if shifts_s is None or live.sum() < 3 or data.shape[1] <= 2 * _TIME_BANDWIDTH:
            continue
        seconds = shifts_s[live, None] + np.arange(data.shape[1]) / window.rate_hz
        tapers = dpss(data.shape[1], _TIME_BANDWIDTH, _TAPERS)
        spectra = (data[live] * np.exp(-2j * np.pi * frequency_hz * seconds)) @ tapers.T
        if found := _peak(spectra, window.geometry.offsets_km[live], frequency_hz, near):
            yield frequency_hz, found


def _peak(
    spectra: NDArray[np.complex128],
    offsets_km: NDArray[np.float64],
    frequency_hz: float,
    near: Slowness,
) -> Slowness | None:
    """Search ever finer grids. `spectra` has shape (sensors, tapers)."""
    best, reach = np.array([near.east, near.north]), _SEARCHED * abs(near)
    for _ in range(3):
        points = best + reach * _GRID
        steering = plane_wave(offsets_km, np.array([frequency_hz]), points)[:, 0]
        energy = (np.abs(steering.conj() @ spectra) ** 2).sum(axis=1)
        best, reach = points[energy.argmax()], reach / 8
    found = Slowness(*best.tolist())
    least = min(_NOISE_FACTOR / len(spectra), 0.7) * (np.abs(spectra) ** 2).sum()
    return found if energy.max() > least and abs(found - near) < _SEARCHED * abs(near) else None
