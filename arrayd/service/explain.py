"""One site at one time, put through the engine's own tests whether or not it was detected."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from arrayd.config.array_calibration import load_array_calibrations
from arrayd.config.templates import load_templates
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem, some_of
from arrayd.core.records import Event
from arrayd.core.time import Time, iso, ns
from arrayd.engine.engine import Engine
from arrayd.ingest.archive import Archive
from arrayd.service.setup import Paths, load_replay, named_by_place
from arrayd.service.workbench.settings import StoredSettings
from arrayd.service.workbench.waveforms import Sources, StoredWaveforms
from arrayd.store.reader import StoreReader

WITHIN_S = 5.0
"""How far the origin may lie from the time that is given."""
_BEFORE_S, _AFTER_S = 600.0, 600.0
"""The data that are read: the checks of sensors settle in the former."""

Cutter = Callable[[str, Time, Time], Block | None]


def blocks_round(cut: Cutter, arrays: Sequence[str], time: Time) -> list[Block]:
    """What `explain_site` needs of the arrays that have any data then."""
    blocks = (cut(name, time - ns(_BEFORE_S), time + ns(_AFTER_S)) for name in arrays)
    return [block for block in blocks if block and (block.data == block.data).any()]


def of_archive(
    paths: Sequence[str],
    time: Time,
    config: Path | None,
    inventory: Path | None,
    templates: Paths | None,
    array: str | None,
    channels: str | None,
) -> tuple[Engine, list[Block]]:
    """The engine of a replay with these arguments, and the data round an origin time."""
    settings, setup = load_replay(config, inventory, templates, array, channels)
    archive = Archive(paths, setup.arrays, settings.ingest)
    if not (array or settings.arrays):
        setup = named_by_place(setup, settings, archive)
    return setup.engine(), blocks_round(archive.cut, list(archive.geometries), time)


def of_store(
    state_dir: Path,
    time: Time,
    archive: Sequence[str],
    inventory: Path | None,
    templates: Sequence[Path] | None,
) -> tuple[Engine, list[Block]]:
    """An engine with a store's last settings, and its data. `templates` replace the stored ones."""
    with StoreReader(state_dir) as store:
        settings = StoredSettings.of(store)
        sources = Sources(archive, {"": str(inventory)} if inventory else {})
        waveforms = StoredWaveforms(store, settings, sources)
        blocks = blocks_round(waveforms.cut, list(settings.arrays), time)
    if not blocks:
        cause = f"it keeps no waveforms of {iso(time)}"
        raise InputError(Problem(cause, "give the archive as PATH too", state_dir))
    if templates:
        settings = replace(settings, templates={t.site: t for t in load_templates(templates)})
    return settings.engine(waveforms.inventories, load_array_calibrations(templates or ())), blocks


def explain_site(engine: Engine, blocks: Sequence[Block], site: str, time: Time) -> Event:
    """The event of a blast at `site` with its origin near `time`, with every test that was made.

    Its `status` is "unknown" if the site would not claim it, and its `checks` then say why. Give an
    engine that has not been fed, and one block for each array.

    Raises:
        InputError: If no template has that site, or no array with data watches it.
    """
    if site not in (known := [template.site for template in engine.templates]):
        remedy = f"choose from {some_of(known)}" if known else "give its template with --templates"
        raise InputError(Problem(f"no template is of the site {site!r}", remedy, field="site"))
    if not (event := engine.explain(blocks, site, time, WITHIN_S)):
        cause = f"no array that watches {site} by regional phases has data for {iso(time)}"
        raise InputError(Problem(cause, "check the time, which is the origin in UTC", field="time"))
    return event
