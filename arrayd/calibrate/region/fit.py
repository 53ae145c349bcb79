"""Fit an array calibration to its events: the S filter, the magnitude, and the errors.

Errors come from cross-validation by whole days, since the events of one day share their source
and their weather.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from arrayd.associate.parameters import ASSOCIATION
from arrayd.config.array_calibration import ArrayCalibration, Fit
from arrayd.core.bias import bias_of_spread_s_km
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.numbers import Doubles, robust_sigma
from arrayd.core.probability import RADIUS_95_SIGMAS, student
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import DAY
from arrayd.detect.accuracy import bias_s_km
from arrayd.locate.traveltimes import TravelTimes
from arrayd.region.corrections import CORRECTION, CorrectedDirection, PathCorrections
from arrayd.region.pattern import PatternReading
from arrayd.region.recogniser import RECOGNITION, Bearing, Range, Recogniser, size_terms
from arrayd.region.s_filter import S_FILTER, SFilter

FOLDS = 5
_MIN_MAGNITUDES = 8
_MAGNITUDE_SLOPES = (1.0, 1.7)
"""Of amplitude and of distance, as on the usual local scales, before anything is learnt."""
_PRIOR_EVENTS = 5.0
"""What the errors of an uncalibrated array weigh against those that were measured."""
_HELD = 0.94
"""The share of held-out events that the ellipses are sized to hold."""
_MAX_SCALE = 3.0

Rows = NDArray[np.int64]


@dataclass(frozen=True, slots=True, eq=False)
class Trial:
    """One known event, as a calibration without its day reads it."""

    row: int
    recogniser: Recogniser
    bearing: Bearing
    found: Range
    magnitude: float | None


@dataclass(frozen=True, slots=True, eq=False)
class _Test:
    """The costly part of a trial, which does not depend on the errors that are being fitted."""

    row: int
    reader: Recogniser
    peak: CorrectedDirection
    reading: PatternReading | None

    def bearing(self) -> Bearing:
        return self.reader.bearing_of(self.peak, self.reading)


def folds(origins_ns: NDArray[np.int64]) -> list[Rows]:
    """Whole days, dealt out in turn. With too few days, runs of events."""
    days = np.unique(origins_ns // DAY, return_inverse=True)[1]
    dealt = days % FOLDS if days.max() + 1 >= FOLDS else np.arange(len(days)) * FOLDS // len(days)
    return [np.flatnonzero(dealt == fold) for fold in np.unique(dealt)]


def fitted(
    known: ArrayCalibration, geometry: ArrayGeometry, times: TravelTimes
) -> tuple[ArrayCalibration, list[Trial]]:
    """The calibration, and its trials. There are none with too few events."""
    known = known.with_fit(
        **dict(Fit(corrected_error_deg=_corrected_error_deg(known, geometry, times)))
    )
    s_filter = SFilter(known.header.layout, times, ASSOCIATION.reach_km)
    steps = _Steps(known, s_filter, PathCorrections(known, times).distances_km)
    whole = _learnt(known, np.arange(len(known)), steps)
    if len(steps.heard) < RECOGNITION.min_events:
        return whole.with_fit(s_weights=()), []
    parts = [
        (np.intersect1d(held, steps.heard), np.setdiff1d(np.arange(len(known)), held))
        for held in folds(known.origins_ns)
    ]
    tests: list[_Test] = []
    for held, rest in parts:
        if len(held) and len(np.intersect1d(rest, steps.heard)):
            reader = Recogniser(_learnt(known, rest, steps), geometry, times, ASSOCIATION.reach_km)
            tests += [_test(known, row, reader, geometry) for row in held.tolist()]
    if not tests:
        return whole, []
    shares = [test.bearing().familiarity for test in tests]
    errors: dict[str, object] = {"familiarity": max(float(np.median(shares)), 0.05)}
    errors |= _errors(known, _trials(known, tests, errors), geometry, times)
    return whole.with_fit(**errors), _trials(known, tests, errors)


class _Steps:
    """What the S filter sees of each event that has waveforms, and where its S should be."""

    def __init__(self, known: ArrayCalibration, s_filter: SFilter, distances_km: Doubles) -> None:
        self.filter, self.heard = s_filter, known.heard
        self.distances_km = distances_km
        kept = s_filter.lags_s <= known.envelopes.shape[2] * known.header.layout.bin_s
        self.lags_s = s_filter.lags_s[kept]
        found = [s_filter.steps(known.envelopes[row]) for row in self.heard]
        self.steps = np.array([steps[kept] for steps, _ in found])
        self.seen = np.array([seen[kept] for _, seen in found])
        self._kept = kept

    def fit(self, rows: Rows) -> tuple[Doubles, Doubles]:
        """The filter's weights, and the S - P of these events, NaN where it is not to be seen."""
        from scipy.optimize import minimize  # here, because it is slow to load
        from scipy.special import logsumexp, softmax

        at, first = np.searchsorted(self.heard, rows), self.filter.first_weights()
        if not self.seen[at].any():
            return first, np.full(len(rows), np.nan)
        steps, seen = self.steps[at], self.seen[at]
        flat = steps.reshape(-1, steps.shape[2])
        anywhere = np.where(seen, np.log(self.filter.widths_s[self._kept]), -1e3)
        model_s = self.filter.lag_s(self.distances_km[rows])

        def due(share: float) -> Doubles:
            near = self.filter.near(share * model_s, S_FILTER.catalogue_share)[:, self._kept]
            stray = S_FILTER.outliers * softmax(anywhere, axis=1)
            return np.asarray(np.log((1 - S_FILTER.outliers) * near * seen + stray + 1e-300))

        def cost(weights: Doubles, listed: Doubles) -> tuple[float, Doubles]:
            odds = (flat @ weights.astype(np.float32)).reshape(seen.shape).astype(float)
            misfit = logsumexp(odds + anywhere, axis=1) - logsumexp(odds + listed, axis=1)
            pull = softmax(odds + anywhere, axis=1) - softmax(odds + listed, axis=1)
            away = S_FILTER.ridge * (weights - first)
            slopes = pull.ravel().astype(np.float32) @ flat + away
            return float(misfit.sum() + away @ (weights - first) / 2), slopes

        # The region's S may come earlier or later than the model's, all of it together.
        shares = np.geomspace(0.8, 1.25, 19).tolist()
        listed = due(
            min(shares, key=lambda s: cost(first, due(s))[0] + 0.5 * (math.log(s) / 0.08) ** 2)
        )
        weights = minimize(cost, first, (listed,), "L-BFGS-B", True, options={"maxiter": 60}).x
        posterior = softmax(steps @ weights + listed, axis=1)
        best_s = self.lags_s[posterior.argmax(axis=1)][:, None]
        posterior *= (
            np.abs(self.lags_s - best_s)
            <= S_FILTER.catalogue_share * best_s + 2 * self.lags_s[0] / 3
        )
        lags_s = posterior @ self.lags_s / posterior.sum(axis=1)
        is_near = np.abs(np.log(lags_s / np.maximum(model_s, 1e-3))) <= 0.4
        return weights, np.where(is_near & seen.any(axis=1), lags_s, np.nan)


