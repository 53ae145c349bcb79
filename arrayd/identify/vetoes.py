"""What speaks against a site although its phases fit: the signs of a source somewhere else."""

from collections.abc import Iterator, Sequence

from arrayd.core.phases import family_by_velocity, wave_of
from arrayd.core.records import Check
from arrayd.core.slowness import turn_deg
from arrayd.core.time import NS, ns
from arrayd.detect.measure import Measurement
from arrayd.identify.expected import ExpectedPhase
from arrayd.identify.hypothesis import ArrayContext, SiteHypothesis, watch_s
from arrayd.identify.phases import PhaseTrial
from arrayd.identify.wave_train import WaveTrain, comes_from, has_direction

_CLEAR_SNR = 3.0
_CLEAR_MARGIN = 1.5
_CLEAR_STA_LTA = 2.0
_STRAY_DEG = 15.0
_CORRECTED_DEG = 6.0
_SLOWEST_S_KM_S = 3.2
"""Slower waves are Rg, which says nothing against a site."""
_PG_BEHIND_PN_S = 25.0
"""At most, within the range of templates."""


def vetoes(
    hypothesis: SiteHypothesis,
    rivals: Sequence[SiteHypothesis],
    own: Sequence[ExpectedPhase],
    train: WaveTrain,
    home: ArrayContext,
) -> Iterator[Check]:
    """The failed tests at the anchor's array, where the site has these phases and this claim."""
    yield from _all_marginal(hypothesis)
    yield from _biased(hypothesis, rivals)
    yield from _later_p(hypothesis.anchor, home)
    yield from _lone_s(hypothesis)
    yield from _stray_s(hypothesis, own, train, home)


def _biased(hypothesis: SiteHypothesis, rivals: Sequence[SiteHypothesis]) -> Iterator[Check]:
    """Object if an uncalibrated site fits only by a bias that a neighbour's events have shown."""
    anchor = hypothesis.anchor
    if anchor.expected.calibrated or anchor.found is None:
        return
    for rival in (one.anchor for one in rivals):
        if rival.found and rival.outcome == "picked" and rival.expected.calibrated:
            corrected = rival.found.slowness - rival.band.correction
            turn = abs(turn_deg(corrected.backazimuth_deg, anchor.band.slowness.backazimuth_deg))
            if abs(rival.found.time - anchor.found.time) < NS and turn > _CORRECTED_DEG:
                text = f"corrected as for {rival.expected.site}, the P points {turn:.0f}° aside"
                yield Check("direction", False, turn, _CORRECTED_DEG, text)
                return


def _all_marginal(hypothesis: SiteHypothesis) -> Iterator[Check]:
    """Object if every onset only just passes: another onset, as weak, may just have failed."""
    picks = [
        (t.found.snr, _CLEAR_MARGIN * t.expected.min_snr) for t in hypothesis.picked if t.found
    ]
    if all(snr < needed for snr, needed in picks):
        yield Check("clear_onset", False, *max(picks), "no onset is well above its least SNR")


def _later_p(anchor: PhaseTrial, home: ArrayContext) -> Iterator[Check]:
    """Object if the P follows a faster one that nothing explains: it is a farther event's Pg."""
    if anchor.found is None or wave_of(anchor.expected.phase) != "P":
        return
    slowness = anchor.found.slowness
    for detection in home.earlier:
        lead_s = (anchor.found.time - detection.time) / NS
        if (
            anchor.expected.window_s < lead_s <= _PG_BEHIND_PN_S
            and family_by_velocity(detection.slowness) == "P"
            and comes_from(detection, slowness.backazimuth_deg, _STRAY_DEG)
            and abs(detection.slowness) < 0.92 * abs(slowness)
            and not any(train.contains(detection) for train in home.trains)
        ):
            text = f"a faster P came from this direction {lead_s:.1f} s before"
            yield Check("first_arrival", False, lead_s, _PG_BEHIND_PN_S, text)


