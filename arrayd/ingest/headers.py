"""Find the miniSEED 2 and 3 records in a run of bytes, whatever lies between them.

libmseed has no call that lists records without a trip through Python for each, and that trip
alone would cost more than the rest of a replay. The tests hold this scanner to libmseed's answers.
"""

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import inlined, kernel
from arrayd.ingest.records import copied

Bytes = NDArray[np.uint8]

HEADER = np.dtype(
    [
        ("offset", "i8"),  # of the record, in the bytes scanned
        ("start", "i8"),  # ns, with every correction applied
        ("key", "i8"),  # a hash of the channel's name
        ("rate_hz", "f8"),
        ("length", "i4"),
        ("count", "i4"),
        ("payload", "i4"),  # where the samples begin in the record
        ("version", "u1"),
        ("encoding", "u1"),
        ("big_endian", "u1"),  # of the samples
        ("quality", "u1"),  # the publication version: R 1, D 2, Q 3, M 4
        ("state", "u1"),
    ],
    align=True,
)
SOUND, TRUNCATED, BAD_CRC = range(3)

MAX_RECORD_BYTES = 10 << 20  # libmseed's limit
LOOKAHEAD_BYTES = 512  # enough to tell whether a header follows
_SMALLEST_BYTES = 40
_STEIM1 = 10


def _crc_tables() -> NDArray[np.int64]:
    """CRC-32C, sliced by eight."""
    table = np.arange(256)
    for _ in range(8):
        table = (table >> 1) ^ (0x82F63B78 * (table & 1))
    tables = [table]
    for _ in range(7):
        tables.append((tables[-1] >> 8) ^ table[tables[-1] & 255])
    return np.array(tables)


_CRC = _crc_tables()