def _learnt(known: ArrayCalibration, rows: Rows, steps: _Steps) -> ArrayCalibration:
    """Of some events alone: with the S filter, their S times, and the magnitude."""
    heard, travel_s = np.intersect1d(rows, steps.heard), known.travel_s.copy()
    if not len(heard):
        return known.only(rows)
    weights, lags_s = steps.fit(heard)
    travel_s[heard, 1] = travel_s[heard, 0] + lags_s
    terms = np.array(
        [
            size_terms(
                known.envelopes[row], known.header.layout, steps.filter, steps.distances_km[row]
            )
            for row in heard
        ]
    )
    magnitude = _magnitude(terms, known.magnitudes[heard])
    part = replace(known, travel_s=travel_s).only(rows)
    return part.with_fit(s_weights=tuple(weights.round(4).tolist()), magnitude=magnitude)


def _magnitude(terms: Doubles, magnitudes: Doubles) -> tuple[float, float, float] | None:
    """By least absolute residuals, since an event in another's coda measures too large."""
    known = np.isfinite(terms).all(axis=1) & np.isfinite(magnitudes)
    if known.sum() < _MIN_MAGNITUDES:
        return None
    terms, usual = terms[known], np.array([0.0, *_MAGNITUDE_SLOPES])
    rest, weights = magnitudes[known] - terms @ usual, np.ones(known.sum())
    for _ in range(10):
        change = np.linalg.solve(
            terms.T * weights @ terms + np.diag([0.0, 0.3, 0.3]), terms.T * weights @ rest
        )
        weights = 0.1 / np.maximum(np.abs(rest - terms @ change), 0.1)
    intercept, by_amplitude, by_distance = (usual + change).tolist()
    return intercept, by_amplitude, by_distance


