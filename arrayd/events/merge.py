"""Whether two solutions are one source, and the one solution that they then make."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from arrayd.core.geometry import Place
from arrayd.core.phases import backazimuth_error_deg, family_of, is_coda
from arrayd.core.records import PhaseEvidence
from arrayd.core.slowness import turn_deg
from arrayd.core.solution import Solution
from arrayd.core.time import NS
from arrayd.events.location import EventLocator
from arrayd.events.review import POLICY
from arrayd.locate.locator import locate
from arrayd.locate.observations import Location, Residual


@dataclass(frozen=True, slots=True)
class MergeParameters:
    """When two picks are one arrival, and two solutions one source."""

    same_direction_deg: float = 25.0
    """An array's bias and the scatter of a coda together turn an arrival by about this much."""
    min_time_weight: float = 0.4
    """A pick fits a joint origin if the locator weighs it so, which is within three sigmas."""
    min_fitting_share: float = 2 / 3
    """Of each solution's picks. With two picks, both must fit."""
    max_apart_s: float = 120.0
    """Between the origins of one source. Taking Sn for Lg at the longest range errs by less."""
    max_travel_s: float = 400.0
    """From an origin to the onset of a solution that has none: Lg or an air wave from afar."""
    min_pair_snr: float = 4.0
    """Of two lone arrivals that are to make an event. Some origin fits almost any two, and swells
    of microseisms, which come from one side at every array, stay under this."""
    teleseism_s_km: float = 0.04
    """How far the slownesses of one teleseism differ between arrays, bias included."""
    teleseism_slack_s: float = 5.0
    """Beside the time that it takes from one array to the next: its onsets are emergent."""


MERGE = MergeParameters()


def picks_of(solution: Solution) -> list[PhaseEvidence]:
    """Its onsets, less the coda."""
    return [p for p in solution.phases if p.outcome == "picked" and not is_coda(p.phase)]


def arrays_of(solution: Solution) -> set[str]:
    return {pick.array for pick in picks_of(solution)}


def same_arrival(one: PhaseEvidence, other: PhaseEvidence) -> bool:
    """Whether two picks, which may have been made in different bands, are of one wave."""
    if one.array != other.array or one.time is None or other.time is None:
        return False
    if one.detection_id and other.detection_id:
        return one.detection_id == other.detection_id
    period_s = 1 / min((p.band_hz or (math.inf,))[0] for p in (one, other))
    errors_s = math.hypot(one.time_error_s or 0.0, other.time_error_s or 0.0)
    if abs(one.time - other.time) > (period_s + min(2 * errors_s, 2 * period_s)) * NS:
        return False
    if one.rel_power is None or other.rel_power is None:
        return one.notes == other.notes  # which name the sensor, in a mine's network
    if one.slowness is None or other.slowness is None:
        return family_of(one.phase) == family_of(other.phase)
    turn = turn_deg(one.slowness.backazimuth_deg, other.slowness.backazimuth_deg)
    alike = family_of(one.phase) == family_of(other.phase)
    return alike and abs(turn) <= max(_turn_allowed_deg(one), _turn_allowed_deg(other))


def strength(solution: Solution) -> tuple[int, int]:
    return len(arrays_of(solution)), len(picks_of(solution))


def ranked(solutions: Sequence[Solution]) -> list[Solution]:
    """The solutions of one source, oldest first. The first returned gives the event its verdict."""
    firsts = _firsts([pick for solution in solutions for pick in picks_of(solution)])

    def precedence(one: Solution) -> tuple[object, ...]:
        # A solution that begins after another at some array has taken a later P for the first.
        begins = all(_among(pick, firsts) for pick in _firsts(picks_of(one)))
        return (
            begins,
            one.fragment_km is None,
            bool(one.site),
            one.status == "identified",
            bool(one.calibrated),
            strength(one),
        )

    return sorted(solutions, key=precedence)[::-1]


