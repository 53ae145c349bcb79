"""The columns that a reader wants, and which headings of a table mean them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal

from arrayd.core.errors import InputError, Problem

_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]|(.+)[_ ,](km|m|ft|feet|ms|s|kg|t|rad|deg)", re.I)
_RUSSIAN_UNITS = str.maketrans("кмстг", "kmstg")
_SPELLED_UNITS = {
    "m": ("meters", "metres", "masl"),
    "s": ("sec", "seconds"),
    "kms": ("kmsec",),
    "t": ("tons", "tonnes"),
}
_PLAIN_UNITS = {"", "deg", "degree", "degrees", "dd", "n", "e", "degn", "dege", "utc", "wgs84"}

COMMON_NAMES = {
    "latitude": ("lat", "stla", "широта"),
    "longitude": ("lon", "long", "lng", "stlo", "долгота"),
    "elevation_m": ("elev", "elev_m", "altitude", "altitude_m", "alt", "height", "stel", "высота"),
    "station": ("sta", "stn", "station_code", "станция"),
    "backazimuth_deg": ("baz", "baz_deg", "azimuth", "azimuth_deg", "azi", "az", "азимут"),
    "velocity_km_s": ("vel", "apparent_velocity", "app_vel", "vapp"),
    "arrival_time": ("arrival", "onset", "onset_time", "time"),
    "origin_time": ("origin",),
}
"""Other names that a column goes by in every table."""


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "number", "time"] = "text"
    required: bool = True
    aliases: Sequence[str] = ()
    """Further names, beyond `COMMON_NAMES` and the name without its unit."""
    minimum: float | None = None
    maximum: float | None = None

    @cached_property
    def stem(self) -> str:
        """The name without its unit."""
        return re.sub(r"_(km_s|mm_s|s_km|deg|kg|km|hz|j|m|s|t)$", "", self.name)

    @cached_property
    def ranks(self) -> dict[str, int]:
        """How surely each heading means this: 3 the name, 2 its stem, 1 another name."""
        others = map(_key, (*self.aliases, *COMMON_NAMES.get(self.name, ())))
        return dict.fromkeys(others, 1) | {_key(self.stem): 2, _key(self.name): 3}


def count_named(cells: Sequence[str], columns: Sequence[Column]) -> int:
    """How many of the columns these cells would be headings of."""
    words = [cell for cell in cells if cell and not cell[0].isdigit()]
    return sum(any(_rank(cell, column) for cell in words) for column in columns)


def is_unit(text: str, column: Column) -> bool:
    """Whether `text` spells the column's unit."""
    unit = _key(text).translate(_RUSSIAN_UNITS)
    own = _key(column.name.removeprefix(column.stem))
    plain = _PLAIN_UNITS if own in ("", "deg") else ()
    return unit in ("", own, *plain, *_SPELLED_UNITS.get(own, ()))


def place_columns(
    header: Sequence[str], columns: Sequence[Column], path: Path, line: int
) -> dict[str, int]:
    ranks = {column.name: [_rank(heading, column) for heading in header] for column in columns}
    surest = [max(each) for each in zip(*ranks.values(), strict=True)]
    places, problems = {}, []
    for column in columns:
        own = [rank if rank == surest[at] else 0 for at, rank in enumerate(ranks[column.name])]
        matches = [at for at, rank in enumerate(own) if rank == max(own) > 0]
        other_unit = [
            heading
            for at, heading in enumerate(header)
            if not surest[at] and _rank(_split_unit(heading)[0], column)
        ]
        if len(matches) == 1:
            places[column.name] = matches[0]
            continue
        if matches:
            cause = f"could be {' or '.join(repr(header[at]) for at in matches)}"
            remedy = f"name only the right one {column.name}"
        elif other_unit:
            cause = f"{other_unit[0]!r} seems to be in another unit"
            remedy = f"convert it if need be, and name it {column.name}"
        elif column.required:
            cause = f"no such column among {', '.join(filter(None, header))[:200]}"
            remedy = "add it, or rename the one that holds it"
        else:
            continue
        problems.append(Problem(cause, remedy, path, line, column.name))
    if problems:
        raise InputError(*problems)
    return places


@lru_cache(maxsize=1024)
def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())


@lru_cache(maxsize=1024)
def _split_unit(heading: str) -> tuple[str, str]:
    found = _UNIT.fullmatch(heading) if len(heading) < 100 else None
    return (found[1] or found[3], found[2] or found[4] or "") if found else (heading, "")


def _rank(heading: str, column: Column) -> int:
    if rank := column.ranks.get(_key(heading)):
        return rank
    bare, unit = _split_unit(heading)
    rank = column.ranks.get(_key(bare), 0)
    return rank if rank and is_unit(unit, column) else 0
