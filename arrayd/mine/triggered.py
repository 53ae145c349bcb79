"""Which events a blast triggered: by a window in time, and by nearest neighbour.

The kernels take times in days, with events and blasts each in order of time.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from arrayd.core.errors import InputError, Problem
from arrayd.core.numbers import Doubles
from arrayd.core.time import NS
from arrayd.dsp.kernels import inlined, kernel
from arrayd.mine.catalogue import Catalogue
from arrayd.mine.decay import Omori, fit_omori, lag_edges
from arrayd.mine.stats import gutenberg_richter

log = logging.getLogger(__name__)

DAY_S = 86_400.0
DELTA_M = 1.5
"""Productivity counts the events within this many magnitude units of their blast."""
_SHUFFLE_DAYS = 60.0
_REFERENCES = 3  # shuffles that show what proximities chance gives
_REFERENCE_EVENTS = 100_000  # enough for that, however long the catalogue
_ROUNDS = 6
_CLASS_WIDTH = 0.4  # of log10 weight

Parents = NDArray[np.int64]
DIMENSION = 1.5
"""The fractal dimension of the epicentres."""
NEAREST_KM = 0.025
"""No two events count as nearer than a mine's network can locate them."""


@inlined
def _square_km2(one: Doubles, i: int, other: Doubles, j: int) -> float:
    x, y, z = one[i, 0] - other[j, 0], one[i, 1] - other[j, 1], one[i, 2] - other[j, 2]
    return x * x + y * y + z * z


@kernel
def nearest_blasts(
    days: Doubles,
    places: Doubles,
    blast_days: Doubles,
    blast_places: Doubles,
    weights: Doubles,
    names: NDArray[np.int64],
    proximity: Doubles,
    parents: NDArray[np.int64],
) -> None:
    """Lower each `proximity`, t r^1.5 times a blast's weight, and write its name into `parents`.

    The search goes back only while a blast at the same place could still be nearer. It is short
    if the weights are alike, so call it for one class of magnitude after another.
    """
    least = weights.min() * NEAREST_KM**DIMENSION
    latest = -1
    for i in range(len(days)):
        while latest + 1 < len(blast_days) and blast_days[latest + 1] < days[i]:
            latest += 1
        best = proximity[i]
        for j in range(latest, -1, -1):
            lag = days[i] - blast_days[j]
            if lag * least >= best:
                break
            square = max(_square_km2(places, i, blast_places, j), NEAREST_KM**2)
            scale = lag * weights[j]
            if scale**4 * square**3 < best**4:  # the same, without a root in the inner loop
                best, parents[i] = scale * square**0.75, names[j]
        proximity[i] = best


@kernel
def latest_blasts(
    days: Doubles,
    places: Doubles,
    blast_days: Doubles,
    blast_places: Doubles,
    span: float,
    km: float,
) -> NDArray[np.int64]:
    """For each event, the latest blast within `span` before it and `km` of it, or -1."""
    parents = np.full(len(days), -1, np.int64)
    latest = -1
    for i in range(len(days)):
        while latest + 1 < len(blast_days) and blast_days[latest + 1] < days[i]:
            latest += 1
        for j in range(latest, -1, -1):
            if days[i] - blast_days[j] > span:
                break
            if _square_km2(places, i, blast_places, j) <= km * km:
                parents[i] = j
                break
    return parents


@kernel
def stacked_lags(
    days: Doubles,
    places: Doubles,
    blast_days: Doubles,
    blast_places: Doubles,
    edges: Doubles,
    km: float,
) -> NDArray[np.int64]:
    """How many events follow any blast within `km`, by lag. `edges` are 0, then evenly in log."""
    counts = np.zeros(len(edges) - 1, np.int64)
    step = math.log(edges[2] / edges[1])
    first = 0
    for j in range(len(blast_days)):
        while first < len(days) and days[first] <= blast_days[j]:
            first += 1
        for i in range(first, len(days)):
            lag = days[i] - blast_days[j]
            if lag >= edges[-1]:
                break
            if _square_km2(places, i, blast_places, j) <= km * km:
                at = 0 if lag < edges[1] else 1 + int(math.log(lag / edges[1]) / step)
                counts[min(at, len(counts) - 1)] += 1
    return counts


