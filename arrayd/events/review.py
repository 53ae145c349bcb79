"""Which events go to an analyst, and what a decision makes of one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Self, TypeAlias

from pydantic import Field, model_validator

from arrayd.config.model import Model
from arrayd.config.templates import EventType, SiteTemplate
from arrayd.core.errors import ArraydError, InputError, Problem
from arrayd.core.phases import PHASES, family_of, is_coda, wave_of
from arrayd.core.records import (
    NOT_EXISTING,
    AutomaticVerdict,
    Event,
    PhaseEvidence,
    Review,
    ReviewAction,
    ReviewStep,
)
from arrayd.core.time import Time, ns
from arrayd.identify.scoring import local_time


@dataclass(frozen=True, slots=True)
class ReviewPolicy:
    """When an event that a site has claimed still needs an analyst."""

    max_offset_km: float = 30.0
    """From an uncalibrated site, whose wide bounds let in events from this far."""
    max_no_site: float = 0.1
    """The probability that its source is at none of the sites."""
    max_other_district: float = 0.2
    """The probability that the sites of other districts may hold between them."""


POLICY = ReviewPolicy()

FirstArrival: TypeAlias = Callable[[str, PhaseEvidence], tuple[str, float] | None]
"""For a site and a pick: the site's first phase of that kind there, and its travel time in s."""


def flagged(event: Event, *reasons: str, settled: bool = False) -> Event:
    """The event with more reasons for review. No other place sets `needs_review`."""
    reasons = tuple(dict.fromkeys((*event.review_reasons, *reasons)))
    return replace(event, review_reasons=reasons, needs_review=bool(reasons) and not settled)


def for_review(event: Event, sites: Mapping[str, SiteTemplate]) -> Event:
    """A sized event, flagged if it is at no site or is unusual for its own."""
    if site := sites.get(event.site or ""):
        return flagged(event, *_doubts(event, site, sites))
    if event.site or event.review_reasons or event.details.hypocentre or event.teleseism:
        return flagged(event)
    return flagged(event, "no site claims it")


def _doubts(event: Event, site: SiteTemplate, sites: Mapping[str, SiteTemplate]) -> Iterator[str]:
    away_km = site.place.path_to(event.place)[0] if event.place else 0.0
    if not event.calibrated and away_km > POLICY.max_offset_km:
        yield f"it is located {away_km:.0f} km from the site, which is not calibrated"
    if (event.no_site_probability or 0.0) > POLICY.max_no_site:
        yield f"the chance that it is at none of the sites is {event.no_site_probability:.0%}"
    failed = {(p.array, p.phase) for p in event.phases if p.outcome == "failed"}
    listed = {(p.array, p.phase) for p in event.phases}
    unheard = {(t.array, t.phase) for t in site.rule.terms if t.array} - listed
    if failed and not site.rule.holds((listed - failed) | unheard):
        names = ", ".join(sorted(f"{array}.{phase}" for array, phase in failed))
        yield f"the rule `{site.rule}` cannot hold, since {names} failed"
    first_p = {
        phase.array: phase.snr
        for phase in reversed(event.phases)
        if phase.outcome == "picked" and phase.snr and wave_of(phase.phase) == "P"
    }
    yield from unusual(site, event.origin_time, event.ml, first_p)
    elsewhere = sum(
        probability
        for name, probability in event.candidates.items()
        if name != site.site
        and not (site.group and name in sites and sites[name].group == site.group)
    )
    if elsewhere > POLICY.max_other_district:
        yield f"a site in another district has a probability of {elsewhere:.0%}"


def unusual(
    site: SiteTemplate,
    origin_time: Time,
    ml: float | None = None,
    snr: Mapping[str, float] | None = None,
) -> tuple[str, ...]:
    """Why an event's hour or size needs review. `snr` is that of the first P, by array."""
    reasons = []
    local = local_time(site.timezone, origin_time)
    if site.hours and local.hour not in site.hours:
        reasons.append(f"{local:%H:%M} ({site.timezone}) is outside the site's usual hours")
    if ml is not None and site.usual_ml:
        sizes = [("ML", ml, site.usual_ml)]
    else:
        sizes = [
            (f"SNR at {name}", snr[name], array.usual_snr)
            for name, array in site.arrays.items()
            if snr and name in snr and array.usual_snr
        ]
    for label, value, (least, most) in sizes:
        if not least <= value <= most:
            reasons.append(
                f"{label} is {value:.1f}, outside the site's usual {least:g} to {most:g}"
            )
    return tuple(reasons)


