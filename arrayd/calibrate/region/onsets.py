"""The first P of each listed event: what the engine detects, then what the events agree on.

A catalogue's origin may be seconds off, and an array may bend directions by tens of degrees. So
neither is tested against the model, but against the delays and turns of the other events.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from arrayd.calibrate.truth import ArrayModel, ConfirmedEvent, LeftOut
from arrayd.config.array_calibration import ArrayCalibration, CalibrationLayout
from arrayd.config.processing import Processing
from arrayd.config.signatures import rows_of
from arrayd.core.blocks import Block
from arrayd.core.numbers import Doubles, Floats, robust_sigma
from arrayd.core.phases import backazimuth_error_deg
from arrayd.core.records import Band, Detection, Event
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import NS, Time, ns
from arrayd.detect.detector import to_detection
from arrayd.detect.measure import MeasurementWindow, measure, pick
from arrayd.detect.train.coda import may_be_second_p, same_side
from arrayd.detect.window import ArrayWindow
from arrayd.dsp.narrowband import Complex
from arrayd.engine.engine import Engine
from arrayd.identify.parameters import SITE_TEST
from arrayd.region.pattern import measure_pattern
from arrayd.region.recogniser import stop_before
from arrayd.region.s_filter import measure_envelopes


@dataclass(frozen=True, slots=True)
class FirstPParameters:
    """How a first P is chosen. Spreads are robust standard deviations."""

    reach_s: float = 10.0
    """Onsets are sought this far from the model's time, and 3% of the travel time more."""
    given_reach_s: float = 2.0
    """Or this far from a pick that the catalogue gives."""
    lead_frames: float = 90.0
    """The engine starts so many of a pattern's frames earlier, for its averages to settle."""
    min_snr: float = 2.5
    """Of an onset."""
    plain_snr: float = 20.0
    """A first onset this clear need not be on time: a deep source's is seconds late."""
    max_slowness_s_km: float = 0.27
    """A P crosses an array faster than this, even in soft rock and on a slope."""
    spreads: float = 4.0
    """An onset agrees with the others within so many spreads, in time and in direction."""
    min_spread_s: float = 0.8
    min_spread_deg: float = 7.0
    neighbours_deg: float = 15.0
    """Events this near in direction share their turn."""
    prior_events: float = 2.0
    """No turn and no delay weigh as so many events."""


FIRST_P = FirstPParameters()


@dataclass(frozen=True, slots=True, eq=False)
class FirstP:
    """An arrival that may be an event's first P, with all that would be learnt from it."""

    arrival: Detection
    slownesses: Doubles
    pattern: Complex | None
    envelopes: Floats
    before: Event | None
    """What the engine makes of it without the new calibration."""


@dataclass(frozen=True, slots=True, eq=False)
class Heard:
    event: ConfirmedEvent
    due: Time
    backazimuth_deg: float
    onsets: Sequence[FirstP] | None
    """In order of time. None without data."""


