"""Waveforms in GSE2, bare or inside an IMS message. Each is checked and decoded on its own."""

import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from arrayd.ingest.skips import SkipCounts

_WID2 = re.compile(rb"^(?=WID2 \d{4}/)", re.MULTILINE)
_SECTION = re.compile(rb"(?ms)(.*?)^DAT2[ \t\r]*\n(.*?)^(CHK2 +-?\d+)[ \t\r]*$")
_CM6 = re.compile(rb"[-+0-9A-Za-z]*")
_CM6_GOES_ON = b"UVWXYZabcdefghijklmnopqrstuvwxyz"
"""The characters that another one of the same sample follows."""


def is_gse2(head: bytes) -> bool:
    return b"\0" not in head[:1024] and bool(_WID2.search(head))


def read_gse2(path: str, name: object, skips: SkipCounts) -> Iterator[Any]:
    """An ObsPy trace for each waveform. One that is damaged is skipped, by its channel."""
    for section in _WID2.split(Path(path).read_bytes())[1:]:
        try:
            yield _trace(section)
        except Exception as error:  # ObsPy has its own for a checksum and for a sub-format
            channel = " ".join(section[29:38].decode("latin-1").split())
            cause = "its checksum is wrong" if "checksum" in str(error) else str(error)[:200]
            skips.note("bad_waveform", f"{name}: {channel}", detail=cause)


def _trace(section: bytes) -> Any:
    from obspy import Trace
    from obspy.io.gse2 import libgse2

    if not (parts := _SECTION.match(section)):
        raise ValueError("it is cut short before its CHK2 line")
    head, data, checksum = parts.groups()
    with warnings.catch_warnings(action="ignore"):
        header = libgse2.read_header(io.BytesIO(_with_angles(head)))
        if header["gse2"]["datatype"] == "CM6":
            # ObsPy's decoder is C that trusts the lines' length and the number of samples.
            data = b"".join(data.split())
            if not _CM6.fullmatch(data) or len(data.translate(None, _CM6_GOES_ON)) < header["npts"]:
                raise ValueError("its samples are damaged or too few")
            data = b"\n".join(data[at : at + 80] for at in range(0, len(data), 80))
        else:
            data = b" ".join(data.split())
        whole = b"\n".join([_with_angles(head).rstrip(), b"DAT2", data, checksum, b""])
        header, samples = libgse2.read(io.BytesIO(whole))
        header["calib"] = header["calib"] or float("nan")
        return Trace(samples, header)


def _with_angles(head: bytes) -> bytes:
    """The header, with "no value" for a direction that was left blank."""
    first, _, rest = head.partition(b"\n")
    line = first.rstrip().ljust(105)
    hang, vang = line[95:100].strip() or b"-1.0", line[100:105].strip() or b"-1.0"
    return line[:95] + hang.rjust(5) + vang.rjust(5) + b"\n" + rest
