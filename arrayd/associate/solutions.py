"""Associated arrivals as solutions at no site."""

from collections.abc import Mapping
from dataclasses import replace

from arrayd.associate.arrivals import Arrival
from arrayd.associate.window import Association
from arrayd.core.phases import LIMITS, is_coda
from arrayd.core.records import Check, PhaseEvidence, content_id
from arrayd.core.solution import Solution
from arrayd.core.time import Time
from arrayd.locate.traveltimes import TravelTimes


def id_of(first: Arrival) -> str:
    return content_id("unknown", first.detection.id)


def to_solution(association: Association, time: Time, times: TravelTimes) -> Solution:
    """`time` is the rough origin, or a teleseism's first onset."""
    phases = dict(sorted(association.phases.items(), key=lambda pair: pair[0].order))
    first = next(iter(phases)).detection
    solution = Solution(id=id_of(next(iter(phases))), time=time, phases=_evidence(phases))
    if (trial := association.origin_trial) is None:
        velocity, limit = min(first.velocity_km_s, 999.0), LIMITS.teleseismic_km_s
        text = (
            f"P crosses {first.array} at {velocity:.1f} km/s from {first.backazimuth_deg:.0f}"
            f" degrees; no regional P exceeds {limit:g} km/s"
        )
        return replace(
            solution,
            teleseism=True,
            checks=(Check("teleseism", True, velocity, limit, text),),
            notes=("a teleseism is not located: origin_time is its first onset",),
        )
    solution = replace(solution, start=trial.seed.place.moved(trial.distance_km, trial.azimuth_deg))
    if repeat := association.repeat:
        note = f"placed at the event {repeat.delay_s:.1f} s earlier, whose phases it repeats"
        repeated = dict(sorted(association.repeated.items(), key=lambda pair: pair[0].order))
        return replace(solution, repeats=(repeat.delay_s, _evidence(repeated)), notes=(note,))
    airborne = "I" in phases.values()
    named = {arrival: phase for arrival, phase in phases.items() if not is_coda(phase)}
    notes = ["an air wave suggests a source at the surface"] if airborne else []
    return replace(
        solution,
        event_type="explosion" if airborne else None,
        notes=(*notes, *_other_reading(named, times)),
    )


def _evidence(phases: Mapping[Arrival, str]) -> tuple[PhaseEvidence, ...]:
    return tuple(arrival.detection.as_phase(phase) for arrival, phase in phases.items())


def _other_reading(named: Mapping[Arrival, str], times: TravelTimes) -> list[str]:
    """One S at one array may be Sn or Lg, which the ellipse cannot show."""
    s_waves = [arrival for arrival, phase in named.items() if phase in ("Sn", "Lg")]
    if len(s_waves) != 1 or len({arrival.array for arrival in named}) > 1:
        return []
    taken, lag_s = named[s_waves[0]], s_waves[0].after_s(next(iter(named)))
    other = "Lg" if taken == "Sn" else "Sn"
    here_km, there_km = (times.distance_km(lag_s, "P", phase) for phase in (taken, other))
    if other not in s_waves[0].slowness_costs or not here_km or not there_km or here_km < 200:
        return []
    return [f"the one S is taken for {taken}, at {here_km:.0f} km; as {other}, {there_km:.0f} km"]
