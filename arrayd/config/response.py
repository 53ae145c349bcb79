"""What a count is worth: a channel's gain, units and response, however they were stated.

One sensor may be described in displacement, velocity or acceleration. Each description is restated
in the quantity to which the sensor is flat, so that all of them give the same samples.
"""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arrayd.config.units import COUNTS, MOTION, parse_units

Table = tuple[tuple[float, float, float], ...]
"""Rows of frequency in Hz, amplitude, and phase in degrees."""

_TRIED_HZ = np.geomspace(0.1, 100.0, 91)
_FLAT_SLOPE = 0.25
"""A response is flat where it changes by less than this power of the frequency."""
_OFF_THE_FLAT = 1.5
"""A gain that was stated where the response is this many times off its flat part is moved there."""


@dataclass(frozen=True, slots=True)
class Response:
    """The analogue poles and zeros, in rad/s, and any listed stages. Digital filters are flat."""

    poles: tuple[complex, ...]
    zeros: tuple[complex, ...]
    reference_hz: float
    """Where the gain holds."""
    tables: tuple[Table, ...] = field(default=(), repr=False)

    def at(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """The response relative to the gain, so of size 1 at `reference_hz`."""
        return self._shape(frequencies_hz) / abs(self._shape(self.reference_hz))

    def inverse_at(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """What undoes it, except where it is 60 dB down and has recorded only its own noise."""
        own = self.at(frequencies_hz)
        return np.asarray(own.conj() / np.maximum(np.abs(own), 1e-3) ** 2)

    def integrated(self, times: int) -> "Response":
        """The response to the input's integral, or to its derivative if `times` is negative."""
        left = self.zeros.count(0j) - self.poles.count(0j) + times
        if not times:
            return self
        zeros = (0j,) * left + tuple(zero for zero in self.zeros if zero)
        poles = (0j,) * -left + tuple(pole for pole in self.poles if pole)
        return replace(self, poles=poles, zeros=zeros)

    def flat_hz(self) -> NDArray[np.float64]:
        """The frequencies, among those that seismic arrays use, at which it is flat."""
        hz = _TRIED_HZ
        for table in self.tables:
            hz = hz[(hz >= table[0][0]) & (hz <= table[-1][0])]
        with np.errstate(all="ignore"):
            slopes = np.log(abs(self._shape(1.05 * hz) / self._shape(hz))) / math.log(1.05)
        return hz[abs(slopes) < _FLAT_SLOPE]

    def _shape(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        hz = np.asarray(frequencies_hz, float)
        s = 2j * np.pi * hz[..., None]
        shape = np.prod(s - np.array(self.zeros), -1) / np.prod(s - np.array(self.poles), -1)
        for table in self.tables:
            shape = shape * _interpolated(table, hz)
        return shape


def _interpolated(table: Table, hz: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Straight lines on logarithmic axes, and the first and last of them carried on."""
    listed_hz, amplitudes, phases_deg = np.array(table).T
    x, y, at = np.log(listed_hz), np.log(amplitudes), np.log(hz)
    slopes = np.diff(y) / np.diff(x)
    beyond = slopes[0] * np.minimum(at - x[0], 0) + min(slopes[-1], 1) * np.maximum(at - x[-1], 0)
    phase = np.interp(at, x, np.unwrap(np.radians(phases_deg)))
    return np.exp(np.interp(at, x, y) + beyond + 1j * phase)


@dataclass(frozen=True, slots=True)
class Sensitivity:
    """What a channel's samples measure."""

    gain: float = 1.0
    """From counts to `units`. It is negative if the channel is wired backwards."""
    units: str = COUNTS
    response: Response | None = None
    stated_units: str = ""
    """As the metadata spell them."""
    relative: float | None = None
    """Counts per stated unit, if that is none that we know. It can still even out an array."""
    doubt: str = ""
    """What in the metadata does not add up."""


def sensitivity(
    counts: float | None, units: str | None, hz: float | None = None, shape: Response | None = None
) -> Sensitivity:
    """From so many `counts` per one of `units`, at a frequency, with the response to those units.

    With no response, a gain in displacement at a frequency is that of a velocity sensor, as the
    IMS states it. Any other gain is taken as flat.
    """
    stated = (units or "").strip()
    if not counts or not math.isfinite(counts):
        return Sensitivity()
    if (known := parse_units(stated)) is None:
        return Sensitivity(math.copysign(1.0, counts), COUNTS, None, stated, abs(counts))
    gain, ours = known[0] / counts, known[1]
    if shape:
        factor, ours, shape = _where_flat(ours, shape)
        gain *= factor
    elif ours == "nm" and hz and hz > 0:
        gain, ours = gain * 2 * math.pi * hz, "nm/s"
    return Sensitivity(gain, ours, shape, stated)


@lru_cache(maxsize=256)
def _where_flat(units: str, shape: Response) -> tuple[float, str, Response]:
    """The factor on the gain, the units and the response, in the quantity where it is flattest."""
    factor = 1.0
    if units in MOTION:
        order = MOTION.index(units)
        best = max((1, 2, 0), key=lambda k: len(shape.integrated(order - k).flat_hz()))
        factor = (2 * math.pi * shape.reference_hz) ** (best - order)
        units, shape = MOTION[best], shape.integrated(order - best)
    if len(flat_hz := shape.flat_hz()) > len(_TRIED_HZ) / 10:
        nearest_hz = float(flat_hz[abs(np.log(flat_hz / shape.reference_hz)).argmin()])
        level = float(abs(shape.at(nearest_hz)))
        if max(level, 1 / level) > _OFF_THE_FLAT:
            factor, shape = factor / level, replace(shape, reference_hz=nearest_hz)
    return factor, units, shape


def from_obspy_response(response: Any) -> Sensitivity:
    """From an ObsPy response. Its overall sensitivity leads, and the stages serve without one."""
    if response is None:
        return Sensitivity()
    stages, stated = response.response_stages, response.instrument_sensitivity
    gains = [float(stage.stage_gain) for stage in stages if stage.stage_gain]
    if stated and stated.value:
        counts, hz = float(stated.value), stated.frequency
        units = stated.input_units or (stages[0].input_units if stages else None)
    elif (line := response.instrument_polynomial) and len(line.coefficients) == 2:
        slope = float(line.coefficients[1])
        return sensitivity(slope and 1 / slope, line.input_units)
    elif gains and (stages[-1].output_units or "").upper().startswith(("COUNT", "DIGITAL")):
        counts, units, hz = math.prod(gains), stages[0].input_units, stages[0].stage_gain_frequency
    else:
        return Sensitivity()
    hz = float(hz) if hz and 0 < hz < math.inf else None
    shape = _shape_of(stages, hz, units or "")
    found = sensitivity(counts, units, hz, shape)
    if counts > 0 and (math.prod(gains) < 0) != _is_inverted(stages, found.response):
        found = replace(found, gain=-found.gain)
    alike = stages and (stages[0].input_units, stages[0].stage_gain_frequency) == (units, hz)
    if alike and len(gains) > 1 and not 0.5 < (ratio := abs(math.prod(gains) / counts)) < 2:
        doubt = f"the stages' gains come to {ratio:.2g} times the sensitivity, which is used"
        found = replace(found, doubt=doubt)
    return found


def _shape_of(stages: Any, hz: float | None, units: str) -> Response | None:
    """The response to `units`, which need not be those of the first stage."""
    poles: list[complex] = []
    zeros: list[complex] = []
    tables = []
    for stage in stages:
        form = getattr(stage, "pz_transfer_function_type", None)
        form = form or getattr(stage, "cf_transfer_function_type", None) or ""
        factor = 2 * math.pi if "HERTZ" in form else 1.0
        if form.startswith("LAPLACE"):
            poles += [complex(pole) * factor for pole in stage.poles]
            zeros += [complex(zero) * factor for zero in stage.zeros]
        elif form.startswith("ANALOG"):
            for roots, terms in ((zeros, stage.numerator), (poles, stage.denominator)):
                roots += [complex(root) * factor for root in np.roots(np.array(terms[::-1], float))]
        elif len(table := _table_of(stage)) > 1:
            tables.append(table)
    if not (poles or zeros or tables):
        return None
    # An accelerometer's gain is often stated at 0 Hz.
    hz = hz or float(stages[0].stage_gain_frequency or 1.0)
    shape = Response(tuple(poles), tuple(zeros), hz, tuple(tables))
    with np.errstate(all="ignore"):
        if not np.isfinite(shape.at(hz)):
            return None
    wanted, given = (parse_units(text or "") for text in (units, stages[0].input_units))
    if wanted and given and {wanted[1], given[1]} <= set(MOTION):
        return shape.integrated(MOTION.index(given[1]) - MOTION.index(wanted[1]))
    return shape


def _table_of(stage: Any) -> Table:
    rows = {
        float(row.frequency): (float(row.amplitude), float(row.phase or 0.0))
        for row in getattr(stage, "response_list_elements", ())
    }
    return tuple((hz, *row) for hz, row in sorted(rows.items()) if hz > 0 and row[0] > 0)


def _is_inverted(stages: Any, shape: Response | None) -> bool:
    """Whether a listed phase, or a negative normalisation factor, reverses the sensor.

    A factor that only makes up for a zero in the right half-plane does not.
    """
    flips = 0
    if shape and shape.tables and len(flat_hz := shape.flat_hz()):
        flips += bool(abs(np.angle(shape.at(flat_hz[len(flat_hz) // 4]), deg=True)) > 135)
    for stage in stages:
        if (getattr(stage, "normalization_factor", None) or 0) < 0:
            flips += 1 + sum(zero.real > 0 and not zero.imag for zero in map(complex, stage.zeros))
    return bool(flips % 2)
