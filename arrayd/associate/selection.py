"""The set of events that best explains a run of arrivals.

Taking the best event first would pair the P of one blast with the S of the next. So sets of
events compete, and each arrival counts once, for the event that explains it best.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from arrayd.associate.arrivals import Arrival
from arrayd.associate.beamforming import TrialOrigin
from arrayd.associate.parameters import ASSOCIATION


@dataclass(frozen=True, slots=True)
class Selection:
    chosen: tuple[TrialOrigin, ...] = ()
    score: float = 0.0
    owners: Mapping[Arrival, TrialOrigin] = field(default_factory=dict)

    def phases_of(self, event: TrialOrigin) -> dict[Arrival, str]:
        """The event's phases, less those that another chosen event explains better."""
        return {a: phase for a, phase in event.phases.items() if self.owners.get(a) is event}

    def adding(self, event: TrialOrigin) -> "Selection | None":
        """None if it would take an arrival on which a chosen event rests."""
        gain, won = -event.cost, {}
        for arrival, score in event.scores.items():
            essential = arrival is event.seed or arrival is event.partner
            owner = self.owners.get(arrival)
            if owner and (arrival is owner.seed or arrival is owner.partner):
                if essential:
                    return None
                continue
            held = owner.scores[arrival] if owner else 0.0
            if essential or score > held:
                gain += score - held
                won[arrival] = event
        kin = [other for other in self.chosen if _same_side(other, event)]
        if bonus := max((_repeat_bonus(other, event) for other in kin), default=0.0):
            gain += bonus
        elif any(event.seed.order < other.partner.order for other in kin):
            gain -= ASSOCIATION.overlap_cost
        return Selection((*self.chosen, event), self.score + gain, {**self.owners, **won})


def select(options: Sequence[Sequence[TrialOrigin]]) -> Selection:
    """A beam search. `options` holds each seed's trial origins, seeds in time order."""
    kept = [Selection()]
    for alternatives in options:
        grown = [grown for each in kept for event in alternatives if (grown := each.adding(event))]
        kept = sorted(kept + grown, key=lambda each: -each.score)[: ASSOCIATION.sets_kept]
    return kept[0]


def _same_side(first: TrialOrigin, second: TrialOrigin) -> bool:
    return first.seed.array == second.seed.array and first.seed.turn_sigmas(second.seed) < 2.0


def _repeat_bonus(first: TrialOrigin, second: TrialOrigin) -> float:
    """What the second event gains by lying at the same place as the first."""
    if first.partner.array != second.partner.array:
        return 0.0
    if first.phases[first.partner] == second.phases[second.partner]:
        arrivals = (first.seed, first.partner, second.seed, second.partner)
        error_s = math.hypot(*(each.detection.time_error_s for each in arrivals))
        change_s = second.partner.after_s(second.seed) - first.partner.after_s(first.seed)
        sigmas = change_s / math.hypot(error_s, 0.01 * first.partner.after_s(first.seed), 1e-3)
    else:
        sigmas = math.log(second.distance_km / first.distance_km) / 0.03
    sigmas = math.hypot(sigmas, _excess_sigmas(first.seed, second.seed))
    bonus = ASSOCIATION.repeat_bonus + second.skip_cost + second.seed.onset_penalty
    return max(0.0, bonus - 0.5 * sigmas**2)


def _excess_sigmas(first: Arrival, second: Arrival) -> float:
    """A repeat begins with the same slowness. A slower P is a Pg, whose Pn was hidden."""
    errors = (each.detection.slowness_error_s_km for each in (first, second))
    error = math.hypot(*errors, ASSOCIATION.repeat_seed_slowness_share * first.slowness_s_km)
    return max(0.0, abs(second.slowness_s_km - first.slowness_s_km) / error - 1.0)
