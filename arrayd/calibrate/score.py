"""Score measured arrivals by the daemon's own bounds, and cross-validate a calibration."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

from arrayd.calibrate.learn import learn
from arrayd.calibrate.truth import ArrayModel, ConfirmedEvent
from arrayd.config.inventory import read_inventory
from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.phases import wave_of
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, iso
from arrayd.identify.expected import ExpectedBand, ExpectedPhase, expect, octaves_apart
from arrayd.identify.scoring import candidates

_PLAUSIBLE = 4.0
"""In 95% bounds: where the Student-t's 99.9% bound lies."""
_MAX_FOLDS = 12
_MIN_MONTHS = 4


@dataclass(frozen=True, slots=True)
class Score:
    site: str | None
    group: str | None
    candidates: dict[str, float]
    accepted: tuple[str, ...]


class Reliability(NamedTuple):
    """The verdicts whose stated probability lay in one range."""

    stated: float
    observed: float
    verdicts: int


@dataclass(frozen=True, slots=True)
class Accuracy:
    count: int
    right_group: float
    right_site: float
    within_bounds: float
    reliability: tuple[Reliability, ...]
    confusion: Counter[tuple[str, str | None]]
    """By true site and most probable site."""

    def __str__(self) -> str:
        return (
            f"Of {self.count} arrivals: {self.right_group:.1%} in the right group,"
            f" {self.right_site:.1%} at the right site,"
            f" {self.within_bounds:.1%} within their site's 95% bounds."
        )


class Scorer:
    """Scores one array's arrivals against a set of sites."""

    def __init__(self, sites: Sequence[SiteTemplate], view: ArrayModel) -> None:
        self._array = view.array
        self._sites = {site.site: site for site in sites}
        self._phases = {s.site: expect(s, view.array, view.place, None, view.times) for s in sites}

    def score(
        self,
        slowness: Slowness,
        phase: str = "P",
        band_hz: Band | None = None,
        time: Time | None = None,
        snr: float | None = None,
    ) -> Score:
        """With a `time`, blasting hours rank the accepted sites. With no band, each site's best."""
        likelihoods, accepted = {}, []
        for site, phases in self._phases.items():
            bands = [_nearest(each.bands, band_hz) for each in _meant(phases, phase)]
            distance = min((band.distance(slowness) for band in bands), default=_PLAUSIBLE)
            if distance < _PLAUSIBLE:
                likelihoods[site] = max(band.log_density(slowness) for band in bands)
            if distance <= 1.0:
                accepted.append(site)
        if not accepted:  # four times an uncalibrated site's bounds would hold anything
            likelihoods = {
                site: value
                for site, value in likelihoods.items()
                if all(each.calibrated for each in _meant(self._phases[site], phase))
            }
        sites = self._sites.values()
        size = (self._array, snr) if snr and wave_of(phase) == "P" else None
        ranked = candidates(likelihoods, sites, time or 0, time is not None, accepted, size)
        best = next(iter(ranked), None)
        return Score(
            site=best,
            group=self._sites[best].group if best else None,
            candidates=ranked,
            accepted=tuple(site for site in ranked if site in accepted),
        )


def array_place(sites: Sequence[SiteTemplate], array: str) -> Place:
    """Where an array stands: as the templates record it, or else as the package does."""
    for site in sites:
        if array in site.arrays and (place := site.arrays[array].place):
            return place
    for file in sorted(shipped("geometry").glob("*.csv")):
        if file.stem == array.casefold():
            return read_inventory(file).geometry(array).reference
    known = sorted({name for site in sites for name, each in site.arrays.items() if each.place})
    remedy = f"write {' or '.join(known)}, or " * bool(known) + "give its --inventory"
    raise InputError(Problem(f"no template says where {array!r} stands", remedy, field="--array"))


def accuracy(verdicts: Iterable[tuple[SiteTemplate, Score]]) -> Accuracy:
    """How well scores name their true sites. Give at least one."""
    pairs = list(verdicts)
    fifths: list[list[tuple[float, bool]]] = [[] for _ in range(5)]
    for site, score in pairs:
        if score.site:
            stated = score.candidates[score.site]
            fifths[min(int(stated * 5), 4)].append((stated, score.site == site.site))
    same_group = [
        score.site == site.site or (site.group is not None and score.group == site.group)
        for site, score in pairs
    ]
    return Accuracy(
        count=len(pairs),
        right_group=fmean(same_group),
        right_site=fmean([score.site == site.site for site, score in pairs]),
        within_bounds=fmean([site.site in score.accepted for site, score in pairs]),
        reliability=tuple(
            Reliability(fmean([p for p, _ in each]), fmean([hit for _, hit in each]), len(each))
            for each in fifths
            if each
        ),
        confusion=Counter((site.site, score.site) for site, score in pairs),
    )


def _meant(phases: Sequence[ExpectedPhase], name: str) -> list[ExpectedPhase]:
    """A table's Pn may be a site's Pg: near the crossover nobody can tell them apart."""
    kin = [phase for phase in phases if wave_of(phase.phase) == wave_of(name)]
    return [p for p in kin if p.phase == name] or (kin[:1] if wave_of(name) == "P" else kin)


def _nearest(bands: Sequence[ExpectedBand], band_hz: Band | None) -> ExpectedBand:
    if band_hz is None:
        return bands[0]
    return min(bands, key=lambda band: octaves_apart(band.band_hz, band_hz))


@dataclass(frozen=True, slots=True)
class Validation:
    scheme: str
    by_slowness: Accuracy
    with_schedule: Accuracy

    def __str__(self) -> str:
        bins = (
            f"{each.stated:.2f} stated, {each.observed:.2f} right ({each.verdicts})"
            for each in self.by_slowness.reliability
        )
        return (
            f"Cross-validated on first P, {self.scheme}.\n{self.by_slowness}\n"
            f"With the schedule, {self.with_schedule.right_site:.1%} at the right site.\n"
            f"Probabilities: {'; '.join(bins)}."
        )


def cross_validate(
    sites: Sequence[SiteTemplate], events: Sequence[ConfirmedEvent], view: ArrayModel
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
                score = scorer.score(
                    reading.slowness, "P", reading.setting.band_hz, time, reading.snr
                )
                verdicts.append((truth[event.site], score))
    return Validation(scheme, accuracy(plain), accuracy(timed))


def _folds(events: Sequence[ConfirmedEvent]) -> tuple[str, list[Sequence[ConfirmedEvent]]]:
    """Runs in time, since neighbouring blasts share their bench and their weather."""
    months: dict[str, list[ConfirmedEvent]] = {}
    for event in events:
        months.setdefault(iso(event.origin_time)[:7], []).append(event)
    if _MIN_MONTHS <= len(months) <= _MAX_FOLDS:
        return "leaving out a month at a time", list(months.values())
    if len(events) <= _MAX_FOLDS:
        return "leaving out an event at a time", [[event] for event in events]
    edges = [len(events) * k // 10 for k in range(11)]
    return "leaving out a tenth at a time", [events[edges[k] : edges[k + 1]] for k in range(10)]
