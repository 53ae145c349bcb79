"""An FDSN dataselect service as a live source."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from functools import partial

from arrayd.config.settings import IngestSettings
from arrayd.core.time import NS, Time, ns
from arrayd.ingest.fdsn import LONGEST_REQUEST, POLLING, Dataselect
from arrayd.ingest.layout import ArrayInput
from arrayd.ingest.live.leaps import is_ahead
from arrayd.ingest.live.source import Delivery, in_thread
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.records import ScanResult, joined
from arrayd.ingest.skips import SkipCounts, log

_BACKLOG = 600 * NS  # where to begin, if no time is asked for
_SETTLED = 3540 * NS  # by when a data centre has all that it will get; it fits in one request


class DataselectSource:
    """Asks again and again for what is new."""

    def __init__(
        self, url: str, array: ArrayInput, settings: IngestSettings, skips: SkipCounts
    ) -> None:
        self._service = Dataselect(url, [array], settings)
        self._pause_s = 10 * settings.poll_s  # the service is shared with the whole world
        self._skips = skips
        log.warning("%s: %s", self._service.url, POLLING)
        self._trusts_clock = True
        self._done: Time | None = None
        """Up to here the service has nothing more to give."""

    async def deliveries(self, since: Callable[[], Time | None]) -> AsyncGenerator[Delivery, None]:
        while True:
            now, wanted = time.time_ns(), since()
            if self._done is None:
                self._done = now - _BACKLOG if wanted is None else wanted
            start = min(max(self._done, wanted or self._done), now - ns(1))
            end = min(now, start + LONGEST_REQUEST)
            if wanted is not None and is_ahead(wanted, now):  # one of the clocks is, or was, wrong
                # Each is trusted in turn, so that the data come whichever it is.
                self._trusts_clock = not self._trusts_clock
                ours = wanted, wanted + LONGEST_REQUEST
                start, end = (now - _BACKLOG, now) if self._trusts_clock else ours
            found = ScanResult(skips=self._skips)
            data = await in_thread(partial(self._service.fetch, start, end))
            yield Delivery(read_records(data, found, self._service.url), found)
            self._done = max(self._done, min(end, now - _SETTLED))
            if end >= now:
                await asyncio.sleep(self._pause_s)
                yield Delivery(joined([]), found)
