"""The second half of f-k analysis: from the grid's lobes to a peak and its covariance."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Floats
from arrayd.dsp.fk_grid import (
    Basis,
    beam_power,
    lobes,
    normalise,
    quadrant_powers,
    steer,
    steering_tables,
    take_highest,
    transform,
)
from arrayd.dsp.kernels import kernel
from arrayd.dsp.simd.lanes import WIDTH, fma, load, splat, store, total

MIN_SENSORS = 3
COLUMNS = 8
"""Of a result: east, north, relative power, second peak, three covariances, sensors."""

_LOBES = 12


class PeakSearch(NamedTuple):
    """The numbers that define a search."""

    first_hz: float
    step_hz: float
    surface_s_km: float
    """The slowness of the rock under the sensors. Zero turns elevation corrections off."""
    redundancy: float
    """How many of the frequencies hold one independent value, after tapering and padding."""
    square: float
    """1 to search the square round the disc, and otherwise 0."""
    step_s_km: float
    rival: float
    """A grid point holds at least this share of its lobe's top, so a lower one cannot win."""
    east: float
    north: float
    radius: float
    """The disc that is searched, about (`east`, `north`), in s/km."""


@kernel
def _aim(
    spectra: Floats, sensors: Floats, setup: PeakSearch, east: float, north: float, work: Floats
) -> None:
    """Steer to a slowness. `sensors` has rows east, north, up, shift and live.

    `work[:-1]` gets the steered spectra, and `work[-1]` the leads.
    """
    vertical = math.sqrt(max(0.0, setup.surface_s_km**2 - east**2 - north**2))
    leads = work[-1, 0]
    for n in range(len(leads)):
        flat = sensors[0, n] * east + sensors[1, n] * north
        leads[n] = flat - sensors[2, n] * vertical + sensors[3, n]
    steer(spectra, leads, setup.first_hz, setup.step_hz, work)


@kernel
def _shape(
    steered: Floats, sensors: Floats, setup: PeakSearch, east: float, north: float, pulls: Floats
) -> tuple[float, float, float, float, float, float]:
    """Beam power, its gradient (east, north) and minus its Hessian (ee, en, nn).

    `pulls[0]` gets the derivative of the power by each sensor's lead.
    """
    width = steered.shape[2]
    square = setup.surface_s_km**2 - east**2 - north**2
    # The vertical slowness has a kink at grazing incidence, so its slope is limited.
    slope = 1.0 / max(math.sqrt(square), 0.1 * setup.surface_s_km) if square > 0.0 else 0.0
    for n in range(width):
        pulls[0, n] = pulls[1, n] = 0.0
        pulls[2, n] = sensors[0, n] + sensors[2, n] * east * slope
        pulls[3, n] = sensors[1, n] + sensors[2, n] * north * slope
    power = ee = en = nn = 0.0
    for f in range(len(steered) - 1):
        omega = 2.0 * math.pi * (setup.first_hz + f * setup.step_hz)
        b_re = b_im = x_re = x_im = y_re = y_im = splat(0.0)
        for lane in range(0, width, WIDTH):
            re, im = load(steered, 2 * f * width + lane), load(steered, (2 * f + 1) * width + lane)
            x, y = load(pulls, 2 * width + lane), load(pulls, 3 * width + lane)
            b_re, x_re, y_re = b_re + re, fma(x, re, x_re), fma(y, re, y_re)
            b_im, x_im, y_im = b_im + im, fma(x, im, x_im), fma(y, im, y_im)
        beam_re, beam_im = total(b_re), total(b_im)
        xr, xi, yr, yi = total(x_re), total(x_im), total(y_re), total(y_im)
        power += beam_re**2 + beam_im**2
        ee -= 2.0 * omega**2 * (xr * xr + xi * xi)
        en -= 2.0 * omega**2 * (xr * yr + xi * yi)
        nn -= 2.0 * omega**2 * (yr * yr + yi * yi)
        b_re, b_im = splat(2.0 * omega * beam_re), splat(2.0 * omega * beam_im)
        for lane in range(0, width, WIDTH):
            re, im = load(steered, 2 * f * width + lane), load(steered, (2 * f + 1) * width + lane)
            store(pulls, lane, load(pulls, lane) + b_re * im - b_im * re)
            bend = fma(b_re, re, b_im * im)
            store(pulls, width + lane, fma(bend, splat(omega), load(pulls, width + lane)))
    by_east = by_north = 0.0
    for n in range(width):
        by_east += pulls[0, n] * pulls[2, n]
        by_north += pulls[0, n] * pulls[3, n]
        ee += pulls[1, n] * pulls[2, n] * pulls[2, n]
        en += pulls[1, n] * pulls[2, n] * pulls[3, n]
        nn += pulls[1, n] * pulls[3, n] * pulls[3, n]
    return power, by_east, by_north, ee, en, nn


