"""What a 3-D model says about a network: maps of location error, and station corrections."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from arrayd.config.earth import Point
from arrayd.core.errors import InputError, Problem
from arrayd.core.numbers import Doubles
from arrayd.locate.three_d.hypocentre import ModelPick, locate_in_model
from arrayd.locate.three_d.tables import Tables
from arrayd.locate.traveltimes import TravelTimes, Wave


@dataclass(frozen=True, slots=True, eq=False)
class ErrorMap:
    x_m: Doubles
    y_m: Doubles
    z_m: float
    offsets_m: Doubles
    """Located less true, shape (x, y, 3). NaN for a source inside a void."""
    uncertainty_m: Doubles
    """What the locator itself claims, shape (x, y)."""


def plane(tables: Tables, points: int) -> tuple[Doubles, Doubles]:
    """The middles of square tiles that cover the model, `points` of them along its longer side."""
    low, size = tables.medium.low[:2], (tables.medium.high - tables.medium.low)[:2]
    counts = np.maximum(1, np.rint(points * size / size.max())).astype(int)
    x, y = (low[n] + size[n] * (np.arange(counts[n]) + 0.5) / counts[n] for n in range(2))
    return x, y


def error_map(
    truth: Tables,
    assumed: Tables,
    picks: Sequence[ModelPick],
    z_m: float,
    points: int,
    noise_s: float = 0.0,
    progress: Callable[[float], None] = lambda done: None,
) -> ErrorMap:
    """Make times in one model, and locate them in another. `picks` give the sensors and waves."""
    x_m, y_m = plane(truth, points)
    offsets_m = np.full((len(x_m), len(y_m), 3), np.nan)
    claimed_m = np.full((len(x_m), len(y_m)), np.nan)
    rng = np.random.default_rng(0)
    for done, (i, j) in enumerate(np.ndindex(claimed_m.shape)):
        source = np.array([x_m[i], y_m[j], z_m])
        times_s = [truth.table(pick.sensor, pick.wave).at(source)[0] for pick in picks]
        made = [
            ModelPick(
                pick.sensor, pick.wave, time_s + rng.normal(0, noise_s), noise_s or pick.error_s
            )
            for pick, time_s in zip(picks, times_s, strict=True)
            if np.isfinite(time_s)
        ]
        if found := locate_in_model(assumed, made):
            offsets_m[i, j] = found.position_m - source
            claimed_m[i, j] = np.linalg.norm(found.error_m)
        progress(done / claimed_m.size)
    return ErrorMap(x_m, y_m, z_m, offsets_m, claimed_m)


def station_corrections(
    tables: Tables, sensors: Mapping[str, Point], regional: TravelTimes, z_m: float, points: int
) -> Iterator[dict[str, Any]]:
    """The 3-D time less the regional model's first arrival, for a grid of sources at `z_m`."""
    if (origin := tables.model.origin) is None:
        remedy = "give the model `origin: {latitude: ..., longitude: ...}`"
        raise InputError(Problem("corrections need a model that is tied to the map", remedy))
    x_m, y_m = plane(tables, points)
    sources = [(x, y, z_m) for x in x_m for y in y_m]
    places = [origin.place_of(x, y) for x, y, _ in sources]
    for name, sensor in sensors.items():
        away_km = np.linalg.norm((np.array(sources) - sensor)[:, :2], axis=1) / 1000.0
        for wave in get_args(Wave):
            times_s = tables.table(sensor, wave).at(sources)
            for place, km, time_s in zip(places, away_km, times_s, strict=True):
                if (flat_s := regional.time_s(wave, km)) is not None and np.isfinite(time_s):
                    yield {
                        "station": name,
                        "phase": wave,
                        "latitude": round(place.latitude, 6),
                        "longitude": round(place.longitude, 6),
                        "correction_s": round(float(time_s - flat_s), 4),
                    }
