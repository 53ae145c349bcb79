"""The evidence of an event beyond its phases: a record for each method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from arrayd.core.time import Time


def sparse(**metadata: str) -> Any:
    """A field that a message leaves out while it is None.

    With `alias` it has another name there. With `beside` it is sent whenever that field is.
    """
    return field(default=None, metadata={"sparse": True, **metadata})


@dataclass(frozen=True, slots=True, kw_only=True)
class ArrayMagnitude:
    """What one array measured. A null magnitude has its reason in `notes`."""

    array: str
    distance_km: float
    ml: float | None = None
    amplitude_nm: float | None = None
    """Zero to peak, on a Wood-Anderson seismometer of unit gain: the median over sensors."""
    high_pass_hz: float | None = None
    lower_bound: bool | None = sparse()
    """Every sensor clipped, so the true ML is larger."""
    mc: float | None = None
    duration_s: float | None = None
    extrapolated: bool = False
    """The coda outlasted the data, so its end follows from its level."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class BodyWaveAmplitude:
    """A teleseism's P wave at one array."""

    array: str
    amplitude_nm: float
    """Half the largest swing of the ground: the median over sensors."""
    period_s: float
    mb: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class FieldFit:
    """How well one site's calibration explains one arrival."""

    captured: float
    """The share of the power along the site's vectors: 1 / sensors for noise."""
    score: float
    """That share, summed over the bands with signal. It is what tells sites apart."""
    match: float | None
    """The share of the signal captured, over what is usual for the site. None if too weak."""
    error: float | None
    """What noise alone adds to `match`, as one standard deviation."""
    bound: float | None
    sensors: int

    @property
    def failed(self) -> bool:
        return self.match is not None and self.bound is not None and self.match < self.bound


@dataclass(frozen=True, slots=True, kw_only=True)
class Match:
    """One peak of one master's correlation, and the evidence on it."""

    master: str
    time: Time
    """Where the master's start falls."""
    onset_time: Time
    """Where its first P falls."""
    correlation: float
    chance: float
    """What an unrelated signal from the same direction can reach. More shows the same source."""
    significance: float
    """In standard deviations of the background."""
    channels: int
    relative_magnitude: float | None
    """The logarithm of the amplitude over the master's."""
    offset_s_km: float | None
    """The slowness of the correlation traces, which is zero for a repeat. None with no array."""
    offset_bound_s_km: float | None
    rel_power: float | None
    """Of the correlation traces."""
    passed: bool
    """Whether the offset is within its bound."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ModelPosition:
    """A source in a mine's 3-D model. Errors are one standard deviation."""

    x_m: float | None = None
    y_m: float | None = None
    z_m: float | None = None
    x_error_m: float | None = None
    y_error_m: float | None = None
    z_error_m: float | None = None
    uncertainty_m: float | None = None
    rms_s: float | None = None
    picks: int = 0
    elevation_m: float | None = None
    """Above sea level."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SourceMedians:
    """Source parameters, as medians over a mine network's nearest sensors."""

    phase: str
    sensors: int
    corner_in_band: bool
    m0_nm: float | None = None
    mw: float | None = None
    corner_hz: float | None = None
    corner_error_hz: float | None = None
    energy_j: float | None = None
    energy_in_band_j: float | None = None
    stress_drop_mpa: float | None = None
    apparent_stress_mpa: float | None = None
    radiation_efficiency: float | None = None
    rupture_speed_km_s: float | None = None
    rupture_speed_mode_ii_km_s: float | None = None
    radius_m: float | None = None
    misfit: float | None = None
    flags: tuple[str, ...] | None = sparse()
    """The ways in which the result rests on too little, if there are any."""


@dataclass(frozen=True, slots=True, kw_only=True)
class YieldEvidence:
    """What a blast's yield rests on."""

    predictors: tuple[str, ...]
    interval_t: tuple[float, float] | None
    """The 95% interval, if the site's fit gives its scatter."""
    extrapolated: bool | None
    """Whether it lies outside the yields that were fitted. Null if those are not known."""


@dataclass(frozen=True, slots=True, kw_only=True)
class KnownEvent:
    """An event of the catalogue that an array was calibrated with."""

    id: str
    origin_time: Time
    latitude: float
    longitude: float
    magnitude: float | None
    similarity: float
    """Of its P wave's pattern and the new event's, up to 1."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Resemblance:
    """An event's first P at one array, against the events that the array knows."""

    familiarity: float
    """How much of its pattern they explain, as a share of the usual."""
    familiar: bool
    events: tuple[KnownEvent, ...]
    """The most similar first."""
    mcat: float | None
    """The magnitude on the catalogue's scale."""
    mcat_error: float | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Details:
    """The evidence of further methods. Those that were not applied are left out."""

    depth_km: float | None = sparse()
    """The depth that the location was fixed at, unless that is the surface."""
    matched_field: Mapping[str, Mapping[str, FieldFit]] | None = sparse()
    """By array, then by site."""
    correlation: Mapping[str, Match] | None = sparse()
    """By array."""
    resembles: Mapping[str, Resemblance] | None = sparse()
    """By array, for those that have their own calibration."""
    magnitudes: tuple[ArrayMagnitude, ...] | None = sparse()
    body_waves: tuple[BodyWaveAmplitude, ...] | None = sparse()
    hypocentre: ModelPosition | None = sparse()
    source: SourceMedians | None = sparse(beside="hypocentre")
    yield_: YieldEvidence | None = sparse(alias="yield")