@kernel
def _uphill(
    shape: tuple[float, float, float, float, float, float], x: float, y: float, setup: PeakSearch
) -> tuple[float, float]:
    """Newton's step from (x, y) off the disc's centre, along the rim if the rim blocks it."""
    _, gx, gy, ee, en, nn = shape
    damping = math.sqrt(gx * gx + gy * gy) / setup.step_s_km + 1e-30
    outward = gx * x + gy * y
    rim = 0.9999 * setup.radius
    if setup.square:
        held_x, held_y = abs(x) > rim and gx * x > 0.0, abs(y) > rim and gy * y > 0.0
        if held_x or held_y:
            dx = 0.0 if held_x else gx / max(ee, abs(gx) / setup.step_s_km + 1e-30)
            return dx, 0.0 if held_y else gy / max(nn, abs(gy) / setup.step_s_km + 1e-30)
    elif outward > 0.0 and x * x + y * y > rim * rim:
        tx, ty = -y / setup.radius, x / setup.radius
        bend = ee * tx * tx + 2.0 * en * tx * ty + nn * ty * ty + outward / setup.radius**2
        slope = gx * tx + gy * ty
        along = slope / max(bend, abs(slope) / setup.step_s_km + 1e-30)
        return along * tx, along * ty
    flattest = (ee + nn) / 2.0 - math.sqrt((ee - nn) ** 2 / 4.0 + en * en)
    lift = max(0.0, 0.5 * damping + 1e-6 * abs(ee + nn) - flattest)
    ee, nn = ee + lift, nn + lift
    determinant = ee * nn - en * en
    return (nn * gx - en * gy) / determinant, (ee * gy - en * gx) / determinant


@kernel
def _inside(x: float, y: float, setup: PeakSearch) -> tuple[float, float]:
    radius = setup.radius
    if setup.square:
        return min(max(x, -radius), radius), min(max(y, -radius), radius)
    scale = radius / max(math.sqrt(x * x + y * y), radius)
    return x * scale, y * scale


@kernel
def _climb(
    spectra: Floats,
    sensors: Floats,
    setup: PeakSearch,
    x: float,
    y: float,
    least: float,
    work: Floats,
    pulls: Floats,
) -> tuple[float, float, float]:
    """The top of the lobe at (x, y) off the disc's centre: its power and place.

    The climb is given up once it is clear that the top lies below `least`.
    """
    x, y = _inside(x, y, setup)
    top, top_x, top_y = -1.0, x, y
    for _ in range(30):
        _aim(spectra, sensors, setup, setup.east + x, setup.north + y, work)
        shape = _shape(work, sensors, setup, setup.east + x, setup.north + y, pulls)
        if shape[0] > top:
            top, top_x, top_y = shape[0], x, y
            dx, dy = _uphill(shape, x, y, setup)
            if top + 1.5 * (shape[1] * dx + shape[2] * dy) < least:  # thrice the expected gain
                break
        else:
            dx, dy = (x - top_x) / 2.0, (y - top_y) / 2.0
        x, y = _inside(top_x + dx, top_y + dy, setup)
        # The error that is left is about the square of the last step.
        if (x - top_x) ** 2 + (y - top_y) ** 2 < (0.01 * setup.step_s_km) ** 2:
            break
    return top, x, y


