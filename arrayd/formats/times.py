"""Times in the spellings that people and their spreadsheets use."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

from arrayd.core.time import NS, Time, from_datetime, parse_time, to_datetime

_OUR_OWN = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,6})?Z")
_DASHES = str.maketrans("−–‑", "---")
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[A-Z]*\.?"
_DATES = (
    r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})(?:[-/.,:]|(?=\d{3}T))(?P<ordinal>\d{3})",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",  # with dots, the day is always first
    rf"(?P<day>\d\d?)[- ]{_MONTH}[- ](?P<year>\d{{4}})",
    rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})",
)
_CLOCK = (
    r"(?:(?:[T_:,]|,? | T )(?P<hour>\d\d|\d(?=[:.]))"
    r"(?:(?P<mark>[:.]?)(?P<minute>\d\d)"
    r"(?:(?P=mark)(?P<second>\d\d)(?:[.,](?P<fraction>\d*))?)?)? ?(?P<half>[AP]M)?)?"
    r" ?(?:Z|UTC|GMT)?"
    r"(?(hour)(?:(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?)(?: UTC|Z)?"
)


def parse_user_time(text: str) -> Time:
    """Read a time, which is UTC unless it says otherwise. Raises ValueError.

    That is ISO 8601 in its usual spellings, a day of the year as in 2001-278:03.10.08.038, or a
    date that can be read in only one way, such as 5 Oct 2001.
    """
    if _OUR_OWN.fullmatch(text):  # the quick way, for the tables that we wrote ourselves
        with suppress(ValueError):
            return parse_time(text)
    shown = repr(text.strip()[:40])
    spelled = " ".join(text[:100].upper().translate(_DASHES).split())
    for date_form in _DATES:
        if found := re.fullmatch(date_form + _CLOCK, spelled, re.ASCII):
            try:
                return _assemble(found.groupdict())
            except (ValueError, OverflowError) as error:
                raise ValueError(f"{shown} is not a time: {error}") from None
    if re.match(r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}\b", spelled):
        raise ValueError(f"{shown} does not start with its year, so day and month are in doubt")
    if re.fullmatch(r"\d+([.,]\d*)?|\d\d:\d\d[.,]\d", spelled):
        raise ValueError(f"{shown} has no date, as when a spreadsheet has reformatted a time")
    raise ValueError(f"{shown} is not an ISO 8601 time")


def _assemble(part: dict[str, str | None]) -> Time:
    def number(name: str) -> int:
        return int(part.get(name) or 0)

    year, hour = number("year"), number("hour")
    if part.get("ordinal"):
        day = datetime(year, 1, 1) + timedelta(days=number("ordinal") - 1)
        if day.year != year:
            raise ValueError(f"{year} has no day {number('ordinal')}")
    else:
        name = part.get("name")
        day = datetime(year, _MONTHS.index(name) + 1 if name else number("month"), number("day"))
    if part["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(f"there is no hour {hour} {part['half']}")
        hour = hour % 12 + 12 * (part["half"] == "PM")
    seconds = hour * 3600 + number("minute") * 60 + number("second")
    # 24:00:00 ends a day, and a leap second falls on the first second of the next minute.
    if seconds > 86_400 or number("minute") > 59 or number("second") > 60:
        raise ValueError("the hour, minute or second is out of range")
    if number("zone_hour") > 14 or number("zone_minute") > 59:
        raise ValueError("the offset from UTC is out of range")
    offset = number("zone_hour") * 3600 + number("zone_minute") * 60
    seconds += offset if part["sign"] == "-" else -offset
    time = from_datetime(day) + seconds * NS + int((part["fraction"] or "").ljust(9, "0")[:9])
    to_datetime(time)  # raises if it could not be printed again
    return time


def as_time(value: object) -> Time:
    """The time that a caller means by a UTCDateTime, a datetime or a text."""
    if isinstance(value, str):
        return parse_user_time(value)
    if isinstance(value, datetime):
        return from_datetime(value)
    if hasattr(value, "ns"):
        return int(value.ns)
    raise ValueError(f"{value!r} is not a UTCDateTime, a datetime or an ISO 8601 text")
