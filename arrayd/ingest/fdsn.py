"""An FDSN dataselect service, and the archive that it holds."""

import os
import re
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING
from urllib.parse import urlencode, urlsplit

import numpy as np

from arrayd.config.settings import IngestSettings
from arrayd.core.errors import ArraydError, InputError, Problem
from arrayd.core.time import DAY, NS, Time, from_datetime, iso
from arrayd.core.version import __version__
from arrayd.formats.text import printable
from arrayd.ingest.headers import TRUNCATED, scan
from arrayd.ingest.index import EXTENT, ArchiveIndex, WaveformSource
from arrayd.ingest.layout import ArrayInput
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.paths import FileSpan
from arrayd.ingest.records import Records, ScanResult, Table

if TYPE_CHECKING:
    from email.message import Message

MAX_REPLY_BYTES = 256 << 20
POLLING = "some data centres forbid polling for live data; read their terms, or use SeedLink"
MAX_RETRY_AFTER_S = 900.0
_STREAM_ERROR = b"#STREAMERROR"  # in the block with which EarthScope ends a reply that broke off
_NO_DATA = re.compile(rb"\s*Error 404\b")
_ATTEMPTS = 4
_STATIONS_A_REQUEST = 100  # keeps the URL under the specification's 2,000 bytes
LONGEST_REQUEST, _SHORTEST_REQUEST = 3600 * NS, 10 * NS
_PAD = 60 * NS


class _TooLargeError(Exception):
    pass


