"""The compacted topic that holds each partition's units, and the input offsets that go with them."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import orjson
from aiokafka import TopicPartition

from monitor.errors import StateError
from monitor.service.kafka.connection import Connection
from monitor.service.stored import Stored

FORMAT = 1
OFFSETS_KEY, UNIT_PREFIX = b"offsets", b"unit:"


@dataclass
class State:
    """What some records of one partition come to."""

    units: dict[str, Stored | None] = field(default_factory=dict)
    offsets: dict[str, int] = field(default_factory=dict)
    partitions: int | None = None

    def read(self, records: Iterable[Any]) -> None:
        """Take in records, the oldest first."""
        for record in records:
            if record.key == OFFSETS_KEY:
                found = orjson.loads(record.value)
                if found["format"] > FORMAT:
                    raise StateError(
                        f"{record.topic} has format {found['format']}; upgrade condition-monitor to read it"
                    )
                self.offsets, self.partitions = found["offsets"], found["partitions"]
            elif (record.key or b"").startswith(UNIT_PREFIX):
                self.units[record.key.removeprefix(UNIT_PREFIX).decode()] = (
                    Stored.from_bytes(record.value) if record.value else None
                )
            else:
                raise StateError(
                    f"{record.topic} holds a record that is not state, at offset {record.offset}; use another --group"
                )


def offsets_record(offsets: Mapping[str, int], partitions: int) -> bytes:
    """The value under OFFSETS_KEY."""
    return orjson.dumps({"format": FORMAT, "partitions": partitions, "offsets": offsets})


async def read_state(connection: Connection, place: TopicPartition) -> State:
    """All that has been committed, once the last owner is fenced.

    The end is taken uncommitted, since the committed end stops short at any transaction still being closed.
    Markers take offsets too, so the loop goes by position and not by an empty poll.
    """
    async with connection.consumer(isolation_level="read_uncommitted") as scout:
        scout.assign([place])
        scout.pause(place)
        end = (await scout.end_offsets([place]))[place]
    state = State()
    async with connection.consumer(auto_offset_reset="earliest", max_partition_fetch_bytes=16 << 20) as consumer:
        consumer.assign([place])
        async with asyncio.timeout(120) as patience:
            position = await consumer.position(place)
            while position < end:
                state.read((await consumer.getmany(timeout_ms=100)).get(place, ()))
                if position < (position := await consumer.position(place)):
                    patience.reschedule(asyncio.get_running_loop().time() + 120)
    return state
