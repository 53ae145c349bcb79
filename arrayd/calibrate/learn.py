"""Confirmed events to site templates: travel times, bands, and when and how hard sites blast."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayd.calibrate.bands import BandFit, choose_bands, fit_bands
from arrayd.calibrate.truth import ArrayModel, ConfirmedEvent, EventSource, LeftOut
from arrayd.config.rules import Rule
from arrayd.config.templates import WEEKDAYS, ArrayTemplate, PhaseTemplate, SiteTemplate
from arrayd.core.phases import wave_of
from arrayd.core.time import DAY, NS, iso
from arrayd.identify.expected import MODEL_RANGE_KM, model_tolerance_s
from arrayd.identify.scoring import local_time

_PRIOR_EVENTS = 3
_TOLERANCE_SIGMAS = 2.5
_MIN_WATCH_DAYS = 30.0
"""Rates are taken over at least this long, so that one busy night does not inflate them."""
_MIN_DAYS = 5
_MIN_SIZES = 8
_HOUR_SPREAD = 0.75
_MIN_PERCENT = 0.5
_MIN_WEEKS = 4
_ANY_DAY_EVENTS = 14.0
"""That a site blasts on any weekday weighs as so many events."""
_SNR_SPREAD = 0.7
"""Of the logarithm of one site's SNRs, before any is seen. The weather alone gives half of it."""
_NATURAL = (
    "earthquake",
    "ice quake",
    "volcanic eruption",
    "landslide",
    "rockslide",
    "snow avalanche",
)
"""These keep no schedule, whatever the hours of a few may suggest."""


