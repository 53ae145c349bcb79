"""The parameters of the FDSN event service (fdsnws-event 1.2), and the events that they select."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from arrayd.config.model import Model
from arrayd.core.errors import InputError, Problem
from arrayd.core.records import NOT_EXISTING
from arrayd.core.time import END_OF_TIME, Time, parse_time
from arrayd.publish.bulletin.entries import Entry, StoreBulletin
from arrayd.publish.bulletin.quakeml import stored_id
from arrayd.store.event_index import MAGNITUDES, Found, Search
from arrayd.web.queries import validated

CATALOG = "arrayd"
_SHORT = {
    "start": "starttime",
    "end": "endtime",
    "minlat": "minlatitude",
    "maxlat": "maxlatitude",
    "minlon": "minlongitude",
    "maxlon": "maxlongitude",
    "lat": "latitude",
    "lon": "longitude",
    "minmag": "minmagnitude",
    "maxmag": "maxmagnitude",
    "magtype": "magnitudetype",
}
_ORDERED = ("latitude", "radius", "depth", "magnitude")


def _time(text: str) -> Time:
    try:
        return min(max(parse_time(text), -END_OF_TIME), END_OF_TIME - 1)
    except (ValueError, OverflowError):
        raise ValueError("not a time; write it as 2019-01-01 or 2019-01-01T12:30:00.5") from None


_Time = Annotated[int, BeforeValidator(_time)]
_Number = Annotated[float, Field(allow_inf_nan=False)]
_Latitude = Annotated[_Number, Field(ge=-90, le=90)]
_Longitude = Annotated[_Number, Field(ge=-180, le=180)]
_Radius = Annotated[_Number, Field(ge=0, le=180)]
_Count = Annotated[int, Field(ge=1, lt=2**62)]
_Text = Annotated[str, Field(max_length=1000)]


class EventQuery(Model):
    """Every bound includes its own value."""

    starttime: _Time | None = None
    endtime: _Time | None = None
    minlatitude: _Latitude = -90.0
    maxlatitude: _Latitude = 90.0
    minlongitude: _Longitude = -180.0
    maxlongitude: _Longitude = 180.0
    latitude: _Latitude = 0.0
    longitude: _Longitude = 0.0
    minradius: _Radius = 0.0
    maxradius: _Radius = 180.0
    mindepth: _Number | None = None
    maxdepth: _Number | None = None
    minmagnitude: _Number | None = None
    maxmagnitude: _Number | None = None
    magnitudetype: _Text | None = None
    eventtype: _Text | None = None
    includeallorigins: bool = False
    includeallmagnitudes: bool = False
    includearrivals: bool = False
    eventid: _Text | None = None
    limit: _Count | None = None
    offset: _Count = 1
    orderby: Literal["time", "time-asc", "magnitude", "magnitude-asc"] = "time"
    catalog: _Text | None = None
    contributor: _Text | None = None
    updatedafter: _Time | None = None
    format: Literal["xml", "text"] = "xml"
    nodata: Literal["204", "404"] = "204"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for least, most in (("starttime", "endtime"), *((f"min{n}", f"max{n}") for n in _ORDERED)):
            low, high = getattr(self, least), getattr(self, most)
            if low is not None and high is not None and low > high:
                raise ValueError(f"{least} is beyond {most}; swap them")
        return self

    @classmethod
    def of(cls, parameters: Iterable[tuple[str, str]]) -> Self:
        given: dict[str, Any] = {}
        for short, text in parameters:
            if (name := _SHORT.get(short, short)) in given:
                raise InputError(Problem("given twice", "give it once", field=name))
            given[name] = text
        return validated(cls, given)

    @property
    def magnitude(self) -> str:
        """The index's column that the magnitude's bounds and order apply to."""
        kind = (self.magnitudetype or "preferred").lower()
        return "magnitude" if kind in ("preferred", "all") else kind

    def entries(self, bulletin: StoreBulletin) -> Iterator[Entry]:
        contributors = (None, contributor_of(bulletin))
        if self.catalog not in (None, CATALOG) or self.contributor not in contributors:
            return
        if self.magnitude not in ("magnitude", *MAGNITUDES):
            return
        found = filter(self._within_radii, bulletin.index.search(self._search()))
        stop = self.limit and self.offset - 1 + self.limit
        for each in islice(found, self.offset - 1, stop):
            if entry := bulletin.latest(each.id):
                yield entry

    @property
    def _has_radii(self) -> bool:
        return (self.minradius, self.maxradius) != (0, 180)

    def _search(self) -> Search:
        """Whoever follows changes, or names a withdrawn event, is told that it is withdrawn."""
        south, north = self.minlatitude, self.maxlatitude
        if self._has_radii:
            south = max(south, self.latitude - self.maxradius - 1e-9)
            north = min(north, self.latitude + self.maxradius + 1e-9)
        after = self.updatedafter
        ranges = {
            "stored": (None if after is None else after + 1, None),
            "time": (self.starttime, self.endtime),
            self.magnitude: (self.minmagnitude, self.maxmagnitude),
            "latitude": (south, north),
            "longitude": (self.minlongitude, self.maxlongitude),
            "depth_km": (self.mindepth, self.maxdepth),
        }
        unbounded = {"latitude": (-90, 90), "longitude": (-180, 180)}
        ranges = {
            name: bounds
            for name, bounds in ranges.items()
            if name in MAGNITUDES or bounds != unbounded.get(name, (None, None))
        }
        types = None
        if self.eventtype is not None:
            named = (name.strip().lower() for name in self.eventtype.split(","))
            types = ["" if name == "unknown" else name for name in named]
        event_id = None if self.eventid is None else stored_id(self.eventid)
        return Search(
            ranges,
            types,
            withdrawn=after is not None or event_id is not None or NOT_EXISTING in (types or ()),
            id=event_id,
            order="time" if self.orderby.startswith("time") else self.magnitude,
            descending=not self.orderby.endswith("-asc"),
        )

    def _within_radii(self, found: Found) -> bool:
        """In degrees of a great circle."""
        if not self._has_radii:
            return True
        if found.latitude is None or found.longitude is None:
            return False
        here, there = math.radians(self.latitude), math.radians(found.latitude)
        across = math.sin(math.radians(found.longitude - self.longitude) / 2) ** 2
        haversine = math.sin((there - here) / 2) ** 2 + math.cos(here) * math.cos(there) * across
        arc_deg = math.degrees(2 * math.asin(min(math.sqrt(haversine), 1.0)))
        return self.minradius <= arc_deg <= self.maxradius


def contributor_of(bulletin: StoreBulletin) -> str:
    return bulletin.credit.agency or CATALOG
