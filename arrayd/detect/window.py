"""A stretch of an array's data, to be measured in any band and direction."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from arrayd.core.blocks import Block
from arrayd.core.buffer import SampleHistory, strided
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, sample_index
from arrayd.detect.recipe import max_slowness_s_km
from arrayd.dsp.beam import HALF_WIDTH, WHOLE_DELAYS_FROM, Lead, beam, gather
from arrayd.dsp.filters import BandPass
from arrayd.dsp.fk import FkPeak, FkPlan

Rows = tuple[int, ...] | None
"""A sub-array, as indices into `geometry.sensors`. None is the whole array."""

Bands = Callable[[Band], NDArray[np.float32] | None]
"""The verticals in a band, from a block's first sample on. What they lack of it is missing."""

_FILTER_AHEAD = 128
"""So many samples cost about as much to filter as one more call would."""


class ArrayWindow:
    """What is measured here depends on the block alone, and nothing outside it is read.

    Filters run from the block's start, so leave `lead_s` before the first time of interest.
    `bands` spares that work where it has been done.
    """

    def __init__(
        self,
        block: Block,
        slowness_limit_s_km: float | None = None,
        surface_velocity_km_s: float | None = None,
        bands: Bands | None = None,
    ) -> None:
        self.block = block
        self.geometry = block.geometry
        self.rate_hz = float(block.rate_hz)
        self._limit = slowness_limit_s_km or max_slowness_s_km(block.geometry)
        self._surface = surface_velocity_km_s
        self._offsets = block.geometry.offsets_km.tobytes()
        self._given = bands
        self._bands: dict[tuple[Band, bool], _Filtered | NDArray[np.float32]] = {}
        self._whole: dict[Band, Block] = {}

    def filtered(self, band_hz: Band) -> Block:
        """The block in one band."""
        if band_hz not in self._whole:
            data, verticals = np.full_like(self.block.data, np.nan), len(self.geometry.sensors)
            for horizontal, rows in ((False, data[:verticals]), (True, data[verticals:])):
                if len(rows):
                    known = self.filtered_up_to(band_hz, data.shape[1], horizontal)
                    rows[:, : known.shape[1]] = known
            self._whole[band_hz] = Block(self.geometry, self.rate_hz, self.block.first, data)
        return self._whole[band_hz]

    def filtered_up_to(
        self, band_hz: Band, stop: int, horizontal: bool = False
    ) -> NDArray[np.float32]:
        """The verticals or horizontals in one band. Only the columns before `stop` may be read."""
        if (band := self._bands.get((band_hz, horizontal))) is None:
            data, verticals = self.block.data, len(self.geometry.sensors)
            band = self._given(band_hz) if self._given and not horizontal else None
            if band is None:
                raw = data[verticals:] if horizontal else data[:verticals]
                band = _Filtered(raw, self.rate_hz, band_hz)
            self._bands[band_hz, horizontal] = band
        return band.up_to(stop) if isinstance(band, _Filtered) else band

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
        part = _part(self._offsets, rows)
        plan = _plan(part, self.rate_hz, samples, band_hz, self._limit, self._surface)
        first = sample_index(time, self.rate_hz)
        lead = (steer.east * self.rate_hz, steer.north * self.rate_hz) if steer else (0.0, 0.0)
        filtered = self._reaching(band_hz, first + samples, part, lead)
        data, shifts_s = np.empty(plan.shape, np.float32), np.empty(len(part.rows))
        first -= self.block.first
        gather(filtered, part.rows, part.offsets_km, lead, first, self.rate_hz, data, shifts_s)
        return plan, data, shifts_s if steer else None

    def beam(
        self, slowness: Slowness, band_hz: Band, start: Time, end: Time, rows: Rows = None
    ) -> NDArray[np.float32]:
        """The beam at the reference point, from the first sample at or after `start`."""
        return self._beam(slowness, band_hz, start, end, rows, False)

    def rough_beam(
        self, slowness: Slowness, band_hz: Band, end: Time, rows: Rows, start: Time | None = None
    ) -> NDArray[np.float32]:
        """As `beam`, by default from the block's start, and with whole-sample delays if they do."""
        start = self.block.start if start is None else start
        rounded = self.rate_hz >= WHOLE_DELAYS_FROM * math.sqrt(band_hz[0] * band_hz[1])
        return self._beam(slowness, band_hz, start, end, rows, bool(rounded))

    def _beam(
        self, slowness: Slowness, band_hz: Band, start: Time, end: Time, rows: Rows, rounded: bool
    ) -> NDArray[np.float32]:
        part, rate_hz = _part(self._offsets, rows), self.rate_hz
        first, stop = sample_index(start, rate_hz), sample_index(end, rate_hz)
        lead = slowness.east * rate_hz, slowness.north * rate_hz
        filtered, at = self._reaching(band_hz, stop, part, lead), first - self.block.first
        return beam(filtered, part.rows, part.offsets_km, lead, at, stop - first, rounded)

    def _reaching(self, band_hz: Band, stop: int, part: "_Part", lead: Lead) -> NDArray[np.float32]:
        """The band's samples, filtered as far as a beam up to `stop` reads them."""
        moveout = math.ceil(part.radius_km * math.hypot(*lead))
        return self.filtered_up_to(band_hz, stop - self.block.first + moveout + HALF_WIDTH + 1)


