"""What an event explains at an array, so that none of it raises another."""

from dataclasses import dataclass

from arrayd.core.records import Detection
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import Time

SAME_DIRECTION_DEG = 20.0
"""Later phases and coda scatter this far round an event's first P."""


def wave_by_velocity(slowness: Slowness) -> str:
    """ "P", "S" or "I", or "" for what is too steep to be regional."""
    velocity = slowness.velocity_km_s
    return "" if velocity > 14 else "P" if velocity >= 5.5 else "S" if velocity >= 1 else "I"


@dataclass(frozen=True, slots=True)
class Arrival:
    """A phase of an event, picked or only due."""

    wave: str
    start: Time
    end: Time
    slower_than_s_km: float = 0.0
    """A later P holds only what is slower than this. A faster one is another blast's first P."""


@dataclass(frozen=True, slots=True)
class Claim:
    """One event's wave train at one array, from its first P to the end of its coda."""

    backazimuth_deg: float
    start: Time
    end: Time
    arrivals: tuple[Arrival, ...]
    amplitude: float
    """Of its largest phase."""

    def covers(self, time: Time, slowness: Slowness) -> bool:
        turn = turn_deg(slowness.backazimuth_deg, self.backazimuth_deg)
        return self.start <= time <= self.end and abs(turn) <= SAME_DIRECTION_DEG

    def explains(self, time: Time, slowness: Slowness) -> bool:
        """Whether this is one of the event's own phases."""
        wave = wave_by_velocity(slowness)
        return self.covers(time, slowness) and any(
            own.wave == wave
            and own.start <= time <= own.end
            and abs(slowness) > own.slower_than_s_km
            for own in self.arrivals
        )

    def absorbs(self, detection: Detection) -> bool:
        """Whether a detection is a phase or coda of the event. Far larger, it needs an analyst."""
        time, slowness = detection.time, detection.slowness
        if self.explains(time, slowness):
            return True
        return self.covers(time, slowness) and (detection.amplitude or 0.0) <= 3 * self.amplitude
