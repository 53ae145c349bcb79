"""Waveforms as the records that a playback server sends, in the order that stations would."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from arrayd.core.blocks import Block
from arrayd.core.time import NS, Time
from arrayd.ingest.headers import scan
from arrayd.ingest.miniseed import id_of
from arrayd.ingest.write import pack_block


@dataclass(frozen=True, slots=True)
class Packet:
    data: bytes
    station: str = ""
    """NET_STA, or empty for bytes that are not a record."""
    stream: str = ""
    """LOC_B_S_SS."""
    start: Time = 0
    end: Time = 0


def packets_of(records: Iterable[bytes]) -> list[Packet]:
    return [_packet(record) for record in records]


def _packet(record: bytes) -> Packet:
    data = np.frombuffer(record, np.uint8)
    headers = scan(data)[0]
    if not len(headers):
        return Packet(record)
    network, station, location, code = id_of(data, headers[0]).split(".", 3)
    start, count, rate_hz = headers[["start", "count", "rate_hz"]][0].tolist()
    end = start + (round(count * NS / rate_hz) if rate_hz > 1e-6 else 0)
    stream = f"{location}_{code if '_' in code else '_'.join(code)}"
    return Packet(record, f"{network}_{station}", stream, start, end)


def as_they_fill(records: Iterable[bytes]) -> list[bytes]:
    """Put records in the order in which stations would send them.

    Args:
        records: miniSEED records of any number of channels.

    Returns:
        The same records, by the time of their last samples.

    Example:
        >>> records = as_they_fill(file_records("day.mseed"))
    """
    return [packet.data for packet in sorted(packets_of(records), key=lambda packet: packet.end)]


def file_records(path: str | os.PathLike[str]) -> list[bytes]:
    """Split a miniSEED file into its records.

    Args:
        path: A file of miniSEED 2 or 3.

    Returns:
        Each record's bytes, in the order of the file.

    Raises:
        OSError: The file cannot be read.

    Example:
        >>> len(file_records("day.mseed"))
    """
    data = Path(path).read_bytes()
    places = scan(np.frombuffer(data, np.uint8))[0][["offset", "length"]].tolist()
    return [data[offset : offset + length] for offset, length in places]


def block_records(
    blocks: Iterable[Block], record_bytes: int = 512, version: int = 2
) -> list[bytes]:
    """Each block ends its records, so short blocks give packets of low latency."""
    return as_they_fill(r for block in blocks for r in pack_block(block, record_bytes, version))


def text_record(channel_id: str, time: Time, text: str) -> bytes:
    """A log line, as a 512-byte miniSEED 2 record."""
    from pymseed import DataEncoding, MS3Record, nslc2sourceid

    record = MS3Record()
    record.sourceid = nslc2sourceid(*channel_id.split("."))
    record.starttime, record.samprate, record.encoding = time, 0, DataEncoding.TEXT
    record.reclen, record.formatversion = 512, 2
    return next(iter(record.generate(text.encode(), "t")))
