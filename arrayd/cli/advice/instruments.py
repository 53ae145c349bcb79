"""Each channel's instrument as `arrayd check` shows it, and how the channels disagree."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from arrayd.config.conversion import is_reversed, named
from arrayd.config.epochs import Epoch
from arrayd.config.inventory import Inventory
from arrayd.config.units import COUNTS, parse_units
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.time import END_OF_TIME, Time, iso

Doubts = Iterator[tuple[str, str]]
"""Causes, each with its remedy."""

K = TypeVar("K")
V = TypeVar("V")
_CHECK = "check the metadata"
_COMPARED_HZ = (1.0, 2.0, 4.0)
_OTHER_RESPONSE = 0.5
"""A difference of this share is 30 degrees of phase, which begins to cost a beam its gain."""
_SQUARE_DEG = 5.0
_GAIN_RATIO = 100.0
"""Sensors of one array seldom differ so much, but a slip in a unit's prefix is larger still."""


def description(epoch: Epoch) -> dict[str, object]:
    reverses = is_reversed(epoch) and epoch.role != "horizontal"
    known = epoch.units != COUNTS
    return {
        "role": epoch.role,
        "azimuth_deg": epoch.azimuth_deg,
        "dip_deg": epoch.dip_deg,
        "polarity": "reversed" if (epoch.gain < 0) != reverses else "normal",
        "units": epoch.units,
        "counts_per_unit": float(f"{1 / abs(epoch.gain):.6g}") if known else None,
        "stated_units": epoch.stated_units or None,
        "response": ("full" if epoch.response else "flat") if known else None,
        "epoch_start": _text(epoch.start),
        "epoch_end": _text(epoch.end),
    }


def disagreements(geometry: ArrayGeometry, inventory: Inventory) -> Doubts:
    """What is not wrong for certain, or is mended, but would surprise whoever made the file."""
    epochs = [inventory.channel(channel.id) for channel in geometry.channels]
    yield from _units(epochs, geometry.units)
    yield from _responses([epoch for epoch in epochs if epoch.units == geometry.units])
    yield from _directions(epochs, len(geometry.sensors))
    yield from _unused_components(geometry, inventory)
    latest = max(epoch.end or END_OF_TIME for epoch in epochs)
    for end, ids in _grouped((e.end, e.id) for e in epochs if e.end and e.end < latest):
        if end < END_OF_TIME and any(other.start and other.start >= end for other in epochs):
            yield f"{named(ids)}: the last epoch ended on {iso(end)[:10]}, unlike others'", _CHECK
    yield from _earlier_epochs(geometry, inventory)


def _units(epochs: Sequence[Epoch], units: str) -> Doubts:
    known = [epoch for epoch in epochs if epoch.units != COUNTS]
    if units == COUNTS or not known:
        return
    stated = {e.id: (parse_units(e.stated_units) or (1.0, e.units))[1] for e in known}
    usual = Counter(stated.values()).most_common(1)[0][0]
    odd = (e for e in known if (stated[e.id], e.units) != (usual, units))
    for text, ids in _grouped((e.stated_units, e.id) for e in odd if "Pa" not in (e.units, units)):
        yield f"{named(ids)}: stated in {text}, unlike most, and converted to {units}", _CHECK
    alike = [epoch for epoch in known if epoch.units == units]
    gain = statistics.median_low(abs(epoch.gain) for epoch in alike)
    if ids := [e.id for e in alike if not 1 / _GAIN_RATIO < abs(e.gain) / gain < _GAIN_RATIO]:
        cause = f"{named(ids)}: the gain is over {_GAIN_RATIO:g} times off the others'"
        yield cause, "check it against its units"


def _responses(epochs: Sequence[Epoch]) -> Doubts:
    shapes = {e.id: e.response.at(_COMPARED_HZ) for e in epochs if e.response}
    if shapes:
        each = np.array(list(shapes.values()))
        each *= np.sign(each[:, -1:].real)  # a reversal has a warning of its own
        usual = np.median(each.real, axis=0) + 1j * np.median(each.imag, axis=0)
        off = (abs(each - usual) > _OTHER_RESPONSE * abs(usual)).any(axis=1)
        if ids := [id for id, is_off in zip(shapes, off, strict=True) if is_off]:
            cause = f"{named(ids)}: the response at 1 to 4 Hz is unlike most, and is not evened out"
            yield cause, "leave such sensors out, or list them under `quality.trust`"


def _directions(epochs: Sequence[Epoch], sensors: int) -> Doubts:
    if ids := [epoch.id for epoch in epochs if description(epoch)["polarity"] == "reversed"]:
        yield f"{named(ids)}: reversed, by the dip or the gain's sign, and turned over", _CHECK
    for _, pair in _grouped((epoch.id[:-1], epoch) for epoch in epochs[sensors:]):
        if len(pair) == 2 and not any(e.dip_deg or e.azimuth_deg is None for e in pair):
            apart_deg = ((pair[0].azimuth_deg or 0.0) - (pair[1].azimuth_deg or 0.0)) % 180
            if abs(apart_deg - 90) > _SQUARE_DEG:
                cause = f"{min(apart_deg, 180 - apart_deg):.0f} degrees apart, not at right angles"
                yield f"{named(epoch.id for epoch in pair)}: {cause}", "check the azimuths"


def _unused_components(geometry: ArrayGeometry, inventory: Inventory) -> Doubts:
    stems = {sensor.id[:-1] for sensor in geometry.sensors if "." in sensor.id}
    used = {sensor.id for sensor in geometry.horizontals}
    others = (inventory.channel(id) for id in inventory.ids if id[:-1] in stems and id not in used)
    if ids := [e.id for e in others if e.role == "horizontal" and e.azimuth_deg is None]:
        yield f"{named(ids)}: left out: the azimuth is unknown", "give it, to use the horizontals"


def _earlier_epochs(geometry: ArrayGeometry, inventory: Inventory) -> Doubts:
    """The problems that a replay of an earlier time would meet."""
    edges = sorted({t for one in geometry.channels for t in inventory.epoch_edges(one.id)})
    told = set(inventory.conversion(geometry).problems)
    for edge in edges:
        for problem in inventory.conversion(geometry, edge - 1).problems:
            if problem not in told:
                told.add(problem)
                yield f"{problem.field}: before {_text(edge)}: {problem.cause}", problem.remedy


def _text(time: Time | None) -> str | None:
    """A date, with the time of day unless that is midnight."""
    if time is None or time > END_OF_TIME:  # data centres write an open end as 2599
        return None
    return iso(time)[:19].removesuffix("T00:00:00")


def _grouped(pairs: Iterable[tuple[K, V]]) -> list[tuple[K, list[V]]]:
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return list(groups.items())
