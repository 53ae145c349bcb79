"""Coherent cells in time and frequency at an infrasound array, and how each stands out.

The map of a window is the mean correlation of the sensor pairs at each slowness. A peak is held
against what that slowness has shown for the last half hour, which is how a steady source drops out.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry, spreads_km
from arrayd.core.records import Band, SignalCell
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns, sample_index
from arrayd.detect.recipe import RECIPE
from arrayd.dsp.filters import usable_band
from arrayd.dsp.pair_map import pair_map

Floats = NDArray[np.float32]


@dataclass(frozen=True, slots=True)
class CellParameters:
    """How cells are measured. Values with no reason were chosen on the three real recordings."""

    tick_s: float = 30.0
    """Windows are measured in batches of this length, counted from the epoch."""
    windows_s: tuple[float, ...] = (10.0, 20.0, 30.0, 60.0)
    """The lengths to choose from. Windows overlap by half, so each fits a tick."""
    cycles: float = 30.0
    """The wanted length of a window times its bandwidth."""
    crossings: float = 4.0
    """A window is this many times as long as sound takes to cross the array."""
    span_hz: Band = (0.1875, 24.0)
    """Octaves are watched from the first, which fills the longest window, up to the second."""
    highest_hz_km: float = 12.0
    """The top frequency times the aperture. Over more wavelengths no air wave stays coherent."""
    slownesses_s_km: tuple[float, float] = (1.8, 3.6)
    """From a wave that comes down steeply to sound in cold air against the wind."""
    peaks: int = 3
    """So many sources are sought in a window, each after the stronger ones are taken out."""
    min_peak_share: float = 0.02
    """Of a steady source's power, which taking it out may leave behind as a false peak."""
    min_rival_share: float = 0.3
    """The same of a signal's, whose remains no background holds."""
    background_s: tuple[float, float] = (600.0, 2400.0)
    """From how long ago, to how long ago, the background is taken."""
    first_background_s: float = 90.0
    """After a start or a gap, the first third stands for it, and at least so many seconds."""
    min_evidence: float = 2.0
    """Of a cell: minus the log of the chance that the background gives one as high."""


CELLS = CellParameters()
_LAGS_A_CYCLE = 12
_TAPER_LOSS = 1.5
"""A sine taper leaves one independent frequency in this many."""


@dataclass(frozen=True, slots=True)
class Cell:
    """A peak of one window in one band."""

    time: Time
    """The window's middle."""
    window_s: float
    band_hz: Band
    slowness: Slowness
    error_s_km: float
    rel_power: float
    sensors: int
    evidence: float
    """As `min_evidence`. A steady source's cells have less than that."""

    @property
    def f_statistic(self) -> float:
        return (self.sensors - 1) * self.rel_power / max(1 - self.rel_power, 1e-3)

    @property
    def weight(self) -> float:
        """In a mean. A faint cell in a high band is sharp, but may be of a scattered wave."""
        return min(self.f_statistic, 30.0) / (self.error_s_km**2 + 0.03**2)

    def published(self) -> SignalCell:
        return SignalCell(
            time=self.time - ns(self.window_s / 4),
            duration_s=self.window_s / 2,
            band_hz=self.band_hz,
            backazimuth_deg=self.slowness.backazimuth_deg,
            velocity_km_s=self.slowness.velocity_km_s,
            rel_power=self.rel_power,
        )


def cell_bands(geometry: ArrayGeometry, rate_hz: float) -> list[Band]:
    """Octaves, from where the array spans a fair part of a wavelength. None for a line."""
    if len(geometry.sensors) < 3 or spreads_km(geometry)[0] < 0.01 * geometry.aperture_km + 1e-4:
        return []
    lowest = RECIPE.infrasound_lowest_hz_km / geometry.aperture_km / 2
    highest = min(CELLS.highest_hz_km / geometry.aperture_km, CELLS.span_hz[1])
    lows = (CELLS.span_hz[0] * 2**octave for octave in range(8))
    bands = (usable_band((low, 2 * low), rate_hz) for low in lows if lowest <= low <= highest / 2)
    return [band for band in bands if band]


