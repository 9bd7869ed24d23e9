"""The compacted topic that holds each partition's units, and the input offsets that go with them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import orjson
from aiokafka import TopicPartition

from monitor.errors import StateError
from monitor.service.kafka import changelog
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
    journal_end: int = 0
    """How far the journal's topic reached when the offsets were written."""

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
                self.journal_end = found.get("journal_end", 0)
            elif (record.key or b"").startswith(UNIT_PREFIX):
                self.units[record.key.removeprefix(UNIT_PREFIX).decode()] = (
                    Stored.from_bytes(record.value) if record.value else None
                )
            else:
                raise StateError(
                    f"{record.topic} holds a record that is not state, at offset {record.offset}; use another --group"
                )


def unit_key(unit: str) -> bytes:
    """The key of a unit's record."""
    return UNIT_PREFIX + unit.encode()


def offsets_record(offsets: Mapping[str, int], partitions: int, journal_end: int) -> bytes:
    """The value under OFFSETS_KEY."""
    return orjson.dumps({"format": FORMAT, "partitions": partitions, "offsets": offsets, "journal_end": journal_end})


async def read_state(connection: Connection, place: TopicPartition) -> State:
    """All that has been committed, once the last owner is fenced."""
    state, end = State(), await changelog.end_offset(connection, place)
    async for records in changelog.committed_records(connection, place, None, end):
        state.read(records)
    return state
