"""What a bulletin lists, whatever its format. A value that it does not give is None."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from arrayd.core.geometry import Place
from arrayd.core.records import NOT_EXISTING, PathCorrection
from arrayd.core.time import Time

BY_SLOWNESS = "from the direction and slowness"
"""How our bulletins remark on the epicentre of a teleseism."""
NOT_LOCATED = "smi:local/arrayd/method/not-located"
"""The method of an origin that only stands in for one, at the array that saw the event first."""
UNNAMED_SCALE = ""
NULL_MAGNITUDES = (-999.0, -99.9, -99.0, -9.99, -9.9, -9.0, 99.0)
"""What agencies write for no magnitude. A magnitude of -1 is real in a mine."""

_MOMENT_MAGNITUDES = ("mww", "mwc", "mwb", "mwr")  # one scale, by the waves that were inverted


@dataclass(frozen=True, slots=True)
class ListedArrival:
    station: str | None
    phase: str | None
    """As the bulletin spells it."""
    time: Time | None
    """None only in a table of arrivals, whose row may give a direction alone."""
    backazimuth_deg: float | None = None
    slowness_s_km: float | None = None
    time_error_s: float | None = None
    backazimuth_error_deg: float | None = None
    slowness_error_s_km: float | None = None
    snr: float | None = None
    line: int | None = None
    band_hz: tuple[float, float] | None = None
    """In which the slowness was measured."""
    ambiguity_s: float | None = None
    """What a location adds to `time_error_s`, since another onset may be this phase."""
    correction: PathCorrection | None = None
    """What the array's own calibration gave the pick."""


@dataclass(frozen=True, slots=True)
class ListedEvent:
    """An event at its preferred origin."""

    id: str
    """The bulletin's own, or else the event's number in it. Empty for arrivals of no event."""
    origin_time: Time
    place: Place | None = None
    depth_km: float | None = None
    magnitude: float | None = None
    """On the bulletin's one scale. None if the event has only others."""
    magnitude_type: str | None = None
    event_type: str | None = None
    site: str | None = None
    arrivals: tuple[ListedArrival, ...] = ()
    line: int | None = None
    magnitudes: Mapping[str, float] = field(default_factory=dict, hash=False)
    """Every scale that it has, the preferred one first. See `by_scale` for the names."""
    has_origin: bool = True
    """False for arrivals alone, of which the first then stands as `origin_time`."""
    teleseism: bool = False
    """Marked so by arrayd, which gives it no place, and the time of its first arrival."""
    energy_j: float | None = None
    charge_t: float | None = None
    x_m: float | None = None
    """With `y_m` and `z_m`, a mine's own coordinates."""
    y_m: float | None = None
    z_m: float | None = None


@dataclass(frozen=True, slots=True)
class Bulletin:
    path: Path
    format: str
    """Such as "QuakeML", "CSS 3.0", "table" or "store"."""
    events: tuple[ListedEvent, ...]
    """In order of time, without those that were deleted."""
    magnitude_type: str | None = None
    """The scale that most events prefer, such as "ml". None if the bulletin does not name it."""
    unassociated: tuple[ListedArrival, ...] = ()
    """Arrivals of no listed event, which CSS tables hold."""

    @classmethod
    def of(
        cls,
        path: Path,
        format: str,
        events: Iterable[ListedEvent],
        unassociated: Iterable[ListedArrival] = (),
    ) -> "Bulletin":
        """Put the events that exist in order, and their `magnitude` on one scale."""
        kept = [event for event in events if not is_deleted(event.event_type)]
        kept.sort(key=lambda event: event.origin_time)
        preferred = Counter(next(iter(event.magnitudes)) for event in kept if event.magnitudes)
        scale = max(preferred, key=preferred.__getitem__, default=UNNAMED_SCALE)
        sized = (
            replace(event, magnitude=event.magnitudes[scale], magnitude_type=scale or None)
            if scale in event.magnitudes
            else event
            for event in kept
        )
        return cls(path, format, tuple(sized), scale or None, tuple(unassociated))


def is_deleted(*labels: str | None) -> bool:
    """Whether an event's type or status says that its agency has withdrawn it."""
    spelled = {label.casefold().replace("_", " ") for label in labels if label}
    return not spelled.isdisjoint((NOT_EXISTING, "deleted", "rejected"))


def by_scale(magnitudes: Iterable[tuple[str | None, float | None]]) -> dict[str, float]:
    """The first value of each scale. Names are in lower case, but for mB, which is not mb."""
    found: dict[str, float] = {}
    for kind, value in magnitudes:
        if value is not None and value not in NULL_MAGNITUDES:
            scale = kind if kind == "mB" else (kind or UNNAMED_SCALE).strip().lower()
            found.setdefault("mw" if scale in _MOMENT_MAGNITUDES else scale, float(value))
    return found


def place_at(latitude: float | None, longitude: float | None) -> Place | None:
    """None if either is missing, or is a null value such as -999."""
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return None
    return Place(float(latitude), float(longitude))


def measured(value: float | None, unit: float = 1.0) -> float | None:
    """A quantity that cannot be negative, in `unit`s. A negative one is a format's null."""
    return None if value is None or value < 0 else float(value) / unit


def in_order(arrivals: Iterable[ListedArrival]) -> tuple[ListedArrival, ...]:
    return tuple(sorted(arrivals, key=lambda arrival: arrival.time or 0))


def without_origin(name: str, arrivals: Iterable[ListedArrival]) -> ListedEvent:
    listed = tuple(arrivals)
    first = min((arrival.time for arrival in listed if arrival.time is not None), default=0)
    return ListedEvent(name, first, arrivals=listed, has_origin=False)
