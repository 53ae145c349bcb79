"""The sections of a site template that say what follows a blast: its yield, and alerts."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from arrayd.config.model import Model

Magnitude = Literal["ml", "mc"]


class YieldFit(Model):
    """log10 of the yield in tonnes, as a line in magnitude. `arrayd mine yield` prints one."""

    predictors: tuple[Magnitude, ...] = Field(min_length=1)
    """The magnitudes that it needs: `ml`, `mc` (coda) or both."""
    intercept: float
    """log10 of the yield at magnitude zero."""
    slopes: tuple[float, ...]
    """One for each predictor."""
    scatter: PositiveFloat | None = None
    """The standard deviation of log10 yield about the line, which gives the interval."""
    valid_t: tuple[PositiveFloat, PositiveFloat] | None = None
    """The yields that it was fitted to. An estimate outside them is marked as extrapolated."""

    @model_validator(mode="after")
    def _one_slope_each(self) -> Self:
        if not len(self.slopes) == len(self.predictors) == len(set(self.predictors)):
            raise ValueError("the slopes do not match the predictors; give one slope for each")
        return self


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, dict | YieldFit) else value


YieldFits = Annotated[
    tuple[YieldFit, ...],
    BeforeValidator(_listed, json_schema_input_type=YieldFit | tuple[YieldFit, ...]),
]
"""One fit, or several of which an event takes the first that it has the magnitudes for."""


class ZoneParameters(Model):
    """How far triggered events reach. The defaults are Khibiny's (Motorin and others, 2023)."""

    productivity: PositiveFloat = 0.64
    """L: the mean number of events that a blast triggers within 1.5 magnitude units of its own."""
    radial_decay_per_km: PositiveFloat = 4.61
    """s: how fast their number falls with epicentral distance."""
    radial_start_km: NonNegativeFloat = 0.03
    """r0: the distance from which it falls."""
    vertical_decay_per_km: PositiveFloat | None = 13.78
    """s for the distance in depth. Null where depths are unknown."""
    vertical_start_km: NonNegativeFloat | None = 0.12
    """h0: the distance in depth from which it falls."""

    @property
    def least_probability(self) -> float:
        """Equation 5 at its smallest distance, which is the chance of no triggered event."""
        return 1.0 / (1.0 + self.productivity)


class AlertSettings(Model):
    """When a blast raises an alert, and what the alert says."""

    threshold: dict[Magnitude, float] = Field(min_length=1)
    """By magnitude, such as `{ml: 2.0}`. `mc` decides only for a blast that has no `ml`."""
    period_h: float = Field(2.0, gt=0, le=744)
    """How long the alert lasts, from the blast's origin time."""
    probability: float = Field(0.97, gt=0, lt=1)
    """The chance that the blast triggers nothing beyond the alert's radius, or its height."""
    zone: ZoneParameters = ZoneParameters()
    """The site's own parameters, from `arrayd mine zone CATALOGUE`."""

    @model_validator(mode="after")
    def _zone_exists(self) -> Self:
        if self.probability < self.zone.least_probability:
            raise ValueError(
                f"a probability of {self.probability:g} is below the range of the zone's equation; "
                f"give one above {self.zone.least_probability:.3f}"
            )
        if self.zone.vertical_decay_per_km is None or self.zone.vertical_start_km is None:
            raise ValueError(
                "an alert needs a height; leave the vertical keys out to use Khibiny's"
            )
        return self
