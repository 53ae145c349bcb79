"""Measuring at an analyst's pick, with the f-k and the picker that the engine uses."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from arrayd.core.errors import InputError, Problem
from arrayd.core.phases import backazimuth_error_deg, family_of
from arrayd.core.probability import RADIUS_95_SIGMAS
from arrayd.core.records import Band, Detection, PhaseEvidence
from arrayd.core.slowness import turn_deg
from arrayd.core.time import Time, iso, ns
from arrayd.detect.accuracy import bias_s_km
from arrayd.detect.measure import MeasurementWindow, measure_amplitude, pick
from arrayd.detect.recipe import Recipe
from arrayd.detect.window import ArrayWindow, sub_array
from arrayd.dsp.filters import usable_band
from arrayd.dsp.fk import FkPeak
from arrayd.events.sites import band_of, bare
from arrayd.identify.expected import REGIONAL_BAND_HZ, ExpectedPhase, band_text, octaves_apart
from arrayd.identify.solutions import nearest_detection


@dataclass(frozen=True, slots=True)
class PickingParameters:
    """How an analyst's pick is measured."""

    snap_windows: float = 0.75
    """AR-AIC looks this many f-k windows to either side: past a pick that is 2 s out."""
    error_periods: float = 1.0
    """An onset that was set by eye is good to about a period of the band's middle."""
    moved_s: float = 10.0
    """A new time this near to a pick of the same phase is that pick, moved."""


PICKING = PickingParameters()
_UNAIMED = "its direction is not used: the f-k peak there is the coda's or the noise's"


@dataclass(frozen=True, slots=True)
class Picker:
    """Measures picks on the waveforms that there are."""

    windows: Callable[[str, Time], ArrayWindow | None]
    """An array's waveforms round a time."""
    recipes: Mapping[str, Recipe]
    detections: Callable[[str, Time], Iterable[Detection]]
    """An array's detections round a time."""

    def usual_band(self, array: str) -> Band:
        """The regional band if the array watches it, and otherwise its nearest."""
        recipe = self.recipes[array]
        bands = [band.band_hz for band in recipe.bands]
        return min(bands, key=lambda band: octaves_apart(band, REGIONAL_BAND_HZ))

    def placed(self, like: PhaseEvidence, time: Time, snap: bool) -> PhaseEvidence:
        """A pick at a new time, measured in the band and on the sensors of `like`."""
        window, spec = self._window(like, time)
        peak = _peak(window, time, spec) if window else None
        if window is None or peak is None:
            cause = f"{like.array} has no waveforms to measure at {iso(time)}"
            raise InputError(Problem(cause, "pick inside the data", field="picks"))
        error_s = like.time_error_s or PICKING.error_periods / math.sqrt(math.prod(spec.band_hz))
        if snap:
            if (onset := pick(window, time, spec, peak.slowness)) is None:
                cause = f"AR-AIC finds no onset within {spec.before_s:.1f} s of {iso(time)}"
                raise InputError(Problem(cause, "move the pick, or choose another band"))
            time, error_s = onset
            peak = _peak(window, time, spec) or peak
        moved = replace(like, time=time, time_error_s=error_s, manual=True)
        moved = _measured(moved, window, spec, peak)
        detection = nearest_detection(moved, self.detections(like.array, time))
        return replace(moved, detection_id=detection.id if detection else None)

    def in_band_of(self, found: PhaseEvidence, expected: ExpectedPhase) -> PhaseEvidence:
        """The pick as a template measures it, or as it is if there are no waveforms."""
        band = band_of(found, expected)
        if found.band_hz and octaves_apart(band.band_hz, found.band_hz) < 0.01:
            if found.sensors == band.sensors:
                return replace(found, band_hz=band.band_hz)
        elif not band.calibrated:
            band = expected.bands[0]
        like = replace(
            found, band_hz=band.band_hz, sensors=band.sensors, window_s=expected.window_s
        )
        window, spec = self._window(like, found.time or 0)
        peak = _peak(window, found.time or 0, spec) if window else None
        return _measured(like, window, spec, peak) if window and peak else found

    def at_no_site(
        self, picks: Sequence[PhaseEvidence], earlier: Sequence[PhaseEvidence]
    ) -> Iterator[PhaseEvidence]:
        """The picks, in order of time, with the doubts that no template carries for them.

        An analyst's slowness errs by the array's bias too. An emergent S is often weaker than the
        coda or the noise in its f-k, whose direction must then not turn the event.
        """
        for found in map(bare, picks):
            first = next(each for each in picks if each.array == found.array)
            error_s_km = found.slowness_error_s_km
            if found.manual and error_s_km is not None and found.array in self.recipes:
                bias = bias_s_km(self.recipes[found.array].geometry)
                if error_s_km < bias:  # or else it has it already
                    found = replace(found, slowness_error_s_km=math.hypot(error_s_km, bias))
            if found.manual and found.time != first.time and _is_unaimed(found, first, earlier):
                found = replace(found, backazimuth_deg=None, velocity_km_s=None)
                found = replace(found, slowness_error_s_km=None, notes=(_UNAIMED,))
            yield found

    def _window(
        self, like: PhaseEvidence, time: Time
    ) -> tuple[ArrayWindow | None, MeasurementWindow]:
        recipe = self.recipes[like.array]
        band_hz = checked_band(like.band_hz or self.usual_band(like.array), recipe.rate_hz)
        nearest = min(recipe.bands, key=lambda band: octaves_apart(band.band_hz, band_hz))
        window_s, window = like.window_s or nearest.window_s, self.windows(like.array, time)
        reach_s = PICKING.snap_windows * window_s
        rows = sub_array(window.geometry, like.sensors) if window else None
        return window, MeasurementWindow(band_hz, window_s, reach_s, reach_s, rows)


