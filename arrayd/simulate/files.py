"""A simulated recording on disk, as a digitiser would write it, and labelled as simulated."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from arrayd.config.inventory import write_inventory
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry, Sensor
from arrayd.ingest.write import pack_block

NETWORK = "SY"
"""The code that the FDSN keeps for synthetic seismograms."""
_NOTE = "These waveforms are simulated by arrayd. No sensor recorded them.\n"
_FULL_SCALE = 2**28 - 16  # Steim-2 holds differences of 30 bits


def labelled(geometry: ArrayGeometry, rate_hz: float) -> ArrayGeometry:
    """The geometry with full channel ids and physical units, where it lacks them."""
    band = "G" if rate_hz >= 1000 else "C" if rate_hz >= 250 else "H" if rate_hz >= 80 else "B"
    infrasound = geometry.kind == "infrasound"

    def named(sensor: Sensor) -> Sensor:
        if "." in sensor.id:
            return sensor
        azimuth = sensor.azimuth_deg
        component = "Z" if azimuth is None else "N" if azimuth % 180 < 90 else "E"
        channel = band + ("DF" if infrasound else f"H{component}")
        return replace(sensor, id=f"{NETWORK}.{sensor.id}..{channel}")

    return replace(
        geometry,
        sensors=tuple(map(named, geometry.sensors)),
        horizontals=tuple(map(named, geometry.horizontals)),
        units=("Pa" if infrasound else "nm/s") if geometry.units == "counts" else geometry.units,
    )


def write(folder: Path, geometry: ArrayGeometry, blocks: Iterable[Block], gain: float) -> Path:
    """Write Steim-2 miniSEED, `gain` counts to the unit, with its inventory and a note."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "SIMULATED.txt").write_text(_NOTE)
    write_stations(folder / "stations.csv", geometry, gain)
    path = folder / "waveforms.mseed"
    with path.open("wb") as file:
        for block in blocks:
            file.writelines(pack_block(counts(block, gain)))
    return path


def counts(block: Block, gain: float) -> Block:
    """The block as a digitiser gives it: whole counts, clipped at full scale."""
    data = np.rint(block.data * np.float32(gain)).clip(-_FULL_SCALE, _FULL_SCALE)
    return replace(block, data=data)


def write_stations(path: Path, geometry: ArrayGeometry, gain: float) -> None:
    write_inventory(path, geometry, gain, "simulated")
