"""Settings of the page, its API and the waveforms kept for it."""

from pydantic import NonNegativeFloat

from arrayd.config.model import Model


class WebSettings(Model):
    """The page needs none of these."""

    hosts: tuple[str, ...] = ()
    """Names by which browsers reach the page, besides `localhost`, addresses and the host in
    `http`. A request under any other name is refused."""
    keep_waveforms_mb: NonNegativeFloat = 2000.0
    """The disk space for the events' waveforms. The oldest go first, and those of confirmed
    events last. Zero keeps none."""
