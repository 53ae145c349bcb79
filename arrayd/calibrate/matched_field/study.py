"""Learn each site's steering vectors, and cross-validate them against plane waves.

In each band an event's covariance is scaled to the same size and weighted by the share of its power
that is signal, so one large blast cannot dominate. The first eigenvector of the stack is the site's
steering vector.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from arrayd.config.signatures import FieldCalibration, FieldHeader
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.numbers import Doubles
from arrayd.core.time import Time
from arrayd.dsp import narrowband
from arrayd.dsp.fk import grid_step_s_km
from arrayd.dsp.narrowband import Complex
from arrayd.identify.matched_field import MIN_EVENTS, NarrowBands, Wavefield, fit, likelihoods

Method = Literal["theoretical", "calibrated", "empirical"]
METHODS: tuple[Method, ...] = get_args(Method)

_FOLDS = 10
_USUAL_SPREAD = 0.35
"""The match's spread, over the share of the signal that is not captured.

It counts as four events, so that a small calibration has wide bounds.
"""


@dataclass(frozen=True, slots=True)
class Ensemble:
    """One site's events, and the noise before some of them."""

    theoretical_s_km: tuple[float, float]
    onsets: tuple[Time, ...]
    wavefields: tuple[Wavefield, ...]
    noise: tuple[Wavefield, ...]


@dataclass(frozen=True, slots=True, eq=False)
class SiteModel:
    """The three kinds of steering that a site's events give."""

    vectors: dict[Method, Complex]
    slowness_s_km: tuple[float, float]
    concentration: Doubles
    """The first eigenvalue's share, by band."""


@dataclass(frozen=True, eq=False)
class FieldStudy:
    """The calibrations, and how events fare that were left out of them."""

    calibrations: dict[str, FieldCalibration]
    models: dict[str, SiteModel]
    frequencies_hz: Doubles
    sites: tuple[str, ...]
    """Those with enough events to leave one out. The arrays below hold only these."""
    truth: NDArray[np.int64]
    """Each event's index in `sites`."""
    shares: Doubles
    """The power captured, shape (methods, events, sites, bands)."""
    weights: Doubles
    """Shape (events, bands)."""
    noise_captured: dict[str, float]
    """What each site's empirical vectors capture of the noise before its new events."""
    left_out: tuple[tuple[str, Time, str], ...]
    """Site, onset and reason."""

    def scores(self, method: Method, lowest_hz: float = 0.0) -> Doubles:
        """Shape (events, sites), from the bands at and above `lowest_hz`."""
        weights = self.weights * (self.frequencies_hz >= lowest_hz)
        return np.asarray(np.einsum("esb,eb->es", self.shares[METHODS.index(method)], weights))

    def confusion(self, method: Method, lowest_hz: float = 0.0) -> NDArray[np.int64]:
        """How many events of each site (rows) go to each site (columns)."""
        counts = np.zeros((len(self.sites), len(self.sites)), np.int64)
        np.add.at(counts, (self.truth, self.scores(method, lowest_hz).argmax(axis=1)), 1)
        return counts

    def accuracy(self, method: Method, lowest_hz: float = 0.0) -> float:
        return float(np.trace(self.confusion(method, lowest_hz)) / len(self.truth))

    def captured(self, method: Method, site: str) -> float:
        """The mean share of a site's events' power that its own steering captures."""
        index = self.sites.index(site)
        own = self.truth == index
        return float(np.mean(self.scores(method)[own, index] / self.weights[own].sum(axis=1)))


