"""Which channels of the data make up an array, and which row each fills."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from arrayd.config.channels import (
    Role,
    code_of,
    is_side,
    names_code,
    role_of,
    selects,
    split_patterns,
)
from arrayd.config.inventory import Inventory
from arrayd.core.errors import InputError, Problem, some_of
from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.time import Time
from arrayd.ingest.records import Channel
from arrayd.ingest.trace_headers import TraceHeaders

Roles = Mapping[str, Role | None]
"""By the ids of channels in the data."""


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
    in_counts: bool = False
    """Pass over the gains in the waveforms' headers, since the caller has its own."""
    is_network: bool = False
    """A local network takes sensors of every kind, and each one's horizontals."""

    @classmethod
    def of(cls, geometry: ArrayGeometry, inventory: Inventory | None) -> "ArrayInput":
        """A known array. Without an inventory its own coordinates serve, and samples are counts."""
        places = {
            s.id: (s.place.latitude, s.place.longitude, s.elevation_m) for s in geometry.sensors
        }
        return cls(geometry.name, inventory or Inventory.from_places(places), list(places))

    def listed(self, at: Time | None = None) -> ArrayGeometry:
        """As its inventory has it, before any data are seen."""
        assert self.inventory is not None
        return self.inventory.geometry(self.name, self.channels, None, at, self.is_network)

    def may_use(self, channel_id: str) -> bool:
        listed = channel_id if self.inventory is None else self.inventory.listed_as(channel_id)
        if listed is None or not self.channels:
            return listed is not None
        # Data from CSS have no network or location, but the inventory may know them.
        return selects(
            self.channels, listed if "." in listed[1:] and listed[0] != "." else channel_id
        )

    def requests(self) -> list[tuple[str, str, str]]:
        """The network, station and channel codes to ask a server for, with * where any will do.

        They may take in more than is wanted. Servers differ on locations and exclusions, so those
        are sorted out on arrival.
        """
        globs = [g.split(".") for g in split_patterns(self.channels or ()) if g[0] != "!"]
        padded = ([*g, "*", "*"][:4] for g in globs if _names_a_network(g))
        full = [(g[0], g[1], g[3]) for g in padded if "[" not in "".join(g)]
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
    """Without what the waveforms' headers add."""
    ids: tuple[str, ...]
    """For each row, its channel in the data, or the sensor's own id if none has been seen."""
    headers: TraceHeaders
    array: ArrayInput
    problems: Sequence[Problem]
    """With channels that were left out of it."""
    warned: set[Problem] = field(default_factory=set, compare=False)

    def described(self, ids: Iterable[str]) -> Inventory:
        """The inventory, completed from the headers of these channels."""
        return _completed(self.array, self.inventory, self.headers, ids)

    def sensor_of(self, channel_id: str) -> str | None:
        """The id of the sensor, if it is one of ours, whose row a channel could fill."""
        listed = self.inventory.listed_as(channel_id)
        if listed is None or "." in listed:
            return listed
        patterns = self.array.channels
        picked = not patterns or selects(patterns, channel_id)
        fits = _can_stand_for(channel_id, role_of(channel_id), self.geometry, patterns)
        return listed if picked and fits else None


