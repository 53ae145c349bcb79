"""The phase hypothesis: does this phase of this site arrive when it should?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from arrayd.core.records import Band, Check, Outcome, PhaseEvidence
from arrayd.core.time import NS, Time, ns
from arrayd.detect.measure import Measurement, is_aimed
from arrayd.identify.expected import ExpectedBand, ExpectedPhase, band_text
from arrayd.identify.onsets import Onsets
from arrayd.identify.parameters import SITE_TEST
from arrayd.identify.wave_train import WaveTrain

_BEST_FIRST: tuple[Outcome, ...] = ("picked", "fits", "failed", "no_data")


@dataclass(frozen=True, slots=True)
class PhaseTrial:
    """One measurement, held against a phase template in one band."""

    expected: ExpectedPhase
    due: Time
    tolerance_s: float
    band: ExpectedBand
    found: Measurement | None = None
    distance: float = float("inf")
    """From the expected slowness: 1.0 is on the 95% bound."""
    taken: bool = False
    """An earlier event explains this arrival."""
    sharp: tuple[Time, float] | None = None
    """Near the site, the onset and its error in a wide band, for telling neighbours apart."""
    outcome: Outcome = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "outcome", self._outcome())  # stored, since it is read often

    @property
    def least_power(self) -> float:
        """The template's, or more with few sensors, where noise alone has a high relative power."""
        sensors = self.found.peak.sensors if self.found else 0
        return max(self.expected.min_rel_power, _noise_power(sensors, self.expected.phase == "I"))

    @property
    def coherent(self) -> bool:
        return self.found is not None and self.found.peak.rel_power >= self.least_power

    @property
    def has_onset(self) -> bool:
        found = self.found
        return (
            found is not None
            and found.time_error_s is not None
            and found.snr >= self.expected.min_snr
            and abs(found.time - self.due) <= self.tolerance_s * NS
        )

    def _outcome(self) -> Outcome:
        if self.found is None:
            return "no_data"
        if self.distance > 1 or not self.coherent or self.taken:
            return "failed"
        if self.has_onset:
            return "picked"
        # A phase with no onset can fit by direction alone, but an air wave needs an onset.
        return "fits" if is_aimed(self.found) and self.expected.phase != "I" else "failed"

    @property
    def near_miss(self) -> bool:
        """A clear onset at the right time, from nearly but not quite the right direction."""
        return self.has_onset and self.coherent and 1 < self.distance <= SITE_TEST.near_miss_bounds

    @property
    def misfit(self) -> float:
        """The squared distance in slowness and time, each in units of its bound."""
        late_s = (self.found.time - self.due) / NS if self.found else 0.0
        return self.distance**2 + (late_s / self.tolerance_s) ** 2

    def without_onset(self) -> "PhaseTrial":
        return replace(self, found=self.found and replace(self.found, time_error_s=None))

    def evidence(self) -> PhaseEvidence:
        expected, band, found = self.expected, self.band, self.found
        if found is None:
            return PhaseEvidence(array=expected.array, phase=expected.phase, outcome="no_data")
        slowness, picked = found.slowness, self.outcome == "picked"
        notes = band.notes
        if (band.band_hz, band.sensors) != (expected.bands[0].band_hz, expected.bands[0].sensors):
            notes += (
                f"a fallback: the phase was not seen in {band_text(expected.bands[0].band_hz)}",
            )
        return PhaseEvidence(
            array=expected.array,
            phase=expected.phase,
            outcome=self.outcome,
            time=found.time if picked else None,
            time_error_s=found.time_error_s if picked else None,
            expected_time=self.due,
            window_time=found.time,
            window_s=expected.window_s,
            sensors=band.sensors,
            band_hz=band.band_hz,
            backazimuth_deg=slowness.backazimuth_deg,
            velocity_km_s=slowness.velocity_km_s,
            slowness_error_s_km=found.peak.error_s_km,
            corrected_backazimuth_deg=(slowness - band.correction).backazimuth_deg,
            expected_backazimuth_deg=band.slowness.backazimuth_deg,
            expected_velocity_km_s=band.slowness.velocity_km_s,
            bounds=band.bounds,
            rel_power=found.peak.rel_power,
            snr=found.snr,
            amplitude=found.amplitude,
            period_s=found.period_s,
            checks=tuple(self.checks()),
            notes=notes,
        )

    def checks(self) -> Iterator[Check]:
        """The checks, made one at a time, since a rejection needs only the first that fails."""
        if (found := self.found) is None:
            return
        text = f"the slowness lies {self.distance:.2f} of the way to its 95% bound"
        yield Check("slowness", self.distance <= 1, self.distance, 1.0, text)
        power, least_power = found.peak.rel_power, self.least_power
        text = f"the relative power is {power:.2f}, and {least_power:g} is needed"
        yield Check("rel_power", self.coherent, power, least_power, text)
        tolerance_s, snr, least_snr = self.tolerance_s, found.snr, self.expected.min_snr
        if found.time_error_s is None:
            text = f"no onset within {tolerance_s:.1f} s of its time"
            yield Check("onset", False, None, tolerance_s, text)
        else:
            late_s = (found.time - self.due) / NS
            text = f"the onset is {late_s:+.1f} s from its time, of {tolerance_s:.1f} s allowed"
            yield Check("onset", abs(late_s) <= tolerance_s, late_s, tolerance_s, text)
            text = f"the SNR is {snr:.1f}, and {least_snr:g} is needed"
            yield Check("snr", snr >= least_snr, snr, least_snr, text)
        if self.taken:
            yield Check("unclaimed", False, None, None, "another event explains this arrival")


