"""The `site` and `sitechan` tables of CSS 3.0, as an inventory."""

import logging
import math
import re
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from arrayd.config.epochs import Epoch
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.time import DAY, Time
from arrayd.formats.text import MB, read_bytes

log = logging.getLogger(__name__)

_NUMBER, _DAY = r"[-+]?\d+\.\d*", r"-1|0|\d{7}"
_SITE = re.compile(
    rf"\s*(?P<sta>[\w-]+) +(?P<on>{_DAY}) +(?P<off>{_DAY}) +(?P<lat>{_NUMBER}) +(?P<lon>{_NUMBER})"
    rf" +(?P<elev>{_NUMBER})(?P<rest>.*)"
)
_OFFSETS = re.compile(rf" (ss|ar|-) +(\S+) +({_NUMBER}) +({_NUMBER})(?: |$)", re.IGNORECASE)
_SITECHAN = re.compile(
    rf"\s*(?P<sta>[\w-]+) +(?P<chan>[A-Za-z][\w-]*) +(?P<on>{_DAY}) +-?\d+ +(?P<off>{_DAY})"
    rf" +(?P<ctype>\S+) +(?P<edepth>{_NUMBER}) +(?P<hang>{_NUMBER}|-) +(?P<vang>{_NUMBER}|-)( .*)?"
)
_LIMIT_BYTES = 50 * MB
_ROUNDING_KM = 0.012
"""How far four decimals of a degree can put two sensors from where they stand."""
_ASTRAY_KM = 0.3


@dataclass(frozen=True, slots=True)
class _Site:
    epoch: Epoch
    is_array: bool
    reference: str
    offset_km: tuple[float, float]
    """North and east of the reference."""


def is_css_table(content: bytes) -> bool:
    first = next((line for _, line in _lines(content[:10_000])), "")
    return bool(_SITE.fullmatch(first) or _SITECHAN.fullmatch(first))


def read_css_tables(path: Path, content: bytes) -> list[Epoch]:
    """From either table. The other is the file beside it that has the same name but for its end."""
    given = "site" if _SITE.fullmatch(next(_lines(content))[1]) else "sitechan"
    wanted = "site" if given == "sitechan" else "sitechan"
    other = path.with_name(re.sub(rf"(?s)(.*){given}", rf"\g<1>{wanted}", path.name))
    files = {given: (path, content)}
    if other != path and other.is_file():
        files[wanted] = other, read_bytes(other, _LIMIT_BYTES)
    if "site" not in files:
        remedy = "put the site table beside it, as NAME.site and NAME.sitechan"
        raise InputError(Problem("a sitechan table has no coordinates", remedy, path))
    sites = _placed([_site(row) for row in _rows(*files["site"], _SITE, "site")], files["site"][0])
    rows = _rows(*files["sitechan"], _SITECHAN, "sitechan") if "sitechan" in files else []
    listed = {row["sta"] for row in rows}
    if lost := listed - {site.epoch.id for site in sites}:
        cause = f"left out: {', '.join(sorted(lost))}, which the site table does not place"
        log.warning("%s", Problem(cause, "add them to it", files["sitechan"][0]))
    bare = [site.epoch for site in sites if site.epoch.id not in listed and not site.is_array]
    return [*bare, *_channels(rows, sites)]


def _lines(content: bytes) -> Iterator[tuple[int, str]]:
    lines = content.removeprefix(b"\xef\xbb\xbf").decode("latin-1").expandtabs().split("\n")
    return ((n, line.rstrip()) for n, line in enumerate(lines, 1) if line.strip()[:1] not in "#")


def _rows(path: Path, content: bytes, form: re.Pattern[str], table: str) -> list[re.Match[str]]:
    rows, problems = [], []
    for number, line in _lines(content):
        if not (row := form.fullmatch(line)):
            cause = f"{line.split()[0][:20]!r} is not a row of a {table} table"
            problems.append(Problem(cause, "check its columns against CSS 3.0", path, number))
        elif table == "sitechan" or (abs(float(row["lat"])) <= 90 >= abs(float(row["lon"])) / 4):
            rows.append(row)
        else:
            cause = f"left out: {row['sta']} has no coordinates"
            log.warning("%s", Problem(cause, "give its lat and lon", path, number))
    if problems:
        raise InputError(*problems[:50])
    return rows


