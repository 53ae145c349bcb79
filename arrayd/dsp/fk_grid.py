"""The first half of f-k analysis: spectra, and beam power on a coarse slowness grid.

Spectra have shape (frequencies, 2, sensors padded to whole lanes): real parts, then imaginary.
A sensor that is left out holds zeros.
"""

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Floats
from arrayd.dsp.kernels import kernel
from arrayd.dsp.simd.lanes import WIDTH, fma, load, phasor, splat, spread, store, times, total

TRANSFORM_COLUMNS = 3 * WIDTH
"""The Fourier table's width is a multiple of this."""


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


@kernel
def quadrant_powers(
    steered: Floats, sensors: int, tables: tuple[Floats, Floats, Floats, Floats]
) -> Floats:
    """Beam power at (+-east, +-north), with shape (2, 2, half, half) and the plus signs first.

    Steering is an east factor times a north factor, and each is conjugate-symmetric, so the same
    eight real sums give all four quadrants.
    """
    frequencies, _, width = steered.shape
    east, north = tables[0].copy(), tables[2].copy()
    half = east.shape[1]
    plane = half * half
    power = np.zeros((2, 2, half, half), np.float32)
    turned = np.empty((4, width), np.float32)
    for f in range(frequencies):
        for row in range(half):
            for lane in range(0, width, WIDTH):
                re = load(steered, 2 * f * width + lane)
                im = load(steered, (2 * f + 1) * width + lane)
                cos = load(east, row * width + lane)
                sin = load(east, (half + row) * width + lane)
                store(turned, lane, re * cos)
                store(turned, width + lane, im * cos)
                store(turned, 2 * width + lane, re * sin)
                store(turned, 3 * width + lane, im * sin)
            for column in range(0, half, WIDTH):
                cc_re = cc_im = cs_re = cs_im = sc_re = sc_im = ss_re = ss_im = splat(0.0)
                for sensor in range(sensors):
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
                at = row * half + column
                even_re, even_im = cc_re - ss_re, cc_im - ss_im
                odd_re, odd_im = sc_im + cs_im, sc_re + cs_re
                re, im = even_re + odd_re, even_im - odd_im
                store(power, at, fma(re, re, fma(im, im, load(power, at))))
                re, im = even_re - odd_re, even_im + odd_im
                store(power, at + 3 * plane, fma(re, re, fma(im, im, load(power, at + 3 * plane))))
                even_re, even_im = cc_re + ss_re, cc_im + ss_im
                odd_re, odd_im = sc_im - cs_im, sc_re - cs_re
                re, im = even_re + odd_re, even_im - odd_im
                store(power, at + plane, fma(re, re, fma(im, im, load(power, at + plane))))
                re, im = even_re - odd_re, even_im + odd_im
                store(power, at + 2 * plane, fma(re, re, fma(im, im, load(power, at + 2 * plane))))
        _next_frequency(east, tables[1])
        _next_frequency(north, tables[3])
    return power


@kernel
def lobes(quadrants: Floats, reach: float, count: int) -> NDArray[np.float64]:
    """The `count` highest local maxima within `reach` steps: power, east and north in steps."""
    half = quadrants.shape[2]
    grid = np.full((2 * half + 2, 2 * half + 2), -1.0, np.float32)
    for row in range(half):
        room = np.sqrt(max(0.0, reach**2 - (row + 0.5) ** 2))
        for column in range(min(half, int(room + 0.5))):
            grid[half + 1 + row, half + 1 + column] = quadrants[0, 0, row, column]
            grid[half + 1 + row, half - column] = quadrants[0, 1, row, column]
            grid[half - row, half + 1 + column] = quadrants[1, 0, row, column]
            grid[half - row, half - column] = quadrants[1, 1, row, column]
    best = np.zeros((count, 3))
    around = np.empty(2 * half, np.float32)
    for row in range(2 * half):
        above, level, below = grid[row], grid[row + 1], grid[row + 2]
        for c in range(2 * half):
            left = max(above[c], level[c], below[c])
            right = max(above[c + 2], level[c + 2], below[c + 2])
            around[c] = max(left, right, above[c + 1], below[c + 1], np.float32(0.0))
        for c in range(2 * half):
            if level[c + 1] >= around[c] and level[c + 1] > best[-1, 0]:
                place = count - 1
                while place > 0 and best[place - 1, 0] < level[c + 1]:
                    for field in range(3):
                        best[place, field] = best[place - 1, field]
                    place -= 1
                best[place, 0] = level[c + 1]
                best[place, 1], best[place, 2] = row - half + 0.5, c - half + 0.5
    return best