def try_onset(
    onsets: Onsets,
    expected: ExpectedPhase,
    due: Time,
    tolerance_s: float,
    trains: Sequence[WaveTrain],
) -> PhaseTrial:
    """Look for the onset in the best band, and in the fallbacks only while something hides it."""
    start, end = due - ns(tolerance_s), due + ns(tolerance_s)
    min_sta_lta = max(SITE_TEST.min_sta_lta, expected.min_snr / SITE_TEST.snr_per_sta_lta)
    nearest = None
    for band in _bands(expected):
        missed = None
        for found in onsets.between(start, end, band, expected.window_s, min_sta_lta):
            trial = _trial(expected, due, tolerance_s, band, found, trains)
            if trial.outcome == "picked":
                return _sharpened(trial, onsets)
            missed = missed or (trial if trial.near_miss else None)
            if start <= found.time <= end:
                nearest = _better(nearest, trial) if nearest else trial
        if missed:  # the fallbacks' bounds are wider, and must not let in what this band refused
            return _sharpened(missed, onsets)
    return nearest or PhaseTrial(expected, due, tolerance_s, expected.bands[0])


def try_phase(
    onsets: Onsets,
    expected: ExpectedPhase,
    due: Time,
    tolerance_s: float,
    trains: Sequence[WaveTrain],
    open_hz: Band,
) -> PhaseTrial:
    """As `try_onset`. Without an onset, the slowness is measured at the phase's time.

    It is measured in the best band, and then in `open_hz`, in which another phase was seen.
    """
    best = try_onset(onsets, expected, due, tolerance_s, trains)
    if best.outcome == "picked" or best.near_miss:
        return best
    for band in _bands(expected):
        wanted = band is expected.bands[0] or band.band_hz == open_hz
        if wanted and (found := onsets.at(due, band, expected.window_s)):
            trial = _trial(expected, due, tolerance_s, band, found, trains)
            if trial.outcome == "fits":
                return trial
            best = _better(best, trial)
    return best


@cache
def _noise_power(sensors: int, in_air: bool) -> float:
    # An air wave is sought over many windows, which gives noise many chances.
    f = 2 * SITE_TEST.min_f_to_accept if in_air else SITE_TEST.min_f_to_accept
    return round(f / (f + sensors - 1), 2) if sensors >= 3 else 0.0


def _bands(expected: ExpectedPhase) -> Iterator[ExpectedBand]:
    yield expected.bands[0]
    for band in expected.bands[1:]:
        if band.band_hz[1] - band.band_hz[0] >= SITE_TEST.min_cycles / expected.window_s:
            yield band


def _trial(
    expected: ExpectedPhase,
    due: Time,
    tolerance_s: float,
    band: ExpectedBand,
    found: Measurement,
    trains: Sequence[WaveTrain],
) -> PhaseTrial:
    distance = band.distance(found.slowness, found.slowness_error_s_km)
    taken = any(train.is_phase(found) for train in trains)
    return PhaseTrial(expected, due, tolerance_s, band, found, distance, taken)


def _sharpened(trial: PhaseTrial, onsets: Onsets) -> PhaseTrial:
    expected = trial.expected
    if trial.found is None or expected.travel_time_s > SITE_TEST.sharp_within_s:
        return trial
    return replace(trial, sharp=onsets.sharpened(trial.found))


def _better(one: PhaseTrial, other: PhaseTrial) -> PhaseTrial:
    if one.outcome == other.outcome:
        return other if other.distance < one.distance else one
    return other if _BEST_FIRST.index(other.outcome) < _BEST_FIRST.index(one.outcome) else one
