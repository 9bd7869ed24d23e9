"""The service without Kafka: events come by POST."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence

from monitor.service.core import Service
from monitor.service.engine import Engine, Message, Outcome


class Embedded:
    """One fleet, in this process."""

    def __init__(self, service: Service) -> None:
        self._service, self._engine = service, Engine(service.models)
        self._turn = asyncio.Lock()

    async def run(self) -> None:
        """Get ready, and stay so."""
        await self._service.compute(self._engine.warm_up)
        self._service.not_ready = None
        await asyncio.Event().wait()

    async def ingest(self, messages: Sequence[Message]) -> Outcome:
        """Apply one request's events."""
        async with self._turn:
            outcome = await self._service.compute(self._engine.process, messages)
            self._service.show(outcome)
            return outcome
