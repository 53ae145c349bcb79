"""The first half of f-k analysis: spectra, and beam power on a coarse slowness grid.

Spectra have shape (frequencies, 2, sensors padded to whole lanes): real parts, then imaginary.
A sensor that is left out holds zeros.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from arrayd.core.numbers import Floats
from arrayd.dsp.kernels import kernel
from arrayd.dsp.simd.lanes import (
    WIDTH,
    aligned_zeros,
    at_least,
    fma,
    larger,
    load,
    phasor,
    splat,
    spread,
    store,
    times,
    total,
)

TRANSFORM_COLUMNS = 3 * WIDTH
"""The Fourier table's width is a multiple of this."""

_BASIS_ERROR = 0.04
"""What a basis may leave out, as a share of a perfect beam. The grid only finds the lobes: their
tops are climbed with exact steering."""
_LARGEST_BASIS = 200_000


class Basis(NamedTuple):
    """The east factors of a grid, as mixtures of fewer rows."""

    rows: Floats
    """(2 * frequencies, half, padded sensors), with cosines and sines in turn."""
    weights: Floats
    """(2 * frequencies, half, half): how much of each of `rows` a row of the grid holds."""
    sensors: NDArray[np.uint32]
    """(frequencies, half, 1 + sensors): how many count in a row, and which. 0 ends the rows."""


NO_BASIS = Basis(
    np.zeros((0, 0, 0), np.float32), np.zeros((0, 0, 0), np.float32), np.zeros((0, 0, 0), np.uint32)
)


@kernel
def transform(data: Floats, first: int, table: Floats, out: Floats) -> None:
    """`out[:rows] = data[:, first : first + len(table)] @ table`, four rows at a time.

    `out` has its rows padded to a multiple of four. A short window has so few frequencies in the
    band that this beats an FFT.
    """
    rows, length = data.shape
    samples, columns = table.shape
    for row in range(0, rows, 4):
        a = row * length + first
        b = min(row + 1, rows - 1) * length + first
        c = min(row + 2, rows - 1) * length + first
        d = min(row + 3, rows - 1) * length + first
        for column in range(0, columns, TRANSFORM_COLUMNS):
            a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = splat(0.0)
            for sample in range(samples):
                at = sample * columns + column
                t0, t1, t2 = load(table, at), load(table, at + WIDTH), load(table, at + 2 * WIDTH)
                x = spread(data, a + sample)
                a0, a1, a2 = fma(x, t0, a0), fma(x, t1, a1), fma(x, t2, a2)
                x = spread(data, b + sample)
                b0, b1, b2 = fma(x, t0, b0), fma(x, t1, b1), fma(x, t2, b2)
                x = spread(data, c + sample)
                c0, c1, c2 = fma(x, t0, c0), fma(x, t1, c1), fma(x, t2, c2)
                x = spread(data, d + sample)
                d0, d1, d2 = fma(x, t0, d0), fma(x, t1, d1), fma(x, t2, d2)
            at = row * columns + column
            for sums in ((a0, a1, a2), (b0, b1, b2), (c0, c1, c2), (d0, d1, d2)):
                store(out, at, sums[0])
                store(out, at + WIDTH, sums[1])
                store(out, at + 2 * WIDTH, sums[2])
                at += columns


@kernel
def normalise(transformed: Floats, sensors: int, spectra: Floats, live: Floats) -> int:
    """Fill `spectra` from rows of (real, imaginary) pairs, scaled to a total energy of 1.

    Sets `live` to 1 for the sensors that hold finite, moving data, and returns their number.
    """
    frequencies = len(spectra)
    energy = 0.0
    count = 0
    for sensor in range(sensors):
        own = 0.0  # float64: the square of a displacement in metres underflows float32
        for column in range(2 * frequencies):
            own += np.float64(transformed[sensor, column]) ** 2
        live[sensor] = 0.0 < own < np.inf
        if live[sensor]:
            energy += own
            count += 1
    scale = 1.0 / np.sqrt(energy)
    for sensor in range(sensors):
        for f in range(frequencies):
            for part in range(2):
                value = transformed[sensor, 2 * f + part]
                spectra[f, part, sensor] = value * scale if live[sensor] else 0.0
    return count


