"""Broadband f-k analysis: the plane wave that holds most of a window's power.

Beam power is band-limited in slowness, so a coarse grid finds every lobe. Newton's method then
climbs the few that could be highest.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arrayd.core.geometry import aperture_km
from arrayd.core.numbers import Doubles, Floats
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.dsp import fk_peak
from arrayd.dsp.fk_grid import NO_BASIS, TRANSFORM_COLUMNS, Basis, east_basis
from arrayd.dsp.simd.lanes import aligned_zeros, padded

TAPERED = 0.2
"""The share of a window under its cosine taper, both ends together."""

_MIN_FREQUENCIES = 3
_LARGEST_TABLE = 200_000
"""Beyond this many entries, an FFT beats the Fourier table."""
_QUALITY_STEPS = tuple(10 ** (-decibels / 10) for decibels in (6, 4, 2))
_ONE_WINDOW = np.zeros(1, np.int64)
_NO_SHIFTS = np.zeros(0)


@dataclass(frozen=True, slots=True)
class FkPeak:
    """The best plane wave of one window."""

    slowness: Slowness
    rel_power: float
    """The beam's power over the mean sensor's, from about 1 / sensors in noise to 1."""
    f_statistic: float
    error_s_km: float
    """One standard deviation of each slowness component, if this is the right lobe."""
    covariance: tuple[tuple[float, float], tuple[float, float]]
    """Of (east, north), in (s/km) squared."""
    second_peak_ratio: float
    """The power of the next lobe in the searched disc over this one's."""
    quality: int
    """1 if the next lobe is over 6 dB down, 2 over 4 dB, 3 over 2 dB, and otherwise 4."""
    sensors: int


@dataclass(frozen=True, slots=True, eq=False)
class FkPeaks:
    """The peaks of many windows, as arrays. A window with too few sensors holds NaN."""

    east_s_km: NDArray[np.float64]
    north_s_km: NDArray[np.float64]
    rel_power: NDArray[np.float64]
    f_statistic: NDArray[np.float64]
    error_s_km: NDArray[np.float64]
    quality: NDArray[np.int64]
    """0 for a window with too few sensors."""
    sensors: NDArray[np.int64]


def taper(samples: int) -> NDArray[np.float64]:
    """The weights of a window's samples."""
    from_end = np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(1.0, from_end / (TAPERED / 2 * samples))) ** 2


def grid_step_s_km(offsets_km: NDArray[np.float64], top_hz: float) -> float:
    """The step that samples beam power fully, and loses at most a quarter of any lobe's top."""
    spread_km = math.sqrt(max(0.0, np.linalg.eigvalsh(np.cov(offsets_km[:, :2].T, bias=True))[-1]))
    return 1.0 / (float(top_hz) * max(2.0 * aperture_km(offsets_km), 8.5 * spread_km, 1e-6))