def same_source(one: Solution, other: Solution, locator: EventLocator) -> bool:
    """Whether two located solutions rest on the same arrivals, or one origin explains both."""
    weak, strong = sorted((one, other), key=strength)
    picks, theirs = picks_of(weak), picks_of(strong)
    shared = [pick for pick in picks if _among(pick, theirs)]
    if 2 * len(shared) > len(picks) or any(
        _among(pick, _firsts(theirs)) for pick in _firsts(picks)
    ):
        return True
    # At one array, the stage that found two events there knew more than their origins tell.
    if len(arrays_of(one) | arrays_of(other)) < 2 or one.teleseism != other.teleseism:
        return False
    apart_s = MERGE.max_apart_s if one.epicentre and other.epicentre else MERGE.max_travel_s
    if abs(one.origin_time - other.origin_time) > apart_s * NS:
        return False
    is_pair = one.fragment_km is not None and other.fragment_km is not None
    if is_pair and any((pick.snr or math.inf) < MERGE.min_pair_snr for pick in (*picks, *theirs)):
        return False
    if one.teleseism:
        return _same_teleseism(picks[0], theirs[0], locator)
    own = [pick for pick in picks if pick not in shared]
    joint, residuals = _joint([*theirs, *own], (strong, weak), locator)
    if joint is None or any(_out_of_reach(each, joint.place, locator) for each in (one, other)):
        return False
    fitting = [pick for pick, residual in residuals.items() if _fits(pick, residual)]
    fitting += [pick for pick in shared if _among(pick, fitting)]

    def fits(solution: Solution) -> bool:
        own = picks_of(solution)
        return sum(pick in fitting for pick in own) >= MERGE.min_fitting_share * len(own)

    def is_ghost(solution: Solution, of: Solution) -> bool:
        """Whether it is made of later phases and coda. A second blast there has a P of its own."""
        own = picks_of(solution)
        in_trains = all(p in fitting or _is_its_coda(p, residuals.get(p)) for p in own)
        no_own_p = _firsts(own) and all(pick in fitting for pick in _firsts(own))
        apart = len(arrays_of(of)) > 1 and _lies_apart(solution, joint.place)
        half_fit = 2 * sum(pick in fitting for pick in own) >= len(own)
        return in_trains and bool(no_own_p or half_fit or apart)

    pairs = ((strong, weak), (weak, strong))
    return any(fits(source) and (fits(rest) or is_ghost(rest, source)) for source, rest in pairs)


def merged(first: Solution, other: Solution, locator: EventLocator) -> Solution:
    """The first solution's verdict, with the other's picks too. It has to be located again."""
    known = [phase for phase in first.phases if phase.outcome == "picked"]
    new = [p for p in other.phases if p.outcome == "picked" and not _among(p, known)]
    if not new or first.teleseism != other.teleseism:
        return first
    named = [pick for pick in (*known, *new) if not is_coda(pick.phase)]
    joint, residuals = _joint(() if first.teleseism else named, (first, other), locator)
    taken: set[tuple[str, str]] = set()
    renamed = {}
    for pick in sorted((*known, *new), key=lambda pick: pick.time or 0):
        phase, coda, residual = pick.phase, f"{family_of(pick.phase)}x", residuals.get(pick)
        if residual and (_fits(pick, residual) or pick in new):
            phase = residual.phase if _fits(pick, residual) else coda
        phase = coda if (pick.array, phase) in taken else phase
        taken.add((pick.array, phase))
        # A pick keeps its template's corrections only as that phase of that site.
        kept = phase == pick.phase and (pick in known or other.site == first.site)
        renamed[pick] = (
            pick if kept else replace(pick, phase=phase, bounds=None, checks=(), residual_s=None)
        )
    new = [renamed[pick] for pick in new]
    heard = {pick.array for pick in new}
    gone = [
        phase
        for phase in first.phases
        if phase.outcome != "picked"
        and ((phase.array, phase.phase) in taken or phase.outcome == "no_data")
        and phase.array in heard
    ]
    failed = ", ".join(f"{p.array}.{p.phase}" for p in gone if p.outcome == "failed")
    solution = replace(
        first,
        phases=(*(renamed.get(p, p) for p in first.phases if p not in gone), *new),
        doubts=first.doubts + (f"{failed} came, but not as the template expects",) * bool(failed),
    )
    if joint and first.site and first.start:
        away_km = joint.place.path_to(first.start)[0]
        if away_km > POLICY.max_offset_km + joint.ellipse_km.major:
            reason = f"together the arrays place it {away_km:.0f} km from {first.site}"
            solution = solution.without_site(reason)
    if joint and not solution.site:
        return replace(solution, start=joint.place, fragment_km=None, repeats=None)
    return solution


