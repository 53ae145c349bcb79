"""Confirmed events measured on their waveforms: every phase, in many bands and sub-arrays."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from arrayd.calibrate.bands import strays
from arrayd.calibrate.multitaper import narrow_slownesses
from arrayd.calibrate.truth import (
    ArrayModel,
    ConfirmedEvent,
    FkReading,
    KnownArrival,
    LeftOut,
    Setting,
)
from arrayd.config.processing import DetectionSettings, QualitySettings
from arrayd.config.templates import SiteTemplate
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.phases import wave_of
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, Time, ns
from arrayd.detect.measure import Measurement, MeasurementWindow, measure, measure_amplitude
from arrayd.detect.quality import QualityControl
from arrayd.detect.recipe import Recipe, derive_recipe
from arrayd.detect.window import ArrayWindow, lead_s, sub_array
from arrayd.dsp.filters import usable_band
from arrayd.dsp.fk import FkPeak
from arrayd.identify.expected import OCTAVES_HZ, expect, least_signal, model_tolerance_s

_NARROWEST = 1.4
"""Top over bottom frequency. In a mere sliver of a band, side lobes are as high as the peak."""
_MIN_SENSORS = 7
_SHELLS = ((0.0, 0.55), (0.0, 0.26), (0.14, 1.0))
"""In radii of the array: without the outer ring, the outer two, or the inner one.

High bands lose coherence over the outer rings, and in low bands the inner sensors share their
noise. The centre always stays.
"""
Cut = Callable[[Time, Time], Block]
_FITS = 1.25
"""In uncalibrated bounds. Farther from theory than this, a peak is some other signal's."""
_GIVEN_ONSET_S = 1.0
_ORIGIN_ERROR_S = 2.5
_MAX_SCANS = 24
_NARROW_BANDS = 14


def trial_bands(recipe: Recipe, also: Iterable[Band] = ()) -> list[Band]:
    """Overlapping octaves, and some wider bands, over the range in which the array detects."""
    lowest, highest = recipe.bands[0].band_hz[0], 1.4 * recipe.bands[-1].band_hz[0]
    octaves = [band for band in OCTAVES_HZ if lowest <= band[0] <= highest]
    wider = [(low, 2.5 * low) for low, _ in octaves if np.log2(low).is_integer()]
    usable = (usable_band(band, recipe.rate_hz) for band in (*octaves, *wider))
    given = (usable_band(band, recipe.rate_hz) for band in also)
    wide_enough = {band for band in usable if band and band[1] >= _NARROWEST * band[0]}
    return sorted(wide_enough | {band for band in given if band})


def trial_sub_arrays(geometry: ArrayGeometry) -> list[tuple[str, ...] | None]:
    """The whole array, as None, then parts of it by station code where that is enough."""
    sensors = geometry.sensors
    by_station = len({sensor.station for sensor in sensors}) == len(sensors)
    names = np.array([sensor.station if by_station else sensor.id for sensor in sensors])
    radii = np.hypot(*geometry.offsets_km[:, :2].T)
    radii /= radii.max()
    parts = (names[((radii >= near) & (radii <= far)) | (radii < 0.03)] for near, far in _SHELLS)
    useful = (part.tolist() for part in parts if _MIN_SENSORS <= len(part) < len(names))
    return [None, *dict.fromkeys(_as_globs(part, names.tolist()) for part in useful)]


def _as_globs(part: list[str], every: list[str]) -> tuple[str, ...]:
    """With a whole ring as one pattern, such as ARB?."""
    sizes = Counter(name[:-1] for name in part)
    rings = {
        stem for stem, n in Counter(name[:-1] for name in every).items() if sizes[stem] == n > 2
    }
    return tuple(dict.fromkeys(f"{name[:-1]}?" if name[:-1] in rings else name for name in part))


@dataclass(frozen=True, slots=True)
class _Target:
    """A phase to look for, and the span in which its onset may lie."""

    phase: str
    theory: Slowness
    window_s: float
    near: Time
    before_s: float
    after_s: float

    def fits(self, peak: FkPeak | None) -> bool:
        if peak is None or peak.rel_power < least_signal(self.phase)[1]:
            return False
        return strays(peak.slowness, self.phase, self.theory) <= _FITS


