"""How well each site explains an event that several arrays have picked."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from arrayd.config.templates import SiteTemplate
from arrayd.core.phases import wave_of
from arrayd.core.probability import log_student
from arrayd.core.time import NS, Time, ns
from arrayd.identify.expected import GAUSSIAN_95, RADIUS_95, ExpectedBand, ExpectedPhase
from arrayd.identify.hypothesis import SiteHypothesis
from arrayd.identify.parameters import SITE_TEST
from arrayd.identify.phases import PhaseTrial

Key = tuple[str, str]
"""An array and a phase."""
SharedOnsets = Mapping[Key, Sequence[PhaseTrial]]
"""In order of arrival, every site's measurement of each phase, the clearest first."""
Expected = Callable[[str, str, str], ExpectedPhase | None]
"""What a template expects, by site, array and phase."""

_WHOLE_ERROR = RADIUS_95 / GAUSSIAN_95
"""A band adds a measurement's error to its 95% bound. With this it adds all of it to its scale."""


def shared_onsets(fullest: SiteHypothesis, hypotheses: Iterable[SiteHypothesis]) -> SharedOnsets:
    """The onsets that any site found of the fullest's phases. Empty if they are of one array.

    A near miss counts: an uncalibrated array's bias spoils an onset's direction, not its time.
    """
    trials = [
        (trial, _same_onset(one.anchor, fullest.anchor))
        for one in hypotheses
        for trial in one.trials
        if trial.outcome == "picked" or (trial.near_miss and not trial.taken)
    ]
    trials.sort(key=lambda pair: -pair[0].found.snr if pair[0].found else 0.0)
    shared = {}
    for own in sorted(fullest.trials, key=lambda trial: trial.expected.travel_time_s):
        # A site that starts from another onset may have taken P for S.
        due, reach = fullest.origin + ns(own.expected.travel_time_s), ns(own.expected.window_s)
        same = ((t, same_start) for t, same_start in trials if _key(t) == _key(own))
        near = [t for t, sure in same if sure or (t.found and abs(t.found.time - due) <= reach)]
        if near and own.expected.phase != "I":
            shared[_key(own)] = near
    return shared if len({array for array, _ in shared}) > 1 else {}


def as_neighbour(
    fullest: SiteHypothesis, shared: SharedOnsets, site: SiteTemplate, expected: Expected
) -> SiteHypothesis | None:
    """The other sites' measurements, held against this one. None unless it passes as well.

    An array's bias can reject the right site before the other arrays are heard, and one blast in
    twenty lies outside a bound. The district has passed, so a near miss need not bar the site.
    """
    pairs = {
        _key(trial): (shared.get(_key(trial), [trial]), own)
        for trial in fullest.trials
        if (own := expected(site.site, *_key(trial)))
    }
    if (first := next((key for key in shared if key in pairs), None)) is None:
        return None
    start = shared[first][0].found
    assert start is not None
    origin = start.time - ns(pairs[first][1].travel_time_s)
    trials = []
    for measured, own in pairs.values():
        trial, band = _in_own_band(measured, own)
        trials.append(
            _against(replace(trial, expected=own, due=origin + ns(own.travel_time_s)), band)
        )
    for held in (trials, [_widened(trial, fullest.site) for trial in trials]):
        picked = (t for t in held if t.outcome == "picked" and wave_of(t.expected.phase) == "P")
        if anchor := next(picked, None):
            neighbour = replace(fullest, site=site, origin=origin, anchor=anchor, trials=held)
            if neighbour.status == fullest.status:
                return neighbour
    return None


def _against(trial: PhaseTrial, band: ExpectedBand) -> PhaseTrial:
    found = trial.found
    distance = band.distance(found.slowness, found.peak.error_s_km) if found else math.inf
    return replace(trial, band=band, distance=distance)


def _widened(trial: PhaseTrial, passed: SiteTemplate) -> PhaseTrial:
    """A near miss within wider bounds, which say why they are."""
    if not trial.near_miss:
        return trial
    band, factor = trial.band, SITE_TEST.near_miss_bounds
    note = f"its bounds are {factor:g} times as wide, since its neighbour {passed.site} passed"
    bounds_s_km = factor * band.bounds_s_km[0], factor * band.bounds_s_km[1]
    return _against(trial, replace(band, bounds_s_km=bounds_s_km, notes=(*band.notes, note)))


