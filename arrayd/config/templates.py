"""Site templates: one site a file, written by hand or by `arrayd calibrate`."""

import math
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PlainSerializer,
    PlainValidator,
    PositiveFloat,
    field_validator,
    model_validator,
)

from arrayd.config.mine import AlertSettings, YieldFits
from arrayd.config.model import BandHz, Model
from arrayd.config.rules import Rule
from arrayd.config.signatures import MasterFile, MatchedFieldFile
from arrayd.core.errors import InputError, Problem, Problems
from arrayd.core.geometry import Place
from arrayd.core.phases import Phase
from arrayd.formats.documents import Document, Name, load_document

SHARED_FILE = "phases.yaml"
"""Beside the site files, it holds the phase templates that they share by name."""
ARRAY_SUFFIX = ".array.npz"
"""Ends the name of an array's own calibration, which lies among the site files."""
NEAR_SITE_KM = 15.0
"""A source is a site's if it lies this near the workings, since catalogues err by as much."""

EventType = Literal[
    "explosion",
    "mining explosion",
    "quarry blast",
    "chemical explosion",
    "controlled explosion",
    "industrial explosion",
    "experimental explosion",
    "accidental explosion",
    "nuclear explosion",
    "blasting levee",
    "road cut",
    "anthropogenic event",
    "induced or triggered event",
    "rock burst",
    "collapse",
    "mine collapse",
    "cavity collapse",
    "earthquake",
    "ice quake",
    "landslide",
    "rockslide",
    "snow avalanche",
    "volcanic eruption",
    "sonic boom",
    "other event",
]


def _in_order(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] > limits[1]:
        raise ValueError(f"{limits[0]:g} is above {limits[1]:g}; write [least, most]")
    return limits


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; write it as Europe/Stockholm") from None
    return name


