"""What an event explains at an array, so that none of it raises another."""

from dataclasses import dataclass, replace

from arrayd.core.phases import family_by_velocity, is_teleseismic
from arrayd.core.records import Detection
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import Time, ns
from arrayd.detect.measure import Measurement, Seen, is_aimed

_REPEAT_WITHIN = ns(0.6)
SAME_DIRECTION_DEG = 20.0
"""Later phases and coda scatter this far round an event's first P."""


def comes_from(seen: Seen, backazimuth_deg: float, within_deg: float) -> bool:
    turn = turn_deg(seen.slowness.backazimuth_deg, backazimuth_deg)
    return abs(turn) <= within_deg or not is_aimed(seen)


@dataclass(frozen=True, slots=True)
class PhaseWindow:
    """A phase of an event, picked or only due."""

    wave: str
    start: Time
    end: Time
    slower_than_s_km: float = 0.0
    """A later P holds only what is slower than this. A faster one is another blast's first P."""


@dataclass(frozen=True, slots=True)
class WaveTrain:
    """One event's wave train at one array, from its first P to the end of its coda."""

    backazimuth_deg: float
    start: Time
    end: Time
    arrivals: tuple[PhaseWindow, ...]
    amplitude: float
    """Of its largest phase."""
    onsets: tuple[Time, ...] = ()
    """Of its picks."""
    p_and_s: tuple[Measurement, Measurement] | None = None
    """Its first two picks."""
    spared: tuple[Time, Slowness] | None = None
    """An S that is not the event's, though it comes when one of its phases is due."""

    def sparing_repeat(self, first_p: Measurement) -> "WaveTrain":
        """The claim, less the S of a second blast that has this P.

        That S has the first blast's lag and slowness. Pg and Lg never keep the lag of Pn and Sn.
        """
        if self.p_and_s is None:
            return self
        p, s = self.p_and_s
        return replace(self, spared=(first_p.time + s.time - p.time, s.slowness))

    def contains(self, seen: Seen) -> bool:
        return self.start <= seen.time <= self.end and comes_from(
            seen, self.backazimuth_deg, SAME_DIRECTION_DEG
        )

    def is_phase(self, seen: Seen) -> bool:
        """Whether this is one of the event's own phases."""
        if not self.contains(seen):
            return False
        time, slowness, wave = seen.time, seen.slowness, family_by_velocity(seen.slowness)
        if self.spared:
            due, like = self.spared
            if abs(time - due) <= _REPEAT_WITHIN and abs(slowness - like) <= 0.04 * abs(like):
                return False
        return any(
            own.wave == wave
            and own.start <= time <= own.end
            and abs(slowness) > own.slower_than_s_km
            for own in self.arrivals
        )

    def is_coda(self, detection: Detection) -> bool:
        """Whether a detection is a phase or coda of the event. Far larger, it needs an analyst."""
        if is_teleseismic(detection.slowness, detection.slowness_error_s_km):
            return self.is_phase(detection)
        small = (detection.amplitude or 0.0) <= 3 * self.amplitude
        return self.contains(detection) if small else self.is_phase(detection)
