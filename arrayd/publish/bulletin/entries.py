"""Stored events as bulletin entries: what every format prints, worked out once."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from arrayd.core.details import ArrayMagnitude
from arrayd.core.geometry import Place
from arrayd.core.phases import LIMITS
from arrayd.core.records import Event, PhaseEvidence
from arrayd.core.slowness import turn_deg
from arrayd.core.time import Time
from arrayd.store.reader import StoreReader

KM_A_DEGREE = 111.195
_FASTEST_S_KM_S = 6.0
"""A faster phase is a P, whose direction is printed however large its error."""
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")


@dataclass(frozen=True, slots=True)
class BulletinPick:
    """A phase with an onset."""

    evidence: PhaseEvidence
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
        velocity, error = self.evidence.velocity_km_s, self.evidence.slowness_error_s_km or 0.0
        if not velocity:
            return None
        measured = error * velocity < LIMITS.no_direction_share or velocity > _FASTEST_S_KM_S
        return KM_A_DEGREE / velocity if measured else None

    @property
    def backazimuth_deg(self) -> float | None:
        return self.evidence.backazimuth_deg if self.slowness_s_deg else None

    @property
    def defining(self) -> bool:
        return self.evidence.residual_s is not None

    def station(self, width: int) -> str:
        """The array's name if it is a valid code of this width, or else a sensor's."""
        name = self.evidence.array
        if not self.on_sensor and len(name) <= width and re.fullmatch(r"[\w-]+", name, re.ASCII):
            return name
        return re.sub(r"[^\w-]", "_", self.sensor or name, flags=re.ASCII)[:width]


@dataclass(frozen=True, slots=True)
class Entry:
    """The standing revision of an event."""

    event: Event
    number: int
    """The sequence number of its first revision: short, and the same in every bulletin."""
    place: Place | None
    """The epicentre, or its site's place if it was not located."""
    picks: tuple[BulletinPick, ...]

    @property
    def at_site(self) -> bool:
        return self.place is not None and self.event.place is None

    @property
    def simulated(self) -> bool:
        return bool(self.event.provenance and self.event.provenance.simulated)

    @property
    def depth_km(self) -> float:
        """Below sea level for a mine network's hypocentre, and otherwise fixed in the model."""
        details = self.event.details
        if details.hypocentre and details.hypocentre.elevation_m is not None:
            return 0.0 - details.hypocentre.elevation_m / 1000
        return float(details.depth_km or 0.0)

    @property
    def defining(self) -> list[PhaseEvidence]:
        """The picks that the location used."""
        return [pick.evidence for pick in self.picks if pick.defining]

    @property
    def distances_deg(self) -> list[float]:
        return [p.distance_km / KM_A_DEGREE for p in self.picks if p.distance_km is not None]

    @property
    def region(self) -> str:
        event = self.event
        name = event.site_name or event.site
        name = name or ("Teleseism" if event.teleseism else "No known site")
        return one_line(f"SIMULATED {name}" if self.simulated else name)

    @property
    def rms_s(self) -> float | None:
        residuals = [phase.residual_s or 0.0 for phase in self.defining]
        return math.hypot(*residuals) / math.sqrt(len(residuals)) if residuals else None

    @property
    def gap_deg(self) -> float | None:
        azimuths = sorted({pick.azimuth_deg for pick in self.picks if pick.azimuth_deg is not None})
        turns = zip(azimuths, [*azimuths[1:], *(a + 360 for a in azimuths[:1])], strict=True)
        return max((to - at for at, to in turns), default=None)

    def magnitudes(self) -> Iterator[tuple[str, float, list[ArrayMagnitude]]]:
        """Each type, its value, and what the arrays that contributed measured."""
        arrays = self.event.details.magnitudes or ()
        if self.event.ml is not None:
            yield "ML", self.event.ml, [each for each in arrays if each.ml is not None]
        if self.event.mc is not None:
            yield "Mc", self.event.mc, [each for each in arrays if each.mc is not None]

    def remarks(self) -> list[str]:
        """What the formats have no field for, a line each."""
        event, review = self.event, self.event.review
        reviewed = (review.decision, review.analyst, review.note) if review else ()
        facts = {
            "arrayd id": f"{event.id} revision {event.revision or 1}",
            "data": "simulated" if self.simulated else None,
            "status": event.status,
            "site": event.site,
            "group": event.group,
            "candidates": ", ".join(f"{site} {p:.2f}" for site, p in event.candidates.items()),
            "epicentre": "fixed at the site" if self.at_site else None,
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


def one_line(text: str) -> str:
    """Without line breaks, or anything else that XML cannot hold."""
    return _UNPRINTABLE.sub(" ", text).strip()


def entries(
    store: StoreReader, start: Time | None = None, end: Time | None = None, rejected: bool = False
) -> Iterator[Entry]:
    """Events by origin time. Those that were rejected or withdrawn come only on request."""
    arrays = {name: _Array(fields) for name, fields in (store.state("arrays") or {}).items()}

    @lru_cache(maxsize=8)
    def sites(digest: str | None) -> dict[str, Place]:
        templates = (store.settings(digest or store.state("settings")) or {}).get("templates", ())
        placed = (each for each in templates if each.get("latitude") is not None)
        return {each["site"]: Place(each["latitude"], each["longitude"]) for each in placed}

    for event in store.events(start=start, end=end, withdrawn=rejected):
        if not (event.exists or rejected):
            continue
        place = event.place
        if place is None and event.site:
            made_with = event.provenance.settings if event.provenance else None
            place = sites(made_with).get(event.site) or sites(None).get(event.site)
        first = store.revisions(event.id)[0] if (event.revision or 1) > 1 else event
        picks = [
            _pick(phase, phase.time, arrays.get(phase.array), place)
            for phase in event.phases
            if phase.time is not None and phase.outcome == "picked"
        ]
        yield Entry(event, first.seq or 0, place, tuple(sorted(picks, key=lambda pick: pick.time)))


class _Array:
    def __init__(self, fields: Mapping[str, Any]) -> None:
        self.place = Place(fields["latitude"], fields["longitude"])
        self.units: str = fields["units"]
        self.sensors = {s["id"]: Place(s["latitude"], s["longitude"]) for s in fields["sensors"]}
        self.central = min(self.sensors, key=lambda id: self.place.path_to(self.sensors[id])[0])


def _pick(
    phase: PhaseEvidence, time: Time, array: _Array | None, source: Place | None
) -> BulletinPick:
    if array is None:
        return BulletinPick(phase, time, "", None, False, "counts", None, None, None)
    own = next((note for note in phase.notes if note in array.sensors), None)
    place = array.sensors[own] if own else array.place
    distance_km = azimuth_deg = residual_deg = None
    if source:
        distance_km, azimuth_deg = source.path_to(place)
        corrected = phase.corrected_backazimuth_deg
        measured = phase.backazimuth_deg if corrected is None else corrected
        if measured is not None:
            residual_deg = turn_deg(measured, place.path_to(source)[1])
    codes = (own or array.central).split(".")
    network, station = codes[:2] if len(codes) > 1 else ("", codes[0])
    path = (distance_km, azimuth_deg, residual_deg)
    return BulletinPick(phase, time, network, station, own is not None, array.units, *path)
