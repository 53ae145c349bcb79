"""The one description of a channel over a span of time. Every format of metadata fills it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from arrayd.config.channels import Role, code_of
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
    in_mine_coordinates: bool = False
    """Whether the place was stated as x, y and z from a model's origin."""

    def distance_to(self, time: Time) -> int:
        """How far `time` lies outside, in ns. An epoch holds its start but not its end."""
        before = 0 if self.start is None else self.start - time
        return max(0, before, 0 if self.end is None else time - self.end + 1)

    def overlaps(self, other: "Epoch") -> bool:
        pairs = (self.start, other.end), (other.start, self.end)
        return all(start is None or end is None or start < end for start, end in pairs)

    def changed(self, **fields: Any) -> "Epoch":
        """As `dataclasses.replace`, whose cost it spares where nothing changes, as is usual."""
        same = all(getattr(self, name) == value for name, value in fields.items())
        return self if same else replace(self, **fields)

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


def at_one_frequency(epochs: Sequence[Epoch]) -> Iterator[Epoch]:
    """With the gains of like channels moved to the frequency at which most of them state theirs.

    Equal sensors then get equal gains, even if one's was stated near its corner.
    """
    votes: dict[tuple[str, str], Counter[float]] = defaultdict(Counter)
    for epoch in epochs:
        if epoch.response:
            votes[epoch.units, code_of(epoch.id)[:-1]][epoch.response.reference_hz] += 1
    for epoch in epochs:
        if epoch.response:
            usual_hz = votes[epoch.units, code_of(epoch.id)[:-1]].most_common(1)[0][0]
            level = (
                1.0 if usual_hz == epoch.response.reference_hz else abs(epoch.response.at(usual_hz))
            )
            if level != 1.0 and 0.5 < level < 2:  # beyond that, it is another kind of sensor
                moved = replace(epoch.response, reference_hz=usual_hz)
                yield replace(epoch, gain=epoch.gain / float(level), response=moved)
                continue
        yield epoch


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
