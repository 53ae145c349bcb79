"""The kept waveforms on disk: a folder for each event, under `waveforms/` in the state folder.

It holds a miniSEED file and an inventory for each cut, and `cuts.json`, which lists them.
"""

import glob
import json
import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from urllib.parse import quote

import numpy as np

from arrayd.config.inventory import read_inventory, write_inventory
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError
from arrayd.core.files import replacing
from arrayd.core.time import Time
from arrayd.ingest.write import full_ids, write_block

log = logging.getLogger(__name__)

FOLDER = "waveforms"
FORMAT = 1
_INDEX = "cuts.json"
_NOTE = "for kept waveforms, whose gains are already applied"


@dataclass(frozen=True, slots=True)
class Cut:
    """One array's waveforms round an event's seismic phases, or round its air wave."""

    array: str
    air: bool
    start: Time
    end: Time
    samples: int
    """How many there are, on all channels together."""

    @property
    def stem(self) -> str:
        return self.array + (".air" if self.air else "")


def folder_of(state_dir: Path, event_id: str) -> Path:
    return state_dir / FOLDER / quote(event_id, safe="").replace(".", "%2E")


def cuts_of(state_dir: Path, event_id: str) -> list[Cut]:
    path = folder_of(state_dir, event_id) / _INDEX
    try:
        index = json.loads(path.read_bytes())
        if index["version"] > FORMAT:
            raise ValueError("it was written by a newer arrayd")
        return [Cut(**cut) for cut in index["cuts"]]
    except FileNotFoundError:
        return []
    except (OSError, ValueError, KeyError, TypeError) as error:
        log.warning("%s: cannot be read (%s), so these waveforms are passed over", path, error)
        return []


def miniseed_of(state_dir: Path, event_id: str) -> bytes:
    return b"".join(f.read_bytes() for f in sorted(folder_of(state_dir, event_id).glob("*.mseed")))


def kept_channel_ids(state_dir: Path, array: str) -> dict[str, str]:
    """By station, its vertical's or microbarograph's full id, as one kept cut has it."""
    from pymseed import MiniSEEDError, MS3Record, sourceid2nslc

    for file in (state_dir / FOLDER).glob(f"*/{glob.escape(array)}.*mseed"):
        with suppress(OSError, ValueError, MiniSEEDError):
            sources = dict.fromkeys(record.sourceid for record in MS3Record.from_file(str(file)))
            codes = map(sourceid2nslc, reversed(sources))  # those come before the horizontals
            return {each[1]: ".".join(each) for each in codes}
    return {}


def read_cut(state_dir: Path, event_id: str, cut: Cut) -> Block:
    return read_cut_with_ids(state_dir, event_id, cut)[0]


def read_cut_with_ids(state_dir: Path, event_id: str, cut: Cut) -> tuple[Block, list[str]]:
    """The samples, and the NET.STA.LOC.CHA of each row."""
    from arrayd.ingest.archive import Archive, ArrayInput

    folder = folder_of(state_dir, event_id)
    inventory, file = read_inventory(folder / f"{cut.stem}.csv"), folder / f"{cut.stem}.mseed"
    try:
        archive = Archive([file], [ArrayInput(cut.array, inventory, ["*"])])
    except InputError:  # a sensor listed by station alone is seismic, unless the pattern says not
        archive = Archive([file], [ArrayInput(cut.array, inventory, ["*.*.*.?D?"])])
    block = archive.cut(cut.array, cut.start, cut.end)
    return block, full_ids(block.geometry, archive.channel_ids(cut.array))


def write_cut(
    state_dir: Path,
    event_id: str,
    block: Block,
    air: bool,
    channel_ids: Mapping[str, str] | None = None,
) -> None:
    """Keep the block, unless what is kept already has as many samples."""
    array = block.geometry.name
    new = Cut(array, air, block.start, block.end, int(np.isfinite(block.data).sum()))
    cuts = {cut.stem: cut for cut in cuts_of(state_dir, event_id)}
    if new.samples <= (cuts[new.stem].samples if new.stem in cuts else 0):
        return
    folder = folder_of(state_dir, event_id)
    with replacing(folder / f"{new.stem}.mseed") as draft:
        write_block(block, draft, channel_ids)
        # Left to pile up, a backfill's cuts go to the disk at once, and a live commit waits for it.
        with draft.open("rb") as file:
            os.fsync(file.fileno())
    for inventory in (folder / f"{new.stem}.csv", folder.parent / f"{array}.csv"):
        with replacing(inventory) as draft:
            write_inventory(draft, block.geometry, 1.0, _NOTE)
    index = {"version": FORMAT, "cuts": [asdict(cut) for cut in (cuts | {new.stem: new}).values()]}
    with replacing(folder / _INDEX) as draft:
        draft.write_text(json.dumps(index))


def kept_files(state_dir: Path, array: str) -> tuple[list[Path], Path]:
    """Every event's seismic waveforms at an array, and their inventory."""
    folder = state_dir / FOLDER
    return sorted(folder.glob(f"*/{glob.escape(array)}.mseed")), folder / f"{array}.csv"
