"""What every settings model shares."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, PositiveFloat


class Model(BaseModel):
    """Frozen, with no unknown keys. A field's docstring is its entry in the settings reference."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _ascending(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] >= band[1]:
        raise ValueError(f"{band[0]:g} Hz is not below {band[1]:g} Hz; write [low, high]")
    return band


BandHz = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_ascending)]
