"""The wave trains of the kinds that an array's own calibration knows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from arrayd.associate.parameters import ASSOCIATION
from arrayd.associate.recognised import corrected, filed, recognised
from arrayd.config.templates import SiteTemplate
from arrayd.core.details import Details
from arrayd.core.records import Detection
from arrayd.core.solution import Solution
from arrayd.core.time import NS, Time, ns
from arrayd.detect.train.coda import may_be_second_p
from arrayd.detect.train.parameters import TRAIN
from arrayd.detect.window import ArrayWindow, lead_s
from arrayd.identify.searches import ArrayData
from arrayd.locate.traveltimes import TravelTimes
from arrayd.region.pattern import pattern_s
from arrayd.region.recogniser import Bearing, Range, Recogniser, stop_before


class KnownTrains:
    """Reads one array's waveforms with one calibration."""

    def __init__(self, array: ArrayData, recogniser: Recogniser, times: TravelTimes) -> None:
        self._array, self.recogniser, self._times = array, recogniser, times
        self._bearings: dict[Time, Bearing] = {}

    def forget_before(self, time: Time) -> None:
        self._bearings = {at: bearing for at, bearing in self._bearings.items() if at >= time}

    def is_familiar(self, first: Detection) -> bool:
        """Whether an arrival is a first P like the known ones."""
        return self.recogniser.locates and self._bearing(first).is_familiar

    def is_coda(self, first: Detection, other: Detection) -> bool:
        return not may_be_second_p(first, other, self.recogniser.layout.window_s)

    def second_p(self, first: Detection, later: Sequence[Detection]) -> Iterator[Detection]:
        """The arrivals that are the first P of another event, and so no phase of this one."""
        clear = (d for d in later if d.snr >= TRAIN.second_snr and not self.is_coda(first, d))
        return filter(self.is_familiar, clear)

    def read(
        self, first: Detection, later: Sequence[Detection], end: Time, sites: Sequence[SiteTemplate]
    ) -> tuple[Solution, Range, bool]:
        """A familiar train up to `end`, its range, and whether its S is beyond doubt."""
        recogniser, bearing = self.recogniser, self._bearing(first)
        stop = stop_before(self.second_p(first, later), end, recogniser.layout)
        envelopes = recogniser.envelopes(self._window(first.time, stop), first, stop)
        found = recogniser.range(bearing, envelopes)
        s_time = first.time + ns(found.lag_s)
        reach = ns(2 * found.lag_error_s + recogniser.layout.frame_s)
        near = (d for d in later if abs(d.time - s_time) <= reach and first.time < d.time < stop)
        s_wave = min(near, key=lambda each: abs(each.time - s_time), default=None)
        like = recogniser.resemblance(bearing, envelopes, found.distance_km)
        solution = recognised(first, s_wave, bearing, found, recogniser, self._times)
        solution = replace(solution, details=Details(resembles={first.array: like}))
        has_passed = first.time + ns(1.5 * found.lag_s) <= end
        has_passed &= not recogniser.may_be_to_come(bearing, (end - first.time) / NS)
        is_sure = has_passed and found.s_odds >= ASSOCIATION.sure_odds
        return filed(solution, bearing, found, recogniser, sites), found, is_sure

    def corrected(
        self, solution: Solution, first: Detection, distance_km: float | None, end: Time
    ) -> Solution:
        """A solution for an unfamiliar train, with what the calibration can still add."""
        envelopes = self.recogniser.envelopes(self._window(first.time, end), first, end)
        like = self.recogniser.resemblance(self._bearing(first), envelopes, distance_km)
        return corrected(solution, self.recogniser.corrections, like)

    def _bearing(self, first: Detection) -> Bearing:
        if first.time not in self._bearings:
            window = self._window(first.time, first.time + ns(pattern_s(self.recogniser.layout)))
            self._bearings[first.time] = self.recogniser.bearing(window, first)
        return self._bearings[first.time]

    def _window(self, start: Time, end: Time) -> ArrayWindow:
        """With room for filters to settle, and for the noise before an onset."""
        band = self._array.recipe.bands[0]
        before_s = lead_s(band.band_hz, self._array.rate_hz) + 4 * band.window_s
        return self._array.window(start - ns(before_s), end + ns(band.window_s / 3))
