"""What makes an array's channels alike over one epoch: one unit, up positive, and level."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from arrayd.config.epochs import Epoch
from arrayd.config.orientation import STEEP_DEG, axis, independent
from arrayd.config.units import COUNTS, MOTION
from arrayd.core.errors import Problem, some_of
from arrayd.core.geometry import ArrayGeometry

_TRUE_DEG = 0.25
"""A smaller tilt is not worth mixing components for."""
_HARMLESS_DEG = 5.0
"""A smaller tilt that cannot be undone is passed over: it changes an amplitude by under a tenth."""
_SAME_GAIN = 0.05
_MAX_NAMED = 40
_GAINS = "give every channel a gain, in units such as m/s, nm/s, m/s**2 or Pa"
_COMPONENTS = "select all three components, and give each its azimuth and dip"
_METADATA = "check the metadata"


@dataclass(frozen=True, slots=True, eq=False)
class Rotation:
    """Turns three rows into the vertical and two horizontals."""

    rows: tuple[int, int, int]
    matrix: NDArray[np.float64]
    stands_alone: bool
    """Whether the first row is near enough the vertical to serve while another has no data."""


@dataclass(frozen=True, slots=True, eq=False)
class Conversion:
    """The steps from counts to a block's rows, in their order."""

    geometry: ArrayGeometry
    """With the places, azimuths and units that the rows then have."""
    gains: tuple[float, ...]
    """NaN leaves a row out."""
    derivatives: dict[int, int]
    """By row, how often it is differentiated. A negative number integrates."""
    rotations: tuple[Rotation, ...]
    problems: tuple[Problem, ...]
    """What could not be reconciled, and what was done about it."""


class _Doubts(defaultdict[tuple[str, str], list[str]]):
    """The channels that each cause and remedy apply to."""

    def problems(self) -> tuple[Problem, ...]:
        return tuple(Problem(*why, field=named(ids)) for why, ids in self.items())


def named(ids: Iterable[str]) -> str:
    """Channels, for a message."""
    return some_of(ids, _MAX_NAMED)


def conversion(
    geometry: ArrayGeometry, epochs: Sequence[Epoch], absent: Collection[int] = ()
) -> Conversion:
    """For an array whose rows are described by these `epochs`, from `Inventory.channel`.

    The rows that are `absent` have no description yet, and no say in the units.
    """
    doubts, count = _Doubts(list), len(geometry.sensors)
    if count == 1:
        epochs = _with_shared_gain(epochs)
    for epoch in epochs:
        for doubt in epoch.doubts:
            doubts[doubt, _METADATA].append(epoch.id)
    present = [epoch for row, epoch in enumerate(epochs) if row not in absent]
    units = _common_units([e for row, e in enumerate(epochs[:count]) if row not in absent])
    derivatives: dict[int, int] = {}
    if units == COUNTS:
        gains = _in_counts(epochs, present, doubts)
    else:
        gains, derivatives = _in_units(units, epochs, absent, doubts)
    azimuths_deg = [None] * count + [epoch.azimuth_deg for epoch in epochs[count:]]
    rotations, turned = [], set[int]()
    for row, epoch in enumerate(epochs[:count]):
        gains[row] *= -1.0 if is_reversed(epoch) else 1.0
        own = [k for k in range(count, len(epochs)) if epochs[k].id[:-1] == epoch.id[:-1]]
        rows = [k for k in (row, *own) if not math.isnan(gains[k])]
        if len(rows) == 3 == len(own) + 1 and (found := _rotation(rows, epochs)):
            rotation, (azimuths_deg[own[0]], azimuths_deg[own[1]]) = found
            rotations.append(rotation)
            turned.update(rows)
    # An analysis that wants no direction may take horizontals for its sensors.
    upright = any(epoch.role != "horizontal" for epoch in epochs[:count])
    for row, (sensor, epoch) in enumerate(zip(geometry.channels, epochs, strict=True)):
        if row >= count and sensor.azimuth_deg is None and epoch.azimuth_deg is None:
            continue  # it was chosen without one, for work that needs no direction
        if upright and row not in turned and not math.isnan(gains[row]):
            gains[row] *= _as_it_stands(epoch, row < count, doubts)
    rows_now = tuple(
        replace(
            sensor,
            place=epoch.place,
            elevation_m=epoch.elevation_m,
            azimuth_deg=sensor.azimuth_deg if azimuth_deg is None else azimuth_deg,
        )
        for sensor, epoch, azimuth_deg in zip(geometry.channels, epochs, azimuths_deg, strict=True)
    )
    if (rows_now, units) != (geometry.channels, geometry.units):
        sensors, horizontals = rows_now[:count], rows_now[count:]
        geometry = replace(geometry, sensors=sensors, horizontals=horizontals, units=units)
    return Conversion(geometry, tuple(gains), derivatives, tuple(rotations), doubts.problems())


def is_reversed(epoch: Epoch) -> bool:
    """Whether a vertical points down. SEED marks a reversed microbarograph in the same way."""
    return (epoch.dip_deg or 0.0) > STEEP_DEG


