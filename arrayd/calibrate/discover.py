"""Repeating signals that no site claims, clustered into drafts of templates."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import gammainc

from arrayd.calibrate.events import merge_stray_s
from arrayd.calibrate.learn import learn
from arrayd.calibrate.truth import (
    ArrayModel,
    ConfirmedEvent,
    EventSource,
    FkReading,
    KnownArrival,
    Setting,
)
from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import Place, centroid
from arrayd.core.phases import PHASES, wave_of
from arrayd.core.records import Event
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS

_REACH_S_KM = 0.018
_REACH_S = 2.0
"""How far one source's first P strays from band to band, and its S - P time."""
_SURROUNDINGS = 3.0
_CHANCE = 0.01


@dataclass(frozen=True, slots=True)
class UnclaimedEvent:
    """An unclaimed event whose P and S one array picked."""

    event: ConfirmedEvent
    place: Place
    slowness: Slowness
    lag_s: float


@dataclass(frozen=True, slots=True)
class DraftSite:
    site: SiteTemplate
    signals: tuple[UnclaimedEvent, ...]


def signals(events: Iterable[Event], array: str) -> Iterator[UnclaimedEvent]:
    """Of these events, those that can be clustered."""
    listing = EventSource("the unknown events")
    for event in events:
        arrivals = sorted(_arrivals(event, array), key=lambda arrival: arrival.time)
        p, s = (next((a for a in arrivals if wave_of(a.phase) == w), None) for w in "PS")
        if p and s and event.place and not event.teleseism:
            truth = ConfirmedEvent(
                site="",
                place=event.place,
                origin_time=event.origin_time,
                timed=False,
                listing=listing,
                arrivals=(p, s),
                ml=event.ml,
            )
            yield UnclaimedEvent(truth, event.place, p.readings[0].slowness, (s.time - p.time) / NS)


def clusters(found: Sequence[UnclaimedEvent], fewest: int) -> list[tuple[UnclaimedEvent, ...]]:
    """Tight groups in P slowness and S - P time that stand out from their surroundings.

    Each grows from its densest point and no farther, so a belt of seismicity is not one source.
    """
    if not found:
        return []
    points = np.array([(s.slowness.east, s.slowness.north, s.lag_s) for s in found])
    points /= (_REACH_S_KM, _REACH_S_KM, _REACH_S)
    tree, free = KDTree(points), np.ones(len(found), bool)
    crowd = tree.query_ball_point(points, 1.0, return_length=True)
    groups = []
    for seed in np.argsort(-crowd, kind="stable")[: (crowd > 1).sum()]:
        if not free[seed]:
            continue
        members = _within(tree, points[seed], 1.0, free)
        centre = np.median(points[members], axis=0)
        members = _within(tree, centre, 1.0, free)
        around = len(tree.query_ball_point(centre, _SURROUNDINGS)) - len(members)
        # Events lie on a sheet, since P has one velocity, so the surroundings go by area.
        expected = around / (_SURROUNDINGS**2 - 1)
        if len(members) >= fewest and _chance(len(members), expected, len(found)) < _CHANCE:
            groups.append(tuple(found[index] for index in members))
            free[_within(tree, centre, 1.5, free)] = False
    return sorted(groups, key=len, reverse=True)


def drafts(
    groups: Iterable[Sequence[UnclaimedEvent]], view: ArrayModel, taken: Collection[str] = ()
) -> Iterator[DraftSite]:
    """A template for each group, under an id that is not `taken`."""
    names = (name for number in count(1) if (name := f"new-{number}") not in taken)
    for name, group in zip(names, groups, strict=False):
        middle = centroid(signal.place for signal in group)
        site = SiteTemplate(
            version=1,
            site=name,
            name=f"Unnamed source {name.removeprefix('new-')}",
            latitude=round(middle.latitude, 3),
            longitude=round(middle.longitude, 3),
            diameter_km=5.0,
        )
        events = [_relabelled(signal.event, site, view) for signal in group]
        (learnt,) = learn([site], list(merge_stray_s(events, site, view)), view).sites
        note = (
            "draft: the coordinates are the mean of uncorrected locations, and may be tens of km"
            " off; name the site, and give its true place and time zone"
        )
        yield DraftSite(
            learnt.model_copy(update={"made_from": (note, *learnt.made_from)}), tuple(group)
        )


def _arrivals(event: Event, array: str) -> Iterator[KnownArrival]:
    for each in event.phases:
        picked = each.array == array and each.phase in PHASES and each.outcome == "picked"
        if picked and each.time is not None and each.slowness is not None and each.band_hz:
            reading = FkReading(Setting(each.band_hz), each.slowness, each.snr)
            yield KnownArrival(each.phase, each.time, (reading,))


def _relabelled(event: ConfirmedEvent, site: SiteTemplate, view: ArrayModel) -> ConfirmedEvent:
    """One source's events share their phases, whatever each was called when it came alone."""
    p, s = event.arrivals
    first = view.first(site)
    travel_s = view.time_s(site, first) + (s.time - p.time) / NS
    later = view.nearest_s(site, travel_s)
    return replace(
        event, site=site.site, arrivals=(replace(p, phase=first), replace(s, phase=later))
    )


def _within(
    tree: KDTree, centre: NDArray[np.float64], reach: float, free: NDArray[np.bool_]
) -> list[int]:
    return [index for index in sorted(tree.query_ball_point(centre, reach)) if free[index]]


def _chance(members: int, expected: float, trials: int) -> float:
    """The chance that scattered events form such a cluster anywhere. The seed is not counted."""
    return float(gammainc(members - 1, expected)) * math.sqrt(trials)
