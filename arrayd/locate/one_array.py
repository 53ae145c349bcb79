"""Where a teleseism lies, from the slownesses and lags of its phases at one array.

Every depth, distance and first phase is weighed, since the answer is seldom a single peak.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from arrayd.core.bias import bias_of_aperture_s_km
from arrayd.core.geometry import KM_PER_DEG, Place
from arrayd.core.numbers import Doubles
from arrayd.core.phases import LIMITS
from arrayd.core.probability import RADIUS_95_SIGMAS, student
from arrayd.core.records import DistantSource, Ellipse, PhaseEvidence
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, ns
from arrayd.locate import globe
from arrayd.locate.ak135 import CORE_SHADOW_DEG, ak135
from arrayd.locate.observations import ellipse_of


@dataclass(frozen=True, slots=True)
class OneArrayParameters:
    """What is known of a teleseism before its arrivals. Values with no reason are rough guesses."""

    freedom: float = 4.0
    """Of the Student-t that the ISC's and the IDC's slownesses follow."""
    unshared_bias: float = 0.4
    """The share of the bias by which two phases of one event differ."""
    first_phases: tuple[tuple[str, float, float, float], ...] = (
        ("P", 5.0, 98.0, 1.0),
        ("P", 98.0, CORE_SHADOW_DEG, 0.1),
        ("PKPdf", 115.5, 180.0, 0.3),
        ("PKPbc", 145.0, 155.0, 1.5),
    )
    """What may come first, between which distances, and how often a degree sends one."""
    later_phases: tuple[tuple[str, float], ...] = (
        *(("pP", 0.35), ("sP", 0.12), ("PcP", 0.25), ("PP", 0.15), ("ScP", 0.12)),
        *(("PKiKP", 0.02), ("PKPbc", 0.5), ("PKPab", 0.4), ("pPKPdf", 0.3), ("pPKPbc", 0.3)),
        *(("SKPdf", 0.05), ("SKPbc", 0.25)),
    )
    """How often each is detected after a strong first arrival."""
    strong_snr: float = 20.0
    """After a weaker first arrival, later phases are so much the rarer."""
    shallow_km: float = 35.0
    """The mean depth of the shallow sources."""
    deep_share: float = 0.2
    """Of all sources. They are spread down to 700 km."""
    lag_error_s: float = 2.0
    """Of a later phase, whose onset lies in coda. PP has twice as much."""
    coda_s: tuple[float, float] = (10.0, 150.0)
    """Detections of coda thin out as one over the lag plus the first, and die with the second."""
    coda_snr: float = 2.0
    """Coda seldom rises by more than this."""
    unrelated_s: float = 1800.0
    """The usual time between steep detections."""
    aftershock_s: float = 6000.0
    """The same for those with the slowness of a teleseism just before."""
    depth_share: float = 0.8
    """A depth is given if so much of its probability lies within 20 km, or 15%, of it."""


ONE_ARRAY = OneArrayParameters()
_DEPTHS_KM = np.concatenate([np.arange(0.0, 100.0, 5.0), np.arange(100.0, 701.0, 8.0)])
_STEP_DEG = 0.5
_TURNS_DEG = np.arange(-179.0, 180.0, 2.0)


@dataclass(frozen=True, slots=True, eq=False)
class _Sources:
    """Trial sources: depths by columns, each column being a distance and a first phase."""

    first_phases: np.ndarray
    distances_deg: Doubles
    prior: Doubles
    travel_s: Doubles
    slownesses_s_km: Doubles
    lags_s: np.ndarray
    """By later phase, depth and column. Huge where there is no such phase."""
    steeper_s_km: np.ndarray
    """The later phase's slowness, less the first's."""


@cache
def _sources() -> _Sources:
    columns = [
        (phase, degrees, weight * min(1.0, 3 * math.sin(math.radians(degrees))))
        for phase, near, far, weight in ONE_ARRAY.first_phases
        for degrees in np.arange(near + _STEP_DEG / 2, far, _STEP_DEG)
    ]
    firsts, distances, weights = (np.array(part) for part in zip(*columns, strict=True))
    earth = ak135()
    table = np.array([earth.at(km, distances) for km in _DEPTHS_KM]).transpose(1, 2, 0, 3)
    own = np.array([earth.phases.index(phase) for phase in firsts])
    first = table[:, own, :, np.arange(len(own))].transpose(1, 2, 0)
    later = table[:, [earth.phases.index(phase) for phase, _ in ONE_ARRAY.later_phases]]
    lags, steeper = later - first[:, None]
    shallow = np.exp(-_DEPTHS_KM / ONE_ARRAY.shallow_km) / ONE_ARRAY.shallow_km
    depths = (shallow + ONE_ARRAY.deep_share / _DEPTHS_KM[-1]) * np.gradient(_DEPTHS_KM)
    return _Sources(
        firsts,
        distances,
        np.where(np.isnan(first[0]), 0.0, depths[:, None] * weights),
        np.nan_to_num(first[0]),
        np.nan_to_num(first[1]),
        np.where(lags > 1.0, lags, 1e6).astype(np.float32),
        np.nan_to_num(steeper).astype(np.float32),
    )


class TeleseismReading:
    """What the arrivals at one array, the first of them first, say about their source."""

    def __init__(self, picks: Sequence[PhaseEvidence], aperture_km: float) -> None:
        self._first, *later = picks
        self._slowness = self._first.slowness or Slowness(0.0, 0.0)
        self._bias = bias_of_aperture_s_km(aperture_km)
        self._sources = sources = _sources()
        # The likelihood of each true slowness and turn from the measured direction.
        sizes = np.linspace(0.0, 0.14, 141)
        squares = np.abs(sizes[:, None] * np.exp(1j * np.radians(_TURNS_DEG)) - abs(self._slowness))
        squares = squares**2 / (self._bias**2 + self._own_error_s_km(self._first) ** 2)
        self._by_turn = student(squares, ONE_ARRAY.freedom, 2)
        self._sizes = np.minimum(np.rint(sources.slownesses_s_km * 1000).astype(int), 140)
        weights = sources.prior * self._by_turn.sum(axis=1)[self._sizes]
        self._rates = [self._rates_of(pick) for pick in later]
        for named, coda, new in self._rates:
            weights = weights / weights.sum() * (named.sum(axis=0) + coda + new)
        self._weights: Doubles = weights / weights.sum()

    def _own_error_s_km(self, pick: PhaseEvidence) -> float:
        """A stated error holds the array's bias, which the phases of one event share."""
        return math.sqrt(max((pick.slowness_error_s_km or 0.0) ** 2 - self._bias**2, 0.0))

    def _rates_of(self, pick: PhaseEvidence) -> tuple[np.ndarray, float, float]:
        """How often such an arrival comes as each later phase, as coda, and from another source."""
        first, known = self._first, ONE_ARRAY
        lag_s = ((pick.time or 0) - (first.time or 0)) / NS
        change = (pick.slowness or self._slowness) - self._slowness
        angle = math.radians(self._slowness.backazimuth_deg)
        along = change.east * math.sin(angle) + change.north * math.cos(angle)
        errors = map(self._own_error_s_km, (first, pick))
        variance = math.hypot(*errors, known.unshared_bias * self._bias) ** 2
        across = math.exp(-(abs(change) ** 2 - along**2) / variance / 2) / (math.tau * variance)
        named = np.zeros(self._sources.lags_s.shape, np.float32)
        for i, (phase, often) in enumerate(known.later_phases):
            error_s = known.lag_error_s * (2.0 if phase == "PP" else 1.0)
            late = (lag_s - self._sources.lags_s[i]) / error_s
            near = np.abs(late) < 4.0
            squares = (
                late[near] ** 2 + (along - self._sources.steeper_s_km[i][near]) ** 2 / variance
            )
            often *= min(1.0, (first.snr or known.strong_snr) / known.strong_snr)
            named[i][near] = often * across * np.exp(-squares / 2) / (math.sqrt(math.tau) * error_s)

        def alike(variance: float) -> float:
            return math.exp(-(abs(change) ** 2) / variance / 2) / (math.tau * variance)

        coda = math.exp(-lag_s / known.coda_s[1]) / (lag_s + known.coda_s[0])
        coda *= min(1.0, known.coda_snr / (pick.snr or known.coda_snr)) ** 2
        # Scattered waves stray further than the direct ones.
        coda *= (alike(variance) + alike(variance + 0.012**2)) / 2
        anywhere = LIMITS.teleseismic_km_s**2 / math.pi / known.unrelated_s
        return named, coda, anywhere + alike(variance) / known.aftershock_s

    def unrelated(self) -> list[float]:
        """For each later arrival, the probability that it is of another source."""
        return [
            float((self._weights * new / (named.sum(axis=0) + coda + new)).sum())
            for named, coda, new in self._rates
        ]

    def names(self) -> list[str]:
        """Each arrival's phase. One that no name is more likely than not to fit is "Px"."""
        by_column, firsts = self._weights.sum(axis=0), self._sources.first_phases
        core = {name: by_column[firsts == name].sum() for name in ("PKPdf", "PKPbc")}
        names = [next((name for name, share in core.items() if share > 0.5), "PKP")]
        names = names if sum(core.values()) > 0.5 else ["P"]
        for named, coda, new in self._rates:
            shares = (named * (self._weights / (named.sum(axis=0) + coda + new))).sum(axis=(1, 2))
            name = ONE_ARRAY.later_phases[int(shares.argmax())][0]
            names.append(name if shares.max() > 0.5 and name not in names else "Px")
        return names

    def source(self, array: Place) -> DistantSource:
        sources, weights = self._sources, self._weights
        near_deg, distance_deg, far_deg = _quantiles(
            sources.distances_deg, weights.sum(axis=0), (0.025, 0.5, 0.975)
        )
        early_s, travel_s, late_s = _quantiles(sources.travel_s, weights, (0.16, 0.5, 0.84))
        by_depth = weights.sum(axis=1)
        top_km, depth_km, bottom_km = _quantiles(_DEPTHS_KM, by_depth, (0.16, 0.5, 0.84))
        close = np.abs(_DEPTHS_KM - depth_km) <= max(20.0, 0.15 * depth_km)
        solved = by_depth[close].sum() >= ONE_ARRAY.depth_share
        here, backazimuth_deg = globe.vector_of(array), self._slowness.backazimuth_deg
        centre = globe.moved(here, distance_deg, backazimuth_deg)
        place = globe.place_at(centre)
        return DistantSource(
            latitude=place.latitude,
            longitude=place.longitude,
            ellipse_km=self._ellipse(here, centre),
            origin_time=(self._first.time or 0) - ns(travel_s),
            origin_time_error_s=max((late_s - early_s) / 2, 1.0),
            depth_km=depth_km if solved else None,
            depth_error_km=max((bottom_km - top_km) / 2, 5.0) if solved else None,
            array=self._first.array,
            distance_deg=distance_deg,
            distance_range_deg=(near_deg, far_deg),
        )

    def _ellipse(self, array: Doubles, centre: Doubles) -> Ellipse:
        """It holds 95% of the probability, on a map that keeps distances from its centre."""
        sources = self._sources
        by_size = np.zeros((len(sources.distances_deg), len(self._by_turn)))
        np.add.at(by_size, (np.arange(len(by_size)), self._sizes), self._weights)
        weights = (by_size @ (self._by_turn / self._by_turn.sum(axis=1, keepdims=True))).ravel()
        nodes = sources.distances_deg[:, None], self._slowness.backazimuth_deg + _TURNS_DEG
        arcs_deg, azimuths_deg = globe.paths(centre, globe.moved(array, *nodes).reshape(-1, 3))
        turns = np.radians(azimuths_deg)
        offsets = KM_PER_DEG * arcs_deg * np.array([np.sin(turns), np.cos(turns)])
        inner = weights * (arcs_deg <= _quantiles(arcs_deg, weights, (0.95,))[0])
        shape = (offsets * inner) @ offsets.T + np.eye(2) * (KM_PER_DEG * _STEP_DEG) ** 2
        squares = (offsets * np.linalg.solve(shape, offsets)).sum(axis=0)
        ellipse = ellipse_of(shape * _quantiles(squares, weights, (0.95,))[0] / RADIUS_95_SIGMAS**2)
        most_km = 180 * KM_PER_DEG
        return Ellipse(
            min(ellipse.major, most_km), min(ellipse.minor, most_km), ellipse.azimuth_deg
        )


def _quantiles(values: Doubles, weights: Doubles, shares: Sequence[float]) -> list[float]:
    order = np.argsort(values, axis=None, kind="stable")
    below = np.cumsum(weights.ravel()[order])
    found: list[float] = values.ravel()[order[np.searchsorted(below / below[-1], shares)]].tolist()
    return found
