"""Windows that use horizontal components: a lone station's, and an array's S beams."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, sample_index
from arrayd.detect.window import ArrayWindow, Bands, Rows
from arrayd.dsp.fk import FkPeak
from arrayd.dsp.polarization import Polarization, polarization, rotation

_S_SLOWNESS_S_KM = (0.19, 1.0)
"""Between the slowest P and the air wave."""
_NOMINAL_S_S_KM = 0.235
_SURFACE_VS_KM_S = 3.2
_SITE_ERROR_S_KM = 0.008
"""The ground under a station turns a P wave by about 4 degrees, differently in each band."""
_MIN_P_CORRELATION = 0.66
_ROTATION_STEP_DEG = 10.0


def window_of(
    block: Block,
    slowness_limit_s_km: float | None = None,
    surface_velocity_km_s: float | None = None,
    bands: Bands | None = None,
) -> ArrayWindow:
    """The window that makes the most of the block's components."""
    sites, verticals = len(_sites(block.geometry)), len(block.geometry.sensors)
    kind = ArrayWindow
    if sites and verticals < 3:
        kind = StationWindow
    elif sites >= max(3, verticals / 4):  # S is about twice as large on a horizontal
        kind = ThreeComponentWindow
    return kind(block, slowness_limit_s_km, surface_velocity_km_s, bands)


def _is_s(slowness: Slowness) -> bool:
    return _S_SLOWNESS_S_KM[0] <= abs(slowness) < _S_SLOWNESS_S_KM[1]


@lru_cache(maxsize=64)
def _sites(geometry: ArrayGeometry) -> dict[int, tuple[list[int], NDArray[np.float64]]]:
    """By the row of a vertical: the rows of its horizontals, and their turn to north and east."""
    sites = {}
    for row, vertical in enumerate(geometry.sensors):
        own = {
            i: sensor.azimuth_deg or 0.0
            for i, sensor in enumerate(geometry.horizontals, len(geometry.sensors))
            if sensor.id[:-1] == vertical.id[:-1] or sensor.station == vertical.id
        }
        if len(own) >= 2 and (turn := rotation(list(own.values()), (0.0, 90.0))) is not None:
            sites[row] = (list(own), turn)
    return sites


def transverse(block: Block, backazimuth_deg: float) -> Block:
    """The motion across the path at every three-component site, as an array of its own."""
    across = np.array(
        [-math.sin(math.radians(backazimuth_deg)), math.cos(math.radians(backazimuth_deg))]
    )
    data = [across @ turn @ block.data[rows] for rows, turn in _sites(block.geometry).values()]
    return Block(
        _site_array(block.geometry), block.rate_hz, block.first, np.array(data, np.float32)
    )


@lru_cache(maxsize=64)
def _site_array(geometry: ArrayGeometry) -> ArrayGeometry:
    sensors = tuple(geometry.sensors[row] for row in _sites(geometry))
    return ArrayGeometry(geometry.name, sensors, units=geometry.units)


class ThreeComponentWindow(ArrayWindow):
    """Forms S beams from the transverse motion, where S is larger and the coda of P smaller."""

    def __init__(
        self,
        block: Block,
        slowness_limit_s_km: float | None = None,
        surface_velocity_km_s: float | None = None,
        bands: Bands | None = None,
    ) -> None:
        super().__init__(block, slowness_limit_s_km, surface_velocity_km_s, bands)
        self._turned: dict[int, ArrayWindow | None] = {}

    def fk(
        self,
        time: Time,
        band_hz: Band,
        length_s: float,
        rows: Rows = None,
        steer: Slowness | None = None,
        radius_s_km: float | None = None,
    ) -> FkPeak | None:
        """On the verticals, which calibrations refer to, unless they hardly show the wave."""
        peak = super().fk(time, band_hz, length_s, rows, steer, radius_s_km)
        if steer is None or (peak and peak.rel_power >= 0.5) or not (turned := self._across(steer)):
            return peak
        other = turned.fk(time, band_hz, length_s, None, steer, radius_s_km)
        if (
            other
            and _is_s(other.slowness)
            and other.f_statistic > 2 * (peak.f_statistic if peak else 0)
        ):
            return other
        return peak

    def beam(
        self, slowness: Slowness, band_hz: Band, start: Time, end: Time, rows: Rows = None
    ) -> NDArray[np.float32]:
        if (turned := self._across(slowness)) is None:
            return super().beam(slowness, band_hz, start, end, rows)
        # The sites have a centre of their own, which the wave passes at another time.
        east, north, _ = self.geometry.offsets_km[list(_sites(self.geometry))].mean(axis=0)
        early = round((east * slowness.east + north * slowness.north) * self.rate_hz)
        inner = turned.block
        pad = round((abs(early) + 1) / self.rate_hz * 1e9)
        trace = turned.beam(slowness, band_hz, start - pad, end + pad)
        first, stop, at = (sample_index(t, inner.rate_hz) for t in (start, end, start - pad))
        return trace[first - at - early : stop - at - early]

    def rough_beam(
        self, slowness: Slowness, band_hz: Band, end: Time, rows: Rows, start: Time | None = None
    ) -> NDArray[np.float32]:
        if self._across(slowness) is None:
            return super().rough_beam(slowness, band_hz, end, rows, start)
        return self.beam(slowness, band_hz, self.block.start if start is None else start, end, rows)

    def _across(self, slowness: Slowness) -> ArrayWindow | None:
        """None for a wave that is no S, or if most horizontals have no data."""
        if not _is_s(slowness):
            return None
        step = round(slowness.backazimuth_deg / _ROTATION_STEP_DEG)
        if step not in self._turned:
            block = transverse(self.block, step * _ROTATION_STEP_DEG)
            upright = np.isfinite(self.block.data[list(_sites(self.geometry))]).sum()
            usable = 2 * np.isfinite(block.data).sum() > upright
            self._turned[step] = ArrayWindow(block, self._limit, self._surface) if usable else None
        return self._turned[step]


