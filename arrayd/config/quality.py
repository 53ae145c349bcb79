"""Settings of the watch on sensors."""

from pydantic import Field

from arrayd.config.model import Model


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
