"""Which channels of the data make up an array, and which row each fills."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from arrayd.config.channels import code_of, role_of, selects, split_patterns, station_of
from arrayd.config.inventory import Inventory
from arrayd.core.errors import InputError, Problem, some_of
from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.time import Time
from arrayd.ingest.records import Channel, Places


@dataclass(frozen=True, slots=True)
class ArrayInput:
    """An array, as the user names it."""

    name: str
    inventory: Inventory | None = None
    """Without one, the coordinates come from the waveforms' own headers."""
    channels: Sequence[str] | None = None
    """Glob patterns. Without any, the largest set of channels of one kind and rate."""
    needs_places: bool = True
    """If not, and no coordinates are given, every sensor is put at 0 N 0 E."""

    def may_use(self, channel_id: str) -> bool:
        listed = self.inventory is None or self.inventory.epoch(channel_id) is not None
        return listed and (not self.channels or selects(self.channels, channel_id))

    def requests(self) -> list[tuple[str, str, str]]:
        """The network, station and channel codes to ask a server for, with * where any will do.

        They may take in more than is wanted. Servers differ on locations and exclusions, so those
        are sorted out on arrival.
        """
        globs = [g.split(".") for g in split_patterns(self.channels or ()) if g[0] != "!"]
        full = [(g[0], g[1], g[3]) for g in globs if len(g) == 4 and "[" not in "".join(g)]
        if not full or len(full) < len(globs):
            full = [("*", "*", "*")]
        if self.inventory is None:
            return sorted(set(full))
        asked = set()
        for known in filter(self.may_use, self.inventory.ids):
            if "." in known:
                network, station, _, channel = known.split(".", 3)
                asked.add((network or "*", station, channel or "*"))
            else:
                asked.update((n, known, c) for n, s, c in full if fnmatchcase(known, s))
        return sorted(asked)


@dataclass(frozen=True, slots=True)
class Layout:
    geometry: ArrayGeometry
    rate_hz: float
    inventory: Inventory
    ids: tuple[str, ...]
    """For each row, its channel in the data, or the sensor's own id if none has been seen."""
    patterns: Sequence[str] | None

    def could_fill(self, channel_id: str) -> bool:
        """Whether a channel is of the kind that a sensor known by its station alone would take."""
        picked = not self.patterns or selects(self.patterns, channel_id)
        return picked and role_of(channel_id) == _main_role(self.geometry)

    def geometry_at(self, time: Time) -> ArrayGeometry:
        """The same rows, with the sensors where the inventory has them at that time."""

        def moved(sensor: Sensor, channel_id: str) -> Sensor:
            epoch = self.inventory.epoch(channel_id, time)
            if epoch is None:
                return sensor
            if sensor.azimuth_deg is not None and epoch.azimuth_deg is not None:
                sensor = replace(sensor, azimuth_deg=epoch.azimuth_deg % 360.0)
            return replace(sensor, place=epoch.place, elevation_m=epoch.elevation_m)

        rows = tuple(map(moved, self.geometry.channels, self.ids))
        if rows == self.geometry.channels:
            return self.geometry
        split = len(self.geometry.sensors)
        return replace(self.geometry, sensors=rows[:split], horizontals=rows[split:])


def lay_out(
    array: ArrayInput, seconds: Mapping[Channel, float], places: Places, at: Time
) -> Layout:
    """The layout for data that hold so many `seconds` of each channel."""
    usable = [channel for channel in seconds if array.may_use(channel.id)]
    if not usable:
        raise InputError(no_channel(array, (channel.id for channel in seconds)))
    inventory = array.inventory or _from_headers(array, usable, places)
    usable = [channel for channel in usable if inventory.epoch(channel.id)]
    ranked = _ranked(usable, inventory)
    if not array.channels:
        best = {channel.id for channel in usable if channel.rate_hz == ranked[0].rate_hz}
        kinds = (_kind(ranked[0], inventory), "horizontal")
        ranked = [c for c in ranked if c.id in best and _kind(c, inventory) in kinds]
    best_first = [channel.id for channel in ranked]
    geometry = _geometry(array, inventory, best_first, at)
    ids = tuple(_channel_of(sensor, geometry, best_first) for sensor in geometry.channels)
    rates: dict[float, float] = defaultdict(float)
    for channel in usable:
        if channel.id in ids[: len(geometry.sensors)]:
            rates[channel.rate_hz] += seconds[channel]
    if not rates:
        raise InputError(no_channel(array, (channel.id for channel in seconds)))
    rate_hz = max(rates, key=lambda rate: (rates[rate], rate))
    return Layout(geometry, rate_hz, inventory, ids, array.channels)


