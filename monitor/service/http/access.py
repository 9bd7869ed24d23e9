"""This module decides who may use the HTTP routes."""

from __future__ import annotations

import hmac
import re
from base64 import b64decode
from collections.abc import Collection
from dataclasses import dataclass, field

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.service.address import is_loopback
from monitor.support.limits import LONGEST_NAME
from monitor.support.names import trimmed

_OPEN = ("/healthz", "/readyz")
_HOW_TO_ALLOW_READING = "reading needs MONITOR_READ_TOKEN or MONITOR_TOKEN to be set, or else --open-reading"
_PROXY_HEADERS = ("Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-IP")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
}


def refusal(status: int, reason: str) -> web.Response:
    """Return an error as a JSON response."""
    return web.json_response({"error": reason}, status=status)


@dataclass(frozen=True)
class Access:
    """These rules decide who may do what.

    A token is sent as a bearer token, or as the password of basic authentication.
    """

    loopback: bool
    write_token: str | None = field(default=None, repr=False)
    read_token: str | None = field(default=None, repr=False)
    allowed_hosts: Collection[str] = ()
    """A proxy offers the service under these names. They are in lower case, and have no port."""
    open_reading: bool = False
    """If this is set, anyone who can reach the service from another machine may read its forecasts."""
    user_header: str | None = None
    """A sign-on proxy names the user in this header. The name allows nothing by itself."""

    def user_of(self, request: web.Request) -> str | None:
        """Return the user that the proxy has named, if any."""
        name = request.headers.get(self.user_header, "") if self.user_header else ""
        return trimmed(name.encode(errors="surrogateescape").decode(errors="replace"))[:LONGEST_NAME] or None

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Refuse a request, or pass it on."""
        refused = None if request.path in _OPEN else self._check(request)
        response = await handler(request) if refused is None else refused
        response.headers.update(_HEADERS)
        return response

    def _check(self, request: web.Request) -> web.Response | None:
        writes = request.method not in ("GET", "HEAD")
        if writes and not self._is_own_origin(request):
            return refusal(403, "a page of another origin cannot post events; behind a proxy, give --allowed-host")
        tokens = [token.encode() for token in (self.write_token, None if writes else self.read_token) if token]
        if any(hmac.compare_digest(_token(request), token) for token in tokens):
            return None
        host = host_name(request.host)
        is_from_elsewhere = not self.loopback or _is_forwarded(request) or not is_loopback(host)
        if writes:
            needs_token = bool(tokens) or is_from_elsewhere
        else:
            is_guarded = self.read_token or (tokens and _gives_whole_history(request))
            needs_token = bool(is_guarded) or (is_from_elsewhere and not self.open_reading)
        if needs_token and tokens:
            return _challenge(request, writes)
        # This check guards against DNS rebinding.
        if not writes and self.loopback and not is_loopback(host) and host not in self.allowed_hosts:
            return refusal(
                403, f"use the address 127.0.0.1 or localhost; or, behind a proxy, give --allowed-host {host}"
            )
        if needs_token:
            cause = "request came through a proxy" if self.loopback else "service listens beyond its own machine"
            remedy = "POST needs MONITOR_TOKEN to be set" if writes else _HOW_TO_ALLOW_READING
            return refusal(403, f"this {cause}, so {remedy}")
        return None

    def _is_own_origin(self, request: web.Request) -> bool:
        """Return whether a request comes from the service's own page, or from no page.

        Only browsers send Origin and Sec-Fetch-Site, and no page can change them. A proxy may have changed Host.
        """
        if (origin := request.headers.get("Origin")) is None:
            return True
        if site := request.headers.get("Sec-Fetch-Site"):
            return site == "same-origin"
        place = origin.partition("//")[2]
        return place == request.host or (host_name(place) in self.allowed_hosts and not is_loopback(host_name(place)))


def _gives_whole_history(request: web.Request) -> bool:
    """Return whether a request is for the backup or the journal, which need a token wherever one is set."""
    lists_readings = request.path == "/page/events" and bool(request.query.get("routine"))
    return lists_readings or request.path in ("/api/backup", "/api/events")


def _challenge(request: web.Request, writes: bool) -> web.Response:
    refused = refusal(401, "this needs the token, as Authorization: Bearer TOKEN")
    # The fleet page asks for the token itself, and a Basic challenge would open the browser's own dialog.
    scheme = "Bearer" if writes and "X-Requested-With" in request.headers else "Basic"
    refused.headers["WWW-Authenticate"] = f'{scheme} realm="condition-monitor"'
    return refused


def host_name(place: str) -> str:
    """Return the host of HOST or HOST:PORT, in lower case.

    >>> host_name("Plant.example:443"), host_name("[::1]:8000"), host_name("[::1]")
    ('plant.example', '::1', '::1')
    """
    return re.sub(r":\d*$", "", place).strip("[]").lower()


def _is_forwarded(request: web.Request) -> bool:
    """Return whether a request came through a proxy.

    By default nginx adds no header at all. It does speak HTTP/1.0, however, which clients no longer do.
    """
    return request.version < (1, 1) or any(name in request.headers for name in _PROXY_HEADERS)


def _token(request: web.Request) -> bytes:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    try:
        return b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else value.strip().encode()
    except ValueError:
        return b""
