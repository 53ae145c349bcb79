"""An inventory, and the choice of an array's sensors from it."""

import copy
from collections import ChainMap, Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

from arrayd.config.channels import (
    Role,
    code_of,
    is_side,
    names_code,
    role_of,
    selects,
    split_patterns,
    station_of,
)
from arrayd.config.conversion import Conversion, conversion, is_reversed, named
from arrayd.config.earth import Origin
from arrayd.config.epochs import Epoch, at_one_frequency, by_id, in_force
from arrayd.config.inventory_files import from_obspy, read_epochs
from arrayd.config.large_stationxml import MAX_CHANNELS, LargeStationXml
from arrayd.config.orientation import oriented
from arrayd.config.placement import vet_placement
from arrayd.config.response import Response
from arrayd.config.units import COUNTS
from arrayd.core.errors import InputError, Problem, some_of
from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.time import END_OF_TIME, Time, iso
from arrayd.formats.tables import write_csv

__all__ = ["Inventory", "Response", "read_inventory", "write_inventory"]


MAX_SENSORS = 1000
"""Of one array. Memory grows with the square of their number."""
_MAX_PICKED = 20_000
_MAIN = ("vertical", "pressure")


class Inventory:
    """Each channel's description, by time. A row may stand for a whole station."""

    def __init__(self, epochs: Iterable[Epoch] | LargeStationXml, path: Path | None = None) -> None:
        self.path = path
        self._max_picked = MAX_CHANNELS if isinstance(epochs, LargeStationXml) else _MAX_PICKED
        self._epochs: Mapping[str, list[Epoch]] = (
            epochs if isinstance(epochs, LargeStationXml) else by_id(at_one_frequency(list(epochs)))
        )
        self._listed = frozenset(self._epochs)
        self._index()

    def _index(self) -> None:
        self._by_station: dict[str, list[str]] = defaultdict(list)
        for id in sorted(self._epochs):
            if "." in id:
                self._by_station[station_of(id)].append(id)

    def amended(self, epochs: Iterable[Epoch]) -> "Inventory":
        """With these in place of their channels' epochs. It lists the same ids as before."""
        other = copy.copy(self)
        own = by_id(e.changed(id=self._key(e.id)) for e in epochs)
        other._epochs = ChainMap(own, self._epochs)  # type: ignore[arg-type]
        other._index()
        return other

    @classmethod
    def from_places(cls, places: Mapping[str, tuple[float, float, float | None]]) -> "Inventory":
        """From latitude, longitude and elevation in m, by channel id."""
        return cls(Epoch(id, Place(*place[:2]), place[2]) for id, place in places.items())

    @property
    def ids(self) -> tuple[str, ...]:
        """Full ids, and the codes of stations that are listed without channels."""
        return tuple(sorted(self._listed))

    def listed_as(self, channel_id: str) -> str | None:
        """The one of `ids` that describes a channel.

        CSS has no network and seldom a location, so where either side lacks the network, the
        station and channel codes are enough, if they leave no choice.
        """
        if channel_id in self._listed:
            return channel_id
        station = station_of(channel_id)
        alike = [
            id
            for id in self._by_station.get(station, ())
            if id in self._listed and code_of(id) == code_of(channel_id)
            if "." in (id[0], channel_id[0])
        ]
        if len(alike) > 1:
            alike = [id for id in alike if id.split(".")[2] == channel_id.split(".")[2]]
        if len(alike) == 1:
            return alike[0]
        return station if station in self._listed else None

    def epoch(self, channel_id: str, time: Time | None = None) -> Epoch | None:
        """The entry in force at `time`, as it was stated. By default the latest.

        Between two epochs the earlier one holds, so it changes only at `epoch_edges`.
        """
        epochs = self._epochs_of(channel_id)
        if not epochs:
            return None
        epoch = in_force(epochs, END_OF_TIME if time is None else time)
        if "." not in epoch.id and role_of(channel_id) == "horizontal":
            return replace(epoch, azimuth_deg=None, dip_deg=None)  # those are its vertical's
        return epoch

    def channel(self, channel_id: str, time: Time | None = None) -> Epoch:
        """The description of a listed channel, held against its other components and epochs."""
        at, key = END_OF_TIME if time is None else time, self._key(channel_id)
        own = self.epoch(channel_id, at)
        assert own is not None, channel_id
        others = [
            epoch
            for id in self._by_station.get(station_of(key), ())
            if id != key and id[:-1] == key[:-1] and (epoch := self.epoch(id, at))
            if epoch.overlaps(own)
        ]
        if len(others) > 2:  # the horizontals were renamed at some time
            others = [epoch for epoch in others if not epoch.distance_to(at)]
        found = oriented([own.changed(id=key), *others])[0]
        for rival in self._epochs_of(channel_id):
            if not rival.distance_to(at) and (what := _difference(own, rival)):
                since = "no start" if own.start is None else f"the start {iso(own.start)[:10]}"
                doubt = f"epochs overlap and differ in {what}, and the one with {since} is used"
                found = found.doubted(doubt)
        return found.changed(id=channel_id, had_units=self.units(channel_id) != {COUNTS})

    def conversion(self, geometry: ArrayGeometry, time: Time | None = None) -> Conversion:
        """What would make the channels of one of its arrays alike."""
        return conversion(geometry, [self.channel(one.id, time) for one in geometry.channels])

    def lying_down(self, ids: Iterable[str], time: Time | None = None) -> list[Problem]:
        """For channels that an array does not use: a warning of those that only seem vertical."""
        named_z = (id for id in ids if code_of(id).endswith("Z"))
        level = [id for id in named_z if self.channel(id, time).role == "horizontal"]
        cause = "left out: by its dip, another component than Z is the vertical"
        return [Problem(cause, "select all three", field=named(level))] if level else []

    def gain(self, channel_id: str, time: Time) -> float:
        """From counts to the channel's own units, with up positive. It is 1 where unknown."""
        epoch = self.epoch(channel_id, time)
        return (-epoch.gain if is_reversed(epoch) else epoch.gain) if epoch else 1.0

    def response(self, channel_id: str, time: Time) -> Response | None:
        epoch = self.epoch(channel_id, time)
        return epoch.response if epoch else None

    def units(self, channel_id: str) -> set[str]:
        """Those of all its epochs."""
        return {epoch.units for epoch in self._epochs_of(channel_id)}

    def epoch_edges(self, channel_id: str) -> tuple[Time, ...]:
        """The times, ascending, from which another epoch is in force."""
        epochs = self._epochs_of(channel_id)
        times = sorted({time for e in epochs for time in (e.start, e.end) if time is not None})
        held = [(time, in_force(epochs, time)) for time in (-END_OF_TIME, *times) if epochs]
        return tuple(time for (_, old), (time, new) in pairwise(held) if new is not old)

    def geometry(
        self,
        name: str,
        patterns: Sequence[str] | None = None,
        ids: Iterable[str] | None = None,
        at: Time | None = None,
        network: bool = False,
    ) -> ArrayGeometry:
        """The array that `patterns` pick, as it stood `at` a time (by default, most lately).

        Without patterns it is the largest set of channels of one kind, among `ids` (the channels
        in the data) if they are given. With patterns, `ids` take no sensor away. A local `network`
        forms no beams, so its sensors may be of any kind and its horizontals may point anywhere.
        """
        in_data = None if ids is None else set(ids)
        epochs = self._candidates(patterns, in_data, at)
        # A bare station code does not say what its sensor measures; the pattern or the data do.
        hints = split_patterns(patterns) if patterns else sorted(in_data or ())
        pressure = [role_of(f".{hint}") == "pressure" for hint in hints]
        bare: Role = "pressure" if 2 * sum(pressure) > len(pressure) else "vertical"
        roles = {e.id: e.role if "." in e.id or e.units == "Pa" else bare for e in epochs}
        # Whatever its code, a channel that the user names is a sensor.
        for exactly in (True, False):
            if patterns and (exactly or not set(_MAIN) & set(roles.values())):
                odd = (e for e in epochs if _is_odd(e, not set(_MAIN) & set(roles.values())))
                asked = [e.id for e in odd if names_code(patterns, e.id, exactly)]
                roles |= dict.fromkeys(asked, bare)
        main = [epoch for epoch in epochs if roles[epoch.id] in _MAIN]
        if not main:
            raise InputError(self._nothing_picked(patterns, in_data))
        families = Counter(map(_family, main))
        main.sort(key=lambda e: (-families[_family(e)], _family(e), e.id))
        role = roles[main[0].id]
        chosen: dict[str, Epoch] = {}
        for epoch in main:  # one sensor may be recorded at several rates
            wanted = patterns or _family(epoch) == _family(main[0])
            if roles[epoch.id] == role and (wanted or (network and _apart(epoch, chosen.values()))):
                chosen.setdefault(epoch.id.rpartition(".")[0] or epoch.id, epoch)
        if len(chosen) > MAX_SENSORS:
            raise self._too_many(len(chosen), "sensors", MAX_SENSORS)
        stems = {epoch.id[:-1] for epoch in chosen.values()}
        horizontals = [
            Sensor(epoch.id, epoch.place, epoch.elevation_m, epoch.azimuth_deg)
            for epoch in epochs
            if epoch.id[:-1] in stems
            if (network and is_side(epoch.id, roles[epoch.id]))
            or (roles[epoch.id] == "horizontal" and epoch.azimuth_deg is not None)
        ]
        sensors = sorted(chosen.values(), key=lambda epoch: epoch.id)
        geometry = ArrayGeometry(
            name,
            tuple(Sensor(epoch.id, epoch.place, epoch.elevation_m) for epoch in sensors),
            tuple(horizontals),
            "infrasound" if role == "pressure" else "seismic",
        )
        return self.conversion(geometry, at).geometry

    def array(self, name: str, patterns: Sequence[str] | None = None) -> ArrayGeometry:
        """As `geometry`, for sensors that must be one array."""
        geometry = self.geometry(name, patterns)
        vet_placement(geometry, self.path)
        return geometry

    def _key(self, channel_id: str) -> str:
        """The id under which the channel's own epochs are, or would be."""
        listed = self.listed_as(channel_id)
        return listed if listed and "." in listed else channel_id

    def _epochs_of(self, channel_id: str) -> list[Epoch]:
        own = self._epochs.get(channel_id) or self._epochs.get(self._key(channel_id))
        return own or self._epochs.get(station_of(channel_id), [])

    def _candidates(
        self, patterns: Sequence[str] | None, in_data: set[str] | None, at: Time | None
    ) -> list[Epoch]:
        present = set(map(self.listed_as, in_data or ()))
        if patterns:
            names = [id for id in self.ids if selects(patterns, id)]
            if not names:  # a short word that is no station's code is a channel's
                globs = [g if len(g) > 3 else f"*.*.*.{g}" for g in split_patterns(patterns)]
                names = [id for id in self.ids if selects(globs, id)]
        else:
            names = [id for id in self.ids if in_data is None or id in present]
        if len(names) > self._max_picked:
            raise self._too_many(len(names), "channels", self._max_picked)
        epochs = [self.channel(id, at) for id in names]
        if at is None:
            at = max((epoch.start for epoch in epochs if epoch.start is not None), default=0)
        return [e for e in epochs if e.distance_to(at) == 0 or e.id in present] or epochs

    def _too_many(self, count: int, what: str, limit: int) -> InputError:
        cause = f"{count:,} {what} are picked from it, and the limit is {limit:,}"
        remedy = "pick one array's sensors with `channels`"
        return InputError(Problem(cause, remedy, self.path or "the inventory"))

    def _nothing_picked(self, patterns: Sequence[str] | None, in_data: set[str] | None) -> Problem:
        cause = "has no vertical or infrasound channel"
        if patterns:
            cause += f" that matches {', '.join(split_patterns(patterns))}"
        elif in_data is not None:
            cause += f" among those in the data ({some_of(in_data)})"
        remedy = f"it lists {some_of(self.ids)}, so check the codes"
        return Problem(cause, remedy, self.path or "the inventory")


