"""Locates a table's arrivals with the regional model or with ak135, whichever they call for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from arrayd.core.geometry import KM_PER_DEG
from arrayd.core.phases import LIMITS, PHASES, WAVES, family_of, is_coda
from arrayd.core.records import DistantSource, PhaseEvidence
from arrayd.locate.ak135 import ak135_beyond
from arrayd.locate.distant import locate_distant
from arrayd.locate.locator import is_teleseism, locate
from arrayd.locate.observations import Corrections, Location, Observation
from arrayd.locate.one_array import TeleseismReading
from arrayd.locate.traveltimes import REGIONAL_KM, TravelTimes

MAX_REGIONAL_DEPTH_KM = 200.0
_STEEPER_S_KM = 0.04
"""Under three times the usual bias of a small array."""
_REGIONAL_LABELS = frozenset(("", *WAVES, *PHASES))


@dataclass(frozen=True, slots=True)
class OriginFit:
    """What a set of arrivals gives. With neither `location` nor `distant_source`, nothing."""

    observations: Sequence[Observation]
    """Those that the location's residuals belong to."""
    location: Location | None = None
    teleseism: bool = False
    distant_source: DistantSource | None = None
    """Of a teleseism at one array, which gets no `location`."""
    doubt: str | None = None
    """What speaks against the location, or against the one that was refused."""


def locate_anywhere(
    observations: Sequence[Observation],
    times: TravelTimes,
    depth_km: float | None = None,
    corrections: Corrections | None = None,
    aperture_km: float = 0.0,
) -> OriginFit:
    """`depth_km` holds a distant source too. `aperture_km` is for a teleseism at one array."""
    near = [seen for seen in observations if seen.phase in _REGIONAL_LABELS]
    regional = None
    if near and (depth_km or 0.0) <= MAX_REGIONAL_DEPTH_KM:
        regional = locate(near, times, corrections=corrections)
    if regional and _farthest_km(regional) > REGIONAL_KM:
        regional = None  # its curves were drawn on beyond their end
    steep = is_teleseism(observations)
    if regional and _is_too_flat(regional, near):
        regional, steep = None, True
    fallback = OriginFit(near, regional, doubt=_doubt(regional) if regional else None)
    if regional and not fallback.doubt and len(near) == len(observations):
        return fallback
    earth = ak135_beyond(times.model)
    found = locate_distant(
        observations, earth, depth_km, usual_depth_km=times.depth_km, corrections=corrections
    )
    far = found is not None and _farthest_km(found) > REGIONAL_KM
    if len({seen.array for seen in observations}) == 1 and (steep or far) and not regional:
        source = _from_one_array(observations, found if far else None, aperture_km)
        return OriginFit(observations, teleseism=True, distant_source=source)
    deep = found is not None and (found.depth_km or 0.0) > 2 * (found.depth_error_km or math.inf)
    given = len(near) < len(observations) or (depth_km or 0.0) > MAX_REGIONAL_DEPTH_KM
    if found is None or not (far or deep or given) or (regional and _doubt(found)):
        return fallback if regional else OriginFit(observations, teleseism=steep)
    fitting, unfitting = _tally(found)
    if unfitting > fitting:
        return OriginFit(observations, doubt=_doubt(found))
    return OriginFit(observations, found, far, doubt=_doubt(found))


def _farthest_km(found: Location) -> float:
    return max(residual.distance_km for residual in found.residuals)


def _is_too_flat(found: Location, observations: Sequence[Observation]) -> bool:
    """Whether P alone was read, and most of it came in far more steeply than this origin allows."""
    steep = [
        seen.slowness_s_km < 1 / LIMITS.teleseismic_km_s and residual.slowness_s_km < -_STEEPER_S_KM
        for seen, residual in zip(observations, found.residuals, strict=True)
        if seen.slowness_s_km is not None and residual.slowness_s_km is not None
    ]
    only_p = all(family_of(seen.phase) in ("P", "") for seen in observations)
    return only_p and 2 * sum(steep) > len(steep)


def _tally(found: Location) -> tuple[int, int]:
    """How many onsets fit, and how many do not. Coda counts as neither."""
    timed = [r for r in found.residuals if r.time_s is not None and not is_coda(r.phase)]
    fitting = sum(residual.time_weight > 0 for residual in timed)
    return fitting, len(timed) - fitting


def _doubt(found: Location) -> str | None:
    """Three onsets fit some origin whatever they are, so they outvote no others."""
    fitting, unfitting = _tally(found)
    if unfitting > fitting or unfitting >= max(2, fitting - 3):
        return f"{unfitting} of {fitting + unfitting} onsets contradict the best origin"
    if rival := found.rival:
        return f"an origin at {rival.latitude:.1f}, {rival.longitude:.1f} fits about as well"
    return None


def _from_one_array(
    observations: Sequence[Observation], found: Location | None, aperture_km: float
) -> DistantSource | None:
    """By the lags of named phases if they fix the distance, and else by the slownesses."""
    first = observations[0]
    if found and _tally(found)[0] > 1 and any(seen.phase not in ("P", "") for seen in observations):
        distance_deg = found.residuals[0].distance_km / KM_PER_DEG
        spread_deg = found.ellipse_km.minor / KM_PER_DEG
        return DistantSource(
            latitude=found.place.latitude,
            longitude=found.place.longitude,
            ellipse_km=found.ellipse_km,
            origin_time=found.origin_time,
            origin_time_error_s=found.origin_time_error_s,
            depth_km=found.depth_km if found.depth_error_km else None,
            depth_error_km=found.depth_error_km,
            array=first.array,
            distance_deg=distance_deg,
            distance_range_deg=(distance_deg - spread_deg, distance_deg + spread_deg),
        )
    picks = [
        PhaseEvidence(
            array=seen.array,
            phase=seen.phase,
            outcome="picked",
            time=seen.time,
            backazimuth_deg=seen.backazimuth_deg,
            velocity_km_s=1 / max(seen.slowness_s_km, 1e-3),
            slowness_error_s_km=seen.slowness_error_s_km,
        )
        for seen in sorted(observations, key=lambda seen: seen.time or 0)
        if seen.slowness_s_km is not None and None not in (seen.time, seen.backazimuth_deg)
        if family_of(seen.phase) in ("P", "")
    ]
    return TeleseismReading(picks, aperture_km).source(first.place) if picks else None
