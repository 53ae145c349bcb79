"""A first P and its train, held against the events that an array knows."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.config.array_calibration import ArrayCalibration, CalibrationLayout, Fit
from arrayd.config.signatures import rows_of
from arrayd.core.details import KnownEvent, Resemblance
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.numbers import Doubles, Floats
from arrayd.core.probability import RADIUS_95_SIGMAS
from arrayd.core.records import Detection
from arrayd.core.slowness import turn_deg
from arrayd.core.time import Time, ns
from arrayd.detect.window import ArrayWindow
from arrayd.dsp.narrowband import Complex
from arrayd.locate.traveltimes import TravelTimes
from arrayd.region.corrections import CorrectedDirection, PathCorrections
from arrayd.region.pattern import PATTERN, KnownPatterns, PatternReading, measure_pattern
from arrayd.region.s_filter import SFilter, measure_envelopes

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class RecognitionParameters:
    """Odds are logarithms. Values with no reason were chosen on half of the days at POM."""

    min_events: int = 10
    """Fewer cannot be cross-validated. They are kept and shown, but locate nothing."""
    min_familiarity: float = 0.2
    """As a share of the usual. The S waves of known events have a tenth of this."""
    sure_familiarity: float = 0.5
    """From this, the direction is the pattern's alone. Below, the f-k peak has a growing say."""
    min_support: float = 0.75
    """With no matched field: what known slownesses must carry of an arrival's correction."""
    neighbour_sharpness: float = 25.0
    """The odds of a known event's distance, for each unit of similarity."""
    neighbour_share: float = 0.08
    """How far a new event's S - P strays from such a neighbour's."""
    common_share: float = 0.25
    """What holds for this share of the neighbours may well hold for a new event. A guess."""
    max_prior_odds: float = 3.0
    """The most that neighbours add to a distance. A clear S adds more, and so overrules them."""
    far_power: float = 2.0
    """Outside the known distances, sources grow rarer with this power of how far outside."""
    min_s_odds: float = 1.5
    """An S that the filter gives less is not a pick."""
    left_out_share: float = 0.2
    """The error takes in other likely lags until this much probability is left."""
    amplitude_lags: float = 1.3
    """The magnitude is of the mean power over this many times S - P."""
    shown: int = 3
    """So many known events are named with a new one."""


RECOGNITION = RecognitionParameters()


@dataclass(frozen=True, slots=True, eq=False)
class Bearing:
    """What the first seconds of an arrival tell."""

    backazimuth_deg: float
    error_deg: float
    familiarity: float
    """As a share of the usual."""
    is_familiar: bool
    """Whether it is a first P like known ones whose distance the S filter can tell."""
    similarities: Doubles


@dataclass(frozen=True, slots=True, eq=False)
class Range:
    """What the train after it tells."""

    distance_km: float
    lag_s: float
    lag_error_s: float
    """Of the S alone, without the doubt of other lags and of the path."""
    error_share: float
    """Of the distance."""
    delays_s: tuple[float, float]
    """Of P and S, behind the model."""
    s_odds: float
    probability: float
    """That the S is here."""
    distances_km: Doubles
    probabilities: Doubles
    """Of each of `distances_km`."""

    @property
    def is_measured(self) -> bool:
        return self.s_odds >= RECOGNITION.min_s_odds