class StaleReviewError(ArraydError):
    """The event has changed since the analyst saw it."""


class Decision(Model):
    """What an analyst asks for."""

    decision: ReviewAction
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


class Undo(Model):
    """Takes back one action."""

    revisions: Annotated[dict[str, int], Field(min_length=1, max_length=20)]
    """The revision that the action stored, by event. Each must still be the latest."""
    analyst: Annotated[str, Field(max_length=100)] | None = None


def decide(
    revisions: Sequence[Event],
    decision: Decision,
    sites: Mapping[str, Mapping[str, Any]],
    now: Time,
    first_arrival: FirstArrival = lambda site, pick: None,
) -> Event:
    """The next revision of an event. The measurements stay as they were made, or edited."""
    latest = check_seen(revisions, decision.revision)
    action = decision.decision
    step = step_of(action, now, decision.analyst, decision.note)
    # A decision on an event that was withdrawn is about what it was before.
    automatic = last_automatic(revisions, existing=action not in ("noted", "reopened"))
    if action == "noted":
        return _noted(latest, step, automatic)
    if action == "reopened":
        return reviewed(automatic, action, step, automatic)
    edited = bool(latest.review and latest.review.edited)
    own = (e for e in reversed(revisions) if edited and e.exists and e.review and e.review.edited)
    measured = next(own, automatic)
    if action == "rejected":
        return reviewed(not_existing(measured), action, step, automatic, edited)
    seen = latest if latest.exists else measured
    site = decision.site if action == "reassigned" else seen.site
    filed = _filed(seen, site, sites)
    if action == "reassigned" and site in sites:  # also to its own site: "it was a blast"
        filed = replace(filed, event_type=sites[site or ""].get("event_type"))
    event = _settled(measured, filed, decision.event_type or filed.event_type)
    if site and site != measured.site and (event.teleseism or event.place is None):
        event = _timed_from_site(event, site, first_arrival)
    action = "confirmed" if site == automatic.site else "reassigned"
    return reviewed(event, action, step, automatic, edited)


def check_seen(revisions: Sequence[Event], seen: int | None) -> Event:
    """The latest revision. Raises if the analyst saw another one."""
    latest = revisions[-1]
    if seen in (None, latest.revision):
        return latest
    step = latest.review and not latest.review.offered and latest.review.history[-1]
    why = f"{step.action} by {step.analyst or 'an analyst'}" if step else "revised by later data"
    raise StaleReviewError(f"the event is now at revision {latest.revision}, {why}; look again")


def step_of(action: Any, now: Time, analyst: str | None, note: str | None = None) -> ReviewStep:
    analyst, note = ((text or "").strip() or None for text in (analyst, note))
    return ReviewStep(action=action, time=now, analyst=analyst, note=note)


def reviewed(
    event: Event, decision: ReviewAction, step: ReviewStep, automatic: Event, edited: bool = False
) -> Event:
    """The event with a new review, whose author and reason are those of `step`."""
    review = Review(
        decision=decision,
        note=step.note,
        analyst=step.analyst,
        time=step.time,
        automatic=_verdict(automatic),
        edited=edited or None,
        steps=(step,),
    )
    return replace(event, review=review)


def _noted(latest: Event, step: ReviewStep, automatic: Event) -> Event:
    """A decision keeps its author and its reason. Only that author can give it one later."""
    review = latest.review
    if review is None or not review.settles:
        return reviewed(latest, "noted", step, automatic)
    reason = review.note or (step.note if step.analyst == review.analyst else None)
    return replace(latest, review=replace(review, note=reason, steps=(*review.history, step)))


def undo(revisions: Sequence[Event], revision: int, step: ReviewStep) -> Event:
    """The event as it was before one revision, which must be the latest and an analyst's."""
    latest = check_seen(revisions, revision)
    if latest.review is None:
        raise InputError(Problem(f"revision {revision} is automatic, so there is nothing to undo"))
    automatic = last_automatic(revisions)
    if len(revisions) == 1:
        return reviewed(not_existing(latest), "rejected", step, automatic, edited=True)
    before = revisions[-2]
    if before.review is None:
        return reviewed(before, "reopened", step, automatic)
    return replace(before, review=replace(before.review, steps=(*before.review.history, step)))