@kernel
def steer(spectra: Floats, leads_s: Floats, first_hz: float, step_hz: float, out: Floats) -> None:
    """Delay each sensor by its lead, so that a wave with these leads is in phase on all."""
    frequencies, _, width = spectra.shape
    for lane in range(0, width, WIDTH):
        lead = load(leads_s, lane)
        cos, sin = phasor(lead * splat(-first_hz))
        step_cos, step_sin = phasor(lead * splat(-step_hz))
        for f in range(frequencies):
            at = 2 * f * width + lane
            re, im = times(load(spectra, at), load(spectra, at + width), cos, sin)
            store(out, at, re)
            store(out, at + width, im)
            cos, sin = times(cos, sin, step_cos, step_sin)
            if f % 32 == 31:  # or rounding would grow with the number of frequencies
                cos, sin = phasor(lead * splat(-(first_hz + (f + 1) * step_hz)))


@kernel
def beam_power(steered: Floats) -> float:
    """The power of the sum over sensors, summed over frequencies."""
    frequencies, _, width = steered.shape
    power = 0.0
    for part in range(2 * frequencies):
        beam = splat(0.0)
        for lane in range(0, width, WIDTH):
            beam += load(steered, part * width + lane)
        power += total(beam) ** 2
    return power


@kernel
def _next_frequency(factors: Floats, steps: Floats) -> None:
    size = factors.size // 2
    for at in range(0, size, WIDTH):
        cos, sin = times(
            load(factors, at), load(factors, size + at), load(steps, at), load(steps, size + at)
        )
        store(factors, at, cos)
        store(factors, size + at, sin)


@kernel
def _factors(km: Floats, step_s_km: float, half: int, hz: float, by_sensor: bool) -> Floats:
    """Cosines, then sines, of 2 pi hz km s, for s = (0.5, 1.5, ... half - 0.5) steps."""
    slowness = np.empty(half, np.float32)
    for index in range(half):
        slowness[index] = (index + 0.5) * step_s_km * hz
    outer, inner = (km, slowness) if by_sensor else (slowness, km)
    out = np.empty((2, len(outer), len(inner)), np.float32)
    for row in range(len(outer)):
        for lane in range(0, len(inner), WIDTH):
            cos, sin = phasor(spread(outer, row) * load(inner, lane))
            store(out, row * len(inner) + lane, cos)
            store(out, (len(outer) + row) * len(inner) + lane, sin)
    return out


