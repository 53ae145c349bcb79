"""A file's bytes to text, however an editor or a spreadsheet saved it."""

import codecs
import re
import unicodedata
from os import PathLike
from pathlib import Path

from arrayd.core.errors import InputError, Problem

MB = 1_000_000

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_WORD = re.compile(rb"[A-Za-z\xa8\xb8\xc0-\xff]+")
_SAVE_AS_UTF8 = "save the file as UTF-8"


def read_bytes(path: str | PathLike[str], limit_bytes: int) -> bytes:
    """The content of a file that a user named. One past the limit is refused unread."""
    try:
        with Path(path).open("rb") as file:
            too_large = Path(path).stat().st_size > limit_bytes
            content = b"" if too_large else file.read(limit_bytes + 1)  # a pipe has no size
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(Problem(cause.lower(), "give the path of a readable file", path)) from None
    if too_large or len(content) > limit_bytes:
        cause = f"larger than the limit of {limit_bytes // MB} MB"
        raise InputError(Problem(cause, "check that it is the right file, or split it", path))
    return content


def read_text(path: str | PathLike[str], limit_bytes: int) -> str:
    return decode(read_bytes(path, limit_bytes), path)


def decode(content: bytes, path: str | PathLike[str]) -> str:
    """Text with composed letters and plain line ends. `path` is for messages."""
    if content.startswith(_WORKBOOKS):
        cause = "a workbook or an archive, not text"
        raise InputError(Problem(cause, "save the sheet as CSV, or unpack it", path))
    encoding = _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            cause = f"byte {error.start} is not valid {encoding.upper()}"
            raise InputError(Problem(cause, _SAVE_AS_UTF8, path)) from None
        text = "\0" if b"\0" in content else _from_code_page(content, path)
    # Joined files hold further byte-order marks, and DOS ended a file with Ctrl-Z.
    text = re.sub(r"\r+\n|\r", "\n", text.rstrip("\x1a").replace("\ufeff", ""))
    if found := _CONTROL.search(text):
        if len(_CONTROL.findall(text)) > len(text) / 20:
            raise InputError(Problem("not a text file", "check that it is the right file", path))
        cause, line = (
            f"holds the control character {found[0]!r}",
            text.count("\n", 0, found.start()),
        )
        raise InputError(Problem(cause, "remove it, if this is the right file", path, line + 1))
    return unicodedata.normalize("NFC", text)


def decode_leniently(content: bytes, path: str | PathLike[str]) -> str:
    """For a format in which only remarks, which we do not use, can be other than ASCII."""
    try:
        return decode(content, path)
    except InputError:
        return re.sub(r"\r\n?", "\n", content.removeprefix(codecs.BOM_UTF8).decode("latin-1"))


def printable(text: str) -> str:
    """Names come from files and servers, and must not forge log lines or steer a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero that goes with every ASCII character.
    head = content[:4000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(content: bytes, path: str | PathLike[str]) -> str:
    """Windows-1251 or -1252. Cyrillic words are all high bytes; Nordic ones mix in ASCII."""
    words = [word for word in _WORD.findall(content) if not word.isascii()]
    mixed = sum(min(word) < 0x80 and not re.search(rb"[\x80-\xff]{4}", word) for word in words)
    pure = sum(min(word) >= 0x80 and len(word) > 1 for word in words)
    encoding = "cp1251" if pure > mixed else "cp1252"
    text = content.decode(encoding, errors="replace")
    undecided = bool(words) and max(pure, mixed) <= 3 * min(pure, mixed)
    if _partly_utf8(content):
        cause, remedy = "this line is not UTF-8, though others are", "type its letters again"
    elif undecided or _garbled(text, encoding):
        cause, remedy = "not UTF-8, nor clearly Windows-1251 or Windows-1252", _SAVE_AS_UTF8
    else:
        return text
    text = content.decode(errors="replace")
    for number, line in enumerate(text.split("\n"), 1):
        if "\ufffd" in line and not line.lstrip().startswith("#"):  # nothing rests on a comment
            raise InputError(Problem(cause, remedy, path, number))
    return text


def _garbled(text: str, encoding: str) -> bool:
    """Whether this looks like a third code page, such as KOI8-R, DOS, Mac Roman or Shift JIS."""
    if "\ufffd" in text or re.search(r"[^\W\d_][†‡„‚ˆ‰‹›”¢£¤¥¦§©¬®¯¿¾][^\W\d_]", text):
        return True
    if encoding == "cp1252":
        return bool(re.search(r"[a-z][ŠŒŽŸ]|ƒ\S|[\x80-\xbf‰•—]{4}", text))
    odd = re.findall(r"[а-я][А-Я]{2}|[а-я][А-Я][а-я]|[А-я][ЂЃЉЊЌЋЏЈЅђѓљњќћџјѕ¶µ±]", text)
    return 2 * len(odd) > len(re.findall(r"[А-я][а-я]{2}|\b[А-Я]{3}", text))


def _partly_utf8(content: bytes) -> bool:
    """Whether some lines are UTF-8, as when two editors have been at one file."""
    for line in content.splitlines():
        if not line.isascii() and "\ufffd" not in line.decode(errors="replace"):
            return True
    return False
