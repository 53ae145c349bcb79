"""Joins an infrasound array's cells into signals, in the manner of PMCC's families."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band, Detection, Signal, SignalCell, content_id
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import NS, Time, ns, sample_index, sample_time
from arrayd.detect.cells import CELLS, BandCells, Cell, cell_bands, mean_slowness
from arrayd.detect.window import ArrayWindow, lead_s

Cut = Callable[[Time, Time], Block]


@dataclass(frozen=True, slots=True)
class FamilyParameters:
    """Which cells make a signal. Values with no reason were chosen on the real recordings."""

    gap_s: float = 30.0
    """A signal may fade for this long between two windows, as between two paths through the air."""
    turn_deg: float = 5.0
    """How far two neighbouring cells may differ in direction, beside their errors."""
    slowness_s_km: float = 0.4
    """The same in slowness. Later paths come down more steeply."""
    min_evidence: float = 10.5
    """An array measures e^10 to e^11 windows a day, so noise gives this much about once."""
    strong_f: float = 10.0
    """A cell this coherent has echoes: side lobes in other bands, and waves off the terrain."""
    echo_f: float = 3.5
    """An echo is so many times fainter, and either under this F itself or from the same side."""
    echo_deg: float = 30.0
    """What counts as the same side."""
    max_duration_s: float = 1200.0
    """A signal is told after this long. By then it has become part of the background."""
    onset_s: float = 30.0
    """A detection this near a signal's start, and from its side, is its onset."""
    cells_in_band: int = 40
    """A message holds at most so many, each the mean of its neighbours."""


FAMILY = FamilyParameters()


@dataclass(slots=True, eq=False)
class _Family:
    cells: list[Cell]
    onset: Detection | None = None
    told: bool = False

    @property
    def evidence(self) -> float:
        """Windows overlap by half, so each cell after the best counts half."""
        each = [cell.evidence for cell in self.cells]
        return (max(each) + sum(each)) / 2

    def span(self) -> tuple[Time, Time]:
        """A long window tells only that the signal touched it, so the short ones set the ends."""
        step = ns(min(cell.window_s for cell in self.cells) / 2)
        start = min(cell.time + ns(cell.window_s / 2) for cell in self.cells) - step
        end = max(cell.time - ns(cell.window_s / 2) for cell in self.cells) + step
        return min(start, end) - step // 2, max(start, end) + step // 2


