"""ML and coda magnitude at one array, and their mean over arrays."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from arrayd.config.inventory import Inventory, Response
from arrayd.config.processing import MagnitudeSettings, Scale
from arrayd.config.units import COUNTS, MOTION
from arrayd.core.blocks import Block
from arrayd.core.details import ArrayMagnitude
from arrayd.core.errors import some_of
from arrayd.core.geometry import ArrayGeometry, Place
from arrayd.core.records import Band, Event
from arrayd.core.time import NS, Time, ns
from arrayd.dsp.clipping import clipped_rows
from arrayd.dsp.filters import usable_band
from arrayd.events.teleseisms import sized_teleseism
from arrayd.locate.traveltimes import TravelTimes

_BEFORE_P_S = 14.0
AFTER_LG_S = 25.0
"""The most that a measurement reads before P and after Lg."""
_TAPER_S = 3.0
_MAX_SENSORS = 5
_HIGH_PASSES = ((0.0, 5.0), (1.0, 3.0), (2.0, 1.5))
"""Corners in Hz, tried in turn against microseisms, and the signal-to-noise ratio each needs."""
_CODA_LOSS_PER_S = 0.02
"""Pi times frequency over Q, as at 4 Hz in a shield."""


def magnitude_span(event: Event, array: Place, times: TravelTimes) -> tuple[Time, Time] | None:
    """The data that an array must give. None if the event is unlocated or out of range."""
    if (onsets := _onsets(event, array, times)) is None:
        return None
    _, p_s, _, lg_s = onsets
    tail_s = min(AFTER_LG_S, 8.0 + 0.55 * lg_s)
    return event.origin_time + ns(p_s - _BEFORE_P_S), event.origin_time + ns(lg_s + tail_s)


class ArrayWaveforms(Protocol):
    """An array's recent waveforms."""

    geometry: ArrayGeometry

    @property
    def reached(self) -> Time | None: ...

    def cut(self, start: Time, end: Time) -> Block: ...


@dataclass(frozen=True, slots=True)
class MagnitudeMeter:
    """Sizes events from the waveforms of the arrays that saw them."""

    arrays: Mapping[str, ArrayWaveforms]
    inventories: Mapping[str, Inventory]
    times: TravelTimes
    settings: MagnitudeSettings

    def coda_ends(self, event: Event) -> dict[str, Time]:
        """How far each array's data must reach."""
        names = {phase.array for phase in event.phases} & self.arrays.keys()
        places = {name: self.arrays[name].geometry.reference for name in names}
        spans = {name: magnitude_span(event, place, self.times) for name, place in places.items()}
        return {name: span[1] for name, span in spans.items() if span}

    def has_data(self, ends: Mapping[str, Time]) -> bool:
        return all((self.arrays[name].reached or 0) >= end for name, end in ends.items())

    def sized(self, event: Event, earlier: Event | None = None) -> Event:
        """The event with `ml` and `mc`, or with the reasons why there are none.

        An array whose waveforms are gone keeps what it measured for the `earlier` revision.
        """
        if event.teleseism:
            return sized_teleseism(event, self.arrays, self.inventories, earlier)
        known = {each.array: each for each in (earlier and earlier.details.magnitudes) or ()}
        seen = {phase.array for phase in event.phases if phase.outcome in ("picked", "fits")}
        measured: list[ArrayMagnitude] = []
        for name in sorted(seen):
            array, found = self.arrays.get(name), known.get(name)
            if array is None or array.geometry.kind != "seismic":
                measured += filter(None, [found])
            elif span := magnitude_span(event, place := array.geometry.reference, self.times):
                block = None if array.reached is None else array.cut(*span)
                if block and (found is None or _whole_rows(block)):
                    inventory = self.inventories.get(name)
                    found = _measure(event, block, inventory, self.times, self.settings)
                if found:
                    measured.append(_scaled(found, event, place, self.times, self.settings))
        notes = [note for each in measured for note in each.notes]
        if not measured:
            notes = ["no ML or Mc: no seismic array has the waveforms of a located source"]
        return replace(
            event,
            ml=_event_ml(measured),
            mc=_mean([each.mc for each in measured]),
            notes=(*event.notes, *notes),
            details=replace(event.details, magnitudes=tuple(measured) or None),
        )


