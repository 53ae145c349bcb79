"""The settings that results depend on."""

from pydantic import Field, PositiveFloat

from arrayd.config.association import AssociationSettings
from arrayd.config.detection import DetectionSettings
from arrayd.config.files.documents import Name, RelativePath
from arrayd.config.local import LocalSettings
from arrayd.config.magnitude import MagnitudeSettings
from arrayd.config.model import Model
from arrayd.config.quality import QualitySettings


class IdentificationSettings(Model):
    """How detections are tested against site templates."""

    schedule: bool = False
    """Whether blasting hours rank the sites that the physics accepted."""


class ArrayProcessing(Model):
    """How one array is processed."""

    detection: DetectionSettings = DetectionSettings()
    """The beam recipe."""
    quality: QualitySettings = QualitySettings()
    """When a sensor is left out."""
    local: LocalSettings | None = None
    """The local-network mode, in place of beams and templates."""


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
