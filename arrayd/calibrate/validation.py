"""Accuracy on events that the calibration did not see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from arrayd.calibrate.learn import learn
from arrayd.calibrate.score import Accuracy, Score, Scorer, accuracy
from arrayd.calibrate.truth import ConfirmedEvent, Viewpoint
from arrayd.config.templates import SiteTemplate
from arrayd.core.time import iso

_MAX_FOLDS = 12
_FEWEST_MONTHS = 4


@dataclass(frozen=True, slots=True)
class Validation:
    scheme: str
    by_slowness: Accuracy
    with_schedule: Accuracy

    def __str__(self) -> str:
        bins = (
            f"{each.stated:.2f} stated, {each.observed:.2f} right ({each.count})"
            for each in self.by_slowness.reliability
        )
        return (
            f"Cross-validated on first P, {self.scheme}.\n{self.by_slowness}\n"
            f"With blasting hours, {self.with_schedule.right_site:.1%} at the right site.\n"
            f"Probabilities: {'; '.join(bins)}."
        )


def cross_validate(
    sites: Sequence[SiteTemplate], events: Sequence[ConfirmedEvent], view: Viewpoint
) -> Validation | None:
    """Score each event's first P by templates made without it. None with too few events."""
    events = [replace(e, arrivals=(e.first_p,) if e.first_p else ()) for e in events]
    measured = [event for event in events if event.arrivals]
    if len(measured) < 3:
        return None
    scheme, folds = _folds(measured)
    truth = {site.site: site for site in sites}
    plain: list[tuple[SiteTemplate, Score]] = []
    timed: list[tuple[SiteTemplate, Score]] = []
    for fold in folds:
        held = set(map(id, fold))
        calibration = learn(sites, [event for event in events if id(event) not in held], view)
        scorer = Scorer(calibration.sites, view)
        for event in fold:
            arrival = event.arrivals[0]
            # As the daemon does: the site's best setting in which the arrival can be measured.
            own = [f for f in calibration.fits if (f.site, f.phase) == (event.site, arrival.phase)]
            readings = {reading.setting: reading for reading in arrival.readings}
            usable = (readings[fit.setting] for fit in own if fit.setting in readings)
            reading = next(usable, arrival.readings[0])
            for verdicts, time in (plain, None), (timed, arrival.time):
                score = scorer.score(reading.slowness, "P", reading.setting.band_hz, time)
                verdicts.append((truth[event.site], score))
    return Validation(scheme, accuracy(plain), accuracy(timed))


def _folds(events: Sequence[ConfirmedEvent]) -> tuple[str, list[Sequence[ConfirmedEvent]]]:
    """Runs in time, since neighbouring blasts share their bench and their weather."""
    months: dict[str, list[ConfirmedEvent]] = {}
    for event in events:
        months.setdefault(iso(event.origin_time)[:7], []).append(event)
    if _FEWEST_MONTHS <= len(months) <= _MAX_FOLDS:
        return "leaving out a month at a time", list(months.values())
    if len(events) <= _MAX_FOLDS:
        return "leaving out an event at a time", [[event] for event in events]
    edges = [len(events) * k // 10 for k in range(11)]
    return "leaving out a tenth at a time", [events[edges[k] : edges[k + 1]] for k in range(10)]
