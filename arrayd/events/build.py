"""A located solution as an event, and back. No other place makes an event."""

from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean

from arrayd.config.templates import SiteTemplate
from arrayd.core.records import Event
from arrayd.core.solution import NO_DISTANCE, Epicentre, Solution
from arrayd.events.location import EventLocator

_UNLOCATED = "not located: that takes a second onset; the origin time is the template's"
_OF_SIZES = ("no mb", "no ML", "no yield", "no alert")
"""How the notes begin that come with sizing an event, and so hold for one revision alone."""
_AIRBORNE = "an air wave suggests a source at the surface"


def located(solution: Solution, locator: EventLocator) -> Solution | None:
    """The solution with its epicentre and residuals. None if nothing gives it an origin."""
    if solution.start is None or solution.teleseism:
        return solution
    delay, located_by = solution.repeats or (0, solution.phases)
    found, phases = locator.locate(located_by, solution.start, solution.site)
    if solution.repeats:
        found, phases = (
            found and replace(found, origin_time=found.origin_time + delay),
            solution.phases,
        )
    notes = tuple(
        note for note in solution.notes if note not in (_UNLOCATED, NO_DISTANCE, _AIRBORNE)
    )
    if found is None:
        if not any(phase.bounds for phase in phases):
            return None
        notes += (_UNLOCATED,)
    if not solution.site and any(p.phase == "I" and p.outcome == "picked" for p in phases):
        solution, notes = replace(solution, event_type="explosion"), (_AIRBORNE, *notes)
    details = replace(solution.details, depth_km=locator.times.depth_km or None)
    return replace(solution, epicentre=found, phases=phases, notes=notes, details=details)


def to_event(event_id: str, solution: Solution, sites: Mapping[str, SiteTemplate]) -> Event:
    """The event of a located solution, still to be sized and held against the review policy."""
    found, site = solution.epicentre, sites.get(solution.site or "")
    sizes = [r.mcat for r in (solution.details.resembles or {}).values() if r.mcat is not None]
    return Event(
        id=event_id,
        status=solution.status,
        origin_time=solution.origin_time,
        latitude=found.place.latitude if found else None,
        longitude=found.place.longitude if found else None,
        origin_time_error_s=found.origin_time_error_s if found else None,
        ellipse_km=found.ellipse_km if found else None,
        mcat=round(fmean(sizes), 2) if sizes else None,
        phases=solution.phases,
        site=solution.site,
        site_name=site.name if site else None,
        group=site.group if site else None,
        candidates=solution.candidates,
        no_site_probability=solution.no_site_probability,
        event_type=solution.event_type,
        calibrated=solution.calibrated,
        teleseism=solution.teleseism,
        review_reasons=solution.doubts,
        checks=solution.checks,
        notes=solution.notes,
        details=solution.details,
    )


def to_solution(event: Event, sites: Mapping[str, SiteTemplate]) -> Solution:
    """What a stored event rests on, so that it can take more picks and be located again."""
    place, site = event.place, sites.get(event.site or "")
    of_sizes = {note for each in event.details.magnitudes or () for note in each.notes}
    of_sizes |= {note for note in event.notes if note.startswith(_OF_SIZES)}
    return Solution(
        id=event.id,
        time=event.time,
        phases=event.phases,
        start=site.place if site else place,
        epicentre=Epicentre(place, event.time, event.origin_time_error_s, event.ellipse_km)
        if place
        else None,
        status=event.status,
        site=event.site,
        candidates=event.candidates,
        no_site_probability=event.no_site_probability,
        calibrated=event.calibrated,
        event_type=site.event_type if site else event.event_type,
        teleseism=event.teleseism,
        doubts=event.review_reasons,
        checks=event.checks,
        notes=tuple(note for note in event.notes if note not in of_sizes),
        details=replace(event.details, magnitudes=None, yield_=None),
    )
