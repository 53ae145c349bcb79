"""Stored events as bulletin entries: what every format prints, worked out once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from heapq import merge
from typing import Any, NamedTuple

from arrayd.config.bulletin import LONGEST
from arrayd.core.errors import Problem, Problems
from arrayd.core.geometry import Place, azimuthal_gap_deg
from arrayd.core.phases import is_coda
from arrayd.core.probability import RADIUS_95_SIGMAS
from arrayd.core.records import Detection, DistantSource, Event
from arrayd.core.solution import Solution
from arrayd.core.time import DAY, END_OF_TIME, Time
from arrayd.events.build import to_event
from arrayd.formats.bulletins.records import BY_SLOWNESS
from arrayd.locate.regions import region_name
from arrayd.publish.bulletin.columns import one_line
from arrayd.publish.bulletin.picks import BulletinPick, StoredArray, key_of, pick_of
from arrayd.store.cuts import kept_channel_ids
from arrayd.store.event_index import EventIndex
from arrayd.store.reader import StoreReader


class Credit(NamedTuple):
    """Whose bulletin it is. A store keeps that of the config which it was last run with."""

    agency: str | None = None
    author: str | None = None


def checked_credit(agency: str | None, author: str | None) -> Credit:
    """Of a command or a call. Raises InputError."""
    credit = Credit(agency, author)
    Problems(
        Problem(f"longer than {LONGEST[name]} characters", "shorten it", field=name)
        for name, text in credit._asdict().items()
        if text and len(text) > LONGEST[name]
    ).refuse()
    return credit


class StationMagnitude(NamedTuple):
    kind: str
    array: str
    value: float
    amplitude: float
    """In nm, or for Mc the duration in seconds."""
    period_s: float | None


class Magnitude(NamedTuple):
    kind: str
    value: float
    stations: int | None
    arrays: Sequence[StationMagnitude]
    """What the arrays that contributed measured."""


@dataclass(frozen=True, slots=True)
class Entry:
    """One revision of an event, or a detection that belongs to none."""

    event: Event
    first: Event
    """Its first revision."""
    place: Place | None
    """The epicentre, or else a teleseism's source as one array sees it, or else its site."""
    picks: tuple[BulletinPick, ...]
    credit: Credit
    reading: int = 0
    """From here on, numbers are this revision's own, to give to its magnitudes."""
    stored: Time | None = None
    """When the revision was stored, where the bulletin says so."""
    unassociated: bool = False

    @property
    def number(self) -> int:
        """The sequence number of its first revision: short, and the same in every bulletin."""
        return self.first.seq or 0

    @property
    def distant(self) -> DistantSource | None:
        return None if self.event.place else self.event.distant_source

    @property
    def origin(self) -> Event | DistantSource:
        """What has the `origin_time`, its error and the ellipse. A teleseism's own is its onset."""
        return self.distant or self.event

    @property
    def date(self) -> Time:
        """For a format that must date its lines."""
        review = self.event.review
        return self.stored or (review.time if review else self.event.origin_time)

    @property
    def at_site(self) -> bool:
        return self.place is not None and self.origin.place is None

    @property
    def simulated(self) -> bool:
        return bool(self.event.provenance and self.event.provenance.simulated)

    @property
    def depth_km(self) -> float | None:
        if self.place is None:
            return None
        if self.distant and self.distant.depth_km is not None:
            return float(self.distant.depth_km)
        return self.event.depth_km

    @property
    def depth_fixed(self) -> bool:
        solved = (
            self.distant.depth_km is not None if self.distant else self.event.details.hypocentre
        )
        return self.place is not None and not solved

    @property
    def depth_error_km(self) -> float | None:
        if self.distant:
            return self.distant.depth_error_km
        hypocentre = self.event.details.hypocentre
        return hypocentre.z_error_m / 1000 if hypocentre and hypocentre.z_error_m else None

    @property
    def covariance_km2(self) -> tuple[float, float, float] | None:
        """Of the epicentre: the variances east and north, and their covariance."""
        ellipse = self.origin.ellipse_km
        if ellipse is None or None in (ellipse.major, ellipse.minor, ellipse.azimuth_deg):
            return None
        along, across = ((axis / RADIUS_95_SIGMAS) ** 2 for axis in (ellipse.major, ellipse.minor))
        turn = math.radians(ellipse.azimuth_deg)
        east, north = math.sin(turn), math.cos(turn)
        more = along - across
        return across + more * east**2, across + more * north**2, more * east * north

    @property
    def defining(self) -> list[BulletinPick]:
        """The picks whose times the location used."""
        return [pick for pick in self.picks if pick.time_defining]

    @property
    def stations_used(self) -> int:
        """An array counts as one, and so does each sensor of a mine's network."""
        return len({(p.evidence.array, p.channel) for p in self.picks if p.defining})

    @property
    def distances_deg(self) -> list[float]:
        return [pick.distance_deg for pick in self._placing if pick.distance_deg is not None]

    @property
    def region(self) -> str:
        event = self.event
        name = event.site_name or event.site
        name = name or (region_name(event.place) if event.place else None)
        name = name or ("Teleseism" if event.teleseism else "No known site")
        name = "Unassociated detection" if self.unassociated else name
        return one_line(f"SIMULATED {name}" if self.simulated else name)

    @property
    def rms_s(self) -> float | None:
        residuals = [s for pick in self.defining if (s := pick.evidence.residual_s) is not None]
        return math.hypot(*residuals) / math.sqrt(len(residuals)) if residuals else None

    @property
    def gap_deg(self) -> float | None:
        return azimuthal_gap_deg(p.azimuth_deg for p in self._placing if p.azimuth_deg is not None)

    @property
    def _basis(self) -> str | None:
        if self.distant:
            return f"{BY_SLOWNESS} at {self.distant.array}"
        return "fixed at the site" if self.at_site else None if self.place else "not located"

    @property
    def _placing(self) -> Sequence[BulletinPick]:
        return [pick for pick in self.picks if pick.defining] or self.picks

    def magnitudes(self) -> Iterator[Magnitude]:
        """The preferred one first."""
        event, source = self.event, self.event.details.source
        arrays, waves = event.details.magnitudes or (), event.details.body_waves or ()
        measured: dict[str, tuple[float | None, list[Any]]] = {
            "mb": (event.mb, [(w.array, w.mb, w.amplitude_nm, w.period_s) for w in waves]),
            "ML": (event.ml, [(a.array, a.ml, a.amplitude_nm, None) for a in arrays]),
            "Mcat": (event.mcat, []),
            "Mc": (event.mc, [(a.array, a.mc, a.duration_s, None) for a in arrays]),
        }
        for kind, (value, rows) in measured.items():
            if value is not None:
                sizes = [
                    StationMagnitude(kind, array, size, amplitude or 0.0, period_s)
                    for array, size, amplitude, period_s in rows
                    if size is not None
                ]
                yield Magnitude(kind, value, len(sizes) or None, sizes)
        if source and source.mw is not None:
            yield Magnitude("Mw", source.mw, source.sensors, ())

    def sizes_at(self, pick: BulletinPick) -> Iterator[StationMagnitude]:
        """Those that are listed under a pick: ML under an array's last S, others under its P."""
        own = [each for each in self.picks if each.evidence.array == pick.evidence.array]
        s_waves = [each for each in own if each.evidence.phase in ("Sn", "Sg", "Lg")]
        for size in (size for magnitude in self.magnitudes() for size in magnitude.arrays):
            under = (s_waves or own)[-1] if size.kind == "ML" else own[0]
            if size.array == pick.evidence.array and under is pick:
                yield size

    def remarks(self) -> list[str]:
        """What the formats have no field for, a line each."""
        event, review = self.event, self.event.review
        reviewed = (review.decision, review.analyst, review.note) if review else ()
        revision = "" if self.unassociated else f" revision {event.revision or 1}"
        facts = {
            "arrayd id": f"{event.id}{revision}",
            "data": "simulated" if self.simulated else None,
            "withdrawn": not event.exists and event.event_type,
            "superseded by": event.superseded_by,
            "status": not self.unassociated and event.status,
            "site": event.site,
            "group": event.group,
            "candidates": ", ".join(f"{site} {p:.2f}" for site, p in event.candidates.items()),
            "epicentre": self._basis,
            "yield_t": event.yield_t,
            "triggered by": event.triggered_by,
            "needs review": event.needs_review and ("; ".join(event.review_reasons) or "yes"),
            "review": ", ".join(filter(None, reviewed)),
        }
        lines = [f"{name}: {value}" for name, value in facts.items() if value]
        lines += [
            f"note by {step.analyst or 'an analyst'}: {step.note}"
            for step in (review.later_notes if review else ())
        ]
        return [one_line(line) for line in (*lines, *(f"note: {note}" for note in event.notes))]

    def remarks_for_columns(self, station_width: int) -> list[str]:
        """The remarks, with the names that a format's columns may be too narrow for."""
        stations = {(pick.station(station_width), pick.evidence.array) for pick in self.picks}
        return [
            f"region: {self.region}",
            *self.remarks(),
            *(f"{name}: {value}" for name, value in self.credit._asdict().items() if value),
            *sorted(one_line(f"{code} is at {name}") for code, name in stations if code != name),
        ]


