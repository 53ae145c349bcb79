"""How well each site explains an event that several arrays have picked."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from arrayd.config.templates import SiteTemplate
from arrayd.core.phases import wave_of
from arrayd.core.time import NS, ns
from arrayd.identify.expected import FREEDOM, ExpectedPhase
from arrayd.identify.hypothesis import SiteHypothesis
from arrayd.identify.parameters import SITE_TEST
from arrayd.identify.phases import PhaseTrial

Key = tuple[str, str]
"""An array and a phase."""
Expected = Callable[[str, str, str], ExpectedPhase | None]
"""What a template expects, by site, array and phase."""


def as_neighbour(
    one: SiteHypothesis, site: SiteTemplate, expected: Expected
) -> SiteHypothesis | None:
    """Another site's measurements, held against this one. None unless two arrays picked them.

    An uncalibrated array's bias can reject the right site before the other arrays are heard.
    """
    if len({trial.expected.array for trial in one.picked}) < 2:
        return None
    pairs = [
        (trial, own)
        for trial in one.trials
        if (own := expected(site.site, trial.expected.array, trial.expected.phase))
    ]
    if not pairs or (start := pairs[0][0].found) is None:
        return None
    origin, trials = start.time - ns(pairs[0][1].travel_time_s), []
    for trial, own in pairs:
        band = next((b for b in own.bands if b.band_hz == trial.band.band_hz), own.bands[0])
        found, due = trial.found, origin + ns(own.travel_time_s)
        distance = band.distance(found.slowness, found.peak.error_s_km) if found else math.inf
        trials.append(replace(trial, expected=own, due=due, band=band, distance=distance))
    picked = (t for t in trials if t.outcome == "picked" and wave_of(t.expected.phase) == "P")
    anchor = next(picked, None)
    return replace(one, site=site, origin=origin, anchor=anchor, trials=trials) if anchor else None


def joint_likelihoods(hypotheses: Mapping[str, SiteHypothesis]) -> dict[str, float] | None:
    """By site, the log likelihood of every array's first P slowness and of the onsets' lags.

    All sites are held against the same onsets: the clearest that any of them picked of each phase.
    None if those are of one array.
    """
    trials = {
        site: {(t.expected.array, t.expected.phase): t for t in one.trials}
        for site, one in hypotheses.items()
    }
    picked = (t for one in hypotheses.values() for t in one.picked if t.expected.phase != "I")
    by_snr = sorted(picked, key=lambda trial: trial.found.snr if trial.found else 0.0)
    clearest = {(t.expected.array, t.expected.phase): t for t in by_snr}
    shared = [key for key in clearest if all(key in own for own in trials.values())]
    shared.sort(key=lambda key: clearest[key].expected.travel_time_s)
    if len({array for array, _ in shared}) < 2:
        return None
    firsts = {key[0]: key for key in reversed(shared) if wave_of(key[1]) == "P"}.values()
    return {
        site: sum(_slowness(own[key], clearest[key]) for key in firsts)
        + sum(_lag(shared[0], key, own, clearest, hypotheses[site]) for key in shared[1:])
        for site, own in trials.items()
    }


def _slowness(own: PhaseTrial, clearest: PhaseTrial) -> float:
    """A site that has its onset in another band than the clearest is judged by its own."""
    is_own = own.has_onset and own.band.band_hz != clearest.band.band_hz
    found = own.found if is_own else clearest.found
    assert found is not None
    alike = (band for band in own.expected.bands if band.band_hz == clearest.band.band_hz)
    band = own.band if is_own else next(alike, own.band)
    weight = 1.0 if own.expected.calibrated else SITE_TEST.uncalibrated_weight
    return weight * band.log_density(found.slowness, found.peak.error_s_km)


def _lag(
    first: Key,
    later: Key,
    own: Mapping[Key, PhaseTrial],
    clearest: Mapping[Key, PhaseTrial],
    hypothesis: SiteHypothesis,
) -> float:
    """Of one onset's time after the earliest, with Student's tails for a wrong pick."""
    one, other = clearest[first].found, clearest[later].found
    assert one is not None and other is not None
    start, end = own[first].expected, own[later].expected
    lag_s = end.travel_time_s - start.travel_time_s
    if wave_of(end.phase) != "P" and not end.calibrated:
        lag_s += SITE_TEST.late_s_periods / clearest[later].band.band_hz[0]
    per_km = abs(end.bands[0].slowness - start.bands[0].slowness)
    error_s = np.linalg.norm(
        [
            one.time_error_s or 0.0,
            other.time_error_s or 0.0,
            SITE_TEST.travel_time_share * end.travel_time_s,
            per_km * hypothesis.site.diameter_km / 4,
        ]
    )
    square = (((other.time - one.time) / NS - lag_s) / error_s) ** 2
    return -math.log(error_s) - (FREEDOM + 1) / 2 * math.log1p(square / FREEDOM)
