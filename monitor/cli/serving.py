"""This module holds what the long-running commands share."""

from __future__ import annotations

import asyncio
import logging
import os
import sqlite3
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from monitor.service import runner
from monitor.service.address import Address, is_loopback
from monitor.service.core import Service
from monitor.service.export import JournalLines
from monitor.service.http.access import Access, host_name
from monitor.service.http.app import make_app
from monitor.service.secrets import token
from monitor.support.errors import ServiceError

_log = logging.getLogger(__name__)
Job = Callable[[], Coroutine[Any, Any, None]]


def serve_http(
    service: Service,
    http: str,
    journal: JournalLines | None,
    *jobs: Job,
    allowed_hosts: Sequence[str] = (),
    open_reading: bool = False,
    user_header: str | None = None,
) -> None:
    """Run jobs beside the HTTP routes until a signal stops them.

    A bridge passes no journal, and its routes then take no events.
    """
    address = Address.parse(http, "--http")
    hosts = {
        host_name(name.strip().rpartition("//")[2].rstrip("/")) for entry in allowed_hosts for name in entry.split(",")
    }
    tokens = token("MONITOR_TOKEN"), token("MONITOR_READ_TOKEN")
    access = Access(is_loopback(address.host), *tokens, hosts, open_reading, user_header)
    if (hosts or not access.loopback) and not (access.write_token or access.read_token or open_reading):
        _log.warning(
            "Other machines can use only /healthz and /readyz. To let them read, set MONITOR_READ_TOKEN or"
            " MONITOR_TOKEN, or give --open-reading."
        )
    ingest = service.requests.submit if journal else None
    try:
        asyncio.run(runner.run(make_app(service, ingest, journal, access), address, *jobs))
    except sqlite3.OperationalError as error:
        folder = os.environ.get("SQLITE_TMPDIR", "the temporary folder")
        raise ServiceError(
            f"cannot write to {folder} ({error}); nothing is lost, so give it room and start again"
        ) from None
