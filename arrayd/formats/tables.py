"""The one reader and the one writer of tables, and which headings mean which column."""

import csv
import io
import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import IO, Any, Literal

from arrayd.core.errors import InputError, Problem
from arrayd.formats.bad_rows import bad_lines, skips
from arrayd.formats.cells import TableLocale, locale_of, parse_date, parse_degrees, parse_number
from arrayd.formats.text import MB, read_text

log = logging.getLogger(__name__)

LIMIT_BYTES = 200 * MB
MAX_PROBLEMS = 50
_TITLE_LINES = 100
_DELIMITERS = ",;\t| "
_ABSENT = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|mean|average|итого?|всего|сумма|среднее):?", re.IGNORECASE
)
# A spreadsheet's errors, such as #N/A and #DIV/0!, start like a comment and are cells of a row.
_COMMENT = re.compile(r"\s*(```|#(?!(N/A|Н/Д|[A-ZА-Я/0]{3,}[!?])([,;|\s]|$)))")
# A spreadsheet runs a cell that starts like this, and we skip a line that starts with "#".
_NEEDS_GUARD = re.compile(r"'*(\s*[=+\-@#＝＋－＠]|[\t\r\n])")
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
    nulls: Sequence[float] = ()
    """Numbers that stand for no value."""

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


class Row(dict[str, Any]):
    """Values by column name: text, floats, times in ns, and None for an empty optional cell."""

    line: int


@dataclass(frozen=True, slots=True)
class Table:
    path: Path
    names: tuple[str, ...]
    """The wanted columns that the file has."""
    rows: tuple[Row, ...]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def problem(self, row: Row, column: str | None, cause: str, remedy: str = "") -> Problem:
        return Problem(cause, remedy, self.path, row.line, column)


def read_table(path: str | PathLike[str], columns: Sequence[Column]) -> Table:
    """Read the wanted columns and ignore the others. Raises InputError with every bad cell."""
    return parse_table(read_text(path, LIMIT_BYTES), Path(path), columns)


def parse_table(text: str, path: Path, columns: Sequence[Column]) -> Table:
    """As `read_table`, for text that is already decoded. `path` is for messages."""
    lines = _lines(text)
    start, delimiter, header = _find_header(lines, columns, path)
    places = place_columns(header, columns, path, start + 1)
    records = [
        (line, cells)
        for line, cells in _records(lines, start + 1, delimiter, path)
        # A rule of dashes is a blank row, and joined files repeat their header.
        if any(cell.strip("-") for cell in cells) and cells != header
    ]
    if records and _are_units(records[0][1], places, columns):
        del records[0]
    while len(records) > 1 and _SUMMARY.fullmatch(label := next(filter(None, records[-1][1]))):
        cause = f"the row {label!r} sums up the others, so it is left out"
        log.warning("%s", Problem(cause, file=path, line=records.pop()[0]))

    def cells_of(kind: str) -> Iterator[str]:
        wanted = [places[c.name] for c in columns if c.kind == kind and c.name in places]
        return (cells[at] for _, cells in records for at in wanted if at < len(cells))

    locale = locale_of(cells_of("number"), cells_of("time"), "," if delimiter == ";" else ".")
    rows, problems = [], []
    for line, cells in records:
        rows.append(row := Row())
        row.line = line
        if any(cells[len(header) :]) or (delimiter == " " and len(cells) < len(header)):
            cause = f"{len(cells)} cells under {len(header)} headings"
            remedy = "give each heading one cell, and quote a cell that holds the separator"
            problems.append(Problem(cause, remedy, path, line))
        else:
            problems += _fill(row, cells, places, columns, locale, path)
        if len(problems) >= MAX_PROBLEMS and not skips(path):
            problems.append(Problem("too many faults to go on", "mend these first", path, line))
            break
    skipped = bad_lines(problems)
    rows = [row for row in rows if row.line not in skipped]
    for column in columns:
        if column.kind == "text":
            _restore_codes(rows, column.name)
    return Table(path, tuple(places), tuple(rows))


def named_columns(text: str, path: Path, columns: Sequence[Column]) -> dict[str, str]:
    """The heading of each of these columns that the table has, without reading its rows."""
    try:
        header = _find_header(_lines(text), columns, path)[2]
    except InputError:
        return {}
    return {c.name: heading for c in columns for heading in header if _rank(heading, c)}


def _lines(text: str) -> list[str]:
    return io.StringIO(text.replace("\xa0", " ").replace("\u200b", "")).readlines()


def write_csv(
    file: IO[str], rows: Iterable[Mapping[str, Any]], columns: Sequence[str | Column]
) -> None:
    """Write a header and rows. Text that a spreadsheet would run gets a leading apostrophe.

    Give numbers as numbers, or a negative one is guarded too. `read_table` removes the guard.
    """
    names = [column if isinstance(column, str) else column.name for column in columns]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_guarded, names))
    writer.writerows([_guarded(row.get(name)) for name in names] for row in rows)


def _guarded(value: Any) -> Any:
    if value is None or isinstance(value, int | float) or hasattr(value, "dtype"):
        return value
    text = re.sub(r"\r\n?", "\n", str(value))
    # A spreadsheet set to semicolons or tabs starts a new cell after each of them.
    text = re.sub(r"([;\t\n])(?=[ \"']*[=+\-@])", r"\1'", text)
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def _unguarded(cell: str) -> str:
    if "'" not in cell:
        return cell
    cell = re.sub(r"([;\t\n])'(?=[ \"']*[=+\-@])", r"\1", cell)
    return cell[1:] if cell[0] == "'" and _NEEDS_GUARD.match(cell) else cell


