"""How probable each site is."""

import math
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from zoneinfo import ZoneInfo

from arrayd.config.templates import SiteTemplate
from arrayd.core.time import Time, to_datetime
from arrayd.identify.parameters import SITE_TEST


def candidates(
    log_likelihoods: Mapping[str, float],
    sites: Iterable[SiteTemplate],
    time: Time,
    schedule: bool,
    accepted: Collection[str] | None = None,
) -> dict[str, float]:
    """The probability of each site in `log_likelihoods`, given that it is one of them, best first.

    `accepted` are those that passed their tests: by default, all. The others never come first,
    and the blasting hours only share out what the accepted sites hold between them.
    """
    known = {site.site: site for site in sites if site.site in log_likelihoods}
    best = max(log_likelihoods.values(), default=0.0)
    weights = {
        name: math.exp(value - best) * known[name].events_per_day
        for name, value in log_likelihoods.items()
    }
    held = {name: w for name, w in weights.items() if accepted is None or name in accepted}
    if schedule and any(held.values()):
        timed = {name: weight * hour_share(known[name], time) for name, weight in held.items()}
        factor = math.fsum(held.values()) / math.fsum(timed.values())
        held = {name: weight * factor for name, weight in timed.items()}
    ceiling = SITE_TEST.max_rejected_share * max(held.values(), default=math.inf)
    weights = {name: min(weight, ceiling) for name, weight in weights.items()} | held
    total = math.fsum(weights.values())
    return {name: weights[name] / total for name in sorted(weights, key=lambda n: (-weights[n], n))}


def local_time(timezone: str, time: Time) -> datetime:
    return to_datetime(time).astimezone(ZoneInfo(timezone))


def hour_share(site: SiteTemplate, time: Time) -> float:
    """The share of the site's events that fall in this local hour."""
    if not site.hours:
        return 1 / 24
    weight = site.hours.get(local_time(site.timezone, time).hour, 0.0)
    off = SITE_TEST.off_schedule_share
    return (1 - off) * weight / math.fsum(site.hours.values()) + off / 24
