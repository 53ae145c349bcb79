"""An epicentre from an event's own evidence, so that a stored event can be located again."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from arrayd.core.geometry import Place
from arrayd.core.phases import backazimuth_error_deg, has_direction, is_coda, wave_of
from arrayd.core.probability import RADIUS_95_SIGMAS
from arrayd.core.records import PhaseEvidence
from arrayd.core.solution import Epicentre
from arrayd.core.time import ns
from arrayd.identify.expected import ExpectedPhase
from arrayd.locate.locator import locate
from arrayd.locate.observations import SCATTER_DEG, Corrections, Observation, Residual
from arrayd.locate.traveltimes import TravelTimes

_UNUSED = "its time fits too badly to be used"
_VAGUE_DEG = 20.0
"""A P whose direction errs by more is steep, and says little of the array's bias."""
"""A template's 95% bound in two dimensions, in standard deviations."""


@dataclass(frozen=True, slots=True)
class EventLocator:
    """Locates picks, with the corrections of their site's template or of the stations."""

    times: TravelTimes
    corrections: Corrections | None
    expected: Callable[[str, str, str], ExpectedPhase | None]
    """What a template expects, by site, array and phase."""
    arrays: dict[str, Place] = field(default_factory=dict)

    def locate(
        self, phases: Sequence[PhaseEvidence], start: Place, site: str | None = None
    ) -> tuple[Epicentre | None, tuple[PhaseEvidence, ...]]:
        """The epicentre, if the picks fix one, and the phases with their residuals.

        With a `site`, `start` is its place.
        """
        # A site's air wave was sought at the template's time, and says little of the place.
        used = [p for p in phases if self.can_use(p) and not (p.bounds and p.phase == "I")]
        if len(used) == 1:  # an S that was not seen still carries what a calibration expects
            used += [p for p in phases if p.correction and p.outcome == "fits"]
        observations = self.observations(used, site, start)
        corrections = None if site else self.corrections
        found = None
        if len(used) > 1:
            found = locate(observations, self.times, start, corrections=corrections, relabel=False)
        if found is None:
            return None, tuple(phases)
        residuals = dict(zip(used, found.residuals, strict=True))
        return (
            Epicentre(found.place, found.origin_time, found.origin_time_error_s, found.ellipse_km),
            tuple(_with_residual(phase, residuals.get(phase)) for phase in phases),
        )

    def delay_s(self, expected: ExpectedPhase, site: Place) -> float:
        """How much later than the model a site's template has a phase."""
        model_s = self.times.time_s(expected.phase, self.arrays[expected.array].path_to(site)[0])
        return 0.0 if model_s is None else expected.travel_time_s - model_s

    def can_use(self, phase: PhaseEvidence) -> bool:
        return phase.outcome == "picked" and not is_coda(phase.phase) and phase.array in self.arrays

    def observations(
        self, picks: Sequence[PhaseEvidence], site: str | None = None, place: Place | None = None
    ) -> list[Observation]:
        """An uncalibrated direction errs mostly by the array's bias, which its phases share.

        So a later phase is taken to be no surer than the first P, unless that is vague itself.
        """
        found = [self.observation(pick, site, place) for pick in picks]
        plain = [p.slowness and not (p.bounds or p.correction) for p in picks]
        counts = Counter(
            pick.array for pick, is_plain in zip(picks, plain, strict=True) if is_plain
        )
        least_deg: dict[str, float] = {}
        for row, seen in sorted(enumerate(found), key=lambda pair: pair[1].time or 0):
            if plain[row]:
                error_deg = seen.backazimuth_error_deg
                if wave_of(seen.phase) == "P":
                    least_deg.setdefault(seen.array, min(error_deg, _VAGUE_DEG))
                error_deg = max(error_deg, least_deg.get(seen.array, 0.0))
                found[row] = replace(
                    seen, backazimuth_error_deg=error_deg * math.sqrt(counts[seen.array])
                )
        return found

    def observation(
        self, pick: PhaseEvidence, site: str | None = None, site_place: Place | None = None
    ) -> Observation:
        """The pick for the locator. Its slowness has had its say, in the choice of the phase."""
        slowness, error_s_km = pick.slowness, pick.slowness_error_s_km or 0.0
        seen = Observation(
            pick.array,
            self.arrays[pick.array],
            pick.phase,
            pick.time or pick.expected_time,
            math.hypot(pick.time_error_s or 0.0, pick.ambiguity_s or 0.0),
        )
        if learnt := pick.correction:
            return replace(
                seen,
                backazimuth_deg=learnt.backazimuth_deg,
                backazimuth_error_deg=learnt.backazimuth_error_deg or 0.0,
                time_correction_s=learnt.delay_s,
                calibrated=True,
            )
        if slowness is None:
            return seen
        expected = self.expected(site, pick.array, pick.phase) if site and pick.bounds else None
        bands = expected.bands if expected else ()
        band = next(
            (b for b in bands if (b.band_hz, b.sensors) == (pick.band_hz, pick.sensors)), None
        )
        if expected is None or band is None or site_place is None:
            error_deg = math.hypot(backazimuth_error_deg(abs(slowness), error_s_km), SCATTER_DEG)
            return replace(
                seen, backazimuth_deg=pick.backazimuth_deg, backazimuth_error_deg=error_deg
            )
        aimed = has_direction(slowness, error_s_km)
        corrected, time_error_s = slowness - band.correction, seen.time_error_s
        if expected.calibrated:  # the template's scatter is part of the errors
            error_s_km = math.hypot(error_s_km, band.bounds_s_km[1] / RADIUS_95_SIGMAS)
            if wave_of(pick.phase) != "P":
                time_error_s = math.hypot(time_error_s, expected.time_tolerance_s / 3)
        return replace(
            seen,
            time_error_s=time_error_s,
            backazimuth_deg=corrected.backazimuth_deg if aimed else None,
            backazimuth_error_deg=math.degrees(math.atan2(error_s_km, abs(corrected))),
            time_correction_s=self.delay_s(expected, site_place),
            calibrated=expected.calibrated,
        )


def _with_residual(phase: PhaseEvidence, residual: Residual | None) -> PhaseEvidence:
    if residual is None or residual.time_s is None or phase.time is None:
        return phase
    time, aimed = phase.time, residual.backazimuth_deg is not None
    unused = {"time": not residual.time_weight, "backazimuth": not residual.backazimuth_weight}
    unused["backazimuth"] &= aimed
    phase = replace(phase, set_aside=tuple(name for name in unused if unused[name]) or None)
    if phase.bounds:  # what is expected of it is the template's
        return replace(phase, residual_s=residual.time_s)
    measured_deg, late_s = (
        phase.corrected_backazimuth_deg or phase.backazimuth_deg or 0.0,
        round(residual.time_s, 3) + 0.0,
    )
    turn_deg = residual.backazimuth_deg
    return replace(
        phase,
        expected_time=time - ns(late_s),
        expected_backazimuth_deg=None if turn_deg is None else (measured_deg - turn_deg) % 360,
        residual_s=late_s,
        notes=(*(n for n in phase.notes if n != _UNUSED), *[_UNUSED] * (not residual.time_weight)),
    )
