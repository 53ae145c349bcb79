"""How often a site blasts, at which hours, and how hard."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from arrayd.calibrate.truth import ConfirmedEvent, EventSource
from arrayd.core.time import DAY
from arrayd.identify.scoring import local_time

_SHORTEST_WATCH_DAYS = 30.0
"""One busy night says little about a rate."""
_FEWEST_DAYS = 5
_FEWEST_SIZES = 8
_HOUR_SPREAD = 0.75
_MIN_PERCENT = 0.5


def watched_days(events: Iterable[ConfirmedEvent]) -> dict[EventSource, float]:
    """How long each file kept watch. It watched all of its sites for the whole of that time."""
    times = defaultdict(list)
    for event in events:
        times[event.listing].append(event.origin_time)
    return {listing: (max(each) - min(each)) / DAY for listing, each in times.items()}


def events_per_day(events: Sequence[ConfirmedEvent], days: dict[EventSource, float]) -> float:
    watched = sum(days[listing] for listing in dict.fromkeys(e.listing for e in events))
    return float(f"{(len(events) + 1) / max(watched, _SHORTEST_WATCH_DAYS):.2g}")


def hours(
    events: Sequence[ConfirmedEvent], district: Sequence[ConfirmedEvent], timezone: str
) -> dict[int, float] | None:
    """The percentage of events in each local hour. The district weighs as one more event."""
    if len({event.origin_time // DAY for event in district}) < _FEWEST_DAYS:
        return None
    borrowed = max(1, _FEWEST_DAYS - len(events))
    counts = _by_hour(events, timezone) + borrowed * _by_hour(district, timezone) / len(district)
    percent = 100 * counts / counts.sum()
    seen = {local_time(timezone, event.origin_time).hour for event in events}
    return {
        hour: max(1, round(percent[hour]))
        for hour in range(24)
        if percent[hour] >= _MIN_PERCENT or hour in seen
    }


def usual_ml(events: Sequence[ConfirmedEvent]) -> tuple[float, float] | None:
    sizes = [event.ml for event in events if event.ml is not None]
    if len(sizes) < _FEWEST_SIZES:
        return None
    least, most = np.percentile(sizes, [2, 98]).tolist()
    return round(least - 0.3, 1), round(most + 0.3, 1)


def usual_snr(events: Sequence[ConfirmedEvent]) -> tuple[float, float] | None:
    """With a factor of two to spare: the noise alone changes that much with the weather."""
    firsts = (event.first_p.readings for event in events if event.first_p)
    sizes = [snr for readings in firsts if (snr := max(r.snr or 0.0 for r in readings))]
    if len(sizes) < _FEWEST_SIZES:
        return None
    least, most = np.percentile(sizes, [2, 98]).tolist()
    return float(f"{least / 2:.2g}"), float(f"{most * 2:.2g}")


def _by_hour(events: Sequence[ConfirmedEvent], timezone: str) -> NDArray[np.float64]:
    local = [local_time(timezone, event.origin_time) for event in events]
    clock = np.array([time.hour + time.minute / 60 for time in local])
    apart = (np.arange(24)[:, None] + 0.5 - clock + 12) % 24 - 12
    kernels = np.exp(-0.5 * (apart / _HOUR_SPREAD) ** 2)
    return (kernels / kernels.sum(0)).sum(1)
