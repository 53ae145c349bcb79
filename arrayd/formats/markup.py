"""XML, however an editor saved it."""

import re
from pathlib import Path

from arrayd.core.errors import InputError, Problem
from arrayd.formats.text import decode_leniently

_HEAD_BYTES = 1000


def is_xml(content: bytes) -> bool:
    """In any encoding."""
    return content[:_HEAD_BYTES].translate(None, b"\0\xef\xbb\xbf\xfe\xff \t\r\n").startswith(b"<")


def plain_xml(content: bytes, path: Path, kind: str) -> bytes:
    """As UTF-8 with no declaration, whose encoding is often not the one that an editor saved."""
    text = decode_leniently(content, path)
    if "<!DOCTYPE" in text or "<!doctype" in text:
        cause = f"has a DOCTYPE, so it is a web page or other XML, not {kind}"
        raise InputError(Problem(cause, "download it again", path))
    return re.sub(r"^(\s*)<\?xml[^>]*>", r"\1", text).encode()
