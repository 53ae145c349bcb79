"""Rows of ground truth, gathered into events with named phases."""

import statistics
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from arrayd.calibrate.tables import TruthRow, site_of
from arrayd.calibrate.truth import (
    ArrayModel,
    ConfirmedEvent,
    FkReading,
    KnownArrival,
    LeftOut,
    Setting,
)
from arrayd.config.templates import SiteTemplate
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.phases import WAVES, wave_of
from arrayd.core.time import NS, Time, ns
from arrayd.formats.bad_rows import bad_lines, skips
from arrayd.identify.expected import model_tolerance_s
from arrayd.region.areas import is_area

_SAME_ORIGIN_S = 1.0
_FEW = 3


@dataclass
class _Gathering:
    origin_time: Time
    timed: bool
    entries: list[TruthRow] = field(default_factory=list)


def gather(
    entries: Iterable[TruthRow],
    sites: Sequence[SiteTemplate],
    view: ArrayModel,
    stations: Collection[str],
) -> tuple[list[ConfirmedEvent], list[LeftOut]]:
    """The events that rows describe, and the rows that are of no use to this array."""
    by_site: dict[str, list[TruthRow]] = defaultdict(list)
    by_place: dict[Place, list[TruthRow]] = defaultdict(list)
    left_out: list[LeftOut] = []
    problems: dict[tuple[object, str], Problem] = {}
    for entry in entries:
        try:
            site = site_of(entry, sites)
        except InputError as error:
            key = entry.line if skips(entry.file) else error.problems[0].cause
            problems.setdefault((entry.file, str(key)), error.problems[0])
            continue
        if entry.station and entry.station not in (view.array, *stations):
            reason = f"{entry.station} is not a station of {view.array}"
            left_out.append(
                LeftOut(site.site if site else "", entry.time or 0, entry.phase, reason)
            )
        elif site:
            by_site[site.site].append(entry)
        elif entry.place:
            by_place[entry.place].append(entry)
    bad_lines(list(problems.values()))
    events: list[ConfirmedEvent] = []
    for site in sites:
        gatherings = _gatherings(by_site[site.site], site, view)
        events += merge_stray_s([_event(d, site, view, left_out) for d in gatherings], site, view)
    for place, rows in by_place.items():  # each is gathered as a site with no name would be
        spot = SiteTemplate.model_construct(
            version=1, site="", latitude=place.latitude, longitude=place.longitude
        )
        events += [_event(each, spot, view, left_out) for each in _gatherings(rows, spot, view)]
    return sorted(events, key=lambda event: event.origin_time), left_out


def _gatherings(entries: list[TruthRow], site: SiteTemplate, view: ArrayModel) -> list[_Gathering]:
    """Rows with an origin time make events, then P rows. Later phases join the best fit."""
    gatherings: list[_Gathering] = []
    first_s = view.time_s(site, view.first(site))
    for entry in sorted(entries, key=lambda e: (e.origin_time is None, e.phase[0] != "P", e.time)):
        if entry.origin_time is not None:
            origin, reach_s = entry.origin_time, _SAME_ORIGIN_S
        else:
            phase = view.times.first(entry.phase[0], view.distance_km(site))  # type: ignore[arg-type]
            travel_s = view.time_s(site, phase if entry.phase in WAVES else entry.phase)
            origin = (entry.arrival_time or 0) - ns(travel_s)
            reach_s = 3.0 + 0.4 * abs(travel_s - first_s)
        at = bisect_left(gatherings, origin, key=lambda gathering: gathering.origin_time)
        near = gatherings[max(at - 1, 0) : at + 1]
        gathering = min(
            near, key=lambda gathering: abs(gathering.origin_time - origin), default=None
        )
        if gathering is None or abs(gathering.origin_time - origin) > ns(reach_s):
            gathering = _Gathering(origin, entry.origin_time is not None)
            insort(gatherings, gathering, key=lambda gathering: gathering.origin_time)
        gathering.entries.append(entry)
    return gatherings


def _event(
    gathering: _Gathering, site: SiteTemplate, view: ArrayModel, left_out: list[LeftOut]
) -> ConfirmedEvent:
    times: dict[str, Time] = {}
    picked: set[str] = set()
    readings: dict[str, dict[Setting, FkReading]] = defaultdict(dict)
    named = WAVES.keys() & {wave_of(e.phase) for e in gathering.entries if e.phase not in WAVES}
    for entry in sorted(gathering.entries, key=lambda entry: entry.time or 0):
        if entry.arrival_time is None and entry.reading is None:
            continue
        phase = _phase(entry, gathering, site, view)
        reading, time = entry.reading, entry.arrival_time
        if entry.phase in named or (reading and reading.setting in readings[phase]):
            reason = "another row already gives this phase of the event"
            left_out.append(LeftOut(site.site, entry.time or 0, entry.phase, reason))
            continue
        times.setdefault(phase, time or gathering.origin_time + ns(view.time_s(site, phase)))
        if time is not None:
            picked.add(phase)
        if reading:
            readings[phase][reading.setting] = reading
    rows = gathering.entries
    return ConfirmedEvent(
        site=site.site,
        place=next((row.place for row in rows if row.place and is_area(site)), site.place),
        id=next((row.id for row in rows if row.id), ""),
        magnitude=next((row.magnitude for row in rows if row.magnitude is not None), None),
        origin_time=gathering.origin_time,
        timed=gathering.timed,
        listing=gathering.entries[0].listing,
        arrivals=tuple(
            KnownArrival(phase, time, tuple(readings[phase].values()), phase in picked)
            for phase, time in times.items()
        ),
        ml=next((entry.ml for entry in gathering.entries if entry.ml is not None), None),
    )


def _phase(entry: TruthRow, gathering: _Gathering, site: SiteTemplate, view: ArrayModel) -> str:
    """A bare P is the first P, and a bare S whichever S phase is nearest in time."""
    if entry.phase == "P":
        return view.first(site)
    if entry.phase != "S":
        return entry.phase
    return view.nearest_s(site, ((entry.time or 0) - gathering.origin_time) / NS)


def merge_stray_s(
    events: list[ConfirmedEvent], site: SiteTemplate, view: ArrayModel
) -> Iterator[ConfirmedEvent]:
    """Sn and Lg are easily confused: a rare label at the common one's time is that phase."""
    travel_s: dict[str, list[float]] = defaultdict(list)
    for event in events:
        for arrival in event.arrivals:
            if wave_of(arrival.phase) == "S":
                travel_s[arrival.phase].append((arrival.time - event.origin_time) / NS)
    common = max(travel_s, key=lambda phase: len(travel_s[phase]), default="Sn")
    tolerance_s = model_tolerance_s(common, view.distance_km(site), site.diameter_km)
    stray = {
        phase
        for phase, found in travel_s.items()
        if len(found) < _FEW <= len(travel_s[common])
        and abs(statistics.median(found) - statistics.median(travel_s[common])) <= tolerance_s
    }
    for event in events:
        if event.arrival(common) is None:
            arrivals = (replace(a, phase=common) if a.phase in stray else a for a in event.arrivals)
            event = replace(event, arrivals=tuple(arrivals))
        yield event