class FkPlan:
    """f-k analysis for one array, window length and band. It holds no state between calls.

    Windows have shape (sensors, samples), and are band-passed already. A row that holds NaN, or
    only zeros, is left out. `shifts_s[i]` is how much later row i was cut than the reference.
    Slownesses up to `max_slowness_s_km` are searched: a disc, or with `square` in each
    component. Elevations are corrected for if `surface_velocity_km_s` is given.
    """

    def __init__(
        self,
        offsets_km: NDArray[np.float64],
        rate_hz: float,
        samples: int,
        band_hz: Band,
        max_slowness_s_km: float,
        surface_velocity_km_s: float | None = None,
        square: bool = False,
    ) -> None:
        if samples < 2 or not 0 < band_hz[0] < min(band_hz[1], rate_hz / 2):
            raise ValueError(f"no f-k of {samples} samples at {rate_hz} Hz in {band_hz} Hz")
        self.shape = (len(offsets_km), samples)
        self.max_slowness_s_km = max_slowness_s_km
        low, high = band_hz[0], min(band_hz[1], rate_hz / 2)
        padding = math.ceil((_MIN_FREQUENCIES - 1) * rate_hz / ((high - low) * samples))
        self._length = samples * padding
        step_hz = rate_hz / self._length
        first = max(1, round(low / step_hz))
        last = max(first, min(round(high / step_hz), (self._length - 1) // 2))
        self._bins = slice(first, last + 1)
        self.frequencies_hz = np.arange(first, last + 1) * step_hz
        self._taper = taper(samples)
        self._table = self._fourier_table(rate_hz)
        self._layout = np.zeros((5, padded(len(offsets_km))), np.float32)
        self._layout[:3, : len(offsets_km)] = offsets_km.T
        self.step_s_km = (
            grid_step_s_km(offsets_km, self.frequencies_hz[-1]) if len(offsets_km) > 1 else math.inf
        )
        """The coarsest grid that misses no lobe, about half a main lobe's width."""
        surface_s_km = 1.0 / surface_velocity_km_s if surface_velocity_km_s else 0.0
        redundancy = padding * np.mean(self._taper**4) / np.mean(self._taper**2) ** 2
        self._constants = (first * step_hz, step_hz, surface_s_km, float(redundancy))
        self._everywhere = self._disc(Slowness(0.0, 0.0), max_slowness_s_km, square)

    def peak(
        self,
        window: ArrayLike,
        shifts_s: ArrayLike | None = None,
        near: tuple[Slowness, float] | None = None,
    ) -> FkPeak | None:
        """The highest peak, or None with fewer than three sensors.

        `near` is a slowness and a radius in s/km to search instead of the whole plane.
        """
        disc = self._everywhere if near is None else self._disc(*near)
        found = fk_peak.peaks(
            self._input(window), _ONE_WINDOW, *self._fixed(shifts_s), *disc, *NO_BASIS
        )
        east, north, power, second, ee, en, nn, sensors = found[0].tolist()
        if sensors < fk_peak.MIN_SENSORS:
            return None
        return FkPeak(
            Slowness(east, north),
            power,
            (sensors - 1) * power / max(1.0 - power, 1e-6),
            math.sqrt((ee + nn) / 2),
            ((ee, en), (en, nn)),
            second,
            1 + bisect_left(_QUALITY_STEPS, second),
            int(sensors),
        )

    def scan(self, data: ArrayLike, firsts: ArrayLike) -> FkPeaks:
        """What `peak` gives for each window of `data` that starts at one of `firsts`."""
        data = np.ascontiguousarray(data, np.float32)
        firsts = np.ascontiguousarray(firsts, np.int64)
        rows, samples = self.shape
        if len(data) != rows or np.any((firsts < 0) | (firsts + samples > data.shape[1])):
            raise ValueError(f"windows of shape {self.shape} do not fit data of {data.shape}")
        arguments = (*self._fixed(None), *self._everywhere, *self._basis)
        if len(self._table) or not len(firsts):
            found = fk_peak.peaks(data, firsts, *arguments)
        else:
            spectra = (self._input(data[:, first : first + samples]) for first in firsts)
            found = np.concatenate([fk_peak.peaks(one, _ONE_WINDOW, *arguments) for one in spectra])
        east, north, power, second, ee, _, nn, sensors = found.T
        return FkPeaks(
            east,
            north,
            power,
            (sensors - 1) * power / np.maximum(1.0 - power, 1e-6),
            np.sqrt((ee + nn) / 2),
            np.where(np.isnan(second), 0, 1 + np.searchsorted(_QUALITY_STEPS, second)),
            sensors.astype(np.int64),
        )

    def power_map(
        self, window: ArrayLike, points: ArrayLike, shifts_s: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """The relative power at `points`, whose last axis is (east, north) in s/km.

        A whole number gives a square of that many points a side out to the slowness limit,
        indexed [north, east] with both ascending.
        """
        if isinstance(points, int):
            axis = np.linspace(-self.max_slowness_s_km, self.max_slowness_s_km, points)
            points = np.stack(np.meshgrid(axis, axis), axis=-1)
        points = np.ascontiguousarray(points, np.float64)
        found = fk_peak.powers(
            self._input(window), *self._fixed(shifts_s), self._everywhere[0], points.reshape(-1, 2)
        )
        return found.reshape(points.shape[:-1])

    @cached_property
    def _basis(self) -> Basis:
        """It takes a millisecond to make, which only a scan earns back."""
        numbers, half = self._everywhere
        step_s_km = fk_peak.PeakSearch(*numbers).step_s_km
        east_km, width = self._layout[0, : self.shape[0]], self._layout.shape[1]
        return east_basis(east_km, width, self.frequencies_hz, step_s_km, half)

    def _fourier_table(self, rate_hz: float) -> Floats:
        samples, used = self.shape[1], 2 * len(self.frequencies_hz)
        if samples * used > _LARGEST_TABLE:
            return np.zeros((0, 0), np.float32)
        turns = np.outer(np.arange(samples) / rate_hz, self.frequencies_hz)
        table = aligned_zeros(samples, padded(used, TRANSFORM_COLUMNS))
        table[:, :used] = (self._taper[:, None] * np.exp(-2j * np.pi * turns)).view(np.float64)
        return table

    def _disc(
        self, centre: Slowness, radius_s_km: float, square: bool = False
    ) -> tuple[NDArray[np.float64], int]:
        """A search's numbers, and half its grid's side. Whole lanes make it finer for free."""
        radius = max(radius_s_km, 1e-9)
        half = padded(math.ceil(radius / self.step_s_km + 0.5))
        step = radius / (half - 0.5)
        rival = 0.98 - 0.3 * (step / self.step_s_km) ** 2 - 0.1 * bool(self._constants[2])
        where = (centre.east, centre.north, radius)
        return np.array((*self._constants, float(square), step, rival, *where)), half

    def _fixed(self, shifts_s: ArrayLike | None) -> tuple[Floats, int, Floats, Doubles]:
        shifts_s = _NO_SHIFTS if shifts_s is None else np.ascontiguousarray(shifts_s, np.float64)
        if len(shifts_s) not in (0, self.shape[0]):
            raise ValueError(f"{len(shifts_s)} shifts do not fit {self.shape[0]} sensors")
        return self._table, len(self.frequencies_hz), self._layout, shifts_s

    def _input(self, window: ArrayLike) -> Floats:
        """The window as the kernels take it: its samples, or its spectra if it is long."""
        window = np.ascontiguousarray(window, np.float32)
        if window.shape != self.shape:
            raise ValueError(f"the plan is for windows of {self.shape}, not {window.shape}")
        if len(self._table):
            return window
        with np.errstate(invalid="ignore"):
            spectra = np.fft.rfft(window * self._taper, self._length)[:, self._bins]
        return np.ascontiguousarray(spectra, np.complex64).view(np.float32)
