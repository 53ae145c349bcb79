"""Filtered sensors, beams and f-k planes, as the JSON that the page draws."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayd.core.messages import plain
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, iso
from arrayd.detect.recipe import Recipe
from arrayd.detect.window import ArrayWindow
from arrayd.dsp.filters import usable_band

GAP = -32768
_FULL_SCALE = 32767
_PLANE_POINTS = (81, 201)


def bands_of(recipe: Recipe) -> list[Band]:
    """Octaves, half an octave apart, over the range that the array watches; then all of it."""
    low, high = recipe.bands[0].band_hz[0], recipe.bands[-1].band_hz[1]
    lows = [step * 2.0**octave for octave in range(-8, 13) for step in (1.0, 1.5)]
    wanted = [(each, 2 * each) for each in lows if low <= each < high / 1.3] + [(low, high)]
    return list(dict.fromkeys(filter(None, (usable_band(b, recipe.rate_hz) for b in wanted))))


def traces(
    window: ArrayWindow,
    band_hz: Band,
    start: Time,
    end: Time,
    beams: Sequence[Slowness],
    sensors: bool,
) -> dict[str, Any]:
    geometry, block = window.geometry, window.filtered(band_hz).cut(start, end)
    offsets = geometry.offsets_of(geometry.channels)
    rows = zip(geometry.channels, offsets, block.data, strict=True) if sensors else ()
    return {
        "array": geometry.name,
        "start_time": iso(block.start),
        "rate_hz": block.rate_hz,
        "band_hz": band_hz,
        "units": geometry.units,
        "beams": [
            _direction(slowness) | _packed(window.beam(slowness, band_hz, start, end))
            for slowness in beams
        ],
        "sensors": [
            {"id": channel.id, "east_km": plain(east), "north_km": plain(north)} | _packed(row)
            for channel, (east, north, _), row in rows
        ],
    }


def plane(
    window: ArrayWindow, band_hz: Band, start: Time, length_s: float, limit_s_km: float
) -> dict[str, Any] | None:
    """The f-k peak of a window, and the power round it. None without enough data."""
    rough = window.fk(start, band_hz, length_s)
    peak = rough and window.fk(start, band_hz, length_s, steer=rough.slowness)
    if not rough or not peak:
        return None
    found = _direction(peak.slowness) | {
        "start_time": iso(start),
        "length_s": length_s,
        "band_hz": band_hz,
        "rel_power": plain(peak.rel_power),
        "slowness_error_s_km": plain(peak.error_s_km),
        "limit_s_km": limit_s_km,
        "power": None,
    }
    if len(window.geometry.sensors) >= 3:
        plan, data, shifts_s = window.fk_input(start, band_hz, length_s, steer=rough.slowness)
        points = int(np.clip(4 * limit_s_km / plan.step_s_km, *_PLANE_POINTS))
        axis = np.linspace(-limit_s_km, limit_s_km, points)
        power = plan.power_map(data, np.stack(np.meshgrid(axis, axis), axis=-1), shifts_s)
        found["power"] = np.round(np.nan_to_num(power), 3).tolist()
    return found


def _direction(slowness: Slowness) -> dict[str, Any]:
    return {
        "backazimuth_deg": plain(slowness.backazimuth_deg),
        "velocity_km_s": plain(slowness.finite_velocity_km_s),
    }


def _packed(samples: NDArray[np.float32]) -> dict[str, Any]:
    """As little-endian 16-bit integers in base64, which is finer than any screen."""
    known = np.isfinite(samples)
    scale = float(np.abs(samples[known]).max(initial=0.0)) / _FULL_SCALE or 1.0
    counts = np.where(known, np.rint(samples / scale), GAP).astype("<i2")
    return {"scale": scale, "samples": base64.b64encode(counts.tobytes()).decode()}
