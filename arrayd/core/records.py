"""Results: small frozen records, whose field names are those of the published messages."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from arrayd.core.details import Details, sparse
from arrayd.core.geometry import Place
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, Time

Band: TypeAlias = tuple[float, float]
Status = Literal["identified", "likely", "unknown"]
ReviewAction = Literal["confirmed", "reassigned", "rejected", "noted", "reopened"]
NOT_EXISTING = "not existing"
Outcome = Literal["picked", "fits", "failed", "no_data"]


def content_id(*parts: object) -> str:
    """An id that any run over the same data derives again."""
    return hashlib.blake2b("|".join(map(str, parts)).encode(), digest_size=8).hexdigest()


def is_fault(channel_state: str) -> bool:
    """Whether a channel in this state has data that are left out."""
    return channel_state not in ("ok", "no_data")


@dataclass(frozen=True, slots=True, kw_only=True)
class Provenance:
    """What made a result."""

    version: str
    """Of arrayd."""
    settings: str
    """A digest of the settings and templates."""
    simulated: bool | None = sparse()
    """Present if an array's data are simulated."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Record:
    """What all results have. The engine gives the id, and the store the rest."""

    id: str
    seq: int | None = sparse()
    """Counts a store's messages, on all topics."""
    provenance: Provenance | None = sparse()


@dataclass(frozen=True, slots=True)
class Wavefront:
    """Where the curve of an arrival across a large array puts its source. Errors are one sigma."""

    distance_km: float
    along_error_km: float
    across_error_km: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Detection(Record):
    """One arrival at one array."""

    array: str
    time: Time
    time_error_s: float
    backazimuth_deg: float
    velocity_km_s: float
    slowness_error_s_km: float
    """One standard deviation of each component of the slowness vector."""
    rel_power: float
    f_statistic: float
    fk_quality: int
    """From 1, a lone peak, to 4, a second peak nearly as high."""
    snr: float
    phase: str
    """From the velocity alone: "P" (teleseismic), "Pn", "Pg", "Sn", "Lg", "Rg" or "I" (air)."""
    band_hz: Band
    amplitude: float | None = None
    amplitude_units: str = "counts"
    period_s: float | None = None
    detector: str = "sta_lta"
    sensors: int = 0
    wavefront: Wavefront | None = sparse()

    @property
    def topic(self) -> str:
        return f"detection.{self.array}"

    @property
    def slowness(self) -> Slowness:
        return Slowness.from_direction(self.backazimuth_deg, self.velocity_km_s)

    def as_phase(self, phase: str) -> "PhaseEvidence":
        return PhaseEvidence(
            array=self.array,
            phase=phase,
            outcome="picked",
            time=self.time,
            time_error_s=self.time_error_s,
            band_hz=self.band_hz,
            backazimuth_deg=self.backazimuth_deg,
            velocity_km_s=self.velocity_km_s,
            slowness_error_s_km=self.slowness_error_s_km,
            rel_power=self.rel_power,
            snr=self.snr,
            amplitude=self.amplitude,
            period_s=self.period_s,
            detection_id=self.id or None,
        )


@dataclass(frozen=True, slots=True)
class Check:
    """One test behind a verdict: what was measured, against which bound."""

    name: str
    passed: bool
    value: float | None
    bound: float | None
    text: str


@dataclass(frozen=True, slots=True)
class Rejection:
    """Why a detection that could have been a site's made no event there. It is not published."""

    detection_id: str
    array: str
    time: Time
    checks: tuple[Check, ...]


@dataclass(frozen=True, slots=True)
class PathCorrection:
    """What an array's own calibration gives the locator for one pick."""

    delay_s: float
    """Added to the model's travel time."""
    backazimuth_deg: float | None = None
    """The true direction, which only the first P is given."""
    backazimuth_error_deg: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class PhaseEvidence:
    """What one phase at one array contributes to an event."""

    array: str
    phase: str
    outcome: Outcome
    """"picked": onset and slowness hold. "fits": the slowness holds, with no onset."""
    time: Time | None = None
    time_error_s: float | None = None
    expected_time: Time | None = None
    window_time: Time | None = None
    """The start of the f-k window, with or without an onset."""
    window_s: float | None = None
    band_hz: Band | None = None
    sensors: tuple[str, ...] | None = None
    """The template's sub-array. None is every sensor."""
    backazimuth_deg: float | None = None
    """As measured. The location uses the corrected one where there is one."""
    velocity_km_s: float | None = None
    slowness_error_s_km: float | None = None
    corrected_backazimuth_deg: float | None = None
    expected_backazimuth_deg: float | None = None
    expected_velocity_km_s: float | None = None
    bounds: "Ellipse | None" = None
    """The template's 95% slowness bounds about the expected slowness, in s/km."""
    rel_power: float | None = None
    snr: float | None = None
    amplitude: float | None = None
    period_s: float | None = None
    residual_s: float | None = None
    detection_id: str | None = None
    set_aside: tuple[str, ...] | None = sparse()
    """Which of "time" and "backazimuth" fit the location too badly to have been used."""
    manual: bool | None = sparse()
    """Present if an analyst set the onset or named the phase."""
    probability: float | None = sparse()
    """That the arrival is this phase."""
    ambiguity_s: float | None = sparse()
    """What the location adds to `time_error_s`, since another onset may be this phase."""
    correction: PathCorrection | None = sparse()
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def slowness(self) -> Slowness | None:
        if self.backazimuth_deg is None or not self.velocity_km_s:
            return None
        return Slowness.from_direction(self.backazimuth_deg, self.velocity_km_s)