@kernel
def _pull_variance(steered: Floats, count: int, setup: PeakSearch, pulls: Floats) -> float:
    """The variance of one sensor's pull on the peak.

    Incoherent noise explains some. Site delays add more, which only the pulls themselves show,
    and those are too few to trust on a small array: so never less than the noise explains.
    """
    width = steered.shape[2]
    from_noise = 0.0
    for f in range(len(steered) - 1):
        b_re = b_im = energy = splat(0.0)
        for lane in range(0, width, WIDTH):
            re, im = load(steered, 2 * f * width + lane), load(steered, (2 * f + 1) * width + lane)
            b_re, b_im, energy = b_re + re, b_im + im, fma(re, re, fma(im, im, energy))
        beam = total(b_re) ** 2 + total(b_im) ** 2
        noise = max(total(energy) - beam / count, 1e-6 * total(energy)) / (count - 1)
        omega = 2.0 * math.pi * (setup.first_hz + f * setup.step_hz)
        from_noise += 2.0 * omega**2 * beam * noise * setup.redundancy
    seen = 0.0
    for n in range(width):
        seen += pulls[0, n] ** 2
    return max(from_noise, (seen + from_noise) / (count - 2))


@kernel
def _covariance(
    sensors: Floats, count: int, bend: tuple[float, float, float], variance: float, limit: float
) -> tuple[float, float, float]:
    """The sandwich estimate, held within `limit` where the peak or the array does not bound it."""
    x = y = xx = xy = yy = 0.0
    for n in range(sensors.shape[1]):
        east, north = np.float64(sensors[0, n] * sensors[4, n]), sensors[1, n] * sensors[4, n]
        x, y = x + east, y + north
        xx, xy, yy = xx + east * east, xy + east * north, yy + np.float64(north) * north
    xx, xy, yy = xx - x * x / count, xy - x * y / count, yy - y * y / count
    ridge = 1e-6 * (xx + yy) + 1e-18
    xx, yy = xx + ridge, yy + ridge
    scale = 1.0 / ((xx * yy - xy * xy) * variance)
    a, b, c = bend
    ee = scale * (a * a * yy - 2.0 * a * b * xy + b * b * xx) + limit**-2
    en = scale * (a * b * yy - (a * c + b * b) * xy + b * c * xx)
    nn = scale * (b * b * yy - 2.0 * b * c * xy + c * c * xx) + limit**-2
    determinant = ee * nn - en * en
    return nn / determinant, -en / determinant, ee / determinant


@kernel
def _search(
    spectra: Floats,
    sensors: Floats,
    rows: int,
    count: int,
    setup: PeakSearch,
    tables: tuple[Floats, Floats, Floats, Floats],
    basis: Basis,
    out: NDArray[np.float64],
) -> None:
    work = np.empty((len(spectra) + 1, 2, spectra.shape[2]), np.float32)
    pulls = np.empty((4, spectra.shape[2]), np.float32)
    # The grid takes the elevation delays of the disc's centre. The climb takes the exact ones.
    _aim(spectra, sensors, setup, setup.east, setup.north, work)
    step = setup.step_s_km
    reach = (1.0 + setup.square) * setup.radius / step + 0.71
    heights, places, grid = lobes(quadrant_powers(work[:-1], rows, tables, basis), reach)
    best = second = best_x = best_y = 0.0
    for _ in range(_LOBES):
        height, x, y = take_highest(heights, places, grid, tables[0].shape[1])
        if height <= 0.0 or (height < setup.rival * best and second > 0.0):
            break
        top, x, y = _climb(spectra, sensors, setup, x * step, y * step, second, work, pulls)
        if (x - best_x) ** 2 + (y - best_y) ** 2 > step**2:
            second = max(second, min(best, top))
        if top > best:
            best, best_x, best_y = top, x, y
    east, north = setup.east + best_x, setup.north + best_y
    _aim(spectra, sensors, setup, east, north, work)
    shape = _shape(work, sensors, setup, east, north, pulls)
    variance = _pull_variance(work, count, setup, pulls)
    out[0], out[1], out[2] = east, north, min(1.0, shape[0] / count)
    out[3] = second / best if best > 0.0 else 1.0
    limit = max(setup.radius, abs(setup.east) + abs(setup.north))
    out[4], out[5], out[6] = _covariance(sensors, count, shape[3:], variance + 1e-30, limit)


