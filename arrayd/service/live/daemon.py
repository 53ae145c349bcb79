"""The daemon: live sources, the engine, the store and the sockets, wired together.

The sources share an event loop. The engine has a thread of its own, so that they, the health
topic and a stop are all attended to while it compiles or works off a backlog.
"""

import asyncio
import logging
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Self

import zmq

from arrayd.config.settings import Config
from arrayd.core.errors import some_of
from arrayd.core.messages import Message, plain
from arrayd.core.records import Result
from arrayd.core.time import iso
from arrayd.core.version import __version__
from arrayd.formats.text import printable
from arrayd.ingest.archive import ArrayInput
from arrayd.ingest.live.feed import Feed
from arrayd.publish.bulletin.folder import bulletin_sink
from arrayd.publish.history import HistoryServer
from arrayd.publish.sockets import Publisher
from arrayd.service.backfill.supervisor import Backfill
from arrayd.service.checkpoint import Checkpoint
from arrayd.service.live.inbox import Inbox
from arrayd.service.live.keeper import Keeper
from arrayd.service.live.monitor import ArrayHealth, Monitor
from arrayd.service.live.processor import Processor
from arrayd.service.live.rewind import is_false_position, rewind
from arrayd.service.live.unix import Signals, Watchdog, notify, notify_ready
from arrayd.service.setup import Setup, server_keys
from arrayd.service.writer import ResultWriter
from arrayd.store.writer import Amendment, Store

log = logging.getLogger(__name__)

HEALTH_S = 5.0
"""Health is published this often, and at once when a state changes."""
_TICK_S = 0.1
_LAST_WORK_S = 0.5
_SWITCH_S = 0.001
"""After each kernel and query the engine may wait this long for a thread that writes bulletins."""


