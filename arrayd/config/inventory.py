"""An inventory, and the choice of an array's sensors from it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from arrayd.config.channels import Role, code_of, role_of, selects, split_patterns, station_of
from arrayd.config.epochs import Epoch, Response, from_obspy, read_epochs
from arrayd.config.placement import vet_placement
from arrayd.core.errors import InputError, Problem, some_of
from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.time import Time
from arrayd.formats.tables import write_csv

__all__ = ["Inventory", "Response", "read_inventory", "write_inventory"]


class Inventory:
    """Positions, gains and responses by channel and time. A row may stand for a whole station."""

    def __init__(self, epochs: Iterable[Epoch], path: Path | None = None) -> None:
        self.path = path
        self._epochs: dict[str, list[Epoch]] = {}
        newest_first = sorted(epochs, key=lambda e: (e.start is not None, e.start), reverse=True)
        for epoch in newest_first:
            self._epochs.setdefault(epoch.id, []).append(epoch)

    @classmethod
    def from_places(cls, places: Mapping[str, tuple[float, float, float | None]]) -> "Inventory":
        """From latitude, longitude and elevation in m, by channel id."""
        return cls(Epoch(id, Place(*place[:2]), place[2]) for id, place in places.items())

    @property
    def ids(self) -> tuple[str, ...]:
        """Full ids, and the codes of stations that are listed without channels."""
        return tuple(sorted(self._epochs))

    def epoch(self, channel_id: str, time: Time | None = None) -> Epoch | None:
        """The entry in force at `time`, or else the nearest. By default the newest."""
        epochs = self._epochs_of(channel_id)
        return min(epochs, key=lambda e: 0 if time is None else e.distance_to(time), default=None)

    def gain(self, channel_id: str, time: Time) -> float:
        """From counts to the geometry's units, with up positive. It is 1 where unknown.

        Between two epochs the earlier one holds, so it changes only at `epoch_edges`.
        """
        epoch = self._latest_begun(channel_id, time)
        return epoch.gain if epoch else 1.0

    def response(self, channel_id: str, time: Time) -> Response | None:
        epoch = self._latest_begun(channel_id, time)
        return epoch.response if epoch else None

    def epoch_edges(self, channel_id: str) -> tuple[Time, ...]:
        """The times, ascending, from which a new gain or response holds."""
        later = self._epochs_of(channel_id)[:-1]
        return tuple(sorted({epoch.start for epoch in later if epoch.start is not None}))

    def geometry(
        self,
        name: str,
        patterns: Sequence[str] | None = None,
        ids: Iterable[str] | None = None,
        at: Time | None = None,
    ) -> ArrayGeometry:
        """The array that `patterns` pick, as it stood `at` a time (by default, most lately).

        Without patterns it is the largest set of channels of one kind, among `ids` (the channels
        in the data) if they are given. With patterns, `ids` take no sensor away.
        """
        in_data = None if ids is None else set(ids)
        epochs = self._candidates(patterns, in_data, at)
        # A bare station code does not say what its sensor measures; the pattern or the data do.
        hints = split_patterns(patterns) if patterns else sorted(in_data or ())
        pressure = [role_of(f".{hint}") == "pressure" for hint in hints]
        bare: Role = "pressure" if 2 * sum(pressure) > len(pressure) else "vertical"
        roles = {e.id: role_of(e.id, e.dip_deg) if "." in e.id else bare for e in epochs}
        main = [epoch for epoch in epochs if roles[epoch.id] in ("vertical", "pressure")]
        if not main:
            raise InputError(self._nothing_picked(patterns, in_data))
        families = Counter(map(_family, main))
        main.sort(key=lambda e: (-families[_family(e)], _family(e), e.id))
        role = roles[main[0].id]
        chosen: dict[str, Epoch] = {}
        for epoch in main:  # one sensor may be recorded at several rates
            if roles[epoch.id] == role and (patterns or _family(epoch) == _family(main[0])):
                chosen.setdefault(epoch.id.rpartition(".")[0] or epoch.id, epoch)
        stems = {epoch.id[:-1] for epoch in chosen.values()}
        horizontals = [
            Sensor(epoch.id, epoch.place, epoch.elevation_m, azimuth_deg)
            for epoch in epochs
            if roles[epoch.id] == "horizontal" and epoch.id[:-1] in stems
            if (azimuth_deg := _azimuth_deg(epoch)) is not None
        ]
        sensors = sorted(chosen.values(), key=lambda epoch: epoch.id)
        return ArrayGeometry(
            name,
            tuple(Sensor(epoch.id, epoch.place, epoch.elevation_m) for epoch in sensors),
            tuple(horizontals),
            "infrasound" if role == "pressure" else "seismic",
            Counter(epoch.units for epoch in sensors).most_common(1)[0][0],
        )

    def array(self, name: str, patterns: Sequence[str] | None = None) -> ArrayGeometry:
        """As `geometry`, for sensors that must be one array."""
        geometry = self.geometry(name, patterns)
        vet_placement(geometry, self.path)
        return geometry

    def _epochs_of(self, channel_id: str) -> list[Epoch]:
        return self._epochs.get(channel_id) or self._epochs.get(station_of(channel_id), [])

    def _latest_begun(self, channel_id: str, time: Time) -> Epoch | None:
        epochs = self._epochs_of(channel_id)
        begun = (epoch for epoch in epochs if epoch.start is None or epoch.start <= time)
        return next(begun, epochs[-1] if epochs else None)

    def _candidates(
        self, patterns: Sequence[str] | None, in_data: set[str] | None, at: Time | None
    ) -> list[Epoch]:
        present = {self._epochs_of(id)[0].id for id in in_data or () if self._epochs_of(id)}
        if patterns:
            names = [id for id in self.ids if selects(patterns, id)]
        else:
            names = [id for id in self.ids if in_data is None or id in present]
        if at is None:
            starts = (self._epochs[id][0].start for id in names)
            at = max((start for start in starts if start is not None), default=0)
        epochs = [epoch for id in names if (epoch := self.epoch(id, at))]
        return [e for e in epochs if e.distance_to(at) == 0 or e.id in present] or epochs

    def _nothing_picked(self, patterns: Sequence[str] | None, in_data: set[str] | None) -> Problem:
        cause = "has no vertical or infrasound channel"
        if patterns:
            cause += f" that matches {', '.join(split_patterns(patterns))}"
        elif in_data is not None:
            cause += f" among those in the data ({some_of(in_data)})"
        remedy = f"it lists {some_of(self.ids)}, so check the codes"
        return Problem(cause, remedy, self.path or "the inventory")


def read_inventory(source: "str | PathLike[str] | Inventory | Any") -> Inventory:
    """From StationXML, FDSN station text, a table of coordinates or an ObsPy inventory."""
    if isinstance(source, Inventory):
        return source
    if isinstance(source, str | PathLike):
        inventory = Inventory(read_epochs(Path(source)), Path(source))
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
    rows = [
        {
            "id": sensor.id,
            "latitude": sensor.place.latitude,
            "longitude": sensor.place.longitude,
            "elevation_m": sensor.elevation_m,
            "azimuth_deg": sensor.azimuth_deg,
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


def _azimuth_deg(epoch: Epoch) -> float | None:
    if epoch.azimuth_deg is not None:
        return epoch.azimuth_deg % 360.0
    return {"N": 0.0, "E": 90.0}.get(code_of(epoch.id)[-1])
