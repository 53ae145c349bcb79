"""Tell a bulletin's format from its content, and hand it to that format's reader."""

import logging
import re
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path

from arrayd.core.errors import InputError, Problem, some_of
from arrayd.formats.bulletins import css, obspy_formats, tables
from arrayd.formats.bulletins.records import Bulletin
from arrayd.formats.markup import is_xml, plain_xml
from arrayd.formats.tables import LIMIT_BYTES
from arrayd.formats.text import MB, decode, decode_leniently, read_bytes

log = logging.getLogger(__name__)

TABLE, FDSN_TEXT = "table", "FDSN event text"
_LIMIT_BYTES = 1000 * MB
_HEAD = 20_000
_SIGNS = {
    obspy_formats.IMS: r"(?im)^\s*DATA_TYPE +(BULLETIN|EVENT)\b|^ +Date +Time +Err +RMS +Latitude",
    obspy_formats.NORDIC: (
        r"\A\s*^ \d{4} [ \d]\d[ \d]\d.[ \d]{4} [ \d.]{4}.[LRD ].{0,58} *$"
        r"|^ STAT (SP IPHASW|COM NTLO)"
    ),
    FDSN_TEXT: r"(?i)\A\s*# *EventID *\|",
}


def read_bulletin(path: str | PathLike[str]) -> Bulletin:
    """Read QuakeML, SeisComP XML, Nordic, IMS1.0 or ISF, CSS 3.0, FDSN event text or a table.

    Raises InputError. `store.catalogue.read_catalogue` takes a state folder as well.
    """
    return BulletinFile(path).events()


class BulletinFile:
    """A file that is read once, as a pipe must be, for a caller that first asks what it is."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self._css = css.prefix_of(self.path)
        self._content = b"" if self._css else read_bytes(path, _LIMIT_BYTES)
        self.format = self._format()

    @property
    def is_table(self) -> bool:
        return self.format in (TABLE, FDSN_TEXT)

    @cached_property
    def text(self) -> str:
        if self.is_table and len(self._content) > LIMIT_BYTES:
            cause = f"larger than the limit of {LIMIT_BYTES // MB} MB for a table"
            raise InputError(
                Problem(cause, "check that it is the right file, or split it", self.path)
            )
        return (decode if self.is_table else decode_leniently)(self._content, self.path)

    def events(self, ignore: Collection[str] = ()) -> Bulletin:
        """The events that have an origin time. A table's `ignore` columns are not looked at."""
        bulletin = self._read(ignore)
        if bare := [event.id for event in bulletin.events if not event.has_origin]:
            cause = f"left out for want of an origin time: {some_of(filter(None, bare)) or 'all'}"
            log.warning("%s", Problem(cause, file=self.path))
        return replace(bulletin, events=tuple(e for e in bulletin.events if e.has_origin))

    def arrivals(self) -> Bulletin:
        """Events with or without an origin. A table is taken to have a row for each arrival."""
        if self.format == TABLE and not tables.lists_picks(self.text, self.path):
            return Bulletin(self.path, TABLE, tables.read_arrivals(self.text, self.path))
        return self._read()

    def _read(self, ignore: Collection[str] = ()) -> Bulletin:
        if self._css:
            return css.read(self._css, self.path)
        if self.is_table:
            events = tables.read_events(self.text, self.path, ignore)
        elif self.format == obspy_formats.NORDIC:
            events = obspy_formats.read_nordic(self.text, self.path)
        elif self.format == obspy_formats.IMS:
            events = obspy_formats.read_ims(self.text, self.path)
        else:
            content = plain_xml(self._content, self.path, self.format)
            events = obspy_formats.read_xml(content, self.path, self.format)
        return Bulletin.of(self.path, self.format, events)

    def _format(self) -> str:
        if self._css:
            return css.FORMAT
        head = decode_leniently(self._content[:_HEAD], self.path)
        signed = (name for name, sign in _SIGNS.items() if re.search(sign, head, re.MULTILINE))
        if is_xml(self._content):  # the ISC's search gives its ISF inside a web page
            if re.search(r"<(\w+:)?seiscomp\b", head):
                return obspy_formats.SEISCOMP
            return (
                obspy_formats.QUAKEML if "quakeml" in head else next(signed, obspy_formats.QUAKEML)
            )
        return next(signed, TABLE)
