"""What every live source has in common."""

import asyncio
import threading
from collections.abc import AsyncGenerator, Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Literal, Protocol, TypeVar

from arrayd.core.time import Time
from arrayd.ingest.records import Records, ScanResult

T = TypeVar("T")

LinkState = Literal["connecting", "connected", "silent", "down"]

HEARTBEAT_S = 0.25


@dataclass(frozen=True, slots=True)
class Delivery:
    """Records that came together. A source with nothing new gives none, to show it is up."""

    records: Records
    found: ScanResult
    """What the records' channel numbers stand for."""
    continues: bool = False
    """Whether they are more of the last delivery, which was too large to hand over at once."""


class Source(Protocol):
    def deliveries(self, since: Callable[[], Time | None]) -> AsyncGenerator[Delivery, None]:
        """One connection's records from `since()` on. It ends only by raising."""
        ...


async def in_thread(call: Callable[[], T]) -> T:
    """As `asyncio.to_thread`, but a call that hangs on a server or disk cannot hold up an exit."""
    future: Future[T] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(call())
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=run, name="ingest", daemon=True).start()
    return await asyncio.wrap_future(future)
