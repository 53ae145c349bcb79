"""The `event_index` table: a short row for each revision of an event, to search by.

Triggers keep it, so it holds whichever release writes the store, and the format stays the same.
A writer adds it to a store that lacks it. Until then a reader keeps a copy of its own.
"""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from arrayd.core.records import NOT_EXISTING
from arrayd.core.time import Time
from arrayd.store.reader import StoreReader

MAGNITUDES = ("mb", "ml", "mc", "mw")
"""In order of preference."""
_PAGE = 200
_FEW = 1000
"""So many rows are quicker to sort than to find by walking the table in order."""


def _field(path: str) -> str:
    return f"json_extract(body, '$.{path}')"


def _of_site(name: str) -> str:
    """From the templates that made the event, or else from those last in use."""
    digests = (
        _field("provenance.settings"),
        "(SELECT json_extract(value, '$') FROM state WHERE key = 'settings')",
    )
    return ", ".join(
        f"(SELECT json_extract(one.value, '$.{name}') FROM state, json_each(state.value,"
        f" '$.templates') AS one WHERE site IS NOT NULL AND state.key = 'settings.' || {digest}"
        " AND json_extract(one.value, '$.site') = site)"
        for digest in digests
    )


def _coordinate(name: str) -> str:
    return f"coalesce({_field(name)}, {_field(f'distant_source.{name}')}, {_of_site(name)})"


# These are the values that a bulletin prints, as `publish.bulletin.entries` chooses them.
_LATITUDE, _DISTANT_TIME = _coordinate("latitude"), _field("distant_source.origin_time")
_SIZES = {name: _field("details.source.mw" if name == "mw" else name) for name in MAGNITUDES}
_COLUMNS = {
    "time": f"coalesce(strftime('%s', substr({_DISTANT_TIME}, 1, 19)) * 1000000000"
    f" + substr({_DISTANT_TIME}, 21, 6) * 1000, time)",
    "latitude": _LATITUDE,
    "longitude": _coordinate("longitude"),
    "depth_km": f"CASE WHEN {_LATITUDE} IS NOT NULL THEN coalesce("
    f"{_field('details.hypocentre.elevation_m')} / -1000.0, {_field('distant_source.depth_km')},"
    f" {_field('details.depth_km')}, 0) END",
    "magnitude": f"coalesce({_SIZES['mb']}, {_SIZES['ml']}, {_field('mcat')}, {_SIZES['mc']},"
    f" {_SIZES['mw']})",
    **_SIZES,
    "type": f"coalesce({_field('event_type')}, '')",
}
_READINGS = f"json_array_length(body, '$.phases') + {len(MAGNITUDES)}"
# In ns since 1970, rounded up to SQLite's millisecond, so that no change seems older than it is.
_NOW = "(CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER) + 1) * 1000000"


def _layout(table: str, schema: str) -> list[str]:
    """`stored` is the wall clock. Readings, which are phases and magnitudes, are counted through
    all revisions, so those of a row have numbers of their own, from `first` up to `stop`."""
    searched = ("stored", *_COLUMNS)
    columns = f"seq INTEGER PRIMARY KEY, first, stop, {', '.join(searched)}"
    return [
        f"CREATE TABLE IF NOT EXISTS {schema}.{table} ({columns})",
        *(f"CREATE INDEX IF NOT EXISTS {schema}.{table}_{c} ON {table} ({c})" for c in searched),
    ]


def _fill(table: str, which: str, stored: object) -> str:
    last = f"coalesce((SELECT stop FROM {table} ORDER BY seq DESC LIMIT 1), 0)"
    stop = f"{last} + sum({_READINGS}) OVER (ORDER BY seq)"
    return (
        f"INSERT OR IGNORE INTO {table} SELECT seq, {stop} - ({_READINGS}), {stop}, {stored},"
        f" {', '.join(_COLUMNS.values())} FROM messages"
        f" WHERE {which} AND kind = 'event' AND json_valid(body)"
    )


_HAS_IT = "SELECT 1 FROM sqlite_master WHERE name = 'event_index'"


def add_to(connection: sqlite3.Connection) -> None:
    """Give a store the table, in one transaction. What it holds already counts as stored now."""
    if connection.execute(_HAS_IT).fetchone():
        return
    steps = [
        *_layout("event_index", "main"),
        _fill("event_index", "1", _NOW),
        "CREATE TRIGGER event_added AFTER INSERT ON messages WHEN new.kind = 'event'"
        f" BEGIN {_fill('event_index', 'seq = new.seq', _NOW)}; END",
        # The last row stays, since the count of readings goes on from it.
        "CREATE TRIGGER event_removed AFTER DELETE ON messages WHEN old.kind = 'event' BEGIN"
        " DELETE FROM event_index WHERE seq = old.seq"
        " AND seq < (SELECT max(seq) FROM event_index); END",
    ]
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        for step in steps:
            connection.execute(step)


