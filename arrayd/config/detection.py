"""How an array detects. Whatever is left out is derived from its geometry and sampling rate."""

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from arrayd.config.model import BandHz, Model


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
    """The velocity just below the array. If it is given, f-k corrects for elevation."""
