"""Records as the JSON objects that are stored, published and printed."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

from arrayd.core.records import Result
from arrayd.core.time import iso

SCHEMA = 1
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
    """The message of a result, less the `seq` and `revision` that its publisher adds."""
    return Message(topic=result.topic, schema=SCHEMA, **plain(result))


def plain(value: Any, name: str = "") -> Any:
    """A value as JSON holds it.

    An integer named `time`, `*_time` or `until` is a time. Numbers keep five figures, which is
    more than any is good to, and coordinates six decimals. What is not finite becomes null.
    """
    if value is None or isinstance(value, _AS_IT_IS):
        return value
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return round(float(value), 6) if name in _COORDINATES else float(f"{value:.5g}")
    if isinstance(value, int):
        return iso(value) if name in ("time", "until") or name.endswith("_time") else value
    if isinstance(value, _LISTS):
        return [plain(item) for item in value]
    if names := _field_names(value.__class__):
        return {name: plain(getattr(value, name), name) for name in names}
    if isinstance(value, Mapping):
        return {key: plain(item, key) for key, item in value.items()}
    return plain(value.tolist(), name)  # a NumPy scalar or array


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind)) if is_dataclass(kind) else ()
