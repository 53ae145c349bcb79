"""The short IMS1.0 bulletin, which has fixed columns."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from itertools import count
from typing import IO

from arrayd.core.time import Time, to_datetime
from arrayd.core.version import __version__
from arrayd.publish.bulletin.entries import KM_A_DEGREE, BulletinPick, Entry

_ORIGINS = (
    "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta"
    " Gap  mdist  Mdist Qual   Author      OrigID"
)
_MAGNITUDES = "Magnitude  Err Nsta Author      OrigID"
_PHASES = (
    "Sta     Dist  EvAz Phase        Time      TRes  Azim AzRes   Slow   SRes Def   SNR       Amp"
    "   Per Qual Magnitude    ArrID"
)
_AUTHOR = "arrayd   "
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
    arrival_ids = count(1)
    for number, entry in enumerate(entries):
        if number == 0:  # readers take a title with no event after it for a fault
            file.write(f"Bulletin of arrayd {__version__}\n")
        file.writelines(f"{line}\n" for line in _lines(entry, arrival_ids))
    file.write("STOP\n")


def _lines(entry: Entry, arrival_ids: Iterator[int]) -> Iterator[str]:
    origin_id = f"{(entry.event.seq or 0) % 10**8:8d}"
    yield f"Event {entry.number % 10**8:8d} {entry.region[:65]}"
    yield from ("", _ORIGINS, _origin(entry, origin_id))
    renamed = {
        f"{p.station(5)} is at {p.evidence.array}"
        for p in entry.picks
        if p.station(5) != p.evidence.array
    }
    for remark in (f"region: {entry.region}", *entry.remarks(), *sorted(renamed)):
        # A comment that starts with "#" or "+" has a meaning of its own.
        lines = textwrap.wrap(remark, 120, subsequent_indent="  ")
        yield from (f" ({line})" for line in lines)
    if magnitudes := list(entry.magnitudes()):
        yield from ("", _MAGNITUDES)
        for kind, value, arrays in magnitudes:
            stations = _f(len(arrays) or None, 4, 0)
            yield f"{kind:5} {_f(value, 4, 1)}     {stations} {_AUTHOR} {origin_id}"
    if entry.picks:
        yield from ("", _PHASES)
        sizes = {each.array: each.ml for each in entry.event.details.magnitudes or ()}
        last_s = {
            p.evidence.array: p for p in entry.picks if p.evidence.phase in ("Sn", "Sg", "Lg")
        }
        for pick in entry.picks:
            ml = sizes.get(pick.evidence.array) if last_s.get(pick.evidence.array) is pick else None
            yield _phase(pick, ml, next(arrival_ids))
    yield ""


def _f(value: float | None, width: int, decimals: int) -> str:
    """A number in its columns, with fewer decimals if need be. Blank if it cannot fit."""
    if value is not None:
        for places in range(decimals, -1, -1):
            if len(text := f"{round(value, places) + 0.0:{width}.{places}f}") <= width:
                return text
    return " " * width


def _clock(time: Time, decimals: int, pattern: str) -> str:
    unit = 10 ** (9 - decimals)
    return to_datetime((time + unit // 2) // unit * unit).strftime(pattern)[: decimals - 6]


def _origin(entry: Entry, origin_id: str) -> str:
    event, place = entry.event, entry.place
    major, minor, azimuth_deg = astuple(event.ellipse_km) if event.ellipse_km else (None,) * 3
    major, minor = (axis and _TO_90_PERCENT * axis for axis in (major, minor))
    used, distances = entry.defining, entry.distances_deg
    latitude, longitude = (place.latitude, place.longitude) if place else (None, None)
    kind = _TYPES.get(event.event_type or "", "uk")
    fixed_depth = place and not event.details.hypocentre
    method = " " if place is None else "p" if entry.at_site else "i"
    return (
        f"{_clock(event.origin_time, 2, '%Y/%m/%d %H:%M:%S.%f')}  "
        f"{_f(event.origin_time_error_s, 5, 2)} {_f(entry.rms_s, 5, 2)} "
        f"{_f(latitude, 8, 4)} {_f(longitude, 9, 4)}"
        f"{'f' if entry.at_site else ' '}{_f(major, 5, 1)} {_f(minor, 5, 1)} "
        f"{_f(azimuth_deg, 3, 0)} {_f(entry.depth_km if place else None, 5, 1)}"
        f"{'f' if fixed_depth else ' '}      {_f(len(used), 4, 0)} "
        f"{_f(len({phase.array for phase in used}), 4, 0)} {_f(entry.gap_deg, 3, 0)} "
        f"{_f(min(distances, default=None), 6, 2)} {_f(max(distances, default=None), 6, 2)} "
        f"{'m' if event.decision else 'a'} {method} {kind} "
        f"{_AUTHOR} {origin_id}"
    )


def _phase(pick: BulletinPick, ml: float | None, arrival_id: int) -> str:
    evidence, aimed = pick.evidence, pick.backazimuth_deg is not None
    period_s, displacement_nm = evidence.period_s, None
    if pick.units == "nm/s" and period_s and evidence.amplitude:
        displacement_nm = evidence.amplitude * period_s / math.tau
    defining = ("T" + "_A"[aimed] if pick.defining else "__") + "_"
    return (
        f"{pick.station(5):5} {_f(pick.distance_km and pick.distance_km / KM_A_DEGREE, 6, 2)} "
        f"{_f(pick.azimuth_deg, 5, 1)} {evidence.phase:8.8} {_clock(pick.time, 3, '%H:%M:%S.%f')} "
        f"{_f(evidence.residual_s, 5, 1)} {_f(pick.backazimuth_deg, 5, 1)} "
        f"{_f(pick.backazimuth_residual_deg if aimed else None, 5, 1)} "
        f"{_f(pick.slowness_s_deg, 6, 1)} {' ' * 6} {defining} {_f(evidence.snr, 5, 1)} "
        f"{_f(displacement_nm, 9, 1)} {_f(period_s, 5, 2)} a__ "
        f"{'' if ml is None else 'ML':5} {_f(ml, 4, 1)} {arrival_id % 10**8:8d}"
    )