def scan(data: Bytes, final: bool = True) -> tuple[NDArray[np.void], int, int]:
    """The headers in `data`, the number of junk bytes, and the offset to go on from.

    Unless `final`, more bytes follow, and what cannot be judged without them is left for then.
    """
    headers = np.empty(len(data) // _SMALLEST_BYTES + 1, HEADER)
    found, junk, rest = _scan(data, final, headers)
    return copied(headers[:found]), junk, rest


def stated_length(data: Bytes) -> int:
    """The length that the header at the start states: 0 if it states none, -1 if there is none."""
    return _stated_length(data, np.empty(1, HEADER))


@kernel
def _stated_length(data: Bytes, headers: NDArray[np.void]) -> int:
    return headers[0]["length"] if _parse(data, len(headers) - 1, headers[0]) else -1


@kernel
def _scan(data: Bytes, final: bool, headers: NDArray[np.void]) -> tuple[int, int, int]:
    size = len(data)
    found = junk = at = 0
    while at < size and found < len(headers):
        if not final and at + LOOKAHEAD_BYTES > size:
            break
        header = headers[found]
        if not _parse(data, at, header):
            junk += 1
            at += 1
            continue
        if header["version"] == 2:
            _check_length(data[at:], header)
        end = at + header["length"]
        if not final and end + LOOKAHEAD_BYTES > size:
            break
        found += 1
        if end <= size and header["version"] == 3 and _crc_holds(data, at, end):
            at = end
            continue
        if header["version"] == 3 or not (end == size or _begins(data, end)):
            # A record that was cut short has the next one inside the length that it claims.
            inner = _next_header(data, at + 8, min(end, size))
            if inner < end:
                header["state"] = TRUNCATED
                end = inner
            elif header["version"] == 3:
                header["state"] = BAD_CRC
        at = end
    return found, junk, at


@inlined
def read_u16(data: Bytes, at: int, big: bool) -> int:
    first, second = np.int64(data[np.uint64(at)]), np.int64(data[np.uint64(at + 1)])
    return first << 8 | second if big else second << 8 | first  # type: ignore[return-value]


@inlined
def signed(value: int, bits: int) -> int:
    """The low `bits` of `value`, as two's complement."""
    return (value << (64 - bits)) >> (64 - bits)


@kernel
def read_u32(data: Bytes, at: int, big: bool) -> int:
    first, second = read_u16(data, at, big), read_u16(data, at + 2, big)
    return first << 16 | second if big else second << 16 | first


@kernel
def read_f32(data: Bytes, at: int, big: bool) -> float:
    return np.uint32(read_u32(data, at, big)).view(np.float32)  # type: ignore[return-value]


@kernel
def read_f64(data: Bytes, at: int, big: bool) -> float:
    first, second = read_u32(data, at, big), read_u32(data, at + 4, big)
    return np.int64(first << 32 | second if big else second << 32 | first).view(np.float64)


@kernel
def _is_date(data: Bytes, at: int, big: bool) -> bool:
    """Whether a year, day, hour, minute and second lie here. Both versions order them so."""
    year, day = read_u16(data, at, big), read_u16(data, at + 2, big)
    in_day = data[at + 4] < 24 and data[at + 5] < 60 and data[at + 6] <= 60
    return bool(1900 <= year <= 2200 and 1 <= day <= 366 and in_day)


@kernel
def _date_ns(data: Bytes, at: int, big: bool) -> int:
    before = read_u16(data, at, big) - 1
    days = before * 365 + before // 4 - before // 100 + before // 400 - 719162
    hours = (days + read_u16(data, at + 2, big) - 1) * 24 + data[at + 4]
    return ((hours * 60 + data[at + 5]) * 60 + data[at + 6]) * 1_000_000_000


@kernel
def _begins(data: Bytes, at: int) -> int:
    """The version of the header that begins here, or 0."""
    if at + _SMALLEST_BYTES > len(data):
        return 0
    if data[at] == 77 and data[at + 1] == 83 and data[at + 2] == 3:  # "MS", 3
        return 3 if _is_date(data, at + 8, at < 0) else 0
    if at + 48 > len(data) or data[at + 6] not in (68, 82, 81, 77):  # D, R, Q or M
        return 0
    for byte in data[at : at + 6]:
        if not (48 <= byte <= 57 or byte == 32 or byte == 0):
            return 0
    dated = _is_date(data, at + 20, at >= 0) or _is_date(data, at + 20, at < 0)
    return 2 if dated and data[at + 7] in (0, 32) else 0


@kernel
def _check_length(data: Bytes, header: np.void) -> None:
    """Version 2 has no checksum, so a length that is missing or too great must be found out."""
    if header["length"] == 0:
        header["length"] = _next_header(data, 8, min(len(data), 65536))
        header["state"] = TRUNCATED if header["length"] % 128 else SOUND
        return
    shorter = 128
    while shorter < header["length"] and not _begins(data, shorter):
        shorter *= 2
    header["length"] = min(shorter, header["length"])


@kernel
def _next_header(data: Bytes, first: int, stop: int) -> int:
    for at in range(first, stop):
        if _begins(data, at):
            return at
    return stop


@kernel
def _hash(name: Bytes) -> int:
    key = 0
    for byte in name:
        key = (key ^ byte) * 0x100000001B3 + 1
    return key


@kernel
def _parse(data: Bytes, at: int, header: np.void) -> bool:
    version = _begins(data, at)
    header["offset"], header["version"], header["state"] = at, version, SOUND
    if version == 3:
        return _parse_3(data[at:], header)
    return version == 2 and _parse_2(data[at:], header)


@kernel
def _parse_3(data: Bytes, header: np.void) -> bool:
    big = len(data) < 0  # false, but not a constant: each constant would be compiled anew
    payload = 40 + data[33] + read_u16(data, 34, big)
    length = payload + read_u32(data, 36, big)
    rate = read_f64(data, 16, big)
    header["start"] = _date_ns(data, 8, big) + read_u32(data, 4, big)
    header["rate_hz"] = -1.0 / rate if rate < 0 else rate
    header["count"] = min(read_u32(data, 24, big), 2**31 - 1)
    header["key"] = _hash(data[40 : 40 + data[33]])
    header["length"], header["payload"] = length, payload
    header["encoding"], header["quality"] = data[15], data[32]
    header["big_endian"] = data[15] >= _STEIM1
    return length <= MAX_RECORD_BYTES


@kernel
def _parse_2(data: Bytes, header: np.void) -> bool:
    big = _is_date(data, 20, len(data) > 0)
    if big and _is_date(data, 20, not big):  # three days of 2056 read both ways
        big = read_u16(data, 46, big) < 256
    ticks = read_u16(data, 28, big)
    if not data[36] & 2:  # the time correction has not been applied
        ticks += signed(read_u32(data, 40, big), 32)
    header["start"] = _date_ns(data, 20, big) + ticks * 100_000
    factor, multiplier = signed(read_u16(data, 32, big), 16), signed(read_u16(data, 34, big), 16)
    rate = -1.0 / factor if factor < 0 else float(factor)
    header["rate_hz"] = rate / -multiplier if multiplier < 0 else rate * max(multiplier, 1)
    header["count"], header["payload"] = read_u16(data, 30, big), read_u16(data, 44, big)
    header["key"] = _hash(data[8:20])
    header["quality"] = 1 + (data[6] != 82) + (data[6] == 81) + 2 * (data[6] == 77)
    # Before blockette 1000 came, records were Steim-1 and did not state their length.
    header["length"], header["encoding"], header["big_endian"] = 0, _STEIM1, big
    return _parse_blockettes(data, big, header)


@kernel
def _parse_blockettes(data: Bytes, big: bool, header: np.void) -> bool:
    previous, at = 44, read_u16(data, 46, big)
    while at >= previous + 4 and at + 8 <= len(data):
        kind = read_u16(data, at, big)
        if kind == 1000:
            if not 6 <= data[at + 6] <= 23:
                return False
            header["encoding"], header["big_endian"] = data[at + 4], data[at + 5] != 0
            header["length"] = 1 << data[at + 6]
        elif kind == 1001:
            header["start"] += signed(np.int64(data[at + 5]), 8) * 1000
        elif kind == 100 and read_f32(data, at + 4, big) > 0:
            header["rate_hz"] = read_f32(data, at + 4, big)
        previous, at = at, read_u16(data, at + 2, big)
        if 0 < header["length"] < at + 8:
            break
    return True


@kernel
def _crc_holds(data: Bytes, first: int, stop: int) -> bool:
    big = first < 0
    crc, at = 0xFFFFFFFF, first
    while at + 8 <= stop:
        low = crc ^ read_u32(data, at, big)
        high = 0 if at == first + 24 else read_u32(data, at + 4, big)  # the CRC's own place
        crc = 0
        for byte in range(4):
            crc ^= _CRC[7 - byte, low >> 8 * byte & 255] ^ _CRC[3 - byte, high >> 8 * byte & 255]
        at += 8
    for value in data[at:stop]:
        crc = crc >> 8 ^ _CRC[0, (crc ^ value) & 255]
    return crc ^ 0xFFFFFFFF == read_u32(data, first + 28, big)
