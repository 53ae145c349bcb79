"""An array's own calibration: the events that it knows, what was fitted to them, and its file."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat

from arrayd.config.model import BandHz, Model
from arrayd.config.signatures import Signature, SignatureHeader, load_signature
from arrayd.config.templates import ARRAY_SUFFIX, Latitude, Longitude, array_files
from arrayd.core.errors import Problem, Problems
from arrayd.core.geometry import Place


class CalibrationLayout(Model):
    """How arrivals are measured. It is fixed with the first events, so that later ones compare."""

    frame_s: PositiveFloat
    """A pattern's frequencies are whole multiples of one over this."""
    lowest: Annotated[int, Field(ge=1)]
    count: Annotated[int, Field(ge=1)]
    bin_s: PositiveFloat
    """Of the envelopes."""
    bands_hz: Annotated[tuple[BandHz, ...], Field(min_length=1)]
    """Of the slownesses."""
    envelope_bands_hz: Annotated[tuple[BandHz, ...], Field(min_length=1)]
    surface_velocity_km_s: PositiveFloat | None = None
    """Of the elevation corrections, which the daemon then makes too."""

    @property
    def window_s(self) -> float:
        """Of f-k in the lowest band."""
        return 3 * self.frame_s


class Fit(Model):
    """What was fitted to the known events. Errors are one standard deviation, cross-validated."""

    s_weights: tuple[float, ...] = ()
    """Of the filter that finds S in the envelopes."""
    familiarity: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The median share of a new event's pattern that the known ones explain."""
    direction_error_deg: PositiveFloat = 10.0
    """From the pattern, at that familiarity."""
    corrected_error_deg: PositiveFloat = 10.0
    """From a corrected f-k peak."""
    distance_share: PositiveFloat = 0.06
    """The error of a distance whose S is beyond doubt."""
    ellipse_scale: PositiveFloat = 1.0
    """Errors have heavy tails. This widens them until the ellipses hold what they claim."""
    magnitude: tuple[float, float, float] | None = None
    """An intercept, and slopes for the logarithms of amplitude and of distance."""
    magnitude_error: NonNegativeFloat | None = None


class ArrayHeader(SignatureHeader):
    """What an array calibration's arrays are."""

    format: Literal["arrayd array calibration"] = "arrayd array calibration"
    array: str
    latitude: Latitude
    longitude: Longitude
    layout: CalibrationLayout
    fit: Fit = Fit()
    events: tuple[str, ...]
    """Their ids in the catalogue."""


@dataclass(frozen=True, eq=False)
class ArrayCalibration(Signature):
    """Every array has a row for each known event. NaN is unknown."""

    header: ArrayHeader
    origins_ns: NDArray[np.int64] = field(repr=False)
    places: NDArray[np.float64] = field(repr=False)
    """Latitude and longitude."""
    magnitudes: NDArray[np.float64] = field(repr=False)
    travel_s: NDArray[np.float64] = field(repr=False)
    """Of the first P and the first S."""
    slownesses: NDArray[np.float64] = field(repr=False)
    """Of the first P, by band: east and north."""
    patterns: NDArray[np.complex64] = field(repr=False)
    """By frequency and pair of sensors. Zero is missing."""
    envelopes: NDArray[np.float32] = field(repr=False)
    """The logarithm of the power, by trace and by bin after P."""

    def __len__(self) -> int:
        return len(self.header.events)

    @property
    def place(self) -> Place:
        return Place(self.header.latitude, self.header.longitude)

    @property
    def heard(self) -> NDArray[np.int64]:
        """The rows of the events that have a pattern."""
        return np.flatnonzero(self.patterns.any(axis=(1, 2)))

    def shapes(self) -> dict[str, tuple[type, tuple[int, ...]]]:
        events, layout, sensors = len(self), self.header.layout, len(self.header.sensors)
        traces = 2 * len(layout.envelope_bands_hz)
        return {
            "origins_ns": (np.int64, (events,)),
            "places": (np.float64, (events, 2)),
            "magnitudes": (np.float64, (events,)),
            "travel_s": (np.float64, (events, 2)),
            "slownesses": (np.float64, (events, len(layout.bands_hz), 2)),
            "patterns": (np.complex64, (events, layout.count, sensors * (sensors - 1) // 2)),
            "envelopes": (np.float32, (events, traces, self.envelopes.shape[-1])),
        }

    def only(self, rows: NDArray[np.int64]) -> Self:
        """With these events alone."""
        header = self.header.model_copy(
            update={"events": tuple(self.header.events[row] for row in rows)}
        )
        arrays: dict[str, Any] = {name: array[rows] for name, array in self.arrays().items()}
        return replace(self, header=header, **arrays)

    def with_fit(self, **values: object) -> Self:
        fit = self.header.fit.model_copy(update=values)
        return replace(self, header=self.header.model_copy(update={"fit": fit}))


def file_name(array: str) -> str:
    return array + ARRAY_SUFFIX


def load_array_calibration(path: Path) -> ArrayCalibration:
    return load_signature(path, ArrayCalibration, ArrayHeader, "arrayd calibrate")


def load_array_calibrations(paths: Iterable[str | PathLike[str]]) -> tuple[ArrayCalibration, ...]:
    """Those among the folders and files that are given as templates, one for each array."""
    problems, found = Problems(), dict[str, ArrayCalibration]()
    files = {file.resolve(): file for path in paths for file in array_files(Path(path))}
    for file in files.values():
        with problems.gathered():
            calibration = load_array_calibration(file)
            first = found.setdefault(calibration.header.array, calibration)
            if first is not calibration:
                cause = f"{first.path} calibrates {first.header.array} too"
                problems.append(Problem(cause, "keep one of them", file))
    problems.refuse()
    return tuple(found[name] for name in sorted(found))
