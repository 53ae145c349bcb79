"""The formats of figures. Unlike the rest of the package, this needs no matplotlib."""

from pathlib import Path

from arrayd.core.errors import InputError, Problem

MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}


def figure_format(path: Path) -> str:
    """The format that a file's name asks for. Call it before long work, to refuse early."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in MEDIA_TYPES:
        raise InputError(Problem("not a figure's name", "end it in .png, .svg or .pdf", path))
    return suffix