def _scaled(
    found: ArrayMagnitude,
    event: Event,
    array: Place,
    times: TravelTimes,
    settings: MagnitudeSettings,
) -> ArrayMagnitude:
    """The magnitudes that an amplitude and a duration mean at the event's distance."""
    onsets = _onsets(event, array, times)
    assert onsets
    slant_km = max(math.hypot(onsets[0], times.depth_km), 0.1)
    ml = _on_scale(settings.ml, found.amplitude_nm, slant_km)
    mc = _on_scale(settings.mc, found.duration_s, slant_km)
    return replace(found, distance_km=onsets[0], ml=ml, mc=mc)


def _measure(
    event: Event,
    block: Block,
    inventory: Inventory | None,
    times: TravelTimes,
    settings: MagnitudeSettings,
) -> ArrayMagnitude:
    """From a block that covers `magnitude_span`, which must not be None."""
    geometry, rate_hz = block.geometry, block.rate_hz
    onsets = _onsets(event, geometry.reference, times)
    assert onsets
    distance_km, p_s, s_s, lg_s = onsets
    found = ArrayMagnitude(array=geometry.name, distance_km=distance_km)

    def at(after_origin_s: float) -> int:
        return round(((event.origin_time - block.start) / NS + after_origin_s) * rate_hz)

    # Locations and sensors' offsets shift the onsets a little.
    slack_s = 1.0 + min(0.02 * p_s, 2.0)
    noise = slice(round(_TAPER_S * rate_hz), at(p_s - slack_s))
    end = block.data.shape[1] - round(_TAPER_S * rate_hz)
    signal = slice(at(s_s - slack_s), end)
    clipped, telling = clipped_rows(block.data[: len(geometry.sensors)], noise, signal)
    sound = _whole_rows(block, telling)
    # The sensor checks cut out the longest stretches at the rails, which a lower bound can bear.
    rows = sound or _whole_rows(block, clipped, 0.5)
    if not rows:
        return _noted(found, "no ML or Mc", "every sensor has a gap in the wave train")
    spectra = _spectra(block.data[rows], rate_hz)
    if geometry.units in MOTION:
        ids, time = [geometry.sensors[row].id for row in rows], event.origin_time + ns(lg_s)
        responses = [inventory.response(id, time) if inventory else None for id in ids]
        found = _with_ml(found, spectra, responses, block, noise, signal)
    else:
        ids = [sensor.id for sensor in geometry.sensors]
        lacking = [id for id in ids if not inventory or COUNTS in inventory.units(id)]
        why = f"the instrument response is unknown for {some_of(lacking or ids)}"
        found = _noted(found, "no ML", why)
    if clipped.any() and found.amplitude_nm:
        which = some_of(geometry.sensors[row].id for row in np.flatnonzero(clipped))
        outcome = "so the others are used" if sound else "so it is only a lower bound"
        found = _noted(
            replace(found, lower_bound=not sound or None), "ML", f"{which} clipped, {outcome}"
        )
    if band_hz := usable_band(settings.coda_band_hz, rate_hz):
        power = _inverse(spectra * _band_pass(spectra.shape[1], rate_hz, band_hz)) ** 2
        found = _with_duration(found, power, rate_hz, noise, slice(at(lg_s), end), p_s, lg_s)
    else:
        found = _noted(found, "no Mc", "the sampling rate is too low for the coda band")
    return found


