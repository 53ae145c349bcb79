"""What follows an identified blast: its yield, an alert, and suspicion of the next events."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import get_args

from arrayd.config.mine import AlertSettings, Magnitude, YieldFit
from arrayd.config.templates import SiteTemplate
from arrayd.core.details import YieldEvidence
from arrayd.core.records import Alert, Event, content_id
from arrayd.core.solution import LATE_S
from arrayd.core.time import Time, iso, ns
from arrayd.events.review import flagged
from arrayd.mine.zone import hazard_zone, zone_notes

_TRIGGERED_TYPE = "induced or triggered event"
_REVISED_S = LATE_S + 3600.0
"""How long after its origin an event may come again: a late array, and the engine's delay."""


@dataclass(frozen=True, slots=True)
class WatchParameters:
    """The probabilities at which an event is tied to a blast, and a site to an alert."""

    min_triggered: float = 0.25
    """That an event is at the blast's site. It is low: a miss costs more than a review."""
    min_noted: float = 0.05
    """From here up to that, the event keeps its type and yield, and has a note."""
    min_named: float = 0.005
    """An alert names every site that is this probable: the least that it can show, as 1%."""


WATCH = WatchParameters()


@dataclass(frozen=True, slots=True, order=True)
class _WatchedBlast:
    time: Time
    id: str
    site: str
    until: Time
    alerted: bool
    candidates: Mapping[str, float] = field(compare=False)
    """The sites that its alert names, or would."""

    def holds(self, event: Event) -> float:
        """The probability that an event is at the same site, anywhere in which the zone may lie."""
        its = event.candidates or {event.site or "": 1.0}
        return math.fsum(share * its.get(site, 0.0) for site, share in self.candidates.items())


class BlastWatch:
    """Pass every event through `see`, in the order of the engine's output.

    A site is watched after an alert. It is also watched, with no alert, after an event that may
    have deserved one: a `likely` one above the threshold, or one whose size was not measured.
    Whether an event starts a watch depends on that event alone, so memory is bounded.
    """

    def __init__(self, templates: Iterable[SiteTemplate]) -> None:
        self._blasts: dict[str, _WatchedBlast] = {}
        self._recent: dict[str, tuple[Event, Event]] = {}  # as it came, and as it was passed on
        self.set_templates(templates)

    def set_templates(self, templates: Iterable[SiteTemplate]) -> None:
        """Change the templates. Periods that have begun run to their end."""
        self._sites = {template.site: template for template in templates}

    @property
    def memory_s(self) -> float:
        """How far back `restore` needs the messages."""
        periods = [site.alerts.period_h for site in self._sites.values() if site.alerts]
        return max(periods) * 3600.0 + _REVISED_S if periods else 0.0

    def restore(self, results: Iterable[Event | Alert]) -> None:
        """Take up the periods that stored events and alerts began, oldest first."""
        for result in results:
            if isinstance(result, Alert):
                name = result.event_id
                self._blasts[name] = _WatchedBlast(
                    result.time,
                    name,
                    result.site,
                    result.until,
                    True,
                    result.candidates or {result.site: 1.0},
                )
            elif result.exists:
                self._watch(result)
            else:
                list(self._withdraw(result))

    def see(self, event: Event) -> list[Event | Alert]:
        """The event as it should be stored, any alert, and revisions of events that it precedes."""
        self._forget(event.origin_time - ns(_REVISED_S))
        if not event.exists:
            return [event, *self._withdraw(event)]
        raises_alert = self._watch(event)
        judged = self._judge(event)
        results: list[Event | Alert] = [judged]
        if raises_alert:
            results.append(self._alert(judged))
        if event.site or event.candidates:
            self._recent[event.id] = (event, judged)
        else:
            self._recent.pop(event.id, None)
        return [*results, *self._judge_after(event)]

    def _withdraw(self, event: Event) -> Iterator[Event]:
        """Its alert runs to its end, as its successor's if there is one."""
        self._recent.pop(event.id, None)
        blast = self._blasts.get(event.id)
        if blast and not blast.alerted:
            del self._blasts[event.id]
        elif blast and event.superseded_by:
            self._blasts[event.id] = replace(blast, id=event.superseded_by)
        return self._judge_after(event)

    def _judge_after(self, event: Event) -> Iterator[Event]:
        for later, before in list(self._recent.values()):
            # A blast's magnitude waits for its coda, so a rockburst may come out ahead of it.
            if later.origin_time > event.origin_time and (now := self._judge(later)) != before:
                self._recent[later.id] = (later, now)
                yield now

    def _forget(self, time: Time) -> None:
        self._blasts = {key: b for key, b in self._blasts.items() if b.until >= time}
        self._recent = {key: e for key, e in self._recent.items() if e[0].origin_time >= time}

    def _settings(self, site: str | None) -> AlertSettings | None:
        return self._sites[site].alerts if site in self._sites else None

    def _watch(self, event: Event) -> bool:
        """Begin or end the event's own period, and say whether it raises an alert."""
        settings = self._settings(event.site)
        large = _is_large(settings, event) if settings else False
        alerted = bool(large) and event.status == "identified"
        if any(blast.id == event.id != key for key, blast in self._blasts.items()):
            return False  # it has inherited an alert
        known = self._blasts.get(event.id)
        if known and known.alerted and not alerted:
            return False  # a published alert stands, whatever a revision says
        self._blasts.pop(event.id, None)
        if settings and event.site and large is not False:
            time = event.origin_time
            until = time + 1000 * round(settings.period_h * 3.6e9)  # whole microseconds, as stored
            self._blasts[event.id] = _WatchedBlast(
                time, event.id, event.site, until, alerted, _likely_sites(event, event.site)
            )
        return alerted

    def _judge(self, event: Event) -> Event:
        site = self._sites.get(event.site or "")
        if site and site.alerts and _is_large(site.alerts, event) is None:
            names = " or ".join(site.alerts.threshold)
            event = _noted(event, f"no alert: {names} was not measured; later events go to review")
        earlier = [
            blast
            for blast in self._blasts.values()
            if blast.id != event.id and blast.time < event.origin_time <= blast.until
        ]
        causes = [
            b for b in earlier if b.site == event.site or b.holds(event) >= WATCH.min_triggered
        ]
        if causes:
            return _triggered(event, max(causes, key=lambda blast: (blast.alerted, blast)))
        if near := [blast for blast in earlier if blast.holds(event) >= WATCH.min_noted]:
            event = _noted(event, f"probably not triggered by {_tie(event, max(near))}")
        return with_yield(event, site.yield_fits) if site and site.yield_fits else event

    def _alert(self, event: Event) -> Alert:
        blast = self._blasts[event.id]
        site = self._sites[blast.site]
        assert site.alerts is not None
        zone = hazard_zone(site.alerts.probability, site.alerts.zone)
        assert zone.height_km is not None
        centre = "The zone is centred on the blast, which lies somewhere within the site."
        in_doubt = len(blast.candidates) > 1
        named = (
            f"{self._sites[name].name or name if name in self._sites else name} {share:.0%}"
            for name, share in blast.candidates.items()
        )
        doubt = (
            f"The site is in doubt, so this holds for each of: {', '.join(named)}.",
        ) * in_doubt
        renewed = ("This event may itself have been triggered.",) if event.triggered_by else ()
        return Alert(
            id=content_id("alert", event.id, blast.site),
            site=blast.site,
            event_id=event.id,
            time=blast.time,
            until=blast.until,
            latitude=site.latitude,
            longitude=site.longitude,
            radius_km=zone.radius_km,
            height_km=zone.height_km,
            probability=zone.probability,
            candidates=blast.candidates if in_doubt else None,
            notes=(*doubt, *renewed, centre, *zone_notes(zone, site.alerts.zone)),
        )