@dataclass(frozen=True, slots=True)
class Ellipse:
    """A 95% region: semi-axes, in km for a location, and the azimuth of the longer."""

    major: float
    minor: float
    azimuth_deg: float

    def holds(self, distance: float, azimuth_deg: float) -> bool:
        """Whether a point so far from its centre, in that direction, lies within it."""
        turn = math.radians(azimuth_deg - self.azimuth_deg)
        return distance * math.hypot(math.cos(turn) / self.major, math.sin(turn) / self.minor) <= 1


@dataclass(frozen=True, slots=True, kw_only=True)
class DistantSource:
    """Where one array puts a teleseism's source."""

    latitude: float
    longitude: float
    ellipse_km: Ellipse
    """The 95% region, on a map that keeps distances and azimuths from its centre."""
    origin_time: Time
    origin_time_error_s: float
    depth_km: float | None
    """Null unless later phases fix it."""
    depth_error_km: float | None
    array: str
    distance_deg: float
    """From that array."""
    distance_range_deg: tuple[float, float]
    """It holds the distance with a probability of 95%."""

    @property
    def place(self) -> Place:
        return Place(self.latitude, self.longitude)


@dataclass(frozen=True, slots=True, kw_only=True)
class AutomaticVerdict:
    """What the revision that an analyst decided on said."""

    revision: int | None
    status: Status
    site: str | None
    event_type: str | None
    needs_review: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class ReviewStep:
    """Something that an analyst did."""

    action: ReviewAction | Literal["edited", "added", "merged", "undone"]
    time: Time
    analyst: str | None = None
    note: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Review:
    """An analyst's decision or note."""

    decision: ReviewAction
    time: Time
    automatic: AutomaticVerdict
    note: str | None = None
    analyst: str | None = None
    offered: "Event | None" = sparse()
    """What late data make of the event since the decision, which stands until it is reopened."""
    edited: bool | None = sparse()
    """Present if the picks, and all that follows from them, are an analyst's."""
    steps: tuple[ReviewStep, ...] | None = sparse()
    """The action behind `decision`, then the notes and undos since. The last made this revision."""

    @property
    def history(self) -> tuple[ReviewStep, ...]:
        """`steps`, also of a review that was stored without them."""
        own = ReviewStep(action=self.decision, time=self.time, analyst=self.analyst, note=self.note)
        return self.steps or (own,)

    @property
    def later_notes(self) -> list[ReviewStep]:
        """The notes that stand beside the decision's own."""
        return [step for step in self.history[1:] if step.note and step.note != self.note]

    @property
    def settles(self) -> bool:
        """Whether it is a decision, which a note and an undo are not."""
        return self.decision in ("confirmed", "reassigned", "rejected")


