"""The phase hypothesis: does this phase of this site arrive when it should?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from arrayd.core.records import Check, Outcome, PhaseEvidence
from arrayd.core.time import NS, Time, ns
from arrayd.detect.measure import Measurement
from arrayd.identify.claims import Claim
from arrayd.identify.expected import ExpectedBand, ExpectedPhase, band_text
from arrayd.identify.onsets import Onsets

NEAR_MISS = 2.5
"""Within this many times the bounds, a peak is the phase's own signal and not interference."""
_LEAST_CYCLES = 3.0
"""Of width times window. In a fallback narrowed below this, noise looks like a plane wave."""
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

    @property
    def coherent(self) -> bool:
        return self.found is not None and self.found.peak.rel_power >= self.expected.min_rel_power

    @property
    def has_onset(self) -> bool:
        found = self.found
        return (
            found is not None
            and found.time_error_s is not None
            and found.snr >= self.expected.min_snr
            and abs(found.time - self.due) <= self.tolerance_s * NS
        )

    @property
    def outcome(self) -> Outcome:
        if self.found is None:
            return "no_data"
        if self.distance > 1 or not self.coherent or self.taken:
            return "failed"
        return "picked" if self.has_onset else "fits"

    @property
    def near_miss(self) -> bool:
        """A clear onset at the right time, from nearly but not quite the right direction."""
        return self.has_onset and self.coherent and 1 < self.distance <= NEAR_MISS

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
        if band is not expected.bands[0]:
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
            checks=self._checks(found),
            notes=notes,
        )

    def _checks(self, found: Measurement) -> tuple[Check, ...]:
        expected, power, snr = self.expected, found.peak.rel_power, found.snr
        checks = [
            Check(
                "slowness",
                self.distance <= 1,
                self.distance,
                1.0,
                f"the slowness lies {self.distance:.2f} of the way to its 95% bound",
            ),
            Check(
                "rel_power",
                self.coherent,
                power,
                expected.min_rel_power,
                f"the relative power is {power:.2f}, and {expected.min_rel_power:g} is needed",
            ),
        ]
        if found.time_error_s is None:
            text = f"no onset within {self.tolerance_s:.1f} s of its time"
            checks.append(Check("onset", False, None, self.tolerance_s, text))
        else:
            late_s = (found.time - self.due) / NS
            text = (
                f"the onset is {late_s:+.1f} s from its time, of {self.tolerance_s:.1f} s allowed"
            )
            checks.append(
                Check("onset", abs(late_s) <= self.tolerance_s, late_s, self.tolerance_s, text)
            )
            text = f"the SNR is {snr:.1f}, and {expected.min_snr:g} is needed"
            checks.append(Check("snr", snr >= expected.min_snr, snr, expected.min_snr, text))
        if self.taken:
            checks.append(
                Check("unclaimed", False, None, None, "another event explains this arrival")
            )
        return tuple(checks)


def try_phase(
    onsets: Onsets, expected: ExpectedPhase, due: Time, tolerance_s: float, claims: Sequence[Claim]
) -> PhaseTrial:
    """Look for the phase in its best band, and in the fallbacks only while something hides it."""

    def trial(band: ExpectedBand, found: Measurement | None) -> PhaseTrial:
        if found is None:
            return PhaseTrial(expected, due, tolerance_s, band)
        peak = found.peak
        distance = band.distance(peak.slowness, peak.error_s_km)
        taken = any(claim.explains(found) for claim in claims)
        return PhaseTrial(expected, due, tolerance_s, band, found, distance, taken)

    start, end = due - ns(tolerance_s), due + ns(tolerance_s)
    tried = []
    best, *fallbacks = expected.bands
    bands = [best, *(b for b in fallbacks if _width_hz(b) * expected.window_s >= _LEAST_CYCLES)]
    for band in bands:
        in_band = []
        for found in onsets.between(start, end, band, expected.window_s):
            in_band.append(trial(band, found))
            if in_band[-1].outcome == "picked":
                return in_band[-1]
        # The fallbacks' bounds are wider, and must not let in what this band has turned away.
        if missed := next((one for one in in_band if one.near_miss), None):
            return missed
        tried += in_band
    for band in bands:
        tried.append(trial(band, onsets.at(due, band, expected.window_s)))
        if tried[-1].outcome == "fits":
            return tried[-1]
    return min(
        (
            one
            for one in tried
            if one.outcome != "fits" or (one.found and start <= one.found.time <= end)
        ),
        key=lambda one: (_BEST_FIRST.index(one.outcome), one.distance),
    )


def _width_hz(band: ExpectedBand) -> float:
    return band.band_hz[1] - band.band_hz[0]
