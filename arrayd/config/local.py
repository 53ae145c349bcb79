"""The local-network mode: sensors among the sources, where plane waves no longer hold."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PositiveFloat, ValidationInfo

from arrayd.config.earth import SHIPPED, EarthModel, load_earth_model
from arrayd.config.model import BandHz, Model
from arrayd.config.templates import EventType
from arrayd.formats.documents import Name, beside_the_file


def _loaded(value: Any, info: ValidationInfo) -> Any:
    """A model is read with the settings, so that the engine needs no file."""
    if not isinstance(value, str):
        return value
    return load_earth_model(value if value in SHIPPED else beside_the_file(value, info))


class LocalSettings(Model):
    """Detect on each sensor, locate in a 3-D model and measure the source, with no beams."""

    model: Annotated[EarthModel, BeforeValidator(_loaded, json_schema_input_type=str | EarthModel)]
    """A 3-D model's path, a shipped one's name, or the model itself."""
    site: Name | None = None
    """Located events are filed under this site. By default they are `event.unknown`."""
    event_type: EventType | None = None
    """The QuakeML type that the events are suspected to be."""
    band_hz: BandHz | None = None
    """What the detector sums. By default 10 to 1,000 Hz, narrowed or lowered to suit the rate."""
    window_s: float | None = Field(None, ge=0.002, le=10)
    """The detector's window, which moves by half. By default 0.05 s, and at least 32 samples."""
    threshold: float | None = Field(None, gt=1)
    """How many times its background a sensor's spectral sum must be. By default, enough to make
    a chance coincidence in steady noise rarer than one a day, and a clear stack of weaker onsets
    makes an event too."""
    notches_hz: dict[str, tuple[BandHz, ...]] = Field(default_factory=dict)
    """Bands to leave out, by station, channel id or glob. Strong steady lines always are."""
    min_sensors: int = Field(4, ge=4)
    """How many sensors must show an event. A location needs four."""
    density_kg_m3: PositiveFloat = 3400.0
    """At the sources, for the seismic moment."""
    surface_sensors: tuple[str, ...] | None = None
    """Stations, channel ids or globs of the sensors at the free surface, which doubles the motion.
    By default those in the top fifth of the model, if most are, and otherwise none."""
    q: PositiveFloat | None = None
    """The quality factor that spectra are corrected with. By default they are not corrected."""
