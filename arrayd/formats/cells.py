"""Numbers and dates as people and spreadsheets write them in a table."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from arrayd.core.time import Time
from arrayd.formats.times import parse_user_time

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?")
_ANGLE = re.compile(
    r"([+-]?)([\d.,]+) ?[°º]?(?:(?<=[°º ]) ?([\d.,]+) ?['′’]?)?"
    r"(?:(?<=['′’ ]) ?([\d.,]+) ?(?:[\"″”]|'')?)?"
)
_YEAR_LAST = re.compile(r"(\d\d?)([/-])(\d\d?)\2(\d{4})(?!\d)", re.ASCII)
_TYPOGRAPHY = str.maketrans("−–\u202f\u2009０１２３４５６７８９．－", "--  0123456789.-")


@dataclass(frozen=True, slots=True)
class TableLocale:
    """A table's way of writing numbers and dates. None means that its cells do not show it."""

    decimal_mark: Literal[".", ","] | None = "."
    groups_thousands: bool = False
    """Some number, such as 1,250.5, shows that the other mark groups thousands."""
    day_first: bool | None = None


def locale_of(
    numbers: Iterable[str], times: Iterable[str], usual: Literal[".", ","]
) -> TableLocale:
    """The locale that a table's cells show. The `usual` decimal mark holds if they show none."""
    marks, grouped = set(), False
    for text in map(_as_typed, numbers):
        if _EITHER.fullmatch(text):
            continue
        if found := _FRACTION.fullmatch(text):
            marks.add(found[1])
        elif (found := _GROUPED.fullmatch(text)) and found[1] in ".,":
            marks.add("," if found[1] == "." else ".")
            grouped = True
    dates = [(int(d[1]), int(d[3])) for d in map(_YEAR_LAST.match, times) if d]
    orders = {first > 12 for first, second in dates if (first > 12) != (second > 12)}
    return TableLocale(
        None if len(marks) > 1 else "," if "," in (marks or {usual}) else ".",
        grouped and len(marks) == 1,
        orders.pop() if len(orders) == 1 else None,
    )


def parse_date(cell: str, locale: TableLocale) -> Time:
    """As `parse_user_time`, and also 05/10/2001 if the table shows whether days come first."""
    found = _YEAR_LAST.match(cell)
    if found and (locale.day_first is not None or int(found[1]) == int(found[3])):
        day, month = (found[1], found[3]) if locale.day_first else (found[3], found[1])
        cell = f"{found[4]}/{month}/{day}{cell[found.end() :]}"
    return parse_user_time(cell)


def _as_typed(cell: str) -> str:
    """The cell with ASCII digits and signs, and an accountant's trailing minus moved in front."""
    text = cell.translate(_TYPOGRAPHY)
    return f"-{text[:-1]}" if text.endswith("-") and text[0].isdigit() else text


def parse_number(cell: str, locale: TableLocale) -> float:
    """Raises ValueError, also where a mark could be decimal or could group thousands."""
    text, mark = _as_typed(cell), locale.decimal_mark or "."
    if _EITHER.fullmatch(text):
        whole, decimal = text[:-4] + text[-3:], f"{text[:-4]}{mark}{text[-3:]}0"
        if text[-4] != mark and not locale.groups_thousands:
            raise ValueError(f"{cell!r} could be read in two ways; write {whole} or {decimal}")
        text = text if text[-4] == mark else whole
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError(f"{cell[:40]!r} is not a number; write digits alone, such as 12.5")
    return float(text)


def parse_degrees(cell: str, hemispheres: str = "") -> float:
    """An angle such as 69.53, 69.53 N or 69°31'48"N. `hemispheres` is "NS", "EW" or empty."""
    text = _as_typed(cell).upper()
    if _PLAIN.fullmatch(text.replace(",", ".")):  # no angle has thousands
        return parse_number(text.replace(",", "."), TableLocale())
    letters = [letter for letter in (text[:1], text[-1:]) if letter and letter in hemispheres]
    found = _ANGLE.fullmatch(text.strip(hemispheres).strip()) if len(text) < 40 else None
    if found and len(letters) + bool(found[1]) <= 1:
        parts = [part.replace(",", ".") for part in found.groups()[1:] if part]
        if all(map(str.isdigit, parts[:-1])) and _PLAIN.fullmatch(parts[-1]):
            values = [float(part) for part in parts]
            if all(value < 60 for value in values[1:]):
                sign = -1 if found[1] == "-" or letters in (["S"], ["W"]) else 1
                return sign * sum(value / 60**place for place, value in enumerate(values))
    raise ValueError(f"{cell[:40]!r} is not an angle; write decimal degrees, such as 69.535")
