"""What a store says about the sites and arrays behind its results, and about their activity."""

import json
from bisect import bisect
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.messages import Message
from arrayd.core.phases import PHASES, WAVES
from arrayd.core.records import Event, content_id
from arrayd.core.time import DAY, NS, Time, iso, parse_time
from arrayd.store import coverage
from arrayd.store.reader import TELESEISM, StoreReader, time_of

TRUTH_COLUMNS = (
    "site",
    "array",
    "phase",
    "arrival_time",
    "travel_time_s",
    "snr",
    "backazimuth_deg",
    "velocity_km_s",
    "band_low_hz",
    "band_high_hz",
    "origin_time",
    "ml",
    "event_id",
)
QUEUE_COUNTED = 1000
"""The review queue is counted no further, so that a neglected one slows nothing down."""
_SAME = 2 * NS
"""Onsets of one arrival, picked in two bands, lie this close."""
_RECENT_MESSAGES = 500
_LONGEST_TRAVEL = 3600 * NS
"""Of an air wave over 1,000 km."""
_SITE_FIELDS = ("site", "name", "group", "latitude", "longitude", "diameter_km", "event_type")


def stored_sites(store: StoreReader) -> dict[str, dict[str, Any]]:
    """The sites of the templates last in use, by id."""
    settings = store.settings(store.state("settings")) or {}
    return {
        template["site"]: {name: template.get(name) for name in _SITE_FIELDS}
        for template in settings.get("templates", ())
    }


def stored_arrays(store: StoreReader) -> dict[str, dict[str, Any]]:
    """Each array's rate, kind, units, place and sensors, by name."""
    return {
        name: {"array": name, **array, "simulated": is_simulated(geometry_of(name, array))}
        for name, array in store.described_arrays().items()
    }


def stored_geometry(store: StoreReader, name: str | None) -> tuple[ArrayGeometry, float]:
    """An array's geometry and sampling rate. A store's only array needs no name."""
    arrays = store.described_arrays()
    if name is None and len(arrays) == 1:
        (name,) = arrays
    if name is None or name not in arrays:
        cause = f"no array is named {name!r}" if name else "no array is named"
        raise InputError(Problem(cause, f"this store has {', '.join(arrays) or 'none yet'}"))
    return geometry_of(name, arrays[name]), arrays[name]["rate_hz"]


def geometry_of(name: str, array: dict[str, Any]) -> ArrayGeometry:
    sensors = tuple(
        Sensor(s["id"], Place(s["latitude"], s["longitude"]), s.get("elevation_m"))
        for s in array["sensors"]
    )
    return ArrayGeometry(name, sensors, kind=array["kind"], units=array["units"])


def is_simulated(geometry: ArrayGeometry) -> bool:
    return any(sensor.id.startswith("SY.") for sensor in geometry.sensors)


def newest_time(store: StoreReader, kinds: tuple[str, ...] = ("detection", "event")) -> Time | None:
    sql = "SELECT time FROM messages WHERE latest AND kind = ? ORDER BY time DESC LIMIT 1"
    return max((time for kind in kinds for (time,) in store.select(sql, (kind,))), default=None)


def data_end(store: StoreReader) -> Time | None:
    """How far the data reach. A store with no record of that has its positions and results."""
    settled = (store.state("position") or {}).get("settled", {}).values()
    return coverage.data_end(store) or max(
        filter(None, [newest_time(store), *settled]), default=None
    )


def last_states(store: StoreReader, array: str) -> dict[str, str]:
    """Each sensor's state in most of the last half minute, since channels do not end together."""
    end = coverage.data_end(store, array)
    states = coverage.sensor_states(store, array, end - 30 * NS, end) if end else {}
    return {id: max(runs, key=lambda r: r[1] - r[0])[2] for id, runs in states.items() if runs}


def setup_digest(store: StoreReader) -> str:
    """A text that changes with the store, the settings, the sites or the arrays."""
    return content_id(*map(store.state, ("identity", "settings", "arrays")))


def recent_reviews(store: StoreReader) -> list[dict[str, Any]]:
    """The analysts' last steps among the newest messages, newest first."""
    rows = store.select(
        "SELECT id, revision, json_extract(body, '$.review.steps[#-1]') FROM messages"
        " WHERE seq > ? AND reviewed AND json_extract(body, '$.review.offered') IS NULL"
        " ORDER BY seq DESC LIMIT 20",
        (store.last_seq - _RECENT_MESSAGES,),
    )
    return [{"id": id, "revision": n, **json.loads(step)} for id, n, step in rows if step]


def events_over(store: StoreReader, start: Time, end: Time) -> list[Event]:
    """The standing events that may have arrivals in this time."""
    found = store.events(start=start - _LONGEST_TRAVEL, end=end + NS)
    return [event for event in found if event.exists]


