"""What becomes of the engine's results, live and in replay: watch, store, then publish."""

import json
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Protocol

from arrayd.config.settings import WebSettings
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.messages import Message, from_message, kind_of, plain, to_message
from arrayd.core.records import Alert, Event, Provenance, Result
from arrayd.core.time import END_OF_TIME, Time, ns
from arrayd.core.version import __version__
from arrayd.events.blasts import BlastWatch
from arrayd.locate.corrections import read_corrections
from arrayd.service.setup import Setup
from arrayd.store.coverage import Coverage
from arrayd.store.event_waveforms import Cutter, EventWaveformWriter
from arrayd.store.overview import is_simulated
from arrayd.store.writer import Amendment, Store, numbered

_REVISIONS_REMEMBERED = 10_000
_RELAYED_AT_ONCE = 4


class Sink(Protocol):
    """Where messages go once they are stored. It must not block, and any thread may call it."""

    def send(self, message: Message) -> None: ...


class ResultWriter:
    """Without a store it only numbers the results. `amend` may be called from any thread."""

    def __init__(
        self,
        setup: Setup,
        store: Store | None,
        sinks: Iterable[Sink | None],
        web: WebSettings,
        channel_ids: Callable[[str], Mapping[str, str]],
    ) -> None:
        """`channel_ids` gives an array's full ids, by the ids of its sensors."""
        self._store, self._sinks = store, [sink for sink in sinks if sink]
        self._waveforms = store and EventWaveformWriter(store.path.parent, web, channel_ids)
        self._channel_ids = channel_ids
        self._watch = BlastWatch(setup.templates)
        self._in_order = threading.Lock()  # so that messages are published in the order stored
        self._arrays: dict[str, Any] = store.described_arrays() if store else {}
        self._provenance = Provenance(version=__version__, settings=setup.digest)
        self._seq = 0
        self.published_seq = store.last_seq if store else 0
        self._from_others: deque[Event | Alert] = deque()
        self._revisions: dict[str, int] = {}
        self.counts = Counter[str]()
        self.use(setup)

    def use(self, setup: Setup) -> None:
        """Put these settings and templates on record, as those that make the next results."""
        if self._store:
            state: dict[str, Any] = {f"settings.{setup.digest}": setup.settings}
            if self._store.is_owner or not self._store.state("settings"):
                state["settings"] = setup.digest
            if table := setup.processing.station_corrections:  # for an analyst's relocations
                nodes = read_corrections(table).nodes.items()
                state[f"corrections.{setup.digest}"] = [(*key, rows) for key, rows in nodes]
            self._store.commit((), state)
        self._watch.set_templates(setup.templates)
        self._provenance = replace(self._provenance, settings=setup.digest)

    def describe(self, geometry: ArrayGeometry, rate_hz: float) -> None:
        """Put an array on record, so that the page and the figures need only the store."""
        channels = self._channel_ids(geometry.name)
        is_known = geometry.name in self._arrays
        self._arrays[geometry.name] = {
            "rate_hz": rate_hz,
            "kind": geometry.kind,
            "units": geometry.units,
            **plain(geometry.reference),
            "sensors": [
                {"id": s.id, **plain(s.place), "elevation_m": s.elevation_m}
                | ({"channel": channels[s.id]} if s.id in channels else {})
                for s in geometry.sensors
            ],
        }
        if is_simulated(geometry):
            self._provenance = replace(self._provenance, simulated=True)
        if self._store and (self._store.is_owner or not is_known):
            self._store.commit((), {"arrays": self._arrays})

    def resume(self, horizon: Time) -> None:
        """Take up the alerts that began before the results that will now be made again."""
        if store := self._store:
            start = max(horizon - ns(self._watch.memory_s), -END_OF_TIME)
            standing = store.events(start=start, end=horizon, withdrawn=True)
            events = (each for event in standing for each in store.revisions(event.id))
            # An unbroken run's watch never hears of reviews, so this one must not either.
            found: list[Event | Alert] = [event for event in events if not event.review]
            found += store.alerts(start=start, end=horizon)
            self._watch.restore(sorted(found, key=lambda result: result.seq or 0))

    def record(
        self,
        results: Iterable[Result],
        state: Mapping[str, Any],
        coverage: Coverage | None = None,
        final: bool = False,
        now: Time = -END_OF_TIME,
    ) -> list[Result]:
        """Store the results with `state` and `coverage`. Publish and return the new ones.

        `final` is as in `Store.commit`. No alert is raised whose period is over by `now`.
        """
        while self._from_others:
            self._watch.restore([self._from_others.popleft()])
        watched = (self._watch.see(r) if isinstance(r, Event) else [r] for r in results)
        stamped = [replace(r, provenance=self._provenance) for outcome in watched for r in outcome]
        stamped = [r for r in stamped if not (isinstance(r, Alert) and r.until < now)]
        with self._in_order:
            store = self._store
            new = store.commit(stamped, state, coverage, final) if store else self._number(stamped)
            return self._publish(list(new))

    def keep_waveforms(
        self, new: Iterable[Result], cut: Cutter, reached: Mapping[str, Time] | None = None
    ) -> None:
        """As `EventWaveformWriter.keep`."""
        if self._waveforms:
            self._waveforms.keep(new, cut, reached)

    def amend(self, amendment: Amendment) -> list[Result]:
        """As `Store.amend`, and publish them."""
        assert self._store is not None
        with self._in_order:
            return self._publish(self._store.amend(amendment))

    def relay(self) -> None:
        """Publish what other processes have stored, as backfill and `arrayd reprocess` do."""
        while self._store and self.published_seq < (last := self._store.last_seq):
            with self._in_order:
                self._relay(min(last, self.published_seq + _RELAYED_AT_ONCE))
            time.sleep(0.001)  # a lock is not fair, and the engine may be waiting for this one

    def send(self, message: Message) -> None:
        """Publish a message, such as health, that is not stored."""
        for sink in self._sinks:
            sink.send(message)

    def close(self, cut: Cutter | None = None) -> None:
        if self._waveforms:
            self._waveforms.close(cut)

    def _relay(self, last_seq: int) -> None:
        if self._store and self._store.is_owner and self.published_seq < last_seq:
            for body in self._store.bodies(self.published_seq, last_seq, -1):
                message = Message(json.loads(body))
                self.counts[kind := kind_of(message.topic)] += 1
                self.send(message)
                if kind in ("event", "alert") and "review" not in message:
                    self._from_others.append(from_message(message))
        self.published_seq = max(self.published_seq, last_seq)

    def _publish(self, results: list[Result]) -> list[Result]:
        if results:
            # One transaction's numbers follow each other, but another process's may precede.
            self._relay((results[0].seq or 0) - 1)
            self.published_seq = results[-1].seq or 0
        for result in results:
            self.counts[kind_of(result.topic)] += 1
            if self._sinks:
                self.send(to_message(result))
        return results

    def _number(self, results: Iterable[Result]) -> Iterator[Result]:
        for result in results:
            self._seq += 1
            revision = self._revisions[result.id] = self._revisions.get(result.id, 0) + 1
            if len(self._revisions) > _REVISIONS_REMEMBERED:
                del self._revisions[next(iter(self._revisions))]
            yield numbered(result, self._seq, revision)