class Survey:
    """Measures events on one array. `cut` gives its samples between two times."""

    def __init__(
        self,
        cut: Cut,
        geometry: ArrayGeometry,
        rate_hz: float,
        view: ArrayModel,
        also_hz: Sequence[Band] = (),
        surface_velocity_km_s: float | None = None,
    ) -> None:
        self._cut, self._geometry, self._rate_hz, self._view = cut, geometry, rate_hz, view
        self._surface_km_s = surface_velocity_km_s
        self._biases: dict[str, Slowness] = {}
        recipe = derive_recipe(geometry, rate_hz, DetectionSettings())
        self._window_s = recipe.bands[0].window_s
        self._bands = trial_bands(recipe, also_hz)
        self._parts = {names: sub_array(geometry, names) for names in trial_sub_arrays(geometry)}
        top_hz = max(high for _, high in self._bands)
        self._narrow_hz = np.geomspace(2 * self._bands[0][0], top_hz / 1.1, _NARROW_BANDS).round(2)

    def run(
        self,
        sites: Sequence[SiteTemplate],
        events: Sequence[ConfirmedEvent],
        progress: Callable[[float], None] = lambda _: None,
    ) -> tuple[list[ConfirmedEvent], list[LeftOut]]:
        """Every event again. One that cannot be measured still tells when its site blasts."""
        by_id = {site.site: site for site in sites}
        self._biases = {site.site: self._bias(site, events) for site in sites}
        measured, left_out = [], list[LeftOut]()
        for done, event in enumerate(events):
            progress(done / len(events))
            measured.append(self._event(by_id[event.site], event, left_out))
        return _without_rare_phases(measured), left_out

    def _bias(self, site: SiteTemplate, events: Sequence[ConfirmedEvent]) -> Slowness:
        """What the array adds to the site's slownesses, by the first P of most of its events."""
        heard = [(e.heard.east, e.heard.north) for e in events if e.heard and e.site == site.site]
        if not heard:
            return Slowness(0.0, 0.0)
        return Slowness(*np.median(heard, axis=0).tolist()) - self._view.slowness_at(
            site.place, "P"
        )

    def _event(
        self, site: SiteTemplate, event: ConfirmedEvent, left_out: list[LeftOut]
    ) -> ConfirmedEvent:
        travel_s = self._travel_times_s(site, event)
        if not travel_s:
            reason = f"no phase from the site reaches {self._view.array}"
            left_out.append(LeftOut(site.site, event.origin_time, None, reason))
            return replace(event, arrivals=())
        window = self._window(site, event.origin_time, travel_s)
        origin, arrivals = event.origin_time, list[KnownArrival]()
        for phase in travel_s:
            target = self._target(site, event, phase, travel_s, origin, anchored=bool(arrivals))
            found = self._arrival(window, target, must_pick=not arrivals and phase != "I")
            if isinstance(found, KnownArrival):
                if not arrivals:  # the first onset is better known than the origin time
                    origin = found.time - ns(travel_s[phase])
                if not arrivals or found.time - arrivals[-1].time >= ns(target.window_s):
                    arrivals.append(found)  # any closer, and it is the same wave again
            elif not arrivals:
                left_out.append(LeftOut(site.site, event.origin_time, None, found))
                break
            elif event.arrival(phase):
                left_out.append(LeftOut(site.site, target.near, phase, found))
        return replace(event, arrivals=tuple(arrivals))

    def _travel_times_s(self, site: SiteTemplate, event: ConfirmedEvent) -> dict[str, float]:
        """By the model, in order. Of two phases in one window only one can be measured."""
        view, kind = self._view, self._geometry.kind
        names = [arrival.phase for arrival in event.arrivals]
        if kind == "infrasound":
            names = ["I"]
        elif expected := expect(site, view.array, view.place, self._rate_hz, view.times):
            names += [*(each.phase for each in expected), "Pg"]
        chosen: dict[str, float] = {}
        for phase in names:
            time_s = view.time_s(site, phase)
            kin = (t for other, t in chosen.items() if wave_of(other) == wave_of(phase))
            # A later P must rise out of a whole noise window of the first one's coda.
            apart_s = self._window_s * (2 if wave_of(phase) == "P" else 1)
            if all(abs(time_s - other_s) >= apart_s for other_s in kin):
                chosen[phase] = time_s
        return dict(sorted(chosen.items(), key=lambda item: item[1]))

    def _window(
        self, site: SiteTemplate, origin: Time, travel_s: Mapping[str, float]
    ) -> ArrayWindow:
        """The event's samples as the daemon would see them, without its bad sensors."""
        quality = QualityControl(self._geometry, self._rate_hz, QualitySettings())
        spare_s = max(self._reach_s(site, phase) for phase in travel_s) + 2 * _ORIGIN_ERROR_S
        spare_s += 3 * self._window_s + self._geometry.aperture_km / 2
        start = origin + ns(min(travel_s.values()) - spare_s)
        start -= ns(max(lead_s(band, self._rate_hz) for band in self._bands))
        end = origin + ns(max(travel_s.values()) + spare_s)
        clean = quality.clean(
            self._cut(start - ns(quality.memory_s), end + ns(quality.delay_s + 1))
        )
        return ArrayWindow(clean.cut(start, end), None, self._surface_km_s)

    def _length_s(self, travel_s: Mapping[str, float]) -> float:
        """The f-k window. Near the array it is short, so that the P's ends before the S."""
        first_s, second_s, *_ = *travel_s.values(), math.inf
        return min(self._window_s, max(round(0.8 * (second_s - first_s), 2), 20 / self._rate_hz))

    def _reach_s(self, site: SiteTemplate, phase: str) -> float:
        return 1.5 * model_tolerance_s(phase, self._view.distance_km(site), site.diameter_km)

    def _target(
        self,
        site: SiteTemplate,
        event: ConfirmedEvent,
        phase: str,
        travel_s: Mapping[str, float],
        origin: Time,
        anchored: bool,
    ) -> _Target:
        gaps_s = [other_s - travel_s[phase] for other_s in travel_s.values()]
        ahead_s = min((gap for gap in gaps_s if gap > 0), default=math.inf)
        behind_s = min((-gap for gap in gaps_s if gap < 0), default=math.inf)
        if (given := event.arrival(phase)) and given.picked:
            near, before_s = given.time, _GIVEN_ONSET_S * (1 + (anchored or bool(event.heard)))
        else:
            near = origin + ns(travel_s[phase])
            before_s = self._reach_s(site, phase) + (0.0 if anchored else _ORIGIN_ERROR_S)
        return _Target(
            phase,
            self._view.slowness(site, phase) + self._biases[site.site],
            self._length_s(travel_s),
            near,
            min(before_s, behind_s / 2),
            min(before_s, ahead_s / 2) if anchored else before_s,
        )

    def _arrival(self, window: ArrayWindow, target: _Target, must_pick: bool) -> KnownArrival | str:
        """One onset for all settings, so that they differ by the setting alone. Or why not."""
        found = [each for band in self._bands if (each := self._search(window, target, band))]
        least_snr = least_signal(target.phase)[0]
        onsets = [each for each in found if each.time_error_s is not None and each.snr >= least_snr]
        if not found:
            if window.fk(target.near, self._bands[-1], target.window_s) is None:
                return f"the archive has too few data for {target.phase}"
            return f"no band shows a coherent {target.phase} from the site's direction"
        if must_pick and not onsets:
            return f"no band shows an onset of {target.phase} with an SNR of {least_snr:g}"
        time = _agreed_time(onsets) if onsets else target.near
        if target.phase == "I" and not onsets:  # it swells slowly, at a time that the wind sets
            time = max(found, key=lambda each: each.peak.rel_power).time
        readings = tuple(self._readings(window, target, time))
        if not readings:
            return f"at its onset, {target.phase} is not coherent from the site's direction"
        near = min(readings, key=lambda reading: reading.error_s_km).slowness
        narrow = narrow_slownesses(window, time, target.window_s, near, self._narrow_hz.tolist())
        return KnownArrival(target.phase, time, readings, bool(onsets), tuple(narrow))

    def _search(self, window: ArrayWindow, target: _Target, band_hz: Band) -> Measurement | None:
        span_s = target.before_s + target.after_s
        scans = min(math.ceil(3 * span_s / target.window_s) + 1, _MAX_SCANS)
        starts = np.linspace(-target.before_s, target.after_s, scans).tolist()
        powers = {}
        for start_s in starts:
            peak = window.fk(
                target.near + ns(start_s), band_hz, target.window_s, None, target.theory
            )
            if peak and target.fits(peak):
                powers[start_s] = peak.rel_power
        if not powers:
            return None
        best_s = max(powers, key=lambda start_s: powers[start_s])
        measured_in = MeasurementWindow(
            band_hz, target.window_s, target.before_s + best_s, target.after_s - best_s
        )
        found = measure(window, target.near + ns(best_s), measured_in, target.theory)
        return found if found and target.fits(found.peak) else None

    def _readings(self, window: ArrayWindow, target: _Target, time: Time) -> Iterator[FkReading]:
        for band_hz in self._bands:
            for names, rows in self._parts.items():
                peak = window.fk(time, band_hz, target.window_s, rows, target.theory)
                if peak and target.fits(peak):
                    measured_in = MeasurementWindow(band_hz, target.window_s, 0.0, 0.0, rows)
                    size = measure_amplitude(window, time, None, measured_in, peak)
                    setting = Setting(band_hz, target.window_s, names)
                    snr = size.snr if size else None
                    yield FkReading(setting, peak.slowness, snr, peak.error_s_km)


def _agreed_time(onsets: Sequence[Measurement]) -> Time:
    """The median of the bands' onsets, each weighted by its SNR."""
    return min(onsets, key=lambda a: sum(b.snr * abs(a.time - b.time) / NS for b in onsets)).time


def _without_rare_phases(events: Sequence[ConfirmedEvent]) -> list[ConfirmedEvent]:
    """A phase or an onset that under half of a site's events show is likelier coda than not."""
    measured = Counter(event.site for event in events if event.arrivals)
    seen = Counter((e.site, a.phase) for e in events for a in e.arrivals)
    picked = Counter((e.site, a.phase) for e in events for a in e.arrivals if a.picked)

    def kept(event: ConfirmedEvent) -> Iterator[KnownArrival]:
        for arrival in event.arrivals:
            key, half = (event.site, arrival.phase), measured[event.site] / 2
            if picked[key] >= half:
                yield arrival
            elif seen[key] >= half and wave_of(arrival.phase) != "P":
                yield replace(arrival, picked=False)

    return [replace(event, arrivals=tuple(kept(event))) for event in events]
