"""From what the user named to files, and what a file's name says about its time."""

# Paths stay text here: pathlib costs seconds on a hundred thousand files.
# ruff: noqa: PTH100, PTH110, PTH111, PTH112, PTH116, PTH118, PTH119, PTH207

import glob
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from itertools import pairwise, takewhile

from arrayd.core.errors import InputError, Problem
from arrayd.core.time import DAY, NS, Time
from arrayd.ingest.records import LATEST

_SLACK = 600 * NS  # a record may straddle the edge of its file's time
_NOT_WAVEFORMS = re.compile(
    r"^\.|^(LICEN[CS]E|README|SIMULATED)\b"
    r"|\.(csv|xml|ya?ml|json|md|png|jpg|pdf|html|log|sqlite|py|sh|tmp|part)$"
    r"|\.(site|sitechan|sensor|instrument|affiliation|network|remark)$",
    re.IGNORECASE,
)
_STORE = "arrayd.sqlite"
_OF_A_STORE = re.compile(r"waveforms|continuous|lock|token|arrayd\.(new|sqlite.*)")
_STAMP = re.compile(
    r"(?<!\d)(19[5-9]\d|20\d\d)[._/-]?"
    r"(?:(0[1-9]|1[0-2])[._/-]?([0-3]\d)|([0-3]\d\d))"
    r"(?:[T._/ -]?([01]\d|2[0-3])(?:[._:-]?([0-5]\d)(?:[._:-]?([0-5]\d))?)?)?(?!\d)"
)
_SDS = re.compile(r"(?:^|/)(\d{4})/([^/]*)/([^/]+)/([^/]+)/\2\.\3\.([^./]*)\.\4\.\1\.\d{3}$")
_EPOCH_DAY = date(1970, 1, 1).toordinal()


@dataclass(frozen=True, slots=True)
class FileSpan:
    """The time that a file should hold, going by the date in its name."""

    stamp: Time
    start: Time
    end: Time
    series: str
    """The path without its dates, which the files of one channel share."""
    sds_id: str | None
    """The channel, if the file has its place in an SDS tree. Such names are not checked."""


def expand(paths: Sequence[str | os.PathLike[str]]) -> list[str]:
    """The files that paths, folders and globs name, each once."""
    files: dict[str, None] = {}
    problems = []
    for given in paths:
        path = os.path.expanduser(given)
        found = [path] if os.path.exists(path) else glob.glob(path, recursive=True)
        if not found:
            problems.append(Problem("no such file or folder", "check the path", path))
        names = sorted(map(os.path.abspath, found))
        for name in names if found == [path] else _outside_stores(names, path):
            if os.path.isdir(name):
                files.update(dict.fromkeys(sorted(entry.path for entry in walk(name))))
            elif found == [path] or not _NOT_WAVEFORMS.search(os.path.basename(name)):
                files[name] = None
    if problems:
        raise InputError(*problems)
    if any(name.endswith(".wfdisc") for name in files):  # which reads its own files of samples
        return [name for name in files if not name.endswith((".w", ".w.gz"))]
    return list(files)


def _outside_stores(matches: Sequence[str], pattern: str) -> Iterator[str]:
    """The matches that a walk would reach from the folder in which the glob's wildcards begin."""
    plain = takewhile(lambda part: not glob.has_magic(part), pattern.split("/"))
    root = os.path.abspath("".join(f"{part}/" for part in plain))
    holds_store = cache(_holds_store)

    def is_kept(path: str) -> bool:
        folder, name = os.path.split(path)
        if len(path) <= len(root):
            return False
        if folder == root and holds_store(root) and _OF_A_STORE.fullmatch(name):
            return True
        return holds_store(path) or is_kept(folder)

    return (match for match in matches if not is_kept(match))


def _holds_store(folder: str) -> bool:
    return os.path.exists(os.path.join(folder, _STORE))


def walk(
    root: str, on_error: Callable[[OSError], None] | None = None
) -> Iterator[os.DirEntry[str]]:
    """The regular files under `root` that may be waveforms. Links are followed, but not round.

    A state folder is passed over, or its kept waveforms would be taken for the array's. If `root`
    is one itself, only what belongs to the store is.
    """
    folders, seen = [root], set()
    while folders:
        folder = folders.pop()
        try:
            status = os.stat(folder)
            if (status.st_dev, status.st_ino) in seen:
                continue
            seen.add((status.st_dev, status.st_ino))
            is_state = _holds_store(folder)
            if is_state and folder != root:
                continue
            with os.scandir(folder) as entries:
                for entry in entries:
                    if is_state and _OF_A_STORE.fullmatch(entry.name):
                        continue
                    if entry.is_dir() and not entry.name.startswith("."):
                        folders.append(entry.path)
                    elif entry.is_file() and not _NOT_WAVEFORMS.search(entry.name):
                        yield entry
        except OSError as error:
            if on_error is None:
                raise
            on_error(error)


def file_spans(paths: Sequence[str]) -> list[FileSpan | None]:
    """A dated file is expected to hold the time from its date to the next date in its series."""
    stamps = [_stamp(path) for path in paths]
    series = [_STAMP.sub("", re.sub(r"/(19|20)\d\d(?=/\D)", "", path)) for path in paths]
    dates = defaultdict(set)
    for name, stamp in zip(series, stamps, strict=True):
        if stamp is not None:
            dates[name].add(stamp)
    following = {name: dict(pairwise(sorted(times))) for name, times in dates.items()}
    return [
        None if stamp is None else _span(path, name, stamp, following[name].get(stamp))
        for path, name, stamp in zip(paths, series, stamps, strict=True)
    ]


def _span(path: str, series: str, stamp: Time, following: Time | None) -> FileSpan:
    if sds := _SDS.search(path):
        channel_id = f"{sds[2]}.{sds[3]}.{sds[5]}.{sds[4].partition('.')[0]}"
        return FileSpan(stamp, stamp - _SLACK, stamp + DAY + _SLACK, series, channel_id)
    if following is None:
        return FileSpan(stamp, stamp - _SLACK, LATEST, series, None)
    slack = min(_SLACK, following - stamp)
    return FileSpan(stamp, stamp - slack, following + slack, series, None)


def _stamp(path: str) -> Time | None:
    """The first date in the file's name, or else the last in its folders'."""
    found = _STAMP.search(path, path.rfind("/") + 1) or [None, *_STAMP.finditer(path)][-1]
    if found is None:
        return None
    year, month, day, day_of_year, hour, minute, second = (int(p or 0) for p in found.groups())
    try:
        days = date(year, month or 1, day if month else 1).toordinal() - _EPOCH_DAY
    except ValueError:
        return None
    days += max(day_of_year - 1, 0)
    return days * DAY + ((hour * 60 + minute) * 60 + second) * NS
