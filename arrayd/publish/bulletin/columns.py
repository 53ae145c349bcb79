"""Numbers, codes and free text, made fit for formats with fixed columns."""

import re
from collections.abc import Iterator

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")
ID_LIMIT = 10**8
"""Ids have eight columns."""


def number(value: float | None, width: int, decimals: int, point: bool = False) -> str:
    """A number in its columns, with fewer decimals if need be. Blank if it cannot fit.

    With `point` it always has one, since Fortran scales a number that has none.
    """
    if value is not None:
        for places in range(decimals, -1, -1):
            text = f"{round(value, places) + 0.0:{'#' * point}{width}.{places}f}"
            if len(text) <= width:
                return text
    return " " * width


def code(name: str, width: int) -> str:
    """A name as a station's or an agency's code."""
    return re.sub(r"[^\w-]", "_", name, flags=re.ASCII)[:width]


def one_line(text: str) -> str:
    """Without line breaks, or anything else that XML cannot hold."""
    return _UNPRINTABLE.sub(" ", text).strip()


def ascii_lines(text: str, width: int) -> Iterator[str]:
    r"""Text for a reader that counts bytes: other scripts as escapes, such as \u0416.

    A line that continues another starts with "> ", so no words of a user's can pass for a keyword.
    """
    line = ""
    for word in re.findall(r" *[^ ]+", text):
        pieces = [letter.encode("unicode_escape").decode() for letter in word]
        for piece in ["".join(pieces)] if sum(map(len, pieces)) < width // 2 else pieces:
            if len(line) + len(piece) > width:
                yield line
                line = "> "
            line += piece
    yield line
