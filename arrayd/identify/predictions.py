"""The phases that an array should see from each site, and the windows to search for them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Detection
from arrayd.core.time import ns
from arrayd.identify.expected import ExpectedPhase, expect
from arrayd.identify.parameters import SITE_TEST
from arrayd.locate.traveltimes import TravelTimes


class PredictedArrivals:
    def __init__(
        self,
        sites: Sequence[SiteTemplate],
        geometry: ArrayGeometry,
        rate_hz: float,
        times: TravelTimes,
    ) -> None:
        self.ground: dict[str, tuple[ExpectedPhase, ...]] = {}
        """By site, the phases that travel through the ground, in order of arrival."""
        self.air: dict[str, tuple[ExpectedPhase, ...]] = {}
        for site in sites:
            phases = expect(
                site,
                geometry.name,
                geometry.reference,
                rate_hz,
                times,
                kind=geometry.kind,
                aperture_km=geometry.aperture_km,
            )
            for table, in_air in ((self.ground, False), (self.air, True)):
                if chosen := tuple(phase for phase in phases if (phase.phase == "I") == in_air):
                    table[site.site] = chosen
        self._phases = [phase for phases in self.ground.values() for phase in phases]
        bands = [phase.bands[0] for phase in self._phases]
        self._east = np.array([band.slowness.east for band in bands])
        self._north = np.array([band.slowness.north for band in bands])
        bounds = [SITE_TEST.candidate_bounds * max(band.bounds_s_km) for band in bands]
        biases = [SITE_TEST.band_bias_share * abs(band.slowness) for band in bands]
        self._radius = np.array(list(map(math.hypot, bounds, biases)))

    def raised_by(self, detection: Detection) -> list[ExpectedPhase]:
        """The phases that the detection might be. The test is loose: each is measured anew."""
        slowness = detection.slowness
        slack = min(2 * detection.slowness_error_s_km, SITE_TEST.band_bias_share * abs(slowness))
        apart = np.hypot(self._east - slowness.east, self._north - slowness.north)
        return [self._phases[i] for i in np.flatnonzero(apart <= self._radius + slack)]


@dataclass(frozen=True, slots=True, kw_only=True)
class SearchWindows:
    site: SiteTemplate
    phases: Mapping[str, Sequence[ExpectedPhase]]
    """The site's, by array."""
    raised: ExpectedPhase
    """What the detection is taken for."""
    slack_s: float
    """The detection was picked in another band, where an emergent onset shows at another time."""
    first: ExpectedPhase
    """The site's first phase at the same array."""
    first_at: int
    """When that is due, in nanoseconds after the detection: zero or less."""
    tolerance_s: float
    """Either side of `first_at`."""
    first_optional: bool
    """The detection is a later phase, and the site's rule can hold without the first."""
    reach_s: Mapping[str, tuple[float, float]]
    """By array, the data needed before and after the detection."""


def search_windows(
    site: SiteTemplate,
    phases: Mapping[str, Sequence[ExpectedPhase]],
    raised: ExpectedPhase,
    spans_s: Mapping[str, tuple[float, float]],
) -> SearchWindows:
    """`spans_s` are the data that each array's phases need, in seconds after the origin."""
    first, at_s = phases[raised.array][0], raised.travel_time_s
    slack_s, margin_s = raised.window_s * 2 / 3, raised.time_tolerance_s + raised.window_s
    rest = {(p.array, p.phase) for listed in phases.values() for p in listed if p is not first}
    return SearchWindows(
        site=site,
        phases=phases,
        raised=raised,
        slack_s=slack_s,
        first=first,
        first_at=ns(first.travel_time_s) - ns(at_s),
        tolerance_s=slack_s if first is raised else raised.time_tolerance_s + slack_s / 2,
        first_optional=first is not raised and site.rule.holds(rest),
        reach_s={
            name: (at_s - start_s + margin_s, end_s - at_s + margin_s)
            for name, (start_s, end_s) in spans_s.items()
        },
    )
