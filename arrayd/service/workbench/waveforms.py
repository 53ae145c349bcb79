"""A store's waveforms of any time: from its continuous data, an archive, or the events' cuts."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from time import monotonic

import numpy as np

from arrayd.config.inventory import Inventory, read_inventory
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem, Problems
from arrayd.core.records import is_fault
from arrayd.core.time import Time, ns
from arrayd.detect.accuracy import surface_velocity_km_s
from arrayd.detect.polarization import window_of
from arrayd.detect.quality import QualityControl
from arrayd.detect.window import ArrayWindow
from arrayd.engine.waveforms import WaveformBuffer
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.service.workbench.settings import StoredSettings
from arrayd.store import coverage, cuts, overview
from arrayd.store.continuous import ContinuousData
from arrayd.store.reader import StoreReader

log = logging.getLogger(__name__)

_TILE_SAMPLES = 4800
"""Waveforms are read in tiles of two minutes at 40 Hz, with one more to either side."""
_MAX_TILE_S = 120.0
_REMEMBERED = 12
_FRESH_S = 10.0
"""A tile with gaps is read again after this long, since the data may have come."""
_LONGEST_EVENT_S = 2 * 3600.0


@dataclass(frozen=True, slots=True)
class Sources:
    """What a server knows of the data, beyond its state folder."""

    archive: Sequence[str] = ()
    inventories: Mapping[str, str] = field(default_factory=dict)
    """Files, by array. The one under "" serves any array."""


class StoredWaveforms:
    """The samples as the engine would see them, without faulty sensors and glitches."""

    def __init__(self, store: StoreReader, settings: StoredSettings, sources: Sources) -> None:
        self._store, self._settings, self._sources = store, settings, sources
        self._continuous = ContinuousData(store.path.parent)
        self._archives: dict[str, Archive] = {}
        self._tiles: dict[tuple[str, int], tuple[float, Block, ArrayWindow]] = {}
        self._kept = lru_cache(_REMEMBERED)(self._read_kept)
        self.inventories: dict[str, Inventory] = {
            name: read_inventory(path)
            for name in settings.arrays
            if (path := sources.inventories.get(name) or sources.inventories.get(""))
        }

    def window(self, array: str, time: Time) -> ArrayWindow | None:
        """For measuring near one time. Its filtered bands are remembered."""
        length = ns(min(_TILE_SAMPLES / self._settings.arrays[array][1], _MAX_TILE_S))
        key = array, time // length
        if key not in self._tiles or monotonic() > self._tiles[key][0]:
            block = self.cut(array, (key[1] - 1) * length, (key[1] + 2) * length)
            if block is None:
                return None
            self._tiles.pop(key, None)
            whole = not np.isnan(block.data).all(axis=0).any()
            self._tiles[key] = np.inf if whole else monotonic() + _FRESH_S, block, self.over(block)
            if len(self._tiles) > _REMEMBERED:
                del self._tiles[next(iter(self._tiles))]
        return self._tiles[key][2]

    def over(self, block: Block) -> ArrayWindow:
        detection = self._settings.of_array(block.geometry.name).detection
        sites = self._settings.templates.values()
        surface_km_s = surface_velocity_km_s(detection.surface_velocity_km_s, block.geometry, sites)
        return window_of(block, detection.max_slowness_s_km, surface_km_s)

    def cut(self, array: str, start: Time, end: Time) -> Block | None:
        """NaN where no source has samples. None if none has any."""
        blocks = [self._screened(raw) for raw in [self.raw(array, start, end)] if raw]
        if not blocks or np.isnan(blocks[0].data).all(axis=0).any():
            blocks = [*self._kept_within(array, start, end), *blocks]
        if not blocks:
            return None
        last = blocks[-1]
        whole = last.cut(start, end)
        for other in reversed(blocks[:-1]):
            if other.geometry.units == last.geometry.units:
                data = _like(other, last).cut(start, end).data
                whole = replace(whole, data=np.where(np.isnan(whole.data), data, whole.data))
        return whole

    def raw(self, array: str, start: Time, end: Time) -> Block | None:
        """From the continuous data or the archive, with every sensor."""
        block = self._continuous.cut(array, start, end)
        if self._sources.archive and (block is None or np.isnan(block.data).all(axis=0).any()):
            with suppress(InputError):  # the archive has nothing of this array, or of this time
                archived = self._archive(array, start, end).cut(array, start, end)
                if np.isfinite(archived.data).sum() > (
                    (block and np.isfinite(block.data).sum()) or 0
                ):
                    return archived
        return block

    def _archive(self, array: str, start: Time, end: Time) -> Archive:
        if array not in self._archives:
            wanted = ArrayInput.of(self._settings.arrays[array][0], self.inventories.get(array))
            self._archives[array] = Archive(self._sources.archive, [wanted], start=start, end=end)
        return self._archives[array]

    def _kept_within(self, array: str, start: Time, end: Time) -> list[Block]:
        near = self._store.latest(
            "event", start=start - ns(_LONGEST_EVENT_S), end=end + ns(_MAX_TILE_S), withdrawn=True
        )
        return [
            block
            for event in near
            for cut in cuts.cuts_of(self._store.path.parent, event["id"])
            if cut.array == array and cut.start < end and cut.end > start
            if (block := self._kept(event["id"], cut))
        ]

    def _read_kept(self, event_id: str, cut: cuts.Cut) -> Block | None:
        try:
            return self._screened(cuts.read_cut(self._store.path.parent, event_id, cut))
        except InputError as error:
            log.warning("the waveforms of event %s are passed over: %s", event_id, error)
            return None

    def _screened(self, block: Block) -> Block:
        """Some faults take longer to find than a cut lasts, so the stored states count too."""
        name = block.geometry.name
        settings = self._settings.of_array(name)
        if settings.local:  # its sensors may differ, and a sharp tremor is no spike
            data = block.data.copy()
        else:
            quality = QualityControl(block.geometry, block.rate_hz, settings.quality)
            data = quality.clean_whole(block).data
        states = coverage.sensor_states(self._store, name, block.start, block.end)
        for channel, row in zip(block.geometry.channels, data, strict=True):
            for start, end, state in states.get(channel.id, ()):
                if is_fault(state):
                    part = block.cut(start, end)
                    row[part.first - block.first : part.stop - block.first] = np.nan
        return replace(block, data=data)


def vet_archive(state_dir: Path, archive: Sequence[str], inventory: Path | None) -> None:
    """Raises unless the archive has data of one of the store's arrays, in the store's units."""
    known = read_inventory(inventory) if inventory else None
    with StoreReader(state_dir) as store:
        stored = store.described_arrays()
        end = overview.data_end(store)
    problems = Problems()
    for name, array in stored.items() if archive else ():
        geometry = overview.geometry_of(name, array)
        with problems.gathered():
            wanted = ArrayInput.of(geometry, known)
            units = Archive(archive, [wanted], end=end).geometries[name].units
            if units != geometry.units:
                cause = f"{name} was processed in {geometry.units}, and the archive gives {units}"
                raise InputError(Problem(cause, "give the inventory of that run with --inventory"))
            return
    problems.refuse()


def _like(block: Block, other: Block) -> Block:
    """The samples in another block's rows, and at its rate."""
    own = WaveformBuffer(block.geometry, block.rate_hz)
    own.append(block)
    return WaveformBuffer(other.geometry, other.rate_hz, own).blocks()[0]
