"""The magnitude scales. The defaults are those in use for Norway."""

from arrayd.config.model import BandHz, Model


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
