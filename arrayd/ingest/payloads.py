"""Decode the samples of many miniSEED records in one call.

Unlike libmseed's bulk reader, it says which record failed its integrity check. The encodings that
no digitiser has written for decades are left to libmseed.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from arrayd.ingest.headers import Bytes, read_f32, read_f64, read_u16, read_u32, signed

TEXT, INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2 = 0, 1, 3, 4, 5, 10, 11
LEGACY = (12, 13, 14, 16, 30, 32)  # GEOSCOPE's three, CDSN, SRO and DWWSSN
DECODABLE = (INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2, *LEGACY)

# How many differences a Steim-2 word holds and their width, by its nibble * 4 + its top two bits.
_COUNT = np.array([0, 0, 0, 0, 4, 4, 4, 4, -1, 1, 2, 3, 5, 6, 7, -1])
_BITS = np.array([1, 1, 1, 1, 8, 8, 8, 8, 1, 30, 15, 10, 6, 5, 4, 1])


@njit(cache=True, nogil=True)
def decode(data: Bytes, headers: NDArray[np.void], out: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Write each record's samples to `out`, one record after another. Returns which are sound."""
    sound = np.zeros(len(headers), np.bool_)
    at = 0
    for index in range(len(headers)):
        header = headers[index]
        count, encoding, big = header["count"], header["encoding"], header["big_endian"] != 0
        payload = data[header["offset"] + header["payload"] : header["offset"] + header["length"]]
        if encoding in (STEIM1, STEIM2):
            sound[index] = _steim(payload, encoding == STEIM2, big, count, out[at:])
        else:
            sound[index] = _plain(payload, encoding, big, out[at : at + count])
        at += count
    return sound


@njit(cache=True)
def _plain(data: Bytes, encoding: int, big: bool, out: NDArray[np.float32]) -> bool:
    count = len(out)
    if encoding == INT16 and 2 * count <= len(data):
        for i in range(count):
            out[i] = signed(read_u16(data, 2 * i, big), 16)
    elif encoding == INT32 and 4 * count <= len(data):
        for i in range(count):
            out[i] = signed(read_u32(data, 4 * i, big), 32)
    elif encoding == FLOAT32 and 4 * count <= len(data):
        for i in range(count):
            out[i] = read_f32(data, 4 * i, big)
    elif encoding == FLOAT64 and 8 * count <= len(data):
        for i in range(count):
            out[i] = read_f64(data, 8 * i, big)
    else:
        return False
    return True


@njit(cache=True)
def _steim(data: Bytes, second: bool, big: bool, count: int, out: NDArray[np.float32]) -> bool:
    """Integrate the differences. The last sample must be the one that the record states."""
    if len(data) < 64:
        return False
    value, done = read_u32(data, 4, big), 0
    for frame in range(0, len(data) - 63, 64):
        nibbles = read_u32(data, frame, big)
        for place in range(1 if frame else 3, 16):
            nibble, at = nibbles >> (30 - 2 * place) & 3, frame + 4 * place
            word = read_u32(data, at, big or nibble == 1)  # single bytes are never swapped
            if second:
                held, bits = _COUNT[nibble * 4 + (word >> 30)], _BITS[nibble * 4 + (word >> 30)]
            else:
                held, bits = 8 >> nibble & 7, 4 << nibble
                if nibble == 2:
                    word = read_u16(data, at, big) << 16 | read_u16(data, at + 2, big)
            if held <= 0:
                if held < 0:
                    return False
                continue
            word <<= 64 - held * bits
            if done == 0:  # the first difference leads from the record before
                value -= word >> (64 - bits)
            for _ in range(min(held, count - done)):
                value += word >> (64 - bits)
                word <<= bits
                out[np.uint64(done)] = np.int32(value)
                done += 1
            if done == count:
                return value & 0xFFFFFFFF == read_u32(data, 8, big)
    return False
