"""The store's SQLite file: its layout, and how it is made, opened and found faulty."""

import os
import sqlite3
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from arrayd.core.errors import ArraydError, InputError, Problem

FILE_NAME = "arrayd.sqlite"
FORMAT = 2
_APPLICATION_ID = int.from_bytes(b"aryd")

# AUTOINCREMENT, so that a sequence number is never given twice, even after pruning.
_LAYOUT = """
CREATE TABLE messages (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL,
    revision INTEGER NOT NULL,
    kind TEXT NOT NULL,            -- detection, event or alert
    topic TEXT NOT NULL,
    time INTEGER NOT NULL,         -- ns since 1970: the onset, the origin or the alert's start
    latest INTEGER NOT NULL,       -- 1 on the revision that stands
    reviewed INTEGER NOT NULL,     -- 1 on an analyst's revision
    array TEXT,
    site TEXT,
    status TEXT,
    needs_review INTEGER,
    digest BLOB NOT NULL,          -- of the content, less seq, revision and provenance
    body TEXT NOT NULL             -- the JSON as published
);
CREATE UNIQUE INDEX by_id ON messages (id, revision);
CREATE INDEX by_time ON messages (kind, time) WHERE latest;
CREATE INDEX by_array ON messages (kind, array, time) WHERE latest AND array IS NOT NULL;
CREATE INDEX by_site ON messages (kind, site, time) WHERE latest AND site IS NOT NULL;
CREATE INDEX by_status ON messages (kind, status, time) WHERE latest AND status IS NOT NULL;
CREATE INDEX by_review ON messages (kind, needs_review, time)
    WHERE latest AND needs_review IS NOT NULL;
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;  -- values are JSON
"""

# What brings a store from each format to the next. A new store goes through them all too.
_MIGRATIONS = {
    1: """
CREATE TABLE coverage (            -- the spans of one array, channel and state never touch
    array TEXT NOT NULL,
    channel TEXT NOT NULL,         -- empty for the array as a whole
    state TEXT NOT NULL,           -- "data" for a time that had samples, or else a fault
    start INTEGER NOT NULL,
    stop INTEGER NOT NULL
);
CREATE UNIQUE INDEX by_channel ON coverage (array, channel, state, stop);
CREATE INDEX by_stop ON coverage (array, stop);
CREATE TABLE pending (             -- times whose results are to be made again
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    array TEXT NOT NULL,           -- whose data changed
    start INTEGER NOT NULL,
    stop INTEGER NOT NULL
);
""",
}
_BUSY_S = 60.0
"""How long to wait for another process's commit."""

_DAMAGED = (
    "it was left as it is; restore a backup, salvage it with `sqlite3 FILE .recover`, "
    "or move the state folder aside to start anew"
)


class StoreError(ArraydError):
    """The store cannot be used: it is locked, damaged or on a full disk."""


def damaged(path: Path, detail: object) -> StoreError:
    return StoreError(Problem(f"the store is damaged ({detail})", _DAMAGED, path))


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that say what to do."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise damaged(path, error) from None
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            cause = f"the disk is full or failing ({error})"
            remedy = "free some space and start again: what was stored is kept, the rest is redone"
        else:
            cause, remedy = f"the store cannot be used ({error})", "check the folder's permissions"
        raise StoreError(Problem(cause, remedy, path)) from None


def create(path: Path) -> None:
    """Make an empty store in one step, so that a file by this name is always a whole one."""
    if _log_of(path).exists():
        raise damaged(path, f"it is missing, but its log {_log_of(path).name} is there")
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with explained(path), closing(sqlite3.connect(draft, isolation_level=None)) as connection:
        connection.executescript(
            f"PRAGMA journal_mode = MEMORY; BEGIN; {_LAYOUT} {''.join(_MIGRATIONS.values())}"
            f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT};"
            f"INSERT INTO state VALUES ('identity', '\"{uuid.uuid4().hex}\"'); COMMIT;"
        )
    draft.rename(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def open_to_read(path: Path) -> sqlite3.Connection:
    if not path.is_file():
        remedy = "give the state_dir of a daemon, or the --state of a replay"
        raise InputError(Problem(f"no store ({FILE_NAME}) is here", remedy, path.parent))
    # SQLite cannot read a WAL store without making files beside it, unless told that it is at rest.
    at_rest = not os.access(path.parent, os.W_OK) and not _log_of(path).exists()
    with explained(path):
        connection = _connect(path, "immutable=1" if at_rest else "mode=ro")
        try:
            _check_format(connection, path)
        except BaseException:
            connection.close()
            raise
    return connection


def open_to_write(path: Path, checked: bool = True) -> sqlite3.Connection:
    """Open a store that has first passed a check through a connection that cannot change it."""
    with explained(path):
        with closing(open_to_read(path)) as probe:
            verdict = probe.execute("PRAGMA quick_check(1)").fetchone()[0] if checked else "ok"
        if verdict != "ok":
            raise damaged(path, verdict.splitlines()[-1])
        connection = _connect(path, "mode=rw")
        # FULL: what was published must survive a power cut, or its number would be given again.
        connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "PRAGMA journal_size_limit = 16777216;"
        )
        for old in range(format_of(connection), FORMAT):
            step = f"{_MIGRATIONS[old]} PRAGMA user_version = {old + 1};"
            connection.executescript(f"BEGIN IMMEDIATE; {step} COMMIT;")
    return connection


def begin_writing(connection: sqlite3.Connection) -> None:
    """Take the write lock as soon as another process lets go of it.

    SQLite's own pauses grow to 100 ms, and so can miss every gap that backfill leaves.
    """
    deadline = time.monotonic() + _BUSY_S
    connection.execute("PRAGMA busy_timeout = 1")
    try:
        while not connection.in_transaction:
            try:
                connection.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                is_busy = error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY
                if not is_busy or time.monotonic() > deadline:
                    raise
    finally:
        connection.execute(f"PRAGMA busy_timeout = {round(1000 * _BUSY_S)}")


def format_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.resolve().as_uri()}?{mode}",
        _BUSY_S,
        uri=True,
        isolation_level=None,
        check_same_thread=False,
    )


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise damaged(path, "it is empty, or another program's")
    if (version := format_of(connection)) > FORMAT:
        cause = f"the store has format {version}, and this arrayd reads up to {FORMAT}"
        raise StoreError(Problem(cause, "upgrade arrayd", path))


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")
