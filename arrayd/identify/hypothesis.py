"""The site hypothesis: did this site fire, at the time that one detection implies?"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from arrayd.config.rules import wave_of
from arrayd.config.templates import SiteTemplate
from arrayd.core.records import Check, Detection
from arrayd.core.slowness import turn_deg
from arrayd.core.time import NS, Time, ns
from arrayd.detect.measure import Measurement
from arrayd.identify.claims import Claim, wave_by_velocity
from arrayd.identify.expected import ExpectedPhase
from arrayd.identify.onsets import Onsets
from arrayd.identify.phases import PhaseTrial, try_phase

CLEAR_SNR = 3.0
_CLEAR_SWELLING = 2.0
_STRAY_DEG = 15.0
_SLOWEST_S_KM_S = 3.2
"""Slower waves are Rg, which says nothing against a site."""
PG_BEHIND_PN_S = 25.0
"""At most, within the range of templates."""


@dataclass(frozen=True, slots=True)
class Listening:
    """What a hypothesis may consult at one array."""

    onsets: Onsets
    claims: Sequence[Claim]
    earlier: Sequence[Detection] = ()
    """Recent detections."""


@dataclass(slots=True)
class Hypothesis:
    site: SiteTemplate
    origin: Time
    """From the anchor's onset and the template's travel time."""
    anchor: PhaseTrial
    trials: list[PhaseTrial] = field(default_factory=list)
    objections: list[Check] = field(default_factory=list)
    in_coda: bool = False

    @property
    def picked(self) -> list[PhaseTrial]:
        return [trial for trial in self.trials if trial.outcome == "picked"]

    @property
    def status(self) -> Literal["identified", "likely"] | None:
        if self.objections or self.anchor.outcome != "picked":
            return None
        if self.site.rule.holds({(t.expected.array, t.expected.phase) for t in self.picked}):
            return "identified"
        # Coda comes from the right direction at any time, so there only onsets count.
        if wave_of(self.anchor.expected.phase) != "P" or any(t.near_miss for t in self.trials):
            return None
        others = {t.outcome for t in self.trials if t is not self.anchor}
        return "likely" if "picked" in others or ("fits" in others and not self.in_coda) else None


def try_site(
    site: SiteTemplate,
    phases: Mapping[str, Sequence[ExpectedPhase]],
    raised: ExpectedPhase,
    detection: Detection,
    arrays: Mapping[str, Listening],
) -> Hypothesis:
    """Take the detection for the phase `raised`, and measure the rest before and after it."""
    home, own = arrays[raised.array], phases[raised.array]
    # The detection was picked in another band, where an emergent onset shows at another time.
    slack_s = raised.window_s * 2 / 3
    origin = detection.time - ns(raised.travel_time_s)
    first = own[0]
    tolerance_s = slack_s if first is raised else raised.time_tolerance_s + slack_s / 2
    anchor = try_phase(
        home.onsets, first, origin + ns(first.travel_time_s), tolerance_s, home.claims
    )
    without_first = {
        (p.array, p.phase) for listed in phases.values() for p in listed if p is not first
    }
    trials = [anchor]
    if anchor.outcome != "picked" and first is not raised and site.rule.holds(without_first):
        anchor = try_phase(home.onsets, raised, detection.time, slack_s, home.claims)
        trials.append(anchor)
    if anchor.found is None or anchor.outcome != "picked":
        return Hypothesis(site, origin, anchor, trials)
    origin = anchor.found.time - ns(anchor.expected.travel_time_s)
    in_coda = any(
        claim.covers(anchor.found.time, anchor.found.peak.slowness) for claim in home.claims
    )
    hypothesis = Hypothesis(site, origin, anchor, trials, in_coda=in_coda)
    for name, listening in arrays.items():
        try_phases(hypothesis, phases.get(name, ()), listening)
    if hypothesis.status:
        hypothesis.objections += _later_p(anchor, home)
        hypothesis.objections += _lone_s(hypothesis)
        hypothesis.objections += _stray_s(hypothesis, own, home)
    return hypothesis


def try_phases(hypothesis: Hypothesis, phases: Sequence[ExpectedPhase], at: Listening) -> None:
    """Measure those phases at one array that the hypothesis has not measured yet."""
    for expected in phases:
        if not any(trial.expected is expected for trial in hypothesis.trials):
            due = hypothesis.origin + ns(expected.travel_time_s)
            # The origin is no better than the anchor's pick.
            anchor, tolerance_s = hypothesis.anchor.found, expected.time_tolerance_s
            blur_s = min((anchor and anchor.time_error_s) or 0.0, tolerance_s / 2)
            trial = try_phase(at.onsets, expected, due, math.hypot(tolerance_s, blur_s), at.claims)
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


def _later_p(anchor: PhaseTrial, home: Listening) -> Iterator[Check]:
    """Object if the P follows a faster one that nothing explains: it is then a farther event's Pg."""
    if anchor.found is None or wave_of(anchor.expected.phase) != "P":
        return
    slowness = anchor.found.peak.slowness
    for detection in home.earlier:
        lead_s = (anchor.found.time - detection.time) / NS
        if (
            anchor.expected.window_s < lead_s <= PG_BEHIND_PN_S
            and wave_by_velocity(detection.slowness) == "P"
            and abs(turn_deg(detection.backazimuth_deg, slowness.backazimuth_deg)) <= _STRAY_DEG
            and abs(detection.slowness) < 0.92 * abs(slowness)
            and not any(claim.covers(detection.time, detection.slowness) for claim in home.claims)
        ):
            text = f"a faster P came from this direction {lead_s:.1f} s before"
            yield Check("first_arrival", False, lead_s, PG_BEHIND_PN_S, text)


