"""A site's travel times, and the tolerances of its later phases."""

import math
import statistics
from collections.abc import Mapping, Sequence

from arrayd.calibrate.truth import ConfirmedEvent, Viewpoint
from arrayd.config.rules import wave_of
from arrayd.config.templates import SiteTemplate
from arrayd.core.time import NS
from arrayd.identify.expected import model_tolerance_s

_PRIOR_EVENTS = 3
_TOLERANCE_SIGMAS = 2.5


def first_phase(site: SiteTemplate, events: Sequence[ConfirmedEvent], view: Viewpoint) -> str:
    """The earliest P that the events name, or else the model's."""
    named = {a.phase for event in events for a in event.arrivals if wave_of(a.phase) == "P"}
    return min(named, key=lambda phase: view.time_s(site, phase), default=view.first(site))


def first_delay_s(
    site: SiteTemplate,
    district: Sequence[tuple[SiteTemplate, Sequence[ConfirmedEvent]]],
    view: Viewpoint,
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
    site: SiteTemplate, events: Sequence[ConfirmedEvent], view: Viewpoint, first_s: float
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


def _delays_s(site: SiteTemplate, events: Sequence[ConfirmedEvent], view: Viewpoint) -> list[float]:
    phase = first_phase(site, events, view)
    model_s = view.time_s(site, phase)
    return [
        (arrival.time - event.origin_time) / NS - model_s
        for event in events
        if event.timed and (arrival := event.arrival(phase)) and arrival.picked
    ]


def _tolerance_s(site: SiteTemplate, phase: str, lags_s: list[float], view: Viewpoint) -> float:
    """Never wider than the model's, which is what still rejects a source at another distance."""
    most_s = model_tolerance_s(phase, view.distance_km(site), site.diameter_km)
    middle_s = statistics.median(lags_s)
    squares = math.fsum(min(abs(lag_s - middle_s), most_s) ** 2 for lag_s in lags_s)
    squares += _PRIOR_EVENTS * (most_s / _TOLERANCE_SIGMAS) ** 2
    variance = squares / (len(lags_s) - 1 + _PRIOR_EVENTS) * (1 + 1 / len(lags_s))
    return min(max(_TOLERANCE_SIGMAS * math.sqrt(variance), 0.6 * most_s), most_s)