@kernel
def steering_tables(
    offsets_km: Floats, step_s_km: float, half: int, first_hz: float, step_hz: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """East and north factors at the first frequency, and those that step them to the next.

    Stepping costs little, and keeps the tables in the first cache for any number of frequencies.
    """
    return (
        _factors(offsets_km[0], step_s_km, half, first_hz, False),
        _factors(offsets_km[0], step_s_km, half, step_hz, False),
        _factors(offsets_km[1], step_s_km, half, first_hz, True),
        _factors(offsets_km[1], step_s_km, half, step_hz, True),
    )


def east_basis(
    east_km: Floats, width: int, frequencies_hz: NDArray[np.floating], step_s_km: float, half: int
) -> Basis:
    """The basis of a grid, or `NO_BASIS` if it would save little.

    A beam is smoother than its power, and smoother still at low frequencies, so a few rows span
    the grid's. Sensors near the centre turn slowly, and need only the first of them.
    """
    sensors = len(east_km)
    if len(frequencies_hz) * half * max(half, width) > _LARGEST_BASIS:
        return NO_BASIS
    slowness = (np.arange(half) + 0.5) * step_s_km
    angles = 2 * np.pi * frequencies_hz[:, None, None] * np.outer(slowness, east_km)
    left, sizes, right = np.linalg.svd(np.stack([np.cos(angles), np.sin(angles)], axis=1), False)
    ranks = (sizes > _BASIS_ERROR * np.sqrt(sensors)).any(axis=1).sum(axis=1, dtype=np.int64)
    if ranks.mean() * (sensors + half) > 0.8 * sensors * half:
        return NO_BASIS
    rows = aligned_zeros(len(ranks), 2, half, width)
    weights = np.zeros((len(ranks), 2, half, half), np.float32)
    lists = np.zeros((len(ranks), half, 1 + sensors), np.uint32)
    nearness = (np.abs(east_km) / (np.abs(east_km).max() + 1e-9) + 0.1) ** -4
    for f, rank in enumerate(ranks):
        spanning = (right[f] * sizes[f, ..., None])[:, :rank]
        turn = np.linalg.svd(spanning * nearness, False)[0]
        rows[f, :, :rank, :sensors] = turn.swapaxes(1, 2) @ spanning
        weights[f, :, :, :rank] = left[f, :, :, :rank] @ turn
        energy = (rows[f, :, :rank, :sensors] ** 2).sum(axis=0)
        spare = np.sort(energy).cumsum(axis=1) < _BASIS_ERROR**2 * sensors / 4
        lists[f, :rank, 0] = np.maximum(1, sensors - spare.sum(axis=1))
        lists[f, :rank, 1:] = np.argsort(-energy)
    return Basis(rows.reshape(-1, half, width), weights.reshape(-1, half, half), lists)


@kernel
def _add_powers(power: Floats, at: int, sums: tuple[Any, Any, Any, Any]) -> None:
    """Add the beam's power at +east and at -east, from its parts that are even and odd in east."""
    even_re, even_im, odd_re, odd_im = sums
    re, im = even_re + odd_im, even_im - odd_re
    store(power, at, fma(re, re, fma(im, im, load(power, at))))
    at += power.size // 2
    re, im = even_re - odd_im, even_im + odd_re
    store(power, at, fma(re, re, fma(im, im, load(power, at))))


@kernel
def _weighted(kept: Floats, at: int, even: Any, odd: Any, sums: Any) -> tuple[Any, Any, Any, Any]:
    return (
        fma(even, load(kept, at), sums[0]),
        fma(even, load(kept, at + WIDTH), sums[1]),
        fma(odd, load(kept, at + 2 * WIDTH), sums[2]),
        fma(odd, load(kept, at + 3 * WIDTH), sums[3]),
    )


@kernel
def _mix(kept: Floats, rank: int, weights: Floats, f: int, power: Floats) -> None:
    """Add the powers of the grid's rows, from the sums that were `kept` for the basis rows."""
    half = power.shape[2]
    plane, zero = half * half, splat(0.0)
    for side in range(2):
        for column in range(0, half, WIDTH):
            for row in range(0, half, 2):
                one = other = (zero, zero, zero, zero)
                at, even = 4 * (side * plane + column * half), 2 * f * plane + row * half
                for k in range(even, even + rank):
                    one = _weighted(kept, at, spread(weights, k), spread(weights, k + plane), one)
                    x, y = spread(weights, k + half), spread(weights, k + half + plane)
                    other = _weighted(kept, at, x, y, other)
                    at += 4 * WIDTH
                _add_powers(power, side * plane + row * half + column, one)
                _add_powers(power, side * plane + (row + 1) * half + column, other)


@kernel
def quadrant_powers(
    steered: Floats,
    sensors: int,
    tables: tuple[Floats, Floats, Floats, Floats],
    basis: Basis,
) -> Floats:
    """Beam power at (+-east, +-north), with shape (2, 2, half, half) and the plus signs first.

    Steering is an east factor times a north factor, and each is conjugate-symmetric, so the same
    eight real sums give all four quadrants. `basis` is from `east_basis`.
    """
    frequencies, _, width = steered.shape
    rows, weights, lists = basis
    mixed = len(lists) > 0
    stepped, north = tables[0].copy(), tables[2].copy()
    half = stepped.shape[1]
    east = rows if mixed else stepped
    power = np.zeros((2, 2, half, half), np.float32)
    turned = np.empty((4, width), np.float32)
    kept = np.empty((8 * half * mixed, half), np.float32)
    for f in range(frequencies):
        first, rank = 2 * f * half * mixed, 0
        for row in range(half):
            count = np.int64(lists[f, row, 0]) if mixed else sensors
            if not count:
                break
            rank += 1
            for lane in range(0, width, WIDTH):
                re = load(steered, 2 * f * width + lane)
                im = load(steered, (2 * f + 1) * width + lane)
                cos = load(east, (first + row) * width + lane)
                sin = load(east, (first + half + row) * width + lane)
                store(turned, lane, re * cos)
                store(turned, width + lane, im * cos)
                store(turned, 2 * width + lane, re * sin)
                store(turned, 3 * width + lane, im * sin)
            for column in range(0, half, WIDTH):
                cc_re = cc_im = cs_re = cs_im = sc_re = sc_im = ss_re = ss_im = splat(0.0)
                for n in range(count):
                    sensor = np.int64(lists[f, row, n + 1]) if mixed else n
                    cos = load(north, sensor * half + column)
                    sin = load(north, (width + sensor) * half + column)
                    x = spread(turned, sensor)
                    cc_re, cs_re = fma(x, cos, cc_re), fma(x, sin, cs_re)
                    x = spread(turned, width + sensor)
                    cc_im, cs_im = fma(x, cos, cc_im), fma(x, sin, cs_im)
                    x = spread(turned, 2 * width + sensor)
                    sc_re, ss_re = fma(x, cos, sc_re), fma(x, sin, ss_re)
                    x = spread(turned, 3 * width + sensor)
                    sc_im, ss_im = fma(x, cos, sc_im), fma(x, sin, ss_im)
                to_north = (cc_re + cs_im, cc_im - cs_re, sc_re + ss_im, sc_im - ss_re)
                to_south = (cc_re - cs_im, cc_im + cs_re, sc_re - ss_im, sc_im + ss_re)
                if mixed:
                    at = 4 * (column * half + row * WIDTH)
                    for k in range(4):
                        store(kept, at + k * WIDTH, to_north[k])
                        store(kept, at + 4 * half * half + k * WIDTH, to_south[k])
                else:
                    _add_powers(power, row * half + column, to_north)
                    _add_powers(power, (half + row) * half + column, to_south)
        if mixed:
            _mix(kept, rank, weights, f, power)
        else:
            _next_frequency(stepped, tables[1])
        _next_frequency(north, tables[3])
    return power


@kernel
def lobes(quadrants: Floats, reach: float) -> tuple[Floats, NDArray[np.int32], Floats]:
    """The local maxima within `reach` steps: their power, their index in the grid, and the grid."""
    half = quadrants.shape[2]
    side = 2 * half + 2
    grid = np.zeros(side * side + WIDTH, np.float32)
    for row in range(half):
        room = np.sqrt(max(0.0, reach**2 - (row + 0.5) ** 2))
        east, west = (half + 1 + row) * side + half, (half - row) * side + half
        for column in range(min(half, int(room + 0.5))):
            north = np.uint64(column)  # an unsigned index is not tested for being negative
            grid[np.uint64(east + 1 + column)] = quadrants[0, 0, row, north]
            grid[np.uint64(east - column)] = quadrants[0, 1, row, north]
            grid[np.uint64(west + 1 + column)] = quadrants[1, 0, row, north]
            grid[np.uint64(west - column)] = quadrants[1, 1, row, north]
    heights, places = np.empty(side * side, np.float32), np.empty(side * side, np.int32)
    count = 0
    for first in range(side + 1, side * (side - 1) - 1, WIDTH):
        around = splat(1e-30)
        for at in (first - side, first, first + side):
            around = larger(around, larger(load(grid, at - 1), load(grid, at + 1)))
        around = larger(around, larger(load(grid, first - side), load(grid, first + side)))
        tops = at_least(load(grid, first), around)
        while tops:
            at = first + trailing_zeros(tops)
            tops &= tops - 1
            heights[count], places[count] = grid[at], at
            count += 1
    return heights[:count], places, grid


@kernel
def _vertex(before: float, top: float, after: float) -> float:
    """Where a parabola through three points peaks. Outside the search, a point is 0."""
    bend = 2.0 * top - before - after
    return 0.5 * (after - before) / bend if min(before, after, bend) > 0.0 else 0.0


@kernel
def take_highest(
    heights: Floats, places: NDArray[np.int32], grid: Floats, half: int
) -> tuple[float, float, float]:
    """Remove the highest of `lobes`: its power (0 if none is left), east and north in steps."""
    height, best = np.float32(0.0), 0
    for index in range(len(heights)):
        if heights[index] > height:
            height, best = heights[index], index
    if height == 0.0:
        return 0.0, 0.0, 0.0
    heights[best] = 0.0
    at, side = places[best], 2 * half + 2
    east = at // side + _vertex(grid[at - side], height, grid[at + side])
    north = at % side + _vertex(grid[at - 1], height, grid[at + 1])
    return float(height), east - half - 0.5, north - half - 0.5
