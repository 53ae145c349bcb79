"""The odds that a signal whose phases fit a site came from none of the sites.

The site competes with a source anywhere else, with a farther event whose Pg was taken for the
first P, and with noise. Each is weighed by how often it occurs and how well it explains the train.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from arrayd.core.phases import wave_of
from arrayd.core.probability import log_sum
from arrayd.core.records import Check, Detection
from arrayd.core.time import NS, Time
from arrayd.detect.detector import to_detection
from arrayd.detect.train.coda import same_side
from arrayd.detect.train.naming import Naming, TrainReading
from arrayd.detect.train.parameters import TRAIN
from arrayd.detect.train.reader import TrainReader
from arrayd.identify.hypothesis import SiteHypothesis
from arrayd.identify.phases import PhaseTrial


@dataclass(frozen=True, slots=True)
class ElsewhereParameters:
    """What is assumed of the sources that no template lists."""

    sites_worth: float = 100.0
    """They fire as often as this many usual sites. ARCES sees some tens of events a day."""
    usual_events_per_day: float = 0.1
    """Of a template that does not say. No site counts as rarer."""
    slowness_area: float = 0.08
    """Of the ring that their first P waves fill, in (s/km) squared."""
    longest_lag_s: float = 120.0
    """Their S - P times spread evenly up to this."""
    unpicked_odds: float = 3.0
    """Against an S at the site's time that its template could not pick."""
    unseen_s: float = 0.3
    """What an S weighs that the site's own beams do not show either."""
    clear_margin: float = 1.5
    """A site's best onset is as likely noise as not at this multiple of the least SNR."""
    noise_power: float = 12.0
    """How steeply the odds of noise fall with that onset's SNR."""
    other_array: float = 30.0
    """The factor for a site from each further array that has a pick where it should."""
    max_probability: float = 0.5
    """Above this, no site claims the signal."""


ELSEWHERE = ElsewhereParameters()


class Rivals:
    """What else could explain the trains at one array. Sites with one first P share the reading."""

    def __init__(self, reader: TrainReader, end: Time, earlier: Sequence[Detection]) -> None:
        """`earlier` are the recent detections that no event explains."""
        self._reader, self._end, self._earlier = reader, end, earlier
        self._readings: dict[Time, tuple[TrainReading, float]] = {}

    def check(self, hypothesis: SiteHypothesis, bias_from: PhaseTrial | None) -> Check:
        """Its value is the probability that the source is not at the site.

        `bias_from` is the same P as a calibrated neighbour measured it.
        """
        anchor = hypothesis.anchor
        assert anchor.found is not None
        slowness = anchor.found.slowness
        if bias_from and bias_from.found and not anchor.expected.calibrated:
            slowness = bias_from.found.slowness - bias_from.band.correction
        fit = anchor.band.log_density(slowness, anchor.found.peak.error_s_km)
        rate = max(hypothesis.site.events_per_day / ELSEWHERE.usual_events_per_day, 1.0)
        arrays = {trial.expected.array for trial in hypothesis.picked}
        odds = math.log(ELSEWHERE.sites_worth / rate / ELSEWHERE.slowness_area) - fit
        odds -= (len(arrays) - 1) * math.log(ELSEWHERE.other_array)
        rivals = {"a source elsewhere": odds}
        if wave_of(anchor.expected.phase) == "P":
            reading, farther = self._read(anchor)
            site_km = self._reader.geometry.reference.path_to(hypothesis.site.place)[0]
            at_site, anywhere, where = _distance_odds(hypothesis, reading, site_km)
            rivals = {
                where: odds + anywhere - at_site,
                "a farther event, whose Pg this P is": odds + farther - at_site,
            }
        best_snr = max(t.found.snr / t.expected.min_snr for t in hypothesis.picked if t.found)
        rivals["noise"] = ELSEWHERE.noise_power * math.log(ELSEWHERE.clear_margin / best_snr)
        probability = 1 / (1 + math.exp(-max(min(log_sum(list(rivals.values())), 50.0), -50.0)))
        rival = max(rivals, key=rivals.__getitem__)
        text = (
            f"the chance that it is not from here is {probability:.0%}; the best rival is {rival}"
        )
        bound = ELSEWHERE.max_probability
        return Check("elsewhere", probability <= bound, probability, bound, text)

    def _read(self, anchor: PhaseTrial) -> tuple[TrainReading, float]:
        """The train from the anchor, and the odds of one from an earlier P that has it as Pg."""
        assert anchor.found is not None
        if anchor.found.time not in self._readings:
            first = replace(to_detection(anchor.found, self._reader.geometry, ""), id="")
            lead = anchor.expected.window_s * NS
            before = (
                d for d in self._earlier if first.time - d.time > lead and same_side(d, first)
            )
            farther = [
                naming.odds
                for earlier in before
                if self._reader.namer.family_odds(earlier) > 0
                for naming in self._reader.read(earlier, self._end).namings
                if "Pg" in naming.later and abs(naming.later["Pg"].arrival.time - first.time) < lead
            ]
            self._readings[first.time] = self._reader.read(first, self._end), log_sum(farther)
        return self._readings[anchor.found.time]


