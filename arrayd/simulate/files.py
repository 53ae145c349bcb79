"""A simulated recording on disk, as a digitiser would write it, and labelled as simulated."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from pymseed import DataEncoding, MS3TraceList, nslc2sourceid

from arrayd.config.tables import write_csv
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry, Sensor

NETWORK = "SY"
"""The code that the FDSN keeps for synthetic seismograms."""
NOTE = "These waveforms are simulated by arrayd. No sensor recorded them.\n"
_FULL_SCALE = 2**28 - 1  # Steim-2 holds differences of 30 bits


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
    (folder / "SIMULATED.txt").write_text(NOTE)
    write_stations(folder / "stations.csv", geometry, gain)
    path = folder / "waveforms.mseed"
    path.write_bytes(b"")
    for block in blocks:
        traces = MS3TraceList()
        for sensor, row in zip(geometry.channels, counts(block, gain).data, strict=True):
            source = nslc2sourceid(*sensor.id.split("."))
            traces.add_data(source, row.astype(np.int32), "i", block.rate_hz, starttime=block.start)
        traces.to_file(path, max_record_length=512, encoding=DataEncoding.STEIM2, format_version=2)
    return path


def counts(block: Block, gain: float) -> Block:
    """The block as a digitiser gives it: whole counts, clipped at full scale."""
    data = np.rint(block.data * np.float32(gain)).clip(-_FULL_SCALE + 16, _FULL_SCALE - 16)
    return replace(block, data=data)


def write_stations(path: Path, geometry: ArrayGeometry, gain: float) -> None:
    rows = [
        {
            "id": sensor.id,
            "latitude": sensor.place.latitude,
            "longitude": sensor.place.longitude,
            "elevation_m": sensor.elevation_m,
            "azimuth_deg": sensor.azimuth_deg,
            "gain": gain,
            "units": geometry.units,
            "note": "simulated",
        }
        for sensor in geometry.channels
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, rows, list(rows[0]))
