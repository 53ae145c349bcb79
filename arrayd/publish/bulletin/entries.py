"""Stored events as bulletin entries: what every format prints, worked out once."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from arrayd.core.geometry import Place
from arrayd.core.messages import Message
from arrayd.core.slowness import turn_deg
from arrayd.core.time import Time, parse_time
from arrayd.store.reader import StoreReader

KM_A_DEGREE = 111.195
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")


@dataclass(frozen=True, slots=True)
class BulletinPick:
    """A phase with an onset. `fields` is its evidence, as in the message."""

    fields: Message
    time: Time
    network: str
    sensor: str | None
    """The station code of the sensor nearest the array's middle, or of the one that was picked."""
    on_sensor: bool
    """The pick is one sensor's, as in a mine's network, and not a beam's."""
    units: str
    distance_km: float | None
    azimuth_deg: float | None
    """From the event to the array."""
    backazimuth_residual_deg: float | None

    @property
    def slowness_s_deg(self) -> float | None:
        """None where it was not measured, as for the S wave at a lone station."""
        velocity = self.fields.get("velocity_km_s")
        error = self.fields.get("slowness_error_s_km") or 0.0
        return (
            KM_A_DEGREE / velocity
            if velocity and (error * velocity < 0.9 or velocity > 6)
            else None
        )

    @property
    def backazimuth_deg(self) -> float | None:
        return self.fields.get("backazimuth_deg") if self.slowness_s_deg else None

    @property
    def defining(self) -> bool:
        return self.fields.get("residual_s") is not None

    def station(self, width: int) -> str:
        """The array's name if it is a valid code of this width, or else a sensor's."""
        name: str = self.fields.array
        if not self.on_sensor and len(name) <= width and re.fullmatch(r"[\w-]+", name, re.ASCII):
            return name
        return re.sub(r"[^\w-]", "_", self.sensor or name, flags=re.ASCII)[:width]


@dataclass(frozen=True, slots=True)
class Entry:
    """The standing revision of an event."""

    event: Message
    number: int
    """The sequence number of its first revision: short, and the same in every bulletin."""
    origin_time: Time
    place: Place | None
    at_site: bool
    """The event was not located, so `place` is its site's."""
    picks: tuple[BulletinPick, ...]

    @property
    def decision(self) -> str | None:
        """What an analyst settled: "confirmed", "reassigned" or "rejected"."""
        decision = (self.event.get("review") or {}).get("decision")
        return decision if decision in ("confirmed", "reassigned", "rejected") else None

    @property
    def simulated(self) -> bool:
        return bool((self.event.get("provenance") or {}).get("simulated"))

    @property
    def depth_km(self) -> float:
        """Below sea level for a mine network's hypocentre, and otherwise fixed in the model."""
        if (elevation_m := (self.detail("hypocentre") or {}).get("elevation_m")) is not None:
            return 0.0 - elevation_m / 1000
        return float(self.detail("depth_km") or 0.0)

    @property
    def region(self) -> str:
        event = self.event
        name = event.get("site_name") or event.site
        name = name or ("Teleseism" if event.get("teleseism") else "No known site")
        return one_line(f"SIMULATED {name}" if self.simulated else name)

    @property
    def rms_s(self) -> float | None:
        residuals = [pick.fields.residual_s for pick in self.picks if pick.defining]
        return math.hypot(*residuals) / math.sqrt(len(residuals)) if residuals else None

    @property
    def gap_deg(self) -> float | None:
        azimuths = sorted({pick.azimuth_deg for pick in self.picks if pick.azimuth_deg is not None})
        turns = zip(azimuths, [*azimuths[1:], *(a + 360 for a in azimuths[:1])], strict=True)
        return max((to - at for at, to in turns), default=None)

    def detail(self, name: str) -> Any:
        return (self.event.get("details") or {}).get(name)

    def magnitudes(self) -> Iterator[tuple[str, float, list[Mapping[str, Any]]]]:
        """Each type, its value, and what the arrays that contributed measured."""
        for kind, name in (("ML", "ml"), ("Mc", "mc")):
            if (value := self.event.get(name)) is not None:
                arrays = self.detail("magnitudes") or ()
                yield kind, value, [each for each in arrays if each.get(name) is not None]

    def remarks(self) -> list[str]:
        """What the formats have no field for, a line each."""
        event, review = self.event, self.event.get("review") or {}
        shares = ", ".join(f"{site} {p:.2f}" for site, p in (event.get("candidates") or {}).items())
        facts = {
            "arrayd id": f"{event.id} revision {event.get('revision', 1)}",
            "data": "simulated" if self.simulated else None,
            "status": event.status,
            "site": event.site,
            "group": event.get("group"),
            "candidates": shares,
            "epicentre": "fixed at the site" if self.at_site else None,
            "yield_t": event.get("yield_t"),
            "triggered by": event.get("triggered_by"),
            "needs review": event.get("needs_review")
            and ("; ".join(event.get("review_reasons") or ()) or "yes"),
            "review": ", ".join(filter(None, map(review.get, ("decision", "analyst", "note")))),
        }
        lines = [f"{name}: {value}" for name, value in facts.items() if value]
        return [
            one_line(line) for line in (*lines, *(f"note: {n}" for n in event.get("notes", ())))
        ]