class Stamp(NamedTuple):
    stored: Time
    """When the revision was stored, by the wall clock, or a time that it was stored before."""
    first: int
    """The number of its first reading."""


class Found(NamedTuple):
    id: str
    latitude: float | None
    longitude: float | None


@dataclass(frozen=True, slots=True)
class Search:
    """Which events, and in what order."""

    ranges: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    """The least and greatest value of a column, both included. Longitudes may wrap round."""
    types: Sequence[str] | None = None
    """Event types, with "" for none. By default, any."""
    withdrawn: bool = False
    id: str | None = None
    order: str = "time"
    """A column. Events with no value in it come last."""
    descending: bool = True


class EventIndex:
    """The table of one store, as it is when this is made."""

    def __init__(self, store: StoreReader) -> None:
        self._store, self._table = store, "event_index"
        if not store.select(_HAS_IT):
            self._table = table = "event_index_copy"
            for step in _layout(table, "temp"):
                store.select(step)
            newer = f"seq > coalesce((SELECT max(seq) FROM {table}), 0)"
            store.select(_fill(table, newer, self._last_written()))

    def stamp(self, seq: int) -> Stamp:
        """Zeros for a revision that the table does not hold."""
        rows = self._store.select(f"SELECT stored, first FROM {self._table} WHERE seq = ?", (seq,))
        return Stamp(*rows[0]) if rows else Stamp(0, 0)

    def changed(self, since_seq: int, limit: int) -> list[tuple[int, str]]:
        """The sequence numbers and ids of the standing revisions after `since_seq`, in order."""
        return self._store.select(
            f"SELECT seq, id FROM {self._table} CROSS JOIN messages USING (seq)"
            " WHERE seq > ? AND latest ORDER BY seq LIMIT ?",
            (since_seq, limit),
        )

    def search(self, search: Search) -> Iterator[Found]:
        """Each event once, a page at a time, even if it is revised meanwhile."""
        tests = dict(_tests(search))
        source = f"INDEXED BY {self._table}_{search.order}"
        for test, values in tests.items():
            sql = f"SELECT seq FROM {self._table} AS c WHERE {test} LIMIT {_FEW}"
            if len(few := self._store.select(sql, values)) < _FEW:
                tests[f"c.seq IN ({', '.join(str(seq) for (seq,) in few)})"] = ()
                source = "NOT INDEXED"
                break
        if not search.withdrawn:
            tests["c.type != ?"] = (NOT_EXISTING,)
        key, seen = f"c.{search.order}", set()
        for keys, test in (((key, "c.seq"), "IS NOT NULL"), (("c.seq",), "IS NULL")):
            if test == "IS NULL" and (search.order == "time" or search.order in search.ranges):
                return
            for found in self._pages(source, tests | {f"{key} {test}": ()}, keys, search):
                if found.id not in seen:
                    seen.add(found.id)
                    yield found

    def _pages(
        self, source: str, tests: dict[str, Sequence[Any]], keys: Sequence[str], search: Search
    ) -> Iterator[Found]:
        way, beyond = ("DESC", "<") if search.descending else ("ASC", ">")
        while True:
            rows = self._store.select(
                f"SELECT id, latitude, longitude, {', '.join(keys)} FROM {self._table} AS c"
                f" {source} CROSS JOIN messages ON messages.seq = c.seq"
                f" WHERE {' AND '.join(tests)} AND latest"
                f" ORDER BY {', '.join(f'{key} {way}' for key in keys)} LIMIT {_PAGE}",
                [value for values in tests.values() for value in values],
            )
            yield from (Found(*row[:3]) for row in rows)
            if len(rows) < _PAGE:
                return
            tests[f"({', '.join(keys)}) {beyond} ({', '.join('?' * len(keys))})"] = rows[-1][3:]

    def _last_written(self) -> Time:
        path, times = self._store.path, [0]
        for file in (path, path.with_name(f"{path.name}-wal")):
            with suppress(FileNotFoundError):
                if (status := file.stat()).st_size:  # a reader makes an empty log
                    times.append(status.st_mtime_ns)
        return max(times)


def _tests(search: Search) -> Iterator[tuple[str, Sequence[Any]]]:
    if search.id is not None:
        yield "c.seq IN (SELECT seq FROM messages WHERE id = ?)", (search.id,)
    for name, (least, most) in search.ranges.items():
        bounds = {f"c.{name} >= ?": least, f"c.{name} <= ?": most}
        given = {test: value for test, value in bounds.items() if value is not None}
        wraps = name == "longitude" and least is not None and most is not None and least > most
        test = (" OR " if wraps else " AND ").join(given) or f"c.{name} IS NOT NULL"
        yield f"({test})", tuple(given.values())
    if search.types is not None:
        yield f"c.type IN ({', '.join('?' * len(search.types))})", search.types
