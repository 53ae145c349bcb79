"""Time is integer nanoseconds since 1970 inside, and ISO 8601 UTC at the edges."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

Time: TypeAlias = int

NS = 1_000_000_000
DAY = 86_400 * NS
END_OF_TIME: Time = 2**63 - 1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NANOSECONDS = re.compile(r"[.,]\d{6}(\d{1,3})")


def ns(seconds: float) -> int:
    """A duration in nanoseconds."""
    return round(seconds * NS)


def iso(time: Time) -> str:
    """ISO 8601 UTC to the microsecond, always the same width, so that it sorts as text."""
    return to_datetime(time).isoformat(timespec="microseconds").replace("+00:00", "Z")


def to_datetime(time: Time) -> datetime:
    return _EPOCH + timedelta(microseconds=(int(time) + 500) // 1000)


def parse_time(text: str) -> Time:
    """Read ISO 8601, as `iso` writes it. It is UTC unless it says otherwise. Raises ValueError.

    A time that a user wrote is read by `formats.times.parse_user_time`, which takes more spellings.
    """
    beyond_microseconds = _NANOSECONDS.search(text)  # which `datetime` drops
    time = from_datetime(datetime.fromisoformat(text))
    return time + int(beyond_microseconds[1].ljust(3, "0")) if beyond_microseconds else time


def from_datetime(moment: datetime) -> Time:
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


@lru_cache(maxsize=64)
def period_ns(rate_hz: float) -> tuple[int, int]:
    period = NS / Fraction(rate_hz).limit_denominator(1_000_000)
    return period.numerator, period.denominator


def sample_time(index: int, rate_hz: float) -> Time:
    """The time of a sample. Sample 0 of every grid lies at the epoch."""
    numerator, denominator = period_ns(rate_hz)
    return int(index) * numerator // denominator


def sample_index(time: Time, rate_hz: float) -> int:
    """The first sample at or after `time`."""
    numerator, denominator = period_ns(rate_hz)
    return -(-int(time) * denominator // numerator)