@dataclass(frozen=True)
class Calibration:
    view: ArrayModel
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
    view: ArrayModel,
    left_out: Sequence[LeftOut] = (),
    surface_velocity_km_s: float | None = None,
) -> Calibration:
    """A template for every site. One with no events keeps the model's phases."""
    by_site: dict[str, list[ConfirmedEvent]] = defaultdict(list)
    for event in events:
        by_site[event.site].append(event)
    fits, wild = fit_bands({site.site: site for site in sites}, events, view)
    days = watched_days(events)
    templates = []
    for site in sites:
        own = by_site[site.site]
        kin = [
            (s, by_site[s.site]) for s in sites if s is site or site.group == s.group is not None
        ]
        district = [event for _, each in kin for event in each]
        phases = _phases(site, kin, [fit for fit in fits if fit.site == site.site], view)
        array = ArrayTemplate(
            latitude=round(view.place.latitude, 4),
            longitude=round(view.place.longitude, 4),
            usual_snr=usual_snr(own),
            snr=typical_snr(own, district),
            surface_velocity_km_s=surface_velocity_km_s,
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
            learnt["events_per_day"] = events_per_day(own, days)
            if site.event_type not in _NATURAL:
                learnt["hours"] = hours(own, district, site.timezone)
                learnt["weekdays"] = weekdays(own, district, site.timezone)
            learnt["usual_ml"] = usual_ml(own)
        templates.append(site.model_copy(update=learnt))
    unused = sorted([*left_out, *wild], key=lambda each: each.time)
    return Calibration(view, tuple(templates), tuple(events), tuple(fits), tuple(unused))


def _phases(
    site: SiteTemplate,
    district: Sequence[tuple[SiteTemplate, Sequence[ConfirmedEvent]]],
    fits: Sequence[BandFit],
    view: ArrayModel,
) -> dict[str, PhaseTemplate]:
    events = next(events for other, events in district if other is site)
    first = first_phase(site, events, view)
    delay_s = first_delay_s(site, district, view)
    first_s = max(view.time_s(site, first) + (delay_s or 0.0), 0.01)
    later = later_times(site, events, view, first_s)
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
    events: Sequence[ConfirmedEvent], phases: Mapping[str, PhaseTemplate], view: ArrayModel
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


def first_phase(site: SiteTemplate, events: Sequence[ConfirmedEvent], view: ArrayModel) -> str:
    """The earliest P that the events name, or else the model's."""
    named = {a.phase for event in events for a in event.arrivals if wave_of(a.phase) == "P"}
    return min(named, key=lambda phase: view.time_s(site, phase), default=view.first(site))


def first_delay_s(
    site: SiteTemplate,
    district: Sequence[tuple[SiteTemplate, Sequence[ConfirmedEvent]]],
    view: ArrayModel,
) -> float | None:
    """How late the first P is on the model. None where no origin time is known.

    Origin times are seldom good to under a second, so a site leans on its district.
    """
    delays = {other.site: _delays_s(other, events, view) for other, events in district}
    own, pooled = delays[site.site], [delay for each in delays.values() for delay in each]
    if not own:
        return None
    total = len(own) * statistics.median(own) + _PRIOR_EVENTS * statistics.median(pooled)
    return total / (len(own) + _PRIOR_EVENTS)


def later_times(
    site: SiteTemplate, events: Sequence[ConfirmedEvent], view: ArrayModel, first_s: float
) -> Mapping[str, tuple[float, float]]:
    """The travel time and the tolerance of each picked phase that follows the first P.

    They rest on its lag behind that P, which the origin time's error does not touch.
    """
    first = first_phase(site, events, view)
    lags: dict[str, list[float]] = {}
    for event in events:
        onset = event.arrival(first)
        anchored = onset is not None and onset.picked
        start_s = (onset.time - event.origin_time) / NS if onset and anchored else first_s
        for arrival in event.arrivals:
            if arrival.picked and arrival.phase != first and (anchored or event.timed):
                lag_s = (arrival.time - event.origin_time) / NS - start_s
                lags.setdefault(arrival.phase, []).append(lag_s)
    return {
        phase: (first_s + statistics.median(found), _tolerance_s(site, phase, found, view))
        for phase, found in lags.items()
        if first_s + statistics.median(found) > 0.1
    }


def _delays_s(
    site: SiteTemplate, events: Sequence[ConfirmedEvent], view: ArrayModel
) -> list[float]:
    phase = first_phase(site, events, view)
    model_s = view.time_s(site, phase)
    return [
        (arrival.time - event.origin_time) / NS - model_s
        for event in events
        if event.timed and (arrival := event.arrival(phase)) and arrival.picked
    ]


def _tolerance_s(site: SiteTemplate, phase: str, lags_s: list[float], view: ArrayModel) -> float:
    """Never wider than the model's, which is what still rejects a source at another distance."""
    most_s = model_tolerance_s(phase, view.distance_km(site), site.diameter_km)
    middle_s = statistics.median(lags_s)
    squares = math.fsum(min(abs(lag_s - middle_s), most_s) ** 2 for lag_s in lags_s)
    squares += _PRIOR_EVENTS * (most_s / _TOLERANCE_SIGMAS) ** 2
    variance = squares / (len(lags_s) - 1 + _PRIOR_EVENTS) * (1 + 1 / len(lags_s))
    return min(max(_TOLERANCE_SIGMAS * math.sqrt(variance), 0.6 * most_s), most_s)


def watched_days(events: Iterable[ConfirmedEvent]) -> dict[EventSource, float]:
    """The days that each file spans. It is taken to cover all of its sites for all of them."""
    times = defaultdict(list)
    for event in events:
        times[event.listing].append(event.origin_time)
    return {listing: (max(each) - min(each)) / DAY for listing, each in times.items()}


def events_per_day(events: Sequence[ConfirmedEvent], days: dict[EventSource, float]) -> float:
    watched = sum(days[listing] for listing in dict.fromkeys(e.listing for e in events))
    return float(f"{(len(events) + 1) / max(watched, _MIN_WATCH_DAYS):.2g}")


def hours(
    events: Sequence[ConfirmedEvent], district: Sequence[ConfirmedEvent], timezone: str
) -> dict[int, float] | None:
    """The percentage of events in each local hour. The district weighs as one more event."""
    if len({event.origin_time // DAY for event in district}) < _MIN_DAYS:
        return None
    borrowed = max(1, _MIN_DAYS - len(events))
    counts = _by_hour(events, timezone) + borrowed * _by_hour(district, timezone) / len(district)
    percent = 100 * counts / counts.sum()
    seen = {local_time(timezone, event.origin_time).hour for event in events}
    return {
        hour: max(1, round(percent[hour]))
        for hour in range(24)
        if percent[hour] >= _MIN_PERCENT or hour in seen
    }


def weekdays(
    events: Sequence[ConfirmedEvent], district: Sequence[ConfirmedEvent], timezone: str
) -> dict[str, float] | None:
    """The percentage of events on each local weekday."""
    if len({event.origin_time // (7 * DAY) for event in district}) < _MIN_WEEKS:
        return None
    days = [local_time(timezone, event.origin_time).weekday() for event in events]
    counts = np.bincount(days, minlength=7) + _ANY_DAY_EVENTS / 7
    return dict(
        zip(WEEKDAYS, np.maximum(np.rint(100 * counts / counts.sum()), 1).tolist(), strict=True)
    )


def usual_ml(events: Sequence[ConfirmedEvent]) -> tuple[float, float] | None:
    sizes = [event.ml for event in events if event.ml is not None]
    if len(sizes) < _MIN_SIZES:
        return None
    least, most = np.percentile(sizes, [2, 98]).tolist()
    return round(least - 0.3, 1), round(most + 0.3, 1)


def usual_snr(events: Sequence[ConfirmedEvent]) -> tuple[float, float] | None:
    """With a factor of two to spare: the noise alone changes that much with the weather."""
    sizes = _snrs(events)
    if len(sizes) < _MIN_SIZES:
        return None
    least, most = np.percentile(sizes, [2, 98]).tolist()
    return float(f"{least / 2:.2g}"), float(f"{most * 2:.2g}")


def typical_snr(
    events: Sequence[ConfirmedEvent], district: Sequence[ConfirmedEvent]
) -> tuple[float, float] | None:
    """The median and the factor of its scatter. A site with few events leans on its district."""
    own, kin = np.log(_snrs(events)), np.log(_snrs(district))
    if not len(own) or len(kin) < _MIN_SIZES:
        return None
    middle = (own.sum() + kin.mean()) / (len(own) + 1)
    variance = (((own - middle) ** 2).sum() + _PRIOR_EVENTS * _SNR_SPREAD**2) / (
        len(own) + _PRIOR_EVENTS
    )
    factor = math.exp(math.sqrt(variance * (1 + 1 / len(own))))
    return float(f"{math.exp(middle):.3g}"), min(max(round(factor, 2), 1.1), 1000.0)


def _snrs(events: Sequence[ConfirmedEvent]) -> list[float]:
    firsts = (event.first_p.readings for event in events if event.first_p)
    return [snr for readings in firsts if (snr := max(r.snr or 0.0 for r in readings))]


def _by_hour(events: Sequence[ConfirmedEvent], timezone: str) -> NDArray[np.float64]:
    local = [local_time(timezone, event.origin_time) for event in events]
    clock = np.array([time.hour + time.minute / 60 for time in local])
    apart = (np.arange(24)[:, None] + 0.5 - clock + 12) % 24 - 12
    kernels = np.exp(-0.5 * (apart / _HOUR_SPREAD) ** 2)
    return (kernels / kernels.sum(0)).sum(1)
