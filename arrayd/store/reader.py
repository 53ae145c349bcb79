"""Reading the store, which any number of threads and processes may do beside its one writer."""

import json
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from arrayd.core.messages import Message, from_message
from arrayd.core.records import Alert, Detection, Event, Signal
from arrayd.core.time import Time, parse_time
from arrayd.store import database

Kind = Literal["detection", "event", "alert", "signal"]

STANDS = (
    "(site IS NOT NULL OR needs_review OR json_extract(body, '$.event_type') IS NOT 'not existing'"
    " OR json_extract(body, '$.review.decision') = 'rejected')"
)
"""The SQL test that an event has not been withdrawn. One that an analyst rejected passes."""
DECISIONS = {"confirmed": "confirmed reassigned", "rejected": "rejected"}
"""What a filter by decision lets through. To give an event to another site also confirms it."""
_DECIDED = "reviewed AND instr(?, json_extract(body, '$.review.decision'))"
TELESEISM = "json_extract(body, '$.teleseism') IS 1"
_PAGE = 1000


def time_of(message: Message) -> Time:
    """The time that a message is filed under: an event's origin, or else its `time`."""
    return parse_time(message.get("origin_time") or message["time"])


class StoreReader:
    """Queries. Long answers come a page at a time, so none holds up the writer or fills memory."""

    def __init__(self, state_dir: str | PathLike[str]) -> None:
        self.path = Path(state_dir) / database.FILE_NAME
        self._lock = threading.RLock()
        self._connection = self._open()

    def _open(self) -> sqlite3.Connection:
        return database.open_to_read(self.path)

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def select(self, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
        """The rows of a query on the tables in `database`."""
        with self._lock, database.explained(self.path):
            return self._connection.execute(sql, parameters).fetchall()

    @property
    def last_seq(self) -> int:
        """The highest sequence number ever given, or 0."""
        rows = self.select("SELECT seq FROM sqlite_sequence WHERE name = 'messages'")
        return int(rows[0][0]) if rows else 0

    @property
    def identity(self) -> str:
        """Tells this store from one that took its place, whose numbers start again."""
        return str(self.state("identity"))

    @property
    def has_coverage(self) -> bool:
        """False for a store of the first format, until a writer has opened it."""
        return bool(self.select("PRAGMA user_version")[0][0] > 1)

    def state(self, key: str) -> Any:
        """A value that was committed under `key`, or None."""
        rows = self.select("SELECT value FROM state WHERE key = ?", (key,))
        return self._parse(rows[0][0]) if rows else None

    def described_arrays(self) -> dict[str, Any]:
        """What `ResultWriter.describe` has put on record of each array, by name."""
        return self.state("arrays") or {}

    def settings(self, digest: str) -> dict[str, Any] | None:
        """The processing settings and templates that a message's `provenance.settings` names."""
        found: dict[str, Any] | None = self.state(f"settings.{digest}")
        return found

    def messages(self, since_seq: int = 0) -> Iterator[Message]:
        """Every message after `since_seq`, in the order of publication."""
        sql = "SELECT seq, body FROM messages WHERE seq > ? ORDER BY seq LIMIT ?"
        while rows := self.select(sql, (since_seq, _PAGE)):
            yield from (Message(self._parse(body)) for _, body in rows)
            since_seq = rows[-1][0]

    def bodies(self, since_seq: int, last_seq: int, limit: int) -> list[str]:
        """Messages as the JSON that was published, for a caller that only passes them on."""
        sql = "SELECT body FROM messages WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT ?"
        return [body for (body,) in self.select(sql, (since_seq, last_seq, limit))]

    def events(self, **filters: Any) -> Iterator[Event]:
        """As `latest`, as records."""
        return map(from_message, self.latest("event", **filters))

    def detections(self, **filters: Any) -> Iterator[Detection]:
        return map(from_message, self.latest("detection", **filters))

    def signals(self, **filters: Any) -> Iterator[Signal]:
        return map(from_message, self.latest("signal", **filters))

    def alerts(self, **filters: Any) -> Iterator[Alert]:
        return map(from_message, self.latest("alert", **filters))

    def revisions(self, event_id: str) -> list[Event]:
        """Every revision of one event, oldest first. Empty if no event has the id."""
        found = map(from_message, self.revision_messages(event_id))
        return [result for result in found if isinstance(result, Event)]

    def revision_messages(self, result_id: str) -> list[Message]:
        """Every revision of one result, oldest first. Empty if the id is unknown."""
        rows = self.select("SELECT body FROM messages WHERE id = ? ORDER BY revision", (result_id,))
        return [Message(self._parse(body)) for (body,) in rows]

    def latest(
        self,
        kind: Kind,
        *,
        start: Time | None = None,
        end: Time | None = None,
        array: str | None = None,
        site: str | None = None,
        status: str | None = None,
        needs_review: bool | None = None,
        decision: str | None = None,
        teleseism: bool | None = None,
        withdrawn: bool = False,
        newest_first: bool = False,
        after: tuple[Time, int] | None = None,
        limit: int | None = None,
    ) -> Iterator[Message]:
        """The revisions that stand, by time, from `start` up to `end`.

        Events that were merged or refuted come only with `withdrawn`. A teleseism at a site
        comes whether `teleseism` is true or false.
        For the next page, give as `after` the `(time_of(m), m.seq)` of the last message read.
        """
        wanted = {
            "kind = ?": kind,
            "time >= ?": start,
            "time < ?": end,
            "array = ?": array,
            "site = ?": site,
            "status = ?": status,
            "needs_review = ?": needs_review,
            _DECIDED: decision and DECISIONS[decision],
        }
        given = {test: value for test, value in wanted.items() if value is not None}
        order, beyond = ("DESC", "<") if newest_first else ("ASC", ">")
        while page := _PAGE if limit is None else min(limit, _PAGE):
            tests = [*given, f"(time, seq) {beyond} (?, ?)"] if after else [*given]
            tests += {True: [TELESEISM], False: [f"NOT ({TELESEISM} AND site IS NULL)"], None: []}[
                teleseism
            ]
            tests += [STANDS] * (kind == "event" and not withdrawn)
            rows = self.select(
                f"SELECT time, seq, body FROM messages WHERE latest AND {' AND '.join(tests)} "
                f"ORDER BY time {order}, seq {order} LIMIT ?",
                [*given.values(), *(after or ()), page],
            )
            yield from (Message(self._parse(body)) for _, _, body in rows)
            if len(rows) < page:
                return
            after = rows[-1][:2]
            limit = None if limit is None else limit - page

    def detected_span(
        self,
        array: str,
        start: Time,
        end: Time,
        *,
        other_than: str = "",
        seqs: tuple[int, int] = (0, 2**63 - 1),
    ) -> tuple[Time, Time] | None:
        """The first and last detection among `seqs` that settings `other_than` these made."""
        ((first, last),) = self.select(
            "SELECT min(time), max(time) FROM messages WHERE latest AND kind = 'detection'"
            " AND array = ? AND time >= ? AND time < ? AND seq > ? AND seq <= ?"
            " AND json_extract(body, '$.provenance.settings') != ?",
            (array, start, end, *seqs, other_than),
        )
        return None if first is None else (first, last)

    def _parse(self, text: str) -> Any:
        try:
            return json.loads(text)
        except ValueError as error:
            raise database.damaged(self.path, f"a row is not JSON: {error}") from None
