"""Writing the store. Results and the position in the data are committed together."""

import fcntl
import hashlib
import json
import logging
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import IO, Any

from arrayd.core.errors import InputError, Problem
from arrayd.core.messages import Message, kind_of, to_message
from arrayd.core.records import Detection, Event, Result, Signal
from arrayd.core.spans import Span, union
from arrayd.core.time import Time, iso
from arrayd.events.review import after_review
from arrayd.store import database, event_index, rejections
from arrayd.store.coverage import Coverage
from arrayd.store.database import StoreError
from arrayd.store.reader import StoreReader, time_of

log = logging.getLogger(__name__)

_NOT_CONTENT = frozenset({"seq", "revision", "provenance"})
_PRUNED_AT_ONCE = 500

Amendment = Callable[[Callable[[str], list[Event]]], Sequence[Event]]
"""Makes an analyst's revisions, given a way to read any event's earlier ones."""


def numbered(result: Result, seq: int, revision: int) -> Result:
    """The result as it is published. Detections and signals are never revised."""
    if isinstance(result, Detection | Signal):
        return replace(result, seq=seq)
    return replace(result, seq=seq, revision=revision)


class Store(StoreReader):
    """The owner of a state folder, which it makes if need be. Threads may share it."""

    def __init__(self, state_dir: str | PathLike[str], beside: bool = False) -> None:
        """`beside` writes to a store that is there, and that another process may own."""
        self.is_owner = not beside
        self._claim = ExitStack() if beside else _claim(Path(state_dir))
        try:
            super().__init__(state_dir)
        except BaseException:
            self._claim.close()
            raise
        self._inherited_seq = self.last_seq
        self._has_differed = False

    def _open(self) -> sqlite3.Connection:
        if self.is_owner and not self.path.exists():
            database.create(self.path)
        connection = database.open_to_write(self.path, checked=self.is_owner)
        with database.explained(self.path):
            event_index.add_to(connection)
        return connection

    def close(self) -> None:
        super().close()
        self._claim.close()

    def commit(
        self,
        results: Iterable[Result],
        state: Mapping[str, Any] | None = None,
        coverage: Coverage | None = None,
        final: bool = False,
    ) -> list[Result]:
        """Store automatic results with `state` and `coverage`, all or none. Returns the new.

        A result that is `final` is no step on the way to a stored one, so it is news if it differs
        from the last.
        """
        with self._transaction():
            stored = [new for result in results for new in self._add(result, final)]
            self._connection.executemany(
                "INSERT OR REPLACE INTO state VALUES (?, ?)",
                [(key, json.dumps(value)) for key, value in (state or {}).items()],
            )
            for row in coverage.rows() if coverage else ():
                self._cover(*row)
        return stored

    def amend(self, amendment: Amendment) -> list[Result]:
        """Store an analyst's revisions, all or none. Nothing comes between reading and storing."""
        with self._transaction():
            events = amendment(self.revisions)
            return [self._insert(event, len(self.revisions(event.id)) + 1) for event in events]

    def mark_pending(self, array: str, times: Iterable[Span]) -> None:
        if rows := [(array, *span) for span in times]:
            with self._transaction():
                sql = "INSERT INTO pending (array, start, stop) VALUES (?, ?, ?)"
                self._connection.executemany(sql, rows)

    def clear_pending(self, number: int, start: Time, done: Time) -> None:
        """The marks up to `number` that begin from `start` on have been dealt with up to `done`."""
        ours, given = "WHERE number <= ?1 AND start >= ?2 AND start < ?3", (number, start, done)
        with self._transaction():
            self._connection.execute(f"DELETE FROM pending {ours} AND stop <= ?3", given)
            self._connection.execute(f"UPDATE pending SET start = ?3 {ours}", given)

    def forget_coverage(self, array: str, after: Time) -> None:
        with self._transaction():
            ours, given = "WHERE array = ?1 AND stop > ?2", (array, after)
            self._connection.execute(f"DELETE FROM coverage {ours} AND start >= ?2", given)
            self._connection.execute(f"UPDATE coverage SET stop = ?2 {ours}", given)

    def prune(self, before: Time) -> int:
        """Delete some of the results older than `before`, but none that an analyst reviewed.

        Returns how many messages went. It takes a few at a time, so call it until none go.
        """
        with self._transaction():
            self._connection.execute("DELETE FROM coverage WHERE stop < ?", (before,))
            keys = rejections.PREFIX, rejections.key_at(max(before, 0))
            self._connection.execute("DELETE FROM state WHERE key >= ? AND key < ?", keys)
            return self._connection.execute(
                "DELETE FROM messages WHERE id IN (SELECT id FROM messages WHERE latest AND kind IN"
                " ('detection', 'event', 'alert', 'signal') AND time < ? AND NOT reviewed LIMIT ?)",
                (before, _PRUNED_AT_ONCE),
            ).rowcount

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._lock, database.explained(self.path), self._connection:
            database.begin_writing(self._connection)
            yield

    def _cover(self, array: str, channel: str, state: str, start: Time, end: Time) -> None:
        key = array, channel, state
        touching = (
            "FROM coverage WHERE array = ? AND channel = ? AND state = ?"
            " AND stop >= ? AND start <= ?"
        )
        met = self.select(f"SELECT start, stop {touching}", (*key, start, end))
        self._connection.execute(f"DELETE {touching}", (*key, start, end))
        (whole,) = union([*met, (start, end)])
        self._connection.execute("INSERT INTO coverage VALUES (?, ?, ?, ?, ?)", (*key, *whole))

    def _add(self, result: Result, final: bool) -> list[Result]:
        earlier = self.select(
            "SELECT seq, digest, reviewed FROM messages WHERE id = ? ORDER BY revision",
            (result.id,),
        )
        if not earlier:
            return [self._insert(result, 1)]
        # A restart goes through an event's earlier revisions again, and they are no news. Once
        # this run has itself moved the event on, a return to an earlier content is.
        automatic = [(seq, digest) for seq, digest, reviewed in earlier if not reviewed]
        repeats = automatic and automatic[-1][0] <= self._inherited_seq and not final
        known = automatic if repeats else automatic[-1:]
        if _digest(to_message(result)) in (digest for _, digest in known):
            return []
        if isinstance(result, Detection | Signal):
            self._note_differing(result)
            return []
        news: Sequence[Result] = [result]
        if isinstance(result, Event) and earlier[-1][2]:
            news = after_review(self.revisions(result.id), result)
        return [self._insert(new, len(earlier) + n) for n, new in enumerate(news, 1)]

    def _note_differing(self, detection: Detection | Signal) -> None:
        if not self._has_differed:
            log.warning(
                "%s: the detection at %s now measures otherwise than the stored one, which stays,"
                " as will any others; to store the new ones, use a fresh state folder",
                self.path.parent,
                iso(detection.time),
            )
        self._has_differed = True

    def _insert(self, result: Result, revision: int) -> Result:
        result = numbered(result, self.last_seq + 1, revision)
        message = to_message(result)
        if revision > 1:
            self._connection.execute("UPDATE messages SET latest = 0 WHERE id = ?", (result.id,))
        row = {
            "revision": revision,
            "kind": kind_of(result.topic),
            "time": time_of(message),
            "latest": True,
            "reviewed": "review" in message,
            "digest": _digest(message),
            "body": message.to_json(),
        }
        for name in ("seq", "id", "topic", "array", "site", "status", "needs_review"):
            row[name] = message.get(name)
        self._connection.execute(
            f"INSERT INTO messages ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})",
            list(row.values()),
        )
        return result


def _digest(message: Message) -> bytes:
    content = {name: value for name, value in message.items() if name not in _NOT_CONTENT}
    return hashlib.blake2b(json.dumps(content, sort_keys=True).encode(), digest_size=12).digest()


def is_claimed(state_dir: Path) -> bool:
    """Whether a daemon or a replay is running on the folder."""
    try:
        _claim(state_dir).close()
    except StoreError:
        return True
    return False


def _claim(state_dir: Path) -> IO[bytes]:
    """Lock the folder. The kernel lets go when the process dies, so no lock is ever stale."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        cause = "cannot be the state folder, since it is a file or lies under one"
        remedy = "give --state or state_dir a folder, which is made if need be"
        raise InputError(Problem(cause, remedy, state_dir)) from None
    file = (state_dir / "lock").open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        cause = "another arrayd is already running on this state folder"
        raise StoreError(Problem(cause, "stop it, or use another folder", state_dir)) from None
    return file
