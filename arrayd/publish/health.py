"""The record on the health topic. It is published, never stored."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from arrayd.core.details import sparse
from arrayd.core.messages import SCHEMA, Message, plain
from arrayd.core.time import Time

State = Literal["starting", "ok", "stalled"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Health:
    """How one array is doing."""

    array: str
    state: State
    """"ok" while data time advances, and "starting" before it first does."""
    time: Time | None
    """The data time that processing has reached."""
    latency_s: float | None
    """How far `time` is behind the wall clock."""
    channels: Mapping[str, str]
    """Each channel's state by id: "ok", or why it is left out."""
    source: Mapping[str, Any]
    """The connection's state, and counts of the records that were skipped, by cause."""
    holes: Mapping[str, Any] | None = sparse()
    """A daemon's, in the last `backfill.days`: the `count`, `missing_s` and `latest` of the times
    with no data, `sensor_missing_s` summed over the channels, and `pending_s` to be backfilled."""

    def to_message(self) -> Message:
        return Message(topic=f"health.{self.array}", schema=SCHEMA, **plain(self))