class SignalDetector:
    """One array's signals, and a detection for each whose onset no other detector found."""

    def __init__(self, geometry: ArrayGeometry, rate_hz: float) -> None:
        self.geometry, self.rate_hz = geometry, rate_hz
        self._bands = [BandCells(geometry, rate_hz, band) for band in cell_bands(geometry, rate_hz)]
        self._window_s = max((band.window_s for band in self._bands), default=0.0)
        self.lookahead_s = FAMILY.max_duration_s + CELLS.tick_s + 4 * self._window_s
        """It also covers the noise that is read before an onset, so that the samples are kept."""
        self.memory_s = CELLS.background_s[1] + FAMILY.max_duration_s + self._window_s
        self._families: list[_Family] = []
        self._detections: list[Detection] = []
        self.on_cells: Callable[[list[Cell]], None] | None = None
        """If set, it is given every cell, those of steady sources too."""

    @property
    def is_busy(self) -> bool:
        return bool(self._families)

    def add(self, detections: Sequence[Detection]) -> None:
        self._detections += detections

    def advance(self, tick: Time, cut: Cut) -> list[Detection | Signal]:
        """Call it for each multiple of `CELLS.tick_s`, once the data and detections reach it."""
        block = cut(tick - ns(CELLS.tick_s + self._window_s), tick)
        cells = [cell for band in self._bands for cell in band.measure(block, tick)]
        if self.on_cells:
            self.on_cells(cells)
        cells = [cell for cell in cells if cell.evidence >= CELLS.min_evidence]
        recent = (*cells, *(cell for family in self._families for cell in family.cells[-40:]))
        strong = [cell for cell in recent if cell.f_statistic >= FAMILY.strong_f]
        for cell in cells:
            if not any(_is_echo(cell, other) for other in strong):
                self._join(cell)
        results = [
            found for family in list(self._families) for found in self._due(family, tick, cut)
        ]
        oldest = tick - ns(2 * self.lookahead_s)
        self._detections = [found for found in self._detections if found.time >= oldest]
        return results

    def _join(self, cell: Cell) -> None:
        """A cell joins the family that it lies nearest to, so a rough one bridges no two."""
        near = [f for f in self._families if any(_are_neighbours(cell, c) for c in f.cells[-40:])]
        if not near:
            self._families.append(_Family([cell]))
            return
        best = min(near, key=lambda f: abs(mean_slowness(f.cells[-40:]) - cell.slowness))
        for other in near:
            if other is not best and _are_alike(best.cells, other.cells):
                self._families.remove(other)
                best.cells = sorted([*best.cells, *other.cells], key=lambda each: each.time)
                onsets = filter(None, (best.onset, other.onset))
                best.onset = min(onsets, key=lambda onset: onset.time, default=None)
                best.told |= other.told
        best.cells.append(cell)

    def _due(self, family: _Family, tick: Time, cut: Cut) -> Iterator[Detection | Signal]:
        start = family.span()[0]
        last = max(cell.time + ns(cell.window_s / 2) for cell in family.cells)
        heard = tick >= start + ns(FAMILY.onset_s)
        ended = heard and tick >= last + ns(FAMILY.gap_s + self._window_s / 2)
        if ended:
            self._families.remove(family)
        if family.told:
            del family.cells[:-40]
        elif heard and family.evidence >= FAMILY.min_evidence:
            if family.onset is None:
                family.onset = self._known_onset(family)
            if family.onset is None:
                family.onset = self._onset(family, cut, tick)
                yield family.onset
            if ended or tick >= start + ns(FAMILY.max_duration_s):
                family.told = True
                yield self._signal(family, family.onset, cut, tick, goes_on=not ended)
        elif tick >= start + ns(FAMILY.max_duration_s):
            family.told = True

    def _known_onset(self, family: _Family) -> Detection | None:
        start, direction = family.span()[0], mean_slowness(family.cells)
        near = (
            found
            for found in self._detections
            if abs(found.time - start) <= ns(FAMILY.onset_s)
            and _is_near(found.slowness, direction, 2 * found.slowness_error_s_km + 0.1)
        )
        return max(near, key=lambda found: found.snr * found.f_statistic, default=None)

    def _onset(self, family: _Family, cut: Cut, tick: Time) -> Detection:
        start, end = family.span()
        best = max(family.cells, key=lambda cell: cell.evidence)
        slowness, length = mean_slowness(family.cells), ns(best.window_s)
        before = self._beam(
            cut, slowness, best.band_hz, start - 2 * length, start - length // 2, tick
        )
        during = self._beam(cut, slowness, best.band_hz, start, end, tick)
        return Detection(
            id=content_id("detection", self.geometry.name, start, round(slowness.backazimuth_deg)),
            array=self.geometry.name,
            time=start,
            time_error_s=min(cell.window_s for cell in family.cells) / 2,
            backazimuth_deg=slowness.backazimuth_deg,
            velocity_km_s=slowness.velocity_km_s,
            slowness_error_s_km=best.error_s_km,
            rel_power=best.rel_power,
            f_statistic=best.f_statistic,
            fk_quality=1 if best.f_statistic > 10 else 3,
            snr=float(during.std() / before.std()) if before.any() else 1.0,
            phase="I",
            band_hz=best.band_hz,
            amplitude=float(np.abs(during).max()),
            amplitude_units=self.geometry.units,
            detector="family",
            sensors=best.sensors,
        )

    def _signal(
        self, family: _Family, onset: Detection, cut: Cut, tick: Time, goes_on: bool
    ) -> Signal:
        cells, (start, end) = family.cells, family.span()
        step = ns(min(cell.window_s for cell in cells) / 2)
        if start - ns(FAMILY.onset_s) <= onset.time <= start + 2 * step:  # a pick is sharper
            start, end = onset.time, max(end, onset.time + step)
        slowness, best = mean_slowness(cells), max(cells, key=lambda cell: cell.rel_power)
        band_hz = min(c.band_hz[0] for c in cells), max(c.band_hz[1] for c in cells)
        beam = np.abs(self._beam(cut, slowness, band_hz, start, end, tick))
        weights = np.array([cell.weight for cell in cells])
        minutes = np.array([(cell.time - start) / NS / 60 for cell in cells])
        turns = np.array(
            [turn_deg(c.slowness.backazimuth_deg, slowness.backazimuth_deg) for c in cells]
        )
        speeds = np.array([cell.slowness.velocity_km_s for cell in cells])
        finest_deg = math.degrees(min(cell.error_s_km for cell in cells) / abs(slowness))
        return Signal(
            id=content_id("signal", onset.id, start, round(slowness.backazimuth_deg)),
            array=self.geometry.name,
            time=start,
            end_time=end,
            backazimuth_deg=slowness.backazimuth_deg,
            backazimuth_error_deg=max(math.sqrt(np.average(turns**2, weights=weights)), finest_deg),
            backazimuth_trend_deg_min=_trend(minutes, turns, weights),
            velocity_km_s=slowness.velocity_km_s,
            velocity_trend_km_s_min=_trend(minutes, speeds, weights),
            band_hz=band_hz,
            amplitude=float(beam.max()),
            amplitude_units=self.geometry.units,
            peak_time=sample_time(
                sample_index(start, self.rate_hz) + int(beam.argmax()), self.rate_hz
            ),
            rel_power=best.rel_power,
            f_statistic=best.f_statistic,
            goes_on=goes_on,
            detection_id=onset.id,
            cells=tuple(_thinned(cells)),
        )

    def _beam(
        self, cut: Cut, slowness: Slowness, band_hz: Band, start: Time, end: Time, tick: Time
    ) -> np.ndarray:
        margin = ns(self.geometry.aperture_km * abs(slowness) + 1.0)
        first = start - margin - ns(2 * lead_s(band_hz, self.rate_hz))
        window = ArrayWindow(cut(first, min(end + margin, tick)))
        return np.nan_to_num(window.beam(slowness, band_hz, start, end))


