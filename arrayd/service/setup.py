"""Everything that a run reads before it starts, loaded and checked together."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic_core import to_jsonable_python

from arrayd.config.array_calibration import ArrayCalibration, load_array_calibrations
from arrayd.config.earth import NOWHERE
from arrayd.config.inventory import Inventory, read_inventory
from arrayd.config.processing import Processing
from arrayd.config.settings import ArrayConfig, Config, load_config
from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.config.velocity import load_velocity_model
from arrayd.core.errors import InputError, Problem, Problems, converted
from arrayd.core.geometry import Place
from arrayd.formats.documents import Document, check_name, load_document
from arrayd.ingest.archive import Archive, ArrayInput

if TYPE_CHECKING:
    from arrayd.engine.engine import Engine
    from arrayd.publish.curve import ServerKeys

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]

UNNAMED = "array"
_SAME_PLACE_KM = 1.0  # strict, since a wrong guess at the name would lend a wrong calibration


@dataclass(frozen=True)
class Setup:
    """What an engine is made from. It can be sent to a worker."""

    processing: Processing
    templates: tuple[SiteTemplate, ...]
    arrays: tuple[ArrayInput, ...]
    calibrations: tuple[ArrayCalibration, ...] = ()

    def engine(self) -> "Engine":
        from arrayd.engine.engine import Engine  # here, because it loads numba

        inventories = {a.name: a.inventory for a in self.arrays if a.inventory is not None}
        return Engine(
            self.processing,
            self.templates,
            [a.name for a in self.arrays],
            inventories,
            self.calibrations,
        )

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The settings and templates as JSON, with each file's content standing for its path."""
        processing = self.processing.model_dump()
        processing["velocity_model"] = load_velocity_model(self.processing.velocity_model)
        templates = [template.model_dump() for template in self.templates]
        settings = _without_paths({"processing": processing, "templates": templates})
        if self.calibrations:
            settings["calibrations"] = {c.header.array: c.digest for c in self.calibrations}
        return dict(to_jsonable_python(settings))

    @cached_property
    def digest(self) -> str:
        text = json.dumps(self.settings, sort_keys=True)
        return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