class Recogniser:
    """One array's calibration, laid out for its present sensors."""

    def __init__(
        self,
        calibration: ArrayCalibration,
        geometry: ArrayGeometry,
        times: TravelTimes,
        reach_km: float,
        matched_field: bool = True,
    ) -> None:
        header = calibration.header
        self.calibration, self.layout = calibration, header.layout
        self.corrections = PathCorrections(calibration, times)
        self.filter = SFilter(self.layout, times, reach_km)
        self._rows = rows_of(header.sensors, geometry.sensors)
        self._heard = calibration.heard
        self.locates = len(self._heard) >= RECOGNITION.min_events
        self._patterns = None
        if matched_field and len(self._heard):
            self._patterns = KnownPatterns(
                calibration.patterns[self._heard],
                self.corrections.backazimuths_deg[self._heard],
                geometry.offsets_km[self._rows, :2],
                self.layout,
            )
        lags_s = np.diff(calibration.travel_s)[:, 0]
        lags_s = np.where(lags_s > 0, lags_s, self.filter.lag_s(self.corrections.distances_km))
        self._neighbours = self.filter.near(lags_s, RECOGNITION.neighbour_share)
        trials_s = self.filter.lags_s
        self._lags_s = lags_s
        outside = np.maximum(trials_s / lags_s.max(), lags_s.min() / trials_s).clip(1.0)
        anywhere = self.filter.widths_s / np.sqrt(trials_s) / outside**RECOGNITION.far_power
        self._anywhere = anywhere / anywhere.sum()
        apart = np.log(trials_s[:, None] / trials_s) / RECOGNITION.neighbour_share
        self._peaks, self._wide_peaks = np.exp(-(apart**2) / 2), np.exp(-(apart**2) / 8)

    @property
    def _fit(self) -> Fit:
        return self.calibration.header.fit

    def envelopes(self, window: ArrayWindow, first: Detection, end: Time) -> Floats:
        return measure_envelopes(window, self.layout, first.time, end, first.slowness)

    def bearing(self, window: ArrayWindow, first: Detection) -> Bearing:
        peak = self.corrections.direction(first.slowness, first.slowness_error_s_km, first.band_hz)
        pattern = None
        if self._patterns and (self._rows >= 0).sum() >= PATTERN.min_sensors:
            pattern = measure_pattern(
                window.block, self._rows, self.layout, first.time, first.slowness
            )
        return self.bearing_of(peak, self.reading(pattern, abs(first.slowness)))

    def reading(self, pattern: Complex | None, slowness_s_km: float) -> PatternReading | None:
        if self._patterns is None or pattern is None:
            return None
        return self._patterns.read(pattern, max(slowness_s_km, 0.1))

    def bearing_of(self, peak: CorrectedDirection, reading: PatternReading | None) -> Bearing:
        if reading is None:
            fits = self._patterns is None and peak.support >= RECOGNITION.min_support
            # As similarities, these weigh the neighbours by their closeness in slowness.
            alike = 1 + np.log(peak.closeness + 1e-9) / RECOGNITION.neighbour_sharpness
            fits = fits and not self.is_too_near(alike)
            return Bearing(peak.backazimuth_deg, peak.error_deg, peak.support, fits, alike)
        familiarity = reading.familiarity / self._fit.familiarity
        strangeness = (1 + PATTERN.ridge - reading.familiarity) / (
            1 + PATTERN.ridge - self._fit.familiarity
        )
        error_deg = math.hypot(
            self._fit.direction_error_deg * max(strangeness, 0.8), reading.turn_deg / 2
        )
        low, high = RECOGNITION.min_familiarity, RECOGNITION.sure_familiarity
        share = min(max((familiarity - low) / (high - low), 0.0), 1.0)
        apart_deg = turn_deg(reading.backazimuth_deg, peak.backazimuth_deg)
        variance = share * error_deg**2 + (1 - share) * (peak.error_deg**2 + share * apart_deg**2)
        similarities = np.zeros(len(self.calibration))
        similarities[self._heard] = reading.similarities
        return Bearing(
            (peak.backazimuth_deg + share * apart_deg) % 360.0,
            math.sqrt(variance),
            familiarity,
            familiarity >= low and not self.is_too_near(similarities),
            similarities,
        )

    def is_too_near(self, similarities: Doubles) -> bool:
        """Whether an arrival is like those that the filter would all put at its shortest lag."""
        return _is_common(self._lags_s < self.filter.lags_s[0], similarities)

    def may_be_to_come(self, bearing: Bearing, read_s: float) -> bool:
        """Whether the like events have their S later than this. Until then, Pg passes for it."""
        return _is_common(1.1 * self._lags_s > read_s, bearing.similarities)

    def range(self, bearing: Bearing, envelopes: Floats) -> Range:
        """The S - P that the filter and the distances of the like events agree on."""
        lags_s, weights = self.filter.lags_s, _neighbour_weights(bearing.similarities)
        odds = self.filter.odds(envelopes, np.array(self._fit.s_weights))
        expected = weights @ self._neighbours / weights.sum() * min(bearing.familiarity, 1.0)
        gain = np.minimum(1 + 4 * expected / self._anywhere, math.exp(RECOGNITION.max_prior_odds))
        posterior = np.exp(odds - odds.max()) * self._anywhere * gain
        posterior /= posterior.sum()
        peaks, wide = self._peaks, self._wide_peaks  # the likeliest stretch, then the peak in it
        best = posterior * peaks[(peaks @ (posterior * wide[(wide @ posterior).argmax()])).argmax()]
        lag_s = float(best @ lags_s / best.sum())
        own_s = math.sqrt(best @ (lags_s - lag_s) ** 2 / best.sum() + self.layout.bin_s**2 / 4)
        order = np.argsort(np.abs(lags_s - lag_s))
        last = order[np.searchsorted(posterior[order].cumsum(), 1 - RECOGNITION.left_out_share)]
        spread_s = max(abs(lags_s[last] - lag_s) / RADIUS_95_SIGMAS, own_s)
        distance_km, delays_s = float(self.filter.distance_km(lag_s)), (0.0, 0.0)
        for _ in range(2):  # the delays depend on the place
            delays_s = self.corrections.delays_s(distance_km, bearing.backazimuth_deg, True)
            distance_km = float(self.filter.distance_km(lag_s - delays_s[1] + delays_s[0]))
        return Range(
            distance_km=distance_km,
            lag_s=lag_s,
            lag_error_s=own_s,
            error_share=math.hypot(spread_s / lag_s, self._fit.distance_share),
            delays_s=delays_s,
            s_odds=float(best @ odds / best.sum()),
            probability=float(posterior[np.abs(lags_s - lag_s) <= 2.5 * own_s].sum()),
            distances_km=self.filter.distance_km(lags_s - delays_s[1] + delays_s[0]),
            probabilities=posterior,
        )

    def resemblance(
        self, bearing: Bearing, envelopes: Floats | None, distance_km: float | None
    ) -> Resemblance:
        """The known events that an arrival is most like, and its size on their scale."""
        calibration, magnitude = self.calibration, None
        if self._fit.magnitude and envelopes is not None and distance_km:
            magnitude = _finite(
                float(
                    size_terms(envelopes, self.layout, self.filter, distance_km)
                    @ self._fit.magnitude
                )
            )
        nearest = np.argsort(-bearing.similarities, kind="stable")[: RECOGNITION.shown].tolist()
        is_like = bearing.familiarity >= RECOGNITION.min_familiarity
        return Resemblance(
            familiarity=bearing.familiarity,
            familiar=is_like,
            events=tuple(
                KnownEvent(
                    id=calibration.header.events[row],
                    origin_time=int(calibration.origins_ns[row]),
                    latitude=float(calibration.places[row, 0]),
                    longitude=float(calibration.places[row, 1]),
                    magnitude=_finite(float(calibration.magnitudes[row])),
                    similarity=float(bearing.similarities[row]),
                )
                for row in nearest
                if bearing.similarities[row] > 0
            ),
            mcat=magnitude,
            mcat_error=None if magnitude is None else self._fit.magnitude_error,
        )


