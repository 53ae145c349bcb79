"""Wave trains and single arrivals as solutions at no site."""

import math
from collections.abc import Mapping
from dataclasses import replace

from arrayd.associate.parameters import ASSOCIATION
from arrayd.core.geometry import Place
from arrayd.core.phases import family_of
from arrayd.core.probability import RADIUS_95_SIGMAS
from arrayd.core.records import Detection, Ellipse, PhaseEvidence, content_id
from arrayd.core.solution import NO_DISTANCE, Epicentre, Solution
from arrayd.core.time import ns
from arrayd.detect.train.naming import Naming, Onset, TrainReading
from arrayd.locate.traveltimes import TravelTimes

_MAX_TURN_RAD = 0.35


def regional(reading: TrainReading, odds: float, array: Place, times: TravelTimes) -> Solution:
    """`odds` are those of its first arrival being a P. With no S it has a direction only."""
    first = reading.p_wave
    solution_id = content_id("unknown", first.id or (first.array, first.time))
    if not reading.namings:
        pick = replace(first.as_phase("P"), probability=_probability(odds + ASSOCIATION.clear_odds))
        return Solution(id=solution_id, time=first.time, phases=(pick,), notes=(NO_DISTANCE,))
    best = reading.namings[0]
    named = sum(reading.share(each) for each in reading.namings if each.first == best.first)
    phases = [replace(first.as_phase(best.first), probability=named * _probability(odds))]
    ambiguity_km = math.hypot(
        _ambiguity_km(reading), _error_share(first, best, times) * best.distance_km
    )
    for phase, onset in best.later.items():
        lag_s = (onset.arrival.time - first.time) / ns(1)
        # Each later phase fixes the distance anew, so each carries the doubt of them all.
        ambiguity_s = ambiguity_km / best.distance_km * lag_s * math.sqrt(len(best.later))
        phases.append(_later(reading, phase, onset, ambiguity_s))
    return Solution(
        id=solution_id,
        time=first.time - ns(times.time_s("P", best.distance_km) or 0.0),
        phases=tuple(sorted(phases, key=lambda phase: phase.time or 0)),
        start=array.moved(best.distance_km, first.backazimuth_deg),
        notes=_other_reading(reading),
    )


def of_wavefront(first: Detection, array: Place, times: TravelTimes) -> Solution:
    """Of a P whose front is curved across the array, which places it with no S."""
    assert first.wavefront
    front, azimuth_deg = first.wavefront, first.backazimuth_deg
    km = front.distance_km
    # The fit knows no depth, and takes the ground for uniform.
    along, across = (
        RADIUS_95_SIGMAS * math.hypot(error_km, ASSOCIATION.distance_share * km, 1.0)
        for error_km in (front.along_error_km, front.across_error_km)
    )
    ellipse = Ellipse(
        max(along, across), min(along, across), (azimuth_deg + 90 * (across > along)) % 180
    )
    origin = first.time - ns(times.time_s("P", km) or 0.0)
    error_s = math.hypot(first.time_error_s, front.along_error_km / first.velocity_km_s)
    return Solution(
        id=content_id("unknown", first.id),
        time=origin,
        phases=(first.as_phase(times.first("P", km)),),
        epicentre=Epicentre(array.moved(km, azimuth_deg), origin, error_s, ellipse),
        notes=("located by the times at which its P reached the array's sensors",),
    )


def repeat_of(earlier: Solution, delay: int, arrivals: Mapping[str, Detection]) -> Solution:
    """Its own phases lie in coda, and would place it worse than those that it repeats."""
    return Solution(
        id=content_id("unknown", next(iter(arrivals.values())).id),
        time=earlier.time + delay,
        phases=tuple(arrival.as_phase(phase) for phase, arrival in arrivals.items()),
        start=earlier.start,
        repeats=(delay, earlier.phases),
        notes=(f"placed at the event {delay / ns(1):.1f} s earlier, whose phases it repeats",),
    )


def fragment(detection: Detection, reach_km: float) -> Solution:
    """An arrival that makes no event by itself, but may join another array's."""
    phase = detection.as_phase(family_of(detection.phase))
    solution_id = content_id("unknown", detection.id)
    return Solution(id=solution_id, time=detection.time, phases=(phase,), fragment_km=reach_km)


def _later(reading: TrainReading, phase: str, onset: Onset, ambiguity_s: float) -> PhaseEvidence:
    share = sum(reading.share(each) for each in reading.namings if each.later.get(phase) is onset)
    evidence = replace(
        onset.arrival.as_phase(phase),
        probability=share * _probability(reading.s_odds),
        ambiguity_s=ambiguity_s or None,
    )
    if onset.is_aimed:
        return evidence
    note = "picked on the envelopes; the f-k peak there is the coda's or the noise's"
    return replace(
        evidence, backazimuth_deg=None, velocity_km_s=None, slowness_error_s_km=None, notes=(note,)
    )


def _probability(odds: float) -> float:
    return 1 / (1 + math.exp(-min(max(odds, -30.0), 30.0)))


def _error_share(first: Detection, naming: Naming, times: TravelTimes) -> float:
    """Of a distance from one array whose S is beyond doubt."""
    size = max(abs(first.slowness), 1e-3)
    # An ellipse is straight, and the places at one distance lie on an arc that bends out of it.
    bend = 2 * min(first.slowness_error_s_km / size, _MAX_TURN_RAD) ** 2
    # A near source whose P is steep lies deep, and so nearer than its S - P suggests.
    model = times.slowness_s_km(naming.first, naming.distance_km) or size
    steep = max(1 - size / model, 0.0) if naming.first == "Pg" and first.sensors > 1 else 0.0
    return math.hypot(ASSOCIATION.distance_share, bend, ASSOCIATION.deep_share * steep)


def _ambiguity_km(reading: TrainReading) -> float:
    """The standard deviation at which the 95% region takes in the other likely distances."""
    best_km, left = reading.namings[0].distance_km, 1.0
    for naming in sorted(reading.namings, key=lambda each: abs(each.distance_km - best_km)):
        left -= reading.share(naming)
        if left < ASSOCIATION.left_out_share:
            break
    return abs(naming.distance_km - best_km) / RADIUS_95_SIGMAS


def _other_reading(reading: TrainReading) -> tuple[str, ...]:
    def said(naming: Naming) -> str:
        lag_s = (naming.s_wave.arrival.time - reading.p_wave.time) / ns(1)
        share = reading.share(naming)
        return f"{naming.phase} {lag_s:.3g} s after P, at {naming.distance_km:.3g} km ({share:.0%})"

    likely = [n for n in reading.namings if reading.share(n) >= ASSOCIATION.left_out_share]
    return (f"the first S may be {', or '.join(map(said, likely))}",) if len(likely) > 1 else ()
