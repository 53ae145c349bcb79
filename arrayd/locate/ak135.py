"""Travel times through the whole Earth, from a table that ObsPy's TauP made of ak135."""

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from arrayd.config.velocity import VelocityModel
from arrayd.core.geometry import KM_PER_DEG
from arrayd.core.numbers import Doubles
from arrayd.locate.traveltimes import TravelTimes

TABLE = Path(__file__).with_suffix(".npz")
_CRUST_KM = 35.0
_CRUSTAL = ("Pn", "Pg", "Sn", "Sg", "Lg", "Rg", "I")
_JOINED_FROM = 0.75
"""From this share of a regional model's range on, its first P and S give way to ak135's."""


@dataclass(frozen=True, slots=True, eq=False)
class EarthTimes:
    """Tables by phase, depth and distance, NaN where a phase does not exist.

    "P" and "S" are the first of their kind through the mantle, diffracted ones included.
    """

    phases: tuple[str, ...]
    depths_km: Doubles
    distances_deg: Doubles
    times_s: Doubles
    slownesses_s_km: Doubles

    def at(
        self, depth_km: float, distances_deg: ArrayLike, phases: tuple[str, ...] | None = None
    ) -> tuple[Doubles, Doubles]:
        """Times and slownesses, of shape (phases, *distances)."""
        i, down = _cell(self.depths_km, depth_km)
        j, out = _cell(self.distances_deg, distances_deg)
        rows = slice(None) if phases is None else [self.phases.index(name) for name in phases]
        found = []
        for table in (self.times_s, self.slownesses_s_km):
            above, below = table[rows, i], table[rows, i + 1]
            level = above + down * (below - above) if down else above
            found.append(level[:, j] + out * (level[:, j + 1] - level[:, j]))
        return found[0], found[1]

    def first_p(self, distance_deg: float) -> tuple[str, float, float]:
        """The name, time and slowness of the first P wave that is seen from a shallow source."""
        phase = "P" if distance_deg < CORE_SHADOW_DEG else "PKPdf"
        times, slownesses = self.at(0.0, distance_deg, (phase, "PKiKP"))
        row = int(np.isnan(times[0]))
        return phase, float(times[row]), float(slownesses[row])


CORE_SHADOW_DEG = 110.0
"""Beyond this the diffracted P is too weak for short periods, and PKP is seen first."""


def _cell(nodes: Doubles, values: ArrayLike) -> tuple[np.ndarray, Doubles]:
    index = np.searchsorted(nodes[1:-1], values, side="right")
    return index, (np.asarray(values) - nodes[index]) / (nodes[index + 1] - nodes[index])


@cache
def ak135() -> EarthTimes:
    with np.load(TABLE) as table:
        return EarthTimes(
            tuple(table["phases"].tolist()),
            table["depths_km"],
            table["distances_deg"],
            table["times_s"].astype(float),
            table["slownesses_s_km"].astype(float),
        )


@lru_cache(maxsize=4)
def ak135_beyond(model: VelocityModel) -> EarthTimes:
    """The regional model for sources in the crust and within its range, and else ak135."""
    earth = ak135()
    phases, km = (*earth.phases, *_CRUSTAL), earth.distances_deg * KM_PER_DEG
    more = np.full((len(_CRUSTAL), *earth.times_s.shape[1:]), np.nan)
    tables = [np.concatenate([table, more]) for table in (earth.times_s, earth.slownesses_s_km)]
    for level, depth_km in enumerate(earth.depths_km[earth.depths_km <= _CRUST_KM].tolist()):
        times = TravelTimes(model, depth_km)
        curves = {name: np.array(curve.over(km)) for name, curve in times.curves.items()}
        for name in curves.keys() & set(_CRUSTAL):
            for table, values in zip(tables, curves[name], strict=True):
                table[phases.index(name), level] = values
        share = np.clip((1 - km / times.max_km) / (1 - _JOINED_FROM), 0.0, 1.0)
        for wave in "PS":
            own = np.array([curve for name, curve in curves.items() if name[0] == wave])
            earliest = np.nan_to_num(own[:, 0], nan=np.inf).argmin(axis=0)
            for table, values in zip(tables, own[earliest, :, np.arange(len(km))].T, strict=True):
                row = table[phases.index(wave), level]
                row += share * np.nan_to_num(values - row)
    return EarthTimes(phases, earth.depths_km, earth.distances_deg, *tables)