class _TransientError(Exception):
    """A failure that may not happen again."""

    def __init__(self, cause: str, wait_s: float = 0.0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


def is_service(source: str | os.PathLike[str]) -> bool:
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


class Dataselect:
    """Takes a data centre's address, its dataselect root, or the query URL itself."""

    def __init__(self, url: str, arrays: Sequence[ArrayInput], settings: IngestSettings) -> None:
        try:
            parts = urlsplit(url)
            sound = parts.hostname and parts.port != 0 and not parts.query and not parts.username
        except ValueError:
            sound = False
        if not sound:
            remedy = "write https://HOST/fdsnws/dataselect/1/query, with no login or parameters"
            raise InputError(Problem("this is not the URL of an FDSN service", remedy))
        path = parts.path.rstrip("/").removesuffix("/query")
        if "/dataselect" not in path:
            path = path.removesuffix("/fdsnws") + "/fdsnws/dataselect"
        path += "/1/query" if path.endswith("/dataselect") else "/query"
        self.url = parts._replace(path=path, fragment="").geturl()
        self._settings = settings
        self._not_before = 0.0
        """By the monotonic clock: the service has asked to be left alone until then."""
        self._requests = sorted({codes for array in arrays for codes in array.requests()})
        if any(station == "*" for _, station, _ in self._requests):
            cause = "an FDSN service must be told which stations to send"
            raise InputError(Problem(cause, "give an inventory", self.url))

    def fetch(self, start: Time, end: Time) -> bytes:
        """The miniSEED of a time, which may be none. A failure is never taken for a gap."""
        stations = sorted({station for _, station, _ in self._requests})
        step = _STATIONS_A_REQUEST
        groups = (stations[first : first + step] for first in range(0, len(stations), step))
        try:
            return b"".join(
                self._get_with_retries(self._query(group, start, end)) for group in groups
            )
        except _TooLargeError:
            if end - start < _SHORTEST_REQUEST:
                raise ArraydError(
                    f"{self.url}: refuses even the shortest request as too large"
                ) from None
            middle = (start + end) // 2
            return self.fetch(start, middle) + self.fetch(middle, end)

    def _query(self, stations: Sequence[str], start: Time, end: Time) -> str:
        asked = zip(*(codes for codes in self._requests if codes[1] in stations), strict=True)
        lists = ("*" if "*" in codes else ",".join(sorted(set(codes))) for codes in asked)
        query = dict(zip(("network", "station", "channel"), lists, strict=True))
        query |= {"location": "*", "starttime": iso(start)[:-1], "endtime": iso(end)[:-1]}
        return f"{self.url}?{urlencode(query, safe='*,:')}"

    def _get_with_retries(self, url: str) -> bytes:
        for attempt in range(1, _ATTEMPTS + 1):
            if (wait_s := self._not_before - time.monotonic()) > MAX_RETRY_AFTER_S:
                raise ArraydError(f"{self.url}: asks to be left alone for {wait_s:.0f} s more")
            time.sleep(max(wait_s, 0.0))
            try:
                data = self._get(url, attempt > 1)
                if _STREAM_ERROR in data[-256:]:
                    raise _TransientError("the service says that its reply broke off")
                headers = scan(np.frombuffer(data, np.uint8))[0]
                if data and not len(headers):
                    raise _TransientError(f"the reply is not miniSEED: {_excerpt(data)}")
                # A reply without a stated length shows only by its last record that it broke off.
                # If it always does, the fault is in the service's files, and is counted as such.
                if not data or headers["state"][-1] != TRUNCATED or attempt == _ATTEMPTS:
                    return data
            except _TransientError as error:
                cause, self._not_before = str(error), time.monotonic() + error.wait_s
            if attempt < _ATTEMPTS:
                time.sleep(self._settings.max_retry_s * 3.0 ** (attempt + 1 - _ATTEMPTS))
        remedy = "check the URL" if "answered 404" in cause else "try again later"
        raise ArraydError(f"{self.url}: {cause} ({_ATTEMPTS} attempts); {remedy}")

    def _get(self, url: str, is_again: bool) -> bytes:
        from http.client import HTTPException
        from urllib.error import HTTPError
        from urllib.request import ProxyHandler, Request, build_opener

        local = urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1")
        opener = build_opener(ProxyHandler({} if local else None))
        request = Request(url, headers={"User-Agent": f"arrayd/{__version__}"})
        try:
            # A data centre may think for long before the first byte.
            with opener.open(request, timeout=8 * self._settings.timeout_s) as reply:
                data = bytearray()
                while part := reply.read(1 << 20):
                    data += part
                    if len(data) > MAX_REPLY_BYTES:
                        raise _TooLargeError
                if reply.length:
                    raise _TransientError("the reply broke off")
                return bytes(data)
        except HTTPError as error:
            with error:
                return self._on_http_error(error.code, error.read(1000), error.headers, is_again)
        except (OSError, HTTPException) as error:
            raise _TransientError(printable(str(getattr(error, "reason", error)))) from None

    def _on_http_error(self, status: int, body: bytes, headers: "Message", is_again: bool) -> bytes:
        cause = f"the service answered {status}: {_excerpt(body)}"
        # We leave `nodata` at 204, so a 404 is a proxy's unless it has the specification's text.
        # Some services send an empty one, which is believed when it comes again.
        if status == 404 and (_NO_DATA.match(body) or (is_again and not body)):
            return b""
        if status == 413:
            raise _TooLargeError
        if status in (404, 408, 429) or status >= 500:
            raise _TransientError(cause, _retry_after_s(headers))
        restricted = status in (401, 403)
        remedy = "download restricted data first" if restricted else "check the URL and the codes"
        raise InputError(Problem(cause, remedy, self.url))


def _retry_after_s(headers: "Message") -> float:
    """`Retry-After` is seconds or a date, which is held against the service's own clock."""
    from email.utils import parsedate_to_datetime

    text = headers.get("Retry-After", "").strip()
    try:
        if text.isdecimal():
            return float(text)
        sent = headers.get("Date")
        now = from_datetime(parsedate_to_datetime(sent)) if sent else time.time_ns()
        return (from_datetime(parsedate_to_datetime(text)) - now) / NS
    except ValueError:
        return 0.0


def _excerpt(body: bytes) -> str:
    return printable(" ".join(body[:1000].decode("utf-8", "replace").split())[:200])


class _Window(WaveformSource):
    __slots__ = ("_service", "_span")

    def __init__(self, service: Dataselect, start: Time, end: Time) -> None:
        super().__init__(service.url)
        self._service, self._span = service, (start, end)

    def _load(self, found: ScanResult) -> Records:
        return read_records(self._service.fetch(*self._span), found, self.name)


class RemoteIndex(ArchiveIndex):
    """Windows of up to an hour, each fetched when its time comes."""

    def __init__(self, service: Dataselect, start: Time, end: Time, found: ScanResult) -> None:
        length = min(LONGEST_REQUEST, end - start + 2 * _PAD)
        beyond = DAY // length * length  # room for a warm-up, and to look ahead
        starts = range(start - _PAD - beyond, end + beyond, length)
        windows = [_Window(service, low, low + length) for low in starts]
        spans = [FileSpan(low, low, low + length, "", None) for low in starts]
        super().__init__(windows, spans, found)

    def survey(self, start: Time, end: Time) -> Table:
        """The first window that has data must tell the channels."""
        for number in self._meeting(start, end):
            if len(extents := self._index(number)):
                return extents
        return np.empty(0, EXTENT)
