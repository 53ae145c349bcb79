"""What becomes of the engine's results, live and in replay: watch, store, then publish."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from arrayd.core.geometry import ArrayGeometry
from arrayd.core.messages import Message, plain, to_message
from arrayd.core.records import Event, Result
from arrayd.core.time import Time, ns
from arrayd.core.version import __version__
from arrayd.events.blasts import BlastWatch
from arrayd.service.checkpoint import END_OF_TIME
from arrayd.service.setup import Setup
from arrayd.store.overview import is_simulated
from arrayd.store.reader import kind_of
from arrayd.store.writer import Store, numbered

if TYPE_CHECKING:
    from arrayd.publish.sockets import Publisher

_REVISIONS_REMEMBERED = 10_000


class ResultWriter:
    """Without a store it only numbers the messages. `revise` may be called from any thread."""

    def __init__(self, setup: Setup, store: Store | None, publisher: "Publisher | None") -> None:
        self._store, self._publisher = store, publisher
        self._watch = BlastWatch(setup.templates)
        self._in_order = threading.Lock()  # so that messages are published in the order stored
        self._arrays: dict[str, Any] = (store.state("arrays") if store else None) or {}
        self._provenance: dict[str, Any] = {"version": __version__}
        self._seq = 0
        self._revisions: dict[str, int] = {}
        self.counts = Counter[str]()
        self.use(setup)

    def use(self, setup: Setup) -> None:
        """Put these settings and templates on record, as those that make the next results."""
        if self._store:
            state = {"settings": setup.digest, f"settings.{setup.digest}": setup.settings}
            self._store.commit((), state)
        self._watch.set_templates(setup.templates)
        self._provenance = self._provenance | {"settings": setup.digest}

    def describe(self, geometry: ArrayGeometry, rate_hz: float) -> None:
        """Put an array on record, so that the page and the figures need only the store."""
        self._arrays[geometry.name] = {
            "rate_hz": rate_hz,
            "kind": geometry.kind,
            "units": geometry.units,
            **plain(geometry.reference),
            "sensors": [
                {"id": s.id, **plain(s.place), "elevation_m": s.elevation_m}
                for s in geometry.sensors
            ],
        }
        if is_simulated(geometry):
            self._provenance = self._provenance | {"simulated": True}
        if self._store:
            self._store.commit((), {"arrays": self._arrays})

    def resume(self, horizon: Time) -> None:
        """Take up the alerts that began before the results that will now be made again."""
        if store := self._store:
            start = max(horizon - ns(self._watch.memory_s), -END_OF_TIME)
            found = [
                *store.latest("event", start=start, end=horizon),
                *store.latest("alert", start=start, end=horizon),
            ]
            # An unbroken run's watch never hears of reviews, so this one must not either.
            automatic = (r for m in found for r in store.revisions(m.id) if not r.get("review"))
            self._watch.restore(sorted(automatic, key=lambda message: message.seq))

    def record(self, results: Iterable[Result], state: Mapping[str, Any]) -> list[Message]:
        """Store the results with `state`, and publish and return those that are new."""
        watched = (self._watch.see(r) if isinstance(r, Event) else [r] for r in results)
        messages = [
            Message(to_message(result), provenance=dict(self._provenance))
            for outcome in watched
            for result in outcome
        ]
        with self._in_order:
            new = self._store.commit(messages, state) if self._store else self._number(messages)
            return self._publish(new)

    def revise(self, event_id: str, decide: Callable[[list[Message]], Message]) -> Message:
        """As `Store.revise`, and publish it."""
        assert self._store is not None
        with self._in_order:
            return self._publish([self._store.revise(event_id, decide)])[0]

    def _publish(self, messages: Iterable[Message]) -> list[Message]:
        listed = list(messages)
        for message in listed:
            self.counts[kind_of(message)] += 1
            if self._publisher:
                self._publisher.send(message)
        return listed

    def _number(self, messages: Iterable[Message]) -> Iterator[Message]:
        for message in messages:
            self._seq += 1
            revision = self._revisions[message.id] = self._revisions.get(message.id, 0) + 1
            if len(self._revisions) > _REVISIONS_REMEMBERED:
                del self._revisions[next(iter(self._revisions))]
            yield numbered(message, self._seq, revision)
