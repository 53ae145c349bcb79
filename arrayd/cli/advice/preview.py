"""What the daemon would do with a config, found without data and without touching anything."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from arrayd.config.array_calibration import ArrayCalibration
from arrayd.config.channels import code_of
from arrayd.config.inventory import Inventory
from arrayd.config.processing import DetectionSettings
from arrayd.config.settings import Config
from arrayd.config.templates import SiteTemplate
from arrayd.config.velocity import load_velocity_model
from arrayd.core.errors import InputError, Problem, Problems
from arrayd.core.geometry import ArrayGeometry, spreads_km
from arrayd.core.records import Band
from arrayd.detect.recipe import BandRecipe, Recipe, derive_recipe
from arrayd.formats.documents import Document, load_document
from arrayd.identify.distant_sites import expect_alone
from arrayd.identify.expected import ExpectedPhase, expect
from arrayd.ingest.archive import ArrayInput
from arrayd.locate.traveltimes import TravelTimes
from arrayd.service.setup import Setup, load_daemon, load_setup

_RATES_HZ = {"F": 1000.0, "G": 1000.0, "C": 250.0, "D": 250.0, "E": 100.0, "H": 100.0}
"""A usual rate for each SEED band code."""
_USUAL_KM_S = {"seismic": 7.0, "infrasound": 0.34}


@dataclass(frozen=True, slots=True)
class BandPreview:
    band_hz: Band
    beams: int
    resolution_s_km: float | None
    """The half-power radius of the array's response, in its worst direction."""
    resolution_deg: float | None
    """The same in backazimuth, for a regional P wave or for sound."""


@dataclass(frozen=True, slots=True)
class ArrayPreview:
    geometry: ArrayGeometry
    inventory: Inventory
    rate_hz: float
    rate_is_assumed: bool
    bands: tuple[BandPreview, ...] = ()
    detection: DetectionSettings | None = None
    """The recipe in full. A local network has none."""


@dataclass(frozen=True, slots=True)
class SitePath:
    """One site from one array. With no phases, the array does not watch it."""

    site: SiteTemplate
    array: str
    distance_km: float
    backazimuth_deg: float
    phases: tuple[ExpectedPhase, ...]


@dataclass(frozen=True, slots=True)
class Preview:
    document: Document
    config: Config
    arrays: tuple[ArrayPreview, ...]
    templates: tuple[SiteTemplate, ...]
    site_paths: tuple[SitePath, ...]
    notes: tuple[Problem, ...]
    """What would be a fault if an assumption holds."""
    calibrations: tuple[ArrayCalibration, ...]


def preview(path: Path, rate_hz: float | None = None) -> Preview:
    """Raises InputError with every fault. `rate_hz` serves where the inventory gives no rate."""
    document, notes, problems, arrays = load_document(path), [], Problems(), []
    if _only_replays(document):
        config = document.validate(Config)
        setup = load_setup(config)
        remedy = "to `run` it, add a source to each array, and a state_dir"
        notes.append(Problem("this config serves only `replay`", remedy, path))
    else:
        config, setup = load_daemon(path)
    for array in setup.arrays:
        arrays.append(seen := _sensors(array, rate_hz))
        try:
            arrays[-1] = _with_recipe(seen, setup)
        except InputError as error:
            found = [_placed(problem, document) for problem in error.problems]
            rests_on_rate = seen.rate_is_assumed and "Nyquist" in str(error)
            (notes if rests_on_rate else problems).extend(found)
    problems.refuse()
    times = TravelTimes(load_velocity_model(config.velocity_model))
    site_paths = [_site_path(site, array, times) for site in setup.templates for array in arrays]
    return Preview(
        document,
        config,
        tuple(arrays),
        setup.templates,
        tuple(site_paths),
        tuple(notes),
        setup.calibrations,
    )


def _only_replays(document: Document) -> bool:
    arrays = document.data.get("arrays")
    sections = arrays.values() if isinstance(arrays, dict) else ()
    sources = any(isinstance(array, dict) and "source" in array for array in sections)
    return not sources and not {"state_dir", "publish", "history", "http"} & set(document.data)


def _placed(problem: Problem, document: Document) -> Problem:
    keys = problem.field.split(".") if problem.field else ()
    return problem if problem.file else document.problem(keys, problem.cause, problem.remedy)


def _sensors(array: ArrayInput, rate_hz: float | None) -> ArrayPreview:
    assert array.inventory is not None
    geometry = array.listed()
    epochs = [array.inventory.epoch(sensor.id) for sensor in geometry.sensors]
    stated = Counter(epoch.rate_hz for epoch in epochs if epoch and epoch.rate_hz)
    if stated or rate_hz:
        known = rate_hz if rate_hz and not stated else stated.most_common(1)[0][0]
        return ArrayPreview(geometry, array.inventory, known, False)
    code = code_of(geometry.sensors[0].id) or code_of((array.channels or [""])[0])
    assumed = _RATES_HZ.get(code[:1], 40.0 if geometry.kind == "seismic" else 20.0)
    return ArrayPreview(geometry, array.inventory, assumed, True)


def _with_recipe(array: ArrayPreview, setup: Setup) -> ArrayPreview:
    settings = setup.processing.arrays[array.geometry.name]
    if settings.local:
        setup.engine().prepare(array.geometry, array.rate_hz)  # it refuses what `run` would
        return array
    recipe = derive_recipe(array.geometry, array.rate_hz, settings.detection)
    bands = tuple(_band(band, recipe) for band in recipe.bands)
    return replace(array, bands=bands, detection=recipe.as_settings())


def _band(band: BandRecipe, recipe: Recipe) -> BandPreview:
    beams = sum(len(ring.slownesses) for ring in band.rings)
    across_km = spreads_km(recipe.geometry)[0]
    if across_km < 1e-4:
        return BandPreview(band.band_hz, beams, None, None)
    # Near its peak the response is exp(-(2 pi f s spread)^2).
    radius = math.sqrt(math.log(2)) / (math.pi * sum(band.band_hz) * across_km)
    sine = radius * _USUAL_KM_S[recipe.geometry.kind] / 2
    degrees = round(2 * math.degrees(math.asin(sine)), 1) if sine < 1 else None
    return BandPreview(band.band_hz, beams, float(f"{radius:.2g}"), degrees)


def _site_path(site: SiteTemplate, array: ArrayPreview, times: TravelTimes) -> SitePath:
    geometry = array.geometry
    phases = expect(
        site,
        geometry.name,
        geometry.reference,
        array.rate_hz,
        times,
        kind=geometry.kind,
        aperture_km=geometry.aperture_km,
    )
    phases = tuple(filter(None, [expect_alone(site, geometry)])) or phases
    return SitePath(site, geometry.name, *geometry.reference.path_to(site.place), phases)