def _with_shared_gain(components: Sequence[Epoch]) -> Sequence[Epoch]:
    """A lone station is blind without all three, so one may take the gain that two agree on."""
    known = [epoch for epoch in components if epoch.units != COUNTS]
    if (len(components), len(known)) != (3, 2) or known[0].units != known[1].units:
        return components
    if abs(abs(known[0].gain / known[1].gain) - 1) > _SAME_GAIN:
        return components
    doubt = "no gain is given, so that of the other two components is assumed"
    shared = abs(known[0].gain)
    return [
        e
        if e in known or e.relative
        else replace(e, gain=shared, units=known[0].units).doubted(doubt)
        for e in components
    ]


def _common_units(sensors: Sequence[Epoch]) -> str:
    """Those of most sensors. Counts, if the sensors with a gain are few or could not do f-k."""
    votes = Counter(epoch.units for epoch in sensors if epoch.units != COUNTS)
    if votes.total() < max(len(sensors) / 2, min(len(sensors), 3), 1):
        return COUNTS
    return max(votes, key=lambda units: (votes[units], units == "nm/s", units))


def _why_counts(epoch: Epoch) -> str:
    if epoch.relative is None:
        return "no gain is given"
    if not epoch.stated_units:
        return "the gain has no units"
    return f"the gain's units, {epoch.stated_units!r}, are not those of ground motion or pressure"


def _in_counts(epochs: Sequence[Epoch], present: Sequence[Epoch], doubts: _Doubts) -> list[float]:
    """Gains in units that we do not know still even the channels out, if all have one."""
    some_known = any(epoch.units != COUNTS for epoch in present)
    for epoch in present:
        spelled = epoch.stated_units.lower() not in ("", "count", COUNTS)
        if epoch.units == COUNTS and (some_known or spelled or epoch.had_units):
            cause = f"{_why_counts(epoch)}, so the array stays in counts and has no ML"
            doubts[cause, _GAINS].append(epoch.id)
    gains = [e.gain if e.units == COUNTS else math.copysign(1.0, e.gain) for e in epochs]
    relative = [epoch.relative for epoch in present if epoch.relative]
    if len(relative) == len(present) and len({e.stated_units.lower() for e in present}) == 1:
        usual = statistics.median_low(relative)
        return [g * usual / (e.relative or usual) for g, e in zip(gains, epochs, strict=True)]
    return gains


def _in_units(
    units: str, epochs: Sequence[Epoch], absent: Collection[int], doubts: _Doubts
) -> tuple[list[float], dict[int, int]]:
    gains, derivatives = [epoch.gain for epoch in epochs], {}
    for row, epoch in enumerate(epochs):
        if epoch.units == units:
            continue
        if {epoch.units, units} <= set(MOTION):
            derivatives[row] = MOTION.index(units) - MOTION.index(epoch.units)
            continue
        gains[row] = math.nan
        if row not in absent:
            why = _why_counts(epoch) if epoch.units == COUNTS else f"the gain is in {epoch.units}"
            doubts[f"left out: {why}, and the array is in {units}", _GAINS].append(epoch.id)
    return gains, derivatives


def _tilt_deg(epoch: Epoch, vertical: bool) -> float:
    if epoch.dip_deg is None or epoch.role == "pressure":
        return 0.0
    return 90.0 - abs(epoch.dip_deg) if vertical else abs(epoch.dip_deg)


def _rotation(
    rows: Sequence[int], epochs: Sequence[Epoch]
) -> tuple[Rotation, tuple[float, float]] | None:
    """For three components that are askew, with the azimuths that the horizontals come out at."""
    top, first, second = three = [epochs[row] for row in rows]
    if max(_tilt_deg(epoch, epoch is top) for epoch in three) < _TRUE_DEG:
        return None
    axes = [each for e in three if (each := axis(e.azimuth_deg, e.dip_deg)) is not None]
    if len(axes) < 3 or not independent(three):
        return None
    axes[0] = -axes[0] if is_reversed(top) else axes[0]  # as its gain has turned it
    one_deg = first.azimuth_deg or 0.0
    clockwise = math.sin(math.radians((second.azimuth_deg or 0.0) - one_deg)) >= 0
    other_deg = (one_deg + (90.0 if clockwise else 270.0)) % 360.0
    wanted = np.array([axis(0.0, -90.0), axis(one_deg, 0.0), axis(other_deg, 0.0)])
    matrix = (wanted @ np.linalg.inv(np.array(axes))).round(9)
    rotation = Rotation((rows[0], rows[1], rows[2]), matrix, _tilt_deg(top, True) < STEEP_DEG)
    return rotation, (one_deg, other_deg)


def _as_it_stands(epoch: Epoch, vertical: bool, doubts: _Doubts) -> float:
    """The factor on a row that cannot be rotated: 1, or NaN to leave it out."""
    if not vertical and epoch.azimuth_deg is None:
        doubts["left out: the azimuth is unknown", _COMPONENTS].append(epoch.id)
        return math.nan
    tilt_deg = _tilt_deg(epoch, vertical)
    if tilt_deg <= _HARMLESS_DEG or epoch.role == "other":
        return 1.0
    usable = vertical and tilt_deg < STEEP_DEG
    cause = f"{tilt_deg:.0f} degrees off the {'vertical' if vertical else 'horizontal'}"
    outcome = "used as it is" if usable else "left out"
    doubts[f"{outcome}: it points {cause}, and cannot be rotated", _COMPONENTS].append(epoch.id)
    return 1.0 if usable else math.nan