def _onsets(
    event: Event, array: Place, times: TravelTimes
) -> tuple[float, float, float, float] | None:
    """The distance, and the travel times of the first P, the first S and Lg."""
    if event.place is None:
        return None
    distance_km, _ = array.path_to(event.place)
    p_s, s_s, lg_s = (times.time_s(phase, distance_km) for phase in ("P", "S", "Lg"))
    if p_s is None or s_s is None or lg_s is None:
        return None
    return distance_km, p_s, s_s, lg_s


def _whole_rows(
    block: Block, among: NDArray[np.bool_] | None = None, gaps: float = 0.02
) -> list[int]:
    """A few verticals, spread over the array. Glitches that were cut out do no harm."""
    is_gap = np.isnan(block.data[: len(block.geometry.sensors)])
    missing = is_gap.mean(axis=1) if is_gap.any() else np.zeros(len(is_gap))
    missing = missing if among is None else np.where(among, missing, 1.0)
    rows = np.flatnonzero(missing <= (0.0 if (missing == 0).sum() >= 3 else gaps)).tolist()
    return rows[:: math.ceil(len(rows) / _MAX_SENSORS)] if rows else []


def _spectra(data: NDArray[np.float32], rate_hz: float) -> NDArray[np.complex64]:
    data = data.astype(np.float32)
    samples = np.arange(data.shape[1])
    for row in data:
        if (gaps := np.isnan(row)).any():
            row[gaps] = np.interp(samples[gaps], samples[~gaps], row[~gaps])
    data -= data.mean(axis=1, keepdims=True)
    edge = min(round(_TAPER_S * rate_hz), data.shape[1] // 2)
    taper = np.sin(np.linspace(0.0, np.pi / 2, edge, dtype=np.float32)) ** 2
    data[:, :edge] *= taper
    data[:, data.shape[1] - edge :] *= taper[::-1]
    power = 1 << max(data.shape[1].bit_length() - 3, 1)
    size = next(n * power for n in (5, 6, 8, 16) if n * power >= data.shape[1])
    return np.fft.rfft(data, size).astype(np.complex64, copy=False)


def _inverse(spectra: NDArray[Any]) -> NDArray[np.float32]:
    return np.fft.irfft(spectra).astype(np.float32, copy=False)


def _frequencies_hz(bins: int, rate_hz: float) -> NDArray[np.float64]:
    return np.maximum(np.linspace(0.0, rate_hz / 2, bins), 1e-6)


def _as_wood_anderson(
    spectra: NDArray[np.complex64], rate_hz: float, responses: Sequence[Response | None], units: str
) -> NDArray[np.complex64]:
    transfers = [_to_wood_anderson(spectra.shape[1], rate_hz, each, units) for each in responses]
    return spectra * np.array(transfers)


@lru_cache(maxsize=64)
def _to_wood_anderson(
    bins: int, rate_hz: float, response: Response | None, units: str
) -> NDArray[np.complex64]:
    """IASPEI's standard: a period of 0.8 s and a damping of 0.7. A response of None is flat."""
    hz = _frequencies_hz(bins, rate_hz)
    s, natural = 2j * np.pi * hz, 2 * np.pi / 0.8
    transfer = s ** (2 - MOTION.index(units)) / (s**2 + 1.4 * natural * s + natural**2)
    if response:
        transfer *= response.inverse_at(hz)
    return (transfer * np.sin(np.pi / 2 * np.clip(hz / 0.1 - 1, 0, 1)) ** 2).astype(np.complex64)


@lru_cache(maxsize=64)
def _band_pass(bins: int, rate_hz: float, band_hz: Band) -> NDArray[np.float32]:
    hz = _frequencies_hz(bins, rate_hz)
    loss = (1 + (band_hz[0] / hz) ** 12) * (1 + (hz / band_hz[1]) ** 12)
    return (loss**-0.5).astype(np.float32)


def _with_ml(
    found: ArrayMagnitude,
    spectra: NDArray[np.complex64],
    responses: Sequence[Response | None],
    block: Block,
    noise: slice,
    signal: slice,
) -> ArrayMagnitude:
    bins, rate_hz = spectra.shape[1], block.rate_hz
    spectra = _as_wood_anderson(spectra, rate_hz, responses, block.geometry.units)
    for corner_hz, needed in _HIGH_PASSES:
        traces = np.abs(_inverse(spectra * _band_pass(bins, rate_hz, (corner_hz, math.inf))))
        peak, floor = (statistics.median(traces[:, part].max(axis=1)) for part in (signal, noise))
        if peak > needed * floor:
            found = replace(found, amplitude_nm=float(peak), high_pass_hz=corner_hz or None)
            if not any(responses):
                return _noted(
                    found, "ML", "the inventory gives only a gain, which is taken as flat"
                )
            return found
    return _noted(found, "no ML", "the S waves do not stand above the noise on single sensors")


def _with_duration(
    found: ArrayMagnitude,
    power: NDArray[np.float32],
    rate_hz: float,
    noise: slice,
    coda: slice,
    p_s: float,
    lg_s: float,
) -> ArrayMagnitude:
    """The coda ends when its power has fallen to that of the noise before P."""
    step = max(1, min(round(2.0 * rate_hz), round(0.1 * lg_s * rate_hz) + 8))
    steps = (coda.stop - coda.start) // step
    floors = power[:, noise].mean(axis=1)
    if steps < 2 or not floors.all():
        return _noted(found, "no Mc", "there is no noise to compare the coda with")
    windows = power[:, coda.start : coda.start + steps * step].reshape(len(power), steps, step)
    excess = np.median(windows.mean(axis=2) / floors[:, None], axis=0) - 1.0
    lapse_s = lg_s + (np.arange(steps) + 0.5) * step / rate_hz
    top = int(excess[: steps // 2 + 1].argmax())
    if excess[top] < 2.0:
        return _noted(found, "no Mc", "the coda does not stand above the noise")
    # Two quiet windows in a row, since a coda flickers.
    quiet = np.flatnonzero(excess[top:-1] + excess[top + 1 :] < 2.0)
    if len(quiet):
        return replace(found, duration_s=float(lapse_s[top + quiet[0]]) - p_s)
    last = slice(steps - max(steps // 3, 1), steps)
    level = math.sqrt(max(float(excess[last].mean()), 1.0))
    end_s = _coda_end_s(float(lapse_s[last].mean()), level, lg_s)
    return replace(found, duration_s=end_s - p_s, extrapolated=True)


def _coda_end_s(lapse_s: float, level: float, lg_s: float) -> float:
    """When a coda at `level` times the noise sinks into it, by spreading and absorption."""
    start_s = 0.8 * lg_s
    now_s = later_s = lapse_s - start_s
    for _ in range(12):  # Newton's method, which nears this root from below
        left = math.log(level * now_s / later_s) - _CODA_LOSS_PER_S * (later_s - now_s)
        later_s += left / (1 / later_s + _CODA_LOSS_PER_S)
    return start_s + later_s


def _noted(found: ArrayMagnitude, what: str, why: str) -> ArrayMagnitude:
    return replace(found, notes=(*found.notes, f"{what} at {found.array}: {why}"))


def _on_scale(scale: Scale, size: float | None, distance_km: float) -> float | None:
    if not size:
        return None
    magnitude = scale.size * math.log10(size) + scale.spreading * math.log10(distance_km)
    return round(magnitude + scale.attenuation_per_km * distance_km + scale.constant, 2)


def _event_ml(measured: Sequence[ArrayMagnitude]) -> float | None:
    """The mean of the arrays that did not clip, or else the highest lower bound."""
    mean = _mean([each.ml for each in measured if not each.lower_bound])
    bounds = (each.ml for each in measured if each.ml is not None)
    return max(bounds, default=None) if mean is None else mean


def _mean(magnitudes: Sequence[float | None]) -> float | None:
    known = [each for each in magnitudes if each is not None]
    return round(statistics.fmean(known), 2) if known else None