def study(
    ensembles: Mapping[str, Ensemble],
    sensors: tuple[str, ...],
    bands: NarrowBands,
    geometry: ArrayGeometry,
    left_out: tuple[tuple[str, Time, str], ...],
) -> FieldStudy:
    """`sensors` are those of `geometry`, and then any that only older events have."""
    learner = _Learner(geometry, len(sensors), bands.frequencies_hz)
    models = {site: learner.learn(e, e.wavefields) for site, e in ensembles.items()}
    tested = tuple(site for site, e in ensembles.items() if len(e.onsets) >= 2)
    events = [(s, n) for s, site in enumerate(tested) for n in range(len(ensembles[site].onsets))]
    wavefields = [ensembles[tested[s]].wavefields[n] for s, n in events]
    truth = np.array([s for s, _ in events], np.int64)
    shares, held_out = _cross_validate([ensembles[site] for site in tested], events, learner)
    weights = np.reshape([w.weights for w in wavefields], (-1, bands.count)).astype(np.float64)
    sharpness, confusion = _fit_probabilities(np.einsum("esb,eb->es", shares[-1], weights), truth)
    calibrations = {}
    for site, ensemble in ensembles.items():
        own = [pair for pair, s in zip(held_out, truth, strict=True) if tested[s] == site]
        expected = _expected(own, bands.count)
        header = FieldHeader(
            array=geometry.name,
            sensors=sensors,
            site=site,
            width_hz=bands.width_hz,
            lowest=bands.lowest,
            onsets_ns=ensemble.onsets,
            theoretical_s_km=ensemble.theoretical_s_km,
            slowness_s_km=models[site].slowness_s_km,
            spread=_spread(own, expected),
            sharpness=sharpness,
            confusion=confusion,
        )
        calibrations[site] = FieldCalibration(
            header,
            models[site].vectors["empirical"],
            expected.astype(np.float32),
            np.array([wavefield.snapshots for wavefield in ensemble.wavefields]),
            np.array([wavefield.signal for wavefield in ensemble.wavefields]),
        )
    noise = {
        site: float(np.mean([narrowband.captured(w.snapshots, c.vectors) for w in quiet]))
        for site, c in calibrations.items()
        if (quiet := ensembles[site].noise)
    }
    frequencies_hz = bands.frequencies_hz
    return FieldStudy(
        calibrations, models, frequencies_hz, tested, truth, shares, weights, noise, left_out
    )


class _Learner:
    def __init__(self, geometry: ArrayGeometry, sensors: int, frequencies_hz: Doubles) -> None:
        self._offsets_km = geometry.offsets_km
        self._retired = sensors - len(geometry.sensors)
        self.frequencies_hz = frequencies_hz

    def learn(self, ensemble: Ensemble, wavefields: Sequence[Wavefield]) -> SiteModel:
        snapshots = np.array([wavefield.snapshots for wavefield in wavefields])
        weights = np.array([wavefield.weights for wavefield in wavefields])
        # A sensor that few events have would only add its noise to the vectors.
        seen = np.isfinite(snapshots[:, 0, 0]).sum(axis=0)
        snapshots[..., seen < min(MIN_EVENTS, math.ceil(len(wavefields) / 2))] = np.nan
        covariance = narrowband.stacked_covariance(snapshots, weights)
        empirical, concentration = narrowband.principal(covariance)
        slowness = self._best_plane(covariance, weights.mean(axis=0), ensemble.theoretical_s_km)
        vectors: dict[Method, Complex] = {
            "theoretical": self._plane(np.array(ensemble.theoretical_s_km)),
            "calibrated": self._plane(slowness),
            "empirical": empirical,
        }
        return SiteModel(vectors, (float(slowness[0]), float(slowness[1])), concentration)

    def _plane(self, slowness_s_km: Doubles) -> Complex:
        vectors = narrowband.plane_wave(self._offsets_km, self.frequencies_hz, slowness_s_km)
        return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, self._retired)])

    def _best_plane(
        self, covariance: NDArray[np.complex128], weights: Doubles, start: tuple[float, float]
    ) -> Doubles:
        """The slowness that captures most of the stack: a grid that misses no lobe, then finer."""
        weighted = (covariance * weights[:, None, None]).astype(np.complex64)
        centre, reach = np.array(start), 0.02 + 0.25 * math.hypot(*start)
        half = min(20, math.ceil(reach / grid_step_s_km(self._offsets_km, self.frequencies_hz[-1])))
        for _ in range(8):
            axis = np.linspace(-reach, reach, 2 * half + 1)
            points = centre + np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
            vectors = self._plane(points).transpose(1, 0, 2)
            power = ((vectors.conj() @ weighted) * vectors).real.sum(axis=(0, 2))
            centre, reach, half = points[power.argmax()], reach / half / 2, 1
        return centre