@dataclass(frozen=True, slots=True, eq=False)
class Links:
    method: str
    parents: Parents
    """For each event, the index of its blast, or -1."""
    by_chance: NDArray[np.int64]
    """How many were linked after each shuffle of the blasts' times."""

    @property
    def count(self) -> int:
        return int(np.sum(self.parents >= 0))

    @property
    def p_value(self) -> float | None:
        """The chance of as many links if blasts triggered nothing."""
        as_many = int(np.sum(self.by_chance >= self.count))
        return (1 + as_many) / (1 + len(self.by_chance)) if len(self.by_chance) else None


@dataclass(frozen=True, slots=True, eq=False)
class Proximities:
    """Each event's nearness to its nearest blast, in days km^1.5 10^(-b M)."""

    real: Doubles
    parents: Parents
    shuffled: Doubles
    """Of the events that are not linked, after the blasts' times are shuffled."""
    background_share: float
    threshold: float


class Triggering:
    """The blasts and the other events of one catalogue."""

    def __init__(
        self,
        blasts: Catalogue,
        events: Catalogue,
        min_blast: float | None = None,
        completeness: float | None = None,
    ) -> None:
        self.has_places = all(np.isfinite(c.ground_km).any() for c in (blasts, events))
        if self.has_places:
            blasts, events = _placed(blasts, "blasts"), _placed(events, "events")
        self.blasts, self.events = blasts, events
        self.law = gutenberg_richter(events.magnitude, completeness)
        self.b = self.law.b if self.law else 1.0
        completeness = self.law.completeness if self.law else completeness
        if min_blast is None and completeness is not None:
            min_blast = round(completeness + DELTA_M, 6)
        self.min_blast = min_blast
        """Below this, the events that productivity counts would be too small to be complete."""
        zero = min(blasts.time[0], events.time[0])
        self._days, self._blast_days = ((c.time - zero) / NS / DAY_S for c in (events, blasts))
        self._places, self._blast_places = (
            c.ground_km if self.has_places else np.zeros((len(c), 3)) for c in (events, blasts)
        )

    def by_window(self, window_h: float, radius_km: float, shuffles: int) -> Links:
        """Kremenetskaya's rule: whatever follows a blast within the window."""

        def link(blast_days: Doubles) -> Parents:
            order = np.argsort(blast_days, kind="stable")
            blasts = blast_days[order], self._blast_places[order]
            found = latest_blasts(self._days, self._places, *blasts, window_h / 24.0, radius_km)
            return np.where(found >= 0, order[found], -1)

        return Links("window", link(self._blast_days), self._by_chance(link, shuffles))

    def by_neighbour(self, shuffles: int) -> Links:
        """Motorin's rule: an event's nearest blast, if it is nearer than the threshold."""
        found = self.proximities
        parents = np.where(found.real < found.threshold, found.parents, -1)
        by_chance = self._by_chance(lambda days: self._nearest(days, found.threshold)[1], shuffles)
        return Links("nearest_neighbour", parents, by_chance)

    @cached_property
    def proximities(self) -> Proximities:
        """The threshold links as many as exceed chance, so false links balance missed ones."""
        real, parents = self._nearest(self._blast_days, np.inf)
        rng = np.random.default_rng(0)
        stride = 1 + len(real) // _REFERENCE_EVENTS
        each = [self._nearest(self._shuffled(rng), np.inf, stride)[0] for _ in range(_REFERENCES)]
        threshold = 0.0
        for _ in range(_ROUNDS):
            # A triggered event stays near its blast's place when shuffled, so it is no reference.
            shuffled = np.array(each)[:, real[::stride] >= threshold].ravel()
            far = np.quantile(shuffled, 0.3, method="lower")  # beyond, nearly all is background
            share = min(1.0, float(np.mean(real >= far) / np.mean(shuffled >= far)))
            threshold = float(np.quantile(real, 1.0 - share, method="lower"))
        return Proximities(real, parents, shuffled, share, threshold)

    def lags_s(self, links: Links) -> Doubles:
        """Of the linked events, in their order, as are the next two."""
        linked = links.parents >= 0
        return (self._days[linked] - self._blast_days[links.parents[linked]]) * DAY_S

    def distances_km(self, links: Links) -> Doubles:
        linked = links.parents >= 0
        return np.linalg.norm(
            self._places[linked] - self._blast_places[links.parents[linked]], axis=1
        )

    def heights_km(self, links: Links) -> Doubles:
        linked = links.parents >= 0
        return np.abs(self.events.depth_km[linked] - self.blasts.depth_km[links.parents[linked]])

    @property
    def large_blasts(self) -> NDArray[np.bool_]:
        return self.blasts.magnitude >= (
            np.inf if self.min_blast is None else self.min_blast - 1e-9
        )

    def counted(self, links: Links) -> NDArray[np.bool_]:
        """Which linked events follow a large blast, and are within `DELTA_M` of it."""
        linked = links.parents >= 0
        parents = links.parents[linked]
        least = self.blasts.magnitude[parents] - DELTA_M - 1e-9
        return self.large_blasts[parents] & (self.events.magnitude[linked] >= least)

    def offspring(self, links: Links) -> NDArray[np.int64]:
        """How many counted events each large blast has. Their mean is the productivity."""
        parents = links.parents[links.parents >= 0][self.counted(links)]
        return np.bincount(parents, minlength=len(self.blasts))[self.large_blasts]

    def omori(self, span_s: float, radius_km: float) -> Omori | None:
        """From all that follows the blasts, linked or not: a rule that cuts off late events
        would steepen the decay."""
        edges_s = lag_edges(span_s)
        blasts = self._blast_days, self._blast_places
        counts = stacked_lags(self._days, self._places, *blasts, edges_s / DAY_S, radius_km)
        return fit_omori(edges_s, counts)

    def reach(self, links: Links) -> tuple[float, float]:
        """The lag in seconds and the distance in km that hold nine in ten of the links."""
        if not links.count:
            return DAY_S, 0.0
        lag_s, km = (np.quantile(v, 0.9) for v in (self.lags_s(links), self.distances_km(links)))
        return float(np.clip(lag_s, 3600.0, 30 * DAY_S)), float(km)

    def _nearest(
        self, blast_days: Doubles, limit: float, stride: int = 1
    ) -> tuple[Doubles, Parents]:
        days, places = (np.ascontiguousarray(v[::stride]) for v in (self._days, self._places))
        proximity, parents = np.full(len(days), limit), np.full(len(days), -1, np.int64)
        for weights, members in self._classes:
            order = np.argsort(blast_days[members], kind="stable")
            names = members[order]
            blasts = blast_days[names], self._blast_places[names], weights[order], names
            nearest_blasts(days, places, *blasts, proximity, parents)
        return proximity, parents

    @cached_property
    def _classes(self) -> list[tuple[Doubles, Parents]]:
        """The blasts' weights and indices, largest blasts first. An unknown size is the median."""
        sizes = self.blasts.magnitude
        usual = np.nanmedian(sizes) if np.isfinite(sizes).any() else 0.0
        logs = -self.b * np.where(np.isfinite(sizes), sizes, usual)
        classes = np.floor(logs / _CLASS_WIDTH)
        members = [np.flatnonzero(classes == each) for each in np.unique(classes)]
        return [(10.0 ** logs[each], each) for each in members]

    def _shuffled(self, rng: np.random.Generator) -> Doubles:
        """Each blast moves by up to two months, so slow changes of the mine's activity remain."""
        end = max(self._days[-1], self._blast_days[-1])
        low, high = self._blast_days - _SHUFFLE_DAYS, self._blast_days + _SHUFFLE_DAYS
        moved = np.abs(rng.uniform(low, high)) % (2 * end or 1.0)
        return np.minimum(moved, 2 * end - moved)  # mirrored at the catalogue's ends

    def _by_chance(self, link: Callable[[Doubles], Parents], shuffles: int) -> NDArray[np.int64]:
        rng = np.random.default_rng(1)
        return np.array([np.sum(link(self._shuffled(rng)) >= 0) for _ in range(shuffles)], np.int64)


def _placed(catalogue: Catalogue, what: str) -> Catalogue:
    placed = np.isfinite(catalogue.ground_km).all(axis=1)
    if not placed.any():
        raise InputError(Problem(f"the {what} have only half a position", "give both coordinates"))
    if not placed.all():
        log.warning("%d of the %s have no position, and are left out", np.sum(~placed), what)
    return catalogue[np.flatnonzero(placed)]