@kernel
def _shifted(layout: Floats, shifts_s: NDArray[np.float64]) -> Floats:
    sensors = layout.copy()
    for n in range(len(shifts_s)):
        sensors[3, n] = shifts_s[n]
    return sensors


@kernel
def peaks(
    data: Floats,
    firsts: NDArray[np.int64],
    table: Floats,
    frequencies: int,
    layout: Floats,
    shifts_s: NDArray[np.float64],
    numbers: NDArray[np.float64],
    half: int,
    basis_rows: Floats,
    basis_weights: Floats,
    basis_sensors: NDArray[np.uint32],
) -> NDArray[np.float64]:
    """The peak of each window of `data` (sensors, samples) that starts at one of `firsts`.

    `table` is the tapered Fourier table. If it is empty, `data` is one window's spectra already.
    `layout` has rows east, north, up and two spares. `shifts_s` may be empty, and `numbers` are a
    `PeakSearch`'s. The grid has `2 * half` points a side, and the rest is its `east_basis`. Returns
    shape (windows, COLUMNS), NaN with too few sensors.
    """
    n = numbers
    setup = PeakSearch(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9])
    sensors = _shifted(layout, shifts_s)
    width = sensors.shape[1]
    tables = steering_tables(sensors, setup.step_s_km, half, setup.first_hz, setup.step_hz)
    transformed = np.empty((width, table.shape[1]), np.float32) if len(table) else data
    spectra = np.zeros((frequencies, 2, width), np.float32)
    basis = Basis(basis_rows, basis_weights, basis_sensors)
    out = np.full((len(firsts), COLUMNS), np.nan)
    for window in range(len(firsts)):
        if len(table):
            transform(data, firsts[window], table, transformed)
        count = normalise(transformed, len(data), spectra, sensors[4])
        out[window, 7] = count
        if count >= MIN_SENSORS:
            _search(spectra, sensors, len(data), count, setup, tables, basis, out[window])
    return out


@kernel
def powers(
    data: Floats,
    table: Floats,
    frequencies: int,
    layout: Floats,
    shifts_s: NDArray[np.float64],
    numbers: NDArray[np.float64],
    points: NDArray[np.float64],
) -> NDArray[np.float64]:
    """One window's relative power at each (east, north) of `points`. Arguments as for `peaks`."""
    n = numbers
    setup = PeakSearch(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9])
    sensors = _shifted(layout, shifts_s)
    width = sensors.shape[1]
    transformed = np.empty((width, table.shape[1]), np.float32) if len(table) else data
    if len(table):
        transform(data, np.int64(0), table, transformed)
    spectra = np.zeros((frequencies, 2, width), np.float32)
    count = normalise(transformed, len(data), spectra, sensors[4])
    work = np.empty((frequencies + 1, 2, width), np.float32)
    out = np.full(len(points), np.nan)
    if count >= MIN_SENSORS:
        for point in range(len(points)):
            _aim(spectra, sensors, setup, points[point, 0], points[point, 1], work)
            out[point] = min(1.0, beam_power(work[:-1]) / count)
    return out