def without(solution: Solution, arrivals: Sequence[PhaseEvidence]) -> Solution:
    """The solution, less arrivals that belong to another event."""
    phases = (p for p in solution.phases if not _among(p, arrivals))
    return replace(solution, phases=tuple(phases)) if arrivals else solution


def _among(pick: PhaseEvidence, others: Sequence[PhaseEvidence]) -> bool:
    return any(same_arrival(pick, other) for other in others)


def _firsts(picks: Sequence[PhaseEvidence]) -> list[PhaseEvidence]:
    """The first P at each array."""
    in_order = sorted(picks, key=lambda pick: -(pick.time or 0))
    return list({pick.array: pick for pick in in_order if family_of(pick.phase) == "P"}.values())


def _turn_allowed_deg(pick: PhaseEvidence) -> float:
    """More for a pick whose direction is vague, and any turn for one that has none."""
    slowness = pick.slowness
    error_deg = (
        backazimuth_error_deg(abs(slowness), pick.slowness_error_s_km or 0.0) if slowness else 180.0
    )
    return max(MERGE.same_direction_deg, 3 * error_deg)


def _joint(
    picks: Sequence[PhaseEvidence], solutions: Sequence[Solution], locator: EventLocator
) -> tuple[Location | None, dict[PhaseEvidence, Residual]]:
    """One origin for the picks, each free to be any phase of its family, or coda."""
    picks = [pick for pick in picks if locator.can_use(pick)]
    seen = [replace(locator.observation(pick), phase=family_of(pick.phase)) for pick in picks]
    # Each solution's place may be a false minimum, as when its Sn is the Lg of a nearer source.
    starts = [*(each.epicentre.place for each in solutions if each.epicentre), None]
    trials = (locate(seen, locator.times, start, relabel=False) for start in starts if seen)
    found = [(each, dict(zip(picks, each.residuals, strict=True))) for each in trials if each]
    return max(found, key=lambda pair: _agreement(pair[1]), default=(None, {}))


def _agreement(residuals: Mapping[PhaseEvidence, Residual]) -> tuple[int, float]:
    """First, how many arrays' earliest P an origin explains, since no coda comes before that."""
    turns = ((r.backazimuth_deg or 0.0) / MERGE.same_direction_deg for r in residuals.values())
    weight = sum(r.time_weight for r in residuals.values()) - sum(min(t * t, 1.0) for t in turns)
    return sum(_fits(pick, residuals[pick]) for pick in _firsts(list(residuals))), weight


def _points_there(pick: PhaseEvidence, residual: Residual) -> bool:
    return abs(residual.backazimuth_deg or 0.0) <= _turn_allowed_deg(pick)


def _fits(pick: PhaseEvidence, residual: Residual) -> bool:
    return residual.time_weight >= MERGE.min_time_weight and _points_there(pick, residual)


def _is_its_coda(pick: PhaseEvidence, residual: Residual | None) -> bool:
    return residual is not None and is_coda(residual.phase) and _points_there(pick, residual)


def _out_of_reach(solution: Solution, place: Place, locator: EventLocator) -> bool:
    array = locator.arrays.get(solution.phases[0].array)
    reach_km = solution.fragment_km
    return bool(array and reach_km is not None and array.path_to(place)[0] > reach_km)


def _lies_apart(solution: Solution, place: Place) -> bool:
    """A second blast at the same place has its phases in the first one's coda too."""
    found = solution.epicentre
    if solution.site or found is None or found.ellipse_km is None:
        return False
    return found.place.path_to(place)[0] > found.ellipse_km.major + POLICY.max_offset_km


def _same_teleseism(one: PhaseEvidence, other: PhaseEvidence, locator: EventLocator) -> bool:
    places = [locator.arrays.get(pick.array) for pick in (one, other)]
    if not (
        one.slowness and other.slowness and one.time and other.time and places[0] and places[1]
    ):
        return False
    crossing_s = places[0].path_to(places[1])[0] * max(abs(one.slowness), abs(other.slowness))
    in_time = abs(one.time - other.time) <= (crossing_s + MERGE.teleseism_slack_s) * NS
    return in_time and abs(one.slowness - other.slowness) <= MERGE.teleseism_s_km
