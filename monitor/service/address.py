"""This module reads network addresses as users write them."""

from __future__ import annotations

import ipaddress
from typing import NamedTuple
from urllib.parse import urlsplit
from urllib.request import OpenerDirector, ProxyHandler, build_opener

from monitor.support.errors import InputError


class Address(NamedTuple):
    """An address is a host and a port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, flag: str) -> Address:
        """Read HOST:PORT. An address with no host is on this machine's loopback.

        >>> Address.parse("[::1]:80", "--http"), Address.parse("8000", "--http")
        (Address(host='::1', port=80), Address(host='127.0.0.1', port=8000))
        """
        host, _, port = text.strip().rpartition(":")
        if not (port.isascii() and port.isdigit() and int(port) < 65536) or "/" in host:
            raise InputError(f"{flag} should be HOST:PORT, such as 127.0.0.1:9092, not {text!r}")
        return cls(host.strip("[]") or "127.0.0.1", int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    """Return whether a host can only be this machine."""
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def opener_for(url: str) -> OpenerDirector:
    """Return an opener that uses the environment's proxy, unless the URL is on this machine."""
    return build_opener(ProxyHandler({})) if is_loopback(urlsplit(url).hostname or "") else build_opener()
