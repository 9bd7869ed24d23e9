"""This module recognises an input topic, so that a restored group goes on where the backup left off.

If the group read the same messages once more, it would judge them against a later journal. A retraction that was once
rejected could then take back a real failure. The name alone does not identify a topic, since the topic may have been
made anew.
"""

from __future__ import annotations

import zlib

from aiokafka import TopicPartition

from monitor.service.kafka import changelog, topics
from monitor.service.kafka.connection import REFUSED, Connection
from monitor.service.sqlite import Position

_LOOKED_BACK = 100
"""Transaction markers take offsets too, so the last message may lie this far before the offset."""


async def position_at(connection: Connection, topic: str, partition: int, offset: int) -> Position | None:
    """Return an offset with a checksum of the last message before it, or None if there is no such message to read."""
    place = TopicPartition(topic, partition)
    mark = None
    try:
        exists = partition < await topics.partitions_of(connection, topic)
        if not exists or not 0 < offset <= await changelog.end_offset(connection, place):
            return None
        async for records in changelog.committed_records(connection, place, max(offset - _LOOKED_BACK, 0), offset):
            for record in (record for record in records if record.offset < offset):
                mark = zlib.crc32(b"%d:%d:%s" % (record.offset, record.timestamp, record.value or b""))
    except REFUSED:
        return None
    return None if mark is None else Position(topic, partition, offset, mark)


async def still_hold(connection: Connection, positions: list[Position]) -> list[Position]:
    """Return the positions whose topics have the same messages as when they were saved."""
    return [position for position in positions if await position_at(connection, *position[:3]) == position]
