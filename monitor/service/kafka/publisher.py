"""Sending a recording to a topic."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterable
from datetime import datetime

from aiokafka import AIOKafkaProducer

from monitor.events import Event

_IN_FLIGHT = 5000


async def publish(producer: AIOKafkaProducer, topic: str, events: Iterable[Event], speed: float | None) -> None:
    """Send events keyed by unit, and wait until the broker has them all.

    At a speed of X, X seconds of timestamps, or X units of plain-number time, pass in a second.
    """
    sends: list[asyncio.Future[object]] = []
    started, first = time.monotonic(), None
    for event in events:
        if speed:
            moment = event.time.timestamp() if isinstance(event.time, datetime) else event.time
            first = moment if first is None else first
            await asyncio.sleep(max(started + (moment - first) / speed - time.monotonic(), 0))
        sends.append(await producer.send(topic, event.to_json().encode(), key=event.unit.encode()))
        if len(sends) >= _IN_FLIGHT:
            await asyncio.gather(*sends)
            sends.clear()
    await asyncio.gather(*sends)