def _main_role(geometry: ArrayGeometry) -> str:
    return "pressure" if geometry.kind == "infrasound" else "vertical"


def _kind(channel: Channel, inventory: Inventory) -> str:
    epoch = inventory.epoch(channel.id)
    return role_of(channel.id, epoch.dip_deg if epoch else None)


def _ranked(channels: Sequence[Channel], inventory: Inventory) -> list[Channel]:
    """Best first: the kind and rate that most sensors have, then the commonest codes."""
    kinds = {channel: _kind(channel, inventory) for channel in channels}
    sensors = defaultdict(set)
    for channel, kind in kinds.items():
        sensors[kind, channel.rate_hz].add(channel.id.rpartition(".")[0])
    codes = Counter(channel.id.split(".", 2)[2] for channel in channels)

    def rank(channel: Channel) -> tuple[object, ...]:
        kind = kinds[channel]
        return (
            kind not in ("vertical", "pressure"),
            -len(sensors[kind, channel.rate_hz]),
            kind != "vertical",
            -channel.rate_hz,
            code_of(channel.id)[1:2] == "N",  # an accelerometer is deaf to small signals
            -codes[channel.id.split(".", 2)[2]],
            channel.id,
        )

    return sorted(channels, key=rank)


def _geometry(array: ArrayInput, inventory: Inventory, ids: list[str], at: Time) -> ArrayGeometry:
    if array.needs_places or any(role_of(id) in ("vertical", "pressure") for id in ids):
        return _with_horizontals(inventory.geometry(array.name, array.channels, ids, at), ids)
    # Where direction is not wanted, horizontals alone will do.
    return ArrayGeometry(array.name, tuple(Sensor(id, Place(0, 0)) for id in sorted(set(ids))))


def _with_horizontals(geometry: ArrayGeometry, ids: Sequence[str]) -> ArrayGeometry:
    """A lone station has only its polarization to go by, even if it is listed by its code alone."""
    if len(geometry.sensors) >= 3 or geometry.horizontals:
        return geometry
    horizontals = [
        replace(sensor, id=channel_id, azimuth_deg=azimuth_deg)
        for sensor in geometry.sensors
        for component, azimuth_deg in (("E", 90.0), ("N", 0.0))
        if "." not in sensor.id
        and (channel_id := _channel_of(sensor, geometry, ids)[:-1] + component) in ids
    ]
    return replace(geometry, horizontals=tuple(horizontals))


def _channel_of(sensor: Sensor, geometry: ArrayGeometry, ranked: Sequence[str]) -> str:
    """A sensor that is known by its station alone takes that station's best channel."""
    role = _main_role(geometry)
    own = (id for id in ranked if station_of(id) == sensor.id and role_of(id) == role)
    return next(own, sensor.id)


def _from_headers(array: ArrayInput, channels: Sequence[Channel], places: Places) -> Inventory:
    known = {channel.id: places[channel.id] for channel in channels if channel.id in places}
    if not array.needs_places:
        known = {channel.id: (0.0, 0.0, None) for channel in channels} | known
    if not known:
        cause = f"the waveforms give no coordinates for {some_of(c.id for c in channels)}"
        raise InputError(Problem(cause, "give an inventory: StationXML, or a table of coordinates"))
    return Inventory.from_places(known)


def no_channel(array: ArrayInput, ids: Iterable[str]) -> Problem:
    """For data that have these channels, and none of the array's."""
    cause = f"no channel in the data ({some_of(ids)}) belongs to {array.name}"
    asked = [f"the pattern {','.join(array.channels)}"] if array.channels else []
    asked += [f"the inventory ({some_of(array.inventory.ids)})"] if array.inventory else []
    return Problem(cause, f"check the codes against {' and '.join(asked)}")