def _first_p(known: ArrayCalibration, row: int) -> tuple[Slowness, Band] | None:
    """In the middle one of the bands that it was measured in."""
    bands = np.flatnonzero(np.isfinite(known.slownesses[row, :, 0])).tolist()
    if not bands:
        return None
    band = bands[(len(bands) - 1) // 2]
    return Slowness(*known.slownesses[row, band].tolist()), known.header.layout.bands_hz[band]


def _test(known: ArrayCalibration, row: int, reader: Recogniser, geometry: ArrayGeometry) -> _Test:
    slowness, band_hz = _first_p(known, row) or (Slowness(0.0, 0.0), None)
    peak = reader.corrections.direction(slowness, bias_s_km(geometry), band_hz)
    return _Test(row, reader, peak, reader.reading(known.patterns[row], abs(slowness)))


def _trials(known: ArrayCalibration, tests: list[_Test], errors: dict[str, object]) -> list[Trial]:
    for reader in {test.reader for test in tests}:
        reader.calibration = reader.calibration.with_fit(**errors)
    trials = []
    for test in tests:
        reader, bearing, envelopes = test.reader, test.bearing(), known.envelopes[test.row]
        found = reader.range(bearing, envelopes)
        size = reader.resemblance(bearing, envelopes, found.distance_km).mcat
        trials.append(Trial(test.row, reader, bearing, found, size))
    return trials


def misses(trials: list[Trial], paths: PathCorrections) -> tuple[Doubles, Doubles]:
    """Each trial's error across the path in degrees, and along it as a share of the distance."""
    rows = [trial.row for trial in trials]
    found_deg = np.array([trial.bearing.backazimuth_deg for trial in trials])
    found_km = np.array([trial.found.distance_km for trial in trials])
    shares = paths.distances_km[rows] / found_km - 1
    return turn_deg(found_deg, paths.backazimuths_deg[rows]), shares


def _errors(
    known: ArrayCalibration, trials: list[Trial], geometry: ArrayGeometry, times: TravelTimes
) -> dict[str, object]:
    """Scaled so that the ellipses of the familiar events hold what they claim."""
    trials = [t for t in trials if t.bearing.is_familiar] or trials
    fit, (turns_deg, shares) = Fit(), misses(trials, PathCorrections(known, times))
    strangeness = np.array([trial.bearing.error_deg for trial in trials]) / fit.direction_error_deg
    direction_deg = _spread(turns_deg / strangeness, _plain_error_deg(geometry))
    own = np.sqrt(
        np.maximum(np.array([t.found.error_share for t in trials]) ** 2 - fit.distance_share**2, 0)
    )
    choices = np.geomspace(0.01, 0.3, 30)[:, None]
    errors = np.hypot(own, choices)
    unlikely = np.log(errors / student((shares / errors) ** 2, freedom=4)).sum(axis=1)
    unlikely += _PRIOR_EVENTS / 2 * np.log(choices[:, 0] / fit.distance_share) ** 2
    share = float(choices[unlikely.argmin(), 0])
    sigmas = np.hypot(turns_deg / strangeness / direction_deg, shares / np.hypot(own, share))
    scale = min(max(float(np.quantile(sigmas, _HELD)) / RADIUS_95_SIGMAS, 1.0), _MAX_SCALE)
    sized = [(t.magnitude, known.magnitudes[t.row]) for t in trials if t.magnitude is not None]
    apart = np.array([ours - theirs for ours, theirs in sized if math.isfinite(theirs)])
    return {
        "direction_error_deg": direction_deg,
        "distance_share": share,
        "ellipse_scale": scale,
        "magnitude_error": robust_sigma(apart) if len(apart) else None,
    }


def _corrected_error_deg(
    known: ArrayCalibration, geometry: ArrayGeometry, times: TravelTimes
) -> float:
    turns_deg, truth = [], PathCorrections(known, times).backazimuths_deg
    for held in folds(known.origins_ns) if len(known) > 1 else ():
        rest = PathCorrections(known.only(np.setdiff1d(np.arange(len(known)), held)), times)
        for row in held.tolist():
            if first := _first_p(known, row):
                aim = rest.direction(first[0], bias_s_km(geometry), first[1])
                if aim.support >= CORRECTION.min_support:
                    turns_deg.append(turn_deg(aim.backazimuth_deg, float(truth[row])))
    return _spread(np.array(turns_deg), _plain_error_deg(geometry))


def _plain_error_deg(geometry: ArrayGeometry) -> float:
    """Of an uncalibrated Pn. An array that is given as one point counts as 1 km in spread."""
    return max(math.degrees((bias_s_km(geometry) or bias_of_spread_s_km(1.0)) * 8.0), 1.0)


def _spread(errors: Doubles, usual: float) -> float:
    """A standard deviation that outliers move little, and that leans on `usual` for few events."""
    measured = float(np.percentile(np.abs(errors), 80)) / 1.28 if len(errors) else usual
    return math.sqrt(
        (len(errors) * measured**2 + _PRIOR_EVENTS * (usual / 2) ** 2)
        / (len(errors) + _PRIOR_EVENTS)
    )
