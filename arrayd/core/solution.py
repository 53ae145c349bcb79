"""What the identifier, the associator and a mine's network hand to `events/`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from arrayd.core.details import Details
from arrayd.core.geometry import Place
from arrayd.core.records import Check, Ellipse, PhaseEvidence, Status
from arrayd.core.time import Time

LATE_S = 6 * 3600.0
"""For how long an event waits for the data of an array that is late or down."""
NO_DISTANCE = "no S was found, so it has a direction only: origin_time is its first onset"


@dataclass(frozen=True, slots=True)
class Epicentre:
    """A place and an origin time, with their errors."""

    place: Place
    origin_time: Time
    origin_time_error_s: float | None
    ellipse_km: Ellipse | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Solution:
    """Arrivals that one source explains. A later solution with the same id replaces it."""

    id: str
    """The id of the event, unless that has one already."""
    time: Time
    """The origin, as far as it is known before locating."""
    phases: tuple[PhaseEvidence, ...]
    """None at all if fuller data have refuted it."""
    decided: Time = field(default=0, compare=False)
    """How far the detections had to reach for it. Solutions are taken in this order."""
    start: Place | None = None
    """Where the locator starts. None if it is not to be used."""
    epicentre: Epicentre | None = None
    """From a mine's network, which cannot name its phases without finding the hypocentre."""
    repeats: tuple[int, tuple[PhaseEvidence, ...]] | None = None
    """The delay behind an event whose phases it repeats, and those phases."""
    fragment_km: float | None = None
    """For an arrival that makes no event unless another array's joins it: how far it may travel."""
    status: Status = "unknown"
    site: str | None = None
    candidates: Mapping[str, float] = field(default_factory=dict)
    no_site_probability: float | None = None
    calibrated: bool | None = None
    event_type: str | None = None
    teleseism: bool = False
    doubts: tuple[str, ...] = ()
    """What speaks against it, for the review policy."""
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()
    details: Details = field(default_factory=Details)

    @property
    def origin_time(self) -> Time:
        return self.epicentre.origin_time if self.epicentre else self.time

    def without_site(self, reason: str) -> "Solution":
        """The same arrivals, filed under no site, and so located without its corrections."""
        return replace(
            self,
            status="unknown",
            site=None,
            calibrated=None,
            no_site_probability=None,
            event_type=None,
            doubts=(reason,),
        )
