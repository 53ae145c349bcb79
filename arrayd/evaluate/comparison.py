"""A store against a reference, event by event."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from arrayd.core import spans
from arrayd.core.geometry import ArrayGeometry, Place
from arrayd.core.records import Event
from arrayd.core.slowness import turn_deg
from arrayd.core.spans import Span
from arrayd.core.time import END_OF_TIME, NS, Time, ns
from arrayd.evaluate.matching import Expected, expected_of, match
from arrayd.formats.bulletins import ListedEvent
from arrayd.locate.traveltimes import TravelTimes
from arrayd.store import coverage, overview, rejections
from arrayd.store.catalogue import is_store, listed_event, read_catalogue, state_dir_of
from arrayd.store.reader import StoreReader

Outcome = Literal["matched", "missed", "extra", "no data"]
Stage = Literal["no data", "no detection", "detected only", "refused"]

_MOVED_KM, _SHIFTED_S, _RESIZED = 1.0, 0.5, 0.1
"""Between two runs, less than this is no change."""
_ROUND_DETECTIONS_S = 60.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Compared:
    """A reference event, one of the run's, or the two as a pair. Errors are run less reference."""

    outcome: Outcome
    origin_time: Time
    reference_id: str | None = None
    event_id: str | None = None
    reference_site: str | None = None
    site: str | None = None
    magnitude: float | None = None
    distance_km: float | None = None
    """From the nearest array that had data. Both are the reference's."""
    stage: Stage | None = None
    """How far a miss got."""
    reason: str | None = None
    error_km: float | None = None
    backazimuth_error_deg: float | None = None
    distance_error_km: float | None = None
    origin_error_s: float | None = None
    magnitude_error: float | None = None
    in_ellipse: bool | None = None
    pieces: tuple[str, ...] = ()
    """The run's other events that are this one too."""
    changes: tuple[str, ...] = ()
    """Only where the reference is a run."""
    reference_place: Place | None = None
    place: Place | None = None

    @property
    def differs(self) -> bool:
        return self.outcome != "matched" or bool(self.pieces or self.changes)


@dataclass(frozen=True, slots=True)
class Comparison:
    run: Path
    reference: Path
    of_two_runs: bool
    simulated: bool
    magnitude_type: str | None
    arrays: Mapping[str, Place]
    rows: Sequence[Compared]


def compare(
    state_dir: Path,
    reference: Path,
    times: TravelTimes,
    start: Time = -END_OF_TIME,
    end: Time = END_OF_TIME,
) -> Comparison:
    """Hold a store against a bulletin or another store, for origins from `start` up to `end`.

    Reference events before the run's first data or after its last are left out. So are the run's
    events at times when a reference run had no data.
    """
    bulletin = read_catalogue(reference)
    earlier: dict[str, Event] = {}
    watched = None
    if is_store(reference):
        with StoreReader(state_dir_of(reference)) as store:
            earlier, watched = {event.id: event for event in store.events()}, _Run(store)
    with StoreReader(state_dir) as store:
        run, events = _Run(store), list(store.events())
        listed = [(each, expected_of(each, run.arrays, times)) for each in bulletin.events]
        ours = [listed_event(event) for event in events]
        found, rows = match(listed, ours), []
        for index, (truth, expected) in enumerate(listed):
            row = run.row(truth, expected)
            if same := found.get(index):
                event, pieces = events[same[0]], tuple(events[i].id for i in same[1:])
                changes = tuple(_changes(earlier[truth.id], event)) if watched else ()
                row = _paired(row, truth, event, ours[same[0]], run.nearest(truth, expected))
                rows.append(replace(row, pieces=pieces, changes=changes))
            elif run.spans_over(truth, expected):
                rows.append(run.missed(row, truth, expected))
    taken = {index for same in found.values() for index in same}
    rows += [
        Compared(outcome="extra", origin_time=e.time, event_id=e.id, site=e.site, place=e.place)
        for index, e in enumerate(events)
        if index not in taken
        and (not watched or watched.heard(ours[index], expected_of(ours[index], run.arrays, times)))
    ]
    return Comparison(
        state_dir,
        reference,
        watched is not None,
        any(event.provenance and event.provenance.simulated for event in events),
        bulletin.magnitude_type,
        {name: geometry.reference for name, geometry in run.arrays.items()},
        sorted((r for r in rows if start <= r.origin_time < end), key=lambda r: r.origin_time),
    )


