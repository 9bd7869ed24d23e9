"""Handing a batch of messages over to the service, and waiting to hear what came of it."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Sequence
from typing import NamedTuple

from monitor.service.messages import Message, Outcome


class Batch(NamedTuple):
    """Messages that came together.

    Their taker sets the `acknowledgement` once the events are durable, or sets its exception if none was applied.
    """

    messages: Sequence[Message]
    arrived: float
    acknowledgement: asyncio.Future[Outcome]


class RequestSource:
    """Queues the batches that callers submit, such as the bodies of POST /events, in the order in which they came."""

    def __init__(self) -> None:
        self._batches: asyncio.Queue[Batch] = asyncio.Queue()

    async def submit(self, messages: Sequence[Message]) -> Outcome:
        """Wait until the messages are durable; or raise `ServiceError`. A caller that leaves does not stop them."""
        batch = Batch(messages, time.time(), asyncio.get_running_loop().create_future())
        self._batches.put_nowait(batch)
        return await asyncio.shield(batch.acknowledgement)

    async def take(self) -> Batch:
        """Wait for the next batch."""
        return await self._batches.get()
