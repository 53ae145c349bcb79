"""Confirmed events to site templates."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from arrayd.calibrate import habits, timing
from arrayd.calibrate.bands import BandFit, choose_bands, fit_bands
from arrayd.calibrate.truth import ConfirmedEvent, LeftOut, Viewpoint
from arrayd.config.rules import Rule, wave_of
from arrayd.config.templates import ArrayTemplate, PhaseTemplate, SiteTemplate
from arrayd.core.time import iso
from arrayd.identify.expected import MODEL_RANGE_KM


@dataclass(frozen=True)
class Calibration:
    view: Viewpoint
    sites: tuple[SiteTemplate, ...]
    events: tuple[ConfirmedEvent, ...]
    fits: tuple[BandFit, ...]
    """Of every site, phase and setting, the most stable first."""
    left_out: tuple[LeftOut, ...]

    def best_fits(self) -> list[BandFit]:
        """The fit behind the first band of each site's measured phases, in the sites' order."""
        best = {(fit.site, fit.phase): fit for fit in reversed(self.fits)}
        keys = [(s.site, p) for s in self.sites for p in s.arrays[self.view.array].phases]
        return [best[key] for key in keys if key in best]


def learn(
    sites: Sequence[SiteTemplate],
    events: Sequence[ConfirmedEvent],
    view: Viewpoint,
    left_out: Sequence[LeftOut] = (),
) -> Calibration:
    """A template for every site. One with no events keeps the model's phases."""
    by_site: dict[str, list[ConfirmedEvent]] = defaultdict(list)
    for event in events:
        by_site[event.site].append(event)
    fits, wild = fit_bands({site.site: site for site in sites}, events, view)
    days = habits.watched_days(events)
    templates = []
    for site in sites:
        own = by_site[site.site]
        kin = [
            (s, by_site[s.site]) for s in sites if s is site or site.group == s.group is not None
        ]
        phases = _phases(site, kin, [fit for fit in fits if fit.site == site.site], view)
        array = ArrayTemplate(
            latitude=round(view.place.latitude, 4),
            longitude=round(view.place.longitude, 4),
            usual_snr=habits.usual_snr(own),
            phases=phases,
        )
        learnt: dict[str, Any] = {
            "arrays": {view.array: array},
            "made_from": tuple(f"{view.array}: {line}" for line in _sources(own, phases, view)),
        }
        if len(p_phases := [phase for phase in phases if wave_of(phase) == "P"]) > 1:
            # Pg hides in the coda of ripple firing (Kværna 2007, 3.1), so it may not stand for Pn.
            learnt["rule"] = Rule(f"{p_phases[0]} and S")
        if own:
            district = [event for _, each in kin for event in each]
            learnt["events_per_day"] = habits.events_per_day(own, days)
            learnt["hours"] = habits.hours(own, district, site.timezone)
            learnt["usual_ml"] = habits.usual_ml(own)
        templates.append(site.model_copy(update=learnt))
    unused = sorted([*left_out, *wild], key=lambda each: each.time)
    return Calibration(view, tuple(templates), tuple(events), tuple(fits), tuple(unused))


def _phases(
    site: SiteTemplate,
    district: Sequence[tuple[SiteTemplate, Sequence[ConfirmedEvent]]],
    fits: Sequence[BandFit],
    view: Viewpoint,
) -> dict[str, PhaseTemplate]:
    events = next(events for other, events in district if other is site)
    first = timing.first_phase(site, events, view)
    delay_s = timing.first_delay_s(site, district, view)
    first_s = max(view.time_s(site, first) + (delay_s or 0.0), 0.01)
    later = timing.later_times(site, events, view, first_s)
    names = {fit.phase for fit in fits} | set(later)
    if names != {"I"} and (names or view.distance_km(site) <= MODEL_RANGE_KM):
        names |= {first, view.times.first("S", view.distance_km(site)), "Lg"}
    phases = {}
    for phase in sorted(names, key=lambda phase: view.time_s(site, phase)):
        ranked = [fit for fit in fits if fit.phase == phase]
        time_s, tolerance_s = later.get(phase, (None, None))
        # Later phases are timed from the first P, so its time is pinned wherever theirs are.
        if phase == first and (later or delay_s is not None):
            time_s = first_s
        phases[phase] = PhaseTemplate(
            travel_time_s=time_s and round(time_s, 2),
            tolerance_s=tolerance_s and float(f"{tolerance_s:.2g}"),
            window_s=ranked[0].setting.window_s if ranked else None,
            bands=choose_bands(ranked) if ranked else (),
        )
    return phases


def _sources(
    events: Sequence[ConfirmedEvent], phases: Mapping[str, PhaseTemplate], view: Viewpoint
) -> Iterator[str]:
    for listing, count in Counter(event.listing for event in events).items():
        days = sorted(iso(e.origin_time)[:10] for e in events if e.listing == listing)
        span = days[0] if days[0] == days[-1] else f"{days[0]} to {days[-1]}"
        yield f"{count} event{'s' * (count > 1)} of {span} in {listing.label}"
    measured = Counter(a.phase for event in events for a in event.arrivals if a.readings)
    if counts := [f"{phase} in {measured[phase]}" for phase in phases if measured[phase]]:
        yield f"slowness measured for {', '.join(counts)} of them"
    timed = any(e.timed and any(wave_of(a.phase) == "P" for a in e.arrivals) for e in events)
    if any(event.first_p for event in events) and not timed:
        yield f"no origin times, so the first P's travel time is that of {view.model}"
    if unmeasured := [phase for phase in phases if not measured[phase]]:
        yield f"{', '.join(unmeasured)} not measured, so from {view.model}"
