"""Files a teleseism under a distant site whose template names its P."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Check, PhaseEvidence
from arrayd.core.solution import Solution
from arrayd.core.time import Time, ns
from arrayd.detect.accuracy import bias_s_km, slowness_error_s_km
from arrayd.detect.window import ArrayWindow, lead_s, sub_array
from arrayd.dsp.filters import usable_band
from arrayd.identify.distant_sites import as_tested, expect_alone, probabilities, refusal
from arrayd.identify.expected import ExpectedBand, ExpectedPhase
from arrayd.locate.one_array import TeleseismReading

_DEEP_KM = 60.0
"""Below this no source is a site's: neither a test nor a mine nor a volcano."""


class Measurable(Protocol):
    """An array's recent waveforms."""

    geometry: ArrayGeometry
    rate_hz: float

    def window(self, start: Time, end: Time) -> ArrayWindow: ...


class TeleseismicSites:
    """Call it with a teleseism at one array. It keeps nothing between calls."""

    def __init__(self, arrays: Mapping[str, Measurable]) -> None:
        self._arrays = arrays
        self.templates: Sequence[SiteTemplate] = ()

    def __call__(self, solution: Solution, reading: TeleseismReading) -> Solution:
        first, *later = solution.phases
        array = self._arrays[first.array]
        fitting: list[tuple[SiteTemplate, ExpectedBand, PhaseEvidence]] = []
        refusals: list[Check] = []
        for site in self.templates:
            if expected := expect_alone(site, array.geometry):
                band, pick = _measured(first, expected, array)
                pick = as_tested(pick, expected, band, bias_s_km(array.geometry))
                checks = (*pick.checks, *_depth(reading, array.geometry))
                refusals += refusal(site.site, checks)
                fitting += [(site, band, pick)] * all(check.passed for check in checks)
        if not fitting:
            return replace(solution, checks=(*solution.checks, *refusals))
        candidates = probabilities(fitting)
        site, band, pick = max(fitting, key=lambda each: candidates[each[0].site])
        doubt = "the site is not calibrated, and earthquakes far from it have this slowness too"
        return replace(
            solution,
            phases=(pick, *later),
            status="identified" if site.rule.holds({(first.array, "P")}) else "likely",
            site=site.site,
            candidates=candidates,
            calibrated=band.calibrated,
            event_type=site.event_type,
            doubts=() if band.calibrated else (doubt,),
        )


def _measured(
    pick: PhaseEvidence, expected: ExpectedPhase, array: Measurable
) -> tuple[ExpectedBand, PhaseEvidence]:
    """A calibration holds in its own band, so the onset is measured again in that."""
    onset, crossing_s = pick.time or 0, 0.1 * array.geometry.aperture_km
    for band in expected.bands:
        if band.calibrated and (band_hz := usable_band(band.band_hz, array.rate_hz)):
            start = onset - ns(lead_s(band_hz, array.rate_hz) + crossing_s + 5.0)
            window = array.window(start, onset + ns(expected.window_s + crossing_s + 2.0))
            rows = sub_array(array.geometry, band.sensors)
            if peak := window.fk(onset, band_hz, expected.window_s, rows, pick.slowness):
                return band, replace(
                    pick,
                    window_time=onset,
                    window_s=expected.window_s,
                    band_hz=band_hz,
                    sensors=band.sensors,
                    backazimuth_deg=peak.slowness.backazimuth_deg,
                    velocity_km_s=peak.slowness.finite_velocity_km_s,
                    slowness_error_s_km=slowness_error_s_km(peak, array.geometry),
                    rel_power=peak.rel_power,
                )
    return expected.bands[0], pick


def _depth(reading: TeleseismReading, geometry: ArrayGeometry) -> tuple[Check, ...]:
    if (depth_km := reading.source(geometry.reference).depth_km) is None:
        return ()
    text = f"its later phases put the source {depth_km:.0f} km deep"
    return (Check("depth", depth_km <= _DEEP_KM, depth_km, _DEEP_KM, text),)
