"""This module hands a batch of messages over to the service, and waits for the outcome."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Sequence
from typing import NamedTuple

from monitor.service.messages import Message, Outcome


class Batch(NamedTuple):
    """A batch holds messages that came together.

    The code that takes the batch sets `acknowledgement` once the events are durable, or sets its exception if no event
    was applied.
    """

    messages: Sequence[Message]
    arrived: float
    acknowledgement: asyncio.Future[Outcome]


class RequestSource:
    """This source queues the batches that callers submit, such as the bodies of POST /events, in order of arrival."""

    def __init__(self) -> None:
        self._batches: asyncio.Queue[Batch] = asyncio.Queue()

    async def submit(self, messages: Sequence[Message]) -> Outcome:
        """Wait until the messages are durable, or raise `ServiceError`. They are applied even if the caller leaves."""
        batch = Batch(messages, time.time(), asyncio.get_running_loop().create_future())
        self._batches.put_nowait(batch)
        return await asyncio.shield(batch.acknowledgement)

    async def take(self) -> Batch:
        """Wait for the next batch."""
        return await self._batches.get()
