"""One site tested at a time that an analyst gives, whatever was detected."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from arrayd.config.templates import SiteTemplate
from arrayd.core.records import content_id
from arrayd.core.solution import Solution
from arrayd.core.time import Time, ns
from arrayd.detect.detector import to_detection
from arrayd.identify.hypothesis import ArrayContext, SiteHypothesis, try_phases, try_site
from arrayd.identify.onsets import Onsets
from arrayd.identify.phases import PhaseTrial, try_onset, try_phase
from arrayd.identify.searches import SiteSearches
from arrayd.identify.solutions import to_solution


def explain(
    searches: SiteSearches,
    contest: Callable[[Sequence[SiteHypothesis], ArrayContext], None],
    site: str,
    origin: Time,
    within_s: float,
) -> Solution | None:
    """Test one site for an origin near a time, as a detection of its clearest phase would.

    None if no array has data for it.
    """
    contexts = {}
    for name, phases in searches.phases(site).items():
        start, end = (origin + ns(s) for s in searches.span_s(phases))
        if searches.arrays[name].reached is not None:
            window = searches.arrays[name].window(start - ns(within_s), end + ns(within_s))
            contexts[name] = ArrayContext(Onsets(window), ())
    sought = [
        try_onset(
            context.onsets,
            phase,
            origin + ns(phase.travel_time_s),
            wider_s + phase.time_tolerance_s,
            (),
        )
        for name, context in contexts.items()
        for phase in searches.phases(site)[name]
        for wider_s in (0.0, within_s)
    ]
    if not sought:
        return None
    tried = []
    for trial in (trial for trial in sought if trial.found and trial.outcome == "picked"):
        assert trial.found is not None
        name = trial.expected.array
        raiser = to_detection(trial.found, searches.arrays[name].geometry, "")
        if one := try_site(searches.search(trial.expected), raiser, contexts):
            contest([one], contexts[name])
            tried.append(one)
    tried.sort(key=lambda one: abs(one.origin - origin))
    best = max(tried, key=lambda one: (bool(one.status), len(one.picked) > 1), default=None)
    best = best or _without_first_p(searches.sites[site], origin, within_s, sought, contexts)
    for name, context in contexts.items():
        try_phases(best, searches.phases(site)[name], context)
    if not any(trial.found for trial in best.trials):
        return None
    solution = to_solution(content_id("explained", site, origin), best, {site: 1.0}, ())
    if best.status:
        return solution
    refusal = best.rejection()
    checks = (*(c for c in solution.checks if c.name != refusal.name), refusal)
    return replace(solution, status="unknown", candidates={}, event_type=None, checks=checks)


def _without_first_p(
    site: SiteTemplate,
    origin: Time,
    within_s: float,
    sought: Sequence[PhaseTrial],
    contexts: dict[str, ArrayContext],
) -> SiteHypothesis:
    """The other phases keep the time of the clearest onset."""
    clear = [t for t in sought if t.found and t.outcome == "picked"]
    onset = max(clear, key=lambda t: t.found.snr if t.found else 0.0, default=None)
    if onset and onset.found:
        origin = onset.found.time - ns(onset.expected.travel_time_s)
    first = sought[0].expected
    due, band_hz = origin + ns(first.travel_time_s), first.bands[0].band_hz
    anchor = try_phase(contexts[first.array].onsets, first, due, within_s, (), band_hz)
    return SiteHypothesis(site, origin, anchor, [anchor])
