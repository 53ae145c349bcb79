"""Bringing a store into line with a new run over a time that it already holds.

An event that is found again keeps its stored id, and is revised if it differs. One that is not is
withdrawn. A stored detection stays as it is. Wherever the new run lacks data that the stored
results were made with, those stand.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from arrayd.core import spans
from arrayd.core.records import Detection, Event, Result, Signal, content_id
from arrayd.core.slowness import turn_deg
from arrayd.core.time import END_OF_TIME, Time, ns
from arrayd.events.merge import MERGE
from arrayd.events.restart import EarlierRun, is_found_again, shares_an_arrival
from arrayd.events.review import is_added, last_automatic, not_existing
from arrayd.ingest.layout import ArrayInput
from arrayd.service.replay.segments import Batch, ChannelStates
from arrayd.store import coverage
from arrayd.store.coverage import Coverage
from arrayd.store.reader import StoreReader

_SEARCHED = ns(600)
"""How far apart the origins of two events may lie that share an arrival."""
_NEAR = ns(60)
"""Round an onset, the data that decide how it is measured."""
_LONGEST_SIGNAL, _SAME_SIDE_DEG = ns(1800), 10.0
_SLIGHT = ns(1)
"""Data that are missing for no longer than this may be the masked edge of a gap."""


class Reconciler:
    """Takes the batches of one run from `start` up to `end`, and gives what is to be stored."""

    def __init__(
        self, store: StoreReader, arrays: Sequence[ArrayInput], start: Time, end: Time
    ) -> None:
        self._store, self._arrays = store, {array.name: array for array in arrays}
        self._is_needed = store.last_seq > 0
        self._end, self._earlier_seq = end, store.last_seq
        self._undecided = {event.id: event.time for event in store.events(start=start, end=end)}
        self._seen = Coverage()
        self._ids: dict[str, str] = {}
        """The stored id of each result that the run has given."""
        self._claimed: set[str] = set()
        self._recent: list[Event] = []
        self.position = start
        """The store needs no more work before this, once the last results are committed."""

    def take(self, batch: Batch, open_from: Time = END_OF_TIME) -> list[Result]:
        """From `open_from` on the data are not all in, so only a successor withdraws an event."""
        results = [one for one in batch.results if not isinstance(one, ChannelStates)]
        if self._is_needed:
            self._seen.update(batch.coverage)
            stored = {one.id for one in results if isinstance(one, Detection) and self._knows(one)}
            results = [new for one in results if one.id not in stored for new in self._adopted(one)]
            is_last = batch.settled >= self._end
            due = END_OF_TIME if is_last else batch.settled - ns(MERGE.max_apart_s)
            results += self._withdrawals(due, open_from)
            self._recent = [event for event in self._recent if event.time > due - _SEARCHED]
        self.position = max(self.position, min([batch.settled, *self._undecided.values()]))
        return results

    def _knows(self, detection: Detection) -> bool:
        return self._stored_id(detection) is not None

    def _stored_id(self, detection: Detection) -> str | None:
        array, time = detection.array, detection.time
        near = list(self._store.detections(array=array, start=time - _NEAR, end=time + _NEAR))
        found = EarlierRun(detections={array: near}).with_stored_id(detection).id
        if any(stored.id == found for stored in near):
            self._ids[detection.id] = found
            return found
        return None

    def _adopted(self, result: Result) -> Iterator[Result]:
        if isinstance(result, Detection):
            if not self._lacks(result.array, result.time, result.time):
                yield result
        elif isinstance(result, Signal):
            if not (self._lacks(result.array, result.time, result.end_time) or self._told(result)):
                onset_id = self._ids.get(result.detection_id, result.detection_id)
                yield replace(result, detection_id=onset_id)
        elif isinstance(result, Event):
            yield from self._adopted_event(result)
        else:
            yield result

    def _told(self, signal: Signal) -> bool:
        """Whether an earlier run has told of it, though other data or settings measured it."""
        span = {"start": signal.time - _LONGEST_SIGNAL, "end": signal.end_time}
        return any(
            stored.end_time > signal.time
            and (stored.seq or 0) <= self._earlier_seq
            and abs(turn_deg(stored.backazimuth_deg, signal.backazimuth_deg)) < _SAME_SIDE_DEG
            for stored in self._store.signals(array=signal.array, **span)
        )

    def _adopted_event(self, event: Event) -> Iterator[Event]:
        if event.id not in self._ids:
            stored = self._counterpart(event)
            if stored:
                self._undecided.pop(stored.id, None)
            if self._lacks_for(event) or (stored and not self._has_data_of(stored)):
                return
            self._ids[event.id] = stored.id if stored else self._free_id(event.id)
            self._claimed.add(self._ids[event.id])
        event = replace(
            event,
            id=self._ids[event.id],
            superseded_by=event.superseded_by
            and self._ids.get(event.superseded_by, event.superseded_by),
            phases=tuple(
                replace(phase, detection_id=self._ids.get(phase.detection_id, phase.detection_id))
                if phase.detection_id
                else phase
                for phase in event.phases
            ),
        )
        self._recent += [event] if event.exists else []
        yield event

    def _counterpart(self, event: Event) -> Event | None:
        """Of several, one that was decided on, then one with an alert, then the first published."""
        near = {"start": event.time - _SEARCHED, "end": event.time + _SEARCHED}
        alerted = {alert.event_id for alert in self._store.alerts(**near)}
        found = []
        for stored in self._store.events(**near):
            if stored.id not in self._claimed:
                revisions = self._store.revisions(stored.id)
                forms = stored, last_automatic(revisions)
                if any(is_found_again(form, event) for form in forms):
                    rank = not stored.decision, stored.id not in alerted, revisions[0].seq
                    found.append((0, rank, stored))
                elif stored.id == event.id:
                    found.append((1, (False, False, 0), stored))
        return min(found, key=lambda each: each[:2])[2] if found else None

    def _free_id(self, event_id: str) -> str:
        while event_id in self._claimed:
            event_id = content_id(event_id, "again")
        return event_id

    def _withdrawals(self, due: Time, open_from: Time) -> Iterator[Event]:
        for event_id in [key for key, time in self._undecided.items() if time < due]:
            del self._undecided[event_id]
            revisions = self._store.revisions(event_id)
            if event_id in self._claimed or not revisions or is_added(revisions):
                continue
            event = last_automatic(revisions)
            if not (event.exists and revisions[-1].exists and self._has_data_of(event)):
                continue
            heir = next((new.id for new in self._recent if shares_an_arrival(event, new)), None)
            if heir or event.time < open_from:
                yield replace(not_existing(event), superseded_by=heir)

    def _has_data_of(self, stored: Event) -> bool:
        """A store of the first format does not say what data it had, but its onsets do."""
        onsets = [(p.array, p.time) for p in stored.phases if p.outcome == "picked" and p.time]
        heard = all(spans.within(self._seen.data(a), t - _SLIGHT, t + _SLIGHT) for a, t in onsets)
        return heard and not self._lacks_for(stored)

    def _lacks_for(self, event: Event) -> bool:
        times: dict[str, list[Time]] = {}
        for phase in event.phases:
            if time := phase.time or phase.expected_time:
                times.setdefault(phase.array, []).append(time)
        return any(self._lacks(array, min(own), max(own)) for array, own in times.items())

    def _lacks(self, array: str, first: Time, last: Time) -> bool:
        """Whether data that this time was once processed with are missing now."""
        had = coverage.stored(self._store, array, first - _NEAR, last + _NEAR)
        return any(
            spans.without(had.data(array, channel), self._seen.data(array, channel), _SLIGHT)
            for channel in had.channels(array)
            if array not in self._arrays or self._arrays[array].may_use(channel)
        )
