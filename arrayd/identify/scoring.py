"""How probable each site is."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from statistics import fmean
from typing import Any
from zoneinfo import ZoneInfo

from arrayd.config.templates import WEEKDAYS, SiteTemplate
from arrayd.core.probability import student
from arrayd.core.time import Time, to_datetime
from arrayd.identify.expected import FREEDOM
from arrayd.identify.parameters import SITE_TEST


def candidates(
    log_likelihoods: Mapping[str, float],
    sites: Iterable[SiteTemplate],
    time: Time,
    schedule: bool,
    accepted: Collection[str] | None = None,
    snr: tuple[str, float] | None = None,
) -> dict[str, float]:
    """The probability of each site in `log_likelihoods`, given that it is one of them, best first.

    `accepted` are those that passed their tests: by default, all. The others never come first,
    and the schedule and the size only share out what the accepted sites hold between them. `snr`
    is an array and the SNR of the first P there.
    """
    known = {site.site: site for site in sites if site.site in log_likelihoods}
    best = max(log_likelihoods.values(), default=0.0)
    weights = {
        name: math.exp(value - best) * known[name].events_per_day
        for name, value in log_likelihoods.items()
    }
    held = {name: w for name, w in weights.items() if accepted is None or name in accepted}
    if any(held.values()):
        sizes = _size_likelihoods([known[name] for name in held], snr)
        timed = {
            name: weight * sizes[name] * (schedule_share(known[name], time) if schedule else 1.0)
            for name, weight in held.items()
        }
        factor = math.fsum(held.values()) / math.fsum(timed.values())
        held = {name: weight * factor for name, weight in timed.items()}
    ceiling = SITE_TEST.max_rejected_share * max(held.values(), default=math.inf)
    weights = {name: min(weight, ceiling) for name, weight in weights.items()} | held
    total = math.fsum(weights.values())
    return {name: weights[name] / total for name in sorted(weights, key=lambda n: (-weights[n], n))}


def local_time(timezone: str, time: Time) -> datetime:
    return to_datetime(time).astimezone(ZoneInfo(timezone))


def schedule_share(site: SiteTemplate, time: Time) -> float:
    """The share of the site's events that fall in this local hour of the week."""
    local = local_time(site.timezone, time)
    return _share(site.hours, local.hour, 24) * _share(site.weekdays, WEEKDAYS[local.weekday()], 7)


def _share(weights: Mapping[Any, float] | None, key: object, count: int) -> float:
    if not weights:
        return 1 / count
    off = SITE_TEST.off_schedule_share
    return (1 - off) * weights.get(key, 0.0) / math.fsum(weights.values()) + off / count


def _size_likelihoods(
    sites: Sequence[SiteTemplate], snr: tuple[str, float] | None
) -> dict[str, float]:
    """A Student-t in the logarithm of the SNR. A site that does not know its own gets the mean."""
    found = {}
    for site in sites if snr and snr[1] > 0 else ():
        assert snr
        if snr[0] in site.arrays and (usual := site.arrays[snr[0]].snr):
            spread = math.log(usual[1])
            sigmas = math.log(snr[1] / usual[0]) / spread
            density = student(sigmas**2, FREEDOM) / spread
            found[site.site] = density**SITE_TEST.size_weight
    usual_fit = fmean(found.values()) if found else 1.0
    return {site.site: found.get(site.site, usual_fit) for site in sites}