def _are_neighbours(one: Cell, other: Cell) -> bool:
    """In time, in frequency, in direction and in speed."""
    apart_s = abs(one.time - other.time) / NS - (one.window_s + other.window_s) / 4
    touch = one.band_hz[0] <= 2 * other.band_hz[1] and other.band_hz[0] <= 2 * one.band_hz[1]
    error_s_km = 2 * math.hypot(one.error_s_km, other.error_s_km)
    return apart_s <= FAMILY.gap_s and touch and _is_near(one.slowness, other.slowness, error_s_km)


def _is_echo(cell: Cell, strong: Cell) -> bool:
    if abs(cell.time - strong.time) > ns((cell.window_s + strong.window_s) / 2):
        return False
    if strong.f_statistic < FAMILY.echo_f * cell.f_statistic:
        return False
    turn = abs(turn_deg(cell.slowness.backazimuth_deg, strong.slowness.backazimuth_deg))
    suspect = turn < FAMILY.echo_deg or cell.f_statistic < FAMILY.echo_f
    return suspect and not _is_near(cell.slowness, strong.slowness, 2 * cell.error_s_km)


def _are_alike(one: Sequence[Cell], other: Sequence[Cell]) -> bool:
    error_s_km = 2 * math.hypot(*(min(c.error_s_km for c in cells) for cells in (one, other)))
    return _is_near(mean_slowness(one), mean_slowness(other), error_s_km)


def _is_near(one: Slowness, other: Slowness, error_s_km: float) -> bool:
    turn = abs(turn_deg(one.backazimuth_deg, other.backazimuth_deg))
    if turn > FAMILY.turn_deg + math.degrees(error_s_km / abs(one)):
        return False
    return abs(abs(one) - abs(other)) <= FAMILY.slowness_s_km + error_s_km


def _trend(minutes: np.ndarray, values: np.ndarray, weights: np.ndarray) -> float | None:
    """The slope of a straight line, or None over fewer than four windows."""
    if len(set(minutes.tolist())) < 4:
        return None
    return float(np.polyfit(minutes, values, 1, w=np.sqrt(weights))[0])


def _thinned(cells: Sequence[Cell]) -> Iterator[SignalCell]:
    for band_hz in sorted({cell.band_hz for cell in cells}):
        own = sorted((cell for cell in cells if cell.band_hz == band_hz), key=lambda c: c.time)
        step = ns(own[0].window_s / 2)
        steps = (own[-1].time - own[0].time) // step + 1
        length = step * (
            1 if len(own) <= FAMILY.cells_in_band else math.ceil(steps / FAMILY.cells_in_band)
        )
        groups: dict[int, list[Cell]] = {}
        for cell in own:
            groups.setdefault((cell.time - own[0].time) // length, []).append(cell)
        for group in groups.values():
            power = sum(cell.rel_power for cell in group) / len(group)
            mean = replace(group[0], slowness=mean_slowness(group), rel_power=power).published()
            yield replace(mean, duration_s=(group[-1].time - group[0].time + step) / NS)