def checked_band(band_hz: Band, rate_hz: float) -> Band:
    usable = usable_band(band_hz, rate_hz)
    if usable is None or usable[0] < rate_hz / 20_000:
        cause = f"sampling at {rate_hz:g} Hz cannot hold {band_text(band_hz)}"
        raise InputError(Problem(cause, "choose another band", field="band_hz"))
    return usable


def _is_unaimed(
    later: PhaseEvidence, first: PhaseEvidence, earlier: Iterable[PhaseEvidence]
) -> bool:
    """Whether an undetected S had no direction before it was moved, or strays from the first's."""
    if family_of(later.phase) != "S" or later.slowness is None or later.detection_id:
        return later.slowness is None
    reach = ns(PICKING.moved_s)
    near = (p for p in earlier if abs((p.time or 0) - (later.time or 0)) <= reach)
    if any((p.array, p.phase, p.slowness) == (later.array, later.phase, None) for p in near):
        return True
    if first.slowness is None:
        return False
    errors_deg = (
        backazimuth_error_deg(abs(slowness), each.slowness_error_s_km or 0.0)
        for each, slowness in ((first, first.slowness), (later, later.slowness))
    )
    apart_deg = turn_deg(later.slowness.backazimuth_deg, first.slowness.backazimuth_deg)
    return abs(apart_deg) > RADIUS_95_SIGMAS * math.hypot(*errors_deg)


def _peak(window: ArrayWindow, time: Time, spec: MeasurementWindow) -> FkPeak | None:
    rough = window.fk(time, spec.band_hz, spec.window_s, spec.rows)
    return rough and window.fk(time, spec.band_hz, spec.window_s, spec.rows, rough.slowness)


def _measured(
    found: PhaseEvidence, window: ArrayWindow, spec: MeasurementWindow, peak: FkPeak
) -> PhaseEvidence:
    size = measure_amplitude(window, found.time or 0, found.time_error_s, spec, peak)
    return replace(
        bare(found),
        window_time=found.time,
        window_s=spec.window_s,
        band_hz=spec.band_hz,
        backazimuth_deg=peak.slowness.backazimuth_deg,
        velocity_km_s=peak.slowness.finite_velocity_km_s,
        slowness_error_s_km=peak.error_s_km,
        rel_power=peak.rel_power,
        snr=size.snr if size else None,
        amplitude=size.amplitude if size else None,
        period_s=size.period_s if size else None,
    )