def _restore_codes(rows: Sequence[Row], name: str) -> None:
    """A column of codes such as 1 and 2 comes back from pandas as 1.0 and 2.0."""
    if all(row[name] is None or re.fullmatch(r"\d+[.,]0", row[name]) for row in rows):
        for row in rows:
            row[name] = row[name] and row[name][:-2]


def _are_units(cells: Sequence[str], places: Mapping[str, int], columns: Sequence[Column]) -> bool:
    """Whether the row under the headings gives units, and they are ours."""
    given = [
        is_unit(cells[at], column)
        for column in columns
        if column.kind == "number" and (at := places.get(column.name, len(cells))) < len(cells)
        if cells[at].casefold() not in _ABSENT
    ]
    return bool(given) and all(given)


def _find_header(
    lines: Sequence[str], columns: Sequence[Column], path: Path
) -> tuple[int, str, list[str]]:
    """The line and the separator that give the most wanted headings."""
    best, found = (0, 0.0), None
    filled = ((number, line) for number, line in enumerate(lines) if line.strip())
    for number, line in islice(filled, _TITLE_LINES):
        for delimiter in _DELIMITERS:
            if len(line) > 20_000 or (delimiter != "," and delimiter not in line):
                continue
            cells = next(_reader([line], delimiter), [])
            cells = [cell.strip() for cell in cells]
            if delimiter == " " and cells[:1] == ["#"]:
                del cells[0]
            named = count_named(cells, columns)
            # A title may use the same words as the headings, but among many others.
            score = (named, (delimiter != " ") + named / max(1, sum(map(bool, cells))))
            if named and score > best:
                best, found = score, (number, delimiter, cells)
        if best >= (len(columns), 2.0) or (found and number > found[0] + 10):
            break
    if found is None:
        wanted = [c.name for c in columns if c.required] or [c.name for c in columns]
        first = next((line.strip() for line in lines if line.strip()), "")[:60]
        cause = f"no known headings in or after {first!r}" if first else "the file is empty"
        raise InputError(Problem(cause, f"start it with: {','.join(wanted)}", path))
    return found


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _records(
    lines: Sequence[str], start: int, delimiter: str, path: Path
) -> Iterator[tuple[int, list[str]]]:
    """Each record from `start` on, with the number of its first line. Comments are left out."""
    taken: list[int] = []

    def feed() -> Iterator[str]:
        for number in range(start, len(lines)):
            if taken or not _COMMENT.match(lines[number]):
                taken.append(number + 1)
                yield lines[number]
        if taken:  # the reader still waits for a closing quote, and has swallowed the rest
            raise csv.Error

    try:
        for cells in _reader(feed(), delimiter):
            yield taken[0], [cell.strip() for cell in cells]
            taken.clear()
    except csv.Error:
        cause = "a quote is never closed, or a cell is too long"
        raise InputError(Problem(cause, "close or remove the quote", path, taken[0])) from None


def _fill(
    row: Row,
    cells: Sequence[str],
    places: Mapping[str, int],
    columns: Sequence[Column],
    locale: TableLocale,
    path: Path,
) -> Iterator[Problem]:
    for column in columns:
        at = places.get(column.name, len(cells))
        try:
            row[column.name] = _value(cells[at] if at < len(cells) else "", column, locale)
        except ValueError as error:
            cause, _, remedy = str(error).rpartition("; ")
            yield Problem(cause or remedy, remedy if cause else "", path, row.line, column.name)


def _value(cell: str, column: Column, locale: TableLocale) -> str | float | int | None:
    if cell.startswith('="') and cell.endswith('"'):  # how a spreadsheet is made to keep "00"
        cell = cell[2:-1]
    if not cell or (column.kind != "text" and cell.casefold() in _ABSENT):
        if column.required:
            raise ValueError("has no value; fill it in, or remove the row")
        return None
    if column.kind == "text":
        return _unguarded(cell)
    cell = cell.removeprefix("'")
    if column.kind == "time":
        try:
            return parse_date(cell, locale)
        except ValueError as error:
            raise ValueError(f"{error}; write it as 2019-01-01T00:27:50.1Z") from None
    if column.name in ("latitude", "longitude") or column.name.endswith("_deg"):
        value = parse_degrees(cell, {"latitude": "NS", "longitude": "EW"}.get(column.name, ""))
    else:
        number, _, unit = cell.rpartition(" ")
        has_unit = unit[:1].isalpha() and is_unit(unit, column)
        value = parse_number(number.strip() if has_unit and number else cell, locale)
    if value in column.nulls:
        return _value("", column, locale)
    swapped = "check that latitude and longitude are not swapped"
    remedy = swapped if column.name == "latitude" else "check the column and its unit"
    if column.minimum is not None and value < column.minimum:
        raise ValueError(f"{value:g} is below {column.minimum:g}; {remedy}")
    if column.maximum is not None and value > column.maximum:
        raise ValueError(f"{value:g} is above {column.maximum:g}; {remedy}")
    return value
