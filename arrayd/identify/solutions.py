"""Competing hypotheses to one solution: its site, candidates and wave trains."""

import math
from collections.abc import Iterable, Sequence

from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import Place
from arrayd.core.phases import family_by_velocity, wave_of
from arrayd.core.records import Check, Detection, PhaseEvidence
from arrayd.core.solution import Solution
from arrayd.core.time import Time, ns
from arrayd.identify.expected import ExpectedPhase
from arrayd.identify.hypothesis import SiteHypothesis
from arrayd.identify.phases import PhaseTrial
from arrayd.identify.scoring import candidates
from arrayd.identify.several_arrays import Expected, as_neighbour, joint_likelihoods, shared_onsets
from arrayd.identify.wave_train import SAME_DIRECTION_DEG, PhaseWindow, WaveTrain, comes_from
from arrayd.locate.traveltimes import TravelTimes

LONGEST_CODA_S = 120.0
MIN_PROBABILITY = 0.001


def rank(
    hypotheses: Sequence[SiteHypothesis],
    schedule: bool,
    sites: Iterable[SiteTemplate] = (),
    expected: Expected | None = None,
) -> tuple[SiteHypothesis, dict[str, float]] | None:
    """The hypothesis that the event is filed under, and the probability of each rival site."""
    statuses = [hypothesis.status for hypothesis in hypotheses]
    best = next((status for status in ("identified", "likely") if status in statuses), None)
    if best is None:
        return None
    accepted: dict[str, SiteHypothesis] = {}
    for hypothesis, status in zip(hypotheses, statuses, strict=True):
        known = accepted.get(hypothesis.site.site)
        if status == best and (known is None or len(hypothesis.picked) > len(known.picked)):
            accepted[hypothesis.site.site] = hypothesis
    fullest = max(accepted.values(), key=lambda hypothesis: len(hypothesis.picked))
    group = fullest.site.group
    district = {site.site: site for site in sites if group and site.group == group}
    heard = (one for one in hypotheses if one.site.site in district or one.site.site in accepted)
    shared = shared_onsets(fullest, heard)
    if shared and expected:
        for name in (name for name in district if name not in accepted):
            if other := as_neighbour(fullest, shared, district[name], expected):
                accepted[name] = other
    timing = {site: _timing(hypothesis) for site, hypothesis in accepted.items()}
    groups = {hypothesis.site.group for hypothesis in accepted.values()} - {None}
    # One blast in twenty lies outside its site's bounds, so a neighbour that just failed counts.
    rivals = {
        hypothesis.site.site: hypothesis
        for hypothesis in hypotheses
        if hypothesis.site.group in groups and hypothesis.anchor.has_onset
    } | accepted
    likelihoods = {
        site: _slowness_likelihood(hypothesis.anchor) + timing.get(site, min(timing.values()))
        for site, hypothesis in rivals.items()
    }
    templates = {name: hypothesis.site for name, hypothesis in rivals.items()}
    if expected and (joint := joint_likelihoods(shared, templates | district, expected)):
        likelihoods, templates = joint, templates | district
    origin = next(iter(accepted.values())).origin
    first = fullest.anchor
    snr = (
        (first.expected.array, first.found.snr)
        if first.found and wave_of(first.expected.phase) == "P"
        else None
    )
    probabilities = candidates(likelihoods, templates.values(), origin, schedule, accepted, snr)
    return accepted[next(iter(probabilities))], {
        s: p for s, p in probabilities.items() if p >= MIN_PROBABILITY
    }


def _slowness_likelihood(anchor: PhaseTrial) -> float:
    """Of the first P alone: S slownesses scatter too much to tell neighbours apart."""
    assert anchor.found is not None
    return anchor.band.log_density(anchor.found.slowness, anchor.found.peak.error_s_km)


def _timing(hypothesis: SiteHypothesis) -> float:
    """How well the best secondary onset keeps its time, as a log likelihood."""
    shares = [
        abs(trial.found.time - trial.due) / ns(trial.tolerance_s)
        for trial in hypothesis.picked
        if trial.found and trial is not hypothesis.anchor
    ]
    return -(min(shares, default=1.0) ** 2)


