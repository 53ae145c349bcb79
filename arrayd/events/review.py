"""An analyst's decisions, each a new revision of an event, and the ground truth that they make."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from arrayd.config.model import Model
from arrayd.config.templates import EventType
from arrayd.core.errors import ArraydError, InputError, Problem
from arrayd.core.messages import Message
from arrayd.core.time import NS, Time, iso, parse_time
from arrayd.store.reader import StoreReader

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
_SETTLED = ("confirmed", "reassigned", "rejected")
_VERDICT = ("revision", "status", "site", "event_type", "needs_review")
_NO_SITE = {"status": "unknown", "site": None, "site_name": None, "group": None, "calibrated": None}


class StaleReviewError(ArraydError):
    """The event has changed since the analyst saw it."""


class Decision(Model):
    """What an analyst asks for."""

    decision: Literal["confirmed", "reassigned", "rejected", "noted", "reopened"]
    site: str | None = None
    """For "reassigned": the site's id, or null for a real event at none of the sites."""
    event_type: EventType | None = None
    """For "confirmed" and "reassigned": what it was, if not the site's usual type."""
    note: Annotated[str, Field(max_length=4000)] | None = None
    analyst: Annotated[str, Field(max_length=100)] | None = None
    revision: int | None = None
    """The revision that the analyst saw. If a later one exists, the decision is refused."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.decision == "noted" and not (self.note or "").strip():
            raise ValueError("a note needs text; give `note`")
        if self.decision == "reassigned" and "site" not in self.model_fields_set:
            raise ValueError("no site is named; give `site`, or null for none")
        if self.site is not None and self.decision != "reassigned":
            raise ValueError('`site` belongs to the decision "reassigned"')
        if self.event_type and self.decision not in ("confirmed", "reassigned"):
            raise ValueError('`event_type` belongs to the decisions "confirmed" and "reassigned"')
        return self


def decide(
    revisions: Sequence[Message],
    decision: Decision,
    sites: Mapping[str, Mapping[str, Any]],
    now: Time,
) -> Message:
    """The next revision of an event. The measurements stay as they were made."""
    latest = revisions[-1]
    if decision.revision not in (None, latest["revision"]):
        raise StaleReviewError(f"the event is now at revision {latest['revision']}; look again")
    automatic = next(m for m in reversed(revisions) if not m.get("review"))
    standing = (latest.get("review") or {}).get("decision")
    outcome: str = decision.decision
    if outcome == "noted":
        event, outcome = latest, standing if standing in _SETTLED else outcome
    elif outcome == "reopened":
        event = automatic
    elif outcome == "rejected":
        event = _settled(automatic, _NO_SITE | {"event_type": "not existing"})
    else:
        seen = automatic if standing == "rejected" else latest
        site = decision.site if outcome == "reassigned" else seen["site"]
        filed = _filed(seen, site, sites)
        if outcome == "reassigned" and site is not None and site in sites:
            # also to its own site: "it was a blast"
            filed["event_type"] = sites[site].get("event_type")
        filed["event_type"] = decision.event_type or filed["event_type"]
        event = _settled(automatic, filed)
        outcome = "confirmed" if site == automatic["site"] else "reassigned"
    review = {
        "decision": outcome,
        "note": (decision.note or "").strip() or None,
        "analyst": (decision.analyst or "").strip() or None,
        "time": iso(now),
        "automatic": {name: automatic.get(name) for name in _VERDICT},
    }
    return Message(event, review=review)


def _filed(
    event: Message, site: str | None, sites: Mapping[str, Mapping[str, Any]]
) -> dict[str, Any]:
    """The fields that put an event under a site, or under none."""
    if site == event["site"]:
        kept = {name: event.get(name) for name in (*_NO_SITE, "event_type")}
        return kept | {"status": "identified" if site else "unknown"}
    if site is None:
        return _NO_SITE | {"event_type": None}
    if site not in sites:
        known = ", ".join(sites) or "null"
        raise InputError(Problem(f"no site is {site!r}", f"choose from {known}", field="site"))
    return {
        "status": "identified",
        "site": site,
        "site_name": sites[site].get("name"),
        "group": sites[site].get("group"),
    }


def _settled(automatic: Message, changes: Mapping[str, Any]) -> Message:
    event = Message({**automatic, **changes}, needs_review=False)
    if any(event[name] != automatic[name] for name in ("site", "event_type")):
        # A yield comes from one site's fit, and only a blast has one.
        details = {k: v for k, v in (event.get("details") or {}).items() if k != "yield"}
        event.update(yield_t=None, details=details)
    return event


def confirmed_ids(store: StoreReader) -> list[str]:
    """The events that an analyst has put under a site, in order of time."""
    rows = store.select(
        "SELECT id FROM messages WHERE latest AND kind = 'event' AND reviewed AND site IS NOT NULL"
        " AND json_extract(body, '$.review.decision') IN ('confirmed', 'reassigned') ORDER BY time"
    )
    return [event_id for (event_id,) in rows]


def ground_truth(store: StoreReader, array: str | None = None) -> Iterator[dict[str, Any]]:
    """A row for each picked phase of each confirmed event, as `arrayd calibrate` reads them."""
    for event_id in confirmed_ids(store):
        event = store.revisions(event_id)[-1]
        origin = parse_time(event["origin_time"])
        for phase in event["phases"]:
            if phase["outcome"] != "picked" or array not in (None, phase["array"]):
                continue
            low_hz, high_hz = phase.get("band_hz") or (None, None)
            derived = {
                "arrival_time": phase["time"],
                "travel_time_s": round((parse_time(phase["time"]) - origin) / NS, 3),
                "band_low_hz": low_hz,
                "band_high_hz": high_hz,
                "event_id": event_id,
            }
            yield {name: (event | phase | derived).get(name) for name in TRUTH_COLUMNS}
