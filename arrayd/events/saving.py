"""An analyst's edit as the revisions that are stored. The automatic ones stay beneath them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from arrayd.core.records import Event, Provenance, ReviewAction, ReviewStep, content_id
from arrayd.core.time import Time
from arrayd.events.drafts import Draft
from arrayd.events.review import (
    check_seen,
    flagged,
    last_automatic,
    last_existing,
    not_existing,
    reviewed,
    step_of,
)


def saved(
    past: Callable[[str], list[Event]],
    draft: Draft,
    event: Event,
    split: Event | None,
    provenance: Provenance,
    now: Time,
) -> list[Event]:
    """The edited event, any that was split off it, and those that were merged into it.

    To save is to confirm, so late data are offered beside the edit and never replace it.
    """
    step = step_of(draft.action, now, draft.analyst, draft.note)
    if draft.event:
        check_seen(past(draft.event), draft.revision)
        events = [_confirmed(event, step, past(draft.event))]
    else:
        events = [_confirmed(_with_free_id(event, past), step, [])]
    if split:
        events.append(_confirmed(_with_free_id(split, past), replace(step, action="added"), []))
    events = [replace(each, provenance=provenance) for each in events]
    for other, seen in draft.merge.items():
        revisions = past(other)
        check_seen(revisions, seen)
        was = last_existing(revisions)
        gone = replace(not_existing(was), superseded_by=events[0].id)
        automatic, edited = last_automatic(revisions), bool(was.review and was.review.edited)
        events.append(reviewed(gone, "rejected", replace(step, action="merged"), automatic, edited))
    return events


def _confirmed(event: Event, step: ReviewStep, revisions: Sequence[Event]) -> Event:
    event = replace(event, status="identified" if event.site else "unknown", revision=None)
    event = flagged(event, settled=True)
    automatic = last_automatic(revisions, existing=True) if revisions else event
    decision: ReviewAction = "confirmed" if event.site == automatic.site else "reassigned"
    return reviewed(event, decision, step, automatic, edited=True)


def _with_free_id(event: Event, past: Callable[[str], list[Event]]) -> Event:
    """The same picks may have made an event before, which was then taken back."""
    while past(event.id):
        event = replace(event, id=content_id(event.id))
    return event
