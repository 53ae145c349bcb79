"""A solution, located, as an event. No other place makes one."""

from collections.abc import Mapping
from dataclasses import replace

from arrayd.config.templates import SiteTemplate
from arrayd.core.records import Event
from arrayd.core.solution import Solution
from arrayd.core.time import ns
from arrayd.events.location import EventLocator


def located(solution: Solution, locator: EventLocator) -> Solution | None:
    """The solution with its epicentre and residuals. None if it has neither a place nor a site."""
    if solution.start is None:
        return solution
    if solution.repeats:  # its own phases, such as Sn and Lg alone, would place it far worse
        (delay_s, repeated), phases = solution.repeats, solution.phases
        found, _ = locator.locate(repeated, solution.start)
        found = found and replace(found, origin_time=found.origin_time + ns(delay_s))
    else:
        site = solution.site or solution.template
        found, phases = locator.locate(solution.phases, solution.start, site)
    notes = solution.notes
    if found is None:
        if not (solution.site or solution.template):
            return None
        notes += ("not located: that takes a second onset; the origin time is the template's",)
    details = replace(solution.details, depth_km=locator.times.depth_km or None)
    return replace(solution, epicentre=found, phases=phases, notes=notes, details=details)


def to_event(event_id: str, solution: Solution, sites: Mapping[str, SiteTemplate]) -> Event:
    """The event of a located solution, still to be sized and held against the review policy."""
    found, site = solution.epicentre, sites.get(solution.site or "")
    return Event(
        id=event_id,
        status=solution.status,
        origin_time=found.origin_time if found else solution.time,
        latitude=found.place.latitude if found else None,
        longitude=found.place.longitude if found else None,
        origin_time_error_s=found.origin_time_error_s if found else None,
        ellipse_km=found.ellipse_km if found else None,
        phases=solution.phases,
        site=solution.site,
        site_name=site.name if site else None,
        group=site.group if site else None,
        candidates=solution.candidates,
        event_type=solution.event_type,
        calibrated=solution.calibrated,
        teleseism=solution.teleseism,
        review_reasons=solution.doubts,
        checks=solution.checks,
        notes=solution.notes,
        details=solution.details,
    )
