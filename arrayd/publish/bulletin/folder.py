"""A folder with a bulletin for each event, kept in step with a store.

It follows the store and not the messages, so what a crash or a full disk kept from it comes later.
"""

import io
import json
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

from arrayd.config.bulletin import BulletinSettings, Format
from arrayd.core.errors import InputError, Problem
from arrayd.core.files import replacing
from arrayd.core.messages import Message, kind_of
from arrayd.publish.bulletin import nordic
from arrayd.publish.bulletin.entries import Credit, Entry, StoreBulletin
from arrayd.publish.bulletin.writers import WRITERS
from arrayd.store.cuts import folder_of
from arrayd.store.event_index import EventIndex
from arrayd.store.reader import StoreReader
from arrayd.store.writer import Store

log = logging.getLogger(__name__)

POSITION_FILE = ".arrayd.json"
FORMAT = 1
_AT_ONCE = 100
_LOOK_S = 5.0
"""With no news it looks this often: a disk may have room again, or another process have written."""
_LAST_WORK_S = 2.0
_SECONDS_SEARCHED = 120
"""How far past its own second an S-file is sought, when other events had taken that."""


class BulletinFolder:
    """Files that it did not write are left alone."""

    def __init__(self, path: Path, kind: Format, credit: Credit | None = None) -> None:
        self.path, self._kind, self._credit = path, kind, credit
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = f"cannot be the folder for bulletins ({error.strerror})"
            raise InputError(Problem(cause, "choose another", path)) from None

    def catch_up(self, store: StoreReader) -> None:
        """Write the events that have changed since the last time."""
        while self._write_some(store):
            pass

    def _write_some(self, store: StoreReader) -> bool:
        position = {"version": FORMAT, "store": store.identity, "format": self._kind}
        changed = EventIndex(store).changed(self._reached(position, store.last_seq), _AT_ONCE)
        if not changed:
            return False
        bulletin = StoreBulletin(store, self._credit, dated=True)
        for _, event_id in changed:
            if entry := bulletin.latest(event_id):
                (self._file_for_seisan if self._kind == "nordic" else self._file)(entry)
        _save(self.path / POSITION_FILE, json.dumps(position | {"seq": changed[-1][0]}))
        return True

    def _reached(self, position: dict[str, object], last_seq: int) -> int:
        """Zero, to write all again, if the folder last followed another store or format."""
        try:
            kept = json.loads((self.path / POSITION_FILE).read_bytes())
            seq = int(kept.pop("seq"))
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
            return 0
        return seq if kept == position and seq <= last_seq else 0

    def _file(self, entry: Entry) -> None:
        writer = WRITERS[self._kind]
        path = self.path / (folder_of(self.path, entry.event.id).name + writer.suffix)
        if entry.event.exists or writer.withdraws:
            writer.write(text := io.StringIO(), [entry])
            _save(path, text.getvalue())
        else:
            path.unlink(missing_ok=True)

    def _file_for_seisan(self, entry: Entry) -> None:
        """As an S-file, under the second that it had before, or else the first that is free."""
        mark = f"\n arrayd id: {entry.event.id} revision".encode()
        seconds = nordic.id_seconds(entry)
        own: list[Path] = []
        chosen = None
        while chosen is None:
            for second in islice(seconds, _SECONDS_SEARCHED):
                names = (self.path / nordic.s_file_name(second, letter) for letter in "LRD")
                there = [path for path in names if path.exists()]
                if own := [path for path in there if mark in path.read_bytes()]:
                    chosen = second
                    break
                if chosen is None and not there:
                    chosen = second
        path = self.path / nordic.s_file_name(chosen, nordic.distance_class(entry))
        if entry.event.exists:
            _save(path, nordic.s_file(entry, chosen))
        for old in own:
            if old != path or not entry.event.exists:
                old.unlink()


def _save(path: Path, text: str) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())


class FolderSink:
    """The sink for a folder. The files are written on a thread of their own."""

    def __init__(self, state_dir: Path, folder: BulletinFolder) -> None:
        self._state_dir, self._folder = state_dir, folder
        self._news, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._follow, name="bulletins", daemon=True)
        self._thread.start()

    def send(self, message: Message) -> None:
        if kind_of(message["topic"]) == "event":
            self._news.set()

    def close(self) -> None:
        """What is not written in a moment is written at the next start."""
        self._closing = True
        self._news.set()
        self._thread.join(_LAST_WORK_S)

    def _follow(self) -> None:
        failing = False
        while True:
            self._news.clear()
            last = self._closing
            try:
                with StoreReader(self._state_dir) as store:
                    self._folder.catch_up(store)
            except Exception as error:  # the results matter more, and must go on without these
                if not failing:
                    log.warning("%s: no bulletin is written for now: %s", self._folder.path, error)
                failing = True
            else:
                if failing:
                    log.info("%s: the bulletins have caught up", self._folder.path)
                failing = False
            if last:
                return
            if not self._closing:
                self._news.wait(_LOOK_S)


def keep_credit(store: Store, settings: BulletinSettings) -> None:
    """Put a config's agency and author on record, for all that reads the store."""
    credit = settings.model_dump(include=set(Credit._fields), exclude_none=True)
    if credit != (store.state("credit") or {}):
        store.commit((), {"credit": credit})


@contextmanager
def bulletin_sink(store: Store, settings: BulletinSettings) -> Iterator[FolderSink | None]:
    """What a daemon does for its bulletins. Yields the sink, if the settings name a folder."""
    keep_credit(store, settings)
    if settings.folder is None:
        yield None
        return
    folder = BulletinFolder(settings.folder, settings.format)
    with closing(FolderSink(store.path.parent, folder)) as sink:
        yield sink
