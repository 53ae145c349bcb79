"""Records whose stamps leap ahead: the end of an outage, or a clock that has gone wrong.

Believing a wrong clock would make all good data late until they reached its time. So such records
are set aside until something bears them out. The computer's clock may confirm a leap, but it
never refutes data, since it can be wrong too.
"""

from bisect import insort
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arrayd.core.time import NS, Time, ns
from arrayd.ingest.records import EARLIEST


@dataclass(frozen=True, slots=True)
class ClockParameters:
    """When a time stamp is in doubt."""

    leap_s: float = 3600.0
    """A shorter jump is believed at once: if it is wrong, backfill mends it within this time."""
    confirming_s: float = 600.0
    """A leap is believed once this much data have followed it."""
    slack_s: float = 60.0
    """Data may be ahead of a computer's clock by this much with nothing amiss."""
    fresh_s: float = 600.0
    """Live data are no further behind a right clock than this, even if they come as files."""


CLOCKS = ClockParameters()


def is_ahead(time: Time, now: Time) -> bool:
    return time > now + ns(CLOCKS.slack_s)


def is_fresh(time: Time, now: Time) -> bool:
    return time > now - ns(CLOCKS.fresh_s) and not is_ahead(time, now)


def leaps(start: Time, known: Time, now: Time) -> bool:
    """Whether data that begin here do not follow on from `known`."""
    into_the_future = is_ahead(start, now) and is_ahead(start, known) and not is_ahead(known, now)
    return into_the_future or (known > EARLIEST and start > known + ns(CLOCKS.leap_s))


class BufferedRecord(NamedTuple):
    channel: int
    start: Time
    end: Time
    rate_hz: float
    quality: int
    on_grid: bool
    samples: NDArray[np.float32]

    @property
    def period(self) -> int:
        return round(NS / self.rate_hz)


class Leap:
    """One channel's records since its stamps leapt, in order."""

    def __init__(self, first: BufferedRecord) -> None:
        self.records = [first]
        self.came_back = False
        """Whether new data have since come with the old time, as they also do when a station
        fills its hole."""

    @property
    def start(self) -> Time:
        return self.records[0].start

    @property
    def end(self) -> Time:
        return self.records[-1].end

    def is_near(self, record: BufferedRecord) -> bool:
        return self.start - ns(CLOCKS.leap_s) < record.start < self.end + ns(CLOCKS.leap_s)

    def add(self, record: BufferedRecord) -> None:
        if all(held.start != record.start for held in reversed(self.records)):
            insort(self.records, record, key=lambda held: held.start)

    def is_borne_out(self, known: Time, now: Time) -> bool:
        """One record alone never is, since one header can be damaged."""
        length = sum(record.end - record.start for record in self.records)
        return len(self.records) > 1 and (
            length >= ns(CLOCKS.confirming_s)
            or is_fresh(self.end, now)
            or not leaps(self.start, known, now)
        )
