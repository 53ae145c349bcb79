"""What one array should see of every site, and which of it a detection could be."""

import math
from collections.abc import Sequence

import numpy as np

from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Detection
from arrayd.identify.expected import ExpectedPhase, expect
from arrayd.locate.traveltimes import TravelTimes

_RAISE_WITHIN = 1.25
_BAND_BIAS = 0.12
"""A detection has a band of its own, in which slowness may differ by this share."""


class Outlook:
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
        self._radius = np.array(
            [
                math.hypot(_RAISE_WITHIN * max(b.bounds_s_km), _BAND_BIAS * abs(b.slowness))
                for b in bands
            ]
        )

    def raised_by(self, detection: Detection) -> list[ExpectedPhase]:
        """The phases that the detection might be. The test is loose: each is measured anew."""
        slowness = detection.slowness
        slack = min(2 * detection.slowness_error_s_km, _BAND_BIAS * abs(slowness))
        apart = np.hypot(self._east - slowness.east, self._north - slowness.north)
        return [self._phases[i] for i in np.flatnonzero(apart <= self._radius + slack)]
