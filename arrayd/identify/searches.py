"""Which phases of which sites are sought at each array, and in which data."""

from collections.abc import Sequence
from typing import Protocol

from arrayd.config.templates import SiteTemplate
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Detection
from arrayd.core.time import Time
from arrayd.detect.recipe import Recipe
from arrayd.detect.window import ArrayWindow, lead_s
from arrayd.identify.expected import ExpectedPhase
from arrayd.identify.hypothesis import watch_s
from arrayd.identify.matchers import WaveformMatchers
from arrayd.identify.predictions import PredictedArrivals, SearchWindows, search_windows
from arrayd.locate.traveltimes import TravelTimes
from arrayd.region.areas import is_area
from arrayd.region.recogniser import Recogniser


class ArrayData(Protocol):
    """An array's recent waveforms."""

    geometry: ArrayGeometry
    rate_hz: float
    matchers: WaveformMatchers
    recipe: Recipe
    recogniser: Recogniser | None

    @property
    def reached(self) -> Time | None: ...

    @property
    def detected(self) -> Time: ...

    def cut(self, start: Time, end: Time) -> Block: ...

    def window(self, start: Time, end: Time) -> ArrayWindow: ...


class SiteSearches:
    """The sites and the arrays, with the data that a test of each site needs."""

    def __init__(self, times: TravelTimes) -> None:
        self._times = times
        self.sites: dict[str, SiteTemplate] = {}
        self.arrays: dict[str, ArrayData] = {}
        self.predicted: dict[str, PredictedArrivals] = {}
        self._searches: dict[tuple[str, str, str], SearchWindows] = {}
        """By site, array and phase."""
        self.ahead_s = self.behind_s = self.air_s = 0.0

    def set_templates(self, sites: Sequence[SiteTemplate]) -> None:
        self.sites = {site.site: site for site in sites}
        for recording in list(self.arrays.values()):
            self.set_array(recording)

    def set_array(self, recording: ArrayData) -> None:
        name, sites = recording.geometry.name, list(self.sites.values())
        self.arrays = dict(sorted({**self.arrays, name: recording}.items()))
        self.predicted[name] = PredictedArrivals(
            sites, recording.geometry, recording.rate_hz, self._times
        )
        self.ahead_s = self.behind_s = self.air_s = 0.0
        self._searches = {}
        for site, template in self.sites.items():
            seen = self.phases(site)
            spans_s = {at: self.span_s(phases) for at, phases in seen.items()}
            for raised in (phase for phases in seen.values() for phase in phases):
                search = search_windows(template, seen, raised, spans_s)
                self._searches[site, raised.array, raised.phase] = search
                for before_s, after_s in search.reach_s.values():
                    self.behind_s = max(self.behind_s, before_s)
                    self.ahead_s = max(self.ahead_s, after_s)
            for phases in self.phases(site, in_air=True).values():
                self.air_s = max(self.air_s, self.span_s(phases)[1])

    def expected(self, site: str, array: str, phase: str) -> ExpectedPhase | None:
        """What a site's template expects of one phase through the ground."""
        return next((p for p in self.phases(site).get(array, ()) if p.phase == phase), None)

    def search(self, raised: ExpectedPhase) -> SearchWindows:
        """Where a site's phases are sought, if a detection is this one of them."""
        return self._searches[raised.site, raised.array, raised.phase]

    def raised(self, detection: Detection) -> list[ExpectedPhase]:
        """An array that locates by its own calibration judges the areas that way."""
        raised = self.predicted[detection.array].raised_by(detection)
        if (recogniser := self.arrays[detection.array].recogniser) and recogniser.locates:
            return [phase for phase in raised if not is_area(self.sites[phase.site])]
        return raised

    def phases(self, site: str, in_air: bool = False) -> dict[str, tuple[ExpectedPhase, ...]]:
        """A site's phases, by array."""
        tables = ((name, o.air if in_air else o.ground) for name, o in self.predicted.items())
        return {name: table[site] for name, table in tables if site in table}

    def span_s(self, phases: Sequence[ExpectedPhase]) -> tuple[float, float]:
        """The data that an array's phases need, in seconds after the origin."""
        recording, first = self.arrays[phases[0].array], phases[0]
        window_s = max(phase.window_s for phase in phases)
        moveout_s = recording.geometry.aperture_km * abs(phases[-1].bands[0].slowness) / 2
        settle_s = lead_s(first.bands[0].band_hz, recording.rate_hz)
        before_s = first.time_tolerance_s + 3 * window_s + settle_s + moveout_s
        return first.travel_time_s - before_s, watch_s(phases) + window_s + moveout_s