def _distance_odds(
    hypothesis: SiteHypothesis, reading: TrainReading, site_km: float
) -> tuple[float, float, str]:
    """How well the site's distance explains the S waves, how well any does, and the best other."""
    trials = [
        trial
        for trial in hypothesis.trials
        if trial.expected.array == reading.p_wave.array and wave_of(trial.expected.phase) == "S"
    ]
    unseen = math.log(ELSEWHERE.unseen_s)
    at_site, anywhere, others = [unseen], [unseen], [(unseen, "a source elsewhere")]
    for trial in trials:  # its own beams and bands may show an S that the envelopes do not
        if trial.found and trial.outcome == "picked":
            at_site.append(_time_fit(trial, trial.found.time))
            anywhere.append(0.0)
    for naming in reading.namings:
        fit = _naming_fit(naming, trials, site_km)
        at_site.append(naming.odds + fit)
        anywhere.append(naming.odds)
        lag_s = (naming.s_wave.arrival.time - reading.p_wave.time) / NS
        where = (
            f"a source at {naming.distance_km:.0f} km, with {naming.phase} {lag_s:.1f} s after P"
        )
        others.append((naming.odds - max(fit, 0.0), where))
    return log_sum(at_site), log_sum(anywhere), max(others)[1]


def _naming_fit(naming: Naming, trials: Sequence[PhaseTrial], site_km: float) -> float:
    """As `_time_fit`, for the phase of a naming that suits the site best."""
    fits = [
        _time_fit(trial, onset.arrival.time) - ELSEWHERE.unpicked_odds * (trial.outcome != "picked")
        for phase, onset in naming.later.items()
        for trial in _trials_of(phase, trials)
    ]
    if fits or not trials:
        return max(fits, default=0.0)
    # The template lists none of its phases, so the model's distance has to stand in.
    sigmas = math.log(naming.distance_km / site_km) / TRAIN.lag_share
    return _time_fit(trials[0], trials[0].due) - 0.5 * sigmas**2


def _trials_of(phase: str, trials: Sequence[PhaseTrial]) -> list[PhaseTrial]:
    """The site's S phases that an onset of this name may be: near their crossover, either."""
    dues = [trial.due for trial in trials if trial.expected.phase == phase]
    return [t for t in trials if any(abs(t.due - due) <= t.expected.window_s * NS for due in dues)]


def _time_fit(trial: PhaseTrial, time: Time) -> float:
    """The logarithm of an S time's density at the site over that for a source anywhere."""
    spread_s = trial.tolerance_s / 2
    sigmas = (time - trial.due) / NS / spread_s
    return math.log(ELSEWHERE.longest_lag_s / (math.sqrt(math.tau) * spread_s)) - 0.5 * sigmas**2
