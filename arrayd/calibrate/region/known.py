"""Measured events as the rows of an array calibration, added to those that it has."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from arrayd.calibrate.region.onsets import FirstP
from arrayd.calibrate.truth import ConfirmedEvent
from arrayd.config.array_calibration import ArrayCalibration, ArrayHeader, CalibrationLayout
from arrayd.config.processing import DetectionSettings
from arrayd.config.signatures import rows_of
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.core.time import NS, iso, ns
from arrayd.detect.recipe import derive_recipe
from arrayd.identify.expected import OCTAVES_HZ, octaves_apart

MAX_EVENTS = 2000
"""The cost of starting grows with the cube of their number, and at this it is a few seconds."""
_MAX_SENSORS = 32
_LOWEST_HZ = 1.5
"""Below this, microseisms have a pattern of their own."""
_FREQUENCIES = 11
_SAME_EVENT = ns(3.0)


def blank(
    geometry: ArrayGeometry, rate_hz: float | None, surface_velocity_km_s: float | None
) -> ArrayCalibration:
    """With no events yet. Without a rate, it is laid out for a table's measurements."""
    bands: Sequence[Band] = [band for band in OCTAVES_HZ if math.log2(band[0] / 3).is_integer()]
    if rate_hz:
        bands = [
            band.band_hz for band in derive_recipe(geometry, rate_hz, DetectionSettings()).bands
        ]
    upper = [band for band in bands if band[0] >= _LOWEST_HZ] or bands[-1:]
    frame_s = _LOWEST_HZ / upper[0][0]
    layout = CalibrationLayout(
        frame_s=frame_s,
        lowest=2,
        count=_FREQUENCIES,
        bin_s=frame_s / 2,
        bands_hz=tuple(bands),
        envelope_bands_hz=tuple(upper[:3]),
        surface_velocity_km_s=surface_velocity_km_s,
    )
    sensors = geometry.sensors[:: math.ceil(len(geometry.sensors) / _MAX_SENSORS)]
    header = ArrayHeader(
        array=geometry.name,
        sensors=tuple(sensor.id for sensor in sensors),
        latitude=geometry.reference.latitude,
        longitude=geometry.reference.longitude,
        layout=layout,
        events=(),
    )
    return _rows(header, [])


def for_waveforms(
    former: ArrayCalibration | None,
    geometry: ArrayGeometry,
    rate_hz: float,
    surface_velocity_km_s: float | None,
) -> ArrayCalibration:
    """To measure with, and add to. The first waveforms fix the layout, also after a table."""
    if former and np.isfinite(former.envelopes).any():
        return with_sensors(former, geometry)
    new = blank(geometry, rate_hz, surface_velocity_km_s)
    if not former:
        return new
    new = replace(new, header=new.header.model_copy(update={"events": former.header.events}))
    arrays: dict[str, Any] = former.arrays()
    for name in "slownesses", "patterns", "envelopes":
        kind, shape = new.shapes()[name]
        arrays[name] = np.full(shape, 0 if name == "patterns" else np.nan, kind)
    for band_hz, old in zip(
        former.header.layout.bands_hz, former.slownesses.swapaxes(0, 1), strict=True
    ):
        column = arrays["slownesses"][:, _nearest_band(new.header.layout, band_hz)]
        np.copyto(column, old, where=np.isfinite(old))
    return replace(new, **arrays)


def _nearest_band(layout: CalibrationLayout, band_hz: Band) -> int:
    return int(np.argmin([octaves_apart(band, band_hz) for band in layout.bands_hz]))


def with_sensors(known: ArrayCalibration, geometry: ArrayGeometry) -> ArrayCalibration:
    """With room for the sensors that the array has gained. Those that it has lost stay."""
    old = known.header.sensors
    present = set(rows_of(old, geometry.sensors).tolist())
    new = [sensor.id for row, sensor in enumerate(geometry.sensors) if row not in present]
    sensors = (*old, *new[: max(_MAX_SENSORS - len(old), 0)])
    one, other = np.triu_indices(len(sensors), 1)
    patterns = np.zeros((*known.patterns.shape[:2], len(one)), np.complex64)
    patterns[:, :, other < len(old)] = known.patterns
    return replace(
        known, header=known.header.model_copy(update={"sensors": sensors}), patterns=patterns
    )


