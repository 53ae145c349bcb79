"""A catalogue of blasts and other events, as columns."""

import logging
import re
from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.numbers import Doubles
from arrayd.core.time import END_OF_TIME, iso
from arrayd.formats.bulletins import Bulletin
from arrayd.locate.frame import on_sphere_km
from arrayd.mine.regression import regress

log = logging.getLogger(__name__)

_NAMED_SCALES = ("ml", "mw", "mc")
_KHIBINY_ML = (0.572, 0.882)
"""ML on log10 of the charge in tonnes, for the 75 blasts of Kremenetskaya's Appendix C."""
_MIN_PAIRS = 10
_DEEPEST_KM = 800.0
_BLAST = re.compile(r"explosion|blast|взрыв", re.IGNORECASE)


@dataclass(frozen=True, slots=True, eq=False)
class Catalogue:
    """In order of time. What is not known is NaN."""

    time: NDArray[np.int64]
    ground_km: Doubles
    """Epicentres in a Cartesian frame, shape (events, 3). Only distances in it mean anything."""
    depth_km: Doubles
    magnitude: Doubles
    energy_j: Doubles
    is_blast: NDArray[np.bool_]
    site: NDArray[np.object_]
    scale: str = "magnitude"
    is_geographic: bool = True
    charge_t: Doubles | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, chosen: NDArray[Any]) -> "Catalogue":
        values = (getattr(self, field.name) for field in fields(self))
        return Catalogue(*(v[chosen] if isinstance(v, np.ndarray) else v for v in values))

    def distances_km(self, place: Place) -> Doubles:
        there = on_sphere_km(place.latitude, place.longitude)
        return np.linalg.norm(self.ground_km - there, axis=1)


def from_bulletin(bulletin: Bulletin, scale: str | None = None) -> Catalogue:
    """Without teleseisms. Scales are never mixed: by default the fullest is taken.

    The scale "magnitude" is the commonest that is not ML, Mw or Mc.
    """
    listed = [event for event in bulletin.events if not event.teleseism]
    if odd := [event.origin_time for event in listed if abs(event.origin_time) > END_OF_TIME]:
        cause = f"{iso(odd[0])} is not within the years 1678 to 2261"
        raise InputError(Problem(cause, "mend the year", bulletin.path, field="origin_time"))

    def column(name: str) -> Doubles:
        return np.array([getattr(event, name) for event in listed], float)

    counts = Counter(name for event in listed for name in event.magnitudes)
    other = max((n for n in counts if n not in _NAMED_SCALES), key=counts.__getitem__, default="")
    names = {"magnitude": other} | {name: name for name in _NAMED_SCALES}
    if scale == "magnitude" and not counts[other] and counts:
        scale = None  # a table's column of that name, whose types are all among the three
    if scale and listed and not counts[names[scale]]:
        remedy = " or ".join([*(f"give {n}" for n in names if counts[names[n]]), "leave it out"])
        raise InputError(Problem(f"no event has the scale {scale}", remedy, field="--magnitude"))
    scale = scale or max(names, key=lambda name: counts[names[name]])
    places = [(e.place.latitude, e.place.longitude) if e.place else (None, None) for e in listed]
    x_m, (latitude, longitude) = column("x_m"), np.array(places, float).reshape(-1, 2).T
    is_geographic = bool(np.isfinite(latitude).sum() >= np.isfinite(x_m).sum())
    if is_geographic:
        ground_km = on_sphere_km(latitude, longitude)
    else:
        ground_km = np.column_stack([x_m, column("y_m"), np.zeros(len(listed))]) / 1000.0
    depths_km = column("depth_km"), column("z_m") / 1000.0
    if bulletin.format == "store":  # whose regional depths are fixed, not measured
        depths_km[0][:] = np.nan
    if np.any(np.abs(depths_km[0]) > _DEEPEST_KM):  # little needs depths, so the rest goes on
        deepest = np.nanmax(np.abs(depths_km[0]))
        log.warning("depth_km reaches %g, as if in metres, so depths are ignored", deepest)
        depths_km[0][:] = np.nan
    return Catalogue(
        time=np.array([event.origin_time for event in listed], np.int64),
        ground_km=ground_km,
        depth_km=max(depths_km, key=lambda depths: np.isfinite(depths).sum()),
        magnitude=np.array([event.magnitudes.get(names[scale]) for event in listed], float),
        energy_j=column("energy_j"),
        is_blast=np.array([_is_blast(event.event_type, event.charge_t) for event in listed], bool),
        site=np.array([event.site for event in listed], object),
        scale=scale,
        is_geographic=is_geographic,
        charge_t=column("charge_t"),
    )


def _is_blast(event_type: str | None, charge_t: float | None) -> bool:
    return bool(_BLAST.search(event_type) if event_type else charge_t)


def sized_by_charge(blasts: Catalogue) -> Catalogue:
    """Give a magnitude to each blast that has a charge and none.

    The line is fitted to the blasts that have both, if they are enough, and is otherwise Khibiny's.
    """
    if blasts.charge_t is None:
        return blasts
    size = np.log10(blasts.charge_t)
    has_magnitude = np.isfinite(blasts.magnitude)
    both, wanted = np.isfinite(size) & has_magnitude, np.isfinite(size) & ~has_magnitude
    if not wanted.any():
        return blasts
    own = regress(size[both, None], blasts.magnitude[both]) if both.sum() >= _MIN_PAIRS else None
    intercept, slope = own.coefficients if own and own.r > 0 else _KHIBINY_ML
    log.warning(
        "%d blasts have a charge and no magnitude, and take M = %.2f + %.2f log10 tonnes, from %s",
        wanted.sum(),
        intercept,
        slope,
        "those with both" if own and own.r > 0 else "the ML of Khibiny's underground blasts",
    )
    return replace(blasts, magnitude=np.where(wanted, intercept + slope * size, blasts.magnitude))
