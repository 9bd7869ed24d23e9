"""This module sends an MQTT bridge's events to a service, or to Kafka."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack
from typing import Any

import aiohttp

from monitor.service.http.uploads import NDJSON
from monitor.service.kafka import topics
from monitor.service.kafka.connection import REFUSED, TRANSIENT, Connection
from monitor.support.errors import InputError, ServiceError, UnavailableError

Keyed = tuple[bytes, bytes]
"""This type pairs a unit's name with one of its events as JSON."""
_PATIENCE = 120
_EVENTS_IN_A_REQUEST = 1000


class ServiceSink:
    """This sink sends events to a service, by POST /events."""

    def __init__(self, address: str, token: str | None) -> None:
        address = address if "//" in address else f"http://{address}"
        if not address.startswith(("http://", "https://")):
            raise InputError(f"--to should be a service's address, such as http://127.0.0.1:8000, not {address!r}")
        self._url = address.rstrip("/").removesuffix("/events") + "/events"
        self._headers = {"Content-Type": NDJSON} | ({"Authorization": f"Bearer {token}"} if token else {})
        self._session: aiohttp.ClientSession | None = None

    async def send(self, events: Sequence[Keyed]) -> dict[int, str]:
        """Return the reason for each refused event once the others are durable, or raise `UnavailableError`."""
        refused: dict[int, str] = {}
        for start in range(0, len(events), _EVENTS_IN_A_REQUEST):
            answer = await self._post(b"\n".join(line for _, line in events[start : start + _EVENTS_IN_A_REQUEST]))
            refused |= {start + entry["line"] - 1: entry["reason"] for entry in answer["rejected"]}
        return refused

    async def close(self) -> None:
        """Let go of the connection."""
        if self._session:
            await self._session.close()

    async def _post(self, body: bytes) -> dict[str, Any]:
        self._session = self._session or aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_PATIENCE))
        try:
            async with self._session.post(self._url, data=body, headers=self._headers, allow_redirects=False) as answer:
                if answer.status == 200 and answer.content_type == "application/json":
                    return await answer.json()
                cause = f"{self._url} answers {answer.status}: {(await answer.text(errors='replace'))[:200]}"
        except (aiohttp.ClientError, OSError, TimeoutError) as error:
            raise UnavailableError(f"{self._url} does not answer: {str(error) or 'timed out'}") from None
        if answer.status >= 500 or answer.status in (408, 429):
            raise UnavailableError(cause)
        if answer.status == 401:
            cause += "; give the bridge the service's MONITOR_TOKEN"
        raise ServiceError(cause)


class KafkaSink:
    """This sink sends events to the service's input topic, and creates the topic if it is missing."""

    def __init__(self, connection: Connection, topic: str, partitions: int) -> None:
        self._connection = connection
        self._topic = topic
        self._partitions = partitions
        self._stack = AsyncExitStack()
        self._producer = None

    async def send(self, events: Sequence[Keyed]) -> dict[int, str]:
        """Return once the events are durable, or raise `UnavailableError`.

        No event is refused here, since what the service refuses goes to the service's own dead letters.
        """
        try:
            async with asyncio.timeout(_PATIENCE):
                producer = self._producer = self._producer or await self._start()
                await asyncio.gather(*[await producer.send(self._topic, line, key) for key, line in events])
        except REFUSED as error:
            raise ServiceError(self._connection.explain(error)) from None
        except TRANSIENT as error:
            await self.close()
            raise UnavailableError(self._connection.explain(error)) from None
        return {}

    async def close(self) -> None:
        """Stop the producer."""
        self._producer = None
        await self._stack.aclose()

    async def _start(self) -> Any:
        async with self._connection.admin() as admin:
            if not await topics.partition_counts(admin, [self._topic]):
                await topics.create(admin, self._topic, self._partitions)
        return await self._stack.enter_async_context(self._connection.producer())


Sink = ServiceSink | KafkaSink
"""Sending the same events to either sink again does no harm, since a service knows duplicates."""
