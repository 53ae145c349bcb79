"""A first config, written from an inventory."""

import json
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from arrayd.cli.advice.warnings import inventory_warnings
from arrayd.config.inventory import Inventory
from arrayd.config.settings import check_url
from arrayd.config.shipped import shipped
from arrayd.core.errors import InputError, Problem, converted
from arrayd.core.geometry import ArrayGeometry
from arrayd.formats.documents import check_name
from arrayd.service.setup import UNNAMED, load_replay

_TEXT = """\
# yaml-language-server: $schema={schema}
# `arrayd check` shows what this does, and `arrayd run` starts it. Paths are relative to this file.
version: 1

arrays:
  # {count} {kind} sensors, {aperture}.
  # Templates and topics refer to the array by this name.
  {name}:
    inventory: {inventory}
    # Globs of NET.STA.LOC.CHA. One that starts with ! excludes.
    {channels}
    # seedlink://HOST:PORT, a folder that a digitiser writes to, or an FDSN dataselect URL.
    source: {source}
    # Bands, beams and thresholds follow from the geometry. To change them, paste here the
    # `detection` section that `arrayd check` prints.
    # Faulty sensors are found and left out. To leave one out for good:
    # quality:
    #   exclude: [{station}]

# Folders of site templates. Without any, every event is reported as unknown.
{templates}

# The store of results, from which a restart resumes.
state_dir: state
# retention_days: 365

# Only this machine can reach these addresses.
publish: tcp://127.0.0.1:5556  # ZeroMQ, for `arrayd listen`
history: tcp://127.0.0.1:5557  # serves the messages that a subscriber missed
http: 127.0.0.1:8080  # the page, /healthz and /metrics
"""


def starter_config(
    inventory: Path,
    folder: Path | None,
    array: str | None,
    channels: str | None,
    source: str,
    templates: Sequence[Path],
) -> tuple[str, list[Problem]]:
    """A config to be saved in `folder`, or anywhere if that is None, and any warnings."""
    ours = shipped("templates")
    setup = load_replay(None, inventory, templates or [ours], array, channels)[1]
    chosen = setup.arrays[0]
    assert chosen.inventory is not None
    geometry = chosen.inventory.geometry(chosen.name, chosen.channels)
    if not templates and any(chosen.name in site.arrays for site in setup.templates):
        templates = [ours]
    name = _name(geometry) if array is None and chosen.name == UNNAMED else chosen.name
    geometry = chosen.inventory.geometry(name, chosen.channels)
    globs = chosen.channels or _globs(geometry, chosen.inventory)
    folders = _quoted([_spelled(path, folder) for path in templates])
    text = _TEXT.format(
        schema=shipped("schemas", "config.schema.json").as_uri(),
        count=len(geometry.sensors),
        kind=geometry.kind,
        aperture=f"{geometry.aperture_km:.3g} km across",
        name=_quoted(name),
        inventory=_quoted(_spelled(inventory, folder)),
        channels=f"channels: {_quoted(list(globs))}" if globs else '# channels: ["*.*.*.BHZ"]',
        source=_quoted(_source(source, folder)),
        station=_quoted(geometry.sensors[-1].id),
        templates=f"templates: {folders}" if templates else "# templates: [templates]",
    )
    return text, list(inventory_warnings(geometry, chosen.inventory))


def _quoted(value: object) -> str:
    """JSON is YAML too, and keeps any text as text."""
    return json.dumps(value, ensure_ascii=False)


def _spelled(path: Path, folder: Path | None) -> str:
    path = path.resolve()
    inside = folder is not None and path.is_relative_to(folder.resolve())
    return str(path.relative_to(folder.resolve()) if folder and inside else path)


def _source(source: str, folder: Path | None) -> str:
    if "://" in source:
        return converted(check_url, source, "--source")
    if not Path(source).is_dir():
        remedy = "write seedlink://HOST:PORT, the URL of an FDSN service, or a folder that exists"
        raise InputError(Problem(f"{source!r} is not a source", remedy, field="--source"))
    return _spelled(Path(source), folder)


def _common_start(codes: Sequence[str]) -> str:
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*codes, strict=False))
    return "".join(letters[0] for letters in alike)


def _name(geometry: ArrayGeometry) -> str:
    """What the station codes share."""
    shared = _common_start([sensor.station for sensor in geometry.sensors])
    try:
        return check_name(shared) if len(shared) > 1 else UNNAMED
    except ValueError:
        return UNNAMED


def _globs(geometry: ArrayGeometry, inventory: Inventory) -> list[str]:
    """One glob if that picks just these channels, or else their ids. None for bare stations."""
    ids = [channel.id for channel in geometry.channels]
    if any("." not in id for id in ids):
        return []
    glob = ".".join(
        codes[0] if len(set(codes)) == 1 else f"{_common_start(codes)}*"
        for codes in zip(*(id.split(".") for id in ids), strict=False)
    )
    return [glob] if inventory.geometry(geometry.name, [glob]) == geometry else ids
