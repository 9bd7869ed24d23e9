"""This module reads a compacted topic's partition to its end."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Sequence
from typing import Any

from aiokafka import TopicPartition

from monitor.service.kafka.connection import Connection
from monitor.service.kafka.pieces import Assembler

_PATIENCE = 120
"""Reading fails after this many seconds without progress."""


async def end_offset(connection: Connection, place: TopicPartition, isolation: str = "read_uncommitted") -> int:
    """Return a partition's end.

    The default is the uncommitted end, since the committed end stops short at a transaction that is closing.
    """
    async with connection.consumer(isolation_level=isolation) as consumer:
        consumer.assign([place])
        consumer.pause(place)
        return (await consumer.end_offsets([place]))[place]


async def committed_records(
    connection: Connection, place: TopicPartition, start: int | None = None, end: int | None = None
) -> AsyncIterator[Sequence[Any]]:
    """Yield the whole records from `start`, or from the beginning, at least as far as `end` or the present end.

    Transaction markers take offsets too, so the loop goes by position and not by an empty poll.
    """
    if end is None:
        end = await end_offset(connection, place)
    assembler = Assembler()
    async with connection.consumer(auto_offset_reset="earliest", max_partition_fetch_bytes=8 << 20) as consumer:
        consumer.assign([place])
        if start is not None:
            consumer.seek(place, start)
        position = await asyncio.wait_for(consumer.position(place), _PATIENCE)
        while position < end:
            records: list[Any] = []
            async with asyncio.timeout(_PATIENCE):
                while position == await consumer.position(place):
                    records += (await consumer.getmany(timeout_ms=100)).get(place, ())
                position = await consumer.position(place)
            yield list(assembler.whole(records))
