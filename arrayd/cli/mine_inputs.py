"""What the `mine` commands read: the wanted part of a catalogue, or one sensor's pulse."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from arrayd.api.arguments import ArrayRecording
from arrayd.config.earth import NOWHERE
from arrayd.config.inventory import read_inventory
from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.time import Time, iso, ns, sample_index
from arrayd.mine.catalogue import Catalogue, from_bulletin, sized_by_charge
from arrayd.mine.source import GroundMotion
from arrayd.store import catalogue as listed

log = logging.getLogger(__name__)

_MISLOCATION_KM = 10.0  # how far from its mine a regional bulletin may put a blast
_REACH_SAMPLES = 20_000
_MIN_NOISE = 32


@dataclass(frozen=True, slots=True)
class CatalogueFilter:
    site: str | None = None
    templates: Sequence[Path] | None = None
    near: tuple[float, float, float] | None = None
    """Latitude, longitude and a radius in km."""
    start: Time | None = None
    end: Time | None = None
    scale: str | None = None

    def template(self) -> SiteTemplate | None:
        """Of the site, from the given templates or else the shipped ones."""
        sites = load_templates(self.templates or [shipped("templates")]) if self.site else ()
        return next((s for s in sites if s.site.casefold() == str(self.site).casefold()), None)


def read_catalogue(path: Path, selection: CatalogueFilter) -> Catalogue:
    """`path` is a bulletin or a state folder. Raises InputError if nothing is left."""
    catalogue = from_bulletin(listed.read_catalogue(path), selection.scale)
    if not len(catalogue):
        raise InputError(Problem("holds no events", "give a catalogue with some", path))
    chosen = _select(catalogue, selection)
    if not len(chosen):
        cause = f"none of its {len(catalogue)} events is selected"
        raise InputError(Problem(cause, "widen --site, --near, --start or --end", path))
    return chosen


def read_blasts_and_events(
    path: Path, blasts_path: Path | None, selection: CatalogueFilter
) -> tuple[Catalogue, Catalogue]:
    """Every row of `blasts_path` is a blast. Without it, `event_type` tells them from the rest."""
    catalogue = read_catalogue(path, selection)
    blasts, events = catalogue[catalogue.is_blast], catalogue[~catalogue.is_blast]
    if blasts_path:
        blasts = read_catalogue(blasts_path, selection)
        blasts = replace(blasts, is_blast=np.ones(len(blasts), bool))
    if not len(blasts):
        remedy = "give blasts an event_type of explosion, or list them in --blasts FILE"
        raise InputError(Problem("holds no blasts", remedy, path))
    if not len(events):
        raise InputError(Problem("holds nothing but blasts", "add the other events", path))
    if blasts.is_geographic != events.is_geographic:
        cause = "the blasts and the events are placed in different coordinates"
        raise InputError(Problem(cause, "give both latitude and longitude, or both x_m and y_m"))
    return sized_by_charge(blasts), events


def _select(catalogue: Catalogue, selection: CatalogueFilter) -> Catalogue:
    keep = np.ones(len(catalogue), bool)
    if selection.start is not None:
        keep &= catalogue.time >= selection.start
    if selection.end is not None:
        keep &= catalogue.time < selection.end
    if selection.near:
        keep &= _within(catalogue, Place(*selection.near[:2]), selection.near[2])
    if selection.site and any(catalogue.site):
        keep &= np.array([str(s).casefold() == selection.site.casefold() for s in catalogue.site])
    elif selection.site:
        if (site := selection.template()) is None:
            cause = f"the catalogue names no sites, and no template is of {selection.site!r}"
            raise InputError(Problem(cause, "give --templates, or --near", field="--site"))
        keep &= _within(catalogue, site.place, site.diameter_km / 2 + _MISLOCATION_KM)
    return catalogue[keep]


def _within(catalogue: Catalogue, place: Place, radius_km: float) -> Any:
    if not catalogue.is_geographic:
        raise InputError(Problem("the catalogue has no latitudes", "leave out --near and --site"))
    return catalogue.distances_km(place) <= radius_km


def read_pulse(
    paths: Sequence[str],
    inventory: Path | None,
    channels: str | None,
    onset: Time,
    gain: float,
    units: str | None,
    length_s: float | None,
) -> GroundMotion:
    """One channel, or the components of one sensor, up to the nearest gap on each side."""
    span = onset - ns(1.0), onset + ns(1.0)
    if inventory and gain != 1.0:
        raise InputError(Problem("--inventory gives the gain", "leave out one", field="--gain"))
    known = read_inventory(inventory, NOWHERE) if inventory else None
    recording = ArrayRecording(paths, known, channels, span, False, in_counts=gain != 1.0)
    stations = sorted(
        {one.id[:-1] if "." in one.id else f"*.{one.id}.*.??" for one in recording.geometry.sensors}
    )
    if len(stations) > 1:
        cause = f"the waveforms are of {len(stations)} sensors, and the distance is of one"
        raise InputError(Problem(cause, f"choose it with --channels '{stations[0]}?'"))
    reach = ns(max(_REACH_SAMPLES / recording.rate_hz, 3.0 * (length_s or 0.0)))
    block = recording.cut(onset - reach, onset + reach)
    at = sample_index(onset, block.rate_hz) - block.first
    gaps = np.flatnonzero(~np.isfinite(block.data).all(axis=0))
    first = int(gaps[gaps < at].max(initial=-1)) + 1
    stop = int(gaps[gaps >= at].min(initial=block.data.shape[1]))
    if stop - at < 16:
        raise InputError(Problem(f"there are no data after {iso(onset)}", "check --onset"))
    if at - first < _MIN_NOISE:
        log.warning("there is no noise before the onset, so every frequency is taken as usable")
    if block.geometry.units in ("nm/s", "nm/s2"):  # by the inventory or the waveforms' own headers
        gain, units = 1e9, block.geometry.units
    elif units is None:
        remedy = "give --units and --gain, or an --inventory with gains"
        raise InputError(Problem("the samples' units are not known", remedy, field="--units"))
    shapes = [known and known.response(sensor.id, onset) for sensor in block.geometry.channels]
    responses = [shape.at if shape else None for shape in shapes]
    samples = block.data[:, first:stop].astype(float) / gain
    return GroundMotion(
        samples, block.rate_hz, at - first, units.endswith("s2"), responses=responses
    )