def _circle(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else (value, value)


def _equal_weights(value: Any) -> Any:
    is_list = isinstance(value, list) and all(isinstance(hour, int | str) for hour in value)
    return dict.fromkeys(value, 1.0) if is_list else value


def _resolved(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError(f"no shared phase is named {value!r}; define it in {SHARED_FILE}")
    return {} if value is None else value


def _as_rule(value: Any) -> Rule:
    if not isinstance(value, str | Rule):
        raise ValueError("a rule is one line of text; write it as Pn and (Sn or Lg)")
    return Rule(str(value))


Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Range = Annotated[tuple[float, float], AfterValidator(_in_order)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
Hour = Annotated[int, Field(ge=0, le=23)]
_Bound = Annotated[float, Field(ge=1e-5, le=10)]


class BandTemplate(Model):
    """A phase as it measures in one band. Give the direction only if it was measured here."""

    band_hz: BandHz
    """The fixed band of the f-k analysis."""
    backazimuth_deg: Annotated[float, Field(ge=0, le=360)] | None = None
    """As measured on the site's events, with no correction."""
    velocity_km_s: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    """The apparent velocity, as measured on the site's events."""
    bounds_s_km: Annotated[
        tuple[_Bound, _Bound] | None,
        BeforeValidator(_circle, json_schema_input_type=float | tuple[float, float] | None),
    ] = None
    """How far 95% of the site's slownesses stray: a radius, or [along, across] the path."""
    sensors: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """Station codes, channel ids or globs of a sub-array. By default, every sensor."""

    @model_validator(mode="after")
    def _whole_direction(self) -> Self:
        if (self.backazimuth_deg is None) != (self.velocity_km_s is None):
            raise ValueError("half a direction; give both backazimuth_deg and velocity_km_s")
        return self


class PhaseTemplate(Model):
    """One phase at one array. What is left out comes from the velocity model."""

    travel_time_s: Annotated[float, Field(gt=0, le=20_000)] | None = None
    """From the origin to the onset at the array."""
    celerity_km_s: Annotated[float, Field(ge=0.1, le=10)] | None = None
    """Distance over travel time, in place of `travel_time_s`: for Lg and the air wave."""
    tolerance_s: Annotated[float, Field(gt=0, le=1000)] | None = None
    """How far the onset may lie from its time, once the first P has fixed the origin."""
    window_s: Annotated[float, Field(gt=0, le=120)] | None = None
    """The length of the f-k window."""
    min_snr: NonNegativeFloat | None = None
    """The least signal-to-noise ratio of an onset."""
    min_rel_power: Annotated[float, Field(ge=0, le=1)] | None = None
    """The least relative power of the f-k peak."""
    bands: tuple[BandTemplate, ...] = ()
    """The best band, then its fallbacks. A lone band is given two higher fallbacks."""

    @model_validator(mode="after")
    def _one_time(self) -> Self:
        if self.travel_time_s and self.celerity_km_s:
            raise ValueError("the time is given twice; keep travel_time_s or celerity_km_s")
        return self


class ArrayTemplate(Model):
    """A site as one array sees it."""

    latitude: Latitude | None = None
    """Of the array when it was calibrated. An array that stands elsewhere is not calibrated."""
    longitude: Longitude | None = None
    """Of the array when it was calibrated."""
    usual_snr: Range | None = None
    """Of the first P. An event outside this range needs review, unless `usual_ml` judges it."""
    snr: tuple[PositiveFloat, Annotated[float, Field(ge=1.05, le=1000)]] | None = None
    """The first P's median SNR, and the factor that is one standard deviation. It ranks sites."""
    surface_velocity_km_s: PositiveFloat | None = None
    """Of the elevation corrections that the slownesses were measured with, if any."""
    phases: dict[
        Literal[Phase, "P"],
        Annotated[
            PhaseTemplate,
            BeforeValidator(_resolved, json_schema_input_type=PhaseTemplate | str | None),
        ],
    ] = Field(default_factory=dict)
    """Each is a phase template, the name of one in phases.yaml, or empty for the model's."""

    @model_validator(mode="after")
    def _whole_place(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("half a place; give both latitude and longitude, or neither")
        return self

    @property
    def place(self) -> Place | None:
        if self.latitude is None or self.longitude is None:
            return None
        return Place(self.latitude, self.longitude)


class SiteTemplate(Model):
    """A place whose events repeat. Its id and coordinates are enough to start with."""

    version: Literal[1]
    """Of this format."""
    site: Name
    """The id, which goes into topics and file names."""
    name: str | None = None
    """For people to read: any text."""
    group: Name | None = None
    """The district: sites too close together for slowness alone to tell apart."""
    latitude: Latitude
    """In degrees north."""
    longitude: Longitude
    """In degrees east."""
    diameter_km: Annotated[float, Field(ge=0, le=200)] = 2.0
    """Of the workings. It widens the bounds and tolerances that come from the model."""
    event_type: EventType | None = None
    """The QuakeML type that the site's events are suspected to be."""
    events_per_day: PositiveFloat = 0.1
    """The prior, when sites compete for one signal."""
    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"
    """The IANA time zone of `hours`."""
    hours: Annotated[
        Annotated[dict[Hour, PositiveFloat], Field(min_length=1)] | None,
        BeforeValidator(
            _equal_weights, json_schema_input_type=list[Hour] | dict[str, PositiveFloat] | None
        ),
    ] = None
    """The local hours of blasting: a list, or each hour's weight. Other hours need review."""
    weekdays: Annotated[dict[Weekday, PositiveFloat], Field(min_length=1)] | None = None
    """Each local weekday's weight. With `hours`, it ranks the sites if the schedule is in use."""
    usual_ml: Range | None = None
    """An event whose magnitude lies outside this range needs review."""
    rule: Annotated[
        Rule, PlainValidator(_as_rule, json_schema_input_type=str), PlainSerializer(str)
    ] = Field(default="P and S", validate_default=True)
    """The phases that identify an event, such as `Pn and (Sn or Lg)` or `ARCES.Pn and APA.P`."""
    arrays: dict[Name, ArrayTemplate] = Field(default_factory=dict)
    """By name. An array that is not listed uses the velocity model's phases."""
    matched_field: tuple[MatchedFieldFile, ...] = ()
    """Files from `arrayd calibrate --waveforms`, one an array, which tell neighbours apart."""
    masters: tuple[MasterFile, ...] = ()
    """Files of master events, whose repeats are found by correlation."""
    yield_fits: YieldFits = Field(default=(), alias="yield")
    """Fits of yield to magnitude, from `arrayd mine yield`. Events then carry a yield."""
    alerts: AlertSettings | None = None
    """When a blast raises an alert, after which the site's events go to review."""
    made_from: tuple[str, ...] = ()
    """The events and measurements behind the numbers, in words."""

    @field_validator("site")
    @classmethod
    def _not_reserved(cls, site: str) -> str:
        if site.casefold() == "unknown":
            raise ValueError("`unknown` is the topic of events with no site; choose another id")
        if f"{site.casefold()}.yaml" == SHARED_FILE:
            raise ValueError(f"{SHARED_FILE} holds the shared phases; choose another id")
        return site

    @property
    def place(self) -> Place:
        return Place(self.latitude, math.remainder(self.longitude, 360.0))

    @property
    def reach_km(self) -> float:
        return NEAR_SITE_KM + self.diameter_km / 2

    def is_calibrated_at(self, array: str) -> bool:
        """Whether it holds a slowness that was measured there."""
        phases = self.arrays[array].phases.values() if array in self.arrays else ()
        return any(band.velocity_km_s for phase in phases for band in phase.bands)


def site_at(place: Place, sites: Iterable[SiteTemplate]) -> SiteTemplate | None:
    """The nearest site that a source there would count as."""
    near = [(km, s.site, s) for s in sites if (km := place.path_to(s.place)[0]) <= s.reach_km]
    return min(near, key=lambda each: each[:2])[2] if near else None


class SharedPhases(Model):
    """The file phases.yaml."""

    version: Literal[1]
    """Of this format."""
    phases: dict[str, PhaseTemplate]
    """Phase templates, by the names that the site files in this folder use."""


def load_templates(paths: Iterable[str | PathLike[str]]) -> tuple[SiteTemplate, ...]:
    """The sites in these folders and files, in order of id. Raises with every problem found."""
    problems = Problems()
    shared: dict[Path, Mapping[str, PhaseTemplate]] = {}
    found: dict[str, tuple[SiteTemplate, Path]] = {}
    for file in _each_file(paths, problems):
        if file.parent not in shared:
            shared[file.parent] = _load_shared(file.parent / SHARED_FILE, problems)
        try:
            document = load_document(file)
            _share(document, shared[file.parent])
            site = document.validate(SiteTemplate)
        except InputError as error:
            problems += error.problems
            continue
        # Ids become file names, and some file systems do not tell case apart.
        first, first_file = found.setdefault(site.site.casefold(), (site, file))
        if first is not site:
            cause = f"{site.site!r} is also the site of {first_file}"
            problems.append(document.problem(("site",), cause, "give each site its own id"))
    problems.refuse()
    return tuple(found[key][0] for key in sorted(found))


def _each_file(paths: Iterable[str | PathLike[str]], problems: Problems) -> Iterator[Path]:
    seen: set[Path] = set()
    for path in map(Path, paths):
        files = site_files(path) if path.is_dir() else [path]
        if not path.exists():
            problems.append(Problem("no such file or folder", "check the path", path))
            continue
        if array_files(path):
            files = files if path.is_dir() else []
        elif not files:
            problems.append(Problem("no templates here", "add a .yaml file for each site", path))
        for file in files:
            if file.resolve() not in seen:
                seen.add(file.resolve())
                yield file


def site_files(folder: Path) -> list[Path]:
    files = (path for path in folder.iterdir() if path.suffix.lower() in (".yaml", ".yml"))
    return sorted(f for f in files if f.name != SHARED_FILE and not f.name.startswith("."))


def array_files(path: Path) -> list[Path]:
    """The arrays' own calibrations in a folder, or the file itself if it is one."""
    files = sorted(path.iterdir()) if path.is_dir() else [path] * path.exists()
    return [f for f in files if f.name.endswith(ARRAY_SUFFIX) and not f.name.startswith(".")]


def _load_shared(file: Path, problems: Problems) -> Mapping[str, PhaseTemplate]:
    if file.exists():
        with problems.gathered():
            return load_document(file).validate(SharedPhases).phases
    return {}


def _share(document: Document, shared: Mapping[str, PhaseTemplate]) -> None:
    """Put shared phases in place of their names. Validation reports whatever is malformed."""
    arrays = document.data.get("arrays") if isinstance(document.data, dict) else None
    for array in arrays.values() if isinstance(arrays, dict) else ():
        phases = array.get("phases") if isinstance(array, dict) else None
        if isinstance(phases, dict):
            phases.update({k: shared.get(v, v) for k, v in phases.items() if isinstance(v, str)})
