"""The short IMS1.0 bulletin, which has fixed columns."""

import math
import textwrap
from collections.abc import Iterable, Iterator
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
    origin_id = f"{entry.event.seq % 10**8:8d}"
    yield f"Event {entry.number % 10**8:8d} {entry.region[:65]}"
    yield from ("", _ORIGINS, _origin(entry, origin_id))
    renamed = {
        f"{p.station(5)} is at {p.fields.array}"
        for p in entry.picks
        if p.station(5) != p.fields.array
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
        sizes = {each["array"]: each.get("ml") for each in entry.detail("magnitudes") or ()}
        last_s = {p.fields.array: p for p in entry.picks if p.fields.phase in ("Sn", "Sg", "Lg")}
        for pick in entry.picks:
            ml = sizes.get(pick.fields.array) if last_s.get(pick.fields.array) is pick else None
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
    ellipse = event.get("ellipse_km") or {}
    major, minor = (
        ellipse.get(axis) and _TO_90_PERCENT * ellipse[axis] for axis in ("major", "minor")
    )
    used = [pick for pick in entry.picks if pick.defining]
    distances = [p.distance_km / KM_A_DEGREE for p in entry.picks if p.distance_km is not None]
    latitude, longitude = (place.latitude, place.longitude) if place else (None, None)
    kind = _TYPES.get(event.get("event_type") or "", "uk")
    fixed_depth = place and not entry.detail("hypocentre")
    method = " " if place is None else "p" if entry.at_site else "i"
    return (
        f"{_clock(entry.origin_time, 2, '%Y/%m/%d %H:%M:%S.%f')}  "
        f"{_f(event.get('origin_time_error_s'), 5, 2)} {_f(entry.rms_s, 5, 2)} "
        f"{_f(latitude, 8, 4)} {_f(longitude, 9, 4)}"
        f"{'f' if entry.at_site else ' '}{_f(major, 5, 1)} {_f(minor, 5, 1)} "
        f"{_f(ellipse.get('azimuth_deg'), 3, 0)} {_f(entry.depth_km if place else None, 5, 1)}"
        f"{'f' if fixed_depth else ' '}      {_f(len(used), 4, 0)} "
        f"{_f(len({pick.fields.array for pick in used}), 4, 0)} {_f(entry.gap_deg, 3, 0)} "
        f"{_f(min(distances, default=None), 6, 2)} {_f(max(distances, default=None), 6, 2)} "
        f"{'m' if entry.decision else 'a'} {method} {kind} "
        f"{_AUTHOR} {origin_id}"
    )


def _phase(pick: BulletinPick, ml: float | None, arrival_id: int) -> str:
    fields, aimed = pick.fields, pick.backazimuth_deg is not None
    period_s, displacement_nm = fields.get("period_s"), None
    if pick.units == "nm/s" and period_s and fields.get("amplitude"):
        displacement_nm = fields.amplitude * period_s / math.tau
    defining = ("T" + "_A"[aimed] if pick.defining else "__") + "_"
    return (
        f"{pick.station(5):5} {_f(pick.distance_km and pick.distance_km / KM_A_DEGREE, 6, 2)} "
        f"{_f(pick.azimuth_deg, 5, 1)} {fields.phase:8.8} {_clock(pick.time, 3, '%H:%M:%S.%f')} "
        f"{_f(fields.get('residual_s'), 5, 1)} {_f(pick.backazimuth_deg, 5, 1)} "
        f"{_f(pick.backazimuth_residual_deg if aimed else None, 5, 1)} "
        f"{_f(pick.slowness_s_deg, 6, 1)} {' ' * 6} {defining} {_f(fields.get('snr'), 5, 1)} "
        f"{_f(displacement_nm, 9, 1)} {_f(period_s, 5, 2)} a__ "
        f"{'' if ml is None else 'ML':5} {_f(ml, 4, 1)} {arrival_id % 10**8:8d}"
    )