def _likely_sites(event: Event, site: str) -> dict[str, float]:
    """Rounded as a message has them, so that a restart judges later events alike."""
    likely = {s: round(p, 2) for s, p in event.candidates.items() if p >= WATCH.min_named}
    return likely if len(likely) > 1 else {site: 1.0}


def _is_large(settings: AlertSettings, event: Event) -> bool | None:
    """ML decides, and Mc where there is none. None when neither is both named and measured.

    A duration runs from P, so far away even the shortest coda has an Mc near 2.
    """
    if event.details.hypocentre:
        return False  # the mine's own network sees hundreds a day, and gives them neither
    for name in get_args(Magnitude):
        if name in settings.threshold and (magnitude := getattr(event, name)) is not None:
            return bool(magnitude >= settings.threshold[name])
    return None


def _noted(event: Event, note: str) -> Event:
    return replace(event, notes=tuple(dict.fromkeys((*event.notes, note))))


def _tie(event: Event, blast: _WatchedBlast) -> str:
    return f"the blast at {blast.site} at {iso(blast.time)} ({blast.holds(event):.0%} at its site)"


def _triggered(event: Event, blast: _WatchedBlast) -> Event:
    reason = f"possibly triggered by {_tie(event, blast)}"
    event = replace(event, triggered_by=blast.id, event_type=_TRIGGERED_TYPE, yield_t=None)
    return flagged(event, reason)


def with_yield(event: Event, fits: Iterable[YieldFit]) -> Event:
    for fit in fits:
        values = [m for name in fit.predictors if (m := getattr(event, name)) is not None]
        if len(values) < len(fit.predictors):
            continue
        log_yield = fit.intercept + sum(s * m for s, m in zip(fit.slopes, values, strict=True))
        if abs(log_yield) > 9.0:
            return _noted(event, "no yield: the site's fit gives an impossible one")
        yield_t = 10.0**log_yield
        factor = 10.0 ** min(1.96 * fit.scatter, 9.0) if fit.scatter else None
        evidence = YieldEvidence(
            predictors=fit.predictors,
            interval_t=(yield_t / factor, yield_t * factor) if factor else None,
            extrapolated=fit.valid_t and not min(fit.valid_t) <= yield_t <= max(fit.valid_t),
        )
        return replace(event, yield_t=yield_t, details=replace(event.details, yield_=evidence))
    return _noted(event, "no yield: the magnitude that the site's fit needs was not measured")
