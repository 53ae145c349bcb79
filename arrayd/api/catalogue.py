"""A catalogue from a table, QuakeML or our own store, and the part of it that is wanted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.time import Time, parse_time
from arrayd.mine.catalogue import Catalogue, file_rows, from_rows
from arrayd.store import database
from arrayd.store.reader import StoreReader

_MISLOCATION_KM = 10.0  # how far from its mine a regional bulletin may put a blast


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
    """`path` is a table, QuakeML or a state folder. Raises InputError if nothing is left."""
    if path.is_dir() or path.name == database.FILE_NAME:
        rows: Any = _stored_rows(path if path.is_dir() else path.parent)
    else:
        rows = file_rows(path)
    catalogue = from_rows(rows, selection.scale)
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
    return blasts, events


def _stored_rows(state_dir: Path) -> Iterator[dict[str, Any]]:
    with StoreReader(state_dir) as store:
        for event in store.latest("event"):
            details = event.get("details") or {}
            yield {
                **event,
                **(details.get("source") or {}),
                "z_m": details.get("hypocentre", {}).get("z_m"),
                "origin_time": parse_time(event["origin_time"]),
            }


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