def _day(text: str, days_on: int = 0) -> Time | None:
    """The start of a day that is written as YYYYDDD."""
    year, day = divmod(int(text), 1000)
    if not 1900 <= year <= 2200:
        return None
    return ((date(year, 1, 1) - date(1970, 1, 1)).days + day - 1 + days_on) * DAY


def _site(row: re.Match[str]) -> _Site:
    elevation_km, more = float(row["elev"]), _OFFSETS.search(row["rest"])
    longitude = float(row["lon"])
    epoch = Epoch(
        row["sta"],
        Place(float(row["lat"]), longitude - 360 if longitude > 180 else longitude),
        round(1000 * elevation_km, 3) if abs(elevation_km) < 13 else None,
        start=_day(row["on"]),
        end=_day(row["off"], 1),
    )
    if more is None:
        return _Site(epoch, False, "-", (0.0, 0.0))
    return _Site(epoch, more[1].lower() == "ar", more[2], (float(more[3]), float(more[4])))


def _moved(place: Place, north_km: float, east_km: float) -> Place:
    return place.moved(math.hypot(north_km, east_km), math.degrees(math.atan2(east_km, north_km)))


def _placed(sites: Sequence[_Site], path: Path) -> list[_Site]:
    """An array's offsets are a hundred times finer than its coordinates, so they refine those.

    They replace them where every element has been given the coordinates of the reference.
    """
    arrays = defaultdict(list)
    for site in sites:
        arrays[site.reference].append(site)
    placed = arrays.pop("-", [])
    for name, own in arrays.items():
        nearest = min(own, key=lambda site: math.hypot(*site.offset_km))
        if not any(any(site.offset_km) for site in own):
            placed += own
            continue
        shared = len({site.epoch.place for site in own}) == 1 < len(own)
        north_km, east_km = (0.0, 0.0) if shared else nearest.offset_km
        origin = _moved(nearest.epoch.place, -north_km, -east_km)
        places = [_moved(origin, *site.offset_km) for site in own]
        apart_km = [s.epoch.place.path_to(place)[0] for s, place in zip(own, places, strict=True)]
        if shared or max(apart_km) < _ROUNDING_KM:
            pairs = zip(own, places, strict=True)
            own = [replace(s, epoch=replace(s.epoch, place=place)) for s, place in pairs]
        elif max(apart_km) > _ASTRAY_KM + 5 * statistics.median(apart_km):
            worst = own[apart_km.index(max(apart_km))].epoch.id
            cause = f"{worst}'s offset from {name} lies {max(apart_km):.1f} km from its coordinates"
            log.warning("%s", Problem(cause, "the coordinates are used, so check them", path))
        placed += own
    return placed


def css_direction(hang: float, vang: float) -> tuple[float | None, float | None]:
    """The azimuth and dip of angles from north and from straight up, where -1 is no value."""
    return hang if 0 <= hang <= 360 else None, vang - 90.0 if 0 <= vang <= 180 else None


def _channels(rows: Sequence[re.Match[str]], sites: Sequence[_Site]) -> Iterator[Epoch]:
    by_station = defaultdict(list)
    for each in sites:
        by_station[each.epoch.id].append(each.epoch)
    angles = [
        [-1.0 if row[key] == "-" else float(row[key]) for key in ("hang", "vang")] for row in rows
    ]
    as_dips = any(vang == -90 for _, vang in angles)  # ObsPy writes SEED's dip there
    for row, (hang, vang) in zip(rows, angles, strict=True):
        if row["ctype"].lower() in ("b", "i"):  # a beam is no sensor
            continue
        azimuth_deg, dip_deg = css_direction(hang, vang + 90 if as_dips else vang)
        depth_m = 1000 * max(float(row["edepth"]), 0.0)
        for site in by_station[row["sta"]]:
            start = max((t for t in (site.start, _day(row["on"])) if t is not None), default=None)
            end = min((t for t in (site.end, _day(row["off"], 1)) if t is not None), default=None)
            if start is None or end is None or start < end:
                code, _, location = row["chan"].partition("_")
                yield Epoch(
                    f".{row['sta']}.{location}.{code}",
                    site.place,
                    None if site.elevation_m is None else site.elevation_m - depth_m,
                    azimuth_deg,
                    dip_deg,
                    start=start,
                    end=end,
                )