class Listener:
    """Runs the engine round each event."""

    def __init__(
        self,
        cut: Callable[[Time, Time], Block],
        view: ArrayModel,
        processing: Processing,
        blank: ArrayCalibration,
        former: ArrayCalibration | None,
    ) -> None:
        """`blank` says how to measure, and `former` is the calibration to compare with."""
        self._cut, self._view, self._processing = cut, view, processing
        self._header, self._former = blank.header, [former] if former else []

    def hear(self, event: ConfirmedEvent, longest_lag_s: float) -> Heard:
        view, layout = self._view, self._header.layout
        distance_km, backazimuth_deg = view.place.path_to(event.place)
        travel_s = view.times.time_s("P", distance_km) or 0.0
        due, reach = event.origin_time + ns(travel_s), ns(FIRST_P.reach_s + 0.03 * travel_s)
        given = next(iter(event.picked("P")), None)
        near, reach = (given.time, ns(FIRST_P.given_reach_s)) if given else (due, reach)
        length = ns(1.5 * longest_lag_s + 20 * layout.frame_s)
        block = self._cut(near - reach - ns(FIRST_P.lead_frames * layout.frame_s), near + length)
        if not np.isfinite(block.cut(near - reach, near + reach).data).any():
            return Heard(event, due, backazimuth_deg, None)
        engine = Engine(self._processing, (), [view.array], calibrations=self._former)
        results = {each.id: each for each in (*engine.feed([block]), *engine.finish())}.values()
        clean = engine.waveforms(view.array, block.start, block.end) or block
        window = ArrayWindow(clean, None, layout.surface_velocity_km_s)
        detections = sorted((d for d in results if isinstance(d, Detection)), key=lambda d: d.time)
        found = [each for each in detections if abs(each.time - near) <= reach]
        if not found:  # a wave too weak to detect may still show where it is known to be
            found = _sought(window, layout, near, reach, view.slowness_at(event.place, "P"))
        events = [each for each in results if isinstance(each, Event) and each.exists]
        onsets = [
            self._onset(window, arrival, _end(arrival, detections, length, layout), events)
            for arrival in found
            if arrival.snr >= FIRST_P.min_snr and abs(arrival.slowness) <= FIRST_P.max_slowness_s_km
        ]
        return Heard(event, due, backazimuth_deg, onsets)

    def _onset(
        self, window: ArrayWindow, arrival: Detection, end: Time, events: Sequence[Event]
    ) -> FirstP:
        layout, time, slowness = self._header.layout, arrival.time, arrival.slowness
        slownesses = np.full((len(layout.bands_hz), 2), math.nan)
        for row, band_hz in zip(slownesses, layout.bands_hz, strict=True):
            if band_hz[1] < window.rate_hz / 2:
                peak = window.fk(time, band_hz, fk_window_s(layout, band_hz), None, slowness)
                if peak and abs(peak.slowness - slowness) <= max(abs(slowness), 0.1) / 2:
                    row[:] = peak.slowness.east, peak.slowness.north
        rows = rows_of(self._header.sensors, window.geometry.sensors)
        own = (e for e in events if abs((e.phases[0].time or 0) - time) <= ns(FIRST_P.reach_s))
        return FirstP(
            arrival,
            slownesses,
            measure_pattern(window.block, rows, layout, time, slowness),
            measure_envelopes(window, layout, time, end, slowness),
            min(own, key=lambda each: abs((each.phases[0].time or 0) - time), default=None),
        )


def fk_window_s(layout: CalibrationLayout, band_hz: Band) -> float:
    """As the detector's: nine periods, and no more than in the lowest band."""
    return min(layout.window_s, 9 / band_hz[0])


def _end(
    first: Detection, later: Sequence[Detection], length: int, layout: CalibrationLayout
) -> Time:
    """Of its train: the next event's P, or else its full length."""
    alike = (each for each in later if each.time < first.time + length and same_side(first, each))
    seconds = (
        d for d in alike if may_be_second_p(first, d, layout.window_s) and d.phase.startswith("P")
    )
    return stop_before(seconds, first.time + length, layout)


def _sought(
    window: ArrayWindow, layout: CalibrationLayout, near: Time, reach: int, slowness: Slowness
) -> list[Detection]:
    """The clearest onset near a time on the beam of a slowness, if it is coherent."""
    bands = (band for band in layout.envelope_bands_hz if band[1] < window.rate_hz / 2)
    reach_s = min(reach / NS, 5 * layout.frame_s)
    specs = (MeasurementWindow(band, layout.window_s, reach_s, reach_s) for band in bands)
    found = (_picked(window, near, spec, slowness) for spec in specs)
    best = max(filter(None, found), key=lambda each: each.snr, default=None)
    return [replace(best, id="")] if best else []


