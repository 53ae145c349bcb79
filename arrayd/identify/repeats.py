"""What an event repeats of the known ones: their pattern, a master's waveforms, or a site's S.

The last two make an event of what fails its site's tests.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from arrayd.config.templates import SiteTemplate
from arrayd.core.details import Details, Match, Resemblance
from arrayd.core.phases import family_by_velocity, wave_of
from arrayd.core.records import Detection, Ellipse, content_id
from arrayd.core.solution import Epicentre, Solution
from arrayd.core.time import ns
from arrayd.detect.detector import to_detection
from arrayd.detect.window import ArrayWindow
from arrayd.identify.assignment import first_p
from arrayd.identify.expected import ExpectedPhase
from arrayd.identify.hypothesis import ArrayContext, SiteHypothesis, try_phases
from arrayd.identify.match_detector import claimed_site
from arrayd.identify.matchers import repeat_check, site_of
from arrayd.identify.parameters import SITE_TEST
from arrayd.identify.phases import PhaseTrial, try_onset, try_phase
from arrayd.identify.predictions import SearchWindows
from arrayd.identify.scoring import candidates
from arrayd.identify.searches import SiteSearches
from arrayd.identify.solutions import MIN_PROBABILITY, to_solution
from arrayd.identify.wave_train import WaveTrain
from arrayd.region.recogniser import Recogniser


def resemblance(
    hypothesis: SiteHypothesis, recogniser: Recogniser, window: ArrayWindow
) -> Resemblance | None:
    """The known events of an array's own calibration that a site's event is like."""
    onset = first_p(hypothesis, window.geometry.name)
    found = next((t.found for t in hypothesis.picked if t.found and t.found.time == onset), None)
    if found is None:
        return None
    first = to_detection(found, window.geometry, "")
    return recogniser.resemblance(
        recogniser.bearing(window, first),
        recogniser.envelopes(window, first, window.block.end),
        window.geometry.reference.path_to(hypothesis.site.place)[0],
    )


def of_master(
    detection: Detection, searches: SiteSearches, trains: Sequence[WaveTrain]
) -> tuple[Solution, SiteHypothesis] | None:
    """If it matches a master: its event, and the hypothesis that says when its phases are due."""
    recording, time = searches.arrays[detection.array], detection.time
    matchers, predicted = recording.matchers, searches.predicted[detection.array].ground
    if not matchers.banks:
        return None
    block = recording.cut(time - ns(matchers.before_s), time + ns(matchers.after_s))
    if (match := matchers.repeat(block, time, predicted)) is None:
        return None
    is_weak = claimed_site(detection) and not any(train.contains(detection) for train in trains)
    if match.correlation < match.chance and not is_weak:
        return None
    site = site_of(match.master)
    return _at_site(detection, match, searches.sites[site], predicted[site])


def _at_site(
    detection: Detection, match: Match, site: SiteTemplate, phases: Sequence[ExpectedPhase]
) -> tuple[Solution, SiteHypothesis]:
    wave = family_by_velocity(detection.slowness) or "P"
    expected = next((each for each in phases if wave_of(each.phase) == wave), phases[0])
    origin, radius_km = match.onset_time - ns(expected.travel_time_s), max(site.diameter_km, 1.0)
    check = repeat_check(match)
    solution = Solution(
        id=content_id("event", detection.id),
        time=origin,
        phases=(detection.as_phase(expected.phase),),
        epicentre=Epicentre(site.place, origin, None, Ellipse(radius_km, radius_km, 0.0)),
        status="identified" if site.rule.holds({(expected.array, expected.phase)}) else "likely",
        site=site.site,
        candidates={site.site: 1.0},
        calibrated=True,
        event_type=site.event_type,
        doubts=("another source in that direction could match its master as well",)
        * (not check.passed),
        checks=(check,),
        notes=("placed at the site, whose master it repeats",),
        details=Details(correlation={detection.array: match}),
    )
    due = PhaseTrial(expected, match.onset_time, expected.time_tolerance_s, expected.bands[0])
    return solution, SiteHypothesis(site, origin, due)


def weak_s(
    detection: Detection, searches: Sequence[SearchWindows], context: ArrayContext, schedule: bool
) -> Solution | None:
    """A lone S from a calibrated site's direction, for review.

    It is filed there only if the site's S is calibrated, and its P beam shows its direction too.
    """
    tried = list(_weak_hypotheses(detection, searches, context))
    aimed = [one for one in tried if one.trials[0].outcome in ("picked", "fits")]
    known = [one for one in tried if _has_known_s(one)]
    seen = [one for one in aimed if _has_known_s(one)]
    standing = seen or known or aimed
    if not standing:
        return None
    most = max(len(one.picked) for one in standing)
    best: dict[str, tuple[float, SiteHypothesis]] = {}
    for one in (one for one in standing if len(one.picked) == most):
        trials = (t for t in one.trials if t.expected.calibrated and t.outcome != "failed")
        fit = sum(
            t.band.log_density(t.found.slowness, t.found.peak.error_s_km) for t in trials if t.found
        )
        if one.site.site not in best or fit > best[one.site.site][0]:
            best[one.site.site] = fit, one
    sites = [one.site for _, one in best.values()]
    shares = candidates(
        {name: fit for name, (fit, _) in best.items()}, sites, detection.time, schedule
    )
    shares = {name: share for name, share in shares.items() if share >= MIN_PROBABILITY}
    one = best[next(iter(shares))][1]
    solution = to_solution(content_id("event", detection.id), one, shares, ())
    phases = tuple(
        replace(p, detection_id=detection.id) if p.phase == one.anchor.expected.phase else p
        for p in solution.phases
    )
    solution = replace(solution, phases=phases)
    if seen:
        return replace(
            solution, status="likely", doubts=("it is too weak to tell from a source nearby",)
        )
    reason = f"an S came from the direction of {one.site.site}, but its distance is unknown"
    note = "not located: origin_time is the onset of its S"
    solution = replace(solution, time=detection.time, start=None, notes=(note,))
    return solution.without_site(reason)


def _has_known_s(hypothesis: SiteHypothesis) -> bool:
    return any(
        t.expected.calibrated and wave_of(t.expected.phase) == "S" for t in hypothesis.picked
    )


def _weak_hypotheses(
    detection: Detection, searches: Sequence[SearchWindows], context: ArrayContext
) -> Iterator[SiteHypothesis]:
    """Each has the first P as its first trial, and the S as its anchor."""
    for search in searches:
        first, raised = search.first, search.raised
        if wave_of(raised.phase) == "S" and wave_of(first.phase) == "P" and first.calibrated:
            s_wave = try_onset(context.onsets, raised, detection.time, search.slack_s, ())
            if (
                s_wave.found
                and s_wave.outcome == "picked"
                and s_wave.found.snr <= SITE_TEST.weak_snr
            ):
                origin = s_wave.found.time - ns(raised.travel_time_s)
                due, band_hz = origin + ns(first.travel_time_s), s_wave.band.band_hz
                p_wave = try_phase(context.onsets, first, due, raised.time_tolerance_s, (), band_hz)
                hypothesis = SiteHypothesis(search.site, origin, s_wave, [p_wave, s_wave])
                try_phases(hypothesis, search.phases[detection.array], context)
                yield hypothesis