def to_solution(
    solution_id: str,
    hypothesis: SiteHypothesis,
    probabilities: dict[str, float],
    unheard: Sequence[PhaseEvidence],
) -> Solution:
    """`unheard` are the template's phases at arrays with no data."""
    site, status = hypothesis.site, hypothesis.status or "likely"
    trials = sorted(hypothesis.trials, key=lambda t: (t.expected.array, t.expected.travel_time_s))
    heard = [trial.evidence() for trial in trials if trial.found]
    arrays = {phase.array for phase in heard}
    gaps = (t.evidence() for t in trials if not t.found and t.expected.array in arrays)
    silent = {(phase.array, phase.phase): phase for phase in (*unheard, *gaps)}
    firsts = (t for t in hypothesis.picked if wave_of(t.expected.phase) == "P")
    calibrated = any(t.expected.calibrated for t in (hypothesis.anchor, *firsts))
    lone = not calibrated and all(
        t.found and t.found.peak.sensors == 1 for t in hypothesis.picked if t.expected.phase != "I"
    )
    picks = ", ".join(f"{t.expected.array}.{t.expected.phase}" for t in hypothesis.picked)
    holds = site.rule.holds({(t.expected.array, t.expected.phase) for t in hypothesis.picked})
    verb = "holds" if holds else "does not hold"
    text = f"the rule `{site.rule}` {verb}: picked {picks or 'nothing'}"
    return Solution(
        id=solution_id,
        time=hypothesis.origin,
        phases=(*heard, *(silent[key] for key in sorted(silent))),
        start=site.place,
        status=status,
        site=site.site,
        candidates=probabilities,
        calibrated=calibrated,
        event_type=site.event_type,
        doubts=("a lone, uncalibrated station gives direction only to about 15°",) * lone,
        checks=(Check("rule", holds, None, None, text), *filter(None, [hypothesis.elsewhere])),
        no_site_probability=hypothesis.elsewhere.value if hypothesis.elsewhere else None,
        notes=("uncalibrated: the bounds and times are the velocity model's",) * (not calibrated),
    )


def nearest_detection(pick: PhaseEvidence, detections: Iterable[Detection]) -> Detection | None:
    """The detection of the same wave. It was picked in another band, and so at another time."""
    time, reach, slowness = pick.time or 0, ns(pick.window_s or 0.0), pick.slowness
    alike = (
        each
        for each in detections
        if each.array == pick.array
        and abs(each.time - time) <= reach
        and slowness
        and family_by_velocity(each.slowness) == family_by_velocity(slowness)
        and comes_from(each, slowness.backazimuth_deg, SAME_DIRECTION_DEG)
    )
    return min(alike, key=lambda each: abs(each.time - time), default=None)


def wave_train_of(
    hypothesis: SiteHypothesis, phases: Sequence[ExpectedPhase], array: Place, times: TravelTimes
) -> WaveTrain:
    """What the event explains at one array: its picks, and the phases that are due there."""
    picks = {
        trial.expected.phase: trial.found
        for trial in hypothesis.picked
        if trial.found and trial.expected.array == phases[0].array
    }
    arrivals = []
    for phase in phases:
        pick, wave = picks.get(phase.phase), family_by_velocity(phase.bands[0].slowness)
        if pick and phase.phase != "I":
            # Another band's pick may lie before this one, and ripple firing draws an onset out.
            early_s = min(phase.window_s / 3 + 2 * (pick.time_error_s or 0.0), phase.window_s)
            start, end = pick.time - ns(early_s), pick.time + ns(phase.window_s)
        else:
            due, reach = hypothesis.origin + ns(phase.travel_time_s), ns(phase.time_tolerance_s)
            start, end = due - reach, due + reach + ns(phase.window_s / 3)
        arrivals.append(PhaseWindow(wave, start, end))
    first = picks.get(phases[0].phase)
    slowness = first.slowness if first else phases[0].bands[0].slowness
    if wave_of(phases[0].phase) == "P":
        start = hypothesis.origin + ns(phases[0].travel_time_s)
        distance_km = array.path_to(hypothesis.site.place)[0]
        arrivals += _unlisted(phases, start, abs(slowness), distance_km, times)
    later = sorted((p for p in picks.values() if p is not first), key=lambda pick: pick.time)
    largest = max((pick.snr for pick in picks.values()), default=1.0)
    coda_s = min(LONGEST_CODA_S, 20 + 25 * math.log10(max(largest, 1.0)))
    return WaveTrain(
        slowness.backazimuth_deg,
        min(arrival.start for arrival in arrivals),
        max(arrival.end for arrival in arrivals) + ns(coda_s),
        tuple(arrivals),
        max((pick.amplitude for pick in picks.values()), default=math.inf),
        tuple(pick.time for pick in picks.values()),
        (first, later[0]) if first and later else None,
    )


def _unlisted(
    phases: Sequence[ExpectedPhase],
    first_onset: Time,
    first_s_km: float,
    distance_km: float,
    times: TravelTimes,
) -> list[PhaseWindow]:
    """The model's phases that the template does not test. They arrive all the same."""
    first_s = times.time_s(phases[0].phase, distance_km)
    arrivals = []
    for name in sorted({"Pg", "Sn", "Lg"} - {phase.phase for phase in phases}):
        if first_s is not None and (time_s := times.time_s(name, distance_km)) is not None:
            due, reach = first_onset + ns(time_s - first_s), ns(1.0 + 0.005 * distance_km)
            slower = 1.06 * first_s_km if name == "Pg" else 0.0
            arrivals.append(PhaseWindow(wave_of(name), due - reach, due + reach, slower))
    return arrivals