def _timed_from_site(event: Event, site: str, first_arrival: FirstArrival) -> Event:
    """An event that was filed under its first onset, with the origin time that the site implies."""
    picks = (p for p in event.phases if p.outcome == "picked" and not is_coda(p.phase))
    first = min(picks, key=lambda pick: pick.time or 0, default=None)
    if not (first and first.time and (expected := first_arrival(site, first))):
        return event  # as at a distant site, whose events stay teleseisms
    phase, travel_s = expected
    later = {p: f"{family_of(p.phase) or 'P'}x" for p in event.phases if p.phase not in PHASES}
    names = (later if event.teleseism else {}) | {first: phase}
    return replace(
        event,
        origin_time=first.time - ns(travel_s),
        phases=tuple(replace(p, phase=names.get(p, p.phase)) for p in event.phases),
        notes=("not located: the origin time is the first onset's, less the site's travel time",),
        distant_source=None,
        mb=None,
        details=replace(event.details, body_waves=None),
        teleseism=False,
        latitude=None,
        longitude=None,
        ellipse_km=None,
        origin_time_error_s=None,
        checks=tuple(check for check in event.checks if check.name != "teleseism"),
    )


def last_existing(revisions: Sequence[Event]) -> Event:
    """The event as it stands, or as it stood before it was rejected or withdrawn."""
    return next((each for each in reversed(revisions) if each.exists), revisions[-1])


def is_added(revisions: Sequence[Event]) -> bool:
    """Whether an analyst made the event."""
    return revisions[0].review is not None


def last_automatic(revisions: Sequence[Event], existing: bool = False) -> Event:
    """The latest automatic revision, be it only offered. With `existing`, not a withdrawal.

    An event that an analyst made has none, and its first revision stands in, undecided.
    """
    automatic = (each.review.offered if each.review else each for each in reversed(revisions))
    found = next((each for each in automatic if each and (each.exists or not existing)), None)
    return found or flagged(replace(revisions[0], review=None), "an analyst added it")


def after_review(revisions: Sequence[Event], new: Event) -> list[Event]:
    """What to store of a new automatic revision, when the latest is an analyst's.

    A note is carried on. A decision stands, and news of substance is offered beside it.
    """
    latest = revisions[-1]
    new, review = replace(new, revision=len(revisions) + 1), latest.review
    assert review is not None
    if is_added(revisions) and not new.exists:  # processing never found it, and cannot refute it
        return []
    if not review.settles:
        noted = replace(new, review=replace(review, automatic=_verdict(new)))
        return [new, noted] if review.note and new.exists else [new]
    before = last_automatic(revisions)
    picked = [
        {(p.array, p.phase) for p in e.phases if p.outcome == "picked"} for e in (before, new)
    ]
    if picked[1] <= picked[0] and (before.site, before.event_type) == (new.site, new.event_type):
        return []
    reason = "later data have changed the automatic event since the decision; reopen it to see how"
    return [flagged(replace(latest, review=replace(review, offered=new)), reason)]


def _verdict(event: Event) -> AutomaticVerdict:
    return AutomaticVerdict(**{f.name: getattr(event, f.name) for f in fields(AutomaticVerdict)})


def not_existing(event: Event) -> Event:
    """The event as a subscriber should drop it."""
    return _settled(event, _filed(event, None, {}), NOT_EXISTING)


def _filed(event: Event, site: str | None, sites: Mapping[str, Mapping[str, Any]]) -> Event:
    """The event under a site, or under none."""
    if site == event.site:
        return replace(event, status="identified" if site else "unknown")
    if site is not None and site not in sites:
        known = ", ".join(sites) or "null"
        raise InputError(Problem(f"no site is {site!r}", f"choose from {known}", field="site"))
    named = sites[site] if site else {}
    return replace(
        event,
        status="identified" if site else "unknown",
        site=site,
        site_name=named.get("name"),
        group=named.get("group"),
        calibrated=None,
        event_type=None,
    )


def _settled(automatic: Event, filed: Event, event_type: str | None) -> Event:
    """The automatic event's measurements, filed as `filed` is."""
    names = ("status", "site", "site_name", "group", "calibrated")
    event = replace(automatic, event_type=event_type, **{n: getattr(filed, n) for n in names})
    if (event.site, event_type) != (automatic.site, automatic.event_type):
        # A yield comes from one site's fit, and only a blast has one.
        event = replace(event, yield_t=None, details=replace(event.details, yield_=None))
    return flagged(event, settled=True)