def stands_at(calibration: ArrayCalibration, geometry: ArrayGeometry) -> bool:
    """Whether it is of an array at this place, which moves a little as sensors come and go."""
    return calibration.place.path_to(geometry.reference)[0] <= max(geometry.aperture_km, 1.0)


def stop_before(seconds: Iterable[Detection], end: Time, layout: CalibrationLayout) -> Time:
    """Up to when a train is read. An emergent second P rises before its pick."""
    return next((each.time - ns(2 * layout.frame_s) for each in seconds), end)


def calibration_of(
    geometry: ArrayGeometry, calibrations: Sequence[ArrayCalibration]
) -> ArrayCalibration | None:
    """The array's own, by its name and its place. One that nearly fits gets a warning."""
    for calibration in calibrations:
        name, away_km = calibration.header.array, calibration.place.path_to(geometry.reference)[0]
        is_here = stands_at(calibration, geometry)
        if name == geometry.name and is_here:
            _warn_of_sensors(calibration, geometry)
            return calibration
        if name == geometry.name:
            log.warning("%s is not used: it is of an array %.0f km away", calibration.path, away_km)
        elif is_here and geometry.kind == "seismic":
            log.warning("%s is not used: to use it, name the array %s", calibration.path, name)
    return None


def _warn_of_sensors(calibration: ArrayCalibration, geometry: ArrayGeometry) -> None:
    sensors = calibration.header.sensors
    shared = int((rows_of(sensors, geometry.sensors) >= 0).sum())
    if shared < PATTERN.min_sensors and len(calibration.heard):
        log.warning(
            "%s only corrects, since %s has %d of its sensors (%s, ...) and a pattern needs %d;"
            " check the channels, or calibrate again",
            *(calibration.path, geometry.name, shared, sensors[0], PATTERN.min_sensors),
        )


def size_terms(
    envelopes: Floats, layout: CalibrationLayout, s_filter: SFilter, distance_km: float
) -> Doubles:
    """What the magnitude is linear in. NaN without data."""
    span_s = RECOGNITION.amplitude_lags * float(s_filter.lag_s(distance_km))
    sensors = envelopes[: min(2, len(envelopes) // 2), : math.ceil(span_s / layout.bin_s)]
    known = sensors[np.isfinite(sensors)]
    level = float(known.mean()) / math.log(100) if known.size else math.nan
    return np.array([1.0, level, math.log10(max(distance_km, 0.1))])


def _neighbour_weights(similarities: Doubles) -> Doubles:
    return np.asarray(np.exp(RECOGNITION.neighbour_sharpness * (similarities - similarities.max())))


def _is_common(holds: NDArray[np.bool_], similarities: Doubles) -> bool:
    weights = _neighbour_weights(similarities)
    return bool(weights[holds].sum() > RECOGNITION.common_share * weights.sum())


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
