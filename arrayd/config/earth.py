"""Three-dimensional velocity models: flat layers, with bodies and voids set into them.

Coordinates are in metres, with x east, y north and z down.
"""

import math
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeInt, PositiveFloat, model_validator

from arrayd.config.model import Model
from arrayd.config.shipped import shipped
from arrayd.config.velocity import Speed
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.formats.documents import load_model

SHIPPED = ("khibiny-3d",)
_USUAL_NODES = 300_000
_MAX_NODES = 30_000_000


def _rising(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError(f"{span[0]:g} m is not below {span[1]:g} m; write [least, most]")
    return span


Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
Span = Annotated[tuple[Metres, Metres], AfterValidator(_rising)]
Point = tuple[Metres, Metres, Metres]


class Box(Model):
    x: Span
    """From west to east."""
    y: Span
    """From south to north."""
    z: Span
    """From top to bottom."""

    @property
    def spans(self) -> tuple[tuple[float, float], ...]:
        return self.x, self.y, self.z


class Ellipsoid(Model):
    centre: Point
    """x, y and z."""
    radii: tuple[PositiveFloat, PositiveFloat, PositiveFloat]
    """Along x, y and z."""


class Prism(Model):
    outline: tuple[tuple[Metres, Metres], ...] = Field(min_length=3)
    """The corners of a polygon, each [x, y]."""
    z: Span
    """Its top and bottom."""


class Mesh(Model):
    """A closed surface of triangles, which can bound any shape."""

    vertices: tuple[Point, ...] = Field(min_length=4)
    """Each is [x, y, z]."""
    faces: tuple[tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt], ...] = Field(min_length=4)
    """Each is three vertices, counted from 0."""

    @model_validator(mode="after")
    def _is_closed(self) -> Self:
        if (last := max(map(max, self.faces))) >= len(self.vertices):
            raise ValueError(f"there is no vertex {last}; count them from 0")
        loose: set[frozenset[Point]] = set()
        for a, b, c in self.faces:
            for ends in ((a, b), (b, c), (c, a)):
                loose ^= {frozenset(self.vertices[end] for end in ends)}
        if any(len(edge) == 2 for edge in loose):
            raise ValueError("the surface has a hole; every edge must join two faces")
        return self


class FlatLayer(Model):
    top_m: Metres
    """Its top. The first layer also fills everything above."""
    vp_km_s: Speed
    """The velocity of P."""
    vs_km_s: Speed
    """The velocity of S."""

    @model_validator(mode="after")
    def _s_lags(self) -> Self:
        _check_order(self.vp_km_s, self.vs_km_s)
        return self


def _check_order(vp_km_s: float, vs_km_s: float) -> None:
    if vs_km_s >= vp_km_s:
        raise ValueError(f"S ({vs_km_s:g} km/s) is not slower than P; see whether they are swapped")


class Body(Model):
    """One shape, of rock or of nothing. Where bodies overlap, the later one holds."""

    name: str | None = None
    """For people to read."""
    void: bool = False
    """No wave crosses it."""
    vp_km_s: Annotated[float, Field(ge=0, le=15)] | None = None
    """The velocity of P. Zero makes a void too."""
    vs_km_s: Annotated[float, Field(ge=0, le=15)] | None = None
    """The velocity of S, which is zero in water."""
    box: Box | None = None
    """Its shape, if it is a box."""
    ellipsoid: Ellipsoid | None = None
    """Its shape, if it is an ellipsoid."""
    prism: Prism | None = None
    """Its shape, if it has upright sides."""
    mesh: Mesh | None = None
    """Its shape, if it is any other."""

    @model_validator(mode="after")
    def _one_shape_of_one_thing(self) -> Self:
        if sum(s is not None for s in (self.box, self.ellipsoid, self.prism, self.mesh)) != 1:
            raise ValueError("a body has one shape; give box, ellipsoid, prism or mesh")
        if self.void or self.vp_km_s == 0:
            if self.vp_km_s or self.vs_km_s:
                raise ValueError("a void has no velocities; remove them")
        elif self.vp_km_s is None or self.vs_km_s is None:
            raise ValueError("the body is of nothing; give vp_km_s and vs_km_s, or `void: true`")
        else:
            _check_order(self.vp_km_s, self.vs_km_s)
        return self


class Origin(Model):
    """Where x, y and z are zero."""

    latitude: float = Field(ge=-90, le=90)
    """In degrees north."""
    longitude: float = Field(ge=-180, le=360)
    """In degrees east."""
    elevation_m: float = 0.0
    """Above sea level."""

    def point_of(self, place: Place, elevation_m: float | None = None) -> Point:
        """With no elevation, the point lies at z = 0."""
        distance_km, azimuth_deg = Place(self.latitude, self.longitude).path_to(place)
        angle, distance_m = math.radians(azimuth_deg), distance_km * 1000.0
        z_m = 0.0 if elevation_m is None else self.elevation_m - elevation_m
        return distance_m * math.sin(angle), distance_m * math.cos(angle), z_m

    def place_of(self, x_m: float, y_m: float) -> Place:
        distance_km, azimuth_deg = math.hypot(x_m, y_m) / 1000.0, math.degrees(math.atan2(x_m, y_m))
        return Place(self.latitude, self.longitude).moved(distance_km, azimuth_deg)


NOWHERE = Origin(latitude=0.0, longitude=0.0)
"""Holds sensors in a mine's coordinates, if its model has no origin. No event is placed by it."""


class EarthModel(Model):
    version: Literal[1]
    """Of this format."""
    name: str | None = None
    """For people to read. Figures carry it."""
    extent_m: Box
    """The volume that holds every sensor and source."""
    layers: tuple[FlatLayer, ...] = Field(min_length=1)
    """From the top down. Velocity is constant within each."""
    bodies: tuple[Body, ...] = ()
    """Shapes that replace the layers' rock."""
    spacing_m: PositiveFloat | None = None
    """The most that grid nodes lie apart. By default, what gives about 300,000 nodes."""
    origin: Origin | None = None
    """Ties the model to latitude, longitude and elevation."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        for above, below in pairwise(layer.top_m for layer in self.layers):
            if below <= above:
                raise ValueError(f"top_m {below:g} follows {above:g}; list the layers downwards")
        sides = [(high - low) / self.step_m + 1 for low, high in self.extent_m.spans]
        if math.prod(sides) > _MAX_NODES:
            raise ValueError(f"the grid would have {math.prod(sides):.2g} nodes; raise spacing_m")
        return self

    @property
    def step_m(self) -> float:
        volume = math.prod(high - low for low, high in self.extent_m.spans)
        return self.spacing_m or math.cbrt(volume / _USUAL_NODES)


def load_earth_model(name_or_path: str | Path) -> EarthModel:
    """A user's model by its path, or a shipped one by its name."""
    path = Path(name_or_path)
    if not path.is_file() and str(name_or_path) in SHIPPED:
        path = shipped("models", f"{name_or_path}.yaml")
    if not path.is_file():
        remedy = f"give a YAML file, or {' or '.join(SHIPPED)}"
        raise InputError(Problem("no such 3-D model", remedy, path))
    return load_model(path, EarthModel)