class _Run:
    """A store's arrays, and when each had data."""

    def __init__(self, store: StoreReader) -> None:
        self._store = store
        described = store.described_arrays()
        self.arrays = {name: overview.geometry_of(name, each) for name, each in described.items()}
        self._data = {name: self._data_of(name) for name in self.arrays}

    def _data_of(self, array: str) -> list[Span]:
        """The first format kept no coverage, so its detections stand for the time it ran."""
        known = coverage.data_spans(self._store, array)
        until = known[0][0] if known else END_OF_TIME
        ends = [
            detection.time
            for last in (False, True)
            for detection in self._store.detections(
                array=array, end=until, newest_first=last, limit=1
            )
        ]
        margin = ns(_ROUND_DETECTIONS_S)
        return spans.union([(ends[0] - margin, ends[1] + margin), *known]) if ends else known

    def heard(self, event: ListedEvent, expected: Sequence[Expected]) -> list[str]:
        """The arrays that had data when any of the event's waves came."""
        due = [(e.array, e.time) for e in expected] or [(a, event.origin_time) for a in self.arrays]
        return [a for a, time in due if spans.within(self._data.get(a, ()), time, time + 1)]

    def spans_over(self, event: ListedEvent, expected: Sequence[Expected]) -> bool:
        due = [each.time for each in expected] or [event.origin_time]
        return any(s[0][0] <= time < s[-1][1] for s in self._data.values() if s for time in due)

    def nearest(self, event: ListedEvent, expected: Sequence[Expected]) -> ArrayGeometry | None:
        names, place = self.heard(event, expected) or list(self.arrays), event.place
        if not (place and names):
            return None
        return min((self.arrays[n] for n in names), key=lambda a: a.reference.path_to(place)[0])

    def row(self, event: ListedEvent, expected: Sequence[Expected]) -> Compared:
        array = self.nearest(event, expected)
        return Compared(
            outcome="missed",
            origin_time=event.origin_time,
            reference_id=event.id,
            reference_site=event.site,
            magnitude=event.magnitude,
            distance_km=array.reference.path_to(event.place)[0] if array and event.place else None,
            reference_place=event.place,
        )

    def missed(self, row: Compared, event: ListedEvent, expected: Sequence[Expected]) -> Compared:
        if not self.heard(event, expected):
            return replace(row, outcome="no data", stage="no data")
        detections = {
            detection.id: detection
            for each in expected
            for detection in self._store.detections(
                array=each.array, start=each.span[0], end=each.span[1]
            )
        }
        failed = dict.fromkeys(
            check.text
            for each in expected
            for rejection in rejections.stored(self._store, *each.span)
            if rejection.detection_id in detections
            for check in rejection.checks
        )
        if failed:
            return replace(row, stage="refused", reason="; ".join(failed))
        if not (best := max(detections.values(), key=lambda each: each.snr, default=None)):
            return replace(row, stage="no detection")
        seen = f"{best.phase} at {best.array} from {best.backazimuth_deg:.0f}°, SNR {best.snr:.1f}"
        return replace(row, stage="detected only", reason=seen)


def _paired(
    row: Compared, truth: ListedEvent, event: Event, ours: ListedEvent, array: ArrayGeometry | None
) -> Compared:
    far = event.distant_source
    place, ellipse = (far.place, far.ellipse_km) if far else (event.place, event.ellipse_km)
    sizes = {**ours.magnitudes, **({} if event.mb is None else {"mb": event.mb})}
    scale = truth.magnitude_type
    row = replace(row, outcome="matched", event_id=event.id, site=event.site, place=place)
    if event.mcat is not None:  # which is on the scale of whatever catalogue it was learnt from
        sizes.setdefault(scale := scale or "", event.mcat)
    if scale in sizes and truth.magnitude is not None:
        row = replace(row, magnitude_error=sizes[scale] - truth.magnitude)
    if not (array and truth.place):
        return row
    km, backazimuth = array.reference.path_to(truth.place)
    if not place:
        seen = (a.backazimuth_deg for a in ours.arrivals if a.station == array.name)
        measured = next((degrees for degrees in seen if degrees is not None), None)
        off = None if measured is None else turn_deg(measured, backazimuth)
        return replace(row, backazimuth_error_deg=off)
    (error_km, towards), (own_km, own_deg) = (
        place.path_to(truth.place),
        array.reference.path_to(place),
    )
    inside = ellipse.holds(error_km, towards) if ellipse and ellipse.minor > 0 else None
    origin = far.origin_time if far and not truth.teleseism else event.origin_time
    return replace(
        row,
        error_km=error_km,
        backazimuth_error_deg=turn_deg(own_deg, backazimuth),
        distance_error_km=own_km - km,
        origin_error_s=(origin - truth.origin_time) / NS if truth.has_origin else None,
        in_ellipse=inside,
    )


def _changes(before: Event, after: Event) -> Iterator[str]:
    for name in ("status", "site", "event_type", "needs_review", "teleseism"):
        if (was := getattr(before, name)) != (now := getattr(after, name)):
            yield f"{name}: {was} to {now}".replace("None", "none")
    if before.place and after.place:
        if (km := before.place.path_to(after.place)[0]) >= _MOVED_KM:
            yield f"moved {km:.0f} km"
    elif before.place or after.place:
        yield "now located" if after.place else "no longer located"
    if abs(shift_s := (after.time - before.time) / NS) >= _SHIFTED_S:
        yield f"origin {shift_s:+.1f} s"
    for name in ("ml", "mc", "mb"):
        was, now = getattr(before, name), getattr(after, name)
        if was is not None and now is not None and abs(now - was) >= _RESIZED:
            yield f"{name} {now - was:+.1f}"
