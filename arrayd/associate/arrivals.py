"""Detections as the associator weighs them: by slowness, never by their labels."""

import math
from dataclasses import dataclass

from arrayd.associate.parameters import ASSOCIATION
from arrayd.core.geometry import Place
from arrayd.core.phases import FAMILIES, LIMITS, backazimuth_error_deg, has_direction
from arrayd.core.records import Detection
from arrayd.core.slowness import turn_deg
from arrayd.core.time import NS
from arrayd.locate.misfit import cost_of
from arrayd.locate.observations import SCATTER_DEG
from arrayd.locate.traveltimes import REGIONAL_KM, TravelTimes


@dataclass(frozen=True, slots=True, eq=False)
class Arrival:
    detection: Detection
    place: Place
    reach_km: float
    """The farthest source to consider."""
    slowness_s_km: float
    backazimuth_error_deg: float
    slowness_costs: dict[str, float]
    """For each phase that it could be, how badly the slowness fits."""
    steep: bool
    """It could be a teleseism."""

    @property
    def array(self) -> str:
        return self.detection.array

    @property
    def order(self) -> tuple[int, str]:
        return self.detection.time, self.detection.id

    @property
    def penalty(self) -> float:
        """The cost of basing an event on this arrival. Zero if it is coherent and sharp."""
        strength = self.detection.f_statistic * self.detection.snr
        return _shortfall(max(strength, 1.0), ASSOCIATION.sure_strength)

    @property
    def onset_penalty(self) -> float:
        """The further cost of taking it for a first arrival, which should rise out of quiet."""
        return 3.0 * _shortfall(max(self.detection.snr, 0.5), ASSOCIATION.sure_snr)

    def could_be(self, wave: str) -> bool:
        return not self.slowness_costs.keys().isdisjoint(FAMILIES[wave])

    def after_s(self, other: "Arrival") -> float:
        return (self.detection.time - other.detection.time) / NS

    def turn_sigmas(self, other: "Arrival") -> float:
        """How far two backazimuths at one array differ, in standard deviations."""
        error = math.hypot(
            self.backazimuth_error_deg, other.backazimuth_error_deg, SCATTER_DEG, SCATTER_DEG
        )
        turn = turn_deg(self.detection.backazimuth_deg, other.detection.backazimuth_deg)
        return abs(turn) / error


def _shortfall(value: float, enough: float) -> float:
    return math.log(enough / min(value, enough))


def arrival_of(detection: Detection, place: Place, reach_km: float, times: TravelTimes) -> Arrival:
    """A detection with the phases that its slowness allows, for sources within `reach_km`."""
    slowness = 1.0 / detection.velocity_km_s
    error = detection.slowness_error_s_km
    costs = {}
    far_km = min(reach_km, REGIONAL_KM)
    for phase in (phase for phases in FAMILIES.values() for phase in phases):
        curve = times.curves.get(phase)
        if curve and curve.min_km < far_km:
            ends = [curve.at(km)[2] for km in (curve.min_km, min(far_km, curve.max_km))]
            if phase == "I":  # an air wave that comes down from aloft sweeps the ground faster
                ends.append(0.8 * ends[0])
            nearest = min(max(slowness, min(ends)), max(ends))
            spread = math.hypot(error, times.model.errors.slowness_percent / 100 * nearest, 1e-4)
            cost = cost_of((slowness - nearest) / spread)
            if cost < ASSOCIATION.max_slowness_cost:
                costs[phase] = cost
    low_enough = detection.band_hz[0] <= ASSOCIATION.teleseismic_hz
    if detection.sensors == 1:
        # Particle motion tells P from S, but soft ground makes any P look steep.
        wave = "P" if has_direction(detection.slowness, error) else "S"
        costs = {phase: 0.3 for phase in FAMILIES[wave] if phase != "Rg"}
    elif low_enough and slowness + error < 1 / LIMITS.teleseismic_km_s and reach_km > 100:
        costs = {}
    return Arrival(
        detection,
        place,
        reach_km,
        slowness,
        backazimuth_error_deg(slowness, error),
        costs,
        steep=low_enough and slowness < 1 / LIMITS.teleseismic_km_s and error < 0.03,
    )
