"""How live data are taken in."""

from typing import Annotated

from pydantic import Field

from arrayd.config.model import Model


class IngestSettings(Model):
    """Settings of the live sources. An archive needs none."""

    max_lag_s: Annotated[float, Field(ge=0, le=3600)] = 30.0
    """How long, in data time and beyond the length of a record, to wait for a lagging channel."""
    timeout_s: Annotated[float, Field(gt=0, le=3600)] = 15.0
    """How long a server may leave a request unanswered before the connection is made anew."""
    max_retry_s: Annotated[float, Field(gt=0, le=3600)] = 5.0
    """The longest pause between attempts to reach a source."""
    poll_s: Annotated[float, Field(gt=0, le=3600)] = 1.0
    """How often a watched directory is looked at."""
