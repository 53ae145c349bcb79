"""The settings that results depend on, in the order in which the data meet them."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from arrayd.config.local import LocalSettings
from arrayd.config.model import BandHz, Model
from arrayd.formats.documents import Name, RelativePath


class QualitySettings(Model):
    """Which sensors and samples are left out of the processing."""

    enabled: bool = True
    """Leave out faulty sensors, spikes and steps. When false, only `exclude` is left out."""
    exclude: tuple[str, ...] = ()
    """Sensors never to use, as globs on the id or the station."""
    trust: tuple[str, ...] = ()
    """Sensors that are never judged against the others, such as one of another make."""
    max_level_ratio: float = Field(default=6.0, gt=1.5)
    """How many times louder or quieter than the array's median a sensor may be."""


class BeamSettings(Model):
    """Beams that fill a ring of slowness, as closely as their sub-array can resolve it."""

    min_slowness_s_km: NonNegativeFloat = 0.0
    """The ring's inner radius."""
    max_slowness_s_km: PositiveFloat
    """The ring's outer radius."""
    sensors: tuple[str, ...] | None = None
    """The sub-array, as stations or channel ids, with globs. By default every sensor."""

    @model_validator(mode="after")
    def _is_a_ring(self) -> "BeamSettings":
        if self.min_slowness_s_km > self.max_slowness_s_km:
            raise ValueError("min_slowness_s_km is above max_slowness_s_km; swap them")
        return self


class BandSettings(Model):
    """One band of the beam recipe."""

    band_hz: BandHz
    """The filter's corners."""
    sta_s: PositiveFloat | None = None
    """The short-term average. It is rounded to what the sampling rate allows."""
    lta_s: PositiveFloat | None = None
    """The long-term average."""
    threshold: float | None = Field(None, gt=1)
    """The STA/LTA ratio of amplitudes at which a beam fires."""
    window_s: PositiveFloat | None = None
    """The f-k window of a detection in this band."""
    beams: tuple[BeamSettings, ...] | None = None
    """The beams. An incoherent beam of all sensors always runs beside them."""


class DetectionSettings(Model):
    """The beam recipe. `arrayd check` prints it in this form."""

    bands: tuple[BandSettings, ...] | None = Field(None, min_length=1)
    """The bands, which replace the derived ones."""
    max_slowness_s_km: PositiveFloat | None = None
    """The limit of beams and f-k."""
    coherence: bool = True
    """Whether the coherence (F) detector runs beside STA/LTA."""
    surface_velocity_km_s: PositiveFloat | None = None
    """The velocity just below the array, with which f-k corrects for elevation. By default 4 km/s
    where the relief matters, unless a template was calibrated at the array without it."""


class ArrayProcessing(Model):
    """How one array is processed."""

    detection: DetectionSettings = DetectionSettings()
    """The beam recipe."""
    quality: QualitySettings = QualitySettings()
    """When a sensor is left out."""
    local: LocalSettings | None = None
    """The local-network mode, in place of beams and templates."""


class IdentificationSettings(Model):
    """How detections are tested against site templates."""

    schedule: bool = False
    """Whether blasting hours rank the sites that the physics accepted."""
    matched_field: bool = True
    """Whether the patterns of P waves are used: the sites' matched fields and the array's own."""


class AssociationSettings(Model):
    """How the detections that no site claims are gathered into events."""

    enabled: bool = True
    """Gather unclaimed detections into `event.unknown`."""
    max_distance_km: Annotated[float, Field(ge=0.5, le=2000.0)] | None = None
    """How far out to look. By default 1,200 km, and less for an array under 600 m across."""
    air_distance_km: Annotated[float, Field(ge=0.0, le=1000.0)] = 80.0
    """How far an air wave may travel and still join an event."""
    min_phases: Annotated[int, Field(ge=2)] = 2
    """The fewest arrivals, apart from coda, that make a regional event. At 2, a clear P
    with no S is an event too, with a direction only."""
    teleseisms: bool = True
    """Report a teleseism as an event. One that a site's template names is always reported."""
    review_teleseisms: Annotated[bool, Field(exclude_if=bool)] = True
    """Whether a teleseism at no site needs review."""


class Scale(Model):
    """M = size * log10(S) + spreading * log10(R) + attenuation_per_km * R + constant."""

    size: float = 1.0
    """The factor on the logarithm of the amplitude or duration."""
    spreading: float = 0.0
    """The factor on the logarithm of the distance."""
    attenuation_per_km: float = 0.0
    """The factor on the distance."""
    constant: float
    """Added to the rest."""


class MagnitudeSettings(Model):
    """The magnitude scales."""

    ml: Scale = Scale(spreading=0.91, attenuation_per_km=0.00087, constant=-1.67)
    """S is the vertical Wood-Anderson amplitude in nm of ground motion, R the distance in km."""
    mc: Scale = Scale(size=2.6, attenuation_per_km=0.001, constant=-3.0)
    """S is the time in seconds from P to the end of the coda."""
    coda_band_hz: BandHz = (2.0, 8.0)
    """The band in which the coda is followed. It is narrowed to what the rate allows."""


class Processing(Model):
    """All that the engine is told, but for the templates."""

    arrays: dict[Name, ArrayProcessing] = Field(default_factory=dict)
    """The arrays, by the names that templates and topics use."""
    identification: IdentificationSettings = IdentificationSettings()
    """How events are filed under sites."""
    association: AssociationSettings = AssociationSettings()
    """How the remaining detections are gathered into events."""
    magnitude: MagnitudeSettings = MagnitudeSettings()
    """The scales of ML and coda magnitude."""
    velocity_model: str = "barey"
    """A shipped layered model, or the path of your own."""
    station_corrections: RelativePath | None = None
    """A table of source-specific travel-time corrections, for events that no site claims."""
    array_wait_s: PositiveFloat = 120.0
    """How far in data time events wait for a lagging array, before it counts as having no data."""