def events_of(store: StoreReader, detections: Sequence[Message]) -> dict[str, dict[str, Any]]:
    """By detection, the standing event that it is a pick of, and as which phase."""
    times = [time_of(detection) for detection in detections]
    if not times:
        return {}
    rows = store.select(
        "SELECT messages.id, site, json_extract(value, '$.phase', '$.detection_id', '$.array',"
        " '$.time') FROM messages, json_each(body, '$.phases')"
        " WHERE latest AND kind = 'event' AND time >= ? AND time <= ?"
        " AND json_extract(body, '$.event_type') IS NOT 'not existing'",
        (min(times) - _LONGEST_TRAVEL, max(times)),
    )
    owners, in_order = {}, sorted(zip(times, detections, strict=True), key=itemgetter(0))
    for event_id, site, fields in rows:
        phase, named, array, onset = json.loads(fields)
        owner = {"id": event_id, "site": site, "phase": phase}
        if named:
            owners[named] = owner
        elif onset:  # a site's pick, stored before those named their detections
            time = parse_time(onset)
            near = (bisect(in_order, time + by, key=itemgetter(0)) for by in (-_SAME, _SAME))
            for _, detection in in_order[slice(*near)]:
                if detection["array"] == array:
                    owners.setdefault(detection["id"], owner)
    return owners


def review_queue_length(store: StoreReader) -> int:
    ((count,),) = store.select(
        "SELECT count(*) FROM (SELECT 1 FROM messages"
        " WHERE latest AND kind = 'event' AND needs_review = 1 LIMIT ?)",
        (QUEUE_COUNTED,),
    )
    return int(count)


def teleseisms_to_review(store: StoreReader) -> int:
    """How many of the newest in the review queue are teleseisms at no site."""
    ((count,),) = store.select(
        "SELECT count(*) FROM (SELECT site, body FROM messages WHERE latest AND kind = 'event'"
        f" AND needs_review = 1 ORDER BY time DESC LIMIT ?) WHERE site IS NULL AND {TELESEISM}",
        (QUEUE_COUNTED,),
    )
    return int(count)


def activity(store: StoreReader, site: str, until: Time, days: int) -> dict[str, Any]:
    """A site's events on each UTC day up to that of `until`, by UTC hour, and its last one."""
    start = (until // DAY + 1 - days) * DAY
    at_site = "FROM messages WHERE latest AND kind = 'event' AND site = ?"
    by_day, by_hour = [0] * days, [0] * 24
    for hour, count in store.select(
        f"SELECT (time - ?) / ?, count(*) {at_site} AND time >= ? AND time < ? GROUP BY 1",
        (start, DAY // 24, site, start, start + days * DAY),
    ):
        by_day[hour // 24] += count
        by_hour[hour % 24] += count
    last = store.select(f"SELECT id, time {at_site} ORDER BY time DESC LIMIT 1", (site,))
    return {
        "site": site,
        "start_time": iso(start),
        "by_day": by_day,
        "by_hour": by_hour,
        "last_event": {"id": last[0][0], "origin_time": iso(last[0][1])} if last else None,
    }


def confirmed_ids(store: StoreReader) -> list[str]:
    """The events that an analyst has put under a site, in order of time."""
    rows = store.select(
        "SELECT id FROM messages WHERE latest AND kind = 'event' AND reviewed AND site IS NOT NULL"
        " AND json_extract(body, '$.review.decision') IN ('confirmed', 'reassigned') ORDER BY time"
    )
    return [event_id for (event_id,) in rows]


def ground_truth(store: StoreReader, array: str | None = None) -> Iterator[dict[str, Any]]:
    """A row for each pick of each confirmed event, less the coda, for `arrayd calibrate`."""
    for event_id in confirmed_ids(store):
        event = store.revision_messages(event_id)[-1]
        origin = parse_time(event["origin_time"])
        picks = [phase for phase in event["phases"] if phase["outcome"] == "picked"]
        # An event that was filed under its first onset has no origin time to offer.
        timed = all(parse_time(pick["time"]) > origin for pick in picks)
        for phase in picks:
            if phase["phase"] not in (*PHASES, *WAVES) or array not in (None, phase["array"]):
                continue
            low_hz, high_hz = phase.get("band_hz") or (None, None)
            derived = {
                "arrival_time": phase["time"],
                "travel_time_s": round((parse_time(phase["time"]) - origin) / NS, 3),
                "band_low_hz": low_hz,
                "band_high_hz": high_hz,
                "event_id": event_id,
            } | ({} if timed else {"origin_time": None, "travel_time_s": None})
            yield {name: (event | phase | derived).get(name) for name in TRUTH_COLUMNS}