def one_line(text: str) -> str:
    """Without line breaks, or anything else that XML cannot hold."""
    return _UNPRINTABLE.sub(" ", text).strip()


def entries(
    store: StoreReader, start: Time | None = None, end: Time | None = None, rejected: bool = False
) -> Iterator[Entry]:
    """Events by origin time. Those that an analyst rejected come only on request."""
    arrays = {name: _Array(fields) for name, fields in (store.state("arrays") or {}).items()}

    @lru_cache(maxsize=8)
    def sites(digest: str | None) -> dict[str, Place]:
        templates = (store.settings(digest or store.state("settings")) or {}).get("templates", ())
        placed = (each for each in templates if each.get("latitude") is not None)
        return {each["site"]: Place(each["latitude"], each["longitude"]) for each in placed}

    for event in store.latest("event", start=start, end=end):
        located = event.latitude is not None and event.longitude is not None
        place = Place(event.latitude, event.longitude) if located else None
        if place is None and event.site:
            made_with = (event.get("provenance") or {}).get("settings")
            place = sites(made_with).get(event.site) or sites(None).get(event.site)
        first = store.revision_messages(event.id)[0] if event.get("revision", 1) > 1 else event
        onsets = [Message(p) for p in event.phases if p.get("time") and p["outcome"] == "picked"]
        picks = [_pick(onset, arrays.get(onset.array), place) for onset in onsets]
        entry = Entry(
            event,
            first.seq,
            parse_time(event.origin_time),
            place,
            place is not None and not located,
            tuple(sorted(picks, key=lambda pick: pick.time)),
        )
        if rejected or entry.decision != "rejected":
            yield entry


class _Array:
    def __init__(self, fields: Mapping[str, Any]) -> None:
        self.place = Place(fields["latitude"], fields["longitude"])
        self.units: str = fields["units"]
        self.sensors = {s["id"]: Place(s["latitude"], s["longitude"]) for s in fields["sensors"]}
        self.central = min(self.sensors, key=lambda id: self.place.path_to(self.sensors[id])[0])


def _pick(fields: Message, array: _Array | None, source: Place | None) -> BulletinPick:
    time = parse_time(fields.time)
    if array is None:
        return BulletinPick(fields, time, "", None, False, "counts", None, None, None)
    own = next((note for note in fields.get("notes", ()) if note in array.sensors), None)
    place = array.sensors[own] if own else array.place
    distance_km = azimuth_deg = residual_deg = None
    if source:
        distance_km, azimuth_deg = source.path_to(place)
        corrected = fields.get("corrected_backazimuth_deg")
        measured = fields.get("backazimuth_deg") if corrected is None else corrected
        if measured is not None:
            residual_deg = turn_deg(measured, place.path_to(source)[1])
    codes = (own or array.central).split(".")
    network, station = codes[:2] if len(codes) > 1 else ("", codes[0])
    path = (distance_km, azimuth_deg, residual_deg)
    return BulletinPick(fields, time, network, station, own is not None, array.units, *path)