class BandCells:
    """The cells of one band. Give it every tick in turn, or leave out those with no data."""

    def __init__(self, geometry: ArrayGeometry, rate_hz: float, band_hz: Band) -> None:
        self.band_hz, self._rate_hz = band_hz, rate_hz
        crossing_s = geometry.aperture_km * 3.0
        wanted_s = max(CELLS.cycles / (band_hz[1] - band_hz[0]), CELLS.crossings * crossing_s)
        self.window_s = next((s for s in CELLS.windows_s if s >= wanted_s), CELLS.windows_s[-1])
        self._samples = round(self.window_s * rate_hz)
        self._taper = np.sin(np.pi * (np.arange(self._samples) + 0.5) / self._samples)
        hz = np.fft.rfftfreq(self._samples, 1 / rate_hz)
        self._bins = slice(*np.searchsorted(hz, band_hz).tolist())
        hz = hz[self._bins]
        self._sensors, self._pairs = (
            len(geometry.sensors),
            np.triu_indices(len(geometry.sensors), 1),
        )
        across_km, along_km = spreads_km(geometry)
        self._lobe_s_km = 1 / (math.tau * float(hz.mean()) * math.sqrt(across_km * along_km))
        spacing_s_km = min(self._lobe_s_km, 0.25)
        self._grid = _ring(spacing_s_km)
        self._patch = spacing_s_km / 7 * (np.indices((11, 11)).reshape(2, -1).T - 5.0)
        """Offsets from a node, among which its peak is refined."""
        least, most = CELLS.slownesses_s_km
        self._trials = max(
            (most**2 - least**2) / self._lobe_s_km**2, math.tau * most / self._lobe_s_km, 4.0
        )
        baselines_km = np.subtract(*(geometry.offsets_km[rows, :2] for rows in self._pairs))
        step_s = 1 / (max(_LAGS_A_CYCLE * band_hz[1], 100 / crossing_s))
        self._baselines = baselines_km / step_s
        self._reach = reach = math.ceil(geometry.aperture_km * (most + 0.3) / step_s) + 1
        self._lags = self._lags_of(self._grid)
        turns = math.tau * hz[:, None] * step_s * np.arange(-reach, reach + 1)
        self._waves = np.concatenate([np.cos(turns), np.sin(turns)]).astype(np.float32)
        self._turns, self._offsets_km = math.tau * hz, geometry.offsets_km[:, :2]
        self._freedom = len(hz) / _TAPER_LOSS
        self._past: deque[tuple[Time, Floats]] = deque()

    def measure(self, block: Block, tick: Time) -> list[Cell]:
        """Of the windows that end in the tick before `tick`. The block must cover them."""
        step = ns(self.window_s / 2)
        cells: list[Cell] = []
        while self._past and self._past[0][0] < tick - ns(CELLS.background_s[1]):
            self._past.popleft()
        for end in range(tick - ns(CELLS.tick_s) + step, tick + 1, step):
            stop = sample_index(end, self._rate_hz)
            data = block.samples(stop - self._samples - 1, stop).data[: self._sensors]
            spectra, live = self._spectra(data)
            if live.sum() >= 3:
                cells += self._cells(spectra, live, end - step)
        return cells

    def _spectra(self, data: Floats) -> tuple[NDArray[np.complex128], NDArray[np.bool_]]:
        """Whitened, with unit power at each sensor, so that wind on one weighs no more."""
        slopes = np.diff(data, axis=1)  # or the red spectrum leaks through the taper
        spectra = np.fft.rfft(np.nan_to_num(slopes) * self._taper)[:, self._bins]
        power = np.pad(np.abs(spectra) ** 2, ((0, 0), (3, 3)), mode="reflect")
        level = sum(power[:, k : k + spectra.shape[1]] for k in range(7))
        live = (np.isnan(slopes).mean(axis=1) < 0.1) & (np.min(level, axis=1) > 0)
        spectra[~live] = 0.0
        spectra[live] /= np.sqrt(np.asarray(level)[live])
        spectra[live] /= np.linalg.norm(spectra[live], axis=1, keepdims=True)
        return spectra, live

    def _cells(
        self, spectra: NDArray[np.complex128], live: NDArray[np.bool_], time: Time
    ) -> Iterator[Cell]:
        sensors, least, power = int(live.sum()), 0.0, 1.0
        # What a strongest peak is held against, and what a weaker one is, which has no side lobes.
        seen = np.full((2, len(self._grid)), -1.0, np.float32)
        for rank in range(min(CELLS.peaks, sensors - 2)):
            by_lag = self._correlations(spectra, sensors)
            whole = pair_map(by_lag, self._lags)
            at, coarse = int(whole.argmax()), _log_f(whole, sensors, rank)
            seen[0] = np.maximum(seen[0], coarse)
            seen[1] = np.maximum(seen[1], coarse if rank else coarse * (whole > 0.8 * whole[at]))
            heights = pair_map(by_lag, self._lags_of(near := self._grid[at] + self._patch))
            height, peak = float(heights.max()), near[heights.argmax()]
            log_f, at_node = float(_log_f(heights, sensors, rank).max()), float(coarse[at])
            spread = math.sqrt((1 + 1 / (sensors - 1 - rank)) / self._freedom)
            own = self._evidence(log_f / spread)
            if at == 0 or power * height < least or own < CELLS.min_evidence:
                break  # the first node is a wave from below
            # The past is known at the nodes, so refining adds no more than it might in noise.
            usual, scatter = self._background((min(rank, 1), at), spread, time)
            evidence = min(own, self._evidence((min(log_f, at_node + spread) - usual) / scatter))
            f = math.exp(log_f)
            error_s_km = self._lobe_s_km * math.sqrt(0.5 / self._freedom / max(f - 1, 0.5) + 0.003)
            slowness, rel_power = Slowness(*peak.tolist()), f / (f + sensors - 1)
            yield Cell(
                time,
                self.window_s,
                self.band_hz,
                slowness,
                error_s_km,
                rel_power,
                sensors,
                evidence,
            )
            share = CELLS.min_peak_share if evidence < CELLS.min_evidence else CELLS.min_rival_share
            least = max(least, power * height * share)
            wave = live[:, None] * np.exp(1j * self._turns * (self._offsets_km @ peak)[:, None])
            spectra = spectra - wave * (wave.conj() * spectra).sum(axis=0) / sensors
            left = max(float((np.abs(spectra) ** 2).sum()) / sensors, 1e-9)
            spectra, power = spectra / math.sqrt(left), power * left
        self._past.append((time, seen.astype(np.float16)))

    def _correlations(self, spectra: NDArray[np.complex128], sensors: int) -> Floats:
        """By pair and lag, each over the number of pairs that have data."""
        first, second = self._pairs
        cross = spectra[first] * spectra[second].conj() / (sensors * (sensors - 1) / 2)
        return np.concatenate([cross.real, cross.imag], axis=1).astype(np.float32) @ self._waves

    def _lags_of(self, slownesses: NDArray[np.float64]) -> NDArray[np.uint16]:
        return np.rint(self._baselines @ slownesses.T + self._reach).astype(np.uint16)

    def _background(self, at: tuple[int, int], noise: float, time: Time) -> tuple[float, float]:
        """The usual log F of a node, and its scatter. With no past yet, nothing stands out."""
        if not self._past or time - self._past[0][0] < ns(CELLS.first_background_s / 3):
            return 0.0, math.inf
        oldest = self._past[0][0]
        early = oldest + max(ns(CELLS.first_background_s), (time - oldest) // 3)
        last = max(time - ns(CELLS.background_s[0]), early)
        past = sorted(float(heights[at]) for then, heights in self._past if then <= last)
        low, usual, high = (past[int(q * len(past))] for q in (0.16, 0.5, 0.84))
        # An earlier signal raises only the upper side, and a source that comes and goes both.
        scatter = max(noise, usual - low, min(high - usual, 2 * noise))
        return max(usual, 0.0), scatter * math.sqrt(1 + 4 / len(past))  # a short past is unsure

    def _evidence(self, sigmas: float) -> float:
        sigmas = max(sigmas, 1.0)
        return sigmas**2 / 2 + math.log(sigmas * math.sqrt(math.tau) / self._trials)


def _log_f(correlations: Floats, sensors: int, removed: int) -> Floats:
    """Fisher's F of mean correlations. Its logarithm scatters alike whatever the signal.

    Each wave that was `removed` leaves the noise one dimension less.
    """
    held = np.clip(correlations, -0.9 / (sensors - 1), 0.998)
    return np.log((1 + (sensors - 1) * held) / (1 - held) * (1 - removed / (sensors - 1)))


def _ring(step_s_km: float) -> NDArray[np.float64]:
    """The origin, then a hexagonal grid over the slownesses of air waves. Shape (nodes, 2)."""
    least, most = CELLS.slownesses_s_km
    steps = np.arange(-(count := math.ceil(2 * most / step_s_km)), count + 1)
    nodes = step_s_km * (steps[:, None] + steps * np.exp(1j * np.pi / 3)).ravel()
    nodes = np.append(0.0, nodes[(np.abs(nodes) >= least) & (np.abs(nodes) <= most)])
    return np.column_stack([nodes.real, nodes.imag])


def mean_slowness(cells: Sequence[Cell]) -> Slowness:
    """Each cell counts by its weight. The speed is averaged apart, since the direction drifts."""
    weights = np.array([cell.weight for cell in cells])
    east, north = weights @ np.array([(c.slowness.east, c.slowness.north) for c in cells])
    size = float(weights @ np.array([abs(cell.slowness) for cell in cells]) / weights.sum())
    return Slowness.from_direction(Slowness(east, north).backazimuth_deg, 1 / size)
