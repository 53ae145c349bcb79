"""Likely mistakes in a config that is valid: what `arrayd check` warns of."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from arrayd.cli.advice.instruments import disagreements
from arrayd.cli.advice.preview import ArrayPreview, Preview, SitePath
from arrayd.config.channels import selects, split_patterns
from arrayd.config.endpoints import is_local
from arrayd.config.inventory import Inventory
from arrayd.config.placement import CHECK, elevation_doubt, placement_doubts, slip_of
from arrayd.config.templates import SiteTemplate
from arrayd.core.errors import Problem, some_of
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.slowness import turn_deg
from arrayd.core.time import iso
from arrayd.dsp.filters import usable_band
from arrayd.identify.expected import MODEL_RANGE_KM, SAME_ARRAY_KM
from arrayd.ingest.fdsn import POLLING, is_service
from arrayd.ingest.layout import ArrayInput

_MAX_BENT_DEG = 45.0


def config_warnings(seen: Preview) -> list[Problem]:
    found = [*seen.notes, *_sockets(seen)]
    for array in seen.arrays:
        found += inventory_warnings(array.geometry, array.inventory, array.detection is None)
        found += _array_settings(array, seen)
    for site in seen.templates:
        found += _site(site, seen)
    found += (p for site_path in seen.site_paths for p in _site_path(site_path, seen))
    return list(dict.fromkeys([*found, *_calibrations(seen)]))


def inventory_warnings(
    geometry: ArrayGeometry, inventory: Inventory, local: bool = False
) -> Iterator[Problem]:
    """What the inventory alone gives away. A `local` network may have any shape and depth."""
    found = [] if local else list(placement_doubts(geometry))
    if not local and len(geometry.sensors) < 3:
        cause = f"{len(geometry.sensors)} sensors give no direction"
        found.append((cause, "an array needs three or more"))
    for cause, remedy in (*found, *_instruments(geometry, inventory)):
        yield Problem(cause, remedy, inventory.path, field=geometry.name)


def _instruments(geometry: ArrayGeometry, inventory: Inventory) -> Iterator[tuple[str, str]]:
    epochs = [epoch for sensor in geometry.channels if (epoch := inventory.epoch(sensor.id))]
    for problem in inventory.conversion(geometry).problems:
        yield f"{problem.field}: {problem.cause}", problem.remedy
    yield from disagreements(geometry, inventory)
    rates = Counter(epoch.rate_hz for epoch in epochs if epoch.rate_hz)
    if len(rates) > 1:
        listed = " and ".join(f"{rate:g}" for rate in sorted(rates))
        yield f"the channels run at {listed} Hz", "pick those of one rate with `channels`"


def _array_settings(array: ArrayPreview, seen: Preview) -> Iterator[Problem]:
    name = array.geometry.name
    settings = seen.config.arrays[name]

    def warning(keys: Sequence[str], cause: str, remedy: str) -> Problem:
        return seen.document.problem(("arrays", name, *keys), cause, remedy)

    for glob in split_patterns(settings.channels or ()):
        if not any(selects(glob.lstrip("!"), id) for id in array.inventory.ids):
            yield warning(
                ["channels"], f"{glob} matches nothing in the inventory", "check the codes"
            )
    picked = {id for id in array.inventory.ids if selects(settings.channels or "!*", id)}
    for problem in array.inventory.lying_down(picked - {one.id for one in array.geometry.channels}):
        yield warning(["channels"], f"{problem.field}: {problem.cause}", problem.remedy)
    for key in ("exclude", "trust"):
        for glob in getattr(settings.quality, key):
            if not any(channel.matches([glob]) for channel in array.geometry.channels):
                yield warning(["quality", key], f"{glob} matches no sensor", "check the code")
    if settings.detection.surface_velocity_km_s and (doubt := elevation_doubt(array.geometry)):
        yield warning(["detection", "surface_velocity_km_s"], *doubt)
    if settings.source and "://" not in settings.source and not Path(settings.source).is_dir():
        yield warning(["source"], f"{settings.source} is not a folder", "check the path")
    if settings.archive and "://" not in settings.archive and not Path(settings.archive).exists():
        yield warning(["archive"], f"{settings.archive} does not exist", "check the path")
    if is_service(settings.source or ""):
        yield warning(["source"], *POLLING.split("; "))
    epochs = [array.inventory.epoch(sensor.id) for sensor in array.geometry.sensors]
    ends = [epoch.end for epoch in epochs if epoch and epoch.end and epoch.end < time.time_ns()]
    if settings.source and len(ends) == len(epochs):
        cause = f"every channel had ended by {iso(max(ends))[:10]}, so its last entry is used"
        yield warning(["inventory"], cause, "for live data, fetch a current inventory")


def source_notes(array: ArrayPreview, seen: Preview) -> Iterator[str]:
    """What is no mistake, but depends on the kind of server."""
    name = array.geometry.name
    settings = seen.config.arrays[name]
    if not any(f"{url}".startswith("seedlink://") for url in (settings.source, settings.archive)):
        return
    requests = ArrayInput(name, array.inventory, settings.channels).requests()
    if vague := sorted({station for network, station, _ in requests if not network.isalnum()}):
        yield (
            f"no exact network code is given for {some_of(vague)}, and SeisComP takes it literally;"
            " arrayd will look it up in the server's list, or else try the server's default"
            " network. To be sure, give `channels` as NET.*"
        )


def _sockets(seen: Preview) -> Iterator[Problem]:
    config = seen.config
    for key in ("publish", "history"):
        if (endpoint := getattr(config, key)) and not is_local(endpoint) and not config.curve:
            cause = "any machine that reaches this port can read the results"
            yield seen.document.problem([key], cause, "add `curve`, or bind to 127.0.0.1")
    if config.http and not is_local(config.http):
        cause = "any machine that reaches this port can open the page"
        yield seen.document.problem(["http"], cause, "bind to 127.0.0.1 behind a proxy")
    if config.publish and not config.history:
        cause = "a subscriber cannot fetch the messages that it misses"
        yield seen.document.problem(["publish"], cause, "add `history`")


def _site(site: SiteTemplate, seen: Preview) -> Iterator[Problem]:
    field = f"site {site.site}"
    named = {term.array for term in site.rule.terms if term.array}
    for name in sorted(named - set(seen.config.arrays)):
        cause = f"the rule names the array {name}, which this config lacks"
        yield Problem(cause, "add it, or change the rule", field=field)
    site_paths = [site_path for site_path in seen.site_paths if site_path.site is site]
    expected = {(s.array, phase.phase) for s in site_paths for phase in s.phases}
    if not site_paths or any(array.detection is None for array in seen.arrays):
        return
    nearest = min(site_paths, key=lambda site_path: site_path.distance_km)
    here = next(a.geometry.reference for a in seen.arrays if a.geometry.name == nearest.array)
    far = nearest.distance_km > MODEL_RANGE_KM and not any(p in ("P", "I") for _, p in expected)
    if far and (slip := slip_of(site.place, here, MODEL_RANGE_KM)):
        yield Problem(f"{nearest.distance_km:,.0f} km from {nearest.array}", slip, field=field)
    elif not expected:
        cause = f"no array watches it, and {nearest.array} is {nearest.distance_km:,.0f} km away"
        yield Problem(cause, f"{CHECK}, or list its phases, or give `rule: P`", field=field)
    elif named <= set(seen.config.arrays) and not site.rule.holds(expected):
        phases = ", ".join(sorted({phase for _, phase in expected}))
        cause = f"the rule `{site.rule}` can never hold with the phases expected ({phases})"
        yield Problem(cause, "change the rule, or add the phase", field=field)


def _site_path(site_path: SitePath, seen: Preview) -> Iterator[Problem]:
    listed = site_path.site.arrays.get(site_path.array)
    array = next(one for one in seen.arrays if one.geometry.name == site_path.array)
    if not listed or (
        listed.place and listed.place.path_to(array.geometry.reference)[0] > SAME_ARRAY_KM
    ):
        return
    for phase, template in listed.phases.items():
        field = f"site {site_path.site.site}: arrays.{site_path.array}.phases.{phase}"
        for band in template.bands[:1]:
            if not array.rate_is_assumed and not usable_band(band.band_hz, array.rate_hz):
                nyquist = f"{site_path.array}'s Nyquist frequency ({array.rate_hz / 2:g} Hz)"
                cause = f"{band.band_hz[0]:g} to {band.band_hz[1]:g} Hz is too high for {nyquist}"
                yield Problem(cause, "lower the band", field=field)
        for band in template.bands:
            sensors = [s for s in array.geometry.sensors if s.matches(band.sensors or "*")]
            if band.sensors and len(sensors) < 3:
                yield Problem(f"`sensors` picks {len(sensors)}", "pick three or more", field=field)
            measured = band.backazimuth_deg
            if measured is not None:
                lies = site_path.backazimuth_deg
                if abs(turn_deg(measured, lies)) > _MAX_BENT_DEG:
                    cause = f"it comes from {measured:.0f} degrees, but the site lies at {lies:.0f}"
                    yield Problem(cause, f"{CHECK} and the backazimuth", field=field)


def _calibrations(seen: Preview) -> Iterator[Problem]:
    """Calibrations that would go unused, because an array is misnamed or misplaced."""
    places = {name: one.place for site in seen.templates for name, one in site.arrays.items()}
    places |= {each.header.array: each.place for each in seen.calibrations}
    for array in seen.arrays:
        name, here = array.geometry.name, array.geometry.reference
        keys = ("arrays", name)
        if (there := places.get(name)) and (km := here.path_to(there)[0]) > SAME_ARRAY_KM:
            cause = f"the templates were calibrated for a {name} that lies {km:,.0f} km from it"
            yield seen.document.problem(keys, cause, slip_of(here, there, SAME_ARRAY_KM) or CHECK)
        for other, there in places.items():
            same = (
                here.path_to(there)[0] < SAME_ARRAY_KM if there else other.lower() == name.lower()
            )
            if same and name not in places and other not in seen.config.arrays:
                cause = f"the templates call this array {other}"
                yield seen.document.problem(keys, cause, "give it the same name in both")
