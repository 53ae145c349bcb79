"""XML, however an editor saved it, and a user's QuakeML."""

import io
import re
from pathlib import Path
from typing import Any

from arrayd.core.errors import InputError, Problem
from arrayd.formats.text import MB, decode, read_bytes

_LIMIT_BYTES = 1000 * MB
_HEAD_BYTES = 1000


def is_xml(content: bytes) -> bool:
    """In any encoding."""
    return content[:_HEAD_BYTES].translate(None, b"\0\xef\xbb\xbf\xfe\xff \t\r\n").startswith(b"<")


def holds_xml(path: Path) -> bool:
    """Only a regular file is looked into, since a pipe can be read but once."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return is_xml(file.read(_HEAD_BYTES))


def plain_xml(content: bytes, path: Path, kind: str) -> bytes:
    """As UTF-8 with no declaration, whose encoding is often not the one that an editor saved."""
    try:
        text = decode(content, path)
    except InputError:  # only descriptions can be other than ASCII, and we do not use them
        text = content.decode("latin-1")
    if "<!DOCTYPE" in text or "<!doctype" in text:
        cause = f"has a DOCTYPE, so it is a web page or other XML, not {kind}"
        raise InputError(Problem(cause, "download it again", path))
    return re.sub(r"^(\s*)<\?xml[^>]*>", r"\1", text).encode()


def read_quakeml(path: Path) -> Any:
    """An ObsPy Catalog."""
    from obspy import read_events

    content = plain_xml(read_bytes(path, _LIMIT_BYTES), path, "QuakeML")
    try:
        return read_events(io.BytesIO(content), format="QUAKEML")
    except Exception as error:  # ObsPy raises the bare class
        remedy = "give QuakeML 1.2, or a table with origin_time"
        raise InputError(Problem("cannot be read as QuakeML", remedy, path)) from error
