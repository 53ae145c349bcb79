"""The one description of a channel over a span of time. Every format of metadata fills it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from arrayd.config.channels import Role
from arrayd.config.response import Response, Sensitivity
from arrayd.config.units import COUNTS
from arrayd.core.geometry import Place
from arrayd.core.time import Time


@dataclass(frozen=True, slots=True)
class Epoch:
    id: str
    """NET.STA.LOC.CHA, or a station code."""
    place: Place
    elevation_m: float | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    """Down from the horizontal, as in SEED. `orientation.axis` makes a vector of the two angles."""
    rate_hz: float | None = None
    gain: float = 1.0
    units: str = COUNTS
    response: Response | None = None
    start: Time | None = None
    end: Time | None = None
    stated_units: str = ""
    relative: float | None = None
    """These two, and the gain, units and response, are those of `Sensitivity`."""
    doubts: tuple[str, ...] = ()
    """What in the metadata does not add up, and what was made of it."""
    role: Role | None = None
    had_units: bool = False
    """Whether another epoch has units. `Inventory.channel` settles this and the role."""

    def distance_to(self, time: Time) -> int:
        """How far `time` lies outside, in ns. An epoch holds its start but not its end."""
        before = 0 if self.start is None else self.start - time
        return max(0, before, 0 if self.end is None else time - self.end + 1)

    def overlaps(self, other: "Epoch") -> bool:
        pairs = (self.start, other.end), (other.start, self.end)
        return all(start is None or end is None or start < end for start, end in pairs)

    def doubted(self, doubt: str) -> "Epoch":
        return replace(self, doubts=(*self.doubts, doubt)) if doubt else self

    def measuring(self, found: Sensitivity) -> "Epoch":
        return replace(
            self,
            gain=found.gain,
            units=found.units,
            response=found.response,
            stated_units=found.stated_units,
            relative=found.relative,
        ).doubted(found.doubt)


def in_force(newest_first: Sequence[Epoch], time: Time) -> Epoch:
    """Of those that cover the time, the last to begin. Else the last to end, or else the first."""
    begun = [epoch for epoch in newest_first if epoch.start is None or epoch.start <= time]
    covering = (epoch for epoch in begun if not epoch.distance_to(time))
    return next(covering, None) or max(begun, key=lambda e: e.end or 0, default=newest_first[-1])


def by_id(epochs: Iterable[Epoch]) -> dict[str, list[Epoch]]:
    """Newest first."""
    found: dict[str, list[Epoch]] = {}
    for epoch in sorted(epochs, key=lambda e: (e.start is not None, e.start), reverse=True):
        found.setdefault(epoch.id, []).append(epoch)
    return found