def _lone_s(hypothesis: SiteHypothesis) -> Iterator[Check]:
    """Object if the only S is more like the other S phase, and that one is absent.

    A nearer source has its Lg at this site's time for Sn, and a farther one its Sn at that for Lg.
    Bounds that were never calibrated are wide enough to hold either.
    """
    array = hypothesis.anchor.expected.array
    trials = {t.expected.phase: t for t in hypothesis.trials if t.expected.array == array}
    if not ("Sn" in trials and "Lg" in trials) or len(hypothesis.picked) > 2:
        return
    for seen, absent in ((trials["Sn"], trials["Lg"]), (trials["Lg"], trials["Sn"])):
        if seen.outcome != "picked" or absent.outcome not in ("failed", "fits") or absent.taken:
            continue
        if seen.found and abs(seen.found.time - absent.due) <= absent.tolerance_s * NS:
            continue  # near their crossover the two are one arrival
        if seen.found and has_direction(seen.found) and not seen.expected.calibrated:
            fast, slow = (abs(trials[name].band.slowness) for name in ("Sn", "Lg"))
            # Lg crosses an array at any speed from the crust's S velocity up to nearly Sn's. Where
            # the other window holds S waves at least, only a plain case counts.
            share = 1 / 3 if absent.outcome == "failed" else 2 / 3 if seen is trials["Sn"] else 0
            divide = 1 / (fast + (slow - fast) * share)
            velocity = seen.found.slowness.velocity_km_s
            if (velocity < divide) == (seen is trials["Sn"]):
                other = absent.expected.phase
                text = (
                    f"the only S, at {velocity:.2f} km/s, is more like another distance's {other}"
                )
                yield Check("lone_s", False, velocity, divide, text)


def _stray_s(
    hypothesis: SiteHypothesis, own: Sequence[ExpectedPhase], train: WaveTrain, home: ArrayContext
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
    soonest_s = max(
        own[0].window_s, 0.4 * (trials[0].expected.travel_time_s - own[0].travel_time_s)
    )
    start, end = origin + ns(own[0].travel_time_s + soonest_s), origin + ns(watch_s(own))
    for trial in trials:
        window_s = trial.expected.window_s
        # The band that showed the P is one that the noise leaves open.
        for band in trial.expected.bands:
            if band is not trial.band and band.band_hz != hypothesis.anchor.band.band_hz:
                continue
            for found in home.onsets.between(start, end, band, window_s, _CLEAR_STA_LTA):
                if (
                    found.time >= start
                    and _is_clear_s(found, trial, anchor)
                    and not _in_s_train(found, picks, trials, train)
                    and not any(c.is_phase(found) for c in home.trains)
                    and not _follows_p(found, own[0], home)
                    and not _has_own_p(found, own, anchor, home)
                ):
                    lag_s = (found.time - origin) / NS - own[0].travel_time_s
                    text = f"a clear S from this direction {lag_s:.1f} s after P is not this site's"
                    yield Check("stray_s", False, lag_s, None, text)
                    return


def _is_clear_s(found: Measurement, trial: PhaseTrial, anchor: Measurement) -> bool:
    slowness = found.slowness
    return (
        found.snr >= _CLEAR_SNR
        and found.peak.rel_power >= trial.least_power
        and family_by_velocity(slowness) == "S"
        and slowness.velocity_km_s >= _SLOWEST_S_KM_S
        and comes_from(found, anchor.slowness.backazimuth_deg, _STRAY_DEG)
    )


def _in_s_train(
    stray: Measurement, picks: Sequence[Measurement], trials: Sequence[PhaseTrial], train: WaveTrain
) -> bool:
    """Whether it is part of the site's own S train. With no S picked, there is none."""
    if not picks:
        return False
    if train.is_phase(stray) or any(abs(stray.time - t.due) <= t.tolerance_s * NS for t in trials):
        return True
    if stray.time < min(pick.time for pick in picks):
        return False
    ends = [t.due + ns(t.tolerance_s + t.expected.window_s) for t in trials]
    train_end = max(*ends, *(arrival.end for arrival in train.arrivals))
    return stray.time <= train_end or stray.amplitude < 0.7 * max(pick.amplitude for pick in picks)


def _follows_p(stray: Measurement, first: ExpectedPhase, home: ArrayContext) -> bool:
    """Whether a larger P came just before: P turns into S under the array."""
    start = stray.time - ns(2 * first.window_s)
    return any(
        start <= found.time <= stray.time
        and family_by_velocity(found.slowness) == "P"
        and found.amplitude > stray.amplitude
        for band in first.bands
        for found in home.onsets.between(start, stray.time, band, first.window_s)
    )


def _has_own_p(
    stray: Measurement, own: Sequence[ExpectedPhase], anchor: Measurement, home: ArrayContext
) -> bool:
    """Whether another blast at the site accounts for the S: its P has an onset too."""
    first = own[0]
    for phase in own[1:]:
        due = stray.time - ns(phase.travel_time_s - first.travel_time_s)
        reach = ns(phase.time_tolerance_s)
        for band in first.bands:
            for found in home.onsets.between(due - reach, due + reach, band, first.window_s):
                if (
                    abs(found.time - due) <= reach
                    and abs(found.time - anchor.time) > ns(first.window_s)
                    and found.snr >= 2.0
                    and band.distance(found.slowness, found.peak.error_s_km) <= 1
                    and abs(found.slowness) < 1.06 * abs(anchor.slowness)  # no Pg
                ):
                    return True
    return False
