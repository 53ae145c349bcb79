"""Waveforms in CSS 3.0 or KB Core: a `wfdisc` table, and the files of samples that it names.

ObsPy's reader lacks 3-byte samples, and gives up on the table at the first faulty row.
"""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayd.ingest.skips import SkipCounts

_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_ROW = re.compile(
    rf" *(?P<sta>\S+) +(?P<chan>\S+) +(?P<time>-?\d+\.\d*) +-?\d+ +-?\d+ +-?\d+ +{_NUMBER}"
    rf" +(?P<nsamp>\d+) +(?P<rate>{_NUMBER}) +(?P<calib>{_NUMBER}) +(?P<calper>{_NUMBER})"
    r" .{0,8}? (?P<segtype>\S) +(?P<datatype>[a-z][a-z\d#]) +\S +(?P<dir>\S.{0,63}?)"
    r" +(?P<dfile>\S+) +(?P<foff>\d+)(?: +-?\d+(?: .*)?)?"
)
_BINARY = {"s": ">i", "i": "<i", "t": ">f", "f": "<f"}
_TEXT_WIDTHS = {"a": 15, "b": 24, "c": 12}
_DATATYPES = re.compile(r"[si][234]|[tf][48]|[abc][0#]")
_SEGMENT_UNITS = {"V": "nm/s", "A": "nm/s2"}
"""Antelope's use of `segtype`. In CSS itself `calib` is always in nm of displacement."""
_MAX_BYTES = 1 << 30


def is_wfdisc(head: bytes) -> bool:
    return any(_ROW.fullmatch(line.rstrip()[:400]) for line in _lines(head)[:3])


def read_wfdisc(path: str, name: object, skips: SkipCounts) -> Iterator[Any]:
    """An ObsPy trace for each row. A row that cannot be read is skipped, by its channel."""
    for number, line in enumerate(_lines(Path(path).read_bytes()), 1):
        if not line.strip() or line.startswith("#"):
            continue
        try:
            if not (row := _ROW.fullmatch(line.rstrip()[:400])):
                raise ValueError("its columns are not those of a wfdisc row")
            yield _trace(row, Path(path).parent)
        except (OSError, ValueError, EOFError, OverflowError) as error:
            channel = " ".join(line.split()[:2])[:20]
            skips.note("bad_waveform", f"{name}:{number}: {channel}", detail=str(error)[:200])


def _lines(content: bytes) -> list[str]:
    return content.decode("latin-1").split("\n")


def _trace(row: re.Match[str], folder: Path) -> Any:
    from obspy import Trace, UTCDateTime

    code, _, location = row["chan"].partition("_")
    header = {
        "station": row["sta"],
        "location": location,
        "channel": code,
        "starttime": UTCDateTime(float(row["time"])),
        "sampling_rate": float(row["rate"]),
        "calib": float(row["calib"]) or float("nan"),
        "calper": float(row["calper"]),
        "calib_units": _SEGMENT_UNITS.get(row["segtype"], "nm"),
    }
    return Trace(_samples(row, folder), header)


def _samples(row: re.Match[str], folder: Path) -> NDArray[Any]:
    kind, count = row["datatype"], int(row["nsamp"])
    if not _DATATYPES.fullmatch(kind):
        raise ValueError(f"the datatype {kind} is not supported; convert it to s4 or miniSEED")
    width = _TEXT_WIDTHS.get(kind[0]) or int(kind[1])
    if count * width > _MAX_BYTES:
        raise ValueError(f"{count} samples are too many for one row")
    # A table that was copied from a data centre may still name the folder that it had there.
    folders = folder / row["dir"], folder
    files = (each / f"{row['dfile']}{end}" for each in folders for end in ("", ".gz"))
    if (file := next((each for each in files if each.is_file()), None)) is None:
        raise ValueError(f"its samples' file {Path(row['dir'], row['dfile'])} is missing")
    with gzip.open(file) if file.suffix == ".gz" else file.open("rb") as opened:
        opened.seek(int(row["foff"]))
        data = opened.read(count * width)
    if len(data) < count * width:
        raise ValueError(f"{file.name} ends after {len(data) // width} of its {count} samples")
    if kind[0] in _TEXT_WIDTHS:
        return np.frombuffer(data, f"S{width}").astype(np.float64)
    if width != 3:
        return np.frombuffer(data, f"{_BINARY[kind[0]]}{width}")
    words = np.zeros((count, 4), np.uint8)
    words[:, :3] = np.frombuffer(data, np.uint8).reshape(-1, 3)[:, :: 1 if kind == "s3" else -1]
    return words.view(">i4")[:, 0] >> 8