def _picked(
    window: ArrayWindow, near: Time, spec: MeasurementWindow, slowness: Slowness
) -> Detection | None:
    onset = pick(window, near, spec, slowness)
    found = onset and measure(window, onset[0], replace(spec, before_s=0.5, after_s=0.5), slowness)
    if not found or found.peak.f_statistic < 2 * SITE_TEST.min_f_to_accept:
        return None
    return to_detection(found, window.geometry, "")


def agree(heard: Sequence[Heard]) -> tuple[list[tuple[ConfirmedEvent, FirstP]], list[LeftOut]]:
    """Each event's first P, or why it has none."""
    azimuths = np.array([each.backazimuth_deg for each in heard])
    chosen = [max(h.onsets or (), key=lambda o: o.arrival.snr, default=None) for h in heard]
    for _ in range(2):
        pairs = [(h, o) for h, o in zip(heard, chosen, strict=True) if o]
        late_s = np.array([(o.arrival.time - h.due) / NS for h, o in pairs])
        turns = np.array([turn_deg(o.arrival.backazimuth_deg, h.backazimuth_deg) for h, o in pairs])
        delay_s, spread_s = _middle(late_s, FIRST_P.min_spread_s)
        usual_deg, spread_deg = _middle(turns, FIRST_P.min_spread_deg)
        apart = turn_deg(azimuths[:, None], azimuths[[o is not None for o in chosen]])
        weights = np.exp(-0.5 * (apart / FIRST_P.neighbours_deg) ** 2)
        own = np.clip(turns - usual_deg, -45.0, 45.0)
        local_deg = usual_deg + weights @ own / (weights.sum(axis=1) + FIRST_P.prior_events)
        chosen = [
            next(
                (o for o in h.onsets or () if _agrees(o, h, delay_s, spread_s, turn, spread_deg)),
                None,
            )
            for h, turn in zip(heard, local_deg.tolist(), strict=True)
        ]
    found: dict[Time, tuple[ConfirmedEvent, FirstP]] = {}
    left_out = []
    off = [
        abs(o.arrival.time - h.due - ns(delay_s)) if o else 0
        for h, o in zip(heard, chosen, strict=True)
    ]
    for index in np.argsort(off, kind="stable").tolist():
        each, onset = heard[index], chosen[index]
        if onset and onset.arrival.time not in found:
            found[onset.arrival.time] = each.event, onset
        else:
            left_out.append(
                LeftOut(each.event.site, each.event.origin_time, None, _why(each, onset))
            )
    return [found[time] for time in sorted(found)], left_out


def _middle(values: Doubles, least: float) -> tuple[float, float]:
    """The median and the spread. Of few values, the median counts for less."""
    if not len(values):
        return 0.0, least
    middle = float(np.median(values)) * len(values) / (len(values) + FIRST_P.prior_events)
    return middle, min(max(robust_sigma(values - middle), least), 2 * least)


def _agrees(
    onset: FirstP,
    heard: Heard,
    delay_s: float,
    spread_s: float,
    usual_deg: float,
    spread_deg: float,
) -> bool:
    arrival = onset.arrival
    own_deg = backazimuth_error_deg(abs(arrival.slowness), arrival.slowness_error_s_km)
    turn = turn_deg(arrival.backazimuth_deg, heard.backazimuth_deg + usual_deg)
    in_time = abs((arrival.time - heard.due) / NS - delay_s) <= FIRST_P.spreads * spread_s
    is_plain = onset in (heard.onsets or ())[:1] and arrival.snr >= FIRST_P.plain_snr
    is_aimed = abs(turn) <= FIRST_P.spreads * spread_deg + own_deg
    return is_aimed and (in_time or is_plain or bool(heard.event.picked("P")))


def _why(heard: Heard, onset: FirstP | None) -> str:
    if heard.onsets is None:
        return "the archive has too few data for its P"
    if onset:
        return "another listed event has the same P"
    if heard.onsets:
        return "no onset agrees with the other events in time and direction"
    return "no P stands above the noise"
