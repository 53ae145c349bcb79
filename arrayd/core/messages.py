"""Records as the JSON objects that are stored, published and printed, and back again."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from arrayd.core.records import Alert, Detection, Event, Result, Signal
from arrayd.core.time import iso, parse_time

SCHEMA = 1
KINDS: dict[str, Any] = {"detection": Detection, "event": Event, "alert": Alert, "signal": Signal}
_COORDINATES = frozenset({"latitude", "longitude", "x_m", "y_m", "z_m", "origin_time_s", "time_s"})
_AS_IT_IS, _LISTS = (str, bool), (tuple, list)


class Message(dict[str, Any]):
    """A message, read by key or by attribute: `message["site"]` is `message.site`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def to_json(self) -> str:
        return json.dumps(self, ensure_ascii=False, allow_nan=False, separators=(",", ":"))


def to_message(result: Result) -> Message:
    return Message(topic=result.topic, schema=SCHEMA, **plain(result))


def from_message(message: Mapping[str, Any]) -> Any:
    """The record that a message holds. Unknown fields are passed over."""
    return _reader(KINDS[kind_of(message["topic"])], "")(message)


def kind_of(topic: str) -> str:
    return topic.partition(".")[0]


def is_time(name: str) -> bool:
    """Whether an integer of this name is a time, which a message gives as text."""
    return name in ("time", "until") or name.endswith("_time")


def plain(value: Any, name: str = "") -> Any:
    """A value as JSON holds it.

    Numbers keep five figures, which is more than any is good to, and coordinates six decimals.
    What is not finite becomes null.
    """
    if value is None or isinstance(value, _AS_IT_IS):
        return value
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return round(float(value), 6) if name in _COORDINATES else float(f"{value:.5g}")
    if isinstance(value, int):
        return iso(value) if is_time(name) else value
    if isinstance(value, _LISTS):
        return [plain(item) for item in value]
    if layout := layout_of(value.__class__):
        return {
            key: item if item is None or item.__class__ is str else plain(item, name)
            for name, key, needs in layout
            if needs is None or getattr(value, needs) is not None
            for item in [getattr(value, name)]
        }
    if isinstance(value, Mapping):
        return {key: plain(item, key) for key, item in value.items()}
    return plain(value.tolist(), name)  # a NumPy scalar or array


@cache
def layout_of(kind: type) -> tuple[tuple[str, str, str | None], ...]:
    """Each field's name, its key in a message, and the field without which it is left out."""
    return tuple(
        (
            each.name,
            each.metadata.get("alias", each.name),
            each.metadata.get("beside", each.name) if "sparse" in each.metadata else None,
        )
        for each in (fields(kind) if is_dataclass(kind) else ())
    )


@cache
def _reader(kind: Any, name: str) -> Callable[[Any], Any]:
    """The inverse of `plain` for one annotated field. Any value may be null."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return _reader(next(part for part in parts if part is not NoneType), name)
    if kind is int and is_time(name):
        return lambda text: text and parse_time(text)
    if origin is tuple:
        item = _reader(parts[0], "")
        return lambda values: None if values is None else tuple(map(item, values))
    if origin is Mapping:
        item = _reader(parts[1], "")
        return lambda values: values and {key: item(value) for key, value in values.items()}
    if not (layout := layout_of(kind)):
        return lambda value: value
    hints = get_type_hints(kind)
    return lambda values: (
        None
        if values is None
        else kind(**{n: _reader(hints[n], n)(values[key]) for n, key, _ in layout if key in values})
    )