def _cross_validate(
    ensembles: Sequence[Ensemble], events: Sequence[tuple[int, int]], learner: _Learner
) -> tuple[Doubles, list[tuple[Wavefield, Complex]]]:
    """`FieldStudy.shares`, and each event with its own site's vectors as learned without it.

    Up to ten events a site, this leaves one out at a time.
    """
    shares = np.zeros((len(METHODS), len(events), len(ensembles), len(learner.frequencies_hz)))
    held_out = {}
    for fold in sorted({number % _FOLDS for _, number in events}):
        models = [
            learner.learn(e, [w for n, w in enumerate(e.wavefields) if n % _FOLDS != fold])
            for e in ensembles
        ]
        for index, (site, number) in enumerate(events):
            if number % _FOLDS == fold:
                wavefield = ensembles[site].wavefields[number]
                held_out[index] = (wavefield, models[site].vectors["empirical"])
                shares[:, index] = [
                    [narrowband.captured(wavefield.snapshots, m.vectors[method]) for m in models]
                    for method in METHODS
                ]
    return shares, [held_out[index] for index in range(len(events))]


def _expected(held_out: Sequence[tuple[Wavefield, Complex]], bands: int) -> Doubles:
    """The share of the signal that is captured in each band, smoothed over its neighbours."""
    along, signal = np.zeros(bands), np.zeros(bands)
    for wavefield, vectors in held_out:
        noise = (1 - wavefield.signal) / max(1, np.isfinite(wavefield.snapshots[0, 0]).sum())
        along += wavefield.weights * (narrowband.captured(wavefield.snapshots, vectors) - noise)
        signal += wavefield.weights * np.maximum(wavefield.signal, 0.0)
    along, signal = (np.convolve(sums, [1, 2, 1], "same") for sums in (along, signal))
    return np.clip(along / (signal + 1e-3), 0.02, 1.0)


def _spread(held_out: Sequence[tuple[Wavefield, Complex]], expected: Doubles) -> float:
    """The scatter of the match beyond what noise explains. A mislabelled event does not rule it."""
    fits = [fit(wavefield, vectors, expected, 0.0) for wavefield, vectors in held_out]
    pairs = [(f.match - 1, f.error) for f in fits if f.match is not None and f.error is not None]
    misfits, errors = np.reshape(pairs, (-1, 2)).T
    most = 4 * 1.483 * np.median(np.abs(misfits)) if pairs else 0.0
    excess = max(0.0, float(np.sum(np.minimum(misfits**2, most**2) - errors**2)))
    usual = 0.02 + _USUAL_SPREAD * (1 - float(expected.mean()))
    return math.sqrt((excess + 4 * usual**2) / (len(pairs) + 3))


def _fit_probabilities(scores: Doubles, truth: NDArray[np.int64]) -> tuple[float, float]:
    """The sharpness and confusion that best predict the true sites of events left out.

    Events that separate perfectly would ask for certainty. So the confusion is at least that of
    one more event, and the bluntest sharpness is taken that does nearly as well as the best.
    """
    if scores.shape[1] < 2:
        return 0.0, 1.0
    rows = np.arange(len(truth))
    choices = [
        (float(sharpness), float(confusion))
        for sharpness in np.geomspace(0.05, 200, 50)
        for confusion in np.geomspace(1 / (len(truth) + 2), 0.5, 8)
    ]
    fits = np.array([np.log(likelihoods(scores, *c)[rows, truth]).sum() for c in choices])
    bluntest = choices[int(np.argmax(fits >= fits.max() - 1.0))][0]
    return max(pair for pair in zip(fits, choices, strict=True) if pair[1][0] == bluntest)[1]
