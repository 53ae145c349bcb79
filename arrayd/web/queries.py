"""The query strings that the API takes. An unknown or malformed parameter is refused."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, ValidationError
from starlette.requests import Request

from arrayd.config.model import BandHz, Model
from arrayd.core.errors import InputError, Problem
from arrayd.core.records import Status
from arrayd.formats.times import parse_user_time

MAX_ITEMS = 1000

_Int64 = Annotated[int, Field(gt=-(2**63), lt=2**63)]
_Time = Annotated[_Int64, BeforeValidator(parse_user_time)]
_Text = Annotated[str, Field(max_length=200)]
Query = TypeVar("Query", bound=Model)


def _cursor(text: str) -> list[str]:
    if text.count("_") != 1:
        raise ValueError("not a cursor; give the `next` of the page before")
    return text.split("_")


class Period(Model):
    start: _Time | None = None
    end: _Time | None = None


class PageQuery(Period):
    limit: Annotated[int, Field(ge=1, le=MAX_ITEMS)] = 50
    after: Annotated[tuple[_Int64, _Int64], BeforeValidator(_cursor)] | None = None


class EventPage(PageQuery):
    site: _Text | None = None
    status: Status | None = None
    needs_review: bool | None = None
    teleseism: bool | None = None
    decision: Literal["confirmed", "rejected"] | None = None


class OfArray(Model):
    array: _Text | None = None


class ArrayPeriod(Period, OfArray):
    pass


class DetectionPage(PageQuery, OfArray):
    pass


class ActivityQuery(Model):
    days: Annotated[int, Field(ge=1, le=366)] = 30


class Day(OfArray):
    day: _Time | None = None


class BandsQuery(OfArray):
    time: _Time | None = None
    length_s: Annotated[float, Field(gt=0, le=60)] | None = None
    method: Literal["beam", "capon"] = "beam"


def _numbers(text: str) -> list[str]:
    return text.split(",")


def _directions(text: str) -> list[list[str]]:
    return [beam.split("/") for beam in text.split(",")]


_Near = Annotated[int, Field(gt=-(2**62), lt=2**62), BeforeValidator(parse_user_time)]
_Band = Annotated[BandHz, BeforeValidator(_numbers)]
_Direction = tuple[Annotated[float, Field(ge=0, le=360)], Annotated[float, Field(ge=0.1)]]


class TracesQuery(OfArray):
    start: _Near
    end: _Near
    band_hz: _Band | None = None
    beams: Annotated[tuple[_Direction, ...], Field(max_length=8), BeforeValidator(_directions)] = ()
    sensors: bool = True


class FkQuery(OfArray):
    start: _Near
    length_s: Annotated[float, Field(gt=0, le=120)]
    band_hz: _Band | None = None


class SensorsQuery(Period, OfArray):
    days: Annotated[int, Field(ge=1, le=366)] = 1


class MapQuery(Model):
    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-360, le=360)]
    radius_km: Annotated[float, Field(gt=0, le=20_100)]


def query(request: Request, model: type[Query]) -> Query:
    return validated(model, {name: text for name, text in request.query_params.items() if text})


def validated(model: type[Query], values: dict[str, Any] | bytes) -> Query:
    try:
        if isinstance(values, bytes):
            return model.model_validate_json(values)
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(*(_problem(model, fault) for fault in error.errors())) from None


def _problem(model: type[Model], fault: Any) -> Problem:
    field = ".".join(map(str, fault["loc"])) or None
    if fault["type"] == "extra_forbidden" and len(fault["loc"]) == 1:
        return Problem("unknown", f"use {', '.join(model.model_fields) or 'none'}", field=field)
    return Problem(fault["msg"].removeprefix("Value error, "), field=field)