def _lone_s(hypothesis: Hypothesis) -> Iterator[Check]:
    """Object if the only S is more like the other S phase, and that one is absent.

    A nearer source has its Lg at this site's time for Sn, and a farther one its Sn at that for Lg.
    Bounds that were never calibrated are wide enough to hold either.
    """
    array = hypothesis.anchor.expected.array
    trials = {t.expected.phase: t for t in hypothesis.trials if t.expected.array == array}
    if not ("Sn" in trials and "Lg" in trials) or len(hypothesis.picked) > 2:
        return
    for seen, absent in ((trials["Sn"], trials["Lg"]), (trials["Lg"], trials["Sn"])):
        lone = seen.outcome == "picked" and absent.outcome == "failed" and not absent.taken
        if lone and seen.found and not seen.expected.calibrated:
            fast, slow = (abs(trials[name].band.slowness) for name in ("Sn", "Lg"))
            # Lg crosses an array at any speed from the crust's S velocity up to nearly Sn's.
            divide = 1 / (fast + (slow - fast) / 3)
            velocity = seen.found.peak.slowness.velocity_km_s
            if (velocity < divide) == (seen is trials["Sn"]):
                other = absent.expected.phase
                text = (
                    f"the only S, at {velocity:.2f} km/s, is more like another distance's {other}"
                )
                yield Check("lone_s", False, velocity, divide, text)


def _stray_s(
    hypothesis: Hypothesis, own: Sequence[ExpectedPhase], home: Listening
) -> Iterator[Check]:
    """Object to a clear S onset from this direction at another distance's time."""
    anchor, origin = hypothesis.anchor.found, hypothesis.origin
    trials = [
        trial
        for trial in hypothesis.trials
        if trial.expected.array == own[0].array and wave_of(trial.expected.phase) == "S"
    ]
    if anchor is None or not trials or wave_of(own[0].phase) != "P":
        return
    picks = [trial.found for trial in trials if trial.found and trial.outcome == "picked"]
    start, end = origin + ns(own[0].travel_time_s + own[0].window_s), origin + ns(watch_s(own))
    for trial in trials:
        window_s = trial.expected.window_s
        # The band that showed the P is one that the noise leaves open.
        for band in trial.expected.bands:
            if band is not trial.band and band.band_hz != hypothesis.anchor.band.band_hz:
                continue
            for found in home.onsets.between(start, end, band, window_s, _CLEAR_SWELLING):
                if (
                    _is_clear_s(found, trial, anchor)
                    and not any(abs(found.time - t.due) <= t.tolerance_s * NS for t in trials)
                    and not _follows_from(found, picks, trials)
                    and not any(c.explains(found.time, found.peak.slowness) for c in home.claims)
                    and not _has_own_p(found, own, hypothesis, home)
                ):
                    lag_s = (found.time - origin) / NS - own[0].travel_time_s
                    text = f"a clear S from this direction {lag_s:.1f} s after P is not this site's"
                    yield Check("stray_s", False, lag_s, None, text)
                    return


def _is_clear_s(found: Measurement, trial: PhaseTrial, anchor: Measurement) -> bool:
    slowness = found.peak.slowness
    return (
        found.snr >= CLEAR_SNR
        and found.peak.rel_power >= trial.expected.min_rel_power
        and wave_by_velocity(slowness) == "S"
        and slowness.velocity_km_s >= _SLOWEST_S_KM_S
        and abs(turn_deg(slowness.backazimuth_deg, anchor.peak.slowness.backazimuth_deg))
        <= _STRAY_DEG
    )


def _follows_from(
    stray: Measurement, picks: Sequence[Measurement], trials: Sequence[PhaseTrial]
) -> bool:
    """Whether it belongs to the S train that the picks begin: before its Lg ends, or smaller."""
    if not picks or stray.time < min(pick.time for pick in picks):
        return False
    train_end = max(t.due + ns(t.tolerance_s + t.expected.window_s) for t in trials)
    return stray.time <= train_end or stray.amplitude < 0.7 * max(pick.amplitude for pick in picks)


def _has_own_p(
    stray: Measurement, own: Sequence[ExpectedPhase], hypothesis: Hypothesis, home: Listening
) -> bool:
    """Whether another blast at the site accounts for the S: its P has an onset too."""
    first, anchor = own[0], hypothesis.anchor.found
    for phase in own[1:]:
        due = stray.time - ns(phase.travel_time_s - first.travel_time_s)
        reach = ns(phase.time_tolerance_s)
        for band in first.bands:
            for found in home.onsets.between(due - reach, due + reach, band, first.window_s):
                if (
                    anchor is not None
                    and abs(found.time - due) <= reach
                    and abs(found.time - anchor.time) > ns(first.window_s)
                    and found.snr >= 2.0
                    and band.distance(found.peak.slowness, found.peak.error_s_km) <= 1
                    and abs(found.peak.slowness) < 1.06 * abs(anchor.peak.slowness)  # no Pg
                ):
                    return True
    return False
