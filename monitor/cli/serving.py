"""What the commands that keep running share."""

from __future__ import annotations

import asyncio
import os
import sqlite3
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from monitor.service import runner
from monitor.service.address import Address
from monitor.service.core import Service
from monitor.service.export import JournalLines
from monitor.service.http.access import Access, host_name, is_loopback
from monitor.service.http.app import make_app
from monitor.service.http.uploads import Ingest
from monitor.service.secrets import secret
from monitor.support.errors import ServiceError

Job = Callable[[], Coroutine[Any, Any, None]]


def serve_http(
    service: Service,
    http: str,
    ingest: Ingest | None,
    journal: JournalLines | None,
    *jobs: Job,
    allowed_hosts: Sequence[str] = (),
) -> None:
    """Run jobs beside the HTTP routes, until a signal."""
    address = Address.parse(http, "--http")
    hosts = {
        host_name(name.strip().rpartition("//")[2].rstrip("/")) for entry in allowed_hosts for name in entry.split(",")
    }
    access = Access(is_loopback(address.host), secret("MONITOR_TOKEN"), secret("MONITOR_READ_TOKEN"), hosts)
    try:
        asyncio.run(runner.run(make_app(service, ingest, journal, access), address, *jobs))
    except sqlite3.OperationalError as error:
        folder = os.environ.get("SQLITE_TMPDIR", "the temporary folder")
        raise ServiceError(
            f"cannot write to {folder} ({error}); nothing is lost, so give it room and start again"
        ) from None
