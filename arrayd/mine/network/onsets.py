"""Every rise of power on a local network's sensors: peaks of STA/LTA in several bands."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from arrayd.config.local import LocalSettings
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry, Sensor
from arrayd.core.numbers import Doubles
from arrayd.core.records import Band
from arrayd.dsp.filters import BandPass, usable_band
from arrayd.dsp.kernels import kernel, reordered
from arrayd.mine.network.parameters import NETWORK
from arrayd.mine.network.triggers import notches_of

_CELLS = 4  # in a short window, which moves by one of them
_ORDER = 3

ONSET = np.dtype(
    [
        ("index", np.int64),  # the sample, on the epoch's grid
        ("sensor", np.int64),
        ("horizontal", np.bool_),
        ("sigmas", np.float64),  # the logarithm of STA/LTA, over its deviation in steady noise
        ("ratio", np.float64),  # of amplitudes
        ("sta", np.int64),  # the short window in samples, within which the true onset lies
        ("low", np.int64),  # the lowest and the highest band that show it
        ("high", np.int64),
    ]
)
Onsets = NDArray[np.void]


class SensorChannels:
    """Which rows of a block belong to each sensor, and their samples without the notched bands."""

    def __init__(self, geometry: ArrayGeometry, rate_hz: float, settings: LocalSettings) -> None:
        sides = list(enumerate(geometry.channels))[len(geometry.sensors) :]
        self.horizontals = [
            [row for row, other in sides if _is_beside(other, sensor)]
            for sensor in geometry.sensors
        ]
        self.sensor_of = {
            row: sensor for sensor, rows in enumerate(self.horizontals) for row in (sensor, *rows)
        }
        self._notches = {
            row: np.vstack([butter(2, b, "bandstop", fs=rate_hz, output="sos") for b in bands])
            for row, channel in enumerate(geometry.channels)
            if (
                bands := [
                    b for n in notches_of(channel, settings) if (b := usable_band(n, rate_hz))
                ]
            )
        }

    def samples(self, block: Block, rows: list[int], first: int, stop: int) -> NDArray[np.float32]:
        data = block.samples(first, stop).data[rows]
        for trace, row in zip(data, rows, strict=True):
            if row in self._notches:
                edges = np.flatnonzero(np.diff(np.isfinite(trace), prepend=False, append=False))
                for start, end in edges.reshape(-1, 2):
                    run = trace[start:end]
                    run[:] = sosfilt(self._notches[row], run - np.float64(run[0]))
        return data


def _is_beside(horizontal: Sensor, vertical: Sensor) -> bool:
    return vertical.id in (horizontal.station, horizontal.id[:-1] + vertical.id[-1])


@dataclass(frozen=True, slots=True)
class _OnsetBand:
    filter: BandPass
    cell: int
    """In samples."""
    cycles: float
    """The short window times the band's width: half its degrees of freedom."""


