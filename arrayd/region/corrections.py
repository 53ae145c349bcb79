"""Corrections to slowness and travel time, from the residuals of the known events nearby.

They need no waveforms, and they fade to nothing away from those events.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arrayd.config.array_calibration import ArrayCalibration
from arrayd.core.geometry import Place, east_north
from arrayd.core.numbers import Doubles, robust_sigma
from arrayd.core.phases import backazimuth_error_deg, family_of, is_coda
from arrayd.core.records import Band, PathCorrection, PhaseEvidence
from arrayd.core.slowness import Slowness
from arrayd.locate.traveltimes import TravelTimes


@dataclass(frozen=True, slots=True)
class CorrectionParameters:
    """Values with no reason were chosen on half of the days at POM."""

    slowness_width_s_km: float = 0.02
    """Arrivals this near in slowness share their bias."""
    slowness_prior_events: float = 0.5
    """No correction weighs as so many events."""
    min_support: float = 0.5
    """A correction that the known events carry less than this share of is not made."""
    path_share: float = 0.15
    """Sources this near, as a share of their distance, share their delays."""
    time_prior_events: float = 3.0
    """What is assumed of a delay weighs as so many events."""
    outlier_deviations: float = 3.0
    """A residual counts as no larger than this many robust standard deviations."""


CORRECTION = CorrectionParameters()


@dataclass(frozen=True, slots=True, eq=False)
class CorrectedDirection:
    backazimuth_deg: float
    error_deg: float
    support: float
    """From 0, as measured, to 1, amid many known events."""
    closeness: Doubles
    """To each of them in slowness, from 0 to 1."""


class PathCorrections:
    """One array's. Directions and distances are from the array to its known events."""

    def __init__(self, calibration: ArrayCalibration, times: TravelTimes) -> None:
        self._calibration, self.place = calibration, calibration.place
        paths = [self.place.path_to(Place(*row)) for row in calibration.places.tolist()]
        self.distances_km, self.backazimuths_deg = np.array(paths).reshape(-1, 2).T
        self.positions_km = east_north(self.distances_km, self.backazimuths_deg)
        kms = np.minimum(self.distances_km, times.max_km).tolist()
        sizes = np.array([times.slowness_s_km("P", km) or math.nan for km in kms])
        self._theory = east_north(sizes, self.backazimuths_deg)
        model_s = [[times.time_s(wave, km) or math.nan for wave in "PS"] for km in kms]
        late_s = calibration.travel_s - np.array(model_s).reshape(-1, 2)
        self._p_late, self._lag_late = _tamed(late_s[:, 0]), _tamed(late_s[:, 1] - late_s[:, 0])

    def direction(
        self, slowness: Slowness, error_s_km: float, band_hz: Band | None
    ) -> CorrectedDirection:
        """Of a first P, by the nearest band in which the known events were measured."""
        known = np.isfinite(self._calibration.slownesses[:, :, 0])
        bands = np.log(self._calibration.header.layout.bands_hz)
        apart = np.abs(bands - np.log(band_hz)).sum(axis=1) if band_hz else -known.sum(axis=0)
        measured = self._calibration.slownesses[:, np.where(known.any(0), apart, np.inf).argmin()]
        here = np.array([slowness.east, slowness.north])
        squares = ((measured - here) ** 2).sum(axis=1) / CORRECTION.slowness_width_s_km**2
        closeness = np.nan_to_num(np.exp(-0.5 * squares))
        total = closeness.sum() + CORRECTION.slowness_prior_events
        corrected = Slowness(
            *(here + closeness @ np.nan_to_num(self._theory - measured) / total).tolist()
        )
        support, plain_deg = (
            float(closeness.sum() / total),
            backazimuth_error_deg(abs(slowness), error_s_km),
        )
        error_deg = math.hypot(
            support * self._calibration.header.fit.corrected_error_deg,
            math.sqrt(1 - support**2) * plain_deg,
        )
        return CorrectedDirection(corrected.backazimuth_deg, error_deg, support, closeness)

    def delays_s(
        self, distance_km: float, backazimuth_deg: float, anywhere: bool
    ) -> tuple[float, float]:
        """Of the first P and the first S, behind the model.

        Away from the known events they fade to their medians if `anywhere`, and else to nothing.
        """
        away_km = np.hypot(*(self.positions_km - east_north(distance_km, backazimuth_deg)).T)
        closeness = np.exp(-0.5 * (away_km / max(CORRECTION.path_share * distance_km, 0.01)) ** 2)
        delays = []
        for late_s in (self._p_late, self._lag_late):
            known, prior = np.isfinite(late_s), CORRECTION.time_prior_events
            usual_s = float(np.median(late_s[known])) if anywhere and known.any() else 0.0
            total_s = closeness[known] @ late_s[known] + prior * usual_s
            delays.append(float(total_s / (closeness[known].sum() + prior)))
        return delays[0], delays[0] + delays[1]

    def applied(self, picks: Sequence[PhaseEvidence], near: Place) -> list[PhaseEvidence] | None:
        """The array's picks, first P first, with their corrections for a source about there.

        None if the known events say too little of that P.
        """
        first, *later = picks
        if (slowness := first.slowness) is None:
            return None
        aim = self.direction(slowness, first.slowness_error_s_km or 0.0, first.band_hz)
        if aim.support < CORRECTION.min_support:
            return None
        p_s, s_s = self.delays_s(self.place.path_to(near)[0], aim.backazimuth_deg, anywhere=False)
        delays_s = {"P": p_s, "S": s_s}
        own = PathCorrection(p_s, aim.backazimuth_deg, aim.error_deg)
        return [
            replace(first, corrected_backazimuth_deg=aim.backazimuth_deg, correction=own),
            *(
                replace(pick, correction=PathCorrection(delays_s[wave]))
                if (wave := family_of(pick.phase)) in delays_s and not is_coda(pick.phase)
                else pick
                for pick in later
            ),
        ]


def _tamed(values: Doubles) -> Doubles:
    if not np.isfinite(values).any():
        return values
    middle = np.nanmedian(values)
    reach = CORRECTION.outlier_deviations * robust_sigma((values - middle)[np.isfinite(values)])
    return np.asarray(np.clip(values, middle - reach, middle + reach))
