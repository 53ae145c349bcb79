"""A catalogue's magnitudes, hours and energy (Kremenetskaya and Asming, 1995, chapter 5)."""

import math
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from arrayd.core.errors import InputError, Problem
from arrayd.core.numbers import Doubles
from arrayd.core.time import NS
from arrayd.identify.scoring import local_time
from arrayd.mine.catalogue import Catalogue

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MIN_MAGNITUDES = 25
"""The fewest magnitudes that give a b-value."""
_STABLE_UNITS = 0.5
_QUARTER_HOUR = 900 * NS  # every time zone and every change of the clocks keeps to these


@dataclass(frozen=True, slots=True)
class GutenbergRichter:
    completeness: float
    """The middle of the lowest bin that is complete."""
    b: float
    b_error: float
    a: float
    """log10 of the number of events from magnitude 0 up, by the law."""
    count: int
    method: str


@dataclass(frozen=True, slots=True, eq=False)
class Activity:
    by_hour: NDArray[np.int64]
    """Counts by local hour, shape (2, 24): in standard time, and in summer time."""
    by_weekday: NDArray[np.int64]
    timezone: str


def binned(magnitudes: Doubles) -> tuple[NDArray[np.int64], float]:
    """Each magnitude's bin, and their width: 0.1, or the coarser step that they were rounded to."""
    steps = (
        w for w in (1.0, 0.5, 0.25, 0.2) if np.allclose(magnitudes / w, np.rint(magnitudes / w))
    )
    width = next(steps, 0.1)
    return np.floor(magnitudes / width + 0.5 + 1e-6).astype(np.int64), width


def gutenberg_richter(
    magnitudes: Doubles, completeness: float | None = None
) -> GutenbergRichter | None:
    """Completeness is the lowest magnitude from which b is stable, within its error, for 0.5.

    Failing that, it is 0.2 above the commonest. None if too few magnitudes are left.
    """
    known = magnitudes[np.isfinite(magnitudes)]
    if len(known) < MIN_MAGNITUDES:
        return None
    bins, width = binned(known)
    lowest, counts = int(bins.min()), np.bincount(bins - bins.min())

    def fit(first: int, method: str) -> GutenbergRichter | None:
        return _from_bin(counts[first:], (lowest + first) * width, width, method)

    if completeness is not None:
        return fit(max(0, round(completeness / width) - lowest), "given")
    peak, ahead = int(counts.argmax()), max(2, round(_STABLE_UNITS / width))
    for first in range(peak, peak + round(1.0 / width) + 1):
        run = [f for step in range(ahead) if (f := fit(first + step, "b-value stability"))]
        if len(run) == ahead and abs(np.mean([f.b for f in run]) - run[0].b) <= run[0].b_error:
            return run[0]
    return fit(peak + round(0.2 / width), "maximum curvature + 0.2") or fit(
        peak, "maximum curvature"
    )


def sized_events(catalogue: Catalogue) -> Catalogue:
    """The events that a b-value is of. A blast's size is chosen, so blasts count only alone."""
    blasts, others = catalogue[catalogue.is_blast], catalogue[~catalogue.is_blast]
    too_few = np.isfinite(others.magnitude).sum() < MIN_MAGNITUDES
    return blasts if too_few and len(blasts) > len(others) else others


def _from_bin(
    counts: NDArray[np.int64], magnitude: float, width: float, method: str
) -> GutenbergRichter | None:
    """The maximum likelihood for binned magnitudes, with Shi and Bolt's error."""
    count, above = int(counts.sum()), np.arange(len(counts)) * width
    if count < MIN_MAGNITUDES or not (mean := counts @ above / count):
        return None
    b = math.log10(1.0 + width / mean) / width
    error = math.log(10) * b**2 * math.sqrt(counts @ (above - mean) ** 2 / count / (count - 1))
    a = math.log10(count) + b * magnitude
    return GutenbergRichter(round(magnitude, 6), b, error, a, count, method)


def activity(times: NDArray[np.int64], timezone: str) -> Activity:
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        cause = f"there is no time zone {timezone!r}"
        raise InputError(
            Problem(cause, "write it as Europe/Stockholm", field="--timezone")
        ) from None
    quarters, counts = np.unique(times // _QUARTER_HOUR, return_counts=True)
    by_hour, by_weekday = np.zeros((2, 24), np.int64), np.zeros(7, np.int64)
    for quarter, count in zip(quarters.tolist(), counts.tolist(), strict=True):
        moment = local_time(timezone, quarter * _QUARTER_HOUR)
        by_hour[int(bool(moment.dst())), moment.hour] += count
        by_weekday[moment.weekday()] += count
    return Activity(by_hour, by_weekday, timezone)


def energies_j(catalogue: Catalogue) -> Doubles:
    """The catalogue's own, or else Rautian's log10 E = 1.8 M + 4. Zero where neither is known."""
    by_magnitude = np.nan_to_num(10.0 ** (1.8 * catalogue.magnitude + 4.0))
    return np.where(np.isfinite(catalogue.energy_j), catalogue.energy_j, by_magnitude)
