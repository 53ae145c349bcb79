"""The site hypothesis: did this site fire, at the time that one detection implies?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal

from arrayd.config.templates import SiteTemplate
from arrayd.core.phases import wave_of
from arrayd.core.records import Check, Detection
from arrayd.core.time import Time, ns
from arrayd.identify.expected import ExpectedPhase
from arrayd.identify.onsets import Onsets
from arrayd.identify.phases import PhaseTrial, try_onset, try_phase
from arrayd.identify.predictions import SearchWindows
from arrayd.identify.wave_train import WaveTrain

_FADING = 0.7
"""A window with less than this SNR holds the tail of an earlier arrival, and no phase."""


@dataclass(frozen=True, slots=True)
class ArrayContext:
    """What a hypothesis may consult at one array."""

    onsets: Onsets
    trains: Sequence[WaveTrain]
    earlier: Sequence[Detection] = ()
    """Recent detections."""


@dataclass(slots=True)
class SiteHypothesis:
    site: SiteTemplate
    origin: Time
    """From the anchor's onset and the template's travel time."""
    anchor: PhaseTrial
    trials: list[PhaseTrial] = field(default_factory=list)
    elsewhere: Check | None = None
    """Its contest with all that is no site, once its phases fit."""
    in_coda: bool = False

    @property
    def picked(self) -> list[PhaseTrial]:
        return [trial for trial in self.trials if trial.outcome == "picked"]

    @property
    def status(self) -> Literal["identified", "likely"] | None:
        if (self.elsewhere and not self.elsewhere.passed) or self.anchor.outcome != "picked":
            return None
        if self.site.rule.holds({(t.expected.array, t.expected.phase) for t in self.picked}):
            return "identified"
        # Coda comes from the right direction at any time, so there only onsets count.
        if wave_of(self.anchor.expected.phase) != "P" or any(t.near_miss for t in self.trials):
            return None
        # And only beside their P: the earlier event's Lg is an onset at any array.
        others = {
            t.outcome
            for t in self.trials
            if t is not self.anchor and t.found and t.found.snr >= _FADING
            if not self.in_coda or t.expected.array == self.anchor.expected.array
        }
        return "likely" if "picked" in others or ("fits" in others and not self.in_coda) else None

    def rejection(self) -> Check:
        """Why the site does not claim a signal whose anchor it accepted, or nearly."""
        missed = (check for check in self.anchor.checks() if not check.passed)
        if first := next(chain(missed, filter(None, [self.elsewhere])), None):
            return replace(first, text=f"not {self.site.site}: {first.text}")
        seen = ", ".join(f"{t.expected.phase} {t.outcome}" for t in self.trials)
        text = f"not {self.site.site}: the rule `{self.site.rule}` fails: {seen}"
        return Check("rule", False, None, None, text)


def try_site(
    search: SearchWindows, detection: Detection, arrays: Mapping[str, ArrayContext]
) -> SiteHypothesis | None:
    """Measure the site's phases before and after the detection. None with no onset to start on."""
    site, home, time = search.site, arrays[detection.array], detection.time
    anchor = try_onset(
        home.onsets, search.first, time + search.first_at, search.tolerance_s, home.trains
    )
    if anchor.outcome != "picked" and search.first_optional:
        anchor = try_onset(home.onsets, search.raised, time, search.slack_s, home.trains)
    if anchor.found is None or not anchor.has_onset:
        return None
    trials = [anchor]
    origin = anchor.found.time - ns(anchor.expected.travel_time_s)
    if anchor.near_miss and not anchor.expected.calibrated and site.group and len(arrays) > 1:
        # The array's bias may be to blame, and then a neighbour needs this site's S - P.
        missed = SiteHypothesis(site, origin, anchor, trials)
        try_phases(missed, search.phases[detection.array], home)
        return missed
    if anchor.outcome != "picked":
        return SiteHypothesis(site, time - ns(search.raised.travel_time_s), anchor, trials)
    in_coda = any(train.contains(anchor.found) for train in home.trains)
    hypothesis = SiteHypothesis(site, origin, anchor, trials, in_coda=in_coda)
    for name, context in arrays.items():
        if in_coda and context is home:
            trains = [train.sparing_repeat(anchor.found) for train in home.trains]
            context = replace(home, trains=trains)
        try_phases(hypothesis, search.phases.get(name, ()), context)
    return hypothesis


def try_phases(
    hypothesis: SiteHypothesis, phases: Sequence[ExpectedPhase], at: ArrayContext
) -> None:
    """Measure those phases at one array that the hypothesis has not measured yet."""
    for expected in phases:
        if not any(trial.expected is expected for trial in hypothesis.trials):
            due = hypothesis.origin + ns(expected.travel_time_s)
            # The origin is no better than the anchor's pick.
            anchor, tolerance_s = hypothesis.anchor.found, expected.time_tolerance_s
            blur_s = min((anchor and anchor.time_error_s) or 0.0, tolerance_s / 2)
            tolerance_s, open_hz = math.hypot(tolerance_s, blur_s), hypothesis.anchor.band.band_hz
            trial = try_phase(at.onsets, expected, due, tolerance_s, at.trains, open_hz)
            hypothesis.trials.append(_once(trial, hypothesis.trials))


def watch_s(phases: Sequence[ExpectedPhase]) -> float:
    """Until how long after the origin an array is watched, for the S of a source farther away."""
    lag_s = phases[-1].travel_time_s - phases[0].travel_time_s
    return phases[-1].travel_time_s + phases[-1].time_tolerance_s + min(0.5 * lag_s + 10, 45)


def _once(trial: PhaseTrial, others: list[PhaseTrial]) -> PhaseTrial:
    """Where the windows of two phases overlap, an onset counts for the one that it fits best."""
    for i, other in enumerate(others):
        if trial.outcome == other.outcome == "picked" and trial.found and other.found:
            same = abs(trial.found.time - other.found.time) < ns(trial.expected.window_s / 2)
            if same and trial.expected.array == other.expected.array:
                if i == 0 or other.misfit <= trial.misfit:
                    return trial.without_onset()
                others[i] = other.without_onset()
    return trial