def lay_out(
    array: ArrayInput, seconds: Mapping[Channel, float], headers: TraceHeaders, at: Time
) -> Layout:
    """The layout for data that hold so many `seconds` of each channel."""
    usable = [channel for channel in seconds if array.may_use(channel.id)]
    if not usable:
        raise InputError(no_channel(array, (channel.id for channel in seconds)))
    listed = array.inventory or _from_headers(array, usable, headers)
    usable = [channel for channel in usable if listed.listed_as(channel.id)]
    inventory = _completed(array, listed, headers, {channel.id for channel in usable})
    roles = {channel.id: inventory.channel(channel.id, at).role for channel in usable}
    ranked = _ranked(usable, roles)
    if not array.channels:
        best = {channel.id for channel in usable if channel.rate_hz == ranked[0].rate_hz}
        kind = roles[ranked[0].id]
        alike = {id for id in best if roles[id] in (kind, "horizontal")}
        alike |= {id for id in best if array.is_network and is_side(id, roles[id])}
        ranked = [channel for channel in ranked if channel.id in alike]
    best_first = {channel.id: roles[channel.id] for channel in ranked}
    geometry = _geometry(array, inventory, best_first, at)
    ids = tuple(_channel_of(one, geometry, best_first, array, listed) for one in geometry.channels)
    # A lone station has only its polarization to go by.
    if array.is_network or (len(geometry.sensors) < 3 and not geometry.horizontals):
        sides = [inventory.channel(id, at) for id in sorted(best_first) if is_side(id, roles[id])]
        if not array.is_network:
            sides = [e for e in sides if e.role == "horizontal" and e.azimuth_deg is not None]
        azimuths_deg = {epoch.id: epoch.azimuth_deg for epoch in sides}
        geometry, ids = _with_horizontals(geometry, ids, azimuths_deg)
    rates: dict[float, float] = defaultdict(float)
    for channel in usable:
        if channel.id in ids[: len(geometry.sensors)]:
            rates[channel.rate_hz] += seconds[channel]
    if not rates:
        raise InputError(no_channel(array, (channel.id for channel in seconds)))
    rate_hz = max(rates, key=lambda rate: (rates[rate], rate))
    problems = inventory.lying_down(best_first.keys() - set(ids), at)
    return Layout(geometry, rate_hz, listed, ids, headers, array, problems)


def _completed(
    array: ArrayInput, inventory: Inventory, headers: TraceHeaders, ids: Iterable[str]
) -> Inventory:
    return headers.completed(inventory, ids, array.inventory is None, not array.in_counts)


def _names_a_network(parts: Sequence[str]) -> bool:
    """Whether a glob's parts begin with NET.STA, which those of `*.BHZ` do not."""
    return len(parts) in (3, 4) or (len(parts) == 2 and parts[0] != "*")


def _can_stand_for(
    channel_id: str, role: Role | None, geometry: ArrayGeometry, patterns: Sequence[str] | None
) -> bool:
    """Whether a channel is of the kind that a sensor known by its station alone would take."""
    if role == "other":
        return names_code(patterns or (), channel_id, exactly=False)
    code = code_of(channel_id)
    if role == "horizontal" and code[-1] in "12" and patterns:  # if the user asks for no other
        return all(g.upper().endswith(code) for g in split_patterns(patterns) if g[0] != "!")
    return role == ("pressure" if geometry.kind == "infrasound" else "vertical")


def _ranked(channels: Sequence[Channel], roles: Roles) -> list[Channel]:
    """Best first: the kind and rate that most sensors have, then the commonest codes."""
    kinds = {channel: roles[channel.id] for channel in channels}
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


def _geometry(array: ArrayInput, inventory: Inventory, roles: Roles, at: Time) -> ArrayGeometry:
    if array.needs_places or {"vertical", "pressure"} & set(roles.values()):
        return inventory.geometry(array.name, array.channels, roles, at, array.is_network)
    # Where direction is not wanted, horizontals alone will do.
    return ArrayGeometry(array.name, tuple(Sensor(id, Place(0, 0)) for id in sorted(roles)))


def _with_horizontals(
    geometry: ArrayGeometry, ids: tuple[str, ...], azimuths_deg: Mapping[str, float | None]
) -> tuple[ArrayGeometry, tuple[str, ...]]:
    """For stations that are listed by their codes alone."""
    horizontals = tuple(
        replace(sensor, id=id, azimuth_deg=azimuth_deg)
        for sensor, own in zip(geometry.sensors, ids, strict=False)
        for id, azimuth_deg in azimuths_deg.items()
        if "." not in sensor.id and id[:-1] == own[:-1]
    )
    geometry = replace(geometry, horizontals=geometry.horizontals + horizontals)
    return geometry, (*ids, *(one.id for one in horizontals))


def _channel_of(
    sensor: Sensor, geometry: ArrayGeometry, ranked: Roles, array: ArrayInput, inventory: Inventory
) -> str:
    """A sensor that is known by its station alone takes that station's best channel."""
    if sensor.id in ranked:
        return sensor.id
    own = (
        id
        for id, role in ranked.items()
        if inventory.listed_as(id) == sensor.id
        if "." in sensor.id or _can_stand_for(id, role, geometry, array.channels)
    )
    return next(own, sensor.id)


def _from_headers(
    array: ArrayInput, channels: Sequence[Channel], headers: TraceHeaders
) -> Inventory:
    places = headers.places()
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
