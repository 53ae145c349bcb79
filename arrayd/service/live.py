"""What the HTTP server may ask of a running daemon, from any thread."""

from collections.abc import Callable
from typing import Any, Protocol

from arrayd.core.messages import Message


class Live(Protocol):
    def health(self) -> dict[str, Any]:
        """`ok`, the worst `latency_s`, and under `arrays` each one's health message by name."""

    def metrics(self) -> bytes:
        """In Prometheus's text format."""

    def revise(self, event_id: str, decide: Callable[[list[Message]], Message]) -> Message:
        """Store and publish an analyst's revision, as `Store.revise`."""
