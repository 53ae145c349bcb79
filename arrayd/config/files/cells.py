"""Numbers as people and spreadsheets write them in a table."""

import math
import re
from collections.abc import Iterable
from typing import Literal

DecimalMark = Literal[".", ","] | None

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?")
_ANGLE = re.compile(
    r"([+-]?)([\d.,]+) ?[°º]?(?:(?<=[°º ]) ?([\d.,]+) ?['′’]?)?"
    r"(?:(?<=['′’ ]) ?([\d.,]+) ?(?:[\"″”]|'')?)?"
)
_TYPOGRAPHY = str.maketrans("−–\u202f\u2009０１２３４５６７８９．－", "--  0123456789.-")


def decimal_mark(cells: Iterable[str], usual: DecimalMark) -> DecimalMark:
    """The mark that a table's numbers prove, `usual` if they prove none, and None if both."""
    proven = set()
    for cell in cells:
        text = cell.translate(_TYPOGRAPHY)
        if (found := _FRACTION.fullmatch(text)) and not _EITHER.fullmatch(text):
            proven.add(found[1])
    if len(proven) == 1:
        return "." if "." in proven else ","
    return None if proven else usual


def parse_number(cell: str, mark: DecimalMark) -> float:
    """Raises ValueError, also where a mark could be decimal or could group thousands."""
    text = cell.translate(_TYPOGRAPHY)
    if _EITHER.fullmatch(text):
        if text[-4] != (mark or "."):
            whole, decimal = text[:-4] + text[-3:], f"{text[:-4]}{mark or '.'}{text[-3:]}0"
            raise ValueError(f"{cell!r} could be read in two ways; write {whole} or {decimal}")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError(f"{cell[:40]!r} is not a number; write digits alone, such as 12.5")
    return float(text)


def parse_degrees(cell: str, hemispheres: str = "") -> float:
    """An angle such as 69.53, 69.53 N or 69°31'48"N. `hemispheres` is "NS", "EW" or empty."""
    text = cell.translate(_TYPOGRAPHY).upper()
    if _PLAIN.fullmatch(text.replace(",", ".")):  # no angle has thousands
        return parse_number(text.replace(",", "."), ".")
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