class Daemon:
    """Making it opens the store and binds the sockets. `run` does the work."""

    def __init__(self, config: Config, setup: Setup) -> None:
        assert config.state_dir is not None
        self.state_dir = config.state_dir
        self._open_start = config.start is None
        self.endpoints: dict[str, str] = {}
        with ExitStack() as stack:
            store = stack.enter_context(Store(self.state_dir))
            publisher = self._bind(config, stack)
            bulletins = stack.enter_context(bulletin_sink(store, config.bulletin))
            self._writer = ResultWriter(
                setup,
                store,
                [publisher, bulletins],
                config.web,
                lambda name: self._feeds[name].channel_ids,
            )
            self._config, self._store = config, store
            aside = stack.enter_context(Store(self.state_dir, beside=True))
            keeper = Keeper(config, setup.arrays, aside, lambda: self._checkpoint.position)
            self._keeper = stack.enter_context(closing(keeper))
            pulses = {
                a.name: ArrayHealth(a.name, _channels(a), config.stall_s) for a in setup.arrays
            }
            self._monitor = Monitor(
                pulses, self.state_dir, self._writer.counts, len(setup.templates)
            )
            self._resume(setup)
            self._backfill = Backfill(
                config, lambda: self._processor.setup, aside, self._writer, self._monitor
            )
            stack.callback(self._backfill.close)
            self._stack = stack.pop_all()
        self._thread = ThreadPoolExecutor(1, "engine")
        log.info(
            "arrayd %s, %d templates, settings %s", __version__, len(setup.templates), setup.digest
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
        self._stack.close()

    def health(self) -> dict[str, Any]:
        return self._monitor.health()

    def metrics(self) -> bytes:
        return self._monitor.metrics()

    def amend(self, amendment: Amendment) -> list[Result]:
        return self._writer.amend(amendment)

    def run(self, signals: Signals) -> None:
        """Until told to stop. A failure of the store, or of the settings on the data, raises."""
        sys.setswitchinterval(_SWITCH_S)
        notify_ready()
        self._backfill.start()
        # Not asyncio.run, which would wait for whatever a source has left running in a thread.
        with closing(asyncio.new_event_loop()) as loop:
            while not signals.stop:
                loop.run_until_complete(self._run(signals))
                if not signals.stop:
                    self._thread.submit(self._rewind).result()
        wait([self._thread.submit(self._processor.close)], _LAST_WORK_S)

    def _resume(self, setup: Setup) -> None:
        """Make the feeds and the engine, from the stored position."""
        config, store = self._config, self._store
        self._checkpoint = Checkpoint(store.state, list(config.arrays))
        if resumes := self._checkpoint.resumes.values():
            self._writer.resume(max(resume.horizon for resume in resumes))
        self._keeper.resumed = self._checkpoint.position
        self._feeds = {array.name: self._feed(array, config) for array in setup.arrays}
        self._processor = Processor(
            config, setup, store, self._checkpoint, self._writer, self._monitor
        )

    def _stranded(self) -> list[str]:
        stranded = (name for name, feed in self._feeds.items() if feed.is_stranded)
        return [name for name in stranded if is_false_position(self._store, name, time.time_ns())]

    def _rewind(self) -> None:
        self._processor.save()
        for name in self._stranded():
            rewind(self._store, name, time.time_ns())
        self._resume(self._processor.setup)

    def _bind(self, config: Config, stack: ExitStack) -> Publisher | None:
        context, keys = stack.enter_context(zmq.Context()), server_keys(config)
        if keys:
            stack.enter_context(keys.guarding(context))
        publisher = None
        if config.publish:
            publisher = stack.enter_context(closing(Publisher(context, config.publish, keys)))
            self.endpoints["publish"] = publisher.endpoint
        if config.history:
            server = HistoryServer(context, config.history, self.state_dir, keys)
            self.endpoints["history"] = stack.enter_context(closing(server)).endpoint
        return publisher

    def _feed(self, array: ArrayInput, config: Config) -> Feed:
        source, resume = config.arrays[array.name].source, self._checkpoint.resumes.get(array.name)
        assert source is not None
        if resume:
            log.info("%s: resuming, with a warm-up from %s", array.name, iso(resume.start))
        feed = Feed(array, source, config.ingest, resume.start if resume else config.start)
        feed.on_traces = partial(self._keeper.add, array.name)
        return feed

    async def _run(self, signals: Signals) -> None:
        inbox = Inbox(list(self._feeds))
        work = [self._attend(signals), self._process(inbox, signals)]
        work += [self._receive(feed, inbox) for feed in self._feeds.values()]
        tasks = [asyncio.create_task(one) for one in work]
        done, rest = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in rest:
            task.cancel()
        await asyncio.wait(tasks, timeout=_TICK_S)
        for task in done:
            task.result()

    async def _receive(self, feed: Feed, inbox: Inbox) -> None:
        async for block in feed.blocks():
            # At once, or a crash while the kernels compile would skip the data of that time.
            if state := self._checkpoint.begin(block.geometry.name, block.start):
                self._store.commit((), state)
            await inbox.put(block)

    async def _process(self, inbox: Inbox, signals: Signals) -> None:
        """The watchdog is fed only here: by the engine finishing its work, or having none."""
        loop, watchdog = asyncio.get_running_loop(), Watchdog()
        while True:
            if signals.reload:
                signals.reload = False
                await loop.run_in_executor(self._thread, self._processor.reload)
            if blocks := await inbox.take(_TICK_S):
                await loop.run_in_executor(self._thread, self._processor.process, blocks)
            elif self._processor.should_save:
                await loop.run_in_executor(self._thread, self._processor.save)
            watchdog.feed()

    async def _attend(self, signals: Signals) -> None:
        told: dict[str, Message] = {}
        due = 0.0
        while not signals.stop and not self._stranded():
            is_due = time.monotonic() >= due
            due = time.monotonic() + HEALTH_S if is_due else due
            for name, feed in self._feeds.items():
                pulse = self._monitor.pulses[name]
                if self._open_start and (state := self._checkpoint.hear(name, feed.needs())):
                    self._store.commit((), state)
                pulse.source = _source_health(feed)
                health = pulse.health().to_message()
                if _log_changes(told.get(name), health) or is_due:
                    self._writer.send(health)
                told[name] = health
            if is_due:
                notify("STATUS=" + ", ".join(f"{name} {one.state}" for name, one in told.items()))
            await asyncio.sleep(_TICK_S)


def _channels(array: ArrayInput) -> list[str]:
    return [sensor.id for sensor in array.listed().channels]


def _source_health(feed: Feed) -> dict[str, Any]:
    health = feed.health()
    return dict(plain(health), present=None if health.present is None else iso(health.present))


def _why_stalled(health: Message) -> str:
    source = health["source"]
    heard = [id for id, channel in source["channels"].items() if channel["state"] != "no_data"]
    if not heard and source["unconfigured"]:
        return (
            f"no channel in the data ({printable(some_of(source['unconfigured']))}) belongs to it;"
            " check the codes against its `channels` and its inventory"
        )
    if source["error"]:
        return f"the source was lost ({source['error']})"
    if not heard:
        return "none of its channels has sent data; check its `source`, `channels` and `start`"
    return f"the source is {source['state']}"


def _log_changes(before: Message | None, now: Message) -> bool:
    if before is None or (before.state, before.channels) == (now.state, now.channels):
        return False
    if now.state == "stalled":
        log.warning("%s: stalled at %s: %s", now.array, now.time or "the start", _why_stalled(now))
        return True
    if before.state != now.state:
        log.info("%s: data time advances, at %s", now.array, now.time)
    was = before.channels if before.state == "ok" else {}
    changed: dict[str, list[str]] = {}
    for channel, state in now.channels.items():
        if state != was.get(channel, "ok"):
            changed.setdefault(state, []).append(channel)
    for state, channels in changed.items():
        level = logging.INFO if state == "ok" else logging.WARNING
        log.log(level, "%s: %s: %s", now.array, state, ", ".join(channels))
    return True
