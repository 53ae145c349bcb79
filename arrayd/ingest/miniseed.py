"""miniSEED bytes to records, with a cause named for everything that is skipped."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from arrayd.ingest import payloads
from arrayd.ingest.headers import BAD_CRC, TRUNCATED, Bytes, scan
from arrayd.ingest.records import (
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    RECORD,
    Records,
    ScanResult,
    Table,
    copied,
    end_to_end,
    set_ends,
)
from arrayd.ingest.skips import SkipCounts

FAILED_CHECK = "its samples fail the integrity check"
_MAX_RECORD_S = 366 * 86_400
_DECODABLE = np.isin(np.arange(256), payloads.DECODABLE)


@dataclass(frozen=True, slots=True, eq=False)
class RecordListing:
    """The usable records of some bytes, not yet decoded: one row in each table for each."""

    headers: Table
    table: Table

    def where(self, keep: NDArray[np.bool_]) -> "RecordListing":
        return RecordListing(self.headers.compress(keep), self.table.compress(keep))


def read_records(data: bytes, found: ScanResult, place: object) -> Records:
    """Every sound record in `data`, decoded."""
    view = np.frombuffer(data, np.uint8)
    headers, junk, _ = scan(view)
    found.skips.note("junk_bytes", place, junk)
    records, sound = decode(view, list_records(view, headers, found, place))
    found.skips.note("corrupt", place, len(sound) - len(records), FAILED_CHECK)
    return records


def list_records(data: Bytes, headers: Table, found: ScanResult, place: object) -> RecordListing:
    headers = _usable(headers, found.skips, place)
    table = np.zeros(len(headers), RECORD)
    for field in ("start", "rate_hz", "count", "quality"):
        table[field] = headers[field]
    set_ends(table)
    if len(headers) == 1:
        firsts = which = np.zeros(1, np.intp)
    else:
        pairs = headers["key"] ^ table["rate_hz"].view(np.int64)
        _, firsts, which = np.unique(pairs, return_index=True, return_inverse=True)
    numbers = [found.channels.number(id_of(data, h), float(h["rate_hz"])) for h in headers[firsts]]
    table["channel"] = np.array(numbers, np.int64)[which]
    return RecordListing(headers, table)


def _usable(headers: Table, skips: SkipCounts, place: object) -> Table:
    count, rate, state = headers["count"], headers["rate_hz"], headers["state"]
    timed = (rate >= MIN_RATE_HZ) & (rate <= MAX_RATE_HZ) & (count / _MAX_RECORD_S < rate)
    # No encoding packs two samples in a byte, so a false count cannot claim much memory.
    overfull = (count > 2 * (headers["length"] - headers["payload"])) | (headers["payload"] < 40)
    faults = (
        ("truncated", state == TRUNCATED, ""),
        ("corrupt", state == BAD_CRC, "its CRC is wrong"),
        ("empty", count == 0, ""),
        ("text", headers["encoding"] == payloads.TEXT, ""),
        ("encoding", ~_DECODABLE[headers["encoding"]], ""),
        ("no_rate", ~timed, ""),
        ("corrupt", overfull, "its samples do not fit in it"),
    )
    skipped = np.zeros(len(headers), bool)
    for cause, faulty, detail in faults:
        if np.count_nonzero(faulty):
            skips.note(cause, place, int(np.count_nonzero(faulty & ~skipped)), detail)
            skipped |= faulty
    return headers[~skipped] if np.count_nonzero(skipped) else headers


def id_of(data: Bytes, header: np.void) -> str:
    """NET.STA.LOC.CHA."""
    at = int(header["offset"])
    if header["version"] == 2:
        return _seed_id(data[at + 8 : at + 20].tobytes())
    text = data[at + 40 : at + 40 + int(data[at + 33])].tobytes().decode("utf-8", "replace")
    codes = text.removeprefix("FDSN:").split("_")
    if len(codes) != 6:
        return f".{text.replace('.', '_')}.."
    joint = "" if all(len(code) <= 1 for code in codes[3:]) else "_"
    return ".".join([*codes[:3], joint.join(codes[3:])])


@lru_cache(maxsize=4096)
def _seed_id(codes: bytes) -> str:
    text = codes.decode("ascii", "replace")
    return ".".join(code.strip(" \0") for code in (text[10:], text[:5], text[5:7], text[7:10]))


def decode(data: Bytes, listing: RecordListing) -> tuple[Records, NDArray[np.bool_]]:
    """The listed records that pass their integrity check, and which those are."""
    table = end_to_end(copied(listing.table))
    samples = np.empty(int(table["count"].sum()), np.float32)
    sound = payloads.decode(data, listing.headers, samples)
    if np.count_nonzero(sound) == len(sound):
        return Records(table, samples), sound
    for index in np.flatnonzero(np.isin(listing.headers["encoding"], payloads.LEGACY)):
        header, at = listing.headers[index], table["at"][index]
        record = data[header["offset"] : header["offset"] + header["length"]].tobytes()
        sound[index] = _decode_legacy(record, samples[at : at + header["count"]])
    return Records(table[sound], samples), sound


def _decode_legacy(record: bytes, out: NDArray[np.float32]) -> bool:
    from pymseed import MiniSEEDError, MS3Record

    try:
        out[:] = MS3Record.parse(record, unpack_data=True).np_datasamples
    except (MiniSEEDError, ValueError):
        return False
    return True
