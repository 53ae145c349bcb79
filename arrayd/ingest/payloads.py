"""Decode the samples of many miniSEED records in one call.

Unlike libmseed's bulk reader, it says which record failed its integrity check. The encodings that
no digitiser has written for decades are left to libmseed.
"""

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import kernel
from arrayd.dsp.simd.lanes import WIDTH, bit_fields
from arrayd.ingest.headers import Bytes, read_f32, read_f64, read_u16, read_u32, signed

TEXT, INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2 = 0, 1, 3, 4, 5, 10, 11
LEGACY = (12, 13, 14, 16, 30, 32)  # GEOSCOPE's three, CDSN, SRO and DWWSSN
DECODABLE = (INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2, *LEGACY)

# How many differences a word holds and their width, by its code: 16 if it is Steim-2, plus its
# nibble * 4, plus its own top two bits. A code that does not exist holds too many for any record.
_NEVER = 2**32
_HELD = np.array([*np.repeat([0, 4, 2, 1, 0, 4], 4), _NEVER, 1, 2, 3, 5, 6, 7, _NEVER])
_BITS = np.array([*np.repeat([1, 8, 16, 32, 1, 8], 4), 1, 30, 15, 10, 6, 5, 4, 1], np.int32)
_SHIFTS = ((32 - (_HELD[:, None] - np.arange(WIDTH)) * _BITS[:, None]) % 32).astype(np.int32)


@kernel
def decode(data: Bytes, headers: NDArray[np.void], out: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Write each record's samples to `out`, one record after another. Returns which are sound."""
    sound = np.zeros(len(headers), np.bool_)
    most = at = 0
    for index in range(len(headers)):
        most = max(most, headers[index]["count"])
    steps = np.empty(most + WIDTH, np.int32)
    for index in range(len(headers)):
        header = headers[index]
        count, encoding, big = header["count"], header["encoding"], header["big_endian"] != 0
        payload = data[header["offset"] + header["payload"] : header["offset"] + header["length"]]
        if encoding in (STEIM1, STEIM2):
            sound[index] = _steim(payload, encoding == STEIM2, big, steps, out[at : at + count])
        else:
            sound[index] = _plain(payload, encoding, big, out[at : at + count])
        at += count
    return sound


@kernel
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


@kernel
def _steim(
    data: Bytes, second: bool, big: bool, steps: NDArray[np.int32], out: NDArray[np.float32]
) -> bool:
    """Integrate the differences. The last sample must be the one that the record states."""
    if len(data) < 64 or not len(out) <= _unpack(data, second, big, len(out), steps) < _NEVER:
        return False
    value = np.int32(read_u32(data, 4, big))
    steps[0] = 0  # the first difference leads from the record before
    for i in range(len(out)):
        value = np.int32(value + steps[i])
        out[i] = value
    return bool(value == np.int32(read_u32(data, 8, big)))


@kernel
def _unpack(data: Bytes, second: bool, big: bool, count: int, steps: NDArray[np.int32]) -> int:
    """Write at least `count` differences, if there are so many, and return how many.

    Every word writes `WIDTH` of them, and the next overwrites those too many. That is faster than
    a branch on the word's code, which noise makes unpredictable.
    """
    done = 0
    for frame in range(0, len(data) - 63, 64):
        nibbles = read_u32(data, frame, big)
        for place in range(1 if frame else 3, 16):
            nibble, at = nibbles >> (30 - 2 * place) & 3, frame + 4 * place
            word = read_u32(data, at, True)
            if not big and nibble != 1:  # single bytes are never swapped
                word = read_u32(data, at, False)
            if not (big or second) and nibble == 2:
                word = (word << 16 | word >> 16) & 0xFFFFFFFF
            code = np.uint64(16 * second + 4 * nibble + (word >> 30))
            bit_fields(word, _SHIFTS, code * WIDTH, 32 - _BITS[code], steps, done)
            done += _HELD[code]
            if done >= count:
                return done
    return done
