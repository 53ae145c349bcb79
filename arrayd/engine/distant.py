"""The events from beyond the regional model's reach."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from arrayd.associate.teleseisms import Teleseisms
from arrayd.config.processing import AssociationSettings
from arrayd.config.templates import SiteTemplate
from arrayd.core.records import Detection
from arrayd.core.solution import Solution
from arrayd.core.time import Time
from arrayd.engine.pipeline import Pipeline
from arrayd.identify.teleseismic_sites import TeleseismicSites


class DistantEvents:
    """Teleseisms, at a site or at none."""

    def __init__(
        self,
        settings: AssociationSettings,
        pipelines: Mapping[str, Pipeline],
        templates: Sequence[SiteTemplate],
    ) -> None:
        self._pipelines = pipelines
        self._sites = TeleseismicSites(pipelines)
        self._teleseisms = Teleseisms(settings, self._sites)
        self.set_templates(templates)

    @property
    def memory_s(self) -> float:
        return self._teleseisms.memory_s

    @property
    def lookahead_s(self) -> float:
        return self._teleseisms.lookahead_s

    def set_templates(self, templates: Sequence[SiteTemplate]) -> None:
        self._sites.templates = tuple(templates)

    def advance(
        self, unclaimed: Sequence[Detection], regional: Sequence[Solution], until: Time, delay: int
    ) -> list[Solution]:
        """`unclaimed` are handed on `delay` after their onsets, and `regional` may hold some."""
        for detection in unclaimed:
            if (geometry := self._pipelines[detection.array].geometry).kind == "seismic":
                self._teleseisms.add(detection, geometry.aperture_km)
        self._teleseisms.leave_out(replace(s, decided=s.decided - delay) for s in regional)
        detected = {name: min(until, p.detected) - delay for name, p in self._pipelines.items()}
        found = self._teleseisms.advance(detected)
        return [replace(solution, decided=solution.decided + delay) for solution in found]
