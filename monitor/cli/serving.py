"""What the commands that keep running share."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

from monitor.service import runner
from monitor.service.access import Access, is_loopback
from monitor.service.address import Address
from monitor.service.api import Ingest, JournalLines, make_app
from monitor.service.core import Service
from monitor.service.secrets import secret

Job = Callable[[], Coroutine[Any, Any, None]]


def serve_http(
    service: Service,
    http: str,
    ingest: Ingest | None,
    journal: JournalLines | None,
    *jobs: Job,
) -> None:
    """Run jobs beside the HTTP routes, until a signal."""
    address = Address.parse(http, "--http")
    access = Access(is_loopback(address.host), secret("MONITOR_TOKEN"), secret("MONITOR_READ_TOKEN"))
    asyncio.run(runner.run(make_app(service, ingest, journal, access), address, *jobs))
