"""A teleseism's source and its body-wave magnitude."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from arrayd.config.inventory import Inventory
from arrayd.core.blocks import Block
from arrayd.core.details import BodyWaveAmplitude
from arrayd.core.geometry import Place
from arrayd.core.records import Band, DistantSource, Event, PhaseEvidence
from arrayd.core.time import NS, ns
from arrayd.locate import globe
from arrayd.locate.one_array import TeleseismReading

if TYPE_CHECKING:
    from arrayd.events.magnitude import ArrayWaveforms

_BEFORE_S, _AFTER_S, _TAPER_S = 25.0, 10.0, 4.0
"""The noise that is read before P, the wave after it, and the margin beyond both."""
_BANDS_HZ = ((0.7, 3.0), (1.4, 4.5))
"""About what the short-period seismometers of the scale pass, then a band above microseisms."""
_MIN_SNR = 1.5
_Q_DISTANCES_DEG = (20, 22, 25, 28, 32, 40, 50, 60, 70, 80, 85, 90, 95, 100)
_Q = {
    0: (2.77, 2.85, 3.15, 3.42, 3.36, 3.32, 3.37, 3.43, 3.49, 3.55, 3.61, 3.76, 4.06, 4.46),
    40: (2.62, 2.71, 2.97, 3.18, 3.19, 3.11, 3.14, 3.20, 3.26, 3.31, 3.36, 3.52, 3.83, 4.23),
    200: (2.30, 2.46, 2.74, 2.84, 2.83, 2.78, 2.84, 2.91, 2.98, 3.03, 3.08, 3.26, 3.60, 4.00),
    400: (2.18, 2.35, 2.54, 2.56, 2.51, 2.52, 2.59, 2.68, 2.76, 2.81, 2.91, 3.08, 3.44, 3.84),
    700: (1.91, 1.94, 1.96, 1.99, 2.04, 2.13, 2.26, 2.38, 2.48, 2.54, 2.66, 2.88, 3.27, 3.67),
}
"""By depth in km: figures of Veith and Clawson (1972), Table 2, for nm from peak to peak."""
_USUAL_DEPTH_KM = 20.0


def with_source(
    event: Event, places: Mapping[str, Place], apertures_km: Mapping[str, float]
) -> Event:
    """The event with `distant_source`, from the array that gives the smallest region."""
    sources = []
    for name in sorted(places.keys() & apertures_km.keys()):
        picks = _picks(event.phases, name)
        # What was taken for coda says little, and the coda of a later phase would count twice.
        if named := [pick for pick in picks if pick is picks[0] or pick.phase != "Px"]:
            sources.append(TeleseismReading(named, apertures_km[name]).source(places[name]))
    best = min(sources, key=lambda s: s.ellipse_km.major * s.ellipse_km.minor, default=None)
    return replace(event, distant_source=best)


def sized_teleseism(
    event: Event,
    arrays: Mapping[str, "ArrayWaveforms"],
    inventories: Mapping[str, Inventory],
    earlier: Event | None,
) -> Event:
    """The event with its source and `mb`, or with the reason why there is none.

    An array whose waveforms are gone keeps what it measured for the `earlier` revision.
    """
    places = {name: array.geometry.reference for name, array in arrays.items()}
    event = with_source(event, places, {n: a.geometry.aperture_km for n, a in arrays.items()})
    known = {each.array: each for each in (earlier and earlier.details.body_waves) or ()}
    measured, notes = [], []
    for name, array in sorted(arrays.items()):
        if not (picks := _picks(event.phases, name)) or event.distant_source is None:
            continue
        found: BodyWaveAmplitude | str = "the instrument response is unknown"
        if array.geometry.units in ("nm/s", "nm/s2") and array.reached is not None:
            onset, margin_s = picks[0].time or 0, _TAPER_S + 0.05 * array.geometry.aperture_km
            block = array.cut(onset - ns(_BEFORE_S + margin_s), onset + ns(_AFTER_S + margin_s))
            for band_hz in _BANDS_HZ:
                if isinstance(found, str):
                    found = _amplitude(block, picks[0], inventories.get(name), band_hz)
        found = known.get(name, found) if isinstance(found, str) else found
        if not isinstance(found, str):
            found = _scaled(found, event.distant_source, places[name])
            measured.append(found)
        if isinstance(found, str) or found.mb is None:
            why = found if isinstance(found, str) else "the scale holds from 20 to 100 degrees"
            notes.append(f"no mb at {name}: {why}")
    sizes = [each.mb for each in measured if each.mb is not None]
    return replace(
        event,
        mb=round(statistics.fmean(sizes), 2) if sizes else None,
        notes=tuple(dict.fromkeys((*event.notes, *notes))),
        details=replace(event.details, body_waves=tuple(measured) or None),
    )


def _picks(phases: Sequence[PhaseEvidence], array: str) -> list[PhaseEvidence]:
    own = (p for p in phases if p.array == array and p.outcome == "picked" and p.slowness)
    return sorted(own, key=lambda pick: pick.time or 0)


def _scaled(found: BodyWaveAmplitude, source: DistantSource, array: Place) -> BodyWaveAmplitude:
    there = globe.vector_of(source.place)
    distance_deg = float(globe.paths(globe.vector_of(array), there)[0])
    if not _Q_DISTANCES_DEG[0] <= distance_deg <= _Q_DISTANCES_DEG[-1]:
        return replace(found, mb=None)
    by_depth = [np.interp(distance_deg, _Q_DISTANCES_DEG, row) for row in _Q.values()]
    depth_km = _USUAL_DEPTH_KM if source.depth_km is None else source.depth_km
    q = float(np.interp(depth_km, list(_Q), by_depth))
    return replace(found, mb=round(math.log10(2 * found.amplitude_nm / found.period_s) + q, 2))


def _amplitude(
    block: Block, pick: PhaseEvidence, inventory: Inventory | None, band_hz: Band
) -> BodyWaveAmplitude | str:
    """The largest swing of the ground: the median over sensors, since a beam loses amplitude."""
    geometry, rate_hz, slowness = block.geometry, block.rate_hz, pick.slowness
    assert slowness is not None and pick.time is not None
    count = block.data.shape[1]
    hz = np.maximum(np.fft.rfftfreq(count, 1 / rate_hz), 1e-6)
    passed = _passed(hz, band_hz) / (2j * np.pi * hz) ** (1 if geometry.units == "nm/s" else 2)
    from_end = np.minimum(np.arange(count), np.arange(count)[::-1]) / (_TAPER_S * rate_hz)
    taper = np.sin(np.pi / 2 * np.minimum(from_end, 1.0)) ** 2
    swings = []
    for sensor, row, (east, north, _) in zip(
        geometry.sensors, block.data, geometry.offsets_km, strict=False
    ):
        if np.isnan(row).any():
            continue
        spectrum = np.fft.rfft((row - row.mean()) * taper) * passed
        if response := inventory and inventory.response(sensor.id, block.start):
            spectrum *= response.inverse_at(hz)
        fine = 4  # so that a peak between two samples is not missed
        ground = fine * np.fft.irfft(spectrum, fine * count)
        onset_s = (pick.time - block.start) / NS - east * slowness.east - north * slowness.north
        ends = [round((onset_s + s) * fine * rate_hz) for s in (-_BEFORE_S, -3.0, -0.5, _AFTER_S)]
        noise, wave = (
            _swing(ground[max(a, 0) : b], fine * rate_hz) for a, b in (ends[:2], ends[2:])
        )
        swings.append((*wave, wave[0] / max(noise[0], 1e-30)))
    if not swings:
        return "every sensor has a gap in the P wave"
    size_nm, period_s, snr = np.median(swings, axis=0).tolist()
    if snr < _MIN_SNR:
        return "P does not stand above the noise on single sensors"
    gain = max(float(_passed(np.array(1 / period_s), band_hz)), 0.5)
    return BodyWaveAmplitude(array=geometry.name, amplitude_nm=size_nm / gain, period_s=period_s)


def _passed(hz: np.ndarray, band_hz: Band) -> np.ndarray:
    return np.asarray(((1 + (band_hz[0] / hz) ** 8) * (1 + (hz / band_hz[1]) ** 8)) ** -0.5)


def _swing(trace: np.ndarray, rate_hz: float) -> tuple[float, float]:
    """Half the largest step from a peak to the next trough or back, and twice its duration."""
    turns = np.flatnonzero(np.diff(np.sign(np.diff(trace)))) + 1
    if len(turns) < 2:
        return 0.0, 1.0
    steps = np.abs(np.diff(trace[turns]))
    at = int(steps.argmax())
    return float(steps[at]) / 2, 2 * float(turns[at + 1] - turns[at]) / rate_hz
