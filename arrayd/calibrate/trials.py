"""The bands and sub-arrays worth trying on an array."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from arrayd.config.processing import DetectionSettings
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.detect.recipe import Recipe, derive_recipe
from arrayd.dsp.filters import usable_band
from arrayd.identify.expected import OCTAVES_HZ

_NARROWEST = 1.4
"""Top over bottom frequency. In a mere sliver of a band, side lobes are as high as the peak."""
_FEWEST_SENSORS = 7
_SHELLS = ((0.0, 0.55), (0.0, 0.26), (0.14, 1.0))
"""In radii of the array: without the outer ring, the outer two, or the inner one.

High bands lose coherence over the outer rings, and in low bands the inner sensors share their
noise. The centre always stays.
"""


def default_recipe(geometry: ArrayGeometry, rate_hz: float) -> Recipe:
    return derive_recipe(geometry, rate_hz, DetectionSettings())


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
    useful = (part.tolist() for part in parts if _FEWEST_SENSORS <= len(part) < len(names))
    return [None, *dict.fromkeys(_as_globs(part, names.tolist()) for part in useful)]


def _as_globs(part: list[str], every: list[str]) -> tuple[str, ...]:
    """With a whole ring as one pattern, such as ARB?."""
    sizes = Counter(name[:-1] for name in part)
    rings = {
        stem for stem, n in Counter(name[:-1] for name in every).items() if sizes[stem] == n > 2
    }
    return tuple(dict.fromkeys(f"{name[:-1]}?" if name[:-1] in rings else name for name in part))
