"""Who may use the HTTP routes."""

from __future__ import annotations

import hmac
import ipaddress
from base64 import b64decode
from dataclasses import dataclass, field

from aiohttp import web
from aiohttp.typedefs import Handler

_OPEN = ("/healthz", "/readyz")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
}


def refusal(status: int, reason: str) -> web.Response:
    """An error, as JSON."""
    challenge = {"WWW-Authenticate": 'Basic realm="condition-monitor"'} if status == 401 else {}
    return web.json_response({"error": reason}, status=status, headers=challenge)


def is_loopback(host: str) -> bool:
    """Whether a host can only be this machine."""
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


@dataclass(frozen=True)
class Access:
    """A token is sent as a bearer token, or as the password of basic authentication."""

    loopback: bool
    write_token: str | None = field(default=None, repr=False)
    read_token: str | None = field(default=None, repr=False)

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Refuse a request, or pass it on."""
        refused = None if request.path in _OPEN else self._check(request)
        response = await handler(request) if refused is None else refused
        response.headers.update(_HEADERS)
        return response

    def _check(self, request: web.Request) -> web.Response | None:
        writes = request.method not in ("GET", "HEAD")
        needed = self.write_token if writes else self.read_token
        if writes and request.headers.get("Origin", f"//{request.host}").partition("//")[2] != request.host:
            return refusal(403, "a page of another origin cannot post events")
        if needed:
            given = _token(request)
            if not any(hmac.compare_digest(given, token.encode()) for token in (needed, self.write_token) if token):
                return refusal(401, "this needs the token, as Authorization: Bearer TOKEN")
        elif writes and not self.loopback:
            return refusal(403, "this service listens beyond its own machine, so POST needs MONITOR_TOKEN to be set")
        elif self.loopback and not is_loopback(request.url.host or ""):  # a web page that has rebound its name to us
            return refusal(403, "with no token set, use the address 127.0.0.1 or localhost")
        return None


def _token(request: web.Request) -> bytes:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    try:
        return b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else value.strip().encode()
    except ValueError:
        return b""
