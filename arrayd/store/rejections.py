"""Why detections that raised a site came to nothing. They are stored, and never published."""

import json
from collections.abc import Iterable
from typing import Any

from arrayd.core.messages import plain
from arrayd.core.records import Check, Rejection
from arrayd.core.time import Time, iso
from arrayd.store.reader import StoreReader

PREFIX = "rejection."


def key_at(time: Time) -> str:
    """Keys sort by time, so that a span of them is a range in the table of state."""
    return PREFIX + iso(time)


def as_state(rejections: Iterable[Rejection]) -> dict[str, Any]:
    """To be committed with the results that came with them."""
    return {
        f"{key_at(each.time)} {each.detection_id}": [each.array, each.time, plain(each.checks)]
        for each in rejections
    }


def stored(store: StoreReader, start: Time, end: Time) -> list[Rejection]:
    """Those of the detections from `start` up to `end`, by time."""
    sql = "SELECT key, value FROM state WHERE key >= ? AND key < ? ORDER BY key"
    return [
        Rejection(key.partition(" ")[2], array, time, tuple(Check(**each) for each in checks))
        for key, value in store.select(sql, (key_at(start), key_at(end)))
        for array, time, checks in [json.loads(value)]
    ]
