"""Settings for the events that no site claims."""

from typing import Annotated

from pydantic import Field

from arrayd.config.model import Model


class AssociationSettings(Model):
    """How the detections that no site claims are gathered into events."""

    enabled: bool = True
    """Gather unclaimed detections into `event.unknown`."""
    max_distance_km: Annotated[float, Field(ge=0.5, le=2000.0)] | None = None
    """How far out to look. By default 1,200 km, and less for an array under 600 m across."""
    air_distance_km: Annotated[float, Field(ge=0.0, le=1000.0)] = 80.0
    """How far an air wave may travel and still join an event. Each km is a wait of 4 s."""
    min_phases: Annotated[int, Field(ge=2)] = 2
    """The fewest arrivals, apart from coda, that make a regional event."""
    teleseisms: bool = True
    """Report a teleseism as an event with no location."""
