"""A stretch of an array's data, to be measured in any band and direction."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, sample_index
from arrayd.detect.recipe import max_slowness_s_km
from arrayd.dsp.beam import HALF_WIDTH, WHOLE_DELAYS_FROM, beam, whole_sample_beam
from arrayd.dsp.filters import BandPass
from arrayd.dsp.fk import FkPeak, FkPlan

Rows = tuple[int, ...] | None
"""A sub-array, as indices into `geometry.sensors`. None is the whole array."""


class ArrayWindow:
    """What is measured here depends on the block alone, and nothing outside it is read.

    Filters run from the block's start, so leave `lead_s` before the first time of interest.
    """

    def __init__(
        self,
        block: Block,
        slowness_limit_s_km: float | None = None,
        surface_velocity_km_s: float | None = None,
    ) -> None:
        self.block = block
        self.geometry = block.geometry
        self.rate_hz = block.rate_hz
        self._limit = slowness_limit_s_km or max_slowness_s_km(block.geometry)
        self._surface = surface_velocity_km_s
        self._filtered: dict[Band, Block] = {}

    def filtered(self, band_hz: Band) -> Block:
        if band_hz not in self._filtered:
            data = BandPass(self.rate_hz, band_hz).apply(self.block.data)
            self._filtered[band_hz] = Block(self.geometry, self.rate_hz, self.block.first, data)
        return self._filtered[band_hz]

    def fk(
        self,
        time: Time,
        band_hz: Band,
        length_s: float,
        rows: Rows = None,
        steer: Slowness | None = None,
        radius_s_km: float | None = None,
    ) -> FkPeak | None:
        """The best plane wave in the window that starts at `time`. None without enough data.

        With `steer`, each sensor's window starts when that wave reaches it, as it must on an
        array that the wave takes long to cross. `radius_s_km` then searches only round it.
        """
        plan, data, shifts_s = self.fk_input(time, band_hz, length_s, rows, steer)
        return plan.peak(data, shifts_s, (steer, radius_s_km) if steer and radius_s_km else None)

    def fk_input(
        self,
        time: Time,
        band_hz: Band,
        length_s: float,
        rows: Rows = None,
        steer: Slowness | None = None,
    ) -> tuple[FkPlan, NDArray[np.float32], NDArray[np.float64] | None]:
        """The plan, window and shifts that `fk` uses, for a map of the whole plane."""
        samples = max(4, round(length_s * self.rate_hz))
        plan = _plan(
            self.geometry, rows, self.rate_hz, samples, band_hz, self._limit, self._surface
        )
        first = sample_index(time, self.rate_hz)
        if steer is None:
            data = self.filtered(band_hz).samples(first, first + samples).data
            return plan, data[self._index(rows)], None
        shifts = np.rint(self._delays(steer, rows)).astype(np.int64)
        reach = int(np.abs(shifts).max())
        data = self.filtered(band_hz).samples(first - reach, first + samples + reach).data
        columns = (shifts + reach)[:, None] + np.arange(samples)
        picked = np.arange(len(shifts)) if rows is None else np.array(rows)
        return plan, data[picked[:, None], columns], shifts / self.rate_hz

    def beam(
        self, slowness: Slowness, band_hz: Band, start: Time, end: Time, rows: Rows = None
    ) -> NDArray[np.float32]:
        """The beam at the reference point, from the first sample at or after `start`."""
        delays = self._delays(slowness, rows)
        reach = math.ceil(np.abs(delays).max()) + HALF_WIDTH
        first, stop = sample_index(start, self.rate_hz), sample_index(end, self.rate_hz)
        data = self.filtered(band_hz).samples(first - reach, stop + reach).data
        return beam(data[self._index(rows)], delays)[reach:-reach]

    def rough_beam(self, slowness: Slowness, band_hz: Band, rows: Rows) -> NDArray[np.float32]:
        """The beam of the whole block, with whole-sample delays where they lose little."""
        if self.rate_hz < WHOLE_DELAYS_FROM * math.sqrt(math.prod(band_hz)):
            return self.beam(slowness, band_hz, self.block.start, self.block.end, rows)
        picked = np.arange(len(self.geometry.sensors)) if rows is None else np.array(rows)
        delays = np.rint(self._delays(slowness, rows)).astype(np.int64)
        return whole_sample_beam(self.filtered(band_hz).data, picked, delays)

    def _index(self, rows: Rows) -> slice | list[int]:
        return slice(len(self.geometry.sensors)) if rows is None else list(rows)

    def _delays(self, slowness: Slowness, rows: Rows) -> NDArray[np.float64]:
        offsets = self.geometry.offsets_km[self._index(rows)]
        return (offsets[:, 0] * slowness.east + offsets[:, 1] * slowness.north) * -self.rate_hz


def lead_s(band_hz: Band, rate_hz: float) -> float:
    """How long the filter of a band needs to settle."""
    return BandPass(rate_hz, band_hz).settle / rate_hz


def rows_of(geometry: ArrayGeometry, patterns: tuple[str, ...] | None) -> Rows:
    """The sub-array that globs name, or the whole array if they name too few for f-k."""
    rows = tuple(i for i, sensor in enumerate(geometry.sensors) if sensor.matches(patterns or ()))
    return rows if 3 <= len(rows) < len(geometry.sensors) else None


@lru_cache(maxsize=256)
def _plan(
    geometry: ArrayGeometry,
    rows: Rows,
    rate_hz: float,
    samples: int,
    band_hz: Band,
    limit_s_km: float,
    surface_km_s: float | None,
) -> FkPlan:
    offsets = geometry.offsets_km if rows is None else geometry.offsets_km[list(rows)]
    return FkPlan(offsets, rate_hz, samples, band_hz, limit_s_km, surface_km_s)