class _Filtered:
    """Samples in one band. Most hypotheses fail on their first phase, so it is filled on demand."""

    def __init__(self, raw: NDArray[np.float32], rate_hz: float, band_hz: Band) -> None:
        self._raw, self._filter = raw, BandPass(rate_hz, band_hz)
        self._state = self._filter.new_state(len(raw))
        self._data = strided(*raw.shape)
        self._done = 0

    def up_to(self, stop: int) -> NDArray[np.float32]:
        """The whole array, of which only the columns before `stop` may be read."""
        if stop > self._done < self._data.shape[1]:
            new = slice(self._done, stop + _FILTER_AHEAD)
            self._filter.apply(self._raw[:, new], self._state, self._data[:, new])
            self._done = new.stop
        return self._data


class _Part:
    """A sub-array. There is one object for each, so that caches can go by identity."""

    def __init__(self, offsets_km: NDArray[np.float64], rows: Rows) -> None:
        self.rows = np.arange(len(offsets_km)) if rows is None else np.array(rows)
        self.offsets_km = offsets_km[self.rows]
        self.radius_km = float(np.hypot(*self.offsets_km[:, :2].T).max())


def recalled(runs: Sequence[Mapping[Band, SampleHistory]], block: Block) -> Bands:
    """A block's bands, from the run of filtered samples that it begins in."""

    def band(band_hz: Band) -> NDArray[np.float32] | None:
        for run in runs:
            if (
                band_hz in run
                and (found := run[band_hz].recall(block.first, block.stop)) is not None
            ):
                return found
        return None

    return band


def lead_s(band_hz: Band, rate_hz: float) -> float:
    """How long the filter of a band needs to settle."""
    return BandPass(rate_hz, band_hz).settle / rate_hz


def sub_array(geometry: ArrayGeometry, patterns: tuple[str, ...] | None) -> Rows:
    """The sub-array that globs name, or the whole array if they name too few for f-k."""
    rows = tuple(i for i, sensor in enumerate(geometry.sensors) if sensor.matches(patterns or ()))
    return rows if 3 <= len(rows) < len(geometry.sensors) else None


@lru_cache(maxsize=256)
def _part(offsets_km: bytes, rows: Rows) -> _Part:
    return _Part(np.frombuffer(offsets_km).reshape(-1, 3), rows)


@lru_cache(maxsize=256)
def _plan(
    part: _Part,
    rate_hz: float,
    samples: int,
    band_hz: Band,
    limit_s_km: float,
    surface_km_s: float | None,
) -> FkPlan:
    return FkPlan(part.offsets_km, rate_hz, samples, band_hz, limit_s_km, surface_km_s)
