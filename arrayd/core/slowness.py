"""Horizontal slowness, which is compared and bounded as a vector."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

if TYPE_CHECKING:
    from arrayd.core.numbers import Doubles


@dataclass(frozen=True, slots=True)
class Slowness:
    """In s/km, pointing from the array towards the source.

    The wave reaches a sensor at (east, north) km earlier than the reference point, by
    `east * self.east + north * self.north` seconds.
    """

    east: float
    north: float

    @classmethod
    def from_direction(cls, backazimuth_deg: float, velocity_km_s: float) -> "Slowness":
        angle = math.radians(backazimuth_deg)
        return cls(math.sin(angle) / velocity_km_s, math.cos(angle) / velocity_km_s)

    @property
    def backazimuth_deg(self) -> float:
        return math.degrees(math.atan2(self.east, self.north)) % 360.0

    @property
    def velocity_km_s(self) -> float:
        """Apparent velocity. It is infinite for a wave from straight below."""
        return 1.0 / abs(self) if abs(self) else math.inf

    @property
    def finite_velocity_km_s(self) -> float:
        """As it is published, since JSON has no infinity."""
        return min(self.velocity_km_s, 999.0)

    def __abs__(self) -> float:
        return math.hypot(self.east, self.north)

    def __add__(self, other: "Slowness") -> "Slowness":
        return Slowness(self.east + other.east, self.north + other.north)

    def __sub__(self, other: "Slowness") -> "Slowness":
        return Slowness(self.east - other.east, self.north - other.north)


@overload
def turn_deg(to_deg: float, from_deg: float) -> float: ...
@overload
def turn_deg(to_deg: "Doubles", from_deg: "Doubles | float") -> "Doubles": ...
@overload
def turn_deg(to_deg: float, from_deg: "Doubles") -> "Doubles": ...
def turn_deg(to_deg: "Doubles | float", from_deg: "Doubles | float") -> "Doubles | float":
    """The smaller turn from one azimuth to another, clockwise positive."""
    return (to_deg - from_deg + 180.0) % 360.0 - 180.0