def knows(known: ArrayCalibration, event: ConfirmedEvent) -> bool:
    return bool((np.abs(known.origins_ns - event.origin_time) <= _SAME_EVENT).any())


def added(
    known: ArrayCalibration, events: Sequence[tuple[ConfirmedEvent, FirstP | None]]
) -> ArrayCalibration:
    """In order of time. An event that is known already is replaced, unless it loses its pattern."""
    new = _rows(known.header, events)
    same = np.abs(known.origins_ns[:, None] - new.origins_ns) <= _SAME_EVENT
    heard, renewed = (each.patterns.any(axis=(1, 2)) for each in (known, new))
    stays = ~same.any(axis=1) | (heard & ~same[:, renewed].any(axis=1))
    parts = known.only(np.flatnonzero(stays)), new.only(np.flatnonzero(~same[stays].any(axis=0)))
    bins = max(part.envelopes.shape[2] for part in parts)
    padded = [replace(part, envelopes=_padded(part.envelopes, bins)) for part in parts]
    arrays: dict[str, Any] = {
        name: np.concatenate([part.arrays()[name] for part in padded]) for name in known.arrays()
    }
    header = known.header.model_copy(
        update={"events": parts[0].header.events + parts[1].header.events}
    )
    whole = ArrayCalibration(header, **arrays)
    return whole.only(_thinned(whole))


def _thinned(known: ArrayCalibration) -> Any:
    """The rows to keep, in order of time. The oldest events of the densest clusters go first."""
    newest = np.argsort(-known.origins_ns, kind="stable")
    cells = np.unique(np.floor(known.places[newest] * 5), axis=0, return_inverse=True)[1].ravel()
    ranks = np.zeros(len(known), int)
    for cell in range(cells.max(initial=-1) + 1):
        ranks[cells == cell] = np.arange((cells == cell).sum())
    kept = newest[np.argsort(ranks, kind="stable")[:MAX_EVENTS]]
    return kept[np.argsort(known.origins_ns[kept], kind="stable")]


def _rows(
    header: ArrayHeader, events: Sequence[tuple[ConfirmedEvent, FirstP | None]]
) -> ArrayCalibration:
    """An event with no onset gives what its table measured."""
    layout, count, sensors = header.layout, len(events), len(header.sensors)
    bins = max((onset.envelopes.shape[1] for _, onset in events if onset), default=1)
    travel_s, slownesses = (
        np.full((count, 2), np.nan),
        np.full((count, len(layout.bands_hz), 2), np.nan),
    )
    patterns = np.zeros((count, layout.count, sensors * (sensors - 1) // 2), np.complex64)
    envelopes = np.full((count, 2 * len(layout.envelope_bands_hz), bins), np.nan, np.float32)
    for row, (event, onset) in enumerate(events):
        if onset:
            travel_s[row, 0] = (onset.arrival.time - event.origin_time) / NS
            slownesses[row], envelopes[row] = onset.slownesses, _padded(onset.envelopes, bins)
            patterns[row] = 0 if onset.pattern is None else onset.pattern
            continue
        for column, wave in enumerate("PS"):
            times = [arrival.time for arrival in event.picked(wave)]
            travel_s[row, column] = (
                (min(times) - event.origin_time) / NS if times and event.timed else np.nan
            )
        for reading in event.first_p.readings if event.first_p else ():
            band = _nearest_band(layout, reading.setting.band_hz)
            slownesses[row, band] = reading.slowness.east, reading.slowness.north
    listed = [event for event, _ in events]
    return ArrayCalibration(
        header.model_copy(update={"events": tuple(e.id or iso(e.origin_time) for e in listed)}),
        origins_ns=np.array([event.origin_time for event in listed], np.int64),
        places=np.array([(e.place.latitude, e.place.longitude) for e in listed], float).reshape(
            -1, 2
        ),
        magnitudes=np.array([event.magnitude for event in listed], float),
        travel_s=travel_s,
        slownesses=slownesses,
        patterns=patterns,
        envelopes=envelopes,
    )


def _padded(envelopes: Any, bins: int) -> Any:
    widths = [(0, 0)] * (envelopes.ndim - 1) + [(0, bins - envelopes.shape[-1])]
    return np.pad(envelopes, widths, constant_values=np.nan)
