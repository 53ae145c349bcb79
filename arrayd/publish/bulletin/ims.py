"""The short IMS1.0 bulletin, which has fixed columns."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from typing import IO

from arrayd.core.time import Time, to_datetime
from arrayd.core.version import __version__
from arrayd.publish.bulletin.columns import ID_LIMIT, code, number
from arrayd.publish.bulletin.entries import Entry, StationMagnitude
from arrayd.publish.bulletin.picks import BulletinPick

_ORIGINS = (
    "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta"
    " Gap  mdist  Mdist Qual   Author      OrigID"
)
_MAGNITUDES = "Magnitude  Err Nsta Author      OrigID"
_PHASES = (
    "Sta     Dist  EvAz Phase        Time      TRes  Azim AzRes   Slow   SRes Def   SNR       Amp"
    "   Per Qual Magnitude    ArrID"
)
_TO_90_PERCENT = math.sqrt(math.log(0.10) / math.log(0.05))
_TYPES = {
    "earthquake": "se",
    "rock burst": "sr",
    "induced or triggered event": "si",
    "mining explosion": "sm",
    "quarry blast": "sm",
    "chemical explosion": "sh",
    "experimental explosion": "sx",
    "nuclear explosion": "sn",
    "landslide": "ls",
}


def write_ims(file: IO[str], entries: Iterable[Entry]) -> None:
    file.write("DATA_TYPE BULLETIN IMS1.0:short\n")
    for count, entry in enumerate(entries):
        if count == 0:  # readers take a title with no event after it for a fault
            file.write(f"Bulletin of arrayd {__version__}\n")
        file.writelines(f"{line}\n" for line in _lines(entry))
    file.write("STOP\n")


def _lines(entry: Entry) -> Iterator[str]:
    author = code(entry.credit.agency or entry.credit.author or "arrayd", 9)
    signature = f"{author:9} {(entry.event.seq or 0) % ID_LIMIT:8d}"
    yield f"Event {entry.number % ID_LIMIT:8d} {entry.region[:65]}"
    yield from ("", _ORIGINS, _origin(entry, signature))
    for remark in entry.remarks_for_columns(5):
        # A comment that starts with "#" or "+" has a meaning of its own.
        lines = textwrap.wrap(remark, 120, subsequent_indent="  ")
        yield from (f" ({line})" for line in lines)
    if magnitudes := list(entry.magnitudes()):
        yield from ("", _MAGNITUDES)
        for kind, value, stations, _ in magnitudes:
            yield f"{kind:5} {number(value, 4, 1)}     {number(stations, 4, 0)} {signature}"
    if entry.picks:
        yield from ("", _PHASES)
        for pick in entry.picks:
            yield _phase(pick, next((s for s in entry.sizes_at(pick) if s.kind != "Mc"), None))
    yield ""


def _clock(time: Time, decimals: int, pattern: str) -> str:
    unit = 10 ** (9 - decimals)
    return to_datetime((time + unit // 2) // unit * unit).strftime(pattern)[: decimals - 6]


def _origin(entry: Entry, signature: str) -> str:
    event, origin, place = entry.event, entry.origin, entry.place
    major, minor, azimuth_deg = astuple(origin.ellipse_km) if origin.ellipse_km else (None,) * 3
    major, minor = (axis and _TO_90_PERCENT * axis for axis in (major, minor))
    used, distances = entry.defining, entry.distances_deg
    latitude, longitude = (place.latitude, place.longitude) if place else (None, None)
    kind = _TYPES.get(event.event_type or "", "uk")
    method = " " if place is None else "p" if entry.at_site else "i"
    return (
        f"{_clock(origin.origin_time, 2, '%Y/%m/%d %H:%M:%S.%f')}  "
        f"{number(origin.origin_time_error_s, 5, 2)} {number(entry.rms_s, 5, 2)} "
        f"{number(latitude, 8, 4)} {number(longitude, 9, 4)}"
        f"{'f' if entry.at_site else ' '}{number(major, 5, 1)} {number(minor, 5, 1)} "
        f"{number(azimuth_deg, 3, 0)} {number(entry.depth_km, 5, 1)}"
        f"{'f' if entry.depth_fixed else ' '} {number(entry.depth_error_km, 4, 1)} "
        f"{number(len(used), 4, 0)} "
        f"{number(entry.stations_used, 4, 0)} {number(entry.gap_deg, 3, 0)} "
        f"{number(min(distances, default=None), 6, 2)} "
        f"{number(max(distances, default=None), 6, 2)} "
        f"{'m' if event.decision else 'a'} {method} {kind} "
        f"{signature}"
    )


def _phase(pick: BulletinPick, size: StationMagnitude | None) -> str:
    evidence = pick.evidence
    used = {"T": pick.time_defining, "A": pick.backazimuth_defining, "S": pick.slowness_defining}
    defining = "".join(letter if yes else "_" for letter, yes in used.items())
    return (
        f"{pick.station(5):5} {number(pick.distance_deg, 6, 2)} "
        f"{number(pick.azimuth_deg, 5, 1)} "
        f"{evidence.phase:8.8} {_clock(pick.time, 3, '%H:%M:%S.%f')} "
        f"{number(evidence.residual_s, 5, 1)} {number(pick.backazimuth_deg, 5, 1)} "
        f"{number(pick.backazimuth_residual_deg, 5, 1)} "
        f"{number(pick.slowness_s_deg, 6, 1)} {' ' * 6} {defining} {number(evidence.snr, 5, 1)} "
        f"{number(pick.displacement_nm, 9, 1)} {number(evidence.period_s, 5, 2)} "
        f"{'m' if evidence.manual else 'a'}__ "
        f"{size.kind if size else '':5} {number(size.value if size else None, 4, 1)} "
        f"{pick.number % ID_LIMIT:8d}"
    )
