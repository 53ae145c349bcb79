"""SeisComP XML: our QuakeML through ObsPy's writer, a few events at a time."""

import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import IO
from xml.etree.ElementTree import Element, fromstring, indent, tostring

from arrayd.publish.bulletin.entries import Entry
from arrayd.publish.bulletin.quakeml import public_id, to_catalog

_VERSION = "0.12"
"""Of the schema: that of SeisComP 5."""
_HEAD = f"""<?xml version="1.0" encoding="UTF-8"?>
<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/{_VERSION}" version="{_VERSION}">
  <EventParameters>
"""
_AT_ONCE = 50
_BEFORE_TYPE = ("preferredOriginID", "preferredMagnitudeID")


def write_scml(file: IO[str], entries: Iterable[Entry]) -> None:
    file.write(_HEAD)
    entries = iter(entries)
    while some := list(islice(entries, _AT_ONCE)):
        for element in _objects(some):
            indent(element, level=2)
            element.tail = None
            file.write(f"    {tostring(element, encoding='unicode')}\n")
    file.write("  </EventParameters>\n</seiscomp>\n")


def _objects(entries: Sequence[Entry]) -> Iterator[Element]:
    """Here a pick needs no event, and an event can say that it could not be located."""
    written = io.BytesIO()
    to_catalog(entries).write(written, format="SCML", version=_VERSION)
    (parameters,) = fromstring(written.getvalue())
    for element in parameters.iter():
        element.tag = element.tag.rpartition("}")[2]
    by_id = {public_id(entry): entry for entry in entries}
    for element in sorted(parameters, key=lambda each: each.tag == "event"):  # after their parts
        entry = by_id.get(element.get("publicID", ""))
        if entry and entry.unassociated:
            continue
        if entry and entry.place is None and entry.event.event_type is None:
            kind = Element("type")
            kind.text = "not locatable"
            element.insert(sum(child.tag in _BEFORE_TYPE for child in element), kind)
        yield element