def _without_paths(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_paths(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_paths(item) for item in value]
    if isinstance(value, Path):
        if not value.is_file():
            return value.name
        with value.open("rb") as file:
            return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"
    return value


def load_daemon(path: str | PathLike[str]) -> tuple[Config, Setup]:
    """A config that `run` can start from. Nothing is written or bound."""
    document = load_document(path)
    problems = Problems()
    with problems.gathered():
        config = document.validate(Config)
    if problems:
        problems += _beside_the_faults(document, problems)
        raise InputError(*problems)
    problems += _unfit_to_run(config, document)
    with problems.gathered():
        setup = load_setup(config)
    problems.refuse()
    return config, setup


def load_setup(config: Config) -> Setup:
    """Read the inventories, templates, model and keys that a daemon's config names."""
    problems, arrays = Problems(), []
    for name, array in config.arrays.items():
        with problems.gathered():
            if array.inventory:
                inventory = _inventory_of(array, array.inventory)
                inventory.geometry(name, array.channels)
                local = array.local is not None
                arrays.append(ArrayInput(name, inventory, array.channels, is_network=local))
    with problems.gathered():
        templates = load_templates(config.templates)
    with problems.gathered():
        calibrations = load_array_calibrations(config.templates)
    with problems.gathered():
        load_velocity_model(config.velocity_model)
    with problems.gathered():
        server_keys(config)
    problems.refuse()
    setup = Setup(config.processing(list(config.arrays)), templates, tuple(arrays), calibrations)
    setup.engine()  # which checks the tables that the processing settings name
    return setup


def load_replay(
    config_path: str | PathLike[str] | None,
    inventory: Any,
    templates: Paths | None,
    array: str | None,
    channels: str | Sequence[str] | None,
) -> tuple[Config, Setup]:
    """A replay's settings: a config's, if there is one, with the other arguments on top."""
    problems, config = Problems(), Config(version=1)
    with problems.gathered():
        config = load_config(config_path) if config_path else config
    one = isinstance(templates, str | PathLike)
    given_paths: Any = config.templates if templates is None else [templates] if one else templates
    paths = list(given_paths)
    with problems.gathered():
        sites = load_templates(paths)
    with problems.gathered():
        calibrations = load_array_calibrations(paths)
    with problems.gathered():
        load_velocity_model(config.velocity_model)
    patterns = [channels] if isinstance(channels, str) else channels
    arrays = []
    with problems.gathered():
        for name, given in _chosen(config, array, inventory is not None or bool(patterns)).items():
            source = given.inventory if inventory is None else inventory
            read = None if source is None else _inventory_of(given, source)
            wanted, local = patterns or given.channels, given.local is not None
            arrays.append(ArrayInput(name, read, wanted, is_network=local))
    problems.refuse()
    if not (array or config.arrays) and arrays[0].inventory:
        name = name_in(
            sites, arrays[0].inventory.geometry(UNNAMED, arrays[0].channels).reference, calibrations
        )
        arrays = [ArrayInput(name, arrays[0].inventory, arrays[0].channels)]
    return config, Setup(
        config.processing([one.name for one in arrays]), sites, tuple(arrays), calibrations
    )


def _inventory_of(array: ArrayConfig, source: Any) -> Inventory:
    """A local network's may be in the coordinates of its model."""
    return read_inventory(source, (array.local.model.origin or NOWHERE) if array.local else None)


def _chosen(config: Config, array: str | None, overridden: bool) -> Mapping[str, ArrayConfig]:
    remedy = f"name one of {', '.join(config.arrays)} with --array"
    if array is None:
        if overridden and len(config.arrays) > 1:
            raise InputError(Problem("an inventory or channels belong to one array", remedy))
        return config.arrays or {UNNAMED: ArrayConfig()}
    name = converted(check_name, array, "array")
    if config.arrays and name not in config.arrays and not overridden:
        raise InputError(Problem(f"the config has no array named {name!r}", remedy))
    return {name: config.arrays.get(name, ArrayConfig())}


def name_in(
    sites: Sequence[SiteTemplate], here: Place, calibrations: Sequence[ArrayCalibration] = ()
) -> str:
    """What the templates call an array that stands here."""
    places = [(c.header.array, c.place) for c in calibrations]
    places += [(n, a.place) for site in sites for n, a in site.arrays.items() if a.place]
    names = (name for name, place in places if here.path_to(place)[0] < _SAME_PLACE_KM)
    return next(names, UNNAMED)


def server_keys(config: Config) -> "ServerKeys | None":
    from arrayd.publish.curve import ServerKeys  # here, because it loads ZeroMQ

    return ServerKeys.read(config.curve.secret_key, config.curve.clients) if config.curve else None


def _unfit_to_run(config: Config, document: Document) -> Iterator[Problem]:
    if not config.arrays:
        yield document.problem(("arrays",), "missing", "add an array with its inventory and source")
    if config.state_dir is None:
        yield document.problem(("state_dir",), "missing", "name a folder for the store")
    for name, array in config.arrays.items():
        for key in ("inventory", "source"):
            if getattr(array, key) is None:
                yield document.problem(("arrays", name, key), "missing", "add it")
    users: dict[str, str] = {}
    for key in ("publish", "history", "http"):
        socket = (getattr(config, key) or ":0").removeprefix("tcp://")
        if not socket.endswith(":0") and users.setdefault(socket, key) != key:
            yield document.problem((key,), f"{users[socket]} has this port", "choose another")


def _beside_the_faults(document: Document, faults: list[Problem]) -> list[Problem]:
    """The faults in the files that a faulty config names, as far as it still names them."""
    arrays = document.data.get("arrays")
    named = {
        "version": 1,
        "templates": document.data.get("templates") or (),
        "arrays": {
            name: {"inventory": array.get("inventory")}
            for name, array in (arrays.items() if isinstance(arrays, dict) else ())
            if isinstance(array, dict)
        },
    }
    try:
        load_setup(
            Config.model_validate(named, context={"folder": document.path.absolute().parent})
        )
    except InputError as error:
        return [problem for problem in error.problems if problem not in faults]
    except ValueError:  # the fault is in those very keys
        pass
    return []


def named_by_place(setup: Setup, settings: Config, archive: Archive) -> Setup:
    """Name an unnamed array as the templates do, now that the waveforms' headers have placed it."""
    if UNNAMED not in archive.geometries:
        return setup
    name = name_in(setup.templates, archive.geometries[UNNAMED].reference, setup.calibrations)
    archive.rename(UNNAMED, name)
    arrays = (replace(setup.arrays[0], name=name),)
    return replace(setup, processing=settings.processing([name]), arrays=arrays)
