"""Time is integer nanoseconds since 1970 inside, and ISO 8601 UTC at the edges."""

from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

Time: TypeAlias = int

NS = 1_000_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def ns(seconds: float) -> int:
    """A duration in nanoseconds."""
    return round(seconds * NS)


def iso(time: Time) -> str:
    """ISO 8601 UTC to the microsecond, always the same width, so that it sorts as text."""
    return to_datetime(time).isoformat(timespec="microseconds").replace("+00:00", "Z")


def to_datetime(time: Time) -> datetime:
    return _EPOCH + timedelta(microseconds=(int(time) + 500) // 1000)


def parse_time(text: str) -> Time:
    """Read an ISO 8601 time, which is UTC unless it says otherwise. Raises ValueError."""
    return from_datetime(datetime.fromisoformat(text.strip()))


def from_datetime(moment: datetime) -> Time:
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def as_time(value: object) -> Time:
    """The time that a caller means by a UTCDateTime, a datetime or a text."""
    if isinstance(value, str):
        return parse_time(value)
    if isinstance(value, datetime):
        return from_datetime(value)
    if hasattr(value, "ns"):
        return int(value.ns)
    raise ValueError(f"{value!r} is not a UTCDateTime, a datetime or an ISO 8601 text")


@lru_cache(maxsize=64)
def _period_ns(rate_hz: float) -> tuple[int, int]:
    period = NS / Fraction(rate_hz).limit_denominator(1_000_000)
    return period.numerator, period.denominator


def sample_time(index: int, rate_hz: float) -> Time:
    """The time of a sample. Sample 0 of every grid lies at the epoch."""
    numerator, denominator = _period_ns(rate_hz)
    return int(index) * numerator // denominator


def sample_index(time: Time, rate_hz: float) -> int:
    """The first sample at or after `time`."""
    numerator, denominator = _period_ns(rate_hz)
    return -(-int(time) * denominator // numerator)