class OnsetFinder:
    def __init__(
        self, channels: SensorChannels, rate_hz: float, band_hz: Band, sta_s: float
    ) -> None:
        """`sta_s` is the short window, in those bands whose width allows it."""
        self._channels = channels
        count = max(1, round(math.log2(band_hz[1] / band_hz[0]) / NETWORK.band_octaves))
        self.edges_hz: list[float] = np.geomspace(*band_hz, count + 1).tolist()
        self._bands = []
        for low, high in pairwise(self.edges_hz):
            cycles = np.clip(sta_s * (high - low), *NETWORK.sta_cycles)
            cell = max(2, round(cycles / (high - low) * rate_hz / _CELLS))
            band = BandPass(rate_hz, (low, high), _ORDER)
            self._bands.append(_OnsetBand(band, cell, _CELLS * cell / rate_hz * (high - low)))
        self.longest_sta = _CELLS * max(band.cell for band in self._bands)
        self.ahead = 4 * self.longest_sta
        """How many samples are read after those that are searched."""
        self.run_in = (NETWORK.lta_stas + 3) * self.longest_sta + self._bands[0].filter.settle
        """And how many before them."""
        sensors = range(len(channels.horizontals))
        self._groups = np.full(len(channels.sensor_of), -1)
        self._rows = sorted(channels.sensor_of)
        for at, row in enumerate(self._rows):
            self._groups[at] = 2 * channels.sensor_of[row] + (row not in sensors)

    def between(self, block: Block, first: int, stop: int) -> Onsets:
        """The onsets from sample `first` up to `stop`."""
        start = first - self.run_in
        data = self._channels.samples(block, self._rows, start, stop + self.ahead)
        found = []
        for number, band in enumerate(self._bands):
            # A peak just outside may outweigh one inside.
            margin = self.longest_sta + (_CELLS + 1) * band.cell
            back = margin + NETWORK.lta_stas * _CELLS * band.cell
            cells = range((first - back) // band.cell, (stop + margin) // band.cell + _CELLS)
            begin, settle = cells.start * band.cell - start, band.filter.settle
            cut = data[:, max(0, begin - settle) : cells.stop * band.cell - start]
            power = _cell_power(band.filter.apply(cut)[:, min(begin, settle) :], band.cell)
            peaks = _peaks(
                power, self._groups, band.cycles, NETWORK.lta_stas, NETWORK.min_onset_sigmas
            )
            onsets = np.zeros(len(peaks), ONSET)
            onsets["index"] = (cells.start + peaks[:, 1].astype(int)) * band.cell
            onsets["sensor"], onsets["horizontal"] = np.divmod(peaks[:, 0], 2)
            onsets["sigmas"], onsets["ratio"] = peaks[:, 2], peaks[:, 3]
            onsets["sta"], onsets["low"], onsets["high"] = _CELLS * band.cell, number, number
            found.append(onsets)
        onsets = np.concatenate(found)
        groups = 2 * onsets["sensor"] + onsets["horizontal"]
        order = np.lexsort((-onsets["sigmas"], groups))
        onsets = onsets[order]
        kept = _merge_bands(
            groups[order], *(onsets[name] for name in ("index", "sta", "ratio", "low", "high"))
        )
        return onsets[kept & (onsets["index"] >= first) & (onsets["index"] < stop)]


@reordered
def _cell_power(data: NDArray[np.float32], cell: int) -> Doubles:
    """The sum of squares in each `cell` samples of each row."""
    power = np.empty((len(data), data.shape[1] // cell))
    for row in range(len(data)):
        for k in range(power.shape[1]):
            total = 0.0
            for value in data[row, k * cell : (k + 1) * cell]:
                total += np.float64(value) ** 2
            power[row, k] = total
    return power


@kernel
def _peaks(
    power: Doubles, groups: NDArray[np.int64], cycles: float, lta_stas: int, least: float
) -> Doubles:
    """Rows of (group, cell, sigmas, amplitude ratio), for each peak of STA/LTA.

    The rows of `power` in one group are summed. After a gap, two short windows make a long one.
    """
    cells = power.shape[1]
    after, before, used = np.zeros((3, groups.max() + 1, cells))
    for row in range(len(power)):
        trace, group, known = power[row], groups[row], 0
        for k in range(cells - _CELLS + 1):
            if known >= 2 * _CELLS:
                short, long, span = 0.0, 0.0, min(known, lta_stas * _CELLS)
                for j in range(k, k + _CELLS):
                    short += trace[j]
                for j in range(k - span, k):
                    long += trace[j]
                if short > 0:
                    after[group, k] += short / _CELLS
                    before[group, k] += long / span
                    used[group, k] += 1
            known = known + 1 if trace[k] > 0 else 0
    found, count = np.empty((after.size // _CELLS + len(after), 4)), 0
    for group in range(len(after)):
        ratios = after[group] / (before[group] + 1e-300)
        for k in range(_CELLS, cells - _CELLS):
            if ratios[k] > 1 and ratios[k] > ratios[k - _CELLS : k].max():
                sigmas = math.log(ratios[k]) * math.sqrt(cycles * used[group, k])
                if sigmas >= least and ratios[k] >= ratios[k : k + _CELLS + 1].max():
                    found[count] = float(group), float(k), sigmas, math.sqrt(ratios[k])
                    count += 1
    return found[:count]


@kernel
def _merge_bands(
    groups: NDArray[np.int64],
    index: NDArray[np.int64],
    sta: NDArray[np.int64],
    ratio: Doubles,
    low: NDArray[np.int64],
    high: NDArray[np.int64],
) -> NDArray[np.bool_]:
    """Which onsets no clearer one repeats. They come by group, clearest first.

    Those that stay gain, in `low` and `high`, the bands of repeats that are nearly as strong.
    """
    kept, start = np.ones(len(index), np.bool_), 0
    for k in range(len(index)):
        start = start if groups[k] == groups[start] else k
        for clearer in range(start, k):
            if kept[clearer] and abs(index[k] - index[clearer]) <= sta[k]:
                kept[k] = False
                if ratio[k] ** 2 >= ratio[clearer]:
                    low[clearer] = min(low[clearer], low[k])
                    high[clearer] = max(high[clearer], high[k])
                break
    return kept
