"""This module sends a recording to a topic."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterator
from itertools import islice

from monitor.events import Event
from monitor.service.kafka import topics
from monitor.service.kafka.connection import Connection
from monitor.support.times import moment_of

_IN_FLIGHT = 5000
_PATIENCE = 60


async def publish(
    connection: Connection, topic: str, partitions: int, events: Iterator[Event], speed: float | None
) -> None:
    """Send events keyed by unit, and wait until the broker has them all.

    At a speed of X, X seconds of timestamps, or X units of plain-number time, pass in a second.
    """
    async with connection.admin() as admin, asyncio.timeout(_PATIENCE):
        if not await topics.partition_counts(admin, [topic]):
            await topics.create(admin, topic, partitions)
    async with connection.producer() as producer:
        sends: list[asyncio.Future[object]] = []
        started = time.monotonic()
        first = None
        # Paced events are read on a thread, one at a time: they may come from a pipe that blocks.
        while batch := await asyncio.to_thread(list, islice(events, 1 if speed else _IN_FLIGHT)):
            if speed:
                first = moment_of(batch[0].time) if first is None else first
                await asyncio.sleep(max(started + (moment_of(batch[0].time) - first) / speed - time.monotonic(), 0))
            async with asyncio.timeout(_PATIENCE):
                sends += [await producer.send(topic, event.to_json().encode(), event.unit.encode()) for event in batch]
                if len(sends) >= _IN_FLIGHT:
                    await asyncio.gather(*sends)
                    sends.clear()
        await asyncio.wait_for(asyncio.gather(*sends), _PATIENCE)
