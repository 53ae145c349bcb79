"""An array's geometry as a table that `read_inventory` reads back."""

from pathlib import Path

from arrayd.config.tables import write_csv
from arrayd.core.geometry import ArrayGeometry


def write_inventory(path: Path, geometry: ArrayGeometry, gain: float, note: str) -> None:
    """`gain` is the counts to one of the geometry's units, and `note` is for people."""
    physical = geometry.units != "counts"
    rows = [
        {
            "id": sensor.id,
            "latitude": sensor.place.latitude,
            "longitude": sensor.place.longitude,
            "elevation_m": sensor.elevation_m,
            "azimuth_deg": sensor.azimuth_deg,
            "gain": gain if physical else None,
            "units": geometry.units if physical else None,
            "note": note,
        }
        for sensor in geometry.channels
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, rows, list(rows[0]))