def read_inventory(
    source: "str | PathLike[str] | Inventory | Any", origin: Origin | None = None
) -> Inventory:
    """From StationXML, FDSN station text, a table of coordinates or an ObsPy inventory.

    With an `origin`, the table may give a mine's `x_m`, `y_m` and `z_m` from there.
    """
    if isinstance(source, Inventory):
        return source
    if isinstance(source, str | PathLike):
        inventory = Inventory(
            LargeStationXml.of(path := Path(source)) or read_epochs(path, origin), path
        )
    elif hasattr(source, "networks"):
        inventory = Inventory(from_obspy(source))
    else:
        cause = f"a {type(source).__name__} is not an inventory"
        raise InputError(Problem(cause, "give a path or an ObsPy Inventory"))
    if not inventory.ids:
        file = inventory.path or "the inventory"
        raise InputError(Problem("lists no sensors", "add the array's stations", file))
    return inventory


def write_inventory(path: Path, geometry: ArrayGeometry, gain: float, note: str) -> None:
    """A table that `read_inventory` reads back. `gain` is counts a unit; `note` is for people."""
    physical = geometry.units != "counts"
    main = "pressure" if geometry.kind == "infrasound" else "vertical"
    roles = [main] * len(geometry.sensors) + ["horizontal"] * len(geometry.horizontals)
    pairs = zip(geometry.channels, roles, strict=True)
    dips = any("." in sensor.id and role_of(sensor.id) != role for sensor, role in pairs)
    rows = [
        {
            "id": sensor.id,
            "latitude": sensor.place.latitude,
            "longitude": sensor.place.longitude,
            "elevation_m": sensor.elevation_m,
            "azimuth_deg": sensor.azimuth_deg,
            **({"dip_deg": -90 if sensor in geometry.sensors else 0} if dips else {}),
            "gain": gain if physical else None,
            "units": geometry.units if physical else None,
            "note": note,
        }
        for sensor in geometry.channels
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, rows, list(rows[0]))


def _family(epoch: Epoch) -> str:
    """The band and instrument codes."""
    return code_of(epoch.id)[:-1]


def _apart(epoch: Epoch, others: Iterable[Epoch]) -> bool:
    return all((epoch.place, epoch.elevation_m) != (e.place, e.elevation_m) for e in others)


def _is_odd(epoch: Epoch, alone: bool) -> bool:
    """Whether nothing says what a channel is. A number does, unless no vertical is beside it."""
    return epoch.role == "other" or (alone and epoch.role == "horizontal" and epoch.dip_deg is None)


def _difference(one: Epoch, other: Epoch) -> str:
    if one.units != other.units or abs(one.gain / other.gain - 1) > 0.01:
        return "gain"
    same = (one.azimuth_deg, one.dip_deg) == (other.azimuth_deg, other.dip_deg)
    return "" if same else "direction"
