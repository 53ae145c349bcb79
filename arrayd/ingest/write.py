"""Blocks and traces to miniSEED, through libmseed."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.time import Time, sample_time

_STEIM_LIMIT = 2**28  # so that any difference fits Steim-2's 30 bits


def pack_samples(
    channel_id: str,
    start: Time,
    rate_hz: float,
    samples: NDArray[np.generic],
    record_bytes: int = 512,
    version: int = 2,
    quality: int = 2,
) -> list[bytes]:
    """An unbroken run as records, without loss: whole numbers as Steim-2, others as floats."""
    from pymseed import DataEncoding, MS3Record, nslc2sourceid

    record = MS3Record()
    record.sourceid = nslc2sourceid(*channel_id.split("."))
    record.starttime, record.samprate = start, rate_hz
    record.reclen, record.formatversion, record.pubversion = record_bytes, version, quality
    values = np.asarray(samples, np.float64)
    data: NDArray[np.generic]
    if (values == np.rint(values)).all() and np.abs(values).max(initial=0) < _STEIM_LIMIT:
        record.encoding, kind, data = DataEncoding.STEIM2, "i", values.astype(np.int32)
    elif samples.dtype == np.float32:
        record.encoding, kind, data = DataEncoding.FLOAT32, "f", values.astype(np.float32)
    else:
        record.encoding, kind, data = DataEncoding.FLOAT64, "d", values
    return list(record.generate(data, kind)) if len(data) else []


def full_ids(geometry: ArrayGeometry, known: Mapping[str, str] | None = None) -> list[str]:
    """Each row's NET.STA.LOC.CHA. A station code alone gets a plain channel, unless `known`."""
    code = "BDF" if geometry.kind == "infrasound" else "BHZ"
    ids = ((known or {}).get(sensor.id, sensor.id) for sensor in geometry.channels)
    return [id if "." in id else f".{id}..{code}" for id in ids]


def pack_block(
    block: Block, record_bytes: int = 512, version: int = 2, ids: Sequence[str] | None = None
) -> Iterator[bytes]:
    """The block's records, channel after channel. Gaps stay gaps."""
    for channel_id, row in zip(ids or full_ids(block.geometry), block.data, strict=True):
        edges = np.flatnonzero(np.diff(np.isfinite(row), prepend=False, append=False))
        for low, high in edges.reshape(-1, 2):
            start = sample_time(block.first + low, block.rate_hz)
            yield from pack_samples(
                channel_id, start, block.rate_hz, row[low:high], record_bytes, version
            )


def write_block(
    block: Block, path: str | os.PathLike[str], known: Mapping[str, str] | None = None
) -> None:
    """Write miniSEED 2, which every tool reads, or 3 if the codes do not fit in it.

    The samples are the block's own, so its gains must not be applied again on reading.
    `known` gives the full ids of sensors that the geometry has by station alone.
    """
    ids = full_ids(block.geometry, known)
    codes = (channel_id.split(".") for channel_id in ids)
    fits = all(len(n) <= 2 >= len(loc) and len(s) <= 5 and len(c) == 3 for n, s, loc, c in codes)
    with Path(path).open("wb") as file:
        file.writelines(pack_block(block, 4096, 2 if fits else 3, ids))
