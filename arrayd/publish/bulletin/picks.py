"""A phase as a bulletin lists it: its channel, its path, and what the origin took from it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from arrayd.core.geometry import KM_PER_DEG, Place
from arrayd.core.phases import has_direction
from arrayd.core.records import PhaseEvidence, content_id
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import Time
from arrayd.publish.bulletin.columns import code

NO_NETWORK = "XX"
"""What stands for the network code where neither the inventory nor the data gave one."""
_UNUSED_NOTE = "its time fits too badly to be used"
"""All that marks such a pick in a message from before `set_aside`."""


class StreamCodes(NamedTuple):
    network: str
    station: str
    location: str
    code: str


class StoredArray:
    """What the store says of an array."""

    def __init__(self, fields: Mapping[str, Any], kept: Callable[[], Mapping[str, str]]) -> None:
        """`kept` gives full ids by station, for an older store that has only stations."""
        self.place = Place(fields["latitude"], fields["longitude"])
        self.units: str = fields["units"]
        self.sensors = {s["id"]: Place(s["latitude"], s["longitude"]) for s in fields["sensors"]}
        known = {s["id"]: s.get("channel") or s["id"] for s in fields["sensors"]}
        if not any("." in full for full in known.values()):
            known |= kept()
        self._ids = {id: full.split(".") for id, full in known.items() if "." in full}
        self._plain = "BDF" if fields.get("kind") == "infrasound" else "BHZ"
        nearest = sorted(self.sensors, key=lambda id: self.place.path_to(self.sensors[id])[0])
        self._central, self._like = nearest[0], next((i for i in nearest if i in self._ids), None)

    def sensor_of(self, phase: PhaseEvidence) -> str | None:
        """The one sensor that a mine's network picked, which it names in a note."""
        return next((note for note in phase.notes if note in self.sensors), None)

    def channel(self, sensor: str | None = None) -> StreamCodes:
        """Of a sensor, or of the central one. One whose data never came is like the others."""
        sensor = sensor or self._central
        if sensor in self._ids:
            network, station, location, channel = self._ids[sensor]
        else:
            network, _, location, channel = self._ids.get(self._like, ("",) * 4)
            station = sensor
        return StreamCodes(network or NO_NETWORK, station, location, channel or self._plain)


@dataclass(frozen=True, slots=True)
class BulletinPick:
    """A phase with an onset."""

    evidence: PhaseEvidence
    time: Time
    key: str
    """As `key_of`."""
    number: int
    """For formats that count their picks. No other pick of the store has it."""
    channel: StreamCodes
    """Of the sensor nearest the array's middle, or of the one that was picked."""
    on_sensor: bool = False
    """The pick is one sensor's, as in a mine's network, and not a beam's."""
    units: str = "counts"
    place: Place | None = None
    distance_km: float | None = None
    azimuth_deg: float | None = None
    """From the event to the array."""
    source_azimuth_deg: float | None = None
    """From the array to the event."""
    fixes_source: bool = False
    """A teleseism is placed by its time, direction and slowness, which leaves no residual."""

    @property
    def distance_deg(self) -> float | None:
        return self.distance_km and self.distance_km / KM_PER_DEG

    @property
    def slowness_s_deg(self) -> float | None:
        """None where it was not measured, as for the S wave at a lone station."""
        velocity, error = self.evidence.velocity_km_s, self.evidence.slowness_error_s_km or 0.0
        if not velocity:
            return None
        measured = has_direction(Slowness(0.0, 1 / velocity), error)
        return KM_PER_DEG / velocity if measured else None

    @property
    def slowness_error_s_deg(self) -> float | None:
        error = self.evidence.slowness_error_s_km
        return KM_PER_DEG * error if error and self.slowness_s_deg else None

    @property
    def backazimuth_deg(self) -> float | None:
        return self.evidence.backazimuth_deg if self.slowness_s_deg else None

    @property
    def backazimuth_error_deg(self) -> float | None:
        error, slowness = self.slowness_error_s_deg, self.slowness_s_deg
        return math.degrees(math.atan2(error, slowness)) if error and slowness else None

    @property
    def backazimuth_residual_deg(self) -> float | None:
        if self.backazimuth_deg is None or self.source_azimuth_deg is None:
            return None
        corrected = self.evidence.corrected_backazimuth_deg
        measured = self.backazimuth_deg if corrected is None else corrected
        return turn_deg(measured, self.source_azimuth_deg)

    @property
    def displacement_nm(self) -> float | None:
        """The beam's amplitude, if the gain is known."""
        amplitude, period_s = self.evidence.amplitude, self.evidence.period_s
        if self.units == "nm/s" and period_s and amplitude:
            return amplitude * period_s / math.tau
        return None

    @property
    def time_defining(self) -> bool:
        return self._used("time") and _UNUSED_NOTE not in self.evidence.notes

    @property
    def backazimuth_defining(self) -> bool:
        return self._used("backazimuth") and self.backazimuth_deg is not None

    @property
    def slowness_defining(self) -> bool:
        """The slowness chose the phase, and so the curve that the time was fitted to."""
        return self.time_defining and self.slowness_s_deg is not None

    @property
    def defining(self) -> bool:
        return self.time_defining or self.backazimuth_defining

    def station(self, width: int) -> str:
        """The array's name if it is a valid code of this width, or else a sensor's."""
        name = self.evidence.array
        own = not self.on_sensor and code(name, width) == name
        return name if own else code(self.channel.station, width)

    def _used(self, datum: str) -> bool:
        fitted = self.fixes_source or self.evidence.residual_s is not None
        return fitted and datum not in (self.evidence.set_aside or ())


def key_of(phase: PhaseEvidence, array: StoredArray | None) -> str:
    """Names a reading by what was measured, so it is the same in every revision that holds it."""
    sensor = array and array.sensor_of(phase)
    return content_id(
        phase.array, sensor, phase.phase, phase.time, phase.backazimuth_deg, phase.velocity_km_s
    )


def pick_of(
    phase: PhaseEvidence, time: Time, number: int, array: StoredArray | None, source: Place | None
) -> BulletinPick:
    named = (phase, time, key_of(phase, array), number)
    if array is None:
        return BulletinPick(*named, StreamCodes(NO_NETWORK, phase.array, "", "BHZ"))
    own = array.sensor_of(phase)
    place = array.sensors[own] if own else array.place
    path = (*source.path_to(place), place.path_to(source)[1]) if source else (None,) * 3
    channel = array.channel(own)
    return BulletinPick(*named, channel, own is not None, array.units, place, *path)
