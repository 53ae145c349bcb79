"""A second blast at the same place, known only by part of its phases.

Its P often hides under the S waves of the first, or its S under their coda. What is left passes
for coda, but repeats the first blast's phases at one and the same delay.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from arrayd.associate.arrivals import Arrival
from arrayd.associate.beamforming import TrialOrigin
from arrayd.associate.parameters import ASSOCIATION


@dataclass(frozen=True, slots=True)
class Repeat:
    delay_s: float
    phases: Mapping[Arrival, str]
    """In time order."""


class _RepeatedPhase(NamedTuple):
    """An arrival, taken for a phase of the first blast that comes again."""

    arrival: Arrival
    phase: str
    delay_s: float
    error_s: float
    seen: bool
    """The first blast's phase was picked, and is not just the model's."""


def repeats(
    event: TrialOrigin, named: Mapping[Arrival, str], spare: Sequence[Arrival]
) -> Iterator[Repeat]:
    """The repeats of an event among the `spare` arrivals, with two or more phases in each."""
    repeated = [
        again
        for arrival in spare
        if not (arrival.onset_penalty or arrival.could_be("I"))
        for again in _repeated_phases(arrival, event, named)
        if ASSOCIATION.repeat_delays_s[0] < again.delay_s < ASSOCIATION.repeat_delays_s[1]
    ]
    while anchor := next((again for again in repeated if again.seen), None):
        found = {anchor.arrival: anchor.phase}
        for again in repeated:
            # However vague the picks, a loose match is no evidence.
            tolerance_s = min(
                2 * math.hypot(anchor.error_s, again.error_s), 1.0 + 0.5 * (not again.seen)
            )
            fresh = again.arrival not in found and all(
                (again.arrival.array, again.phase) != (a.array, phase) for a, phase in found.items()
            )
            if fresh and abs(again.delay_s - anchor.delay_s) < tolerance_s:
                found[again.arrival] = again.phase
        repeated.remove(anchor)
        if len(found) > 1:
            yield Repeat(anchor.delay_s, dict(sorted(found.items(), key=lambda a: a[0].order)))
            repeated = [again for again in repeated if again.arrival not in found]


def _repeated_phases(
    arrival: Arrival, event: TrialOrigin, named: Mapping[Arrival, str]
) -> Iterator[_RepeatedPhase]:
    own, seed = arrival.detection, event.seed
    here = {phase: other for other, phase in named.items() if other.array == arrival.array}
    for phase, original in here.items():
        theirs = original.detection
        error = math.hypot(own.slowness_error_s_km, theirs.slowness_error_s_km)
        apart = abs(own.slowness - theirs.slowness)
        if apart < 2 * error + ASSOCIATION.repeat_phase_slowness_share * original.slowness_s_km:
            # Overlapping waves bias a pick by more than its stated error.
            floor_s = 0.004 * event.times_s.get(phase, 0.0)
            error_s = math.hypot(own.time_error_s, theirs.time_error_s, floor_s)
            yield _RepeatedPhase(arrival, phase, arrival.after_s(original), error_s, True)
    clear = own.snr >= ASSOCIATION.unseen_phase_snr
    if arrival.array == seed.array and clear and arrival.turn_sigmas(seed) < 1.5:
        phase = min(arrival.slowness_costs, key=arrival.slowness_costs.__getitem__)
        if phase not in here and phase != "Rg" and phase in event.times_s:
            lag_s = event.times_s[phase] - event.times_s[event.phases[seed]]
            error_s = ASSOCIATION.unseen_phase_time_share * event.times_s[phase] / 2
            yield _RepeatedPhase(arrival, phase, arrival.after_s(seed) - lag_s, error_s, False)
