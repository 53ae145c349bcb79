"""The sites' signatures have the last word on which candidate an event is filed under."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from arrayd.core.blocks import Block
from arrayd.core.details import Details
from arrayd.core.phases import wave_of
from arrayd.core.records import Check
from arrayd.core.solution import Solution
from arrayd.core.time import Time, ns
from arrayd.identify.hypothesis import SiteHypothesis
from arrayd.identify.matchers import WaveformMatchers
from arrayd.identify.solutions import MIN_PROBABILITY


@dataclass(frozen=True, slots=True)
class SiteAssignment:
    """The hypothesis whose phases an event shows, and the probability of each site."""

    hypothesis: SiteHypothesis
    probabilities: dict[str, float]
    checks: tuple[Check, ...] = ()
    details: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By method, then by array."""

    def applied_to(self, solution: Solution) -> Solution:
        """The solution with this evidence. It goes to no site unless its own is the likeliest."""
        if not self.details:
            return solution
        details = Details(**self.details)  # type: ignore[arg-type]
        solution = replace(solution, checks=(*solution.checks, *self.checks), details=details)
        best = next(iter(self.probabilities), None)
        if best == solution.site:
            return solution
        against = f"its signature is that of {best}" if best else "it has no site's signature"
        return solution.without_site(f"its phases fit {solution.site}, but {against}")


def apply_waveform_match(
    assignment: SiteAssignment,
    hypotheses: Sequence[SiteHypothesis],
    arrays: Iterable[tuple[WaveformMatchers, Callable[[Time, Time], Block]]],
) -> SiteAssignment:
    """Weigh the first P at each array, which is given as its signatures and its waveforms."""
    probabilities, checks = assignment.probabilities, assignment.checks
    details: dict[str, dict[str, Any]] = {}
    for matchers, cut in arrays:
        name = matchers.geometry.name
        if (onset := first_p(assignment.hypothesis, name)) is not None:
            block = cut(onset - ns(matchers.before_s), onset + ns(matchers.after_s))
            finding = matchers.weigh(block, onset, probabilities)
            probabilities, checks = finding.candidates, (*checks, *finding.checks)
            for method, evidence in finding.details.items():
                details.setdefault(method, {})[name] = evidence
    if not details:
        return assignment
    hypothesis, best = assignment.hypothesis, next(iter(probabilities), None)
    if best != hypothesis.site.site:
        standing = (one for one in hypotheses if one.site.site == best and one.status)
        hypothesis = max(standing, key=_strength, default=hypothesis)
    kept = {site: share for site, share in probabilities.items() if share >= MIN_PROBABILITY}
    return SiteAssignment(hypothesis, kept, checks, details)


def first_p(hypothesis: SiteHypothesis, array: str) -> Time | None:
    """The onset of the first phase that the template has at an array, if it is a P and picked."""
    there = [trial for trial in hypothesis.trials if trial.expected.array == array]
    first = min(there, key=lambda trial: trial.expected.travel_time_s, default=None)
    if first and first.found and first.outcome == "picked" and wave_of(first.expected.phase) == "P":
        return first.found.time
    return None


def _strength(hypothesis: SiteHypothesis) -> tuple[bool, int]:
    return hypothesis.status == "identified", len(hypothesis.picked)
