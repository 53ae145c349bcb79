"""One-dimensional velocity models: layers, a law of slowness against distance, or both."""

from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from arrayd.config.model import Model
from arrayd.config.shipped import shipped
from arrayd.core.errors import InputError, Problem
from arrayd.formats.documents import load_document, path_from

SHIPPED = ("barey", "khibiny")

Speed = Annotated[float, Field(ge=0.05, le=15.0)]
Depth = Annotated[float, Field(ge=0.0, le=2900.0)]


class Layer(Model):
    """The velocities at one depth."""

    depth_km: Depth
    """Below the surface."""
    vp_km_s: Speed
    """The P velocity at this depth."""
    vs_km_s: Speed
    """The S velocity at this depth."""

    @model_validator(mode="after")
    def _s_is_slower(self) -> Self:
        if self.vs_km_s >= self.vp_km_s:
            raise ValueError("vs_km_s is not below vp_km_s; see whether they are swapped")
        return self


class WaveLaw(Model):
    """The travel time over R km is R * (slowness_s_km + gradient_s_km2 * R)."""

    slowness_s_km: Annotated[float, Field(ge=0.05, le=20.0)]
    """The slowness at the source."""
    gradient_s_km2: float = 0.0
    """How the mean slowness changes with each km."""


class SlownessLaw(Model):
    """Mean slowness as a straight line in distance."""

    p: WaveLaw
    """The law for P."""
    s: WaveLaw
    """The law for S."""
    max_distance_km: Annotated[float, Field(gt=0.0, le=1000.0)]
    """The law is never used beyond this distance."""

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        for distance_km in (0.0, self.max_distance_km):
            p, s = (w.slowness_s_km + 2 * w.gradient_s_km2 * distance_km for w in (self.p, self.s))
            if not 0 < p < s:
                raise ValueError(
                    f"at {distance_km:g} km, P and S - P do not both grow with distance; "
                    "check the numbers, or lower max_distance_km"
                )
        return self


class ModelErrors(Model):
    """How far the Earth departs from the model along an uncalibrated path, at one sigma."""

    time_percent: Annotated[float, Field(ge=0.0, le=50.0)] = 1.0
    """Of a travel time. Lg has 1.5 times as much, Rg 6 times and an air wave 7 times."""
    backazimuth_deg: Annotated[float, Field(ge=0.0, le=45.0)] = 3.5
    """Shared by all phases at one array."""
    slowness_percent: Annotated[float, Field(ge=0.0, le=100.0)] = 10.0
    """Of a slowness."""


class VelocityModel(Model):
    """A one-dimensional velocity model."""

    version: Literal[1] = 1
    """Of this format."""
    layers: tuple[Layer, ...] = ()
    """Velocities from the surface down, linear between rows. A depth given twice is a step."""
    conrad_km: Depth | None = None
    """Pg and Sg turn above this depth, Pb and Sb below it. By default the crust is one."""
    moho_km: Depth | None = None
    """Pn and Sn turn below this depth. By default, where Vp first reaches 7.6 km/s."""
    lg_km_s: Speed | None = None
    """The group velocity of the Lg onset. By default Lg arrives with Sg."""
    rg_km_s: Speed | None = None
    """The group velocity of Rg. By default 0.85 of Vs at the surface."""
    celerity_km_s: Annotated[float, Field(ge=0.15, le=0.4)] = 0.30
    """Distance over travel time of an air wave."""
    slowness_law: SlownessLaw | None = None
    """Replaces the layers at short distances."""
    source_depth_km: Annotated[float, Field(ge=0.0, le=200.0)] = 0.0
    """The depth at which events are located."""
    errors: ModelErrors = ModelErrors()
    """What the locator adds to the errors of the measurements."""
    extends: str | None = None
    """A shipped model, or a file, that gives whatever this one leaves out."""

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if not (self.layers or self.slowness_law or self.extends):
            raise ValueError("the model is empty; give `layers` or a `slowness_law`")
        depths = [layer.depth_km for layer in self.layers]
        if depths and depths[0] != 0:
            raise ValueError("the layers do not start at the surface; add a row at depth_km 0")
        for above, below in pairwise(depths):
            if below < above:
                raise ValueError(f"{below:g} km follows {above:g} km; list the layers downwards")
        if self.moho_km == 0 or self.conrad_km == 0:
            raise ValueError("conrad_km and moho_km must lie below the surface")
        if self.conrad_km and self.moho_km and self.conrad_km >= self.moho_km:
            raise ValueError("conrad_km is not above moho_km")
        return self


def load_velocity_model(name_or_path: str | Path = "barey") -> VelocityModel:
    """A shipped model by its name, or a user's by its path."""
    if str(name_or_path) in SHIPPED:
        return _load_shipped(str(name_or_path))
    return _load(Path(name_or_path), ())


@lru_cache
def _load_shipped(name: str) -> VelocityModel:
    return _load(shipped("models", f"{name}.yaml"), ())


def _load(path: Path, extended_by: tuple[Path, ...]) -> VelocityModel:
    if not path.is_file():
        remedy = f"give a YAML file, or one of {', '.join(SHIPPED)}"
        raise InputError(Problem("no such velocity model", remedy, file=path))
    document = load_document(path)
    model = document.validate(VelocityModel)
    if model.extends is None:
        return model
    if path.resolve() in extended_by:
        raise InputError(document.problem(("extends",), "the model extends itself", "remove it"))
    if model.extends in SHIPPED:
        base = _load_shipped(model.extends)
    else:
        base = _load(path_from(path.parent, model.extends), (*extended_by, path.resolve()))
    own = {name: getattr(model, name) for name in model.model_fields_set - {"extends"}}
    return base.model_copy(update=own)