def joint_likelihoods(
    shared: SharedOnsets, sites: Mapping[str, SiteTemplate], expected: Expected
) -> dict[str, float] | None:
    """By site, the log likelihood of each array's first P and first S: slownesses and lags.

    None unless all the sites expect phases that two arrays have picked.
    """
    firsts: dict[tuple[str, str], Key] = {}
    own: dict[str, dict[Key, ExpectedPhase]] = {name: {} for name in sites}
    for key in shared:
        phases = {name: phase for name in sites if (phase := expected(name, *key))}
        if len(phases) == len(sites) and firsts.setdefault((key[0], wave_of(key[1])), key) == key:
            for name, phase in phases.items():
                own[name][key] = phase
    if len({array for array, _ in firsts}) < 2:
        return None
    return {name: _likelihood(shared, own[name], site) for name, site in sites.items()}


def _likelihood(
    shared: SharedOnsets, own: Mapping[Key, ExpectedPhase], site: SiteTemplate
) -> float:
    """An onset is timed from its array's first, and that one from the nearest array's."""
    total = 0.0
    for key, phase in own.items():
        trial, band = _in_own_band(shared[key], phase)
        assert trial.found is not None
        weight = 1.0 if phase.calibrated else SITE_TEST.uncalibrated_weight
        error_s_km = _WHOLE_ERROR * trial.found.peak.error_s_km
        total += weight * band.log_density(trial.found.slowness, error_s_km)
        first = next(other for other in own if other[0] == key[0])
        if (start := next(iter(own)) if first == key else first) != key:
            total += _lag((shared[start][0], shared[key][0]), own[start], phase, site)
    return total


def _lag(
    trials: tuple[PhaseTrial, PhaseTrial],
    start: ExpectedPhase,
    end: ExpectedPhase,
    site: SiteTemplate,
) -> float:
    """The log likelihood of the time between two onsets."""
    one_path, start_s, end_s = start.array == end.array, start.travel_time_s, end.travel_time_s
    learnt = one_path and start.calibrated and end.calibrated
    (one, one_error_s), (other, other_error_s) = (_onset(trial, learnt) for trial in trials)
    share = SITE_TEST.calibrated_time_share if learnt else SITE_TEST.travel_time_share
    # P and S on one path share half of their variance.
    path_s = share * math.sqrt(start_s**2 + end_s**2 - one_path * start_s * end_s)
    within_site_s = abs(end.bands[0].slowness - start.bands[0].slowness) * site.diameter_km / 4
    error_s = math.hypot(one_error_s, other_error_s, path_s, within_site_s)
    sigmas = ((other - one) / NS - end_s + start_s) / error_s
    return log_student(sigmas**2, SITE_TEST.lag_freedom) - math.log(error_s)


def _onset(trial: PhaseTrial, learnt: bool) -> tuple[Time, float]:
    """The time and its error. A learnt lag holds the plain picker's delay, and the model's none."""
    assert trial.found is not None
    time, error_s = trial.found.time, trial.found.time_error_s or 0.0
    late = SITE_TEST.late_s_periods
    if trial.sharp:
        time, error_s = (time, error_s) if learnt else trial.sharp
        error_s *= SITE_TEST.sharp_scatter_share
        late = SITE_TEST.late_sharp_s_periods
    on_time = learnt or wave_of(trial.expected.phase) == "P"
    return (time if on_time else time - ns(late / trial.band.band_hz[0])), error_s


def _in_own_band(
    trials: Sequence[PhaseTrial], own: ExpectedPhase
) -> tuple[PhaseTrial, ExpectedBand]:
    """The clearest measurement in the best of a site's bands that has one."""
    alike = ((t, band) for band in own.bands for t in trials if t.band.band_hz == band.band_hz)
    return next(alike, (trials[0], own.bands[0]))


def _same_onset(one: PhaseTrial, other: PhaseTrial) -> bool:
    if _key(one) != _key(other) or one.found is None or other.found is None:
        return False
    return abs(one.found.time - other.found.time) < ns(one.expected.window_s / 2)


def _key(trial: PhaseTrial) -> Key:
    return trial.expected.array, trial.expected.phase
