"""What every request must pass before it reaches a route."""

import ipaddress
import re
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

REQUESTS_A_SECOND = 50.0
BURST = 300.0
_CLIENTS = 4096
_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::[0-9]{1,5})?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self' blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def refusal(status: int, text: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"error": text}, status, headers)


class RateLimit:
    """A token bucket for each client, and a bounded number of buckets."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def allows(self, client: str) -> bool:
        now = self._clock()
        left, then = self._buckets.pop(client, (BURST, now))
        left = min(BURST, left + (now - then) * REQUESTS_A_SECOND)
        self._buckets[client] = (left - 1.0 if left >= 1.0 else left, now)
        if len(self._buckets) > _CLIENTS:
            self._buckets.popitem(last=False)
        return left >= 1.0


class Guards:
    """Refuses foreign hosts, requests made by other sites, and floods."""

    def __init__(self, app: ASGIApp, hosts: Iterable[str]) -> None:
        self._app = app
        self._named = {_host_name(host) for host in hosts} - {None}
        self._rate = RateLimit()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refused = self._refusal(scope) if scope["type"] == "http" else None
        await (refused or self._app)(scope, receive, send_guarded)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        client = (scope.get("client") or ("",))[0]
        # /healthz has its own bucket, so a busy browser cannot get a monitor on its host refused.
        if not self._rate.allows(f"{client} {scope['path'] == '/healthz'}"):
            return refusal(429, "too many requests; slow down", {"Retry-After": "1"})
        # DNS rebinding takes a browser, and a monitor scrapes by whatever name it has for us.
        is_browser = headers.get("user-agent", "").startswith("Mozilla/") or "origin" in headers
        is_monitor = scope["path"] in ("/metrics", "/healthz") and not is_browser
        if not is_monitor and not self._knows(_host_name(headers.get("host", ""))):
            return refusal(421, "this host name is not the page's; add it to web.hosts")
        if self._is_cross_site(scope, headers):
            return refusal(403, "requests from other sites are refused")
        return None

    def _knows(self, host: str | None) -> bool:
        """Whether a Host header is ours. DNS rebinding needs a name, so any IP address is safe."""
        try:
            ipaddress.ip_address(host or "")
        except ValueError:
            return host == "localhost" or host in self._named
        return True

    def _is_cross_site(self, scope: Scope, headers: Headers) -> bool:
        if scope["method"] == "GET" and headers.get("sec-fetch-dest") == "document":
            return False  # a link to an event, followed from mail or a wiki
        if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return True
        if "origin" not in headers:
            return False
        origin = headers["origin"].partition("://")[2].lower()
        # Behind a proxy that rewrites Host, trust Sec-Fetch-Site or a listed name instead.
        vouched = headers.get("sec-fetch-site") == "same-origin" or origin in self._named
        return origin != headers["host"].lower() and not vouched


def _host_name(host: str) -> str | None:
    match = _HOST.fullmatch(host.lower())
    return (match["ipv6"] or match["name"].rstrip(".")) if match else None