class StationWindow(ThreeComponentWindow):
    """A lone station, whose particle motion stands in for f-k analysis.

    A P wave gives its direction and, roughly, its slowness. An S wave is known by motion that keeps
    to no line. It gives next to no direction, so its slowness is nominal and its error as large.
    """

    def fk(
        self,
        time: Time,
        band_hz: Band,
        length_s: float,
        rows: Rows = None,
        steer: Slowness | None = None,
        radius_s_km: float | None = None,
    ) -> FkPeak | None:
        """Its relative power counts only what has risen over the time before, so noise has none."""
        samples = max(4, round(length_s * self.rate_hz))
        first = sample_index(time, self.rate_hz)
        row, (horizontals, turn) = next(iter(_sites(self.geometry).items()))
        data = self.filtered(band_hz).samples(first - 2 * samples, first + samples).data
        motion = np.vstack([data[row], turn @ data[horizontals]])
        # A signal fades within the window, and seldom fills the band.
        found = polarization(motion[:, -samples:], 1.5 * length_s * (band_hz[1] - band_hz[0]))
        if found is None:
            return None
        before = (motion[:, :-samples] ** 2).sum(axis=0)
        before = before[np.isfinite(before)]
        risen = max(0.0, 1.0 - float(before.mean()) / found.power) if len(before) else 0.0
        if found.correlation >= _MIN_P_CORRELATION or found.horizontal_share < 0.3:
            return self._p_wave(found, risen)
        return _s_wave(found, risen, steer)

    def _p_wave(self, found: Polarization, risen: float) -> FkPeak:
        vs_km_s = self._surface / math.sqrt(3) if self._surface else _SURFACE_VS_KM_S
        size = max(found.slowness_s_km(vs_km_s), 1e-3)
        slope = max(math.tan(math.radians(found.incidence_deg)), 1e-3)
        error = math.hypot(min(size / slope, 0.5 / vs_km_s) * found.error, _SITE_ERROR_S_KM)
        share = min(found.linearity, found.correlation) * risen
        return _peak(Slowness.from_direction(found.backazimuth_deg, 1 / size), share, error)


def _s_wave(found: Polarization, risen: float, steer: Slowness | None) -> FkPeak:
    """SV lifts the ground as it pulls it towards the source, which is all that hints at a side."""
    size = abs(steer) if steer and _is_s(steer) else _NOMINAL_S_S_KM
    wanted = steer is None or _is_s(steer)
    slowness = Slowness.from_direction(found.backazimuth_deg + 180.0, 1 / size)
    unlike_p = max(found.horizontal_share, 1.0 - found.correlation**2)
    return _peak(slowness, unlike_p * risen * wanted, size)


def _peak(slowness: Slowness, share: float, error_s_km: float) -> FkPeak:
    share = min(share, 0.999)
    return FkPeak(
        slowness=slowness,
        rel_power=share,
        f_statistic=2 * share / (1 - share),
        error_s_km=error_s_km,
        covariance=((error_s_km**2, 0.0), (0.0, error_s_km**2)),
        second_peak_ratio=0.0,
        quality=1 if error_s_km < abs(slowness) / 4 else 4,
        sensors=1,
    )
