"""Whose bulletins they are, and where the daemon writes them."""

from typing import Annotated, Literal

from pydantic import Field

from arrayd.config.model import Model
from arrayd.formats.documents import RelativePath

Format = Literal["quakeml", "scml", "nordic", "css3.0", "ims1.0", "csv", "picks"]
LONGEST = {"agency": 64, "author": 128}
"""What QuakeML allows."""


class BulletinSettings(Model):
    """The store keeps the agency and author, for `arrayd bulletin` and the FDSN service."""

    agency: Annotated[str, Field(min_length=1, max_length=LONGEST["agency"])] | None = None
    """The agency's code. Nordic has room for three letters of it."""
    author: Annotated[str, Field(min_length=1, max_length=LONGEST["author"])] | None = None
    """By default, arrayd and its version."""
    folder: RelativePath | None = None
    """For `run`: a folder in which to keep a bulletin of each event."""
    format: Format = "quakeml"
    """Of the files in `folder`."""