class StoreBulletin:
    """The entries of a store. With `dated`, they say when they were stored.

    Without it, the same results give the same bulletin whenever they were made.
    """

    def __init__(
        self, store: StoreReader, credit: Credit | None = None, dated: bool = False
    ) -> None:
        self._store, self._dated = store, dated
        self.index = EventIndex(store)
        kept, given = store.state("credit") or {}, (credit or Credit())._asdict()
        names = (given[name] or kept.get(name) for name in Credit._fields)
        self.credit = Credit(*(name and one_line(name) for name in names))
        self._arrays = {
            name: StoredArray(fields, partial(kept_channel_ids, store.path.parent, name))
            for name, fields in store.described_arrays().items()
        }
        self._sites: dict[str | None, dict[str, Place]] = {}

    def entries(
        self,
        start: Time | None = None,
        end: Time | None = None,
        rejected: bool = False,
        detections: bool = False,
    ) -> Iterator[Entry]:
        """Events by origin time. Those that were rejected or withdrawn come only on request,
        as do the detections that belong to no event."""
        events = self._store.events(start=start, end=end, withdrawn=rejected)
        found = (self._standing(event) for event in events if event.exists or rejected)
        loose = self._unassociated(start, end) if detections else ()
        return iter(merge(found, loose, key=lambda entry: entry.event.origin_time))

    def latest(self, event_id: str) -> Entry | None:
        revisions = self._store.revisions(event_id)
        return self._entry(revisions) if revisions else None

    def earlier(self, entry: Entry) -> list[Entry]:
        """The revisions before an entry's, oldest first."""
        revisions = self._store.revisions(entry.event.id)[: (entry.event.revision or 1) - 1]
        return [self._entry(revisions[:count]) for count in range(1, len(revisions) + 1)]

    def _standing(self, event: Event) -> Entry:
        before = (event.revision or 1) - 1
        return self._entry([*(self._store.revisions(event.id)[:before] if before else ()), event])

    def _entry(self, revisions: Sequence[Event]) -> Entry:
        """Of the last revision. A pick keeps the number that it had in the first to hold it.

        Picks have odd numbers, which leaves the even ones to detections.
        """
        numbers: dict[str, int] = {}
        for event in revisions:
            stamp = self.index.stamp(event.seq or 0)
            for reading, phase in enumerate(event.phases, stamp.first):
                numbers.setdefault(key_of(phase, self._arrays.get(phase.array)), 2 * reading + 1)
        distant = None if event.place else event.distant_source
        place = (distant or event).place or self._site_of(event)
        picks = {
            key: pick_of(phase, phase.time, numbers[key], array, place)
            for phase in event.phases
            if phase.time is not None and phase.outcome == "picked"
            for array in [self._arrays.get(phase.array)]
            for key in [key_of(phase, array)]
        }
        in_order = tuple(sorted(picks.values(), key=lambda pick: pick.time))
        if distant:
            in_order = tuple(_behind(distant, in_order))
        stored = stamp.stored if self._dated else None
        return Entry(event, revisions[0], place, in_order, self.credit, stamp.first + 1, stored)

    def _site_of(self, event: Event) -> Place | None:
        if event.site is None:
            return None
        made_with = event.provenance.settings if event.provenance else None
        return self._sites_in(made_with).get(event.site) or self._sites_in(None).get(event.site)

    def _sites_in(self, digest: str | None) -> dict[str, Place]:
        if digest not in self._sites:
            settings = self._store.settings(digest or self._store.state("settings")) or {}
            self._sites[digest] = {
                each["site"]: Place(each["latitude"], each["longitude"])
                for each in settings.get("templates", ())
                if each.get("latitude") is not None
            }
        return self._sites[digest]

    def _unassociated(self, start: Time | None, end: Time | None) -> Iterator[Entry]:
        """No wave takes a day to arrive, so only events that near can own a detection."""
        since = None if start is None else max(start - DAY, -END_OF_TIME)
        events = (event for event in self._store.events(start=since) if event.exists)
        owners: dict[object, Time] = {}
        ahead = next(events, None)
        for detection in self._store.detections(start=start, end=end):
            while ahead and ahead.origin_time < detection.time + DAY:
                for phase in (each for each in ahead.phases if each.outcome == "picked"):
                    owners[phase.detection_id or (phase.array, phase.time)] = ahead.origin_time
                ahead = next(events, None)
            while owners and owners[oldest := next(iter(owners))] < detection.time - DAY:
                del owners[oldest]
            if detection.id not in owners and (detection.array, detection.time) not in owners:
                yield self._lone(detection)

    def _lone(self, detection: Detection) -> Entry:
        phase = detection.as_phase(detection.phase)
        event = to_event(detection.id, Solution(id="", time=detection.time, phases=(phase,)), {})
        event = replace(event, seq=detection.seq, provenance=detection.provenance)
        array = self._arrays.get(detection.array)
        pick = pick_of(phase, detection.time, 2 * (detection.seq or 0), array, None)
        return Entry(event, event, None, (pick,), self.credit, unassociated=True)


def _behind(source: DistantSource, picks: Sequence[BulletinPick]) -> Iterator[BulletinPick]:
    """The picks, with those marked that a teleseism's source rests on."""
    own = [pick for pick in picks if pick.evidence.array == source.array and pick.slowness_s_deg]
    for pick in picks:
        used = pick in own and (pick is own[0] or not is_coda(pick.evidence.phase))
        yield replace(pick, fixes_source=used)
