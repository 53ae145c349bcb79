"""Associated arrivals as `event.unknown` records."""

from collections.abc import Mapping
from dataclasses import replace

from arrayd.associate.arrivals import Arrival
from arrayd.associate.window import Association
from arrayd.core.geometry import Place
from arrayd.core.records import Check, Event, PhaseEvidence, content_id
from arrayd.core.time import ns
from arrayd.locate.locator import locate
from arrayd.locate.observations import TELESEISMIC_KM_S, Corrections, Residual, is_coda
from arrayd.locate.traveltimes import TravelTimes


def event_of(
    association: Association, times: TravelTimes, corrections: Corrections | None
) -> Event | None:
    """None if the arrivals fix no place."""
    if (chosen := association.origin_trial) is None:
        return _teleseism(association.phases)
    start = chosen.seed.place.moved(chosen.distance_km, chosen.azimuth_deg)
    event = _regional(association.repeated or association.phases, start, times, corrections)
    if event is None or association.repeat is None:
        return event
    # A repeat's own phases, such as Sn and Lg alone, would place it far worse.
    delay_s = association.repeat.delay_s
    return replace(
        event,
        id=content_id("unknown", next(iter(association.phases)).detection.id),
        origin_time=event.origin_time + ns(delay_s),
        phases=tuple(
            _evidence(arrival, phase, None) for arrival, phase in association.phases.items()
        ),
        event_type=None,
        notes=(f"placed at the event {delay_s:.1f} s earlier, whose phases it repeats",),
    )


def _regional(
    phases: Mapping[Arrival, str],
    start: Place,
    times: TravelTimes,
    corrections: Corrections | None,
) -> Event | None:
    arrivals = sorted(phases, key=lambda arrival: arrival.order)
    named = [arrival for arrival in arrivals if not is_coda(phases[arrival])]
    observations = [arrival.as_phase(phases[arrival]) for arrival in named]
    found = locate(observations, times, start, corrections=corrections, relabel=False)
    if found is None:
        return None
    residuals = dict(zip(named, found.residuals, strict=True))
    airborne = "I" in phases.values()
    return Event(
        id=content_id("unknown", arrivals[0].detection.id),
        status="unknown",
        origin_time=found.origin_time,
        latitude=found.place.latitude,
        longitude=found.place.longitude,
        phases=tuple(_evidence(a, phases[a], residuals.get(a)) for a in arrivals),
        event_type="explosion" if airborne else None,
        needs_review=True,
        review_reasons=("no site claims it",),
        origin_time_error_s=found.origin_time_error_s,
        ellipse_km=found.ellipse_km,
        details={"depth_km": times.depth_km} if times.depth_km else {},
        notes=(
            *(["an air wave suggests a source at the surface"] if airborne else []),
            *_other_reading({arrival: phases[arrival] for arrival in named}, times),
        ),
    )


def _teleseism(phases: Mapping[Arrival, str]) -> Event:
    first = next(iter(phases)).detection
    velocity = min(first.velocity_km_s, 999.0)
    text = (
        f"P crosses {first.array} at {velocity:.1f} km/s from {first.backazimuth_deg:.0f} degrees; "
        f"no regional P exceeds {TELESEISMIC_KM_S:g} km/s"
    )
    return Event(
        id=content_id("unknown", first.id),
        status="unknown",
        origin_time=first.time,
        latitude=None,
        longitude=None,
        phases=tuple(_evidence(arrival, phase, None) for arrival, phase in phases.items()),
        needs_review=True,
        review_reasons=("a teleseism",),
        teleseism=True,
        checks=(Check("teleseism", True, velocity, TELESEISMIC_KM_S, text),),
        notes=("a teleseism is not located: origin_time is its first onset",),
    )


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


def _evidence(arrival: Arrival, phase: str, residual: Residual | None) -> PhaseEvidence:
    seen = arrival.detection
    evidence = PhaseEvidence(
        array=seen.array,
        phase=phase,
        outcome="picked",
        time=seen.time,
        time_error_s=seen.time_error_s,
        band_hz=seen.band_hz,
        backazimuth_deg=seen.backazimuth_deg,
        velocity_km_s=seen.velocity_km_s,
        slowness_error_s_km=seen.slowness_error_s_km,
        rel_power=seen.rel_power,
        snr=seen.snr,
        amplitude=seen.amplitude,
        period_s=seen.period_s,
        detection_id=seen.id,
    )
    if residual is None or residual.time_s is None:
        return evidence
    return replace(
        evidence,
        expected_time=seen.time - ns(round(residual.time_s, 3)),
        expected_backazimuth_deg=(seen.backazimuth_deg - (residual.backazimuth_deg or 0.0)) % 360,
        residual_s=round(residual.time_s, 3) + 0.0,
        notes=() if residual.time_weight else ("its time fits too badly to be used",),
    )
