"""Solutions at an array that has its own calibration."""

import math
from collections.abc import Sequence
from dataclasses import replace

from arrayd.config.templates import SiteTemplate
from arrayd.core.details import Details, Resemblance
from arrayd.core.records import Check, Detection, PathCorrection, PhaseEvidence, content_id
from arrayd.core.solution import Solution
from arrayd.core.time import ns
from arrayd.identify.elsewhere import ELSEWHERE
from arrayd.identify.solutions import MIN_PROBABILITY
from arrayd.locate.traveltimes import TravelTimes
from arrayd.region.areas import is_area, site_probabilities
from arrayd.region.corrections import PathCorrections
from arrayd.region.recogniser import RECOGNITION, Bearing, Range, Recogniser

_BY_LIKENESS = "no S was seen, so its distance is that of the known events that it resembles"
_UNLIKE = "it is unlike the events that {} knows"
_NOT_PLACED = "it is like events that {} knows, but they cannot locate it"
_PLAIN = "so its errors are those of an uncalibrated array"
_CORRECTED = "so only its slowness and times are corrected"


def recognised(
    first: Detection,
    s_wave: Detection | None,
    bearing: Bearing,
    found: Range,
    recogniser: Recogniser,
    times: TravelTimes,
) -> Solution:
    """`s_wave` is what was measured at the S's time, if there are data."""
    km, (p_delay_s, s_delay_s) = found.distance_km, found.delays_s
    scale = recogniser.calibration.header.fit.ellipse_scale
    spread_s = scale * found.error_share * found.lag_s
    # What the two phases share does not bear on the distance, but it does when arrays combine.
    shared_s = spread_s / 3
    p_pick = replace(
        first.as_phase(times.first("P", km)),
        corrected_backazimuth_deg=bearing.backazimuth_deg,
        ambiguity_s=shared_s,
        correction=PathCorrection(p_delay_s, bearing.backazimuth_deg, scale * bearing.error_deg),
    )
    name, due = times.first("S", km), first.time + ns(round(found.lag_s, 2))
    s_pick = PhaseEvidence(array=first.array, phase=name, outcome="fits", expected_time=due)
    if found.is_measured:
        s_pick = replace(
            s_wave.as_phase(name) if s_wave else s_pick,
            outcome="picked",
            time=due,
            time_error_s=found.lag_error_s,
            probability=found.probability,
            notes=("picked on the envelopes, by the array's own calibration",),
        )
    rest_s = math.sqrt(max(spread_s**2 - shared_s**2 - (s_pick.time_error_s or 0.0) ** 2, 1e-4))
    text = f"its P has {bearing.familiarity:.0%} of the usual likeness to the known events"
    return Solution(
        id=content_id("unknown", first.id or (first.array, first.time)),
        time=first.time - ns((times.time_s("P", km) or 0.0) + p_delay_s),
        phases=(p_pick, replace(s_pick, ambiguity_s=rest_s, correction=PathCorrection(s_delay_s))),
        start=recogniser.corrections.place.moved(km, bearing.backazimuth_deg),
        calibrated=True,
        checks=(Check("familiar", True, bearing.familiarity, RECOGNITION.min_familiarity, text),),
        notes=(_BY_LIKENESS,) * (not found.is_measured),
    )


def filed(
    solution: Solution,
    bearing: Bearing,
    found: Range,
    recogniser: Recogniser,
    sites: Sequence[SiteTemplate],
) -> Solution:
    """Under the site that it most probably lies at, unless it more probably lies at none."""
    shares = site_probabilities(recogniser, bearing, found, sites)
    total = math.fsum(shares.values())
    if total < MIN_PROBABILITY:
        return solution
    order = sorted(shares, key=lambda name: (-shares[name], name))
    site, none = next(each for each in sites if each.site == order[0]), max(1 - total, 0.0)
    passed = none <= ELSEWHERE.max_probability
    text = f"by its location, the chance that it is at none of the sites is {none:.0%}"
    check = Check("elsewhere", passed, none, ELSEWHERE.max_probability, text)
    solution = replace(solution, checks=(*solution.checks, check), no_site_probability=none)
    if not passed:
        return solution
    picked = {(p.array, p.phase) for p in solution.phases if p.outcome == "picked"}
    holds = site.rule.holds(picked)
    names = ", ".join(sorted(map(".".join, picked)))
    text = f"the rule `{site.rule}` {'holds' if holds else 'does not hold'}: picked {names}"
    doubts = [text] * (not holds)
    doubts += [f"it lies at {site.site}, but fails its template"] * (not is_area(site))
    return replace(
        solution,
        status="likely" if doubts else "identified",
        site=site.site,
        candidates={n: shares[n] / total for n in order if shares[n] >= MIN_PROBABILITY * total},
        event_type=site.event_type,
        doubts=tuple(doubts),
        checks=(Check("rule", holds, None, None, text), *solution.checks),
    )


def corrected(solution: Solution, corrections: PathCorrections, like: Resemblance) -> Solution:
    """A train that was read without the calibration, with the corrections that hold there."""
    picks = corrections.applied(solution.phases, solution.start) if solution.start else None
    array, phases = solution.phases[0].array, tuple(picks or solution.phases)
    cause = (_NOT_PLACED if like.familiar else _UNLIKE).format(array)
    note, details = f"{cause}, {_CORRECTED if picks else _PLAIN}", Details(resembles={array: like})
    return replace(solution, phases=phases, notes=(*solution.notes, note), details=details)