@dataclass(frozen=True, slots=True, kw_only=True)
class Event(Record):
    """A source, filed under a site or not. A later record with the same id replaces it."""

    revision: int | None = sparse()
    """A later one of an id replaces this."""
    status: Status
    origin_time: Time
    latitude: float | None
    longitude: float | None
    phases: tuple[PhaseEvidence, ...]
    site: str | None = None
    site_name: str | None = None
    group: str | None = None
    candidates: Mapping[str, float] = field(default_factory=dict)
    no_site_probability: float | None = sparse()
    """That the source is at none of the sites. `candidates` share out the rest."""
    event_type: str | None = None
    needs_review: bool = False
    review_reasons: tuple[str, ...] = ()
    calibrated: bool | None = None
    teleseism: bool = False
    origin_time_error_s: float | None = None
    ellipse_km: Ellipse | None = None
    ml: float | None = None
    mc: float | None = None
    mcat: float | None = sparse()
    """The magnitude on the scale of the catalogue that its arrays were calibrated with."""
    distant_source: DistantSource | None = sparse()
    """Of a teleseism, whose own coordinates stay null."""
    mb: float | None = sparse()
    """A teleseism's body-wave magnitude."""
    yield_t: float | None = None
    triggered_by: str | None = None
    checks: tuple[Check, ...] = ()
    """Tests of the whole event. Those of single phases are in `phases`."""
    notes: tuple[str, ...] = ()
    details: Details = field(default_factory=Details)
    superseded_by: str | None = sparse()
    """The event that this one was merged into, on its last revision."""
    review: Review | None = sparse()
    """Only on an analyst's revision."""

    @property
    def time(self) -> Time:
        """The time that any result is filed under."""
        return self.origin_time

    @property
    def place(self) -> Place | None:
        if self.latitude is None or self.longitude is None:
            return None
        return Place(self.latitude, self.longitude)

    @property
    def depth_km(self) -> float:
        """Below sea level for a mine network's hypocentre, and otherwise fixed in the model."""
        hypocentre = self.details.hypocentre
        if hypocentre and hypocentre.elevation_m is not None:
            return 0.0 - hypocentre.elevation_m / 1000
        return float(self.details.depth_km or 0.0)

    @property
    def exists(self) -> bool:
        """False once it is rejected or withdrawn."""
        return self.event_type != NOT_EXISTING

    @property
    def decision(self) -> ReviewAction | None:
        """What an analyst has settled, if anything."""
        return self.review.decision if self.review and self.review.settles else None

    @property
    def topic(self) -> str:
        return f"event.{self.site or 'unknown'}"


@dataclass(frozen=True, slots=True, kw_only=True)
class Alert(Record):
    """A cylinder round a blast in which it may trigger events. A statistical estimate."""

    revision: int | None = sparse()
    """A later one of an id replaces this."""
    site: str
    event_id: str
    time: Time
    until: Time
    latitude: float
    longitude: float
    radius_km: float
    height_km: float
    probability: float
    candidates: Mapping[str, float] | None = sparse()
    """If the site is in doubt: each that the blast may have been at, with its probability."""
    notes: tuple[str, ...] = ()

    @property
    def topic(self) -> str:
        return f"alert.{self.site}"


@dataclass(frozen=True, slots=True, kw_only=True)
class SignalCell:
    """A stretch of one band in which a signal is coherent."""

    time: Time
    duration_s: float
    band_hz: Band
    backazimuth_deg: float
    velocity_km_s: float
    rel_power: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Signal(Record):
    """An air wave that lasts, at one array. It is told once, when it ends."""

    array: str
    time: Time
    end_time: Time
    backazimuth_deg: float
    backazimuth_error_deg: float
    """The scatter of its cells."""
    backazimuth_trend_deg_min: float | None
    """Clockwise. Null if the signal is too short to have one."""
    velocity_km_s: float
    velocity_trend_km_s_min: float | None
    band_hz: Band
    amplitude: float
    """Zero to peak, on the beam."""
    amplitude_units: str
    peak_time: Time
    rel_power: float
    """Of its most coherent cell, as is `f_statistic`."""
    f_statistic: float
    goes_on: bool
    """It had not ended at `end_time`. The rest counts as a steady source, and is not told."""
    detection_id: str
    """Of its onset."""
    checks: tuple[Check, ...] = ()
    """Why it is not of the sites that it came close to."""
    cells: tuple[SignalCell, ...]

    @property
    def topic(self) -> str:
        return f"signal.{self.array}"

    def as_phase(self) -> PhaseEvidence:
        """The direction is the whole signal's, and the band that which shows its start best."""
        first = min(cell.time for cell in self.cells)
        early = (cell for cell in self.cells if cell.time <= first + 60 * NS)
        clearest = max(early, key=lambda cell: cell.rel_power)
        return PhaseEvidence(
            array=self.array,
            phase="I",
            outcome="picked",
            time=self.time,
            time_error_s=min(cell.duration_s for cell in self.cells),
            window_s=min((self.end_time - self.time) / NS, 20.0),
            band_hz=clearest.band_hz,
            backazimuth_deg=self.backazimuth_deg,
            velocity_km_s=self.velocity_km_s,
            slowness_error_s_km=min(math.radians(self.backazimuth_error_deg), 0.03)
            / self.velocity_km_s,
            rel_power=self.rel_power,
            amplitude=self.amplitude,
            detection_id=self.detection_id,
            notes=(f"the signal lasts {(self.end_time - self.time) / NS:.0f} s",),
        )


Result: TypeAlias = Detection | Signal | Event | Alert
