"""What an analyst proposes before saving: an event's picks, or a new event's."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from arrayd.config.model import BandHz, Model
from arrayd.config.templates import EventType
from arrayd.core.time import Time
from arrayd.formats.times import parse_user_time

MAX_PICKS = 100


def _time(text: object) -> Time:
    if not isinstance(text, str):
        raise ValueError("not a time; write it as 2019-01-01T00:27:49.75Z")
    return parse_user_time(text)


UserTime = Annotated[int, Field(gt=-(2**62), lt=2**62), BeforeValidator(_time)]
Id = Annotated[str, Field(max_length=200)]
PickName = Annotated[str, Field(pattern=r"^([PpSs][A-Za-z]{0,7}|Lg|Rg|Ix?)$")]


class DraftPick(Model):
    """A pick that the event has already, by array and time, keeps its measurement."""

    array: Id
    phase: PickName
    time: UserTime
    time_error_s: Annotated[float, Field(gt=0, le=100)] | None = None
    """One standard deviation of a new time. By default it stays, or is about a period."""
    snap: bool = False
    """Move it to the onset that AR-AIC finds nearby."""
    band_hz: BandHz | None = None
    """The band of a new measurement, unless the site's template fixes one."""
    split: bool = False
    """It goes to a new event."""


class SiteTest(Model):
    """Asks whether a site fired at about this time."""

    site: Id
    time: UserTime


class Draft(Model):
    """An edit of an event, or without `event` a new one."""

    event: Id | None = None
    revision: int | None = None
    """The revision that the analyst saw. If a later one exists, the draft is refused."""
    picks: Annotated[tuple[DraftPick, ...], Field(max_length=MAX_PICKS)] | None = None
    """All the picks that it should have. By default, those of it, `merge` and `detections`."""
    detections: Annotated[tuple[Id, ...], Field(max_length=MAX_PICKS)] = ()
    """Ids of detections whose measurements become picks."""
    merge: Annotated[dict[Id, int | None], Field(max_length=10)] = Field(default_factory=dict)
    """Events that become part of it, each with the revision that the analyst saw."""
    site: Id | None = None
    """A site's id, or null for none. Left out, the site follows from the picks."""
    event_type: EventType | None = None
    note: Annotated[str, Field(max_length=4000)] | None = None
    analyst: Annotated[str, Field(max_length=100)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.event is None and (self.merge or any(pick.split for pick in self.picks or ())):
            raise ValueError("only a stored event can be merged or split; give `event`")
        if self.event in self.merge:
            raise ValueError("an event cannot be merged into itself; name another in `merge`")
        return self

    @property
    def names_site(self) -> bool:
        return "site" in self.model_fields_set

    @property
    def action(self) -> Literal["edited", "added"]:
        return "edited" if self.event else "added"
