"""A StationXML too large to parse whole: a channel is parsed when it is first asked for."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from arrayd.config.epochs import Epoch, by_id
from arrayd.config.inventory_files import LIMIT_BYTES, parse_epochs
from arrayd.core.errors import InputError, Problem
from arrayd.formats.text import MB, read_bytes

LARGE_BYTES = 8 * MB
"""ObsPy takes a second or two for this much, and over ten times its size in memory."""
MAX_CHANNELS = 500
"""That an array may pick from such a file."""

_TAG = re.compile(rb"<(?:!--.*?-->|(/?)((?:\w+:)?)(Network|Station|Channel)(\s[^>]*)?>)", re.DOTALL)
_ROOT = re.compile(rb"<((?:\w+:)?)FDSNStationXML\b")
_CODE = re.compile(rb"""\s(code|locationCode)\s*=\s*["']([^"']*)["']""")

_Range: TypeAlias = tuple[int, int]
_Parts: TypeAlias = tuple[_Range, _Range, _Range]
"""The bytes of a network's tag, of a station up to its channels, and of one channel."""


class LargeStationXml(Mapping[str, list[Epoch]]):
    """Each channel's epochs, newest first. It holds only where they lie in the file."""

    def __init__(self, path: Path, content: bytes, root: re.Match[bytes]) -> None:
        self._path, self._stamp = path.absolute(), _stamp_of(path)
        self._prefix = root[1]
        self._parts: dict[str, list[_Parts]] = defaultdict(list)
        self._parsed: dict[str, list[Epoch]] = {}
        first = next((tag for tag in _TAG.finditer(content) if tag[3]), None)
        self._head = content[: first.start() if first else 0]
        if not re.search(rb"</(\w+:)?FDSNStationXML\s*>", content[-10_000:]):
            raise InputError(Problem("ends before its last tag", "download it again", path))
        self._scan(content)

    @classmethod
    def of(cls, path: Path) -> "LargeStationXml | None":
        """None for a file that is small, or of another kind."""
        if not path.is_file() or path.stat().st_size <= LARGE_BYTES:
            return None
        content = read_bytes(path, LIMIT_BYTES)
        root = _ROOT.search(content, 0, 10_000)
        return cls(path, content, root) if root else None

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __contains__(self, channel_id: object) -> bool:
        return channel_id in self._parts

    def __getitem__(self, channel_id: str) -> list[Epoch]:
        if channel_id not in self._parts:
            raise KeyError(channel_id)
        if channel_id not in self._parsed:
            epochs = parse_epochs(self._document(self._parts[channel_id]), self._path)
            if not epochs:
                cause = f"{channel_id} has no coordinates"
                raise InputError(
                    Problem(cause, "mend it, or leave it out with `channels`", self._path)
                )
            self._parsed[channel_id] = next(iter(by_id(epochs).values()))
        return self._parsed[channel_id]

    def _scan(self, content: bytes) -> None:
        network = station = (0, 0)
        codes, at, is_bare = ["", ""], 0, False
        while tag := _TAG.search(content, at):
            at, kind = tag.end(), tag[3]
            found = {name: value.decode("latin-1") for name, value in _CODE.findall(tag[4] or b"")}
            if kind == b"Network" and not tag[1]:
                network, codes[0] = tag.span(), found.get(b"code", "")
            elif kind == b"Station" and not tag[1]:
                station, codes[1], is_bare = tag.span(), found.get(b"code", ""), True
            elif kind == b"Station" and is_bare:
                self._parts[codes[1]].append((network, (station[0], tag.start()), (0, 0)))
            elif kind == b"Channel" and (end := content.find(b"</%bChannel" % tag[2], at)) > 0:
                if is_bare:
                    station, is_bare = (station[0], tag.start()), False
                at = content.index(b">", end) + 1
                location = found.get(b"locationCode", "").strip(" -")
                channel_id = ".".join([*codes, location, found.get(b"code", "")])
                self._parts[channel_id].append((network, station, (tag.start(), at)))

    def _document(self, epochs: list[_Parts]) -> bytes:
        if _stamp_of(self._path) != self._stamp:
            raise InputError(Problem("has changed since it was opened", "start again", self._path))
        closing = b"</%bStation></%bNetwork>" % (self._prefix, self._prefix)
        pieces = [self._head]
        with self._path.open("rb") as file:
            for parts in epochs:
                for start, end in parts:
                    file.seek(start)
                    pieces.append(file.read(end - start))
                pieces.append(closing)
        return b"".join([*pieces, b"</%bFDSNStationXML>" % self._prefix])


def _stamp_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
